"""All terms of a measurement on the lattices, at one resolution."""

import dataclasses
from typing import Any

import numpy as np

from daskxi.bins import ThetaBins
from daskxi.catalogs.catalog import Catalog
from daskxi.execution import Graph, Runner
from daskxi.execution.checkpoints import Arrays, resumed
from daskxi.integrals.problem import Request
from daskxi.integrals.rings.costs import Costs
from daskxi.integrals.rings.floor import Options, sides_of
from daskxi.integrals.rings.galaxies import GalaxySide, distances_of
from daskxi.integrals.rings.masks import MaskSide
from daskxi.integrals.rings.quadrature import Quadratures
from daskxi.integrals.rings.radial import Radial
from daskxi.integrals.rings.randoms import RandomsSide, modes_of
from daskxi.integrals.rings.resolution import Fineness, Resolution
from daskxi.integrals.rings.sides import Side
from daskxi.integrals.rings.wide import Estimate, WideTerm, depths_of
from daskxi.lattices import Grid, PairSums, Splines, add_pair_sums
from daskxi.lattices.splines import SPARE_RINGS
from daskxi.windows.survey import Survey
from daskxi.windows.window import Window

NODES_IN_A_TASK = 2**15


class Attempt:
    def __init__(self, resolution: Resolution, terms: dict[str, WideTerm], work: Any) -> None:
        self.resolution, self._terms, self._work = resolution, terms, work
        self.estimates: dict[str, Estimate] = self._run(WideTerm.add_estimate)

    def _run(self, add: Any) -> dict[str, Any]:
        splines, opening, runner = self._work
        work = Quadratures(splines, opening)
        fineness = Fineness(self.resolution.distances, self.resolution.directions)
        makers = {name: add(term, work, fineness) for name, term in self._terms.items()}
        found = work.run(runner, f"{', '.join(makers)} in bins")
        return {name: make(found) for name, make in makers.items()}

    def regions(self) -> dict[str, tuple[np.ndarray, np.ndarray]]:
        return self._run(WideTerm.add_regions)


class Attempts:
    """Makes them, and keeps what they share. The lattices will serve from `first_row` on."""

    def __init__(
        self,
        requests: list[Request],
        first_row: int,
        costs: Costs,
        options: Options,
        runner: Runner,
    ) -> None:
        self._requests, self._costs, self._options, self._runner = requests, costs, options, runner
        self._bins, self._regions = requests[0].problem.bins, requests[0].problem.regions
        self._is_angular = isinstance(self._bins, ThetaBins)
        self._depth = float(depths_of(self._bins)[1][first_row])
        self._distances: dict[str, Radial] = {}
        self._last_sums: tuple[Resolution, Any] | None = None

    def _window_side(self, window: Window, resolution: Resolution) -> Side:
        assert isinstance(window, Survey)
        if (randoms := window._randoms) is None:
            seed = self._options.seed, int(window.digest[:8], 16)
            return MaskSide(window, max(self._options.method.repeats, 2), resolution.look_ups, seed)
        modes = (
            None if self._is_angular else modes_of(randoms, resolution, self._depth, self._runner)
        )
        return RandomsSide(randoms, modes)

    def _sides(self, resolution: Resolution) -> dict[str, tuple[Side, Side]]:
        ends = {request.name: sides_of(request) for request in self._requests}
        windows = {s.digest: s for both in ends.values() for s in both if isinstance(s, Window)}
        made = {digest: self._window_side(own, resolution) for digest, own in windows.items()}
        # In an auto-correlation, DR and RD have the same pairs on the sky.
        galaxies: dict[tuple[int, str], Side] = {}
        found = {}
        for name, (own, target) in ends.items():
            partner, key = made[target.digest], (id(own), target.digest)
            if isinstance(own, Catalog) and key not in galaxies:
                if not self._is_angular and name not in self._distances:
                    self._distances[name] = distances_of(own, partner.radial(1), self._runner)
                distances = self._distances.get(name)
                galaxies[key] = GalaxySide(own, distances, partner, resolution.classes)
            found[name] = made[own.digest] if isinstance(own, Window) else galaxies[key], partner
        return found

    def _widest_angle(self, sides: list[Side]) -> float:
        """Of a pair in the bins."""
        nearest = 1.0 if self._is_angular else min(side.radial(1).nearest for side in sides)
        return float(2 * np.arcsin(min(self._bins.reach / max(2 * nearest, 1e-300), 1)))

    def _sum_pairs(self, grid: Grid, pairs: list[tuple[Side, Side]]) -> Arrays:
        """The fields of each pair's `PairSums`, by its number and theirs."""
        graph: Graph = {}
        regions, runner = self._regions, self._runner
        sides = dict.fromkeys(side for pair in pairs for side in pair)
        painted = {side: side.add_painting(graph, grid, regions, runner) for side in sides}
        tasks = int(self._costs.nodes(grid.splines.finest) // NODES_IN_A_TASK) + 2
        by_partner = {b: [a for a, other in pairs if other is b] for _, b in pairs}
        keys, milestones = zip(
            *(
                add_pair_sums(
                    graph,
                    grid,
                    [painted[s] for s in (*owns, b)],
                    regions.size if regions else 0,
                    tasks,
                )
                for b, owns in by_partner.items()
            ),
            strict=True,
        )
        label = ", ".join(request.name for request in self._requests) + " on lattices"
        marks = list(dict.fromkeys(key for own in milestones for key in own))
        return {
            (pairs.index((own, partner)), field): values
            for (partner, owns), sums in zip(
                by_partner.items(), runner.run(graph, keys, label, marks), strict=True
            )
            for own, its_sums in zip(owns, sums, strict=True)
            for field, values in enumerate(its_sums)
        }

    def make(self, resolution: Resolution) -> Attempt:
        sides = self._sides(resolution)
        pairs = list(dict.fromkeys(sides.values()))
        widest = self._widest_angle([side for pair in pairs for side in pair])
        splines = Splines(resolution.finest, resolution.density, widest, SPARE_RINGS)
        on_sky = dataclasses.replace(resolution, distances=1, directions=1)
        if self._last_sums is None or self._last_sums[0] != on_sky:
            file = self._runner.file_for(list(sides), repr(on_sky))
            grid = Grid(splines, self._costs.axes)
            self._last_sums = on_sky, resumed(file, self._sum_pairs, grid, pairs)
        arrays, terms = self._last_sums[1], {}
        for request in self._requests:
            pair = sides[request.name]
            sums = PairSums(*(arrays[pairs.index(pair), k] for k in range(len(PairSums._fields))))
            terms[request.name] = WideTerm(request.problem, pair, splines, sums)
        return Attempt(resolution, terms, (splines, self._costs.opening, self._runner))
