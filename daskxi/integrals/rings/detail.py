"""Find out whether the usual quadrature is fine enough, and refine it where it is not."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from daskxi.integrals.budget import Budget, Values
from daskxi.integrals.rings.binned import Binned, means
from daskxi.integrals.rings.loads import model_loads, model_shares
from daskxi.integrals.rings.nodes import Proportions, Rule
from daskxi.integrals.rings.roughness import ALLOWED_LOAD
from daskxi.integrals.rings.sides import Side

# The usual rule is in doubt if the reach is more than this share of the typical distance,
WIDE_ANGLE = 0.4
# or if it seems to have this load, by its difference from the rule that runs are sized on.
DOUBTFUL_LOAD = 0.03
# A compact field has half its density of pairs at this share of the root of its area.
HALF_WIDTH = 0.4
NARROWEST_OPENING = 1e-3
# With less load than this, the coarser rule stays, as it makes all later trials quicker.
NOT_WORTH_KEEPING = 0.01
# A change is put down to the randoms' noise up to so many times the variance that this gives it.
WITHIN_NOISE = 9


class Detail(NamedTuple):
    """So many times half the usual points along each axis of the bins, and the usual shells."""

    steps: int = 1
    pieces: int = 1
    split: int = 1

    def rule(self, fineness: float) -> Rule:
        return Rule(fineness * self.pieces / 2, fineness * self.steps / 2, parts=self.steps)


FINEST = Detail(steps=128, pieces=16, split=8)
# The product of the three, to which the time is in proportion: for few bins, and for more.
MOST_WORK, FEW_BINS = (512, 64), 1000


def _typical_distance(sides: tuple[Side, Side]) -> float:
    return min(side.radial.quantile(0.5) for side in sides)


def proportions_of(sides: tuple[Side, Side], reach: float) -> Proportions:
    """The opening is too wide for a stripe or for several fields, where more steps make up."""
    width = HALF_WIDTH * min(side.area for side in sides) ** 0.5 * _typical_distance(sides)
    opening = float(np.clip(width / reach, NARROWEST_OPENING, 1))
    return Proportions(opening, is_thin=min(side.radial.depth for side in sides) < reach)


def is_small_for(sides: tuple[Side, Side], reach: float) -> bool:
    """Whether a window is near, narrow or thin beside the separations."""
    opening, is_thin = proportions_of(sides, reach)
    return is_thin or opening < 1 or reach >= WIDE_ANGLE * _typical_distance(sides)


def _changes_from(values: Values, found: dict[str, Binned]) -> Values:
    return {name: (now - values[name])[None] for name, now in means(found).items()}


def _noise_load(noises: Values, values: Values, budget: Budget) -> np.ndarray | float:
    noises = {name: draws / len(draws) ** 0.5 for name, draws in noises.items() if len(draws)}
    return budget.load(values, budget.moves(values, noises)) if noises else 0.0


def is_doubtful(found: dict[str, Binned], rough: Values, gain: float, budget: Budget) -> bool:
    """`rough` are the terms by a rule whose error is `gain` times that of `found`."""
    load = budget.load(rough, budget.moves(rough, _changes_from(rough, found)))
    # So rough a rule also turns the noise of the rings into a change, be it sampling's or randoms'.
    noise = 1 + 2 * _noise_load({name: term.noises for name, term in found.items()}, rough, budget)
    return bool((load > np.maximum(DOUBTFUL_LOAD * (gain - 1) ** 2, noise)).any())


def _noisy_rows(before: dict[str, Binned], after: dict[str, Binned], budget: Budget) -> list[int]:
    """Those whose change the randoms' noise explains. `RoughRows` sees to them."""
    values = means(before)
    noises = {name: after[name].noises - term.noises for name, term in before.items()}
    load = budget.load(values, budget.moves(values, _changes_from(values, after)))
    is_real = load > WITHIN_NOISE * _noise_load(noises, values, budget)
    return np.flatnonzero(~is_real.reshape(-1, budget.bins.shape[0]).any(axis=0)).tolist()


def _room(found: dict[str, Binned], budget: Budget) -> np.ndarray:
    """A bin that hardly fits in the window may miss the tolerance as far as it has already."""
    values, changes = means(found), {name: term.changes for name, term in found.items()}
    sampled = budget.load_of_repeats(values, {name: term.estimates for name, term in found.items()})
    model = model_loads(changes, model_shares(found, budget), values, budget).sum(axis=0)
    return np.maximum(sampled + model, 1)


class Trial(NamedTuple):
    """One doubling of a field of `Detail`."""

    way: str
    is_kept: bool
    noisy_rows: list[int]


class Refinement:
    """`trials` are those of the last run.

    Those of an earlier RR are made again, since the noise that DR shares with it then cancels.
    """

    def __init__(self, earlier: Sequence[Sequence[Any]] | None = None) -> None:
        self.earlier = None if earlier is None else [Trial(*trial) for trial in earlier]
        self.trials: list[Trial] = []

    def _next(self, detail: Detail, loads: dict[str, float], bins: int) -> str | None:
        if self.earlier is not None:
            left = self.earlier[len(self.trials) :]
            return left[0].way if left else None
        has_time = np.prod(detail) < MOST_WORK[bins > FEW_BINS]
        ways = [
            way
            for way, load in loads.items()
            if (load == np.inf or (has_time and load > ALLOWED_LOAD))
            and getattr(detail, way) < getattr(FINEST, way)
        ]
        return max(ways, key=loads.__getitem__, default=None)

    def run(
        self, by_detail: Callable[[Detail], dict[str, Binned]], budget: Budget
    ) -> tuple[dict[str, Binned], Values, Detail]:
        """The terms, their errors by way, and their detail. A way is doubled while it matters."""
        detail, slips, self.trials = Detail(), {}, []
        found, loads = by_detail(detail), dict.fromkeys(Detail._fields, np.inf)
        room = _room(found, budget)
        while way := self._next(detail, loads, budget.bins.size):
            finer, values = detail._replace(**{way: 2 * getattr(detail, way)}), means(found)
            after, given = by_detail(finer), self.earlier and self.earlier[len(self.trials)]
            noisy_rows = given.noisy_rows if given else _noisy_rows(found, after, budget)
            change = _changes_from(values, after)
            for own in change.values():
                own[:, noisy_rows] = 0
            # The error falls as the square: a third of the change is left, of four thirds before.
            loads[way] = (budget.load(values, budget.moves(values, change)) / room).max() / 9
            is_kept = given.is_kept if given else bool(16 * loads[way] > NOT_WORTH_KEEPING)
            self.trials.append(Trial(way, is_kept, noisy_rows))
            slips[way] = {name: own * (1 if is_kept else 4) / 3 for name, own in change.items()}
            if is_kept:
                found, detail = after, finer
        if self.earlier is None:
            budget.warn_if_missed(
                sum(loads.values()),
                "where the separations are large beside the window",
                " or more. Raise it, leave out bins that hardly fit in the window, or integrate"
                " with Shells().",
            )
        return found, {n: np.concatenate([own[n] for own in slips.values()]) for n in found}, detail
