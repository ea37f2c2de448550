"""`daskxi ingest`."""

from argparse import Namespace

from daskxi.cli.catalogs import load_catalog
from daskxi.cli.common import cluster, tell


def run(args: Namespace) -> None:
    with cluster(args):
        stored = load_catalog(args, args.data).to_zarr(
            args.output, overwrite=args.overwrite, progress=args.progress
        )
    tell(f"Wrote {args.output}: {len(stored):,} points in {len(stored.chunks().index):,} chunks")
