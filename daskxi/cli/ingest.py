"""`daskxi ingest`."""

from argparse import Namespace

from daskxi.cli.catalogs import load_catalog
from daskxi.cli.common import cluster, tell
from daskxi.errors import number_of


def run(args: Namespace) -> None:
    with cluster(args):
        stored = load_catalog(args, args.data).to_zarr(
            args.output, overwrite=args.overwrite, progress=args.progress
        )
    chunks = number_of(len(stored.chunks().index), "chunk")
    tell(f"Wrote {args.output}: {number_of(len(stored), 'point')} in {chunks}")
