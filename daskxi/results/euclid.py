"""The multipoles of an auto-correlation as Euclid's FITS table, which euclidlib reads."""

from typing import Any

import numpy as np
from astropy.cosmology import LambdaCDM, w0waCDM, wCDM
from astropy.io import fits

from daskxi.errors import InputError, warn
from daskxi.results.data_vectors import covariance_for, mean_separations, table_hdu
from daskxi.results.projections import legendre_weights
from daskxi.sky import Cosmology
from daskxi.validation import positive_number

EVEN = 0, 2, 4


def fiducial_cards(cosmology: Any, redshift: Any, measured_with: str | None) -> dict[str, float]:
    own = Cosmology(cosmology) if cosmology is not None else None
    model: Any = own and own._model
    if own is None or not getattr(model, "Ob0", None) or redshift is None:
        raise InputError(
            "Euclid's table states H0, Omega_m, Omega_b and the effective redshift. Give cosmology="
            " (--cosmology) from astropy with its Ob0, such as Planck18, and redshift="
            " (--effective-redshift)."
        )
    is_plain = model.is_flat and not hasattr(model, "w0")
    same = own.description, is_plain and Cosmology(float(model.Om0)).description
    if measured_with is not None and measured_with not in same:
        warn(f"The distances were made with {measured_with}, and the file states {same[0]}.")
    if not isinstance(model, LambdaCDM | wCDM | w0waCDM):
        raise InputError(f"Euclid's table has no place for the dark energy of {own.description}.")
    masses = np.zeros(0) if model.m_nu is None else model.m_nu.value
    return {
        "Z_EFF": positive_number(redshift, "redshift"),
        "HUBBLE": float(model.H0.value),
        "OMEGA_M": float(model.Om0),
        "OMEGA_B": float(model.Ob0),
        "OMEGA_K": float(model.Ok0),
        "W_STATE": float(getattr(model, "w0", -1)),
        "WA": float(getattr(model, "wa", 0)),
        "N_MNU": int(np.count_nonzero(masses)),
        "MNU": float(masses.sum()),
    }


def euclid_hdus(
    names: list[Any],
    results: dict[Any, Any],
    cosmology: Any = None,
    redshift: Any = None,
    covariance: Any = None,
) -> list[Any]:
    (first, second), result = next(iter(results.items()))
    if len(results) > 1 or first != second:
        raise InputError("Euclid's table holds one auto-correlation. Export joint[a, a].")
    bins, weights = result.bins, legendre_weights(result.bins, EVEN)
    cards = fiducial_cards(cosmology, redshift, result.info.get("cosmology"))
    is_linear = np.allclose(np.diff(bins.edges), bins.edges[1] - bins.edges[0])
    scales = bins.centers if is_linear else mean_separations(result.rr)
    columns = {"SCALE": scales}
    for ell in range(5):
        # Folded bins cannot tell odd orders, but those vanish unless the order in a pair matters.
        unmeasured = np.full(len(scales), 0 if bins.ignores_order else np.nan, float)
        columns[f"XI{ell}"] = unmeasured if ell % 2 and bins.folded else result.multipoles(ell)
    binning = {"BIN1NUM": len(scales), "BIN1MIN": bins.edges[0], "BIN1MAX": bins.edges[-1]}
    binning |= {"BIN1TYPE": "LINEAR"} if is_linear else {}
    header = {"STAT": "MULTIPOLE", "RUNTYPE": "AUTO", "TUNIT1": "Mpc/h", **binning, **cards}
    hdus = [fits.PrimaryHDU(), table_hdu("CORRELATION", columns, header)]
    each = None if (own := result.realizations) is None else result._summed(own, weights)
    if (matrix := covariance_for(result.multipoles(EVEN), each, covariance)) is None:
        return hdus
    i, j = np.indices(matrix.shape).reshape(2, -1)
    ells, places = np.repeat(EVEN, len(scales)), np.tile(scales, len(EVEN))
    cells = {"MULTIPOLE-I": ells[i], "MULTIPOLE-J": ells[j], "SI": places[i], "SJ": places[j]}
    return [*hdus, table_hdu("COVARIANCE", cells | {"COVARIANCE": matrix.ravel()}, cards)]
