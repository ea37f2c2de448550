"""Pair the nodes of painted lattices, as tasks in a graph."""

import itertools
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from dask.task_spec import List, TaskRef

from daskxi import kernels
from daskxi.execution import Graph, Key, add_data, add_dicts, add_task, new_token, reduce_in_tree
from daskxi.kernels.lattices import Block, Stencils
from daskxi.lattices.grid import Grid
from daskxi.lattices.patches import Box, Patch, Patches, added, box_around, coarser, merged

# The layers of `PairSums.by_region`.
INSIDE, OWN_END, PARTNERS_END = range(3)
TOTAL = -1

# By own side, level, layer or `TOTAL`, and region.
Tally = dict[tuple[int, int, int, int], np.ndarray]


class Painted(NamedTuple):
    """The keys of tasks that each `paint` some of a side's points.

    Its fields are `parts` functions for each of `sets` independent sets of points.
    """

    keys: tuple[Key, ...]
    sets: int
    parts: int


class PairSums(NamedTuple):
    """The sums over pairs of the own field, times a ring, times the partner's field."""

    # By own set, own part, ring, partner's set and partner's part.
    total: np.ndarray
    # The same with the sets added up, for the pairs with both ends, the own end or the partner's
    # end in each region. It has no regions without a jackknife.
    by_region: np.ndarray
    # The sum of each side's fields, by region, set and part.
    own_weights: np.ndarray
    partner_weights: np.ndarray


class _Pyramid(NamedTuple):
    """One side on each lattice."""

    levels: list[Patches]
    sets: int
    parts: int


def _merge(parts: list[Patches]) -> Patches:
    return merged(item for part in parts for item in part.items())


def _pyramid(finest: Patches, levels: int, sets: int, parts: int) -> _Pyramid:
    found = itertools.accumulate(range(1, levels), lambda last, _: coarser(last), initial=finest)
    return _Pyramid(list(found), sets, parts)


