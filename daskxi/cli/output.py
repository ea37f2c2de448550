"""Print, draw and write a result, or many, as the flags ask."""

from argparse import Namespace
from typing import Any

import numpy as np

import daskxi as dx
from daskxi.bins import Bins
from daskxi.cli.common import check_figure_target, print_columns, save_figure, tell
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
        if not (path.lower().endswith(".npz") or is_lsstypes_name(path)):
            table_format(path)
        check_target(path, args.overwrite)
    check_figure_target(args.plot, args.overwrite)


def report(args: Namespace, result: Any) -> None:
    result, shown = result.rebin(*args.rebin) if args.rebin else result, _shown(args)
    tell(repr(result)[1:-1])
    table = result.to_table(**shown)
    try:
        for path in args.output:
            if path.lower().endswith(".npz"):
                result.save(path, overwrite=args.overwrite)
            elif is_lsstypes_name(path):
                result.export(path, overwrite=args.overwrite)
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
        if isinstance(result, dx.Result):
            for note in gaps_by_cut(result.xi, result.terms) + other_gaps(result.terms):
                if not (unmeasured and note.startswith("The integration error")):
                    tell(note)
