"""The entry point of the loops of `Rings` and its lattices, which may fuse multiply and add."""

from native.windows.distances import integrate_distances, radial_overlaps
from native.windows.lags import make_stencil, sum_around, weigh_sums
from native.windows.painting import bound_boxes, halve, locate, paint

__all__ = [
    "bound_boxes",
    "halve",
    "integrate_distances",
    "locate",
    "make_stencil",
    "paint",
    "radial_overlaps",
    "sum_around",
    "weigh_sums",
]
