"""What a run of one level costs, and which sizes meet a tolerance for the least."""

from dataclasses import dataclass

import numpy as np

from daskxi.integrals.rings.levels import Level
from daskxi.integrals.rings.sides import ALL
from daskxi.integrals.rings.tables import Run, effective_size
from daskxi.integrals.rings.tasks import GALAXIES_PER_DELEGATE, OWN_SPIRALS

# Rough costs on one core. They shape the runs, which must not depend on the machine. Those of a
# pair, and of an own point in each count, are with no hats and for each vector of hats.
PAIR_SECONDS = 0.9e-9, 1.0e-9
VISIT_SECONDS = 1.2e-7, 2.0e-7
POINT_SECONDS = 2.8e-7
READ_SECONDS = 2.5e-8
LOOK_UP_SECONDS = 4.5e-8

SMALLEST = 2**10
# The delegates of one set, or the spirals of one repeat, in a mask's single run.
LARGEST = 2**21
PILOT_SECONDS = 0.02
# The variance that is aimed at. The worst of many noisy variances lies well above their true size.
AIM = 0.55
# Where the tolerance is missed by no more than chance, less is aimed at.
NEARLY, LAST_AIM = 2.5, 0.75
# A run that would be so many times the last is not trusted to a guess. A part of it comes first.
FAR_GROWTH = 6.0
FIRST_PART = 0.3
MAX_GROWTH = 64.0
# A run that is this much smaller than a new one is not worth keeping.
NEGLIGIBLE = 4


@dataclass(frozen=True)
class Costs:
    """Of one level. `galaxies` are those within its reach, and `randoms` is 0 for masks."""

    level: Level
    area: float
    galaxies: list[float]
    randoms: int
    bundled: int
    with_regions: bool
    vectors: int
    with_rr: bool
    repeats: int
    # Whether both sides are randoms, which can be used up.
    can_take_all: bool

    def _pairs(self, own: float, others: float) -> float:
        """Those that the kernel meets, which takes the own points in leaves of 16."""
        reach = self.level.outer + np.sqrt(8 * self.area / max(own, 1))
        return own * others * min(np.pi * reach**2 / self.area, 1)

    def seconds(self, size: float) -> float:
        if self.level.by_look_ups:
            spirals = size * (len(self.galaxies) + OWN_SPIRALS * self.with_rr)
            each = LOOK_UP_SECONDS * (1 + self.with_regions)
            return self.repeats * spirals * (self.level.rings + 1) * each
        repeats, delegates = (1, self.randoms / 2) if size == ALL else (self.repeats, size)
        samples = [min(n, GALAXIES_PER_DELEGATE * size or n) for n in self.galaxies]
        pairs = 2 * sum(self._pairs(sample, delegates) for sample in samples)
        pairs += self.with_rr * self._pairs(delegates, delegates)
        visits, points = 2 * sum(samples) + self.with_rr * delegates, 2 * delegates + sum(samples)
        pair, visit = (plain + self.vectors * each for plain, each in (PAIR_SECONDS, VISIT_SECONDS))
        seconds = pairs * pair + visits * visit + points * POINT_SECONDS
        return repeats * seconds + self.reading_seconds(size)

    def reading_seconds(self, size: float) -> float:
        return 0.0 if 0 < size <= self.bundled else self.randoms * READ_SECONDS

    def variance(self, size: float) -> float:
        """Up to a factor. Pairs have shot noise, of which even spacing takes more and more away."""
        if self.level.by_look_ups:
            return size**-self.level.rate
        samples = (min(max(n, 1), GALAXIES_PER_DELEGATE * size) for n in self.galaxies)
        return (self.with_rr / size + sum(2 / sample for sample in samples)) / size**1.25

    def seconds_to_lower(self, size: int, load: float) -> float:
        """What it takes to bring the load of a run of this size down to a level's fair share."""
        sizes = size * 1.1 ** np.arange(100)
        loads = load * np.array([self.variance(n) for n in sizes]) / self.variance(size)
        return self.seconds(sizes[np.count_nonzero(loads[:-1] > AIM / 2)])

    def size_for(self, seconds: float) -> int:
        """The size of a run that takes so long."""
        sizes = np.unique(np.geomspace(SMALLEST / 8, 2**26, 150).astype(int))
        costs = [self.seconds(size) for size in sizes]
        return self.allowed(sizes[np.searchsorted(costs[:-1], seconds)])

    def allowed(self, size: float) -> int:
        """This size, or all the randoms if those cost little more."""
        if self.can_take_all and (
            2 * size > self.randoms or self.seconds(ALL) <= 2 * self.seconds(size)
        ):
            return ALL
        return int(np.ceil(size if self.can_take_all else min(size, LARGEST)))

    @property
    def pilot(self) -> int:
        size = self.size_for(PILOT_SECONDS)
        return size and self.allowed(max(size, SMALLEST / (4 if self.level.by_look_ups else 1)))


def next_sizes(
    costs: list[Costs], runs: list[list[Run]], loads: np.ndarray, total: np.ndarray
) -> dict[int, int]:
    """The size of a further run for each level that needs one.

    `loads` are each level's variances over those allowed, and `total` is that of their sum.
    """
    free = [k for k, level in enumerate(runs) if level[-1].size != ALL]
    present = np.array([effective_size(costs[k].level, runs[k]) for k in free])
    aim = AIM if total.max() > NEARLY else LAST_AIM
    # A variance from few repeats is noisy, and neighbouring bins have about the same.
    loads, padded = loads[free], np.pad(loads[free], ((0, 0), (1, 1)), "edge")
    if len(total) >= 20:
        loads = np.maximum((padded[:, :-2] + loads + padded[:, 2:]) / 3, 0.6 * loads)
    # By chance the levels' noises add up to more in some bins, and those must be lowered too.
    share = 1.0 if aim == LAST_AIM else 0.4
    loads *= np.maximum(share * total / np.maximum(loads.sum(axis=0), 1e-300), 1)
    sizes, step = present.copy(), 1.12
    seconds = np.array([costs[k].seconds(size) for k, size in zip(free, sizes, strict=True)])
    while free and (total := loads.sum(axis=0)).max() > aim:
        worst = total > max(aim, 0.8 * total.max())
        k = int(np.argmax(loads[:, worst].sum(axis=1) / seconds))
        loads[k] *= costs[free[k]].variance(sizes[k] * step) / costs[free[k]].variance(sizes[k])
        sizes[k] *= step
        seconds[k] = costs[free[k]].seconds(sizes[k])
        if costs[free[k]].allowed(sizes[k]) == ALL:
            loads[k] = 0
    wanted = {}
    for k, now, needed in zip(free, present, sizes, strict=True):
        if costs[k].allowed(needed) == ALL:
            wanted[k] = ALL
        elif needed > FAR_GROWTH * now:
            wanted[k] = costs[k].allowed(min(FIRST_PART * needed, MAX_GROWTH * now))
        elif needed > now:
            more = (needed ** costs[k].level.rate - now ** costs[k].level.rate) ** (
                1 / costs[k].level.rate
            )
            wanted[k] = costs[k].allowed(needed if more > NEGLIGIBLE * now else max(more, now / 3))
    return wanted
