"""The task that sums a level's rings from pairs with delegates.

Each repeat has two independent sets of delegates, A and B. RR is A x B, and DR is the mean of the
galaxies' pairs with A and with B. The Landy-Szalay estimator is then (D - A) x (D - B), in which
the delegates' noise meets only the small difference between the galaxies and the window.
"""

import functools
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from daskxi import kernels
from daskxi.integrals.problem import NO_REGIONS
from daskxi.integrals.rings.clouds import (
    NO_MIXES,
    NO_STARTS,
    Frame,
    empty_cloud,
    make_cloud,
    part_of,
    side_by_side,
)
from daskxi.integrals.rings.portions import Portion
from daskxi.integrals.rings.sides import ALL, are_near
from daskxi.integrals.rings.tasks import WITHIN_WINDOW, Setup, Sums, Table, Work
from daskxi.kernels.arrays import Vector
from daskxi.kernels.rings import LANES, Cloud

# The points of the neighbouring pieces that are held at once.
NEIGHBOURS_AT_ONCE = 2**19
# In outer chords: by how much a bunch of galaxies may be wider than two of randoms.
SPARSE_BUNCH = 0.5


def _galaxies(
    setup: Setup, work: Work, pairing: int, portion: Portion, boxes: np.ndarray, frame: Frame
) -> Cloud:
    """This task's part of those that may reach the boxes, or of their delegates."""
    galaxies, limit = portion.galaxies, work.limits[pairing]
    near, part = are_near(boxes, portion.boxes, work.level.outer), (work.part, work.parts)
    wanted = work.second_size * work.shares[pairing]
    if work.size != ALL and portion.is_worth_sampling(limit, wanted):
        keys = work.keys(2 + pairing + 2 * work.portion)
        picks, weights, rows, starts = portion.delegates(limit, wanted, keys, near, part)
    else:
        picks, starts = portion.in_boxes(limit, near, part), NO_STARTS
        weights, rows = galaxies.weights[picks], galaxies.rows[picks]
    points = kernels.sampling().vector_offsets(galaxies.vectors, picks, *frame)
    regions = galaxies.regions[picks] if setup.regions else NO_REGIONS
    return make_cloud(points, LANES if len(starts) else 1, weights, rows, NO_MIXES, regions, starts)


def _is_sparse(galaxies: Cloud, randoms: Sequence[Cloud]) -> bool:
    """Whether the randoms should fill the lanes, since a bunch of galaxies would be too wide."""

    def width_of_a_bunch(cloud: Cloud) -> float:
        steps = np.diff(cloud.points[:, : 1024 * LANES : LANES])
        return float(np.median(np.linalg.norm(steps, axis=0))) if steps.size else np.inf

    return width_of_a_bunch(galaxies) > SPARSE_BUNCH + 2 * width_of_a_bunch(randoms[0])


def _sum_pairs(table: Table, work: Work, own: Cloud, partners: Iterable[Sequence[Cloud]]) -> None:
    """`partners` gives one cloud or two at a time."""
    for clouds in partners if len(own.weights) else ():
        # A tiny piece may lack one half, and an empty cloud does not tell the kernel of its hats.
        filled = [cloud for cloud in clouds if len(cloud.weights)]
        if not filled:
            continue
        first, second = (*filled, empty_cloud())[:2]
        kernels.ring_sums().sum_ring_pairs(own, first, second, work.annuli, table.sums)


def _results(table: Table, work: Work, pairing: int, factor: float) -> Sums:
    """With all the randoms, the lanes are parts of one sum. Otherwise they are the repeats."""
    totals = table.take_totals(factor)
    totals = totals.sum(axis=0, keepdims=True) if work.size == ALL else totals
    sums = {("total", pairing, r): own for r, own in zip(work.repeats, totals, strict=False)}
    return sums | table.layers(pairing, factor * _lane_share(work))


def _lane_share(work: Work) -> float:
    """Every lane is filled, even if the task has fewer repeats."""
    return 1.0 if work.size == ALL else len(work.repeats) / LANES


def count_level(
    setup: Setup, work: Work, portions: list[Portion | None], lanes: list[Sequence[Any]]
) -> Sums:
    """Pair the delegates of some pieces with all the galaxies and delegates within reach.

    `lanes` has, for each set, what `Side.delegates` takes.
    """
    level, sums = work.level, Sums()
    boxes = setup.sides[work.sets[0]].boxes[work.pieces]
    center = (boxes[:, 0].min(axis=0) + boxes[:, 1].max(axis=0)) / 2
    frame = Frame(Vector(*center.tolist()), 1 / level.outer)

    def delegates(which: int, pieces: Sequence[int]) -> Cloud:
        side = setup.sides[which]
        return side.delegates(work.size, pieces, lanes[which], frame, setup.regions)

    clouds = {which: delegates(which, work.pieces) for which in work.sets}
    in_lanes = functools.cache(lambda which: side_by_side(clouds[which]))
    for k, (pairing, portion) in enumerate(zip(setup.pairings, portions, strict=True)):
        partners = [clouds[which] for which in pairing.sets if which in clouds]
        if not (portion and partners):
            continue
        galaxies = _galaxies(setup, work, k, portion, boxes, frame)
        table = Table(setup, level, k, LANES)
        if work.size == ALL and _is_sparse(galaxies, partners):
            partners = [in_lanes(which) for which in pairing.sets if which in clouds]
        elif work.size == ALL:
            galaxies = side_by_side(galaxies)
        _sum_pairs(table, work, galaxies, [partners])
        sums |= _results(table, work, k, 1 / len(pairing.sets))
    if work.portion:
        return sums

    if setup.with_rr and 0 in clouds:
        other, held = setup.sides[1], [clouds[1]] if 1 in clouds else []
        near = np.flatnonzero(are_near(boxes, other.boxes, level.outer)).tolist()
        near = [piece for piece in near if not (held and piece in work.pieces)]
        at_once = max(NEIGHBOURS_AT_ONCE * len(other.boxes) // other.points_of(work.size), 1)
        batches = [near[k : k + at_once] for k in range(0, len(near), at_once)] or [[]]
        table = Table(setup, level, WITHIN_WINDOW, LANES)
        groups = (
            [*(held if k == 0 else []), *([delegates(1, batch)] if batch else [])]
            for k, batch in enumerate(batches)
        )
        own = in_lanes(0) if work.size == ALL else clouds[0]
        _sum_pairs(table, work, part_of(own, work.part, work.parts), groups)
        sums |= _results(table, work, WITHIN_WINDOW, 1.0)
    for which, cloud in clouds.items() if setup.regions and work.part == 0 else ():
        assert setup.regions is not None
        weights = cloud.weights.repeat(len(cloud.regions) // max(len(cloud.weights), 1))
        shares = np.bincount(cloud.regions, weights, setup.regions.size)
        sums["regions", which, 0] = shares * _lane_share(work)
    return sums
