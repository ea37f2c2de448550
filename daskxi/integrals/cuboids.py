"""The jackknife of a uniform box in closed form, since its regions are cuboids."""

import numpy as np

from daskxi import kernels
from daskxi.bins import Bins
from daskxi.catalogs.catalog import Catalog
from daskxi.catalogs.partition import Partition
from daskxi.catalogs.regions import CompactRegions
from daskxi.catalogs.rows import Layout
from daskxi.counting.counts import pair_norms
from daskxi.execution import Graph, Runner, new_token, reduce_in_tree
from daskxi.integrals.problem import Problem
from daskxi.windows.overlaps import cuboid_pairs, cuboid_pairs_in_cylinders
from daskxi.windows.shapes import Box


def has_cuboids(problem: Problem) -> bool:
    """Of a problem whose total has a closed form: whether its regions' shares have one too."""
    box, is_plain = problem.target, problem.bins.kind in ("s", "rppi") and problem.cut is None
    are_cuboids = isinstance(problem.regions, CompactRegions | None) and box.dimensions == 3
    return isinstance(box, Box) and is_plain and are_cuboids


def _corners(cells: Partition, low: np.ndarray, high: np.ndarray) -> np.ndarray:
    """Of the cells of a box, whose planes lie across the axes. Parents come before children."""
    nodes, found = np.tile([low, high], (len(cells.planes), 1, 1)), np.empty((cells.size, 2, 3))
    for node, (below, above) in enumerate(cells.children.tolist()):
        if below == node:
            found[cells.cell_of_node[node]] = nodes[node]
            continue
        axis, nodes[[below, above]] = np.argmax(cells.planes[node, :3]), nodes[node]
        nodes[below, 1, axis] = nodes[above, 0, axis] = cells.planes[node, 3]
    return found


