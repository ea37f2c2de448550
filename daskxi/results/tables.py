"""A result as a table."""

import io
import json
import os
from typing import Any

import numpy as np
from astropy import units
from astropy.cosmology.units import littleh
from astropy.io import fits
from astropy.table import Column, Table

from daskxi.bins import Bins
from daskxi.counting.counts import Counts
from daskxi.errors import InputError
from daskxi.execution.writing import write_whole
from daskxi.results.curves import Curve

FORMATS = {".ecsv": "ascii.ecsv", ".csv": "ascii.csv", ".fits": "fits"}


def _unit(name: str) -> Any:
    """To astropy, Mpc/h would be megaparsecs an hour."""
    return {"Mpc/h": units.Mpc / littleh, "deg": units.deg}.get(name)


def _table_of_edges(bins: Bins, shape: tuple[int, ...], facts: dict[str, Any]) -> Table:
    table = Table(meta={"los": bins.los, **facts, "units": bins._units})
    for name, edges, place in zip(bins.names, bins.all_edges, np.indices(shape), strict=False):
        for end, values in (("lo", edges[place]), ("hi", edges[place + 1])):
            table[f"{name}_{end}"] = Column(values.ravel(), unit=_unit(bins._units[name]))
    return table


def table_of_means(bins: Bins, curves: list[Curve], facts: dict[str, Any]) -> Table:
    table = _table_of_edges(bins, curves[0].values.shape, facts)
    for shown, mean, scatter, *_ in curves:
        name, unit = (shown.name, _unit(shown.unit)) if shown else ("xi", None)
        table[name] = Column(mean.ravel(), unit=unit)
        if scatter is not None:
            table[f"{name}_scatter"] = Column(scatter.ravel(), unit=unit)
    return table


def as_html(table: Table) -> str:
    """Its first and last rows, to four digits."""
    for column in table.itercols():
        column.format = ".4g"
    return "".join(table.pformat(max_lines=24, max_width=-1, html=True))


def make_table(terms: dict[str, Counts], curves: list[Curve], facts: dict[str, Any]) -> Table:
    """Of xi in all its bins, or of its projections. `facts` become the metadata."""
    bins, first = terms["DD"].bins, curves[0]
    shape, axis_units = first.values.shape, bins._units
    methods = {name: counts.method for name, counts in terms.items()}
    table = _table_of_edges(bins, shape, {"methods": methods, **facts})

    def add(name: str, values: np.ndarray | None, unit: str = "") -> None:
        if values is not None:
            table[name] = Column(values.ravel(), unit=_unit(unit))

    if first.projection is None:
        add(f"{bins.names[0]}_mean", terms["DD"].mean_separation, axis_units[bins.names[0]])
        add("xi", first.values)
        add("jackknife_error", first.jackknife_error)
        add("integration_error", first.integration_error)
        for name, counts in terms.items():
            add(name.lower(), counts.normalized)
    projected = [(curve.projection, curve) for curve in curves if curve.projection]
    for shown, curve in projected:
        add(shown.name, curve.values, shown.unit)
        add(f"{shown.name}_error", curve.jackknife_error, shown.unit)
        table[shown.name].description = shown.label
    # These come last, so that scripts which read columns by number find the others in place.
    for shown, curve in projected:
        add(f"{shown.name}_integration_error", curve.integration_error, shown.unit)
    for curve in curves:
        if np.nan_to_num(curve.randoms_error).any():
            shown_as = curve.projection
            prefix, unit = (f"{shown_as.name}_", shown_as.unit) if shown_as else ("", "")
            add(f"{prefix}randoms_error", curve.randoms_error, unit)
    return table


def table_format(path: str | os.PathLike[str]) -> str:
    extension = os.path.splitext(path)[1].lower()
    if extension not in FORMATS:
        raise InputError(
            f"A table's name must end in {', '.join(FORMATS)}, and {path} does not."
            " An lsstypes file ends in .h5."
        )
    return FORMATS[extension]


def export_table(table: Table, path: str | os.PathLike[str], overwrite: bool) -> None:
    kind = table_format(path)
    if kind == "fits":
        content = _as_fits(table)
    else:
        table.write(text := io.StringIO(), format=kind)
        content = text.getvalue().encode()
    write_whole(path, content, overwrite=overwrite)


def _as_fits(table: Table) -> bytes:
    # A FITS header holds only short names and plain values, and astropy would drop Mpc/littleh.
    plain = Table({name: table[name].value for name in table.colnames})
    # In a value that runs over several cards, readers take these two for the end of a card.
    facts = json.dumps(table.meta).replace("'", r"\u0027").replace("&", r"\u0026")
    hdu = fits.table_to_hdu(Table(plain, meta={"DASKXI": facts}))
    for column in hdu.columns:
        column.unit = str(table[column.name].unit or "").replace(" ", "") or None
    hdu.writeto(buffer := io.BytesIO())
    return buffer.getvalue()
