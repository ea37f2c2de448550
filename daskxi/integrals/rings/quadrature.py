"""Put the densities of all terms into bins, as finely as the tolerance needs."""

from typing import Any, NamedTuple

import numpy as np

from daskxi.bins import Bins, ThetaBins
from daskxi.counting.counts import pair_norms
from daskxi.errors import warn
from daskxi.execution import Runner
from daskxi.integrals.budget import Budget, Values
from daskxi.integrals.problem import Request
from daskxi.integrals.rings.binning import Binner
from daskxi.integrals.rings.densities import COARSER, Densities
from daskxi.integrals.rings.galaxies import Galaxies
from daskxi.integrals.rings.levels import RingGrid
from daskxi.integrals.rings.sampling import Sampling
from daskxi.integrals.rings.tables import region_weights


class Detail(NamedTuple):
    """So many times the usual steps along the second axis, and the usual shells."""

    steps: float = 1
    split: int = 1


USUAL = Detail()
# The draws that give the randoms' own noise, to 10%; and to 18%, in more bins than these.
NOISE_DRAWS = 48, 16
FEW_BINS = 1024
LAYER_FINENESS = 0.5
# The largest relative error at a fineness of 1, and twice the usual one. It falls as the square.
QUADRATURE_ERROR = 2e-5
# That fails if the reach is more than this share of the typical distance. The error is then
# measured, and the detail is raised until it takes only a small share of the allowed variance.
WIDE_ANGLE = 0.4
FINEST = Detail(steps=8, split=4)
ALLOWED_LOAD = 0.1


class Binned(NamedTuple):
    """One term in bins. By level: its repeats and the changes of `Densities`; and its noises."""

    repeats: np.ndarray
    level_changes: np.ndarray
    noises: np.ndarray

    @property
    def changes(self) -> np.ndarray:
        return self.level_changes.sum(axis=0)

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
        # The quadratures of the bins that runs are sized on.
        self._kept: dict[Any, Any] = {}

    def _binner(self, bins: Bins, fineness: float, by_level: bool, steps: float = 1) -> Binner:
        sampling = self._sampling
        ends_there = sampling.levels[0].outer >= sampling.span
        profile = RingGrid(sampling.levels).profile(ends_there, by_level)
        cut, kept = self._requests[0].problem.cut, self._kept if by_level else None
        return Binner(bins, profile, (fineness, fineness * steps), cut, kept)

    def _mirrored(self, bins: Bins) -> dict[str, str]:
        """RD is DR in the opposite columns, if the line of sight is the same for both orders."""
        edges, is_one = bins.second_edges, self._densities.get("RD", 0) is self._densities.get("DR")
        if edges is None or bins.los != "midpoint" or not is_one:
            return {}
        return {"RD": "DR"} if np.allclose(edges, -edges[::-1], 0, 1e-12 * edges[-1]) else {}

    def bin(
        self,
        bins: Bins,
        fineness: float,
        with_model: bool,
        by_level: bool = False,
        detail: Detail = USUAL,
    ) -> dict[str, Binned]:
        """`by_level` is for sizing, which must always give the same bins and fineness."""
        binner, tables = self._binner(bins, fineness, by_level, detail.steps), {}
        mirrored, draws = self._mirrored(bins), NOISE_DRAWS[by_level or bins.size > FEW_BINS]
        for request in (r for r in self._requests if r.name not in mirrored):
            densities = self._densities[request.name]
            if densities not in tables:
                more = [densities.changes(), densities.noises(draws)] if with_model else []
                tables[densities] = _tables_last([densities.repeats(), *more])
            shells, backwards = densities.shells(detail.split), request.problem.backwards
            binner.add(request.name, tables[densities], shells, densities.basis, backwards)
        found, binned = {}, binner.run(self._runner, f"{self._label}, distances")
        for name in self._densities:
            values = binned[mirrored[name]][..., ::-1] if name in mirrored else binned[name]
            ends = self._sampling.repeats + np.array([0, len(COARSER)])
            repeats, changes, noises = np.split(values, ends, axis=1)
            found[name] = Binned(repeats, changes, noises.sum(axis=0))
        return found

    def region_repeats(self, bins: Bins, fineness: float) -> Values:
        """Those of `Densities`, by level, in the bins that runs are sized on."""
        binner = self._binner(bins, fineness, by_level=True)
        for request in self._requests:
            own = self._densities[request.name]
            tables = _tables_last([own.region_repeats()])
            binner.add(request.name, tables, own.shells(), own.basis, request.problem.backwards)
        return binner.run(self._runner, f"{self._label}, distances")

    def final(
        self, budget: Budget, coarse_budget: Budget, coarse_values: Values
    ) -> tuple[dict[str, Binned], Values]:
        """The terms in the bins of `budget`, and rows of the errors that this leaves in each."""
        bins, sides = budget.bins, self._sampling.setup.sides
        fineness = _fineness(coarse_values, coarse_budget)
        typical = min(side.radial.quantile(0.5) for side in sides)
        if isinstance(bins, ThetaBins) or bins.reach < WIDE_ANGLE * typical:
            found = self.bin(bins, fineness, with_model=True)
            slips = {name: np.zeros((0, *bins.shape)) for name in found}
        else:
            found, slips = self._at_wide_angles(budget, fineness)
        # The usual error is given to one term alone, so that it cannot cancel in xi.
        for name, value in means(found).items():
            has_it = name == next(reversed(found)) and not isinstance(bins, ThetaBins)
            usual = has_it * QUADRATURE_ERROR / 2 / fineness**2 * value
            slips[name] = np.concatenate([slips[name], usual[None]])
        return found, slips

    def _at_wide_angles(self, budget: Budget, fineness: float) -> tuple[dict[str, Binned], Values]:
        """Each way is doubled while it matters. Its error is a third of the last change."""
        detail, slips = Detail(steps=0.5), {}
        found = self.bin(budget.bins, fineness, with_model=False, detail=detail)
        loads = dict.fromkeys(Detail._fields, np.inf)
        while ways := [
            way
            for way, load in loads.items()
            if load > ALLOWED_LOAD and getattr(detail, way) < getattr(FINEST, way)
        ]:
            way, before = max(ways, key=loads.__getitem__), means(found)
            detail = detail._replace(**{way: 2 * getattr(detail, way)})
            found = self.bin(budget.bins, fineness, with_model=True, detail=detail)
            slips[way] = {
                name: (now - before[name])[None] / 3 for name, now in means(found).items()
            }
            loads[way] = budget.load(before, budget.moves(before, slips[way])).max()
        load = sum(loads.values())
        if load > 1:
            warn(
                f"The tolerance {budget.name} was not met at the widest angles: the worst bin"
                f" reached {budget.scaled(load**0.5)}. Raise it, or integrate with Shells()."
            )
        return found, {
            name: np.concatenate([own[name] for own in slips.values()]) for name in found
        }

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
            found[request.name] = np.array([layers[0::2], layers[1::2]], order="C"), np.stack(norms)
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
