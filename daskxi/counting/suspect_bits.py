"""Warn of bitweights that do not go with their galaxies' weights, or that were widened."""

import numpy as np

from daskxi.catalogs.bitweights import set_bits
from daskxi.catalogs.completeness import DESI_RECIPE
from daskxi.catalogs.rows import Layout
from daskxi.errors import warn

# In standard errors.
SIGNIFICANCE = 5.0
# A weight that holds the inverse probability has the slope 1, and one that holds the probability
# has -1. DESI's right weights have a weak slope of their own, through the number of passes.
TOO_STEEP = -0.8, 0.5
MIN_GALAXIES = 30


def warn_of_weights_that_follow_bits(rows: np.ndarray, layout: Layout, singles: np.ndarray) -> None:
    """`singles` are the inverse probabilities, by the number of set bits."""
    inverse, weights = singles[set_bits(layout.words(rows))], layout.weights(rows)
    usable = (inverse > 0) & (weights > 0)
    x, y = np.log(inverse[usable]), np.log(weights[usable])
    if len(x) < MIN_GALAXIES or not np.ptp(x):
        return
    x, y = x - x.mean(), y - y.mean()
    slope = x @ y / (x @ x)
    error = np.sqrt(np.mean((y - slope * x) ** 2) / (x @ x))
    if not TOO_STEEP[0] < slope < TOO_STEEP[1] and abs(slope) > SIGNIFICANCE * error:
        verdict = "count twice" if slope > 0 else "are not made up for"
        warn(
            f"The galaxies' weights go as the power {slope:.1f} of the inverse probability that"
            f" their bitweights give, so those that lost a fibre {verdict}. {DESI_RECIPE}"
        )


def warn_of_widened_bits(rows: np.ndarray, layout: Layout) -> None:
    """A negative integer that is stored in more bits than it had gains as many set bits."""
    if layout.bits % 64 or len(rows) < MIN_GALAXIES:
        return
    integers = np.ascontiguousarray(layout.words(rows).astype("<u4")).view("<i8")
    if integers.min() < -1 and np.array_equal(integers, integers.astype(np.int32)):
        warn(
            "The bitweights are read as integers of 64 bits, but seem to be signed ones of 32 or"
            " fewer, so each negative one has too many bits set. Store them in FITS, HDF5 or"
            " Parquet with their own type."
        )
