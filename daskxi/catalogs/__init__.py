"""Point sets in spatial chunks: in memory, in a graph or in a Zarr store."""
