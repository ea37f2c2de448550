"""Count pairs of equal weight in 16 rings, with no update of a ring's sum for each pair.

A mask's delegates all weigh the same, so only their number in each ring is needed. Each lane counts
in four words, with one byte for each ring, and a pair adds 1 to its byte in a vector operation.
"""

import numpy as np

from daskxi.kernels.rings import LANES, TALLIED_RINGS, Annuli

WORDS = 4
# A row of words serves two partners, and a turn takes two rows of pairs.
PLACES = 16
PAIRS_IN_A_TURN = 32


def one_in_word(ring: np.int32, word: np.int32) -> np.uint32:
    """What a pair adds to this word. Rings below 0 or above 15 are in none."""
    byte = np.uint32(np.uint32(ring) & np.uint32(3))
    one = np.uint32(np.uint32(1) << np.uint32(byte << np.uint32(3)))
    return one if np.int32(ring >> np.int32(2)) == word else np.uint32(0)


def tally_rings(square_bits: np.ndarray, pairs: int, annuli: Annuli, words: np.ndarray) -> None:
    """Count whole turns of pairs, at most 255 for each lane."""
    shift, first = np.int32(annuli.shift), np.int32(annuli.offset + 1)
    # It is 1. If the compiler knew that a pair is in only one word, it would make branches.
    step = annuli.rings // TALLIED_RINGS
    # omp flush
    # omp simd
    for k in range(WORDS * PLACES):
        words[k] = 0
    for at in range(0, pairs, PAIRS_IN_A_TURN):
        # omp simd simdlen(16)
        for i in range(PLACES):
            a = np.int32(np.int32(square_bits[at + i] >> shift) - first)
            b = np.int32(np.int32(square_bits[at + PLACES + i] >> shift) - first)
            for word in range(WORDS):
                own = np.int32(word * step)
                words[word * PLACES + i] += np.uint32(one_in_word(a, own) + one_in_word(b, own))


def join_by_lane(words: np.ndarray, joined: np.ndarray) -> None:
    """Put each lane's words side by side, so that its bytes are in the order of the rings."""
    # omp simd simdlen(8)
    for lane in range(LANES):
        for word in range(WORDS):
            at = word * PLACES + lane
            joined[lane * WORDS + word] = np.uint32(words[at] + words[at + LANES])
    # omp flush


def add_tallies(counts: np.ndarray, weight: np.float32, first: int, planes: np.ndarray) -> None:
    """`counts` are the joined words as bytes. A lane of the plane has two more slots."""
    scale = np.float32(weight)
    for lane in range(LANES):
        to = first + lane * (TALLIED_RINGS + 2) + 1
        # omp simd simdlen(16)
        for k in range(TALLIED_RINGS):
            planes[to + k] += scale * np.float32(np.int32(counts[lane * TALLIED_RINGS + k]))
