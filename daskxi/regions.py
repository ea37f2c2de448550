"""Jackknife regions: compact cells of equal mass, or the user's own."""

import abc
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from daskxi import sky
from daskxi.catalogs.catalog import Catalog
from daskxi.catalogs.partition import Partition
from daskxi.catalogs.rows import Layout
from daskxi.errors import InputError
from daskxi.execution import Runner
from daskxi.fingerprint import fingerprint

MAX_REGIONS = 4096
SAMPLE_PER_REGION = 500
MAX_LABELLED_SAMPLE = 2**18

Wrap = Callable[[np.ndarray], np.ndarray]


class Regions(abc.ABC):
    """Numbers points from 0 to `size` - 1. With `by_direction`, distances do not matter."""

    size: int
    digest: str

    def __init__(self, by_direction: bool, wrap: Wrap | None) -> None:
        self.by_direction, self._wrap = by_direction, wrap

    def _view(self, rows: np.ndarray) -> np.ndarray:
        if self.by_direction:
            return sky.directions(rows)
        return self._wrap(rows[:, :3].T).T if self._wrap else rows[:, :3]

    @abc.abstractmethod
    def of_positions(self, rows: np.ndarray) -> np.ndarray: ...

    def of_rows(self, rows: np.ndarray, layout: Layout) -> np.ndarray:
        return self.of_positions(rows)


class CompactRegions(Regions):
    """Cells of equal mass, from a weighted sample of the window or the randoms."""

    def __init__(
        self,
        size: int,
        sample: np.ndarray,
        weights: np.ndarray,
        by_direction: bool,
        wrap: Wrap | None,
    ) -> None:
        super().__init__(by_direction, wrap)
        self.size = size
        self._cells = Partition.of_sample(self._view(sample), size, weights, oblique=by_direction)
        self.digest = fingerprint(self._cells.planes.astype(np.float32), by_direction)

    def of_positions(self, rows: np.ndarray) -> np.ndarray:
        return self._cells.cells(self._view(rows))


class LabelledRegions(Regions):
    """The catalogues' own labels. A point without one takes that of the nearest labelled point."""

    def __init__(
        self, catalogs: Sequence[Catalog], by_direction: bool, wrap: Wrap | None, runner: Runner
    ) -> None:
        super().__init__(by_direction, wrap)
        labelled = [catalog for catalog in catalogs if catalog.layout.labelled]
        if not labelled:
            raise InputError(
                'jackknife="labels" needs a catalogue that was made with labels= (--labels).'
            )
        found = [
            labels
            for c in labelled
            for labels in c.blocks.map("labels", _labels_in).compute(runner, "reading labels")
        ]
        self.labels = np.unique(np.concatenate(found))
        self.size = len(self.labels)
        if not 2 <= self.size <= MAX_REGIONS:
            raise InputError(
                f"A jackknife needs 2 to {MAX_REGIONS} regions, and the labels name {self.size:,}."
            )
        largest = max(labelled, key=len)
        sample = sample_rows(largest, MAX_LABELLED_SAMPLE, runner)
        self._points, self._regions = self._view(sample), self.of_rows(sample, largest.layout)
        self._tree: Any = None
        self.digest = fingerprint(self.labels, self._points, self._regions)

    def of_rows(self, rows: np.ndarray, layout: Layout) -> np.ndarray:
        if not layout.labelled:
            return self.of_positions(rows)
        return np.searchsorted(self.labels, rows[:, -1]).astype(np.int32)

    def of_positions(self, rows: np.ndarray) -> np.ndarray:
        from scipy.spatial import KDTree

        if self._tree is None:
            self._tree = KDTree(self._points)
        return self._regions[self._tree.query(self._view(rows))[1]]


def _labels_in(rows: np.ndarray) -> np.ndarray:
    return np.unique(rows[:, -1])


def _thin(rows: np.ndarray, share: float) -> np.ndarray:
    return rows[position_hash(rows, 0) < share * 2**31]


def position_hash(rows: np.ndarray, seed: int) -> np.ndarray:
    """31 pseudo-random bits from each position, which no chunking or order can change."""
    state = np.full(len(rows), seed, np.uint64)
    for column in rows[:, :3].view(np.uint64).T:
        state ^= column
        for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):  # SplitMix64
            state = (state ^ (state >> np.uint64(shift))) * np.uint64(factor)
    return (state >> np.uint64(33)).astype(np.int64)


def sample_rows(catalog: Catalog, size: int, runner: Runner) -> np.ndarray:
    """About `size` random rows, the same ones in the same order for any chunk size."""
    chunks = catalog.chunks(runner)
    rows = np.concatenate(
        chunks.blocks.map("thin", _thin, size / max(chunks.index.size, 1)).compute(
            runner, "sampling"
        )
    )
    return rows[np.argsort(position_hash(rows, 1), kind="stable")]
