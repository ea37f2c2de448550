"""A table of n(z): values at redshifts, or in bins of redshift."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from daskxi.errors import InputError
from daskxi.execution.locations import Path, absolute_url
from daskxi.files.columns import Name, find
from daskxi.files.formats import open_table
from daskxi.files.numerals import as_numbers
from daskxi.files.opening import reading_errors
from daskxi.files.table import Column, Table

# Printed edges of neighbouring bins may differ by this share of a bin.
_EDGE_ROUNDING = 1e-3
# In a wider table, edges are looked for only if they are named.
_MAX_SEARCHED_COLUMNS = 32
_USUAL_PLACES = {"z", "zcen", "zmid", "redshift", "distance"}
_USUAL_VALUES = {"n", "nz", "nbar", "density", "dndz", "counts"}


class NzTable(NamedTuple):
    """If the table is binned, `redshifts` are the edges: one more than the values."""

    redshifts: np.ndarray
    values: np.ndarray
    columns: list[str]


def _numbers(table: Table, column: Column, strict: bool) -> np.ndarray:
    pieces = [np.empty(0)]
    with reading_errors(table.path):
        for block in (b for part in table.parts([column]) for b in table.read(part, [column])):
            cells = block.values[0]
            pieces.append(as_numbers(cells, table.decimal_comma))
            if strict and (bad := np.flatnonzero(~np.isfinite(pieces[-1]))).size:
                found = cells[bad[:1]].tolist()[0]
                raise InputError(
                    f"{table.path}, {column.name}, {block.place(int(bad[0]))}: found"
                    f" {'a blank' if found in (None, '') else repr(found)}, but an n(z) needs a"
                    " finite number. Mend or remove that row."
                )
    return np.concatenate(pieces)


def _adjoin(low: np.ndarray, high: np.ndarray) -> bool:
    if len(low) != len(high) or not (high > low).all():
        return False
    return bool((np.abs(low[1:] - high[:-1]) <= _EDGE_ROUNDING * (high - low)[1:]).all())


def _edges_around(table: Table, centers: np.ndarray) -> list[Column]:
    """The two columns that give bins around these redshifts, if the table has such."""
    if len(centers) < 3 or len(table.columns) > _MAX_SEARCHED_COLUMNS:
        return []
    columns = [find(table, k) for k in range(len(table.columns))]
    values = [(column, _numbers(table, column, strict=False)) for column in columns]
    values = [(column, v) for column, v in values if len(v) == len(centers)]
    for first, low in (entry for entry in values if (entry[1] < centers).all()):
        for second, high in values:
            if (high > centers).all() and _adjoin(low, high):
                return [first, second]
    return []


def _binned(path: str, low: np.ndarray, high: np.ndarray, values: np.ndarray) -> tuple:
    """Edges and values in rising order, with a bin of 0 in each gap."""
    order = np.argsort(low)
    low, high, values = low[order], high[order], values[order]
    gaps = (low[1:] - high[:-1]) / np.maximum((high - low)[1:], 1e-300)
    if not (high > low).all() or (gaps < -_EDGE_ROUNDING).any():
        raise InputError(
            f"The bins of {path} overlap or end before they start."
            " --nz-columns takes the lower edge, the upper edge and the value."
        )
    after = np.flatnonzero(gaps > _EDGE_ROUNDING) + 1
    return np.append(np.insert(low, after, high[after - 1]), high[-1]), np.insert(values, after, 0)


def _usual_columns(table: Table) -> list[Name] | None:
    """The redshift and the value by their names, in whatever order the file has them."""
    names = [re.sub("[^a-z]", "", column.name.lower()) for column in table.columns]
    places, values = (
        [k for k, name in enumerate(names) if name in usual]
        for usual in (_USUAL_PLACES, _USUAL_VALUES)
    )
    if len(names) == 2 and (places == [1] or values == [0]):
        return [1, 0]
    return [*places, *values] if len(places) == len(values) == 1 else None


def read_nz(path: Path, names: Sequence[Name] | None = None) -> NzTable:
    """`names` are the redshift and the value, or the lower edge, the upper edge and the value."""
    table = open_table(absolute_url(path))
    width = len(table.columns)
    is_binned = False
    if not names and width in (3, 4):
        low, high, *_, last = (_numbers(table, find(table, k), strict=False) for k in range(width))
        # A separator at the end of each line makes one more column, with nothing in it.
        width -= bool(np.isnan(last).all())
        is_binned = width == 3 and len(low) > 1 and _adjoin(low, high)
    names = names or (None if is_binned else _usual_columns(table))
    columns = [find(table, name) for name in names or range(min(width, 3))]
    if len(columns) not in (2, 3) or not (names or is_binned or width == 2):
        raise InputError(
            f"{path} has {width} columns. Name the redshift and the value with --nz-columns,"
            " or for bins the lower edge, the upper edge and the value."
        )
    if len(columns) == 2 and width > 3:
        # Centres alone would end the n(z) half a bin too early.
        around = _edges_around(table, _numbers(table, columns[0], strict=True))
        columns = [*around, columns[1]] if around else columns
    *redshifts, values = (_numbers(table, column, strict=True) for column in columns)
    if any(len(column) != len(values) for column in redshifts) or not len(values):
        raise InputError(f"The columns of {path} are empty, or differ in length.")
    used = [column.name for column in columns]
    if len(redshifts) == 2:
        edges, values = _binned(table.path, redshifts[0], redshifts[1], values)
        return NzTable(edges, values, used)
    step = -1 if (np.diff(redshifts[0]) < 0).all() else 1
    return NzTable(redshifts[0][::step], values[::step], used)
