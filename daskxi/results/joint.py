"""The result of `correlate_samples`."""

import dataclasses
import os
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from daskxi.bins import Bins
from daskxi.catalogs.regions import Regions
from daskxi.errors import InputError
from daskxi.results import projections
from daskxi.results.curves import Depths, Multipoles, Projected, asked_for, usual_for
from daskxi.results.precision import jackknife_matrices
from daskxi.results.result import Result
from daskxi.results.storage import JOINT, packed_list, unpacked_list, write_file

if TYPE_CHECKING:
    from astropy.table import Table
    from matplotlib.figure import Figure

Name = str | int
Pair = tuple[Name, Name]


@dataclass(frozen=True, eq=False, repr=False)
class JointResult(Projected):
    """The correlations of several samples, as one data vector with one covariance.

    `joint[a, b]` is the `Result` of one pair. The arrays are flat, and hold the pairs end to end
    in the order of `pairs`.

    Attributes
    ----------
    names
        Those of the samples.
    """

    names: list[Name]
    _results: dict[Pair, Result]

    @property
    def pairs(self) -> list[Pair]:
        """The pairs of names that were measured."""
        return list(self._results)

    def __getitem__(self, pair: Pair) -> Result:
        if isinstance(pair, tuple) and pair in self._results:
            return self._results[pair]
        is_symmetric = self.bins.ignores_order and self._first.estimator != "davis-peebles"
        if isinstance(pair, tuple) and pair[::-1] in self._results and is_symmetric:
            return self._results[pair[1], pair[0]]
        raise KeyError(f"Give one of the pairs {self.pairs}, not {pair!r}.")

    def __iter__(self) -> Iterator[Pair]:
        return iter(self._results)

    def __len__(self) -> int:
        return len(self._results)

    @property
    def _sample_names(self) -> list[Name]:
        return self.names

    @property
    def _first(self) -> Result:
        return next(iter(self._results.values()))

    @property
    def bins(self) -> Bins:
        """Those of every pair."""
        return self._first.bins

    @property
    def regions(self) -> Regions | None:
        """The jackknife regions of every pair."""
        return self._first.regions

    def _stacked(self, of: Callable[[Result], np.ndarray]) -> np.ndarray:
        return np.concatenate([of(result).ravel() for result in self._results.values()])

    def _realizations(self, weights: np.ndarray | None = None) -> np.ndarray | None:
        blocks = []
        for result in self._results.values():
            if (own := result.realizations) is None:
                return None
            blocks.append(own if weights is None else result._summed(own, weights))
        return np.hstack([block.reshape(len(block), -1) for block in blocks])

    @property
    def xi(self) -> np.ndarray:
        """The data vector."""
        return self._stacked(lambda result: result.xi)

    @property
    def realizations(self) -> np.ndarray | None:
        """The data vector without each jackknife region in turn."""
        return self._realizations()

    @property
    def covariance(self) -> np.ndarray | None:
        """The jackknife covariance of `xi`, or None without a jackknife."""
        realizations = self.realizations
        return None if realizations is None else projections.jackknife_covariance(realizations)

    @property
    def precision(self) -> np.ndarray:
        """Its inverse, corrected as `Result.precision` is."""
        return jackknife_matrices(self.realizations, False, True)[0]

    def _project(self, weights: np.ndarray, covariance: bool, precision: bool) -> Any:
        values = self._stacked(lambda result: result._summed(result.xi, weights))
        if not (covariance or precision):
            return values
        return values, *jackknife_matrices(self._realizations(weights), covariance, precision)

    def _holding(self, results: Sequence[Result]) -> "JointResult":
        return dataclasses.replace(self, _results=dict(zip(self._results, results, strict=True)))

    def rebin(self, *edges: int | ArrayLike) -> "JointResult":
        """Wider bins, as `Result.rebin` makes them."""
        return self._holding([result.rebin(*edges) for result in self._results.values()])

    def _without_each_region(self) -> Iterator["JointResult"]:
        each = [result._without_each_region() for result in self._results.values()]
        return map(self._holding, zip(*each, strict=True))

    def to_table(
        self, *, multipoles: Multipoles = None, wedges: ArrayLike | None = None, wp: Depths = None
    ) -> "Table":
        """The pairs' tables, one below the other. The arguments are as for a `Result`.

        The columns `sample1` and `sample2` count from 0 in `names`, which the metadata hold.
        """
        from astropy.table import vstack

        tables, facts = [], []
        for pair, result in self._results.items():
            table = result.to_table(multipoles=multipoles, wedges=wedges, wp=wp)
            for k, name in enumerate(pair):
                table.add_column(self.names.index(name), k, f"sample{k + 1}")
            facts.append(dict(table.meta))
            table.meta = {}
            tables.append(table)
        # Only a column of errors that are all 0 can be missing for a pair.
        whole = vstack(tables).filled(0)
        whole.meta = {"samples": self.names, "pairs": facts}
        return whole

    def export(
        self,
        path: str | os.PathLike[str],
        *,
        overwrite: bool = False,
        format: str | None = None,
        **options: Any,
    ) -> None:
        """Write w(theta) for a likelihood code, or else `to_table(**options)` as a `Result` does.

        Parameters
        ----------
        path, format
            A name in .sacc or .sacc.fits, or `format="sacc"`, gives SACC in FITS.
            `format="2point"` gives the 2point FITS file of CosmoSIS.
        **options
            For those two, `nz={name: (z, n)}`, where z holds redshifts or the edges of bins; and
            `covariance=`, a matrix to write in place of the jackknife's.
        """
        from daskxi.results.exchange import format_of, write_exchange
        from daskxi.results.lsstypes import is_lsstypes_name
        from daskxi.results.tables import export_table

        if kind := format_of(path, format):
            write_exchange(kind, self.names, self._results, path, overwrite, options)
        elif is_lsstypes_name(path):
            raise InputError("An lsstypes file holds one measurement. Export joint[a, b].")
        else:
            export_table(self.to_table(**options), path, overwrite)

    def plot(
        self,
        *,
        multipoles: Multipoles = None,
        wedges: ArrayLike | None = None,
        wp: Depths = None,
        figure: "Figure | None" = None,
    ) -> "Figure":
        """Draw each pair in a grid, and beside them the correlation matrix of what is drawn."""
        from daskxi.results.joint_plots import plot_pairs

        shown = asked_for(self.bins, multipoles, wedges, wp) or usual_for(self.bins)
        each = self._realizations(np.array([own.weights for own in shown]) if shown else None)
        covariance = None if each is None else projections.jackknife_covariance(each)
        curves = {pair: result._curves(shown) for pair, result in self._results.items()}
        return plot_pairs(self.bins, self.names, curves, covariance, figure)

    def save(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write all pairs and their regions to one file, which `load` reads."""
        headers, arrays = packed_list([r._fields() for r in self._results.values()], ("regions",))
        facts = {"results": headers, "names": self.names, "pairs": self.pairs}
        write_file(path, JOINT, facts, arrays, self.xi, overwrite)

    @classmethod
    def _unpacked(cls, header: dict[str, Any], arrays: dict[str, np.ndarray]) -> "JointResult":
        each = zip(
            header["pairs"], unpacked_list(header["results"], arrays, ("regions",)), strict=True
        )
        return cls(header["names"], {(a, b): Result(**fields) for (a, b), fields in each})

    def __repr__(self) -> str:
        regions = f"; {self.regions.size} jackknife regions" if self.regions else ""
        return f"<JointResult: {len(self)} pairs of {self.names} in {self.bins!r}{regions}>"
