"""What a run of one level costs, and how precise it is.

The figures are rough, and the same on every machine, since they shape the runs and so the result.
"""

import abc
import functools
import math
from dataclasses import dataclass

import numpy as np

from daskxi.integrals.rings.levels import Level
from daskxi.integrals.rings.portions import WORTH_SAMPLING
from daskxi.integrals.rings.sides import ALL, draws_for_each
from daskxi.kernels.rings import LANES

# On one core: two bunches that meet, and an own bunch's search and sums. Each is with no hats, and
# for each vector of hats.
MEETING_SECONDS = 1.3e-8, 3e-9
VISIT_SECONDS = 2.5e-7, 3e-7
# A point of a cloud, a direction drawn from a mask, and a random that is read.
POINT_SECONDS = 6e-8
DRAW_SECONDS = 1.5e-7
READ_SECONDS = 2e-8
# A look-up of a map, that of a region, and what each look-up shares of its spiral's making.
MAP_SECONDS = 4e-9
REGION_SECONDS = 1.2e-8
SPIRAL_SECONDS = 7e-9
# The work that counts as one look-up in `max_samples`.
LOOK_UP_SECONDS = 4.5e-8

SMALLEST = 2**10
# In a mask's single run: the delegates of one set, and the spirals of one repeat.
LARGEST = 2**17, 2**22
# A level's first run. Beyond a loose tolerance it is mostly the last too, and look-ups take less.
PILOT_SECONDS = 0.002, 0.01
LOOSE = 2e-3
# The variance of look-ups falls as their number to this power, and that of each pair as the number
# of delegates within reach to the second.
RATES = 1.25, 1.45
# Of the noise that a galaxy's delegate gets from the window's, the share that all its classes have
# in common; and how many of them are independent at most. RR's, in which classes merge, is less.
COMMON_SHARE = 0.2
INDEPENDENT_CLASSES = 12
RR_NOISE = 0.25
# The galaxies' delegates for each of the window's. They must be finer than the rings too, as a
# galaxy's distance is given to its whole stretch.
GALAXY_DELEGATES = 2.5
FEWEST_IN_REACH = 64
# A delegate carries the distances of its whole stretch, which moves some of the randoms' own noise
# about. All repeats share that, so their scatter misses it. It falls as one over the randoms in a
# stretch, and adds half their variance where it has so many.
RANDOMS_FOR_HALF = 30
# The coarsest lattices are about as precise as so many spirals for each galaxy, or as so many
# delegates for each cell.
SPIRALS_LIKE_LATTICES = 5.0
DELEGATES_LIKE_CELLS = 3.0
# The radius of a bunch in spacings of the bunches, or of single points in theirs.
BUNCH_RADIUS = 0.7


