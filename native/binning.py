"""Find the histogram index of each pair of a leaf and a block of candidates.

There are three vector loops: lengths, columns and rows. The processor cannot overlap the turns of
one long loop. The last two work on four candidates before they store any result, so that the
compiler can interleave them.

A coordinate becomes a fixed-point key, with its slot in the high bits and its distance above
the slot's edge in the low bits (see daskxi/counting/slots.py). A negative index means "in doubt".
"""

import numpy as np
from exact import MIDPOINT, RP_PI, S_MU
from extremes import larger, smaller
from geometry import length, length2, radial, rp_pi_axis, rp_pi_observer, s_mu_axis, s_mu_observer
from walk import LEAF, NEAR_Y, NEAR_Z, OWN_Y, OWN_Z, SIGHT_X, SIGHT_Y, SIGHT_Z

# How the edges of an axis are spaced.
EVEN = 0
GEOMETRIC = 1
UNEVEN = 2
DOUBT = -(2**30)
TOGETHER = 4
# Where the shifts start in the table by lane. Shifting all lanes by one number takes x86 longer.
COLUMN_SHIFT = 16
ROW_SHIFT = 32


def clamped(key: np.float32, axis: tuple) -> np.int32:
    return np.int32(larger(smaller(key, axis[3]), axis[2]))


def to_width(margin: np.float32, axis: tuple) -> np.float32:
    """How far below the key of its upper bound a coordinate's may lie."""
    return margin * (axis[0] + axis[0]) + axis[4]


def trusted(width: np.float32, axis: tuple) -> np.float32:
    return width if width < axis[5] else np.float32(2**30)


def clears(above: np.int32, width: np.float32, axis: tuple) -> bool:
    """Whether a key is so far above its slot's edge that the coordinate is too."""
    return np.float32(above) >= width


def clears_fixed(above: np.int32, width: np.float32, axis: tuple) -> bool:
    """The same, and quicker if the width is the same for all pairs."""
    return above >= np.int32(smaller(width, np.float32(2**30)))


def clears_cell(above: np.int32, width: np.float32, axis: tuple) -> bool:
    """The same for uneven edges, whose table knows distances only up to a limit."""
    return np.float32(above) >= trusted(width, axis)


def as_it_is(value: np.float32, other: object) -> np.float32:
    return value


def shifted(key: np.int32, step: np.int32) -> np.int32:
    return np.int32(key + step)


def folded(second: np.float32, flip: np.float32) -> np.float32:
    return abs(second)


def flipped(second: np.float32, flip: np.float32) -> np.float32:
    return larger(second, second * flip)


def candidate(scratch: tuple, chosen: int) -> tuple:
    at = int(scratch[0][chosen])
    return scratch[1][at], scratch[1][NEAR_Y + at], scratch[1][NEAR_Z + at]


def towards(c: tuple, own: np.ndarray, i: int) -> tuple:
    return c[0] - own[i], c[1] - own[OWN_Y + i], c[2] - own[OWN_Z + i]


def find_lengths(measure: object, begin: int, count: int, lane: int, scratch: tuple) -> None:
    for j in range(count):
        c = candidate(scratch, begin + j)
        # omp simd
        for i in range(LEAF):
            scratch[3][j * LEAF + i] = measure(towards(c, scratch[2], lane + i))


def column_of(stages: tuple, fixed: tuple, j: int, i: int, scratch: tuple, slots: tuple) -> tuple:
    """For candidate j and lane i: the column, and rp as geometry.py gives it."""
    geometry, fold, warp, clear = stages
    begin, lane, error, axis, bits, flip = fixed
    own = lane + i
    sight = scratch[2][SIGHT_X + own], scratch[2][SIGHT_Y + own], scratch[2][SIGHT_Z + own]
    d = towards(candidate(scratch, begin + j), scratch[2], own)
    second, margin, rp2, has_rp = geometry(d, scratch[3][j * LEAF + i], sight, error)
    key = clamped(fold(second, flip) * axis[0] + (margin * axis[0] + axis[1]), axis)
    key = warp(key, slots[1][3][np.int32(key >> bits[2])])
    column = np.int32(slots[3][i] + (key >> slots[3][COLUMN_SHIFT + i]))
    sure = clear(np.int32(key & bits[1]), to_width(margin, axis), axis)
    return column if sure else np.int32(DOUBT), rp2, has_rp


