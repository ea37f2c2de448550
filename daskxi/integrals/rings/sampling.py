"""The first half of `Rings`: choose the levels, and run them in the task graph."""

import functools
import itertools
from collections.abc import Iterator
from typing import Any

import numpy as np
from dask.task_spec import List

from daskxi.bins import Bins, ThetaBins
from daskxi.catalogs.regions import Regions
from daskxi.execution import Graph, Key, Runner, add_dicts, add_task, new_token, reduce_in_tree
from daskxi.execution.checkpoints import resumed
from daskxi.integrals.problem import blocks_of
from daskxi.integrals.rings.costs import Costs, SamplingCosts
from daskxi.integrals.rings.galaxies import Galaxies, Thinning
from daskxi.integrals.rings.joining import annuli_of, groups_of, joined, parted
from daskxi.integrals.rings.lattice_costs import LatticeCosts
from daskxi.integrals.rings.lattice_graphs import LatticeRun
from daskxi.integrals.rings.lattices import normalized, sum_on_lattices
from daskxi.integrals.rings.levels import (
    INNERMOST,
    LATTICES,
    PAIRS,
    Level,
    disc_chord,
    make_levels,
    widest_chords,
)
from daskxi.integrals.rings.look_ups import focus_of, look_up_level
from daskxi.integrals.rings.pairing import count_level
from daskxi.integrals.rings.sides import ALL, Side
from daskxi.integrals.rings.tables import Run, precision_of
from daskxi.integrals.rings.tasks import Pairing, Setup, Sums, Work
from daskxi.kernels.rings import LANES, WIDE

# Tasks take about this long, but a small job is still cut in some.
TASK_SECONDS = 0.04, 2.0
TASKS_IN_A_PASS = 12
# The points of one set that a task holds. It also makes those around them, so it should hold many.
POINTS_IN_A_TASK = 2**17, 2**20
# A task makes all the delegates of its pieces, which may take this share of its time.
MAKING_SHARE = 0.25
# A run with this much less precision than a new one is not worth keeping.
NEGLIGIBLE = 30
# RR alone is planned as if there were so many galaxies.
NOTIONAL_GALAXIES = 30_000
# A level takes the galaxies that reach this share of its inner edge, since a ring's neighbours
# shape the density within it.
MARGIN = 0.6


