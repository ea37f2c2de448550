"""NumPy's .npz: an array for each column, or arrays as a .npy holds them."""

import contextlib
import math
import zipfile
from collections.abc import Iterator, Sequence
from typing import IO, Any

import numpy as np
from numpy.lib import format as npy

from daskxi.errors import InputError
from daskxi.files import limits
from daskxi.files.archive import read_header
from daskxi.files.choice import choose_table
from daskxi.files.opening import seekable
from daskxi.files.table import MAX_VECTOR, Column, TypedTable


def _shape_and_type(member: IO[bytes]) -> tuple[tuple[int, ...], np.dtype]:
    is_first = npy.read_magic(member) == (1, 0)
    shape, _, dtype = (npy.read_array_header_1_0 if is_first else npy.read_array_header_2_0)(member)
    return shape, dtype


class NpzTable(TypedTable):
    """A field is an array's key, a name in its type or None, and whether it is transposed."""

    def __init__(self, path: str, choice: str | None = None) -> None:
        super().__init__(path)
        header = read_header(path)
        if isinstance(header, dict) and str(header.get("format")).startswith("daskxi"):
            raise InputError(f"{path} is a {header['format']} file, not a table. Use load().")
        self._sizes: dict[str, int] = {}
        self._bytes: dict[str, int] = {}
        with self._open() as archive:
            keys = [name[:-4] for name in archive.namelist() if name.endswith(".npy")]
            if choice is not None:
                keys = [keys[choose_table(path, choice, dict(enumerate(keys)))]]
            for key in keys:
                with archive.open(f"{key}.npy") as member:
                    self._add_array(key, *_shape_and_type(member))

    @contextlib.contextmanager
    def _open(self) -> Iterator[zipfile.ZipFile]:
        with seekable(self.path) as source, zipfile.ZipFile(source) as archive:
            yield archive

    def _add_array(self, key: str, shape: tuple[int, ...], dtype: np.dtype) -> None:
        if dtype.hasobject:
            self.note += f" Its array {key} holds pickled objects, which are never read."
        if dtype.hasobject or not shape:
            return
        transposed = len(shape) == 2 and shape[0] in (2, 3) and shape[1] > MAX_VECTOR
        self._sizes[key], *cell = shape[::-1] if transposed else shape
        self._bytes[key] = math.prod(shape) * dtype.itemsize
        for name in dtype.names or [None]:
            inner = dtype[name].shape if name else ()
            self._add(
                f"{key}/{name}" if name else key, "", (key, name, transposed), (*cell, *inner)
            )

    def parts(self, wanted: Sequence[Column]) -> list[range]:
        """One, since an array in a zip file is read from its start."""
        self._set_size({column.name: self._sizes[column.field[0]] for column in wanted})
        needed = sum(self._bytes[key] for key in {column.field[0] for column in wanted})
        if needed > limits.max_unpacked():
            raise InputError(
                f"The arrays of {self.path} are read whole, and pass the limit of"
                f" {limits.max_unpacked() / 1e6:,.0f} MB. Save them as HDF5 or Parquet."
            )
        return [range(self.size)] if self.size else []

    def _fields(self, rows: range, fields: list[Any]) -> list[np.ndarray]:
        arrays = {}
        with self._open() as archive:
            for key, transposed in {(key, transposed) for key, _, transposed in fields}:
                with archive.open(f"{key}.npy") as member:
                    array = npy.read_array(member, allow_pickle=False)
                arrays[key] = (array.T if transposed else array)[rows.start : rows.stop]
        return [arrays[key][name] if name else arrays[key] for key, name, _ in fields]
