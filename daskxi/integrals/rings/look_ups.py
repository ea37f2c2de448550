"""The task that sums a level's rings by looking masks up on spirals around the sources.

Only the difference from the mask's value at the source is sampled. That value itself is added for
all sources, so the inside of a smooth mask has no noise.
"""

import functools
import itertools
from collections.abc import Iterator
from typing import Any

import numpy as np

from daskxi import kernels
from daskxi.catalogs.regions import CompactRegions, Regions
from daskxi.integrals.problem import blocks_of
from daskxi.integrals.rings.clouds import NO_REGIONS
from daskxi.integrals.rings.levels import Level
from daskxi.integrals.rings.portions import Portion
from daskxi.integrals.rings.sides import Directions, key_of, regions_of
from daskxi.integrals.rings.tasks import WITHIN_WINDOW, Setup, Sums, Table, Work
from daskxi.kernels.windows import Spirals
from daskxi.windows.footprint import Footprint, SpiralDirections
from daskxi.windows.sequences import Sequence

FEWEST_OWN_POINTS = 256
SPIRALS_AT_ONCE = 2**12


@functools.cache
def _steps(rings: int) -> np.ndarray:
    """Steps of the golden angle, which spread any stretch of a spiral evenly around it."""
    angles = np.pi * (3 - np.sqrt(5)) * np.arange(rings)
    return np.array([np.cos(angles), np.sin(angles)])


def _regions_on(spirals: SpiralDirections, regions: Regions | None) -> np.ndarray:
    if isinstance(regions, CompactRegions):
        cells = regions.cells
        nodes = kernels.ring_sums().nodes_on_spirals(spirals.spirals, cells.planes, cells.children)
        return cells.cell_of_node.take(nodes)
    return regions_of(regions, spirals.vectors) if regions else NO_REGIONS


def _add_spirals(
    setup: Setup,
    level: Level,
    footprint: Footprint,
    sources: Directions,
    at_sources: np.ndarray,
    picks: np.ndarray,
    weights: np.ndarray,
    seed: tuple[int, ...],
    table: Table,
) -> None:
    """Add one spiral of each of `weights` around the source that it picks."""
    kernel, sequence = kernels.ring_sums(), Sequence(setup.sequence, 2, seed)
    squares = level.squares[0 if level.is_last else 1 :]
    steps, around = _steps(len(squares) - 1), (sources.rows, at_sources, sources.regions)
    for outer in blocks_of(range(len(picks)), 16 * SPIRALS_AT_ONCE):
        shifts, turns = sequence.take(outer.start, outer.stop)
        own_picks, own_weights = picks[outer.start : outer.stop], weights[outer.start : outer.stop]
        for start in range(0, len(outer), SPIRALS_AT_ONCE):
            span = slice(start, start + SPIRALS_AT_ONCE)
            frames = kernel.spiral_frames(sources.vectors, own_picks[span], turns[span])
            spirals = SpiralDirections(Spirals(frames, shifts[span], squares, steps))
            values, others = footprint._weigh_spirals(spirals), _regions_on(spirals, setup.regions)
            kernel.add_spirals(
                values, own_picks[span], own_weights[span], around, others, table.sums
            )


