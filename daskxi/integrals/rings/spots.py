"""Spots: the weighted directions that a task puts on its lattices.

A window is pooled in pixels that are finer than the cells, and again for each wider octave. A mask
is sampled for that. All tiles take the same samples, so that their noise cancels in xi.
"""

from typing import NamedTuple

import numpy as np

from daskxi import kernels
from daskxi.catalogs.regions import Regions
from daskxi.files.healpix import bits_below
from daskxi.integrals.problem import BLOCK, NO_REGIONS
from daskxi.integrals.rings.portions import Portion
from daskxi.integrals.rings.randoms import RandomsSide
from daskxi.integrals.rings.sides import MaskSide, are_near, regions_of
from daskxi.integrals.rings.tiles import Tiles
from daskxi.kernels.lattices import Cells, Lattice
from daskxi.windows.randoms import Randoms

# The pools that there is room for at first. Memory is only taken as it is written to.
ROOM = 2**22
_NONE = np.empty(0, np.int32)
NO_CELLS = Cells(_NONE, _NONE, np.empty((0, 1), np.float32), _NONE, NO_REGIONS)


class Spots(NamedTuple):
    """Deepest pixels along a curve on the sky; unit vectors in columns; and as in `Cells`."""

    pixels: np.ndarray
    vectors: np.ndarray
    weights: np.ndarray
    classes: np.ndarray
    regions: np.ndarray

    def on(self, lattice: Lattice, spans: np.ndarray, with_regions: bool) -> Cells:
        places, picks, count = kernels.ring_sums().find_cells(self.vectors, spans, lattice)
        regions = self.regions if with_regions else NO_REGIONS
        return Cells(places[:count], picks[:count], self.weights, self.classes, regions)

    def pooled(self, order: int, key: int) -> "Spots":
        """In the pixels of this order, with regions kept apart."""
        pools, weights, regions = _pooled(self.pixels, self.weights, self.regions, order)
        return _of_pools(pools, weights, regions, order, key)


def runs_of(pixels: np.ndarray, order: int) -> tuple[np.ndarray, np.ndarray]:
    """The pixel and the span of each run of deepest pixels that share one of this order."""
    starts = kernels.ring_sums().find_runs(pixels, bits_below(order))
    return pixels[starts[:-1]] >> bits_below(order), np.column_stack([starts[:-1], starts[1:]])


def _pooled(
    pixels: np.ndarray, weights: np.ndarray, regions: np.ndarray, order: int
) -> tuple[np.ndarray, ...]:
    pools, sums, homes = kernels.ring_sums().pool_runs(pixels, weights, regions, bits_below(order))
    return pools, sums.reshape(-1, weights.shape[1]), homes


def _of_pools(
    pools: np.ndarray, weights: np.ndarray, regions: np.ndarray, order: int, key: int
) -> Spots:
    """Each lies at random in its pixel. Their middles would beat against the cells, and bias RR."""
    pixels = kernels.ring_sums().draw_in_pixels(pools, bits_below(order), bits_below(order), key)
    return Spots(pixels, kernels.sampling().to_vectors(pixels), weights, _NONE, regions)


def of_galaxies(portion: Portion, limit: int) -> Spots:
    """Those of the classes below the limit."""

    def make() -> Spots:
        own = portion.galaxies
        own = own if limit >= portion.classes else own.take(np.flatnonzero(own.rows < limit))
        pixels, weights = kernels.sampling().to_pixels(own.vectors), own.weights.astype(np.float32)
        return Spots(pixels, own.vectors, weights[:, None], own.rows, own.regions)

    return portion.remembered(("spots", limit), make)


def _with_room(values: np.ndarray, rows: int) -> np.ndarray:
    longer = np.empty((rows, *values.shape[1:]), values.dtype)
    longer[: len(values)] = values
    return longer


def of_randoms(
    side: RandomsSide,
    tiles: Tiles,
    chord: float,
    orders: tuple[int, int],
    key: int,
    regions: Regions | None,
) -> Spots:
    """Those within a chord of the tiles. `orders` are that of runs to choose by, and the pools'."""
    randoms, hats, (coarse, fine) = side.randoms, side.basis.hats, orders
    boxes = tiles.centers[:, None] + tiles.radii[:, None, None] * [[-1], [1]]
    pieces = np.flatnonzero(are_near(boxes, randoms.boxes, chord)).tolist()
    pixels, mixes = np.empty(ROOM, np.int64), np.empty((ROOM, hats.width), np.float32)
    count, bits = 0, (bits_below(coarse), bits_below(fine))
    for piece in pieces:
        own = Randoms.unpacked(randoms.words(piece))
        parents, spans = runs_of(own.pixels, coarse)
        if (room := count + len(own.pixels)) > len(pixels):
            pixels, mixes = (_with_room(part[:count], 2 * room) for part in (pixels, mixes))
        near = np.flatnonzero(tiles.reach(parents, coarse, chord).any(axis=0))
        spans, out = (
            spans[near[np.argsort(parents[near], kind="stable")]],
            (pixels[count:], mixes[count:].ravel()),
        )
        count += kernels.ring_sums().pool_randoms(tuple(own), spans, bits, hats, out)
    spots = _of_pools(pixels[:count], mixes[:count], NO_REGIONS, fine, key)
    return spots._replace(regions=regions_of(regions, spots.vectors))


def of_mask(
    side: MaskSide,
    tiles: Tiles,
    chord: float,
    orders: tuple[int, int, int],
    key: int,
    regions: Regions | None,
) -> Spots:
    """The same, from a sample in each pixel of a third order, which depends on the key alone."""
    coarse, fine, sampled = orders
    parents = side.cover(coarse)
    parents = parents[tiles.reach(parents, coarse, chord).any(axis=0)]
    step, parts = max(BLOCK // 4 ** (sampled - coarse), 1), []
    for first in range(0, len(parents) + 1, step):
        bits = bits_below(coarse), bits_below(sampled)
        pixels = kernels.ring_sums().draw_in_pixels(parents[first : first + step], *bits, key)
        weights = side.footprint._weigh_pixels(pixels).astype(np.float32)
        in_regions = (
            regions_of(regions, kernels.sampling().to_vectors(pixels)) if regions else _NONE
        )
        parts.append(_pooled(pixels, weights[:, None], in_regions, fine))
    pools, weights, in_regions = map(np.concatenate, zip(*parts, strict=True))
    return _of_pools(pools, weights, in_regions, fine, key)
