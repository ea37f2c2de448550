"""Galaxies as a side: their exact n(z), and two fields for each class of distance."""

import numpy as np
from dask.task_spec import TaskRef

from daskxi import sky
from daskxi.catalogs.catalog import Catalog
from daskxi.catalogs.regions import Regions
from daskxi.catalogs.rows import Layout
from daskxi.execution import Graph, Runner, add_data, new_token, reduce_in_tree
from daskxi.integrals.rings.radial import FINEST_CELLS, Radial, orthonormal
from daskxi.integrals.rings.randoms import RandomsSide
from daskxi.integrals.rings.resolution import FINER_OVER_CHANGE
from daskxi.integrals.rings.sides import Side
from daskxi.lattices import Grid, Painted, Points, Stamp

# The shells in a class, by default.
SHELLS_IN_A_CLASS = 4


def _histogram(rows: np.ndarray, layout: Layout, cells: Radial) -> np.ndarray:
    return np.bincount(cells.cells_of(sky.distances(rows)), layout.weights(rows), len(cells.masses))


def distances_of(galaxies: Catalog, partner: Radial, runner: Runner) -> Radial:
    """In the partner's cells, or in parts of them, as far as there is room."""
    chunks = galaxies.chunks(runner)
    lo, hi = (corner[chunks.index.sizes > 0] for corner in (chunks.index.lo, chunks.index.hi))
    near = sky.distances(np.maximum(np.maximum(lo, -hi), 0)).min()
    near -= (near - partner.near) % partner.width
    depth = max(
        sky.distances(np.maximum(-lo, hi)).max() - near, partner.width * len(partner.masses)
    )
    width = partner.width * 2 ** np.ceil(np.log2(depth / partner.width / FINEST_CELLS))
    cells = Radial(float(near), float(width), np.empty((FINEST_CELLS, 0)))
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
    """`by_cell` has the classes, and the slopes' and patterns' values in place of masses."""
    radii, weights = sky.distances(rows), (layout.weights(rows) / unit)[:, None]
    zeros = np.zeros(len(rows), np.int32)
    stamps = [Stamp(zeros, weights)]
    if by_cell is not None:
        functions, classes = by_cell
        cells = functions.cells_of(radii)
        values = weights * functions.masses[cells]
        in_class = Stamp(2 * classes[cells], np.hstack([weights, values[:, :1]]))
        stamps = [in_class, Stamp(zeros + 2 * classes[-1] + 2, values[:, 1:])]
    # A galaxy at the observer may have any direction.
    vectors = rows[:, :3].T / np.maximum(radii, 1e-300) + np.outer([1, 0, 0], radii == 0)
    return Points(vectors, regions.of_rows(rows, layout) if regions else zeros, stamps)


def _over(values: np.ndarray | float, sums: np.ndarray) -> np.ndarray:
    return np.divide(values, sums, out=np.zeros(np.broadcast(values, sums).shape), where=sums != 0)


class _Classes:
    """Within each, the density on the sky is linear in distance. `numbers` are by cell."""

    def __init__(self, distances: Radial, numbers: np.ndarray) -> None:
        self.numbers, self._weights = numbers, np.abs(distances.masses[:, 0])
        self.sizes = self.sums(np.ones(len(numbers)))
        offsets = self._less_means(distances.centers)
        # One that has a single distance has no slope, whatever rounding leaves.
        squares = self.sums(offsets**2)
        squares[squares < self.sizes * (distances.width * 1e-6) ** 2] = 0
        self.slopes = _over(offsets, np.sqrt(squares)[numbers])

    def sums(self, values: np.ndarray) -> np.ndarray:
        return np.bincount(self.numbers, self._weights * values)

    def _less_means(self, values: np.ndarray) -> np.ndarray:
        return values - _over(self.sums(values), self.sizes)[self.numbers]

    def rest_of(self, values: np.ndarray) -> np.ndarray:
        """What a line in each class leaves of a function of distance."""
        rest = self._less_means(values)
        return rest - self.sums(rest * self.slopes)[self.numbers] * self.slopes


