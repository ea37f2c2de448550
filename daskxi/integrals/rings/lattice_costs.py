"""What a run of lattices costs, and which octaves they should take over."""

import functools
import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from daskxi.integrals.rings.costs import MAP_SECONDS
from daskxi.integrals.rings.levels import Level
from daskxi.integrals.rings.stencils import MARGIN
from daskxi.integrals.rings.tiles import Tiling, order_for, side_of, tilings_of
from daskxi.kernels.rings import WIDE

# The cells in an outer chord that a run can have.
CELLS = (8, 12, 16, 24, 32, 48, 64)
# All tiles share the noise of a mask's samples, which is not seen and must be small. There are at
# least so many, times the square of the cells.
SAMPLES = 8000
# On one core: an orbit of one vector among neighbours, and alone; a spot that is put on a lattice,
# and one that is made; a sample of a mask, besides its look-up; a random that is read; a galaxy in
# one octave; and all else for one lattice.
ORBIT_SECONDS = 2.5e-9, 5e-9
SPOT_SECONDS = 8e-9, 3e-8
SAMPLE_SECONDS = 2e-8
READ_SECONDS = 1.5e-8
GALAXY_SECONDS = 2e-8
LATTICE_SECONDS = 1e-4
# A run's variance falls as its cells to this power.
RATE = 2.4


@dataclass(frozen=True)
class LatticeCosts:
    """As `Costs`. The size of a run is its `Level.cells`."""

    level: Level
    area: float
    galaxies: list[float]
    randoms: int
    slowness: float
    # One at which samples give the masks exactly.
    exact_order: int
    regions: int
    width: int
    with_rr: bool

    def tilings(self, size: int) -> list[Tiling]:
        return tilings_of(self.level.with_cells(size), self.area, self.width > 1)

    def sample_order(self, size: int) -> int:
        enough = order_for(math.sqrt(self.area / SAMPLES) / size)
        return max(min(enough, self.exact_order), self.tilings(size)[0].pixel_order)

    def spots(self, tiling: Tiling) -> float:
        pixels = self.area / side_of(tiling.pixel_order) ** 2
        return pixels if self.slowness else pixels * -math.expm1(-self.randoms / pixels)

    def _octave_seconds(self, tiling: Tiling, size: int) -> float:
        side, root, galaxies = side_of(tiling.order), math.sqrt(self.area), sum(self.galaxies)
        tiles, vectors = (root / side + 3) ** 2, max(self.width // WIDE, 1)
        overlap = min((1.4 + 2 * tiling.chord / side) ** 2, tiles)
        orbits = np.pi / 8 * ((size + MARGIN + 1) ** 2 - (size / 2 - MARGIN) ** 2)
        sums = (
            tiles * (side * tiling.cells_per_chord + 4) ** 2 * self.width / WIDE * ORBIT_SECONDS[0]
        )
        sums = sums if self.with_rr else min(sums, galaxies * vectors * ORBIT_SECONDS[1])
        each = sums * orbits + tiles * LATTICE_SECONDS + galaxies * vectors * GALAXY_SECONDS
        regions_met = (1 + tiling.chord * math.sqrt(np.pi * self.regions / self.area)) ** 2
        return (1 + min(regions_met, self.regions or 1)) * each + self.spots(tiling) * (
            2 * overlap * SPOT_SECONDS[0] + SPOT_SECONDS[1]
        )

    def seconds(self, size: int) -> float:
        samples = self.area / side_of(self.sample_order(size)) ** 2 * bool(self.slowness)
        making = samples * (SAMPLE_SECONDS + self.slowness * MAP_SECONDS)
        making += self.randoms * READ_SECONDS
        return 2 * making + sum(self._octave_seconds(own, size) for own in self.tilings(size))

    def precision(self, size: int) -> float:
        return float(size**RATE)

    def widening(self, size: int) -> float:
        return 1.0

    @functools.cached_property
    def choices(self) -> Any:
        """A run of the present size adds to the earlier ones, and a larger one replaces them."""
        present = self.level.cells
        sizes = [present, *(size for size in CELLS if size > present)]
        seconds = np.maximum.accumulate([self.seconds(size) for size in sizes])
        return np.array(sizes), seconds, np.array([self.precision(size) for size in sizes])

    @property
    def pilot(self) -> int:
        return self.level.cells

    def size_for(self, seconds: float) -> int:
        sizes, costs, _ = self.choices
        return int(sizes[np.count_nonzero(costs[:-1] < seconds)])
