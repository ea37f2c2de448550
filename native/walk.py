"""The one traversal: find the leaves within reach of a group of points, and gather them.

A tree is a list of leaves of 16 points, under nodes of 8 children each. `boxes` has a column
per node (three lower bounds, three upper bounds, total weight), level by level from the
leaves up, and `levels` says where each level starts.
"""

import bisect

import numpy as np
from extremes import larger, smaller

LEAF = 16
FAN = 8
# The points that share one walk and one gathering: two leaves.
GROUP = 32
# Candidates gathered at once, so that the scratch stays in cache.
ROOM = 1024

# Where the rows start in the flat scratch of a group, and in that of the candidates.
OWN_Y = 32
OWN_Z = 64
OWN_SQUARE = 96
SIGHT_X = 128
SIGHT_Y = 160
SIGHT_Z = 192
OWN_END = 224
NEAR_Y = 1040
NEAR_Z = 2080
NEAR_SQUARE = 3120
NEAR_GAP = 4160
NEAR_END = 5200


def gap(lo: float, hi: float, other_lo: float, other_hi: float) -> float:
    return larger(larger(lo - other_hi, other_lo - hi), 0.0)


def span(lo: float, hi: float, other_lo: float, other_hi: float) -> float:
    return larger(hi - other_lo, other_hi - lo)


def find_leaves(
    boxes: np.ndarray,
    levels: np.ndarray,
    query: tuple,
    edges2: np.ndarray,
    work: np.ndarray,
    stack: np.ndarray,
    leaves: np.ndarray,
    found: int,
    sure: np.ndarray,
) -> int:
    """Append the leaves from `first_leaf` on that may hold a partner of the box (lo, hi).

    With `whole_nodes`, a node whose pairs all share one bin goes straight into `sure`.
    """
    (lo, hi), (ax, ay, az), (radius2, z_share, z_limit), first_leaf, weight, whole_nodes = query
    stack[0] = len(levels) - 1
    depth = 1
    while depth > 0:
        depth -= 1
        level = int(stack[depth] & 15)
        child = int(stack[depth] >> 4) * FAN
        at = int(levels[level]) + child
        # omp simd
        for c in range(FAN):
            gx = gap(boxes[ax, at + c], boxes[ax + 3, at + c], lo[0], hi[0])
            gy = gap(boxes[ay, at + c], boxes[ay + 3, at + c], lo[1], hi[1])
            gz = gap(boxes[az, at + c], boxes[az + 3, at + c], lo[2], hi[2])
            work[c] = gx * gx + gy * gy + z_share * gz * gz if gz <= z_limit else np.inf
        first = first_leaf >> (3 * level)
        if whole_nodes:
            for c in range(FAN):
                if work[c] <= radius2 and (child + c) << (3 * level) >= first_leaf:
                    fx = span(boxes[ax, at + c], boxes[ax + 3, at + c], lo[0], hi[0])
                    fy = span(boxes[ay, at + c], boxes[ay + 3, at + c], lo[1], hi[1])
                    fz = span(boxes[az, at + c], boxes[az + 3, at + c], lo[2], hi[2])
                    above = bisect.bisect_right(edges2, work[c] * (1 - 1e-12))
                    farthest2 = (fx * fx + fy * fy + fz * fz) * (1 + 1e-12)
                    if above < len(edges2) and farthest2 < edges2[above]:
                        sure[above + 1] += weight * boxes[6, at + c]
                        work[c] = np.inf
        if level == 0:
            for c in range(FAN):
                leaves[found] = child + c
                found += int(work[c] <= radius2) & int(child + c >= first)
        else:
            for c in range(FAN):
                stack[depth] = ((child + c) << 4) + level - 1
                depth += int(work[c] <= radius2) & int(child + c >= first)
    return found


def point_of(leaves: np.ndarray, begin: int, candidate: int) -> int:
    """Where in the tree a gathered point lies."""
    return int(leaves[begin + (candidate >> 4)]) * LEAF + (candidate & (LEAF - 1))


