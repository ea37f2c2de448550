"""The task that sums a level's rings on lattices.

In each octave every tile gets two lattices, which are turned and moved at random. The window is put
on them whole, and one image of it serves DR and RR. The lattices' noise is independent from tile to
tile, so their differences in as many groups of tiles as there are repeats stand in for those. A
jackknife's layers need less precision, and come from a third lattice that may be coarser.
"""

from typing import Any, NamedTuple

import numpy as np

from daskxi import kernels
from daskxi.integrals.rings import spots
from daskxi.integrals.rings.portions import Portion
from daskxi.integrals.rings.sides import key_of
from daskxi.integrals.rings.spots import NO_CELLS, Spots, runs_of
from daskxi.integrals.rings.stencils import stencil_of
from daskxi.integrals.rings.tasks import WITHIN_WINDOW, Setup, Sums, Table, Work
from daskxi.integrals.rings.tiles import LAYER_CELLS, Tiles, Tiling, for_own_points
from daskxi.kernels.lattices import NEIGHBOURS, Cells, Lattice, Stencil

# Spots are looked for in runs that share a pixel, which is so many orders finer than a tile.
RUN_ORDERS = 3


class Plan(NamedTuple):
    """A task has the pixels `blocks`, of an order at which no tile is split between two tasks."""

    tilings: list[Tiling]
    order: int
    blocks: np.ndarray
    sample_order: int
    # By octave.
    spreads_galaxies: list[bool]


class _Runs:
    """Finds the spots in a tile, and around it."""

    def __init__(self, own: Spots, order: int, tile_order: int) -> None:
        self.spots = own
        self.pixels, self._spans = runs_of(own.pixels, order)
        self.tiles = self.pixels >> 2 * (order - tile_order)

    def on(self, lattice: Lattice, is_chosen: np.ndarray, with_regions: bool) -> Cells:
        return self.spots.on(lattice, self._spans[is_chosen], with_regions)


def _merged(cells: Cells, lattice: Lattice) -> Cells:
    places, sums, regions = kernels.ring_sums().merge_cells(cells, lattice)
    picks, width = np.arange(len(places), dtype=np.int32), cells.weights.shape[1]
    return Cells(places, picks, sums.reshape(-1, width), cells.classes, regions)


def _spread(vectors: np.ndarray, cells: Cells, lattice: Lattice) -> Cells:
    places, weights = kernels.ring_sums().spread_over_neighbours(vectors, cells, lattice)
    picks, classes = np.arange(len(places), dtype=np.int32), cells.classes[cells.picks]
    return Cells(places, picks, weights[:, None], classes.repeat(NEIGHBOURS), cells.regions)


class _Sweep(NamedTuple):
    """One lattice for each tile of an octave."""

    cells: int
    stencil: Stencil
    slots: tuple[int, int]
    with_regions: bool
    spreads_galaxies: bool
    # Of both sides, or of the one that is both.
    sides: list[_Runs]
    galaxies: dict[int, _Runs]


