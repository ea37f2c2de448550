"""How points carry their distances: galaxies in narrow classes, and randoms in a few hats.

The radial distribution of each side is kept whole, in thousands of cells. Classes and hats only say
how the pattern on the sky changes with distance.
"""

import functools
from dataclasses import dataclass

import numpy as np

from daskxi.kernels.rings import WIDE, Hats
from daskxi.kernels.windows import RadialTable

# A shell of the integral over distances is no wider than this share of its distance, or else than
# this share of the whole depth.
SHELL_WIDTH = 0.015, 1 / 300
# Where there are many points, there are as many more shells as this.
SHELLS_BY_MASS = 32
# The nodes of the hats: each set holds every second node of the next.
HAT_COUNTS = (8, 15, 29, 57)


@dataclass(frozen=True, eq=False)
class Radial:
    """The share of the weight in each of the even cells of distance from `near` to `far`."""

    near: float
    far: float
    masses: np.ndarray

    @functools.cached_property
    def edges(self) -> np.ndarray:
        return np.linspace(self.near, self.far, len(self.masses) + 1)

    @functools.cached_property
    def centers(self) -> np.ndarray:
        return (self.edges[1:] + self.edges[:-1]) / 2

    def cells_of(self, radii: np.ndarray) -> np.ndarray:
        places = (radii - self.near) * (len(self.masses) / (self.far - self.near))
        return places.astype(np.int64).clip(0, len(self.masses) - 1)

    @functools.cached_property
    def _below(self) -> np.ndarray:
        """The share of the absolute weight below each edge."""
        running = np.append(0, np.cumsum(np.abs(self.masses)))
        return running / running[-1]

    def quantile(self, share: float) -> float:
        return float(np.interp(share, self._below, self.edges))

    @property
    def depth(self) -> float:
        """That of an even slab which has as many pairs at like distances."""
        shares = np.diff(self._below[:: max(len(self.masses) // 256, 1)])
        return float((self.far - self.near) / len(shares) / (shares @ shares))

    @functools.cached_property
    def running_density(self) -> RadialTable:
        """The integral over distance of the weight per volume and steradian."""
        densities = self.masses / (np.diff(self.edges**3) / 3)
        return RadialTable(
            np.append(0, np.cumsum(densities * np.diff(self.edges))), self.near, self.far
        )

    @functools.cached_property
    def _shells_below(self) -> np.ndarray:
        widths = np.maximum(SHELL_WIDTH[0] * self.centers, SHELL_WIDTH[1] * (self.far - self.near))
        return np.append(0, np.cumsum(np.diff(self.edges) / widths)) + SHELLS_BY_MASS * self._below

    @property
    def fewest_classes(self) -> int:
        """The power of 2 that makes them narrow enough to serve as shells."""
        return int(2 ** np.ceil(np.log2(0.75 * self._shells_below[-1])))

    def class_starts(self, count: int) -> np.ndarray:
        """The first cell of each class, and the end. Those of half the count are among them."""
        wanted = np.linspace(0, self._shells_below[-1], count + 1)
        return np.rint(np.interp(wanted, self._shells_below, np.arange(len(self.edges)))).astype(
            int
        )

    def sums_by_class(self, values: np.ndarray, count: int) -> np.ndarray:
        """`values` has a row for each cell."""
        running = np.cumsum(np.insert(values, 0, 0, axis=0), axis=0)
        return np.diff(running[self.class_starts(count)], axis=0)


class HatBasis:
    """Functions of distance that each rise to 1 at their node and fall to 0 at the next.

    A direction's n(z) is taken to be the mean one times the best sum of these. With one hat, it is
    the same in every direction.
    """

    def __init__(self, radial: Radial, count: int) -> None:
        self.count, self.width = count, 1 if count == 1 else -(-count // WIDE) * WIDE
        # Nodes follow the weight, but a thin tail gets some too.
        spread = 0.7 * radial._below + 0.3 * np.linspace(0, 1, len(radial.edges))
        finest = np.linspace(0, 1, HAT_COUNTS[-1])
        places = np.interp(radial.centers, np.interp(finest, spread, radial.edges), finest)
        cells_per_mpc = len(radial.masses) / (radial.far - radial.near)
        self.hats = Hats(places * (count - 1), radial.near, cells_per_mpc, self.width)
        # By cell and hat.
        self.values = np.maximum(1 - np.abs(self.hats.places[:, None] - np.arange(self.width)), 0)
        self._overlaps = self.values.T @ (radial.masses[:, None] * self.values)

    @functools.cached_property
    def fitting(self) -> np.ndarray:
        """The matrix from the weight in each hat to the factors of the best sum of hats."""
        return _inverse(self._overlaps)

    @functools.cached_property
    def coarse_fitting(self) -> np.ndarray:
        """The same for a sum of half as many hats, given as factors of these."""
        nodes = np.arange(self.width)[:, None]
        wide = np.maximum(1 - np.abs(nodes / 2 - np.arange(self.count // 2 + 1)), 0)
        wide[self.count :] = 0
        return wide @ _inverse(wide.T @ self._overlaps @ wide) @ wide.T

    @functools.cached_property
    def noise(self) -> np.ndarray:
        """Turns independent deviates into the shot noise of the weight in each hat."""
        values, vectors = np.linalg.eigh(self._overlaps)
        return (vectors * np.sqrt(np.maximum(values, 0))).T


def _inverse(matrix: np.ndarray) -> np.ndarray:
    """A hat in a gap of the n(z) has no weight, and gets none."""
    return np.linalg.pinv(matrix, 1e-9, hermitian=True)
