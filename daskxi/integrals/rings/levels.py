"""Rings of chord on the sky, in levels that each have their own points."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from daskxi.bins import Bins, RpPiBins, ThetaBins
from daskxi.kernels.rings import Profile

RINGS_IN_A_LEVEL = 16
# With fewer galaxies than these within its chord of a point, a level costs its points and not its
# pairs. It then spans 2, or 4, octaves.
SPARSE = 12.0, 1.0
# The same for randoms. With fewer, it costs little more to pair them all than to read them.
FEW_RANDOMS = 400
# Within this share of the first edge, the density of pairs is taken to be constant.
INNERMOST = 0.25
# However wide the first bin, that disc is no wider than this chord, or than this share of the root
# of a field's area. Most pairs of a narrow field lie at small chords, whatever their separation.
WIDEST_DISC = 1e-3, 0.08
# The first bin's lower edge must lie outside the disc, unless it is below this share of the upper.
NEXT_TO_NOTHING = 0.01
MAX_LEVELS = 16
# The ways in which a level is summed.
LOOK_UPS, PAIRS, LATTICES = "look-ups", "pairs", "lattices"


class Level(NamedTuple):
    """The chords from `outer` / 2^`octaves` to `outer`. The last level has the disc within too."""

    outer: float
    octaves: int
    rings: int
    way: str
    is_last: bool

    @property
    def by_look_ups(self) -> bool:
        return self.way == LOOK_UPS

    @property
    def cells(self) -> int:
        """Those of a lattice in an octave's outer chord. A ring is about one cell wide."""
        return 2 * self.rings // self.octaves

    def with_cells(self, cells: int) -> "Level":
        return self._replace(rings=cells // 2 * self.octaves)

    @property
    def inner(self) -> float:
        return self.outer / 2**self.octaves

    @property
    def steps(self) -> int:
        """The rings in which the square of the chord doubles."""
        return self.rings // (2 * self.octaves)

    @property
    def squares(self) -> np.ndarray:
        """The squared edges of the disc and of the rings."""
        powers, steps = np.divmod(np.arange(self.rings + 1), self.steps)
        return np.append(0, self.inner**2 * 2.0**powers * (1 + steps / self.steps))


def widest_chords(bins: Bins, radii: np.ndarray) -> np.ndarray:
    """The widest chord on the sky between a point at each distance and a partner in the bins."""
    if isinstance(bins, ThetaBins):
        return np.full(len(radii), bins.reach)
    sines = np.minimum(bins.reach / np.maximum(radii, 1e-300), 1)
    if isinstance(bins, RpPiBins):
        sines = np.minimum(sines, bins.edges[-1] / np.maximum(radii - bins.reach, 1e-300))
    return np.where(radii > bins.reach, sines * np.sqrt(2 / (1 + np.sqrt(1 - sines**2))), 2)


def disc_chord(bins: Bins, far: float, area: float) -> float:
    """The most that the disc may reach, where no point is further than `far`."""
    low, high = bins.length_edges[:2] / far
    of_bins = min(INNERMOST * high, low if low > NEXT_TO_NOTHING * high else np.inf)
    return float(min(of_bins, WIDEST_DISC[0], WIDEST_DISC[1] * area**0.5))


def make_levels(
    widest: float,
    disc: float,
    neighbours: Callable[[float], float],
    by_look_ups: bool,
    octaves_before: int = 0,
) -> list[Level]:
    """From wide to narrow. `neighbours(chord)` is the typical number around a point.

    They are galaxies for look-ups, and randoms for pairs.
    """
    levels: list[Level] = []
    outer = widest
    while not (levels and levels[-1].is_last):
        few = neighbours(outer) < (SPARSE[0] if by_look_ups else FEW_RANDOMS)
        # Wide rings stay narrow, since the survey's shape bends the density of pairs there.
        is_sparse = few and octaves_before + len(levels) >= 2
        is_bare = octaves_before + len(levels) > 2 and (
            neighbours(outer) < SPARSE[1] or not by_look_ups
        )
        octaves, rings = 1 if not is_sparse else 4 if is_bare else 2, RINGS_IN_A_LEVEL
        if octaves == 4 and not by_look_ups and outer / 16 > disc:
            # Another level would read all the randoms again.
            octaves, rings = 8, 2 * rings
        while by_look_ups and octaves > 1 and outer / 2 ** (octaves // 2) <= disc:
            octaves //= 2
        is_last = outer / 2**octaves <= disc or len(levels) + 1 == MAX_LEVELS
        levels.append(
            Level(outer, octaves, rings, LOOK_UPS if by_look_ups else PAIRS, bool(is_last))
        )
        outer = levels[-1].inner
    return levels


class RingGrid:
    """The rings of all levels, from the disc outwards."""

    def __init__(self, levels: list[Level]) -> None:
        squares = [level.squares[2 - 2 * level.is_last :] for level in reversed(levels)]
        self.edges = np.sqrt(np.concatenate(squares))
        self.areas = np.pi * np.diff(self.edges**2)
        sizes = [level.rings + level.is_last for level in levels]
        self.level_of_ring = np.repeat(np.arange(len(levels)), sizes)[::-1].copy()

    def profile(self, ends_there: bool, by_level: bool) -> Profile:
        groups = self.level_of_ring if by_level else np.zeros(len(self.areas), np.int64)
        return Profile(self.edges, *_parabolas(self.edges), ends_there, groups)

    def coarser(self) -> np.ndarray:
        """The matrix that gives each ring's mean density as rings twice as wide would have it."""
        wide = np.append(0, self.edges[1::2])
        joined = (np.arange(len(self.areas)) + 1) // 2
        means = (joined == np.arange(len(wide) - 1)[:, None]) * self.areas
        spread = ring_integrals(wide, self.edges) / self.areas[:, None]
        return spread @ (means / means.sum(axis=1, keepdims=True))


def _parabolas(edges: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each ring, the parabola that has the means of it and of its two neighbours."""
    count = len(edges) - 1
    firsts = np.clip(np.arange(count) - 1, 1, count - 3)
    firsts[0] = 0
    neighbours = firsts[:, None] + np.arange(3)
    # Three Gauss points are exact for a parabola times the chord, which is the area's weight.
    places, weights = np.polynomial.legendre.leggauss(3)
    lows, widths = edges[neighbours, None], np.diff(edges)[neighbours, None]
    chords = lows + widths * (places + 1) / 2
    shares = weights * chords / (weights * chords).sum(axis=2, keepdims=True)
    x = (chords - edges[:-1, None, None]) / np.diff(edges)[:, None, None]
    moments = (shares[..., None] * x[..., None] ** np.arange(3)).sum(axis=2)
    parabolas = np.linalg.inv(moments).transpose(0, 2, 1).reshape(count, 9)
    # The disc is far wider than its neighbours, whose slope would mislead there.
    parabolas[0] = np.eye(9)[0]
    return firsts, np.ascontiguousarray(parabolas)


def ring_integrals(edges: np.ndarray, cuts: np.ndarray) -> np.ndarray:
    """The matrix from the rings' mean densities to the pairs between each two chords of `cuts`."""
    firsts, parabolas = _parabolas(edges)
    ends = np.unique(np.clip(np.concatenate([edges, cuts]), cuts[0], min(cuts[-1], edges[-1])))
    places, weights = np.polynomial.legendre.leggauss(3)
    chords = (ends[:-1, None] + np.diff(ends)[:, None] * (places + 1) / 2).ravel()
    areas = np.pi * chords * np.outer(np.diff(ends), weights).ravel()
    rings, rows = (np.searchsorted(e, chords, "right") - 1 for e in (edges, cuts))
    x = (chords - edges[rings]) / np.diff(edges)[rings]
    shares = (parabolas[rings].reshape(-1, 3, 3) * x[:, None, None] ** np.arange(3)).sum(axis=2)
    matrix = np.zeros((len(cuts) - 1, len(edges) - 1))
    np.add.at(matrix, (rows[:, None], firsts[rings, None] + np.arange(3)), areas[:, None] * shares)
    return matrix
