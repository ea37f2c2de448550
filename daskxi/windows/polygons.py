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
        self._order, self._cost = (9, 25.0) if len(weights) > 500 else (7, 12.0)
        polygons, cells = (
            np.repeat(np.arange(len(weights)), 12),
            np.tile(np.arange(12), len(weights)),
        )
        polygons, cells = self._touching(polygons, cells, 0)
        for order in range(1, self._order + 1):
            polygons, cells = self._touching(*_quartered(polygons, cells), order)
        by_cell = np.lexsort((-polygons, cells))
        self._cells, self._listed = cells[by_cell], polygons[by_cell].astype(np.int32)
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
        caps = self._mask.caps
        grown = np.arccos(np.clip(caps[:, 3], -1, 1)) + PIXEL_RADIUS / 2**order + 3e-8
        widened = np.column_stack([caps[:, :3], np.where(grown < np.pi, np.cos(grown), -2)])
        near = kernels.sampling().each_in_polygon(
            pixel_centers(cells, order), polygons, self._mask._replace(caps=widened)
        )
        return polygons[near], cells[near]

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
        counts = np.bincount(self._cells + 1, minlength=12 * 4**self._order + 1)
        return PolygonIndex(np.cumsum(counts, dtype=np.int32), self._listed)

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
        return sampling.look_up_polygons(vectors, cells, self._index, self._mask)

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
