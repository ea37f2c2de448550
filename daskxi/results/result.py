"""The result of `correlate`."""

import dataclasses
import os
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from daskxi.bins import Bins
from daskxi.catalogs.regions import Regions
from daskxi.counting.counts import Counts, ratio
from daskxi.display import html_card
from daskxi.errors import InputError, warn
from daskxi.results import projections
from daskxi.results.curves import (
    Curve,
    Depths,
    Multipoles,
    Projected,
    Projection,
    asked_for,
    usual_for,
)
from daskxi.results.estimators import (
    ESTIMATORS,
    all_moves,
    estimate,
    is_meshed,
    randoms_variance,
    require_shifted_form,
    response,
)
from daskxi.results.gaps import gaps_by_cut, gaps_in_xi, other_gaps
from daskxi.results.precision import jackknife_matrices
from daskxi.results.storage import ONE, packed, write_file
from daskxi.validation import one_of

if TYPE_CHECKING:
    from astropy.table import Table
    from matplotlib.axes import Axes

    from daskxi.catalogs.catalog import Catalog
    from daskxi.windows.window import Window


def _without_each(counts: Counts, alpha: float) -> Iterator[Counts]:
    """A term as each realization has it. The mean separations stay as they are."""
    assert counts.region_norms is not None
    norms = counts.norm - counts.region_norms[0] - alpha * counts.region_norms[1]
    for values, norm in zip(counts.without_each_region(alpha), norms.tolist(), strict=True):
        sums, kept = counts.separation_sums, ratio(values * norm, counts.counts)
        yield dataclasses.replace(
            counts,
            counts=values * norm,
            norm=norm,
            region_counts=None,
            region_norms=None,
            separation_sums=None if sums is None else sums * kept,
        )


