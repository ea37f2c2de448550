"""Running things: graphs, schedulers and cores, progress, places, safe writing and digests."""

from daskxi.execution.graphs import (
    FAN_IN,
    Graph,
    Key,
    add_data,
    add_dicts,
    add_task,
    new_token,
    reduce_in_tree,
)
from daskxi.execution.runner import Runner

__all__ = [
    "FAN_IN",
    "Graph",
    "Key",
    "Runner",
    "add_data",
    "add_dicts",
    "add_task",
    "new_token",
    "reduce_in_tree",
]
