"""One term from rows that were found in different ways."""

from typing import Any

import numpy as np

from daskxi.bins import Bins
from daskxi.counting.counts import Counts, rows_of
from daskxi.counting.probes import DRAWS
from daskxi.integrals.rings.wide import Estimate


def on_lattices(bins: Bins, estimate: Estimate, repeats: int) -> Counts:
    """The term in all rows, whether or not the lattices serve them."""
    value, deviations, changes, noises = estimate
    if len(deviations) != repeats:
        deviations = np.zeros((repeats, *bins.shape))
    return Counts(
        bins,
        value,
        1.0,
        estimates=value + deviations,
        method={"name": "lattices"},
        model_changes=np.concatenate(list(changes.values())),
        noises=noises.repeat(DRAWS // len(noises), axis=0) if len(noises) else None,
    )


def _with_norms(counts: Counts, norms: np.ndarray) -> np.ndarray:
    """Its normalized `region_counts`, as they must be beside these norms.

    A jackknife's realizations then stay as they are, to first order in the change of the norms.
    """
    assert counts.region_counts is not None
    assert counts.region_norms is not None
    change = np.multiply.outer(norms - counts.region_norms / counts.norm, counts.normalized)
    return counts.region_counts / counts.norm + change


def joined(bins: Bins, terms: list[Counts], repeats: int) -> Counts:
    """Each of the `terms` has its own rows of the bins, and they are in order."""
    axis = -len(bins.shape)

    def stacked(arrays: list[np.ndarray | None]) -> np.ndarray | None:
        """A part that has none gets zeros."""
        if (given := next((own for own in arrays if own is not None), None)) is None:
            return None
        shapes = (given.shape[:axis] + counts.bins.shape for counts in terms)
        filled = [np.zeros(s) if a is None else a for a, s in zip(arrays, shapes, strict=True)]
        return np.concatenate(filled, axis)

    value = np.concatenate([counts.normalized for counts in terms])
    deviations = stacked([None if c.estimates is None else c.estimates - c.counts for c in terms])
    fields: dict[str, Any] = {
        "estimates": value
        + (np.zeros((repeats, *bins.shape)) if deviations is None else deviations),
        "model_changes": stacked([counts.model_changes for counts in terms]),
        "noises": stacked([counts.noises for counts in terms]),
    }
    # Sampled norms serve only if there are no exact ones.
    best = max(terms, key=lambda counts: counts._facts.name in ("pairs", "lattices"))
    if best.region_norms is not None:
        norms = best.region_norms / best.norm
        shares = np.concatenate([_with_norms(counts, norms) for counts in terms], axis)
        rest = value - shares[0].sum(axis=0) - shares[1].sum(axis=0) / 2
        shares[0] += np.multiply.outer((norms[0] + norms[1] / 2), rest)
        fields |= {"region_counts": shares, "region_norms": norms}
    ways = [way for counts in terms for way in counts.row_methods]
    facts: dict[str, Any] = {"rows": rows_of(bins, ways)}
    for counts in (counts for counts in terms if counts._facts.name == "pairs"):
        facts["effective_pairs"] = counts._facts.effective_pairs
    return Counts(bins, value, 1.0, method=facts, **fields)
