"""Points that fill a window, as a catalogue whose chunks are made one by one."""

import itertools
import math
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from daskxi.catalogs.catalog import Catalog
from daskxi.catalogs.chunks import Blocks, chunk_count
from daskxi.catalogs.rows import Layout
from daskxi.execution import Graph, Runner, add_data, add_task, new_token
from daskxi.windows.sequences import BASES, Sequence

MAX_CELL_BITS = 15


class Fillable(Protocol):
    """What is needed of a window here."""

    dimensions: int
    frame: str

    def from_cube(self, cube: np.ndarray) -> tuple[np.ndarray, np.ndarray | None]: ...


@dataclass(frozen=True)
class PointSet:
    """`size` points of a sequence: its coordinates from `first` on, `used` of them."""

    kind: str
    size: int
    seed: tuple[int, ...]
    first: int
    used: int

    def chunks(self, chunk_size: int | None) -> list[range]:
        """The indexes of each chunk, such that a chunk fills a small part of the cube."""
        count = chunk_count(self.size, chunk_size)
        if self.kind != "halton":
            cuts = [self.size * k // count for k in range(count + 1)]
            return [range(start, stop) for start, stop in itertools.pairwise(cuts)]
        # Halton points whose indexes agree modulo a power of each base share a box.
        bases, moduli = BASES[self.first : self.first + self.used], [1] * self.used
        while math.prod(moduli) < count:
            k = min(range(self.used), key=lambda k: moduli[k] * bases[k])
            moduli[k] *= bases[k]
        step = math.prod(moduli)
        starts = np.arange(min(step, self.size))
        if step > 1:
            cells = (
                self._sequence().take(0, len(starts))[self._span] * np.array(moduli)[:, None]
            ).astype(int)
            starts = starts[np.lexsort(cells)]
        return [range(start, self.size, step) for start in starts.tolist()]

    @property
    def _span(self) -> slice:
        return slice(self.first, self.first + self.used)

    def _sequence(self) -> Sequence:
        return Sequence(self.kind, self.first + self.used, self.seed)

    def cube(self, indexes: range) -> np.ndarray:
        if self.kind == "random":
            cube = self._sorted_randoms(indexes)
        else:
            cube = self._sequence().take(indexes.start, indexes.stop, indexes.step)[self._span]
        return np.vstack([cube, np.zeros((3 - self.used, len(indexes)))])

    def _sorted_randoms(self, indexes: range) -> np.ndarray:
        """Uniform points in the order of cells along a Z curve, whose counts are multinomial."""
        seed = (*self.seed, self.first)
        levels = min((self.size // 64).bit_length(), MAX_CELL_BITS) // self.used
        cells = 2 ** (levels * self.used)
        counts = np.random.default_rng([len(seed), *seed, 2]).multinomial(
            self.size, np.full(cells, 1 / cells)
        )
        corners = np.zeros((self.used, cells))
        for bit in range(levels * self.used):
            corners[bit % self.used] += (np.arange(cells) >> bit & 1) << bit // self.used
        own = np.diff(np.clip(np.append(0, np.cumsum(counts)), indexes.start, indexes.stop))
        within = Sequence("random", self.used, seed).take(indexes.start, indexes.stop)
        return (np.repeat(corners, own, axis=1) + within) / 2**levels


def _make_chunk(window: Fillable, points: PointSet, indexes: range) -> np.ndarray:
    positions, weights = window.from_cube(points.cube(indexes))
    if weights is None:
        return positions.T.copy()
    return np.ascontiguousarray(np.vstack([positions, weights]).T[weights > 0])


def point_set(
    window: Fillable,
    size: int,
    kind: str,
    seed: tuple[int, ...],
    *,
    second: bool = False,
    chunk_size: int | None = None,
    runner: Runner | None = None,
) -> Catalog:
    """With `second`, the points take the coordinates that follow those of the first set."""
    used = 2 if window.dimensions == 2 or window.frame == "angular" else 3
    points = PointSet(kind, size, seed, used * second, used)
    token = new_token()
    graph: Graph = {}
    shared = (
        runner.share(graph, window) if runner else add_data(graph, (f"window-{token}", 0), window)
    )
    chunks = points.chunks(chunk_size)
    keys = [(f"points-{token}", k) for k in range(len(chunks))]
    for key, indexes in zip(keys, chunks, strict=True):
        add_task(graph, key, _make_chunk, shared, points, indexes)
    weighted = window.from_cube(np.full((3, 1), 0.5))[1] is not None
    layout = Layout(window.dimensions, weighted, frame=window.frame, quasi_random=kind != "random")
    return Catalog(layout, Blocks(token, graph, keys), chunk_size)
