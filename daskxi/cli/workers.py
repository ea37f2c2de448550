"""The worker processes of `--workers`."""

import contextlib
import multiprocessing.resource_tracker
import os
import signal
from collections.abc import Iterator

import dask
from distributed import LocalCluster
from distributed.core import Status

# Dask's monitors take an eighth of a core for each process, and its eager return of memory makes
# every read of a chunk fault its pages in again (docs/clusters.md).
LEAN = {
    "distributed.admin.tick.interval": "500ms",
    "distributed.admin.system-monitor.interval": "5s",
    "distributed.admin.system-monitor.gil.enabled": False,
    "distributed.worker.profile.enabled": False,
    "distributed.worker.memory.monitor-interval": "1s",
    "distributed.nanny.pre-spawn-environ.MALLOC_TRIM_THRESHOLD_": 2**25,
    "distributed.nanny.pre-spawn-environ.MALLOC_MMAP_THRESHOLD_": 2**23,
}


@contextlib.contextmanager
def _deaf_to_interrupts() -> Iterator[None]:
    """Ctrl-C goes to all processes of a terminal. Those that start here leave it to this one."""
    if not hasattr(signal, "pthread_sigmask"):
        yield
        return
    # Its start would lift the block, which threads and their child processes inherit.
    multiprocessing.resource_tracker.ensure_running()
    before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


def kill_workers(cluster: LocalCluster) -> None:
    """At once, without waiting for their tasks, and so that none is started again."""
    for nanny in cluster.workers.values():
        if pid := nanny.pid:
            nanny.status = Status.closing_gracefully
            with contextlib.suppress(ProcessLookupError):
                os.kill(pid, signal.SIGTERM)


@contextlib.contextmanager
def local_cluster(
    workers: int, threads: int, memory_limit: str, lean: bool = True
) -> Iterator[LocalCluster]:
    """On loopback only. What the user has configured for Dask stays."""
    defaults = dask.config.merge(*dask.config.defaults)
    settings = {
        key: value
        for key, value in LEAN.items()
        if lean and dask.config.get(key, None) == dask.config.get(key, None, config=defaults)
    }
    with dask.config.set(settings), contextlib.ExitStack() as stack:
        with _deaf_to_interrupts():
            cluster = LocalCluster(
                n_workers=workers,
                threads_per_worker=threads,
                memory_limit=memory_limit,
                host="127.0.0.1",
                dashboard_address="127.0.0.1:0",
                worker_dashboard_address="127.0.0.1:0",
            )
            stack.enter_context(cluster)
        yield cluster
