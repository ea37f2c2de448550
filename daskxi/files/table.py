"""What every kind of table file offers: named columns, read in parts."""

import abc
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from daskxi.errors import InputError
from daskxi.files.opening import is_compressed

ROWS_PER_PART = 2**20
# Wider arrays are spectra or images, not coordinates.
MAX_VECTOR = 128


class NoRows(InputError):
    """A sound file without a row. Among the pieces of a catalogue, that is no fault."""


class Column(NamedTuple):
    """`field` is where the format keeps it; a vector field gives one column for each `element`."""

    name: str
    unit: str = ""
    field: Any = None
    element: int | None = None
    # Whether every digit or letter matters, so that text must not pass through a float.
    is_exact: bool = False

    @property
    def place(self) -> tuple[Any, int | None]:
        """The same for two names of one column."""
        return self.field, self.element

    @property
    def stem(self) -> str:
        """The name without the element's number."""
        return self.name if self.element is None else self.name.removesuffix(f"[{self.element}]")


class Block(NamedTuple):
    """The wanted columns of some rows, as numbers or strings, and how to name a row's place."""

    values: list[np.ndarray]
    place: Callable[[int], str]


class Table(abc.ABC):
    """A file's columns. It holds nothing open, so that it can travel to a worker."""

    # What a message about a missing column should add.
    note = ""
    decimal_comma = False
    # How many files the header says that the catalogue has.
    pieces = 1

    # The comments above a table of text.
    comments = ""

    def __init__(self, path: str) -> None:
        self.path = path
        self.columns: list[Column] = []
        # The fields whose cells are arrays, of any length, with their shapes.
        self.vectors: list[tuple[Column, tuple[int, ...]]] = []

    def _add(self, name: str, unit: Any, field: Any, shape: tuple[int, ...]) -> None:
        """The columns of a field whose cells have this shape."""
        unit = unit.decode(errors="replace") if isinstance(unit, bytes) else str(unit or "")
        shape = tuple(length for length in shape if length != 1)
        if not shape:
            self.columns.append(Column(name, unit, field))
            return
        self.vectors.append((Column(name, unit, field), shape))
        if len(shape) == 1 and shape[0] <= MAX_VECTOR:
            self.columns += [
                Column(f"{name}[{k}]" if name else "", unit, field, k) for k in range(shape[0])
            ]

    @abc.abstractmethod
    def parts(self, wanted: Sequence[Column]) -> list[range]:
        """Pieces that can be read each on its own."""

    @abc.abstractmethod
    def read(self, part: range, wanted: Sequence[Column]) -> Iterator[Block]: ...

    def is_empty_piece(self, like: Sequence[Column]) -> bool:
        """Whether this file rightly lacks the columns that another piece of the catalogue has."""
        return False

    def length_unit_in_header(self, column: Column) -> str:
        """The unit that a simulation's header gives for all lengths, if there is one."""
        return ""


class TypedTable(Table):
    """A table that knows its number of rows and the type of each field."""

    size: int

    @abc.abstractmethod
    def _fields(self, rows: range, fields: list[Any]) -> list[np.ndarray]:
        """Copies of these fields, with their nulls masked."""

    def _set_size(self, sizes: dict[str, int]) -> None:
        """For a file whose columns each have a length of their own."""
        if len(set(sizes.values())) > 1:
            raise InputError(f"The columns of {self.path} differ in length: {sizes}.")
        self.size = next(iter(sizes.values()))

    def parts(self, wanted: Sequence[Column]) -> list[range]:
        step = max(self.size, 1) if is_compressed(self.path) else ROWS_PER_PART
        return [range(start, min(start + step, self.size)) for start in range(0, self.size, step)]

    def is_empty_piece(self, like: Sequence[Column]) -> bool:
        return self.size == 0

    def _mask_of(self, column: Column) -> Column | None:
        """astropy may keep the mask of `x` in a column `x.mask`, and leave any value under it."""
        wanted = f"{column.stem}.mask", column.element
        return next((c for c in self.columns if (c.stem, c.element) == wanted), None)

    def read(self, part: range, wanted: Sequence[Column]) -> Iterator[Block]:
        masks = [self._mask_of(column) for column in wanted]
        fields = list(dict.fromkeys(column.field for column in [*wanted, *masks] if column))
        found = dict(zip(fields, self._fields(part, fields), strict=True))

        def cells(column: Column) -> np.ndarray:
            field = found[column.field]
            return field.reshape(len(field), -1)[:, column.element or 0] if len(field) else field

        values = [
            np.ma.masked_where(cells(mask).astype(bool), cells(column)) if mask else cells(column)
            for column, mask in zip(wanted, masks, strict=True)
        ]
        yield Block(values, lambda row: f"row {part.start + row + 1}")
