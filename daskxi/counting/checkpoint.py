"""Keep the result of each task in a folder, so that a job can resume."""

import io
import os
import zipfile

import numpy as np

from daskxi.counting.counter import Tally
from daskxi.execution.locations import absolute_url, inside, locate, names_in
from daskxi.execution.writing import write_whole


def job_folder(folder: str | os.PathLike[str], digest: str) -> tuple[str, set[str]]:
    """The folder of the job with this digest of all its inputs, and the files in it."""
    url = inside(absolute_url(folder), digest)
    return url, set(names_in(url))


def save_tally(url: str, tally: Tally) -> None:
    files, name = locate(url)
    files.makedirs(name.rsplit("/", 1)[0], exist_ok=True)
    buffer = io.BytesIO()
    np.savez(buffer, allow_pickle=False, **{str(row): values for row, values in tally.items()})
    write_whole(url, buffer.getvalue(), overwrite=True)


def load_tally(url: str) -> Tally | None:
    """The saved result, or None if there is none or its checksums fail."""
    files, name = locate(url)
    try:
        with np.load(io.BytesIO(files.cat_file(name))) as saved:
            return {int(row): saved[row] for row in saved.files}
    except (OSError, ValueError, EOFError, NotImplementedError, zipfile.BadZipFile):
        return None
