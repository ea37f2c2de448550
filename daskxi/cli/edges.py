"""The edges of bins, as a flag gives them."""

from typing import Any

import numpy as np

from daskxi.bins import require_few_bins
from daskxi.errors import InputError
from daskxi.execution.locations import absolute_url, locate
from daskxi.files.edges import read_edges

_SPACINGS: dict[str, Any] = {"lin": np.linspace, "log": np.geomspace}


def _spelled_out(words: list[str], flag: str) -> np.ndarray:
    if ":" not in words[0] and len(listed := ",".join(words).replace(",", " ").split()) > 1:
        return np.array(listed, dtype=float)
    spacing, first, last, count = ":".join(words).split(":")
    if spacing == "log" and float(first) <= 0:
        raise InputError(f"{flag}: logarithmic edges must start above 0.")
    require_few_bins(int(count), flag)
    return _SPACINGS[spacing](float(first), float(last), int(count) + 1)


def edges_of(words: list[str], flag: str) -> np.ndarray:
    try:
        return _spelled_out(words, flag)
    except InputError:
        raise
    except (ValueError, KeyError):
        files, name = locate(words[0])
    if len(words) == 1 and files.isfile(name):
        return read_edges(absolute_url(words[0]))
    raise InputError(
        f"{flag} takes lin:FIRST:LAST:BINS, log:FIRST:LAST:BINS, a list of edges or a file of them,"
        f" not {' '.join(words)!r}."
    )
