"""A Hilbert curve through each of HEALPix's twelve faces.

Any stretch of it is one compact patch. The curve of the NESTED numbers jumps, so that a stretch
often falls in two, and a point that stands for it strays further.
"""

import functools

import numpy as np

from daskxi import kernels

# The orders of a pixel's number that one look into a table turns.
_ORDERS = 5


@functools.cache
def _tables() -> tuple[np.ndarray, np.ndarray]:
    """For `renumber`: from NESTED numbers to places on the curve, and back.

    A state says whether the curve in the present square has x and y swapped, and both mirrored.
    """
    bits, entries = 2 * _ORDERS, np.arange(4 << 2 * _ORDERS)
    swapped, mirrored, place = entries >> bits & 1, entries >> bits + 1, 0 * entries
    for shift in range(bits - 2, -1, -2):
        x, y = entries >> shift & 1 ^ mirrored, entries >> shift + 1 & 1 ^ mirrored
        x, y = np.where(swapped, y, x), np.where(swapped, x, y)
        place = place << 2 | 3 * x ^ y
        # The curve turns in its first quarter and in its last.
        swapped, mirrored = swapped ^ 1 - y, mirrored ^ x & 1 - y
    states, back = (mirrored << 1 | swapped) << bits, np.empty(len(entries), np.uint16)
    back[entries >> bits << bits | place] = states | entries & (1 << bits) - 1
    return (states | place).astype(np.uint16), back


def places_on_curve(pixels: np.ndarray) -> np.ndarray:
    """Of pixels of the deepest order. The lowest bits stay as they are."""
    return kernels.sampling().renumber(pixels, _tables()[0])


def pixels_at(places: np.ndarray) -> np.ndarray:
    return kernels.sampling().renumber(places, _tables()[1])


def sorting_order(places: np.ndarray) -> np.ndarray:
    """As `np.argsort`, but faster: each number carries its index in its last bits."""
    bits = len(places).bit_length()
    order = np.sort(places >> bits << bits | np.arange(len(places))) & (1 << bits) - 1
    # Few are still out of place, and this sort is quick for those.
    return order[np.argsort(places[order], kind="stable")]
