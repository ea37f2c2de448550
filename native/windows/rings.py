"""The entry point of the inner loops of `Rings`, which may fuse multiply and add."""

from native.windows.lattice_pairs import sum_lattice_pairs
from native.windows.outlines import spans_near
from native.windows.pools import draw_in_pixels, find_runs, keep_filled, pool_randoms, pool_runs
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
    "draw_in_pixels",
    "enclose",
    "find_runs",
    "keep_filled",
    "map_on_spirals",
    "nodes_on_spirals",
    "pool_randoms",
    "pool_runs",
    "spans_near",
    "spiral_directions",
    "spiral_frames",
    "sum_lattice_pairs",
    "sum_ring_pairs",
]
