"""Galaxies as `Rings` sees them: directions in classes of distance, in portions of bounded size."""

from dataclasses import dataclass

import numpy as np
from dask.task_spec import List, TaskRef

from daskxi import kernels, sky
from daskxi.catalogs.catalog import Catalog
from daskxi.catalogs.regions import Regions
from daskxi.catalogs.rows import Layout
from daskxi.execution import Graph, Runner, add_task, new_token
from daskxi.integrals.rings.clouds import NO_REGIONS
from daskxi.integrals.rings.distances import Radial
from daskxi.integrals.rings.portions import Portion
from daskxi.integrals.rings.sides import ON_THE_SKY, Directions
from daskxi.windows.curve import places_on_curve, sorting_order

CELLS = 4096
PORTION = 2**21
NEAR_BOOST = 0.3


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


def _make_portion(
    chunks: list[np.ndarray], layout: Layout, classes: Classes, regions: Regions | None
) -> Portion:
    rows = np.concatenate(chunks)
    rows = rows[layout.weights(rows) != 0] if layout.weighted else rows
    radii = sky.distances(rows)
    vectors = np.divide(rows[:, :3].T, np.maximum(radii, 1e-300), order="C")
    vectors[2, radii == 0] = 1
    in_regions = regions.of_rows(rows, layout).astype(np.int32) if regions else NO_REGIONS
    weights = layout.weights(rows) / classes.weight
    galaxies = Directions(vectors, weights, classes.of_radii(radii), in_regions)
    order = sorting_order(places_on_curve(kernels.sampling().to_pixels(vectors)))
    if regions:
        order = order[np.argsort(in_regions[order].astype(np.uint16), kind="stable")]
    return Portion(galaxies.take(order), classes.boosts)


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

    def portions(self, graph: Graph, runner: Runner) -> list[TaskRef]:
        """Put them in a graph. A single one is made once, and kept for the later passes."""
        if self._held is None:
            own: Graph = graph if len(self._members) > 1 else {}
            own.update(self._chunks.blocks.graph)
            keys = [(f"portion-{new_token()}", k) for k in range(len(self._members))]
            shared = [runner.share(own, part) for part in (self.classes, self._regions)]
            for key, members in zip(keys, self._members, strict=True):
                chunks = List(*(TaskRef(self._chunks.blocks.keys[k]) for k in members))
                add_task(own, key, _make_portion, chunks, self._layout, *shared)
            if own is graph:
                return [TaskRef(key) for key in keys]
            self._held = runner.run(own, keys, "DR: sorting galaxies")[0]
        return [runner.share(graph, self._held)]
