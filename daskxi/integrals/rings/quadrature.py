"""Put the densities of all terms into bins, as finely as the tolerance needs."""

from typing import Any, NamedTuple

import numpy as np

from daskxi.bins import Bins, ThetaBins
from daskxi.counting.counts import pair_norms
from daskxi.execution import Runner
from daskxi.integrals.budget import Budget, Values
from daskxi.integrals.problem import Request
from daskxi.integrals.rings.binning import Binner
from daskxi.integrals.rings.densities import COARSER, Densities
from daskxi.integrals.rings.galaxies import Galaxies
from daskxi.integrals.rings.levels import RingGrid
from daskxi.integrals.rings.sampling import Sampling
from daskxi.integrals.rings.tables import region_weights

LAYER_FINENESS = 0.5
# The relative error at a fineness of 1. It falls as the square.
QUADRATURE_ERROR = 2e-5
# That fails if the reach is more than this share of the typical distance. The error is then
# measured, and shells are split until it takes only a small share of the allowed variance.
WIDE_ANGLE = 0.4
SPLITS = (2, 4, 8)
ALLOWED_LOAD = 0.1


class Binned(NamedTuple):
    """One term in bins: by level and repeat; and the changes and noises of `Densities`."""

    repeats: np.ndarray
    changes: np.ndarray
    noises: np.ndarray

    @property
    def estimates(self) -> np.ndarray:
        return self.repeats.sum(axis=0)


class Quadrature:
    def __init__(
        self,
        requests: list[Request],
        sampling: Sampling,
        densities: dict[str, Densities],
        runner: Runner,
    ) -> None:
        self._requests, self._sampling, self._densities = requests, sampling, densities
        self._runner, self._label = runner, ", ".join(densities)

    def _binner(self, bins: Bins, fineness: float, by_level: bool) -> Binner:
        sampling = self._sampling
        ends_there = sampling.levels[0].outer >= sampling.span
        profile = RingGrid(sampling.levels).profile(ends_there, by_level)
        return Binner(bins, profile, fineness, self._requests[0].problem.cut)

    def bin(
        self, bins: Bins, fineness: float, with_model: bool, by_level: bool = False, split: int = 1
    ) -> dict[str, Binned]:
        binner, tables = self._binner(bins, fineness, by_level), {}
        for request in self._requests:
            densities = self._densities[request.name]
            if densities not in tables:
                more = [densities.changes(), densities.noises()] if with_model else []
                tables[densities] = _tables_last([densities.repeats(), *more])
            shells, backwards = densities.shells(split), request.problem.backwards
            binner.add(request.name, tables[densities], shells, densities.basis, backwards)
        found = {}
        for name, values in binner.run(self._runner, f"{self._label}, distances").items():
            repeats, rest = np.split(values, [self._sampling.repeats], axis=1)
            found[name] = Binned(repeats, *np.split(rest.sum(axis=0), [len(COARSER)]))
        return found

    def final(
        self, budget: Budget, coarse_budget: Budget, coarse_values: Values
    ) -> tuple[dict[str, Binned], Values]:
        """The terms in the bins of `budget`, and the error that the quadrature leaves in each."""
        bins, sides = budget.bins, self._sampling.setup.sides
        fineness = _fineness(coarse_values, coarse_budget)
        typical = min(side.radial.quantile(0.5) for side in sides)
        if isinstance(bins, ThetaBins) or bins.reach < WIDE_ANGLE * typical:
            found = self.bin(bins, fineness, with_model=True)
            return found, {name: np.zeros(bins.shape) for name in found}
        values = means(self.bin(bins, fineness / 2, with_model=False))
        for split in SPLITS:
            found, before = self.bin(bins, fineness, with_model=True, split=split), values
            values = means(found)
            slips = {name: (values[name] - before[name]) / 2 for name in values}
            moves = budget.moves(values, {name: slip[None] for name, slip in slips.items()})
            if budget.load(values, moves).max() < ALLOWED_LOAD:
                break
        return found, slips

    def layers(self, galaxies: dict[int, Galaxies]) -> dict[str, tuple[np.ndarray, np.ndarray]]:
        """For each term, `Counts.region_counts` and `Counts.region_norms`."""
        binner, sampling = self._binner(self._sampling.bins, LAYER_FINENESS, False), self._sampling
        tables: dict[Densities, Any] = {}
        for request in self._requests:
            densities = self._densities[request.name]
            if densities not in tables:
                layers, shells = densities.layers()
                tables[densities] = _tables_last([layers]), shells
            values, shells = tables[densities]
            binner.add(request.name, values, shells, densities.basis, request.problem.backwards)
        found, is_one = {}, sampling.setup.is_one_window
        by_set = [region_weights(sampling.runs, (0, 1) if is_one else (k,)) for k in (0, 1)]
        binned = binner.run(self._runner, f"{self._label}, regions")
        for request in self._requests:
            own, other = by_set[:: -1 if request.problem.backwards else 1]
            if request.galaxies is not None:
                own = galaxies[id(request.galaxies)].region_weights
            _, *norms = pair_norms(own.reshape(-1, 1, 1), other.reshape(-1, 1, 1))
            layers = binned[request.name][0]
            found[request.name] = np.stack([layers[0::2], layers[1::2]]), np.stack(norms)
        return found


def means(found: dict[str, Binned]) -> Values:
    return {name: term.estimates.mean(axis=0) for name, term in found.items()}


def _tables_last(parts: list[np.ndarray]) -> np.ndarray:
    """The kernel takes all tables of one entry together."""
    return np.concatenate([np.moveaxis(part, 0, -1) for part in parts], axis=-1, dtype=np.float32)


def _fineness(values: dict[str, np.ndarray], budget: Budget) -> float:
    """One at which the quadrature's error is a small part of the tolerance."""
    name = next(reversed(values))
    moves = budget.moves(values, {name: QUADRATURE_ERROR * values[name][None]})
    load = budget.load(values, moves).max()
    return 0.5 if load < 0.002 else 1.0 if load < 0.2 else 2.0
