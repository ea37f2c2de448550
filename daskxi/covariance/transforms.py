"""Fourier transforms of functions that are symmetric about the line of sight."""

import abc
import functools
import itertools
from collections.abc import Iterator

import numpy as np
from scipy import fft, special
from scipy.interpolate import CubicSpline, PPoly

from daskxi.covariance.pieces import Pieces
from daskxi.theory.tables import MU_NODES, STEP, Table, innermost_edge

# A bin is left out beyond this k times its outer edge, up to which the waves' spacing resolves it.
LAST_PHASE = 1000.0
GROWTH = 3 / LAST_PHASE
# The last k, times the innermost edge.
LAST_WAVE = 100.0
# Multipoles of xi, and of the bins' weights. The latter end where this much of their power is left.
XI_ORDERS = np.arange(0, 26, 2)
MAX_ORDER, LEFT_OVER = 128, 2e-3
# The numbers that the transforms of all bins may hold at once.
_HELD = 2**22


def _waves(span: float, last: float, growth: float) -> tuple[np.ndarray, np.ndarray]:
    """Nodes and weights, even enough for functions that end at `span`, and later geometric."""
    scale = 2 / span / growth
    steps = growth * (np.arange(np.ceil(np.arcsinh(last / scale) / growth)) + 0.5)
    return scale * np.sinh(steps), scale * growth * np.cosh(steps)


def _hankel(
    radii: np.ndarray, rows: np.ndarray, order: float, power: float, k: np.ndarray
) -> np.ndarray:
    """The integral of f(r) J_order(k r) (r / k)^power k dr, for each row f on a table's radii."""
    inner, outer = int(14 / STEP), int(10 / STEP)
    size = fft.next_fast_len(inner + len(radii) + outer, real=True)
    r = radii[0] * np.exp(STEP * (np.arange(size) - inner))
    padded = np.zeros((len(rows), size))
    padded[:, :inner], padded[:, inner : inner + len(radii)] = rows[:, :1], rows
    offset = fft.fhtoffset(STEP, order)
    waves = np.exp(offset) / r[::-1]
    values = fft.fht(padded * r**power, STEP, order, offset) / waves**power
    return np.array([np.interp(np.log(k), np.log(waves), row) for row in values])


def _legendre_means(orders: np.ndarray, edges: np.ndarray) -> np.ndarray:
    """What a step of height 1 between two edges of mu adds to each even multipole."""
    ells = orders[:, None]
    below = special.eval_legendre(np.maximum(ells - 1, 0), edges) * (ells > 0)
    return np.diff(special.eval_legendre(ells + 1, edges) - below, axis=1)


@functools.lru_cache(8)
def _bessel_integrals(last_order: int) -> PPoly:
    """The integrals from 0 of x^2 j_l(x), for the even orders."""
    x = np.concatenate([[0], np.geomspace(1e-7, 2.5, 240), np.arange(2.75, LAST_PHASE + 1, 0.25)])
    values = special.spherical_jn(np.arange(0, last_order + 1, 2), x[:, None]) * x[:, None] ** 2
    return CubicSpline(x, values).antiderivative()


