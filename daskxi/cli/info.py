"""`daskxi info`."""

import json
import zipfile
from argparse import Namespace
from importlib.metadata import version

from dask.system import CPU_COUNT

import daskxi as dx
from daskxi import kernels
from daskxi.cli.common import is_store
from daskxi.execution import Runner
from daskxi.files.opening import reading_errors
from daskxi.files.reading import open_table
from daskxi.windows.mask_files import is_footprint_file


def run(args: Namespace) -> None:
    if args.path is not None and is_store(args.path):
        _describe_store(args.path, args.verify)
    elif args.verify:
        raise dx.InputError("--verify needs the path of a store.")
    elif args.path is None:
        print(f"daskxi {dx.__version__}")
        print(
            f"kernel: {kernels.variant()} (of {', '.join(kernels.available())};"
            f" {kernels.VARIABLE} forces one)"
        )
        print(f"cores: {CPU_COUNT}")
        print(
            ", ".join(
                f"{name} {version(name)}"
                for name in ("numpy", "dask", "distributed", "zarr", "astropy")
            )
        )
    elif zipfile.is_zipfile(args.path):
        result = dx.load(args.path)
        print(result)
        print(
            json.dumps(
                {**result.info, **{name: counts.method for name, counts in result.terms.items()}},
                indent=1,
            )
        )
    else:
        _describe_file(args.path)


def _describe_store(path: str, verify: bool) -> None:
    catalog = dx.open_catalog(path)
    lo, hi = catalog.chunks().index.bounds
    print(f"{catalog}\nfrom {lo.tolist()}\nto {hi.tolist()}")
    if catalog.layout.cosmology:
        print(f"cosmology: {catalog.layout.cosmology}")
    if verify:
        sizes = catalog.blocks.map("verify", len).compute(Runner(), "verifying")
        print(f"All {len(sizes):,} chunks match their digests.")


def _describe_file(path: str) -> None:
    with reading_errors(path):
        is_mask = is_footprint_file(path)
    if is_mask:
        footprint = dx.read_footprint(path)
        print(f"{footprint}\narea: {footprint.area:,.1f} square degrees")
        return
    for number, column in enumerate(open_table(path).columns):
        unit = f" [{column.unit}]" if column.unit.strip() else ""
        print(f"{number:>3}  {column.name or '(no name)'}{unit}")
