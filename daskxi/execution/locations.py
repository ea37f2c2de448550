"""Where files are: a local path or an fsspec URL. No name is ever taken for a glob here."""

import os
import posixpath
from typing import Any

import fsspec
from fsspec.implementations.local import LocalFileSystem

from daskxi.errors import InputError
from daskxi.execution.outages import patient
from daskxi.execution.remote import RemoteFiles

Path = str | os.PathLike[str]


def is_url(path: str) -> bool:
    return "://" in path


def _local_path(path: str) -> str:
    for prefix in ("file://localhost/", "file://", "local://"):
        if path.startswith(prefix):
            path = "/" * prefix.endswith("host/") + path.removeprefix(prefix)
    return path if is_url(path) else os.path.abspath(os.path.expanduser(path))


def absolute_url(path: Path) -> str:
    """An address that holds on workers whose working folder is another."""
    text = os.fspath(path)
    if not is_url(text):
        return _local_path(text)
    # In a chain, the last link says where the outermost file lies.
    *links, last = text.split("::")
    last = _local_path(last)
    if links and not is_url(last):
        last = f"file://{last}"
    return "::".join(link if link.endswith("://") else link.rstrip("/") for link in [*links, last])


def with_path(url: str, change: Any) -> str:
    """The URL with its innermost path changed. In a chain, that is the first link with a path."""
    links = url.split("::") if is_url(url) else [url]
    place = next((k for k, link in enumerate(links) if is_url(link)), 0)
    links[place] = change(links[place])
    return "::".join(links)


def inside(url: str, name: str) -> str:
    """The address of `name` in the folder `url`."""
    return with_path(url, lambda folder: folder + "/" * (not folder.endswith("/")) + name)


def locate(path: Path) -> tuple[Any, str]:
    """The file system, and the path within it."""
    url = absolute_url(path)
    if not is_url(url):
        return LocalFileSystem(), url
    try:
        files, name = patient(fsspec.url_to_fs)(url)
    except (ImportError, ValueError) as error:
        raise InputError(f"{url} cannot be opened: {error}") from error
    return files if isinstance(files, LocalFileSystem) else RemoteFiles(files), name


def names_in(url: str) -> list[str]:
    """The names in a folder; none if there is no such folder."""
    files, root = locate(url)
    files.invalidate_cache()
    entries = files.ls(root, detail=False) if files.exists(root) else []
    return [posixpath.basename(entry.rstrip("/")) for entry in entries]


@patient
def read_whole(url: str) -> bytes:
    files, name = locate(url)
    try:
        return files.cat_file(name)
    except KeyError:
        # This is how archives say it.
        raise FileNotFoundError(name) from None


@patient
def read_ranges(url: str, ranges: list[tuple[str, int, int]]) -> list[bytes]:
    """Bytes from start to stop of named files in a folder. All are asked for at once."""
    files, root = locate(url)
    if not isinstance(files, LocalFileSystem):
        paths = [f"{root}/{name}" for name, _, _ in ranges]
        found = files.cat_ranges(paths, [r[1] for r in ranges], [r[2] for r in ranges])
        if error := next((part for part in found if isinstance(part, Exception)), None):
            raise error
        return found
    for name, start, stop in ranges if hasattr(os, "posix_fadvise") else ():
        with open(f"{root}/{name}", "rb", buffering=0) as file:
            os.posix_fadvise(file.fileno(), start, stop - start, os.POSIX_FADV_WILLNEED)
    found = []
    for name, start, stop in ranges:
        with open(f"{root}/{name}", "rb") as file:
            file.seek(start)
            found.append(file.read(stop - start))
    return found


def remove(url: str) -> None:
    """Remove a file or a whole folder, if it is there."""
    files, root = locate(url)
    if not files.exists(root):
        return
    if isinstance(files, LocalFileSystem) or not any(mark in root for mark in "*?["):
        files.rm(root, recursive=True)
        return
    for name in files.find(root):
        files.rm_file(name)
    if files.exists(root):
        files.rmdir(root)


def stamps_of(url: str) -> list[Any]:
    """What changes when a file, or one in a folder, is written again. Nothing is read for it."""
    files, root = locate(url)
    keys = ("name", "size", "mtime", "created", "ETag", "LastModified")
    return [[facts.get(key) for key in keys] for facts in map(files.info, files.find(root))]