class _Task:
    def __init__(self, setup: Setup, work: Work, galaxies: dict[int, Spots]) -> None:
        self._setup, self._work, self._galaxies = setup, work, galaxies
        self._with_rr = setup.with_rr and not work.portion
        pairings = [*galaxies, *[WITHIN_WINDOW] * self._with_rr]
        self._tables = {k: Table(setup, work.level, k, with_lanes=False) for k in pairings}
        self._means = {k: table.take_totals(0.0)[0] for k, table in self._tables.items()}
        self._differences = {k: np.zeros((setup.repeats, *m.shape)) for k, m in self._means.items()}

    def _stencil(self, cells: int) -> Stencil:
        level = self._work.level
        edges = level.squares[1 : 2 + level.rings // level.octaves] ** 0.5
        return stencil_of(tuple((edges / edges[-1] * cells).round(9).tolist()))

    def add_octave(self, octave: int, plan: Plan, windows: list[Spots]) -> None:
        tiling, level = plan.tilings[octave], self._work.level
        order = min(tiling.order + RUN_ORDERS, tiling.pixel_order)
        sides = [_Runs(own, order, tiling.order) for own in windows]
        galaxies = {k: _Runs(own, tiling.order, tiling.order) for k, own in self._galaxies.items()}
        owners = [*galaxies.values(), *sides[: self._with_rr]]
        pixels = np.unique(np.concatenate([own.tiles for own in owners]))
        pixels = pixels[np.isin(pixels >> 2 * (tiling.order - plan.order), plan.blocks)]
        tiles = Tiles(pixels, tiling.order)
        slots = level.rings + 1, 1 + octave * level.cells // 2
        # The golden ratio deals neighbouring tiles to different groups, in all tasks alike.
        groups = (pixels * (5**0.5 - 1) / 2 % 1 * self._setup.repeats).astype(int)
        for number in range(2 + bool(self._setup.regions)):
            for_layers = number == 2
            cells = min(level.cells, LAYER_CELLS) if for_layers else level.cells
            spreads = plan.spreads_galaxies[octave] and not for_layers
            sweep = _Sweep(cells, self._stencil(cells), slots, for_layers, spreads, sides, galaxies)
            own = tiling.with_cells(cells)
            lattices = tiles.lattices(own, key_of(*self._work.seed, octave, number))
            near = [tiles.reach(side.pixels, order, own.chord) for side in sides]
            for group in set(groups.tolist()):
                for k in np.flatnonzero(groups == group).tolist():
                    self._add_tile(sweep, int(pixels[k]), lattices[k], [rows[k] for rows in near])
                for pairing, table in self._tables.items():
                    sums = table.take_totals(0.0 if for_layers else 0.5)[0]
                    self._means[pairing] += sums
                    self._differences[pairing][group] += -sums if number else sums

    def _add_tile(self, sweep: _Sweep, tile: int, lattice: Lattice, near: list[np.ndarray]) -> None:
        last, shrunk = len(sweep.sides) - 1, for_own_points(lattice, sweep.cells)
        for which, side in enumerate(sweep.sides):
            owns = []
            for k, runs in sweep.galaxies.items():
                if min(self._setup.pairings[k].sets[0], last) == which:
                    own = runs.on(shrunk, runs.tiles == tile, sweep.with_regions)
                    if sweep.spreads_galaxies:
                        own = _spread(runs.spots.vectors, own, shrunk)
                    owns.append((own, self._tables[k].sums))
            if self._with_rr and which == last:
                own = sweep.sides[0].on(shrunk, sweep.sides[0].tiles == tile, sweep.with_regions)
                owns.append((_merged(own, lattice), self._tables[WITHIN_WINDOW].sums))
            owns = [pair for pair in owns if len(pair[0].places)]
            partners = side.on(lattice, near[which], sweep.with_regions) if owns else NO_CELLS
            for k in range(0, len(owns), 2) if len(partners.places) else ():
                first, second = [*owns[k : k + 2], (NO_CELLS, owns[k][1])][:2]
                given = partners, lattice, sweep.stencil, sweep.slots
                kernels.ring_sums().sum_lattice_pairs(*given, *first, *second)

    def sums(self) -> Sums:
        found = Sums()
        for k, table in self._tables.items():
            differences = self._differences[k]
            # The scatter of these gives the variance of the mean as that of true repeats would.
            totals = self._means[k] + len(differences) * (differences - differences.mean(axis=0))
            found |= {("total", k, repeat): own for repeat, own in enumerate(totals)}
            found |= table.layers(k, 1.0)
        return found


def _weights(setup: Setup, plan: Plan, windows: list[Spots]) -> Sums:
    """Of each side, within the task's own blocks."""
    sums = Sums()
    for which, own in enumerate([windows[0], windows[-1]]):
        if setup.regions or not setup.sides[which].size:
            pixels, spans = runs_of(own.pixels, plan.order)
            is_own = np.isin(pixels, plan.blocks).repeat(spans[:, 1] - spans[:, 0])
            weights = np.einsum("kh->k", own.weights) * is_own
            sums["weight", which, 0] = np.array(weights.sum(dtype=np.float64))
        if setup.regions:
            sums["regions", which, 0] = np.bincount(own.regions, weights, setup.regions.size) * 1.0
    return sums


def sum_on_lattices(setup: Setup, work: Work, portions: list[Portion | None], plan: Plan) -> Sums:
    galaxies = {k: spots.of_galaxies(p, work.limits[k]) for k, p in enumerate(portions) if p}
    if work.portion:
        held = np.concatenate([runs_of(own.pixels, plan.order)[0] for own in galaxies.values()])
        plan = plan._replace(blocks=np.intersect1d(plan.blocks, held))
    if not len(plan.blocks):
        return Sums()
    finest, sides = plan.tilings[0], list[Any](setup.sides[: 2 - setup.is_one_window])
    # Circles around the blocks' quarters enclose less than those around the blocks.
    quarters = Tiles((4 * plan.blocks[:, None] + np.arange(4)).ravel(), plan.order + 1)
    near = quarters, plan.tilings[-1].with_cells(min(work.level.cells, LAYER_CELLS)).chord
    orders = min(finest.order + RUN_ORDERS, finest.pixel_order), finest.pixel_order
    keys = [key_of(*work.seed, which) for which in range(len(sides))]
    windows = [
        spots.of_randoms(side, *near, orders, key, setup.regions)
        if side.size
        else spots.of_mask(side, *near, (*orders, plan.sample_order), key, setup.regions)
        for side, key in zip(sides, keys, strict=True)
    ]
    sums = Sums() if work.portion else _weights(setup, plan, windows)
    task = _Task(setup, work, galaxies)
    for octave, tiling in enumerate(plan.tilings):
        if octave:
            windows = [w.pooled(tiling.pixel_order, k) for w, k in zip(windows, keys, strict=True)]
        task.add_octave(octave, plan, windows)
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
