"""Running graphs on the scheduler that `compute` was given, with progress."""

import contextlib
import contextvars
import sys
import warnings
from collections.abc import Iterator, Sequence
from typing import Any, Self

import dask
import dask.local
import dask.threaded
from dask.base import get_scheduler
from dask.callbacks import Callback
from dask.task_spec import DataNode
from dask.utils import format_time

from daskxi.errors import InputError
from daskxi.execution.cores import cores, is_in_task, shared_pool, was_inherited
from daskxi.execution.digests import fingerprint
from daskxi.execution.graphs import Graph, Key, add_data, new_token
from daskxi.execution.locations import inside
from daskxi.execution.progress import Part, Progress
from daskxi.execution.sending import ready_to_send

LONG_SECONDS = 90.0

_active: contextvars.ContextVar["Runner | None"] = contextvars.ContextVar("runner", default=None)


def _client_of(get: Any) -> Any:
    owner = getattr(get, "__self__", None)
    return owner if hasattr(owner, "scheduler_info") else None


def _choose_scheduler(scheduler: Any) -> Any:
    if scheduler is None and is_in_task():
        # The caller is the parallelism, and has given this measurement one thread.
        return dask.local.get_sync
    get = get_scheduler(scheduler=scheduler) or dask.threaded.get
    if not was_inherited(_client_of(get)):
        return get
    if scheduler is not None:
        raise InputError("A Dask client does not survive a fork. Connect a new one in the child.")
    return dask.threaded.get


@contextlib.contextmanager
def _thread_given_up() -> Iterator[None]:
    """A task that waits for the cluster must not hold one of the cluster's threads meanwhile."""
    from distributed import rejoin, secede
    from distributed.worker import thread_state

    in_worker = bool(getattr(thread_state, "key", None))
    if in_worker:
        secede()
    try:
        yield
    finally:
        if in_worker:
            rejoin()


class Runner:
    """Runs graphs with the keywords that were given to `compute`.

    Inside `with Runner(...)`, every step finds it as `Runner.current()`. At the end, all that it
    put on a cluster is released, even if a traceback lives on.
    """

    def __init__(
        self, *, progress: bool | None = None, scheduler: Any = None, **options: Any
    ) -> None:
        self.progress = False if progress is None and is_in_task() else progress
        self.get = _choose_scheduler(scheduler)
        options.pop("optimize_graph", None)
        self.options = options
        self.client = _client_of(self.get)
        # While it is set, the tasks of window integrals keep their results in this folder.
        self.checkpoint: str | None = None
        self._whole: Progress | None = None
        self._announced: set[str] = set()
        self._sent: dict[int, tuple[Any, Any]] = {}

    @classmethod
    def current(cls) -> "Runner":
        return _active.get() or cls()

    def __enter__(self) -> Self:
        self._outer = _active.set(self)
        return self

    def __exit__(self, *_: object) -> None:
        _active.reset(self._outer)
        for _value, handle in self._sent.values() if self.client else ():
            handle.release()
        self._sent.clear()

    @property
    def threads(self) -> int:
        """The tasks that run at once without a cluster."""
        if self.get is dask.local.get_sync:
            return 1
        return self.options.get("num_workers") or dask.config.get("num_workers", None) or cores()

    def announce(self, label: str, core_seconds: float, advice: str) -> None:
        """Say once, at its start, that some work will take minutes, and what would shorten it."""
        if self.progress is False or label in self._announced or core_seconds < LONG_SECONDS:
            return
        threads = sum(self.client.nthreads().values()) if self.client else self.threads
        if (seconds := core_seconds / max(threads, 1)) >= LONG_SECONDS:
            self._announced.add(label)
            message = f"daskxi: {label} will take roughly {format_time(seconds)}. {advice}"
            print(message.strip(), file=sys.stderr, flush=True)

    @contextlib.contextmanager
    def one_bar(self, label: str, steps: int) -> Iterator[Progress]:
        """For all the graphs within. The caller advances it."""
        with Progress(label, steps, self.progress, "step") as self._whole:
            try:
                yield self._whole
            finally:
                self._whole = None

    def file_for(self, *facts: Any) -> str | None:
        """Where the task that these facts tell from all others keeps its result, if anywhere."""
        return self.checkpoint and inside(self.checkpoint, f"{fingerprint(*facts)}.npz")

    def share(self, graph: Graph, value: Any) -> Any:
        """A reference to a large value, which a cluster keeps for all graphs of this runner."""
        if id(value) not in self._sent:
            key = ("shared-" + new_token(), 0)
            handle = self._submit({key: DataNode(key, value)}, [key])[0] if self.client else key
            self._sent[id(value)] = value, handle
        handle = self._sent[id(value)][1]
        return handle if self.client else add_data(graph, handle, value)

    def run(
        self,
        graph: Graph,
        keys: Sequence[Key],
        label: str,
        milestones: Sequence[Key] | None = None,
        threads: int | None = None,
    ) -> list[Any]:
        """The values of `keys`. Progress counts `milestones`; `threads` are those of each task."""
        milestones = keys if milestones is None else milestones
        steps, whole = len(milestones), self._whole
        with (
            Part(label, steps, whole)
            if whole
            else Progress(label, steps, self.progress) as progress
        ):
            if self.client:
                return self._watch_cluster(graph, keys, milestones, progress)
            watched = set(milestones)

            def advance(key: Key, *_: Any) -> None:
                if key in watched:
                    progress.advance()

            # Passed, not entered as a context, so that it never sees other threads' graphs.
            callbacks = [*Callback.active, Callback(posttask=advance)._callback]
            options = {**self.options, **self._pool(threads), "callbacks": callbacks}
            return list(self.get(graph, list(keys), **options))

    def _pool(self, threads_in_a_task: int | None) -> dict[str, Any]:
        own_pool = self.options.get("pool") or dask.config.get("pool", None)
        if self.get is not dask.threaded.get or own_pool or is_in_task():
            return {}
        asked = self.options.get("num_workers") or dask.config.get("num_workers", None)
        return {"pool": shared_pool(asked or max(1, cores() // (threads_in_a_task or 1)))}

    def _submit(self, graph: Graph, keys: Sequence[Key]) -> list[Any]:
        with warnings.catch_warnings():
            # Catalogues in memory travel in the graph, which lets the scheduler restore them.
            warnings.filterwarnings("ignore", "Sending large graph")
            return self.get(ready_to_send(graph), list(keys), **{**self.options, "sync": False})

    def _watch_cluster(
        self, graph: Graph, keys: Sequence[Key], milestones: Sequence[Key], progress: Progress
    ) -> list[Any]:
        from distributed import as_completed

        wanted, watched = set(keys), set(milestones)
        futures = self._submit(graph, [*keys, *(key for key in milestones if key not in wanted)])
        pending = as_completed([f for f in futures if f.key in watched], loop=self.client.loop)
        try:
            with _thread_given_up():
                for future in pending:
                    if future.status != "finished":
                        future.result()
                    if future.key not in wanted:
                        future.release()
                    progress.advance()
                return self.client.gather(futures[: len(keys)])
        finally:
            # A traceback would keep them alive, and with them running tasks and stale errors.
            pending.clear()
            for future in futures:
                future.release()
