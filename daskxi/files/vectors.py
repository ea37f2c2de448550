"""A row whose cells are long vectors, as a table of its own."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from daskxi.errors import InputError
from daskxi.files.columns import is_usual_name
from daskxi.files.table import Column, Table, TypedTable


class RowTable(TypedTable):
    """Each vector of one row of `table` is a column."""

    def __init__(self, table: Table, row: int) -> None:
        super().__init__(table.path)
        if not isinstance(table, TypedTable) or not table.vectors:
            raise InputError(f"{table.path} has no columns of vectors, so it has no row to choose.")
        self._table, self._row = table, row
        self._shapes = {vector.field: shape for vector, shape in table.vectors}
        for vector, shape in table.vectors:
            self._add(vector.name, vector.unit, vector.field, shape[1:])

    def parts(self, wanted: Sequence[Column]) -> list[range]:
        rows = sum(map(len, self._table.parts(wanted)))
        if not 0 <= self._row < rows:
            raise InputError(f"{self.path} has no row {self._row}: it has {rows}, numbered from 0.")
        self._set_size({column.name: self._shapes[column.field][0] for column in wanted})
        return [range(self.size)]

    def _fields(self, rows: range, fields: list[Any]) -> list[np.ndarray]:
        cells = self._table._fields(range(self._row, self._row + 1), fields)
        return [
            cell.reshape(self._shapes[field])[rows.start : rows.stop]
            for cell, field in zip(cells, fields, strict=True)
        ]


def is_stored_by_column(table: Table) -> bool:
    """As IDL and TOPCAT's colfits write: one row. A piece with one galaxy has shorter vectors."""
    if getattr(table, "size", None) != 1:
        return False
    long = [shape for _, shape in table.vectors if shape[0] > 3]
    scalars = (column.name for column in table.columns if column.element is None)
    has_position = any(map(is_usual_name, scalars)) or any(
        shape[0] <= 3 and is_usual_name(f"{vector.name}0") for vector, shape in table.vectors
    )
    return (len(long) > 1 or any(len(shape) > 1 for shape in long)) and not has_position
