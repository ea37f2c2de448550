"""HEALPix as in healpix.py, but in float32 and at `SPIRAL_ORDER`, which is several times as fast.

A direction is off by about 1e-7 radians. That may change the pixel of a single one, so this serves
only sums over many.
"""

import numpy as np

from daskxi.kernels.windows import SPIRAL_ORDER
from native.arithmetic import larger, smaller

SIDE = 2**SPIRAL_ORDER


def spread(value: np.int32) -> np.int32:
    v = np.int32(np.int32(value | np.int32(value << np.int32(8))) & np.int32(0x00FF00FF))
    v = np.int32(np.int32(v | np.int32(v << np.int32(4))) & np.int32(0x0F0F0F0F))
    v = np.int32(np.int32(v | np.int32(v << np.int32(2))) & np.int32(0x33333333))
    return np.int32(np.int32(v | np.int32(v << np.int32(1))) & np.int32(0x55555555))


def share_of_quarter(x: np.float32, y: np.float32) -> np.float32:
    """How far (x, y) is through its quarter of the turn, from 0 to 1."""
    ax, ay = abs(x), abs(y)
    t = smaller(ax, ay) * np.reciprocal(larger(larger(ax, ay), np.float32(1e-30)))
    q = t * t
    # A Chebyshev fit of arctan(t) / t in quarter turns, up to t = 1.
    fit = np.float32(-0.0374521841) + q * (np.float32(0.0151391483) - q * np.float32(0.00290285374))
    fit = np.float32(-0.0891477141) + q * (np.float32(0.0628271488) + q * fit)
    fit = np.float32(-0.21219691) + q * (np.float32(0.127113627) + q * fit)
    angle = t * (np.float32(0.636619697) + q * fit)
    angle = np.float32(1) - angle if ax < ay else angle
    angle = np.float32(1) - angle if x < np.float32(0) else angle
    return np.float32(1) - angle if y < np.float32(0) else angle


def quick_pixel(x: np.float32, y: np.float32, z: np.float32) -> np.int32:
    side, last, order = np.float32(SIDE), np.int32(SIDE - 1), np.int32(SPIRAL_ORDER)
    zero, share, height = np.float32(0), share_of_quarter(x, y), abs(z)
    quarter = np.int32(np.int32(1) if x < zero else np.int32(0))
    quarter = np.int32(np.int32(3) - quarter if y < zero else quarter)

    width = side * np.sqrt(np.float32(3) * (x * x + y * y) * np.reciprocal(np.float32(1) + height))
    east = smaller(np.int32(share * width), last)
    west = smaller(np.int32((np.float32(1) - share) * width), last)
    polar_face = np.int32(quarter if z > zero else quarter + np.int32(8))
    polar_u = np.int32(last - west if z > zero else east)
    polar_v = np.int32(last - east if z > zero else west)

    middle, tilt = side * (share + np.float32(0.5)), np.float32(0.75 * SIDE) * z
    rising, falling = np.int32(middle - tilt), np.int32(middle + tilt)
    is_east, is_south = np.int32(falling >> order), np.int32(rising >> order)
    face = np.int32(quarter + np.int32(8) if is_south > is_east else quarter)
    in_belt = np.int32(np.int32(np.int32(quarter + is_east) & np.int32(3)) + np.int32(4))
    face = np.int32(in_belt if is_south == is_east else face)

    # A little before the true border, so that rounding cannot carry the belt's formulas past it.
    is_polar = height >= np.float32(0.6666665)
    face = np.int32(polar_face if is_polar else face)
    u = np.int32(polar_u if is_polar else np.int32(falling & last))
    v = np.int32(polar_v if is_polar else np.int32(last - np.int32(rising & last)))
    inside = np.int32(spread(u) | np.int32(spread(v) << np.int32(1)))
    return np.int32(np.int32(face << np.int32(2 * SPIRAL_ORDER)) | inside)
