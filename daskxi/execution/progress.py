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

    def __init__(self, label: str, total: int, show: bool | None, unit: str = "task") -> None:
        self.label, self.total, self.done = label, total, 0
        self._start = time.monotonic()
        self._bar: Any = None
        self._logged = bool(show)
        self._next_line = float("inf")
        if show is not False and _is_interactive():
            from tqdm import tqdm

            options = {"delay": 0 if show else QUIET_SECONDS, "leave": bool(show), "miniters": 0}
            self._bar = tqdm(desc=label, total=total, unit=unit, **options)
        elif show is not False:
            self._next_line = self._start + (0 if show else LINE_SECONDS)

    def advance(self) -> None:
        self._show(1, "")

    def _show(self, steps: int, detail: str) -> None:
        self.done += steps
        now = time.monotonic()
        if self._bar is not None:
            self._bar.set_postfix_str(detail, refresh=False)
            self._bar.update(steps)
        elif now >= self._next_line or (self._logged and self.done == self.total):
            self._logged, self._next_line = True, now + LINE_SECONDS
            elapsed = timedelta(seconds=round(now - self._start))
            line = f"daskxi: {self.label}: {self.done / self.total:.0%} after {elapsed}"
            print(f"{line} ({detail})" if detail else line, file=sys.stderr, flush=True)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if self._bar is not None:
            self._bar.close()


class Part(Progress):
    """Work within one step of a whole, beside whose bar it is shown."""

    def __init__(self, label: str, total: int, whole: Progress) -> None:
        super().__init__(label, total, False)
        self._whole = whole

    def advance(self) -> None:
        self.done += 1
        self._whole._show(0, f"{self.label} {self.done / self.total:.0%}")
