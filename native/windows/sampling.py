"""The entry point of the windows' kernels. It only lists what Python may call."""

from native.windows.box_regions import rays_by_region
from native.windows.delegates import (
    add_spirals,
    join_mixes,
    mix_stretches,
    pick_in_stretches,
    spiral_directions,
)
from native.windows.distances import integrate_distances, radial_overlaps
from native.windows.healpix import along_z_curve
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
from native.windows.sequences import digit_sums
from native.windows.shells import add_by_region, bend_offsets, place_offsets, take_columns
from native.windows.volumes import shells_in_box

__all__ = [
    "add_by_region",
    "add_spirals",
    "along_z_curve",
    "bend_offsets",
    "digit_sums",
    "each_in_polygon",
    "integrate_distances",
    "join_mixes",
    "look_up_polygons",
    "look_up_runs",
    "mix_stretches",
    "pick_in_stretches",
    "place_offsets",
    "radial_overlaps",
    "ray_lengths",
    "rays_by_region",
    "rotate",
    "shells_in_box",
    "spiral_directions",
    "split_radially",
    "take_columns",
    "to_pixels",
    "to_vectors",
]
