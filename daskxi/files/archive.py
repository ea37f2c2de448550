"""An uncompressed .npz with a JSON header, whose large arrays can be read one at a time."""

import functools
import io
import json
import struct
import zipfile
import zlib
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import xxhash

from daskxi.errors import InputError
from daskxi.execution.locations import Path, absolute_url, locate
from daskxi.execution.outages import is_outage
from daskxi.execution.writing import replacing
from daskxi.files.opening import open_raw

_LOCAL_HEADER = struct.Struct("<26xHH")


@dataclass(frozen=True)
class StoredArray:
    """All that a task needs to fetch one array, and to know that it is whole."""

    url: str
    start: int
    size: int
    digest: str

    def __call__(self) -> np.ndarray:
        files, name = locate(self.url)
        if not files.isfile(name):
            raise InputError(f"{self.url} is gone, or a worker cannot reach it.")
        content = files.cat_file(name, start=self.start, end=self.start + self.size)
        if xxhash.xxh3_64_hexdigest(content) != self.digest:
            raise InputError(f"{self.url} is damaged, or was replaced since it was opened.")
        return _from_npy(content)


@functools.lru_cache(4096)
def _npy_header(header: bytes) -> tuple[tuple[int, ...], bool, np.dtype]:
    np.lib.format.read_magic(stream := io.BytesIO(header))
    return np.lib.format.read_array_header_1_0(stream)


def _from_npy(content: bytes) -> np.ndarray:
    """A read-only view, where `np.load` would take longer to copy it than the disk to read it."""
    if content[6] != 1:
        return np.load(io.BytesIO(content), allow_pickle=False)
    start = 10 + int.from_bytes(content[8:10], "little")
    shape, is_fortran, kind = _npy_header(content[:start])
    return np.frombuffer(content, kind, offset=start).reshape(
        shape, order="F" if is_fortran else "C"
    )


def as_npy(array: np.ndarray) -> bytes:
    np.save(buffer := io.BytesIO(), array, allow_pickle=False)
    return buffer.getvalue()


def write_archive(
    path: Path, header: dict[str, Any], arrays: Iterable[tuple[str, np.ndarray]], overwrite: bool
) -> None:
    """The header gains the arrays' digests. Only one array is held at a time."""
    with replacing(path, overwrite) as file, zipfile.ZipFile(file, "w") as archive:
        digests = {}
        for name, array in arrays:
            archive.writestr(f"{name}.npy", content := as_npy(array))
            digests[name] = xxhash.xxh3_64_hexdigest(content)
        archive.writestr("header.npy", as_npy(np.array(json.dumps({**header, "digests": digests}))))


def read_header(path: Path) -> dict[str, Any] | None:
    """None if this is no archive with a header."""
    try:
        with open_raw(absolute_url(path)) as file, zipfile.ZipFile(file) as archive:
            return json.loads(str(np.load(io.BytesIO(archive.read("header.npy")))))
    except (OSError, KeyError, ValueError, EOFError, zipfile.BadZipFile, zlib.error) as error:
        if is_outage(error):
            raise
        return None


def stored_arrays(path: Path, header: dict[str, Any]) -> dict[str, StoredArray]:
    url, found = absolute_url(path), {}
    with open_raw(url) as file, zipfile.ZipFile(file) as archive:
        for name, digest in header["digests"].items():
            member = archive.getinfo(f"{name}.npy")
            file.seek(member.header_offset)
            lengths = _LOCAL_HEADER.unpack(file.read(_LOCAL_HEADER.size))
            start = member.header_offset + _LOCAL_HEADER.size + sum(lengths)
            found[name] = StoredArray(url, start, member.file_size, digest)
    return found
