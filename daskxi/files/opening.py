"""Tell what a file is from its content, and open it whatever its compression and encoding."""

import bz2
import codecs
import contextlib
import gzip
import io
import lzma
import os
import zlib
from collections.abc import Iterator
from typing import IO, Any

from daskxi.errors import InputError

_COMPRESSIONS: dict[bytes, Any] = {b"\x1f\x8b": gzip.open, b"BZh": bz2.open, b"\xfd7zXZ": lzma.open}
_SIGNATURES = {b"SIMPLE  =": "fits", b"PAR1": "parquet", b"\x93NUMPY": "npy"}
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


def _decompressor(path: str) -> Any:
    with open(path, "rb") as file:
        start = file.read(8)
    return next((opener for mark, opener in _COMPRESSIONS.items() if start.startswith(mark)), None)


def is_compressed(path: str) -> bool:
    return _decompressor(path) is not None


def open_bytes(path: str) -> IO[bytes]:
    return (_decompressor(path) or open)(path, "rb")


def seekable(path: str) -> str | io.BytesIO:
    """What a library that jumps about in a file can read: the path, or the decompressed bytes."""
    if not is_compressed(path):
        return path
    with open_bytes(path) as file:
        return io.BytesIO(file.read())


def _start(path: str) -> bytes:
    with open_bytes(path) as file:
        return file.read(2**16)


def encoding_of(path: str) -> str:
    start = _start(path)
    for mark, encoding in _MARKS.items():
        if start.startswith(mark):
            return encoding
    for encoding, high in (("utf-16-le", start[1:400:2]), ("utf-16-be", start[0:400:2])):
        if high.count(0) > 0.8 * len(high):
            return encoding
    try:
        codecs.getincrementaldecoder("utf-8")().decode(start)
    except UnicodeDecodeError:
        # Digits are the same in every 8-bit code page, so this can only misspell a name.
        return "cp1252"
    return "utf-8-sig"


def open_text(path: str) -> IO[str]:
    return io.TextIOWrapper(open_bytes(path), encoding_of(path), errors="replace")


def kind_of(path: str) -> str:
    """One of "fits", "hdf5", "parquet", "npy", "ecsv", "votable" and "text"."""
    start = _start(path)
    if not start.strip():
        raise InputError(f"{path} is empty.")
    for mark, kind in _SIGNATURES.items():
        if start.startswith(mark):
            return kind
    if any(start[offset:].startswith(b"\x89HDF\r\n") for offset in (0, 512, 1024, 2048, 4096)):
        return "hdf5"
    if start.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise InputError(f"{path} is a zip archive or a spreadsheet. Unpack it, or save it as CSV.")
    text = start.decode(encoding_of(path), errors="replace").lstrip()
    if "\0" in text:
        raise InputError(f"{path} is binary, but not FITS, HDF5, Parquet or npy.")
    if text.startswith("version https://git-lfs"):
        raise InputError(f"{path} is only a Git LFS pointer. Run `git lfs pull`.")
    if text.startswith("<"):
        if "<VOTABLE" not in text.upper():
            raise InputError(f"{path} is HTML or XML, but no VOTable. Did its download fail?")
        return "votable"
    return "ecsv" if text.startswith("# %ECSV") else "text"


@contextlib.contextmanager
def reading_errors(path: str) -> Iterator[None]:
    """Turn whatever a format's library raises for a bad file into an error that names the file."""
    if not os.path.isfile(path):
        raise InputError(
            f"{path} is a folder. Name its files."
            if os.path.isdir(path)
            else f"There is no file {path}."
        )
    try:
        yield
    except InputError:
        raise
    except (
        OSError,
        ValueError,
        TypeError,
        KeyError,
        EOFError,
        zlib.error,
        lzma.LZMAError,
    ) as error:
        raise InputError(
            f"{path} cannot be read; it may be damaged or cut short: {error}"
        ) from error
