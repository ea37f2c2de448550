"""A quick first look at a uniform periodic box, which a fit measures thousands of times.

It is the test of mismatch.py on a regular grid, where the window needs no sample, and with a lower
threshold. Only a box that fails it gets the whole check.
"""

import functools

import numpy as np

from daskxi.catalogs.catalog import Catalog
from daskxi.catalogs.rows import Layout
from daskxi.checks.mismatch import CELLS, LEVELS, MISSING_AT_AN_END
from daskxi.execution import Runner

# The parts along each of the two other axes.
GRID = 4
THRESHOLD = 4.0
MAX_POINTS = 2**16


@functools.cache
def _far_pairs() -> tuple[np.ndarray, ...]:
    """Those of parts that share no face."""
    places = np.indices((GRID, GRID)).reshape(2, -1, 1)
    steps = np.abs(places - places.transpose(0, 2, 1))
    return np.nonzero(np.triu(np.minimum(steps, GRID - steps).sum(axis=0) > 1))


def _histograms(rows: np.ndarray, layout: Layout, sides: np.ndarray, step: int) -> np.ndarray:
    """By axis, part and cell."""
    rows = rows[::step]
    cells = [
        np.floor(rows[:, k] * (CELLS / sides[k])).astype(np.int64) & (CELLS - 1) for k in range(3)
    ]
    parts = [own * GRID // CELLS for own in cells]
    weights = rows[:, 3] if layout.weighted else None
    places = ((parts[k - 1] * GRID + parts[k - 2]) * CELLS + cells[k] for k in range(3))
    return np.array([np.bincount(own, weights, GRID**2 * CELLS) for own in places])


def looks_uniform(galaxies: Catalog, sides: np.ndarray, runner: Runner) -> bool:
    chunks = galaxies.chunks(runner)
    size, (lo, hi) = chunks.index.size, chunks.index.bounds
    if (1 - (hi - lo) / sides).max() * min(size, 2 * MAX_POINTS) > MISSING_AT_AN_END / 3:
        return False
    # An odd step does not fall in with a grid of particles.
    found = chunks.blocks.map(
        "uniform", _histograms, galaxies.layout, sides, size // MAX_POINTS | 1
    )
    weights = np.sum(found.compute(runner, "checking the box"), axis=0).reshape(3, GRID**2, CELLS)
    totals, (first, second) = weights.sum(axis=2, keepdims=True), _far_pairs()
    if not (totals > 0).all():
        return False
    for level in LEVELS:
        departures = (weights / totals).reshape(3, GRID**2, level, -1).sum(axis=3) - 1 / level
        evidence = (departures @ departures.transpose(0, 2, 1))[:, first, second]
        if (evidence.sum(axis=1) > THRESHOLD * np.linalg.norm(evidence, axis=1)).any():
            return False
    return True
