"""What the benchmarks share."""

import platform
import re
import time
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from dask.system import CPU_COUNT

import daskxi as dx
from daskxi import kernels

# The public catalogues and masks, which are not part of the project.
DATA = Path(__file__).resolve().parents[2] / "shared" / "data"


def timed(call: Callable[[], Any]) -> tuple[float, Any]:
    start = time.perf_counter()
    result = call()
    return time.perf_counter() - start, result


def cpu_timed(call: Callable[..., Any], *arguments: Any, **options: Any) -> tuple[float, Any]:
    start = time.process_time()
    result = call(*arguments, **options)
    return time.process_time() - start, result


def in_turns(calls: Sequence[Callable[[], Any]], repeats: int) -> tuple[np.ndarray, list[Any]]:
    """The median seconds and a result of each call. They take turns, so drifts hit all alike."""
    rounds = [[timed(call) for call in calls] for _ in range(repeats)]
    seconds = np.median([[seconds for seconds, _ in turn] for turn in rounds], axis=0)
    return seconds, [result for _, result in rounds[-1]]


def start_report(*header: str) -> None:
    """Name the machine, load the libraries outside any timing, and begin a Markdown table."""
    cpuinfo = Path("/proc/cpuinfo")
    model = re.search(r"model name\s*: (.*)", cpuinfo.read_text()) if cpuinfo.exists() else None
    print(f"{model[1] if model else platform.processor()}, {CPU_COUNT} cores, {kernels.variant()}")
    dx.correlate(dx.Box(1).sample(50), bins=[0.1, 0.2], window=dx.Box(1)).compute()
    if header:
        start_table(*header)


def start_table(*header: str) -> None:
    print()
    row(*header)
    row(*["---"] * len(header))


def row(*cells: object) -> None:
    print(
        "|",
        " | ".join(f"{cell:.3g}" if isinstance(cell, float) else str(cell) for cell in cells),
        "|",
        flush=True,
    )


def rms(values: Any, axis: int | None = None) -> Any:
    return np.sqrt(np.mean(np.square(values), axis=axis))
