"""The result of `correlate`."""

import dataclasses
import os
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from daskxi.bins import Bins
from daskxi.checks import one_of
from daskxi.counts import Counts
from daskxi.errors import InputError
from daskxi.estimators import ESTIMATORS, estimate, response
from daskxi.results import projections

if TYPE_CHECKING:
    from astropy.table import Table
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """xi, with the counts that it comes from.

    Attributes
    ----------
    dd, dr, rr
        The `Counts`. Each has `.normalized`, and `.method` with the method and sizes used.
    rd
        Randoms or window first, galaxies second. None where it equals DR: in an auto-correlation
        whose bins have no sign and no first point as line of sight.
    estimator
        The estimator's name.
    jackknife_alpha
        The share removed of pairs with one end in a region, if there is a jackknife.
    info
        The seed, tolerance, windows, cosmology, sizes of the catalogues and daskxi's version.
    """

    dd: Counts
    dr: Counts
    rr: Counts
    rd: Counts | None = None
    estimator: str = "landy-szalay"
    jackknife_alpha: float | None = None
    info: dict[str, Any] = field(default_factory=dict)

    @property
    def terms(self) -> dict[str, Counts]:
        terms = {"DD": self.dd, "DR": self.dr, "RD": self.rd, "RR": self.rr}
        return {name: counts for name, counts in terms.items() if counts is not None}

    @property
    def bins(self) -> Bins:
        """The bins, with `.edges` and `.centers`."""
        return self.dd.bins

    @property
    def xi(self) -> np.ndarray:
        """xi in each bin; w(theta) for `ThetaBins`."""
        return estimate(
            self.estimator, {name: counts.normalized for name, counts in self.terms.items()}
        )

    @property
    def integration_error(self) -> np.ndarray:
        """One standard error of xi from sampling the window. It is not the statistical error.

        It is 0 with exact integrals, and NaN with a random catalogue, whose noise is not measured.
        """
        values = {name: counts.normalized for name, counts in self.terms.items()}
        variance = 0 * self.xi
        for name, counts in self.terms.items():
            if name == "DD" or counts.method["name"] == "Exact":
                continue
            if counts.estimates is not None and len(counts.estimates) > 1:
                moves = response(self.estimator, values, name, counts.estimates)
                variance += moves.var(axis=0, ddof=1) / len(moves)
            else:
                variance += np.nan
        return np.sqrt(np.abs(variance))

    @property
    def realizations(self) -> np.ndarray | None:
        """xi without each jackknife region in turn."""
        if self.jackknife_alpha is None:
            return None
        alpha = self.jackknife_alpha
        return estimate(
            self.estimator, {name: c.without_each_region(alpha) for name, c in self.terms.items()}
        )

    @property
    def covariance(self) -> np.ndarray | None:
        """The jackknife covariance of `xi.ravel()`, or None without a jackknife."""
        realizations = self.realizations
        return None if realizations is None else projections.jackknife_covariance(realizations)

    @property
    def jackknife_error(self) -> np.ndarray | None:
        """The root of the covariance's diagonal, in the shape of xi."""
        realizations = self.realizations
        return (
            None
            if realizations is None
            else np.sqrt((len(realizations) - 1) * realizations.var(axis=0))
        )

    def _project(self, weights: np.ndarray, covariance: bool) -> Any:
        values = projections.project(self.xi, weights)
        if not covariance:
            return values
        if (realizations := self.realizations) is None:
            raise InputError("A covariance needs a measurement with jackknife=.")
        return values, projections.jackknife_covariance(projections.project(realizations, weights))

    def multipoles(self, ells: int | Sequence[int] = (0, 2, 4), *, covariance: bool = False) -> Any:
        """Legendre multipoles of xi(s, mu), one row an order.

        With `covariance`, also the jackknife covariance of the rows laid end to end.
        """
        return self._project(projections.legendre_weights(self.bins, ells), covariance)

    def wedges(self, mu_edges: ArrayLike, *, covariance: bool = False) -> Any:
        """The mean of xi(s, mu) between edges of mu, one row a wedge. `covariance` as above."""
        return self._project(projections.wedge_weights(self.bins, mu_edges), covariance)

    def wp(self, pimax: float | None = None, *, covariance: bool = False) -> Any:
        """xi(rp, pi) integrated from -pimax to pimax. With `covariance`, also that of wp."""
        return self._project(projections.depth_weights(self.bins, pimax), covariance)

    def with_estimator(self, estimator: str) -> "Result":
        """The same counts under another estimator."""
        return dataclasses.replace(self, estimator=one_of(estimator, "estimator", ESTIMATORS))

    def rebin(self, *edges: int | ArrayLike) -> "Result":
        """Wider bins. For each axis, give how many bins to join, or some of the present edges."""
        bins, join = projections.rebinning(self.bins, edges)
        joined: dict[str, Any] = {
            name.lower(): c.transformed(bins, join) for name, c in self.terms.items()
        }
        return dataclasses.replace(self, **joined)

    def to_table(self) -> "Table":
        """An astropy table with a row for each bin: edges, xi, errors and normalized counts."""
        from daskxi.results.tables import to_table

        return to_table(self)

    def export(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write `to_table()` as ECSV, FITS or CSV, by the file's extension."""
        from daskxi.results.tables import export_table

        export_table(self.to_table(), path, overwrite)

    def save(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write everything to one file, which `load` reads. It is NumPy's .npz, without pickle."""
        from daskxi.results.storage import save

        save(self, path, overwrite)

    def plot(self, ax: "Axes | None" = None, **style: Any) -> "Axes":
        """Draw xi(s), the multipoles, wp or w(theta). `style` goes to matplotlib's `errorbar`.

        To keep it, use `.plot().figure.savefig(path)`. On logarithmic axes, a negative value is an
        open circle at its absolute value.
        """
        from daskxi.results.plots import plot_result

        return plot_result(self, ax, style)

    def __repr__(self) -> str:
        methods = ", ".join(
            f"{name} by {counts.method['name']}"
            for name, counts in self.terms.items()
            if name != "DD"
        )
        return f"<Result: {self.estimator} in {self.bins!r}; {methods}>"
