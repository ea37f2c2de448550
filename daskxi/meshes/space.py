"""Meshes for bins in s, or with an axis as line of sight: Cartesian ones, paired by FFT."""

import functools
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
from scipy import fft

from daskxi.bins import Bins, RpPiBins
from daskxi.kernels.meshes import Frame
from daskxi.lattices.sums import INSIDE, OWN_END
from daskxi.meshes import blocks, spectra
from daskxi.meshes.blocks import Block, add_within, bounds_of
from daskxi.meshes.meshes import MAX_HELD_NODES, Meshes, Patches, Tile, tiles_between

# The rough cost on one core of a node in an FFT, with all that goes with it. See planning.py.
NODE_SECONDS = 1.2e-8
# The blur of a pair reaches so many cells past the bins.
BLUR_CELLS = 6
# The tables of a level grow as the square of its margin.
MAX_MARGIN = 256

Box = tuple[np.ndarray, np.ndarray]


def _fast(sizes: np.ndarray) -> np.ndarray:
    return np.array([fft.next_fast_len(int(size), real=True) for size in sizes])


class SpaceMeshes(Meshes):
    """`bounds` are the corners of a box around all points, and `periods` are 0 where there is none.

    Within the class, the line of sight is the last axis.
    """

    NEAREST = 10.0
    passed = staticmethod(spectra.passed)

    def __init__(
        self, bins: Bins, steps: np.ndarray, bounds: np.ndarray, periods: np.ndarray, space: int
    ) -> None:
        self.bins, self._space = bins, space
        self.dimensions = 2 if isinstance(bins, RpPiBins) else space
        self._axes = np.roll(np.arange(3), 2 - (2 if bins.axis is None else bins.axis))
        self._periods = periods[self._axes]
        low, high = bounds[:, self._axes]
        self._origin = np.where(self._periods > 0, 0, low)
        self._extent = np.where(self._periods > 0, self._periods, high - low)
        steps = np.minimum(steps, bins.edges[:-1] / self.NEAREST)
        self._row_levels = np.log2(steps / steps.min()).astype(int)
        self.levels = np.unique(self._row_levels).tolist()
        # A period is a number of cells that every level can halve, and whose FFT is quick.
        coarsest = 2 ** self.levels[-1]
        counts = np.ceil(self._periods / steps.min() / coarsest).clip(1, 2**40)
        self._counts = _fast(counts) * coarsest * (self._periods > 0)
        self._cells = np.where(self._periods > 0, self._periods / self._counts.clip(1), steps.min())
        self._cells[space:] = self._cells[:space].max()
        self.steps = self._cells.max() * 2.0**self._row_levels
        self._tables: dict[int, tuple[spectra.Table, Any]] = {}

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_tables": {}}

    def facts(self) -> tuple[Any, ...]:
        arrays = self.steps, self._origin, self._extent, self._periods, self._cells
        return self.bins.describe(), [own.tolist() for own in arrays]

    def _unit(self, level: int) -> float:
        return float(self._cells.max() * 2**level)

    @functools.cached_property
    def _reaches(self) -> dict[int, np.ndarray]:
        """How far the rows of each level need the density, along each axis."""
        ends = np.maximum(self.shifted_rows().max(axis=(0, 1)), self.bins.edges[1:])
        found = {k: np.full(3, ends[self._row_levels == k].max()) for k in self.levels}
        for level, reach in found.items():
            if isinstance(self.bins, RpPiBins):
                reach[2] = self.bins.depth
            reach[self._space :] = self._unit(level)
        return found

    def _margin(self, level: int) -> np.ndarray:
        cells = np.ceil(self._reaches[level] / self._cells / 2**level).astype(int) + BLUR_CELLS
        return cells * (np.arange(3) < self._space)

    def _fft_shape(self, level: int, parts: np.ndarray) -> np.ndarray:
        """Roughly, if each axis is cut into so many parts."""
        whole, margin = self._extent / self._cells / 2**level, self._margin(level)
        uncut = np.where(self._periods > 0, whole, whole + margin + 4)
        shape = np.minimum(whole / parts + 2 * margin + 4, uncut)
        return np.where(np.arange(3) < self._space, shape, 1)

    def nodes(self, level: int) -> float:
        return float(self._fft_shape(level, np.ones(3)).prod())

    def _parts(self, level: int) -> np.ndarray | None:
        """The number of tiles along each axis, or None if their margins alone are too large."""
        parts, margin = np.ones(3, int), self._margin(level)
        while self._fft_shape(level, parts).prod() > MAX_HELD_NODES:
            insides = self._extent / self._cells / 2**level / parts / margin.clip(1)
            if insides.max() < 0.5:
                return None
            parts[insides.argmax()] += 1 + parts[insides.argmax()] // 16
        return parts if margin.max() <= MAX_MARGIN else None

    def seconds(self, level: int, regions: int) -> float:
        if (parts := self._parts(level)) is None:
            return np.inf
        # Each region in a tile has FFTs of its own, with a margin.
        pieces = np.where(np.arange(3) < self._space, parts + regions ** (1 / self._space), 1)
        pieces = np.maximum(pieces - 1, parts)
        ffts = 3 if regions else 1 if parts.prod() == 1 else 2
        return float(ffts * pieces.prod() * self._fft_shape(level, pieces).prod() * NODE_SECONDS)

    def tiles(self, level: int) -> list[Tile]:
        parts, back = self._parts(level), np.argsort(self._axes)
        assert parts is not None
        # The last face is open, and must be past the last point.
        ends = self._origin + self._extent + self._cells * (self._periods == 0)
        cuts = [np.linspace(self._origin[k], ends[k], parts[k] + 1) for k in back]
        margin = self._margin(level) * self._cells * 2**level
        return tiles_between(cuts, margin[back], self._periods[back])

    def paint(
        self,
        level: int,
        rows: np.ndarray,
        weights: np.ndarray,
        regions: np.ndarray,
        tile: Tile | None,
    ) -> Patches:
        starts = self._origin
        if tile is not None:
            starts = ((tile.low + tile.high - tile.periods) / 2)[self._axes]
        frame = Frame(self._axes, self._origin, self._cells * 2**level, starts, self._periods)
        return blocks.painted(rows, weights, regions, frame, self._space) if len(rows) else {}

    def merged(self, parts: Iterable[Patches]) -> Patches:
        return blocks.merged((key[-1], block) for part in parts for key, block in part.items())

    def coarser(self, patches: Patches) -> Patches:
        return blocks.merged((k[-1], blocks.halved(b, self._space)) for k, b in patches.items())

    def _table(self, level: int) -> tuple[spectra.Table, Any]:
        """With the matrix from its densities to the level's bins."""
        if level not in self._tables:
            unit, rows = self._unit(level), np.flatnonzero(self._row_levels == level)
            cells, reach = self._cells / self._cells.max(), self._reaches[level][1:] / unit
            table, edges = spectra.Table(self.bins, self._space, cells, reach), self.bins.edges
            self._tables[level] = table, table.integrals(edges[rows], edges[rows + 1], unit)
        return self._tables[level]

    def _boxes(self, level: int, own: Box, others: Box) -> tuple[Box, Box, np.ndarray] | None:
        """The nodes of both sides that have pairs, and a shape in which none wraps around."""
        margin, periods = self._margin(level), self._counts >> level
        low = np.where(periods > 0, -np.inf, others[0])
        high = np.where(periods > 0, np.inf, others[1])
        own = np.maximum(own[0], low - margin), np.minimum(own[1], high + margin)
        if (own[0] >= own[1]).any():
            return None
        others = np.maximum(own[0] - margin, low), np.minimum(own[1] + margin, high)
        shape = _fast(np.maximum(own[1] - others[0], others[1] - own[0]) + margin)
        is_whole = (periods > 0) & (shape >= periods)
        own, others = (
            (np.where(is_whole, 0, a).astype(int), np.where(is_whole, periods, b).astype(int))
            for a, b in (own, others)
        )
        return own, others, np.where(is_whole, periods, shape)

    def pair(
        self, level: int, own: Patches, others: Patches, inside: bool, share: tuple[int, int]
    ) -> Iterator[tuple[int, int, np.ndarray]]:
        everyone, periods = list(others.values()), self._counts >> level
        for region in sorted({key[-1] for key in own if others})[share[0] :: share[1]]:
            mine, alike = (
                [b for k, b in side.items() if k[-1] == region] for side in (own, others)
            )
            if (found := self._boxes(level, bounds_of(mine), bounds_of(everyone))) is None:
                continue
            *boxes, shape = found
            corner = np.minimum(boxes[0][0], boxes[1][0])
            transform = functools.partial(_transform, corner, shape, periods)
            first = transform(mine, boxes[0])
            layers = {OWN_END: everyone} | ({INSIDE: alike} if inside and alike else {})
            for layer, partners in layers.items():
                is_same = own is others and len(partners) == len(mine)
                second = first if is_same else transform(partners, boxes[1])
                yield layer, region, self._table(level)[0].densities(first, second, shape.tolist())

    def _in_level(self, level: int, values: np.ndarray) -> np.ndarray:
        found = np.zeros(self.bins.shape)
        found[self._row_levels == level] = values.reshape(-1, *self.bins.shape[1:])
        return found

    def in_bins(self, level: int, sums: np.ndarray, backwards: bool) -> np.ndarray:
        density = sums[0, :, ::-1] if backwards and not self.bins.folded else sums[0]
        return self._in_level(level, self._table(level)[1] @ density.ravel())

    def detail_in(self, level: int, sums: np.ndarray) -> np.ndarray:
        table, ends = self._table(level)[0], self.shifted_rows()[..., self._row_levels == level]
        matrices = (table.integrals(a, b, self._unit(level)) for a, b in ends.swapaxes(0, 1))
        samples = table.samples_of(sums[1])
        found = [[self._in_level(level, one) for one in (own @ samples).T] for own in matrices]
        return np.swapaxes(found, 0, 1)


def _transform(
    corner: np.ndarray, shape: np.ndarray, periods: np.ndarray, own: list[Block], box: Box
) -> np.ndarray:
    mesh = Block(corner, np.zeros(shape, np.float32))
    add_within(mesh, own, box, periods)
    return fft.rfftn(mesh.values)
