"""The functions of distance in which a random catalogue's n(z) changes over the sky.

Each is the mean n(z) times a mode, and the modes are orthonormal. Some are polynomials, for the
gentle changes that may come at any angle. The others are patterns: what sets some patches of the
sky apart from the rest, in any detail, by more than the randoms' noise can.
"""

import functools
from dataclasses import dataclass

import numpy as np

from daskxi.execution import Graph, Runner, add_dicts, add_task, new_token, reduce_in_tree
from daskxi.integrals.rings.radial import Radial, orthonormal
from daskxi.windows.randoms import PieceSource, Randoms, SortedRandoms, fetched

MAX_PATCHES = 128
RANDOMS_IN_A_PATCH = 2048
# Patterns are sought with the distances in each of these numbers of cells.
SEARCHED_CELLS = (16, 64, 256, 1024, 4096)
# A pattern's power is at least so many times the greatest that noise alone shows.
SIGNIFICANCE = 1.3


def _count_patches(
    source: PieceSource, halves: np.ndarray, span: tuple[float, float], cells: Radial
) -> dict[int, np.ndarray]:
    """A piece's weights by half and cell, for each patch. `span` is its place among the patches."""
    randoms, size = Randoms.unpacked(fetched(source)), len(cells.masses)
    places = np.concatenate([np.linspace(*span, n, endpoint=False) for n in halves]).astype(int)
    first, count = int(span[0]), int(np.ceil(span[1])) - int(span[0])
    entries = (2 * (places - first) + (randoms.pixels & 1)) * size + cells.cells_of(randoms.radii)
    sums = np.bincount(entries, randoms.weights, 2 * size * count).astype(np.float32)
    return dict(enumerate(sums.reshape(count, 2, size), first))


def _joined(values: np.ndarray, cells: int) -> np.ndarray:
    return values.reshape(*values.shape[:-1], cells, values.shape[-1] // cells).sum(axis=-1)


def _over(values: np.ndarray, masses: np.ndarray) -> np.ndarray:
    return values * np.divide(1, masses, out=np.zeros_like(masses), where=masses > 0)


@dataclass(frozen=True, eq=False)
class Modes:
    """`halves` is what `radial` would be with the sign of one half of the randoms turned."""

    radial: Radial
    halves: Radial
    polynomials: int
    # By cell: the same two for the patterns that were left out.
    left_out: tuple[np.ndarray, np.ndarray]

    @functools.cached_property
    def values(self) -> np.ndarray:
        """By cell and mode."""
        return _over(self.radial.masses.T, self.radial.masses[:, 0]).T

    def excess_left_out(self, depths: np.ndarray) -> np.ndarray:
        """The share that the patterns left out would add to the pairs of bins of these depths."""
        masses = self.radial.masses[:, 0]
        counts = 2 ** np.arange(int(np.log2(len(masses))) + 1)
        found = [
            _over(_joined(own, n) ** 2 - _joined(noise, n) ** 2, _joined(masses, n)).sum()
            for n in counts.tolist()
            for own, noise in [self.left_out]
        ]
        return np.interp(self.radial.width * len(masses) / (2 * depths), counts, np.abs(found))


class Patches:
    """The distances of the randoms in each patch of the sky, which is a stretch of their curve."""

    def __init__(self, randoms: SortedRandoms, cells: int, runner: Runner) -> None:
        self._cells = Radial(
            randoms.near, (randoms.far - randoms.near) / cells, np.empty((cells, 0))
        )
        count = int(np.clip(len(randoms) // RANDOMS_IN_A_PATCH, 2, MAX_PATCHES))
        halves, token = randoms.sums[..., 0].astype(int), new_token()
        ends = np.append(0, np.cumsum(halves.sum(axis=1))) / len(randoms) * count
        graph: Graph = {}
        keys = [(f"patches-{token}", k) for k in range(len(halves))]
        for k, key in enumerate(keys):
            source, span = randoms.source(k, graph, runner), tuple(ends[k : k + 2].tolist())
            add_task(graph, key, _count_patches, source, halves[k], span, self._cells)
        total, milestones = reduce_in_tree(graph, f"distances-{token}", keys, add_dicts)
        found = runner.run(graph, [total], "binning distances", milestones)[0]
        first, second = np.array([found[k] for k in sorted(found)]).swapaxes(0, 1)
        weight = np.float32(randoms.sums[..., 1].sum())
        self._sums, self._differences = (first + second) / weight, (first - second) / weight
        self._masses = self._sums.sum(axis=0, dtype=np.float64)
        self._shares = self._sums.sum(axis=1, dtype=np.float64)
        self._found: dict[int, np.ndarray] = {}

    def _polynomials(self, count: int) -> np.ndarray:
        # They follow the weight, but a thin tail gets some of them too.
        below = np.cumsum(self._masses) - self._masses / 2
        places = 0.7 * below + 0.3 * np.linspace(0, 1, len(below))
        values = np.polynomial.legendre.legvander(2 * places - 1, count - 1)
        return values @ orthonormal(values, self._masses)

    def _rough(self, values: np.ndarray, polynomials: np.ndarray) -> np.ndarray:
        """What the polynomials leave of these rows of masses."""
        own, masses = polynomials.astype(values.dtype), self._masses.astype(values.dtype)
        return values - values @ own @ (own.T * masses)

    def _patterns(self, polynomials: np.ndarray) -> np.ndarray:
        """The factor of each patch in each pattern, the clearest first."""
        scales = _over(np.ones(1), np.sqrt(self._shares.clip(0)))
        both = np.array([self._rough(own, polynomials) for own in (self._sums, self._differences)])
        powers = []
        for cells in SEARCHED_CELLS[::-1]:
            both, noise = _joined(both, cells), np.sqrt(_joined(self._masses, cells).clip(0))
            even = _over(both, noise.astype(np.float32))
            signal, halves = even @ even.swapaxes(1, 2) * np.outer(scales, scales)
            powers.append(signal / max(np.linalg.eigvalsh(halves)[-1], 1e-300))
        found = np.empty((len(scales), 0))
        while True:
            rest = np.eye(len(scales)) - found @ found.T
            left = (rest @ power @ rest for power in powers)
            values, vectors = np.linalg.eigh(max(left, key=lambda own: np.linalg.eigvalsh(own)[-1]))
            if values[-1] < SIGNIFICANCE or found.shape[1] == len(scales):
                return (found * scales[:, None]).T
            found = np.hstack([found, vectors[:, values >= SIGNIFICANCE][:, ::-1]])

    def modes(self, polynomials: int, patterns: int) -> Modes:
        """With so many patterns at most."""
        smooth = self._polynomials(polynomials)
        if polynomials not in self._found:
            self._found[polynomials] = self._patterns(smooth).astype(np.float32)
        both = self._sums, self._differences
        found = [(self._found[polynomials] @ own).astype(float) for own in both]
        masses, halves = (
            np.hstack([smooth * own.sum(axis=0, dtype=float)[:, None], detail[:patterns].T])
            for own, detail in zip(both, found, strict=True)
        )
        # The upper polynomials come last, so that they hold only what no pattern does.
        order = np.r_[
            : polynomials // 2, polynomials : masses.shape[1], polynomials // 2 : polynomials
        ]
        mixing = np.zeros((len(order), len(order)))
        mixing[np.ix_(order, order)] = orthonormal(
            _over(masses.T[order], self._masses).T, self._masses
        )
        radial, turned = (self._cells.holding(own @ mixing) for own in (masses, halves))
        rest, its_noise = (self._rough(own[patterns:], smooth) for own in found)
        return Modes(radial, turned, polynomials, (rest, its_noise))
