"""Integrate again, more finely, the rows of bins in which the randoms' noise trips the quadrature.

The density of the randoms' pairs jumps from ring to ring by its shot noise. A rule with few points
weighs the rings unevenly, and so turns some of that noise into an error of its own. All repeats
share it, so their scatter does not show it. Two rules that are cut at random do.
"""

from collections.abc import Callable, Sequence

import numpy as np

from daskxi.integrals.budget import Budget, Values
from daskxi.integrals.rings.binned import Binned, means
from daskxi.integrals.rings.nodes import Rule

# At a fineness of 1 the error is at most this share of the randoms' noise, and falls as this power.
SHARE_OF_NOISE, RATE = 0.1, 1.4
# A row is left alone if that would add less than this share to its variance.
NEGLIGIBLE = 0.1
# The share of the allowed variance that one error of the quadrature may take.
ALLOWED_LOAD = 0.1
MOST_FINENESS = 8


def _may_be_rough(
    found: dict[str, Binned], slips: Values, rule: Rule, budget: Budget
) -> np.ndarray:
    values = means(found)

    def squares(changes: Values) -> np.ndarray:
        return budget.row_means(budget.moves(values, changes)) ** 2

    repeats = squares({name: term.estimates - values[name] for name, term in found.items()})
    known = repeats.mean(axis=0) / max(len(repeats) - 1, 1) + squares(slips).sum(axis=0)
    noise = squares({name: term.noises for name, term in found.items() if len(term.noises)})
    share = SHARE_OF_NOISE / min(rule.first, rule.second) ** RATE
    return share**2 * noise.mean(axis=0) > NEGLIGIBLE * known


def _at_stage(rule: Rule, stage: int) -> Rule:
    """Each stage after the first doubles the fineness. Wide angles may have raised it already."""
    factor = 2 ** (stage - 1)
    second = min(factor * rule.second, max(rule.second, MOST_FINENESS))
    return rule._replace(first=factor * rule.first, second=second)


class RoughRows:
    """`stages` says how far each row was refined, or is 0.

    Those of an earlier RR are taken again, since the noise that DR shares with it then cancels.
    """

    def __init__(self, rows: int, earlier: Sequence[int] = ()) -> None:
        self._least = np.array(earlier if len(earlier) == rows else [0] * rows)
        self.stages = self._least

    def mend(
        self,
        found: dict[str, Binned],
        slips: Values,
        rule: Rule,
        by_rules: Callable[[list[Rule]], list[dict[str, Binned]]],
        budget: Budget,
    ) -> tuple[dict[str, Binned], Values]:
        """The terms and their `slips`, which came from the fineness of `rule`, after mending."""
        if not (draws := max(len(term.noises) for term in found.values())):
            return found, slips
        self.stages = stages = np.maximum(self._least, _may_be_rough(found, slips, rule, budget))
        if not stages.any():
            return found, slips
        values, found, stage = means(found), dict(found), 0
        errors = {name: np.zeros((draws, *budget.bins.shape)) for name in found}
        while (stages > stage).any():
            stage = int(stages[stages > stage].min())
            own, rows = _at_stage(rule, stage), stages == stage
            pair = by_rules([own._replace(seed=(*own.seed, k), rows=rows) for k in (0, 1)])
            cells = rows.reshape(-1, *[1] * (len(budget.bins.shape) - 1))
            for name, before in found.items():
                first, second = (terms[name] for terms in pair)
                parts = zip(first, second, before, strict=True)
                found[name] = Binned(*(np.where(cells, (a + b) / 2, old) for a, b, old in parts))
                if len(first.noises):
                    halves = (first.noises - second.noises) / (2 * draws**0.5)
                    errors[name] = np.where(cells, halves, errors[name])
            loads = budget.load(values, budget.moves(values, errors)).reshape(-1, len(rows))
            stages += rows & (loads.max(axis=0) > ALLOWED_LOAD) & (own.first < MOST_FINENESS)
        budget.warn_if_missed(
            float(loads.max()),
            "where the randoms have few pairs",
            ', which is far below their own noise. Raise the tolerance, use tolerance="auto", or'
            " take more randoms.",
        )
        return found, {name: np.concatenate([slips[name], errors[name]]) for name in found}
