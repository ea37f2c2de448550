"""w(theta) of several samples as SACC and as 2point FITS."""

import re
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from astropy import units
from astropy.io import fits

from daskxi.bins import Bins, ThetaBins
from daskxi.errors import InputError
from daskxi.results.data_vectors import covariance_for, mean_separations, table_hdu
from daskxi.validation import real_array

ARCMINUTES = 60
# Printable ASCII that fits in one card of a header, and that no reader trims.
_FITS_NAME = re.compile(r"[!-&(-~]([ -&(-~]{0,48}[!-&(-~])?")


class Points(NamedTuple):
    """One for each pair and bin. The samples are numbered from 0; angles are in arcminutes."""

    first: np.ndarray
    second: np.ndarray
    bins: np.ndarray
    values: np.ndarray
    angles: np.ndarray
    lows: np.ndarray
    highs: np.ndarray


class Distribution(NamedTuple):
    """An n(z), at the middles of bins."""

    edges: np.ndarray
    middles: np.ndarray
    values: np.ndarray


def require_angles(bins: Bins) -> None:
    if not isinstance(bins, ThetaBins):
        raise InputError(f"SACC and 2point files hold w(theta), and these are {bins!r}.")


def _points_of(names: list[Any], results: dict[Any, Any], given: Any) -> tuple[Points, Any]:
    """Also their covariance, if there is any."""
    each = list(results.values())
    require_angles(bins := each[0].bins)
    numbers = np.tile(np.arange(bins.size), len(each))
    first, second = np.repeat([list(map(names.index, pair)) for pair in results], bins.size, 0).T
    values = np.concatenate([result.xi for result in each])
    angles = np.concatenate([mean_separations(result.rr) for result in each])
    ends = ARCMINUTES * bins.edges[numbers], ARCMINUTES * bins.edges[numbers + 1]
    blocks = [result.realizations for result in each]
    covariance = covariance_for(values, None if blocks[0] is None else np.hstack(blocks), given)
    return Points(first, second, numbers, values, ARCMINUTES * angles, *ends), covariance


def _distribution(name: Any, given: Any) -> Distribution:
    what = f"The n(z) of {name!r}"
    if not isinstance(given, tuple | list | np.ndarray) or len(given) != 2:
        raise InputError(f"{what} must be two arrays, (z, n).")
    z, values = real_array(given[0], f"{what}: z", ""), real_array(given[1], f"{what}: n")
    if z.ndim != 1 or values.ndim != 1 or len(z) - len(values) not in (0, 1) or len(z) < 2:
        raise InputError(
            f"{what} has the shapes {z.shape} and {values.shape}. Give a redshift for each value,"
            " or the edges of their bins."
        )
    if not (np.isfinite([*z, *values]).all() and (np.diff(z) > 0).all() and values.sum() > 0):
        raise InputError(
            f"{what} must have rising redshifts, and finite values that add up above 0."
        )
    middles = (z[1:] + z[:-1]) / 2
    if len(z) > len(values):
        return Distribution(z, middles, values)
    return Distribution(np.r_[2 * z[0] - middles[0], middles, 2 * z[-1] - middles[-1]], z, values)


def distributions(names: list[Any], nz: Any) -> dict[Any, Distribution]:
    if nz is not None and not isinstance(nz, Mapping):
        if len(names) > 1:
            raise InputError(f"nz must be a dictionary of (z, n), by the names {names}.")
        nz = {names[0]: nz}
    if unknown := [name for name in nz or () if name not in names]:
        raise InputError(f"nz has {unknown[0]!r}, which is none of the samples {names}.")
    return {name: _distribution(name, given) for name, given in (nz or {}).items()}


def fits_names(names: list[Any]) -> list[str]:
    for name in (name for name in map(str, names) if not _FITS_NAME.fullmatch(name)):
        raise InputError(
            f"A FITS file cannot hold the sample's name {name!r}. Use up to 50 ASCII characters,"
            " with no apostrophe, and no space at either end."
        )
    return list(map(str, names))


