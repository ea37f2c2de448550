"""The terms that pair two catalogues: counted, but with `Mesh` on meshes in their wide rows."""

import dataclasses
from collections.abc import Sequence

import numpy as np
from dask.utils import format_time

from daskxi.catalogs.regions import LabelledRegions, Regions
from daskxi.correlation.counted import count_terms
from daskxi.correlation.error_budget import AUTO_SHARES, CELL_ALLOWANCE, ErrorBudget
from daskxi.correlation.terms import Counted, Settings
from daskxi.counting.counts import Counts, ratio
from daskxi.counting.pairs import periodic_sides
from daskxi.counting.plan import PAIR_SECONDS
from daskxi.execution import Runner
from daskxi.execution.cores import one_blas_thread
from daskxi.execution.runner import LONG_SECONDS
from daskxi.meshes.planning import NO_GAIN, Choice, Pairing, Planner
from daskxi.meshes.wide import WideTerm, find_wide_rows, stacked

# The most of the allowed variance that meshes may take, since the integrals need some too.
MESH_SHARE = 0.5
# Meshes that miss the tolerance are made finer, but not without end.
MAX_ATTEMPTS = 4
# A jackknife does not see the noise that a mesh drops, so beside one the tolerance is at most this
# share of the statistical error.
JACKKNIFE_SHARE = 0.25
MAX_ROWS, MAX_BINS = 2**10, 2**16


def _obstacle(settings: Settings) -> str | None:
    bins = settings.bins
    obstacles = {
        "the line of sight varies from pair to pair": bins.los and bins.axis is None,
        "a cut looks at each pair": settings.cut,
        "pair weights look at each pair": settings.pair_weights,
        "mean separations look at each pair": settings.mean_separations,
        "there are too many bins": bins.shape[0] > MAX_ROWS or bins.size > MAX_BINS,
    }
    return next((reason for reason, holds in obstacles.items() if holds), None)


def _pairing(term: Counted, others: Sequence[Counted]) -> Pairing:
    """Without an RD of its own, DR stands for both."""
    is_twice = all(other.name != term.name[::-1] for other in others)
    return Pairing(term.first, term.first if term.second is None else term.second, 1 + is_twice)


