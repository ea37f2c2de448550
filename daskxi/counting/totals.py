"""From a count's summed histograms and weights to its `Counts`."""

from typing import Any

import numpy as np

from daskxi.counting.counter import SEPARATIONS, Tally
from daskxi.counting.counts import Counts, pair_norms
from daskxi.counting.labelled import LabelledCounts
from daskxi.counting.tasks import Setup


def _norms_by_region(a: np.ndarray, partners: np.ndarray, selves: np.ndarray) -> tuple[Any, ...]:
    sides = (side.reshape(len(side), -1, 1) for side in (a, partners))
    total, inside, crossing = pair_norms(*sides)
    own = selves.sum(axis=(1, 2))
    return total - float(own.sum()), inside - own, crossing


def finish(
    setup: Setup, tally: Tally, weights: Tally, totals: np.ndarray
) -> Counts | LabelledCounts:
    """`weights` are as in `Forest.sums`, by region and split. Without them, `totals` serve."""
    counter, regions, labels = setup.counter, setup.grouping.region_count, setup.grouping.labels
    bins, rules = counter.bins, counter.rules
    shape = (*bins.shape, *[len(labels or ())] * 2) if labels is not None else bins.shape
    empty = np.zeros(int(np.prod(shape)), np.float64 if counter.weighted else np.int64)
    rows = np.array([tally.get(row, empty) for row in range(1 + 2 * regions)]).reshape(
        1 + 2 * regions, *shape
    )
    lengths = tally.get(SEPARATIONS, empty * 0.0).reshape(shape) if rules.mean_separations else None

    a, b = (weights.get(side, totals[side].reshape(1, 1, 1, 1, 2)) for side in (0, 1))
    by_bits = (
        rules.weights._norm_weights(rules.bits) if rules.weights and rules.bits else np.ones((1, 1))
    )
    partners = (a if counter.auto else b)[..., 0] @ by_bits
    selves = a[..., 1] @ np.diag(by_bits) * counter.auto
    method = {"name": "pairs", **rules.describe()}
    if labels is not None:
        norms = a[0, 0, ..., 0] @ partners[0, 0].T - np.diag(selves[0, 0])
        counts, sums = (
            None if v is None else np.moveaxis(v, (-2, -1), (0, 1)) for v in (rows[0], lengths)
        )
        assert counts is not None
        return LabelledCounts(bins, np.array(labels, np.int64), counts, norms, sums, method)
    norm, inside, crossing = _norms_by_region(a[..., 0], partners, selves)
    if not regions:
        return Counts(bins, rows[0], norm, separation_sums=lengths, method=method)
    by_region, norms = np.stack([rows[1::2], rows[2::2]]), np.stack([inside, crossing])
    return Counts(bins, rows[0], norm, by_region, norms, lengths, method=method)
