"""Keep the result of each task in a folder, so that a job can resume."""

import ast
import io
import zipfile
from collections.abc import Callable
from typing import Any

import numpy as np

from daskxi.execution.locations import Path, absolute_url, inside, names_in, read_whole
from daskxi.execution.writing import write_from_task

# The keys are literals, such as numbers or tuples of them.
Arrays = dict[Any, np.ndarray]


def job_folder(folder: Path, digest: str) -> tuple[str, set[str]]:
    """The folder of the job with this digest of all its inputs, and the files in it."""
    url = inside(absolute_url(folder), digest)
    return url, set(names_in(url))


def save_arrays(url: str, arrays: Arrays) -> None:
    buffer = io.BytesIO()
    np.savez(buffer, allow_pickle=False, **{repr(key): values for key, values in arrays.items()})
    write_from_task(url, buffer.getvalue())


def load_arrays(url: str) -> Arrays | None:
    """The saved result, or None if there is none or its checksums fail."""
    try:
        with np.load(io.BytesIO(read_whole(url))) as saved:
            return {ast.literal_eval(key): saved[key] for key in saved.files}
    except (OSError, ValueError, SyntaxError, EOFError, NotImplementedError, zipfile.BadZipFile):
        return None


def resumed(url: str | None, function: Callable[..., Arrays], *arguments: Any) -> Arrays:
    """What an earlier run saved at `url`; or else the function's result, which is saved there."""
    if url is None:
        return function(*arguments)
    if (found := load_arrays(url)) is None:
        save_arrays(url, found := function(*arguments))
    return found
