"""What the tolerance asks of the integrals of one estimate of xi."""

import dataclasses
from dataclasses import dataclass

import numpy as np

from daskxi.counting.counts import Counts
from daskxi.errors import warn
from daskxi.integrals.integral import Estimate
from daskxi.results.estimators import estimate, response

# A row's average hides noise that only moves pairs between its cells, so each cell has a limit
# too: this many times what independent cells could have.
CELL_ALLOWANCE = 4.0
# The share of the jackknife variance that may be sampling noise.
JACKKNIFE_ALLOWANCE = 0.1


def _row_means(values: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """The mean of the finite values along the second axis of the bins, which are the last axes."""
    if len(shape) == 1:
        return values
    finite = np.isfinite(values)
    return np.where(finite, values, 0).sum(axis=-1) / np.maximum(finite.sum(axis=-1), 1)


def _variance_of_mean(repeats: np.ndarray) -> np.ndarray:
    return repeats.var(axis=0, ddof=1) / len(repeats)


@dataclass(frozen=True)
class ErrorBudget:
    """`counted` holds the terms that are not integrals; `alpha` is set if there is a jackknife."""

    counted: dict[str, Counts]
    estimator: str
    tolerance: float
    alpha: float | None

    def loads(self, estimates: dict[str, Estimate]) -> dict[str, np.ndarray]:
        """For each integral, the variances that it causes, over those that are allowed."""
        terms = {**self.counted, **{name: found.counts for name, found in estimates.items()}}
        values = {name: counts.normalized for name, counts in terms.items()}
        xi = estimate(self.estimator, values)
        allowed = (self.tolerance * np.maximum(1, np.abs(_row_means(xi, xi.shape)))) ** 2
        loads = {}
        for name, found in estimates.items():
            if found.counts.estimates is None or len(found.counts.estimates) < 2:
                continue
            moves = response(self.estimator, values, name, found.counts.estimates)
            parts = [_variance_of_mean(_row_means(moves, xi.shape)) / allowed]
            if xi.ndim == 2:
                cell = (
                    CELL_ALLOWANCE * self.tolerance * np.maximum(1, np.abs(xi))
                ) ** 2 * xi.shape[1]
                parts.append(_row_means(_variance_of_mean(moves) / cell, xi.shape))
            if self.alpha is not None:
                parts.append(self._jackknife_load(terms, name, found.repeats, allowed, self.alpha))
            loads[name] = np.concatenate(parts)
        return loads

    def check_reused(self, rr: Counts, terms: dict[str, Counts]) -> None:
        """An earlier RR brings its own error, which no new samples can lower."""
        loads = dataclasses.replace(self, counted=terms, alpha=None).loads({"RR": Estimate(rr, [])})
        worst = float(np.nan_to_num(loads.get("RR", 0)).max()) ** 0.5
        if worst > 1:
            warn(
                "The earlier RR alone gives xi an integration error of"
                f" {worst * self.tolerance:.1e}, above the tolerance {self.tolerance:g}."
                " Find RR again with a smaller tolerance."
            )

    def _jackknife_load(
        self,
        terms: dict[str, Counts],
        name: str,
        repeats: list[Counts],
        allowed: np.ndarray,
        alpha: float,
    ) -> np.ndarray:
        shape = terms["DD"].bins.shape
        values = {term: counts.without_each_region(alpha) for term, counts in terms.items()}
        realizations = _row_means(estimate(self.estimator, values), shape)
        others = len(realizations) - 1
        moves = np.array(
            [
                _row_means(
                    response(self.estimator, values, name, r.without_each_region(alpha)), shape
                )
                for r in repeats
            ]
        )
        noise = others * _variance_of_mean(moves - moves.mean(axis=1, keepdims=True)).mean(axis=0)
        return noise / np.maximum(allowed, JACKKNIFE_ALLOWANCE * others * realizations.var(axis=0))
