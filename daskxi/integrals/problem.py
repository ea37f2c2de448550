"""One integral to estimate, and the interface of the samplers that do it."""

import abc
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from daskxi import kernels
from daskxi.bins import Bins
from daskxi.catalogs.catalog import Catalog
from daskxi.catalogs.regions import Regions
from daskxi.catalogs.rows import Layout
from daskxi.counting.cuts import PairCut
from daskxi.integrals.methods import Sampled
from daskxi.integrals.offsets import column_count
from daskxi.windows.window import Window

# Samples handled at once, so that they stay in cache.
BLOCK = 2**14
NO_REGIONS = np.empty(0, np.int32)


@dataclass(frozen=True)
class Problem:
    """Pairs from galaxies (DR) or from the window `origin` (RR) to the window `target`.

    With `backwards`, the galaxies are the second points of their pairs.
    """

    bins: Bins
    target: Window
    origin: Window | None
    regions: Regions | None = None
    backwards: bool = False
    cut: PairCut | None = None

    @property
    def region_count(self) -> int:
        return self.regions.size if self.regions else 0

    def empty_sums(self) -> np.ndarray:
        """By row, column and layer; the layers are the total and two for each region."""
        return np.zeros((self.bins.shape[0], column_count(self.bins), 1 + 2 * self.region_count))

    def regions_of(self, points: np.ndarray) -> np.ndarray:
        return self.regions.of_positions(points.T) if self.regions else NO_REGIONS

    def weigh_regions(self, regions: np.ndarray, weights: np.ndarray) -> np.ndarray:
        return (
            np.bincount(regions, weights, self.region_count)
            if self.regions
            else np.array([weights.sum()])
        )


class Request(NamedTuple):
    """One term to integrate: DR or RD if there are galaxies, else RR. `method` may be None."""

    name: str
    problem: Problem
    galaxies: Catalog | None
    method: Any


class Sources(NamedTuple):
    """The points around which offsets are taken, in columns."""

    points: np.ndarray
    weights: np.ndarray
    regions: np.ndarray

    @classmethod
    def of_rows(cls, rows: np.ndarray, layout: Layout, problem: Problem) -> "Sources":
        regions = problem.regions.of_rows(rows, layout) if problem.regions else NO_REGIONS
        return cls(rows[:, :3].T.copy(), layout.weights(rows).copy(), regions)

    def take(self, indexes: np.ndarray) -> "Sources":
        regions = self.regions[indexes] if len(self.regions) else NO_REGIONS
        return Sources(
            kernels.sampling().take_columns(self.points, indexes), self.weights[indexes], regions
        )


class Draw(NamedTuple):
    """Part `part` of `parts` of one scrambling, for one chunk of galaxies or for the window."""

    seed: tuple[int, ...]
    part: int
    parts: int

    def span(self, samples: int) -> range:
        return range(samples * self.part // self.parts, samples * (self.part + 1) // self.parts)


def blocks_of(span: range, size: int) -> list[range]:
    size = max(size, 1)
    return [span[start : start + size] for start in range(0, len(span), size)]


def pick_sources(block: range, samples: int, sources: int, phase: float) -> np.ndarray:
    """Deal consecutive samples to each source; with fewer samples than sources, to every few."""
    numbers = np.arange(block.start, block.stop)
    if samples % sources == 0:
        return numbers // (samples // sources)
    return np.minimum(((numbers + phase) * (sources / samples)).astype(np.int64), sources - 1)


class Sampler(abc.ABC):
    """Estimates, by row, column and layer, the sum over sources of weight times mean density.

    Both methods that sample return that, and the sources' weight by region.
    """

    # The fewest samples of a scrambling from which an error can be told.
    pilot_samples: int

    def __init__(self, problem: Problem, method: Sampled) -> None:
        self.problem, self.method = problem, method

    @property
    @abc.abstractmethod
    def look_ups(self) -> float:
        """The work of one sample, in look-ups of a density."""

    @abc.abstractmethod
    def prepare(self, rows: np.ndarray, layout: Layout) -> Any:
        """What all scramblings share of a chunk of galaxies."""

    @abc.abstractmethod
    def around_galaxies(
        self, prepared: Any, n: float, draw: Draw
    ) -> tuple[np.ndarray, np.ndarray]: ...

    @abc.abstractmethod
    def within_window(self, n: int, draw: Draw) -> tuple[np.ndarray, np.ndarray]: ...
