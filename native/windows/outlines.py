"""Find the runs of spots that lie within reach of each tile."""

import numpy as np

from daskxi.kernels.arrays import IntTable, Table, Vector
from daskxi.kernels.lattices import Outlines
from native.arithmetic import column, dot

# Most runs are far from a tile, and so many are passed over at once.
LEAP = 64


def axis_of_map(outlines: Outlines, tile: int, axis: int) -> Vector:
    axes = outlines.axes
    return Vector(axes[tile, axis, 0], axes[tile, axis, 1], axes[tile, axis, 2])


def may_reach(outlines: Outlines, tile: int, v: Vector, radius: float, chord: float) -> bool:
    """False only if a circle around `v` stays further from the tile than the chord, on its map."""
    apart = np.sqrt(abs(2 - 2 * dot(v, axis_of_map(outlines, tile, 2))))
    if apart < chord or apart + radius > 1.9:
        return True
    stretch = 1 / np.sqrt(1 - apart * apart / 4)
    x, y = dot(v, axis_of_map(outlines, tile, 0)), dot(v, axis_of_map(outlines, tile, 1))
    slack = chord + radius / np.sqrt(1 - (apart + radius) * (apart + radius) / 4)
    beyond = 0
    # omp simd
    for k in range(outlines.extents.shape[1]):
        along = stretch * (x * outlines.bearings[0, k] + y * outlines.bearings[1, k])
        beyond |= int(along > outlines.extents[tile, k] + slack)
    return beyond == 0


def count_within(middles: Table, first: int, end: int, center: Vector, least: float) -> int:
    """The columns whose product with the center is at least so large."""
    count = 0
    # omp simd
    for k in range(first, end):
        count += int(dot(column(middles, k), center) >= least)
    return count


def add_span(spans: list, runs: IntTable, k: int, is_first: bool) -> None:
    """A run that follows the last span in the same region only lengthens it."""
    end = len(spans)
    if is_first or spans[end - 2] != runs[k, 0] or spans[end - 1] != runs[k, 2]:
        for part in range(3):
            spans.append(runs[k, part])
    spans[len(spans) - 2] = runs[k, 1]


def spans_near(
    outlines: Outlines, middles: Table, runs: IntTable, radius: float, chord: float
) -> tuple:
    """`TileSpots.spans` (flat) and `starts`, for the runs within a chord of each tile.

    A run is a span whose spots lie within the radius of its column of `middles`.
    """
    spans, starts = [0, -1, 0], np.full(len(outlines.axes) + 1, 0)
    for tile in range(len(outlines.axes)):
        center = axis_of_map(outlines, tile, 2)
        furthest = 1.01 * np.max(outlines.extents[tile]) + radius + chord
        least = 1 - furthest * furthest / 2
        for first in range(0, len(runs), LEAP):
            end = int(min(first + LEAP, len(runs)))
            for k in range(first, end if count_within(middles, first, end, center, least) else 0):
                v = column(middles, k)
                if dot(v, center) >= least and may_reach(outlines, tile, v, radius, chord):
                    add_span(spans, runs, k, len(spans) == 3 * starts[tile] + 3)
        starts[tile + 1] = len(spans) // 3 - 1
    return np.array(spans[3:]), starts