def store_column(found: tuple, k: int, scratch: tuple) -> None:
    scratch[5][k] = found[0]
    if found[2]:
        scratch[3][k] = found[1]


def find_columns(stages: tuple, block: tuple, scratch: tuple, slots: tuple) -> None:
    # A copy, which the compiler knows that the loop cannot change.
    fixed = block[0], block[2], block[3], slots[1][1], slots[1][2], slots[2]
    for j in range(0, block[1], TOGETHER):
        # omp simd
        for i in range(LEAF):
            a = column_of(stages, fixed, j, i, scratch, slots)
            b = column_of(stages, fixed, j + 1, i, scratch, slots)
            c = column_of(stages, fixed, j + 2, i, scratch, slots)
            d = column_of(stages, fixed, j + 3, i, scratch, slots)
            store_column(a, j * LEAF + i, scratch)
            store_column(b, (j + 1) * LEAF + i, scratch)
            store_column(c, (j + 2) * LEAF + i, scratch)
            store_column(d, (j + 3) * LEAF + i, scratch)


def find_spaced_columns(stages: tuple, block: tuple, scratch: tuple, slots: tuple) -> None:
    geometry, clear = stages
    if slots[1][0] != EVEN:
        find_columns((geometry, flipped, shifted, clears_cell), block, scratch, slots)
    elif slots[2] < 0:
        find_columns((geometry, folded, as_it_is, clear), block, scratch, slots)
    else:
        find_columns((geometry, as_it_is, as_it_is, clear), block, scratch, slots)


def set_first_column(count: int, scratch: tuple, slots: tuple) -> None:
    for j in range(count):
        # omp simd simdlen(16)
        for i in range(LEAF):
            scratch[5][j * LEAF + i] = slots[3][i]


def linear(value: np.float32, pattern: np.int32, terms: tuple) -> np.float32:
    return value * terms[0] + terms[1]


def root(value: np.float32, pattern: np.int32, terms: tuple) -> np.float32:
    return np.sqrt(value) * terms[0] + terms[1]


def logarithm(value: np.float32, pattern: np.int32, terms: tuple) -> np.float32:
    """A float's bits grow almost as its logarithm; a polynomial in the mantissa adds the rest."""
    m = np.float32(np.int32(pattern & np.int32(2**23 - 1)))
    rest = (((terms[6] * m + terms[5]) * m + terms[4]) * m + terms[3]) * m + terms[2]
    return np.float32(np.int32(pattern - np.int32(127 * 2**23))) * terms[0] + (rest * m + terms[1])


def if_far(index: np.int32, far: bool) -> np.int32:
    return index if far else np.int32(DOUBT)


def with_row(stages: tuple, fixed: tuple, k: int, i: int, scratch: tuple, slots: tuple) -> np.int32:
    scaled, warp, admit = stages
    terms, (width, least), axis, bits = fixed
    value = scratch[3][k + i]
    key = clamped(scaled(value, scratch[4][k + i], terms), axis)
    key = warp(key, slots[0][3][np.int32(key >> bits[2])])
    row = np.int32(np.int32(key & ~bits[1]) >> slots[3][ROW_SHIFT + i])
    index = admit(np.int32(row + scratch[5][k + i]), value >= least)
    return index if np.int32(key & bits[1]) >= width else np.int32(DOUBT)


def add_rows(stages: tuple, block: tuple, scratch: tuple, slots: tuple) -> None:
    fixed = block[1], block[2], block[3], slots[0][2]
    for k in range(0, block[0], TOGETHER * LEAF):
        # omp simd
        for i in range(LEAF):
            a = with_row(stages, fixed, k, i, scratch, slots)
            b = with_row(stages, fixed, k + LEAF, i, scratch, slots)
            c = with_row(stages, fixed, k + 2 * LEAF, i, scratch, slots)
            d = with_row(stages, fixed, k + 3 * LEAF, i, scratch, slots)
            scratch[5][k + i], scratch[5][k + LEAF + i] = a, b
            scratch[5][k + 2 * LEAF + i], scratch[5][k + 3 * LEAF + i] = c, d


