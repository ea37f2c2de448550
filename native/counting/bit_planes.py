"""Add up unweighted pairs that fall in few slots, with no update of memory for each pair.

A pair becomes a word with one bit set, that of its slot. Words are then added bit by bit, in vector
registers, which serves 31 slots at once (a positional population count with carry-save adders).
The sums are kept in planes: for each lane, plane p holds the bit of value 2^p of every slot's
count.
"""

from typing import NamedTuple

import numpy as np

from daskxi.kernels.counting import LEAF, SLOTS_IN_A_WORD
from native.arithmetic import smaller

# The pairs that the adders take in one turn: 16 in each lane.
TURN = 256
# The last plane holds no bits of the counts, but the carries into the upper planes.
PLANES = 20
# The lowest plane into which a lane can carry only once in a block.
UPPER = 7
# The blocks that the planes can take without overflowing.
MAX_BLOCKS = 4000


class Sum(NamedTuple):
    carry: np.uint32
    bits: np.uint32


class SumOfFour(NamedTuple):
    fours: np.uint32
    ones: np.uint32
    twos: np.uint32


def one_hot(slot: np.int32, first: np.int32) -> np.uint32:
    bit = np.uint32(np.int32(slot - first))
    return np.uint32(np.uint32(1) << smaller(bit, np.uint32(SLOTS_IN_A_WORD)))


def add_three(a: np.uint32, b: np.uint32, c: np.uint32) -> Sum:
    return Sum(np.uint32((a & b) | (c & (a | b))), np.uint32(a ^ b ^ c))


def add_four(
    slots: np.ndarray, at: int, first: np.int32, ones: np.uint32, twos: np.uint32
) -> SumOfFour:
    """Add one lane's next four pairs to its two lowest planes."""
    a = add_three(ones, one_hot(slots[at], first), one_hot(slots[at + LEAF], first))
    b = add_three(
        a.bits, one_hot(slots[at + 2 * LEAF], first), one_hot(slots[at + 3 * LEAF], first)
    )
    carries = add_three(twos, a.carry, b.carry)
    return SumOfFour(carries.carry, b.bits, carries.bits)


def carry_into(planes: np.ndarray, at: int, carry: np.uint32) -> np.uint32:
    held = planes[at]
    planes[at] = held ^ carry
    return np.uint32(held & carry)


def add_by_bits(
    slots: np.ndarray,
    pairs: int,
    word: int,
    first_slot: int,
    copy_starts: np.ndarray,
    planes: np.ndarray,
) -> None:
    """Add whole turns of pairs to the planes of one word."""
    lowest, base = np.int32(first_slot + SLOTS_IN_A_WORD * word), word * PLANES * LEAF
    carries = (PLANES - 1) * LEAF
    for start in range(0, pairs, TURN):
        # omp simd
        for i in range(LEAF):
            at, k, first = base + i, start + i, np.int32(lowest + copy_starts[i])
            a = add_four(slots, k, first, planes[at], planes[at + LEAF])
            b = add_four(slots, k + 4 * LEAF, first, a.ones, a.twos)
            c = add_four(slots, k + 8 * LEAF, first, b.ones, b.twos)
            d = add_four(slots, k + 12 * LEAF, first, c.ones, c.twos)
            early = add_three(planes[at + 2 * LEAF], a.fours, b.fours)
            late = add_three(early.bits, c.fours, d.fours)
            eights = add_three(planes[at + 3 * LEAF], early.carry, late.carry)
            planes[at], planes[at + LEAF] = d.ones, d.twos
            planes[at + 2 * LEAF], planes[at + 3 * LEAF] = late.bits, eights.bits
            carry = carry_into(planes, at + 4 * LEAF, eights.carry)
            carry = carry_into(planes, at + 5 * LEAF, carry)
            planes[at + carries] |= carry_into(planes, at + 6 * LEAF, carry)
    for plane in range(UPPER, PLANES - 1):
        # omp simd simdlen(16)
        for i in range(LEAF):
            at = base + i
            planes[at + carries] = carry_into(planes, at + plane * LEAF, planes[at + carries])


def words_of(planes: np.ndarray) -> int:
    return len(planes) // (PLANES * LEAF)


def read_bits(planes: np.ndarray, first_slot: int, sure: np.ndarray) -> None:
    """Add the counts that the planes hold to `sure`."""
    for slot in range(min(len(sure) - first_slot, SLOTS_IN_A_WORD * words_of(planes))):
        bit, base = np.uint32(slot % SLOTS_IN_A_WORD), slot // SLOTS_IN_A_WORD * PLANES * LEAF
        total = np.uint32(0)
        for k in range((PLANES - 1) * LEAF):
            total += np.uint32((np.uint32(planes[base + k] >> bit) & np.uint32(1)) << (k >> 4))
        sure[first_slot + slot] += int(total)
