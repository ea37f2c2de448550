"""The jackknife of a uniform box in bins of s, in closed form, since its regions are cuboids."""

import itertools

import numpy as np

from daskxi import kernels
from daskxi.catalogs.catalog import Catalog
from daskxi.catalogs.partition import Partition
from daskxi.catalogs.regions import CompactRegions
from daskxi.catalogs.rows import Layout
from daskxi.counting.counts import pair_norms
from daskxi.execution import Graph, Runner, new_token, reduce_in_tree
from daskxi.integrals.problem import Problem
from daskxi.windows.overlaps import cuboid_pairs
from daskxi.windows.shapes import Box


def has_cuboids(problem: Problem) -> bool:
    """Of a problem whose total has a closed form: whether its regions' shares have one too."""
    box, is_plain = problem.target, problem.bins.kind == "s" and problem.cut is None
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


class Cuboids:
    """`corners` holds the lower and the upper corner of each region."""

    def __init__(self, box: Box, regions: CompactRegions, edges: np.ndarray) -> None:
        self._box, self._regions, self._edges = box, regions, edges
        self.corners = _corners(regions.cells, box.origin, box.origin + box.size)
        steps = [0] if box.boxsize is None else [-1, 0, 1]
        self._shifts = np.array(list(itertools.product(steps, repeat=3))) * box.size
        self.shares = np.prod(self.corners[:, 1] - self.corners[:, 0], axis=1) / box.volume

    def _near(self, region: int, others: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The numbers and corners of those of `others`, with their images, that are in reach."""
        (low, high), images = (
            self.corners[region],
            self.corners[others] + self._shifts[:, None, None],
        )
        gaps = np.maximum(images[:, :, 0] - high, low - images[:, :, 1]).clip(0)
        shifts, near = np.nonzero((gaps**2).sum(axis=2) < self._edges[-1] ** 2)
        return others[near], images[shifts, near]

    def around(self, rows: np.ndarray, layout: Layout) -> tuple[np.ndarray, np.ndarray]:
        """Of some galaxies: `Counts.region_counts`, and their weight in each region."""
        size, own = self._regions.size, self._regions.of_rows(rows, layout)
        points, weights = self._box.wrap(rows[:, :3].T), layout.weights(rows)
        balls, order = np.zeros((2, size, len(self._edges))), np.argsort(own, kind="stable")
        for region, members in enumerate(np.split(order, np.cumsum(np.bincount(own))[:-1])):
            given = np.ascontiguousarray(points[:, members]), weights[members]
            near = self._near(region, np.arange(size)) if len(members) else ((), ())
            for other, corners in zip(*near, strict=True):
                found = kernels.sampling().balls_in_cuboid(*given, corners.copy(), self._edges)
                balls[int(other != region), [region, other]] += found
        return np.diff(balls) / self._box.volume, np.bincount(own, weights, size)

    def within(self) -> np.ndarray:
        """`Counts.region_counts` of RR."""
        box, edges, numbers = self._box, self._edges, np.arange(self._regions.size)
        own = [self._near(region, numbers[[region]]) for region in numbers.tolist()]
        regions, images = map(np.concatenate, zip(*own, strict=True))
        inside = np.zeros((len(numbers), len(edges) - 1))
        np.add.at(inside, regions, cuboid_pairs(self.corners[regions], images, edges))
        starting = np.outer(self.shares * box.volume, np.diff(4 / 3 * np.pi * edges**3))
        if box.boxsize is None:
            whole = np.broadcast_to([box.origin, box.origin + box.size], self.corners.shape)
            starting = cuboid_pairs(self.corners, whole, edges)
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
    cuboids = Cuboids(problem.target, problem.regions, problem.bins.edges)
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
