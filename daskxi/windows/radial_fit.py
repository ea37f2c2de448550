"""A smooth radial density from a sample's own distances, with as much detail as the sample
supports.

The logarithm of the density is a spline, fitted to the counts by Poisson likelihood. Unlike a
kernel, that does not flatten a peak or leak over a sharp end. The number of knots is chosen by
cross-validation among patches of the sky: a selection is the same in all patches, but real
structure is not, so fitting it makes the prediction of a left-out patch worse.
"""

from typing import Any

import numpy as np

# The free parameters that are tried. Up to 4 they are one polynomial.
SIZES = (1, 2, 3, 4, 5, 6, 8, 10, 13, 17, 22, 28, 36, 48, 64, 90, 128)
# Knots follow the galaxies, but this share is spread evenly, so that a thin tail gets some.
EVEN_SHARE = 0.25
# A faint penalty on bends, in galaxies, which keeps the fit finite in an empty stretch.
STIFFNESS = 1e-3
MAX_STEPS = 60


def _basis(counts: np.ndarray, size: int) -> Any:
    from scipy.interpolate import BSpline

    places, degree = np.linspace(0, 1, len(counts)), min(size - 1, 3)
    mass = (1 - EVEN_SHARE) * np.cumsum(counts) / counts.sum() + EVEN_SHARE * places
    inner = np.interp(np.linspace(mass[0], 1, size - degree + 1)[1:-1], mass, places)
    knots = np.concatenate([np.zeros(degree + 1), inner, np.ones(degree + 1)])
    return BSpline.design_matrix(places, knots, degree)


def _penalty(size: int) -> np.ndarray:
    bends = np.diff(np.eye(size), 2, axis=0)
    return STIFFNESS * bends.T @ bends + 1e-9 * np.eye(size)


def _curvature(basis: Any, expected: np.ndarray) -> np.ndarray:
    return (basis.T @ basis.multiply(expected[:, None])).toarray() + _penalty(basis.shape[1])


def _fit(basis: Any, counts: np.ndarray, volumes: np.ndarray) -> np.ndarray:
    """The expected counts, by Newton's method with halved steps."""
    size, penalty = basis.shape[1], _penalty(basis.shape[1])
    # Each spline's own mean density is a start from which few steps are needed.
    start = np.log((basis.T @ counts + 0.5) / (basis.T @ volumes))
    coefficients = start if size > 4 else np.full(size, np.log(counts.sum() / volumes.sum()))

    def loss(c: np.ndarray) -> tuple[float, np.ndarray]:
        logs = np.minimum(basis @ c, 300)
        expected = volumes * np.exp(logs)
        return float(expected.sum() - counts @ logs + c @ penalty @ c / 2), expected

    value, expected = loss(coefficients)
    for _ in range(MAX_STEPS):
        slope = basis.T @ (counts - expected) - penalty @ coefficients
        step = np.linalg.solve(_curvature(basis, expected), slope)
        if step @ slope < 1e-4:
            break
        while not (tried := loss(coefficients + step))[0] <= value and np.abs(step).max() > 1e-9:
            step /= 2
        coefficients, (value, expected) = coefficients + step, tried
    return expected


def _losses_of_patches(basis: Any, patches: np.ndarray, expected: np.ndarray) -> np.ndarray:
    """How badly each patch is predicted by the others: one Newton step from the fit of all."""
    shares = patches.sum(axis=1) / patches.sum()
    residuals = patches - shares[:, None] * expected
    steps = np.linalg.solve(_curvature(basis, expected), basis.T @ residuals.T) / (1 - shares)
    # Where one patch has all of a stretch's few points, the step is too long to trust.
    predicted = np.maximum(expected, 1e-300)[:, None] * np.exp(np.clip(-(basis @ steps), -5, 2))
    return -np.einsum("pk,kp->p", patches, np.log(predicted / predicted.sum(axis=0)))


def fit_density(patches: np.ndarray, volumes: np.ndarray, points: int) -> tuple[np.ndarray, int]:
    """The density at each node of a grid, and the number of parameters that it has.

    `patches` has a row of weights by node for each patch of the sky, and `volumes` those of the
    nodes' shells. There were `points` points in all.
    """
    patches = np.maximum(patches, 0)
    patches = patches[patches.sum(axis=1) > 0] * (points / patches.sum())
    counts, volumes = patches.sum(axis=0), volumes / volumes.sum()
    sizes = [size for size in SIZES if size == 1 or (20 * size <= points and len(patches) > 2)]
    bases = [_basis(counts, size) for size in sizes]
    fits = [_fit(basis, counts, volumes) for basis in bases]
    chosen = 0
    if len(sizes) > 1:
        losses = np.array(list(map(_losses_of_patches, bases, [patches] * len(fits), fits)))
        excess = losses - losses[np.argmin(losses.sum(axis=1))]
        # The smoothest fit that is not clearly worse than the best.
        chosen = int(
            np.argmax(excess.sum(axis=1) <= excess.std(axis=1, ddof=1) * len(patches) ** 0.5)
        )
    return fits[chosen] / volumes, sizes[chosen]
