"""Where output goes: a local path or an fsspec URL."""

import os
from typing import Any

import fsspec

from daskxi.errors import InputError


def absolute_url(path: str | os.PathLike[str]) -> str:
    """An address that holds on workers whose working folder is another."""
    url = os.fspath(path)
    if "://" in url:
        return url.rstrip("/")
    url = os.path.abspath(os.path.expanduser(url))
    if "::" in url:
        raise InputError(f'{url} has "::" in it, which chains URLs in fsspec. Choose another name.')
    return url


def locate(path: str | os.PathLike[str]) -> tuple[Any, str]:
    """The file system, and the path within it."""
    return fsspec.url_to_fs(absolute_url(path))
