"""Print, draw and write a result, or many, as the flags ask."""

from argparse import Namespace
from typing import Any

import numpy as np

import daskxi as dx
from daskxi.bins import Bins
from daskxi.cli.common import check_figure_target, print_columns, save_figure, tell
from daskxi.cli.exchange import check_exchange, export_options, format_for
from daskxi.execution.writing import check_target
from daskxi.results import projections
from daskxi.results.curves import asked_for
from daskxi.results.gaps import gaps_by_cut, other_gaps
from daskxi.results.lsstypes import is_lsstypes_name
from daskxi.results.tables import export_table, table_format


def _shown(args: Namespace) -> dict[str, Any]:
    """What the table and the plot show in place of xi. A flag without values asks for the usual."""
    flags = {name: getattr(args, name) for name in ("multipoles", "wedges", "wp")}
    return {name: values or True for name, values in flags.items() if values is not None}


def check_output(args: Namespace, bins: Bins) -> None:
    """All that can be refused is refused before the work."""
    shown = _shown(args)
    final_bins = projections.rebinning(bins, args.rebin)[0] if args.rebin else bins
    asked_for(final_bins, shown.get("multipoles"), shown.get("wedges"), shown.get("wp"))
    for path in args.output:
        if is_lsstypes_name(path) and getattr(args, "many", False):
            raise dx.InputError(
                f"An lsstypes file holds one measurement. With --many, write a .npz, not {path}."
            )
        if is_lsstypes_name(path) and args.command == "samples":
            raise dx.InputError(
                f"An lsstypes file holds one measurement. Write a .npz, not {path}."
            )
        if not (path.lower().endswith(".npz") or is_lsstypes_name(path) or format_for(args, path)):
            table_format(path)
        check_target(path, args.overwrite)
    check_exchange(args, final_bins)
    if (args.save_regions or args.plot_regions) and not getattr(args, "jackknife", None):
        raise dx.InputError("--save-regions and --plot-regions need --jackknife.")
    if args.save_regions and not args.save_regions.lower().endswith(".npz"):
        raise dx.InputError(f"The name for --save-regions must end in .npz: {args.save_regions}.")
    for flag in ("save_window", "save_regions"):
        if path := getattr(args, flag, None):
            check_target(path, args.overwrite)
    for flag in ("plot", "plot_window", "plot_regions"):
        check_figure_target(getattr(args, flag, None), args.overwrite)


def _write_regions(args: Namespace, result: Any) -> None:
    regions = (result[0] if isinstance(result, dx.Results) else result).regions
    if args.save_regions:
        regions.save(args.save_regions, overwrite=args.overwrite)
        tell(f"Wrote {args.save_regions}")
    if args.plot_regions:
        save_figure(regions.plot().figure, args.plot_regions, args.overwrite)


def report(args: Namespace, result: Any) -> None:
    result, shown = result.rebin(*args.rebin) if args.rebin else result, _shown(args)
    tell(repr(result)[1:-1])
    table = result.to_table(**shown)
    try:
        # The files that hold everything come first, in case another cannot be written.
        for path in sorted(args.output, key=lambda path: not path.lower().endswith(".npz")):
            if path.lower().endswith(".npz"):
                result.save(path, overwrite=args.overwrite)
            elif is_lsstypes_name(path):
                result.export(path, overwrite=args.overwrite)
            elif kind := format_for(args, path):
                options = export_options(args, kind, result._sample_names)
                result.export(path, overwrite=args.overwrite, format=kind, **options)
            else:
                export_table(table, path, args.overwrite)
            tell(f"Wrote {path}")
        if args.plot:
            save_figure(result.plot(**shown).figure, args.plot, args.overwrite)
        _write_regions(args, result)
    finally:
        # Even if a file cannot be written, the measurement is not lost.
        unmeasured = [
            name
            for name in table.colnames
            if name.endswith("integration_error") and np.isnan(table[name]).all()
        ]
        print_columns({name: table[name] for name in table.colnames if name not in unmeasured})
        if isinstance(result, dx.Result):
            for note in gaps_by_cut(result.xi, result.terms) + other_gaps(result.terms):
                if not (unmeasured and note.startswith("The integration error")):
                    tell(note)
