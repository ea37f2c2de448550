"""Count the pairs of a group below each edge in turn, with no histogram.

This wins for unweighted counts in few or logarithmic bins: of s, or of rp in a cylinder with one
bin of pi, as wp needs. Going inwards from the last edge, fewer and fewer candidates remain within
reach, and a pair costs three products and a comparison: |c - p|^2 < edge^2 is tested as
|c|^2 - 2 p.c < edge^2 - |p|^2. A cylinder leaves z out of that, and compares it with its depth.

Each point is counted against both ends of a band of doubt around the edge. Only a point whose two
counts differ is counted again, with float64 for the pairs in the band.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from daskxi.kernels.arrays import Vector
from daskxi.kernels.counting import FIRST_ROW, LEAF, Job
from native.arithmetic import column
from native.building.target import HAS_MASKS
from native.counting.candidates import candidate, point_of
from native.counting.exact import coordinates, separation
from native.counting.state import (
    GROUP,
    NEAR_GAP,
    NEAR_SQUARE,
    OUTER_BAND,
    OWN_SQUARE,
    OWN_Y,
    OWN_Z,
    ROUNDOFF,
    TERM_Y,
    TERM_Z,
    Batch,
    Group,
    Scratch,
)


class Band(NamedTuple):
    low: np.float32
    high: np.float32


class Verdict(NamedTuple):
    surely: bool
    maybe: bool


class Listed(NamedTuple):
    """`count` candidates, in the half of `Scratch.chosen` that starts at `source`."""

    source: int
    count: int


def prepare(job: Job, batch: Batch, scratch: Scratch) -> None:
    """Find the terms that all edges share: the candidates' squares, and -2 p."""
    z_share, factor = np.float32(job.reach.z_share), np.float32(-2)
    # omp simd
    for at in range(batch.leaves * LEAF):
        c = candidate(scratch.near, at)
        scratch.near[NEAR_SQUARE + at] = c.x * c.x + c.y * c.y + z_share * c.z * c.z
    # omp simd simdlen(32)
    for i in range(GROUP):
        scratch.terms[i] = factor * scratch.group[i]
        scratch.terms[TERM_Y + i] = factor * scratch.group[OWN_Y + i]
        scratch.terms[TERM_Z + i] = factor * scratch.group[OWN_Z + i]


def set_band(job: Job, group: Group, k: int, to: int, scratch: Scratch) -> None:
    """Put the right sides for edge k into `Scratch.terms`. Nothing is in doubt at an edge of 0."""
    edge, z_share = float(job.binning.edges[k] * group.frame.scale), np.float32(job.reach.z_share)
    size = edge + group.radius
    margin = (24 * ROUNDOFF * size + 4 * group.blur) * (size + group.blur) + 1e-30
    edge2 = float(edge * edge if edge > 0 else -np.inf)
    low, high = np.float32(edge2 - margin), np.float32(edge2 + margin)
    # omp simd simdlen(32)
    for i in range(GROUP):
        z = scratch.group[OWN_Z + i]
        square = scratch.group[OWN_SQUARE + i] + z_share * z * z
        scratch.terms[to + i], scratch.terms[to + GROUP + i] = low - square, high - square


def greatest_gap2(job: Job, group: Group, k: int) -> np.float32:
    """Of a candidate that may have a pair below edge k."""
    edge = float(job.binning.edges[k] * group.frame.scale)
    return np.float32((edge + 8 * ROUNDOFF * (edge + group.radius) + group.blur) ** 2 + 1e-30)


def band_at(terms: np.ndarray, at: int) -> Band:
    return Band(terms[at], terms[at + GROUP])


def doubled_point(terms: np.ndarray, i: int) -> Vector:
    return Vector(terms[i], terms[TERM_Y + i], terms[TERM_Z + i])


def left_side(c: Vector, square: np.float32, doubled: Vector) -> np.float32:
    return square + c.x * doubled.x + c.y * doubled.y + c.z * doubled.z


# Stages that say whether a pair is below the edge. `doubled` is -2 p.


def in_ball(c: Vector, square: np.float32, doubled: Vector, edge: Band, depth: Band) -> Verdict:
    value = left_side(c, square, doubled)
    return Verdict(value < edge.low, value < edge.high)


def in_cylinder(c: Vector, square: np.float32, doubled: Vector, edge: Band, depth: Band) -> Verdict:
    value, pi = square + c.x * doubled.x + c.y * doubled.y, abs(c.z + np.float32(0.5) * doubled.z)
    return Verdict((value < edge.low) & (pi < depth.low), (value < edge.high) & (pi < depth.high))


def one_more_if(count: np.int32, condition: bool) -> np.int32:
    """Either form is one instruction on its own kind of processor, and two on the other."""
    if HAS_MASKS:
        more = np.int32(count + np.int32(1))
        return more if condition else np.int32(count)
    return np.int32(count + (np.int32(1) if condition else np.int32(0)))


def tally(verdict: Verdict, i: int, counts: np.ndarray) -> None:
    counts[i] = one_more_if(np.int32(counts[i]), verdict.surely)
    counts[GROUP + i] = one_more_if(np.int32(counts[GROUP + i]), verdict.maybe)


