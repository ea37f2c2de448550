"""Galaxies as `Rings` sees them: directions in classes of distance, in portions of bounded size."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from dask.task_spec import List, TaskRef

from daskxi import kernels, sky
from daskxi.catalogs.catalog import Catalog
from daskxi.catalogs.regions import Regions
from daskxi.catalogs.rows import Layout
from daskxi.errors import warn
from daskxi.execution import Graph, Runner, add_task, new_token
from daskxi.integrals.problem import NO_REGIONS
from daskxi.integrals.rings.distances import Radial
from daskxi.integrals.rings.portions import Portion, sums_by_place, weigh_in_blocks
from daskxi.integrals.rings.sides import ON_THE_SKY, Directions, generator, joined_columns
from daskxi.windows.curve import places_on_curve, sorting_order
from daskxi.windows.footprint import Footprint

CELLS = 4096
PORTION = 2**21
NEAR_BOOST = 0.3
# A huge catalogue is thinned before it is sorted. All repeats share that choice, so its noise is
# not seen, and must be small: so many are kept for each spiral, and at least so many in all.
KEPT_FOR_A_SPIRAL = 8
FEWEST_KEPT = 2**24
# The numbers in all layers of a jackknife's table for each ring.
MAX_LAYER_SIZE = 2**20
# A layer does not know where in a class its own galaxies lie. With fewer classes, that shows.
FEWEST_IN_LAYERS = 32


@dataclass(frozen=True)
class Classes:
    """What every portion needs to know of the whole catalogue."""

    radial: Radial
    count: int
    weight: float

    @property
    def boosts(self) -> np.ndarray:
        """A galaxy near the observer has much of the survey at a small rp, and may fill a bin."""
        ends = self.radial.edges[self.radial.class_starts(self.count)]
        middles = np.maximum(ends[1:] + ends[:-1], self.radial.edges[1]) / 2
        return 1 + NEAR_BOOST * (self.radial.quantile(0.5) / middles) ** 2

    def of_radii(self, radii: np.ndarray) -> np.ndarray:
        sizes = np.diff(self.radial.class_starts(self.count))
        return np.repeat(np.arange(self.count, dtype=np.int32), sizes)[self.radial.cells_of(radii)]


class Thinning(NamedTuple):
    """Only every `step`-th galaxy is kept, but the masks' values are summed over all."""

    step: int
    start: int
    masks: tuple[Footprint, ...]


def _directions(
    rows: np.ndarray, layout: Layout, classes: Classes, regions: Regions | None
) -> Directions:
    rows = rows[layout.weights(rows) != 0] if layout.weighted else rows
    radii = sky.distances(rows)
    vectors = np.divide(rows[:, :3].T, np.maximum(radii, 1e-300), order="C")
    vectors[2, radii == 0] = 1
    in_regions = regions.of_rows(rows, layout).astype(np.int32) if regions else NO_REGIONS
    weights = layout.weights(rows) / classes.weight
    return Directions(vectors, weights, classes.of_radii(radii), in_regions)


def _make_portion(
    chunks: list[np.ndarray],
    layout: Layout,
    classes: Classes,
    regions: Regions | None,
    thinning: Thinning | None,
) -> Portion:
    parts, sums = [], []
    for rows in chunks:
        part = _directions(rows, layout, classes, regions)
        if thinning:
            shape = regions.size if regions else 1, classes.count
            own = {
                m: sums_by_place(part, weigh_in_blocks(m, part.vectors), *shape)
                for m in set(thinning.masks)
            }
            sums.append([own[mask] for mask in thinning.masks])
            part = part.take(np.arange(thinning.start, len(part.rows), thinning.step))
            part = part._replace(weights=part.weights * thinning.step)
        parts.append(part)
    galaxies = Directions(*joined_columns(parts))
    order = sorting_order(places_on_curve(kernels.sampling().to_pixels(galaxies.vectors)))
    if regions:
        order = order[np.argsort(galaxies.regions[order].astype(np.uint16), kind="stable")]
    return Portion(
        galaxies.take(order), classes.boosts, tuple(np.sum(sums, axis=0)) if sums else ()
    )


def _ends(rows: np.ndarray, layout: Layout) -> tuple[float, float]:
    radii = sky.distances(rows)[layout.weights(rows) != 0]
    return radii.min(initial=np.inf), radii.max(initial=0)


