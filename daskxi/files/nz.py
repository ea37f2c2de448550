"""A table of n(z): values at redshifts, or in bins of redshift."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from daskxi.errors import InputError
from daskxi.execution.locations import Path, absolute_url
from daskxi.files.columns import Name, find, has_column
from daskxi.files.formats import open_table
from daskxi.files.numerals import as_numbers
from daskxi.files.opening import reading_errors
from daskxi.files.table import Column, Table
from daskxi.files.vectors import RowTable

# Printed edges of neighbouring bins may differ by this share of a bin.
_EDGE_ROUNDING = 1e-3
# Printed steps between even edges may differ by this share.
_STEP_ROUNDING = 0.05
# In a wider table, edges are looked for only if they are named.
_MAX_SEARCHED_COLUMNS = 32
_USUAL_PLACES = {"z", "zcen", "zmid", "redshift", "distance"}
_USUAL_VALUES = {"n", "nz", "nbar", "density", "dndz", "counts", "nofz", "count"}
_OF_BINS = r"(?:z|redshift|distance|dist|chi|r|bins?|edges?|bound|of)*"
_SIDES = {"lower": "lo|low|lower|left|min|start|from", "upper": "hi|high|upper|up|right|max|end|to"}


class NzTable(NamedTuple):
    """If the table is binned, `redshifts` are the edges: one more than the values."""

    redshifts: np.ndarray
    values: np.ndarray
    columns: list[str]


def numbers_of(table: Table, column: Column, strict: bool) -> np.ndarray:
    pieces = [np.empty(0)]
    with reading_errors(table.path):
        for block in (b for part in table.parts([column]) for b in table.read(part, [column])):
            cells = block.values[0]
            pieces.append(as_numbers(cells, table.decimal_comma))
            if strict and (bad := np.flatnonzero(~np.isfinite(pieces[-1]))).size:
                name = column.name or f"column {column.field}"
                found = cells[bad[:1]].tolist()[0]
                raise InputError(
                    f"{table.path}, {name}, {block.place(int(bad[0]))}: found"
                    f" {'a blank' if found in (None, '') else repr(found)}, but need a finite"
                    " number. Mend or remove that row."
                )
    return np.concatenate(pieces)


def adjoin(low: np.ndarray, high: np.ndarray) -> bool:
    if len(low) != len(high) or not (high > low).all():
        return False
    return bool((np.abs(low[1:] - high[:-1]) <= _EDGE_ROUNDING * (high - low)[1:]).all())


def _edges_around(table: Table, centers: np.ndarray) -> list[Column]:
    """The two columns that give bins around these redshifts, if the table has such."""
    if len(centers) < 3 or len(table.columns) > _MAX_SEARCHED_COLUMNS:
        return []
    columns = [find(table, k) for k in range(len(table.columns))]
    values = [(column, numbers_of(table, column, strict=False)) for column in columns]
    values = [(column, v) for column, v in values if len(v) == len(centers)]
    for first, low in (entry for entry in values if (entry[1] < centers).all()):
        for second, high in values:
            if (high > centers).all() and adjoin(low, high):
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


def _plain_name(column: Column) -> str:
    """Its letters, without its group in HDF5."""
    return re.sub("[^a-z]", "", re.sub(r".*(?<!dn)/", "", column.name.lower()))


def _usual_columns(table: Table) -> list[Name] | None:
    """The redshift and the value by their names, in whatever order the file has them."""
    names = [_plain_name(column) for column in table.columns]
    places, values = (
        [k for k, name in enumerate(names) if name in usual]
        for usual in (_USUAL_PLACES, _USUAL_VALUES)
    )
    is_edge_second = len(names) == 2 and _side_in_name(table.columns[1]) is not None
    if len(names) == 2 and (places == [1] or values == [0] or is_edge_second):
        return [1, 0]
    return [*places, *values] if len(places) == len(values) == 1 else None


def _side_in_name(column: Column) -> str | None:
    """ "lower" or "upper", for a name such as z_bin_left, ZMIN or binstart."""
    name = _plain_name(column)
    fitting = (
        s for s, words in _SIDES.items() if re.fullmatch(f"{_OF_BINS}({words}){_OF_BINS}", name)
    )
    return next(fitting, None)


def _side_in_comments(table: Table) -> str | None:
    text = table.comments.lower()
    said = [
        side
        for side, words in (("lower", "lower|left"), ("upper", "upper|right"))
        if re.search(rf"\b({words})[- ](\w+ ){{0,2}}(edge|bound)", text)
    ]
    return said[0] if len(said) == 1 and not re.search(r"\b(cent(re|er|ral)|mid)", text) else None


def _named_edges(table: Table) -> list[Name] | None:
    """One or both edges and the value, if their names leave no doubt."""
    sides = [_side_in_name(column) for column in table.columns]
    edges = [sides.index(side) for side in _SIDES if sides.count(side) == 1]
    others = [k for k, side in enumerate(sides) if side is None]
    if len(others) > 1:
        names = {k: _plain_name(table.columns[k]) for k in others}
        others = [k for k in others if names[k] in _USUAL_VALUES]
    return [*edges, *others] if edges and len(others) == 1 else None


def _with_last_edge(path: str, edges: np.ndarray, side: str) -> np.ndarray:
    """All rising edges from those of one side, where even steps show how the last bin ends."""
    for forth, back in ((np.asarray, np.asarray), (np.log, np.exp), (np.log1p, np.expm1)):
        with np.errstate(all="ignore"):
            places = forth(edges)
            step = np.ptp(places) / (len(places) - 1)
            if (np.abs(np.diff(places) / step - 1) < _STEP_ROUNDING).all():
                first, last = max(back(places[0] - step), 0), back(places[-1] + step)
                return np.append(edges, last) if side == "lower" else np.append(first, edges)
    raise InputError(
        f"{path} gives only the {side} edges of its bins, and those are uneven, so one bin has no"
        " known width. Add a column of the other edges."
    )


def _of_row(table: Table, row: int | None, names: Sequence[Name] | None) -> Table:
    """Tomographic surveys give each sample a row, with its n(z) as a vector."""
    if row is not None:
        return RowTable(table, row)
    long = [(vector.name, shape) for vector, shape in table.vectors if vector.name and shape[0] > 3]
    if long and not all(
        isinstance(name, int) or name.isdigit() or has_column(table, name) for name in names or [""]
    ):
        raise InputError(
            f"{table.path} has a vector of {long[0][1][0]:,} numbers in each row of {long[0][0]}."
            " If that is an n(z), choose its row with --nz-row; and if no vector holds its"
            " redshifts, give them as --nz-grid lin:FIRST:LAST:STEPS. Otherwise name the columns"
            " with --nz-columns."
        )
    return table


def _on_grid(table: Table, names: Sequence[Name] | None, grid: np.ndarray) -> NzTable:
    if len(names or table.columns) != 1:
        raise InputError(
            f"With --nz-grid, name the one column of {table.path} that holds the values, with"
            " --nz-columns."
        )
    column = find(table, names[0] if names else 0)
    values = numbers_of(table, column, strict=True)
    if len(grid) - len(values) not in (0, 1):
        raise InputError(
            f"{table.path} has {len(values):,} values, so --nz-grid needs as many redshifts, or one"
            f" more as the edges of bins. It has {len(grid):,}."
        )
    return NzTable(grid, values, [column.name])


def _chosen_columns(table: Table, names: Sequence[Name] | None) -> list[Column]:
    width = len(table.columns)
    is_binned = False
    if not names and width in (3, 4):
        low, high, *_, last = (
            numbers_of(table, find(table, k), strict=False) for k in range(width)
        )
        # A separator at the end of each line makes one more column, with nothing in it.
        width -= bool(np.isnan(last).all())
        is_binned = width == 3 and len(low) > 1 and adjoin(low, high)
    names = names or (None if is_binned else _usual_columns(table) or _named_edges(table))
    columns = [find(table, name) for name in names or range(min(width, 3))]
    if len(columns) not in (2, 3) or not (names or is_binned or width == 2):
        raise InputError(
            f"{table.path} has {width} column{'s' * (width != 1)}. Name the redshift and the value"
            " with --nz-columns, or for bins the lower edge, the upper edge and the value."
        )
    if len(columns) == 3 or width == 2:
        return columns
    if _side_in_name(columns[0]):
        pair = [[c for c in table.columns if _side_in_name(c) == side] for side in _SIDES]
        around = [c for found in pair for c in found] if list(map(len, pair)) == [1, 1] else []
    else:
        # Centres alone would end the n(z) half a bin too early.
        around = _edges_around(table, numbers_of(table, columns[0], strict=True))
    return [*around, columns[1]] if around else columns


def read_nz(
    path: Path,
    names: Sequence[Name] | None = None,
    row: int | None = None,
    grid: np.ndarray | None = None,
) -> NzTable:
    """`names` are the redshift and the value, or the lower edge, the upper edge and the value.

    With `row`, the columns are the vectors in that row. `grid` stands for the redshifts.
    """
    table = _of_row(open_table(absolute_url(path)), row, names)
    if grid is not None:
        return _on_grid(table, names, grid)
    columns = _chosen_columns(table, names)
    *redshifts, values = (numbers_of(table, column, strict=True) for column in columns)
    used = [column.name for column in columns]
    if len(redshifts) == 1 and len(redshifts[0]) == len(values) + 1 > 1:
        # As np.histogram gives them, in a format whose columns may differ in length.
        return NzTable(redshifts[0], values, used)
    if any(len(column) != len(values) for column in redshifts) or not len(values):
        raise InputError(f"The columns of {path} are empty, or differ in length.")
    if len(redshifts) == 2:
        edges, values = _binned(table.path, redshifts[0], redshifts[1], values)
        return NzTable(edges, values, used)
    step = -1 if (np.diff(redshifts[0]) < 0).all() else 1
    places = redshifts[0][::step]
    if side := _side_in_name(columns[0]) or _side_in_comments(table):
        places, used[0] = _with_last_edge(table.path, places, side), f"{used[0]} as {side} edges"
    return NzTable(places, values[::step], used)
