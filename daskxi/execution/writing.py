"""Write a file so that a failure leaves what was there."""

import contextlib
import os
import posixpath
import uuid
from collections.abc import Iterator
from typing import IO, Any

from fsspec.implementations.local import LocalFileSystem

from daskxi.errors import InputError
from daskxi.execution.locations import inside, locate, names_in
from daskxi.execution.outages import patient

_PARTIAL = ".partial"
# Object stores show a file only once all of it has arrived.
_WHOLE_OR_NOTHING = {"s3", "gs", "abfs", "memory"}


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
def naming(target: str) -> Iterator[None]:
    """A full disk names no file, and other failures name a temporary one."""
    try:
        yield
    except OSError as error:
        # The other file of a write is one that is being read.
        is_of_another = error.filename and not str(error.filename).startswith(target)
        if is_of_another or "cannot be written" in str(error):
            raise
        message = f"{target} cannot be written: {error.strerror or error}"
        raise (OSError(error.errno, message) if error.errno else OSError(message)) from error


@contextlib.contextmanager
def _in_place_of(files: Any, name: str, synced: bool) -> Iterator[IO[bytes]]:
    temporary = f"{name}.{uuid.uuid4().hex[:8]}{_PARTIAL}"
    try:
        with naming(name):
            with files.open(temporary, "wb") as file:
                yield file
                if synced and isinstance(files, LocalFileSystem):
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


def replacing(
    path: str | os.PathLike[str], overwrite: bool
) -> contextlib.AbstractContextManager[IO[bytes]]:
    """A file to write, which takes the place of `path` only once it is whole."""
    check_target(path, overwrite)
    return _in_place_of(*locate(path), synced=True)


@patient
def write_whole(path: str | os.PathLike[str], content: bytes, *, overwrite: bool) -> None:
    with replacing(path, overwrite) as file:
        file.write(content)


@patient
def write_from_task(url: str, content: bytes | memoryview) -> None:
    """For files that their readers verify, so that nobody need wait for the disk.

    A worker that was given up for lost may still be running a task that another has finished. So
    no file is ever written in place.
    """
    files, name = locate(url)
    protocols = [files.protocol] if isinstance(files.protocol, str) else files.protocol
    if _WHOLE_OR_NOTHING.intersection(protocols):
        with naming(name):
            files.pipe_file(name, bytes(content))
        return
    files.makedirs(posixpath.dirname(name), exist_ok=True)
    with _in_place_of(files, name, synced=False) as file:
        file.write(content)


def remove_partial_files(url: str) -> None:
    """Those that killed writers left in this folder."""
    for name in names_in(url):
        if name.endswith(_PARTIAL):
            files, path = locate(inside(url, name))
            with contextlib.suppress(FileNotFoundError):
                files.rm_file(path)
