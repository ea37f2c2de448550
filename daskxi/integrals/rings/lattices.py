"""The task that sums a level's rings on lattices.

In each octave every tile gets two lattices, which are turned and moved at random. The window is put
on them whole, and one image of it serves DR and RR. The lattices' noise is independent from tile to
tile, so their differences in as many groups of tiles as there are repeats stand in for those. A
jackknife's layers come from a third lattice, which is coarser unless they prove to need more.
"""

import itertools
from typing import Any, NamedTuple

import numpy as np

from daskxi import kernels
from daskxi.integrals.rings import spots
from daskxi.integrals.rings.portions import Portion
from daskxi.integrals.rings.sides import key_of
from daskxi.integrals.rings.spots import Area, Runs, Spots, no_spots, runs_of
from daskxi.integrals.rings.stencils import stencil_of
from daskxi.integrals.rings.tasks import WITHIN_WINDOW, Setup, Sums, Table, Work
from daskxi.integrals.rings.tiles import Tiles, Tiling, order_for, side_of
from daskxi.kernels.lattices import Lattices, Stencil

# Spots are looked for in runs that share a pixel. At least so many span a tile and its reach.
RUNS_ACROSS = 12
# The number of a tile's lattice that gives the layers.
FOR_LAYERS = 2


class Plan(NamedTuple):
    """A task has the pixels `blocks`, of an order at which no tile is split between two tasks."""

    tilings: list[Tiling]
    order: int
    blocks: np.ndarray
    sample_order: int
    # By octave.
    spreads_galaxies: list[bool]
    # Whether it gives the layers of a jackknife, and the regions' weights.
    with_layers: bool
    # Whether it gives nothing else, and spends all its cells on them.
    only_layers: bool

    def sweeps(self, octave: int) -> dict[int, Tiling]:
        """The lattices of each tile, by their numbers."""
        tiling = self.tilings[octave]
        if self.only_layers:
            return {FOR_LAYERS: tiling}
        return {0: tiling, 1: tiling} | (
            {FOR_LAYERS: tiling.for_layers} if self.with_layers else {}
        )

    @property
    def chord(self) -> float:
        """No partner further from a tile matters."""
        return max(tiling.chord for tiling in self.sweeps(-1).values())

    def of_blocks(self, span: range) -> "Plan":
        return self._replace(blocks=self.blocks[span.start : span.stop])


