"""NumPy's .npy: a structured array, or one with a row for each point."""

from typing import Any

import numpy as np

from daskxi.errors import InputError
from daskxi.files.opening import seekable
from daskxi.files.table import TypedTable


class NpyTable(TypedTable):
    def __init__(self, path: str) -> None:
        super().__init__(path)
        array = self._load()
        if not array.dtype.names:
            self._add("", "", None, array.shape[1:])
        for name in array.dtype.names or ():
            self._add(name, "", name, array.dtype[name].shape)
        if array.ndim != (1 if array.dtype.names else 2) or not (array.dtype.names or self.columns):
            raise InputError(f"{path} has the shape {array.shape}. It needs a row for each point.")
        self.size = len(array)

    def _load(self) -> np.ndarray:
        with seekable(self.path) as source:
            mode: Any = "r" if isinstance(source, str) else None
            return np.load(source, mmap_mode=mode, allow_pickle=False)

    def _fields(self, rows: range, fields: list[Any]) -> list[np.ndarray]:
        array = self._load()[rows.start : rows.stop]
        return [np.array(array if name is None else array[name]) for name in fields]
