"""The entry point of the windows' kernels. It only lists what Python may call."""

from native.windows.masks import (
    each_in_polygon,
    look_up_polygons,
    look_up_runs,
    rotate,
    split_radially,
    to_pixels,
    to_vectors,
)
from native.windows.rays import ray_lengths
from native.windows.rings import add_rings, ring_directions, weigh_rings
from native.windows.sequences import digit_sums
from native.windows.shells import add_by_region, bend_offsets, place_offsets, take_columns
from native.windows.volumes import shells_in_box

__all__ = [
    "add_by_region",
    "add_rings",
    "bend_offsets",
    "digit_sums",
    "each_in_polygon",
    "look_up_polygons",
    "look_up_runs",
    "place_offsets",
    "ray_lengths",
    "ring_directions",
    "rotate",
    "shells_in_box",
    "split_radially",
    "take_columns",
    "to_pixels",
    "to_vectors",
    "weigh_rings",
]
