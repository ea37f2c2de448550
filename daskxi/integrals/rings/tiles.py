"""The tiles of a level of lattices, and a lattice around each.

A tile is a HEALPix pixel. Its lattices lie on Lambert's map around its middle. Areas are true
there, and so is every chord from the middle. From a point p, a step d on the map has the squared
chord

    d^2 + (2 (p.d)^2 - p^2 d^2) / 4 + d^2 (p.d) / 4.

`Tiling.own_cells_per_chord` takes most of the last term away. The rest averages out, as long as the
maps know nothing of the window. Centered on its part in each tile, they would bias xi by 8e-5.
"""

import functools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from daskxi import kernels
from daskxi.integrals.rings.levels import Level
from daskxi.integrals.rings.stencils import MARGIN
from daskxi.kernels.lattices import Outlines
from daskxi.kernels.rings import WIDE
from daskxi.windows.pixels import PIXEL_RADIUS, pixel_centers

# Tiles of this order are 7 degrees wide.
COARSEST_ORDER = 3
# With more `Level.cells` than these, the map's errors would not be small beside the noise.
MOST_IN_COARSEST = 16
# Fewer tiles would say too little about the error.
FEWEST_TILES = 20
# A tile is split if it has more cells along a side, without hats and with them.
MOST_CELLS = 300, 110
# A window comes in pixels that are at least so many times finer than the cells.
FINER_PIXELS = 2.3
# The layers of a jackknife have no more `Level.cells` than these, or than half those of the sums.
LAYER_CELLS = 12
# In the outer chord of an octave.
TYPICAL_CHORD = 0.76
# A tile's outline is that of the pixels that are so many orders finer.
OUTLINE_ORDERS = 4
# The directions in which a tile's extent is known.
BEARINGS = 32


def side_of(order: int) -> float:
    """The root of a pixel's area."""
    return math.sqrt(math.pi / 3) / 2**order


def order_for(side: float) -> int:
    """The lowest whose pixels are no wider."""
    return max(math.ceil(math.log2(side_of(0) / side)), 0)


def pixels_where(order: int, is_near: Callable[[np.ndarray, float], np.ndarray]) -> np.ndarray:
    """`is_near` takes the middles of some pixels and their radius."""
    pixels = np.arange(12)
    for own in range(order + 1):
        pixels = (4 * pixels[:, None] + np.arange(4)).ravel() if own else pixels
        pixels = pixels[is_near(pixel_centers(pixels, own), PIXEL_RADIUS / 2**own)]
    return pixels


