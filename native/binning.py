"""Find the histogram index of each pair of a block, in two vector loops: columns, then rows.

A coordinate becomes a fixed-point key, with its slot in the high bits and its distance above
the slot's edge in the low bits (see daskxi/counting/slots.py). Index 0 means "in doubt".
"""

import numpy as np
from exact import MIDPOINT, RP_PI, S_MU
from geometry import radial, rp_pi_axis, rp_pi_observer, s_mu_axis, s_mu_observer
from walk import GROUP, NEAR_Y, NEAR_Z, OWN_Y, OWN_Z, SIGHT_X, SIGHT_Y, SIGHT_Z

# How the edges of an axis are spaced.
EVEN = 0
GEOMETRIC = 1
UNEVEN = 2
DOUBT = -(2**30)


def clamped(key: np.float32, axis: tuple) -> np.int32:
    key = key if key < axis[3] else axis[3]
    return np.int32(key if key > axis[2] else axis[2])


def to_width(margin: np.float32, axis: tuple) -> np.int32:
    """How far below the key of its upper bound a coordinate's may lie. NaN is widest."""
    width = margin * (axis[0] + axis[0]) + axis[4]
    return np.int32(width if width < axis[5] else np.float32(2**30))


def unshifted(key: np.int32, step: np.int32) -> np.int32:
    return key


def shifted(key: np.int32, step: np.int32) -> np.int32:
    return np.int32(key + step)


def no_column(lane: np.int32, key: np.int32, width: np.int32, bits: tuple) -> np.int32:
    return lane


def column(lane: np.int32, key: np.int32, width: np.int32, bits: tuple) -> np.int32:
    return (
        np.int32(lane + (key >> bits[0])) if np.int32(key & bits[1]) >= width else np.int32(DOUBT)
    )


def measure(stages: tuple, block: tuple, scratch: tuple, slots: tuple) -> None:
    """For each pair, its first coordinate and the column of its second."""
    geometry, warp, place = stages
    begin, count, error = block[0], block[1], block[2]
    axis, bits, flip = slots[1][1], slots[1][2], slots[2]
    for j in range(count):
        at = int(scratch[0][begin + j])
        x, y, z = scratch[1][at], scratch[1][NEAR_Y + at], scratch[1][NEAR_Z + at]
        # omp simd
        for i in range(GROUP):
            d = x - scratch[2][i], y - scratch[2][OWN_Y + i], z - scratch[2][OWN_Z + i]
            sight = scratch[2][SIGHT_X + i], scratch[2][SIGHT_Y + i], scratch[2][SIGHT_Z + i]
            first, second, margin = geometry(d, sight, error)
            mirrored = second * flip
            second = second if second > mirrored else mirrored
            key = clamped(second * axis[0] + (margin * axis[0] + axis[1]), axis)
            key = warp(key, slots[1][3][np.int32(key >> bits[2])])
            scratch[3][j * GROUP + i] = first
            scratch[5][j * GROUP + i] = place(slots[3][i], key, to_width(margin, axis), bits)


def measure_spaced(geometry: object, block: tuple, scratch: tuple, slots: tuple) -> None:
    if slots[1][0] == EVEN:
        measure((geometry, unshifted, column), block, scratch, slots)
    else:
        measure((geometry, shifted, column), block, scratch, slots)


def find_columns(kind: int, los: int, block: tuple, scratch: tuple, slots: tuple) -> None:
    """Choose the stages that the compiler fuses into the loop for this binning."""
    if kind == S_MU and los < MIDPOINT:
        measure_spaced(s_mu_axis, block, scratch, slots)
    elif kind == S_MU:
        measure_spaced(s_mu_observer, block, scratch, slots)
    elif kind == RP_PI and los < MIDPOINT:
        measure_spaced(rp_pi_axis, block, scratch, slots)
    elif kind == RP_PI:
        measure_spaced(rp_pi_observer, block, scratch, slots)
    else:
        measure((radial, unshifted, no_column), block, scratch, slots)


def linear(value: np.float32, pattern: np.int32, terms: tuple) -> np.float32:
    return value * terms[0] + terms[1]


