"""Copy a group and a batch of candidates to float32, and choose the candidates that matter.

The walk finds whole leaves, and many of their points are out of reach. One test of a candidate
against the box of a leaf spares 16 pairs, so candidates are sifted before any pair is formed.
Sifting has no branches: a vector loop marks the candidates, and a table lists them eight at a time.
"""

import numpy as np

from daskxi.kernels.arrays import Vector
from daskxi.kernels.counting import LEAF
from native.arithmetic import larger, smaller
from native.counting.state import (
    BATCH,
    GROUP,
    NEAR_GAP,
    NEAR_Y,
    NEAR_Z,
    OWN_SQUARE,
    OWN_Y,
    OWN_Z,
    SIGHT_X,
    SIGHT_Y,
    SIGHT_Z,
    Batch,
    Box,
    Frame,
    Group,
    Scratch,
)


def candidate(near: np.ndarray, at: int) -> Vector:
    return Vector(near[at], near[NEAR_Y + at], near[NEAR_Z + at])


def point_of(leaves: np.ndarray, batch: Batch, at: int) -> int:
    """Which point of the other tree the batch's candidate `at` is."""
    return int(leaves[batch.begin + (at >> 4)]) * LEAF + (at & (LEAF - 1))


def in_frame(v: Vector, center: Vector, scale: float) -> Vector:
    x, y, z = v.x - center.x, v.y - center.y, v.z - center.z
    return Vector(np.float32(x * scale), np.float32(y * scale), np.float32(z * scale))


def load_group(points: np.ndarray, group: Group, own: np.ndarray) -> None:
    """Fill `Scratch.group`. Lanes that the group leaves empty get a point out of all reach."""
    axes, center, scale = group.frame.axes, group.frame.center, group.frame.scale
    first, size = group.first, group.size
    # omp simd
    for i in range(size):
        p = Vector(points[axes.x, first + i], points[axes.y, first + i], points[axes.z, first + i])
        v = in_frame(p, center, scale)
        own[i], own[OWN_Y + i], own[OWN_Z + i] = v.x, v.y, v.z
        own[OWN_SQUARE + i] = v.x * v.x + v.y * v.y
        own[SIGHT_X + i], own[SIGHT_Y + i], own[SIGHT_Z + i] = p.x * scale, p.y * scale, p.z * scale
    far = 2 * group.radius + 4
    for i in range(size, GROUP):
        own[i], own[OWN_Y + i], own[OWN_Z + i], own[OWN_SQUARE + i] = far, 0, 0, np.inf
        own[SIGHT_X + i], own[SIGHT_Y + i], own[SIGHT_Z + i] = 0, far, far


def gather(
    points: np.ndarray, leaves: np.ndarray, batch: Batch, frame: Frame, near: np.ndarray
) -> None:
    """Fill `Scratch.near` with the points of a batch's leaves."""
    axes, scale = frame.axes, frame.scale
    center = Vector(frame.center.x * scale, frame.center.y * scale, frame.center.z * scale)
    for q in range(batch.leaves):
        first = int(leaves[batch.begin + q]) * LEAF
        to = q * LEAF
        # omp simd
        for j in range(LEAF):
            x = np.float32(points[axes.x, first + j] * scale - center.x)
            y = np.float32(points[axes.y, first + j] * scale - center.y)
            z = np.float32(points[axes.z, first + j] * scale - center.z)
            near[to + j], near[NEAR_Y + to + j], near[NEAR_Z + to + j] = x, y, z


def outside(value: np.float32, lo: np.float32, hi: np.float32) -> np.float32:
    return value - larger(smaller(value, hi), lo)


def find_gaps(
    near: np.ndarray, leaves: int, box: Box, z_share: np.float32, z_limit: np.float32
) -> None:
    """Note each candidate's squared distance to a box. For a cylinder, that across the axis."""
    lo, hi, share, limit = box.lo, box.hi, np.float32(z_share), np.float32(z_limit)
    # omp simd
    for at in range(leaves * LEAF):
        c = candidate(near, at)
        x, y, z = outside(c.x, lo.x, hi.x), outside(c.y, lo.y, hi.y), outside(c.z, lo.z, hi.z)
        gap2 = x * x + y * y + share * z * z
        near[NEAR_GAP + at] = gap2 if abs(z) <= limit else np.float32(np.inf)


def mark_between(
    near: np.ndarray, leaves: int, low2: np.float32, high2: np.float32, marks: np.ndarray
) -> None:
    """Mark the candidates with low2 < squared gap <= high2, each by its own bit among eight."""
    # omp flush
    low, high = np.float32(low2), np.float32(high2)
    for start in range(0, leaves * LEAF, 32):
        # omp simd simdlen(32)
        for j in range(32):
            gap2, bit = near[NEAR_GAP + start + j], np.uint16(marks[BATCH + j])
            marks[start + j] = bit if (gap2 > low) & (gap2 <= high) else np.uint16(0)


def list_marked(words: np.ndarray, leaves: int, set_bits: np.ndarray, chosen: np.ndarray) -> int:
    """List the marked candidates in `chosen`, and return their number."""
    # omp flush
    kept = 0
    for q in range(2 * leaves):
        # A word is four marks, and the top of this product is their sum.
        marks = np.uint64(words[2 * q] | words[2 * q + 1])
        byte = int(np.uint64(marks * np.uint64(0x0001000100010001)) >> np.uint64(48))
        first = np.uint16(8 * q)
        # omp simd simdlen(8)
        for k in range(8):
            chosen[kept + k] = set_bits[8 * byte + k] + first
        kept += int(set_bits[8 * 256 + byte])
    return kept


def choose_between(
    batch: Batch, low2: np.float32, high2: np.float32, set_bits: np.ndarray, scratch: Scratch
) -> int:
    """List the candidates whose squared gaps lie between two limits, and return their number."""
    mark_between(scratch.near, batch.leaves, low2, high2, scratch.in_reach)
    return list_marked(scratch.in_reach_words, batch.leaves, set_bits, scratch.chosen)


def choose_all(batch: Batch, tree_size: int, scratch: Scratch) -> int:
    """List every candidate but the filling of the tree's last leaf, and return their number."""
    kept = 0
    for at in range(batch.leaves * LEAF):
        scratch.chosen[kept] = at
        kept += int(point_of(scratch.leaves, batch, at) < tree_size)
    return kept
