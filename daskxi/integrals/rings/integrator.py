"""Find some terms by `Rings`: refine the largest error, and leave to the floor what is cheaper."""

import dataclasses
import itertools
from collections import Counter
from typing import NamedTuple

import numpy as np

from daskxi.bins import ThetaBins
from daskxi.counting.counts import Counts, ratio
from daskxi.execution import Runner
from daskxi.execution.digests import fingerprint
from daskxi.integrals.budget import LONG_ADVICE, Budget
from daskxi.integrals.choice import suits_rings
from daskxi.integrals.problem import Request
from daskxi.integrals.rings.attempts import Attempt, Attempts
from daskxi.integrals.rings.costs import Costs
from daskxi.integrals.rings.floor import Options, find_rows, is_countable, sides_of
from daskxi.integrals.rings.joining import joined, on_lattices
from daskxi.integrals.rings.resolution import (
    AIM,
    COARSEST,
    DENSITIES,
    KNOTS,
    Resolution,
    Setting,
    steps_for,
)
from daskxi.integrals.sizing import warn_of_miss
from daskxi.windows.window import Window

# Whatever the tolerance, a bin must be known to this share of itself, or it may well be empty.
ROUGHEST = 0.1
# A step helps if it leaves at most this share of the variance. An estimated error is itself noisy,
# so a setting is given up only after so many steps that do not.
PROGRESS, PATIENCE = 0.8, 2


class Judged(NamedTuple):
    """An attempt, and the load that each setting puts on each limit of each row."""

    attempt: Attempt
    loads: dict[Setting, np.ndarray]
    # That of an earlier RR, if its errors do not go together with those of this attempt.
    fixed: np.ndarray | float

    @property
    def resolution(self) -> Resolution:
        return self.attempt.resolution

    @property
    def total(self) -> np.ndarray:
        return np.sum(list(self.loads.values()), axis=0) + self.fixed


