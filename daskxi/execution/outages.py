"""Wait for a remote store that is out of reach, so that a job outlasts the outage."""

import errno
import functools
import logging
import sys
import time
from collections.abc import Callable
from typing import ParamSpec, TypeVar

PATIENCE_SECONDS = 300.0
FIRST_PAUSE, LONGEST_PAUSE = 0.5, 15.0
_PAUSE_WITH_NOTICE = 8 * FIRST_PAUSE
_UNREACHABLE = (errno.ENETUNREACH, errno.ENETDOWN, errno.EHOSTUNREACH)
# How s3fs reports a server that is overloaded or has failed.
_SERVER_FAILED = (errno.EBUSY, getattr(errno, "EREMOTEIO", errno.EBUSY))
# Too many requests, and the failures of a server or its gateway.
_HTTP_AWAY = (429, 500, 502, 503, 504)
_STATUS_NAMES = ("status", "status_code", "code")
# aiohttp's names for a connection that broke in the middle of an answer.
_BROKEN_OFF = ("ServerDisconnectedError", "ClientPayloadError")

Arguments = ParamSpec("Arguments")
Value = TypeVar("Value")


def _has_http_outage(error: BaseException) -> bool:
    """aiohttp, urllib, gcsfs, requests and botocore each keep the status in another place."""
    response = getattr(error, "response", None)
    if isinstance(response, dict):
        return response.get("ResponseMetadata", {}).get("HTTPStatusCode") in _HTTP_AWAY
    found = (getattr(owner, name, None) for owner in (error, response) for name in _STATUS_NAMES)
    return type(error).__name__ in _BROKEN_OFF or next(filter(None, found), None) in _HTTP_AWAY


def is_outage(error: BaseException | None, callers: BaseException | None = None) -> bool:
    """Each client library has its own kinds of error, but raises them from the system's."""
    while error is not None and error is not callers:
        if isinstance(error, ConnectionError | TimeoutError) or _has_http_outage(error):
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
                if not is_outage(error, callers):
                    raise
                cause = error.__cause__ or error
                if time.monotonic() > deadline:
                    # fsspec calls any file missing that an HTTP server does not deliver.
                    if isinstance(error, FileNotFoundError) or _has_http_outage(error):
                        raise ConnectionError(f"A server stays out of reach: {cause}") from error
                    raise
                if pause == _PAUSE_WITH_NOTICE:
                    notice = "daskxi: waiting for up to %.0f s for a store that is out of reach: %s"
                    logging.getLogger("daskxi").warning(notice, PATIENCE_SECONDS, cause)
            time.sleep(pause)
            pause = min(2 * pause, LONGEST_PAUSE)

    return call
