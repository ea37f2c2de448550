"""Building Dask graphs: tasks, shared values and reduction trees."""

import uuid
from collections.abc import Callable, Sequence
from typing import Any

from dask.task_spec import DataNode, List, Task, TaskRef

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
