"""Sum the pairs between two clouds of directions, in the rings of one level.

The walk and the choice of candidates are those of the exact counter. What differs is what a pair
adds: its partner's whole mix, the weight that it carries in each hat of distance. That is one
vector, so a pair serves all distances for about the price of a plain count. Nothing is in doubt
here, since a ring's edge is no edge of a bin and rounding moves as many pairs in as out.
"""

from typing import NamedTuple

import numpy as np

from daskxi.kernels.arrays import Shorts, Vector
from daskxi.kernels.counting import LEAF, Reach
from daskxi.kernels.rings import CANDIDATES, WIDE, Annuli, Cloud, RingSums, Rooms
from native.arithmetic import larger, length2, smaller
from native.counting.binning import find_lengths
from native.counting.candidates import choose_between, gather, in_frame, load_group, point_of
from native.counting.state import (
    BATCH,
    NEAR_GAP,
    NEAR_Y,
    NEAR_Z,
    Axes,
    Batch,
    Block,
    Box,
    Errors,
    Frame,
    Group,
    Scratch,
    make_scratch,
)
from native.counting.walk import Query, box_around, find_leaves, make_workspace

__all__ = ["sum_ring_pairs"]

# Float32 sums are emptied after this many candidates, before their rounding adds up.
MAX_CANDIDATES = 4096
# A word of 32 bits as hexadecimal digits, and the rings that two such words count.
DIGITS = 8
LARGEST_DIGIT = 15
TALLIED = 2 * DIGITS


class Work(NamedTuple):
    """What one leaf has summed so far."""

    # Flat by vector of hats, lane, slot and hat. A lane's slots start at `lanes`.
    sums: np.ndarray
    lanes: np.ndarray
    # One vector of the mix of each candidate of a block.
    mixes: np.ndarray
    # Pairs with candidates of one weight: in two words for each lane, and by ring and lane.
    words: np.ndarray
    tallies: np.ndarray


def mark_annulus(near: np.ndarray, leaves: int, half: Vector, inner2: np.float32) -> None:
    """Note each candidate's squared gap to the leaf's box; infinite if all pairs are too close."""
    box, limit, zero = Vector(half.x, half.y, half.z), np.float32(inner2), np.float32(0)
    # omp simd
    for at in range(leaves * LEAF):
        x, y, z = abs(near[at]), abs(near[NEAR_Y + at]), abs(near[NEAR_Z + at])
        gap = Vector(larger(x - box.x, zero), larger(y - box.y, zero), larger(z - box.z, zero))
        span = Vector(x + box.x, y + box.y, z + box.z)
        near[NEAR_GAP + at] = length2(gap) if length2(span) >= limit else np.float32(np.inf)


def find_rings(annuli: Annuli, candidates: int, width: int, scratch: Scratch, work: Work) -> None:
    """Turn squared chords into slots. Each lane has its own: the disc, the rings, and beyond."""
    shift, offset, step = np.int32(annuli.shift), np.int32(annuli.offset), np.int32(width)
    beyond, zero = np.int32(annuli.rings + 1), np.int32(0)
    # omp flush
    for j in range(candidates):
        # omp simd simdlen(16)
        for i in range(LEAF):
            ring = np.int32(np.int32(scratch.length_bits[j * LEAF + i] >> shift) - offset)
            slot = np.int32(work.lanes[i] + larger(smaller(ring, beyond), zero))
            scratch.slots[j * LEAF + i] = slot * step
    # omp flush


def tally(annuli: Annuli, span: tuple, scratch: Scratch, work: Work) -> None:
    """Count pairs without storing each: a lane's words have one digit for each ring."""
    shift, first = np.int32(annuli.shift), np.int32(annuli.offset + 1)
    words, one, none = work.words, np.uint32(1), np.uint32(0)
    # omp flush
    for start in range(span[0], span[1], LARGEST_DIGIT):
        for j in range(start, min(start + LARGEST_DIGIT, span[1])):
            # omp simd simdlen(16)
            for i in range(LEAF):
                ring = np.uint32(np.int32(scratch.length_bits[j * LEAF + i] >> shift) - first)
                digit, word = np.uint32(one << np.uint32((4 * ring) & 31)), np.uint32(ring >> 3)
                words[i] += digit if word == none else none
                words[LEAF + i] += digit if word == one else none
        for k in range(DIGITS):
            place = np.uint32(4 * k)
            # omp simd simdlen(16)
            for i in range(2 * LEAF):
                work.tallies[2 * LEAF * k + i] += np.uint32(words[i] >> place) & np.uint32(15)
        words.fill(0)
    # omp flush


