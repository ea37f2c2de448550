"""Delegates: the few points on the sky that stand for a window in one level.

The window is cut along a space-filling curve into stretches of equal weight, and one point is drawn
from each. That is an unbiased stand-in, and far more even than random points.
"""

import abc
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from daskxi import kernels
from daskxi.catalogs.regions import CompactRegions, Regions
from daskxi.errors import InputError
from daskxi.integrals.problem import BLOCK, NO_REGIONS, blocks_of
from daskxi.integrals.rings.clouds import Frame, make_cloud
from daskxi.integrals.rings.distances import HatBasis, Radial
from daskxi.integrals.rings.focus import Prober
from daskxi.integrals.rings.tiles import pixels_where
from daskxi.kernels.rings import LANES, Cloud
from daskxi.windows.curve import places_on_curve, sorting_order
from daskxi.windows.sequences import entropy_of
from daskxi.windows.survey import Survey

# A size that stands for all of a window's randoms.
ALL = 0
_BELOW_1 = 1 - 2**-53
# What stands for the distances of a window on the sky alone.
ON_THE_SKY = Radial(0.5, 1.5, np.ones(1))


class Directions(NamedTuple):
    """Unit vectors in columns, in their order along the sky, with their classes of distance."""

    vectors: np.ndarray
    weights: np.ndarray
    rows: np.ndarray
    regions: np.ndarray

    def take(self, which: np.ndarray) -> "Directions":
        vectors = kernels.sampling().take_columns(self.vectors, which)
        regions = self.regions[which] if len(self.regions) else NO_REGIONS
        return Directions(vectors, self.weights[which], self.rows[which], regions)


def regions_of(regions: Regions | None, vectors: np.ndarray) -> np.ndarray:
    if isinstance(regions, CompactRegions):
        # These are directions already.
        return regions.cells.cells(vectors.T)
    return regions.of_positions(vectors.T).astype(np.int32, copy=False) if regions else NO_REGIONS


