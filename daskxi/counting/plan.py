"""Which pairs of chunks are within reach, what each costs, and how they make tasks. No Dask."""

import itertools
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from daskxi.bins import Bins
from daskxi.catalogs.chunks import Index

# Rough costs on one core. They shape the tasks, which must not depend on the machine.
PAIR_SECONDS = 1.2e-9
POINT_SECONDS = 2e-7
CALL_SECONDS = 2e-4
READ_SECONDS = 1e-7

MAX_TASKS = 80_000
# Points that a task reading from a store keeps at hand while their neighbours stream past.
MAX_HOME_POINTS = 2**21


class Batch(NamedTuple):
    """One task: some pairs of chunks, or part `part` of `parts` of one."""

    first: int
    last: int
    part: int = 0
    parts: int = 1


@dataclass(frozen=True)
class ChunkPairs:
    """Chunk `a` against chunk `b` moved by -`shift`, in the order of `a`."""

    a: np.ndarray
    b: np.ndarray
    shift: np.ndarray
    point_pairs: np.ndarray
    seconds: np.ndarray


def _nested_boxes(index: Index) -> list[tuple[np.ndarray, np.ndarray]]:
    """Boxes around 1, 2, 4, ... consecutive chunks, the largest first."""
    levels = [(index.lo, index.hi)]
    while len(levels[0][0]) > 1:
        lo, hi = levels[0]
        starts = np.arange(0, len(lo), 2)
        levels.insert(0, (np.minimum.reduceat(lo, starts), np.maximum.reduceat(hi, starts)))
    return levels


