"""Measure the time and memory of any job, for a scaling study of your own data."""

import os
import threading
import time
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

import psutil
from astropy.table import Table

from daskxi.execution import Runner

POLL_SECONDS = 0.05


@dataclass(frozen=True)
class Usage:
    """Wall time, and the peak resident memory of this process and of the largest worker."""

    seconds: float
    client_mb: float
    worker_mb: float
    result: Any


class _Watch(threading.Thread):
    def __init__(self) -> None:
        super().__init__(daemon=True)
        self.peak, self._done = 0, threading.Event()

    def run(self) -> None:
        process = psutil.Process(os.getpid())
        while True:
            self.peak = max(self.peak, process.memory_info().rss)
            if self._done.wait(POLL_SECONDS):
                return

    def finish(self) -> float:
        self._done.set()
        self.join()
        return self.peak / 1e6


def _watch_worker(dask_worker: Any) -> None:
    dask_worker.daskxi_watch = _Watch()
    dask_worker.daskxi_watch.start()


def _finish_worker(dask_worker: Any) -> float:
    # A worker that joined meanwhile was not watched.
    return dask_worker.daskxi_watch.finish() if hasattr(dask_worker, "daskxi_watch") else 0.0


def measure(job: Callable[[], Any]) -> Usage:
    """Run `job()` on the active scheduler. Without a cluster, `worker_mb` is NaN."""
    client, watch = Runner.current().client, _Watch()
    if client:
        client.run(_watch_worker)
    watch.start()
    start = time.perf_counter()
    try:
        result = job()
        seconds = time.perf_counter() - start
    finally:
        own = watch.finish()
        workers = client.run(_finish_worker).values() if client else []
    return Usage(seconds, own, max(workers, default=float("nan")), result)


def study(name: str, values: Iterable[Any], job: Callable[[Any], Any]) -> Table:
    """Measure `job(value)` for each value: a table of `name`, seconds, client_mb and worker_mb."""
    rows = []
    for value in values:
        usage = measure(lambda value=value: job(value))  # type: ignore[misc]
        rows.append(
            (value, round(usage.seconds, 3), round(usage.client_mb, 0), round(usage.worker_mb, 0))
        )
    return Table(rows=rows, names=(name, "seconds", "client_mb", "worker_mb"))
