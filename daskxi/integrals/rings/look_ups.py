"""The task that sums a level's rings by looking masks up on spirals around the sources.

Only the difference from the mask's value at the source is sampled. That value itself is added for
all sources, so the inside of a smooth mask has no noise.
"""

import itertools
from typing import Any

import numpy as np

from daskxi import kernels
from daskxi.catalogs.regions import CompactRegions, Regions
from daskxi.integrals.problem import NO_REGIONS, blocks_of
from daskxi.integrals.rings.focus import BOOSTS, Focus
from daskxi.integrals.rings.levels import Level
from daskxi.integrals.rings.portions import (
    FEWEST_GALAXIES,
    Lineup,
    Portion,
    is_worth_sampling,
    sums_by_place,
)
from daskxi.integrals.rings.sides import Directions, generator, joined_columns, regions_of
from daskxi.integrals.rings.tasks import WITHIN_WINDOW, Setup, Sums, Table, Work
from daskxi.windows.footprint import Footprint, SpiralDirections
from daskxi.windows.sequences import Sequence

FEWEST_OWN_POINTS = 512
# For the integral of a mask: the points for each spiral, and at least.
WEIGHING_POINTS = 1.5
FEWEST_WEIGHING_POINTS = 2**11
SPIRALS_AT_ONCE = 2**12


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
    around = sources.rows, at_sources, sources.regions
    for outer in blocks_of(range(len(picks)), 16 * SPIRALS_AT_ONCE):
        shifts, turns = sequence.take(outer.start, outer.stop)
        own_picks, own_weights = picks[outer.start : outer.stop], weights[outer.start : outer.stop]
        for start in range(0, len(outer), SPIRALS_AT_ONCE):
            span = slice(start, start + SPIRALS_AT_ONCE)
            placed = own_picks[span], shifts[span], turns[span]
            spirals = SpiralDirections.around(sources.vectors, *placed, squares)
            values, others = footprint._weigh_spirals(spirals), _regions_on(spirals, setup.regions)
            kernel.add_spirals(
                values, own_picks[span], own_weights[span], around, others, table.sums
            )


def _galaxy_spirals(
    portion: Portion, lineup: Lineup, wanted: float, seed: tuple[int, ...]
) -> tuple[np.ndarray, np.ndarray]:
    """The galaxy and the weight of each spiral. A galaxy gets as many as it is important.

    In the order of the strata, the sequence gives galaxies that are alike directions that differ.
    """
    members, weights, total = lineup.members, portion.galaxies.weights, lineup.running[-1]
    if not is_worth_sampling(wanted, len(members)):
        turns = np.rint(np.diff(lineup.running) * (wanted / (total or 1))).astype(int).clip(1)
        return members.repeat(turns), (weights[members] / turns).repeat(turns)
    count = max(round(wanted), FEWEST_GALAXIES)
    marks = (np.arange(count) + generator(*seed).random(count)) * (total / count)
    picks = members.take(kernels.sampling().search_onwards(lineup.running[1:-1], marks))
    return picks, weights.take(picks) * (total / count) / portion.importances(picks)


def focus_of(setup: Setup, level: Level, which: int) -> Focus | None:
    masks: Any = setup.sides
    focus = masks[which].prober.focus(level.outer)
    # The borders of a jackknife's regions cross calm pixels too.
    return focus._replace(boost=BOOSTS[0]) if focus and setup.regions else focus


def _lineups(
    portion: Portion, limit: int, focus: Focus | None, wanted: float
) -> list[tuple[Lineup, float]]:
    """The galaxies outside the calm pixels and in them, and the spirals for each."""
    lineup = portion.lineup(limit, in_strata=True)
    if focus is None or not len(lineup.members):
        return [(lineup, wanted)]

    def split() -> tuple[Lineup, Lineup]:
        is_calm = focus.is_calm(portion.galaxies.vectors)[lineup.members]
        return lineup.among(~is_calm), lineup.among(is_calm)

    parts = portion.remembered((limit, focus.order, focus.calm.tobytes()), split)
    sizes = focus.sizes(wanted, parts[1].running[-1] / lineup.running[-1])
    return list(zip(parts, sizes, strict=True))


def _sum_around_galaxies(setup: Setup, work: Work, pairing: int, portion: Portion) -> Sums:
    masks: Any = setup.sides
    which, limit = setup.pairings[pairing].sets[-1], work.limits[pairing]
    footprint, focus = masks[which].footprint, focus_of(setup, work.level, which)
    repeats, at_galaxies = _Repeats(setup, work, pairing, footprint), portion.values_of(footprint)
    table = repeats.table
    if portion.whole_sums:
        centers = portion.whole_sums[which]
    else:
        given = portion.galaxies, at_galaxies, table.regions, table.rows
        centers = portion.remembered(("centers", footprint), lambda: sums_by_place(*given))
    centers = centers * (np.arange(table.rows) < limit)
    wanted = work.size * work.shares[pairing]
    lineups = _lineups(portion, limit, focus, wanted)
    for repeat in work.repeats:
        seed = *work.seed, 2 + pairing, repeat, work.portion
        picks, weights = joined_columns(
            _galaxy_spirals(portion, *own, (*seed, k)) for k, own in enumerate(lineups)
        )
        spirals = portion.galaxies, at_galaxies, picks, weights, seed
        _add_spirals(setup, work.level, footprint, *spirals, table)
        table.add_to_all_rings(centers)
        repeats.close(repeat)
    return repeats.sums()


