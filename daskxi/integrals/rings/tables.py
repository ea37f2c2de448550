"""Put the runs of all levels together, as densities of pairs on the sky."""

import itertools
from typing import NamedTuple

import numpy as np

from daskxi.integrals.rings.levels import LATTICES, Level, RingGrid
from daskxi.integrals.rings.sides import ALL
from daskxi.integrals.rings.tasks import Sums


class Run(NamedTuple):
    """`stage` tells its random numbers from those of the level's other runs.

    `precision` is about the inverse of its variance, up to a factor. That variance is `widening`
    times the one that its repeats show. If finer lattices have replaced its jackknife's layers,
    `finer_layers` are their cells and stage.
    """

    size: int
    stage: int
    precision: float
    widening: float
    sums: Sums
    finer_layers: tuple[int, ...] = ()

    def record(self) -> list[float]:
        return [
            self.size,
            self.stage,
            self.precision if self.size != ALL else 0,
            *self.finer_layers,
        ]


def precision_of(runs: list[Run]) -> float:
    return sum(run.precision for run in runs)


def _weighted(runs: list[Run]) -> list[tuple[float, Run]]:
    if runs[-1].size == ALL:
        return [(1.0, runs[-1])]
    return [(run.precision / precision_of(runs), run) for run in runs]


def _filled_shares(runs: list[list[Run]], which: int, repeats: int) -> np.ndarray:
    """By repeat, a mask's integral over its `mapped_mass`. All runs help, as its error is xi's."""
    weighed = [run for level in runs for run in level if ("mass", which, 0) in run.sums]
    if not weighed:
        return np.ones(repeats)
    shares = [[run.sums["mass", which, repeat] for repeat in range(repeats)] for run in weighed]
    return np.average(shares, axis=0, weights=[run.precision for run in weighed])


class Tables:
    """The sums of one pairing, by own row, ring and partner's hat.

    `masses` are the weights of the own rows, and `limits` says how many of them each level took.
    The partners are those of the side `target`.
    """

    def __init__(
        self,
        pairing: int,
        target: int,
        levels: list[Level],
        runs: list[list[Run]],
        masses: np.ndarray,
        limits: list[int],
        width: int,
        repeats: int,
    ) -> None:
        self._pairing, self._levels, self._runs = pairing, levels, runs
        self._width, self._repeats = width, repeats
        self._filled = _filled_shares(runs, target, repeats)
        self.grid = RingGrid(levels)
        taken = np.arange(len(masses))[:, None] < np.array(limits)[self.grid.level_of_ring]
        # By own row and ring.
        self.masses = masses[:, None] * taken

    def _joined(self, by_level: list[np.ndarray]) -> np.ndarray:
        """Only the last level's disc is a ring of the grid."""
        parts = zip(self._levels, by_level, strict=True)
        return np.concatenate([v[..., 1 - level.is_last :, :] for level, v in parts][::-1], axis=-2)

    def totals(self) -> np.ndarray:
        """By repeat."""
        by_level = []
        for level, runs in zip(self._levels, self._runs, strict=True):
            total = np.zeros((self._repeats, len(self.masses), level.rings + 1, self._width))
            for weight, run in _weighted(runs):
                own = np.zeros(total.shape)
                for repeat in range(self._repeats):
                    key = "total", self._pairing, 0 if run.size == ALL else repeat
                    own[repeat] = run.sums.get(key, 0.0)
                if run.widening > 1:
                    own += (run.widening**0.5 - 1) * (own - own.mean(axis=0))
                total += weight * own
            by_level.append(
                total / self._filled[:, None, None, None] if level.by_look_ups else total
            )
        return self._joined(by_level)

    def region_noises(self) -> np.ndarray:
        """By repeat and ring: the noise of look-ups in all layers, as a share of the sum."""
        by_level = []
        for level, runs in zip(self._levels, self._runs, strict=True):
            signed, total = np.zeros((self._repeats, level.rings + 1)), np.zeros(level.rings + 1)
            for (weight, run), repeat in itertools.product(_weighted(runs), range(self._repeats)):
                if (own := run.sums.get(("signed", self._pairing, repeat))) is not None:
                    signed[repeat] += weight * own
                    total += weight * run.sums["total", self._pairing, repeat].sum(axis=(0, 2))
            shares = np.divide(signed, total, out=np.zeros(signed.shape), where=total != 0)
            by_level.append(self._repeats * (shares - shares.mean(axis=0))[..., None])
        return self._joined(by_level)[..., 0]

    def layers(self, count: int, rows: int) -> np.ndarray:
        """The mean over the repeats, by layer of the jackknife."""
        by_level = []
        for level, runs in zip(self._levels, self._runs, strict=True):
            total = np.zeros((count, rows, level.rings + 1, self._width), np.float32)
            for weight, run in [(1.0, runs[0])] if level.way == LATTICES else _weighted(runs):
                share = weight / (1 if run.size == ALL else self._repeats)
                share /= float(self._filled.mean()) if level.by_look_ups else 1
                for (kind, pairing, layer), sums in run.sums.items():
                    if kind == "layer" and pairing == self._pairing:
                        total[layer] += share * sums
            by_level.append(total)
        return self._joined(by_level)


def merged(values: np.ndarray, rows: int) -> np.ndarray:
    """Add neighbouring rows, along the third axis from the end, until there are so many."""
    if values.shape[-3] == rows:
        return values
    *outer, present, rings, hats = values.shape
    return values.reshape(*outer, rows, present // rows, rings, hats).sum(axis=-3)


def region_weights(runs: list[list[Run]], sets: tuple[int, ...]) -> np.ndarray:
    """The window's share in each region, from the run with the most delegates."""
    listed = [run for level in runs for run in level]
    on_lattices = [run for run in listed if {("weight", 0, 0), ("regions", 0, 0)} <= set(run.sums)]
    largest = max(on_lattices[::-1] or listed, key=lambda run: run.size or np.inf)
    weights = np.sum([largest.sums["regions", which, 0] for which in sets], axis=0)
    return weights / weights.sum()