def count_below(
    is_below: Callable, listed: Listed, depth: Band, next_gap2: np.float32, scratch: Scratch
) -> Listed:
    """Count each point's pairs below both ends of the band, into two rows of `Scratch.slots`.

    The candidates within reach of the next edge are listed in the other half of `Scratch.chosen`.
    """
    limit, ends = np.float32(next_gap2), Band(np.float32(depth.low), np.float32(depth.high))
    start = len(scratch.chosen) // 2 - listed.source
    kept = start
    for i in range(2 * GROUP):
        scratch.slots[i] = 0
    for j in range(listed.source, listed.source + listed.count):
        at = int(scratch.chosen[j])
        scratch.chosen[kept] = at
        kept += int(scratch.near[NEAR_GAP + at] <= limit)
        c, square = candidate(scratch.near, at), np.float32(scratch.near[NEAR_SQUARE + at])
        # omp simd simdlen(32)
        for i in range(GROUP):
            doubled, edge = doubled_point(scratch.terms, i), band_at(scratch.terms, OUTER_BAND + i)
            tally(is_below(c, square, doubled, edge, ends), i, scratch.slots)
    return Listed(start, kept - start)


def totals(counts: np.ndarray) -> tuple[int, int]:
    surely, maybe = np.int32(0), np.int32(0)
    # omp simd simdlen(32)
    for i in range(GROUP):
        surely += counts[i]
        maybe += counts[GROUP + i]
    return int(surely), int(maybe)


def exact_length(job: Job, i: int, j: int) -> float:
    """s or rp of two points in float64. It is infinite beyond the ends of a cylinder."""
    p, q = column(job.own.points, i), column(job.other.points, j)
    d = separation(p, q, job.image)
    first, second = coordinates(p, q, d, job.binning.kind, job.binning.los, job.one)
    return first if abs(second) < job.binning.second_edges[1] else np.inf


def depth_of(job: Job, group: Group) -> Band:
    depth = float(job.reach.z_limit * group.frame.scale)
    margin = 3 * ROUNDOFF * group.radius + group.blur + 8 * ROUNDOFF
    return Band(np.float32(depth - margin), np.float32(depth + margin))


def recount(
    is_below: Callable,
    job: Job,
    group: Group,
    i: int,
    batch: Batch,
    listed: Listed,
    k: int,
    scratch: Scratch,
) -> int:
    """Count the pairs of the group's point i below edge k singly, with float64 inside the band."""
    doubled, edge = doubled_point(scratch.terms, i), band_at(scratch.terms, OUTER_BAND + i)
    depth, total = depth_of(job, group), 0
    for j in range(listed.source, listed.source + listed.count):
        at = int(scratch.chosen[j])
        c, square = candidate(scratch.near, at), np.float32(scratch.near[NEAR_SQUARE + at])
        verdict: Verdict = is_below(c, square, doubled, edge, depth)
        total += int(verdict.surely)
        if verdict.surely != verdict.maybe:
            exact = exact_length(job, group.first + i, point_of(scratch.leaves, batch, at))
            total += int(exact < job.binning.edges[k])
    return total


def count_inwards(
    is_below: Callable,
    job: Job,
    group: Group,
    batch: Batch,
    chosen: int,
    stride: int,
    scratch: Scratch,
    sure: np.ndarray,
) -> None:
    listed, depth = Listed(0, int(chosen)), depth_of(job, group)
    for k in range(len(job.binning.edges) - 1, -1, -1):
        if job.binning.edges[k] <= 0:
            break
        set_band(job, group, k, OUTER_BAND, scratch)
        next_gap2 = greatest_gap2(job, group, max(k - 1, 0))
        kept = count_below(is_below, listed, depth, next_gap2, scratch)
        below, maybe = totals(scratch.slots)
        if below != maybe:
            for i in range(group.size):
                if scratch.slots[i] != scratch.slots[GROUP + i]:
                    exact = recount(is_below, job, group, i, batch, listed, k, scratch)
                    below += exact - scratch.slots[i]
        # Within the group, each pair was met twice and each point met itself.
        pairs = int((below - group.size) // 2 if batch.triangle else below)
        if pairs == 0:
            break
        # The pairs below an edge belong to the bin under it, until a lower edge takes its own away.
        # A row with columns starts with a spare one.
        slot = (FIRST_ROW + k) * stride + int(stride > 1)
        sure[slot - stride] += pairs
        sure[slot] -= pairs
        listed = kept


def count_by_edge(
    job: Job,
    group: Group,
    batch: Batch,
    chosen: int,
    stride: int,
    scratch: Scratch,
    sure: np.ndarray,
) -> None:
    """Add the pairs of a group and the chosen candidates to `sure`, in rows of `stride` slots."""
    prepare(job, batch, scratch)
    if job.reach.z_share > 0:
        count_inwards(in_ball, job, group, batch, chosen, stride, scratch, sure)
    else:
        count_inwards(in_cylinder, job, group, batch, chosen, stride, scratch, sure)
