"""Mend the model with sampled terms, in each direction as far as their noise allows."""

import numpy as np
from scipy import linalg

# The sizes of the model's error that are weighed against each other.
_SIZES = np.geomspace(1e-3, 0.5, 120)
# No direction is left with less than this share of the variance that C2 alone gives it.
_FLOOR = 0.01
# Where xi is 0, this stands for the share of the variance that C3 and C4 give.
_SMALLEST_PART = 1e-6


def whitener(matrix: np.ndarray) -> np.ndarray:
    """The L for which L C L^T is the identity."""
    return linalg.solve_triangular(np.linalg.cholesky(matrix), np.eye(len(matrix)), lower=True)


def scatter(matrices: np.ndarray, reference: np.ndarray) -> float:
    """The standard error of the matrices' mean, as an R_inv."""
    white = whitener(reference)
    variances = (white @ matrices @ white.T).var(axis=0, ddof=1)
    return float(np.sqrt(variances.sum() / len(reference) / len(matrices)))


def total(terms: np.ndarray, shot_noise: float) -> tuple[np.ndarray, float]:
    """C from C2, C3 and C4, and the share of its directions that were raised to the floor."""
    two = shot_noise**2 * terms[0]
    matrix = two + shot_noise * terms[1] + terms[2]
    ratios, directions = linalg.eigh(matrix, two)
    lifts = (two @ directions) * np.sqrt(np.maximum(_FLOOR - ratios, 0))
    matrix = matrix + lifts @ lifts.T
    return (matrix + matrix.T) / 2, float(np.mean(ratios < _FLOOR))


def _trust(misses: np.ndarray, noises: np.ndarray, shapes: np.ndarray) -> tuple[np.ndarray, float]:
    """The share of each miss that is real, and the squared error that is left in all of them.

    The real misses are taken as Gaussian, with variances of `shapes` times one unknown size. That
    is averaged over with its likelihood, so where the noise hides everything, the error is large.
    """
    likelihoods, errors = np.empty((2, len(_SIZES)))
    for k, size in enumerate(_SIZES):
        variances = size**2 * shapes + noises
        likelihoods[k] = -np.sum(misses**2 / variances + np.log(variances)) / 2
        errors[k] = np.sum(size**2 * shapes * noises / variances)
    # Flat in the size. Flat in its logarithm, a lucky draw would make the model look exact.
    chances = np.exp(likelihoods - likelihoods.max()) * _SIZES
    priors = np.average(_SIZES**2, weights=chances) * shapes
    return priors / (priors + noises), float(np.average(errors, weights=chances))


def mended(model: np.ndarray, samples: np.ndarray, shot_noise: float) -> tuple[np.ndarray, float]:
    """C2, C3 and C4, and their error as an R_inv, from independent samples of C3 and C4.

    The model's error is measured where the samples are precise, which is in the smooth directions.
    In the others, C3 and C4 are taken to be wrong by the same share, since C2 needs no mending.
    """
    white, size = whitener(total(model, shot_noise)[0]), model.shape[-1]
    by_term = white @ (samples - model[1:]) @ white.T
    misses = shot_noise * by_term[:, 0] + by_term[:, 1]
    deviations = misses - misses.mean(axis=0)
    # From the least noisy direction to the most.
    turn = np.linalg.eigh((deviations @ deviations).sum(axis=0))[1]
    misses = turn.T @ misses @ turn
    modelled = turn.T @ white @ (shot_noise * model[1] + model[2]) @ white.T @ turn
    parts = np.maximum(np.linalg.norm(modelled, axis=1), _SMALLEST_PART)
    count, means = len(samples), misses.mean(axis=0)
    # A mean over its estimated error has Student's distribution, which is wider by this much.
    noises = misses.var(axis=0, ddof=1) / count * (count - 1) / (count - 3)

    shares = np.zeros((size, size))
    diagonal, lower = np.diag_indices(size), np.tril_indices(size, -1)
    # Each direction's couplings to those before it make up one error together.
    shapes = np.outer(parts, parts)[lower] / (2 * lower[0])
    shares[lower], coupled = _trust(means[lower], noises[lower], shapes)
    shares += shares.T
    shares[diagonal], own = _trust(means[diagonal], noises[diagonal], parts**2)

    back = np.linalg.solve(white, turn)
    changes = back @ (shares * (turn.T @ by_term.mean(axis=0) @ turn)) @ back.T
    terms = np.array([model[0], *(model[1:] + changes)])
    return (terms + terms.transpose(0, 2, 1)) / 2, float(np.sqrt((own + 2 * coupled) / size))