def find_rows(squared: bool, size: int, margin: float, scratch: tuple, slots: tuple) -> None:
    """Add each pair's row to its index."""
    spacing, axis = slots[0][0], slots[0][1]
    # omp flush
    scale, least = axis[0], 0.0
    if spacing == GEOMETRIC:
        # The margin is relative here, so the few pairs that would widen it are left in doubt.
        first_edge, least = slots[4], min(5e3 * margin, 0.01)
        margin = 1.5 * margin / max(max(least, first_edge) - 2 * margin, 0.0) + 12 * 2.0**-24
        least = 0.0 if least < first_edge else (least * least if squared else least)
        scale = scale * np.float32(2.0**-24 if squared else 2.0**-23)
    else:
        margin += 8 * 2.0**-24
    limits = np.int32(trusted(to_width(np.float32(margin), axis), axis)), np.float32(least)
    # log2(1 + m) - m, to 1.7e-5 for m from 0 to 1, in powers of 2^23 m.
    terms = (
        scale,
        np.float32(axis[1] + margin * axis[0]),
        scale * np.float32(0.44196561),
        scale * np.float32(-0.70966283 * 2.0**-23),
        scale * np.float32(0.41759580 * 2.0**-46),
        scale * np.float32(-0.19626966 * 2.0**-69),
        scale * np.float32(0.04638537 * 2.0**-92),
    )
    block = size, terms, limits, axis
    if least > 0:
        add_rows((logarithm, as_it_is, if_far), block, scratch, slots)
    elif spacing == GEOMETRIC:
        add_rows((logarithm, as_it_is, as_it_is), block, scratch, slots)
    elif spacing == UNEVEN and squared:
        add_rows((root, shifted, as_it_is), block, scratch, slots)
    elif spacing == UNEVEN:
        add_rows((linear, shifted, as_it_is), block, scratch, slots)
    elif squared:
        add_rows((root, as_it_is, as_it_is), block, scratch, slots)
    else:
        add_rows((linear, as_it_is, as_it_is), block, scratch, slots)


def find_last_row(size: int, margin: float, scratch: tuple, slots: tuple) -> None:
    """The same for pairs that lie in the last row of rp or beyond it, which need no logarithm."""
    axis, margin = slots[6], 2.5 * margin + 16 * 2.0**-24
    limits = np.int32(trusted(to_width(np.float32(margin), axis), axis)), np.float32(0)
    terms = axis[0], np.float32(axis[1] + margin * axis[0])
    add_rows((linear, as_it_is, as_it_is), (size, terms, limits, axis), scratch, slots)


def find_indexes(
    kind: int, los: int, far: bool, block: tuple, scratch: tuple, slots: tuple
) -> None:
    """Choose the stages that the compiler fuses into the loops for this binning."""
    begin, count, lane, error = block
    # omp flush
    if kind == RP_PI and los < MIDPOINT:
        find_spaced_columns((rp_pi_axis, clears_fixed), block, scratch, slots)
    elif kind == RP_PI:
        find_spaced_columns((rp_pi_observer, clears), block, scratch, slots)
    elif kind == S_MU:
        find_lengths(length, begin, count, lane, scratch)
        if los < MIDPOINT:
            find_spaced_columns((s_mu_axis, clears), block, scratch, slots)
        else:
            find_spaced_columns((s_mu_observer, clears), block, scratch, slots)
    elif slots[0][0] == GEOMETRIC:
        find_lengths(length2, begin, count, lane, scratch)
        set_first_column(count, scratch, slots)
    else:
        find_spaced_columns((radial, clears_fixed), block, scratch, slots)
        return
    if far and slots[6][0] > 0:
        find_last_row(count * LEAF, float(error[3]), scratch, slots)
    else:
        find_rows(kind != S_MU, count * LEAF, float(error[3]), scratch, slots)
