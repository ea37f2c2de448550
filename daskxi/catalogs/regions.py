"""Jackknife regions: compact cells of equal mass, or the user's own."""

import abc
import os
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from daskxi import sky
from daskxi.catalogs.catalog import Catalog
from daskxi.catalogs.partition import Partition
from daskxi.catalogs.rows import Layout, make_rows, sky_positions
from daskxi.catalogs.sampling import sample_rows
from daskxi.errors import InputError
from daskxi.execution import Runner
from daskxi.execution.digests import fingerprint
from daskxi.files.archive import write_archive
from daskxi.validation import real_array

if TYPE_CHECKING:
    from matplotlib.axes import Axes

FORMAT, FORMAT_VERSION = "daskxi-regions", 1
MAX_REGIONS = 4096
SAMPLE_PER_REGION = 500
MAX_LABELLED_SAMPLE = 2**18
# So many points are compared with their neighbours, to this significance in standard errors.
MAX_COMPARED, SIGNIFICANCE = 2**16, 4.0
# The points that are kept to draw the regions: at least, and for each region.
OUTLINE = 2**12, 32


class Period(NamedTuple):
    """Of a periodic box."""

    origin: list[float]
    sides: list[float]

    def wrap(self, rows: np.ndarray) -> np.ndarray:
        wrapped = rows[:, :3].T.copy()
        for k, side in enumerate(self.sides):
            wrapped[k] -= side * np.floor((rows[:, k] - self.origin[k]) / side)
        return wrapped.T


class Regions(abc.ABC):
    """The regions of a jackknife, as `result.regions` has them. `jackknife=` takes them too.

    Attributes
    ----------
    size
        How many there are.
    labels
        Theirs, in the order of the realizations: 0 to `size` - 1, or the catalogues' own.
    by_direction
        Whether they divide the sky alone, so that distances do not matter.
    """

    KIND: ClassVar[str]
    size: int
    labels: np.ndarray
    digest: str
    # Points that fill the regions, in no order.
    _points: np.ndarray

    def __init__(self, by_direction: bool, period: Period | None) -> None:
        self.by_direction, self.period = by_direction, period

    def _view(self, rows: np.ndarray) -> np.ndarray:
        if self.by_direction:
            return sky.directions(rows)
        return self.period.wrap(rows) if self.period else rows[:, :3]

    @abc.abstractmethod
    def of_positions(self, rows: np.ndarray) -> np.ndarray:
        """Numbers from 0 to `size` - 1."""

    def of_rows(self, rows: np.ndarray, layout: Layout) -> np.ndarray:
        return self.of_positions(rows)

    @abc.abstractmethod
    def _arrays(self) -> dict[str, np.ndarray]: ...

    @abc.abstractmethod
    def _restore(self, arrays: dict[str, np.ndarray]) -> None: ...

    def share_like_neighbours(self) -> float:
        """Of the points that define them, the share whose label the others would give."""
        return 1.0

    def label(self, ra: Catalog | ArrayLike, dec: ArrayLike | None = None) -> np.ndarray:
        """The label of each point, in the order of the input.

        Give RA and Dec in degrees, or else positions of shape (N, 3) or (N, 2), or a catalogue.
        A point outside the survey gets the label of a region at its edge.
        """
        is_angular = dec is not None or (isinstance(ra, Catalog) and ra.layout.frame == "angular")
        if is_angular and not self.by_direction:
            raise InputError("These regions divide space, and not the sky. Give positions.")
        shape: tuple[int, ...] = (-1,)
        if isinstance(ra, Catalog) or dec is None:
            positions = ra.positions.compute() if isinstance(ra, Catalog) else ra
            rows = make_rows(positions)
            if self.by_direction and np.shape(positions)[1] == 2:
                raise InputError("These regions are on the sky. Give RA and Dec, or 3D positions.")
        else:
            ra, dec = real_array(ra, "ra", "deg"), real_array(dec, "dec", "deg")
            rows, shape = sky_positions(ra.ravel(), dec.ravel(), None, None, None), ra.shape
        numbers = self.of_positions(rows) if len(rows) else np.empty(0, int)
        return self.labels[numbers].astype(np.int64).reshape(shape)[()]

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw points that fill the regions, by colour: on the sky, or else in x and y."""
        from daskxi.catalogs.region_plots import plot_regions

        points = self._points[:MAX_COMPARED].astype(float)
        labels = self.labels[self.of_positions(points)].astype(np.int64)
        return plot_regions(points, labels, self.by_direction, ax)

    def save(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write the regions to one file, which `load` reads."""
        facts, arrays = self._state()
        header = {"format": FORMAT, "version": FORMAT_VERSION, "regions": facts}
        write_archive(path, header, arrays.items(), overwrite)

    def _state(self) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
        """Plain data and named arrays, from which `regions_from` makes them again."""
        facts = {name: getattr(self, name) for name in ("size", "by_direction", "digest", "period")}
        return {"kind": self.KIND, **facts}, {"points": self._points, **self._arrays()}

    def _agree_with(self, other: "Regions | None") -> bool:
        """Whether both are the same, as far as the labelled points of either can tell."""
        if other is None or self.by_direction != other.by_direction:
            return False
        if self == other or not np.array_equal(self.labels, other.labels):
            return self == other
        blur = 2 - self.share_like_neighbours() - other.share_like_neighbours()
        # One may cover only a part of the other.
        misses = [
            np.mean(self.of_positions(points) != other.of_positions(points))
            for points in (own._points[:MAX_COMPARED].astype(float) for own in (self, other))
        ]
        return bool(min(misses) < min(1.5 * blur, 0.25))

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Regions) and self.digest == other.digest

    def __hash__(self) -> int:
        return hash(self.digest)

    def __repr__(self) -> str:
        place = "on the sky" if self.by_direction else "in space"
        return f"<Regions: {self.size} {self.KIND} ones {place}>"


