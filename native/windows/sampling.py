"""The entry point of the windows' kernels. It only lists what Python may call."""

from native.windows.box_regions import rays_by_region
from native.windows.cuboids import balls_in_cuboid
from native.windows.cylinders import cylinders_in_cuboids
from native.windows.healpix import along_z_curve, renumber
from native.windows.masks import (
    each_in_polygon,
    in_rectangle,
    list_tests,
    look_up_polygons,
    look_up_runs,
    rotate,
    search_onwards,
    split_radially,
    to_pixels,
    to_vectors,
)
from native.windows.rays import ray_lengths
from native.windows.sequences import digit_sums
from native.windows.shells import add_by_region, bend_offsets, place_offsets, take_columns
from native.windows.volumes import shells_in_box

__all__ = [
    "add_by_region",
    "along_z_curve",
    "balls_in_cuboid",
    "bend_offsets",
    "cylinders_in_cuboids",
    "digit_sums",
    "each_in_polygon",
    "in_rectangle",
    "list_tests",
    "look_up_polygons",
    "look_up_runs",
    "place_offsets",
    "ray_lengths",
    "rays_by_region",
    "renumber",
    "rotate",
    "search_onwards",
    "shells_in_box",
    "split_radially",
    "take_columns",
    "to_pixels",
    "to_vectors",
]
