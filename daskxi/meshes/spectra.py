"""From the cross-spectrum of two meshes to the density of pairs, and from that to the bins.

Every bin is symmetric about the mesh's last axis. So the density is tabulated in rp and pi, the
separations across and along that axis, which here are in cells.
"""

import functools

import numpy as np
from scipy import sparse, special

from daskxi.bins import Bins

# The taper of the spectrum halves at this many radians a cell, over about this many. It is flat
# at 0, so that a smooth density gets no bias, and has ended before the mesh's aliases begin.
CUT, SOFTNESS = 2.0, 0.42
LAST_WAVE = CUT + 5 * SOFTNESS
# The spacing of the table, and the phase by which its last rp turns from one wave to the next.
SPACING, PHASE = 0.5, 0.07
# More would vary as quickly along the smallest shell as the detail does.
PATTERNS = 4


def passed(k: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    kept = special.ndtr((CUT - k) / SOFTNESS) - special.ndtr((-CUT - k) / SOFTNESS)
    kept /= special.erf(CUT / SOFTNESS / np.sqrt(2))
    return kept, kept * (1 - kept)


def _cubic(places: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The four nodes from which each place is interpolated, and their factors."""
    nodes, x = np.divmod(places[:, None], 1)
    outer, inner = x * (x - 1) / 6, (x + 1) * (x - 2) / 2
    factors = np.hstack([outer * (2 - x), inner * (x - 1), -inner * x, outer * (x + 1)])
    return nodes.astype(np.int32) + np.arange(-1, 3, dtype=np.int32), factors


def _waves(size: int, cell: float) -> tuple[np.ndarray, np.ndarray]:
    """Those from 0 up along one axis, and what undoes two paintings of each."""
    turns = np.arange(size // 2 + 1) / size
    return 2 * np.pi * turns / cell, np.sinc(turns) ** -8.0


def _folded(values: np.ndarray) -> np.ndarray:
    """With the negative waves of the first axis added to the positive ones, in place."""
    size = len(values)
    values[1 : (size + 1) // 2] += values[: size // 2 : -1]
    return values[: size // 2 + 1]


@functools.lru_cache(maxsize=2)
def _gathering(shape: tuple[int, int], cells: tuple[float, ...], spacing: float) -> sparse.spmatrix:
    """The matrix from the waves across the last axis to even steps of their length."""
    (kx, undo_x), (ky, undo_y) = map(_waves, shape, cells)
    lengths = np.hypot.outer(kx, ky).ravel()
    nodes, factors = _cubic(lengths.clip(max=LAST_WAVE) / spacing + 1)
    factors *= np.outer(undo_x, undo_y).reshape(-1, 1)
    entries = factors.ravel(), nodes.ravel(), np.arange(0, nodes.size + 1, 4)
    return sparse.csc_array(entries, (int(LAST_WAVE / spacing) + 5, len(lengths)))


@functools.cache
def _gauss(count: int) -> tuple[np.ndarray, np.ndarray]:
    nodes, weights = np.polynomial.legendre.leggauss(count)
    return (nodes + 1) / 2, weights


class Table:
    """Up to the `reach` in rp and pi. `cells` are the sides of a cell, the longest being 1."""

    def __init__(self, bins: Bins, dimensions: int, cells: np.ndarray, reach: np.ndarray) -> None:
        self._bins, self._dimensions, self._cells = bins, dimensions, tuple(cells.tolist())
        across, along = (np.ceil(reach / SPACING).astype(int) + 3).tolist()
        self._rp = np.arange(-1, across) * SPACING
        self._pi = np.arange(-1 if bins.folded else 1 - along, along) * SPACING
        self._spacing = PHASE / self._rp[-1]
        self._k = (np.arange(int(LAST_WAVE / self._spacing) + 5) - 1) * self._spacing
        self._bessel = special.j0(np.outer(self._rp, self._k))
        self._tapers: dict[int, np.ndarray] = {}

    def densities(self, first: np.ndarray, second: np.ndarray, shape: list[int]) -> np.ndarray:
        """The density of pairs and its detail, from the real FFTs of two meshes of this shape."""
        if self._bins.folded:
            cross = first.real * second.real
            cross += first.imag * second.imag
        else:
            cross = first.conj() * second
        cross = _folded(_folded(cross).swapaxes(0, 1)).swapaxes(0, 1)
        gathering = _gathering((shape[0], shape[1]), self._cells, self._spacing)
        power = gathering @ cross.reshape(-1, cross.shape[2])
        kz, undo = _waves(shape[2], self._cells[2])
        if (tapers := self._tapers.get(shape[2])) is None:
            tapers = self._tapers[shape[2]] = np.array(passed(np.hypot.outer(self._k, kz)))
        undo[1 : (shape[2] + 1) // 2] *= 2
        phases = undo[:, None] * np.exp(1j * np.outer(kz, self._pi))
        return (self._bessel @ (tapers * power) @ phases).real / np.prod([*shape, *self._cells])

    def samples_of(self, detail: np.ndarray) -> np.ndarray:
        """In columns, flat tables whose integrals have the same variance but are independent.

        The noise in a whole shell is one number. So patterns in mu are laid over it, to get more.
        """
        if self._bins.kind != "s" or self._dimensions == 2:
            return detail.reshape(-1, 1)
        mu, turns = np.sin(np.arctan2(self._pi, self._rp[:, None])), np.arange(PATTERNS)
        patterns = np.cos(np.pi * mu.reshape(-1, 1) * turns) * np.sqrt(2 - (turns == 0))
        return detail.reshape(-1, 1) * patterns

    def _points(self, low: float, high: float, unit: float) -> tuple[np.ndarray, ...]:
        """Gauss's rule in one row: rp, pi and volume, each by column and point."""
        bins, (shares, radial) = self._bins, _gauss(int(high - low) + 3)
        r, is_round = low + (high - low) * shares, bins.kind != "rppi" and self._dimensions == 3
        ends = np.array([0.0, 1.0]) if bins.second_edges is None else bins.second_edges
        if is_round:
            volumes = 2 * np.pi / 3 * (high**3 - low**3) * np.diff(ends) * (1 + bins.folded)
            ends = np.arcsin(ends)
        elif self._dimensions == 3:
            ends = ends / unit
            volumes = np.pi * (high**2 - low**2) * np.diff(ends) * (1 + bins.folded)
        else:
            volumes = np.full(1, np.pi * (high**2 - low**2))
        shares, across = _gauss(int(np.diff(ends).max() * (high if is_round else 1)) + 3)
        t = (ends[:-1, None] + np.outer(np.diff(ends), shares))[..., None]
        rp, pi = (r * np.cos(t), r * np.sin(t)) if is_round else np.broadcast_arrays(r, t)
        weights = rp * np.outer(across, radial * (r if is_round else 1))
        weights *= (volumes / weights.sum(axis=(1, 2)))[:, None, None]
        return tuple(own.reshape(len(volumes), -1) for own in (rp, pi, weights))

    def integrals(self, lows: np.ndarray, highs: np.ndarray, unit: float) -> sparse.spmatrix:
        """The matrix from a flat density to the rows with these ends. `unit` is one cell."""
        rows = [self._points(a / unit, b / unit, unit) for a, b in zip(lows, highs, strict=True)]
        rp, pi, weights = (np.concatenate(own, axis=None) for own in zip(*rows, strict=True))
        (i, across), (j, along) = _cubic(rp / SPACING + 1), _cubic((pi - self._pi[0]) / SPACING)
        values = (weights[:, None] * across)[:, :, None] * along[:, None]
        places = i[:, :, None] * len(self._pi) + j[:, None]
        sizes = np.concatenate([np.full(len(own), 16 * own.shape[1]) for own, _, _ in rows])
        entries = values.ravel(), places.ravel(), np.append(0, np.cumsum(sizes))
        return sparse.csr_array(entries, (len(sizes), len(self._rp) * len(self._pi)))
