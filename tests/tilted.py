"""A small mock survey whose n(z) changes over the sky."""

import numpy as np

import daskxi as dx
from daskxi.sky import unit_vectors

EDGES = np.array([3.0, 10, 25, 50, 80])


def tilted(size, seed, ra=(10, 50)):
    """Not separable: the survey is deeper to the east. It has a stripe missing, and weights."""
    rng = np.random.default_rng(seed)
    east, dec = rng.random(size), np.degrees(np.arcsin(rng.uniform(0, 0.5, size)))
    radii = 200 + 250 * rng.beta(2 + 1.5 * east, 3.5 - 1.5 * east)
    points = unit_vectors(ra[0] + np.ptp(ra) * east, dec) * radii[:, None]
    kept = np.abs(dec - 12) > 0.7
    return dx.Catalog.from_arrays(points[kept], (1 + radii / 300 + east)[kept])
