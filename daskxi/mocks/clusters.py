"""Clustered points with a known xi."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike


@dataclass(frozen=True)
class ThomasProcess:
    """Poisson parents, each with a Poisson number of points in a Gaussian cloud around it.

    Parameters
    ----------
    parent_density
        Parents per unit volume.
    members
        The mean number of points around a parent.
    sigma
        The width of a cloud on each axis.
    """

    parent_density: float
    members: float
    sigma: float

    def sample(self, size: ArrayLike, seed: int = 0) -> np.ndarray:
        """Positions in a periodic box from 0 to `size`. Any part of it is a fair sample."""
        rng, sides = np.random.default_rng(seed), np.broadcast_to(np.asarray(size, float), 3)
        parents = rng.random((rng.poisson(self.parent_density * sides.prod()), 3)) * sides
        points = parents.repeat(rng.poisson(self.members, len(parents)), axis=0)
        return rng.permutation((points + rng.normal(0, self.sigma, points.shape)) % sides)

    def xi(self, edges: ArrayLike) -> np.ndarray:
        """The true xi, averaged over the volume of each bin."""
        from scipy.special import gammainc

        r = np.asarray(edges, float)
        siblings = np.diff(gammainc(1.5, (r / (2 * self.sigma)) ** 2))
        return siblings / (self.parent_density * 4 * np.pi / 3 * np.diff(r**3))
