"""What a table or a plot shows: xi, or sums over its second axis, each with its errors."""

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from daskxi.bins import Bins
from daskxi.results import projections

Multipoles = int | Sequence[int] | bool | None
Depths = float | Sequence[float] | bool | None


class Projection(NamedTuple):
    """A weighted sum over the second axis. `name` heads a column; `symbol` and `label` are TeX."""

    name: str
    symbol: str
    label: str
    weights: np.ndarray
    unit: str = ""


class Curve(NamedTuple):
    """Without a projection, it is xi in all its bins."""

    projection: Projection | None
    values: np.ndarray
    jackknife_error: np.ndarray | None
    integration_error: np.ndarray
    randoms_error: np.ndarray


def asked_for(
    bins: Bins, multipoles: Multipoles, wedges: ArrayLike | None, wp: Depths
) -> list[Projection]:
    """From the arguments of `Result.to_table`."""
    found = []
    if multipoles is not None and multipoles is not False:
        for ell in (0, 2, 4) if multipoles is True else np.atleast_1d(multipoles).tolist():
            weights = projections.legendre_weights(bins, ell)
            found.append(Projection(f"xi_{ell}", r"\xi_\ell(s)", rf"$\ell = {ell}$", weights))
    if wedges is not None:
        rows = projections.wedge_weights(bins, wedges)
        for (lo, hi), weights in zip(itertools.pairwise(np.asarray(wedges)), rows, strict=True):
            label = rf"${lo:g} \leq \mu < {hi:g}$"
            found.append(Projection(f"xi_mu_{lo:g}_{hi:g}", r"\xi(s)", label, weights))
    if wp is not None and wp is not False:
        depths = [None] if wp is True else np.atleast_1d(wp).tolist()
        for pimax in depths:
            weights = projections.depth_weights(bins, pimax)
            name = "wp" if len(depths) == 1 else f"wp_{pimax:g}"
            label = rf"$\pi_\mathrm{{max}} = {pimax or bins.all_edges[1][-1]:g}$ Mpc/h"
            found.append(Projection(name, "w_p(r_p)", label, weights, "Mpc/h"))
    return found


def usual_for(bins: Bins) -> list[Projection]:
    """What a plot shows unasked: multipoles or wp if the bins allow, or else some columns."""
    second = bins.second_edges
    if second is None:
        return []
    if bins.kind == "smu" and second[-1] == 1 and second[0] in (0, -1):
        return asked_for(
            bins, (0, 2, 4)[: 1 + bins.shape[1] // (3 if bins.folded else 6)], None, None
        )
    if bins.kind == "rppi" and second[0] in (0, -second[-1]):
        return asked_for(bins, None, None, True)
    return [
        Projection(
            "xi",
            r"\xi",
            f"{bins.names[1]} {second[k]:g} to {second[k + 1]:g}",
            1.0 * (np.arange(bins.shape[1]) == k),
        )
        for k in np.unique(np.linspace(0, bins.shape[1] - 1, 5).astype(int))
    ]