class RingIntegrals:
    """`earlier_rr` is an RR that these terms will be used with."""

    def __init__(
        self, requests: list[Request], options: Options, earlier_rr: Counts | None, runner: Runner
    ) -> None:
        self._requests, self._options, self._runner = requests, options, runner
        self._bins, self._earlier = requests[0].problem.bins, earlier_rr
        self._windows = [s for r in requests for s in sides_of(r) if isinstance(s, Window)]
        is_sampled = not all(map(is_countable, self._windows))
        self._repeats = options.method.repeats if is_sampled else 2

    def _first_resolution(self, costs: Costs) -> Resolution | None:
        start = Resolution(COARSEST, DENSITIES[isinstance(self._bins, ThetaBins)])
        n = self._options.method.n
        if not suits_rings(self._requests[0].problem):
            return None
        # Modes need a measure of distance that is nowhere negative.
        if any(w._randoms and w._randoms.sample[:, 3].min() < 0 for w in self._windows):
            return None
        if n is not None:
            return costs.of_size(start, n * len(self._requests[0].galaxies or [0]))
        if self._earlier is not None and (earlier := self._earlier._facts.resolution) is not None:
            # The errors of DR and RR cancel in part, if they are found in the same way.
            return Resolution(**earlier) if earlier else None
        if costs.has_quasi_randoms:
            return costs.finest_possible(start)
        first = costs.cheapest(start)
        return first and costs.sharpened(first)

    def _draw(self, resolution: Resolution | None) -> str:
        """Terms of one draw have errors that go together."""
        digests, method = sorted({window.digest for window in self._windows}), self._options.method
        return fingerprint(digests, self._options.seed, repr(method), repr(resolution))[:16]

    def _load_of_earlier(self, attempt: Attempt, budget: Budget) -> np.ndarray | float:
        """What an RR on lattices adds where DR is not on the same ones, so nothing cancels."""
        if self._earlier is None or not self._earlier._facts.resolution:
            return 0.0
        values = {name: own.value for name, own in attempt.estimates.items()}
        errors = next(iter(attempt.estimates.values())).like(self._earlier).errors
        moves = budget.moves(values, {"RR": np.concatenate(list(errors.values()))})
        # It has no part in the last limit.
        return np.pad(budget.load(values, moves), ((0, 1), (0, 0)))

    def _judged(self, attempt: Attempt, budget: Budget) -> Judged:
        terms = {n: on_lattices(self._bins, e, self._repeats) for n, e in attempt.estimates.items()}
        estimates, earlier = dict(attempt.estimates), self._earlier
        fixed: np.ndarray | float
        if earlier is not None and earlier._facts.draw == self._draw(attempt.resolution):
            estimates["RR"] = next(iter(estimates.values())).like(earlier)
            fixed = 0.0
        else:
            fixed = self._load_of_earlier(attempt, budget)
        budget, values = budget.beside(terms), {n: own.value for n, own in estimates.items()}
        errors = {name: estimate.errors for name, estimate in estimates.items()}
        loads, is_found = {}, np.isfinite(list(values.values())).all(axis=0)
        for setting in next(iter(errors.values())):
            changes = {name: own[setting] for name, own in errors.items()}
            limits = budget.load(values, budget.moves(values, changes))
            rough = [ratio((changes[n] ** 2).sum(axis=0), values[n] ** 2) for n in terms]
            roughest = np.where(is_found, np.nan_to_num(rough).max(axis=0), 1)
            roughest = roughest.reshape(len(self._bins.centers), -1)
            loads[setting] = np.vstack([limits, roughest.max(axis=1) / ROUGHEST**2])
        return Judged(attempt, loads, fixed)

    def _refine(
        self, best: Judged, rows: np.ndarray, attempts: Attempts, costs: Costs, budget: Budget
    ) -> Judged:
        """For as long as a step is cheaper than giving the rows that fail to the floor."""
        allowance = costs.allowance(best.resolution)
        misses: Counter[Setting] = Counter()
        while (failing := rows & (best.total > 1).any(axis=0)).any():
            # The widest row that fails is the one that would cost the floor most.
            row = int(np.flatnonzero(failing)[-1])
            at = np.argmax(best.total[:, row]), row
            loads = {s: load[at] for s, load in best.loads.items() if misses[s] < PATIENCE}
            if best.total[at] - sum(loads.values()) >= 1:
                break
            setting = max(loads, key=loads.__getitem__)
            # What alone fails a row that is costly on the floor would only need the next attempt.
            costly = failing & (costs.floor_by_row > costs.lattice_seconds(best.resolution))
            judged = costly | (np.arange(len(rows)) == row)
            largest = {s: best.loads[s][:, costly].max(initial=loads[s]) for s in loads}
            chosen = [s for s in loads if s == setting or largest[s] > 1]
            if set(chosen) & set(KNOTS):
                # These two share one error.
                chosen += [s for s in KNOTS if largest.get(s, 0) > AIM]
            steps = {s: steps_for(largest[s]) + misses[s] for s in chosen}
            saved = costs.floor_seconds(~rows | failing) - costs.floor_seconds(~rows)
            for own in (steps, {setting: steps[setting]}):
                finer = best.resolution.refined(own)
                seconds = costs.lattice_seconds(finer) if finer else np.inf
                if finer is not None and seconds < min(saved, allowance):
                    break
            else:
                misses[setting] = PATIENCE
                continue
            self._runner.announce("The window's integrals", seconds, LONG_ADVICE)
            allowance -= seconds
            trial = self._judged(attempts.make(finer), budget)
            # One row's load is too noisy to judge by, so all that a step is for are taken.
            before, after = (own.total[:, judged].max(axis=0) for own in (best, trial))
            if (
                after.max() <= 1
                or np.log(after.clip(1e-9)).mean() < np.log(PROGRESS * before).mean()
            ):
                best, misses[setting] = trial, 0
            else:
                misses[setting] += 1
        return best

    def _on_lattices(self, budget: Budget) -> tuple[Attempt | None, np.ndarray]:
        """Also whether it serves each row."""
        costs = Costs(self._requests, budget, self._options, self._runner)
        resolution = self._first_resolution(costs)
        rows = costs.rows_for(resolution) if resolution else costs.angles < 0
        if self._earlier is not None and self._earlier._facts.resolution:
            rows &= np.array(self._earlier.row_methods) == "lattices"
        if resolution is None or not rows.any():
            return None, rows
        first = int(np.argmax(rows))
        attempts = Attempts(self._requests, first, costs, self._options, self._runner)
        best = self._judged(attempts.make(resolution), budget)
        if self._options.method.n is None:
            best = self._refine(best, rows, attempts, costs, budget)
            loads, alone = best.total.max(axis=0), self._load_of_earlier(best.attempt, budget)
            rows &= loads <= np.maximum(costs.floor_loads, np.max(np.atleast_2d(alone), axis=0))
            # As on the floor, an earlier RR may have the whole tolerance beside that of DR.
            if (worst := loads[rows].max(initial=0)) > 1 + (self._earlier is not None):
                warn_of_miss(budget, self._options.max_samples, worst)
        # The last limit is `ROUGHEST`, which holds for a given size too.
        rows &= best.total[-1] <= 1
        if all(map(is_countable, self._windows)):
            # A count has the narrower rows at no cost.
            rows = np.logical_and.accumulate(rows[::-1])[::-1]
        return best.attempt if rows.any() else None, rows

    def seconds(self, budget: Budget) -> float:
        """About how long `run` will take."""
        costs = Costs(self._requests, budget, self._options, self._runner)
        return costs.seconds(self._first_resolution(costs))

    def run(self, budget: Budget) -> dict[str, Counts]:
        attempt, rows = self._on_lattices(budget)
        wide = {}
        for name, estimate in attempt.estimates.items() if attempt else ():
            wide[name] = on_lattices(self._bins, estimate, self._repeats)
        if attempt and self._requests[0].problem.regions:
            for name, (shares, norms) in attempt.regions().items():
                wide[name] = dataclasses.replace(
                    wide[name], region_counts=shares, region_norms=norms
                )
        parts: list[dict[str, Counts]] = []
        cuts = [0, *(np.flatnonzero(np.diff(rows)) + 1).tolist(), len(rows)]
        for span in itertools.starmap(slice, itertools.pairwise(cuts)):
            if rows[span.start]:
                parts.append({name: counts._in_rows(span) for name, counts in wide.items()})
            else:
                parts += find_rows(self._requests, span, budget, self._options, self._runner)
        resolution = attempt.resolution if attempt else None
        facts = self._options.method.describe() | {"draw": self._draw(resolution)}
        facts["resolution"] = dataclasses.asdict(resolution) if resolution else {}
        return {
            name: joined(self._bins, [part[name] for part in parts], self._repeats)._noting(facts)
            for name in parts[0]
        }
