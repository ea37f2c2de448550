"""Let a task wait for a remote store that is out of reach, so that a job outlasts the outage."""

import errno
import functools
import sys
import time
from collections.abc import Callable
from typing import ParamSpec, TypeVar

PATIENCE_SECONDS = 300.0
FIRST_PAUSE, LONGEST_PAUSE = 0.5, 15.0
_UNREACHABLE = (errno.ENETUNREACH, errno.ENETDOWN, errno.EHOSTUNREACH)
# How s3fs reports a server that is overloaded or has failed.
_SERVER_FAILED = (errno.EBUSY, getattr(errno, "EREMOTEIO", errno.EBUSY))

Arguments = ParamSpec("Arguments")
Value = TypeVar("Value")


def _is_outage(error: BaseException | None, callers: BaseException | None) -> bool:
    """Each client library has its own kinds of error, but raises them from the system's."""
    while error is not None and error is not callers:
        if isinstance(error, ConnectionError | TimeoutError):
            return True
        if isinstance(error, OSError) and error.errno in _UNREACHABLE + _SERVER_FAILED:
            return True
        error = error.__cause__ or error.__context__
    return False


def patient(function: Callable[Arguments, Value]) -> Callable[Arguments, Value]:
    """For a function that can be called again with no harm. Other errors pass at once."""

    @functools.wraps(function)
    def call(*arguments: Arguments.args, **keywords: Arguments.kwargs) -> Value:
        deadline, pause = time.monotonic() + PATIENCE_SECONDS, FIRST_PAUSE
        # An error that the caller is handling ends the chain of causes, and is no part of it.
        callers = sys.exception()
        while True:
            try:
                return function(*arguments, **keywords)
            except Exception as error:
                if not _is_outage(error, callers) or time.monotonic() > deadline:
                    raise
            time.sleep(pause)
            pause = min(2 * pause, LONGEST_PAUSE)

    return call
