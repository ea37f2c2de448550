"""What the tolerance asks of the integrals of one estimate of xi."""

import dataclasses
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from daskxi.bins import Bins
from daskxi.counting.counts import Counts, ratio
from daskxi.errors import warn
from daskxi.integrals.budget import AUTO_ROW_FLOOR, AUTO_SHARE, Budget, Values
from daskxi.results.estimators import (
    estimate,
    integration_moves,
    mesh_changes,
    randoms_variance,
    response,
)

# A row's average hides noise that only moves pairs between its cells, so each cell has a limit
# too: this many times what independent cells could have.
CELL_ALLOWANCE = 4.0
# The share of the jackknife variance that may be sampling noise: at least, and however loose the
# tolerance is.
JACKKNIFE_ALLOWANCE = 0.1, 0.2
# With tolerance="auto", the share of the statistical error, or else of the randoms' noise.
AUTO_SHARES = AUTO_SHARE, 1 / 3
# Integrals get the variance that meshes have left, but at least this share.
LEAST_LEFT = 0.1


Term = TypeVar("Term")


def _completed(terms: dict[str, Term]) -> dict[str, Term]:
    """Until DR or RR is found, the other one stands in for it. So it does for DD in a plan."""
    if "SS" in terms or (some := next((n for n in ("RR", "DR", "RD") if n in terms), None)) is None:
        return terms
    return dict.fromkeys(("DD", "DR", "RR"), terms[some]) | terms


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
    # Of the allowed variance, in all rows or in each.
    share: float | np.ndarray = 1.0

    def _with_known(self, values: Values) -> Values:
        return _completed({name: c.normalized for name, c in self.known.items()} | values)

    def moves(self, values: Values, changes: Values) -> np.ndarray:
        return response(self.estimator, self._with_known(values), changes)

    def _poisson(self, values: Values) -> np.ndarray:
        """The variance of xi from the number of pairs. An empty bin is taken to hold one."""
        pairs = np.maximum(np.abs(values["DD"]), 1 / self.pairs)
        return ratio(pairs, self.pairs * values["RR"] ** 2)

    def _clustering(self, values: Values) -> np.ndarray:
        """For each row, its statistical variance over Poisson's, if the field is Gaussian.

        That is (1 + n P)^2 at the waves that fit in a bin's width, and n P is about the number of
        neighbours in excess that a galaxy has within this width.
        """
        excess = np.nan_to_num(values["RR"] * estimate(self.estimator, values))
        within = np.cumsum(excess.reshape(self.bins.shape[0], -1).sum(axis=1))
        edges = self.bins.edges
        neighbours = np.interp(np.diff(edges), edges, np.append(0, within)) * self.pairs**0.5
        return (1 + np.maximum(neighbours, 0)) ** 2

    def _statistical(self, values: Values) -> tuple[np.ndarray, np.ndarray]:
        """The variances of each row's average, and of each cell."""
        cells, columns = self._poisson(values), self.bins.size // self.bins.shape[0]
        return self.row_means(cells) / columns * self._clustering(values), cells

    def _of_randoms(self) -> tuple[np.ndarray | float, np.ndarray | float]:
        """The variances from the randoms' noise, as far as the terms that have it are known."""
        if "RR" not in self.known or self.known.keys() != _completed(self.known).keys():
            return 0.0, 0.0
        columns = self.bins.size // self.bins.shape[0]
        rows, cells = (
            randoms_variance(self.estimator, self.known, summed)
            for summed in (lambda v, p: self.row_means(v) / columns ** (p - 1), lambda v, _: v)
        )
        return np.nan_to_num(rows), np.nan_to_num(cells)

    def _allowed(self, values: Values) -> tuple[np.ndarray, np.ndarray]:
        """The variances of each row's average, and of each cell."""
        values = self._with_known(values)
        xi, columns = estimate(self.estimator, values), self.bins.size // self.bins.shape[0]
        if isinstance(self.tolerance, str):
            rows, cells = (
                np.fmax(AUTO_SHARES[0] ** 2 * own, AUTO_SHARES[1] ** 2 * noise)
                for own, noise in zip(self._statistical(values), self._of_randoms(), strict=True)
            )
            if columns > 1:
                least = AUTO_ROW_FLOOR * np.maximum(1, np.abs(self.row_means(xi)))
                rows = np.maximum(rows, least**2)
        else:
            rows = (self.tolerance * np.maximum(1, np.abs(self.row_means(xi)))) ** 2
            cells = (CELL_ALLOWANCE * self.tolerance * np.maximum(1, np.abs(xi))) ** 2 * columns
        if changes := mesh_changes(self.known):
            moves = np.nan_to_num(response(self.estimator, values, changes))
            rows = np.maximum(rows - (self.row_means(moves) ** 2).sum(axis=0), LEAST_LEFT * rows)
            cells = np.maximum(cells - (moves**2).sum(axis=0), LEAST_LEFT * cells)
        return self.share * rows, (self.share * cells.T).T

    def load(self, values: Values, moves: np.ndarray) -> np.ndarray:
        rows, cells = self._allowed(values)
        parts = [ratio((self.row_means(moves) ** 2).sum(axis=0), rows)]
        if len(self.bins.shape) == 2:
            parts.append(self.row_means(ratio((moves**2).sum(axis=0), cells)))
        return np.nan_to_num(parts)

    def in_rows(self, rows: slice) -> Budget:
        known = {name: counts._in_rows(rows) for name, counts in self.known.items()}
        share = np.broadcast_to(self.share, self.bins.shape[:1])[rows]
        return dataclasses.replace(self, bins=self.bins._in_rows(rows), known=known, share=share)

    def beside(self, terms: dict[str, Counts], share: float = 1.0) -> Budget:
        return dataclasses.replace(self, known=self.known | terms, share=self.share * share)

    def jackknife_load(
        self, terms: dict[str, Counts], name: str, repeats: list[Counts]
    ) -> np.ndarray:
        alpha, terms = self.alpha, _completed(self.known | terms)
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
        totals = {term: counts.normalized for term, counts in terms.items()}
        allowed, _ = self._allowed(totals)
        # A pilot's jackknife is mostly noise, and then the statistical error must stand in for it.
        seen = others * realizations.var(axis=0)
        statistical, _ = self._statistical(totals)
        # Only by chance can few regions show less than the Poisson part of it.
        least = np.clip(seen, statistical / self._clustering(totals), statistical)
        variance = np.fmax(seen - 2 * noise, least)
        limit = np.clip(allowed, *(share * variance for share in JACKKNIFE_ALLOWANCE))
        return np.nan_to_num(ratio(noise, limit))

    def loads(self, terms: dict[str, Counts], names: list[str]) -> np.ndarray:
        """By kind of limit and row, from the errors of the named ones among finished terms."""
        moves = integration_moves(self.estimator, terms, names)
        values = {name: counts.normalized for name, counts in terms.items()}
        rows = np.concatenate([np.zeros((1, *self.bins.shape)), *moves])
        return self.beside(terms).load(values, rows)

    def worst_load(self, terms: dict[str, Counts]) -> float:
        sampled = [name for name, counts in terms.items() if counts.estimates is not None]
        return float(self.loads(terms, sampled).max())

    def check_reused(self, terms: dict[str, Counts]) -> None:
        """An earlier RR brings its own error, which no new samples can lower."""
        rr, draw = terms["RR"], terms["RR"]._facts.draw
        if rr.estimates is None or len(rr.estimates) < 2:
            return
        if self.alpha is not None and rr._facts.name == "Rings" and not rr._facts.rows:
            warn(
                "The earlier RR is from a release whose DR shared its noise. This DR cannot, so the"
                " jackknife's errors can be twice too large in wide bins. Leave out rr= once."
            )
        # On the lattices that it shares with DR, the two were held to the tolerance together.
        alike = [c for name, c in terms.items() if draw and c._facts.draw == draw and name != "RR"]
        alone = np.array(alike[0].row_methods) != "lattices" if alike else slice(None)
        if (worst := float(self.loads(terms, ["RR"])[..., alone].max(initial=0)) ** 0.5) > 1:
            warn(
                f"The earlier RR alone gives xi an integration error of {self.scaled(worst)}, above"
                f" the tolerance {self.name}. Find RR again with a smaller tolerance, or leave out"
                " rr=."
            )
