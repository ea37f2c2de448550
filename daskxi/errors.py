"""What daskxi raises and warns with."""

import contextlib
import contextvars
import sys
import warnings
from collections.abc import Iterator
from pathlib import Path


class InputError(ValueError):
    """Input that cannot give a right answer. The message names the cause and the remedy."""


class DaskxiWarning(UserWarning):
    """Input or a result that is usable, but probably not what was meant."""


# The open records of this thread's warnings, each with whether it also silences them.
_records: contextvars.ContextVar[tuple[tuple[list[str], bool], ...]] = contextvars.ContextVar(
    "records", default=()
)


@contextlib.contextmanager
def recorded_warnings(*, silent: bool) -> Iterator[list[str]]:
    """Unlike `warnings.catch_warnings`, it is safe among threads."""
    messages: list[str] = []
    outer = _records.set((*_records.get(), (messages, silent)))
    try:
        yield messages
    finally:
        _records.reset(outer)


def warn(message: str) -> None:
    """Warn at the user's own line, however deep in the package the cause was found."""
    for messages, silent in reversed(_records.get()):
        messages.append(message)
        if silent:
            return
    package = str(Path(__file__).parent)
    frame, level = sys._getframe(), 1
    while frame.f_back is not None and frame.f_code.co_filename.startswith(package):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, DaskxiWarning, stacklevel=level)


@contextlib.contextmanager
def concerning(subject: str | None) -> Iterator[None]:
    """Start the warnings and errors within by saying which of several things they are about."""
    prefix, messages = f"{subject}: " if subject else "", list[str]()
    try:
        with recorded_warnings(silent=True) as messages:
            yield
    except InputError as error:
        error.args = (f"{prefix}{error}",)
        raise
    finally:
        for message in messages:
            warn(prefix + message)


def warn_from_task(message: str) -> None:
    """Warn the client too if this runs on a worker, whose own warnings would stay in its log."""
    distributed = sys.modules.get("distributed")
    on_worker = distributed and getattr(distributed.worker.thread_state, "key", None)
    if distributed and on_worker and not _records.get():
        distributed.warn(message, DaskxiWarning)
    else:
        warn(message)


def number_of(count: int, noun: str) -> str:
    """For messages: "1 chunk", or "1,200 chunks"."""
    return f"{count:,} {noun}{'s' * (count != 1)}"