def sacc_hdus(
    names: list[Any], results: dict[Any, Any], nz: Any = None, covariance: Any = None
) -> list[Any]:
    known, texts = distributions(names, nz), np.array(fits_names(names))
    points, matrix = _points_of(names, results, covariance)
    hdus = [fits.PrimaryHDU(header=fits.Header({"SACCFVER": 2}))]

    def add(role: str, kind: str, name: str, columns: dict[str, Any], **cards: Any) -> None:
        cards |= {"SACCTYPE": role, "SACCCLSS": kind, "SACCNAME": name}
        hdus.append(table_hdu(f"{role}:{kind}:{name}", columns, cards))

    for name, text in zip(names, texts.tolist(), strict=True):
        if own := known.get(name):
            columns = {"z": own.middles, "nz": own.values}
            add("tracer", "NZ", text, columns, SACCQTTY="galaxy_density")
        else:
            add("tracer", "Misc", text, {"name": [text], "quantity": ["galaxy_density"]})
    if matrix is not None:
        add("covariance", "full", "cov", {"row": matrix}, SIZE=len(matrix))
    columns = {
        "tracer_0": texts[points.first],
        "tracer_1": texts[points.second],
        "value": points.values,
        "theta": points.angles,
        "theta_min": points.lows,
        "theta_max": points.highs,
        "sacc_ordering": np.arange(len(points.values)),
    }
    cards = {"SACCTYPE": "data", "SACCNAME": "galaxy_density_xi", "NTRACER": 2}
    return [*hdus, table_hdu("data:galaxy_density_xi", columns, cards)]


def _nz_hdu(names: list[Any], known: dict[Any, Distribution]) -> fits.BinTableHDU:
    grid = next(iter(known.values()))
    for name in names:
        edges = known[name].edges if name in known else np.empty(0)
        if edges.shape != grid.edges.shape or not np.allclose(edges, grid.edges, 1e-9, 1e-12):
            raise InputError(
                "A 2point file needs the n(z) of every sample, at the same redshifts. That of"
                f" {name!r} is missing, or has others."
            )
    columns = {"Z_LOW": grid.edges[:-1], "Z_MID": grid.middles, "Z_HIGH": grid.edges[1:]}
    columns |= {f"BIN{k + 1}": known[name].values for k, name in enumerate(names)}
    return table_hdu("nz_lens", columns, {"NZDATA": True})


def two_point_hdus(
    names: list[Any], results: dict[Any, Any], nz: Any = None, covariance: Any = None
) -> list[Any]:
    known, texts = distributions(names, nz), fits_names(names)
    points, matrix = _points_of(names, results, covariance)
    columns = {
        "BIN1": points.first + 1,
        "BIN2": points.second + 1,
        "ANGBIN": points.bins,
        "VALUE": points.values,
        "ANGLEMIN": points.lows * units.arcmin,
        "ANGLEMAX": points.highs * units.arcmin,
        "ANG": points.angles * units.arcmin,
    }
    cards = {"2PTDATA": True, "WINDOWS": "SAMPLE", "N_ANG": int(points.bins.max()) + 1}
    for end, numbers in ((1, points.first), (2, points.second)):
        cards |= {f"QUANT{end}": "GPR", f"KERNEL_{end}": "nz_lens"}
        cards[f"N_ZBIN_{end}"] = len(np.unique(numbers))
    cards |= {f"BIN{k + 1}": text for k, text in enumerate(texts)}
    hdus = [fits.PrimaryHDU(), table_hdu("wtheta", columns, cards)]
    if matrix is not None:
        header = {"EXTNAME": "COVMAT", "COVDATA": True, "NAME_0": "wtheta", "STRT_0": 0}
        hdus.append(fits.ImageHDU(matrix, fits.Header(header)))
    return hdus + ([_nz_hdu(names, known)] if known else [])
