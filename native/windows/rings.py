"""The entry point of the inner loops of `Rings`, which may fuse multiply and add."""

from native.windows.ring_pairs import sum_ring_pairs
from native.windows.spheres import enclose
from native.windows.spirals import (
    add_spirals,
    map_on_spirals,
    nodes_on_spirals,
    spiral_directions,
    spiral_frames,
)

__all__ = [
    "add_spirals",
    "enclose",
    "map_on_spirals",
    "nodes_on_spirals",
    "spiral_directions",
    "spiral_frames",
    "sum_ring_pairs",
]
