"""Running graphs on whatever scheduler is active: reduction trees, threads and progress."""

import multiprocessing
import threading
import uuid
import warnings
from collections.abc import Callable, Sequence
from typing import Any

import dask
import dask.threaded
from dask.base import get_scheduler
from dask.callbacks import Callback
from dask.system import CPU_COUNT
from dask.task_spec import DataNode, List, Task, TaskRef

from daskxi.progress import Progress

Key = tuple[Any, ...]
Graph = dict[Any, Any]

FAN_IN = 8
# A cluster keeps the results that the client watches, so it watches only this many.
MAX_MILESTONES = 512


def new_token() -> str:
    return uuid.uuid4().hex


def add_task(graph: Graph, key: Key, function: Callable[..., Any], *arguments: Any) -> TaskRef:
    graph[key] = Task(key, function, *arguments)
    return TaskRef(key)


def add_data(graph: Graph, key: Key, value: Any) -> TaskRef:
    """Put a value under a key of its own, so that it reaches each worker once."""
    graph[key] = DataNode(key, value)
    return TaskRef(key)


def add_dicts(parts: Sequence[dict[Any, Any]]) -> dict[Any, Any]:
    """Add partial results, of which each task usually fills few entries."""
    merged: dict[Any, Any] = {}
    for part in parts:
        for key, values in part.items():
            merged[key] = merged[key] + values if key in merged else values
    return merged


def reduce_in_tree(
    graph: Graph, name: str, keys: Sequence[Key], combine: Callable[[list[Any]], Any]
) -> tuple[Key, list[Key]]:
    """Combine results in a fixed order. Returns the last key, and keys that mark progress."""
    milestones = list(keys)
    level = 0
    while level == 0 or len(keys) > 1:
        groups = [keys[k : k + FAN_IN] for k in range(0, max(len(keys), 1), FAN_IN)]
        keys = [(name, level, k) for k in range(len(groups))]
        for key, group in zip(keys, groups, strict=True):
            add_task(graph, key, combine, List(*map(TaskRef, group)))
        if len(milestones) > MAX_MILESTONES:
            milestones = keys
        level += 1
    return keys[0], milestones


def kernel_threads(requested: int | None) -> int:
    """OpenMP threads for this task: one, unless it is the only task that can be running."""
    if requested is not None:
        return requested
    alone = threading.current_thread() is threading.main_thread()
    return CPU_COUNT if alone and multiprocessing.parent_process() is None else 1


class Runner:
    """Runs graphs with the keywords that were given to `compute`."""

    def __init__(
        self, *, progress: bool | None = None, scheduler: Any = None, **options: Any
    ) -> None:
        self.progress = progress
        self.get = get_scheduler(scheduler=scheduler) or dask.threaded.get
        options.pop("optimize_graph", None)
        self.options = options
        owner = getattr(self.get, "__self__", None)
        self.client: Any = owner if hasattr(owner, "scheduler_info") else None
        self._sent: dict[int, tuple[Any, Any]] = {}

    def share(self, graph: Graph, value: Any) -> Any:
        """A reference to a large value, which a cluster keeps for all graphs of this runner."""
        if id(value) not in self._sent:
            key = ("shared-" + new_token(), 0)
            handle = (
                self._run_on_cluster({key: DataNode(key, value)}, [key])[0] if self.client else key
            )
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
        milestones = keys if milestones is None else milestones
        with Progress(label, len(milestones), self.progress) as progress:
            if self.client:
                return self._watch_cluster(graph, keys, milestones, progress)
            options = dict(self.options)
            if (
                threads
                and self.get is dask.threaded.get
                and not dask.config.get("num_workers", None)
            ):
                options.setdefault("num_workers", max(1, CPU_COUNT // threads))
            watched = set(milestones)

            def advance(key: Key, *_: Any) -> None:
                if key in watched:
                    progress.advance()

            # Passed, not entered as a context, so that it never sees other threads' graphs.
            options["callbacks"] = [*Callback.active, Callback(posttask=advance)._callback]
            return list(self.get(graph, list(keys), **options))

    def _run_on_cluster(self, graph: Graph, keys: Sequence[Key]) -> list[Any]:
        with warnings.catch_warnings():
            # Catalogues in memory travel in the graph, which lets the scheduler restore them.
            warnings.filterwarnings("ignore", "Sending large graph")
            return self.get(graph, list(keys), **{**self.options, "sync": False})

    def _watch_cluster(
        self, graph: Graph, keys: Sequence[Key], milestones: Sequence[Key], progress: Progress
    ) -> list[Any]:
        from distributed import as_completed

        extra = (
            [key for key in milestones if key not in set(keys)] if milestones is not keys else []
        )
        futures = self._run_on_cluster(graph, [*keys, *extra])
        results, watched = futures[: len(keys)], set(milestones)
        pending = as_completed([f for f in futures if f.key in watched], loop=self.client.loop)
        del futures
        try:
            for future in pending:
                if future.status != "finished":
                    future.result()
                progress.advance()
            return self.client.gather(results)
        except BaseException:
            # Otherwise the cluster would go on after Ctrl-C for as long as the traceback lives.
            self.client.cancel([*results, *pending.futures])
            raise
