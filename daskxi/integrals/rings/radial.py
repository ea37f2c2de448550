"""Functions of distance in thousands of cells, and how those of two sides overlap."""

import functools
from dataclasses import dataclass

import numpy as np

from daskxi import kernels
from daskxi.integrals.rings.resolution import Fineness
from daskxi.kernels.rings import Cells, Shells

# The cells of galaxies and masks. The quadrature joins them until about so many are not empty.
FINEST_CELLS, FILLED_CELLS = 2**17, 4096
# Shells start at the edges of at most so many even cells, and no more are joined.
SHELL_EDGES = 2 * FILLED_CELLS
# A shell is no wider than this share of its distance, or else than this share of the whole depth.
SHELL_WIDTH = 0.03, 1 / 150
# Where there are many points, there are as many more shells as this.
SHELLS_BY_MASS = 32
OFFSETS = 512


@dataclass(frozen=True, eq=False)
class Radial:
    """`masses` are by cell and function. The first function is the share of the side's weight."""

    near: float
    width: float
    masses: np.ndarray

    @functools.cached_property
    def edges(self) -> np.ndarray:
        return np.maximum(self.near + self.width * np.arange(len(self.masses) + 1), 0)

    @property
    def centers(self) -> np.ndarray:
        return (self.edges[1:] + self.edges[:-1]) / 2

    @property
    def nearest(self) -> float:
        return float(self.edges[np.argmax(self.masses[:, 0] != 0)])

    def cells_of(self, radii: np.ndarray) -> np.ndarray:
        return ((radii - self.near) / self.width).astype(np.int64).clip(0, len(self.masses) - 1)

    def holding(self, masses: np.ndarray) -> "Radial":
        return Radial(self.near, self.width, masses)

    def for_quadrature(self, fineness: float, widest: float = np.inf) -> "Radial":
        found = self
        while (
            np.count_nonzero(found.masses[:, 0]) > FILLED_CELLS * fineness
            and len(found.masses) > SHELL_EDGES
            and 2 * found.width <= widest
        ):
            found = Radial(self.near, 2 * found.width, found.masses[::2] + found.masses[1::2])
        return found

    @functools.cached_property
    def _shells_below(self) -> np.ndarray:
        count = min(len(self.masses), SHELL_EDGES)
        masses = np.abs(self.masses[:, 0].reshape(count, -1).sum(axis=1))
        edges = self.edges[:: len(self.masses) // count]
        first, last = np.flatnonzero(masses)[[0, -1]]
        widths = np.maximum(SHELL_WIDTH[0] * edges[1:], SHELL_WIDTH[1] * edges[last + 1])
        shells = SHELLS_BY_MASS * masses / masses.sum()
        shells[first : last + 1] += (np.diff(edges) / widths)[first : last + 1]
        return np.append(0, np.cumsum(shells))

    @property
    def usual_shells(self) -> int:
        return int(2 ** np.round(np.log2(self._shells_below[-1])))

    def shell_starts(self, count: int) -> np.ndarray:
        """The first cell of each shell, and the end. Those of half the count are among them."""
        below = self._shells_below
        starts = np.searchsorted(below, np.arange(count + 1) / count * below[-1] * (1 - 1e-9))
        starts[0] = np.argmax(below > 0) - 1
        return starts * (len(self.masses) // (len(below) - 1))

    @property
    def _running(self) -> Cells:
        """The integral over distance of the weight for each volume and steradian."""
        low, high = self.edges[:-1, None], self.edges[1:, None]
        steps = 3 * self.masses / np.maximum(low**2 + low * high + high**2, 1e-300)
        return Cells(np.cumsum(np.insert(steps, 0, 0, axis=0), axis=0), self.near, self.width)


def orthonormal(functions: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The matrix that makes these columns orthonormal in their order, with these weights.

    A column that adds nothing to those before it becomes 0.
    """
    products, found = functions.T @ (functions * weights[:, None]), np.eye(functions.shape[1])
    for k in range(len(found)):
        found[:, k] -= found[:, :k] @ (found[:, :k].T @ products[:, k])
        square = found[:, k] @ products @ found[:, k]
        found[:, k] *= square**-0.5 if square > 1e-10 * products[k, k] else 0
    return found


def make_shells(
    sides: list[tuple[Radial, Radial]], classes: int, reach: float, fineness: Fineness
) -> Shells:
    """From own and partner's functions. The overlaps of a second such pair are taken away.

    The own side's shells come in `classes` that each have their own pairs on the sky.
    """
    own = sides[0][0]
    count = max(round(own.usual_shells * fineness.distances), classes)
    u, starts = (
        np.linspace(-1, 1, round(OFFSETS * fineness.directions) + 1),
        own.shell_starts(count),
    )
    offsets = reach * u * np.abs(u)
    (overlaps, moments), *others = (
        kernels.ring_sums().radial_overlaps(
            Cells(np.ascontiguousarray(a.masses), a.near, a.width), starts, b._running, offsets
        )
        for a, b in sides
    )
    shape = count, own.masses.shape[1], len(u), -1
    weights = np.abs(own.masses[:, 0])
    sizes, sums = (
        np.diff(np.append(0, np.cumsum(w))[starts]) for w in (weights, weights * own.centers)
    )
    kept = np.flatnonzero(sizes > 0)
    nears, fars = own.edges[starts[kept]], own.edges[starts[kept + 1]]
    means = (sums[kept] / sizes[kept]).clip(nears, fars)
    first, moments = overlaps.reshape(shape)[kept, 0, :, 0], moments.reshape(count, len(u), -1)
    centers = np.divide(moments[kept, :, 0], first, out=np.outer(means, u**0), where=first != 0)
    overlaps = (overlaps - sum(other for other, _ in others)).reshape(shape)[kept].swapaxes(1, 2)
    steps = (overlaps[:, 1:] + overlaps[:, :-1]) * (np.diff(offsets)[:, None, None] / 2)
    return Shells(
        nears=nears,
        fars=fars,
        means=means,
        rows=kept * classes // count,
        overlaps=overlaps.ravel(),
        integrals=np.cumsum(np.insert(steps, 0, 0, axis=1), axis=1).ravel(),
        products=int(np.prod(overlaps.shape[2:])),
        centers=centers.clip(nears[:, None], fars[:, None]),
        reach=reach,
    )
