"""Bitweights in a catalogue's rows: words of 32 bits, which float64 holds exactly."""

from typing import Any

import numpy as np

from daskxi.errors import InputError

WORD = 32
# The table of their normalization grows as the cube of this.
MAX_BITS = 512


def word_count(bits: int) -> int:
    return -(-bits // WORD)


def checked_bit_count(bits: int) -> int:
    if not 0 < bits <= MAX_BITS:
        raise InputError(f"Bitweights may have 1 to {MAX_BITS} bits, and these have {bits}.")
    return bits


def bit_count(values: Any) -> int:
    """Of one point, for an (N,) or (N, k) array of any integer type."""
    if values.dtype.kind not in "iu":
        raise InputError(
            f"bitweights must be an array of integers, not of {values.dtype}: a float has lost"
            " their last bits."
        )
    if values.ndim not in (1, 2):
        raise InputError(f"bitweights must have the shape (N, k), not {values.shape}.")
    return checked_bit_count(8 * values.dtype.itemsize * int(np.prod(values.shape[1:])))


def as_words(values: np.ndarray, bits: int) -> np.ndarray:
    """The lowest bits of the first integer come first. The last word is filled up with zeros."""
    if np.ma.is_masked(values):
        raise InputError("Some bitweights are masked. Remove those rows.")
    little = np.ascontiguousarray(values, values.dtype.newbyteorder("<"))
    words = np.zeros((len(values), word_count(bits)), "<u4")
    words.view(np.uint8)[:, : bits // 8] = little.view(np.uint8).reshape(len(values), bits // 8)
    return words.astype(np.float64)


def set_bits(words: np.ndarray) -> np.ndarray:
    """How many each row has."""
    return np.bitwise_count(words.astype(np.uint32)).sum(axis=1, dtype=np.int64)
