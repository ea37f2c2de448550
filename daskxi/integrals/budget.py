"""What a tolerance allows, as the integrals see it."""

import abc

import numpy as np

from daskxi.bins import Bins
from daskxi.counting.counts import Counts, ratio

Values = dict[str, np.ndarray]
# With tolerance="auto", the share of the statistical error. A row's average is never held to less
# than the floor, where it has several cells or stands alone.
AUTO_SHARE, AUTO_ROW_FLOOR = 0.1, 1e-4
LONG_ADVICE = 'A larger tolerance, or tolerance="auto", would shorten it.'


class Budget(abc.ABC):
    """A load is a variance over the one that is allowed, so 1 is the tolerance itself."""

    bins: Bins
    tolerance: float | str

    @abc.abstractmethod
    def moves(self, values: Values, changes: Values) -> np.ndarray:
        """How the quantity that is held to the tolerance moves, if terms change together.

        `values` are those of the integrals, and each of `changes` is a row of small changes.
        """

    @abc.abstractmethod
    def load(self, values: Values, moves: np.ndarray) -> np.ndarray:
        """By kind of limit and row, the load from errors whose squares add up."""

    @abc.abstractmethod
    def in_rows(self, rows: slice) -> "Budget": ...

    def beside(self, terms: dict[str, Counts], share: float = 1.0) -> "Budget":
        """The same, given more terms, for integrals that may take this share of the variance."""
        return self

    def jackknife_load(
        self, terms: dict[str, Counts], name: str, repeats: list[Counts]
    ) -> np.ndarray:
        """The load from the noise of one term's shares by region."""
        return np.empty(0)

    def load_of_repeats(self, values: Values, repeats: Values) -> np.ndarray:
        """From the scatter of repeats, of which the terms' go together."""
        count = len(next(iter(repeats.values())))
        changes = {name: found - found.mean(axis=0) for name, found in repeats.items()}
        return self.load(values, self.moves(values, changes) / np.sqrt(count * max(count - 1, 1)))

    def row_means(self, values: np.ndarray) -> np.ndarray:
        """The mean of the finite values along the second axis of the bins, which is the last."""
        finite = np.isfinite(values)
        if len(self.bins.shape) == 1:
            return np.where(finite, values, 0)
        return np.where(finite, values, 0).sum(axis=-1) / np.maximum(finite.sum(axis=-1), 1)

    @property
    def name(self) -> str:
        return f'"{self.tolerance}"' if isinstance(self.tolerance, str) else f"{self.tolerance:g}"

    def scaled(self, factor: float) -> str:
        """This many times the tolerance, in words."""
        if isinstance(self.tolerance, str):
            return f"{factor:.2g} times that"
        return f"{factor * self.tolerance:.1e}"


class RelativeBudget(Budget):
    """The relative error of one term alone, in each row of bins.

    With "auto" it is a share of the Poisson error that so many `pairs` have in that row.
    """

    def __init__(self, bins: Bins, tolerance: float | str, pairs: float = np.inf) -> None:
        self.bins, self.tolerance, self._pairs = bins, tolerance, pairs

    def moves(self, values: Values, changes: Values) -> np.ndarray:
        (change,) = changes.values()
        return change

    def load(self, values: Values, moves: np.ndarray) -> np.ndarray:
        (value,) = values.values()
        means, relative = self.row_means(value), self.tolerance
        if isinstance(relative, str):
            in_rows = np.abs(value.reshape(len(means), -1).sum(axis=1)).clip(1e-300) * self._pairs
            relative = np.maximum(AUTO_SHARE / np.sqrt(in_rows.clip(1)), AUTO_ROW_FLOOR)
        allowed = (relative * means) ** 2
        return np.nan_to_num(ratio((self.row_means(moves) ** 2).sum(axis=0), allowed))[None]

    def in_rows(self, rows: slice) -> Budget:
        return RelativeBudget(self.bins._in_rows(rows), self.tolerance, self._pairs)