class Partners:
    """Those on one lattice, with their copies a whole turn to the east and to the west."""

    def __init__(self, patches: Patches, columns: int, sets: int = 1) -> None:
        self._sets = sets
        self._patches, self._regions = list(patches.values()), [key[2] for key in patches]
        self._boxes = np.array([patch.box for patch in self._patches]).reshape(-1, 4)
        self._columns = columns
        self._pooled: dict[int, Patch] = {}

    def near(self, box: Box, pooled: bool = False) -> Iterator[tuple[int, Patch]]:
        """Those that touch a box, with their regions."""
        row, column, end_row, end_column = self._boxes.T
        firsts = (box.column - end_column) // self._columns + 1
        ends = -((column - box.end_column) // self._columns)
        touching = (row < box.end_row) & (end_row > box.row) & (firsts < ends)
        for k in np.flatnonzero(touching).tolist():
            if pooled and k not in self._pooled:
                self._pooled[k] = self._patches[k].pooled(self._sets)
            patch = self._pooled[k] if pooled else self._patches[k]
            for turn in range(firsts[k], ends[k]):
                yield self._regions[k], patch.moved(turn * self._columns) if turn else patch


def _around(stencils: Stencils, reach: tuple[int, int], near: list[Patch], box: Box) -> Block:
    """The partners in each ring around those nodes of a box that have any."""
    filled = box_around(patch.box for patch in near)
    box = box.within(filled.grown(*reach)) or box
    partners = added(near, box.grown(*reach)).block
    rows, place = (filled.row, filled.end_row), (box.row, box.column, *box.shape)
    return Block(
        kernels.ring_sums().sum_around(stencils, partners, rows, place), *place, partners[-1]
    )


def _sum_tile(
    owns: list[dict[int, Patch]],
    sets: list[int],
    partners: Partners,
    stencils: Stencils,
    reach: tuple[int, int],
) -> Iterator[tuple[tuple[int, int, int], np.ndarray]]:
    """`owns` has each own side's patches by region, and `sets` its sets if regions are wanted."""

    def weighed(own: Patch, around: Block) -> np.ndarray:
        found = kernels.ring_sums().weigh_sums(own.block, around, stencils.rings)
        return found.reshape(-1, stencils.rings, around.fields)

    box = box_around(patch.box for own in owns for patch in own.values())
    if not (near := [patch for _, patch in partners.near(box.grown(*reach))]):
        return
    around = _around(stencils, reach, near, box)
    for side, own in enumerate(owns):
        yield from (((side, TOTAL, region), weighed(p, around)) for region, p in own.items())
    if not sets:
        return
    pooled = [{k: p.pooled(n) for k, p in own.items()} for own, n in zip(owns, sets, strict=True)]
    wholes = {side: added(list(own.values())) for side, own in enumerate(pooled) if own}
    by_region: dict[int, list[Patch]] = {}
    for region, patch in partners.near(box.grown(*reach), pooled=True):
        by_region.setdefault(region, []).append(patch)
    for region, patches in by_region.items():
        around = _around(stencils, reach, patches, box)
        for side, whole in wholes.items():
            yield (side, PARTNERS_END, region), weighed(whole, around)
            if region in pooled[side]:
                yield (side, INSIDE, region), weighed(pooled[side][region], around)


def _own_share(
    owns: list[_Pyramid], part: int, parts: int
) -> list[tuple[tuple[int, int, int], list[dict[int, Patch]]]]:
    """Some tiles, by level, row and column, that have about one part of the nodes."""
    tiles: dict[tuple[int, int, int], list[dict[int, Patch]]] = {}
    for side, pyramid in enumerate(owns):
        for level, patches in enumerate(pyramid.levels):
            for (row, column, region), patch in patches.items():
                tiles.setdefault((level, row, column), [{} for _ in owns])[side][region] = patch
    listed = sorted(tiles.items())
    sizes = [
        sum(math.prod(p.box.shape) for own in sides for p in own.values()) for _, sides in listed
    ]
    takers = (np.cumsum(sizes) - sizes) * parts // max(sum(sizes), 1)
    return list(itertools.compress(listed, takers == part))


def _sum_share(
    grid: Grid, owns: list[_Pyramid], partner: _Pyramid, share: tuple[int, int], by_region: bool
) -> Tally:
    tally: Tally = {}

    def add(key: tuple[int, int, int, int], sums: np.ndarray) -> None:
        tally[key] = tally.get(key, 0) + sums

    sets = [own.sets for own in owns if by_region]
    for (level, _), band in itertools.groupby(_own_share(owns, *share), lambda tile: tile[0][:2]):
        tiles = [sides for _, sides in band]
        box = box_around(p.box for sides in tiles for own in sides for p in own.values())
        stencils, reach = grid.stencils(level, range(box.row, box.end_row))
        partners = Partners(partner.levels[level], grid.columns >> level, partner.sets)
        for sides in tiles:
            for (side, layer, region), sums in _sum_tile(sides, sets, partners, stencils, reach):
                add((side, level, layer, 0 if layer == TOTAL else region), sums)
                if layer == TOTAL and by_region:
                    shape = owns[side].sets, -1, stencils.rings, partner.sets, partner.parts
                    add((side, level, OWN_END, region), sums.reshape(shape).sum(axis=(0, 3)))
    return tally


def _weights_of(pyramid: _Pyramid, regions: int) -> np.ndarray:
    found = np.zeros((max(regions, 1), pyramid.sets * pyramid.parts))
    for (_, _, region), patch in pyramid.levels[-1].items():
        found[region] += patch.values.sum(axis=(0, 1), dtype=np.float64)
    return found.reshape(-1, pyramid.sets, pyramid.parts)


def _finish(grid: Grid, tally: Tally, weights: list[np.ndarray], regions: int) -> list[PairSums]:
    """The last of the `weights` are the partners'."""
    rings, (*owns, partner), found = grid.splines.count, weights, []
    for own in owns:
        total = np.zeros((*own.shape[1:], rings, *partner.shape[1:]))
        layers = np.zeros((3, regions, own.shape[2], rings, partner.shape[2]))
        found.append(PairSums(total, layers, own, partner))
    for (side, level, layer, region), sums in tally.items():
        span = grid.rings_of(level)
        target = found[side].total if layer == TOTAL else found[side].by_region[layer, region, None]
        view = target[:, :, span.start : span.stop]
        view[...] = sums.reshape(view.shape)
    return found


def add_pair_sums(
    graph: Graph, grid: Grid, sides: list[Painted], regions: int, tasks: int
) -> tuple[Key, list[Key]]:
    """The key of the `PairSums` of each side with the last one, and keys that mark progress.

    `regions` is 0 without a jackknife.
    """
    token, pyramids, weights = new_token(), {}, {}
    for k, side in enumerate(dict.fromkeys(sides)):
        finest, _ = reduce_in_tree(graph, f"merge-{k}-{token}", side.keys, _merge)
        given = TaskRef(finest), grid.levels, side.sets, side.parts
        pyramids[side] = add_task(graph, (f"coarsen-{token}", k), _pyramid, *given)
        weights[side] = add_task(graph, (f"weigh-{token}", k), _weights_of, pyramids[side], regions)
    shared = add_data(graph, (f"grid-{token}", 0), grid)
    *owns, partner = (pyramids[side] for side in sides)
    keys: list[Key] = [(f"rings-{token}", part) for part in range(tasks)]
    for key in keys:
        add_task(graph, key, _sum_share, shared, List(*owns), partner, (key[1], tasks), regions > 0)
    tally, milestones = reduce_in_tree(graph, f"sum-{token}", keys, add_dicts)
    by_side = List(*(weights[side] for side in sides))
    add_task(graph, (f"pairs-{token}", 0), _finish, shared, TaskRef(tally), by_side, regions)
    return (f"pairs-{token}", 0), [*(key for side in pyramids for key in side.keys), *milestones]
