"""`daskxi xi`."""

from argparse import Namespace
from typing import Any

import daskxi as dx
from daskxi.bins import Bins
from daskxi.cli import covariance, geometry
from daskxi.cli.catalogs import OneFileReader, load_catalog, role_of
from daskxi.cli.common import cluster, save_figure, tell
from daskxi.cli.exchange import check_distributions
from daskxi.cli.output import check_output, report
from daskxi.cli.pairs import pair_options
from daskxi.correlation.many import many_with_reader
from daskxi.errors import warn

_PASSED = (
    "estimator",
    "tolerance",
    "max_samples",
    "jackknife_alpha",
    "outside",
    "mean_separations",
    "seed",
    "threads",
    "checkpoint",
)


def _loaded(args: Namespace, names: tuple[str, ...]) -> dict[str, dx.Catalog]:
    """With --many, only the randoms. The others are read as their turn comes."""
    given = [n for n in names if getattr(args, n) and (n.startswith("randoms") or not args.many)]
    return {n: load_catalog(args, getattr(args, n), role_of(n)) for n in given}


def geometry_of(
    args: Namespace, data: list[dx.Catalog], randoms: dict[str, dx.Catalog] | None = None
) -> dict[str, Any]:
    """The windows and the randoms, by their keywords. The `randoms` may have been read already."""
    randoms = randoms or _loaded(args, ("randoms", "randoms2"))
    shifted = _loaded(args, ("shifted", "shifted2"))
    for role, others in (("randoms", randoms), ("shifted", shifted)):
        is_said = args.randoms_weight or getattr(args, f"{role}_weight")
        for galaxies, points in zip(data, others.values(), strict=False):
            if galaxies.layout.weighted and not points.layout.weighted and not is_said:
                raise dx.InputError(
                    "The galaxies have weights and the randoms none."
                    f" Give --{role}-weight COLUMN, or none."
                )
    for plain, displaced in zip(randoms.values(), shifted.values(), strict=False):
        if plain._origin.get("files") and plain._origin == displaced._origin:
            warn(
                "--shifted and --randoms are the same columns of the same files, so SS is RR. Name"
                " the displaced positions with --shifted-xyz or --shifted-sky, and the original"
                " ones with --randoms-xyz or --randoms-sky."
            )
    windows = geometry.make_windows(args, data, list(randoms.values()))
    for window in windows:
        tell(f"Window: {window!r}")
    if args.save_window:
        windows[0].save(args.save_window, overwrite=args.overwrite)
        tell(f"Wrote {args.save_window}")
    if args.plot_window and isinstance(windows[0], dx.Survey):
        save_figure(windows[0].plot(*data[:1]), args.plot_window, args.overwrite)
    found: dict[str, Any] = dict(zip(("window", "window2"), windows, strict=False))
    return found | shifted | ({} if args.window_from_randoms else randoms)


def options_of(args: Namespace, bins: Bins) -> dict[str, Any]:
    """The keywords of `correlate` but for catalogues and windows."""
    options = {
        name: geometry.make_method(getattr(args, name), f"--{name}") for name in ("dr", "rr")
    }
    options |= {name: getattr(args, name) for name in _PASSED if getattr(args, name) is not None}
    options |= {"dd": dx.Mesh()} if args.dd else {}
    jackknife = geometry.make_jackknife(args.jackknife)
    return options | {"bins": bins, "jackknife": jackknife, **pair_options(args)}


def _correlation(args: Namespace, bins: Bins) -> tuple[Any, dict[str, Any]]:
    """The job, and what it was made from."""
    options = options_of(args, bins)
    data: dict[str, Any] = _loaded(args, ("data", "data2"))
    options |= geometry_of(args, list(data.values()))
    if not args.many:
        return dx.correlate(**data, **options), data | options
    lists = {n: getattr(args, n) for n in ("data2", "shifted", "shifted2") if getattr(args, n)}
    return many_with_reader(args.data, OneFileReader(args), options | lists), options


def run(args: Namespace) -> None:
    geometry.check_flags(args)
    bins = geometry.make_bins(args)
    check_output(args, bins)
    covariance.check_flags(args, bins)
    check_distributions(args, ["data", "data2"][: 1 + bool(args.data2)])
    with cluster(args):
        correlation, inputs = _correlation(args, bins)
        if args.dry_run:
            print(correlation)
            return
        result = correlation.compute(progress=args.progress)
        report(args, result)
        if args.covariance:
            covariance.write(args, result, inputs)