def _within_reach(
    a: Index, b: Index, shifts: np.ndarray, bins: Bins, slack: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Chunks of `a`, chunks of `b` and their shifts, found by going down the boxes around `b`."""
    images, chunks = np.nonzero(np.broadcast_to(a.sizes > 0, (len(shifts), len(a))))
    nodes: np.ndarray = np.zeros(len(chunks), np.int64)
    limits, reach2 = bins.reach_by_axis, bins.reach**2
    for depth, (lo, hi) in enumerate(_nested_boxes(b)):
        if depth:
            nodes = (2 * nodes[:, None] + [0, 1]).ravel()
            parents = np.flatnonzero(nodes < len(lo))
            images, chunks, nodes = images[parents // 2], chunks[parents // 2], nodes[parents]
        shift = shifts[images]
        gaps = np.maximum(a.lo[chunks] + shift - hi[nodes], lo[nodes] - shift - a.hi[chunks])
        gaps = np.maximum(gaps - slack, 0)
        near = (gaps <= limits).all(axis=1) & ((gaps**2).sum(axis=1) <= reach2)
        images, chunks, nodes = images[near], chunks[near], nodes[near]
    return chunks, nodes, shifts[images]


def _shifts(a: Index, b: Index, sides: np.ndarray, reach: np.ndarray) -> np.ndarray:
    """The periodic images of `b` that may be within reach of `a`."""
    turns = [
        range(int(np.ceil(least / side)), int(np.floor(most / side)) + 1) if side else range(1)
        for side, least, most in zip(
            sides, b.bounds[0] - a.bounds[1] - reach, b.bounds[1] - a.bounds[0] + reach, strict=True
        )
    ]
    return np.array(list(itertools.product(*turns))).reshape(-1, 3) * sides


def _share_within(
    offset: np.ndarray, a: np.ndarray, b: np.ndarray, reach: np.ndarray
) -> np.ndarray:
    """The chance that uniform points in intervals of widths a and b are within reach."""
    a, b = np.maximum(a, 1e-3 * reach), np.maximum(b, 1e-3 * reach)

    def below(x: np.ndarray) -> np.ndarray:
        x = np.clip(x, -(a + b) / 2, (a + b) / 2)
        ramps = [np.maximum(x + width / 2, 0) ** 2 for width in (a + b, a - b, b - a)]
        return (ramps[0] - ramps[1] - ramps[2]) / (2 * a * b)

    return np.clip(below(reach - offset) - below(-reach - offset), 0, 1)


def find_chunk_pairs(
    a: Index, b: Index, bins: Bins, sides: np.ndarray, halved: bool, splits: int = 1
) -> ChunkPairs:
    """With `halved`, a pair of chunks stands for both of its orders."""
    i, j, shifts = np.empty(0, np.int64), np.empty(0, np.int64), np.empty((0, 3))
    if a.size and b.size:
        slack = 1e-12 * (np.abs([a.bounds, b.bounds]).max(axis=(0, 1)) + sides + bins.reach)
        images = _shifts(a, b, sides, bins.reach_by_axis + 1e-9 * sides)
        i, j, shifts = _within_reach(a, b, images, bins, slack)
    if halved:
        # Of two opposite images of a chunk itself, that whose first shift is positive.
        keep = (i < j) | ((i == j) & (np.sign(shifts) @ [4, 2, 1] >= 0))
        i, j, shifts = i[keep], j[keep], shifts[keep]
    order = np.lexsort((j, i))
    i, j, shifts = i[order], j[order], shifts[order]

    offset = (b.lo[j] + b.hi[j] - a.lo[i] - a.hi[i]) / 2 - shifts
    # A cube of 0.8 times the reach has the volume of the ball.
    share = _share_within(offset, (a.hi - a.lo)[i], (b.hi - b.lo)[j], 0.8 * bins.reach_by_axis)
    point_pairs = share.prod(axis=1) * a.sizes[i] * b.sizes[j] / splits
    itself = halved & (i == j) & ~shifts.any(axis=1)
    point_pairs[itself] /= 2
    overlap = np.where(
        (share > 0).all(axis=1) & (np.abs(offset) < (a.hi - a.lo)[i] / 2 + 1e-300).all(axis=1),
        1,
        0.02,
    )
    pair_seconds = PAIR_SECONDS * (1 if bins.second_edges is None else 2)
    seconds = point_pairs * pair_seconds + overlap * a.sizes[i] * POINT_SECONDS + CALL_SECONDS
    return ChunkPairs(i, j, shifts, point_pairs, seconds)


def make_batches(pairs: ChunkPairs, sizes: np.ndarray, streamed: bool) -> list[Batch]:
    """Tasks of similar cost: about a second each, but dozens even for a small job.

    Tasks that read from a store are longer, because each reads the neighbours of its chunks.
    """
    total = float(pairs.seconds.sum())
    target = np.clip(total / 64, 0.01, 1)
    if streamed:
        worth_reading = min(total / 8, 60 * READ_SECONDS * sizes.max())
        target = max(np.clip(total / 48, 0.02, 4), worth_reading)
    target = max(float(target), total / MAX_TASKS * 1.5)
    batches = []
    first, seconds, points = 0, 0.0, 0
    starts = np.append(np.flatnonzero(np.diff(pairs.a, prepend=-1)), len(pairs.a))
    for start, stop in itertools.pairwise(starts.tolist()):
        row, size = float(pairs.seconds[start:stop].sum()), int(sizes[pairs.a[start]])
        if start > first and (
            seconds + row / 2 > target or row > 1.5 * target or points + size > MAX_HOME_POINTS
        ):
            batches.append(Batch(first, start))
            first, seconds, points = start, 0.0, 0
        if row > 1.5 * target:
            batches += _split_row(pairs.seconds[start:stop].tolist(), start, target)
            first = stop
        else:
            seconds, points = seconds + row, points + size
    if first < len(pairs.a):
        batches.append(Batch(first, len(pairs.a)))
    return batches


def _split_row(costs: list[float], start: int, target: float) -> list[Batch]:
    batches = []
    first, seconds = start, 0.0
    for k, cost in enumerate(costs, start):
        if k > first and (seconds + cost / 2 > target or cost > 1.5 * target):
            batches.append(Batch(first, k))
            first, seconds = k, 0.0
        if cost > 1.5 * target:
            parts = round(cost / target)
            batches += [Batch(k, k + 1, part, parts) for part in range(parts)]
            first = k + 1
        else:
            seconds += cost
    if first < start + len(costs):
        batches.append(Batch(first, start + len(costs)))
    return batches
