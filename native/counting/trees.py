"""Sort points into buckets (chunks, regions), and into the leaves of a tree.

A tree is only an order of the points: every 16 in a row are a leaf, and every 8 nodes in a row
share a parent. That needs no pointers, and a store can keep its points in this order. The order is
that of a k-d tree, found by counting sorts on a grid of integers, which is quicker than exact
medians.
"""

from typing import NamedTuple

import numpy as np

from daskxi.kernels.arrays import AnyTable, Ints32, IntTable32, Table
from daskxi.kernels.counting import LEAF
from native.arithmetic import larger, smaller
from native.counting.state import FAN, NODE_WEIGHT, UPPER_BOUNDS

__all__ = ["assign", "bounding_box", "build_tree", "group_rows", "leaf_order"]

# The most bins of one counting sort.
BINS = 1024


class Scale(NamedTuple):
    """The bin of a place on the grid is (place - start) * ratio / 2^32."""

    start: int
    ratio: int
    bins: int


class Sorting(NamedTuple):
    """The working memory of a counting sort."""

    spare: np.ndarray
    cursor: np.ndarray
    bin_of: np.ndarray


def descend(
    rows: AnyTable, begin: int, end: int, planes: Table, children: IntTable32, nodes: np.ndarray
) -> None:
    for i in range(begin, end):
        n = int(nodes[i])
        height = rows[i, 0] * planes[n, 0] + rows[i, 1] * planes[n, 1] + rows[i, 2] * planes[n, 2]
        nodes[i] = children[n, int(height >= planes[n, 3])]


def assign(
    rows: AnyTable, planes: Table, axes: Ints32, children: IntTable32, cells: Ints32, depth: int
) -> np.ndarray:
    """The cell of the node at which each row ends, in a tree of planes. A leaf is its own child.

    `axes` are those across which the planes lie. It is empty if some are oblique.
    """
    nodes = np.zeros(len(rows), np.int32)
    for begin in range(0, len(rows), 256):
        end = min(begin + 256, len(rows))
        # Level by level, so that the processor overlaps the descents.
        for _ in range(depth):
            if len(axes) == 0:
                descend(rows, begin, end, planes, children, nodes)
                continue
            for i in range(begin, end):
                n = int(nodes[i])
                nodes[i] = children[n, int(rows[i, int(axes[n])] >= planes[n, 3])]
        for i in range(begin, end):
            nodes[i] = cells[nodes[i]]
    return nodes


def group_rows(rows: Table, buckets: Ints32, count: int) -> tuple:
    """The rows in a stable order of bucket, and where each bucket starts."""
    starts = np.zeros(count + 1, np.int64)
    for i in range(len(rows)):
        starts[buckets[i] + 1] += 1
    for k in range(count):
        starts[k + 1] += starts[k]
    cursor = starts.copy()
    grouped = np.empty(rows.shape)
    for i in range(len(rows)):
        to = cursor[buckets[i]]
        cursor[buckets[i]] = to + 1
        grouped[to, 0], grouped[to, 1], grouped[to, 2] = rows[i, 0], rows[i, 1], rows[i, 2]
        for k in range(3, rows.shape[1]):
            grouped[to, k] = rows[i, k]
    return grouped, starts


def bounding_box(rows: Table) -> tuple:
    x0, y0, z0, x1, y1, z1 = np.inf, np.inf, np.inf, -np.inf, -np.inf, -np.inf
    for i in range(len(rows)):
        x0, x1 = min(x0, rows[i, 0]), max(x1, rows[i, 0])
        y0, y1 = min(y0, rows[i, 1]), max(y1, rows[i, 1])
        z0, z1 = min(z0, rows[i, 2]), max(z1, rows[i, 2])
    return (x0, y0, z0), (x1, y1, z1)