class GalaxySide(Side):
    """They have no `distances` for bins of angle. `classes` is a multiple of the usual number.

    Each class has two parts, its weight and its slope. Where the partner's n(z) has a pattern, the
    galaxies may share it, so further parts hold what the classes leave of each pattern.
    """

    def __init__(
        self, galaxies: Catalog, distances: Radial | None, partner: Side, classes: int
    ) -> None:
        self._galaxies = galaxies
        self._by_cell: tuple[Radial, np.ndarray] | None = None
        if distances is None:
            return
        self.classes = distances.usual_shells * classes // SHELLS_IN_A_CLASS
        starts, masses = distances.shell_starts(self.classes), distances.masses[:, 0]
        numbers = np.searchsorted(starts[1:-1], np.arange(len(masses)), "right")
        self._classes, self._shares = _Classes(distances, numbers), np.bincount(numbers, masses)
        functions, self._widest = self._classes.slopes[:, None], np.inf
        if isinstance(partner, RandomsSide) and (modes := partner.modes):
            self._widest = modes.radial.width * (1 + 1e-9)
            patterns = modes.values[modes.radial.cells_of(distances.centers), modes.polynomials :]
            for column in patterns.T:
                column[:] = self._classes.rest_of(column)
            functions = np.hstack([functions, patterns @ orthonormal(patterns, np.abs(masses))])
        self.parts = 2 * self.classes + functions.shape[1] - 1
        self._by_cell = distances.holding(functions.astype(np.float32)), numbers.astype(np.int32)
        self._radial = distances.holding(
            np.column_stack([masses, np.abs(masses[:, None]) * functions])
        )

    def add_painting(
        self, graph: Graph, grid: Grid, regions: Regions | None, runner: Runner
    ) -> Painted:
        chunks = self._galaxies.chunks(runner)
        graph.update(chunks.blocks.graph)
        items = list(map(TaskRef, chunks.blocks.keys))
        unit = np.sqrt(chunks.index.squared_weight / chunks.index.size)
        by_cell = add_data(graph, (f"classes-{new_token()}", 0), self._by_cell)
        shared = self._galaxies.layout, unit, by_cell, runner.share(graph, regions)
        return self._add_tasks(graph, grid, _points_of, items, *shared)

    def radial(self, fineness: float) -> Radial:
        return self._radial.for_quadrature(fineness, self._widest)

    def weight_in(self, parts: np.ndarray) -> np.ndarray:
        return parts[..., : 2 * self.classes : 2].sum(axis=-1)

    def by_class(self, tables: np.ndarray) -> np.ndarray:
        count, rest = self.classes, tables.shape[1:]
        lines = tables[: 2 * count].reshape(count, 2, *rest).copy()
        lines[:, 0] = _over(lines[:, 0], self._shares.reshape(-1, *[1] * len(rest)))
        patterns = tables[2 * count :]
        return np.hstack([lines, np.broadcast_to(patterns, (count, *patterns.shape))])

    def error_of_classes(self, table: np.ndarray) -> np.ndarray:
        """Of a table by part, from how it changes with classes that are twice as wide."""
        own, count = self._classes, self.classes
        wide = _Classes(self._radial, own.numbers // 2)
        # The products of the orthonormal lines of a wide class with those of the two in it.
        levels = [_over(1, np.sqrt(each.sizes))[each.numbers] for each in (wide, own)]
        by_line = [
            [own.sums(a * b) for b in (levels[1], own.slopes)] for a in (levels[0], wide.slopes)
        ]
        products = np.reshape(by_line, (2, 2, -1, 2)).transpose(2, 0, 3, 1).reshape(-1, 2, 4)
        scales = np.column_stack([np.sqrt(own.sizes), np.ones(count)]).reshape(-1, 4, 1)
        lines, found = table[: 2 * count].reshape(count // 2, 4, -1), np.zeros(table.shape)
        change = products.swapaxes(1, 2) @ products @ _over(lines, scales) * scales - lines
        found[: 2 * count] = change.reshape(2 * count, *table.shape[1:]) * FINER_OVER_CHANGE
        return found
