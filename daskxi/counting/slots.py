"""Turn bin edges into the fixed-point constants and tables of native/counting/binning.py.

The kernel maps a coordinate to a 30-bit key. Its high bits are a slot: the bins, with room below
and beyond them. Its low bits are the distance above the slot's lower edge, and a pair is in
doubt if that is less than its error. Geometric edges are even in the logarithm. Other edges
first go through a table, which shifts each cell of keys so that the same holds.
"""

import numpy as np

from daskxi.kernels.counting import EVEN, GEOMETRIC, UNEVEN, Axis, KeyBits, KeyScale

ROUNDOFF = 2.0**-24
KEY_BITS = 30
# A larger table would crowd the histogram out of the cache.
MAX_CELLS = 2**14
# Keeps a clamped key just under a power of two in float32.
UNDER = 128

# The error of the kernel's log2, with the rounding of its terms.
LOG_ERROR = 2.5e-5

NO_KEYS = KeyScale(*np.zeros(6, np.float32))


def all_in_doubt(axis: Axis) -> Axis:
    """The axis with an infinite band of doubt, so that float64 sees every pair."""
    return axis._replace(keys=axis.keys._replace(least_width=np.float32(np.inf)))


def make_axis(edges: np.ndarray, first: int, nothing_below: bool, may_be_geometric: bool) -> Axis:
    """`first` is the first bin's slot. With `nothing_below`, its lower edge raises no doubts."""
    if not np.diff(edges).min() > 0:
        # Scaling has merged neighbouring floats, which only the edges themselves tell apart.
        return all_in_doubt(make_axis(np.arange(len(edges), dtype=float), first, False, False))
    if _unevenness(edges) <= 2 * ROUNDOFF * np.abs(edges).max():
        return _even_axis(edges, first, nothing_below, EVEN)
    if may_be_geometric and edges[0] > 1e-15 and _unevenness(np.log2(edges)) <= LOG_ERROR:
        return _even_axis(np.log2(edges), first, False, GEOMETRIC)
    return _uneven_axis(edges, first, nothing_below)


def outer_rows_in_squares(edges: np.ndarray, first: int, rows: int) -> tuple[KeyScale, KeyScale]:
    """Keys for the last one or two `rows` of geometric edges, from a square not below them.

    Each row has a straight line. The inner one is steeper, so the lesser key is the right one.
    """
    squares, count = edges[-rows - 1 :] ** 2, first + len(edges) + 1
    bits, first = KEY_BITS - (count - 1).bit_length(), first + len(edges) - 1 - rows
    low, high = ((first + 1) << bits) - UNDER, (count << bits) - UNDER
    lines = []
    for row in (0, rows - 1):
        scale = 2**bits / (squares[row + 1] - squares[row])
        offset = ((first + row) << bits) - squares[row] * scale
        lines.append(_key_scale(squares, scale, offset, 0, low, high, 2**bits - 2 * UNDER))
    inner, last = lines
    return inner._replace(least_width=max(inner.least_width, last.least_width)), last


def _unevenness(edges: np.ndarray) -> float:
    return float(np.abs(edges - np.linspace(edges[0], edges[-1], len(edges))).max())


def _key_scale(
    edges: np.ndarray, scale: float, offset: float, extra: float, low: int, high: int, guard: int
) -> KeyScale:
    # The roundings in making a key, and its truncation.
    slack = 4 * ROUNDOFF * (np.abs(edges).max() * scale + abs(offset)) + extra * scale + 2
    with np.errstate(over="ignore"):
        return KeyScale(
            scale=np.float32(scale),
            offset=np.float32(offset + slack),
            lowest=np.float32(low),
            highest=np.float32(high),
            least_width=np.float32(2 * slack + 1),
            greatest_width=np.float32(guard),
        )


def _bits(slot_bits: int, cell_bits: int) -> KeyBits:
    # With the sign bit in the mask, a negative key is in doubt.
    return KeyBits(np.int32(slot_bits), np.int32(2**slot_bits - 1 - 2**31), np.int32(cell_bits))


def _even_axis(edges: np.ndarray, first: int, nothing_below: bool, spacing: int) -> Axis:
    # Spare slots beyond the last edge spread the pairs out of reach over more counters.
    count = first + len(edges) + 1
    bits = KEY_BITS - (count - 1).bit_length()
    scale = 2**bits * (len(edges) - 1) / (edges[-1] - edges[0])
    low, high = ((first + nothing_below) << bits) - UNDER, (count << bits) - UNDER
    offset = (first << bits) - edges[0] * scale
    extra = _unevenness(edges) + (LOG_ERROR if spacing == GEOMETRIC else 0)
    scaling = _key_scale(edges, scale, offset, extra, low, high, 2**bits - 2 * UNDER)
    return Axis(count, spacing, scaling, _bits(bits, KEY_BITS), np.zeros(1, np.int64))


def _uneven_axis(edges: np.ndarray, first: int, nothing_below: bool) -> Axis:
    count = first + len(edges)
    extent = edges[-1] - edges[0]
    wanted = max(min(2.5 * extent / np.diff(edges).min(), MAX_CELLS), 2 * count, 64)
    cell_bits = KEY_BITS - int(np.ceil(np.log2(wanted)))
    width, slot_width = 2**cell_bits, 2 ** (cell_bits + 1)
    scale = (2**KEY_BITS - 4 * width) / extent
    offset = width - edges[0] * scale
    keys = np.rint((edges - edges[0]) * scale + width).astype(np.int64)
    # A far edge below the first one spares the cells under it a case of their own.
    keys = np.concatenate([[-(2**40)] * 2, keys[1:]] if nothing_below else [[-(2**40)], keys])

    starts = np.arange(0, 2**KEY_BITS, width)
    below = np.searchsorted(keys, starts, side="left") - 1
    inside = np.searchsorted(keys, starts + width, side="left") - 1 - below
    slot = first - 1 + below
    clearance = starts - keys[below]
    plain = slot * slot_width + np.minimum(clearance, width) - starts
    split = (slot + 1) * slot_width - keys[np.minimum(below + 1, len(keys) - 1)]
    crowded = (inside > 1) | ((inside == 1) & (clearance < width))
    steps = np.where(crowded, -(2**KEY_BITS) - 1, np.where(inside == 1, split, plain))
    scaling = _key_scale(edges, scale, offset, 0, 0, 2**KEY_BITS - UNDER, width)
    return Axis(count, UNEVEN, scaling, _bits(cell_bits + 1, cell_bits), steps.astype(np.int64))
