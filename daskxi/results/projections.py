"""Sums over the second axis of xi, and the joining of bins."""

from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import ArrayLike

from daskxi.bins import Bins, RpPiBins, SMuBins
from daskxi.counting.counts import ratio
from daskxi.errors import InputError
from daskxi.validation import positive_number, real_array, whole_number


def project(xi: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Weights of shape (columns,) or (k, columns) give (..., rows) or (..., k, rows)."""
    if weights.ndim == 2:
        return np.stack([project(xi, row) for row in weights], axis=-2)
    # A NaN in a column that is not used must not spread.
    return (xi[..., weights != 0] * weights[weights != 0]).sum(axis=-1)


def project_around_gaps(xi: np.ndarray, weights: np.ndarray, bins: Bins, power: int) -> np.ndarray:
    """The same without the cells that are NaN, whose widths the others then make up for."""
    if weights.ndim == 2:
        return np.stack([project_around_gaps(xi, row, bins, power) for row in weights], axis=-2)
    # An odd multipole gives no weight to a column around mu = 0, which is still in its range.
    used = np.flatnonzero(weights) if weights.any() else np.arange(len(weights))
    span = slice(used[0], used[-1] + 1)
    widths, valid = np.diff(bins.all_edges[1])[span], ~np.isnan(xi[..., span])
    sums = np.where(valid, xi[..., span], 0) @ weights[span] ** power
    return sums * ratio(widths.sum(), valid @ widths) ** power


def default_alpha(regions: int) -> float:
    """The correction of Mohammad and Percival for pairs with one end in a region."""
    return regions / (2 + 2**0.5 * (regions - 1))


def jackknife_covariance(realizations: np.ndarray) -> np.ndarray:
    deviations = (realizations - realizations.mean(axis=0)).reshape(len(realizations), -1)
    return (len(deviations) - 1) / len(deviations) * (deviations.T @ deviations)


def jackknife_error(realizations: np.ndarray) -> np.ndarray:
    return np.sqrt((len(realizations) - 1) * realizations.var(axis=0))


def _mu_edges(bins: Bins, what: str) -> np.ndarray:
    if not isinstance(bins, SMuBins):
        raise InputError(f"{what} need a measurement in SMuBins (--mu), not in {bins!r}.")
    return bins.mu_edges


def legendre_weights(bins: Bins, ells: int | Sequence[int]) -> np.ndarray:
    edges = _mu_edges(bins, "Multipoles")
    if edges[-1] != 1 or edges[0] not in (0, -1):
        raise InputError(
            f"Multipoles need mu from 0 or -1 to 1, not from {edges[0]:g} to {edges[-1]:g}."
        )
    rows = []
    for ell in np.atleast_1d(ells).tolist():
        if whole_number(ell, "An order", 0, 100) % 2 and bins.folded:
            raise InputError(f"The odd multipole {ell} needs signed edges of mu, from -1 to 1.")
        integrals = np.diff(np.polynomial.Legendre.basis(int(ell)).integ()(edges))
        rows.append((2 * ell + 1) * integrals / (edges[-1] - edges[0]))
    return np.array(rows) if np.ndim(ells) else rows[0]


def _places(wanted: ArrayLike, edges: np.ndarray, name: str) -> np.ndarray:
    """Which of the edges these are."""
    values = np.atleast_1d(real_array(wanted, name))
    places = np.abs(values[:, None] - edges).argmin(axis=1)
    missed = ~(np.abs(edges[places] - values) <= 1e-6 * np.diff(edges).min())
    if missed.any():
        raise InputError(
            f"{name} must be among the measured edges: {values[missed][0]:g} is not,"
            f" and the nearest is {edges[places][missed][0]:g}."
        )
    if len(places) < 2 or (np.diff(places) <= 0).any():
        raise InputError(f"{name} must be two or more increasing edges.")
    return places


def wedge_weights(bins: Bins, mu_edges: ArrayLike) -> np.ndarray:
    edges = _mu_edges(bins, "Wedges")
    places, columns = _places(mu_edges, edges, "mu_edges"), np.arange(len(edges) - 1)
    weights = ((columns >= places[:-1, None]) & (columns < places[1:, None])) * np.diff(edges)
    return weights / weights.sum(axis=1, keepdims=True)


def depth_weights(bins: Bins, pimax: float | None) -> np.ndarray:
    if not isinstance(bins, RpPiBins):
        raise InputError(f"wp needs a measurement in RpPiBins (--pi), not in {bins!r}.")
    edges = bins.pi_edges
    depth = bins.depth if pimax is None else positive_number(pimax, "pimax")
    first, last = _places(
        [0 if bins.folded else -depth, depth],
        edges,
        "The ends of wp's integral, 0 or -pimax and pimax,",
    )
    columns = np.arange(len(edges) - 1)
    return np.where((columns >= first) & (columns < last), bins.second_widths, 0)


def rebinning(
    bins: Bins, wanted: Sequence[int | ArrayLike]
) -> tuple[Bins, Callable[[np.ndarray], np.ndarray]]:
    """The new bins, and the function that joins an array's last axes into them."""
    if not 1 <= len(wanted) <= len(bins.shape):
        raise InputError(
            f"Give a factor or edges for {' and, if you like, for '.join(bins.names)}."
        )
    places = []
    for choice, edges, name in zip([*wanted, 1], bins.all_edges, bins.names, strict=False):
        if np.ndim(choice):
            places.append(_places(choice, edges, f"The edges of {name}"))
        elif (len(edges) - 1) % whole_number(choice, "A factor"):
            raise InputError(f"The {len(edges) - 1} bins of {name} cannot be joined by {choice!r}.")
        else:
            places.append(np.arange(0, len(edges), whole_number(choice, "A factor")))
    joined = bins.with_edges(
        *[edges[kept] for edges, kept in zip(bins.all_edges, places, strict=True)]
    )
    if joined.folded != bins.folded:
        raise InputError(f"Signed edges of {bins.names[1]} must go on starting below 0.")

    def join(values: np.ndarray) -> np.ndarray:
        for axis, kept in enumerate(places, -len(places)):
            values = np.add.reduceat(values.take(np.arange(kept[-1]), axis), kept[:-1], axis=axis)
        return values

    return joined, join
