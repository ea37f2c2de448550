"""Sort points into buckets (chunks, regions), and into the leaves of a tree.

A tree is only an order of the points: every 16 in a row are a leaf, and every 8 nodes in a row
share a parent. That needs no pointers, and a store can keep its points in this order. The order is
that of a k-d tree, found by counting sorts on a grid of integers, which is quicker than exact
medians.
"""

import numpy as np

from daskxi.kernels.arrays import AnyTable, Ints32, IntTable32, Table
from daskxi.kernels.counting import LEAF
from native.counting.state import FAN, NODE_WEIGHT, UPPER_BOUNDS

__all__ = ["assign", "bounding_box", "build_tree", "group_rows", "leaf_order"]

# The most bins of one counting sort.
BINS = 1024


def assign(rows: AnyTable, planes: Table, children: IntTable32, depth: int) -> np.ndarray:
    """The node of a tree of planes at which each row ends. A leaf is its own child."""
    nodes = np.zeros(len(rows), np.int32)
    for begin in range(0, len(rows), 256):
        # Level by level, so that the processor overlaps the descents.
        for _ in range(depth):
            for i in range(begin, min(begin + 256, len(rows))):
                n = int(nodes[i])
                height = rows[i, 0] * planes[n, 0] + rows[i, 1] * planes[n, 1]
                side = int(height + rows[i, 2] * planes[n, 2] >= planes[n, 3])
                nodes[i] = children[n, side]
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


def leaf_order(rows: Table) -> np.ndarray:
    """The order of a k-d tree. Splits are close to exact; any order gives the right counts."""
    n = len(rows)
    lo, hi = bounding_box(rows)
    extent = max(hi[0] - lo[0], hi[1] - lo[1], hi[2] - lo[2])
    scale = 2.0**30 / extent if 1e-290 < extent < np.inf else 0.0
    grid, spare = np.empty(4 * n, np.int32), np.empty(4 * n, np.int32)
    for i in range(n):
        for k in range(3):
            grid[4 * i + k] = np.int32((rows[i, k] - lo[k]) * scale)
        grid[4 * i + 3] = i
    cursor, bin_of = np.empty(BINS + 1, np.int32), np.empty(n, np.uint16)
    low, high = np.empty(16, np.int32), np.empty(16, np.int32)
    # Each entry: a range to order, or a crowded bin to sort again around a cut on an axis.
    pending = [(0, n, -1, 0)]
    while pending:
        begin, end, axis, cut = pending.pop()
        size = end - begin
        if axis < 0:
            if size <= LEAF:
                continue
            cut = begin + cut_of(size)
            pending.append((cut, end, -1, 0))
            pending.append((begin, cut, -1, 0))
        at = 4 * begin
        for k in range(16):
            low[k], high[k] = grid[at + (k & 3)], grid[at + (k & 3)]
        for i in range(size >> 2):
            # omp simd simdlen(16)
            for k in range(16):
                v = grid[at + 16 * i + k]
                low[k] = v if v < low[k] else low[k]
                high[k] = v if v > high[k] else high[k]
        for k in range(4 * (size & ~3), 4 * size):
            low[k & 3], high[k & 3] = min(low[k & 3], grid[at + k]), max(high[k & 3], grid[at + k])
        for k in range(3):
            low[k] = min(min(low[k], low[k + 4]), min(low[k + 8], low[k + 12]))
            high[k] = max(max(high[k], high[k + 4]), max(high[k + 8], high[k + 12])) - low[k]
        if axis < 0:
            axis = 0 if high[0] >= max(high[1], high[2]) else (1 if high[1] >= high[2] else 2)
        if high[axis] == 0:
            continue
        bins = min(BINS, max(size >> 1, 4))
        start, ratio = int(low[axis]), (bins << 32) // (int(high[axis]) + 1)
        for k in range(bins + 1):
            cursor[k] = 0
        for i in range(size):
            b = np.uint16(((grid[at + 4 * i + axis] - start) * ratio) >> 32)
            bin_of[i] = b
            cursor[b + 1] += 1
        total = 0
        for k in range(bins + 1):
            total += cursor[k]
            cursor[k] = total
        for i in range(size):
            to = 4 * int(cursor[bin_of[i]])
            cursor[bin_of[i]] += 1
            j = at + 4 * i
            x, y, z, source = grid[j], grid[j + 1], grid[j + 2], grid[j + 3]
            spare[to], spare[to + 1], spare[to + 2], spare[to + 3] = x, y, z, source
        # omp simd
        for i in range(4 * size):
            grid[at + i] = spare[i]
        b = np.uint16(((grid[4 * cut + axis] - start) * ratio) >> 32)
        first, last = begin + (int(cursor[b - 1]) if b else 0), begin + int(cursor[b])
        if first < cut and last - first > 4 + (size >> 5):
            pending.append((first, last, axis, cut))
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
