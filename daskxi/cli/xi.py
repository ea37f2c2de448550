"""`daskxi xi`."""

import itertools
from argparse import Namespace
from typing import Any

import numpy as np

import daskxi as dx
from daskxi.bins import Bins
from daskxi.cli import geometry
from daskxi.cli.common import (
    check_figure_target,
    cluster,
    load_catalog,
    print_columns,
    save_figure,
    tell,
)
from daskxi.results import projections
from daskxi.results.tables import export_table, table_format
from daskxi.safe_write import check_target


def _projections(args: Namespace, bins: Bins) -> dict[str, np.ndarray]:
    """The columns that were asked for in place of xi, each with its weights on the second axis."""
    if args.rebin:
        bins = projections.rebinning(bins, args.rebin)[0]
    weights = {}
    if args.multipoles is not None:
        weights.update(
            {
                f"xi_{ell}": projections.legendre_weights(bins, ell)
                for ell in args.multipoles or (0, 2, 4)
            }
        )
    if args.wedges:
        names = [f"xi_mu_{lo:g}_{hi:g}" for lo, hi in itertools.pairwise(args.wedges)]
        weights.update(zip(names, projections.wedge_weights(bins, args.wedges), strict=True))
    if args.wp is not None:
        for pimax in args.wp or [None]:
            weights["wp" if len(args.wp) < 2 else f"wp_{pimax:g}"] = projections.depth_weights(
                bins, pimax
            )
    return weights


def _table(result: dx.Result, weights: dict[str, np.ndarray]) -> Any:
    table = result.to_table()
    if not weights:
        return table
    table = table[table.colnames[:2]][:: result.bins.shape[1]]
    for name, row in weights.items():
        table[name] = projections.project(result.xi, row)
        if (realizations := result.realizations) is not None:
            table[f"{name}_error"] = np.sqrt(
                np.diag(projections.jackknife_covariance(projections.project(realizations, row)))
            )
    return table


def _correlation(args: Namespace, bins: Bins) -> Any:
    methods = {
        name: geometry.make_method(getattr(args, name), f"--{name}") for name in ("dr", "rr")
    }
    data = [load_catalog(args, paths) for paths in (args.data, args.data2) if paths]
    randoms = [
        load_catalog(args, paths, randoms=True) for paths in (args.randoms, args.randoms2) if paths
    ]
    for galaxies, points in zip(data, randoms, strict=False):
        if galaxies.layout.weighted and not points.layout.weighted and not args.randoms_weight:
            raise dx.InputError(
                "The galaxies have weights and the randoms none."
                " Give --randoms-weight COLUMN, or none."
            )
    windows = geometry.make_windows(args, data, randoms)
    for window in windows:
        tell(f"Window: {window!r}")
    if args.plot_window and isinstance(windows[0], dx.Survey):
        save_figure(windows[0].plot(data[0]), args.plot_window, args.overwrite)
    options: dict[str, Any] = dict(zip(("window", "window2"), windows, strict=False))
    if not args.window_from_randoms:
        options.update(zip(("randoms", "randoms2"), randoms, strict=False))
    passed = (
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
    options.update(
        {name: getattr(args, name) for name in passed if getattr(args, name) is not None}
    )
    jackknife = int(args.jackknife) if (args.jackknife or "").isdigit() else args.jackknife
    return dx.correlate(
        data[0],
        data[1] if args.data2 else None,
        bins=bins,
        jackknife=jackknife,
        **methods,
        **options,
    )


def run(args: Namespace) -> None:
    # All that can be refused is refused before the work.
    geometry.check_flags(args)
    bins = geometry.make_bins(args)
    weights = _projections(args, bins)
    for path in args.output:
        if not path.lower().endswith(".npz"):
            table_format(path)
        check_target(path, args.overwrite)
    for path in (args.plot, args.plot_window):
        check_figure_target(path, args.overwrite)

    with cluster(args):
        correlation = _correlation(args, bins)
        if args.dry_run:
            print(correlation)
            return
        result = correlation.compute(progress=args.progress)
    result = result.rebin(*args.rebin) if args.rebin else result
    tell(repr(result)[1:-1])
    table = _table(result, weights)
    try:
        for path in args.output:
            if path.lower().endswith(".npz"):
                result.save(path, overwrite=args.overwrite)
            else:
                export_table(table, path, args.overwrite)
            tell(f"Wrote {path}")
        if args.plot:
            save_figure(result.plot().figure, args.plot, args.overwrite)
    finally:
        # Even if a file cannot be written, the measurement is not lost.
        unmeasured = [
            name
            for name in table.colnames
            if name == "integration_error" and np.isnan(table[name]).all()
        ]
        print_columns({name: table[name] for name in table.colnames if name not in unmeasured})
