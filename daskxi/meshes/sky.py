"""Meshes for bins of angle: the lattices on the sphere."""

import functools
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from daskxi.bins import Bins
from daskxi.lattices import Grid, Points, Splines, Stamp, patches, splines
from daskxi.lattices.strips import sums_in_strips
from daskxi.meshes.meshes import Meshes, Patches, Tile, lengths_of, tiles_between

# Rough costs on one core, of a node and of each of its lags. See planning.py.
NODE_SECONDS, LAG_SECONDS = 4e-8, 1.2e-10
# The side of a tile, in cells.
TILE_CELLS = 2**12
# The angles from which the rings widen, in units of the first edge. The cheapest is taken.
BENDS = (0.5, 1.0, 2.0, 4.0)
MAX_RINGS = 1500


def _spacings(rings: Splines, angles: np.ndarray) -> np.ndarray:
    return 1e-3 * angles / (rings.knots_at(1.001 * angles) - rings.knots_at(angles))


class SkyMeshes(Meshes):
    """`area` is that of the points, times how much the lattices crowd there."""

    NEAREST = 9.0
    dimensions = 2
    passed = staticmethod(splines.passed)

    def __init__(
        self, bins: Bins, steps: np.ndarray, bend: float, axes: np.ndarray, area: float
    ) -> None:
        self.bins, self._area = bins, area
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

    def _cell(self, level: int) -> float:
        return 2 * np.pi / (self._grid.columns >> level)

    def nodes(self, level: int) -> float:
        return self._area / self._cell(level) ** 2

    def seconds(self, level: int, regions: int) -> float:
        rings, own = self._grid.splines, self._grid.rings_of(level)
        if rings.count > MAX_RINGS:
            return np.inf
        inner, outer = rings.angle_of(np.array([max(own.start - 2, 0), own.stop + 1]))
        # A lag stands for two partners.
        lags = np.pi * (np.cos(inner) - np.cos(outer)) / self._cell(level) ** 2
        return self.nodes(level) * (NODE_SECONDS + lags * LAG_SECONDS) * (1.5 if regions else 1)

    def tiles(self, level: int) -> list[Tile]:
        """Cubes that the unit sphere passes through."""
        cell, rings = self._cell(level), self._grid.splines
        faces = np.linspace(-1.001, 1.001, int(2 / (TILE_CELLS * cell)) + 2)
        # Painting takes each end of a pair up to two cells along both axes.
        reach = rings.angle_of(self._grid.rings_of(level).stop + 1) + 6 * cell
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
        return self._in_shifted_rows @ (self._fitting(level) @ sums)
