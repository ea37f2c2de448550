"""`load`: read whatever a `save` wrote."""

import os
from typing import Any

from daskxi.files.archive import read_header
from daskxi.results.many import Results
from daskxi.results.result import Result
from daskxi.results.storage import MANY, read_file, unpacked
from daskxi.windows.loading import read_window
from daskxi.windows.window import FORMAT as WINDOW_FORMAT


def load(path: str | os.PathLike[str]) -> Any:
    """Read a `Result`, the `Results` of many catalogues, or a window, as its `save` wrote it.

    Parameters
    ----------
    path
        A file or an fsspec URL.
    """
    found = read_header(path)
    if found and found.get("format") == WINDOW_FORMAT:
        return read_window(path, found)
    header, arrays = read_file(path)
    if header["format"] == MANY:
        return Results._unpacked(header, arrays)
    return Result(**unpacked(header, arrays))