def load_group(
    points: np.ndarray, first: int, size: int, frame: tuple, far: float, own: np.ndarray
) -> None:
    """Copy the group to float32 about its center and from the observer; fill up with far points."""
    (ax, ay, az), (cx, cy, cz), scale = frame
    # omp simd
    for i in range(size):
        px, py, pz = points[ax, first + i], points[ay, first + i], points[az, first + i]
        x = np.float32((px - cx) * scale)
        y = np.float32((py - cy) * scale)
        z = np.float32((pz - cz) * scale)
        own[i], own[OWN_Y + i], own[OWN_Z + i], own[OWN_SQUARE + i] = x, y, z, x * x + y * y + z * z
        own[SIGHT_X + i], own[SIGHT_Y + i], own[SIGHT_Z + i] = px * scale, py * scale, pz * scale
    for i in range(size, GROUP):
        own[i], own[OWN_Y + i], own[OWN_Z + i], own[OWN_SQUARE + i] = far, 0, 0, np.inf
        own[SIGHT_X + i], own[SIGHT_Y + i], own[SIGHT_Z + i] = 0, far, far


def gather(
    points: np.ndarray, leaves: np.ndarray, begin: int, count: int, frame: tuple, near: np.ndarray
) -> None:
    """Copy leaves to float32 about the group's center."""
    (ax, ay, az), center, scale = frame
    cx, cy, cz = center[0] * scale, center[1] * scale, center[2] * scale
    for q in range(count):
        first = int(leaves[begin + q]) * LEAF
        to = q * LEAF
        # omp simd
        for j in range(LEAF):
            x = np.float32(points[ax, first + j] * scale - cx)
            y = np.float32(points[ay, first + j] * scale - cy)
            z = np.float32(points[az, first + j] * scale - cz)
            near[to + j], near[NEAR_Y + to + j], near[NEAR_Z + to + j] = x, y, z
            near[NEAR_SQUARE + to + j] = x * x + y * y + z * z


def outside(c: np.float32, lo: np.float32, hi: np.float32) -> np.float32:
    return c - larger(smaller(c, hi), lo)


def find_gaps(near: np.ndarray, count: int, box: tuple, reach: tuple) -> None:
    """Note the squared distance of each gathered point to a box: in a cylinder, across its axis."""
    lo, hi = box
    z_share, z_limit = reach
    # omp simd
    for at in range(count * LEAF):
        gx, gy = outside(near[at], lo[0], hi[0]), outside(near[NEAR_Y + at], lo[1], hi[1])
        gz = outside(near[NEAR_Z + at], lo[2], hi[2])
        gap2 = gx * gx + gy * gy + z_share * gz * gz
        near[NEAR_GAP + at] = gap2 if abs(gz) <= z_limit else np.float32(np.inf)


def mark_between(near: np.ndarray, count: int, limits2: tuple, marks: np.ndarray) -> None:
    """Mark the points whose squared gaps lie above the first limit, and up to the second.

    A mark is the bit of the point's place among eight. `marks` ends in 32 such bits.
    """
    # omp flush
    low, high = limits2
    for start in range(0, count * LEAF, 32):
        # omp simd
        for j in range(32):
            gap2, bit = near[NEAR_GAP + start + j], np.uint16(marks[ROOM + j])
            marks[start + j] = bit if (gap2 > low) & (gap2 <= high) else np.uint16(0)


def select_marked(words: np.ndarray, count: int, set_bits: np.ndarray, chosen: np.ndarray) -> int:
    """List the marked points, eight at a time.

    `set_bits` holds, for each byte, the places of its set bits, and at the end their number.
    """
    # omp flush
    kept = 0
    for q in range(2 * count):
        # A word is four marks, and the top of this product is their sum.
        marks = np.uint64(words[2 * q] | words[2 * q + 1])
        byte = int(np.uint64(marks * np.uint64(0x0001000100010001)) >> np.uint64(48))
        first = np.uint16(8 * q)
        # omp simd simdlen(8)
        for k in range(8):
            chosen[kept + k] = set_bits[8 * byte + k] + first
        kept += int(set_bits[8 * 256 + byte])
    return kept


def select_all(size: int, leaves: np.ndarray, begin: int, count: int, chosen: np.ndarray) -> int:
    """List every gathered point but the padding after the `size` points of the tree."""
    kept = 0
    for j in range(count * LEAF):
        chosen[kept] = j
        kept += int(point_of(leaves, begin, j) < size)
    return kept
