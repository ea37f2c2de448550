"""Keep the result of each task in a folder, so that a job can resume."""

import io
import os
import zipfile

import fsspec
import numpy as np

from daskxi.counting.counter import Tally
from daskxi.locations import absolute_url, locate
from daskxi.safe_write import write_whole


def job_folder(folder: str | os.PathLike[str], digest: str) -> tuple[str, set[str]]:
    """The folder of the job with this digest of all its inputs, and the files in it."""
    url = f"{absolute_url(folder)}/{digest}"
    files, root = locate(url)
    files.invalidate_cache()
    names = files.ls(root, detail=False) if files.exists(root) else []
    return url, {name.rsplit("/", 1)[-1] for name in names}


def save_tally(url: str, tally: Tally) -> None:
    files, name = locate(url)
    files.makedirs(name.rsplit("/", 1)[0], exist_ok=True)
    buffer = io.BytesIO()
    np.savez(buffer, allow_pickle=False, **{str(row): values for row, values in tally.items()})
    write_whole(url, buffer.getvalue(), overwrite=True)


def load_tally(url: str) -> Tally | None:
    """The saved result, or None if there is none or its checksums fail."""
    try:
        with fsspec.open(url) as file, np.load(io.BytesIO(file.read())) as saved:
            return {int(row): saved[row] for row in saved.files}
    except (OSError, ValueError, EOFError, NotImplementedError, zipfile.BadZipFile):
        return None
