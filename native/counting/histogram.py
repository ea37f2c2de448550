"""Count one leaf against the chosen candidates, block by block.

For each block, binning.py finds the slot of every pair. The few pairs in doubt are then taken out
and settled in float64 by exact.py. The rest are added to their slots: with their weights, as plain
counts, or by bits. Pairs out of reach are not tested for, but land in spare slots that nobody
reads. cuts.py adds to the doubts, and extras.py adds pairs that need more than a plain weight.
"""

import numpy as np

from daskxi.kernels.counting import LEAF, MIDPOINT, Job, Slots
from native.building.target import HAS_LANE_SHIFTS
from native.counting.binning import find_slots
from native.counting.bit_planes import MAX_BLOCKS, TURN, add_by_bits, read_bits, words_of
from native.counting.candidates import point_of
from native.counting.cuts import doubt_close_pairs
from native.counting.exact import settle
from native.counting.extras import add_with_extras, load_leaf, needs_extras, spread_over_labels
from native.counting.state import NO_BIN, Batch, Block, Leaf, Scratch, Tallies

# The blocks that 32-bit counts can take without overflowing.
MAX_COUNTED_BLOCKS = 2**20


def set_range(values: np.ndarray, start: int, stop: int, value: int) -> None:
    for k in range(start, stop):
        values[k] = value


def has_doubts(slots: np.ndarray, start: int, size: int) -> bool:
    signs = np.int32(0)
    # omp simd
    for at in range(start, start + size):
        signs |= slots[at]
    return signs < 0


def move_doubts(slots: np.ndarray, start: int, doubts: np.ndarray, found: int) -> int:
    for at in range(start, start + 64):
        if slots[at] < 0:
            slots[at], doubts[0, found] = NO_BIN, at
            found += 1
    return found


def take_doubts(slots: np.ndarray, pairs: int, doubts: np.ndarray) -> int:
    """List the pairs in doubt and take them out of the block. Most stretches have none."""
    found = 0
    for start in range(0, pairs, 512):
        if has_doubts(slots, start, 512):
            for part in range(start, start + 512, 64):
                if has_doubts(slots, part, 64):
                    found = move_doubts(slots, part, doubts, found)
    return found


def partner(batch: Batch, block: Block, j: int, scratch: Scratch) -> int:
    """Which point of the other tree the block's candidate j is."""
    return point_of(scratch.leaves, batch, int(scratch.chosen[block.start + j]))


def settle_doubts(
    job: Job, leaf: Leaf, batch: Batch, block: Block, scratch: Scratch, settled: np.ndarray
) -> None:
    kept = 0
    for n in range(take_doubts(scratch.slots, block.size * LEAF, scratch.doubts)):
        at = int(scratch.doubts[0, n])
        i, j = at & (LEAF - 1), at >> 4
        scratch.doubts[0, kept] = leaf.first + i
        scratch.doubts[1, kept] = partner(batch, block, j, scratch)
        kept += int(i < leaf.size)
    if kept:
        settle(job, scratch.doubts, kept, settled)


def list_partners(batch: Batch, block: Block, scratch: Scratch) -> None:
    """Into the second row of `Scratch.doubts`, which is free once those are settled."""
    for j in range(block.size):
        scratch.doubts[1, j] = partner(batch, block, j, scratch)


def add_counts(slots: np.ndarray, candidates: int, one: np.uint32, counts: np.ndarray) -> None:
    """`one` is a variable because adding it takes x86 fewer steps than an increment."""
    for j in range(candidates):
        for i in range(LEAF):
            counts[slots[j * LEAF + i]] += one


def four_from(values: np.ndarray, k: int) -> tuple[float, float, float, float]:
    return float(values[k]), float(values[k + 1]), float(values[k + 2]), float(values[k + 3])


def add_four_weights(
    slots: np.ndarray, at: int, factor: float, weights: tuple, sums: np.ndarray
) -> None:
    sums[slots[at]] += factor * weights[0]
    sums[slots[at + 1]] += factor * weights[1]
    sums[slots[at + 2]] += factor * weights[2]
    sums[slots[at + 3]] += factor * weights[3]


