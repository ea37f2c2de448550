"""The error of a mesh: the part of the pairs' noise that is too fine for it.

The noise of the density of pairs has two parts. That of single pairs is white, and its size is
known. That of clusters and of the window's edges falls with the wavenumber, and its size shows in
the finest detail that the mesh has kept.
"""

import numpy as np

from daskxi.bins import Bins, RpPiBins
from daskxi.meshes.meshes import SHIFTS, Meshes, lengths_of

# The second part is taken to fall as k to this power. That is so for a sharp edge, and for galaxies
# it is the square of their spectrum, which falls as about k^-1.5.
SLOPE = -3.0
DRAWS = 32
# In radians a step.
_WAVES = np.geomspace(0.1, 1e4, 600)


def shares_by_wave(k: np.ndarray, widths: np.ndarray) -> np.ndarray:
    """By bin and wave, its share in the variance from white noise. `k` is a geometric series."""
    phases = np.outer(widths, k)
    # Where the waves are too sparse to follow the cosine, its mean stands in.
    waving = np.cos(phases) * np.exp(-((phases / 25) ** 4))
    return 2 / np.pi * (1 - waving) / phases * np.log(k[1] / k[0])


def column_widths(bins: Bins) -> np.ndarray:
    """For bins with two axes, the length of each along the second."""
    assert bins.second_edges is not None
    if isinstance(bins, RpPiBins):
        return np.tile(np.diff(bins.second_edges), (bins.shape[0], 1))
    return np.outer(bins.centers, np.diff(np.arcsin(bins.second_edges)))


def _fractions(meshes: Meshes, widths: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For bins of so many steps, the error's variance over the detail's, if the noise falls.

    Also the share of white noise that is dropped beyond what that accounts for.
    """
    table = np.geomspace(1e-2, 1e4, 120)
    shares, (kept, detail) = shares_by_wave(_WAVES, table), meshes.passed(_WAVES)
    ratio = (shares @ (_WAVES**SLOPE * (1 - kept) ** 2)) / (shares @ (_WAVES**SLOPE * detail**2))
    white = shares @ (1 - kept) ** 2 - ratio * (shares @ detail**2)
    at = np.log(widths), np.log(table)
    return np.interp(*at, ratio), np.exp(np.interp(*at, np.log(white)))


def _at_edges(rng: np.random.Generator, shape: tuple[int, ...], axis: int) -> np.ndarray:
    """Draws of variance 1 in each bin, from pairs that cross its edges along one axis."""
    edges = rng.normal(size=(DRAWS, *(n + (k == axis) for k, n in enumerate(shape))))
    return np.diff(edges, axis=axis + 1) / np.sqrt(2)


def changes_of(
    meshes: Meshes, detail: np.ndarray, poisson: np.ndarray, is_mirrored: bool, seed: int
) -> np.ndarray:
    """Changes of a term whose squares add up to the variance of its error.

    `poisson` is the variance of each bin if its pairs were independent. With `is_mirrored`, each
    pair is in the opposite column too. The first changes are linear in the sums, so that what the
    terms of an estimator share cancels in them. For the others, each term needs its own `seed`.
    """
    bins, edges = meshes.bins, lengths_of(meshes.bins)
    by_row = (..., *[None] * (len(bins.shape) - 1))
    ratio, white = _fractions(meshes, np.diff(edges) / meshes.steps)
    # The noise of a shell grows as the root of its size.
    sizes = np.diff(edges**meshes.dimensions)
    shifted_sizes = np.diff(meshes.shifted_rows() ** meshes.dimensions, axis=0)[0]
    falling = detail * np.sqrt(ratio * sizes / shifted_sizes / SHIFTS / len(detail))[by_row]

    rng, white = np.random.default_rng(seed), white[by_row]
    draws = np.sqrt(white) * _at_edges(rng, bins.shape, 0)
    if len(bins.shape) == 2:
        across = (1 - white) * _fractions(meshes, column_widths(bins) / meshes.steps[:, None])[1]
        draws, white = draws + np.sqrt(across) * _at_edges(rng, bins.shape, 1), white + across
    if is_mirrored:
        draws = draws + draws[..., ::-1]
    draws *= np.sqrt(poisson * white / (draws**2).sum(axis=0))
    return np.concatenate([*falling, draws])
