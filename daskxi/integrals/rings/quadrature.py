"""Put the densities of all terms into bins, as finely as the tolerance needs."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from daskxi.bins import Bins, ThetaBins
from daskxi.counting.counts import pair_norms
from daskxi.execution import Runner
from daskxi.integrals.budget import Budget, Values
from daskxi.integrals.problem import Request
from daskxi.integrals.rings.binned import Binned, means
from daskxi.integrals.rings.binning import Binner
from daskxi.integrals.rings.densities import COARSER, Densities
from daskxi.integrals.rings.detail import (
    Detail,
    Refinement,
    is_doubtful,
    is_small_for,
    proportions_of,
)
from daskxi.integrals.rings.galaxies import Galaxies
from daskxi.integrals.rings.levels import RingGrid
from daskxi.integrals.rings.nodes import Rule
from daskxi.integrals.rings.roughness import RoughRows
from daskxi.integrals.rings.sampling import Sampling
from daskxi.integrals.rings.tables import region_weights

# The draws that give the randoms' own noise, to 10%; and to 18%, in more bins than these.
NOISE_DRAWS = 48, 16
FEW_BINS = 1024
FOR_LAYERS = Rule(0.5, 0.5)
# The largest relative error at a fineness of 1, and twice the usual one. It falls as the square.
# That holds for a window which is wide and deep beside the reach.
QUADRATURE_ERROR = 2e-5
# Runs are sized by a coarser rule.
SIZING_FINENESS = 0.25
# By pairing: its densities, with all tables of one entry together.
Tables = dict[Densities, np.ndarray]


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

    def _binner(self, bins: Bins, by_level: bool) -> Binner:
        sampling = self._sampling
        ends_there = sampling.levels[0].outer >= sampling.span
        profile = RingGrid(sampling.levels).profile(ends_there, by_level)
        cut, kept = self._requests[0].problem.cut, self._kept if by_level else None
        return Binner(bins, profile, cut, proportions_of(sampling.setup.sides, bins.reach), kept)

    def _mirrored(self, bins: Bins) -> dict[str, str]:
        """RD is DR in the opposite columns, if the line of sight is the same for both orders."""
        edges, is_one = bins.second_edges, self._densities.get("RD", 0) is self._densities.get("DR")
        if edges is None or bins.los != "midpoint" or not is_one:
            return {}
        return {"RD": "DR"} if np.allclose(edges, -edges[::-1], 0, 1e-12 * edges[-1]) else {}

    def bin(
        self, bins: Bins, fineness: float, with_model: bool, by_level: bool = False
    ) -> dict[str, Binned]:
        """`by_level` is for sizing, which must always give the same bins and fineness."""
        tables = self._tables(bins, with_model, by_level)
        return self._by_rules(bins, tables, [Rule(fineness, fineness)], by_level=by_level)[0]

    def _tables(self, bins: Bins, with_model: bool, by_level: bool = False) -> Tables:
        draws, tables = NOISE_DRAWS[by_level or bins.size > FEW_BINS], {}
        for densities in set(self._densities.values()):
            more = [densities.changes(), densities.noises(draws)] if with_model else []
            tables[densities] = _tables_last([densities.repeats(), *more])
        return tables

    def _by_rules(
        self, bins: Bins, tables: Tables, rules: list[Rule], split: int = 1, by_level: bool = False
    ) -> list[dict[str, Binned]]:
        binner, mirrored = self._binner(bins, by_level), self._mirrored(bins)
        for request in (r for r in self._requests if r.name not in mirrored):
            own, backwards = self._densities[request.name], request.problem.backwards
            given = tables[own], own.shells(split), own.basis, backwards
            for number, rule in enumerate(rules):
                binner.add((request.name, number), *given, rule)
        binned = binner.run(self._runner, f"{self._label}, distances")

        def term(name: str, number: int) -> Binned:
            values = binned[mirrored.get(name, name), number]
            values = values[..., ::-1] if name in mirrored else values
            ends = self._sampling.repeats + np.array([0, len(COARSER)])
            repeats, changes, noises = np.split(values, ends, axis=1)
            return Binned(repeats, changes, noises.sum(axis=0))

        return [{name: term(name, k) for name in self._densities} for k in range(len(rules))]

    def region_repeats(self, bins: Bins, fineness: float) -> Values:
        """Those of `Densities`, by level, in the bins that runs are sized on."""
        binner, rule = self._binner(bins, by_level=True), Rule(fineness, fineness)
        for request in self._requests:
            own = self._densities[request.name]
            tables = _tables_last([own.region_repeats()])
            backwards = request.problem.backwards
            binner.add(request.name, tables, own.shells(), own.basis, backwards, rule)
        return binner.run(self._runner, f"{self._label}, distances")

    def final(
        self,
        budget: Budget,
        coarse_budget: Budget,
        coarse_values: Values,
        join: Callable[[np.ndarray], np.ndarray],
        refinement: Refinement,
        rough: RoughRows,
    ) -> tuple[dict[str, Binned], Values]:
        """The terms in the bins of `budget`, and rows of the errors that this leaves in each.

        `join` adds those bins up to the coarse ones, in which the runs were sized.
        """
        bins, sides = budget.bins, self._sampling.setup.sides
        fineness = _fineness(coarse_values, coarse_budget)
        tables, rule, split = self._tables(bins, with_model=True), Rule(fineness, fineness), 1

        def by_detail(detail: Detail) -> dict[str, Binned]:
            return self._by_rules(bins, tables, [detail.rule(fineness)], detail.split)[0]

        in_doubt = not isinstance(bins, ThetaBins) and is_small_for(sides, bins.reach)
        in_doubt = in_doubt if refinement.earlier is None else bool(refinement.earlier)
        if not in_doubt:
            found = self._by_rules(bins, tables, [rule])[0]
            slips = {name: np.zeros((len(Detail._fields), *bins.shape)) for name in found}
        if not in_doubt and refinement.earlier is None:
            coarse = {name: Binned(*map(join, term)) for name, term in found.items()}
            gain = (fineness / SIZING_FINENESS) ** 2
            in_doubt = is_doubtful(coarse, coarse_values, gain, coarse_budget)
        if in_doubt:
            found, slips, detail = refinement.run(by_detail, budget)
            rule, split = detail.rule(fineness), detail.split
        # The usual error is given to one term alone, so that it cannot cancel in xi.
        for name, value in means(found).items():
            has_it = name == next(reversed(found)) and not isinstance(bins, ThetaBins)
            usual = has_it * QUADRATURE_ERROR / 2 / fineness**2 * value
            slips[name] = np.concatenate([slips[name], usual[None]])
        if isinstance(bins, ThetaBins):
            return found, slips
        by_rules = functools.partial(self._by_rules, bins, tables, split=split)
        rule = rule._replace(seed=self._sampling.seed)
        found, slips = rough.mend(found, slips, rule, by_rules, budget)
        return {request.name: self._noisier(request, found) for request in self._requests}, slips

    def _noisier(self, request: Request, found: dict[str, Binned]) -> Binned:
        """With the noise of the randoms' n(z), which no table holds."""
        term = found[request.name]
        shares = self._densities[request.name].radial_noises(
            len(term.noises), request.problem.backwards
        )
        return term._replace(noises=term.noises + shares * term.estimates.mean(axis=0))

    def layers(self, galaxies: dict[int, Galaxies]) -> dict[str, tuple[np.ndarray, np.ndarray]]:
        """For each term, `Counts.region_counts` and `Counts.region_norms`."""
        binner, sampling = self._binner(self._sampling.bins, False), self._sampling
        tables: dict[Densities, Any] = {}
        for request in self._requests:
            densities = self._densities[request.name]
            if densities not in tables:
                layers, shells = densities.layers()
                tables[densities] = _tables_last([layers]), shells
            values, shells = tables[densities]
            backwards = request.problem.backwards
            binner.add(request.name, values, shells, densities.basis, backwards, FOR_LAYERS)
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


def _tables_last(parts: list[np.ndarray]) -> np.ndarray:
    """The kernel takes all tables of one entry together."""
    return np.concatenate([np.moveaxis(part, 0, -1) for part in parts], axis=-1, dtype=np.float32)


def _fineness(values: dict[str, np.ndarray], budget: Budget) -> float:
    """One at which the quadrature's error is a small part of the tolerance."""
    name = next(reversed(values))
    moves = budget.moves(values, {name: QUADRATURE_ERROR * values[name][None]})
    load = budget.load(values, moves).max()
    return 0.5 if load < 0.002 else 1.0 if load < 0.2 else 2.0
