"""A footprint of mangle polygons, each an intersection of spherical caps."""

import functools
from typing import Any

import numpy as np

from daskxi import kernels
from daskxi.execution.digests import fingerprint
from daskxi.files.healpix import bits_below
from daskxi.kernels.windows import PolygonIndex, Polygons
from daskxi.windows.footprint import SQUARE_DEGREES, Footprint
from daskxi.windows.pixels import PIXEL_RADIUS, PixelFootprint, pixel_centers

# A mask that touches fewer cells is covered with finer ones, or few samples would fall in it.
MIN_COVER_CELLS = 1000
FINEST_COVER_ORDER = 22


def _quartered(polygons: np.ndarray, cells: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    return np.repeat(polygons, 4), (4 * cells[:, None] + np.arange(4)).ravel()


def _resized(mask: Polygons, order: int, sign: int) -> Polygons:
    """With every cap wider, or narrower, by a little more than the radius of a pixel."""
    radii = np.arccos(np.clip(mask.caps[:, 3], -1, 1)) + sign * (PIXEL_RADIUS / 2**order + 3e-8)
    cosines = np.select([radii >= np.pi, radii <= 0], [-2, 2], np.cos(radii))
    return mask._replace(caps=np.column_stack([mask.caps[:, :3], cosines]))


class PolygonFootprint(Footprint):
    """Where polygons overlap the later one holds, as in mangle. The file's pixels are not used.

    `caps` has rows of an axis and the least cosine of the angle to it; polygon k has the caps
    from `starts[k]` to `starts[k + 1]`. `areas` are given if no polygons overlap.
    """

    is_mapped_exactly = False

    def __init__(
        self,
        caps: np.ndarray,
        starts: np.ndarray,
        weights: np.ndarray,
        areas: np.ndarray | None,
        name: str,
    ) -> None:
        self._mask, self.name = Polygons(caps, starts, weights), name
        self._order = 9 if len(weights) > 500 else 7
        polygons, cells = (
            np.repeat(np.arange(len(weights)), 12),
            np.tile(np.arange(12), len(weights)),
        )
        polygons, cells = self._touching(polygons, cells, 0)
        for order in range(1, self._order + 1):
            polygons, cells = self._touching(*_quartered(polygons, cells), order)
        by_cell = np.lexsort((-polygons, cells))
        self._list_tests(polygons[by_cell], cells[by_cell])
        self._cover = self._make_cover(polygons, cells)
        self.mapped_mass = self._cover.mapped_mass
        self._arrays = tuple(self._mask)
        self._digest = fingerprint(*self._mask)
        if areas is not None:
            self.area = float(areas[weights > 0].sum()) * SQUARE_DEGREES

    def _touching(
        self, polygons: np.ndarray, cells: np.ndarray, order: int
    ) -> tuple[np.ndarray, np.ndarray]:
        """Those pairs of a polygon and a pixel that may touch."""
        grown = _resized(self._mask, order, 1)
        near = kernels.sampling().each_in_polygon(pixel_centers(cells, order), polygons, grown)
        return polygons[near], cells[near]

    def _list_tests(self, polygons: np.ndarray, cells: np.ndarray) -> None:
        middles, shrunk = pixel_centers(cells, self._order), _resized(self._mask, self._order, -1)
        tests, counts = kernels.sampling().list_tests(middles, cells, polygons, shrunk)
        firsts = np.flatnonzero(np.diff(cells, prepend=-1))
        self._cells, self._tests = cells[firsts].astype(np.int32), tests.astype(np.int32)
        self._test_counts = np.add.reduceat(counts, firsts).astype(np.int32)

    def _make_cover(self, polygons: np.ndarray, cells: np.ndarray) -> PixelFootprint:
        """A map that is nowhere lower than the mask, from which directions are drawn."""
        weights, order = self._mask.weights, self._order
        polygons, cells = polygons[weights[polygons] > 0], cells[weights[polygons] > 0]
        while 0 < len(np.unique(cells)) < MIN_COVER_CELLS and order < FINEST_COVER_ORDER:
            order += 1
            polygons, cells = self._touching(*_quartered(polygons, cells), order)
        pixels, places = np.unique(cells, return_inverse=True)
        highest = np.zeros(len(pixels))
        np.maximum.at(highest, places, weights[polygons])
        return PixelFootprint.of_pixels(pixels, highest, order, "equatorial", self.name)

    @functools.cached_property
    def _index(self) -> PolygonIndex:
        counts, (caps, starts, weights) = np.zeros(12 * 4**self._order + 1, np.int32), self._mask
        counts[self._cells + 1] = self._test_counts
        return PolygonIndex(
            np.cumsum(counts, dtype=np.int32),
            self._tests,
            np.vstack([caps, np.tile([0, 0, 0, -1.0], (len(weights), 1))]),
            np.append(weights.repeat(np.diff(starts)), weights),
        )

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in self.__dict__.items() if name != "_index"}

    @property
    def mapped_area(self) -> float:
        return self._cover.mapped_area

    @property
    def bounding_cap(self) -> tuple[np.ndarray, float]:
        return self._cover.bounding_cap

    def _may_reach(self, vectors: np.ndarray, chord: float) -> np.ndarray:
        return self._cover._may_reach(vectors, chord)

    def weigh(self, vectors: np.ndarray) -> np.ndarray:
        sampling = kernels.sampling()
        cells = sampling.to_pixels(vectors) >> bits_below(self._order)
        return sampling.look_up_polygons(vectors, cells, self._index)

    def from_square(
        self, u: np.ndarray, v: np.ndarray | None
    ) -> tuple[np.ndarray, np.ndarray | None]:
        vectors, _ = self._cover.from_square(u, v)
        drawn = self._cover.weigh(vectors)
        return vectors, np.divide(self.weigh(vectors), drawn, out=np.zeros(len(u)), where=drawn > 0)

    def describe(self) -> dict[str, Any]:
        return {
            "kind": "polygons",
            "name": self.name,
            "count": len(self._mask.weights),
            "digest": self._digest,
        }
