"""What the files for likelihood codes share: each bin's separation, the covariance, a table."""

from typing import Any

import numpy as np
from astropy.io import fits
from astropy.table import Table

from daskxi.bins import ThetaBins
from daskxi.counting.counts import Counts, ratio
from daskxi.errors import InputError, warn
from daskxi.results.precision import warn_if_few_regions
from daskxi.results.projections import jackknife_covariance
from daskxi.validation import real_array

NODES = 8


def mean_separations(rr: Counts) -> np.ndarray:
    """The mean angle, or s, of the pairs in each row of bins.

    Unless it was counted, it follows from RR itself. Pairs are spread as in an endless survey,
    times a factor that falls exponentially, at the rate that the neighbouring rows give.
    """
    edges, rows = rr.bins.edges, rr.bins.shape[0]
    nodes, weights = np.polynomial.legendre.leggauss(NODES)
    x = rr.bins.centers[:, None] + np.diff(edges)[:, None] / 2 * nodes
    masses = np.diff(edges)[:, None] * weights
    masses *= np.sin(np.radians(x)) if isinstance(rr.bins, ThetaBins) else x**2
    plain = np.average(x, 1, masses)
    pairs = rr.counts.reshape(rows, -1).sum(axis=1)
    full, slopes = pairs > 0, np.zeros(rows)
    if full.sum() > 1:
        factors = pairs[full] / masses[full].sum(axis=1)
        slopes[full] = np.gradient(np.log(factors), plain[full])
    # A narrow neighbour can give a wide row a slope that would overflow.
    tilts = (slopes[:, None] * (x - plain[:, None])).clip(-30, 30)
    means = np.average(x, 1, masses * np.exp(tilts))
    if rr.separation_sums is None:
        return means
    return np.where(
        pairs != 0, ratio(rr.separation_sums.reshape(rows, -1).sum(axis=1), pairs), means
    )


def covariance_for(values: np.ndarray, realizations: np.ndarray | None, given: Any) -> Any:
    """The given matrix, or else the jackknife's if there is one."""
    if gaps := np.isnan(values).sum():
        warn(f"{gaps} of the {values.size} numbers in the file are NaN. See the result's notes.")
    if given is None and realizations is None:
        return None
    if given is None and realizations is not None:
        warn_if_few_regions(len(realizations), values.size)
        return jackknife_covariance(realizations)
    matrix = real_array(getattr(given, "matrix", given), "covariance")
    if matrix.shape != (values.size,) * 2:
        raise InputError(
            f"The file holds {values.size} numbers, and the covariance has the shape"
            f" {matrix.shape}."
        )
    return matrix


def table_hdu(name: str, columns: dict[str, Any], cards: dict[str, Any]) -> fits.BinTableHDU:
    hdu = fits.table_to_hdu(Table(columns))
    hdu.header.update({"EXTNAME": name, **cards})
    return hdu
