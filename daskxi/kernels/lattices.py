"""What Python hands to the kernels of the lattices of `Rings`, declared once for both sides."""

from typing import NamedTuple

from daskxi.kernels.arrays import Cube, Ints, Ints32, IntTable, IntTable32, SingleTable, Table

# A cell, and the four next to it.
NEIGHBOURS = 5
# A stencil's orbits come in whole groups of this size.
ORBITS_IN_A_GROUP = 8


class Outlines(NamedTuple):
    """Of some tiles, each on Lambert's equal-area map of the sky around its center."""

    # By tile, rows of unit vectors: the map's two axes, and its center.
    axes: Cube
    # Rows of unit vectors on a map, and by tile how far it extends along each.
    bearings: Table
    extents: Table


class Lattices(NamedTuple):
    """Square cells on the map around each tile. The outermost cells must be out of its reach."""

    # As in `Outlines`: along a row of cells, along a column, and the center.
    axes: Cube
    # By tile: where the center lies, in cells; and the columns and rows, which are multiples of 8.
    centers: Table
    sizes: IntTable
    # For the partners, and for a tile's own points.
    cells_per_chord: float
    own_cells_per_chord: float
    # By tile, the lane of `RingSums.total` that it adds to.
    lanes: Ints
    lane_count: int
    # Whether the sums go to the layers of a jackknife instead.
    by_region: bool
    spreads_galaxies: bool


class TileSpots(NamedTuple):
    """Weighted directions, and which of them each tile takes."""

    # Unit vectors in columns.
    vectors: SingleTable
    # In each hat, or in a single column.
    weights: SingleTable
    # The class of distance, for galaxies alone.
    classes: Ints32
    # Rows of a first spot, an end and their region. Those of a tile go region by region.
    spans: IntTable
    # Tile k has the spans from `starts[k]` to `starts[k + 1]`.
    starts: Ints


class Stencil(NamedTuple):
    """From the cells around one to the pairs in each ring of an octave.

    An orbit is the eight offsets (+-a, +-b) and (+-b, +-a), which all have the same weight.
    """

    # Rows of a and b, from the inside outwards.
    orbits: IntTable32
    # By ring and orbit.
    weights: SingleTable
    # For each ring, the first orbit with a weight, and the end of those.
    spans: IntTable32
    # The largest a.
    reach: int
