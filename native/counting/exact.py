"""The float64 definition of a pair's bin and weight. It decides every pair that float32 cannot.

This is the plain statement of what is counted, and the rest of the counter is a faster way to the
same answer. A change to what a pair weighs, or to which pairs count, starts here.

`one` is 1.0, but unknown to the compiler. A product times `one` is rounded before it is added even
if the compiler fuses the two, so every instruction set gives the same bits.
"""

import bisect

import numpy as np

from daskxi.kernels.arrays import Vector
from daskxi.kernels.counting import (
    ANGLE,
    MIDPOINT,
    RADIAL,
    RP_PI,
    S_MU,
    Binning,
    Image,
    Job,
    Weighing,
)
from native.arithmetic import bits_by_byte, column, sum_of_bytes


def rounded_dot(a: Vector, b: Vector, one: float) -> float:
    return (a.x * b.x * one + a.y * b.y * one) + a.z * b.z * one


def in_image(d: float, shift: float, period: float) -> float:
    """A difference in one periodic image; out of reach unless that is the nearest image."""
    return d - shift if period == 0 or np.rint(d / period) * period == shift else 1e150


def separation(p: Vector, q: Vector, image: Image) -> Vector:
    return Vector(
        in_image(q.x - p.x, image.shift.x, image.periods.x),
        in_image(q.y - p.y, image.shift.y, image.periods.y),
        in_image(q.z - p.z, image.shift.z, image.periods.z),
    )


def coordinates(
    p: Vector, q: Vector, d: Vector, kind: int, los: int, one: float
) -> tuple[float, float]:
    """(s, 0), (s, mu) or (rp, pi) of the pair from p to q, whose separation is d."""
    s2 = rounded_dot(d, d, one)
    if kind == RADIAL or kind == ANGLE:
        return np.sqrt(s2), 0.0
    if los < MIDPOINT:
        pi = d.x if los == 0 else (d.y if los == 1 else d.z)
        across = Vector(
            0.0 if los == 0 else d.x, 0.0 if los == 1 else d.y, 0.0 if los == 2 else d.z
        )
        rp2 = rounded_dot(across, across, one)
    else:
        share = 1.0 if los == MIDPOINT else 0.0
        sight = Vector(p.x + share * q.x, p.y + share * q.y, p.z + share * q.z)
        distance = np.sqrt(rounded_dot(sight, sight, one))
        pi = rounded_dot(d, sight, one) / distance if distance > 0 else 0.0
        rp2 = max(s2 - pi * pi * one, 0.0)
    if kind == RP_PI:
        return np.sqrt(rp2), pi
    s = np.sqrt(s2)
    return s, pi / s if s > 0 else 0.0


def oriented(second: float, binning: Binning) -> float:
    """mu or pi as it is compared with the edges: |mu| = 1 belongs to the outermost bin."""
    value = abs(second) if binning.folded else second
    return max(min(value, 1 - 2.0**-53), -1.0) if binning.kind == S_MU else value


def direction(p: Vector, one: float) -> Vector:
    """A point at the observer has none, and gets the null vector."""
    distance = max(np.sqrt(rounded_dot(p, p, one)), 1e-300)
    return Vector(p.x / distance, p.y / distance, p.z / distance)


def squared_chord(u: Vector, v: Vector, one: float) -> float:
    """Between two directions. Unlike the cosine, it keeps its digits at small angles."""
    d = Vector(v.x - u.x, v.y - u.y, v.z - u.z)
    return rounded_dot(d, d, one)


def is_cut(job: Job, p: Vector, q: Vector, d: Vector) -> bool:
    if job.cut.chord > 0:
        chord2 = squared_chord(direction(p, job.one), direction(q, job.one), job.one)
        if np.sqrt(chord2) < job.cut.chord:
            return True
    if job.cut.rp > 0:
        rp, _ = coordinates(p, q, d, RP_PI, job.cut.los, job.one)
        return rp < job.cut.rp
    return False


def angular_factor(weighing: Weighing, chord2: float) -> float:
    above = bisect.bisect_right(weighing.chords2, chord2)
    if above == 0 or above == len(weighing.chords2):
        return 1.0
    low, first = weighing.chords2[above - 1], weighing.by_angle[above - 1]
    share = (chord2 - low) / (weighing.chords2[above] - low)
    return first + share * (weighing.by_angle[above] - first)


def bitwise_factor(job: Job, i: int, j: int) -> float:
    words, by_byte = job.own_marks.bits.shape[1] - 1, np.uint32(0)
    for word in range(words):
        both = np.uint32(job.own_marks.bits[i, word] & job.other_marks.bits[j, word])
        by_byte += bits_by_byte(both)
    count = float(job.weighing.offset + int(sum_of_bytes(by_byte)))
    own, other = int(job.own_marks.bits[i, words]), int(job.other_marks.bits[j, words])
    correction = job.weighing.corrections[other, own]
    return job.weighing.realizations * correction / count if count > 0 else job.weighing.default


def pair_weight(job: Job, i: int, j: int, p: Vector, q: Vector) -> float:
    """histogram.py and extras.py form the same product for the pairs that float32 decides."""
    weight = float(job.own.weights[i] * job.other.weights[j] if len(job.own.weights) else 1.0)
    if len(job.weighing.corrections):
        weight *= bitwise_factor(job, i, j)
    if len(job.weighing.chords2):
        chord2 = squared_chord(direction(p, job.one), direction(q, job.one), job.one)
        weight *= angular_factor(job.weighing, chord2)
    return weight


def label_cell(job: Job, i: int, j: int, reverse: int) -> int:
    if job.cells.labels == 1:
        return 0
    own, other = int(job.own_marks.labels[i]), int(job.other_marks.labels[j])
    return other * job.cells.labels + own if reverse else own * job.cells.labels + other


def settle(job: Job, doubts: np.ndarray, count: int, settled: np.ndarray) -> None:
    """Add the listed pairs to `Tallies.settled`."""
    reach2 = (job.reach.longest * 1.000001) ** 2
    columns, cells = len(job.binning.second_edges) - 1, job.cells.labels * job.cells.labels
    for n in range(count):
        i, j = int(doubts[0, n]), int(doubts[1, n])
        p, q = column(job.own.points, i), column(job.other.points, j)
        d = separation(p, q, job.image)
        if (job.image.same_tree and i == j) or rounded_dot(d, d, job.one) > reach2:
            continue
        first, second = coordinates(p, q, d, job.binning.kind, job.binning.los, job.one)
        row = bisect.bisect_right(job.binning.edges, first) - 1
        if row < 0 or row >= len(job.binning.edges) - 1 or is_cut(job, p, q, d):
            continue
        weight = pair_weight(job, i, j, p, q)
        if job.binning.kind == ANGLE:
            first = np.degrees(2 * np.arcsin(min(first / 2, 1.0)))
        for order in range(2 if job.binning.both_orders else 1):
            value = oriented(-second if order else second, job.binning)
            place = bisect.bisect_right(job.binning.second_edges, value) - 1
            if 0 <= place < columns:
                at = (row * columns + place) * cells + label_cell(job, i, j, order)
                settled[0, at] += weight
                if job.cells.numbers > 1:
                    settled[1, at] += weight * first
