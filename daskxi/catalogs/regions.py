"""Jackknife regions: compact cells of equal mass, or the user's own."""

import abc
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from daskxi import sky
from daskxi.catalogs.catalog import Catalog
from daskxi.catalogs.partition import Partition
from daskxi.catalogs.rows import Layout
from daskxi.catalogs.sampling import sample_rows
from daskxi.errors import InputError
from daskxi.execution import Runner
from daskxi.execution.digests import fingerprint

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
        self.cells = Partition.of_sample(self._view(sample), size, weights, oblique=by_direction)
        self.digest = fingerprint(self.cells.planes.astype(np.float32), by_direction)

    def of_positions(self, rows: np.ndarray) -> np.ndarray:
        return self.cells.cells(self._view(rows))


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
        self.labels = labels_of(labelled, runner)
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


def labels_of(catalogs: Sequence[Catalog], runner: Runner) -> np.ndarray:
    """All that occur, in rising order."""
    found = [c.blocks.map("labels", _labels_in).compute(runner, "reading labels") for c in catalogs]
    return np.unique(np.concatenate([labels for own in found for labels in own]))
