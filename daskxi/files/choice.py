"""One of a file's tables, chosen by the end of its path: `file.fits[DATA]` or `file.fits#2`."""

import re
from collections.abc import Sequence

from daskxi.errors import InputError, warn
from daskxi.execution.locations import locate

_CHOICE = re.compile(r"(.+?)(?:\[([^\[\]]+)\]|#([\w-]+))")


def is_file(path: str) -> bool:
    try:
        files, name = locate(path)
    except FileNotFoundError:  # the archive that should hold it
        return False
    return bool(files.isfile(name))


def split_choice(path: str) -> tuple[str, str | None]:
    """The file, and the name or number of the table."""
    match = _CHOICE.fullmatch(path)
    if match is None or is_file(path):
        return path, None
    return match[1], (match[2] or match[3]).strip()


def choose_table(
    path: str, choice: str | None, names: dict[int, str], sizes: Sequence[int] | None = None
) -> int:
    """The number of the chosen one among `names`, or else that of the longest."""
    listing = ", ".join(f"{number} {name}".strip() for number, name in names.items())
    if choice is None:
        longest = max(zip(names, sizes or [], strict=True), key=lambda table: table[1])[0]
        if len(names) > 1:
            warn(
                f"{path} holds {len(names)} tables ({listing}); the longest is read, {longest}."
                f" Choose one by its name or number, as in '{path}[{longest}]'."
            )
        return longest
    found = [k for k, name in names.items() if choice.lower() in (str(k), name.lower())]
    if len(found) != 1:
        problem = "several tables" if found else "no table"
        raise InputError(f"{path} has {problem} {choice!r}. It has: {listing}.")
    return found[0]
