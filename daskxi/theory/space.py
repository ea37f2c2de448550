"""Steps between points in space, in a plane or on the sky. Points are columns, of shape (3, n)."""

from dataclasses import dataclass

import numpy as np

from daskxi.bins import Bins, ThetaBins
from daskxi.errors import InputError


def lengths(vectors: np.ndarray) -> np.ndarray:
    return np.sqrt(np.einsum("ij,ij->j", vectors, vectors))


@dataclass(frozen=True)
class Space:
    """Where pairs lie. On the sky, a separation is a chord. mu has no sign.

    Without an `axis`, the line of sight goes through a pair's midpoint.
    """

    dimensions: int
    axis: int | None = None
    is_sky: bool = False

    @classmethod
    def of(cls, bins: Bins, dimensions: int, is_periodic: bool) -> "Space":
        if isinstance(bins, ThetaBins):
            return cls(2, None, True)
        if dimensions == 2:
            return cls(2, 2)
        if bins.los == "firstpoint" or (is_periodic and bins.los == "midpoint"):
            raise InputError(
                f"This needs an axis as the line of sight, or in an open window the midpoint,"
                f" not los={bins.los!r}."
            )
        return cls(3, 2 if is_periodic and bins.axis is None else bins.axis)

    def volumes(self, radii: np.ndarray) -> np.ndarray:
        """Of the balls, discs or caps with these radii."""
        return (4 / 3 if self.dimensions == 3 else 1) * np.pi * radii**self.dimensions

    def sight(self, points: np.ndarray) -> np.ndarray:
        if self.axis is not None:
            return np.eye(3)[:, [self.axis]]
        return points / np.maximum(lengths(points), 1e-300)

    def step(
        self, points: np.ndarray, s: np.ndarray | float, cosines: np.ndarray, turns: np.ndarray
    ) -> np.ndarray:
        """Go the distance s, at these cosines to the points' own sight and turned around it.

        In two dimensions, staying on the surface fixes the cosines.
        """
        if self.dimensions == 2:
            cosines = np.broadcast_to(-s / 2 if self.is_sky else 0.0, turns.shape)
        x, y, z = self.sight(points)
        angles = (2 * np.pi * turns).astype(np.float32)
        across = s * np.sqrt(np.maximum(1 - cosines**2, 0))
        a, b, along = across * np.cos(angles), across * np.sin(angles), s * cosines
        # The reflection that takes the nearer pole to the line of sight carries the step along.
        pole = np.copysign(1.0, z)
        tilt = a * x + b * y
        outwards = along - tilt / (1 + np.abs(z))
        return points + np.array([a + outwards * x, b + outwards * y, along * z - pole * tilt])

    def step_at_mu(
        self, points: np.ndarray, s: float, mu: np.ndarray, turns: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray | float]:
        """The other ends of pairs with this s and signed mu, and the weight of each such pair."""
        if self.dimensions == 2 or self.axis is not None:
            return self.step(points, s, mu, turns), 1.0
        first = np.maximum(lengths(points), 1e-300)
        root = np.sqrt(np.maximum(first**2 - s**2 * (1 - mu**2) / 4, 1e-300))
        middle = root + s * mu / 2
        cosines = np.clip((middle * mu - s / 2) / first, -1, 1)
        # From within s / 2 of the observer mu leaves the other end open, so only that end starts.
        is_usable = first >= s / 2
        starts = 1 + (middle**2 + middle * s * mu < 0)
        weights = is_usable * starts * middle**2 / np.where(is_usable, first * root, 1)
        return self.step(points, s, cosines, turns), weights

    def separations(self, first: np.ndarray, second: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """s and mu."""
        d = second - first
        s = lengths(d)
        if self.dimensions == 2:
            return s, np.zeros(len(s))
        if self.axis is not None:
            along = d[self.axis]
        else:
            sight = first + second
            along = np.einsum("ij,ij->j", d, sight) / np.maximum(lengths(sight), 1e-300)
        return s, np.minimum(np.abs(along) / np.maximum(s, 1e-300), 1)
