"""Add up a block of histogram indexes.

Weighted pairs, or pairs in many bins, take one update each. Unweighted pairs in few bins take
none: each becomes a word with one bit set, and words are added bit by bit in vector registers,
32 bins at a time (a positional population count with carry-save adders).
"""

import numpy as np
from walk import GROUP

BLOCK = 2048
LANES = 128  # BLOCK / 16
PLANES = 12
FIRST_BIN = 2


def one_hot(index: np.int32, first: np.int32) -> np.uint32:
    bit = np.uint32(np.int32(index - first))
    return np.uint32(np.uint32(1) << bit) if bit < np.uint32(32) else np.uint32(0)


def add_bits(a: np.uint32, b: np.uint32, c: np.uint32) -> tuple:
    """The carry and the sum of three words, bit by bit."""
    return np.uint32((a & b) | (c & (a | b))), np.uint32(a ^ b ^ c)


def add_four(
    index: np.ndarray, at: int, first: np.int32, ones: np.uint32, twos: np.uint32
) -> tuple:
    a, low = add_bits(ones, one_hot(index[at], first), one_hot(index[at + LANES], first))
    b, lowest = add_bits(
        low, one_hot(index[at + 2 * LANES], first), one_hot(index[at + 3 * LANES], first)
    )
    fours, second = add_bits(twos, a, b)
    return fours, lowest, second


def carry_into(planes: np.ndarray, at: int, carry: np.uint32) -> np.uint32:
    held = planes[at]
    planes[at] = held ^ carry
    return np.uint32(held & carry)


def add_by_bits(index: np.ndarray, window: int, planes: np.ndarray) -> None:
    """Add a whole block to the counters of 32 bins. Plane p holds their bits of value 2^p."""
    first, base = np.int32(FIRST_BIN + 32 * window), window * PLANES * LANES
    # omp simd
    for k in range(LANES):
        at = base + k
        a = add_four(index, k, first, planes[at], planes[at + LANES])
        b = add_four(index, k + 4 * LANES, first, a[1], a[2])
        c = add_four(index, k + 8 * LANES, first, b[1], b[2])
        d = add_four(index, k + 12 * LANES, first, c[1], c[2])
        early = add_bits(planes[at + 2 * LANES], a[0], b[0])
        late = add_bits(early[1], c[0], d[0])
        top = add_bits(planes[at + 3 * LANES], early[0], late[0])
        planes[at], planes[at + LANES] = d[1], d[2]
        planes[at + 2 * LANES], planes[at + 3 * LANES] = late[1], top[1]
        carry = carry_into(planes, at + 5 * LANES, carry_into(planes, at + 4 * LANES, top[0]))
        carry = carry_into(planes, at + 7 * LANES, carry_into(planes, at + 6 * LANES, carry))
        carry = carry_into(planes, at + 9 * LANES, carry_into(planes, at + 8 * LANES, carry))
        carry_into(planes, at + 11 * LANES, carry_into(planes, at + 10 * LANES, carry))


def read_bits(planes: np.ndarray, sure: np.ndarray) -> None:
    for slot in range(min(len(sure) - FIRST_BIN, 32 * (len(planes) // (PLANES * LANES)))):
        bit, base = np.uint32(slot & 31), (slot >> 5) * PLANES * LANES
        for plane in range(PLANES):
            total = np.uint32(0)
            for k in range(LANES):
                total += np.uint32(
                    np.uint32(planes[base + plane * LANES + k] >> bit) & np.uint32(1)
                )
            sure[FIRST_BIN + slot] += int(total) << plane


def add_counts(index: np.ndarray, count: int, one: np.uint32, counts: np.ndarray) -> None:
    """`one` is a variable because adding it takes x86 fewer steps than an increment."""
    for j in range(2 * count):
        for i in range(GROUP // 2):
            counts[index[j * (GROUP // 2) + i]] += one


def add_weights(
    index: np.ndarray, at: int, weight: float, own_weights: np.ndarray, sums: np.ndarray
) -> None:
    """Add the pairs of one candidate."""
    factor = float(weight)
    for half in range(2):
        for i in range(GROUP // 2):
            k = half * (GROUP // 2) + i
            sums[index[at + k]] += factor * own_weights[k]


def fold_copies(histogram: np.ndarray, sure: np.ndarray) -> None:
    """Neighbours share bins, so lanes take turns among copies of a small histogram."""
    for start in range(0, len(histogram), len(sure)):
        for k in range(len(sure)):
            sure[k] += histogram[start + k]
            histogram[start + k] = 0


def list_doubts(index: np.ndarray, size: int, doubts: np.ndarray) -> int:
    found = 0
    for start in range(0, size, 4 * GROUP):
        lowest = np.int32(1)
        for k in range(4 * GROUP):
            lowest = index[start + k] if index[start + k] < lowest else lowest
        if lowest == 0:
            for k in range(start, min(start + 4 * GROUP, size)):
                if index[k] == 0:
                    doubts[0, found] = k
                    found += 1
    return found
