"""The bins cut into small pieces, and the weight that each measured value gives a pair there."""

import functools
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from daskxi.bins import Bins, RpPiBins, SMuBins, ThetaBins
from daskxi.counting.cuts import PairCut
from daskxi.errors import InputError
from daskxi.results.projections import project_around_gaps
from daskxi.theory.cuts import kept_shares
from daskxi.theory.edges import geometric, joined, middles, shells_within
from daskxi.theory.space import Space
from daskxi.theory.tables import MU_NODES, Table, innermost_edge

# The largest ratio of a piece's two edges in s, rp or theta, and in pi.
SHELL_RATIO, DEPTH_RATIO = 1.08, 1.15


@dataclass(frozen=True)
class Pieces:
    """Shells in s, rp or the chord, by columns in mu or pi without their sign.

    `projections` has a row of weights over the bins' second axis for each kind of value, and
    the distances are typical of the pairs of the window and of its shot noise, for a cut in angle.
    """

    bins: Bins
    space: Space
    projections: np.ndarray
    cut: PairCut | None
    distances: np.ndarray
    noise_distances: np.ndarray

    @property
    def is_cylinder(self) -> bool:
        return isinstance(self.bins, RpPiBins)

    @functools.cached_property
    def shells(self) -> np.ndarray:
        return shells_within(self.bins.length_edges, SHELL_RATIO, 0.02)

    @functools.cached_property
    def first_shells(self) -> np.ndarray:
        """Of each row of the bins."""
        return np.searchsorted(self.shells, self.bins.length_edges[:-1])

    @functools.cached_property
    def folded_edges(self) -> np.ndarray:
        """Those of the bins' second axis, without their sign."""
        edges = self.bins.second_edges
        if edges is None:
            return np.array([0.0, 1.0])
        if self.bins.folded:
            return edges
        return joined(np.append(0, np.abs(edges).max()), np.unique(np.abs(edges).round(12)))

    @functools.cached_property
    def columns(self) -> np.ndarray:
        edges = self.folded_edges
        if self.space.dimensions == 2:
            return edges
        if self.is_cylinder:
            start = min(innermost_edge(self.bins), edges[-1]) / 10
            return joined(edges, geometric(start, edges[-1], DEPTH_RATIO))
        return joined(edges, MU_NODES)

    @functools.cached_property
    def volumes(self) -> np.ndarray:
        if self.is_cylinder:
            return np.outer(np.pi * np.diff(self.shells**2), 2 * np.diff(self.columns))
        return np.outer(np.diff(self.space.volumes(self.shells)), np.diff(self.columns))

    @functools.cached_property
    def kept(self) -> np.ndarray:
        return self.kept_at(self.distances)

    def kept_at(self, distances: np.ndarray) -> np.ndarray:
        """The share of each piece's pairs that the cut leaves."""
        if self.space.dimensions == 3:
            fine: Bins = (RpPiBins if self.is_cylinder else SMuBins)(self.shells, self.columns)
            return kept_shares(self.cut, fine, distances)
        if self.cut is None:
            return np.ones(self.volumes.shape)
        angles = ThetaBins(np.degrees(2 * np.arcsin(np.minimum(self.shells / 2, 1))))
        return kept_shares(self.cut, angles, distances)[:, None]

    def values_of(self, table: Table) -> np.ndarray:
        power = 2 if self.is_cylinder else self.space.dimensions
        means = np.diff(self.shells ** (power + 1)) / np.diff(self.shells**power)
        first, second = means[:, None] * power / (power + 1), middles(self.columns)
        if self.is_cylinder:
            first = np.hypot(first, second)
            second = second / first
        return table(*np.broadcast_arrays(first, second))

    def by_row(self, values: np.ndarray, axis: int = 0) -> np.ndarray:
        """Sums over the shells of each row."""
        return np.add.reduceat(values, self.first_shells, axis=axis)

    def _members(self, edges: np.ndarray) -> np.ndarray:
        """The share of the pairs between these edges that is in each column of the bins."""
        own, at = self.bins.second_edges, middles(edges)[:, None]
        if own is None:
            return np.ones((len(at), 1))
        signs = (1,) if self.bins.folded else (1, -1)
        return np.mean([(own[:-1] <= k * at) & (k * at < own[1:]) for k in signs], axis=0)

    def rr(self, pairs: Table) -> np.ndarray:
        """The normalized RR, by row and column of the bins."""
        masses = self.values_of(pairs) * self.volumes * self.kept
        return self.by_row(masses) @ self._members(self.columns)

    def weights(self, rr: np.ndarray) -> np.ndarray:
        """What a pair adds to each kind of value: by kind, row and folded column."""
        is_left = self.by_row(self.volumes * self.kept) @ self._members(self.columns) > 0
        is_used = (self.projections != 0).any(axis=0)
        self._refuse(
            (is_left & (rr <= 0))[:, is_used].any(axis=1), "too few pairs fit in the window"
        )
        sizes = np.abs(self.projections)
        left = sizes @ is_left.T
        self._refuse((left == 0).any(axis=0), "the cut leaves no pairs")
        factors = np.ones(left.shape)
        if not is_left.all():
            factors = project_around_gaps(np.where(is_left, 1, np.nan), sizes, self.bins, 1) / left
        inverses = np.divide(1, rr, out=np.zeros(rr.shape), where=rr > 0)
        cells = self.projections[:, None] * factors[..., None] * inverses
        return cells @ self._members(self.folded_edges).T

    def _refuse(self, rows: np.ndarray, cause: str) -> None:
        if rows.any():
            lo, hi = self.bins.edges[:-1][rows][0], self.bins.edges[1:][rows][-1]
            raise InputError(
                f"In bins of {self.bins.names[0]} from {lo:g} to {hi:g}, {cause}, so xi has no"
                " covariance there. Leave those bins out."
            )

    def spread(self, weights: np.ndarray) -> np.ndarray:
        """From rows and folded columns to the pieces."""
        rows = np.searchsorted(self.first_shells, np.arange(len(self.volumes)), "right") - 1
        columns = np.searchsorted(self.folded_edges, middles(self.columns)) - 1
        return weights[:, rows][..., columns]

    def cells_of(self, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        """For pairs of points, the flat index of their row and folded column, or -1."""
        s, mu = self.space.separations(first, second)
        along = s * mu if self.is_cylinder else np.minimum(mu, 1 - 1e-15)
        across = s * np.sqrt(1 - mu**2) if self.is_cylinder else s
        edges, folded = self.bins.length_edges, self.folded_edges
        counted = (edges[0] <= across) & (across < edges[-1])
        counted &= (folded[0] <= along) & (along < folded[-1])
        if self.cut:
            counted &= self.cut._keeps(first.T, second.T, self.bins)
        rows, columns = (
            np.searchsorted(*v, "right") - 1 for v in ((edges, across), (folded, along))
        )
        return np.where(counted, rows * (len(folded) - 1) + columns, -1)


def as_matrix(weights: np.ndarray) -> sparse.csr_array:
    """The weights with a row for each cell of `cells_of`, and a column for each measured value."""
    kinds, rows, columns = np.nonzero(weights)
    _, height, width = weights.shape
    places = rows * width + columns, kinds * height + rows
    shape = height * width, len(weights) * height
    return sparse.csr_array((weights[kinds, rows, columns], places), shape)
