"""What a run of lattices costs, on the scale of costs.py."""

import math
from dataclasses import dataclass, replace

import numpy as np

from daskxi.integrals.rings.costs import MAP_SECONDS, Costs
from daskxi.integrals.rings.stencils import MARGIN
from daskxi.integrals.rings.tiles import Tiling, order_for, side_of, tilings_of
from daskxi.kernels.lattices import NEIGHBOURS
from daskxi.kernels.rings import WIDE

# The cells in an outer chord that a run can have.
CELLS = (8, 12, 16, 24, 32, 48, 64)
# All tiles share the noise of a mask's samples, which is not seen and must be small. There are at
# least so many, times the square of the cells.
SAMPLES = 8000
# On one core: an orbit of one vector among neighbours, and alone; a spot that is put on a lattice,
# and one that is made; a sample of a mask, besides its look-up; a random that is read; a galaxy in
# one octave; and all else for one lattice.
ORBIT_SECONDS = 3.8e-9, 6.5e-9
SPOT_SECONDS = 1.8e-9, 8e-9
SAMPLE_SECONDS = 2.2e-8
READ_SECONDS = 2.6e-8
GALAXY_SECONDS = 8e-8
LATTICE_SECONDS = 1.5e-4
# With no more spots than these, a run makes them once for all its tasks.
MOST_SHARED = 3 * 2**19
# Galaxies are spread over cells if there is one in so many cells, and if they are fewer than this.
SPARSEST_SPREAD, MOST_SPREAD = 4, 1e6
# A tile's two lattices share the pools and the map, whose noise adds about a quarter to theirs.
WIDENING = 1.25
# A run's variance falls as its cells to this power.
RATE = 2.4


@dataclass(frozen=True)
class LatticeCosts(Costs):
    """The size of a run is its `Level.cells`."""

    # One at which samples give the masks exactly.
    exact_order: int
    width: int

    def tilings(self, size: int) -> list[Tiling]:
        return tilings_of(self.level.with_cells(size), self.area, self.width > 1)

    def sample_order(self, size: int) -> int:
        enough = order_for(math.sqrt(self.area / SAMPLES) / size)
        return max(min(enough, self.exact_order), self.tilings(size)[0].pixel_order)

    def spots(self, tiling: Tiling) -> float:
        pixels = self.area / side_of(tiling.pixel_order) ** 2
        return pixels if self.slowness else pixels * -math.expm1(-self.randoms / pixels)

    def shares_spots(self, size: int) -> bool:
        return self.spots(self.tilings(size)[0]) <= MOST_SHARED

    def spreads_galaxies(self, tiling: Tiling) -> bool:
        """Many galaxies have little noise anyway, and few would need many more cells' sums."""
        galaxies = sum(self.galaxies)
        return self.area * tiling.cells_per_chord**2 / SPARSEST_SPREAD < galaxies < MOST_SPREAD

    def _sweep_seconds(self, tiling: Tiling, entries: float, images: float) -> float:
        """Of one lattice for each tile, given a galaxy's entries and the window's images."""
        side, root, galaxies = side_of(tiling.order), math.sqrt(self.area), sum(self.galaxies)
        tiles, vectors = (root / side + 3) ** 2, max(self.width // WIDE, 1)
        overlap, size = min((1.4 + 2 * tiling.chord / side) ** 2, tiles), tiling.reach - MARGIN
        orbits = np.pi / 8 * ((size + MARGIN + 1) ** 2 - (size / 2 - MARGIN) ** 2)
        units = tiles * (side * tiling.cells_per_chord + 4) ** 2 * self.width / WIDE
        sums = units * ORBIT_SECONDS[0]
        sums = sums if self.with_rr else min(sums, entries * galaxies * vectors * ORBIT_SECONDS[1])
        each = sums * orbits + entries**0.7 * galaxies * vectors * GALAXY_SECONDS
        return (
            images * each + tiles * LATTICE_SECONDS + self.spots(tiling) * overlap * SPOT_SECONDS[0]
        )

    def _octave_seconds(self, tiling: Tiling) -> float:
        entries = NEIGHBOURS if self.spreads_galaxies(tiling) else 1
        seconds = 2 * self._sweep_seconds(tiling, entries, 1) + self.spots(tiling) * SPOT_SECONDS[1]
        return seconds + self._layer_seconds(tiling.for_layers) if self.regions else seconds

    def _layer_seconds(self, tiling: Tiling) -> float:
        regions_met = (1 + tiling.chord * math.sqrt(np.pi * self.regions / self.area)) ** 2
        return self._sweep_seconds(tiling, 1, min(regions_met, self.regions))

    def _making_seconds(self, size: int) -> float:
        samples = self.area / side_of(self.sample_order(size)) ** 2 * bool(self.slowness)
        return (
            samples * (SAMPLE_SECONDS + self.slowness * MAP_SECONDS) + self.randoms * READ_SECONDS
        )

    def seconds(self, size: int) -> float:
        return self._making_seconds(size) + sum(map(self._octave_seconds, self.tilings(size)))

    def seconds_of_layers(self, size: int) -> float:
        """Of a run that gives only those."""
        return self._making_seconds(size) + sum(map(self._layer_seconds, self.tilings(size)))

    def precision(self, size: int) -> float:
        return float(size**RATE)

    def widening(self, size: int) -> float:
        return WIDENING

    def _sizes_and_seconds(self) -> tuple[np.ndarray, np.ndarray]:
        """A run of the present size adds to the earlier ones, and a larger one replaces them."""
        present = self.level.cells
        sizes = [present, *(size for size in CELLS if size > present)]
        # The earlier runs have a jackknife's layers already.
        again = replace(self, regions=0).seconds(present)
        seconds = np.maximum.accumulate([again, *map(self.seconds, sizes[1:])])
        return np.array(sizes), seconds

    def pilot(self, tolerance: float | str) -> int:
        return self.level.cells
