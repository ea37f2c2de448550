"""What a count may ask of the pairs whose slots float32 has decided, beyond their plain weights.

They may go to a cell for each two labels, have bitwise and angular weights, and have their
separations summed. Each is a short loop of its own that runs only if it was asked for, so a plain
count pays nothing. `partners[1]` lists the points of a block's candidates.
Weights and separations are found in float64, as exact.py defines them.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from daskxi.kernels.arrays import Vector
from daskxi.kernels.counting import LEAF, MIDPOINT, RP_PI, WORDS_AT_ONCE, Job
from native.arithmetic import (
    bits_by_byte,
    column,
    cross,
    dot,
    larger,
    length,
    length2,
    sum_of_bytes,
)
from native.counting.exact import angular_factor, direction, squared_chord
from native.counting.state import AT_ONCE, Extras, Leaf, Scratch


class Sight(NamedTuple):
    """The line of sight is this axis, or else the first point plus `share` times the second."""

    axis: Vector
    share: float


def needs_extras(job: Job) -> bool:
    """Whether pairs have weights of their own, or their separations are summed."""
    return (len(job.weighing.corrections) + len(job.weighing.chords2) > 0) | (job.cells.numbers > 1)


def set_column(table: np.ndarray, k: int, v: Vector) -> None:
    table[0, k], table[1, k], table[2, k] = v.x, v.y, v.z


def load_directions(chords2: np.ndarray, one: float, extras: Extras) -> None:
    x, y, z, widest2 = 0.0, 0.0, 0.0, 0.0
    for i in range(LEAF):
        u = direction(column(extras.points, i), one)
        set_column(extras.directions, i, u)
        x, y, z = x + u.x, y + u.y, z + u.z
    mean = Vector(x / LEAF, y / LEAF, z / LEAF)
    set_column(extras.directions, LEAF, mean)
    for i in range(LEAF):
        widest2 = max(widest2, squared_chord(mean, column(extras.directions, i), one))
    near = np.sqrt(widest2) + np.sqrt(chords2[len(chords2) - 1])
    extras.least_cosine.fill((1 + length2(mean) - near * near) / 2 - 1e-14)


def load_leaf(job: Job, leaf: Leaf, extras: Extras) -> None:
    """An empty lane repeats the last point. Its pairs are out of reach."""
    for i in range(LEAF):
        k = leaf.first + min(i, leaf.size - 1)
        set_column(extras.points, i, column(job.own.points, k))
        extras.cells[i] = job.own_marks.labels[k] * job.cells.labels if job.cells.labels > 1 else 0
        for word in range(len(extras.bits)):
            extras.bits[word, i] = job.own_marks.bits[k, word]
    extras.is_corrected.fill(0)
    if len(job.weighing.chords2):
        load_directions(job.weighing.chords2, job.one, extras)


def spread_over_labels(job: Job, partners: np.ndarray, size: int, scratch: Scratch) -> None:
    """Turn each slot into the cell of its two labels."""
    cells = np.int32(job.cells.labels * job.cells.labels)
    for j in range(size):
        label = np.int32(job.other_marks.labels[partners[1, j]])
        # omp simd simdlen(16)
        for i in range(LEAF):
            first = np.int32(scratch.slots[j * LEAF + i] * cells)
            scratch.slots[j * LEAF + i] = np.int32(first + scratch.extras.cells[i]) + label


def add_common_bits(word: int, other: tuple, at: int, extras: Extras) -> None:
    """For four words from `word` on, which are `other` in the candidate."""
    a, b, c, d = other
    keep = np.uint32(0xFFFFFFFF if word else 0)
    # omp simd
    for i in range(LEAF):
        by_byte = np.uint32(bits_by_byte(np.uint32(extras.bits[word, i] & a)))
        by_byte += bits_by_byte(np.uint32(extras.bits[word + 1, i] & b))
        by_byte += bits_by_byte(np.uint32(extras.bits[word + 2, i] & c))
        by_byte += bits_by_byte(np.uint32(extras.bits[word + 3, i] & d))
        extras.common[at + i] = np.uint32(extras.common[at + i] & keep) + sum_of_bytes(by_byte)


def four_words(bits: np.ndarray, k: int, word: int) -> tuple:
    first, second = np.uint32(bits[k, word]), np.uint32(bits[k, word + 1])
    return first, second, np.uint32(bits[k, word + 2]), np.uint32(bits[k, word + 3])


def count_common_bits(job: Job, partners: np.ndarray, size: int, extras: Extras) -> None:
    for word in range(0, len(extras.bits) - 1, WORDS_AT_ONCE):
        for j in range(size):
            other = four_words(job.other_marks.bits, int(partners[1, j]), word)
            add_common_bits(word, other, j * LEAF, extras)


def weigh_plainly(weight: float, to: int, scratch: Scratch) -> None:
    factor = float(weight)
    # omp simd simdlen(16)
    for i in range(LEAF):
        scratch.extras.weights[to + i] = factor * scratch.leaf_weights[i]


def correct_leaf(job: Job, set_bits: int, scratch: Scratch) -> None:
    """Fill one row of `Extras.corrected`."""
    last = len(scratch.extras.bits) - 1
    for i in range(LEAF):
        correction = job.weighing.corrections[set_bits, int(scratch.extras.bits[last, i])]
        scratch.extras.corrected[set_bits * LEAF + i] = scratch.leaf_weights[i] * correction
    scratch.extras.is_corrected[set_bits] = 1


def weigh_by_bits(job: Job, k: int, at: int, to: int, scratch: Scratch) -> None:
    """A division in vectors is quicker than a table, which each pair would have to look up."""
    set_bits = int(job.other_marks.bits[k, len(scratch.extras.bits) - 1])
    if scratch.extras.is_corrected[set_bits] == 0:
        correct_leaf(job, set_bits, scratch)
    weight, offset, row = float(job.other.weights[k]), float(job.weighing.offset), set_bits * LEAF
    scale, default = weight * job.weighing.realizations, weight * job.weighing.default
    # omp simd simdlen(16)
    for i in range(LEAF):
        count = offset + np.int32(scratch.extras.common[at + i])
        usual = scale * scratch.extras.corrected[row + i] / larger(count, 1.0)
        unseen = default * scratch.leaf_weights[i]
        scratch.extras.weights[to + i] = usual if count > 0 else unseen


def is_near_on_sky(q: Vector, extras: Extras) -> bool:
    """Whether the angular table can reach from the leaf to q. For most candidates it cannot."""
    along, least = dot(q, column(extras.directions, LEAF)), extras.least_cosine[0]
    return (least <= 0) | (along * abs(along) >= least * least * length2(q))


def weigh_by_angle(job: Job, q: Vector, to: int, extras: Extras) -> None:
    v, widest2 = direction(q, job.one), job.weighing.chords2[len(job.weighing.chords2) - 1]
    for i in range(LEAF):
        chord2 = squared_chord(column(extras.directions, i), v, job.one)
        if chord2 < widest2:
            extras.weights[to + i] *= angular_factor(job.weighing, chord2)


def separation_of(p: Vector, q: Vector, sight: Sight) -> float:
    return length(Vector(q.x - p.x, q.y - p.y, q.z - p.z))


def rp_along_axis(p: Vector, q: Vector, sight: Sight) -> float:
    kept = Vector(1 - sight.axis.x, 1 - sight.axis.y, 1 - sight.axis.z)
    return length(Vector((q.x - p.x) * kept.x, (q.y - p.y) * kept.y, (q.z - p.z) * kept.z))


def rp_from_observer(p: Vector, q: Vector, sight: Sight) -> float:
    line = Vector(p.x + sight.share * q.x, p.y + sight.share * q.y, p.z + sight.share * q.z)
    across = cross(Vector(q.x - p.x, q.y - p.y, q.z - p.z), line)
    return np.sqrt(length2(across) / (length2(line) + 1e-300))


def measure_pairs(
    measure: Callable, job: Job, partners: np.ndarray, start: int, size: int, extras: Extras
) -> None:
    """Fill `Extras.with_lengths`."""
    los, shift = job.binning.los, job.image.shift
    sight = Sight(Vector(float(los == 0), float(los == 1), float(los == 2)), float(los == MIDPOINT))
    for j in range(size):
        q = column(job.other.points, int(partners[1, start + j]))
        image = Vector(q.x - shift.x, q.y - shift.y, q.z - shift.z)
        # omp simd simdlen(16)
        for i in range(LEAF):
            at = j * LEAF + i
            weight = float(extras.weights[at])
            weighted = weight * measure(column(extras.points, i), image, sight)
            extras.with_lengths[2 * at], extras.with_lengths[2 * at + 1] = weight, weighted


def add_with_separations(
    job: Job, partners: np.ndarray, start: int, size: int, scratch: Scratch, sums: np.ndarray
) -> None:
    if job.binning.kind != RP_PI:
        measure_pairs(separation_of, job, partners, start, size, scratch.extras)
    elif job.binning.los < MIDPOINT:
        measure_pairs(rp_along_axis, job, partners, start, size, scratch.extras)
    else:
        measure_pairs(rp_from_observer, job, partners, start, size, scratch.extras)
    # Doubled in a vector, a slot is the place of its two sums with no more arithmetic.
    # omp simd
    for at in range(start * LEAF, (start + size) * LEAF):
        scratch.slots[at] = np.int32(scratch.slots[at] + scratch.slots[at])
    for j in range(size):
        for i in range(LEAF):
            at = j * LEAF + i
            to = int(scratch.slots[start * LEAF + at])
            # Both are read before either is stored, so that they can share a vector.
            weight = float(sums[to] + scratch.extras.with_lengths[2 * at])
            weighted = float(sums[to + 1] + scratch.extras.with_lengths[2 * at + 1])
            sums[to], sums[to + 1] = weight, weighted


def weigh_pairs(job: Job, partners: np.ndarray, start: int, size: int, scratch: Scratch) -> None:
    """Fill `Extras.weights`."""
    for j in range(size):
        k = int(partners[1, start + j])
        if len(job.weighing.corrections):
            weigh_by_bits(job, k, (start + j) * LEAF, j * LEAF, scratch)
        else:
            weigh_plainly(job.other.weights[k], j * LEAF, scratch)
        if len(job.weighing.chords2):
            q = column(job.other.points, k)
            if is_near_on_sky(q, scratch.extras):
                weigh_by_angle(job, q, j * LEAF, scratch.extras)


def add_with_extras(
    job: Job, partners: np.ndarray, candidates: int, scratch: Scratch, sums: np.ndarray
) -> None:
    count_common_bits(job, partners, candidates, scratch.extras)
    for start in range(0, candidates, AT_ONCE):
        size = int(min(AT_ONCE, candidates - start))
        weigh_pairs(job, partners, start, size, scratch)
        if job.cells.numbers > 1:
            add_with_separations(job, partners, start, size, scratch, sums)
            continue
        for j in range(size):
            for i in range(LEAF):
                sums[scratch.slots[(start + j) * LEAF + i]] += scratch.extras.weights[j * LEAF + i]