def cut_of(size: int) -> int:
    """Where to halve a range so that nodes of every level stay compact."""
    unit = LEAF
    while unit * FAN < size:
        unit *= FAN
    if unit == LEAF:
        while 2 * unit < size:
            unit *= 2
        return unit
    return max(1, (size + unit) // (2 * unit)) * unit


def place_cuts(begin: int, end: int, in_four: bool, cuts: np.ndarray) -> None:
    """The ends of two slabs and two empty ones; or of four, so that one sort does two levels."""
    middle = begin + cut_of(end - begin)
    cuts[0], cuts[1], cuts[2], cuts[3], cuts[4] = begin, begin, middle, middle, end
    if in_four and middle - begin > LEAF:
        cuts[1] = begin + cut_of(middle - begin)
    if in_four and end - middle > LEAF:
        cuts[3] = middle + cut_of(end - middle)


def measure_range(places: np.ndarray, begin: int, end: int, corners: np.ndarray) -> None:
    """Put the least x, y and z of four or more points at 0 in `corners`, and the greatest at 4.

    The grid is read as floats, which have the same order, and for which SSE2 has a minimum.
    """
    # omp flush
    for k in range(4):
        corners[k], corners[4 + k] = places[4 * begin + k], places[4 * begin + k]
    for i in range(begin, end, 4):
        at = 4 * min(i, end - 4)
        # omp simd simdlen(4)
        for k in range(4):
            a, b, c, d = places[at + k], places[at + 4 + k], places[at + 8 + k], places[at + 12 + k]
            corners[k] = smaller(corners[k], smaller(smaller(a, b), smaller(c, d)))
            corners[4 + k] = larger(corners[4 + k], larger(larger(a, b), larger(c, d)))


def takes_four_slabs(longest: float, others: tuple, size: int) -> bool:
    """Whether cubic leaves would lie more than three in a row along the longest side."""
    b, c = max(others[0], others[1]) / longest, min(others[0], others[1]) / longest
    # Leaves in a row, to the power of the dimension, if the points fill a line, plane or box.
    leaves = size / LEAF
    return (leaves > 3) & (leaves > 9 * b) & (leaves > 27 * b * c)


def sort_range(
    grid: np.ndarray, begin: int, size: int, axis: int, scale: Scale, work: Sorting
) -> None:
    """A counting sort. It leaves the end of each bin in `Sorting.cursor`."""
    at, start, ratio = 4 * begin, int(scale.start), int(scale.ratio)
    for k in range(scale.bins + 1):
        work.cursor[k] = 0
    for i in range(size):
        b = np.uint16(((grid[at + 4 * i + axis] - start) * ratio) >> 32)
        work.bin_of[i] = b
        work.cursor[b + 1] += 1
    total = 0
    for k in range(scale.bins + 1):
        total += work.cursor[k]
        work.cursor[k] = total
    for i in range(size):
        to = 4 * int(work.cursor[work.bin_of[i]])
        work.cursor[work.bin_of[i]] += 1
        j = at + 4 * i
        x, y, z, source = grid[j], grid[j + 1], grid[j + 2], grid[j + 3]
        work.spare[to], work.spare[to + 1], work.spare[to + 2], work.spare[to + 3] = x, y, z, source
    # omp simd
    for i in range(4 * size):
        grid[at + i] = work.spare[i]


def on_grid(rows: Table) -> np.ndarray:
    """For each row, x, y and z as integers that are also normal floats; and its number."""
    lo, hi = bounding_box(rows)
    extent = max(hi[0] - lo[0], hi[1] - lo[1], hi[2] - lo[2])
    scale = 2.0**30 / extent if 1e-290 < extent < np.inf else 0.0
    grid = np.empty(4 * len(rows), np.int32)
    for i in range(len(rows)):
        for k in range(3):
            grid[4 * i + k] = np.int32((rows[i, k] - lo[k]) * scale + 2.0**23)
        grid[4 * i + 3] = i
    return grid


def leaf_order(rows: Table) -> np.ndarray:
    """The order of a k-d tree. Splits are close to exact; any order gives the right counts."""
    n, grid, corners = len(rows), on_grid(rows), np.empty(8, np.float32)
    places, bounds, cuts = grid.view(np.float32), corners.view(np.int32), np.empty(5, np.int64)
    work = Sorting(np.empty(4 * n, np.int32), np.empty(BINS + 1, np.int32), np.empty(n, np.uint16))
    # Each entry: a range to order, or a crowded bin to sort again around a cut on an axis.
    pending = [(0, n, -1, 0)]
    while pending:
        begin, end, given_axis, cut = pending.pop()
        size = end - begin
        if given_axis < 0 and size <= LEAF:
            continue
        measure_range(places, begin, end, corners)
        # omp flush
        x, y, z = int(bounds[4] - bounds[0]), int(bounds[5] - bounds[1]), int(bounds[6] - bounds[2])
        axis = int(
            given_axis if given_axis >= 0 else (0 if x >= max(y, z) else (1 if y >= z else 2))
        )
        extent = int(bounds[4 + axis] - bounds[axis])
        if extent == 0:
            continue
        if given_axis < 0:
            others = float(y if axis == 0 else x), float(y if axis == 2 else z)
            place_cuts(begin, end, takes_four_slabs(float(extent), others, size), cuts)
        else:
            cuts[0], cuts[1], cuts[2], cuts[3], cuts[4] = begin, begin, cut, cut, end
        bins = int(min(BINS, max(size >> 1, 4)))
        scale = Scale(int(bounds[axis]), (bins << 32) // (extent + 1), bins)
        sort_range(grid, begin, size, axis, scale, work)
        for k in range(3, -1, -1):
            if given_axis < 0 and cuts[k + 1] - cuts[k] > LEAF:
                pending.append((int(cuts[k]), int(cuts[k + 1]), -1, 0))
        for k in range(1, 4):
            b = int(((grid[4 * cuts[k] + axis] - scale.start) * scale.ratio) >> 32)
            first, last = begin + (int(work.cursor[b - 1]) if b else 0), begin + int(work.cursor[b])
            if cuts[k] > max(first, cuts[k - 1]) and last - first > 4 + (size >> 6):
                pending.append((first, last, axis, int(cuts[k])))
    return grid[3::4].copy()


def build_tree(rows: AnyTable, order: Ints32, weight_column: int) -> tuple:
    """The points, weights, boxes and levels of a `Tree`. A weight column of -1 is none."""
    n = len(order)
    sizes = [max((n + LEAF - 1) // LEAF, 1)]
    points = np.empty((3, sizes[0] * LEAF))
    weights = np.empty(n if weight_column >= 0 else 0)
    for i in range(n):
        j = int(order[i])
        points[0, i], points[1, i], points[2, i] = rows[j, 0], rows[j, 1], rows[j, 2]
        if weight_column >= 0:
            weights[i] = rows[j, weight_column]
    points[:, n:] = np.inf
    starts = [0]
    top = 0
    while sizes[top] > FAN:
        sizes.append((sizes[top] + FAN - 1) // FAN)
        starts.append(starts[top] + sizes[top + 1] * FAN)
        top += 1
    boxes = np.zeros((NODE_WEIGHT + 1, starts[top] + FAN))
    boxes[:UPPER_BOUNDS] = np.inf
    boxes[UPPER_BOUNDS:NODE_WEIGHT] = -np.inf
    for leaf in range(sizes[0]):
        first = leaf * LEAF
        size = min(LEAF, n - first)
        for k in range(3):
            lo, hi = np.inf, -np.inf
            for i in range(size):
                lo, hi = min(lo, points[k, first + i]), max(hi, points[k, first + i])
            boxes[k, leaf], boxes[UPPER_BOUNDS + k, leaf] = lo, hi
        for i in range(size):
            boxes[NODE_WEIGHT, leaf] += weights[first + i] if weight_column >= 0 else 1.0
    for level in range(1, len(sizes)):
        for child in range(sizes[level - 1]):
            below, at = starts[level - 1] + child, starts[level] + child // FAN
            for k in range(3):
                boxes[k, at] = min(boxes[k, at], boxes[k, below])
                boxes[UPPER_BOUNDS + k, at] = max(
                    boxes[UPPER_BOUNDS + k, at], boxes[UPPER_BOUNDS + k, below]
                )
            boxes[NODE_WEIGHT, at] += boxes[NODE_WEIGHT, below]
    return points, weights, boxes, np.array(starts)
