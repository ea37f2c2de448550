"""Choose the rows of a histogram that are added by bits (native/counting/bit_planes.py)."""

import numpy as np

from daskxi.bins import Bins
from daskxi.kernels.counting import SLOTS_IN_A_WORD, OuterRows

# Times for a pair, in which one update of a histogram is 1.
WORD_COST = 0.17
SPLIT_COST = 0.1
# A leaf's typical size over the reach.
LEAF_SHARE = 0.15


NO_ROWS = OuterRows(0, 0, np.inf)


def choose_outer_rows(bins: Bins, first_slots: np.ndarray, columns: int) -> OuterRows:
    """The rows that save the most. `first_slots` are those of each row's first bin."""
    edges = bins.length_edges
    words = -(-(first_slots[-1] + columns - first_slots) // SLOTS_IN_A_WORD)
    nearer = (edges[:-1] / edges[-1] + LEAF_SHARE) / (1 + LEAF_SHARE)
    shares = 1 - nearer ** (2 if bins.kind in ("rppi", "theta") else 3)
    if bins.kind == "rppi" and bins.axis is None:
        shares[:] = 0  # a candidate's distance says nothing of its rp
    savings = shares * np.maximum(1 - WORD_COST * words, 0) - SPLIT_COST
    savings[0] = 1 - WORD_COST * words[0]
    row = int(np.argmax(savings))
    if savings[row] <= 0:
        return NO_ROWS
    return OuterRows(int(words[row]), int(first_slots[row]), float(edges[row]) if row else -1.0)
