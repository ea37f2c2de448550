"""xi from normalized counts. Without an RD of its own, RD is DR."""

from collections.abc import Callable

import numpy as np

from daskxi.counts import ratio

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