class Transform(abc.ABC):
    """Its waves are a grid, by `k` and a second axis. `measure` holds d^n k / (2 pi)^n."""

    k: np.ndarray
    measure: np.ndarray

    def __init__(self, pieces: Pieces, extent: float) -> None:
        self.pieces, bins = pieces, pieces.bins
        self.last = LAST_WAVE / innermost_edge(bins)
        self.k, self._dk = _waves(bins.reach + extent, self.last, GROWTH)

    @abc.abstractmethod
    def power(self, xi: Table) -> np.ndarray:
        """The transform of xi."""

    @abc.abstractmethod
    def _prepared(self, values: np.ndarray) -> np.ndarray:
        """Values by kind, shell and column, with the work on the columns done."""

    @abc.abstractmethod
    def _of_rows(self, prepared: list[np.ndarray], k: np.ndarray) -> Iterator[np.ndarray]:
        """For each of the functions, its transform by kind, row, k and the second axis."""

    def _spans(self) -> list[slice]:
        stops = [*self.pieces.first_shells, len(self.pieces.volumes)]
        return [slice(lo, hi) for lo, hi in itertools.pairwise(stops)]

    def grams(self, functions: list[np.ndarray], powers: list[np.ndarray]) -> np.ndarray:
        """For each function on the pieces, the integrals of F_a F_b times its power."""
        outer = self.pieces.bins.length_edges[1:]
        size = len(functions[0]) * len(outer)
        prepared, found = [self._prepared(own) for own in functions], np.zeros((2, size, size))
        step = max(_HELD // (size * self.measure.shape[1]), 1)
        for start in range(0, len(self.k), step):
            part = slice(start, start + step)
            is_resolved = (np.outer(outer, self.k[part]) < LAST_PHASE)[..., None]
            spectra = self._of_rows(prepared, self.k[part])
            for total, spectrum, power in zip(found, spectra, powers, strict=True):
                rows = (spectrum * is_resolved).reshape(size, -1)
                total += (rows * (power[part] * self.measure[part]).ravel()) @ rows.T
        return found


class Spherical(Transform):
    """For bins in s or (s, mu), through multipoles. The second axis is the waves' mu."""

    def __init__(self, pieces: Pieces, extent: float, weights: np.ndarray) -> None:
        super().__init__(pieces, extent)
        orders = np.arange(0, MAX_ORDER + 1, 2)
        values = pieces.spread(weights) * pieces.kept
        shell_volumes = np.diff(pieces.shells**3)[:, None]
        multipoles = values @ _legendre_means(orders, pieces.columns).T
        held = pieces.by_row(multipoles**2 / (2 * orders + 1) * shell_volumes, 1).cumsum(axis=2)
        whole = pieces.by_row(values**2 @ np.diff(pieces.columns)[:, None] * shell_volumes, 1)
        needed = (held < (1 - LEFT_OVER) * whole).sum(axis=2).max()
        # The window adds a few orders of its own.
        self.orders = orders[: needed + 5]
        nodes, shares = special.roots_legendre(2 * (len(self.orders) + 8))
        self.mus, shares = nodes[nodes > 0], shares[nodes > 0]
        self.measure = np.outer(self.k**2 * self._dk, shares) / (2 * np.pi**2)

    def _angular(self, orders: np.ndarray) -> np.ndarray:
        return (-1.0) ** (orders[:, None] // 2) * special.eval_legendre(orders[:, None], self.mus)

    def power(self, xi: Table) -> np.ndarray:
        edges = np.union1d(np.linspace(0, 1, 1025), MU_NODES)
        middles = (edges[1:] + edges[:-1]) / 2
        hats = [np.interp(middles, MU_NODES[::-1], row[::-1]) for row in np.eye(len(MU_NODES))]
        multipoles = _legendre_means(XI_ORDERS, edges) @ np.transpose(hats) @ xi.values.T
        spectra = [
            _hankel(xi.radii, row[None], ell + 0.5, 1.5, self.k)[0]
            for ell, row in zip(XI_ORDERS, multipoles, strict=True)
        ]
        return (2 * np.pi) ** 1.5 * np.transpose(spectra) @ self._angular(XI_ORDERS)

    def _prepared(self, values: np.ndarray) -> np.ndarray:
        return values @ _legendre_means(self.orders, self.pieces.columns).T

    def _of_rows(self, prepared: list[np.ndarray], k: np.ndarray) -> Iterator[np.ndarray]:
        phases = np.minimum(np.outer(self.pieces.shells, k), LAST_PHASE)
        radial = np.diff(_bessel_integrals(int(self.orders[-1]))(phases), axis=0)
        radial *= (4 * np.pi / k**3)[:, None]
        for own in prepared:
            rows = [np.einsum("psl,skl->pkl", own[:, at], radial[at]) for at in self._spans()]
            yield np.stack(rows, axis=1) @ self._angular(self.orders)


class Cylindrical(Transform):
    """For bins in (rp, pi), whose second axis is k along the sight, and for two dimensions."""

    def __init__(self, pieces: Pieces, extent: float, weights: np.ndarray) -> None:
        super().__init__(pieces, extent)
        self.along, shares = np.zeros(1), np.ones(1)
        if pieces.is_cylinder:
            # One kind of value is a sum over pi, and so has no narrow steps in it.
            growth = 0.02 if len(weights) == 1 else 0.005
            self.along, widths = _waves(pieces.columns[-1] + extent, self.last, growth)
            shares = widths / np.pi
        self.measure = np.outer(self.k * self._dk / (2 * np.pi), shares)

    def _of_steps(self, edges: np.ndarray) -> np.ndarray:
        """The transform along the sight of a step between two edges of pi, on both sides."""
        if not self.pieces.is_cylinder:
            return np.ones((1, 1))
        return np.diff(2 * np.sin(np.outer(edges, self.along)) / self.along, axis=0)

    def power(self, xi: Table) -> np.ndarray:
        rows, depths = xi.values.T, np.append(0, xi.radii[::4])
        if self.pieces.is_cylinder:
            pi = (depths[1:, None] + depths[:-1, None]) / 2
            rows = xi(s := np.hypot(xi.radii, pi), pi / s)
        return 2 * np.pi * _hankel(xi.radii, rows, 0, 1, self.k).T @ self._of_steps(depths)

    def _prepared(self, values: np.ndarray) -> np.ndarray:
        return values @ self._of_steps(self.pieces.columns)

    def _of_rows(self, prepared: list[np.ndarray], k: np.ndarray) -> Iterator[np.ndarray]:
        shells = self.pieces.shells[:, None]
        radial = np.diff(2 * np.pi * shells * special.j1(shells * k) / k, axis=0)
        for own in prepared:
            yield np.stack([radial[at].T @ own[:, at] for at in self._spans()], axis=1)
