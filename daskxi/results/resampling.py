"""`jackknife`: the covariance of any quantity that is derived from results."""

import itertools
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from daskxi.errors import InputError, warn
from daskxi.results.joint import JointResult
from daskxi.results.projections import jackknife_covariance
from daskxi.results.redshifts import RedshiftEstimate
from daskxi.results.result import Result


def _require_same_regions(results: list[Result | RedshiftEstimate]) -> None:
    for k, result in enumerate(results):
        if not result._region_count:
            raise InputError(f"Result {k} has no jackknife. Measure it with jackknife=.")
    for (i, a), (j, b) in itertools.combinations(enumerate(results), 2):
        digests = [own.info.get("jackknife_digest") for own in (a, b)]
        if a._region_count == b._region_count:
            if None in digests:
                warn(
                    f"Result {(i, j)[digests.index(None)]} does not record its jackknife regions."
                    " Unless they are those of the others, the covariance is wrong."
                )
                continue
            if digests[0] == digests[1] or (a.regions and a.regions._agree_with(b.regions)):
                continue
        raise InputError(
            f"Results {i} and {j} have different jackknife regions, so their realizations do not"
            " belong together. Measure the second with jackknife=first.regions, or both with"
            " correlate_samples."
        )


def jackknife(
    function: Callable[..., ArrayLike], *results: Result | JointResult | RedshiftEstimate
) -> tuple[np.ndarray, np.ndarray]:
    """The value of `function(*results)`, and the jackknife covariance of its `ravel()`.

    Parameters
    ----------
    function
        Takes results and gives a number or an array, such as a bias or a ratio. It is called once
        more for each region, with results that leave that region out.
    *results
        Each a `Result`, `JointResult` or `RedshiftEstimate`, all with the same jackknife regions.
    """
    if not callable(function) or not results:
        raise InputError("jackknife takes a function and then results: jackknife(function, a, b).")
    if not all(isinstance(result, Result | JointResult | RedshiftEstimate) for result in results):
        raise InputError("jackknife takes results of correlate or correlate_samples, computed.")
    _require_same_regions([r._first if isinstance(r, JointResult) else r for r in results])

    def value_of(given: tuple[Any, ...]) -> np.ndarray:
        found = np.asarray(function(*given))
        if found.dtype.kind not in "biuf":
            raise InputError(f"The function must give real numbers, not {found!r}.")
        return found.astype(float)

    value = value_of(results)
    each = zip(*(result._without_each_region() for result in results), strict=True)
    realizations = [value_of(given) for given in each]
    if shapes := {own.shape for own in realizations} - {value.shape}:
        raise InputError(
            f"The function gave the shape {value.shape}, and without a region {shapes.pop()}."
        )
    return value[()], jackknife_covariance(np.array(realizations))