def _center_sums(sources: Directions, at_sources: np.ndarray, table: Table) -> np.ndarray:
    """By region and row: what a ring would have if the mask were everywhere as at the sources."""
    regions = max(len(table.sums.touched) // 2, 1)
    places = sources.rows + (sources.regions * table.rows if len(sources.regions) else 0)
    found = np.bincount(places, sources.weights * at_sources, regions * table.rows)
    return found.reshape(regions, -1)


def _galaxy_spirals(
    portion: Portion, limit: int, wanted: float, seeds: list[tuple[int, ...]]
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """For each seed, the galaxy and the weight of each spiral.

    In the order of the strata, the sequence gives galaxies that are alike directions that differ.
    """
    lineup, weights = portion.lineup(limit, in_strata=True), portion.galaxies.weights
    if not portion.is_worth_sampling(limit, wanted):
        members, turns = lineup.members, max(round(wanted / max(len(lineup.members), 1)), 1)
        return itertools.repeat((members.repeat(turns), (weights[members] / turns).repeat(turns)))
    cuts = lineup.cuts(wanted)
    picks = (lineup.picks(cuts[:-1], cuts[1:], np.array([key_of(*seed)])) for seed in seeds)
    in_stretches = np.diff(lineup.running[cuts])
    return ((own, weights[own] * in_stretches / portion.importances(own)) for own in picks)


def look_up_level(setup: Setup, work: Work, portions: list[Portion | None]) -> Sums:
    level, sums = work.level, Sums()
    masks: Any = setup.sides
    near = {k: portion for k, portion in enumerate(portions) if portion}
    with_rr = setup.with_rr and work.portion == 0
    tables = {k: Table(setup, level, k, with_lanes=False) for k in [*near, WITHIN_WINDOW]}
    targets = {k: setup.pairings[k].sets[-1] for k in near}
    at_galaxies = {k: p.values_of(masks[targets[k]].footprint) for k, p in near.items()}
    centers = {k: _center_sums(p.galaxies, at_galaxies[k], tables[k]) for k, p in near.items()}
    seeds = {k: [(*work.seed, 2 + k, r, work.portion) for r in work.repeats] for k in near}
    sampled = {
        k: _galaxy_spirals(portion, work.limits[k], work.size * work.shares[k], seeds[k])
        for k, portion in near.items()
    }
    areas = np.pi * np.diff(level.squares)[:, None]
    # Where RR takes few spirals, the points that they are around add little noise.
    own_turns = 2 if work.second_size < work.size / 2 else 1
    own_size = max(round(work.second_size / own_turns), FEWEST_OWN_POINTS)
    for repeat in work.repeats:

        @functools.cache
        def drawn(mask: Any, repeat: int = repeat) -> tuple[Directions, float]:
            seed = *work.seed, int(mask is not masks[0]), repeat
            return mask.drawn(own_size, seed, setup.regions)

        def mass_of(mask: Any) -> float:
            # One estimate of a mask's integral serves DR and RR, so that its error cancels in xi.
            return (
                mask.footprint.mapped_mass if mask.footprint.is_mapped_exactly else drawn(mask)[1]
            )

        for k, portion in near.items():
            mask, seed = masks[targets[k]], seeds[k][repeat - work.repeats.start]
            picks, weights = next(sampled[k])
            spirals = portion.galaxies, at_galaxies[k], picks, weights / mass_of(mask), seed
            _add_spirals(setup, level, mask.footprint, *spirals, tables[k])
            is_reached = np.arange(tables[k].rows) < work.limits[k]
            tables[k].add_to_all_rings(centers[k] * is_reached / mass_of(mask))
            sums["total", k, repeat] = tables[k].take_totals(areas)[0]
        if with_rr:
            sources, table, mass = drawn(masks[0])[0], tables[WITHIN_WINDOW], mass_of(masks[1])
            at_sources = masks[1].footprint.weigh(sources.vectors)
            picks = np.arange(len(at_sources)).repeat(own_turns)
            weights = sources.weights[picks] / (own_turns * mass)
            spirals = sources, at_sources, picks, weights, (*work.seed, 0, repeat, 1)
            _add_spirals(setup, level, masks[1].footprint, *spirals, table)
            table.add_to_all_rings(_center_sums(sources, at_sources, table) / mass)
            sums["total", WITHIN_WINDOW, repeat] = table.take_totals(areas)[0]
        for which in (0, 1) if setup.regions and work.portion == 0 else ():
            assert setup.regions is not None
            points = drawn(masks[which])[0]
            shares = np.bincount(points.regions, points.weights, setup.regions.size)
            sums["regions", which, 0] = sums.get(("regions", which, 0), 0) + shares
    for k, table in tables.items():
        sums |= table.layers(k, areas)
    return sums