class _Meshing:
    """The `terms` are those of one measurement after another, each beginning with its DD."""

    def __init__(
        self, terms: Sequence[Counted], settings: Settings, regions: Regions | None, runner: Runner
    ) -> None:
        self._terms, self._settings, self._regions, self._runner = terms, settings, regions, runner
        starts = [k for k, term in enumerate(terms) if term.name == "DD"]
        self._spans = list(map(slice, starts, [*starts[1:], len(terms)]))
        self._pairings = [[_pairing(t, terms[span]) for t in terms[span]] for span in self._spans]
        bins, size = settings.bins, regions.size if regions else 0
        periods = periodic_sides(settings.boxsize, terms[0].first.layout.dimensions, bins)
        self._planner = Planner(bins, self._pairings, periods, size, runner)

    def _tolerances(self) -> list[np.ndarray]:
        """By measurement and row."""
        errors = map(self._planner.statistical_error, self._pairings)
        if isinstance(tolerance := self._settings.tolerance, str):
            return [AUTO_SHARES[0] * own for own in errors]
        share = JACKKNIFE_SHARE if self._regions else np.inf
        return [np.minimum(tolerance, share * own) for own in errors]

    def first_steps(self) -> np.ndarray:
        if self._planner.obstacle():
            return np.zeros(self._settings.bins.shape[0])
        return self._planner.steps_for(self._tolerances(), CELL_ALLOWANCE)

    def advice(self) -> str:
        """For a count that will take minutes."""
        is_long = self._planner.pairs_in_reach * PAIR_SECONDS > LONG_SECONDS
        if not is_long or (choice := self._planner.choose(self.first_steps())) is None:
            return ""
        return (
            f"With dd=Mesh() (--dd mesh), which finds wide bins to the tolerance, it would take"
            f" roughly {format_time(choice.seconds)} on one core."
        )

    def describe(self) -> str:
        if (choice := self._planner.choose(self.first_steps())) is None:
            return f"none, since {self._planner.obstacle() or NO_GAIN}"
        bins = choice.meshes.bins
        return (
            f"from {bins.names[0]} = {bins.edges[0]:g} on. With them the counts above take roughly"
            f" {format_time(choice.seconds)} on one core"
        )

    def _loads(self, choice: Choice, found: list[Counts]) -> np.ndarray:
        """For each wide row, the variance over that which the meshes may have."""
        bins, loads = choice.meshes.bins, []
        budget = ErrorBudget(bins, {}, self._settings.estimator, 1.0, None, 1.0, MESH_SHARE)
        for span, own, tolerance in zip(
            self._spans, self._pairings, self._tolerances(), strict=True
        ):
            terms = {t.name: c for t, c in zip(self._terms[span], found[span], strict=True)}
            values = {name: counts.normalized for name, counts in terms.items()}
            # The integrals come later. A rough RR will do, since only max(1, xi) depends on it.
            by_row = values["DD"].reshape(bins.shape[0], -1).sum(axis=1)
            excess = ratio(by_row, self._planner.even_shares(own[0])[choice.split :]).clip(1)
            values.setdefault("RR", values.get("DR", (values["DD"].T / excess).T))
            changes = {name: np.asarray(counts.model_changes) for name, counts in terms.items()}
            load = budget.load(values, budget.moves(values, changes))
            loads.append(load.max(axis=0) / tolerance[choice.split :] ** 2)
        return np.max(loads, axis=0)

    def _find(self, choice: Choice) -> list[Counts]:
        settings = dataclasses.replace(self._settings, bins=choice.meshes.bins)
        distinct = {term.identity: term for term in self._terms}
        terms = [
            WideTerm(
                term.first, term.second, term.letters, term.probing(settings, None, self._runner)
            )
            for term in distinct.values()
        ]
        found = find_wide_rows(
            choice.meshes, terms, self._regions, settings.checkpoint, self._runner
        )
        by_identity = dict(zip(distinct, found, strict=True))
        return [by_identity[term.identity] for term in self._terms]

    def wide_rows(self) -> list[Counts] | str:
        """Each term in the rows that meshes serve; or else why they serve none."""
        steps, regions = self.first_steps(), self._regions
        reason = self._planner.obstacle() or NO_GAIN
        for _ in range(MAX_ATTEMPTS):
            if (choice := self._planner.choose(steps)) is None:
                break
            if isinstance(regions, LabelledRegions) and regions.share_like_neighbours() < 0.5:
                return "the labels mark no compact regions"
            found = self._find(choice)
            if (loads := self._loads(choice, found)).max() <= 1:
                return found
            finer = choice.meshes.steps / np.cbrt(2 * loads.clip(1))
            steps[choice.split :] = np.where(loads > 1, finer, choice.meshes.steps)
            reason = "the meshes that were tried missed the tolerance"
        return reason


def describe_meshes(terms: Sequence[Counted], settings: Settings, regions: Regions | None) -> str:
    if obstacle := _obstacle(settings):
        return f"Mesh\n  rows   none, since {obstacle}"
    return f"Mesh\n  rows   {_Meshing(terms, settings, regions, Runner.current()).describe()}"


def find_terms(
    terms: Sequence[Counted],
    settings: Settings,
    regions: Regions | None,
    runner: Runner,
    has_window: bool,
) -> list[Counts]:
    """The `terms` are those of one measurement after another, each beginning with its DD."""
    obstacle, bins = _obstacle(settings), settings.bins
    if settings.dd is None:
        all_pairs = sum(len(term.first) * len(term.second or term.first) for term in terms)
        may_be_long = runner.progress is not False and all_pairs * PAIR_SECONDS > LONG_SECONDS
        is_asked = may_be_long and not obstacle
        advice = _Meshing(terms, settings, regions, runner).advice() if is_asked else ""
        return count_terms(terms, settings, regions, runner, has_window, advice)
    # The last bits of a product of matrices depend on its threads.
    with one_blas_thread():
        wide = obstacle or _Meshing(terms, settings, regions, runner).wide_rows()
    if isinstance(wide, str):
        found = count_terms(terms, settings, regions, runner, has_window)
        return [counts._noting({"no_mesh": wide}) for counts in found]
    if not (split := bins.shape[0] - wide[0].bins.shape[0]):
        return wide
    # Split randoms would save little in these rows, and nothing in the others.
    whole = [dataclasses.replace(term, split=None) for term in terms]
    settings = dataclasses.replace(settings, bins=bins._in_rows(slice(0, split)))
    narrow = count_terms(whole, settings, regions, runner, has_window)
    return [stacked(near, far, bins) for near, far in zip(narrow, wide, strict=True)]
