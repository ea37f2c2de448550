"""Progress of long work: a bar in terminals and notebooks, plain lines in batch logs."""

import sys
import time
from datetime import timedelta
from typing import Any, Self

QUIET_SECONDS = 2.0
LINE_SECONDS = 30.0


def _is_interactive() -> bool:
    return "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())


class Progress:
    """Counts finished steps. `show` is True (at once), False (never) or None (if it takes long)."""

    def __init__(self, label: str, total: int, show: bool | None) -> None:
        self.label, self.total, self.done = label, total, 0
        self._start = time.monotonic()
        self._bar: Any = None
        self._logged = bool(show)
        self._next_line = float("inf")
        if show is not False and _is_interactive():
            from tqdm import tqdm

            delay = 0 if show else QUIET_SECONDS
            self._bar = tqdm(desc=label, total=total, delay=delay, leave=bool(show), unit="task")
        elif show is not False:
            self._next_line = self._start + (0 if show else LINE_SECONDS)

    def advance(self) -> None:
        self.done += 1
        now = time.monotonic()
        if self._bar is not None:
            self._bar.update()
        elif now >= self._next_line or (self._logged and self.done == self.total):
            self._logged, self._next_line = True, now + LINE_SECONDS
            elapsed = timedelta(seconds=round(now - self._start))
            share = self.done / self.total
            print(f"daskxi: {self.label}: {share:.0%} after {elapsed}", file=sys.stderr, flush=True)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if self._bar is not None:
            self._bar.close()
