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
# So many points are compared with their neighbours, to this significance in standard errors.
MAX_COMPARED, SIGNIFICANCE = 2**16, 4.0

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
    """The catalogues' own labels. A point without one takes that of the nearest labelled point.

    That is the nearest on the sky if `by_direction` allows it and the labels divide only the sky.
    """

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
        whole = _with_distances(largest)
        rows = sample if whole is largest else sample_rows(whole, MAX_COMPARED, runner)
        is_radial = by_direction and labels_divide_in_distance(rows)
        # Angles alone cannot follow such labels.
        self.has_lost_distances = is_radial and whole is not largest
        self.by_direction = by_direction and (self.has_lost_distances or not is_radial)
        self._points, self._regions = self._view(sample), self.of_rows(sample, largest.layout)
        self._tree: Any = None
        self.digest = fingerprint(self.labels, self._points, self._regions)

    def share_like_neighbours(self) -> float:
        """Of the labelled points, the share that would get their own label from the others."""
        some = slice(MAX_COMPARED)
        return float(1 - unlike_neighbours(self._points[some], self._regions[some]).mean())

    def of_rows(self, rows: np.ndarray, layout: Layout) -> np.ndarray:
        if not layout.labelled:
            return self.of_positions(rows)
        return np.searchsorted(self.labels, rows[:, -1]).astype(np.int32)

    def of_positions(self, rows: np.ndarray) -> np.ndarray:
        from scipy.spatial import KDTree

        if self._tree is None:
            self._tree = KDTree(self._points)
        return self._regions[self._tree.query(self._view(rows))[1]]


def _with_distances(catalog: Catalog) -> Catalog:
    """The catalogue that was projected on the sky to give this one, or else this one."""
    whole = catalog
    while whole.layout.frame == "angular" and whole._parent is not None:
        whole = whole._parent[0]
    return catalog if whole.layout.frame == "angular" else whole


def unlike_neighbours(places: np.ndarray, labels: np.ndarray) -> np.ndarray:
    """For each point, whether the nearest other one has another label."""
    from scipy.spatial import KDTree

    pairs = KDTree(places).query(places, 2)[1].clip(0, len(places) - 1)
    # Of two points in one place, either may come first.
    return (labels[pairs] != labels[:, None]).any(axis=1)


def labels_divide_in_distance(sample: np.ndarray) -> bool:
    """Whether a neighbour in space tells labels better than one on the sky, for all or for one.

    For labels of the sky alone it cannot, since it lies at a larger angle.
    """
    rows = sample[:MAX_COMPARED]
    which = np.unique(rows[:, -1], return_inverse=True)[1]
    by_label = [
        np.bincount(which, unlike_neighbours(places, which))
        for places in (sky.directions(rows), rows[:, :3])
    ]
    on_sky, in_space = (np.append(misses, misses.sum()) for misses in by_label)
    return bool((on_sky - in_space > SIGNIFICANCE * np.sqrt(on_sky + in_space)).any())


def _labels_in(rows: np.ndarray) -> np.ndarray:
    return np.unique(rows[:, -1])


def labels_of(catalogs: Sequence[Catalog], runner: Runner) -> np.ndarray:
    """All that occur, in rising order."""
    found = [c.blocks.map("labels", _labels_in).compute(runner, "reading labels") for c in catalogs]
    return np.unique(np.concatenate([labels for own in found for labels in own]))