def add_weights(job: Job, batch: Batch, block: Block, scratch: Scratch, sums: np.ndarray) -> None:
    """A pair's weight must be that of `exact.pair_weight`."""
    # As plain numbers, the leaf's weights stay in registers.
    first, second = four_from(scratch.leaf_weights, 0), four_from(scratch.leaf_weights, 4)
    third, fourth = four_from(scratch.leaf_weights, 8), four_from(scratch.leaf_weights, 12)
    for j in range(block.size):
        factor, at = float(job.other.weights[partner(batch, block, j, scratch)]), j * LEAF
        add_four_weights(scratch.slots, at, factor, first, sums)
        add_four_weights(scratch.slots, at + 4, factor, second, sums)
        add_four_weights(scratch.slots, at + 8, factor, third, sums)
        add_four_weights(scratch.slots, at + 12, factor, fourth, sums)


def fold_copies(histogram: np.ndarray, sure: np.ndarray) -> None:
    for start in range(0, len(histogram), len(sure)):
        for k in range(len(sure)):
            sure[k] += histogram[start + k]
            histogram[start + k] = 0


def flush(tallies: Tallies) -> None:
    """Empty the running sums into `Tallies.sure`."""
    fold_copies(tallies.counts, tallies.sure)
    fold_copies(tallies.weight_sums, tallies.sure)
    read_bits(tallies.bit_planes, tallies.first_bit_slot, tallies.sure)
    tallies.bit_planes.fill(0)
    tallies.blocks.fill(0)


def add_block(
    job: Job, batch: Batch, block: Block, far: bool, scratch: Scratch, slots: Slots, out: Tallies
) -> None:
    words, pairs = words_of(out.bit_planes), block.size * LEAF
    if job.cells.labels > 1 or needs_extras(job):
        list_partners(batch, block, scratch)
    if job.cells.labels > 1:
        spread_over_labels(job, scratch.doubts, block.size, scratch)
    if needs_extras(job):
        add_with_extras(job, scratch.doubts, block.size, scratch, out.weight_sums)
    elif len(out.weight_sums):
        add_weights(job, batch, block, scratch, out.weight_sums)
    elif HAS_LANE_SHIFTS and far:
        for word in range(words):
            first = out.first_bit_slot
            add_by_bits(scratch.slots, pairs, word, first, slots.copy_starts, out.bit_planes)
    else:
        add_counts(scratch.slots, block.size, np.uint32(job.one), out.counts)
    set_range(out.blocks, 0, 1, out.blocks[0] + 1)
    if out.blocks[0] == (MAX_BLOCKS if words else MAX_COUNTED_BLOCKS):
        flush(out)


def count_leaf(
    job: Job,
    leaf: Leaf,
    batch: Batch,
    chosen: int,
    far: bool,
    scratch: Scratch,
    slots: Slots,
    out: Tallies,
) -> None:
    """With `far`, all pairs lie in the outer rows or beyond, and are added by bits."""
    sight_share = np.float32(0.5 if job.binning.los == MIDPOINT else 0.0)
    for i in range(len(scratch.leaf_weights)):
        scratch.leaf_weights[i] = job.own.weights[leaf.first + i] if i < leaf.size else 0.0
    if chosen and (job.cells.labels > 1 or needs_extras(job)):
        load_leaf(job, leaf, scratch.extras)
    for start in range(0, chosen, slots.block_size):
        size = int(min(slots.block_size, chosen - start))
        block = Block(start, size, leaf.lane, leaf.errors, sight_share)
        find_slots(job.binning, far, block, scratch, slots)
        if job.cut.chord + job.cut.rp > 0:
            doubt_close_pairs(block, scratch)
        # The vector loops run on to the end of a turn.
        set_range(scratch.slots, size * LEAF, (size * LEAF + TURN - 1) // TURN * TURN, NO_BIN)
        if batch.triangle:
            for j in range(size):
                set_range(scratch.slots, j * LEAF + max(j - leaf.lane, 0), (j + 1) * LEAF, NO_BIN)
        settle_doubts(job, leaf, batch, block, scratch, out.settled)
        add_block(job, batch, block, far, scratch, slots, out)
