"""How many cores this process may use, also inside other people's parallel code."""

import contextlib
import functools
import multiprocessing
import os
import re
import sys
import threading
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import dask.threaded
from dask.system import CPU_COUNT

# Where launchers say how many processes they started on this machine.
_LOCAL_RANKS = (
    "OMPI_COMM_WORLD_LOCAL_SIZE",
    "MPI_LOCALNRANKS",
    "MV2_COMM_WORLD_LOCAL_SIZE",
    "PMI_LOCAL_SIZE",
    "PALS_LOCAL_SIZE",
    "SLURM_STEP_TASKS_PER_NODE",
)
_POOL_THREAD = "daskxi-task"


class _Process:
    """What a fork must not inherit, since threads do not survive it."""

    def __init__(self, forked: bool) -> None:
        self.forked = forked
        self.blas_lock, self.blas_users = threading.Lock(), 0
        self.blas_limit: Any = None
        self.pools: dict[int, ThreadPoolExecutor] = {}
        distributed = sys.modules.get("distributed") if forked else None
        self.dead_clients = list(distributed.Client._instances) if distributed else []


_process = _Process(forked=False)


def _after_fork() -> None:
    global _process
    _process = _Process(forked=True)
    # Dask's own pools would hang `dask.compute(count)` in the same way.
    dask.threaded.default_pool = None
    dask.threaded.pools.clear()
    dask.threaded.pools_lock = threading.Lock()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_after_fork)


def _bound_cores(pid: int) -> int:
    with contextlib.suppress(AttributeError, OSError):
        return min(len(os.sched_getaffinity(pid)), os.cpu_count() or 1)
    return CPU_COUNT


def _number_in(variable: str) -> int | None:
    """SLURM writes "4(x2),3" for the tasks on each node."""
    numbers = re.findall(r"(?:^|,)(\d+)", os.environ.get(variable, ""))
    return max(map(int, numbers), default=0) or None


def cores() -> int:
    """A pool's worker gets one core, and an MPI rank its share of those of its launcher."""
    if _process.forked or multiprocessing.parent_process() is not None:
        return 1
    own = min(CPU_COUNT, _bound_cores(0))
    ranks = next(filter(None, map(_number_in, _LOCAL_RANKS)), 1)
    if ranks == 1:
        return own
    share = _number_in("SLURM_CPUS_PER_TASK") if "SLURM_STEP_ID" in os.environ else None
    return max(1, min(own, share or max(own, _bound_cores(os.getppid())) // ranks))


def shared_pool(threads: int) -> ThreadPoolExecutor:
    """One pool for all callers, so that measurements from several threads share the cores."""
    pool = _process.pools.get(threads)
    return pool or _process.pools.setdefault(threads, ThreadPoolExecutor(threads, _POOL_THREAD))


def is_in_task() -> bool:
    """Whether this thread is running a task, of a cluster's worker or of the shared pool."""
    if threading.current_thread().name.startswith(_POOL_THREAD):
        return True
    worker = sys.modules.get("distributed.worker")
    return worker is not None and bool(getattr(worker.thread_state, "key", None))


def was_inherited(client: object) -> bool:
    """Whether this Dask client belongs to the parent of a fork."""
    return any(client is dead for dead in _process.dead_clients)


def kernel_threads(requested: int | None) -> int:
    """OpenMP threads for this task: one, unless it is the only task that can be running."""
    if _process.forked:
        # GNU OpenMP would wait for ever for the threads of the parent.
        return 1
    if requested is not None:
        return requested
    return cores() if threading.current_thread() is threading.main_thread() else 1


@functools.cache
def _blas() -> Any:
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="blas")


@contextlib.contextmanager
def one_blas_thread() -> Iterator[None]:
    """For small matrices, whose threads would only spin on the cores that tasks need.

    The limit holds for the whole process, until the last of its threads has left.
    """
    process = _process
    with process.blas_lock:
        if not process.blas_users:
            process.blas_limit = _blas().limit(limits=1)
        process.blas_users += 1
    try:
        yield
    finally:
        with process.blas_lock:
            process.blas_users -= 1
            if not process.blas_users:
                process.blas_limit.restore_original_limits()
