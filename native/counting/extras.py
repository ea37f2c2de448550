"""What a count may ask of the pairs whose slots float32 has decided, beyond their plain weights.

They may go to a cell for each two labels, have bitwise and angular weights, and have their
separations summed. Each is a short loop of its own that runs only if it was asked for, so a plain
count pays nothing. `partners[1]` lists the points of a block's candidates.
Weights and separations are found in float64, as exact.py defines them.
"""

import numpy as np

from daskxi.kernels.arrays import Vector
from daskxi.kernels.counting import LEAF, MIDPOINT, RP_PI, Job
from native.arithmetic import bits_by_byte, column, cross, length, length2, sum_of_bytes
from native.counting.exact import angular_factor, direction, squared_chord
from native.counting.state import Extras, Leaf, Scratch


def needs_extras(job: Job) -> bool:
    """Whether pairs have weights of their own, or their separations are summed."""
    return (len(job.weighing.by_common) + len(job.weighing.chords2) > 0) | (job.cells.numbers > 1)


def set_column(table: np.ndarray, k: int, v: Vector) -> None:
    table[0, k], table[1, k], table[2, k] = v.x, v.y, v.z


def load_directions(one: float, extras: Extras) -> None:
    x, y, z, widest2 = 0.0, 0.0, 0.0, 0.0
    for i in range(LEAF):
        u = direction(column(extras.points, i), one)
        set_column(extras.directions, i, u)
        x, y, z = x + u.x, y + u.y, z + u.z
    mean = Vector(x / LEAF, y / LEAF, z / LEAF)
    set_column(extras.directions, LEAF, mean)
    for i in range(LEAF):
        widest2 = max(widest2, squared_chord(mean, column(extras.directions, i), one))
    extras.spread.fill(np.sqrt(widest2))


def load_leaf(job: Job, leaf: Leaf, extras: Extras) -> None:
    """An empty lane repeats the last point. Its pairs are out of reach."""
    for i in range(LEAF):
        k = leaf.first + min(i, leaf.size - 1)
        set_column(extras.points, i, column(job.own.points, k))
        extras.cells[i] = job.own_marks.labels[k] * job.cells.labels if job.cells.labels > 1 else 0
        for word in range(len(extras.bits)):
            extras.bits[word, i] = job.own_marks.bits[k, word]
    if len(job.weighing.chords2):
        load_directions(job.one, extras)


def spread_over_labels(job: Job, partners: np.ndarray, size: int, scratch: Scratch) -> None:
    """Turn each slot into the cell of its two labels."""
    cells = np.int32(job.cells.labels * job.cells.labels)
    for j in range(size):
        label = np.int32(job.other_marks.labels[partners[1, j]])
        # omp simd simdlen(16)
        for i in range(LEAF):
            first = np.int32(scratch.slots[j * LEAF + i] * cells)
            scratch.slots[j * LEAF + i] = np.int32(first + scratch.extras.cells[i]) + label


def add_common_bits(word: int, bits: np.uint32, at: int, extras: Extras) -> None:
    keep = np.uint32(0xFFFFFFFF if word else 0)
    # omp simd
    for i in range(LEAF):
        so_far = np.uint32(extras.common[at + i] & keep)
        extras.common[at + i] = so_far + bits_by_byte(np.uint32(extras.bits[word, i] & bits))


def count_common_bits(job: Job, partners: np.ndarray, size: int, extras: Extras) -> None:
    for j in range(size):
        k = int(partners[1, j])
        for word in range(len(extras.bits) - 1):
            add_common_bits(word, np.uint32(job.other_marks.bits[k, word]), j * LEAF, extras)
    # omp simd
    for at in range(size * LEAF):
        extras.common[at] = sum_of_bytes(extras.common[at])


def weigh_plainly(weight: float, scratch: Scratch) -> None:
    factor = float(weight)
    # omp simd simdlen(16)
    for i in range(LEAF):
        scratch.extras.weights[i] = factor * scratch.leaf_weights[i]


def weigh_by_bits(job: Job, k: int, at: int, extras: Extras) -> None:
    last = len(extras.bits) - 1
    row = int(job.other_marks.bits[k, last]) * len(job.weighing.by_common)
    for i in range(LEAF):
        correction = job.weighing.corrections[row + int(extras.bits[last, i])]
        extras.weights[i] *= job.weighing.by_common[int(extras.common[at + i])] * correction


def weigh_by_angle(job: Job, q: Vector, widest: float, extras: Extras) -> None:
    """Most candidates are further from the whole leaf than the table's `widest` chord."""
    mean, near = column(extras.directions, LEAF), extras.spread[0] + widest + 1e-7
    inverse = 1 / (length(q) + 1e-300)
    gap = Vector(q.x * inverse - mean.x, q.y * inverse - mean.y, q.z * inverse - mean.z)
    if length2(gap) <= near * near:
        v = direction(q, job.one)
        for i in range(LEAF):
            chord2 = squared_chord(column(extras.directions, i), v, job.one)
            if chord2 < widest * widest:
                extras.weights[i] *= angular_factor(job.weighing, chord2)


def find_separations(q: Vector, extras: Extras) -> None:
    # omp simd simdlen(16)
    for i in range(LEAF):
        p = column(extras.points, i)
        extras.lengths[i] = length(Vector(q.x - p.x, q.y - p.y, q.z - p.z))


def find_rp(q: Vector, los: int, extras: Extras) -> None:
    """The line of sight is `own` times the first point, plus a vector that is the same for all."""
    own, other = float(los >= MIDPOINT), float(los == MIDPOINT)
    rest = Vector(other * q.x + (los == 0), other * q.y + (los == 1), other * q.z + (los == 2))
    # omp simd simdlen(16)
    for i in range(LEAF):
        p = column(extras.points, i)
        line = Vector(own * p.x + rest.x, own * p.y + rest.y, own * p.z + rest.z)
        across = cross(Vector(q.x - p.x, q.y - p.y, q.z - p.z), line)
        extras.lengths[i] = np.sqrt(length2(across) / (length2(line) + 1e-300))


def add_with_separations(job: Job, q: Vector, at: int, scratch: Scratch, sums: np.ndarray) -> None:
    shift = job.image.shift
    image = Vector(q.x - shift.x, q.y - shift.y, q.z - shift.z)
    if job.binning.kind == RP_PI:
        find_rp(image, job.binning.los, scratch.extras)
    else:
        find_separations(image, scratch.extras)
    for i in range(LEAF):
        to, weight = 2 * int(scratch.slots[at + i]), float(scratch.extras.weights[i])
        weighted = weight * scratch.extras.lengths[i]
        sums[to] += weight
        sums[to + 1] += weighted


def add_with_extras(
    job: Job, partners: np.ndarray, size: int, scratch: Scratch, sums: np.ndarray
) -> None:
    angles = len(job.weighing.chords2)
    widest = float(np.sqrt(job.weighing.chords2[angles - 1]) * (1 + 1e-15) if angles else 0.0)
    if len(job.weighing.by_common):
        count_common_bits(job, partners, size, scratch.extras)
    for j in range(size):
        k = int(partners[1, j])
        weigh_plainly(job.other.weights[k], scratch)
        if len(job.weighing.by_common):
            weigh_by_bits(job, k, j * LEAF, scratch.extras)
        if angles:
            weigh_by_angle(job, column(job.other.points, k), widest, scratch.extras)
        if job.cells.numbers > 1:
            add_with_separations(job, column(job.other.points, k), j * LEAF, scratch, sums)
        else:
            for i in range(LEAF):
                sums[scratch.slots[j * LEAF + i]] += scratch.extras.weights[i]
