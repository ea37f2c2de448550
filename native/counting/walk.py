"""The one traversal: find the leaves of the other tree that are within reach of a group.

It goes down the tree with a stack, and tests a node's eight children at once, in float64. It knows
only the reach, so it serves every binning. The one exception is a shortcut for wide bins of s:
a node whose pairs with the group all lie in one bin is added whole, and is not opened.
"""

import bisect
from typing import NamedTuple

import numpy as np

from daskxi.kernels.arrays import Vector
from daskxi.kernels.counting import FIRST_ROW, Reach, Tree
from native.arithmetic import larger, length, length2
from native.counting.state import FAN, NODE_WEIGHT, UPPER_BOUNDS, Axes, Box

# Covers the float64 rounding of a squared distance between boxes.
SLACK = 1e-12


class Query(NamedTuple):
    """A group as the walk sees it."""

    box: Box
    axes: Axes
    weight: float
    # Earlier leaves are passed over, since their pairs are met from the other side.
    first_leaf: int
    may_add_whole_nodes: bool


class Workspace(NamedTuple):
    squared_edges: np.ndarray
    # The squared distance from the group to each child of the present node.
    gaps2: np.ndarray
    # Nodes still to open, each as 16 times its number plus its children's level.
    stack: np.ndarray


def make_workspace(edges: np.ndarray) -> Workspace:
    return Workspace(np.array(edges * edges), np.empty(FAN), np.empty(16 * FAN, np.int32))


def node_box(boxes: np.ndarray, k: int, axes: Axes) -> Box:
    x, y, z = axes.x + UPPER_BOUNDS, axes.y + UPPER_BOUNDS, axes.z + UPPER_BOUNDS
    return Box(
        Vector(boxes[axes.x, k], boxes[axes.y, k], boxes[axes.z, k]),
        Vector(boxes[x, k], boxes[y, k], boxes[z, k]),
    )


def box_around(boxes: np.ndarray, begin: int, end: int, axes: Axes) -> Box:
    """The box around the nodes from `begin` to `end`."""
    x0, y0, z0, x1, y1, z1 = np.inf, np.inf, np.inf, -np.inf, -np.inf, -np.inf
    for k in range(begin, end):
        x0, x1 = min(x0, boxes[axes.x, k]), max(x1, boxes[axes.x + UPPER_BOUNDS, k])
        y0, y1 = min(y0, boxes[axes.y, k]), max(y1, boxes[axes.y + UPPER_BOUNDS, k])
        z0, z1 = min(z0, boxes[axes.z, k]), max(z1, boxes[axes.z + UPPER_BOUNDS, k])
    return Box(Vector(x0, y0, z0), Vector(x1, y1, z1))


def gaps(a: Box, b: Box) -> Vector:
    """On each axis, the least distance between points of two boxes."""
    return Vector(
        larger(larger(a.lo.x - b.hi.x, b.lo.x - a.hi.x), 0.0),
        larger(larger(a.lo.y - b.hi.y, b.lo.y - a.hi.y), 0.0),
        larger(larger(a.lo.z - b.hi.z, b.lo.z - a.hi.z), 0.0),
    )


def spans(a: Box, b: Box) -> Vector:
    """On each axis, the greatest distance between points of two boxes."""
    return Vector(
        larger(a.hi.x - b.lo.x, b.hi.x - a.lo.x),
        larger(a.hi.y - b.lo.y, b.hi.y - a.lo.y),
        larger(a.hi.z - b.lo.z, b.hi.z - a.lo.z),
    )


def is_out_of_reach(a: Box, b: Box, reach: Reach) -> bool:
    return length(gaps(a, b)) > reach.longest * (1 + SLACK)


def measure_children(
    boxes: np.ndarray, at: int, query: Query, reach: Reach, gaps2: np.ndarray
) -> None:
    # Copies, which the compiler knows that the loop cannot change.
    box, axes, z_share, z_limit = query.box, query.axes, reach.z_share, reach.z_limit
    # omp simd
    for child in range(FAN):
        g = gaps(node_box(boxes, at + child, axes), box)
        gap2 = g.x * g.x + g.y * g.y + z_share * g.z * g.z
        gaps2[child] = gap2 if g.z <= z_limit else np.inf


def add_whole_node(
    boxes: np.ndarray, node: int, child: int, query: Query, work: Workspace, sure: np.ndarray
) -> None:
    """If all pairs with this node share a bin, add them and put the node out of reach."""
    above = bisect.bisect_right(work.squared_edges, work.gaps2[child] * (1 - SLACK))
    farthest2 = length2(spans(node_box(boxes, node, query.axes), query.box)) * (1 + SLACK)
    if above < len(work.squared_edges) and farthest2 < work.squared_edges[above]:
        sure[FIRST_ROW + above - 1] += query.weight * boxes[NODE_WEIGHT, node]
        work.gaps2[child] = np.inf


def find_leaves(
    tree: Tree,
    query: Query,
    reach: Reach,
    work: Workspace,
    leaves: np.ndarray,
    found: int,
    sure: np.ndarray,
) -> int:
    """Append to the `found` leaves those that may hold a partner, and return their new number."""
    radius2 = reach.radius * reach.radius * (1 + SLACK)
    work.stack[0] = len(tree.levels) - 1
    depth = 1
    while depth > 0:
        depth -= 1
        level = int(work.stack[depth] & 15)
        eldest = int(work.stack[depth] >> 4) * FAN
        at = int(tree.levels[level]) + eldest
        measure_children(tree.boxes, at, query, reach, work.gaps2)
        # A node of this level has 2^(3 level) leaves.
        first = query.first_leaf >> (3 * level)
        if query.may_add_whole_nodes:
            for c in range(FAN):
                if work.gaps2[c] <= radius2 and (eldest + c) << (3 * level) >= query.first_leaf:
                    add_whole_node(tree.boxes, at + c, c, query, work, sure)
        # Each child is written, and kept only by moving the end on: no branch to mispredict.
        if level == 0:
            for c in range(FAN):
                leaves[found] = eldest + c
                found += int(work.gaps2[c] <= radius2) & int(eldest + c >= first)
        else:
            for c in range(FAN):
                work.stack[depth] = ((eldest + c) << 4) + level - 1
                depth += int(work.gaps2[c] <= radius2) & int(eldest + c >= first)
    return found
