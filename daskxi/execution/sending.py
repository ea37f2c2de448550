"""Prepare a graph so that sending it to a cluster costs little for each task."""

import collections
import functools
from typing import Any

from dask.task_spec import DataNode, Task
from dask.tokenize import normalize_token

from daskxi.execution.graphs import Graph, new_token

FEWEST_USERS = 64
# As long as the addresses of some 2,500 workers.
MAX_BYTES = 2**16


@functools.lru_cache(maxsize=8)
def _unpickled(content: bytes) -> Any:
    """Once for each worker, since a value may build tables when it is first used."""
    from distributed.protocol.pickle import loads

    return loads(content)


def _with_small_values_inlined(graph: Graph) -> Graph:
    """With every task, the scheduler sends a list of all workers that hold its inputs.

    An input that all workers hold would thus make each task dearer, the more workers there are.
    """
    from distributed.protocol.pickle import dumps

    tasks = {key: task for key, task in graph.items() if isinstance(task, Task)}
    users = collections.Counter(key for task in tasks.values() for key in task.dependencies)
    inlined: dict[Any, Any] = {}
    for key, count in users.items():
        is_common = count >= FEWEST_USERS and isinstance(graph.get(key), DataNode)
        if is_common and len(content := dumps(graph[key].value)) <= MAX_BYTES:
            inlined[key] = Task(None, _unpickled, content)
    if not inlined:
        return graph
    return graph | {key: task.substitute(inlined) for key, task in tasks.items()}


class _Unhashed(dict[Any, Any]):
    """A client names a plain graph by a hash of all its tasks, which takes longer than sending."""


normalize_token.register(_Unhashed, lambda _: new_token())


def ready_to_send(graph: Graph) -> Graph:
    return _Unhashed(_with_small_values_inlined(graph))
