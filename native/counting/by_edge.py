"""Count the pairs of a group below each edge in turn, with no histogram.

This wins for unweighted counts in few or logarithmic bins of s. Going inwards from the last edge,
fewer and fewer candidates remain within reach, and a pair costs three products and a comparison:
|c - p|^2 < edge^2 is tested as |c|^2 - 2 p.c < edge^2 - |p|^2.

Each point is counted against both ends of a band of doubt around the edge. Only a point whose two
counts differ is counted again, with float64 for the pairs in the band.
"""

import numpy as np

from daskxi.kernels.arrays import Vector
from daskxi.kernels.counting import FIRST_ROW, Job
from native.arithmetic import column
from native.counting.candidates import candidate, point_of
from native.counting.exact import rounded_dot, separation
from native.counting.state import (
    GROUP,
    NEAR_GAP,
    NEAR_SQUARE,
    OWN_SQUARE,
    OWN_Y,
    OWN_Z,
    ROUNDOFF,
    TERM_HIGH,
    TERM_LOW,
    TERM_Y,
    TERM_Z,
    Batch,
    Group,
    Scratch,
)


def left_side(c: Vector, square: np.float32, terms: np.ndarray, i: int) -> np.float32:
    return square + c.x * terms[i] + c.y * terms[TERM_Y + i] + c.z * terms[TERM_Z + i]


def one_more_if_below(count: np.int32, value: np.float32, bound: np.float32) -> np.int32:
    return np.int32(count + (np.int32(1) if value < bound else np.int32(0)))


def set_terms(own: np.ndarray, low2: float, high2: float, terms: np.ndarray) -> None:
    low, high, factor = np.float32(low2), np.float32(high2), np.float32(-2)
    # omp simd simdlen(32)
    for i in range(GROUP):
        terms[i] = factor * own[i]
        terms[TERM_Y + i] = factor * own[OWN_Y + i]
        terms[TERM_Z + i] = factor * own[OWN_Z + i]
        terms[TERM_LOW + i] = low - own[OWN_SQUARE + i]
        terms[TERM_HIGH + i] = high - own[OWN_SQUARE + i]


def count_below(
    near: np.ndarray,
    lists: np.ndarray,
    source: int,
    count: int,
    next_edge2: float,
    terms: np.ndarray,
    below: np.ndarray,
) -> int:
    """Count each point's pairs below both ends of the band, into two rows of `below`.

    The candidates are listed in one half of `lists`, from `source` on. Those within reach of the
    next edge are listed in the other half, and their number is returned.
    """
    limit = np.float32(next_edge2)
    start = len(lists) // 2 - source
    kept = start
    for i in range(2 * GROUP):
        below[i] = 0
    for j in range(count):
        at = int(lists[source + j])
        c, square = candidate(near, at), np.float32(near[NEAR_SQUARE + at])
        lists[kept] = at
        kept += int(near[NEAR_GAP + at] <= limit)
        # omp simd simdlen(32)
        for i in range(GROUP):
            value = left_side(c, square, terms, i)
            below[i] = one_more_if_below(below[i], value, terms[TERM_LOW + i])
            below[GROUP + i] = one_more_if_below(below[GROUP + i], value, terms[TERM_HIGH + i])
    return kept - start


def totals(below: np.ndarray) -> tuple[int, int]:
    surely, maybe = np.int32(0), np.int32(0)
    # omp simd simdlen(32)
    for i in range(GROUP):
        surely += below[i]
        maybe += below[GROUP + i]
    return int(surely), int(maybe)


def recount(
    job: Job, group: Group, i: int, batch: Batch, listed: tuple, edge: float, scratch: Scratch
) -> int:
    """Count the pairs of the group's point i singly, with float64 for those inside the band."""
    source, count = listed
    p = column(job.own.points, group.first + i)
    total = 0
    for n in range(count):
        at = int(scratch.chosen[source + n])
        c = candidate(scratch.near, at)
        value = left_side(c, scratch.near[NEAR_SQUARE + at], scratch.terms, i)
        surely = int(value < scratch.terms[TERM_LOW + i])
        total += surely
        if int(value < scratch.terms[TERM_HIGH + i]) != surely:
            q = column(job.other.points, point_of(scratch.leaves, batch, at))
            d = separation(p, q, job.image)
            total += int(np.sqrt(rounded_dot(d, d, job.one)) < edge)
    return total


def count_by_edge(
    job: Job, group: Group, batch: Batch, chosen: int, scratch: Scratch, sure: np.ndarray
) -> None:
    """Add the pairs of a group and the chosen candidates to `sure`.

    It needs no slots, so `Scratch.slots` holds the counts of `count_below`.
    """
    radius, blur, source, count = group.radius, group.blur, 0, int(chosen)
    for k in range(len(job.binning.edges) - 1, -1, -1):
        edge = float(job.binning.edges[k] * group.frame.scale)
        if edge <= 0:
            break
        margin = (24 * ROUNDOFF * (edge + radius) + 4 * blur) * (edge + radius + blur) + 1e-30
        set_terms(scratch.group, edge * edge - margin, edge * edge + margin, scratch.terms)
        inner = float(job.binning.edges[max(k - 1, 0)] * group.frame.scale)
        inner2 = float((inner + 8 * ROUNDOFF * (inner + radius) + blur) ** 2 + 1e-30)
        kept = count_below(
            scratch.near, scratch.chosen, source, count, inner2, scratch.terms, scratch.slots
        )
        below, maybe = totals(scratch.slots)
        if below != maybe:
            for i in range(group.size):
                if scratch.slots[i] != scratch.slots[GROUP + i]:
                    exact = recount(
                        job, group, i, batch, (source, count), job.binning.edges[k], scratch
                    )
                    below += exact - scratch.slots[i]
        # Within the group, each pair was met twice and each point met itself.
        pairs = int((below - group.size) // 2 if batch.triangle else below)
        if pairs == 0:
            break
        # The pairs below an edge belong to the bin under it, until a lower edge takes its own away.
        sure[FIRST_ROW + k - 1] += pairs
        sure[FIRST_ROW + k] -= pairs
        source, count = len(scratch.chosen) // 2 - source, int(kept)
