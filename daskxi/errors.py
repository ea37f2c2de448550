"""What daskxi raises and warns with."""

import sys
import warnings
from pathlib import Path


class InputError(ValueError):
    """Input that cannot give a right answer. The message names the cause and the remedy."""


class DaskxiWarning(UserWarning):
    """Input or a result that is usable, but probably not what was meant."""


def warn(message: str) -> None:
    """Warn at the user's own line, however deep in the package the cause was found."""
    package = str(Path(__file__).parent)
    frame, level = sys._getframe(), 1
    while frame.f_back is not None and frame.f_code.co_filename.startswith(package):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, DaskxiWarning, stacklevel=level)


def warn_from_task(message: str) -> None:
    """Warn the client too if this runs on a worker, whose own warnings would stay in its log."""
    distributed = sys.modules.get("distributed")
    if distributed and getattr(distributed.worker.thread_state, "key", None):
        distributed.warn(message, DaskxiWarning)
    else:
        warn(message)
