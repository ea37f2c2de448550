"""Say why a result holds NaN, wherever it does."""

import numpy as np

from daskxi.bins import Bins, SMuBins
from daskxi.counting.counts import Counts
from daskxi.results.estimators import is_counted, is_meshed, of_window


def _listed(bins: Bins, bad: np.ndarray) -> str:
    places = np.argwhere(bad)
    shown = [
        " and ".join(
            f"{name} {e[k]:g} to {e[k + 1]:g}"
            for name, e, k in zip(bins.names, bins.all_edges, place, strict=True)
        )
        for place in places[:5]
    ]
    return "; ".join(shown + ["..."] * (len(places) > 5))


def _touched_by_cut(dd: Counts) -> np.ndarray:
    bins, reach = dd.bins, dd._facts.cut_reach
    nearest = np.broadcast_to(bins.edges[:-1].reshape(-1, *[1] * (len(bins.shape) - 1)), bins.shape)
    if isinstance(bins, SMuBins):
        mu = np.maximum(np.abs(bins.mu_edges[:-1]), np.abs(bins.mu_edges[1:]))
        nearest = nearest * np.sqrt(1 - mu**2)
    return nearest < reach


def gaps_by_cut(xi: np.ndarray, terms: dict[str, Counts]) -> list[str]:
    if not (emptied := np.isnan(xi) & _touched_by_cut(terms["DD"])).any():
        return []
    return [
        f"xi is NaN in {emptied.sum()} of {xi.size} bins that the pair cut leaves empty."
        + " Multipoles, wedges and wp skip them." * (xi.ndim == 2)
    ]


def gaps_in_xi(
    xi: np.ndarray, realizations: np.ndarray | None, terms: dict[str, Counts]
) -> list[str]:
    """These are warned of, since they spoil the measurement itself."""
    bins, touched, notes = terms["DD"].bins, _touched_by_cut(terms["DD"]), []
    empty, is_skipped = np.isnan(xi) & ~touched, terms["DD"]._facts.cut is not None
    if empty.any():
        cause = "RR" if (terms["RR"].counts[empty] == 0).all() else "RR or DR"
        fate = "skip them" if is_skipped else "are NaN too"
        spread = f" Sums over such a row, as multipoles and wp are, {fate}." * (xi.ndim == 2)
        notes.append(
            f"xi is NaN in {empty.sum()} of {bins.size} bins, where {cause} is 0:"
            f" {_listed(bins, empty)}. They hold too few randoms, or do not fit in the window."
            f"{spread} Use wider bins, or more randoms."
        )
    lost = np.isnan(xi if realizations is None else realizations.sum(axis=0)) & ~empty & ~touched
    if lost.any():
        notes.append(
            f"The jackknife error is NaN in {lost.sum()} of {bins.size} bins:"
            f" {_listed(bins, lost)}."
            " Leaving out one region leaves no pairs of randoms there, or no galaxies at all."
            " Use wider bins, more randoms or more regions."
        )
    return notes


def other_gaps(terms: dict[str, Counts]) -> list[str]:
    notes = []
    others = {name: terms[name] for name in of_window(terms)}
    counted = [name for name, counts in others.items() if is_counted(counts)]
    if counted and not any(map(is_meshed, terms.values())):
        notes.append(
            f"The integration error is NaN because {' and '.join(counted)} came from counted"
            " randoms, and not from integrals. Their noise is randoms_error."
        )
    if any(c.estimates is not None and len(c.estimates) < 2 for c in others.values()):
        notes.append("The integration error is NaN because one repeat has no scatter.")
    mean = terms["DD"].mean_separation
    if mean is not None and np.isnan(mean).any():
        notes.append("The mean separation is NaN in the bins that hold no pair of galaxies.")
    return notes
