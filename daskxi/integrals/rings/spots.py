"""Spots: the weighted directions that a task puts on its lattices.

A window is pooled in pixels that are finer than the cells, and again for each wider octave. A mask
is sampled for that. All tiles take the same samples, so that their noise cancels in xi.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from daskxi import kernels
from daskxi.catalogs.regions import Regions
from daskxi.files.healpix import bits_below
from daskxi.integrals.problem import BLOCK, NO_REGIONS
from daskxi.integrals.rings.portions import Portion
from daskxi.integrals.rings.randoms import RandomsSide
from daskxi.integrals.rings.sides import MaskSide, are_near, regions_of_pixels
from daskxi.integrals.rings.tiles import Tiles, order_for
from daskxi.kernels.arrays import Vector
from daskxi.kernels.lattices import TileSpots
from daskxi.windows.randoms import Randoms

# The pools that there is room for at first. Memory is only taken as it is written to.
ROOM = 2**22
# A mask's regions are looked up for at least so many spots in each.
SPOTS_IN_A_REGION = 4096
# Only every so-many-th is looked up, and those between two that differ.
IN_A_ROW = 8
_NO_CLASSES = np.empty(0, np.int32)


class Spots(NamedTuple):
    """Region by region, along a curve on the sky. All but the deepest pixels as in `TileSpots`."""

    pixels: np.ndarray
    vectors: np.ndarray
    weights: np.ndarray
    classes: np.ndarray
    regions: np.ndarray

    def pooled(self, order: int, key: int) -> "Spots":
        """In the pixels of this order, with regions kept apart."""
        return _of_window(*_pooled(self.pixels, self.weights, self.regions, order, key))


class Area(NamedTuple):
    """Some tiles, and all within a chord of them. With a chord of 0, exactly the tiles."""

    tiles: Tiles
    chord: float

    def holds(self, pixels: np.ndarray, order: int) -> np.ndarray:
        if self.chord:
            return self.tiles.reach(pixels, order, self.chord)
        return np.isin(pixels >> 2 * (order - self.tiles.order), self.tiles.pixels)


class Runs:
    """Some spots, in the runs that share a region and a pixel of this order."""

    def __init__(self, spots: Spots, order: int) -> None:
        self._spots, self._order = spots, order
        self._pixels, self._spans = runs_of(spots.pixels, order, spots.regions)

    def tiles(self, order: int) -> np.ndarray:
        """That of each run."""
        return self._pixels >> 2 * (self._order - order)

    def _taken(self, spans: np.ndarray, starts: np.ndarray) -> TileSpots:
        return TileSpots(
            self._spots.vectors, self._spots.weights, self._spots.classes, spans, starts
        )

    def inside(self, tiles: Tiles) -> TileSpots:
        homes = self.tiles(tiles.order)
        kept = np.flatnonzero(np.isin(homes, tiles.pixels))
        kept = kept[np.argsort(homes[kept], kind="stable")]
        starts = np.append(np.searchsorted(homes[kept], tiles.pixels), len(kept))
        return self._taken(self._spans[kept], starts)

    def near(self, tiles: Tiles, chord: float) -> TileSpots:
        return self._taken(*tiles.spans_near(self._pixels, self._spans, self._order, chord))


def joined(parts: Sequence[Spots]) -> Spots:
    """Those of areas that follow each other on the sky."""
    pixels, vectors, weights, _, regions = zip(*parts, strict=True)
    homes = np.concatenate(regions)
    order = np.argsort(homes.astype(np.uint16), kind="stable")

    def join(arrays: Sequence[np.ndarray], axis: int = 0) -> np.ndarray:
        whole = np.concatenate(arrays, axis)
        return whole.take(order, axis) if len(order) else whole

    return Spots(join(pixels), join(vectors, 1), join(weights), _NO_CLASSES, homes.take(order))


def no_spots(tiles: Tiles) -> TileSpots:
    vectors, weights = np.empty((3, 0), np.float32), np.empty((0, 1), np.float32)
    starts = np.zeros(len(tiles.pixels) + 1, np.int64)
    return TileSpots(vectors, weights, _NO_CLASSES, np.empty((0, 3), np.int64), starts)


def runs_of(
    pixels: np.ndarray, order: int, regions: np.ndarray = NO_REGIONS
) -> tuple[np.ndarray, np.ndarray]:
    """The pixel and the span of each run that shares one of this order, and a region."""
    starts = kernels.ring_sums().find_runs(pixels, regions, bits_below(order))
    firsts = starts[:-1]
    spans = np.column_stack([firsts, starts[1:], regions[firsts] if len(regions) else 0 * firsts])
    return pixels[firsts] >> bits_below(order), spans


def _placed(pools: np.ndarray, order: int, key: int) -> np.ndarray:
    """Each lies at random in its pixel. Their middles would beat against the cells, and bias RR."""
    return kernels.ring_sums().draw_in_pixels(pools, bits_below(order), bits_below(order), key)


def _pooled(
    pixels: np.ndarray, weights: np.ndarray, regions: np.ndarray, order: int, key: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    pools, sums, homes = kernels.ring_sums().pool_runs(pixels, weights, regions, bits_below(order))
    return _placed(pools, order, key), sums.reshape(-1, weights.shape[1]), homes


def _of_window(pixels: np.ndarray, weights: np.ndarray, regions: np.ndarray) -> Spots:
    vectors = kernels.sampling().pixel_offsets(pixels, Vector(0.0, 0.0, 0.0), 1.0)
    return Spots(pixels, vectors, weights, _NO_CLASSES, regions)


def _by_region(
    pixels: np.ndarray, weights: np.ndarray, regions: Regions | None
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """A few spots in a row are in the region that both their ends are in."""
    if not regions or not len(pixels):
        return pixels, weights, NO_REGIONS
    ends = regions_of_pixels(regions, np.append(pixels[::IN_A_ROW], pixels[-1]))
    homes = ends[:-1].repeat(IN_A_ROW)[: len(pixels)]
    unsure = np.flatnonzero((ends[:-1] != ends[1:]).repeat(IN_A_ROW)[: len(pixels)])
    homes[unsure] = regions_of_pixels(regions, pixels[unsure])
    order = np.argsort(homes.astype(np.uint16), kind="stable")
    return pixels.take(order), weights.take(order, axis=0), homes.take(order)


def of_galaxies(portion: Portion, limit: int) -> Spots:
    """Those of the classes below the limit."""

    def make() -> Spots:
        own = portion.galaxies
        own = own if limit >= portion.classes else own.take(np.flatnonzero(own.rows < limit))
        vectors, weights = own.vectors.astype(np.float32), own.weights.astype(np.float32)
        pixels = kernels.sampling().to_pixels(own.vectors)
        return Spots(pixels, vectors, weights[:, None], own.rows, own.regions)

    return portion.remembered(("spots", limit), make)


def _with_room(values: np.ndarray, rows: int) -> np.ndarray:
    longer = np.empty((rows, *values.shape[1:]), values.dtype)
    longer[: len(values)] = values
    return longer


def of_randoms(
    side: RandomsSide,
    area: Area,
    orders: tuple[int, int],
    key: int,
    regions: Regions | None,
) -> Spots:
    """Those in an area. `orders` are that of runs to choose by, and the pools'."""
    randoms, hats, (coarse, fine) = side.randoms, side.basis.hats, orders
    boxes = area.tiles.centers[:, None] + area.tiles.radii[:, None, None] * [[-1], [1]]
    pieces = np.flatnonzero(are_near(boxes, randoms.boxes, area.chord)).tolist()
    pixels, mixes = np.empty(ROOM, np.int64), np.empty((ROOM, hats.width), np.float32)
    count, bits = 0, (bits_below(coarse), bits_below(fine))
    for piece in pieces:
        own = Randoms.unpacked(randoms.words(piece))
        parents, spans = runs_of(own.pixels, coarse)
        if (room := count + len(own.pixels)) > len(pixels):
            pixels, mixes = (_with_room(part[:count], 2 * room) for part in (pixels, mixes))
        near = np.flatnonzero(area.holds(parents, coarse))
        spans, out = (
            spans[near[np.argsort(parents[near], kind="stable")]],
            (pixels[count:], mixes[count:].ravel()),
        )
        count += kernels.ring_sums().pool_randoms(tuple(own), spans, bits, hats, out)
    return _of_window(*_by_region(_placed(pixels[:count], fine, key), mixes[:count], regions))


