"""A footprint of mangle polygons, each an intersection of spherical caps."""

import functools
from typing import Any

import numpy as np

from daskxi import kernels
from daskxi.fingerprint import fingerprint
from daskxi.windows.footprint import SQUARE_DEGREES, Footprint
from daskxi.windows.pixels import PIXEL_RADIUS, PixelFootprint, bits_below, pixel_centers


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
        self._mask, self.name = (caps, starts, weights), name
        self._order = 9 if len(weights) > 500 else 7
        polygons, cells = self._touched_cells()
        order = np.lexsort((-polygons, cells))
        self._cells, self._listed = cells[order], polygons[order].astype(np.int32)
        firsts = np.flatnonzero(np.diff(self._cells, prepend=-1))
        highest = np.maximum.reduceat(weights[self._listed], firsts) if len(firsts) else np.empty(0)
        self._cover = PixelFootprint.of_pixels(
            self._cells[firsts], highest, self._order, "equatorial", name
        )
        self.mapped_mass = self._cover.mapped_mass
        self._digest = fingerprint(*self._mask)
        if areas is not None:
            self.area = float(areas[weights > 0].sum()) * SQUARE_DEGREES

    def _touched_cells(self) -> tuple[np.ndarray, np.ndarray]:
        """Each polygon with each pixel that it may touch, found order by order."""
        sampling = kernels.sampling()
        caps, starts, weights = self._mask
        radii = np.arccos(np.clip(caps[:, 3], -1, 1))
        polygons = np.repeat(np.arange(len(weights)), 12)
        cells = np.tile(np.arange(12), len(weights))
        for order in range(self._order + 1):
            if order:
                polygons = np.repeat(polygons, 4)
                cells = (4 * cells[:, None] + np.arange(4)).ravel()
            centers = pixel_centers(cells, order)
            grown = radii + PIXEL_RADIUS / 2**order
            widened = np.column_stack([caps[:, :3], np.where(grown < np.pi, np.cos(grown), -2)])
            near = sampling.each_in_polygon(centers, polygons, widened, starts)
            polygons, cells = polygons[near], cells[near]
        return polygons, cells

    @functools.cached_property
    def _index(self) -> tuple[np.ndarray, np.ndarray]:
        counts = np.bincount(self._cells + 1, minlength=12 * 4**self._order + 1)
        return np.cumsum(counts, dtype=np.int32), self._listed

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in self.__dict__.items() if name != "_index"}

    @property
    def mapped_area(self) -> float:
        return self._cover.mapped_area

    @property
    def bounding_cap(self) -> tuple[np.ndarray, float]:
        return self._cover.bounding_cap

    def weigh(self, vectors: np.ndarray) -> np.ndarray:
        sampling = kernels.sampling()
        cells = sampling.to_pixels(vectors) >> bits_below(self._order)
        return sampling.look_up_polygons(vectors, cells, self._index, self._mask)

    def from_square(self, u: np.ndarray, v: np.ndarray) -> tuple[np.ndarray, np.ndarray | None]:
        vectors, _ = self._cover.from_square(u, v)
        drawn = self._cover.weigh(vectors)
        return vectors, np.divide(self.weigh(vectors), drawn, out=np.zeros(len(u)), where=drawn > 0)

    def describe(self) -> dict[str, Any]:
        return {
            "kind": "polygons",
            "name": self.name,
            "count": len(self._mask[2]),
            "digest": self._digest,
        }
