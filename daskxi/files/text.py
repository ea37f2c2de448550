"""Delimited text, read in blocks: by NumPy's parser where it is plain, else field by field."""

import contextlib
import io
import itertools
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np

from daskxi.errors import InputError
from daskxi.files.limits import MAX_HEADER, MAX_LINE
from daskxi.files.opening import (
    checked_line,
    encoding_of,
    is_compressed,
    lines_of,
    open_raw,
    open_text,
    require_small_unpacked,
    size_of,
)
from daskxi.files.table import Block, Column, Table
from daskxi.files.text_layout import find_layout, is_row, split

HEAD_ROWS = 200
BYTES_PER_PART = 2**25
LINES_PER_BLOCK = 2**16
BYTES_PER_BLOCK = 2**24
# What Python needs to hold a line, besides its characters.
_LINE_OVERHEAD = 50


def _head(lines: Iterable[str], path: str) -> list[str]:
    """The lines up to the first rows, from which the layout is worked out."""
    head, rows, size, row_size = [], 0, 0, 0
    for line in lines:
        head.append(line)
        size += len(line) + _LINE_OVERHEAD
        if is_row(line):
            rows, row_size = rows + 1, row_size + len(line)
        if rows >= HEAD_ROWS or (rows > 2 and row_size > MAX_LINE):
            break
        if size > MAX_HEADER:
            raise InputError(
                f"{path} has more than the limit of {MAX_HEADER >> 20} MiB of comments and blank"
                " lines above its rows. Remove them."
            )
    return head


def _in_blocks(lines: Iterable[str]) -> Iterator[tuple[int, list[str]]]:
    """Lists of lines of bounded size, each with the number of lines before it."""
    offset, size, block = 0, 0, []
    for line in lines:
        block.append(line)
        size += len(line)
        if len(block) == LINES_PER_BLOCK or size > BYTES_PER_BLOCK:
            yield offset, block
            offset, size, block = offset + len(block), 0, []
    yield offset, block


class TextTable(Table):
    def __init__(self, path: str) -> None:
        super().__init__(path)
        require_small_unpacked(path)
        with open_text(path) as file:
            head = _head(lines_of(file, path), path)
            plain_newlines = file.newlines in ("\n", "\r\n")
        self._layout = find_layout(path, head)
        self.columns = self._layout.columns
        self.note = self._layout.note
        self.comments = "".join(head[: self._layout.skipped])
        self.decimal_comma = self._layout.decimal_comma
        self._encoding = encoding_of(path)
        # Otherwise a line's start cannot be found from the middle of the file.
        self._divisible = (
            plain_newlines and self._encoding in ("utf-8-sig", "cp1252") and not is_compressed(path)
        )

    def parts(self, wanted: Sequence[Column]) -> list[range]:
        """Ranges of bytes. A line belongs to the part in which it starts."""
        size = size_of(self.path)
        if not self._divisible:
            return [range(size)]
        with open_raw(self.path) as file:
            start = sum(map(len, itertools.islice(file, self._layout.skipped)))
        return [
            range(at, min(at + BYTES_PER_PART, size)) for at in range(start, size, BYTES_PER_PART)
        ]

    def read(self, part: range, wanted: Sequence[Column]) -> Iterator[Block]:
        if not self._divisible:
            with open_text(self.path) as text:
                yield from self._blocks(
                    itertools.islice(lines_of(text, self.path), self._layout.skipped, None),
                    None,
                    wanted,
                )
            return
        with open_raw(self.path) as file:
            if part.start:
                file.seek(part.start - 1)
                checked_line(file.readline(MAX_LINE + 1), self.path)
            start = file.tell()
            data = file.read(max(part.stop - start, 0))
            data += (
                checked_line(file.readline(MAX_LINE + 1), self.path)
                if data and not data.endswith(b"\n")
                else b""
            )
        text = io.TextIOWrapper(io.BytesIO(data), self._encoding, "replace")
        yield from self._blocks(lines_of(text, self.path), start, wanted)

    def _lines_before(self, start: int | None) -> int:
        if start is None:
            return self._layout.skipped
        with open_raw(self.path) as file:
            return sum(
                file.read(min(2**24, start - at)).count(b"\n") for at in range(0, start, 2**24)
            )

    def _blocks(
        self, lines: Iterable[str], start: int | None, wanted: Sequence[Column]
    ) -> Iterator[Block]:
        for offset, block in _in_blocks(lines):
            kept = [k for k, line in enumerate(block) if line[0].isdigit() or is_row(line)]

            def place(row: int, kept: list[int] = kept, offset: int = offset) -> str:
                return f"line {self._lines_before(start) + offset + kept[row] + 1}"

            if kept:
                yield Block(self._parse([block[k] for k in kept], wanted), place)

    def _parse(self, lines: list[str], wanted: Sequence[Column]) -> list[np.ndarray]:
        places = [column.field for column in wanted]
        separator, width = self._layout.separator, len(self.columns)
        regular = not self.decimal_comma and all(
            '"' not in line and " #" not in line and len(line.split(separator)) == width
            for line in lines
        )
        if regular:
            with contextlib.suppress(ValueError):
                plain = [column.field for column in wanted if not column.is_exact]
                options: Any = {"delimiter": separator, "usecols": plain, "comments": None}
                numbers = iter(np.loadtxt(lines, ndmin=2, **options).T if plain else ())
                return [
                    np.array([line.split(separator)[c.field].strip() for line in lines], object)
                    if c.is_exact
                    else next(numbers)
                    for c in wanted
                ]
        rows = [self._fitted(split(line.rstrip("\n"), separator)) for line in lines]
        return [np.array([row[k] for row in rows], dtype=object) for k in places]

    def _fitted(self, fields: list[str]) -> list[str]:
        """In a row of the wrong length, no field can be trusted to be in its column."""
        width = len(self.columns)
        if len(fields) == width or (len(fields) > width and not any(fields[width:])):
            return fields
        return [f"a row of {len(fields)} fields, not {width}"] * width
