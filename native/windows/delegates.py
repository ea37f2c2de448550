"""Choose the points that stand for a window on the sky."""

import bisect

import numpy as np

from daskxi.kernels.arrays import Floats, Ints, Singles, SingleTable
from daskxi.kernels.rings import WIDE, Hats
from native.arithmetic import larger


def mix_stretches(radii: Singles, weights: Singles, count: int, hats: Hats) -> tuple:
    """Cut a row of randoms into up to `count` stretches of about equal weight.

    Returns where each starts, the running sum of absolute weights, and each one's weight in every
    hat.
    """
    size = len(radii)
    running = np.empty(size + 1)
    running[0] = 0.0
    for i in range(size):
        running[i + 1] = running[i] + abs(weights[i])
    room = int(min(count, size))
    starts, mixes = np.zeros(room + 1, np.int64), np.zeros((room, hats.width), np.float32)
    step, limit, stretch = running[size] / max(room, 1), -1.0, -1
    last, sums = len(hats.places) - 1, np.zeros(hats.width)
    nodes = np.arange(float(hats.width))
    for i in range(size):
        if room == size or (running[i] >= limit and stretch + 1 < room):
            if stretch >= 0:
                close_stretch(sums, mixes, stretch)
            stretch += 1
            starts[stretch], limit = i, (stretch + 1) * step
        place = hats.places[max(min(int((radii[i] - hats.near) * hats.cells_per_mpc), last), 0)]
        add_to_hats(float(weights[i]), float(place), nodes, sums)
    if stretch >= 0:
        close_stretch(sums, mixes, stretch)
    starts[stretch + 1] = size
    return starts, running, mixes, stretch + 1


def add_to_hats(weight: float, place: float, nodes: np.ndarray, sums: np.ndarray) -> None:
    """A whole vector is quicker than the two hats alone, whose addresses would be known late."""
    for first in range(0, len(sums), WIDE):
        # omp simd simdlen(8)
        for k in range(WIDE):
            sums[first + k] += weight * larger(1 - abs(place - nodes[first + k]), 0.0)


def close_stretch(sums: np.ndarray, mixes: np.ndarray, stretch: int) -> None:
    for k in range(len(sums)):
        mixes[stretch, k] = sums[k]
        sums[k] = 0.0


def join_mixes(mixes: SingleTable, starts: Ints, ends: Ints) -> np.ndarray:
    """The sum of the rows of each stretch."""
    joined = np.zeros((len(starts), mixes.shape[1]), np.float32)
    for k in range(len(starts)):
        for row in range(starts[k], ends[k]):
            # omp simd
            for hat in range(mixes.shape[1]):
                joined[k, hat] += mixes[row, hat]
    return joined


def scrambled(key: int, number: int) -> int:
    """53 random bits that depend on these two alone, by shifts and odd factors."""
    z = np.uint64(key) + np.uint64(number) * np.uint64(0x1E3779B97F4A7C15)
    z = np.uint64(z ^ (z >> np.uint64(30))) * np.uint64(0x3F58476D1CE4E5B9)
    z = np.uint64(z ^ (z >> np.uint64(27))) * np.uint64(0x14D049BB133111EB)
    return np.int64(np.uint64(z ^ (z >> np.uint64(31))) >> np.uint64(11))


def pick_in_stretches(starts: Ints, ends: Ints, running: Floats, keys: Ints) -> np.ndarray:
    """By stretch and key, one of its points, with a chance in proportion to its weight."""
    picks = np.empty(len(starts) * len(keys), np.int64)
    for k in range(len(starts)):
        first, last = int(starts[k]), int(ends[k]) - 1
        for lane in range(len(keys)):
            uniform = scrambled(keys[lane], first) / 2.0**53
            wanted = running[first] + uniform * (running[last + 1] - running[first])
            # With equal weights this guess is right, and with others it is near.
            at = min(first + int(uniform * (last + 1 - first)), last)
            while at > first and running[at] > wanted:
                at -= 1
            while at < last and running[at + 1] <= wanted:
                at += 1
            picks[k * len(keys) + lane] = at
    return picks


def search_onwards(values: Floats, keys: Floats) -> np.ndarray:
    """As `np.searchsorted(values, keys, "right")`, and far quicker if the keys rise."""
    found, at = np.empty(len(keys), np.int64), 0
    for i in range(len(keys)):
        if at > 0 and values[at - 1] > keys[i]:
            at = 0
        step = 1
        while at + step <= len(values) and values[at + step - 1] <= keys[i]:
            at, step = at + step, 2 * step
        if step > 1:
            at = int(bisect.bisect_right(values, keys[i], at, min(at + step - 1, len(values))))
        found[i] = at
    return found
