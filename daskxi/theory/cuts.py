"""What a pair cut leaves of each bin."""

import numpy as np

from daskxi.bins import Bins, ThetaBins
from daskxi.counting.cuts import PairCut
from daskxi.theory.field import Field
from daskxi.theory.space import lengths

# So many distances stand for those of a window's close pairs.
_QUANTILES = (np.arange(24) + 0.5) / 24


def typical_distances(distances: np.ndarray, weights: np.ndarray) -> np.ndarray:
    return np.quantile(distances, _QUANTILES, weights=weights, method="inverted_cdf")


def distances_of_pairs(field: Field, *, of_noise: bool = False) -> np.ndarray:
    """From the observer, for the close pairs of the window W, or of its shot noise S."""
    points, weights = field.sample(2**14)
    factors = field.noise_ratio(points) ** 2 if of_noise else 1
    return typical_distances(lengths(points), weights * field.density(points) * factors)


def kept_shares(cut: PairCut | None, bins: Bins, distances: np.ndarray) -> np.ndarray:
    """Of the volume of bins in angle or with two axes, for pairs at these distances."""
    if cut is None:
        return np.ones(bins.shape)
    chord = 2 * np.sin(np.radians(cut.theta or 0) / 2)
    if isinstance(bins, ThetaBins):
        return np.diff(np.maximum(bins.length_edges, chord) ** 2) / np.diff(bins.length_edges**2)
    radii, counts = np.unique(np.maximum(chord * distances, cut.rp or 0), return_counts=True)
    shares = [PairCut(rp=rp)._kept_shares(bins) for rp in radii]
    return np.average(shares, axis=0, weights=counts).clip(0, 1)
