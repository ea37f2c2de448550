"""What runs on a worker: the sums in the rings of one level, for some repeats.

Each repeat has two independent sets of delegates, A and B. RR is A x B, and DR is the mean of the
galaxies' pairs with A and with B. The Landy-Szalay estimator is then (D - A) x (D - B), in which
the delegates' noise meets only the small difference between the galaxies and the window.
"""

import functools
import itertools
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from daskxi import kernels
from daskxi.catalogs.regions import Regions
from daskxi.integrals.problem import blocks_of
from daskxi.integrals.rings.galaxies import Portion
from daskxi.integrals.rings.levels import Level
from daskxi.integrals.rings.sides import ALL, Directions, MaskSide, Side, regions_of
from daskxi.kernels.counting import LEAF, SET_BITS
from daskxi.kernels.rings import CANDIDATES, WIDE, Cloud, RingSums, Rooms
from daskxi.windows.sequences import Sequence

# A sample of the galaxies has this many for each delegate. Nearly all of them are not worth
# sampling.
GALAXIES_PER_DELEGATE = 6
WORTH_SAMPLING = 0.6
FEWEST_GALAXIES = 16
# Spirals around a mask's own points, for each around the galaxies.
OWN_SPIRALS = 0.5
SPIRALS_AT_ONCE = 2**11

# By (what, pairing, number): "total" and "sampled" by repeat, "layer" by layer, and "regions".
Sums = dict[tuple[str, int, int], np.ndarray]
# The pairing of the two sets of delegates. The others are numbered from 0.
WITHIN_WINDOW = -1


class Pairing(NamedTuple):
    """The pairs of one catalogue with the delegates of `sets`, whose mean is taken."""

    sets: tuple[int, ...]
    classes: int
    # The layers of a jackknife have 2^coarsening classes in one.
    coarsening: int


@dataclass(frozen=True)
class Setup:
    """What all tasks share. Set k of the delegates comes from `sides[k]`."""

    sides: tuple[Side, Side]
    is_one_window: bool
    pairings: list[Pairing]
    with_rr: bool
    regions: Regions | None
    sequence: str


class Work(NamedTuple):
    """One task. Only those of the first portion of galaxies do RR and the regions' weights."""

    level: Level
    size: int
    seed: tuple[int, ...]
    repeats: range
    sets: tuple[int, ...]
    pieces: range
    portion: int
    # For each pairing: its classes within reach of the level, and its portion's share of them all.
    limits: tuple[int, ...]
    shares: tuple[float, ...]

    def seeds(self, stream: int) -> list[tuple[int, ...]]:
        return [(*self.seed, stream, repeat) for repeat in self.repeats]