class Sampling:
    """The runs of all levels. `pairings` lists catalogues with the sets of delegates they meet."""

    def __init__(
        self,
        bins: Bins,
        sides: tuple[Side, Side],
        is_one_window: bool,
        pairings: list[tuple[Galaxies, tuple[int, ...]]],
        with_rr: bool,
        regions: Regions | None,
        sequence: str,
        repeats: int,
        seed: tuple[int, ...],
    ) -> None:
        self.bins, self.repeats, self.seed = bins, repeats, seed
        self.galaxies = [galaxies for galaxies, _ in pairings]
        layers = 2 * regions.size if regions else 1
        planned = [
            Pairing(sets, g.classes.count, g.coarsening(layers * sides[sets[0]].basis.width))
            for g, sets in pairings
        ]
        self.setup = Setup(sides, is_one_window, planned, with_rr, regions, sequence, repeats)
        corners = np.concatenate([side.boxes for side in sides]).reshape(-1, 3)
        # No two points are further apart. Galaxies may lie a little beyond their randoms.
        diagonal = float(np.linalg.norm(np.ptp(corners, axis=0)))
        self.span = min(1.02 * diagonal, _span_of_masks(sides), 2.0)
        self._within_reach = functools.cache(self._find_within_reach)
        self.use_levels([])

    def use_levels(self, levels: list[Level]) -> None:
        self.levels = levels
        self.runs: list[list[Run]] = [[] for _ in levels]
        self.spent = 0.0
        # By level and catalogue: how many of its classes are near enough to reach the level.
        self.limits = [tuple(self._limit(g, level) for g in self.galaxies) for level in levels]
        self.costs: list[Any] = [self.costs_of(level) for level in levels]

    def costs_of(self, level: Level) -> Costs:
        sides = self.setup.sides
        randoms, width = max(side.size for side in sides), max(side.basis.width for side in sides)
        common: dict[str, Any] = {
            "level": level,
            "area": min(side.area for side in sides),
            "galaxies": [self._within_reach(g, level.inner) for g in self.galaxies],
            "randoms": randoms,
            "slowness": max(side.slowness for side in sides),
            "regions": self.setup.regions.size if self.setup.regions else 0,
            "with_rr": self.setup.with_rr,
        }
        if level.way == LATTICES:
            common["area"] = max(side.area for side in sides)
            return LatticeCosts(
                **common, exact_order=max(s.exact_order for s in sides), width=width
            )
        return SamplingCosts(
            **common,
            bundled=min(side.bundled for side in sides if side.size) if randoms else 0,
            vectors=width // WIDE,
            repeats=self.repeats,
            can_take_all=all(side.size for side in sides),
        )

    def change_levels(self, levels: list[Level]) -> list[int]:
        """Those that stay keep their runs. Returns the numbers of the others."""
        if levels != self.levels:
            runs, spent = dict(zip(self.levels, self.runs, strict=True)), self.spent
            self.use_levels(levels)
            self.runs, self.spent = [runs.get(level, []) for level in levels], spent
        return [number for number, own in enumerate(self.runs) if not own]

    def _limit(self, galaxies: Galaxies, level: Level) -> int:
        radial, count = galaxies.radial, galaxies.classes.count
        chords = widest_chords(self.bins, radial.edges[radial.class_starts(count)[:-1]])
        return count if level.is_last else int(np.count_nonzero(chords >= MARGIN * level.inner))

    def _find_within_reach(self, galaxies: Galaxies, chord: float) -> float:
        radial = galaxies.radial
        masses, reached = np.abs(radial.masses), widest_chords(self.bins, radial.centers)
        return galaxies.size * float(masses[reached >= MARGIN * chord].sum() / masses.sum())

    def choose_levels(self, octaves_before: int = 0) -> list[Level]:
        """Look-ups for masks, or else pairs, for all but so many of the widest octaves."""
        sides, bins = self.setup.sides, self.bins
        near = min([s.radial.near for s in sides] + [g.radial.near for g in self.galaxies])
        widest = min(1.02 * float(widest_chords(bins, np.array([near]))[0]), self.span)
        far = 1.0 if isinstance(bins, ThetaBins) else max(side.radial.far for side in sides)
        area = min(side.area for side in sides)
        randoms = max(side.size for side in sides)

        def neighbours(chord: float) -> float:
            sizes = [self._within_reach(g, chord / 2) for g in self.galaxies]
            # That only a few galaxies reach a wide level does not make RR's pairs rare there.
            most = max([g.size for g in self.galaxies], default=NOTIONAL_GALAXIES)
            return (randoms or max([*sizes, most / 8])) * np.pi * chord**2 / area

        ends = widest / 2**octaves_before, min(disc_chord(bins, far, area), INNERMOST * widest)
        return make_levels(*ends, neighbours, not randoms, octaves_before)

    def seconds(self, sizes: dict[int, int]) -> float:
        return sum(self.costs[number].seconds(size) for number, size in sizes.items())

    def _cuts(
        self, number: int, size: int, side: Side, tasks: float, lattices: LatticeRun | None
    ) -> list[tuple[Any, ...]]:
        """About so many tasks of one run: their repeats, pieces, part and number of parts."""
        costs, pieces = self.costs[number], range(len(side.boxes))
        if costs.level.by_look_ups:
            groups = blocks_of(range(self.repeats), round(self.repeats / tasks))
            return [(group, pieces, 0, 1) for group in groups]
        if lattices:
            return [(range(self.repeats), span, 0, 1) for span in lattices.spans(tasks)]
        groups = blocks_of(range(1 if size == ALL else self.repeats), LANES)
        tasks, points = tasks / len(groups), side.points_of(size)
        count = max(points / POINTS_IN_A_TASK[1], min(tasks, points / POINTS_IN_A_TASK[0]), 1)
        spans = blocks_of(pieces, int(np.ceil(len(pieces) / np.ceil(count))))
        affordable = MAKING_SHARE * costs.seconds(size) / costs.making_seconds(size)
        parts = max(round(min(tasks / len(spans), affordable)), 1)
        return [(*cut, parts) for cut in itertools.product(groups, spans, range(parts))]

    def _lattice_run(self, number: int, size: int, only_layers: bool) -> LatticeRun | None:
        if self.levels[number].way != LATTICES:
            return None
        # A level keeps one set of layers, with its first run.
        with_layers = only_layers or (bool(self.setup.regions) and not self.runs[number])
        return LatticeRun(self.setup, self.costs[number], size, with_layers, only_layers)

    def _works(
        self, group: range, size: int, stage: int, seconds: float, lattices: LatticeRun | None
    ) -> Iterator[Work]:
        """The tasks of these levels' run, of about so many seconds each."""
        number, levels = group.start, self.levels[group.start : group.stop]
        level, setup, costs = joined(levels), self.setup, self.costs[number]
        annuli, limits = annuli_of(levels) if level.way == PAIRS else None, self.limits[number]
        portions = max((len(galaxies.portion_sizes) for galaxies in self.galaxies), default=1)
        tasks = max(costs.seconds(size) / seconds / portions, 1)
        together = level.way != PAIRS or setup.is_one_window
        second_size = 0.0 if level.way == LATTICES else costs.second_size(size)
        run = level, size, second_size, (*self.seed, self._octaves_before(level), stage)
        for sets, portion in itertools.product(
            [(0, 1)] if together else [(0,), (1,)], range(portions)
        ):
            shares = tuple(
                (g.portion_sizes[portion] / g.size if portion < len(g.portion_sizes) else 0.0)
                for g in self.galaxies
            )
            cuts = self._cuts(number, size, setup.sides[sets[0]], tasks, lattices)
            for repeats, span, part, parts in cuts:
                yield Work(*run, repeats, sets, span, part, parts, portion, limits, shares, annuli)

    def _octaves_before(self, level: Level) -> int:
        """It tells a level's random numbers from the others', even if those levels change."""
        return round(np.log2(self.levels[0].outer / level.outer))

    def _crowding(self, number: int) -> float:
        """The most that a `Focus` adds to the density of a level's spirals."""
        found = [focus_of(self.setup, self.levels[number], which) for which in (0, 1)]
        return max(focus.crowding if focus else 1 for focus in found)

    def _thinning(self, galaxies: Galaxies, sizes: dict[int, int], stage: int) -> Thinning | None:
        if not all(self.levels[number].by_look_ups for number in sizes):
            return None
        # A level that few galaxies reach takes its spirals from those alone.
        shares = {
            k: self._within_reach(galaxies, self.levels[k].inner) / galaxies.size for k in sizes
        }
        spirals = max(n * self._crowding(k) / max(shares[k], 1e-9) for k, n in sizes.items())
        masks: Any = self.setup.sides
        footprints = tuple(mask.footprint for mask in masks)
        return galaxies.thinning(int(spirals * self.repeats), footprints, (*self.seed, stage))

    def _lanes(self, graph: Graph, token: str, setup: Any, work: Work, which: int) -> Any:
        """What `Side.delegates` takes. Each lane of a mask is drawn once, in a task of its own."""
        seeds = work.seeds(which)
        if self.setup.sides[which].size:
            return seeds
        given = setup, which, work.size, work.level.outer
        return List(
            *(add_task(graph, (f"delegates-{token}", *seed), _draw, *given, seed) for seed in seeds)
        )

    def run(self, sizes: dict[int, int], stage: int, runner: Runner, label: str) -> None:
        """Add a run of the given size to each of these levels."""
        self.change_levels(
            [
                level.with_cells(sizes[k]) if k in sizes and level.way == LATTICES else level
                for k, level in enumerate(self.levels)
            ]
        )
        found = self._sum(sizes, stage, runner, label, only_layers=False)
        self.spent += self.seconds(sizes)
        for (number, size), sums in zip(sizes.items(), found, strict=True):
            earlier, precision = self.runs[number], self.costs[number].precision(size)
            kept = [] if precision > NEGLIGIBLE * precision_of(earlier) else earlier
            widening = self.costs[number].widening(size)
            self.runs[number] = [*kept, Run(size, stage, precision, widening, sums)]

    def refine_layers(self, sizes: dict[int, int], stage: int, runner: Runner, label: str) -> None:
        """Replace the jackknife's layers of these levels, by lattices with so many cells."""
        found = self._sum(sizes, stage, runner, label, only_layers=True)
        for (number, size), sums in zip(sizes.items(), found, strict=True):
            first = self.runs[number][0]
            kept = {key: own for key, own in first.sums.items() if key[0] != "layer"}
            layers = {key: own for key, own in sums.items() if key[0] == "layer"}
            self.runs[number][0] = first._replace(sums=kept | layers, finer_layers=(size, stage))

    def _sum(
        self, sizes: dict[int, int], stage: int, runner: Runner, label: str, only_layers: bool
    ) -> list[Sums]:
        graph: Graph = {}
        portions = [
            g.portions(graph, runner, self._thinning(g, sizes, stage)) for g in self.galaxies
        ]
        token, setup = new_token(), runner.share(graph, self.setup)
        seconds = float(np.clip(self.seconds(sizes) / TASKS_IN_A_PASS, *TASK_SECONDS))
        ends, milestones, groups = [], [], groups_of(self.levels, self.limits, sizes)
        for group in groups:
            number, size, keys = group.start, sizes[group.start], list[Key]()
            lattices = self._lattice_run(number, size, only_layers)
            for work in self._works(group, size, stage, seconds, lattices):
                own = List(
                    *(refs[work.portion] if work.portion < len(refs) else None for refs in portions)
                )
                keys.append((f"rings-{token}", number, len(keys)))
                file = runner.file_for(work, [side.basis.count for side in self.setup.sides])
                if work.level.by_look_ups:
                    add_task(graph, keys[-1], resumed, file, look_up_level, setup, work, own)
                elif lattices:
                    spots = lattices.shared_spots(graph, setup, work)
                    task = functools.partial(
                        sum_on_lattices, plan=lattices.plan.of_blocks(work.pieces)
                    )
                    add_task(graph, keys[-1], resumed, file, task, setup, work, own, spots)
                else:
                    lanes = List(*(self._lanes(graph, token, setup, work, k) for k in (0, 1)))
                    add_task(graph, keys[-1], resumed, file, count_level, setup, work, own, lanes)
            end, marks = reduce_in_tree(graph, f"sum-{number}-{token}", keys, add_dicts)
            ends.append(end)
            milestones += marks
        found: dict[int, Sums] = {}
        for group, sums in zip(groups, runner.run(graph, ends, label, milestones), strict=True):
            levels = self.levels[group.start : group.stop]
            sums = normalized(sums, self.setup) if levels[0].way == LATTICES else sums
            found.update(zip(group, parted(sums, levels), strict=True))
        return [found[number] for number in sizes]

    def record(self) -> list[Any]:
        """Plain data, from which `replay` draws the same delegates again."""
        return [
            [list(level), [run.record() for run in runs]]
            for level, runs in zip(self.levels, self.runs, strict=True)
        ]

    def replay(self, record: list[Any], runner: Runner, label: str) -> None:
        self.use_levels([Level(*level) for level, _ in record])
        listed = [(k, run) for k, (_, runs) in enumerate(record) for run in runs]
        # All the randoms draw nothing, so their runs can be made in one pass, and be joined.
        last = max(run[1] for _, run in listed)
        stages = [last if run[0] == ALL else run[1] for _, run in listed]
        for stage in sorted(set(stages)):
            own = dict(itertools.compress(listed, (other == stage for other in stages)))
            earlier = {k: self.runs[k] for k in own}
            self.run({k: run[0] for k, run in own.items()}, stage, runner, label)
            # The delegates' noise cancels only if the runs are weighed as they were.
            for k, run in own.items():
                made = self.runs[k][-1]._replace(stage=run[1], precision=run[2] or np.inf)
                self.runs[k] = [*earlier[k], made]
        finer = {k: runs[0][3:] for k, (_, runs) in enumerate(record) if runs[0][3:]}
        for stage in {stage for _, stage in finer.values()} if self.setup.regions else ():
            sizes = {k: size for k, (size, own) in finer.items() if own == stage}
            self.refine_layers(sizes, stage, runner, label)


def draws_delegates(record: list[Any]) -> bool:
    """Whether the replay of a `Sampling.record` does."""
    return any(
        Level(*level).way == PAIRS and size != ALL for level, runs in record for size, *_ in runs
    )


def _draw(setup: Any, which: int, size: int, chord: float, seed: tuple[int, ...]) -> np.ndarray:
    return setup.sides[which].spread_evenly(size, chord, seed)


def _span_of_masks(sides: tuple[Any, Any]) -> float:
    """A chord that no pair can pass, from the caps around two masks."""
    if any(side.size for side in sides):
        return np.inf
    (first, near), (second, far) = (side.footprint.bounding_cap for side in sides)
    return float(np.linalg.norm(first - second)) + near + far