class _Shells:
    """Bins of s, as they meet cuboids that are given by their two corners."""

    def __init__(self, bins: Bins) -> None:
        self._edges = bins.edges

    def around(self, points: np.ndarray, weights: np.ndarray, corners: np.ndarray) -> np.ndarray:
        """For each cuboid, the weighted sum of each bin's volume within it."""
        measure = kernels.sampling().balls_in_cuboid
        return np.diff([measure(points, weights, own.copy(), self._edges) for own in corners])

    def between(self, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        return cuboid_pairs(first, second, self._edges)


class _Cylinders:
    """The same for bins of rp and pi. With `backwards`, the own point is the second of its pair."""

    def __init__(self, bins: Bins, backwards: bool) -> None:
        assert bins.second_edges is not None
        self._radii, depths = bins.edges, bins.second_edges
        self._depths = np.union1d(depths, -depths)
        middles = (self._depths[1:] + self._depths[:-1]) / (-2 if backwards else 2)
        columns = np.searchsorted(depths, np.abs(middles) if bins.folded else middles) - 1
        # Which of the signed stretches belong to each column.
        self._folding = 1.0 * (columns[:, None] == np.arange(len(depths) - 1))

    def around(self, points: np.ndarray, weights: np.ndarray, corners: np.ndarray) -> np.ndarray:
        given = points, weights, corners.reshape(-1, 6).copy(), self._radii, self._depths
        volumes = kernels.sampling().cylinders_in_cuboids(*given)
        by_annulus = np.diff(volumes.reshape(len(corners), -1, len(self._radii)))
        return by_annulus.swapaxes(1, 2) @ self._folding

    def between(self, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        return cuboid_pairs_in_cylinders(first, second, self._radii, self._depths) @ self._folding


class Cuboids:
    """`corners` holds the lower and the upper corner of each region."""

    def __init__(self, box: Box, regions: CompactRegions, bins: Bins, backwards: bool) -> None:
        self._box, self._regions, self._bins = box, regions, bins
        self._shapes = _Shells(bins) if bins.axis is None else _Cylinders(bins, backwards)
        # The line of sight comes last.
        self._axes = np.roll(range(3), 0 if bins.axis is None else 2 - bins.axis)
        self.corners = _corners(regions.cells, box.origin, box.origin + box.size)
        self._turns = np.outer([0] if box.boxsize is None else [-1, 0, 1], box.size)
        self.shares = np.prod(self.corners[:, 1] - self.corners[:, 0], axis=1) / box.volume

    def _near(self, region: int, others: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The numbers and corners of those of `others`, with their images, that are in reach."""
        (low, high), turns = self.corners[region], self._turns[:, None]
        gaps = np.maximum(
            self.corners[others, 0] + turns - high, low - self.corners[others, 1] - turns
        )
        x, y, z = (gaps < self._bins.reach_by_axis).T
        near, *steps = np.nonzero(x[:, :, None, None] & y[:, None, :, None] & z[:, None, None])
        images = self.corners[others[near]] + self._turns[np.transpose(steps), range(3)][:, None]
        return others[near], images[..., self._axes]

    def around(self, rows: np.ndarray, layout: Layout) -> tuple[np.ndarray, np.ndarray]:
        """Of some galaxies: `Counts.region_counts`, and their weight in each region."""
        size, own = self._regions.size, self._regions.of_rows(rows, layout)
        points, weights = self._box.wrap(rows[:, :3].T)[self._axes], layout.weights(rows)
        volumes, order = np.zeros((2, size, *self._bins.shape)), np.argsort(own, kind="stable")
        for region, members in enumerate(np.split(order, np.cumsum(np.bincount(own))[:-1])):
            if not len(members):
                continue
            given = np.ascontiguousarray(points[:, members]), weights[members]
            others, images = self._near(region, np.arange(size))
            found = self._shapes.around(*given, images)
            is_own = others == region
            volumes[:, region] += found[is_own].sum(axis=0), found[~is_own].sum(axis=0)
            np.add.at(volumes[1], others[~is_own], found[~is_own])
        return volumes / self._box.volume, np.bincount(own, weights, size)

    def within(self) -> np.ndarray:
        """`Counts.region_counts` of RR."""
        box, bins, numbers = self._box, self._bins, np.arange(self._regions.size)
        own = [self._near(region, numbers[[region]]) for region in numbers.tolist()]
        regions, images = map(np.concatenate, zip(*own, strict=True))
        inside = np.zeros((len(numbers), *bins.shape))
        np.add.at(
            inside, regions, self._shapes.between(self.corners[regions][..., self._axes], images)
        )
        starting = np.multiply.outer(self.shares * box.volume, bins.volumes())
        if box.boxsize is None:
            whole = np.broadcast_to([box.origin, box.origin + box.size], self.corners.shape)
            starting = self._shapes.between(self.corners, whole)
        return np.stack([inside, 2 * (starting - inside)]).clip(0) / box.volume**2


def _add_up(parts: list[tuple[np.ndarray, np.ndarray]]) -> tuple[np.ndarray, ...]:
    return tuple(np.sum(own, axis=0) for own in zip(*parts, strict=True))


def _around(rows: np.ndarray, layout: Layout, cuboids: Cuboids) -> tuple[np.ndarray, np.ndarray]:
    return cuboids.around(rows, layout)


def exact_regions(
    problem: Problem, galaxies: Catalog | None, runner: Runner, label: str
) -> tuple[np.ndarray, np.ndarray]:
    """`Counts.region_counts` and `Counts.region_norms` of DR, or without galaxies of RR."""
    assert isinstance(problem.target, Box)
    assert isinstance(problem.regions, CompactRegions)
    cuboids = Cuboids(problem.target, problem.regions, problem.bins, problem.backwards)
    if galaxies is None:
        counts, shares = cuboids.within(), cuboids.shares
    else:
        graph: Graph = {}
        arguments = galaxies.layout, runner.share(graph, cuboids)
        parts = galaxies.chunks(runner).blocks.map("cuboids", _around, *arguments, graph=graph)
        key, marks = reduce_in_tree(parts.graph, f"sum-{new_token()}", parts.keys, _add_up)
        counts, weights = runner.run(parts.graph, [key], f"{label}, regions", marks)[0]
        counts, shares = counts / weights.sum(), weights / weights.sum()
    _, *norms = pair_norms(shares.reshape(-1, 1, 1), cuboids.shares.reshape(-1, 1, 1))
    return counts, np.stack(norms)