def regions_of_pixels(regions: Regions | None, pixels: np.ndarray) -> np.ndarray:
    """The same for pixels of the deepest order."""
    if not regions:
        return NO_REGIONS
    blocks = np.array_split(pixels, len(pixels) // BLOCK + 1)
    vectors = (kernels.sampling().to_vectors(block.copy()) for block in blocks)
    return np.concatenate([regions_of(regions, own) for own in vectors])


def generator(*seed: int) -> np.random.Generator:
    return np.random.default_rng(entropy_of(seed))


def key_of(*seed: int) -> int:
    """The same for a kernel, which takes one number."""
    return int(np.random.SeedSequence(entropy_of(seed)).generate_state(1, np.uint64)[0] >> 2)


def draws_for_each(in_reach: float) -> int:
    """The directions that a mask's delegate is chosen from, where so many are within reach.

    A mask's own curve jumps, and some of its directions fall in holes. More take that noise away,
    and cost little where each delegate has many pairs.
    """
    return int(min(max(in_reach / 25, 2), 8))


def are_near(boxes: np.ndarray, others: np.ndarray, chord: float) -> np.ndarray:
    """For each of `others`, whether it is within the chord of any of `boxes`."""
    gaps = np.maximum(boxes[:, None, 0] - others[:, 1], others[:, 0] - boxes[:, None, 1]).clip(0)
    return ((gaps**2).sum(axis=2) <= chord**2).any(axis=0)


def joined_columns(blocks: Iterable[tuple[np.ndarray, ...]]) -> list[np.ndarray]:
    """Each array of the blocks, joined along its last axis."""
    return [np.concatenate(own, axis=-1) for own in zip(*blocks, strict=True)]


class Side(abc.ABC):
    """A window as `Rings` sees it. Its delegates' weights add up to 1 over all pieces."""

    radial: Radial
    basis: HatBasis
    # In steradians, roughly.
    area: float
    # A box around the unit vectors of each piece, by lower and upper corner.
    boxes: np.ndarray
    # The number of its randoms, or 0 for a mask.
    size: int
    # The sum over those in use of their squared share of the weight, which sets their noise.
    squared_weight = 0.0
    is_half = False
    # By cell of `radial`: the share of all pairs that its randoms make with themselves.
    self_pairs = np.zeros(1)
    # Up to this size, delegates are drawn without reading the randoms.
    bundled = 0
    # For a mask, the time of a look-up in those of a map.
    slowness = 0.0
    # For a mask, an order at which one sample in each pixel gives it exactly.
    exact_order = 0

    def points_of(self, size: int) -> int:
        """The points in all pieces' clouds of this size."""
        return LANES * size or self.size // (1 + self.is_half)

    @abc.abstractmethod
    def may_reach(self, vectors: np.ndarray, chord: float) -> np.ndarray:
        """For each column, False only if the window is further away than the chord."""

    @abc.abstractmethod
    def delegates(
        self,
        size: int,
        pieces: Sequence[int],
        lanes: Sequence[Any],
        frame: Frame,
        regions: Regions | None,
    ) -> Cloud:
        """These pieces' part of `size` delegates.

        For each lane, randoms get a seed that ends in its repeat. A mask is one piece, which all
        tasks of a run would draw alike, so it gets what `MaskSide.spread_evenly` drew for them.
        """


class MaskSide(Side):
    size = 0

    def __init__(self, window: Survey) -> None:
        self.window, self.footprint = window, window.footprint
        self.radial = ON_THE_SKY
        if radial := window.radial:
            self.radial = Radial(radial.near, radial.far, radial._cell_masses / radial.mass)
        self.basis, self.area = HatBasis(self.radial, 1), self.footprint.mapped_area
        self.slowness, self.exact_order = self.footprint._cost, self.footprint._order_of_pixels
        axis, chord = self.footprint.bounding_cap
        self.boxes = np.array([[axis - chord, axis + chord]])
        self.prober = Prober(self.footprint)
        self._covers: dict[int, np.ndarray] = {}

    def may_reach(self, vectors: np.ndarray, chord: float) -> np.ndarray:
        return self.footprint._may_reach(vectors, chord)

    def cover(self, order: int) -> np.ndarray:
        """The pixels of this order that may have any weight."""
        if order not in self._covers:
            self._covers[order] = pixels_where(order, self.may_reach)
        return self._covers[order]

    def _along_curve(
        self, sizes: ArrayLike, seed: tuple[int, ...]
    ) -> Iterator[tuple[np.ndarray, ...]]:
        """In blocks: one direction in each stretch, and its weight, which may be 0.

        `sizes` is the number of stretches, or that in each of some even parts of the curve.
        """
        generated, is_empty, sizes = generator(*seed), True, np.atleast_1d(sizes)
        before, size = np.append(0, np.cumsum(sizes)), round(sizes.sum())
        for block in blocks_of(range(size), BLOCK):
            places = (np.arange(block.start, block.stop) + generated.random(len(block))) / size
            shares = np.ones(len(block))
            if len(sizes) > 1:
                places *= before[-1]
                parts = kernels.sampling().search_onwards(before[:-1], places) - 1
                shares = 1 / sizes.take(parts)
                places = (parts + (places - before.take(parts)) * shares) / len(sizes)
            vectors, weights = self.footprint.from_square(np.minimum(places, _BELOW_1), None)
            is_empty = is_empty and weights is not None and not weights.any()
            yield vectors, shares if weights is None else shares * weights
        if is_empty:
            raise InputError(
                f"No sample fell where {self.window!r} has a positive density."
                " Is it empty, or n too small?"
            )

    def filled_share(self, size: int, seed: tuple[int, ...]) -> float:
        """An estimate of the mask's integral over its `mapped_mass`."""
        return float(sum(weights.sum() for _, weights in self._along_curve(size, seed)) / size)

    def drawn(self, sizes: ArrayLike, seed: tuple[int, ...], regions: Regions | None) -> Directions:
        """Points of one repeat, whose weights add up to 1."""
        vectors, weights = joined_columns(self._along_curve(sizes, seed))
        if not weights.all():
            vectors, weights = np.compress(weights > 0, vectors, axis=1), weights[weights > 0]
        rows = np.zeros(len(weights), np.int32)
        return Directions(vectors, weights / weights.sum(), rows, regions_of(regions, vectors))

    def delegates(
        self,
        size: int,
        pieces: Sequence[int],
        lanes: Sequence[Any],
        frame: Frame,
        regions: Regions | None,
    ) -> Cloud:
        vectors = np.stack(lanes, axis=2).reshape(3, -1)
        points = kernels.sampling().vector_offsets(vectors, np.arange(LANES * size), *frame)
        weights, rows = np.full(size, 1 / size), np.zeros(size, np.int32)
        return make_cloud(points, LANES, weights, rows, regions=regions_of(regions, vectors))

    def spread_evenly(self, size: int, chord: float, seed: tuple[int, ...]) -> np.ndarray:
        """Directions of equal weight along the Hilbert curve, for a level of this outer chord."""
        sampling, draws = kernels.sampling(), draws_for_each(size * chord**2 / self.area)
        vectors, weights = joined_columns(self._along_curve(draws * size, seed))
        order = sorting_order(places_on_curve(sampling.to_pixels(vectors)))
        running = np.cumsum(weights.take(order))
        places = (np.arange(size) + generator(*seed, 1).random(size)) * (running[-1] / size)
        picks = order.take(sampling.search_onwards(running, places), mode="clip")
        return vectors.take(picks, axis=1)
