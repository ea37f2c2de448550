"""What the meshes of some rows of bins do, on the sky or in space.

They come in levels, each twice as coarse as the last. A row's `step` is its resolution: the cell of
its mesh in space, and the distance between the rings on the sky.
"""

import abc
import itertools
from collections.abc import Iterable, Iterator
from typing import Any, ClassVar, NamedTuple

import numpy as np

from daskxi.bins import Bins, ThetaBins
from daskxi.catalogs.chunks import Index

# A level with no more nodes is held in memory. A finer one is painted tile by tile.
MAX_HELD_NODES = 2**25
# The noise of a row is sampled at so many places, one step apart.
SHIFTS = 11
# The peak of the closest pairs leaks this many steps further into the detail than into the sums.
DETAIL_GAP = 2

# What was painted. Each key ends in a region.
Patches = dict[Any, Any]


class Tile(NamedTuple):
    """A box of positions. Its points are paired with those in it and in its margin."""

    low: np.ndarray
    high: np.ndarray
    margin: np.ndarray
    # Points are first moved into the periods that begin at `start`. A period of 0 is none.
    periods: np.ndarray
    start: np.ndarray

    def chunks_of(self, index: Index, with_margin: bool) -> np.ndarray:
        half = (self.high - self.low) / 2 + self.margin * with_margin
        full = np.flatnonzero(index.sizes)
        lo, hi = index.lo[full], index.hi[full]
        apart = (lo + hi - self.low - self.high) / 2
        apart -= self.periods * np.rint(apart / np.where(self.periods > 0, self.periods, np.inf))
        slack = 1e-12 * (np.abs(lo) + np.abs(hi) + half + self.periods)
        return full[(np.abs(apart) <= half + (hi - lo) / 2 + slack).all(axis=1)]


def tiles_between(cuts: list[np.ndarray], margin: np.ndarray, periods: np.ndarray) -> list[Tile]:
    """`cuts` are the tiles' faces along each axis."""
    start = np.array([own[0] for own in cuts])
    boxes = itertools.product(*(itertools.pairwise(own) for own in cuts))
    return [Tile(low, high, margin, periods, start) for low, high in map(np.transpose, boxes)]


def lengths_of(bins: Bins) -> np.ndarray:
    """The edges of the rows, with angles in radians."""
    return np.radians(bins.edges) if isinstance(bins, ThetaBins) else bins.edges


class Meshes(abc.ABC):
    # Nearer than so many steps, the blurred peak of the closest pairs would show.
    NEAREST: ClassVar[float]

    bins: Bins
    # Of each row.
    steps: np.ndarray
    # Those that have any rows, from the finest on.
    levels: list[int]
    # In how many dimensions a row is a shell.
    dimensions: int

    @staticmethod
    @abc.abstractmethod
    def passed(k: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The shares of a wave of k radians a step that are in the sums, and in their detail."""

    @abc.abstractmethod
    def facts(self) -> tuple[Any, ...]:
        """They tell these meshes from all others."""

    @abc.abstractmethod
    def nodes(self, level: int) -> float: ...

    @abc.abstractmethod
    def seconds(self, level: int, regions: int) -> float:
        """Roughly, to pair two fields on one core. It is infinite if no tile would fit."""

    @abc.abstractmethod
    def tiles(self, level: int) -> list[Tile]: ...

    @abc.abstractmethod
    def paint(
        self,
        level: int,
        rows: np.ndarray,
        weights: np.ndarray,
        regions: np.ndarray,
        tile: Tile | None,
    ) -> Patches: ...

    @abc.abstractmethod
    def merged(self, parts: Iterable[Patches]) -> Patches: ...

    @abc.abstractmethod
    def coarser(self, patches: Patches) -> Patches: ...

    @abc.abstractmethod
    def pair(
        self, level: int, own: Patches, others: Patches, inside: bool, share: tuple[int, int]
    ) -> Iterator[tuple[int, int, np.ndarray]]:
        """Parts of the level's sums, each after its layer and the region of its own end."""

    @abc.abstractmethod
    def in_bins(self, level: int, sums: np.ndarray, backwards: bool) -> np.ndarray:
        """The pairs that a level's sums put in each bin; with `backwards`, the reversed pairs."""

    @abc.abstractmethod
    def detail_in(self, level: int, sums: np.ndarray) -> np.ndarray:
        """The same for their finest detail in the `shifted_rows`, by sample, shift and bin."""

    def shifted_rows(self) -> np.ndarray:
        """The low and high ends of the rows at nearby places, by end, shift and row."""
        edges = lengths_of(self.bins)
        inwards = np.minimum(edges[:-1] / self.steps - self.NEAREST - DETAIL_GAP, SHIFTS - 3)
        shifts = (np.arange(SHIFTS)[:, None] - inwards) * self.steps
        return np.array([edges[:-1] + shifts, edges[1:] + shifts])