@dataclass(frozen=True)
class Costs(abc.ABC):
    """Of one level. `galaxies` are those within its reach, and `randoms` is 0 for masks."""

    level: Level
    area: float
    galaxies: list[float]
    randoms: int
    regions: int
    slowness: float
    with_rr: bool

    @abc.abstractmethod
    def seconds(self, size: int) -> float: ...

    @abc.abstractmethod
    def precision(self, size: int) -> float:
        """The inverse of a run's variance, up to a factor."""

    @abc.abstractmethod
    def widening(self, size: int) -> float:
        """A run's variance over that which its repeats show."""

    @functools.cached_property
    def choices(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The sizes that a run can have, in rising order; their seconds; and their precisions."""
        sizes, seconds = self._sizes_and_seconds()
        return sizes, seconds, np.array([self.precision(size) for size in sizes.tolist()])

    @abc.abstractmethod
    def _sizes_and_seconds(self) -> tuple[np.ndarray, np.ndarray]: ...

    def size_for(self, seconds: float) -> int:
        """The size of a run that takes so long."""
        sizes, costs, _ = self.choices
        return int(sizes[np.count_nonzero(costs[:-1] < seconds)])


@dataclass(frozen=True)
class SamplingCosts(Costs):
    """Of look-ups or pairs. The size of a run is its spirals in a repeat, or its delegates."""

    bundled: int
    vectors: int
    repeats: int
    # Whether both sides are randoms, which can be used up.
    can_take_all: bool

    @property
    def look_up_seconds(self) -> float:
        return SPIRAL_SECONDS + MAP_SECONDS * self.slowness + REGION_SECONDS * bool(self.regions)

    def _in_reach(self, size: float) -> float:
        """The square of the outer chord, in spacings of the delegates."""
        return size * self.level.outer**2 / self.area

    def second_size(self, size: float) -> float:
        """See `Work`. The rules are fits to the sizes that were measured to be best."""
        if not self.level.by_look_ups:
            return float(max(GALAXY_DELEGATES * size, FEWEST_IN_REACH / self._in_reach(1)))
        # The narrower the rings, the more of the noise is RR's.
        neighbours = np.pi * self._in_reach(max(self.galaxies, default=0))
        return float(size * min(max(2 / max(neighbours, 1) ** 0.3, 0.2), 1.5))

    def _galaxy_points(self, galaxies: float, size: float) -> float:
        wanted = self.second_size(size)
        return wanted if wanted <= WORTH_SAMPLING * galaxies else galaxies

    def _pair_seconds(self, own: float, others: float, blur: float, is_rr: bool) -> float:
        """Of so many own bunches, where those of both sides together have the radius `blur`."""
        outer, inner = self.level.outer + blur, max(self.level.inner - blur, 0)
        share = min(np.pi * (outer**2 - inner**2 * (not self.level.is_last)) / self.area, 1)
        meeting, visit = (a + self.vectors * b for a, b in (MEETING_SECONDS, VISIT_SECONDS))
        regions_met = min((1 + math.sqrt(share * self.regions)) ** 2, self.regions)
        visit *= (1 + is_rr * self.vectors) * (1 + max(regions_met - 1, 0) / 2)
        meeting *= 1.15 if self.regions else 1
        return own * (others * share * meeting + visit)

    def _radius(self, bunches: float) -> float:
        return BUNCH_RADIUS * math.sqrt(self.area / max(bunches, 1))

    def _drawing_seconds(self, size: float) -> float:
        """Of the directions of masks' delegates, which all tasks share."""
        each = DRAW_SECONDS + MAP_SECONDS * self.slowness if self.slowness else 0.0
        return 2 * LANES * size * draws_for_each(self._in_reach(size)) * each

    def making_seconds(self, size: float) -> float:
        """Of the clouds of delegates. The pieces around a task's own are made again."""
        each = POINT_SECONDS * (1 + bool(self.regions) / 2)
        reading = 0.0 if 0 < size <= self.bundled else self.randoms * READ_SECONDS
        points = 2 * LANES * size or self.randoms
        return (points * each + reading) * (1.4 if self.with_rr and self.randoms else 1)

    def seconds(self, size: float) -> float:
        if self.level.by_look_ups:
            spirals = size * len(self.galaxies) + self.second_size(size) * self.with_rr
            return self.repeats * spirals * (self.level.rings + 1) * self.look_up_seconds
        seconds = self.making_seconds(size) + self._drawing_seconds(size)
        if size == ALL:
            half, radius = self.randoms / 2, self._radius(self.randoms / 2 / LANES)
            for n in self.galaxies:
                # The lanes are filled with galaxies, or with randoms.
                seconds += min(
                    self._pair_seconds(n / LANES, 2 * half, self._radius(n / LANES), False),
                    self._pair_seconds(n, 2 * half / LANES, radius, False),
                )
            return seconds + self.with_rr * self._pair_seconds(half / LANES, half, radius, True)
        for n in self.galaxies:
            sample = self._galaxy_points(n, size)
            blur = self._radius(size) + (self._radius(sample) if sample < n else 0)
            seconds += min(n, 64 * sample) * VISIT_SECONDS[1] / 2 * (sample < n)
            seconds += self._pair_seconds(sample, 2 * size, blur, False)
        seconds += self.with_rr * self._pair_seconds(size, size, 2 * self._radius(size), True)
        return seconds * -(-self.repeats // LANES)

    def size_like_lattices(self, cells: int) -> float:
        """That of a run which is about as precise as lattices with so many `Level.cells`."""
        if self.level.by_look_ups:
            return SPIRALS_LIKE_LATTICES * float(
                np.clip(max(self.galaxies, default=np.inf), 1e3, 2e5)
            )
        return min(DELEGATES_LIKE_CELLS * cells**2 / self._in_reach(1), self.randoms / 8)

    def widening(self, size: float) -> float:
        if size == ALL or not self.vectors:
            return 1.0
        return 1 + RANDOMS_FOR_HALF / (RANDOMS_FOR_HALF + self.randoms / 2 / size)

    def precision(self, size: float) -> float:
        if size == ALL:
            return np.inf
        if self.level.by_look_ups:
            return float(size) ** RATES[0]
        near = self._in_reach(size)
        of_a_point = 1 / near / (1 + near / 10) ** (RATES[1] - 1)
        variance = of_a_point * RR_NOISE * (self.with_rr or not self.galaxies) / size
        for n in (max(n, 1) for n in self.galaxies):
            points = self._galaxy_points(n, size)
            apart = min(n, INDEPENDENT_CLASSES * points)
            variance += 2 * of_a_point * (COMMON_SHARE / points + (1 - COMMON_SHARE) / apart)
        return float(1 / variance / self.widening(size))

    def _sizes_and_seconds(self) -> tuple[np.ndarray, np.ndarray]:
        largest = self.randoms / 4 if self.can_take_all else LARGEST[self.level.by_look_ups]
        sizes = np.geomspace(SMALLEST / 8, max(largest, SMALLEST / 8), 80).astype(int)
        if self.level.by_look_ups and self.galaxies and (n := int(self.galaxies[0])) > SMALLEST:
            # Every galaxy gets as many spirals as the others.
            sizes = np.where(
                sizes > WORTH_SAMPLING * n, np.maximum(np.rint(sizes / n), 1) * n, sizes
            )
        listed = [*np.unique(sizes.astype(int)).tolist(), *[ALL] * self.can_take_all]
        seconds = np.maximum.accumulate([self.seconds(n) for n in listed])
        # All the randoms leave no noise, which is worth a little more time.
        kept = 1.5 * seconds < (seconds[-1] if self.can_take_all else np.inf)
        kept[-1] = True
        return np.array(listed)[kept], seconds[kept]

    def pilot(self, tolerance: float | str) -> int:
        has_few_pairs = not self.level.by_look_ups and self._in_reach(SMALLEST) < 100
        fewest = SMALLEST if has_few_pairs else SMALLEST / 4
        sizes = self.choices[0]
        least = int(sizes[np.count_nonzero(sizes[:-1] < fewest)])
        looseness = 1 if isinstance(tolerance, str) else tolerance / LOOSE * self.level.by_look_ups
        quick = self.size_for(max(PILOT_SECONDS[1] / max(looseness, 1), PILOT_SECONDS[0]))
        return ALL if ALL in (least, quick) else max(least, quick)
