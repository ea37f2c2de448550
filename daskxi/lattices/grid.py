"""The lattices of some rings. Each is twice as coarse as the last, and has the wider rings."""

import numpy as np

from daskxi import kernels
from daskxi.kernels.lattices import Level, Stencils
from daskxi.lattices.patches import halved
from daskxi.lattices.splines import CELLS_BY_KNOT, Splines

# Painting spills this many rows over a pole, and the same from its other side.
POLAR_ROWS = 8
POLE_CANDIDATES = 256
# The masses of an even sky are painted from a lattice that is finer by so many octaves.
MASS_OCTAVES = 6


def emptiest_axes(directions: np.ndarray) -> np.ndarray:
    """Three unit vectors, of which the last is a pole far from these rows of directions."""
    heights = (np.arange(POLE_CANDIDATES) + 0.5) / POLE_CANDIDATES
    turns, across = np.pi * (3 - np.sqrt(5)) * np.arange(POLE_CANDIDATES), np.sqrt(1 - heights**2)
    poles = np.column_stack([across * np.cos(turns), across * np.sin(turns), heights])
    pole = poles[np.argmin([crowding(directions, pole) for pole in poles])]
    east = np.cross([0, 0, 1], pole)
    east /= np.linalg.norm(east)
    return np.array([east, np.cross(pole, east), pole])


def crowding(directions: np.ndarray, pole: np.ndarray) -> float:
    """How many times as many pairs of nodes these directions have as on the equator."""
    return float(np.mean(1 / (1.001 - (directions * pole).sum(axis=1) ** 2)))


class Grid:
    """`axes` are rows of unit vectors: two on the equator, and the pole."""

    def __init__(self, splines: Splines, axes: np.ndarray) -> None:
        self.splines, self.axes = splines, axes
        self.ring_levels = np.log2(splines.widths / splines.widths[0]).astype(int)
        self.levels = int(self.ring_levels[-1]) + 1
        step = 2 ** (self.levels - 1)
        self.columns = step * int(np.ceil(2 * np.pi * CELLS_BY_KNOT / splines.widths[0] / step))

    def rings_of(self, level: int) -> range:
        return range(*np.searchsorted(self.ring_levels, [level, level + 1]).tolist())

    def cell_of(self, level: int) -> float:
        return 2 * np.pi / (self.columns >> level)

    def angle_of(self, level: int) -> float:
        """The widest of its rings."""
        return float(self.splines.angle_of(self.rings_of(level).stop + 1))

    def _level(self, level: int, rows: range) -> tuple[Level, float]:
        """For the stencils of these rows; and the widest angle of its rings."""
        rings, splines, columns = self.rings_of(level), self.splines, self.columns >> level
        first, last = max(rings[0] - 2, 0), min(rings[-1] + 2, splines.last_knot)
        targets = splines.mirrored(np.arange(first - 1, last + 2)) - rings[0]
        targets[(targets < 0) | (targets >= len(rings))] = len(rings)
        angle, cell = self.angle_of(level), self.cell_of(level)
        reach = int(angle / cell) + 1
        reach += POLAR_ROWS * (max(-rows[0], rows[-1]) + reach >= columns / 4)
        table, areas = (splines.places, splines.last_root), splines.areas[rings[0] : rings.stop]
        return Level(cell, columns, reach, *table, first, targets, areas.copy()), angle

    def stencils(self, level: int, rows: range) -> tuple[Stencils, tuple[int, int]]:
        """Also how many rows and columns they reach."""
        own, angle = self._level(level, rows)
        masses = _even_sky(own.cell, range(rows[0] - own.reach, rows.stop + own.reach))
        latitudes = np.abs(np.array(rows) * own.cell)
        sines = np.sin(angle) / np.maximum(np.cos(latitudes), 1e-12)
        turns = np.where(latitudes + angle < np.pi / 2, np.arcsin(sines.clip(max=1)), np.pi)
        spans = np.minimum((turns / own.cell).astype(int) + 1, own.columns // 2)
        squares = (2 * np.sin(np.arange(spans.max() + 1) * own.cell / 2)) ** 2
        make = kernels.ring_sums().make_stencil
        starts, *lags = zip(
            *(
                make(own, row, masses[k:], squares[: span + 1])
                for k, (row, span) in enumerate(zip(rows, spans.tolist(), strict=True))
            ),
            strict=True,
        )
        joined = np.append(0, np.cumsum(np.diff(starts)))
        fields = rows[0], joined, *map(np.concatenate, lags), own.targets, len(own.areas)
        return Stencils._make(fields), (own.reach, int(spans.max()))


def _even_sky(cell: float, rows: range) -> np.ndarray:
    """What a density of 1 paints on a node of each of these rows."""
    first, step = (rows[0] - 4) << MASS_OCTAVES, cell / 2**MASS_OCTAVES
    edges = (np.arange(first, ((rows.stop + 4) << MASS_OCTAVES) + 1) - 0.5) * step
    masses = np.diff(np.sin(edges.clip(-np.pi / 2, np.pi / 2))).astype(np.float32)
    for _ in range(MASS_OCTAVES):
        first, masses = halved(masses, first, 0)
    return masses[rows[0] - first : rows.stop - first].astype(np.float64) * cell
