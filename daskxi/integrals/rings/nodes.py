"""The points of the quadrature in each bin."""

import itertools

import numpy as np

from daskxi.bins import Bins, RpPiBins, SMuBins
from daskxi.integrals.rings.resolution import Fineness
from daskxi.kernels.counting import Cut
from daskxi.kernels.rings import Nodes

# A piece of the first axis ends at most this many times further out than it starts, and is no
# longer than this share of the reach. A row from 0 starts with a piece of this share of it.
PIECE_RATIO = 1.25
PIECE_SHARE = 1 / 16
# Of the second axis, with both signs: in the angle to the line of sight, or in pi.
STRETCHES = 64
# Where a cut passes through a row of bins, so many times as many pieces are taken.
CUT_FINENESS = 8


def _pieces(low: float, high: float, longest: float, ratio: float) -> np.ndarray:
    start = max(low, high * PIECE_SHARE)
    cuts = np.geomspace(start, high, int(np.ceil(np.log(high / start) / np.log(ratio))) + 1)
    cuts = np.append(low, cuts) if low < start else cuts
    parts = [
        np.linspace(a, b, int(np.ceil((b - a) / longest)) + 1)[1:]
        for a, b in itertools.pairwise(cuts)
    ]
    return np.concatenate([[low], *parts])


def _kinks(bins: Bins, rp: float) -> np.ndarray:
    """The places on the first axis at which a cut in rp enters or leaves a column."""
    if isinstance(bins, RpPiBins) or bins.second_edges is None:
        return np.array([rp])
    return rp / np.sqrt(1 - np.append(0, bins.second_edges[np.abs(bins.second_edges) < 1]) ** 2)


def _first_axis(
    bins: Bins, fineness: float, cut: Cut, far: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Where each row's points start, and their lengths and volumes per unit of the second axis."""
    power = 2 if isinstance(bins, RpPiBins) else 3
    sharp = _kinks(bins, cut.rp)
    last_kink = 1.5 * _kinks(bins, max(cut.rp, cut.chord * far)).max()
    gauss, lengths, weights = 0.5 + np.array([-1, 1]) / 12**0.5, [], []
    for low, high in itertools.pairwise(bins.edges.tolist()):
        own = fineness * (CUT_FINENESS if low < last_kink else 1)
        ends = _pieces(low, high, bins.edges[-1] * PIECE_SHARE / own, PIECE_RATIO ** (1 / own))
        ends = np.union1d(ends, sharp[(sharp > low) & (sharp < high)]) ** power
        lengths.append((ends[:-1, None] + np.outer(np.diff(ends), gauss)).ravel())
        weights.append(np.repeat(np.diff(ends), 2) * np.pi / power)
    starts = np.cumsum([0, *map(len, lengths)])
    return starts, np.concatenate(lengths) ** (1 / power), np.concatenate(weights)


def _stretching(opening: float) -> tuple[np.ndarray, np.ndarray]:
    """Elevations above the plane of the sky, and a measure of them in which the steps are even.

    Within a radian of the line of sight, a step is in proportion to its angle plus `opening`.
    """
    if opening >= 1:
        return np.array([-np.pi, np.pi]), np.array([-np.pi, np.pi])
    widened = np.geomspace(1, opening, 256)
    angles = np.pi / 2 + opening - widened
    stretched = angles[0] - np.log(widened)
    return np.append(-angles[::-1], angles), np.append(-stretched[::-1], stretched)


def _second_axis(
    bins: Bins, fineness: float, opening: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Where each column's stretches start, and their lower and upper ends, with both signs.

    Half the fineness has half as many in every column, so that the two differ by their error.
    """
    edges = np.array([0.0, 1.0]) if bins.second_edges is None else bins.second_edges
    (angles, stretched), parts, lows, highs = _stretching(opening), round(2 * fineness), [], []
    for low, high in itertools.pairwise(edges.tolist()):
        if isinstance(bins, RpPiBins):
            steps = np.ceil((high - low) / (2 * bins.depth) * STRETCHES / 2 - 1e-9)
            cuts = np.linspace(low, high, max(int(steps), 1) * parts + 1)
        else:
            first, last = np.interp(np.arcsin([low, high]), angles, stretched)
            steps = np.ceil((last - first) / np.pi * STRETCHES / 2 - 1e-9)
            even = np.linspace(first, last, max(int(steps), 1) * parts + 1)
            cuts = np.sin(np.interp(even, stretched, angles))
            cuts[[0, -1]] = low, high
        lows.append(np.append(cuts[:-1], -cuts[1:]) if bins.folded else cuts[:-1])
        highs.append(np.append(cuts[1:], -cuts[:-1]) if bins.folded else cuts[1:])
    return np.cumsum([0, *map(len, lows)]), np.concatenate(lows), np.concatenate(highs)


def make_nodes(
    bins: Bins, backwards: bool, fineness: Fineness, cut: Cut, far: float, opening: float
) -> Nodes:
    """With `backwards`, the own point is the second of its pair. None is further than `far`.

    The pairs of a narrow field crowd within about `opening` radians of the line of sight.
    """
    los = bins.los or ("midpoint" if cut.rp else "")
    if isinstance(bins, SMuBins) and bins.second_edges.tolist() in ([0, 1], [-1, 1]) and not cut.rp:
        # All directions together need no line of sight, and are smoother without one.
        los = ""
    share = 0.5 * (los == "midpoint")
    own, partner = (-share, 1 - share)[:: -1 if backwards and bins.los and los else 1]
    first = _first_axis(bins, fineness.distances, cut, far)
    second = _second_axis(bins, fineness.directions, opening)
    return Nodes(isinstance(bins, RpPiBins), own, partner, cut.chord, cut.rp, *first, *second)
