"""What the tolerance asks of the integrals of one estimate of xi."""

import dataclasses
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from daskxi.bins import Bins
from daskxi.counting.counts import Counts, ratio
from daskxi.errors import warn
from daskxi.integrals.budget import Budget, Values
from daskxi.results.estimators import estimate, integration_moves, response

# A row's average hides noise that only moves pairs between its cells, so each cell has a limit
# too: this many times what independent cells could have.
CELL_ALLOWANCE = 4.0
# The share of the jackknife variance that may be sampling noise.
JACKKNIFE_ALLOWANCE = 0.1
# With tolerance="auto", the share of the Poisson error of DD.
AUTO_SHARE = 0.1
# A row's average is held to its own Poisson error too, but never to less than this.
AUTO_ROW_FLOOR = 1e-4
# A cell's variance is taken to be up to this many times that of the wide cell that it is part of.
# Cells of one rp take the same rings at every pi, so their noise is nearly the same.
FINER_CELLS = {"smu": 2.0, "rppi": 1.25}
# Among many mocks that share one RR's delegates, the worst bin's error scatters up to this.
REPLAYED_SCATTER = 1.7


@dataclass(frozen=True)
class ErrorBudget(Budget):
    """`known` holds the terms that are not being sized; `alpha` is set if there is a jackknife.

    `pairs` is the number of distinct pairs of galaxies, each counted by its effective weight.
    """

    bins: Bins
    known: dict[str, Counts]
    estimator: str
    tolerance: float | str
    alpha: float | None
    pairs: float
    share: float = 1.0
    # How many of the bins that were asked for are in each of `bins`.
    joined: float = 1.0

    def _with_known(self, values: Values) -> Values:
        return {name: counts.normalized for name, counts in self.known.items()} | values

    def moves(self, values: Values, changes: Values) -> np.ndarray:
        return response(self.estimator, self._with_known(values), changes)

    def _poisson(self, values: Values) -> np.ndarray:
        """The variance of xi from the number of pairs. An empty bin is taken to hold one."""
        pairs = np.maximum(np.abs(values["DD"]), 1 / self.pairs)
        return ratio(pairs, self.pairs * values["RR"] ** 2)

    def _poisson_of_rows(self, values: Values) -> np.ndarray:
        columns = self.bins.size // self.bins.shape[0]
        return self.row_means(self._poisson(self._with_known(values))) / columns

    def _allowed(self, values: Values) -> tuple[np.ndarray, np.ndarray]:
        """The variances of each row's average, and of each cell."""
        values = self._with_known(values)
        xi, columns = estimate(self.estimator, values), self.bins.size // self.bins.shape[0]
        if isinstance(self.tolerance, str):
            cells = AUTO_SHARE**2 * self._poisson(values)
            rows = self.row_means(cells) / columns
            if columns * self.joined > 1:
                rows = np.maximum(
                    rows, (AUTO_ROW_FLOOR * np.maximum(1, np.abs(self.row_means(xi)))) ** 2
                )
            cells = cells * max(self.joined / FINER_CELLS.get(self.bins.kind, 1), 1)
        else:
            rows = (self.tolerance * np.maximum(1, np.abs(self.row_means(xi)))) ** 2
            cells = (CELL_ALLOWANCE * self.tolerance * np.maximum(1, np.abs(xi))) ** 2 * columns
        return self.share * rows, self.share * cells

    def load(self, values: Values, moves: np.ndarray) -> np.ndarray:
        rows, cells = self._allowed(values)
        parts = [ratio((self.row_means(moves) ** 2).sum(axis=0), rows)]
        if len(self.bins.shape) == 2:
            parts.append(self.row_means(ratio((moves**2).sum(axis=0), cells)))
        return np.nan_to_num(np.concatenate(parts))

    def load_of_regions(self, values: Values, repeats: Values) -> np.ndarray:
        # The jackknife's own variance is not known yet, but is at least Poisson's.
        least, (rows, _) = self._poisson_of_rows(values), self._allowed(values)
        looser = np.nan_to_num(ratio(rows, np.maximum(rows, JACKKNIFE_ALLOWANCE * least)))
        loads = self.load_of_repeats(values, repeats)
        return loads * np.pad(looser, (0, len(loads) - len(looser)))

    def allowance_of_regions(self, terms: dict[str, Counts], noise: np.ndarray) -> np.ndarray:
        terms = self.known | terms
        values = {name: counts.normalized for name, counts in terms.items()}
        variances = self._poisson_of_rows(values)
        if self.alpha is not None and all(c.region_counts is not None for c in terms.values()):
            left = {name: counts.without_each_region(self.alpha) for name, counts in terms.items()}
            rows = self.row_means(estimate(self.estimator, left))
            variances = np.fmax(variances, (len(rows) - 1) * rows.var(axis=0) - noise)
        return np.fmax(self._allowed(values)[0], JACKKNIFE_ALLOWANCE * variances)

    def rebinned(self, bins: Bins, join: Callable[[np.ndarray], np.ndarray]) -> Budget:
        known = {name: Counts(bins, join(c.normalized), 1.0) for name, c in self.known.items()}
        return dataclasses.replace(self, bins=bins, known=known, joined=self.bins.size / bins.size)

    def beside(self, terms: dict[str, Counts], share: float) -> Budget:
        return dataclasses.replace(self, known=self.known | terms, share=share)

    def jackknife_load(
        self, terms: dict[str, Counts], name: str, repeats: list[Counts]
    ) -> np.ndarray:
        alpha, terms = self.alpha, self.known | terms
        if alpha is None:
            return np.empty(0)
        # A term that is not finished yet has no regions, and stands in as it is.
        values = {
            term: c.normalized if c.region_counts is None else c.without_each_region(alpha)
            for term, c in terms.items()
        }
        realizations = self.row_means(estimate(self.estimator, values))
        others = len(realizations) - 1
        changes = ({name: r.without_each_region(alpha) - values[name]} for r in repeats)
        moves = np.array([self.row_means(response(self.estimator, values, c)) for c in changes])
        moves -= moves.mean(axis=1, keepdims=True)
        noise = others * moves.var(axis=0, ddof=1).mean(axis=0) / len(moves)
        allowed, _ = self._allowed({term: counts.normalized for term, counts in terms.items()})
        limit = np.maximum(allowed, JACKKNIFE_ALLOWANCE * others * realizations.var(axis=0))
        return np.nan_to_num(ratio(noise, limit))

    def check_reused(self, terms: dict[str, Counts]) -> None:
        """An earlier RR brings its own error, which no new samples can lower."""
        rr, draw = terms["RR"], terms["RR"].method.get("draw")
        if rr.estimates is None or len(rr.estimates) < 2:
            return
        shared = [name for name, c in terms.items() if draw and c.method.get("draw") == draw]
        moves = np.concatenate(integration_moves(self.estimator, terms, shared or ["RR"]))
        values = {name: counts.normalized for name, counts in terms.items()}
        worst = float(self.load(values, moves).max()) ** 0.5
        if worst > (REPLAYED_SCATTER if len(shared) > 1 else 1):
            warn(
                f"The earlier RR alone gives xi an integration error of {self.scaled(worst)}, above"
                f" the tolerance {self.name}. Find RR again with a smaller tolerance, or leave out"
                " rr=."
            )
