"""A result as a table."""

import io
import json
import os
from typing import TYPE_CHECKING

import numpy as np
from astropy.table import Table

from daskxi.errors import InputError
from daskxi.safe_write import write_whole

if TYPE_CHECKING:
    from daskxi.results.result import Result

FORMATS = {".ecsv": "ascii.ecsv", ".csv": "ascii.csv", ".fits": "fits"}


def to_table(result: "Result") -> Table:
    bins = result.bins
    places = np.indices(bins.shape).reshape(len(bins.shape), -1)
    columns = {}
    for name, edges, place in zip(bins.names, bins.all_edges, places, strict=True):
        columns[f"{name}_lo"], columns[f"{name}_hi"] = edges[place], edges[place + 1]
    values = {
        f"{bins.names[0]}_mean": result.dd.mean_separation,
        "xi": result.xi,
        "jackknife_error": result.jackknife_error,
        "integration_error": result.integration_error,
        **{name.lower(): counts.normalized for name, counts in result.terms.items()},
    }
    columns.update({name: column.ravel() for name, column in values.items() if column is not None})
    methods = {name: counts.method for name, counts in result.terms.items()}
    return Table(
        columns,
        meta={"estimator": result.estimator, "los": bins.los, "methods": methods, **result.info},
    )


def table_format(path: str | os.PathLike[str]) -> str:
    extension = os.path.splitext(path)[1].lower()
    if extension not in FORMATS:
        raise InputError(f"A table's name must end in {', '.join(FORMATS)}, and {path} does not.")
    return FORMATS[extension]


def export_table(table: Table, path: str | os.PathLike[str], overwrite: bool) -> None:
    kind = table_format(path)
    if kind == "fits":
        # A FITS header holds only short names and plain values.
        table = Table(table, meta={"DASKXI": json.dumps(table.meta)})
    buffer: io.BytesIO | io.StringIO = io.BytesIO() if kind == "fits" else io.StringIO()
    table.write(buffer, format=kind)
    content = buffer.getvalue()
    write_whole(
        path, content.encode() if isinstance(content, str) else content, overwrite=overwrite
    )
