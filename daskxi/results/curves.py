"""What a table or a plot shows: xi, or sums over its second axis, each with its errors."""

import abc
import itertools
from collections.abc import Sequence
from typing import Any, NamedTuple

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


class Projected(abc.ABC):
    """The sums over the second axis, which every kind of result gives."""

    @property
    @abc.abstractmethod
    def bins(self) -> Bins: ...

    @abc.abstractmethod
    def _project(self, weights: np.ndarray, covariance: bool, precision: bool) -> Any: ...

    def multipoles(
        self,
        ells: int | Sequence[int] = (0, 2, 4),
        *,
        covariance: bool = False,
        precision: bool = False,
    ) -> Any:
        """Legendre multipoles of xi(s, mu), one row an order.

        Many catalogues give their mean. Several samples give one flat array, by pair and order.
        With `covariance`, also that of the rows laid end to end, from the jackknife or from the
        many catalogues. With `precision`, then also its corrected inverse.
        """
        return self._project(projections.legendre_weights(self.bins, ells), covariance, precision)

    def wedges(
        self, mu_edges: ArrayLike, *, covariance: bool = False, precision: bool = False
    ) -> Any:
        """The mean of xi(s, mu) between edges of mu, one row a wedge; else as `multipoles`."""
        return self._project(projections.wedge_weights(self.bins, mu_edges), covariance, precision)

    def wp(
        self, pimax: float | None = None, *, covariance: bool = False, precision: bool = False
    ) -> Any:
        """xi(rp, pi) integrated from -pimax to pimax; else as `multipoles`."""
        return self._project(projections.depth_weights(self.bins, pimax), covariance, precision)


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
