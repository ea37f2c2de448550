"""A measured xi as a function: smoothed, and continued to all separations."""

import numpy as np
from scipy import special
from scipy.interpolate import CubicSpline
from scipy.ndimage import gaussian_filter1d

from daskxi.bins import RpPiBins, SMuBins
from daskxi.counting.counts import ratio
from daskxi.errors import InputError, warn
from daskxi.results.result import Result
from daskxi.theory.edges import middles
from daskxi.theory.tables import Function

# The width of the smoothing, and the step of its grid, in ln s.
SMOOTHING, _STEP = 0.1, 0.01
# Bins that start beyond this share of their last edge leave much of the power spectrum to a guess.
_LATE_START = 0.06
_FEWEST_ROWS, _FEWEST_DEPTHS = 3, 4


def _power_law_means(lo: float, hi: float, slopes: np.ndarray, dimensions: int) -> np.ndarray:
    """Of s^-slope over a shell."""
    left = dimensions - slopes
    return dimensions / left * (hi**left - lo**left) / (hi**dimensions - lo**dimensions)


def _continued(
    edges: np.ndarray, means: np.ndarray, dimensions: int
) -> tuple[np.ndarray, np.ndarray]:
    """Radii, and a smooth curve on them for each column of means. The first sets the slope."""
    volumes = np.diff(edges**dimensions)[:, None]
    sums = np.vstack([0 * means[0], np.cumsum(means * volumes, axis=0)])

    # Inwards, the power law through two groups of bins, each at least half as wide as it is far.
    count = int(np.clip(np.searchsorted(edges, 1.5 * edges[0]), 1, len(means) // 2))
    lo, middle, hi = edges[[0, count, 2 * count]]
    inner = sums[count] / volumes[:count].sum()
    outer = (sums[2 * count] - sums[count])[0] / volumes[count : 2 * count].sum()
    slopes = np.linspace(0, dimensions - 1, 201)
    first, second = (
        _power_law_means(*ends, slopes, dimensions) for ends in ((lo, middle), (middle, hi))
    )
    best = np.searchsorted(-second / first, -outer / inner[0]).clip(0, 200) if inner[0] > 0 else 0
    slope, amplitudes = slopes[best], inner / first[best]

    def within(radii: np.ndarray) -> np.ndarray:
        return (
            dimensions / (dimensions - slope) * np.outer(radii ** (dimensions - slope), amplitudes)
        )

    # The derivative of a spline through the cumulative xi keeps the mean of every bin.
    start = (edges[0] or edges[1]) * np.array([0.35, 0.5])
    cumulative = np.vstack([within(start), (sums + within(edges[:1]))[edges > 0]])
    spline = CubicSpline(np.append(start, edges[edges > 0]), cumulative)
    radii = np.exp(np.arange(np.log(start[0]) - 14, np.log(edges[-1]) + 10, _STEP))[:, None]
    values = spline(radii[:, 0].clip(start[1], edges[-1]), 1) / (
        dimensions * radii ** (dimensions - 1)
    )
    values = np.where(radii < start[1], amplitudes * radii**-slope, values)

    # Outwards, the same pairs in every octave as in the last fifth of the range.
    last = min(int(np.searchsorted(edges, 0.8 * edges[-1])), len(means) - 1)
    tail = (sums[-1] - sums[last]) / (dimensions * np.log(edges[-1] / edges[last]))
    values = np.where(radii > edges[-1], tail / radii**dimensions, values)
    flat = radii ** (dimensions - 1)
    return radii[:, 0], gaussian_filter1d(
        values * flat, SMOOTHING / _STEP, 0, mode="nearest"
    ) / flat


def _columns(result: Result) -> tuple[np.ndarray, np.ndarray]:
    """The curves that describe a result, by row; and their orders, or their edges in pi."""
    bins = result.bins
    if isinstance(bins, SMuBins):
        orders = np.array([0, 2, 4])[: 1 + bins.shape[1] // (3 if bins.folded else 6)]
        return result.multipoles(orders.tolist()).T, orders
    if not isinstance(bins, RpPiBins):
        return result.xi[:, None], np.zeros(1, int)
    edges, xi = bins.pi_edges, result.xi
    if not bins.folded and len(edges) % 2 and np.allclose(edges, -edges[::-1]):
        half = len(edges) // 2
        edges, xi = edges[half:] - edges[half], (xi + xi[:, ::-1])[:, half:] / 2
    if edges[0] != 0 or len(edges) <= _FEWEST_DEPTHS:
        raise InputError(
            f"A result in (rp, pi) can serve as xi only with {_FEWEST_DEPTHS} or more bins from"
            " pi = 0, on one side or alike on both. Measure in such bins, or give a function."
        )
    return np.column_stack([ratio(xi @ np.diff(edges), edges[-1]), xi]), edges


def measured_function(result: Result, dimensions: int) -> Function:
    """Of s, or the chord, and mu."""
    bins, (means, second) = result.bins, _columns(result)
    is_cylinder = isinstance(bins, RpPiBins)
    known = np.flatnonzero(np.isfinite(means).all(axis=1))
    if len(known) < _FEWEST_ROWS or np.ptp(known) >= len(known):
        raise InputError(
            f"A result can serve as xi only with {_FEWEST_ROWS} or more bins of {bins.names[0]},"
            " and no NaN between them. Measure in other bins, or give a function."
        )
    edges = bins.length_edges[known[0] : known[-1] + 2]
    if edges[0] > _LATE_START * edges[-1]:
        warn(
            f"The measured xi starts at {bins.names[0]} = {bins.edges[known[0]]:g}, and is"
            " continued inwards as a power law. The covariance of all bins depends on that: as xi,"
            " better give a result that starts near 0."
        )
    radii, curves = _continued(edges, means[known], 2 if is_cylinder else dimensions)

    def function(s: np.ndarray, mu: np.ndarray) -> np.ndarray:
        if not is_cylinder:
            return sum(
                np.interp(s, radii, curve) * special.eval_legendre(order, mu)
                for order, curve in zip(second, curves.T, strict=True)
            )  # type: ignore[return-value]
        rp, pi = s * np.sqrt(1 - mu**2), s * mu
        # Linear between the middles of the bins in pi, and 0 beyond the last.
        place = np.interp(pi, middles(second), np.arange(1, len(second)))
        column = np.minimum(place.astype(int), len(second) - 2)
        row = np.searchsorted(radii, rp * np.exp(-_STEP / 2)).clip(0, len(radii) - 1)
        values = curves[row, column] + (place - column) * np.diff(curves)[row, column]
        return values * (pi < second[-1])

    return function
