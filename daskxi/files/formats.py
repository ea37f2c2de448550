"""From paths, globs and folders to files, and from a file to the table of its format."""

import glob
import os
import posixpath
from collections.abc import Callable, Sequence

from daskxi.errors import InputError
from daskxi.execution.locations import Path, absolute_url, is_url, locate, with_path
from daskxi.files.astropy_tables import AstropyTable
from daskxi.files.choice import is_file, split_choice
from daskxi.files.fits import FitsTable
from daskxi.files.hdf5 import Hdf5Table
from daskxi.files.kinds import MASK_KINDS, kind_of
from daskxi.files.npy import NpyTable
from daskxi.files.npz import NpzTable
from daskxi.files.opening import reading_errors
from daskxi.files.parquet import ParquetTable, files_in_folder
from daskxi.files.table import Table
from daskxi.files.text import TextTable
from daskxi.files.vectors import RowTable, is_stored_by_column

Paths = Path | Sequence[Path]

_TABLES: dict[str, Callable[[str], Table]] = {
    "parquet": ParquetTable,
    "npy": NpyTable,
    "text": TextTable,
}
# Those of which a file may hold several.
_CHOSEN_TABLES: dict[str, Callable[[str, str | None], Table]] = {
    "fits": FitsTable,
    "hdf5": Hdf5Table,
    "npz": NpzTable,
    "votable": lambda path, choice: AstropyTable(path, "votable", choice),
}
# What Dask and Spark leave beside their Parquet files.
_BOOKKEEPING = ("_metadata", "_common_metadata", "_SUCCESS")


def _table_in(path: str, choice: str | None) -> Table:
    kind = kind_of(path)
    if kind in MASK_KINDS:
        raise InputError(
            f"{path} is {MASK_KINDS[kind]}, not a table. Read it with read_footprint (--footprint)."
        )
    if kind in _CHOSEN_TABLES:
        return _CHOSEN_TABLES[kind](path, choice)
    if choice is not None:
        raise InputError(f"{path} holds one table, so there is no {choice!r} to choose.")
    return _TABLES[kind](path) if kind in _TABLES else AstropyTable(path, kind)


def open_table(path: str) -> Table:
    path, choice = split_choice(path)
    with reading_errors(path):
        table = _table_in(path, choice)
    return RowTable(table, 0) if is_stored_by_column(table) else table


def matches(pattern: Path) -> list[str]:
    """What a path or a glob names. Each keeps the choice of a table that the pattern ends in."""
    url = absolute_url(pattern)
    base, choice = split_choice(url)
    found = [] if choice and is_file(base) else _files_matching(url)
    if choice and not found:
        found = [match + url[len(base) :] for match in _files_matching(base)]
    if not found:
        raise InputError(f"There is no file {os.fspath(pattern)}.")
    return found


def _files_matching(url: str) -> list[str]:
    """Brackets are first taken as part of the name."""
    files, name = locate(url)
    if files.exists(name):
        return [url]
    # Brackets are mostly in a folder's name, and a set of characters in a file's.
    folder, _, base = name.rpartition("/")
    ways = [
        name.replace("[", "[[]"),
        f"{folder.replace('[', '[[]')}/{base}".lstrip("/" * (not folder)),
        name,
    ]
    for way in ways:
        found = files.glob(way) if is_url(url) else glob.glob(way, recursive=True)
        if found := sorted(f for f in found if posixpath.basename(f) not in _BOOKKEEPING):
            return [_beside(url, name, match) for match in found]
    return []


def _beside(url: str, name: str, match: str) -> str:
    """The address of `match`, which lies on the file system on which `url` is `name`."""
    if is_url(match) or not is_url(url):
        return match
    return with_path(url, lambda link: link.removesuffix(name.lstrip("/")) + match.lstrip("/"))


def expand(paths: Paths) -> list[str]:
    """The files that paths, globs and folders of Parquet files name."""
    found = []
    for pattern in [paths] if isinstance(paths, str | os.PathLike) else paths:
        for url in matches(pattern):
            files, name = locate(split_choice(url)[0])
            found += _in_folder(url) if files.isdir(name) else [url]
    if not found:
        raise InputError("The list of files is empty.")
    if len({url if is_url(url) else os.path.realpath(url) for url in found}) < len(found):
        raise InputError("A file is named twice, which would count its galaxies twice.")
    return found


def _in_folder(url: str) -> list[str]:
    if not (found := files_in_folder(url)):
        raise InputError(
            f"{url} is a folder without Parquet files. Name its files, as in '{url}/*.hdf5'."
            " A store is opened by open_catalog."
        )
    return found
