"""From densities of pairs on the sky to the bins, by a quadrature over both distances."""

import itertools

import numpy as np
from dask.task_spec import List

from daskxi import kernels
from daskxi.counting.cuts import NO_CUT
from daskxi.execution import Graph, Key, Runner, add_data, add_task, new_token
from daskxi.integrals.problem import Problem
from daskxi.integrals.rings.nodes import make_nodes
from daskxi.integrals.rings.radial import Radial, make_shells
from daskxi.integrals.rings.resolution import Fineness
from daskxi.kernels.rings import Nodes, RingTables, Shells
from daskxi.lattices import Splines

# Points of the quadrature times shells, for a task of about a tenth of a second.
TASK_SIZE = 2**21


def _integrate(nodes: Nodes, rows: range, shells: Shells, tables: RingTables) -> np.ndarray:
    own = nodes._replace(row_starts=nodes.row_starts[rows.start : rows.stop + 1])
    return kernels.ring_sums().integrate_distances(own, shells, tables)


def _in_bins(parts: list[np.ndarray], shape: tuple[int, ...]) -> np.ndarray:
    return np.moveaxis(np.concatenate(parts).reshape(*shape, -1), -1, 0)


class Quadratures:
    """Collects some, to run them in one graph. Each gives the pairs by table and bin.

    `opening` is as for `make_nodes`.
    """

    def __init__(self, splines: Splines, opening: float) -> None:
        self._splines, self._opening = splines, opening
        self._graph: Graph = {}
        self._keys: list[Key] = []

    def add_angles(self, problem: Problem, tables: np.ndarray) -> Key:
        """For bins of angle, from tables by ring and table."""
        cut = problem.cut._for_kernel(problem.bins) if problem.cut else NO_CUT
        areas = self._splines.in_annuli(np.maximum(problem.bins.length_edges, cut.chord))
        self._keys.append((f"angles-{new_token()}", 0))
        add_data(self._graph, self._keys[-1], tables.T @ areas.T)
        return self._keys[-1]

    def add(
        self,
        problem: Problem,
        sides: list[tuple[Radial, Radial]],
        tables: np.ndarray,
        fineness: Fineness,
    ) -> Key:
        """`tables` are by class, own function, ring, partner's function and table.

        `sides` are as for `make_shells`.
        """
        bins, splines, graph, own = problem.bins, self._splines, self._graph, sides[0][0]
        cut, token = problem.cut._for_kernel(bins) if problem.cut else NO_CUT, new_token()
        nodes = make_nodes(bins, problem.backwards, fineness, cut, own.edges[-1], self._opening)
        needed = splines.mirrored(np.arange(-1, splines.needed + 2))
        values = np.ascontiguousarray(tables.swapaxes(1, 2)[:, needed], np.float32).ravel()
        given = RingTables(values, len(needed), tables.shape[-1], splines.places, splines.last_root)
        data = enumerate((nodes, given, sides))
        points, table, radials = (add_data(graph, (f"given-{token}", k), own) for k, own in data)
        shaping = radials, len(tables), bins.reach, fineness
        shells = add_task(graph, (f"shells-{token}", 0), make_shells, *shaping)
        work = nodes.row_starts * len(nodes.lows) * round(own.usual_shells * fineness.distances)
        cuts = [*np.unique(work[:-1] // TASK_SIZE, return_index=True)[1].tolist(), bins.shape[0]]
        parts = [
            add_task(graph, (f"rows-{token}", a), _integrate, points, range(a, b), shells, table)
            for a, b in itertools.pairwise(cuts)
        ]
        self._keys.append((f"bins-{token}", 0))
        add_task(graph, self._keys[-1], _in_bins, List(*parts), bins.shape)
        return self._keys[-1]

    def run(self, runner: Runner, label: str) -> dict[Key, np.ndarray]:
        return dict(zip(self._keys, runner.run(self._graph, self._keys, label), strict=True))