def _histograms(rows: np.ndarray, layout: Layout, grid: Radial) -> np.ndarray:
    cells, weights = grid.cells_of(sky.distances(rows)), layout.weights(rows)
    return np.array([np.bincount(cells, w, len(grid.masses)) for w in (weights, weights**2)])


def _weigh_regions(rows: np.ndarray, layout: Layout, regions: Regions) -> np.ndarray:
    return np.bincount(regions.of_rows(rows, layout), layout.weights(rows), regions.size)


class Galaxies:
    """`squares` holds, by cell of distance, the sum of the squared shares of the weight."""

    def __init__(
        self, catalog: Catalog, classes: int, regions: Regions | None, runner: Runner
    ) -> None:
        self._chunks, self._layout, self._regions = catalog.chunks(runner), catalog.layout, regions
        index, blocks = self._chunks.index, self._chunks.blocks
        grid = ON_THE_SKY
        if catalog.layout.frame != "angular":
            ends = np.array(
                blocks.map("ends", _ends, self._layout).compute(runner, "DR: distances")
            )
            far = ends[:, 1].max() * (1 + 1e-9) + 1e-9
            grid = Radial(min(ends[:, 0].min(), far * (1 - 1e-4)), far, np.ones(CELLS))
        found = blocks.map("radii", _histograms, self._layout, grid).compute(
            runner, "DR: distances"
        )
        masses, squares = np.sum(found, axis=0)
        self.radial = Radial(grid.near, grid.far, masses / index.weight)
        self.squares, self.size = squares / index.weight**2, index.size
        count = 1 if grid is ON_THE_SKY else max(classes, self.radial.fewest_classes)
        self.classes = Classes(self.radial, count, index.weight)
        numbers = (np.cumsum(index.sizes) - 1).clip(0) // PORTION
        self._members = [np.flatnonzero(numbers == number) for number in np.unique(numbers)]
        self.portion_sizes = [int(index.sizes[members].sum()) for members in self._members]
        self._held: Portion | None = None
        if regions:
            shared: Graph = {}
            arguments = self._layout, runner.share(shared, regions)
            found = blocks.map("regions", _weigh_regions, *arguments, graph=shared).compute(
                runner, "DR: regions"
            )
            self.region_weights = np.sum(found, axis=0) / index.weight

    def coarsening(self, numbers_in_a_class: int) -> int:
        """How often the classes are halved for the layers of a jackknife."""
        wanted = self.radial.fewest_classes
        kept = min(wanted, max(MAX_LAYER_SIZE // numbers_in_a_class, 1))
        if kept < min(wanted, FEWEST_IN_LAYERS, self.classes.count):
            warn(
                "With so many jackknife regions, each keeps its galaxies' distances only coarsely."
                " The errors of wide bins can be too large by a third or more. Take fewer regions,"
                " or count the randoms."
            )
        return max(self.classes.count.bit_length() - kept.bit_length(), 0)

    def thinning(
        self, spirals: int, masks: tuple[Footprint, ...], seed: tuple[int, ...]
    ) -> Thinning | None:
        """For a pass in which no level takes more spirals than these, in all its repeats."""
        step = self.size // max(KEPT_FOR_A_SPIRAL * spirals, FEWEST_KEPT)
        return Thinning(step, int(generator(*seed).integers(step)), masks) if step > 1 else None

    def portions(self, graph: Graph, runner: Runner, thinning: Thinning | None) -> list[TaskRef]:
        """Put them in a graph. A single one is made once, and kept for the later passes."""
        if self._held is None:
            own: Graph = graph if len(self._members) > 1 else {}
            thinning = thinning if own is graph else None
            own.update(self._chunks.blocks.graph)
            keys = [(f"portion-{new_token()}", k) for k in range(len(self._members))]
            shared = [runner.share(own, part) for part in (self.classes, self._regions, thinning)]
            for key, members in zip(keys, self._members, strict=True):
                chunks = List(*(TaskRef(self._chunks.blocks.keys[k]) for k in members))
                add_task(own, key, _make_portion, chunks, self._layout, *shared)
            if own is graph:
                return [TaskRef(key) for key in keys]
            self._held = runner.run(own, keys, "DR: sorting galaxies")[0]
        return [runner.share(graph, self._held)]
