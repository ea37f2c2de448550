"""HEALPix in the NESTED scheme at order 29, whose high bits are the pixel at any lower order.

The projection is that of Gorski et al. (2005). It is written with selections in place of branches,
and in float64 in place of 64-bit integers, so that whole vectors of directions go through it.
"""

import numpy as np

from daskxi.kernels.arrays import Floats, Ints, Shorts
from native.windows.trig import turn

SIDE = 2**29


def spread(v: int) -> int:
    v = (v | (v << 16)) & 0x0000FFFF0000FFFF
    v = (v | (v << 8)) & 0x00FF00FF00FF00FF
    v = (v | (v << 4)) & 0x0F0F0F0F0F0F0F0F
    v = (v | (v << 2)) & 0x3333333333333333
    return (v | (v << 1)) & 0x5555555555555555


def squeeze(v: int) -> int:
    v = v & 0x5555555555555555
    v = (v | (v >> 1)) & 0x3333333333333333
    v = (v | (v >> 2)) & 0x0F0F0F0F0F0F0F0F
    v = (v | (v >> 4)) & 0x00FF00FF00FF00FF
    v = (v | (v >> 8)) & 0x0000FFFF0000FFFF
    return (v | (v >> 16)) & 0x00000000FFFFFFFF


def whole(x: float) -> float:
    """The floor of a small positive number."""
    return float(np.int32(x))


def cell(fraction: float) -> int:
    scaled = fraction * SIDE
    scaled = scaled if scaled < SIDE - 1.0 else SIDE - 1.0
    return int(np.int32(scaled if scaled > 0.0 else 0.0))


def polar_width(x: float, y: float, z: float) -> float:
    # Near a pole, x^2 + y^2 keeps the digits that 1 - |z| loses.
    return np.sqrt(3 * (x * x + y * y) / (1 + abs(z)))


def pixel(t: float, z: float, width: float) -> int:
    """The pixel at a longitude in quarter turns, a height and its polar width."""
    t = t if t < 3.999999999999 else 3.999999999999
    t = t if t > 0.0 else 0.0
    height = abs(z)
    quarter = whole(t)
    east, west = (t - quarter) * width, (1 - t + quarter) * width
    polar_face = quarter if z > 0 else quarter + 8
    polar_u, polar_v = (1 - west if z > 0 else east), (1 - east if z > 0 else west)

    belt_z = 0.75 * z if height < 1 else 0.0
    rising, falling = t + 0.5 - belt_z, t + 0.5 + belt_z
    a, b = whole(rising), whole(falling)
    face = (a + 4 if a < 4 else 4.0) if a == b else (a if a < b else b + 8)
    is_polar = height >= 2 / 3 - 1e-12
    face = polar_face if is_polar else face
    u = polar_u if is_polar else falling - b
    v = polar_v if is_polar else 1 - (rising - a)
    return (int(np.int32(face)) << 58) | spread(cell(u)) | (spread(cell(v)) << 1)


def direction(number: int) -> tuple:
    """The unit vector of a pixel's center."""
    face = float(np.int32(number >> 58))
    inside = number & (2**58 - 1)
    u = (float(np.int32(squeeze(inside))) + 0.5) * (1 / SIDE)
    v = (float(np.int32(squeeze(inside >> 1))) + 0.5) * (1 / SIDE)
    band = whole(face * 0.25)
    # From 0 at the north pole to 4 at the south pole.
    ring = band + 2 - u - v
    width = ring if ring < 4 - ring else 4 - ring
    width = width if width < 1.0 else 1.0
    drop = width * width * (1 / 3)
    z = (1 - drop if ring < 2 else drop - 1) if width < 1 else (2 - ring) * (2 / 3)
    across = np.sqrt(drop * (2 - drop) if width < 1 else 1 - z * z)
    eighths = 2 * (face - 4 * band) + (0.0 if band == 1 else 1.0) + (u - v) / width
    cosine, sine = turn((eighths if eighths >= 0 else eighths + 8) * 0.125)
    return across * cosine, across * sine, z


def along_z_curve(places: Floats) -> np.ndarray:
    """The points of the unit square at these places, from 0 to 1, along the same kind of curve."""
    points = np.empty((2, len(places)))
    for i in range(len(places)):
        number = min(int(places[i] * 2.0**52), 2**52 - 1)
        points[0, i] = (squeeze(number >> 1) + 0.5) * 2.0**-26
        points[1, i] = (squeeze(number) + 0.5) * 2.0**-26
    return points


def renumber(pixels: Ints, table: Shorts) -> np.ndarray:
    """Number the pixels of each face along another curve, down to order 20.

    `table` takes a state and five orders of a number, and gives the same for the new number.
    """
    found = np.empty(len(pixels), np.int64)
    for i in range(len(pixels)):
        number, entry = pixels[i] >> 58, 0
        for step in range(4):
            entry = int(table[entry & 0xC00 | pixels[i] >> 48 - 10 * step & 0x3FF])
            number = number << 10 | entry & 0x3FF
        found[i] = number << 18 | pixels[i] & 0x3FFFF
    return found
