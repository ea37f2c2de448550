"""`daskxi redshifts`."""

from argparse import Namespace
from typing import Any

import daskxi as dx
from daskxi.cli import geometry
from daskxi.cli.catalogs import OWN_FLAGS, cosmology, load_catalog
from daskxi.cli.common import check_figure_target, cluster, print_columns, save_figure, tell
from daskxi.cli.edges import edges_of
from daskxi.execution.writing import check_target
from daskxi.results.tables import table_format
from daskxi.windows.window import Window

_PASSED = (
    "power",
    "physical",
    "tolerance",
    "jackknife_alpha",
    "outside",
    "seed",
    "threads",
    "checkpoint",
)


def _flags_of(args: Namespace, prefix: str) -> Namespace:
    """Those of one side, under the names that `daskxi xi` has for them."""
    flags = dict.fromkeys(("xyz", "radial", "redshifts", "bitweights", "chunk_size"), None)
    flags |= {f"randoms_{name}": None for name in OWN_FLAGS}
    own = {k.removeprefix(prefix): v for k, v in vars(args).items() if k.startswith(prefix)}
    common = {"cosmology": args.cosmology, "invalid": args.invalid, "theta": not prefix}
    return Namespace(**flags | own | common | {"randoms_unit": []})


def _side(args: Namespace, paths: list[str], prefix: str) -> tuple[dx.Catalog, dict[str, Any]]:
    """The catalogue, and its geometry by keyword."""
    flags, found = _flags_of(args, prefix), dict[str, Any]()
    catalog = load_catalog(flags, paths)
    if flags.randoms:
        randoms = found["randoms"] = load_catalog(flags, flags.randoms, "randoms")
        if catalog.layout.weighted and not randoms.layout.weighted and not flags.randoms_weight:
            flag = f"--{prefix.replace('_', '-')}randoms-weight"
            raise dx.InputError(f"The galaxies have weights and the randoms none. Give {flag}.")
    if flags.window and flags.footprint:
        raise dx.InputError("Give each side one window: a saved one, or a footprint.")
    if flags.window:
        found["window"] = geometry.loaded(flags.window, Window, "a window")
    if flags.footprint:
        found["window"] = dx.Survey(dx.read_footprint(flags.footprint))
    return catalog, {prefix + keyword: value for keyword, value in found.items()}


def run(args: Namespace) -> None:
    for path in args.output:
        if not path.lower().endswith(".npz"):
            table_format(path)
        check_target(path, args.overwrite)
    check_figure_target(args.plot, args.overwrite)
    options = {name: getattr(args, name) for name in _PASSED}
    options |= {name: edges_of(getattr(args, name), f"--{name}") for name in ("slices", "bins")}
    options |= {"cosmology": cosmology(args), "jackknife": geometry.make_jackknife(args.jackknife)}
    with cluster(args):
        data, own = _side(args, args.data, "")
        reference, theirs = _side(args, args.reference, "reference_")
        job = dx.clustering_redshifts(data, reference, **options, **own, **theirs)
        result = job.compute(progress=args.progress)
    tell(repr(result)[1:-1])
    try:
        for path in args.output:
            write = result.save if path.lower().endswith(".npz") else result.export
            write(path, overwrite=args.overwrite)
            tell(f"Wrote {path}")
        if args.plot:
            save_figure(result.plot().figure, args.plot, args.overwrite)
    finally:
        print_columns(dict(result.to_table().columns))
