"""`daskxi xi`."""

from argparse import Namespace
from typing import Any

import numpy as np

import daskxi as dx
from daskxi.bins import Bins
from daskxi.cli import geometry
from daskxi.cli.catalogs import load_catalog
from daskxi.cli.common import (
    check_figure_target,
    cluster,
    print_columns,
    save_figure,
    tell,
)
from daskxi.execution.writing import check_target
from daskxi.results import projections
from daskxi.results.curves import asked_for
from daskxi.results.gaps import other_gaps
from daskxi.results.tables import export_table, table_format


def _shown(args: Namespace) -> dict[str, Any]:
    """What the table and the plot show in place of xi. A flag without values asks for the usual."""
    flags = {name: getattr(args, name) for name in ("multipoles", "wedges", "wp")}
    return {name: values or True for name, values in flags.items() if values is not None}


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
    if args.save_window:
        windows[0].save(args.save_window, overwrite=args.overwrite)
        tell(f"Wrote {args.save_window}")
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
    shown = _shown(args)
    final_bins = projections.rebinning(bins, args.rebin)[0] if args.rebin else bins
    asked_for(final_bins, shown.get("multipoles"), shown.get("wedges"), shown.get("wp"))
    for path in args.output:
        if not path.lower().endswith(".npz"):
            table_format(path)
        check_target(path, args.overwrite)
    if args.save_window:
        check_target(args.save_window, args.overwrite)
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
    table = result.to_table(**shown)
    try:
        for path in args.output:
            if path.lower().endswith(".npz"):
                result.save(path, overwrite=args.overwrite)
            else:
                export_table(table, path, args.overwrite)
            tell(f"Wrote {path}")
        if args.plot:
            save_figure(result.plot(**shown).figure, args.plot, args.overwrite)
    finally:
        # Even if a file cannot be written, the measurement is not lost.
        unmeasured = [
            name
            for name in table.colnames
            if name.endswith("integration_error") and np.isnan(table[name]).all()
        ]
        print_columns({name: table[name] for name in table.colnames if name not in unmeasured})
        for note in other_gaps(result.terms):
            if not (unmeasured and note.startswith("The integration error")):
                tell(note)