class Tiling(NamedTuple):
    """Of one octave."""

    order: int
    cells_per_chord: float
    pixel_order: int
    # The stencil's, in cells.
    reach: int

    @property
    def cells(self) -> int:
        """As `Level.cells`."""
        return self.reach - MARGIN

    @property
    def chord(self) -> float:
        """No partner further from a tile matters."""
        return (self.reach + 2.5) / self.cells_per_chord

    @property
    def own_cells_per_chord(self) -> float:
        """The scale for a tile's own points.

        The circle of chord c around a point p of the map has its center at p (1 - c^2 / 8).
        """
        typical = TYPICAL_CHORD * self.cells / self.cells_per_chord
        return self.cells_per_chord * (1 - typical**2 / 8)

    @property
    def for_layers(self) -> "Tiling":
        cells = min(self.cells, max(self.cells // 2, LAYER_CELLS))
        scale = self.cells_per_chord * cells / self.cells
        return self._replace(cells_per_chord=scale, reach=cells + MARGIN)


def tilings_of(level: Level, area: float, has_hats: bool) -> list[Tiling]:
    """From the inside outwards."""
    found = []
    for octave in range(level.octaves):
        cell = level.inner * 2 ** (octave + 1) / level.cells
        widest = min(MOST_CELLS[has_hats] * cell, math.sqrt(area / FEWEST_TILES))
        order = max(order_for(widest), COARSEST_ORDER + (level.cells > MOST_IN_COARSEST))
        pixel_order = max(order_for(cell / FINER_PIXELS), order)
        found.append(Tiling(order, 1 / cell, pixel_order, level.cells + MARGIN))
    return found


@functools.cache
def _rim() -> np.ndarray:
    """The numbers, within a tile, of the pixels along its edges."""
    numbers, bits = np.arange(4**OUTLINE_ORDERS), np.arange(OUTLINE_ORDERS)
    x, y = (((numbers[:, None] >> 2 * bits + k & 1) << bits).sum(axis=1) for k in (0, 1))
    return numbers[(np.minimum(x, y) == 0) | (np.maximum(x, y) == 2**OUTLINE_ORDERS - 1)]


class Tiles:
    """Some pixels of one order, in rising order. Arrays go by tile."""

    def __init__(self, pixels: np.ndarray, order: int) -> None:
        self.pixels, self.order = pixels, order
        self.centers = pixel_centers(pixels, order).T
        x, y, z = self.centers.T
        # The middle of a pixel is never at a pole.
        across = np.hypot(x, y)
        sideways = np.array([[-y, x, 0 * x], [-x * z, -y * z, across**2]]) / across
        self._axes = sideways.transpose(2, 0, 1)
        finer = order + OUTLINE_ORDERS
        rim = pixel_centers(((pixels[:, None] << 2 * OUTLINE_ORDERS) + _rim()).ravel(), finer)
        rim = rim.reshape(3, len(pixels), len(_rim())).swapaxes(0, 1)
        self._rims = self._axes @ rim * np.sqrt(2 / (1 + self.centers[:, None] @ rim))
        self._slack = 1.01 * PIXEL_RADIUS / 2**finer
        self.radii = np.linalg.norm(self._rims, axis=1).max(axis=1) + self._slack

    def _with_centers(self, axes: np.ndarray) -> np.ndarray:
        return np.ascontiguousarray(np.concatenate([axes, self.centers[:, None]], axis=1))

    @functools.cached_property
    def _outlines(self) -> Outlines:
        angles = np.arange(BEARINGS) * (2 * np.pi / BEARINGS)
        bearings = np.array([np.cos(angles), np.sin(angles)])
        extents = (bearings.T @ self._rims).max(axis=2) + self._slack
        return Outlines(self._with_centers(self._axes), bearings, np.ascontiguousarray(extents))

    def spans_near(
        self, pixels: np.ndarray, spans: np.ndarray, order: int, chord: float
    ) -> tuple[np.ndarray, np.ndarray]:
        """`TileSpots.spans` and `starts`, of the spans whose pixels may be within the chord."""
        middles, radius = pixel_centers(pixels, order), PIXEL_RADIUS / 2**order
        near, starts = kernels.ring_sums().spans_near(self._outlines, middles, spans, radius, chord)
        return near.reshape(-1, 3), starts

    def reach(self, pixels: np.ndarray, order: int, chord: float) -> np.ndarray:
        """For each pixel, False only if it is further than the chord from every tile."""
        numbers = np.arange(len(pixels))
        spans = np.column_stack([numbers, numbers + 1, 0 * numbers])
        near, _ = self.spans_near(pixels, spans, order, chord)
        opened, closed = (np.bincount(ends, minlength=len(pixels) + 1) for ends in near.T[:2])
        return np.cumsum(opened - closed)[:-1] > 0

    def lattices(self, tiling: Tiling, key: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The axes, centers and sizes of `Lattices`, by random numbers of the key and the tile."""
        bits = kernels.ring_sums().draw_in_pixels(self.pixels, 36, 36, key)
        turn, *moves = ((bits >> shift & 4095) / 4096 + 2**-13 for shift in (0, 12, 24))
        cosines, sines = np.cos(np.pi / 2 * turn), np.sin(np.pi / 2 * turn)
        turns = np.array([[cosines, sines], [-sines, cosines]]).transpose(2, 0, 1)
        scale = tiling.cells_per_chord
        rims, slack = turns @ self._rims * scale, self._slack * scale
        # A galaxy may spread to the next cell, and whole vectors reach into two more rows.
        margins = np.array([1, 3]) + tiling.reach
        middles = margins + np.ceil(slack - rims.min(axis=2)) + np.transpose(moves)
        sizes = (middles + rims.max(axis=2) + slack).astype(int) + margins + 1
        sizes = np.ascontiguousarray(-(-sizes // WIDE) * WIDE)
        return self._with_centers(turns @ self._axes), np.ascontiguousarray(middles), sizes
