"""Clustered points of any density, on the sky or in a box, whose xi is nearly a power law."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike


@dataclass(frozen=True)
class Hierarchy:
    """Gaussian clouds whose widths double from one kind to the next. Each has as many points.

    Between the narrowest and the widest, xi is about `(r / length)^-slope`. Lengths on the sky are
    in radians. The clouds are independent, so the union of two samples is a sample too.
    """

    dimensions: int
    length: float
    slope: float
    narrowest: float
    kinds: int

    @property
    def widths(self) -> np.ndarray:
        return self.narrowest * 2.0 ** np.arange(self.kinds)

    @property
    def cloud_densities(self) -> np.ndarray:
        from scipy.special import gamma

        heights = (2 * self.widths / self.length) ** -self.slope * np.log(4) / gamma(self.slope / 2)
        return 1 / (heights * self.kinds**2 * (4 * np.pi * self.widths**2) ** (self.dimensions / 2))

    def xi(self, edges: ArrayLike) -> np.ndarray:
        """The true xi, averaged over each bin. On the sky it holds for small angles."""
        from scipy.special import gammainc

        r = np.asarray(edges, float)
        siblings = np.diff(gammainc(self.dimensions / 2, (r / (2 * self.widths[:, None])) ** 2))
        volumes = np.diff(r**self.dimensions) * np.pi * (4 / 3 if self.dimensions == 3 else 1)
        return (siblings / self.cloud_densities[:, None]).sum(axis=0) / self.kinds**2 / volumes

    def _clouds(
        self,
        density: float,
        volume: float,
        centers: Callable[[int], np.ndarray],
        rng: np.random.Generator,
    ) -> np.ndarray:
        clouds = rng.poisson(self.cloud_densities * volume)
        # In a random order, so that the first points are a fair sample too.
        kinds = rng.permutation(np.arange(self.kinds).repeat(clouds))
        members = rng.poisson(density / self.kinds / self.cloud_densities[kinds])
        widths = self.widths[kinds].repeat(members)
        offsets = rng.standard_normal((len(widths), 3), np.float32) * widths[:, None]
        members = members[members > 0]
        return centers(len(members)).repeat(members, axis=0) + offsets

    def in_box(self, density: float, side: float, seed: int, share: float = 1.0) -> np.ndarray:
        """Positions in a periodic box from 0 to `side`, from this share of the clouds."""
        rng = np.random.default_rng(seed)
        volume = share * side**self.dimensions
        points = self._clouds(density, volume, lambda count: side * rng.random((count, 3)), rng)
        return (points - side * np.floor(points / side))[:, : self.dimensions]

    def on_sky(self, density: float, cap: float, seed: int, share: float = 1.0) -> np.ndarray:
        """Unit vectors that fill the cap of this radius about the x axis, and thin out beyond."""
        rng = np.random.default_rng(seed)
        depth = 1 - np.cos(min(cap + 5 * self.widths[-1], np.pi))

        def centers(count: int) -> np.ndarray:
            x, turns = 1 - depth * rng.random(count), 2 * np.pi * rng.random(count)
            across = np.sqrt(1 - x * x)
            return np.column_stack([x, across * np.cos(turns), across * np.sin(turns)])

        points = self._clouds(density, share * 2 * np.pi * depth, centers, rng)
        return points / np.sqrt(np.einsum("ij,ij->i", points, points))[:, None]
