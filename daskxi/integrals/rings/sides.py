"""Delegates: the few points on the sky that stand for a window in one level.

The window is cut along a space-filling curve into stretches of equal weight, and one point is drawn
from each. That is an unbiased stand-in, and far more even than random points.
"""

import abc
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from daskxi import kernels
from daskxi.catalogs.regions import Regions
from daskxi.errors import InputError
from daskxi.integrals.rings.distances import HatBasis, Radial
from daskxi.kernels.counting import Tree
from daskxi.kernels.rings import Cloud
from daskxi.windows.survey import Survey

NO_MIXES = np.empty((0, 0), np.float32)
NO_REGIONS = np.empty(0, np.int32)
# A size that stands for all of a window's randoms.
ALL = 0
# What stands for the distances of a window on the sky alone.
ON_THE_SKY = Radial(0.5, 1.5, np.ones(1))


class Directions(NamedTuple):
    """Unit vectors in columns, in their order along the sky. The rest is as in `Cloud`."""

    vectors: np.ndarray
    weights: np.ndarray
    rows: np.ndarray
    mixes: np.ndarray
    regions: np.ndarray

    def take(self, which: np.ndarray) -> "Directions":
        vectors = kernels.sampling().take_columns(self.vectors, which)
        regions = self.regions[which] if len(self.regions) else NO_REGIONS
        return Directions(vectors, self.weights[which], self.rows[which], self.mixes, regions)

    def cloud(self, compact: bool = True) -> Cloud:
        """Only the own side of a count gains much from `compact` leaves.

        A region's points are put together, since the kernel empties its sums between regions.
        """
        spatial, rows, regions = kernels.spatial(), self.vectors.T, NO_REGIONS
        order = np.arange(len(rows), dtype=np.int32)
        if compact and len(rows):
            order = spatial.leaf_order(np.ascontiguousarray(rows))
        if len(self.regions):
            order = order[np.argsort(self.regions[order].astype(np.int16), kind="stable")]
            regions = self.regions[order]
        points, _, boxes, levels = spatial.build_tree(rows, order, -1)
        tree = Tree(points, self.weights[order], boxes, levels, len(order))
        is_even = not len(self.mixes) and bool((self.weights == self.weights[:1]).all())
        return Cloud(tree, self.rows[order], self.mixes, regions, is_even)


def regions_of(regions: Regions | None, vectors: np.ndarray) -> np.ndarray:
    return regions.of_positions(vectors.T).astype(np.int32, copy=False) if regions else NO_REGIONS


def generator(*seed: int) -> np.random.Generator:
    # With the length in it, since NumPy takes a seed and the same with zeros added as one.
    return np.random.default_rng([len(seed), *seed])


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
    # Up to this size, delegates are drawn without reading the randoms.
    bundled = 0

    @abc.abstractmethod
    def delegates(
        self,
        size: int,
        pieces: Sequence[int],
        seeds: Sequence[tuple[int, ...]],
        regions: Regions | None,
    ) -> Iterator[Directions]:
        """For each seed, these pieces' part of `size` delegates. A seed ends in its repeat."""


class MaskSide(Side):
    size = 0

    def __init__(self, window: Survey) -> None:
        self.window, self.footprint = window, window.footprint
        self.radial = ON_THE_SKY
        if radial := window.radial:
            self.radial = Radial(radial.near, radial.far, radial._cell_masses / radial.mass)
        self.basis, self.area = HatBasis(self.radial, 1), self.footprint.mapped_area
        axis, chord = self.footprint.bounding_cap
        self.boxes = np.array([[axis - chord, axis + chord]])

    def drawn(
        self, size: int, seed: tuple[int, ...], regions: Regions | None
    ) -> tuple[Directions, float]:
        """Delegates, and the integral of the mask as they see it."""
        places = (np.arange(size) + generator(*seed).random(size)) / size
        vectors, weights = self.footprint.from_square(np.minimum(places, 1 - 2**-53), None)
        if weights is None:
            weights = np.ones(size)
        elif not weights.all():
            vectors, weights = np.compress(weights > 0, vectors, axis=1), weights[weights > 0]
        if not len(weights):
            raise InputError(
                f"No sample fell where {self.window!r} has a positive density."
                " Is it empty, or n too small?"
            )
        rows, total = np.zeros(len(weights), np.int32), weights.sum()
        found = Directions(vectors, weights / total, rows, NO_MIXES, regions_of(regions, vectors))
        return found, self.footprint.mapped_mass * total / size

    def delegates(
        self,
        size: int,
        pieces: Sequence[int],
        seeds: Sequence[tuple[int, ...]],
        regions: Regions | None,
    ) -> Iterator[Directions]:
        return (self.drawn(size, seed, regions)[0] for seed in seeds)
