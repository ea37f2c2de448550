"""What every kind of file offers: named columns, read in parts."""

import abc
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

ROWS_PER_PART = 2**20
# Wider arrays are spectra or images, not coordinates.
MAX_VECTOR = 128


class Column(NamedTuple):
    """`field` is where the format keeps it; a vector field gives one column for each `element`."""

    name: str
    unit: str = ""
    field: Any = None
    element: int | None = None


class Block(NamedTuple):
    """The wanted columns of some rows, as numbers or strings, and how to name a row's place."""

    values: list[np.ndarray]
    place: Callable[[int], str]


def columns_of(name: str, unit: Any, field: Any, shape: tuple[int, ...]) -> list[Column]:
    """The columns of a field whose entries have this shape."""
    unit = unit.decode() if isinstance(unit, bytes) else str(unit or "")
    if not shape:
        return [Column(name, unit, field)]
    if len(shape) > 1 or shape[0] > MAX_VECTOR:
        return []
    return [Column(f"{name}[{k}]" if name else "", unit, field, k) for k in range(shape[0])]


class Table(abc.ABC):
    """A file's columns. It holds nothing open, so that it can travel to a worker."""

    columns: list[Column]
    # Why the columns have no names, if there is a reason.
    note = ""
    decimal_comma = False

    def __init__(self, path: str) -> None:
        self.path = path

    @abc.abstractmethod
    def parts(self, wanted: Sequence[Column]) -> list[range]:
        """Pieces that can be read each on its own."""

    @abc.abstractmethod
    def read(self, part: range, wanted: Sequence[Column]) -> Iterator[Block]: ...