def take_tallies(weight: float, work: Work) -> None:
    value = np.float32(weight)
    for k in range(TALLIED):
        at = (k & (DIGITS - 1)) * 2 * LEAF + (k >> 3) * LEAF
        for i in range(LEAF):
            work.sums[i * (TALLIED + 2) + 1 + k] = value * np.float32(work.tallies[at + i])
    work.tallies.fill(0)


def chosen_point(batch: Batch, block: Block, j: int, scratch: Scratch) -> int:
    return int(point_of(scratch.leaves, batch, int(scratch.chosen[block.start + j])))


def add_weights(
    other: Cloud, batch: Batch, block: Block, span: tuple, scratch: Scratch, work: Work
) -> None:
    for j in range(span[0], span[1]):
        value = np.float32(other.tree.weights[chosen_point(batch, block, j, scratch)])
        for i in range(LEAF):
            work.sums[scratch.slots[j * LEAF + i]] += value


def add_mixes(
    other: Cloud, batch: Batch, block: Block, span: tuple, scratch: Scratch, work: Work
) -> None:
    vectors = other.mixes.shape[1] // WIDE
    for v in range(vectors):
        # Fetched in a loop of their own, so that their cache misses overlap.
        for j in range(span[0], span[1]):
            point = chosen_point(batch, block, j, scratch)
            row, weight = int(other.rows[point]), np.float32(other.tree.weights[point])
            # omp simd simdlen(16)
            for k in range(WIDE):
                work.mixes[j * WIDE + k] = weight * other.mixes[row, v * WIDE + k]
        start = v * (len(work.sums) // vectors)
        for j in range(span[0], span[1]):
            for i in range(LEAF):
                to = start + int(scratch.slots[j * LEAF + i])
                # omp simd simdlen(16)
                for k in range(WIDE):
                    work.sums[to + k] += work.mixes[j * WIDE + k]


def add_scaled(
    sums: np.ndarray, start: int, size: int, factor: float, out: np.ndarray, to: int
) -> None:
    scale = float(factor)
    # omp simd
    for k in range(size):
        out[to + k] += scale * sums[start + k]


def add_to_layer(
    sums: np.ndarray, start: int, size: int, factor: float, layers: np.ndarray, layer: int, to: int
) -> None:
    scale = float(factor)
    # omp simd
    for k in range(size):
        layers[layer, to + k] += scale * sums[start + k]


def empty_lane(
    sums: np.ndarray, lane: tuple, row: int, weight: float, regions: tuple, out: RingSums
) -> None:
    """Add one own point's sums to its row. In `out`, a row has each vector's rings together."""
    first, size, vectors = lane
    own, other = regions
    for v in range(vectors):
        start = first + v * (len(sums) // vectors)
        add_scaled(sums, start, size, weight, out.total, (row * vectors + v) * size)
        if own >= 0:
            to = ((row >> out.coarsening) * vectors + v) * size
            add_to_layer(sums, start, size, weight, out.layers, 2 * own + int(own != other), to)
            if own != other:
                add_to_layer(sums, start, size, weight, out.layers, 2 * other + 1, to)


def empty_sums(
    own: Cloud, group: Group, region: int, shape: tuple, sums: np.ndarray, out: RingSums
) -> None:
    """Add the leaf's pairs with candidates of one region to `out`, and start again."""
    rings, width, vectors = shape
    for i in range(group.size):
        point, lane = group.first + i, (i * (rings + 2) * width, (rings + 1) * width, vectors)
        row, home = int(own.rows[point]), int(own.regions[point] if region >= 0 else -1)
        if region >= 0:
            out.touched[2 * home + int(home != region)] = 1
            out.touched[2 * region + int(home != region)] = 1
        weight = float(own.tree.weights[point])
        if len(own.mixes) == 0:
            empty_lane(sums, lane, row, weight, (home, region), out)
            continue
        for hat in range(own.mixes.shape[1]):
            if own.mixes[row, hat] != 0:
                empty_lane(sums, lane, hat, weight * own.mixes[row, hat], (home, region), out)
    sums.fill(0)


def region_run(other: Cloud, batch: Batch, block: Block, first: int, scratch: Scratch) -> tuple:
    """The region of a block's candidate `first`, or -1, and where the next region starts."""
    if len(other.regions) == 0:
        return -1, int(block.size)
    region, end = int(other.regions[chosen_point(batch, block, first, scratch)]), first + 1
    while end < block.size and other.regions[chosen_point(batch, block, end, scratch)] == region:
        end += 1
    return region, int(end)


def sum_ring_pairs(
    own: Cloud, other: Cloud, annuli: Annuli, set_bits: Shorts, rooms: Rooms, out: RingSums
) -> None:
    """A layer is 2k for pairs inside region k, and 2k + 1 for those with one end in it."""
    width = WIDE if len(other.mixes) else 1
    shape = annuli.rings, width, int(other.mixes.shape[1] // WIDE if len(other.mixes) else 1)
    lanes, words = np.full(LEAF, 0, np.int32), np.full(2 * LEAF, 0, np.uint32)
    for i in range(LEAF):
        lanes[i] = i * (annuli.rings + 2)
    own_work = Work(rooms.sums, lanes, rooms.mixes, words, np.full(TALLIED * LEAF, 0, np.uint32))
    can_tally = int(other.is_even) & int(annuli.rings == TALLIED) & int(annuli.inner > 0)
    scratch = make_scratch(other.tree.size // LEAF, False, 0)
    leaves, work = scratch.leaves, make_workspace(np.zeros(1))
    axes, scale = Axes(0, 1, 2), 1 / annuli.outer
    reach, zero = Reach(annuli.outer, 1.0, annuli.outer, annuli.outer), np.float32(0)
    inner2, no_errors = (
        np.float32((annuli.inner * scale) ** 2),
        Errors(zero, zero, zero, zero, zero),
    )
    for leaf in range((own.tree.size + LEAF - 1) // LEAF):
        box = box_around(own.tree.boxes, leaf, leaf + 1, axes)
        query = Query(Box(box.lo, box.hi), axes, 0.0, 0, False)
        found = int(find_leaves(other.tree, query, reach, work, leaves, 0, out.total))
        if found == 0:
            continue
        lo, hi = box.lo, box.hi
        center = Vector((lo.x + hi.x) / 2, (lo.y + hi.y) / 2, (lo.z + hi.z) / 2)
        size = int(min(LEAF, own.tree.size - leaf * LEAF))
        group = Group(leaf * LEAF, size, Frame(axes, center, scale), 0.0, 0.0)
        load_group(own.tree.points, group, scratch.group)
        region, added = -1, 0
        for begin in range(0, found, BATCH // LEAF):
            batch = Batch(begin, int(min(BATCH // LEAF, found - begin)), False)
            gather(other.tree.points, scratch.leaves, batch, group.frame, scratch.near)
            mark_annulus(scratch.near, batch.leaves, in_frame(hi, center, scale), inner2)
            chosen = int(choose_between(batch, np.float32(-1), np.float32(1), set_bits, scratch))
            for start in range(0, chosen, CANDIDATES):
                block = Block(start, int(min(CANDIDATES, chosen - start)), 0, no_errors, zero)
                find_lengths(length2, block, scratch)
                if not can_tally:
                    find_rings(annuli, block.size, width, scratch, own_work)
                first = 0
                while first < block.size:
                    run = region_run(other, batch, block, first, scratch)
                    there, span = int(run[0]), (first, int(run[1]))
                    if added and (there != region or added >= MAX_CANDIDATES):
                        if can_tally:
                            take_tallies(other.tree.weights[0], own_work)
                        empty_sums(own, group, region, shape, rooms.sums, out)
                        added = 0
                    if can_tally:
                        tally(annuli, span, scratch, own_work)
                    elif width == 1:
                        add_weights(other, batch, block, span, scratch, own_work)
                    else:
                        add_mixes(other, batch, block, span, scratch, own_work)
                    region, added, first = there, added + span[1] - first, span[1]
        if added:
            if can_tally:
                take_tallies(other.tree.weights[0], own_work)
            empty_sums(own, group, region, shape, rooms.sums, out)
