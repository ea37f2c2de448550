"""xi from normalized counts. Without an RD of its own, RD is DR."""

from collections.abc import Callable

import numpy as np

from daskxi.counting.counts import Counts, ratio

Estimator = Callable[[np.ndarray, np.ndarray, np.ndarray, np.ndarray], np.ndarray]

ESTIMATORS: dict[str, Estimator] = {
    "landy-szalay": lambda dd, dr, rd, rr: ratio(dd - dr - rd + rr, rr),
    "peebles-hauser": lambda dd, dr, rd, rr: ratio(dd, rr) - 1,
    "davis-peebles": lambda dd, dr, rd, rr: ratio(dd, dr) - 1,
    "hewett": lambda dd, dr, rd, rr: ratio(dd - (dr + rd) / 2, rr),
    "hamilton": lambda dd, dr, rd, rr: ratio(dd * rr, dr * rd) - 1,
}


def estimate(name: str, counts: dict[str, np.ndarray]) -> np.ndarray:
    """From "DD", "DR", "RR" and perhaps "RD". NaN where RR is 0."""
    xi = ESTIMATORS[name](counts["DD"], counts["DR"], counts.get("RD", counts["DR"]), counts["RR"])
    return np.where(counts["RR"] != 0, xi, np.nan)


def response(
    name: str, counts: dict[str, np.ndarray], which: str, repeats: np.ndarray
) -> np.ndarray:
    """How far xi moves, to first order, if one of the counts is replaced by each of its repeats."""
    step = 1e-4
    change = step * (repeats - counts[which])
    up, down = (
        estimate(name, {**counts, which: counts[which] + sign * change}) for sign in (1, -1)
    )
    return (up - down) / (2 * step)


def integration_moves(name: str, terms: dict[str, Counts]) -> list[np.ndarray]:
    """Changes of xi whose squares add up to its variance from the integrals; NaN if that is
    unknown.
    """
    values, found = {term: counts.normalized for term, counts in terms.items()}, []
    for term, counts in terms.items():
        if term == "DD" or counts.method["name"] == "Exact":
            continue
        if counts.estimates is None or (repeats := len(counts.estimates)) < 2:
            return [np.full((1, *counts.bins.shape), np.nan)]
        moves = response(name, values, term, counts.estimates)
        found.append((moves - moves.mean(axis=0)) / np.sqrt(repeats * (repeats - 1)))
    return found