def root(value: np.float32, pattern: np.int32, terms: tuple) -> np.float32:
    return np.sqrt(value) * terms[0] + terms[1]


def logarithm(value: np.float32, pattern: np.int32, terms: tuple) -> np.float32:
    """A float's bits grow almost as its logarithm; a polynomial in the mantissa adds the rest."""
    m = np.float32(np.int32(pattern & np.int32(2**23 - 1))) * np.float32(2.0**-23)
    rest = (((terms[6] * m + terms[5]) * m + terms[4]) * m + terms[3]) * m + terms[2]
    return np.float32(np.int32(pattern - np.int32(127 * 2**23))) * terms[0] + (rest * m + terms[1])


def alone(row: np.int32, row_bits: np.int32, column: np.int32) -> np.int32:
    return row


def beside(row: np.int32, row_bits: np.int32, column: np.int32) -> np.int32:
    index = np.int32(np.int32(row << row_bits) + column)
    return index if index > np.int32(0) else np.int32(0)


def any_value(value: np.float32, least: np.float32, index: np.int32) -> np.int32:
    return index


def above_least(value: np.float32, least: np.float32, index: np.int32) -> np.int32:
    return index if value >= least else np.int32(0)


def add_rows(stages: tuple, block: tuple, scratch: tuple, slots: tuple) -> bool:
    scaled, warp, admit, join = stages
    axis, bits, row_bits = slots[0][1], slots[0][2], slots[4]
    size, terms, (width, least) = block
    lowest = np.int32(1)
    # omp simd
    for k in range(size):
        value = scratch[3][k]
        key = clamped(scaled(value, scratch[4][k], terms), axis)
        key = warp(key, slots[0][3][np.int32(key >> bits[2])])
        index = admit(value, least, join(np.int32(key >> bits[0]), row_bits, scratch[5][k]))
        index = index if np.int32(key & bits[1]) >= width else np.int32(0)
        scratch[5][k] = index
        lowest = index if index < lowest else lowest
    return lowest == 0


def find_rows(squared: bool, size: int, margin: float, scratch: tuple, slots: tuple) -> bool:
    """Add each pair's row to its index. Returns whether any pair is in doubt."""
    spacing, axis = slots[0][0], slots[0][1]
    # omp flush
    scale, least = axis[0], 0.0
    if spacing == GEOMETRIC:
        # The margin is relative here, so the few pairs that would widen it are left in doubt.
        first_edge, least = slots[5], min(5e3 * margin, 0.01)
        margin = 1.5 * margin / max(max(least, first_edge) - 2 * margin, 0.0) + 12 * 2.0**-24
        least = 0.0 if least < first_edge else (least * least if squared else least)
        scale = scale * np.float32(0.5 if squared else 1.0)
    else:
        margin += 8 * 2.0**-24
    limits = to_width(np.float32(margin), axis), np.float32(least)
    offset = np.float32(axis[1] + margin * axis[0])
    # log2(1 + m) - m, to 1.7e-5 for m from 0 to 1.
    terms = (
        scale * np.float32(2.0**-23 if spacing == GEOMETRIC else 1.0),
        offset,
        scale * np.float32(0.44196561),
        scale * np.float32(-0.70966283),
        scale * np.float32(0.41759580),
        scale * np.float32(-0.19626966),
        scale * np.float32(0.04638537),
    )
    block = size, terms, limits
    if spacing == GEOMETRIC:
        return add_rows((logarithm, unshifted, above_least, beside), block, scratch, slots)
    if spacing == UNEVEN and squared:
        return add_rows((root, shifted, any_value, beside), block, scratch, slots)
    if spacing == UNEVEN:
        return add_rows((linear, shifted, any_value, beside), block, scratch, slots)
    if not squared:
        return add_rows((linear, unshifted, any_value, beside), block, scratch, slots)
    if slots[4] == 0 and slots[3][1] == 0:
        return add_rows((root, unshifted, any_value, alone), block, scratch, slots)
    return add_rows((root, unshifted, any_value, beside), block, scratch, slots)