@dataclass(frozen=True, eq=False, repr=False)
class Result(Projected):
    """xi, with the counts that it comes from.

    Attributes
    ----------
    dd, dr, rr
        The `Counts`. Each has `.normalized`, and `.method` with the method and sizes used.
    rd
        Randoms or window first, galaxies second. None where it equals DR: in an auto-correlation
        whose bins have no sign and no first point as line of sight.
    ds, sd, ss
        The same with shifted randoms, if there are any. `dr` is then None.
    estimator
        The estimator's name.
    jackknife_alpha
        The share removed of pairs with one end in a region, if there is a jackknife.
    info
        The input files with their columns, cuts and units; the windows, cosmology, seed,
        tolerance, sizes of the catalogues and daskxi's version.
    regions
        The jackknife's `Regions`. None without a jackknife, and after `combine`.
    """

    dd: Counts
    dr: Counts | None
    rr: Counts
    rd: Counts | None = None
    estimator: str = "landy-szalay"
    jackknife_alpha: float | None = None
    info: dict[str, Any] = field(default_factory=dict)
    ds: Counts | None = None
    sd: Counts | None = None
    ss: Counts | None = None
    regions: Regions | None = None

    def _fields(self) -> dict[str, Any]:
        return {own.name: getattr(self, own.name) for own in dataclasses.fields(self)}

    @property
    def terms(self) -> dict[str, Counts]:
        terms = {n: getattr(self, n.lower()) for n in ("DD", "DR", "RD", "DS", "SD", "SS", "RR")}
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
        """One standard error of xi from integrals and meshes. It is not the statistical error.

        It covers the sampling and the model. It is 0 with exact integrals, and NaN with counted
        randoms, which need none unless they were put on meshes.
        """
        return self._curve(None).integration_error

    @property
    def randoms_error(self) -> np.ndarray:
        """One standard error of xi from the shot noise of the randoms, counted or as a window.

        It is 0 without randoms. Only more of them can lower it.
        """
        return self._curve(None).randoms_error

    @property
    def poisson_error(self) -> np.ndarray:
        """One standard error of xi if the pairs of galaxies were independent, which they are not.

        It is the least that the statistical error can be. An empty bin is taken to hold one pair.
        """
        values = {name: counts.normalized for name, counts in self.terms.items()}
        pairs = self.dd._facts.effective_pairs
        spread = np.sqrt(np.where(values["DD"] != 0, np.abs(values["DD"]), 1 / pairs) / pairs)
        return np.abs(response(self.estimator, values, {"DD": spread}))

    @property
    def notes(self) -> list[str]:
        """Why there is NaN in xi, its errors or its mean separations. Empty if there is none."""
        gaps = gaps_in_xi(self.xi, self.realizations, self.terms)
        return gaps + gaps_by_cut(self.xi, self.terms) + other_gaps(self.terms)

    def _warn_of_gaps(self) -> None:
        for note in gaps_in_xi(self.xi, self.realizations, self.terms):
            warn(note)

    def _curves(self, shown: list[Projection]) -> list[Curve]:
        return [self._curve(projection) for projection in shown] or [self._curve(None)]

    def _curve(self, projection: Projection | None) -> Curve:
        def summed(values: np.ndarray, power: int = 1) -> np.ndarray:
            return self._summed(values, projection.weights, power) if projection else values

        values, realizations = summed(self.xi), self.realizations
        variance = 0 * values
        for moves in all_moves(self.estimator, self.terms):
            variance += (summed(moves) ** 2).sum(axis=0)
        jackknife = (
            None if realizations is None else projections.jackknife_error(summed(realizations))
        )
        of_randoms = randoms_variance(self.estimator, self.terms, summed)
        return Curve(projection, values, jackknife, np.sqrt(variance), np.sqrt(of_randoms))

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
    def precision(self) -> np.ndarray:
        """Its inverse times Hartlap's (K - p - 2) / (K - 1), for K regions and p numbers."""
        return jackknife_matrices(self.realizations, False, True)[0]

    @property
    def _sample_names(self) -> list[str]:
        return ["data", "data2"][: len(self.info.get("galaxies", [0]))]

    @property
    def _region_count(self) -> int:
        return 0 if self.dd.region_norms is None else self.dd.region_norms.shape[1]

    def _without_each_region(self) -> Iterator["Result"]:
        assert self.jackknife_alpha is not None
        terms = [_without_each(counts, self.jackknife_alpha) for counts in self.terms.values()]
        for own in zip(*terms, strict=True):
            fields: dict[str, Any] = dict(zip(map(str.lower, self.terms), own, strict=True))
            yield dataclasses.replace(self, **fields, jackknife_alpha=None, regions=None)

    @property
    def jackknife_error(self) -> np.ndarray | None:
        """The root of the covariance's diagonal, in the shape of xi."""
        realizations = self.realizations
        return None if realizations is None else projections.jackknife_error(realizations)

    def _summed(self, values: np.ndarray, weights: np.ndarray, power: int = 1) -> np.ndarray:
        if self.dd._facts.cut is None:
            return projections.project(values, weights**power)
        return projections.project_around_gaps(values, weights, self.bins, power)

    def _project(self, weights: np.ndarray, covariance: bool, precision: bool) -> Any:
        values = self._summed(self.xi, weights)
        if not (covariance or precision):
            return values
        each = None if (own := self.realizations) is None else self._summed(own, weights)
        return values, *jackknife_matrices(each, covariance, precision)

    def predict(
        self,
        xi: Callable[..., ArrayLike],
        multipoles: Multipoles = None,
        wp: Depths = None,
        *,
        window: "Window | Catalog | None" = None,
        integral_constraint: bool = False,
    ) -> np.ndarray:
        """What this measurement would give if `xi` were true: its mean over each bin's pairs.

        Parameters
        ----------
        xi
            A function `xi(s, mu)` of arrays, with s in Mpc/h, or `xi(theta)` in degrees.
        multipoles, wp
            As in `to_table`. The shape is that of `xi`, of `multipoles(...)` or of `wp(...)`.
        window
            The measurement's window, or its randoms. Bins in s alone need it if xi depends on mu.
        integral_constraint
            Add what taking the mean density from the galaxies does. It needs the window.
        """
        from daskxi.results.prediction import predicted_xi

        asked = asked_for(self.bins, multipoles, None, wp)
        facts = self.dd, self.rr, self.estimator, self.info
        values = predicted_xi(xi, *facts, window, integral_constraint)
        rows = [self._summed(values, projection.weights) for projection in asked] or [values]
        is_many = multipoles is True or np.ndim(multipoles) or np.ndim(wp)  # type: ignore[arg-type]
        return np.array(rows) if is_many else rows[0]

    def with_estimator(self, estimator: str) -> "Result":
        """The same counts under another estimator."""
        if self.ss is not None:
            require_shifted_form(estimator)
        other = dataclasses.replace(self, estimator=one_of(estimator, "estimator", ESTIMATORS))
        if np.isnan(other.xi).sum() > np.isnan(self.xi).sum():
            other._warn_of_gaps()
        return other

    def rebin(self, *edges: int | ArrayLike) -> "Result":
        """Wider bins. For each axis, give how many bins to join, or some of the present edges."""
        bins, join = projections.rebinning(self.bins, edges)
        joined: dict[str, Any] = {
            name.lower(): c.transformed(bins, join) for name, c in self.terms.items()
        }
        return dataclasses.replace(self, **joined)

    def to_table(
        self, *, multipoles: Multipoles = None, wedges: ArrayLike | None = None, wp: Depths = None
    ) -> "Table":
        """An astropy table with a row for each bin: edges, xi, errors and normalized counts.

        Its metadata say what was measured, and how. With any of the arguments, it has a row for
        each bin of s or rp instead, and those sums with their jackknife and integration errors.

        Parameters
        ----------
        multipoles
            Orders, or True for 0, 2 and 4.
        wedges
            Edges of mu.
        wp
            pimax, or several, or True for the largest.
        """
        from daskxi.results.tables import make_table

        asked = asked_for(self.bins, multipoles, wedges, wp)
        facts = {"estimator": self.estimator, **self.info, "notes": self.notes}
        return make_table(self.terms, self._curves(asked), facts)

    def export(
        self,
        path: str | os.PathLike[str],
        *,
        overwrite: bool = False,
        format: str | None = None,
        **shown: Any,
    ) -> None:
        """Write `to_table(**shown)` as ECSV, FITS or CSV, by the file's extension.

        With the extension .h5 or .hdf5, write the counts and their jackknife as an lsstypes file.
        With .sacc, or with `format="sacc"` or `"2point"`, write w(theta) as `JointResult.export`
        does; the samples are named "data" and "data2". With `format="euclid"`, write Euclid's
        table of multipoles, which needs `cosmology=` from astropy and the effective `redshift=`.
        """
        from daskxi.results.exchange import format_of, write_exchange
        from daskxi.results.lsstypes import is_lsstypes_name, write_lsstypes
        from daskxi.results.tables import export_table

        if kind := format_of(path, format):
            names = self._sample_names
            write_exchange(kind, names, {(names[0], names[-1]): self}, path, overwrite, shown)
        elif not is_lsstypes_name(path):
            export_table(self.to_table(**shown), path, overwrite)
        elif shown:
            raise InputError(f"An lsstypes file holds the counts. Leave out {', '.join(shown)}.")
        else:
            write_lsstypes(self.terms, self._fields(), path, overwrite)

    def save(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write everything to one file, which `load` reads. It is NumPy's .npz, without pickle."""
        write_file(path, ONE, *packed(self._fields()), self.xi, overwrite)

    def plot(
        self,
        ax: "Axes | None" = None,
        *,
        multipoles: Multipoles = None,
        wedges: ArrayLike | None = None,
        wp: Depths = None,
        **style: Any,
    ) -> "Axes":
        """Draw xi(s), the multipoles, wp or w(theta), or what is asked for as in `to_table`.

        `style` goes to matplotlib's `errorbar`. To keep the plot, use `.figure.savefig(path)`. On
        logarithmic axes, a negative value is an open circle at its absolute value.
        """
        from daskxi.results.plots import plot_curves

        shown = asked_for(self.bins, multipoles, wedges, wp) or usual_for(self.bins)
        return plot_curves(self.bins, self._curves(shown), ax, style)

    def __repr__(self) -> str:
        methods = ", ".join(
            f"{name} by {counts._ways}"
            for name, counts in self.terms.items()
            if name != "DD" or is_meshed(counts)
        )
        return f"<Result: {self.estimator} in {self.bins!r}; {methods}>"

    def _repr_html_(self) -> str:
        from daskxi.results.tables import as_html, make_table

        facts = [("bins", repr(self.bins)), *((n, c._ways) for n, c in self.terms.items())]
        if self._region_count:
            facts.append(("jackknife", f"{self._region_count} regions"))
        facts += [("note", note) for note in self.notes]
        table = make_table(self.terms, self._curves(usual_for(self.bins)), {})
        return html_card(f"Result: {self.estimator}", facts, as_html(table))
