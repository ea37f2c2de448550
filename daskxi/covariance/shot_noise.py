"""The scale of the shot noise with which the model gives the data's own jackknife."""

import numpy as np
from scipy import optimize

from daskxi.covariance.mending import total
from daskxi.errors import InputError, warn
from daskxi.results.result import Result

LIMITS = 0.25, 4.0
# Where xi is larger than this, no scale makes up for what is not Gaussian.
_LARGEST_XI = 0.3


def fitted_rows(result: Result) -> np.ndarray:
    """Those beyond the last with a large xi, or else the outer third."""
    rr = result.rr.normalized.reshape(result.bins.shape[0], -1)
    xi = np.nansum(result.xi.reshape(rr.shape) * rr, axis=1) / np.maximum(rr.sum(axis=1), 1e-300)
    first = int(np.max(np.flatnonzero(xi > _LARGEST_XI) + 1, initial=0))
    return np.arange(len(rr)) >= min(first, 2 * len(rr) // 3)


def fitted_scale(terms: np.ndarray, jackknife: np.ndarray, used: np.ndarray) -> float:
    """The likeliest scale, if the jackknife's realizations are Gaussian with the model's matrix."""
    terms, jackknife = terms[:, used][..., used], jackknife[used][:, used]
    if not np.isfinite(jackknife).all():
        raise InputError(
            "The jackknife is NaN in some of these bins, so the shot noise cannot be fitted to it."
            " Use wider bins, or give shot_noise as a number."
        )
    scales = np.sqrt(np.outer(np.diag(terms[0]), np.diag(terms[0])))

    def surprise(logarithm: float) -> float:
        model = total(terms / scales, np.exp(logarithm))[0]
        return np.trace(np.linalg.solve(model, jackknife / scales)) + np.linalg.slogdet(model)[1]

    scale = float(np.exp(optimize.minimize_scalar(surprise, bounds=np.log(LIMITS)).x))
    if not 1.01 * LIMITS[0] < scale < LIMITS[1] / 1.01:
        warn(
            f"The shot noise's scale ran into its limit of {scale:.2g}, so the model does not"
            " describe the jackknife. Usually the bins are on scales where xi is far from Gaussian."
        )
    return scale
