"""The limits that keep a bad file from filling the memory. docs/input-files.md lists them."""

import contextlib

import psutil

MAX_LINE = 2**20
# Of the comments and titles above the rows of a text table.
MAX_HEADER = 2**24
MAX_UNPACKED = 2**32
# Parsing a whole text file in Python takes about this many times its size.
PARSING_OVERHEAD = 16


def _memory() -> int:
    limits = [psutil.virtual_memory().total]
    with contextlib.suppress(ImportError):
        import resource

        limits.append(resource.getrlimit(resource.RLIMIT_AS)[0])
    return min(limit for limit in limits if limit > 0)


def max_unpacked() -> int:
    """The bytes that a compressed file may hold, since one task must read all of it."""
    return min(MAX_UNPACKED, _memory() // 6)


def max_parsed_whole() -> int:
    """The bytes of a file that is parsed in one piece: ECSV, VOTable or mangle polygons."""
    return _memory() // PARSING_OVERHEAD
