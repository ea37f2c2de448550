"""Galaxies as a side: a field for each class of distance, and their exact n(z) within each."""

import numpy as np
from dask.task_spec import List, TaskRef

from daskxi import sky
from daskxi.catalogs.catalog import Catalog
from daskxi.catalogs.regions import Regions
from daskxi.catalogs.rows import Layout
from daskxi.execution import Graph, Runner, add_data, new_token, reduce_in_tree
from daskxi.integrals.rings.radial import SHELL_EDGES, Radial, orthonormal
from daskxi.integrals.rings.randoms import RandomsSide
from daskxi.integrals.rings.sides import Side
from daskxi.lattices import Grid, Painted, Points, Stamp

MAX_CELLS = 2**17
CHUNKS_IN_A_TASK = 4


def _histogram(rows: np.ndarray, layout: Layout, cells: Radial) -> np.ndarray:
    return np.bincount(cells.cells_of(sky.distances(rows)), layout.weights(rows), len(cells.masses))


def distances_of(galaxies: Catalog, partner: Radial, runner: Runner) -> Radial:
    """In the partner's cells, or in parts of them, as far as there is room."""
    chunks = galaxies.chunks(runner)
    lo, hi = (corner[chunks.index.sizes > 0] for corner in (chunks.index.lo, chunks.index.hi))
    near = sky.distances(np.maximum(np.maximum(lo, -hi), 0)).min()
    near -= (near - partner.near) % partner.width
    depth = max(sky.distances(np.maximum(-lo, hi)).max() - near, partner.width * SHELL_EDGES)
    width = partner.width * 2 ** np.ceil(np.log2(depth / partner.width / MAX_CELLS))
    cells = Radial(float(near), float(width), np.empty((MAX_CELLS, 0)))
    blocks = chunks.blocks.map("distances", _histogram, galaxies.layout, cells)
    key, milestones = reduce_in_tree(blocks.graph, f"radii-{blocks.token}", blocks.keys, sum)
    masses = runner.run(blocks.graph, [key], "binning distances", milestones)[0]
    return cells.holding(masses[:, None] / chunks.index.weight)


def _points_of(
    rows: np.ndarray,
    layout: Layout,
    unit: float,
    by_cell: tuple[Radial, np.ndarray] | None,
    regions: Regions | None,
) -> Points:
    """`by_cell` has the values of the patterns in place of masses, and the classes."""
    radii, weights = sky.distances(rows), (layout.weights(rows) / unit)[:, None]
    zeros = np.zeros(len(rows), np.int32)
    stamps = [Stamp(zeros, weights)]
    if by_cell is not None:
        patterns, classes = by_cell
        cells = patterns.cells_of(radii)
        values = weights * patterns.masses[cells]
        stamps = [Stamp(classes[cells], weights), Stamp(zeros + classes[-1] + 1, values)]
    # A galaxy at the observer may have any direction.
    vectors = rows[:, :3].T / np.maximum(radii, 1e-300) + np.outer([1, 0, 0], radii == 0)
    return Points(vectors, regions.of_rows(rows, layout) if regions else zeros, stamps)


class GalaxySide(Side):
    """They have no `distances` for bins of angle. `classes` is a multiple of the usual number.

    Where the partner's n(z) has a pattern, the galaxies may share it. So after their classes they
    have a part for each pattern, which holds what the classes leave of it.
    """

    def __init__(
        self, galaxies: Catalog, distances: Radial | None, partner: Side, classes: int
    ) -> None:
        self._galaxies, self._partner = galaxies, partner
        self._by_cell: tuple[Radial, np.ndarray] | None = None
        if distances is None:
            return
        self.classes = distances.usual_shells * classes // 2
        starts, masses = distances.shell_starts(self.classes), distances.masses[:, 0]
        own = np.searchsorted(starts[1:-1], np.arange(len(masses)), "right")
        self._shares = np.bincount(own, masses, self.classes)
        patterns = np.empty((len(masses), 0))
        if isinstance(partner, RandomsSide) and (modes := partner.modes):
            patterns = modes.values[modes.radial.cells_of(distances.centers), modes.polynomials :]
            sizes = np.maximum(np.bincount(own, np.abs(masses)), 1e-300)
            for column in patterns.T:
                column -= (np.bincount(own, np.abs(masses) * column) / sizes)[own]
            patterns = patterns @ orthonormal(patterns, np.abs(masses))
        self.parts = self.classes + patterns.shape[1]
        self._by_cell = distances.holding(patterns.astype(np.float32)), own.astype(np.int32)
        self._radial = distances.holding(
            np.column_stack([masses, np.abs(masses[:, None]) * patterns])
        )

    def add_painting(
        self, graph: Graph, grid: Grid, regions: Regions | None, runner: Runner
    ) -> Painted:
        chunks = self._galaxies.chunks(runner)
        graph.update(chunks.blocks.graph)
        keys, step = chunks.blocks.keys, CHUNKS_IN_A_TASK
        batches = [List(*map(TaskRef, keys[k : k + step])) for k in range(0, len(keys), step)]
        unit = np.sqrt(chunks.index.squared_weight / chunks.index.size)
        by_cell = add_data(graph, (f"classes-{new_token()}", 0), self._by_cell)
        shared = self._galaxies.layout, unit, by_cell, runner.share(graph, regions)
        return self._add_tasks(graph, grid, _points_of, batches, *shared)

    def radial(self, fineness: float) -> Radial:
        return self._radial.no_finer_than(self._partner.radial(fineness).width * (1 + 1e-9))

    def weight_in(self, parts: np.ndarray) -> np.ndarray:
        return parts[..., : self.classes].sum(axis=-1)

    def _each_class(self, values: np.ndarray, tables: np.ndarray) -> np.ndarray:
        return values.reshape(-1, *[1] * (tables.ndim - 1)) * tables

    def by_class(self, tables: np.ndarray) -> np.ndarray:
        shares, count = self._shares, self.classes
        inverses = np.divide(1, shares, out=np.zeros(count), where=shares != 0)
        patterns = np.broadcast_to(tables[count:], (count, *tables[count:].shape))
        return np.hstack([self._each_class(inverses, tables[:count])[:, None], patterns])

    def change_with_half_the_classes(self, table: np.ndarray) -> np.ndarray:
        """Of a table by part."""
        count, found = self.classes, np.zeros(table.shape)
        both, sums = (
            (own[:count:2] + own[1:count:2]).repeat(2, 0) for own in (self._shares, table)
        )
        shares = np.divide(self._shares, both, out=np.zeros(count), where=both != 0)
        found[:count] = self._each_class(shares, sums) - table[:count]
        return found
