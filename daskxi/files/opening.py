"""Open a file, whatever its compression and encoding."""

import bz2
import codecs
import collections
import contextlib
import gzip
import io
import lzma
import re
import zlib
from collections.abc import Iterator
from typing import IO, Any, AnyStr

from daskxi.errors import InputError
from daskxi.execution.locations import is_url, locate
from daskxi.execution.outages import is_outage
from daskxi.files import limits

_COMPRESSIONS: dict[bytes, Any] = {b"\x1f\x8b": gzip.open, b"BZh": bz2.open, b"\xfd7zXZ": lzma.open}
_UNPACK_IT = "for a compressed file, which one task must read. Decompress it first."
_BROKEN_STREAM = EOFError, zlib.error, lzma.LZMAError, gzip.BadGzipFile
# A sound file can fail too, for want of a permission or a codec, so damage needs evidence.
_SIGNS_OF_DAMAGE = re.compile(
    "truncated|corrupt|checksum|magic bytes|buffer is too small|greater than file size|bad object"
    "|invalid data stream|wrong b-tree|deserialize thrift|missing end|failed to read all data",
    re.IGNORECASE,
)
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


def open_raw(path: str) -> IO[bytes]:
    if not is_url(path):
        return open(path, "rb")
    files, name = locate(path)
    return files.open(name, "rb")


def size_of(path: str) -> int:
    files, name = locate(path)
    return int(files.size(name))


def _decompressor(path: str) -> Any:
    with open_raw(path) as file:
        start = file.read(8)
    return next((opener for mark, opener in _COMPRESSIONS.items() if start.startswith(mark)), None)


def is_compressed(path: str) -> bool:
    return _decompressor(path) is not None


@contextlib.contextmanager
def open_bytes(path: str) -> Iterator[IO[bytes]]:
    decompressor = _decompressor(path)
    with open_raw(path) as raw, (decompressor or contextlib.nullcontext)(raw) as file:
        yield file


def _unpacked_pieces(path: str, limit: int, remedy: str) -> Iterator[bytes]:
    total = 0
    with open_bytes(path) as file:
        while piece := file.read(2**24):
            total += len(piece)
            if total > limit:
                raise InputError(
                    f"{path} holds more than the limit of {limit / 1e6:,.0f} MB {remedy}"
                )
            yield piece


def require_small_unpacked(path: str) -> None:
    """Refuse a compressed file that is too large, without holding any of it."""
    decompressor, limit = _decompressor(path), limits.max_unpacked()
    # The ratio of gzip cannot pass 1032.
    if decompressor and not (decompressor is gzip.open and size_of(path) * 1032 < limit):
        collections.deque(_unpacked_pieces(path, limit, _UNPACK_IT), maxlen=0)


def require_small_whole(path: str, remedy: str) -> None:
    """The same for a file, compressed or not, that is parsed in one piece."""
    reason = f"for a file that is parsed whole. {remedy}"
    collections.deque(_unpacked_pieces(path, limits.max_parsed_whole(), reason), maxlen=0)


@contextlib.contextmanager
def seekable(path: str) -> Iterator[str | IO[bytes]]:
    """What a library that jumps about in a file can read: the local path, or an open file."""
    if is_compressed(path):
        unpacked = io.BytesIO()
        unpacked.writelines(_unpacked_pieces(path, limits.max_unpacked(), _UNPACK_IT))
        unpacked.seek(0)
        yield unpacked
    elif is_url(path):
        with open_raw(path) as file:
            yield file
    else:
        yield path


def start_of(path: str) -> bytes:
    with open_bytes(path) as file:
        return file.read(2**16)


def encoding_of(path: str) -> str:
    start = start_of(path)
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


@contextlib.contextmanager
def open_text(path: str) -> Iterator[io.TextIOWrapper]:
    with open_bytes(path) as file:
        yield io.TextIOWrapper(file, encoding_of(path), errors="replace")


def checked_line(line: AnyStr, path: str) -> AnyStr:
    """`line` comes from `readline(MAX_LINE + 1)`."""
    if len(line) > limits.MAX_LINE:
        raise InputError(
            f"{path} has a line longer than the limit of {limits.MAX_LINE:,} characters."
            " A table needs one line for each point."
        )
    return line


def lines_of(file: IO[str], path: str) -> Iterator[str]:
    while line := file.readline(limits.MAX_LINE + 1):
        yield checked_line(line, path)


@contextlib.contextmanager
def reading_errors(path: str) -> Iterator[None]:
    """Turn whatever a format's library raises into an error that names the file."""
    files, name = locate(path)
    if not files.isfile(name):
        folder = files.isdir(name)
        raise InputError(
            f"{path} is a folder. Name its files." if folder else f"There is no file {path}."
        )
    try:
        yield
    except (InputError, Warning):
        raise
    except MemoryError:
        raise InputError(f"{path} does not fit in memory. Unpack it, or split it.") from None
    except Exception as error:  # each library has its own kinds
        if is_outage(error):
            raise ConnectionError(f"{path} is out of reach: {error}") from error
        broken = isinstance(error, _BROKEN_STREAM) or _SIGNS_OF_DAMAGE.search(str(error))
        verdict = "cannot be read" + ", being damaged or cut short" * bool(broken)
        raise InputError(f"{path} {verdict}: {error}") from error