class _Repeats:
    """Takes the sums of one pairing's repeats from its table.

    A sum over the regions with random signs has the noise that they add to a jackknife's variance.
    """

    def __init__(self, setup: Setup, work: Work, pairing: int, footprint: Footprint) -> None:
        self.table, self._pairing = Table(setup, work.level, pairing), pairing
        # From the mean in each ring to its share of the mask, as far as its integral is known.
        self._factor = np.pi * np.diff(work.level.squares)[:, None] / footprint.mapped_mass
        self._sums, self._signed = Sums(), np.zeros(len(self._factor))
        count = setup.regions.size if setup.regions else 0
        self._signs = generator(*work.seed).permutation(count) % 2 * 2.0 - 1

    def close(self, repeat: int) -> None:
        self._sums["total", self._pairing, repeat] = self.table.take_totals(self._factor)[0]
        if len(self._signs):
            before, self._signed = self._signed, self.table.signed_sums(self._signs)
            own = (self._signed - before) * self._factor[:, 0]
            self._sums["signed", self._pairing, repeat] = own

    def sums(self) -> Sums:
        return self._sums | self.table.layers(self._pairing, self._factor)


def _sum_within_window(setup: Setup, work: Work) -> Sums:
    """RR, and each mask's weight by region."""
    masks: Any = setup.sides
    footprint, sums = masks[1].footprint, Sums()
    repeats = _Repeats(setup, work, WITHIN_WINDOW, footprint)
    table = repeats.table
    # Where RR takes few spirals, the points that they are around add little noise.
    turns = 2 if work.second_size < work.size / 2 else 1
    size = max(round(work.second_size / turns), FEWEST_OWN_POINTS)
    focus = focus_of(setup, work.level, 0) if masks[1] is masks[0] else None
    sizes = focus.along_curve(size) if focus else np.array([size])
    for repeat in work.repeats:
        drawn = [masks[0].drawn(sizes, (*work.seed, 0, repeat), setup.regions)]
        if setup.with_rr:
            sources, seed = drawn[0], (*work.seed, 0, repeat, 1)
            at_sources, picks = (
                footprint.weigh(sources.vectors),
                np.arange(len(sources.rows)).repeat(turns),
            )
            spirals = sources, at_sources, picks, sources.weights[picks] / turns, seed
            _add_spirals(setup, work.level, footprint, *spirals, table)
            table.add_to_all_rings(sums_by_place(sources, at_sources, table.regions, 1))
            repeats.close(repeat)
        if setup.regions:
            is_same = masks[1] is masks[0]
            drawn += (
                drawn
                if is_same
                else [masks[1].drawn(sizes, (*work.seed, 1, repeat), setup.regions)]
            )
            for which, points in enumerate(drawn):
                shares = np.bincount(points.regions, points.weights, setup.regions.size)
                sums["regions", which, 0] = sums.get(("regions", which, 0), 0) + shares
    return sums | repeats.sums()


def _weigh_masks(setup: Setup, work: Work) -> Sums:
    """The integral of each mask that has no formula for it, over its `mapped_mass`."""
    masks: Any = setup.sides
    focus, sums = focus_of(setup, work.level, 1), Sums()
    # Focused spirals are more precise, and the integral must keep up with them.
    size = WEIGHING_POINTS * work.size * (focus.boost**0.5 if focus else 1)
    size = max(round(size), FEWEST_WEIGHING_POINTS)
    for which, repeat in itertools.product((0, 1), work.repeats):
        if which and masks[1] is masks[0] and ("mass", 0, repeat) in sums:
            sums["mass", 1, repeat] = sums["mass", 0, repeat]
        elif not masks[which].footprint.is_mapped_exactly:
            share = masks[which].filled_share(size, (*work.seed, which, repeat, 2))
            sums["mass", which, repeat] = np.array(share)
    return sums


def look_up_level(setup: Setup, work: Work, portions: list[Portion | None]) -> Sums:
    sums = Sums()
    for pairing, portion in enumerate(portions):
        sums |= _sum_around_galaxies(setup, work, pairing, portion) if portion else {}
    if work.portion == 0:
        sums |= _sum_within_window(setup, work) if setup.with_rr or setup.regions else {}
        sums |= _weigh_masks(setup, work)
    return sums
