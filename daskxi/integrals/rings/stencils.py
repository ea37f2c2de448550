"""The weights that turn the pairs at each offset of a lattice into the pairs in rings.

Both ends of a pair are moved to the middle of their cells. On a lattice that is placed at random,
that blurs the density of pairs with a variance of 1/6 of a squared cell along each axis. A ring's
weights are the ring itself, smoothed until the lattice can sample it, and then sharpened so that
both blurs cancel up to the fourth order. In Fourier space, with v their joint variance,

    weights(k) = ring(k) exp(-SMOOTHING^2 k^2 / 2) (1 + v k^2 / 2 + v^2 k^4 / 8).
"""

import functools
import itertools

import numpy as np
from scipy.special import j0, j1

from daskxi.kernels.lattices import ORBITS_IN_A_GROUP, Stencil

# Both in cells. A ring's weights end so far beyond its edges.
SMOOTHING = 0.75
MARGIN = 3
CELL_BLUR = 1 / 6


def _smooth_ring(radii: np.ndarray, inner: float, outer: float) -> np.ndarray:
    places, weights = np.polynomial.legendre.leggauss(16)
    pieces = int(outer) + 8
    step = 6.5 / SMOOTHING / pieces
    k = ((np.arange(pieces)[:, None] + (places + 1) / 2) * step).ravel()
    blur = (SMOOTHING**2 + CELL_BLUR) * k**2 / 2
    spectrum = (outer * j1(k * outer) - inner * j1(k * inner)) * (1 + blur + blur**2 / 2)
    spectrum *= np.exp(-((SMOOTHING * k) ** 2) / 2) * np.tile(weights, pieces) * step / 2
    return j0(np.outer(radii, k)) @ spectrum


def _sharpened_moment(power: int, inner: float, outer: float) -> float:
    """The ring's integral of the polynomial that the cells blur into r^(2 power)."""
    total, factor = 0.0, 1.0
    for n in range(power, -1, -1):
        total += factor * np.pi * (outer ** (2 * n + 2) - inner ** (2 * n + 2)) / (n + 1)
        factor *= -CELL_BLUR / 2 * 4 * n**2 / (power - n + 1)
    return total


def _ring_weights(offsets: np.ndarray, sizes: np.ndarray, inner: float, outer: float) -> np.ndarray:
    """For orbits at these complex offsets, with so many cells each.

    Cutting the weights off would leave errors of 1e-3. They get the least change after which they
    are exact for densities that are smooth in radius, and blind to a square's symmetry.
    """
    radii = np.abs(offsets)
    weights, squares = _smooth_ring(radii, inner, outer), (radii / outer) ** 2
    radial = [squares**power for power in range(4)]
    square = [squares**n * np.cos(m * np.angle(offsets)) for m in (4, 8) for n in range(3 - m // 4)]
    sums = np.array([*radial, *square]) * sizes
    wanted = [_sharpened_moment(power, inner, outer) / outer ** (2 * power) for power in range(4)]
    freedom = np.exp(-(((radii - (inner + outer) / 2) / MARGIN) ** 2)) / np.sqrt(sizes)
    misses = np.append(wanted, np.zeros(len(square))) - sums @ weights
    return weights + freedom * np.linalg.lstsq(sums * freedom, misses)[0]


@functools.cache
def stencil_of(edges: tuple[float, ...]) -> Stencil:
    """For rings with these edges, in cells."""
    reach = int(edges[-1]) + MARGIN
    a, b = np.tril_indices(reach + 1)
    radii = np.hypot(a, b)
    order = np.argsort(radii, kind="stable")
    order = order[(radii[order] >= max(edges[0] - MARGIN, 1)) & (radii[order] < reach)]
    a, b, radii = a[order], b[order], radii[order]
    # The kernel always reads eight cells, so on an axis or a diagonal it reads each twice.
    sizes = np.where((b == 0) | (a == b), 4, 8)
    count = -(-len(a) // ORBITS_IN_A_GROUP) * ORBITS_IN_A_GROUP
    orbits, weights = np.zeros((count, 2), np.int32), np.zeros((len(edges) - 1, count), np.float32)
    orbits[: len(a)], spans = np.column_stack([a, b]), np.empty((len(weights), 2), np.int32)
    for ring, (inner, outer) in enumerate(itertools.pairwise(edges)):
        first, end = np.searchsorted(radii, [inner - MARGIN, outer + MARGIN])
        own = slice(first, end)
        found = _ring_weights(a[own] + 1j * b[own], sizes[own], inner, outer)
        weights[ring, own] = found * sizes[own] / 8
        length = -(-(end - first) // ORBITS_IN_A_GROUP) * ORBITS_IN_A_GROUP
        spans[ring] = min(first, count - length), min(first + length, count)
    return Stencil(orbits, weights, spans, reach)
