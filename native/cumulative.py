"""Count a block of pairs below each edge in turn, with no histogram.

This wins for unweighted counts in few or logarithmic bins: most candidates are out of reach of
all but the outer edges. |c - p|^2 < edge^2 is tested as |c|^2 - 2 p.c < edge^2 - |p|^2.
"""

import numpy as np
from exact import dot, position, separation
from walk import GROUP, NEAR_GAP, NEAR_SQUARE, NEAR_Y, NEAR_Z, OWN_SQUARE, OWN_Y, OWN_Z, point_of

ROUNDOFF = 2.0**-24
# Rows of the group's terms: -2x, -2y, -2z, and the two ends of the band of doubt.
TERM_Y = 32
TERM_Z = 64
LOW = 96
HIGH = 128
TERMS_END = 160


def level(c: tuple, terms: np.ndarray, i: int) -> np.float32:
    return c[3] + c[0] * terms[i] + c[1] * terms[TERM_Y + i] + c[2] * terms[TERM_Z + i]


def candidate(near: np.ndarray, at: int) -> tuple:
    return near[at], near[NEAR_Y + at], near[NEAR_Z + at], near[NEAR_SQUARE + at]


def bump(count: np.int32, value: np.float32, bound: np.float32) -> np.int32:
    return np.int32(count + (np.int32(1) if value < bound else np.int32(0)))


def count_below(
    near: np.ndarray,
    lists: np.ndarray,
    source: int,
    count: int,
    limit2: float,
    terms: np.ndarray,
    below: np.ndarray,
) -> int:
    """Count each point's pairs below both ends of the band, and list the next edge's candidates."""
    limit = np.float32(limit2)
    start = len(lists) // 2 - source
    kept = start
    for i in range(2 * GROUP):
        below[i] = 0
    for j in range(count):
        at = int(lists[source + j])
        c = candidate(near, at)
        lists[kept] = at
        kept += int(near[NEAR_GAP + at] <= limit)
        # omp simd
        for i in range(GROUP):
            value = level(c, terms, i)
            below[i] = bump(below[i], value, terms[LOW + i])
            below[GROUP + i] = bump(below[GROUP + i], value, terms[HIGH + i])
    return kept - start


def recount(job: tuple, scratch: tuple, points: tuple, candidates: tuple, edge: float) -> int:
    """Count one point's pairs singly, with float64 for those inside the band."""
    i, first = points
    begin, source, count = candidates
    p = position(job[0], first + i)
    total = 0
    for n in range(count):
        at = int(scratch[0][source + n])
        value = level(candidate(scratch[1], at), scratch[7], i)
        surely = int(value < scratch[7][LOW + i])
        total += surely
        if int(value < scratch[7][HIGH + i]) != surely:
            j = point_of(scratch[6], begin, at)
            d = separation(p, position(job[2], j), job[6][0], job[6][1])
            total += int(np.sqrt(dot(d, d, job[7][2])) < edge)
    return total


def set_terms(own: np.ndarray, band: tuple, terms: np.ndarray) -> None:
    low, high, factor = np.float32(band[0]), np.float32(band[1]), np.float32(-2)
    # omp simd
    for i in range(GROUP):
        terms[i] = factor * own[i]
        terms[TERM_Y + i] = factor * own[OWN_Y + i]
        terms[TERM_Z + i] = factor * own[OWN_Z + i]
        terms[LOW + i] = low - own[OWN_SQUARE + i]
        terms[HIGH + i] = high - own[OWN_SQUARE + i]


def totals(below: np.ndarray) -> tuple:
    surely, maybe = np.int32(0), np.int32(0)
    # omp simd
    for i in range(GROUP):
        surely += below[i]
        maybe += below[GROUP + i]
    return int(surely), int(maybe)


def count_by_edge(job: tuple, group: tuple, batch: tuple, scratch: tuple, sure: np.ndarray) -> None:
    """Add the pairs of a group and the chosen candidates to `sure`, outermost edge first."""
    first, size, scale, radius, blur = group
    begin, count, triangle = batch
    source = 0
    for k in range(len(job[4]) - 1, -1, -1):
        edge, inner = float(job[4][k] * scale), float(job[4][max(k - 1, 0)] * scale)
        if edge <= 0:
            break
        margin = (24 * ROUNDOFF * (edge + radius) + 4 * blur) * (edge + radius + blur) + 1e-30
        set_terms(scratch[2], (edge * edge - margin, edge * edge + margin), scratch[7])
        limit2 = float((inner + 8 * ROUNDOFF * (inner + radius) + blur) ** 2 + 1e-30)
        kept = int(
            count_below(scratch[1], scratch[0], source, count, limit2, scratch[7], scratch[5])
        )
        below, maybe = totals(scratch[5])
        if below != maybe:
            for i in range(size):
                if scratch[5][i] != scratch[5][GROUP + i]:
                    exact = recount(job, scratch, (i, first), (begin, source, count), job[4][k])
                    below += exact - scratch[5][i]
        pairs = int((below - size) // 2 if triangle else below)
        if pairs == 0:
            break
        sure[k + 1] += pairs
        sure[k + 2] -= pairs
        source, count = len(scratch[0]) // 2 - source, kept