def _means_in_pools(
    side: MaskSide, parents: np.ndarray, orders: tuple[int, int, int], key: int
) -> np.ndarray:
    """By parent and pool. `orders` are theirs, and that of the samples."""
    coarse, pooled, sampled = orders
    bits = bits_below(coarse), bits_below(sampled)
    values = side.footprint._weigh_pixels(kernels.ring_sums().draw_in_pixels(parents, *bits, key))
    values = values.reshape(len(parents), 4 ** (pooled - coarse), 4 ** (sampled - pooled))
    return np.einsum("kps->kp", values) / values.shape[2]


def _sampled(
    side: MaskSide, parents: np.ndarray, orders: tuple[int, int, int], key: int
) -> tuple[np.ndarray, np.ndarray]:
    """The deepest pixel and the weight of each pool that has any. Calm parts get fewer samples."""
    (coarse, pooled, sampled), kernel = orders, kernels.ring_sums()
    focus = side.prober.focus(0) if sampled > pooled else None
    if focus and coarse < focus.order <= pooled:
        each = 4 ** (focus.order - coarse)
        parents, coarse = (each * parents[:, None] + np.arange(each)).ravel(), focus.order
    is_calm, calmly = np.zeros(len(parents), bool), sampled
    if focus and coarse >= focus.order:
        is_calm = np.isin(parents >> 2 * (coarse - focus.order), focus.calm)
        calmly = max(sampled - round(math.log(focus.boost, 4)), pooled)
    each, count = 4 ** (pooled - coarse), 0
    pixels, weights = (np.empty(len(parents) * each, kind) for kind in (np.int64, np.float32))
    step = max(BLOCK * (2 if is_calm.any() else 1) // 4 ** (sampled - coarse), 1)
    for first in range(0, len(parents), step):
        own, calm = parents[first : first + step], is_calm[first : first + step]
        places = kernel.draw_in_pixels(own, bits_below(coarse), bits_below(pooled), key)
        if pooled == sampled:
            values = side.footprint._weigh_pixels(places)
        else:
            means = np.empty((len(own), each))
            for rows, order in ((calm, calmly), (~calm, sampled)):
                means[rows] = _means_in_pools(side, own[rows], (coarse, pooled, order), key)
            values = means.ravel()
        count += kernel.keep_filled(places, values, (pixels[count:], weights[count:]))
    return pixels[:count], weights[:count, None]


def of_mask(
    side: MaskSide,
    area: Area,
    orders: tuple[int, int, int],
    key: int,
    regions: Regions | None,
) -> Spots:
    """The same, from a sample in each pixel of a third order, which depends on the key alone."""
    coarse, fine, sampled = orders
    parents, pooled = side.cover(coarse), fine
    parents = parents[area.holds(parents, coarse)]
    if regions:
        enough = order_for(math.sqrt(side.area / regions.size / SPOTS_IN_A_REGION))
        pooled = min(max(enough, fine), sampled)
    if fine < sampled and (focus := side.prober.focus(0)):
        pooled = min(max(pooled, focus.order), sampled)
    found = _by_region(*_sampled(side, parents, (coarse, pooled, sampled), key), regions)
    return _of_window(*(_pooled(*found, fine, key) if pooled > fine else found))
