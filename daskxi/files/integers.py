"""Arithmetic on whole numbers that neither rounds nor wraps around, whatever their stored type."""

from typing import Any

import numpy as np

# A larger result is no identifier or flag, and is left to floats.
MAX_BITS = 256


def _bit_length(values: np.ndarray) -> int:
    return max(int(values.max(initial=0)), -int(values.min(initial=0))).bit_length()


def is_whole(values: np.ndarray) -> bool:
    """Those that int64 cannot hold are Python's own integers, in an array of objects."""
    return values.dtype.kind in "iubO"


def exactly(function: Any, a: np.ndarray, b: np.ndarray) -> np.ndarray | None:
    """A NumPy function of two whole numbers; None if the result is not whole, or is huge."""
    if function is np.divide or (function is np.power and (b < 0).any()):
        return None
    first, second = _bit_length(a), _bit_length(b)
    bits = max(first, second) + 1
    if function is np.multiply:
        bits = max(bits, first + second)
    elif function is np.power:
        bits = max(bits, first * int(b.max(initial=0)))
    elif function is np.left_shift:
        bits = max(bits, first + int(b.max(initial=0)))
    if bits > MAX_BITS:
        return None
    kind = np.int64 if bits < 64 else object
    a, b = ((v.astype(np.int64) if v.dtype == bool else v).astype(kind) for v in (a, b))
    return np.asarray(function(a, b), kind)