class _Task:
    def __init__(self, setup: Setup, work: Work, plan: Plan, galaxies: dict[int, Spots]) -> None:
        self._setup, self._work, self._plan, self._galaxies = setup, work, plan, galaxies
        self._with_rr = setup.with_rr and not work.portion
        pairings = [*galaxies, *[WITHIN_WINDOW] * self._with_rr]
        # A lane for each of the two lattices of each group.
        self._tables = {k: Table(setup, work.level, k, 2 * setup.repeats) for k in pairings}

    def _stencil(self, cells: int) -> Stencil:
        level = self._work.level
        edges = level.squares[1 : 2 + level.rings // level.octaves] ** 0.5
        return stencil_of(tuple((edges / edges[-1] * cells).round(9).tolist()))

    def _lattices(self, tiles: Tiles, tiling: Tiling, octave: int, number: int) -> Lattices:
        repeats = self._setup.repeats
        # The golden ratio deals neighbouring tiles to different groups, in all tasks alike.
        groups = (tiles.pixels * (5**0.5 - 1) / 2 % 1 * repeats).astype(np.int64)
        return Lattices(
            *tiles.lattices(tiling, key_of(*self._work.seed, octave, number)),
            cells_per_chord=tiling.cells_per_chord,
            own_cells_per_chord=tiling.own_cells_per_chord,
            lanes=groups + number % 2 * repeats,
            lane_count=2 * repeats,
            by_region=number == FOR_LAYERS,
            spreads_galaxies=self._plan.spreads_galaxies[octave] and number != FOR_LAYERS,
        )

    def add_octave(self, octave: int, windows: list[Spots]) -> None:
        plan, level = self._plan, self._work.level
        tiling = plan.tilings[octave]
        sides = [Runs(own, run_order(tiling)) for own in windows]
        owners = {k: Runs(own, tiling.order) for k, own in self._galaxies.items()}
        owners |= {WITHIN_WINDOW: sides[0]} if self._with_rr else {}
        pixels = np.unique(np.concatenate([own.tiles(tiling.order) for own in owners.values()]))
        pixels = pixels[np.isin(pixels >> 2 * (tiling.order - plan.order), plan.blocks)]
        tiles, slots = Tiles(pixels, tiling.order), (level.rings + 1, 1 + octave * level.cells // 2)
        sweeps = plan.sweeps(octave)
        for which, side in enumerate(sides if len(pixels) else []):
            near = {own: side.near(tiles, own.chord) for own in set(sweeps.values())}
            owns = [
                (runs.inside(tiles), self._tables[k].sums)
                for k, runs in owners.items()
                if self._side_of_partners(k, len(sides)) == which
            ]
            # The kernel takes galaxies and the window at once, and either may be missing.
            nothing = no_spots(tiles), next(iter(self._tables.values())).sums
            windows_own = [owns.pop()] if self._with_rr and which == len(sides) - 1 else []
            calls = list(itertools.zip_longest(owns, windows_own, fillvalue=nothing))
            for number, own in sweeps.items():
                given = self._lattices(tiles, own, octave, number), self._stencil(own.cells), slots
                for galaxies, window in calls:
                    kernels.ring_sums().sum_lattice_pairs(*given, near[own], *galaxies, *window)

    def _side_of_partners(self, pairing: int, sides: int) -> int:
        wanted = 1 if pairing == WITHIN_WINDOW else self._setup.pairings[pairing].sets[0]
        return min(wanted, sides - 1)

    def sums(self) -> Sums:
        found = Sums()
        for k, table in self._tables.items():
            first, second = np.split(table.take_totals(0.5), 2)
            mean, differences = (first + second).sum(axis=0), first - second
            # The scatter of these gives the variance of the mean as that of true repeats would.
            totals = mean + len(differences) * (differences - differences.mean(axis=0))
            found |= {("total", k, repeat): own for repeat, own in enumerate(totals)}
            found |= table.layers(k, 1.0)
        return found


def run_order(tiling: Tiling) -> int:
    order = order_for((side_of(tiling.order) + 2 * tiling.chord) / RUNS_ACROSS)
    return max(min(order, tiling.pixel_order), tiling.order)


def _weights(setup: Setup, plan: Plan, windows: list[Spots]) -> Sums:
    """Of each side, within the task's own blocks."""
    sums = Sums()
    for which, own in enumerate(windows):
        if not plan.with_layers and setup.sides[which].size:
            continue
        pixels, spans = runs_of(own.pixels, plan.order, own.regions)
        own_spans = spans[np.isin(pixels, plan.blocks)]
        weights = [own.weights[a:b].sum() for a, b in own_spans[:, :2].tolist()]
        sums["weight", which, 0] = np.array(np.sum(weights, dtype=np.float64))
        if setup.regions and plan.with_layers:
            by_region = np.bincount(own_spans[:, 2], weights, setup.regions.size)
            sums["regions", which, 0] = by_region.astype(np.float64)
    return sums | {(kind, 1, 0): own for (kind, *_), own in sums.items() if len(windows) == 1}


def _keys(setup: Setup, work: Work) -> list[int]:
    """For both sides, or for the one that is both."""
    return [key_of(*work.seed, which) for which in range(2 - setup.is_one_window)]


def finest_spots(setup: Setup, work: Work, plan: Plan, chord: float = 0.0) -> list[Spots]:
    """Of each side, in the plan's blocks and within the chord of them."""
    finest, area = plan.tilings[0], Area(Tiles(plan.blocks, plan.order), chord)
    orders = run_order(finest), finest.pixel_order
    regions = setup.regions if plan.with_layers else None
    return [
        spots.of_randoms(side, area, orders, key, regions)
        if side.size
        else spots.of_mask(side, area, (*orders, plan.sample_order), key, regions)
        for side, key in zip(list[Any](setup.sides), _keys(setup, work), strict=False)
    ]


def spots_by_octave(
    setup: Setup, parts: list[list[Spots]], work: Work, plan: Plan
) -> list[list[Spots]]:
    """From the `finest_spots` of some areas."""
    found = [parts[0] if len(parts) == 1 else [*map(spots.joined, zip(*parts, strict=True))]]
    for tiling in plan.tilings[1:]:
        sides = zip(found[-1], _keys(setup, work), strict=True)
        found.append([own.pooled(tiling.pixel_order, key) for own, key in sides])
    return found


def sum_on_lattices(
    setup: Setup,
    work: Work,
    portions: list[Portion | None],
    windows: list[list[Spots]] | None,
    plan: Plan,
) -> Sums:
    """`windows` are the `spots_by_octave` of the whole run, or else it makes those it needs."""
    galaxies = {k: spots.of_galaxies(p, work.limits[k]) for k, p in enumerate(portions) if p}
    if work.portion:
        held = np.concatenate([runs_of(own.pixels, plan.order)[0] for own in galaxies.values()])
        plan = plan._replace(blocks=np.intersect1d(plan.blocks, held))
    if not len(plan.blocks):
        return Sums()
    if windows is None:
        windows = spots_by_octave(setup, [finest_spots(setup, work, plan, plan.chord)], work, plan)
    sums = Sums() if work.portion else _weights(setup, plan, windows[-1])
    task = _Task(setup, work, plan, galaxies)
    for octave, sides in enumerate(windows):
        task.add_octave(octave, sides)
    return sums | task.sums()


def normalized(sums: Sums, setup: Setup) -> Sums:
    """Those of a whole run, as other runs have them. A mask's weight is that of its samples."""
    sides: Any = setup.sides
    weights = [
        side.randoms.sums[..., 1].sum() if side.size else float(sums["weight", which, 0])
        for which, side in enumerate(sides)
    ]
    # No random is paired with itself.
    distinct = 1 - sides[0].randoms.squared_share if setup.is_one_window and sides[0].size else 1
    norms = {k: weights[pairing.sets[0]] for k, pairing in enumerate(setup.pairings)}
    norms[WITHIN_WINDOW] = weights[0] * weights[1] * distinct
    factors = {"total": 1, "layer": setup.repeats}
    return {
        key: values * float(factors[key[0]] / norms[key[1]]) if key[0] in factors else values
        for key, values in sums.items()
    }
