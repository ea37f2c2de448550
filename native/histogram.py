"""Add up a block of histogram indexes.

Weighted pairs, or pairs in many bins, take one update each. Unweighted pairs in few slots take
none: each becomes a word with one bit set, and words are added bit by bit in vector registers,
31 bins at a time (a positional population count with carry-save adders).
"""

import numpy as np
from extremes import smaller
from walk import LEAF

BLOCK = 2048
# The pairs that the adders take in one turn: 16 in each lane.
TURN = 256
PLANES = 20
# The lowest plane into which a lane can carry only once in a block.
UPPER = 7
# The bins of one word. Its last bit takes all other pairs.
WINDOW = 31
# A slot that is no bin, for pairs that are not to be counted here.
NO_BIN = 1


def one_hot(index: np.int32, first: np.int32) -> np.uint32:
    bit = np.uint32(np.int32(index - first))
    return np.uint32(np.uint32(1) << smaller(bit, np.uint32(WINDOW)))


def add_bits(a: np.uint32, b: np.uint32, c: np.uint32) -> tuple:
    """The carry and the sum of three words, bit by bit."""
    return np.uint32((a & b) | (c & (a | b))), np.uint32(a ^ b ^ c)


def add_four(
    index: np.ndarray, at: int, first: np.int32, ones: np.uint32, twos: np.uint32
) -> tuple:
    a, low = add_bits(ones, one_hot(index[at], first), one_hot(index[at + LEAF], first))
    b, lowest = add_bits(
        low, one_hot(index[at + 2 * LEAF], first), one_hot(index[at + 3 * LEAF], first)
    )
    fours, second = add_bits(twos, a, b)
    return fours, lowest, second


def carry_into(planes: np.ndarray, at: int, carry: np.uint32) -> np.uint32:
    held = planes[at]
    planes[at] = held ^ carry
    return np.uint32(held & carry)


def add_by_bits(
    index: np.ndarray, size: int, word: tuple, lanes: np.ndarray, planes: np.ndarray
) -> None:
    """Add whole turns to the counters of one word's bins. Plane p holds their bits of value 2^p.

    The last plane is no such one: it keeps the carries into the upper planes.
    """
    window, first_slot = word
    lowest, base = np.int32(first_slot + WINDOW * window), window * PLANES * LEAF
    carries = (PLANES - 1) * LEAF
    for start in range(0, size, TURN):
        # omp simd
        for i in range(LEAF):
            at, k, first = base + i, start + i, np.int32(lowest + lanes[i])
            a = add_four(index, k, first, planes[at], planes[at + LEAF])
            b = add_four(index, k + 4 * LEAF, first, a[1], a[2])
            c = add_four(index, k + 8 * LEAF, first, b[1], b[2])
            d = add_four(index, k + 12 * LEAF, first, c[1], c[2])
            early = add_bits(planes[at + 2 * LEAF], a[0], b[0])
            late = add_bits(early[1], c[0], d[0])
            top = add_bits(planes[at + 3 * LEAF], early[0], late[0])
            planes[at], planes[at + LEAF] = d[1], d[2]
            planes[at + 2 * LEAF], planes[at + 3 * LEAF] = late[1], top[1]
            carry = carry_into(planes, at + 5 * LEAF, carry_into(planes, at + 4 * LEAF, top[0]))
            planes[at + carries] |= carry_into(planes, at + 6 * LEAF, carry)
    for plane in range(UPPER, PLANES - 1):
        # omp simd simdlen(16)
        for i in range(LEAF):
            at = base + i
            planes[at + carries] = carry_into(planes, at + plane * LEAF, planes[at + carries])


def read_bits(planes: np.ndarray, first_slot: int, sure: np.ndarray) -> None:
    for slot in range(min(len(sure) - first_slot, WINDOW * (len(planes) // (PLANES * LEAF)))):
        bit, base = np.uint32(slot % WINDOW), slot // WINDOW * PLANES * LEAF
        total = np.uint32(0)
        for k in range((PLANES - 1) * LEAF):
            total += np.uint32((np.uint32(planes[base + k] >> bit) & np.uint32(1)) << (k >> 4))
        sure[first_slot + slot] += int(total)


def add_counts(index: np.ndarray, count: int, one: np.uint32, counts: np.ndarray) -> None:
    """`one` is a variable because adding it takes x86 fewer steps than an increment."""
    for j in range(count):
        for i in range(LEAF):
            counts[index[j * LEAF + i]] += one


def add_weights(
    index: np.ndarray, at: int, weight: float, own_weights: np.ndarray, sums: np.ndarray
) -> None:
    """Add the pairs of one candidate."""
    factor = float(weight)
    for i in range(LEAF):
        sums[index[at + i]] += factor * own_weights[i]


def fold_copies(histogram: np.ndarray, sure: np.ndarray) -> None:
    """Neighbours share bins, so lanes take turns among copies of a small histogram."""
    for start in range(0, len(histogram), len(sure)):
        for k in range(len(sure)):
            sure[k] += histogram[start + k]
            histogram[start + k] = 0


def has_doubts(index: np.ndarray, start: int, size: int) -> bool:
    signs = np.int32(0)
    # omp simd simdlen(16)
    for k in range(size >> 2):
        signs |= index[start + k] | index[start + (size >> 2) + k]
        signs |= index[start + 2 * (size >> 2) + k] | index[start + 3 * (size >> 2) + k]
    return signs < 0


def move_doubts(index: np.ndarray, start: int, doubts: np.ndarray, found: int) -> int:
    for k in range(start, start + 64):
        if index[k] < 0:
            index[k], doubts[0, found] = NO_BIN, k
            found += 1
    return found


def take_doubts(index: np.ndarray, size: int, doubts: np.ndarray) -> int:
    """List the pairs in doubt, and take them out of the block. Beyond `size` there are none."""
    found = 0
    for start in range(0, size, 512):
        if has_doubts(index, start, 512):
            for part in range(start, start + 512, 64):
                if has_doubts(index, part, 64):
                    found = move_doubts(index, part, doubts, found)
    return found
