"""The points of the quadrature in each bin."""

import functools
import itertools
from typing import NamedTuple

import numpy as np

from daskxi.bins import Bins, RpPiBins
from daskxi.integrals.rings.sides import generator
from daskxi.kernels.counting import Cut
from daskxi.kernels.rings import Nodes

# A piece of the first axis ends at most this many times further out than it starts, and is no
# longer than this share of the reach. A short one needs one point, not two.
PIECE_RATIO = 1.25
PIECE_SHARE = 1 / 32
SHORT_PIECE = 0.02
# Stretches of the second axis: in the angle to the line of sight over half a turn, or in pi.
ANGLE_STEPS = 128
DEPTH_STEPS = 32
# See `Nodes.averaged_within`.
SPIKE_STEPS = 3.0
# Where a cut passes through a row of bins, so many times as many pieces are taken.
CUT_FINENESS = 16
_SHARES = {"midpoint": 0.5}


class Rule(NamedTuple):
    """The fineness along each axis of the bins.

    With a `seed`, the axes are cut at random. `rows` says which rows of bins get any points.
    """

    first: float
    second: float
    seed: tuple[int, ...] = ()
    rows: np.ndarray | None = None
    # However narrow a column is, its stretches are a multiple of these.
    parts: int = 1


class Proportions(NamedTuple):
    """Those of a window, beside the reach of the bins."""

    # Pairs of a narrow field crowd within this angle of the line of sight. It is at most 1.
    opening: float
    is_thin: bool


def _at_random(cuts: np.ndarray, seed: tuple[int, ...], *stream: int) -> np.ndarray:
    """The same ends, and a cut somewhere in each piece. Without a seed, the cuts as they are."""
    if not seed:
        return cuts
    places = generator(*seed, *stream).random(len(cuts) - 1)
    return np.concatenate([cuts[:1], cuts[:-1] + places * np.diff(cuts), cuts[-1:]])


@functools.lru_cache(maxsize=4096)
def _pieces(low: float, high: float, longest: float, ratio: float) -> np.ndarray:
    start = max(low, high / 16)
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
    bins: Bins, rule: Rule, cut: Cut, far: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Where each row's points start, and their lengths and volumes per unit of the second axis."""
    power = 2 if isinstance(bins, RpPiBins) else 3
    sharp = _kinks(bins, cut.rp)
    last_kink = 1.5 * _kinks(bins, max(cut.rp, cut.chord * far)).max()
    lengths, weights = [], []
    for row, (low, high) in enumerate(itertools.pairwise(bins.edges.tolist())):
        own = max(rule.first, 1) * CUT_FINENESS if low < last_kink else rule.first
        longest, ratio = bins.edges[-1] * PIECE_SHARE / own, PIECE_RATIO ** (1 / own)
        if rule.rows is not None and not rule.rows[row]:
            ends, places = np.zeros(1), np.zeros(1)
        elif high - low < min(SHORT_PIECE / own * high, longest) and low >= last_kink:
            ends, places = np.array([low, high]) ** power, np.zeros(1)
        else:
            ends = _at_random(_pieces(low, high, longest, ratio), rule.seed, 0, row)
            ends = np.union1d(ends, sharp[(sharp > low) & (sharp < high)])
            ends, places = ends**power, np.array([-1, 1]) / 3**0.5
        lengths.append((ends[:-1, None] + np.outer(np.diff(ends), (1 + places) / 2)).ravel())
        weights.append(np.repeat(np.diff(ends) / len(places), len(places)) * 2 * np.pi / power)
    starts = np.cumsum([0, *map(len, lengths)])
    return starts, np.concatenate(lengths) ** (1 / power), np.concatenate(weights)


@functools.lru_cache(maxsize=16)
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
    bins: Bins, rule: Rule, opening: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Where each column's stretches start, and their lower and upper ends, with both signs."""
    edges = np.array([0.0, 1.0]) if bins.second_edges is None else bins.second_edges
    lows, highs = [], []
    angles, stretched = _stretching(opening)
    for column, (low, high) in enumerate(itertools.pairwise(edges.tolist())):
        if isinstance(bins, RpPiBins):
            steps = (high - low) / bins.depth * DEPTH_STEPS * rule.second
            cuts = np.linspace(
                low, high, max(int(np.ceil(steps / rule.parts - 1e-9)), 1) * rule.parts + 1
            )
        else:
            first, last = np.interp(np.arcsin([low, high]), angles, stretched)
            steps = (last - first) / np.pi * ANGLE_STEPS * rule.second
            even = np.linspace(first, last, (int(steps / rule.parts) + 1) * rule.parts + 1)
            cuts = np.sin(np.interp(even, stretched, angles))
            cuts[[0, -1]] = low, high
        # A column that is narrower than a step is fine enough as it is.
        cuts = _at_random(cuts, rule.seed if len(cuts) > 2 else (), 1, column)
        lows.append(np.append(cuts[:-1], -cuts[1:]) if bins.folded else cuts[:-1])
        highs.append(np.append(cuts[1:], -cuts[:-1]) if bins.folded else cuts[1:])
    return np.cumsum([0, *map(len, lows)]), np.concatenate(lows), np.concatenate(highs)


def make_nodes(
    bins: Bins, backwards: bool, rule: Rule, cut: Cut, far: float, proportions: Proportions
) -> Nodes:
    """With `backwards`, the own point is the second of its pair. None is further than `far`."""
    share = _SHARES.get(bins.los or ("midpoint" if cut.rp else ""), 0.0)
    own, partner = (-share, 1 - share)[:: -1 if backwards and bins.los else 1]
    axes = *_first_axis(bins, rule, cut, far), *_second_axis(bins, rule, proportions.opening)
    averaged = np.inf if proportions.is_thin else SPIKE_STEPS
    return Nodes(isinstance(bins, RpPiBins), own, partner, cut.chord, cut.rp, averaged, *axes)