class _Table:
    """The sums of one pairing. Its layers run on over the repeats."""

    def __init__(self, rows: int, width: int, coarsening: int, setup: Setup, level: Level) -> None:
        layers = 2 * setup.regions.size if setup.regions else 0
        # The kernel keeps each vector's rings together.
        self._shape = -1, max(width // WIDE, 1), level.rings + 1, min(width, WIDE)
        row = (level.rings + 1) * width
        self.sums = RingSums(
            total=np.zeros(rows * row),
            layers=np.zeros((layers, (rows >> coarsening) * row)),
            coarsening=coarsening,
            touched=np.zeros(layers, np.int32),
        )

    def _by_row_ring_and_hat(self, flat: np.ndarray, factor: float) -> np.ndarray:
        values = np.moveaxis(flat.reshape(self._shape), 1, 2) * factor
        return values.reshape(*values.shape[:2], -1)

    def take_total(self, factor: float) -> np.ndarray:
        total = self._by_row_ring_and_hat(self.sums.total, factor)
        self.sums.total[:] = 0
        return total

    def layers(self, pairing: int, factor: float) -> Sums:
        return {
            ("layer", pairing, layer): self._by_row_ring_and_hat(self.sums.layers[layer], factor)
            for layer in np.flatnonzero(self.sums.touched).tolist()
        }


def _tables(setup: Setup, level: Level) -> dict[int, _Table]:
    widths = [side.basis.width for side in setup.sides]
    tables = {
        k: _Table(pairing.classes, widths[pairing.sets[0]], pairing.coarsening, setup, level)
        for k, pairing in enumerate(setup.pairings)
    }
    return tables | {WITHIN_WINDOW: _Table(widths[0], widths[1], 0, setup, level)}


def _add(sums: Sums, key: tuple[str, int, int], values: np.ndarray) -> None:
    sums[key] = sums[key] + values if key in sums else values


def _weigh_regions(sums: Sums, setup: Setup, which: int, delegates: Directions) -> None:
    if setup.regions:
        weights = np.bincount(delegates.regions, delegates.weights, setup.regions.size)
        _add(sums, ("regions", which, 0), weights)


def _samples(portion: Portion, wanted: float, seeds: list[tuple[int, ...]]) -> Iterator[Directions]:
    """For each seed, about `wanted` galaxies with the weight of all; or all, the same each time."""
    if wanted == ALL or max(wanted, FEWEST_GALAXIES) > WORTH_SAMPLING * len(portion.strata):
        return itertools.repeat(portion.galaxies)
    return map(portion.standing_in, portion.samples(max(round(wanted), FEWEST_GALAXIES), seeds))


def _aligned_zeros(size: int) -> np.ndarray:
    """Vectors that straddle two cache lines are stored at half the speed."""
    zeros = np.zeros(size + 16, np.float32)
    return zeros[-zeros.ctypes.data % 64 // 4 :][:size]


def _near(directions: Directions, box: np.ndarray) -> Directions:
    inside = (directions.vectors >= box[0, :, None]) & (directions.vectors <= box[1, :, None])
    kept = inside.all(axis=0)
    return directions if kept.all() else directions.take(np.flatnonzero(kept))


def pieces_near(boxes: np.ndarray, others: np.ndarray, chord: float) -> list[int]:
    gaps = np.maximum(boxes[:, None, 0] - others[:, 1], others[:, 0] - boxes[:, None, 1]).clip(0)
    return np.flatnonzero(((gaps**2).sum(axis=2) <= chord**2).any(axis=0)).tolist()


def count_level(setup: Setup, work: Work, portions: list[Portion | None]) -> Sums:
    """Pair the delegates of some pieces with all the galaxies and delegates within reach."""
    level, tables, sums = work.level, _tables(setup, work.level), Sums()
    boxes = setup.sides[work.sets[0]].boxes[work.pieces]
    within = np.array(
        [boxes[:, 0].min(axis=0) - level.outer, boxes[:, 1].max(axis=0) + level.outer]
    )

    def delegates(which: int, pieces: Any) -> Iterator[Directions]:
        return setup.sides[which].delegates(work.size, pieces, work.seeds(which), setup.regions)

    def add_pairs(pairing: int, own: Cloud, other: Cloud) -> None:
        if own.tree.size and other.tree.size:
            slots = LEAF * (level.rings + 2) * max(other.mixes.shape[1], 1)
            rooms, out = (
                Rooms(_aligned_zeros(slots), _aligned_zeros(CANDIDATES * WIDE)),
                tables[pairing].sums,
            )
            kernels.ring_pairs().sum_ring_pairs(own, other, level.annuli, SET_BITS, rooms, out)

    own_sets = {which: delegates(which, work.pieces) for which in work.sets}
    with_rr = setup.with_rr and work.portion == 0 and 0 in work.sets
    partners = pieces_near(boxes, setup.sides[1].boxes, level.outer) if with_rr else []
    is_own_set = 1 in work.sets and partners == list(work.pieces)
    neighbours = delegates(1, partners) if partners and not is_own_set else None
    samples = {
        k: _samples(
            portion.nearer_than(work.limits[k]),
            work.size * GALAXIES_PER_DELEGATE * work.shares[k],
            work.seeds(2 + k + 2 * work.portion),
        )
        for k, portion in enumerate(portions)
        if portion and set(setup.pairings[k].sets) & set(work.sets)
    }
    last: dict[int, tuple[Directions, Cloud]] = {}
    for repeat in work.repeats:
        drawn = {which: next(source) for which, source in own_sets.items()}
        clouds = {which: found.cloud(with_rr and which == 0) for which, found in drawn.items()}
        for k, source in samples.items():
            galaxies, pairing = next(source), setup.pairings[k]
            if k not in last or last[k][0] is not galaxies:
                last[k] = galaxies, _near(galaxies, within).cloud()
            for which in (which for which in pairing.sets if which in clouds):
                add_pairs(k, last[k][1], clouds[which])
            sums["total", k, repeat] = tables[k].take_total(1 / len(pairing.sets))
            if work.pieces.start == 0 and pairing.sets[0] in clouds:
                weights = np.bincount(galaxies.rows, galaxies.weights, pairing.classes)
                sums["sampled", k, repeat] = weights
        if partners:
            others = _near(next(neighbours), within).cloud(False) if neighbours else clouds[1]
            add_pairs(WITHIN_WINDOW, clouds[0], others)
            sums["total", WITHIN_WINDOW, repeat] = tables[WITHIN_WINDOW].take_total(1.0)
        for which in drawn if work.portion == 0 else ():
            _weigh_regions(sums, setup, which, drawn[which])
    for k, table in tables.items():
        sums |= table.layers(k, 1.0 if k == WITHIN_WINDOW else 1 / len(setup.pairings[k].sets))
    return sums


@functools.cache
def _spiral(rings: int) -> np.ndarray:
    """Steps of the golden angle, which spread any stretch of a spiral evenly around it."""
    angles = np.pi * (3 - np.sqrt(5)) * np.arange(rings)
    return np.array([np.cos(angles), np.sin(angles)])


def _add_spirals(
    setup: Setup,
    level: Level,
    mask: MaskSide,
    sources: Directions,
    turns: int,
    seed: tuple[int, ...],
    table: _Table,
) -> None:
    """Add how the mask, on `turns` spirals around each source, differs from its value there."""
    sampling, sequence = kernels.sampling(), Sequence(setup.sequence, 2, seed)
    sources = sources._replace(weights=sources.weights / turns)
    squares = level.squares[0 if level.is_last else 1 :]
    spiral = _spiral(len(squares) - 1)
    for block in blocks_of(range(len(sources.weights) * turns), SPIRALS_AT_ONCE):
        some = sources.take(np.arange(block.start, block.stop) // turns)
        shifts = sequence.take(block.start, block.stop)
        vectors = sampling.spiral_directions(some.vectors, squares, shifts, spiral)
        sampling.add_spirals(
            mask.footprint.weigh(vectors).reshape(len(block), -1),
            some.rows,
            some.weights,
            mask.footprint.weigh(some.vectors),
            some.regions,
            regions_of(setup.regions, vectors),
            table.sums,
        )


def _add_centers(level: Level, sources: Directions, at_sources: np.ndarray, table: _Table) -> None:
    """Add the sums that a mask would give if it were everywhere as it is at the sources."""
    sums, values = table.sums, sources.weights * at_sources
    total = sums.total.reshape(-1, level.rings + 1)
    total += np.bincount(sources.rows, values, len(total))[:, None]
    if len(sums.layers):
        inside = sums.layers[::2].reshape(len(sums.layers) // 2, -1, level.rings + 1)
        places = sources.regions * inside.shape[1] + (sources.rows >> sums.coarsening)
        inside += np.bincount(places, values, inside[..., 0].size).reshape(*inside.shape[:2], 1)
        sums.touched[:] = 1


def look_up_level(setup: Setup, work: Work, portions: list[Portion | None]) -> Sums:
    """Where pairs would be rare, masks are looked up on spirals around the sources."""
    level, sums = work.level, Sums()
    masks: Any = setup.sides
    areas = np.pi * np.diff(level.squares)[:, None]
    near = {k: p.nearer_than(work.limits[k]) for k, p in enumerate(portions) if p}
    targets = {k: setup.pairings[k].sets[-1] for k in near} | {WITHIN_WINDOW: 1}
    at_galaxies = {
        k: masks[targets[k]].footprint.weigh(p.galaxies.vectors) for k, p in near.items()
    }
    samples = {
        k: _samples(p, work.size * work.shares[k], work.seeds(2 + k + 2 * work.portion))
        for k, p in near.items()
    }
    own_size = max(round(OWN_SPIRALS * work.size), 256)
    for repeat in work.repeats:
        # One estimate of a mask's integral serves DR and RR, so that its error cancels in xi.
        drawn = [masks[0].drawn(own_size, (*work.seed, 0, repeat), setup.regions)]
        is_same = masks[1] is masks[0]
        drawn += (
            drawn if is_same else [masks[1].drawn(own_size, (*work.seed, 1, repeat), setup.regions)]
        )
        tables, used = _tables(setup, level), []
        for k, portion in near.items():
            sources = next(samples[k])
            turns = max(round(work.size * work.shares[k] / max(len(sources.weights), 1)), 1)
            seed = *work.seed, 2 + k, repeat, work.portion
            _add_spirals(setup, level, masks[targets[k]], sources, turns, seed, tables[k])
            _add_centers(level, portion.galaxies, at_galaxies[k], tables[k])
            used.append(k)
        if work.portion == 0 and setup.with_rr:
            sources, table = drawn[0][0], tables[WITHIN_WINDOW]
            _add_spirals(setup, level, masks[1], sources, 1, (*work.seed, 0, repeat, 1), table)
            _add_centers(level, sources, masks[1].footprint.weigh(sources.vectors), table)
            used.append(WITHIN_WINDOW)
        for k in used:
            factor = 1 / drawn[targets[k]][1]
            sums["total", k, repeat] = tables[k].take_total(factor) * areas
            for key, layer in tables[k].layers(k, factor).items():
                _add(sums, key, layer * areas)
        for which in (0, 1) if work.portion == 0 else ():
            _weigh_regions(sums, setup, which, drawn[which][0])
    return sums
