"""The first half of `Rings`: choose the levels, and run them in the task graph."""

import dataclasses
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
from daskxi.integrals.rings.galaxies import Galaxies
from daskxi.integrals.rings.levels import Level, make_levels, widest_chords
from daskxi.integrals.rings.sides import ALL, Side
from daskxi.integrals.rings.sizing import NEGLIGIBLE, Costs
from daskxi.integrals.rings.tables import Run, effective_size
from daskxi.integrals.rings.tasks import Pairing, Setup, Work, count_level, look_up_level
from daskxi.kernels.rings import WIDE

# Tasks take about this long, but a small job is still cut in some.
TASK_SECONDS = 0.03, 2.0
TASKS_IN_A_PASS = 24
# The delegates of one set that a task holds. If it reads randoms, it reads those around it too.
MIN_DELEGATES = 2**15, 2**18
MAX_DELEGATES = 2**19
# RR alone is planned as if there were so many galaxies.
NOTIONAL_GALAXIES = 30_000
# A level takes the galaxies that reach this share of its inner edge, since a ring's neighbours
# shape the density within it.
MARGIN = 0.6
# The numbers in all layers of a jackknife's table for each ring.
MAX_LAYER_SIZE = 2**17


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
        self.bins, self.repeats, self._seed = bins, repeats, seed
        self.galaxies = [galaxies for galaxies, _ in pairings]
        layers = 2 * regions.size if regions else 1
        planned = [
            Pairing(sets, g.classes.count, _coarsening(g, layers * sides[sets[0]].basis.width))
            for g, sets in pairings
        ]
        self.setup = Setup(sides, is_one_window, planned, with_rr, regions, sequence)
        corners = np.concatenate([side.boxes for side in sides]).reshape(-1, 3)
        # No two points are further apart. Galaxies may lie a little beyond their randoms.
        diagonal = float(np.linalg.norm(np.ptp(corners, axis=0)))
        self.span = min(1.02 * diagonal, _span_of_masks(sides), 2.0)
        self.use_levels([])

    def use_levels(self, levels: list[Level]) -> None:
        self.levels = levels
        self.runs: list[list[Run]] = [[] for _ in levels]
        self.spent = 0.0
        # By level and catalogue: how many of its classes are near enough to reach the level.
        self.limits = [tuple(self._limit(g, level) for g in self.galaxies) for level in levels]
        sides = self.setup.sides
        randoms = max(side.size for side in sides)
        self.costs = [
            Costs(
                level=level,
                area=min(side.area for side in sides),
                galaxies=[self._within_reach(g, level.inner) for g in self.galaxies],
                randoms=randoms,
                bundled=min(side.bundled for side in sides if side.size) if randoms else 0,
                with_regions=self.setup.regions is not None,
                vectors=max(side.basis.width for side in sides) // WIDE,
                with_rr=self.setup.with_rr,
                repeats=self.repeats,
                can_take_all=all(side.size for side in sides),
            )
            for level in levels
        ]

    def replace_level(self, number: int, level: Level, runs: list[Run]) -> None:
        self.levels[number], self.runs[number] = level, runs
        self.costs[number] = dataclasses.replace(self.costs[number], level=level)

    def _limit(self, galaxies: Galaxies, level: Level) -> int:
        radial, count = galaxies.radial, galaxies.classes.count
        chords = widest_chords(self.bins, radial.edges[radial.class_starts(count)[:-1]])
        return count if level.is_last else int(np.count_nonzero(chords >= MARGIN * level.inner))

    def _within_reach(self, galaxies: Galaxies, chord: float) -> float:
        radial = galaxies.radial
        masses, reached = np.abs(radial.masses), widest_chords(self.bins, radial.centers)
        return galaxies.size * float(masses[reached >= MARGIN * chord].sum() / masses.sum())

    def choose_levels(self) -> list[Level]:
        """Masks start with look-ups, which suit all but ragged ones best."""
        sides, bins = self.setup.sides, self.bins
        near = min([s.radial.near for s in sides] + [g.radial.near for g in self.galaxies])
        widest = min(1.02 * float(widest_chords(bins, np.array([near]))[0]), self.span)
        far = 1.0 if isinstance(bins, ThetaBins) else max(side.radial.far for side in sides)
        smallest = bins.length_edges[1] / far
        area = min(side.area for side in sides)

        def galaxies_within(chord: float) -> float:
            sizes = [self._within_reach(g, chord / 2) for g in self.galaxies]
            # That only a few galaxies reach a wide level does not make RR's pairs rare there.
            most = max([g.size for g in self.galaxies], default=NOTIONAL_GALAXIES)
            return max([*sizes, most / 8]) * np.pi * chord**2 / area

        are_masks = not any(side.size for side in sides)
        return make_levels(widest, min(smallest, widest), galaxies_within, are_masks)

    def seconds(self, sizes: dict[int, int]) -> float:
        return sum(self.costs[number].seconds(size) for number, size in sizes.items())

    def _works(self, number: int, size: int, stage: int, seconds: float) -> Iterator[Work]:
        """The tasks of one run, of about so many seconds each."""
        level, setup, costs = self.levels[number], self.setup, self.costs[number]
        repeats = range(1 if size == ALL else self.repeats)
        portions = max((len(galaxies.portion_sizes) for galaxies in self.galaxies), default=1)
        tasks = max((costs.seconds(size) - costs.reading_seconds(size)) / seconds / portions, 1)
        together = level.by_look_ups or setup.is_one_window
        for sets, portion in itertools.product(
            [(0, 1)] if together else [(0,), (1,)], range(portions)
        ):
            side = setup.sides[sets[0]]
            # Randoms are read again for each group of repeats, so they are cut by place first.
            delegates = size or side.size / 2
            fewest = MIN_DELEGATES[costs.reading_seconds(size) > 0]
            parts = int(np.ceil(max(delegates / MAX_DELEGATES, min(tasks, delegates / fewest))))
            pieces = range(len(side.boxes))
            spans = blocks_of(pieces, -(-len(pieces) // parts))
            shares = tuple(
                (g.portion_sizes[portion] / g.size if portion < len(g.portion_sizes) else 0.0)
                for g in self.galaxies
            )
            at_once = round(len(repeats) * len(spans) / tasks)
            groups = blocks_of(repeats, max(at_once, 4 * (costs.reading_seconds(size) > 0)))
            seed = *self._seed, number, stage
            for span, group in itertools.product(spans, groups):
                yield Work(
                    level, size, seed, group, sets, span, portion, self.limits[number], shares
                )

    def run(self, sizes: dict[int, int], stage: int, runner: Runner, label: str) -> None:
        """Add a run of the given size to each of these levels."""
        graph: Graph = {}
        token, setup = new_token(), runner.share(graph, self.setup)
        portions = [galaxies.portions(graph, runner) for galaxies in self.galaxies]
        seconds = float(np.clip(self.seconds(sizes) / TASKS_IN_A_PASS, *TASK_SECONDS))
        ends, milestones = [], []
        for number, size in sizes.items():
            keys: list[Key] = []
            function = look_up_level if self.levels[number].by_look_ups else count_level
            for work in self._works(number, size, stage, seconds):
                own = List(
                    *(refs[work.portion] if work.portion < len(refs) else None for refs in portions)
                )
                keys.append((f"rings-{token}", number, len(keys)))
                file = runner.file_for(work, [side.basis.count for side in self.setup.sides])
                add_task(graph, keys[-1], resumed, file, function, setup, work, own)
            end, marks = reduce_in_tree(graph, f"sum-{number}-{token}", keys, add_dicts)
            ends.append(end)
            milestones += marks
        found = runner.run(graph, ends, label, milestones)
        self.spent += self.seconds(sizes)
        for (number, size), sums in zip(sizes.items(), found, strict=True):
            earlier = self.runs[number]
            is_superseded = size == ALL or size > NEGLIGIBLE * effective_size(
                self.levels[number], earlier
            )
            self.runs[number] = [*([] if is_superseded else earlier), Run(size, stage, sums)]

    def record(self) -> list[Any]:
        """Plain data, from which `replay` draws the same delegates again."""
        return [
            [list(level), [[run.size, run.stage] for run in runs]]
            for level, runs in zip(self.levels, self.runs, strict=True)
        ]

    def replay(self, record: list[Any], runner: Runner, label: str) -> None:
        self.use_levels([Level(*level) for level, _ in record])
        for stage in sorted({stage for _, runs in record for _, stage in runs}):
            sizes = {
                k: size for k, (_, runs) in enumerate(record) for size, own in runs if own == stage
            }
            self.run(sizes, stage, runner, label)


def _span_of_masks(sides: tuple[Any, Any]) -> float:
    """A chord that no pair can pass, from the caps around two masks."""
    if any(side.size for side in sides):
        return np.inf
    (first, near), (second, far) = (side.footprint.bounding_cap for side in sides)
    return float(np.linalg.norm(first - second)) + near + far


def _coarsening(galaxies: Galaxies, numbers_in_a_class: int) -> int:
    kept = min(galaxies.radial.fewest_classes, max(MAX_LAYER_SIZE // numbers_in_a_class, 1))
    return max(galaxies.classes.count.bit_length() - kept.bit_length(), 0)