class CompactRegions(Regions):
    """Cells of equal mass, from a weighted sample of the window or the randoms."""

    KIND = "compact"

    def __init__(
        self,
        size: int,
        sample: np.ndarray,
        weights: np.ndarray,
        by_direction: bool,
        period: Period | None,
    ) -> None:
        super().__init__(by_direction, period)
        self.size, self.labels = size, np.arange(size)
        self._points = self._view(sample[: max(OUTLINE[0], OUTLINE[1] * size)]).astype(np.float32)
        self.cells = Partition.of_sample(self._view(sample), size, weights, oblique=by_direction)
        self.digest = fingerprint(self.cells.planes.astype(np.float32), by_direction)

    def of_positions(self, rows: np.ndarray) -> np.ndarray:
        return self.cells.cells(self._view(rows))

    def _arrays(self) -> dict[str, np.ndarray]:
        return {name: getattr(self.cells, name) for name in ("planes", "children", "cell_of_node")}

    def _restore(self, arrays: dict[str, np.ndarray]) -> None:
        tree = arrays["planes"], arrays["children"], arrays["cell_of_node"]
        self.cells = Partition(*tree, (self.size - 1).bit_length(), self.size)
        self.labels = np.arange(self.size)


class LabelledRegions(Regions):
    """The catalogues' own labels. A point without one takes that of the nearest labelled point.

    That is the nearest on the sky if `by_direction` allows it and the labels divide only the sky.
    """

    KIND = "labelled"
    _tree: Any = None

    def __init__(
        self, catalogs: Sequence[Catalog], by_direction: bool, period: Period | None, runner: Runner
    ) -> None:
        super().__init__(by_direction, period)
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
        self.digest = fingerprint(self.labels, self._points, self._regions)

    def share_like_neighbours(self) -> float:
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

    def _arrays(self) -> dict[str, np.ndarray]:
        return {"labels": self.labels, "regions": self._regions}

    def _restore(self, arrays: dict[str, np.ndarray]) -> None:
        self.labels, self._regions = arrays["labels"], arrays["regions"]


def regions_from(facts: dict[str, Any], arrays: dict[str, np.ndarray]) -> Regions:
    kind: Any = {own.KIND: own for own in (CompactRegions, LabelledRegions)}[facts["kind"]]
    regions = kind.__new__(kind)
    Regions.__init__(regions, facts["by_direction"], facts["period"] and Period(*facts["period"]))
    regions.size, regions.digest = facts["size"], facts["digest"]
    regions._points = arrays["points"]
    # The kernels take no arrays that are read-only.
    regions._restore({name: values.copy() for name, values in arrays.items()})
    return regions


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
