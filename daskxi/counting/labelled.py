"""The counts between every two labels."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from daskxi.bins import Bins
from daskxi.counting.counts import Counts

# The cells of a histogram by label: the labels squared, times the bins.
MAX_LABELLED_BINS = 2**22


@dataclass(frozen=True, eq=False, repr=False)
class LabelledCounts:
    """`table[a, b]` is the `Counts` from the points with label a to those with label b.

    Attributes
    ----------
    bins, labels
        The bins, and the labels that occur, in rising order.
    counts, norms, separation_sums
        Those of all the `Counts`. Their first two axes follow `labels`.
    """

    bins: Bins
    labels: np.ndarray
    counts: np.ndarray
    norms: np.ndarray
    separation_sums: np.ndarray | None
    method: dict[str, Any]

    def __getitem__(self, pair: tuple[int, int]) -> Counts:
        places = {label: k for k, label in enumerate(self.labels.tolist())}
        if not (isinstance(pair, tuple) and len(pair) == 2 and places.keys() >= set(pair)):
            raise KeyError(f"Give two of the labels {list(places)}, not {pair!r}.")
        at = places[pair[0]], places[pair[1]]
        lengths = None if self.separation_sums is None else self.separation_sums[at]
        norm = float(self.norms[at])
        return Counts(self.bins, self.counts[at], norm, separation_sums=lengths, method=self.method)

    def __repr__(self) -> str:
        return f"<LabelledCounts between {len(self.labels)} labels in {self.bins!r}>"
