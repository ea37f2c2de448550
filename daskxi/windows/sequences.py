"""Scrambled Halton and Sobol points, and pseudo-random ones, at any index for the same cost.

SciPy's engines reach an index only by making all points before it. Here a coordinate is a sum
(for Sobol an exclusive or) of one table entry for each digit of the index, so a run of points
is a small table of the low digits plus a few values of the high ones.
"""

import functools
import math

import numpy as np

from daskxi import kernels

KINDS = ("halton", "sobol", "random")
BASES = (2, 3, 5, 7, 11, 13)
_BITS = 52
# Degree, inner coefficients and first direction numbers of Joe and Kuo (2008), from dimension 2.
_SOBOL = ((1, 0, (1,)), (2, 1, (1, 3)), (3, 1, (1, 3, 1)), (3, 2, (1, 1, 1)), (4, 1, (1, 1, 3, 3)))


def entropy_of(seed: tuple[int, ...]) -> np.ndarray | list[int]:
    """With the length in it, since NumPy takes a seed and the same with zeros added as one."""
    words = [len(seed), *seed]
    # NumPy gets the same numbers from either, but reads a list ten times as slowly.
    return np.array(words, np.uint32) if min(words) >= 0 and max(words) < 2**32 else words


class _Coordinate:
    """`digits[k, d]` is what the digit d in place k of the index contributes."""

    def __init__(self, digits: np.ndarray, combine: np.ufunc, scale: float) -> None:
        places = int(math.log(400) / math.log(digits.shape[1])) + 1
        low = functools.reduce(lambda low, row: combine.outer(row, low).flatten(), digits[:places])
        self._tables, self._scale = (digits[places:].copy(), combine is np.bitwise_xor, low), scale

    def fill(self, start: int, step: int, out: np.ndarray) -> None:
        kernels.sampling().digit_sums(*self._tables, start, step, self._scale, out)


def _halton(base: int, rng: np.random.Generator | None) -> _Coordinate:
    """With a random permutation of the digits in each place (Owen 2017)."""
    places = int(_BITS / math.log2(base))
    digits = np.tile(np.arange(base), (places, 1))
    if rng is not None:
        digits = rng.permuted(digits, axis=1)
    return _Coordinate(digits * base ** np.arange(places)[::-1, None], np.add, 1 / base**places)


@functools.cache
def _directions(dimension: int) -> np.ndarray:
    numbers = [1] * _BITS
    if dimension:
        degree, inner, first = _SOBOL[dimension - 1]
        numbers[:degree] = first
        for k in range(degree, _BITS):
            numbers[k] = numbers[k - degree] ^ numbers[k - degree] << degree
            for j in range(1, degree):
                numbers[k] ^= (inner >> (degree - 1 - j) & 1) * numbers[k - j] << j
    return np.array([number << (_BITS - 1 - k) for k, number in enumerate(numbers)])


def _sobol(dimension: int, rng: np.random.Generator | None) -> _Coordinate:
    """With a random triangular matrix and a digital shift (Matousek 1998)."""
    directions = _directions(dimension)
    digits = np.zeros((_BITS, 2), np.int64)
    if rng is None:
        digits[:, 1] = directions
    else:
        bits = 1 << np.arange(_BITS)
        images = bits | rng.integers(bits)
        digits[:, 1] = np.bitwise_xor.reduce(
            np.where(directions[:, None] & bits, images, 0), axis=1
        )
        digits[0] ^= rng.integers(1 << _BITS)
    return _Coordinate(digits, np.bitwise_xor, 2.0**-_BITS)


class Sequence:
    """Points in the unit cube, as columns. Different seeds are independent; None is unscrambled."""

    def __init__(self, kind: str, dimensions: int, seed: tuple[int, ...] | None) -> None:
        self.kind, self.dimensions, self._seed = kind, dimensions, seed
        rng = None if seed is None else np.random.default_rng(entropy_of(seed))
        self._coordinates = [
            _halton(BASES[k], rng) if kind == "halton" else _sobol(k, rng)
            for k in range(0 if kind == "random" else dimensions)
        ]

    def take(self, start: int, stop: int, step: int = 1) -> np.ndarray:
        """The points from `start` to `stop`; of Halton or Sobol points, every `step`-th."""
        if self.kind == "random":
            stream = np.random.PCG64(entropy_of(self._seed or ())).advance(start * self.dimensions)
            return np.random.Generator(stream).random((stop - start, self.dimensions)).T.copy()
        points = np.empty((self.dimensions, len(range(start, stop, step))))
        for coordinate, out in zip(self._coordinates, points, strict=True):
            coordinate.fill(start, step, out)
        return points


def uniform(seed: tuple[int, ...]) -> float:
    """One pseudo-random number, independent of the sequence with this seed."""
    return float(np.random.default_rng([len(seed), *seed, 1]).random())
