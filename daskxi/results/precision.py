"""The inverse of a covariance that was estimated from mocks or from a jackknife."""

import numpy as np

from daskxi.errors import InputError, warn
from daskxi.results.projections import jackknife_covariance

# Below this, the noise of the matrix widens the errors of a fit by 40% and more.
LEAST_HARTLAP = 0.5


def corrected_inverse(covariance: np.ndarray, count: int, samples: str) -> np.ndarray:
    """With Hartlap's factor for `count` of the `samples`, which is a plural noun."""
    size = len(covariance)
    if count <= size + 2:
        raise InputError(
            f"A precision matrix of {size} numbers needs more than {size + 2} {samples}, and there"
            f" are {count}. Use wider bins (rebin), or more {samples}."
        )
    spread = np.sqrt(np.diag(covariance))
    if (
        not (spread > 0).all()
        or np.linalg.matrix_rank(covariance / np.outer(spread, spread)) < size
    ):
        raise InputError(
            "The covariance has no inverse: some bins are NaN, never vary, or repeat others, as"
            " the two signs of mu do in an auto-correlation."
        )
    return (count - size - 2) / (count - 1) * np.linalg.inv(covariance)


def warn_if_few_regions(count: int, size: int) -> None:
    if count - size - 2 < LEAST_HARTLAP * (count - 1):
        fault = "has no inverse" if count <= size else "has a very noisy inverse"
        warn(
            f"{count} jackknife regions are too few for {size} numbers: their covariance {fault}."
            f" Use {2 * size + 3} regions or more, or fewer bins."
        )


def jackknife_matrices(
    realizations: np.ndarray | None, covariance: bool, precision: bool
) -> list[np.ndarray]:
    """Those that are asked for, in this order."""
    if realizations is None:
        raise InputError("A covariance needs a measurement with jackknife=.")
    matrix = jackknife_covariance(realizations)
    found = [matrix] * covariance
    if precision:
        found.append(corrected_inverse(matrix, len(realizations), "jackknife regions"))
        warn_if_few_regions(len(realizations), len(matrix))
    return found
