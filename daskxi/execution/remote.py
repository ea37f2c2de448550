"""A remote file system, and its files, whose every reading waits for an outage to end."""

import contextlib
import functools
import io
import posixpath
import re
from collections.abc import Callable, Iterator
from typing import Any

from daskxi.execution.outages import is_outage, patient


@contextlib.contextmanager
def _only_outages() -> Iterator[None]:
    try:
        yield
    except Exception as error:
        if is_outage(error):
            raise


class _RemoteFile(io.RawIOBase):
    """After a failure it is opened again, at the place where it was."""

    mode = "rb"

    def __init__(self, files: Any, name: str) -> None:
        self._files, self._name, self._place = files, name, 0
        self._file: Any = None
        self._call(lambda file: None)

    @patient
    def _call(self, action: Callable[[Any], Any]) -> Any:
        try:
            if self._file is None:
                self._file = self._files.open(self._name, "rb")
                if self._place:
                    self._file.seek(self._place)
            found = action(self._file)
        except Exception:
            self._file = None
            raise
        self._place = self._file.tell()
        return found

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        view = memoryview(buffer).cast("B")
        content = self._call(lambda file: file.read(len(view)))
        view[: len(content)] = content
        return len(content)

    def readall(self) -> bytes:
        return bytes(self._call(lambda file: file.read()))

    def seek(self, offset: int, whence: int = 0) -> int:
        self._call(lambda file: file.seek(offset, whence))
        return self._place

    def tell(self) -> int:
        return self._place

    def close(self) -> None:
        if self._file is not None:
            self._file.close()
        super().close()


class RemoteFiles:
    """Stands for a file system of fsspec, which takes one that is out of reach for an empty one."""

    def __init__(self, files: Any) -> None:
        self._files = files

    def __getattr__(self, name: str) -> Any:
        found = getattr(self._files, name)
        if name in ("exists", "isfile", "isdir"):
            return functools.partial(self._answer, name)
        if name in ("find", "glob"):
            return functools.partial(self._listing, patient(found))
        return patient(found) if name in ("cat_file", "info", "ls", "makedirs", "size") else found

    def open(self, name: str, mode: str) -> Any:
        if mode != "rb":
            return self._files.open(name, mode)
        return io.BufferedReader(_RemoteFile(self._files, name), 2**16)

    @patient
    def _answer(self, question: str, name: str) -> bool:
        kind = None
        with _only_outages():
            kind = self._files.info(name)["type"]
        if kind and question == "exists":
            return True
        if kind == {"isfile": "file", "isdir": "directory"}.get(question, ""):
            return True
        # To HTTP, a folder is a file with links in it.
        return bool(getattr(self._files, question)(name))

    def _listing(self, search: Callable[[str], list[str]], pattern: str) -> list[str]:
        """A search skips the folders that fail, so it is repeated until it finds the same."""
        start = re.split(r"[*?[]", pattern)[0]
        folder = pattern if start == pattern else posixpath.dirname(start)
        earlier, found = None, search(pattern)
        while found != earlier:
            with _only_outages():
                self.ls(folder)
            earlier, found = found, search(pattern)
        return found
