"""The result of `clustering_redshifts`."""

import dataclasses
import os
from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from daskxi.catalogs.regions import Regions
from daskxi.counting.counts import ratio
from daskxi.errors import warn
from daskxi.results.projections import jackknife_covariance, jackknife_error
from daskxi.results.storage import REDSHIFTS, packed_regions, unpacked_regions, write_file

if TYPE_CHECKING:
    from astropy.table import Table
    from matplotlib.axes import Axes

# The sum over the slices divides n(z). With less significance, its errors are far from Gaussian.
LEAST_SIGNIFICANCE = 3.0


@dataclass(frozen=True, eq=False, repr=False)
class RedshiftEstimate:
    """A sample's n(z), from its clustering with slices of a reference sample.

    Attributes
    ----------
    edges
        The redshifts between the slices.
    info
        The scales, the cosmology, the inputs, and the number of galaxies in each slice.
    regions
        The jackknife's `Regions`, or None.
    """

    edges: np.ndarray
    # Of each slice, in Mpc/h.
    _depths: np.ndarray
    # By slice. The first row is the measurement, and any others are its realizations.
    _cross: np.ndarray
    _auto: np.ndarray | None
    info: dict[str, Any]
    regions: Regions | None

    @property
    def centers(self) -> np.ndarray:
        """The middle of each slice."""
        return (self.edges[1:] + self.edges[:-1]) / 2

    @property
    def cross(self) -> np.ndarray:
        """The cross-correlation with each slice, averaged over the scales."""
        return self._cross[0]

    @property
    def auto(self) -> np.ndarray | None:
        """The same for each slice with itself, if the reference has a window or randoms."""
        return None if self._auto is None else self._auto[0]

    @property
    def _shares(self) -> np.ndarray:
        """Of the sample in each slice, times a factor.

        `cross` times the depth is that share times the wp between the two samples, which is the
        geometric mean of their own. The slice's own wp is `auto` times the depth.
        """
        own = (
            1 if self._auto is None else np.where(self._auto > 0, self._auto, np.nan) * self._depths
        )
        return self._cross * self._depths / np.sqrt(own)

    @property
    def _densities(self) -> np.ndarray:
        shares = self._shares
        total = shares[:, np.isfinite(shares[0])].sum(axis=1, keepdims=True)
        return ratio(shares, total) / np.diff(self.edges)

    @property
    def nz(self) -> np.ndarray:
        """dN/dz, whose integral over the slices is 1."""
        return self._densities[0]

    @property
    def realizations(self) -> np.ndarray | None:
        """`nz` without each jackknife region in turn."""
        return self._densities[1:] if self._region_count else None

    @property
    def covariance(self) -> np.ndarray | None:
        """The jackknife covariance of `nz`. The integral is fixed, so it has no inverse."""
        return jackknife_covariance(self._densities[1:]) if self._region_count else None

    @property
    def jackknife_error(self) -> np.ndarray | None:
        """The root of its diagonal."""
        return jackknife_error(self._densities[1:]) if self._region_count else None

    @property
    def _region_count(self) -> int:
        return len(self._cross) - 1

    def _without_each_region(self) -> Iterator["RedshiftEstimate"]:
        for k in range(1, len(self._cross)):
            auto = None if self._auto is None else self._auto[k : k + 1]
            yield dataclasses.replace(self, _cross=self._cross[k : k + 1], _auto=auto, regions=None)

    def _warn_of_gaps(self) -> None:
        shares = self._shares
        kept = np.isfinite(shares[0])
        for gaps, what in ((~kept, "n(z) is"), (kept & np.isnan(shares.sum(0)), "The errors are")):
            if gaps.any():
                warn(
                    f"{what} NaN because the slices at z = {self.centers[gaps].round(4).tolist()}"
                    " have no pairs with the randoms, or no clustering of their own. Use thicker"
                    " slices, or wider scales."
                )
        totals = shares[:, kept].sum(axis=1)
        if totals[0] <= LEAST_SIGNIFICANCE * (
            jackknife_error(totals[1:]) if totals[1:].size else 0
        ):
            warn(
                "The two samples show no clear correlation, so n(z) is mostly noise. Do they"
                " overlap on the sky and in redshift?"
            )

    def to_table(self) -> "Table":
        """An astropy table with a row for each slice: its edges, `nz`, `cross` and `auto`."""
        from astropy.table import Table

        table = Table({"z_lo": self.edges[:-1], "z_hi": self.edges[1:]}, meta=self.info)
        for name, rows in (("nz", self._densities), ("cross", self._cross), ("auto", self._auto)):
            if rows is not None:
                table[name] = rows[0]
            if rows is not None and self._region_count:
                table[f"{name}_error"] = jackknife_error(rows[1:])
        return table

    def export(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write that table as ECSV, FITS or CSV, by the file's extension."""
        from daskxi.results.tables import export_table

        export_table(self.to_table(), path, overwrite)

    def plot(self, ax: "Axes | None" = None, **style: Any) -> "Axes":
        """Draw n(z). `style` goes to matplotlib's `errorbar`."""
        import matplotlib.pyplot as plt

        ax = ax or plt.subplots(figsize=(6, 4), layout="constrained")[1]
        style = {"marker": "o", "markersize": 3.5, "linestyle": "none", "capsize": 2, **style}
        ax.errorbar(self.centers, self.nz, self.jackknife_error, **style)
        ax.axhline(0, color="0.7", linewidth=0.8, zorder=0)
        ax.set(xlabel="$z$", ylabel="$n(z)$")
        return ax

    def save(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write everything to one file, which `load` reads."""
        header, arrays = packed_regions(self.regions)
        arrays |= {"edges": self.edges, "depths": self._depths, "cross": self._cross}
        arrays |= {} if self._auto is None else {"auto": self._auto}
        write_file(
            path,
            REDSHIFTS,
            {"info": self.info, **header},
            arrays | {"nz": self.nz},
            None,
            overwrite,
        )

    @classmethod
    def _unpacked(cls, header: dict[str, Any], arrays: dict[str, Any]) -> "RedshiftEstimate":
        own = arrays["edges"], arrays["depths"], arrays["cross"], arrays.get("auto")
        return cls(*own, header["info"], unpacked_regions(header, arrays))

    def __repr__(self) -> str:
        slices = f"{len(self.cross)} slices from z = {self.edges[0]:g} to {self.edges[-1]:g}"
        bias = "is not corrected" if self._auto is None else "is corrected"
        return f"<RedshiftEstimate: {slices}; the reference's bias {bias}>"
