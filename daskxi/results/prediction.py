"""A theory's xi, averaged over the pairs of each bin of a measurement."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from daskxi.bins import Bins, RadialBins, RpPiBins, SMuBins, ThetaBins
from daskxi.catalogs.catalog import Catalog
from daskxi.counting.counts import Counts, ratio
from daskxi.counting.cuts import PairCut
from daskxi.errors import InputError, warn
from daskxi.execution import Runner
from daskxi.theory.cuts import distances_of_pairs, kept_shares, typical_distances
from daskxi.theory.edges import geometric, joined, shells_within
from daskxi.theory.field import make_field
from daskxi.theory.rays import Rays, pairs_and_constraint
from daskxi.theory.space import Space
from daskxi.theory.tables import MU_NODES, Function, checked_function, innermost_edge, tabulated
from daskxi.windows.window import Window

# Bins are cut into pieces whose edges have at most this ratio, down to this share of a first bin.
_RATIO, _CORE = 1.04, 1e-5
# Gauss's two nodes in a piece from 0 to 1.
_NODES = 0.5 + np.array([-0.5, 0.5]) / 3**0.5
# A xi that varies by more than this share over mu is not isotropic.
_ANISOTROPY = 0.01


def _parts(info: dict[str, Any]) -> list[dict[str, Any]]:
    """The records of the regions that were joined, or the one."""
    return (
        [part for own in info["regions"] for part in _parts(own)] if "regions" in info else [info]
    )


def _recorded_distances(info: dict[str, Any]) -> np.ndarray:
    """Those of close pairs, from the quantiles that a result keeps of its galaxies."""
    radii = [part.get("samples", [{}])[0].get("radii") for part in _parts(info)]
    if not all(radii):
        raise InputError(
            "This result has a cut in angle, but no record of the distances. Give window=."
        )
    edges = np.array(radii)
    # Equal numbers of galaxies make the more pairs, the less volume they have.
    densities = 1 / np.maximum(np.diff(edges**3), 1e-9 * edges.max() ** 3)
    densities *= np.array([part["galaxies"][0] for part in _parts(info)])[:, None] / densities.sum(
        1, keepdims=True
    )
    return typical_distances(((edges[:, 1:] + edges[:, :-1]) / 2).ravel(), densities.ravel())


def _pieces(bins: Bins, dimensions: int) -> Bins:
    """Finer bins. In space they have a second axis."""
    shells = shells_within(bins.edges, _RATIO, _CORE)
    if dimensions == 2:
        return bins.with_edges(shells)
    edges = np.array([0.0, 1.0]) if bins.second_edges is None else bins.second_edges
    if isinstance(bins, RpPiBins):
        more = geometric(min(innermost_edge(bins), bins.depth) / 100, bins.depth, _RATIO**2)
        return RpPiBins(shells, joined(edges, np.concatenate([-more, [0], more])))
    return SMuBins(shells, joined(edges, np.append(-MU_NODES, MU_NODES)))


def _nodes(edges: np.ndarray) -> np.ndarray:
    return (edges[:-1, None] + np.diff(edges)[:, None] * _NODES).ravel()


def _slopes(densities: np.ndarray, places: np.ndarray, axis: int) -> np.ndarray:
    """Of the logarithm, from a parabola through three bins. It is 0 where they do not say."""
    y, x = np.moveaxis(densities, axis, 0), np.moveaxis(places, axis, 0)
    chords, middles = ratio(np.diff(y, axis=0), np.diff(x, axis=0)), (x[1:] + x[:-1]) / 2
    bends = np.zeros(x.shape)
    if len(x) > 2:
        inner = ratio(np.diff(chords, axis=0), np.diff(middles, axis=0))
        bends = np.nan_to_num(np.vstack([inner[:1], inner, inner[-1:]]))
    sides = np.full((2, *x.shape), np.nan)
    sides[0, 1:] = chords + bends[1:] * (x[1:] - middles)
    sides[1, :-1] = chords + bends[:-1] * (x[:-1] - middles)
    means = ratio(np.nansum(sides, axis=0), np.isfinite(sides).sum(axis=0))
    return np.moveaxis(np.nan_to_num(ratio(means, y)), 0, axis)


class _Quadrature:
    """Nodes in all bins, with the weight of the unclustered pairs that each stands for."""

    def __init__(
        self, bins: Bins, dimensions: int, cut: PairCut | None, distances: np.ndarray
    ) -> None:
        fine = _pieces(bins, dimensions)
        shells, is_cylinder = fine.length_edges, isinstance(bins, RpPiBins)
        columns = np.array([0.0, 1.0]) if fine.second_edges is None else fine.second_edges
        self.axes = np.broadcast_arrays(_nodes(shells)[:, None], _nodes(columns))
        first, second = self.axes
        self.s = np.hypot(first, second) if is_cylinder else first
        self.mu = second / self.s if is_cylinder else second * (dimensions == 3)
        kept = kept_shares(cut, fine, distances).reshape(len(shells) - 1, -1)
        sizes = np.outer(np.diff(shells), np.diff(columns))
        measure = first ** (1 if is_cylinder else dimensions - 1)
        self.whole, self.weights = (
            own.repeat(2, 0).repeat(2, 1) * measure for own in (sizes, sizes * kept)
        )
        own_columns = columns[[0, -1]] if bins.second_edges is None else bins.second_edges
        self.starts = [
            2 * np.searchsorted(edges, own[:-1])
            for edges, own in ((fine.edges, bins.edges), (columns, own_columns))
        ]

    def sums(self, values: np.ndarray) -> np.ndarray:
        return np.add.reduceat(np.add.reduceat(values, self.starts[0], 0), self.starts[1], 1)

    def means(self, values: np.ndarray) -> np.ndarray:
        return ratio(self.sums(self.weights * values), self.sums(self.weights))

    def _spread(self, values: np.ndarray) -> np.ndarray:
        for axis, starts in enumerate(self.starts):
            values = values.repeat(np.diff(starts, append=self.weights.shape[axis]), axis)
        return values

    def follow(self, rr: np.ndarray) -> None:
        """Tilt the weights within each bin, as RR changes from one bin to the next."""
        volumes = self.sums(self.weights)
        # Of a bin that is mostly cut, the volume is too unsure.
        is_told = (volumes > self.sums(self.whole) / 2) & (rr.reshape(volumes.shape) > 0)
        densities = np.where(is_told, ratio(rr.reshape(volumes.shape), volumes), np.nan)
        tilt = np.ones(self.weights.shape)
        for axis, nodes in enumerate(self.axes):
            places = self.means(nodes)
            offsets = nodes - self._spread(np.nan_to_num(places))
            tilt += self._spread(_slopes(densities, places, axis)) * offsets
        self.weights = self.weights * np.maximum(tilt, 1e-3)


def _window_tables(
    function: Function, bins: Bins, window: Window | Catalog, dimensions: int
) -> tuple[Rays, Function, Function]:
    if not isinstance(window, Window | Catalog):
        raise InputError(f"window must be a window or a Catalog of randoms, not {window!r}.")
    with Runner() as runner:
        if isinstance(window, Window):
            field = make_field(window.for_bins(bins), None, bins, runner)
        else:
            field = make_field(
                None, window.on_sky if isinstance(bins, ThetaBins) else window, bins, runner
            )
    space = Space.of(bins, dimensions, field.window.boxsize is not None)
    extent = 1.25 * max(field.diameter, bins.reach)
    rays = Rays(
        field,
        space,
        bins,
        tabulated(function, bins, space, min(extent, 2) if space.is_sky else extent),
    )
    return rays, *pairs_and_constraint(rays)


def predicted_xi(
    xi: Callable[..., ArrayLike],
    dd: Counts,
    rr: Counts,
    estimator: str,
    info: dict[str, Any],
    window: Window | Catalog | None,
    integral_constraint: bool,
) -> np.ndarray:
    """In the shape of the bins, and NaN where RR is 0."""
    bins, first = rr.bins, _parts(info)[0]
    function, described = checked_function(xi, bins), (first.get("windows") or [{}])[0]
    is_flat = len(described.get("size", "xyz")) == 2 or first.get("samples", [{}])[0].get("flat")
    dimensions = 2 if is_flat or isinstance(bins, ThetaBins) else 3
    cut = PairCut(**dd._facts.cut) if dd._facts.cut else None
    if integral_constraint:
        _check_constraint(window, estimator, info, bool(described.get("periodic")))

    distances = np.zeros(1)
    if window is not None:
        rays, pairs, constraint = _window_tables(function, bins, window, dimensions)
        distances = distances_of_pairs(rays.field)
    elif cut and cut.theta and dimensions == 3:
        distances = _recorded_distances(info)
    nodes = _Quadrature(bins, dimensions, cut, distances)
    values = function(nodes.s, nodes.mu)
    if isinstance(bins, RadialBins) and dimensions == 3 and not described.get("periodic"):
        if window is not None:
            directions = np.maximum(pairs(nodes.s, nodes.mu), 1e-300)
            nodes.weights *= directions / np.average(directions, 1, nodes.whole[0], keepdims=True)
        elif np.ptp(values, axis=1).sum() > _ANISOTROPY * np.abs(values).max(axis=1).sum():
            warn(
                "xi depends on mu, and bins in s alone do not record how the window's pairs spread"
                " over mu, so they are taken as even. Give window=, or measure in SMuBins."
            )
    nodes.follow(rr.normalized)
    if integral_constraint:
        values = values + constraint(nodes.s, np.abs(nodes.mu))
    # A cut in angle may leave a bin a few pairs that are nearer than all the typical distances.
    uncut = ratio(nodes.sums(nodes.whole * values), nodes.sums(nodes.whole))
    means = np.where(np.isnan(means := nodes.means(values)), uncut, means)
    return np.where(rr.normalized != 0, means.reshape(bins.shape), np.nan)


def _check_constraint(
    window: object, estimator: str, info: dict[str, Any], is_periodic: bool
) -> None:
    if window is None:
        raise InputError(
            "The integral constraint needs window=, since a result does not store its window."
        )
    if "regions" in info or len(info.get("galaxies", ())) > 1:
        raise InputError(
            "The integral constraint is that of one catalogue with one mean density. Predict it for"
            " each region's own auto-correlation."
        )
    if estimator != "landy-szalay" and not is_periodic:
        raise InputError(f"The integral constraint is that of landy-szalay, not of {estimator}.")
