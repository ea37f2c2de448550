"""The tiles of a level of lattices, and a lattice around each.

A tile is a HEALPix pixel. Its lattices lie on Lambert's map around its middle. Areas are true
there, and so is every chord from the middle. From a point p, a step d on the map has the squared
chord

    d^2 + (2 (p.d)^2 - p^2 d^2) / 4 + d^2 (p.d) / 4.

`for_own_points` takes most of the last term away. The rest averages out, as long as the maps know
nothing of the window: centered on its part in each tile, they would bias xi by up to 8e-5.
"""

import functools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from daskxi import kernels
from daskxi.integrals.rings.levels import Level
from daskxi.integrals.rings.stencils import MARGIN
from daskxi.kernels.lattices import Lattice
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
# The most `Level.cells` for the layers of a jackknife.
LAYER_CELLS = 12
# In the outer chord of an octave.
TYPICAL_CHORD = 0.76
# A tile's outline is that of the pixels that are so many orders finer.
OUTLINE_ORDERS = 4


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
    def chord(self) -> float:
        """No partner further from a tile matters."""
        return (self.reach + 2.5) / self.cells_per_chord

    def with_cells(self, cells: int) -> "Tiling":
        scale = self.cells_per_chord * cells / (self.reach - MARGIN)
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


def for_own_points(lattice: Lattice, cells: int) -> Lattice:
    """The lattice on which the tile's own points lie, in an octave of so many `Level.cells`.

    The circle of chord c around a point p of the map has its center at p (1 - c^2 / 8).
    """
    typical = TYPICAL_CHORD * cells / lattice.cells_per_chord
    return lattice._replace(cells_per_chord=lattice.cells_per_chord * (1 - typical**2 / 8))


@functools.cache
def _rim() -> np.ndarray:
    """The numbers, within a tile, of the pixels along its edges."""
    numbers, bits = np.arange(4**OUTLINE_ORDERS), np.arange(OUTLINE_ORDERS)
    x, y = (((numbers[:, None] >> 2 * bits + k & 1) << bits).sum(axis=1) for k in (0, 1))
    return numbers[(np.minimum(x, y) == 0) | (np.maximum(x, y) == 2**OUTLINE_ORDERS - 1)]


class Tiles:
    """Some pixels of one order. Arrays go by tile."""

    def __init__(self, pixels: np.ndarray, order: int) -> None:
        self.pixels = pixels
        self.centers = pixel_centers(pixels, order).T
        x, y, z = self.centers.T
        # The middle of a pixel is never at a pole.
        across = np.hypot(x, y)
        sideways = np.array([[-y, x, 0 * x], [-x * z, -y * z, across**2]]) / across
        self._axes = sideways.transpose(2, 0, 1)
        finer = order + OUTLINE_ORDERS
        rim = pixel_centers(((pixels[:, None] << 2 * OUTLINE_ORDERS) + _rim()).ravel(), finer)
        rim = rim.reshape(3, len(pixels), len(_rim())).swapaxes(0, 1)
        self._outlines = self._axes @ rim * np.sqrt(2 / (1 + self.centers[:, None] @ rim))
        self._slack = 1.01 * PIXEL_RADIUS / 2**finer
        self.radii = np.linalg.norm(self._outlines, axis=1).max(axis=1) + self._slack

    def reach(self, pixels: np.ndarray, order: int, chord: float) -> np.ndarray:
        """By tile and pixel, False only if the two are further apart than the chord."""
        chords = self.radii[:, None] + chord + PIXEL_RADIUS / 2**order
        return (
            np.einsum("ta,ap->tp", self.centers, pixel_centers(pixels, order)) >= 1 - chords**2 / 2
        )

    def lattices(self, tiling: Tiling, key: int) -> list[Lattice]:
        """One around each, turned and moved by random numbers that depend on the key and tile."""
        bits = kernels.ring_sums().draw_in_pixels(self.pixels, 36, 36, key)
        turn, *moves = ((bits >> shift & 4095) / 4096 + 2**-13 for shift in (0, 12, 24))
        cosines, sines = np.cos(np.pi / 2 * turn), np.sin(np.pi / 2 * turn)
        turns = np.array([[cosines, sines], [-sines, cosines]]).transpose(2, 0, 1)
        scale = tiling.cells_per_chord
        outlines, slack = turns @ self._outlines * scale, self._slack * scale
        # A galaxy may spread to the next cell, and whole vectors reach into two more rows.
        margins = np.array([1, 3]) + tiling.reach
        middles = margins + np.ceil(slack - outlines.min(axis=2)) + np.transpose(moves)
        sizes = (middles + outlines.max(axis=2) + slack).astype(int) + margins + 1
        axes = np.concatenate([turns @ self._axes, self.centers[:, None]], axis=1)
        parts = zip(axes, middles.tolist(), (-(-sizes // WIDE) * WIDE).tolist(), strict=True)
        return [Lattice(own.copy(), scale, *middle, *size) for own, middle, size in parts]
