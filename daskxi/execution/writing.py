"""Write a file so that a failure leaves what was there."""

import contextlib
import os
import uuid
from collections.abc import Iterator
from typing import IO

from fsspec.implementations.local import LocalFileSystem

from daskxi.errors import InputError
from daskxi.execution.locations import locate


def check_target(path: str | os.PathLike[str], overwrite: bool) -> None:
    """Refuse a place that cannot or may not be written, before any work is spent."""
    files, name = locate(path)
    if files.isdir(name):
        raise InputError(f"{path} is a folder. Give the name of a file.")
    if files.exists(name) and not overwrite:
        raise InputError(f"{path} exists. Give overwrite=True (--overwrite) to replace it.")
    if isinstance(files, LocalFileSystem) and not os.path.isdir(os.path.dirname(name)):
        raise InputError(f"The folder of {path} does not exist.")


@contextlib.contextmanager
def replacing(path: str | os.PathLike[str], overwrite: bool) -> Iterator[IO[bytes]]:
    """A file to write, which takes the place of `path` only once it is whole."""
    check_target(path, overwrite)
    files, name = locate(path)
    temporary = f"{name}.{uuid.uuid4().hex[:8]}.partial"
    try:
        with files.open(temporary, "wb") as file:
            yield file
            if isinstance(files, LocalFileSystem):
                file.flush()
                os.fsync(file.fileno())
        if isinstance(files, LocalFileSystem):
            os.replace(temporary, name)
        else:
            # Not `mv`, which takes brackets in a name for a glob.
            files.cp_file(temporary, name)
            files.rm_file(temporary)
    except BaseException:
        if files.exists(temporary):
            files.rm_file(temporary)
        raise


def write_whole(path: str | os.PathLike[str], content: bytes, *, overwrite: bool) -> None:
    with replacing(path, overwrite) as file:
        file.write(content)
