"""The results of `correlate_many`."""

import dataclasses
import os
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from daskxi.bins import Bins
from daskxi.errors import InputError
from daskxi.results.curves import (
    Curve,
    Depths,
    Multipoles,
    Projected,
    Projection,
    asked_for,
    usual_for,
)
from daskxi.results.precision import corrected_inverse
from daskxi.results.result import Result
from daskxi.results.storage import MANY, packed_list, unpacked_list, write_file

if TYPE_CHECKING:
    from astropy.table import Table
    from matplotlib.figure import Figure

# The fields that all results have in common.
SHARED = "rr", "regions"


def _covariance_of(samples: np.ndarray) -> np.ndarray:
    if len(samples) < 2:
        raise InputError("A covariance needs two catalogues or more.")
    return np.atleast_2d(np.cov(samples.reshape(len(samples), -1), rowvar=False))


def _precision_of(samples: np.ndarray) -> np.ndarray:
    return corrected_inverse(_covariance_of(samples), len(samples), "catalogues")


@dataclass(frozen=True, eq=False, repr=False)
class Results(Projected, Sequence[Result]):
    """A sequence of results with one RR, and their statistics.

    Attributes
    ----------
    names
        For each result, its file or its place in the list of catalogues.
    failures
        By the same names, why a catalogue could not be measured. It is in no statistic.
    """

    _results: list[Result]
    names: list[str]
    failures: dict[str, str] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self._results)

    def __getitem__(self, which: Any) -> Any:
        if isinstance(which, slice):
            return Results(self._results[which], self.names[which])
        return self._results[which]

    @property
    def bins(self) -> Bins:
        return self._results[0].bins

    def _samples(self, of: Callable[[Result], np.ndarray] = lambda result: result.xi) -> np.ndarray:
        return np.array([of(result) for result in self._results])

    @property
    def xi(self) -> np.ndarray:
        """The mean."""
        return self._samples().mean(axis=0)

    @property
    def covariance(self) -> np.ndarray:
        """The sample covariance of `xi.ravel()` for one catalogue, as `np.cov` gives it."""
        return _covariance_of(self._samples())

    @property
    def precision(self) -> np.ndarray:
        """Its inverse times Hartlap's (n - p - 2) / (n - 1), for n catalogues and p numbers."""
        return _precision_of(self._samples())

    def _project(self, weights: np.ndarray, covariance: bool, precision: bool) -> Any:
        samples = self._samples(lambda result: result._summed(result.xi, weights))
        matrices = [_covariance_of] * covariance + [_precision_of] * precision
        mean = samples.mean(axis=0)
        return (mean, *(matrix(samples) for matrix in matrices)) if matrices else mean

    def rebin(self, *edges: int | ArrayLike) -> "Results":
        """Wider bins, as `Result.rebin` makes them."""
        return dataclasses.replace(self, _results=[r.rebin(*edges) for r in self._results])

    def _sampled(self, shown: Projection | None) -> np.ndarray:
        return self._samples(lambda r: r._summed(r.xi, shown.weights) if shown else r.xi)

    def _curves(self, shown: list[Projection]) -> list[Curve]:
        """The mean, with the scatter of one catalogue where a result has its jackknife error."""
        curves = []
        for projection in shown or [None]:  # type: ignore[list-item]
            samples = self._sampled(projection)
            scatter = samples.std(axis=0, ddof=1) if len(self) > 1 else None
            curves.append(
                Curve(projection, samples.mean(axis=0), scatter, samples[0] * 0, samples[0] * 0)
            )
        return curves

    def to_table(
        self, *, multipoles: Multipoles = None, wedges: ArrayLike | None = None, wp: Depths = None
    ) -> "Table":
        """The mean and the scatter of one catalogue. The arguments are as for a `Result`."""
        from daskxi.results.tables import table_of_means

        facts = {"catalogues": len(self), "failures": self.failures}
        return table_of_means(
            self.bins, self._curves(asked_for(self.bins, multipoles, wedges, wp)), facts
        )

    def plot(
        self,
        *,
        multipoles: Multipoles = None,
        wedges: ArrayLike | None = None,
        wp: Depths = None,
        figure: "Figure | None" = None,
    ) -> "Figure":
        """Draw the mean with the scatter of one catalogue, beside the correlation matrix."""
        from daskxi.results.plots import plot_mean_and_matrix

        curves = self._curves(asked_for(self.bins, multipoles, wedges, wp) or usual_for(self.bins))
        samples = np.hstack([self._sampled(curve.projection) for curve in curves])
        return plot_mean_and_matrix(self.bins, curves, _covariance_of(samples), len(self), figure)

    def save(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write all results to one file, which `load` reads."""
        headers, arrays = packed_list([result._fields() for result in self._results], SHARED)
        facts = {"results": headers, "names": self.names, "failures": self.failures}
        write_file(path, MANY, facts, arrays, self._samples(), overwrite)

    @classmethod
    def _unpacked(cls, header: dict[str, Any], arrays: dict[str, np.ndarray]) -> "Results":
        results = [Result(**own) for own in unpacked_list(header["results"], arrays, SHARED)]
        return cls(results, header["names"], header["failures"])

    def __repr__(self) -> str:
        failed = f"; {len(self.failures)} failed" * bool(self.failures)
        return f"<Results of {len(self):,} catalogues in {self.bins!r}{failed}>"
