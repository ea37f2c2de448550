"""Random steps from a point, whose density is known, for sampling integrals over pairs."""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import maximum_filter1d

from daskxi.bins import Bins, RpPiBins
from daskxi.theory.space import Space, lengths
from daskxi.theory.tables import Table

# The rows of a table that make one shell of a step.
_ROWS = 16
# Of the steps for bins in rp and pi, the share that go in any direction. Seen from its first end,
# a pair has another rp and pi than it has at its midpoint, and so may be outside the cylinders.
_ROUND_SHARE = 0.2


def _picked(shares: np.ndarray, uniform: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each uniform number an index with these probabilities, and a fresh uniform number."""
    ends = np.cumsum(shares)
    picks = np.minimum(np.searchsorted(ends, uniform, side="right"), len(shares) - 1)
    return picks, np.clip(1 - (ends[picks] - uniform) / shares[picks], 0, 1)


@dataclass(frozen=True)
class Steps:
    """Uniform within each shell, which gets its share of them.

    With a `depth`, the shells are tubes around the line of sight, of that length to either side.
    """

    space: Space
    edges: np.ndarray
    shares: np.ndarray
    depth: float | None = None

    @property
    def _power(self) -> int:
        return 2 if self.depth else self.space.dimensions

    def take(self, points: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        uniform, cosines, turns = rng.random((3, points.shape[1]))
        shells, within = _picked(self.shares, uniform)
        powers = self.edges**self._power
        s = (powers[shells] + within * np.diff(powers)[shells]) ** (1 / self._power)
        cosines = 2 * cosines - 1
        if self.depth:
            s = np.hypot(s, self.depth * cosines)
            cosines *= self.depth / s
        return self.space.step(points, s, cosines, turns)

    def density(self, starts: np.ndarray, ends: np.ndarray) -> np.ndarray:
        s, volumes = lengths(d := ends - starts), self.space.volumes(self.edges)
        if self.depth:
            along = (d * self.space.sight(starts)).sum(axis=0)
            s = np.where(np.abs(along) <= self.depth, np.sqrt(np.maximum(s**2 - along**2, 0)), -1)
            volumes = 2 * np.pi * self.depth * self.edges**2
        return np.pad(self.shares / np.diff(volumes), 1)[np.searchsorted(self.edges, s, "right")]


@dataclass(frozen=True)
class Mixture:
    """A `share` of the steps are of the first kind, and the others of the second."""

    first: Steps
    second: Steps
    share: float

    def take(self, points: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        ends, is_first = np.empty(points.shape), rng.random(points.shape[1]) < self.share
        for steps, own in ((self.first, is_first), (self.second, ~is_first)):
            ends[:, own] = steps.take(points[:, own], rng)
        return ends

    def density(self, starts: np.ndarray, ends: np.ndarray) -> np.ndarray:
        first, second = self.first.density(starts, ends), self.second.density(starts, ends)
        return self.share * first + (1 - self.share) * second


def steps_into(bins: Bins, space: Space) -> Steps | Mixture:
    """As many into each row of the bins."""
    edges = bins.length_edges
    shares = np.full(len(edges) - 1, 1 / (len(edges) - 1))
    if not isinstance(bins, RpPiBins):
        return Steps(space, edges, shares)
    # Along the line of sight, a pair's two ends see it at an rp that differs by a small factor.
    wider = np.concatenate([edges[:1] * 0.7, edges[1:-1], edges[-1:]])
    ball = Steps(space, np.array([0, bins.reach]), np.ones(1))
    return Mixture(ball, Steps(space, wider, shares, bins.depth), _ROUND_SHARE)


def steps_along(xi: Table, space: Space) -> Steps:
    """About as many to each separation as xi is large there."""
    sizes = np.sqrt(xi.holding(xi.values**2).mean_over_mu())
    # A shell takes the largest size around it, so that none goes empty where xi changes sign.
    sizes = maximum_filter1d(sizes, 2 * _ROWS + 1)[::-1][::_ROWS][::-1]
    edges = np.append(0, xi.radii[::-1][::_ROWS][::-1])
    masses = sizes * np.diff(space.volumes(edges))
    masses += 1e-9 * masses.max() or 1
    return Steps(space, edges, masses / masses.sum())
