"""Sum the weights of a group's pairs in each bin of s in turn, with no histogram.

This is by_edge.py for weighted counts. It takes a bin's two edges at once, because a difference of
two sums would leave rounding errors in an empty bin. A point sums the weights of its partners that
are surely in the bin, and is summed again singly if any other may be.
"""

import numpy as np

from daskxi.kernels.arrays import Vector
from daskxi.kernels.counting import FIRST_ROW, Job
from native.counting.by_edge import (
    Listed,
    Verdict,
    band_at,
    doubled_point,
    exact_length,
    greatest_gap2,
    left_side,
    prepare,
    set_band,
)
from native.counting.candidates import candidate, point_of
from native.counting.state import (
    GROUP,
    INNER_BAND,
    NEAR_GAP,
    NEAR_SQUARE,
    OUTER_BAND,
    Batch,
    Group,
    Scratch,
)


def in_bin(c: Vector, square: np.float32, terms: np.ndarray, i: int) -> Verdict:
    value = left_side(c, square, doubled_point(terms, i))
    inner, outer = band_at(terms, INNER_BAND + i), band_at(terms, OUTER_BAND + i)
    return Verdict(
        (value >= inner.high) & (value < outer.low), (value >= inner.low) & (value < outer.high)
    )


def sum_bin(listed: Listed, next_gap2: np.float32, scratch: Scratch) -> Listed:
    """Sum into `Scratch.lane_sums`, and count each point's doubts in `Scratch.slots`.

    It lists the candidates for the next bin as `by_edge.count_below` does.
    """
    limit, start = np.float32(next_gap2), len(scratch.chosen) // 2 - listed.source
    kept = start
    for i in range(GROUP):
        scratch.slots[i], scratch.lane_sums[i] = 0, 0.0
    for j in range(listed.source, listed.source + listed.count):
        at = int(scratch.chosen[j])
        scratch.chosen[kept] = at
        kept += int(scratch.near[NEAR_GAP + at] <= limit)
        c, square = candidate(scratch.near, at), np.float32(scratch.near[NEAR_SQUARE + at])
        weight = float(scratch.near_weights[at])
        # omp simd simdlen(32)
        for i in range(GROUP):
            verdict = in_bin(c, square, scratch.terms, i)
            scratch.slots[i] += np.int32(verdict.surely != verdict.maybe)
            scratch.lane_sums[i] += weight if verdict.surely else 0.0
    return Listed(start, kept - start)


def sum_singly(
    job: Job, group: Group, i: int, batch: Batch, listed: Listed, k: int, scratch: Scratch
) -> float:
    """The partners of the group's point i in bin k, with float64 for those inside the bands."""
    total = 0.0
    for j in range(listed.source, listed.source + listed.count):
        at = int(scratch.chosen[j])
        c, square = candidate(scratch.near, at), np.float32(scratch.near[NEAR_SQUARE + at])
        verdict = in_bin(c, square, scratch.terms, i)
        inside = int(verdict.surely)
        if verdict.surely != verdict.maybe:
            s = exact_length(job, group.first + i, point_of(scratch.leaves, batch, at))
            inside = int((job.binning.edges[k] <= s) & (s < job.binning.edges[k + 1]))
        total += inside * scratch.near_weights[at]
    return total


def sum_by_bin(
    job: Job, group: Group, batch: Batch, chosen: int, scratch: Scratch, sure: np.ndarray
) -> None:
    """Add the pairs of a group and the chosen candidates, none of them its own, to `sure`."""
    prepare(job, batch, scratch)
    for j in range(chosen):
        at = int(scratch.chosen[j])
        scratch.near_weights[at] = job.other.weights[point_of(scratch.leaves, batch, at)]
    listed = Listed(0, int(chosen))
    for k in range(len(job.binning.edges) - 2, -1, -1):
        set_band(job, group, k, INNER_BAND, scratch)
        set_band(job, group, k + 1, OUTER_BAND, scratch)
        kept = sum_bin(listed, greatest_gap2(job, group, k), scratch)
        total = 0.0
        for i in range(group.size):
            if scratch.slots[i]:
                scratch.lane_sums[i] = sum_singly(job, group, i, batch, listed, k, scratch)
            total += job.own.weights[group.first + i] * scratch.lane_sums[i]
        sure[FIRST_ROW + k] += total
        if kept.count == 0:
            break
        listed = kept
