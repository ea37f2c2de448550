"""C3 and C4 as they are defined, sampled with random triangles and quadrilaterals."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from daskxi.covariance.pieces import Pieces
from daskxi.theory.field import Field
from daskxi.theory.steps import Mixture, Steps
from daskxi.theory.tables import Table

# So many quadrilaterals at once stay in the cache.
AT_ONCE = 2**14


def _renewed(
    weights: np.ndarray, worth: np.ndarray, size: int, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Which samples go on, some of them several times, and weights that keep any sum's mean.

    Each goes on as often as its weight times its worth deserves. Without this, most of the work in
    a narrow window would go into samples that have left it.
    """
    masses = np.abs(weights) * worth
    if not (total := masses.sum()) > 0:
        return np.empty(0, int), np.empty(0)
    copies = np.diff((np.cumsum(masses) * (size / total) + rng.random()).astype(int), prepend=0)
    picks = np.repeat(np.arange(len(weights)), copies)
    return picks, np.sign(weights[picks]) * (total / size) / worth[picks]


@dataclass(frozen=True)
class Quadrilaterals:
    """Each has two sides that are in bins, and two that carry xi. A triangle has one of those.

    `weights` takes the cells of `pieces` to the measured values, and `worth` is how far a pair in
    each cell moves those, in standard deviations.
    """

    field: Field
    pieces: Pieces
    xi: Table
    weights: sparse.csr_array
    worth: np.ndarray
    into_bins: Steps | Mixture
    along_xi: Steps

    def terms(self, size: int, seed: tuple[int, ...]) -> np.ndarray:
        """One estimate of C3 and of C4, from about `size` quadrilaterals."""
        rng, rounds = np.random.default_rng(seed), max(round(size / AT_ONCE), 1)
        found, starts = np.zeros((2, *self.weights.shape[1:] * 2)), AT_ONCE // 4
        for _ in range(rounds):
            i, weights = self.field.draw(rng.random((3, starts)))
            j = self.into_bins.take(i, rng)
            cells = self.pieces.cells_of(i, j)
            weights = weights * self.field.density(j) * (cells >= 0)
            weights /= np.maximum(self.into_bins.density(i, j), 1e-300) * starts

            picks, own = _renewed(
                weights * self.field.noise_ratio(j), self.worth[cells], starts, rng
            )
            found[0] += 4 * self._closed(i[:, picks], j[:, picks], cells[picks], own, rng)

            # The window at the next corner is probably like that here.
            worth = self.worth[cells] * self.field.density(i)
            picks, weights = _renewed(weights, worth, AT_ONCE // 2, rng)
            i, j, cells = i.take(picks, axis=1), j.take(picks, axis=1), cells[picks]
            k = self.along_xi.take(i, rng)
            weights *= self.field.density(k) * self._xi(i, k)
            weights /= np.maximum(self.along_xi.density(i, k), 1e-300)
            picks, weights = _renewed(weights, self.worth[cells], AT_ONCE, rng)
            j, k = j.take(picks, axis=1), k.take(picks, axis=1)
            found[1] += 2 * self._closed(j, k, cells[picks], weights, rng)
        return (found + found.transpose(0, 2, 1)) / (2 * rounds)

    def _xi(self, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        return self.xi(*self.pieces.space.separations(first, second))

    def _closed(
        self,
        correlated: np.ndarray,
        paired: np.ndarray,
        cells: np.ndarray,
        weights: np.ndarray,
        rng: np.random.Generator,
    ) -> np.ndarray:
        """Add the last corner, which has xi with one point and is in a bin with the other.

        Stepping from the first suits wide bins, and from the second narrow ones, so half do each.
        """
        turn, last = int(rng.integers(2)), np.empty(paired.shape)
        last[:, turn::2] = self.along_xi.take(correlated[:, turn::2], rng)
        last[:, 1 - turn :: 2] = self.into_bins.take(paired[:, 1 - turn :: 2], rng)
        others = self.pieces.cells_of(paired, last)
        used = np.flatnonzero(others >= 0)
        correlated, paired, last = (
            points.take(used, axis=1) for points in (correlated, paired, last)
        )
        chances = (
            self.along_xi.density(correlated, last) + self.into_bins.density(paired, last)
        ) / 2
        values = weights[used] * self.field.density(last) * self._xi(correlated, last) / chances
        between = sparse.csr_array(
            (values, (cells[used], others[used])), self.weights.shape[:1] * 2
        )
        return (self.weights.T @ (between @ self.weights)).toarray()
