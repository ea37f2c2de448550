"""The worker processes of `--workers`."""

import contextlib
from collections.abc import Iterator

import dask
from distributed import LocalCluster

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
    with (
        dask.config.set(settings),
        LocalCluster(
            n_workers=workers,
            threads_per_worker=threads,
            memory_limit=memory_limit,
            host="127.0.0.1",
            dashboard_address="127.0.0.1:0",
            worker_dashboard_address="127.0.0.1:0",
        ) as cluster,
    ):
        yield cluster
