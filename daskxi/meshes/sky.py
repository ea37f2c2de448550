"""Meshes for bins of angle: the lattices on the sphere."""

import functools
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from daskxi.bins import Bins
from daskxi.lattices import Grid, Points, Splines, Stamp, patches, splines
from daskxi.lattices.strips import COLUMNS, strip_rows, sums_in_strips
from daskxi.meshes.meshes import Meshes, Patches, Tile, lengths_of, tiles_between

# Rough costs of a node in the FFTs, a lag in the stencils and a strip. See planning.py.
NODE_SECONDS, LAG_SECONDS, STRIP_SECONDS = 4e-8, 3e-7, 1e-3
# The side of a tile, in cells.
TILE_CELLS = 2**12
# The angles from which the rings widen, in units of the first edge. The cheapest is taken.
BENDS = (1.0, 2.0, 4.0)
MAX_RINGS = 1500


def _spacings(rings: Splines, angles: np.ndarray) -> np.ndarray:
    return 1e-3 * angles / (rings.knots_at(1.001 * angles) - rings.knots_at(angles))


class SkyMeshes(Meshes):
    """The points cover the `area`, where the mean of 1 / cos^2 of the latitude is `crowding`."""

    NEAREST = 9.0
    dimensions = 2
    passed = staticmethod(splines.passed)

    def __init__(
        self,
        bins: Bins,
        steps: np.ndarray,
        bend: float,
        axes: np.ndarray,
        area: float,
        crowding: float,
    ) -> None:
        self.bins, self._area, self._crowding = bins, area, max(crowding, 1.0)
        edges = lengths_of(bins)
        middles, bend = (edges[1:] + edges[:-1]) / 2, bend * edges[0]
        # All spacings of the rings are in proportion to the finest.
        trial = Splines(bend / 1000, 1000, edges[-1])
        scale = min(
            (steps / _spacings(trial, middles)).min(), trial.knots_at(edges[0]) / self.NEAREST
        )
        self.steps = scale * _spacings(trial, middles)
        self._rings = scale * trial.finest, 1000 / scale, min(self.shifted_rows().max(), np.pi)
        self._grid = Grid(Splines(*self._rings), axes)
        self.levels = list(range(self._grid.levels))

    def facts(self) -> tuple[Any, ...]:
        return self.bins.describe(), self._rings, self._grid.axes.tolist(), self._area

    def nodes(self, level: int) -> float:
        return self._area * self._crowding**0.5 / self._grid.cell_of(level) ** 2

    def seconds(self, level: int, regions: int) -> float:
        cell, angle = self._grid.cell_of(level), self._grid.angle_of(level)
        if self._grid.splines.count > MAX_RINGS:
            return np.inf
        side, margin = self._area**0.5 / cell, 2 * angle / cell
        rows = min(strip_rows(cell, angle, np.arccos(self._crowding**-0.5)), side)
        # Each region in a strip has FFTs of its own, with a margin.
        columns = min(COLUMNS, side / max(regions, 1) ** 0.5)
        nodes = self.nodes(level) * (1 + margin / rows) * (1 + margin / columns)
        strips = side / rows * side / columns * (STRIP_SECONDS + margin**2 * NODE_SECONDS)
        stencils = side / rows * margin**2 * LAG_SECONDS
        return (nodes * NODE_SECONDS + strips) * (2 if regions else 1) + stencils

    def tiles(self, level: int) -> list[Tile]:
        """Cubes that the unit sphere passes through."""
        cell = self._grid.cell_of(level)
        faces = np.linspace(-1.001, 1.001, int(2 / (TILE_CELLS * cell)) + 2)
        # Painting takes each end of a pair up to two cells along both axes.
        reach = self._grid.angle_of(level) + 6 * cell
        return [
            tile
            for tile in tiles_between([faces] * 3, np.full(3, reach), np.zeros(3))
            if np.linalg.norm(np.clip(0, tile.low, tile.high)) < 1.001
            and np.linalg.norm(np.maximum(-tile.low, tile.high)) > 0.999
        ]

    def paint(
        self,
        level: int,
        rows: np.ndarray,
        weights: np.ndarray,
        regions: np.ndarray,
        tile: Tile | None,
    ) -> Patches:
        stamp = Stamp(np.zeros(len(rows), np.int32), weights[:, None])
        points = Points(rows[:, :3].T, regions, [stamp])
        return patches.paint(self._grid.axes, self._grid.columns >> level, 1, [points])

    def merged(self, parts: Iterable[Patches]) -> Patches:
        return patches.merged(item for part in parts for item in part.items())

    coarser = staticmethod(patches.coarser)

    def pair(
        self, level: int, own: Patches, others: Patches, inside: bool, share: tuple[int, int]
    ) -> Iterator[tuple[int, int, np.ndarray]]:
        return sums_in_strips(self._grid, level, own, others, inside, share)

    def _fitting(self, level: int) -> np.ndarray:
        rings = self._grid.rings_of(level)
        return self._grid.splines.fitting[:, rings.start : rings.stop]

    @functools.cached_property
    def _in_rows(self) -> np.ndarray:
        return self._grid.splines.in_annuli(self.bins.length_edges)

    @functools.cached_property
    def _in_shifted_rows(self) -> np.ndarray:
        ends = self.shifted_rows()
        ends -= np.maximum(ends[1] - np.pi, 0)
        chords, places = np.unique(2 * np.sin(ends / 2), return_inverse=True)
        annuli = self._grid.splines.in_annuli(np.append(0, chords))
        lows, highs = np.cumsum(annuli, axis=0)[places.reshape(ends.shape)]
        return (highs - lows) @ self._grid.splines.detail

    def in_bins(self, level: int, sums: np.ndarray, backwards: bool) -> np.ndarray:
        return self._in_rows @ (self._fitting(level) @ sums)

    def detail_in(self, level: int, sums: np.ndarray) -> np.ndarray:
        return (self._in_shifted_rows @ (self._fitting(level) @ sums))[None]
