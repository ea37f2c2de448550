"""The tasks that paint catalogues on meshes and pair them.

One reading of a catalogue paints all the levels that are small enough to hold. A finer level is cut
into tiles, whose tasks read the chunks that they need, so that no memory grows with the catalogue.
"""

import functools
import os
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from dask.task_spec import List, TaskRef

from daskxi import kernels
from daskxi.catalogs.catalog import Catalog
from daskxi.catalogs.rows import Layout
from daskxi.execution import (
    Graph,
    Key,
    add_data,
    add_dicts,
    add_task,
    new_token,
    reduce_in_tree,
)
from daskxi.execution.checkpoints import Arrays, job_folder, load_arrays, resumed
from daskxi.execution.digests import fingerprint
from daskxi.execution.locations import inside
from daskxi.kernels.meshes import IN_MARGIN, IN_TILE
from daskxi.lattices.sums import INSIDE, OWN_END, PARTNERS_END
from daskxi.meshes.meshes import MAX_HELD_NODES, SHIFTS, Meshes, Patches, Tile
from daskxi.version import __version__

POINTS_IN_A_TASK = 2**21
TASK_SECONDS, MAX_PARTS = 0.5, 64
# The layer of a tally that has each level's own sums, over all regions.
RAW = -1

# The rows of a chunk, or the reader of a stored one.
Source = np.ndarray | Callable[[], np.ndarray]


class Side(NamedTuple):
    """`regions` has a `size`, a `digest` and `of_rows`, or is None."""

    catalog: Catalog
    regions: Any


class Sums(NamedTuple):
    """`by_region` is by layer, region and bin. `weights` are the sums of w and w^2 by region."""

    by_region: np.ndarray
    detail: np.ndarray
    weights: tuple[np.ndarray, np.ndarray]


@dataclass(frozen=True)
class _Painter:
    """It divides the weights by `scale`, so that any unit of them suits single precision."""

    meshes: Meshes
    layout: Layout
    regions: Any
    scale: float

    def regions_of(self, rows: np.ndarray) -> np.ndarray:
        if self.regions is None:
            return np.zeros(len(rows), np.int32)
        return self.regions.of_rows(rows, self.layout)

    def paint(
        self, level: int, rows: np.ndarray, regions: np.ndarray, tile: Tile | None
    ) -> Patches:
        return self.meshes.paint(level, rows, self.layout.weights(rows) / self.scale, regions, tile)

    def in_tile(self, level: int, tile: Tile, sources: list[Source], margin: bool) -> list[Patches]:
        """The tile's own points, and those in its margin if that is wanted."""
        found: list[Patches] = [{}, {}]
        for rows in map(_read, sources):
            zones = kernels.mesh_painting().find_zones(np.ascontiguousarray(rows), np.array(tile))
            for k, zone in enumerate((IN_TILE, IN_MARGIN)[: 1 + margin]):
                if len(own := np.compress(zones == zone, rows, axis=0)):
                    new = self.paint(level, own, self.regions_of(own), tile)
                    old = {key: found[k][key] for key in new if key in found[k]}
                    found[k] |= self.meshes.merged([old, new])
        return found


def _read(source: Source) -> np.ndarray:
    return source if isinstance(source, np.ndarray) else source()


def _paint_chunks(
    painter: _Painter, level: int | None, sources: list[Source]
) -> tuple[Patches, np.ndarray]:
    """With the sums of w and w^2 in each region."""
    size = painter.regions.size if painter.regions else 1
    patches, sums = {}, np.zeros((size, 2))  # type: ignore[var-annotated]
    for rows in filter(len, map(_read, sources)):
        regions, weights = painter.regions_of(rows), painter.layout.weights(rows)
        sums += np.transpose([np.bincount(regions, w, size) for w in (weights, weights**2)])
        if level is not None:
            patches = painter.meshes.merged([patches, painter.paint(level, rows, regions, None)])
    return patches, sums


def _join(meshes: Meshes, parts: list[tuple[Patches, np.ndarray]]) -> tuple[Patches, np.ndarray]:
    return meshes.merged(part[0] for part in parts), np.sum([part[1] for part in parts], axis=0)


def _coarsened(meshes: Meshes, painted: tuple[Patches, Any], times: int) -> tuple[Patches, Any]:
    patches = painted[0]
    for _ in range(times):
        patches = meshes.coarser(patches)
    return patches, painted[1]


def _weights_in(painted: tuple[Patches, np.ndarray]) -> Arrays:
    return {0: painted[1]}


class _Pass(NamedTuple):
    """The own ends of the pairs are those of the second side, if it is `backwards`."""

    level: int
    inside: bool
    backwards: bool


def _tally(
    meshes: Meshes, work: _Pass, own: Patches, others: Patches, share: tuple[int, int]
) -> Arrays:
    tally: Arrays = {}
    for layer, region, sums in meshes.pair(work.level, own, others, work.inside, share):
        tally[layer, region] = tally.get((layer, region), 0) + sums
    found = {
        (PARTNERS_END if work.backwards else layer, region): meshes.in_bins(
            work.level, sums, work.backwards
        )
        for (layer, region), sums in tally.items()
    }
    if tally and not work.backwards:
        found[RAW, work.level] = np.sum([s for k, s in tally.items() if k[0] == OWN_END], axis=0)
    return found


def _sum_held(
    meshes: Meshes, work: _Pass, share: tuple[int, int], painted: list[tuple[Patches, Any]]
) -> Arrays:
    return _tally(meshes, work, painted[0][0], painted[-1][0], share)


def _sum_tile(
    work: _Pass, tile: Tile, painters: list[_Painter], sources: list[list[Source]]
) -> Arrays:
    """With one painter, the tile's own points are among their partners."""
    meshes = painters[0].meshes
    own, margin = painters[-1].in_tile(work.level, tile, sources[-1], True)
    others = meshes.merged([own, margin])
    if len(painters) == 2:
        own = painters[0].in_tile(work.level, tile, sources[0], False)[0]
    return _tally(meshes, work, own, others, (0, 1))


def _finish(
    painters: list[_Painter], is_symmetric: bool, tally: Arrays, weights: list[Arrays]
) -> Sums:
    meshes, scale = painters[0].meshes, painters[0].scale * painters[1].scale
    by_region = np.zeros((3, max(len(own[0]) for own in weights), *meshes.bins.shape))
    detail = np.zeros((1, SHIFTS, *meshes.bins.shape))
    for (layer, place), sums in sorted(tally.items()):
        if layer == RAW:
            detail = detail + meshes.detail_in(place, sums)
        else:
            by_region[layer, place] = sums
    if is_symmetric:
        by_region[PARTNERS_END] = by_region[OWN_END]
    return Sums(scale * by_region, scale * detail, (weights[0][0], weights[1][0]))


class MeshGraph:
    """The tasks of any pairings on one set of meshes. Each side is painted once for all."""

    def __init__(self, meshes: Meshes, checkpoint: str | os.PathLike[str] | None) -> None:
        self.graph: Graph = {}
        self.milestones: list[Key] = []
        self._meshes, self._checkpoint, self._token = meshes, checkpoint, new_token()
        self._shared = add_data(self.graph, (f"meshes-{self._token}", 0), meshes)
        self._held = [level for level in meshes.levels if meshes.nodes(level) <= MAX_HELD_NODES]
        self._sides: dict[Side, tuple[TaskRef, dict[int | None, TaskRef]]] = {}

    def _sources(self, side: Side, numbers: Any) -> List:
        chunks = side.catalog.chunks()
        if chunks.readers:
            return List(*(chunks.readers[k] for k in numbers))
        return List(*(TaskRef(chunks.blocks.keys[k]) for k in numbers))

    def _painted(self, side: Side) -> tuple[TaskRef, dict[int | None, TaskRef]]:
        """Its painter, and what it paints on each level that is held; at None, the coarsest."""
        if side not in self._sides:
            chunks, token, graph = side.catalog.chunks(), new_token(), self.graph
            graph.update({} if chunks.readers else chunks.blocks.graph)
            index, level = chunks.index, min(self._held, default=None)
            scale = (index.squared_weight / index.size) ** 0.5
            own = _Painter(self._meshes, side.catalog.layout, side.regions, scale)
            painter = add_data(graph, (f"painter-{token}", 0), own)
            step = max(min(POINTS_IN_A_TASK, index.size // 8) * len(index) // index.size, 1)
            keys: list[Key] = [(f"paint-{token}", k) for k in range(0, len(index), step)]
            for key in keys:
                sources = self._sources(side, range(len(index))[key[1] : key[1] + step])
                add_task(graph, key, _paint_chunks, painter, level, sources)
            join = functools.partial(_join, self._meshes)
            last = TaskRef(reduce_in_tree(graph, f"join-{token}", keys, join)[0])
            levels: dict[int | None, TaskRef] = {}
            for finer, coarse in zip([*self._held[:1], *self._held], self._held, strict=False):
                key = f"coarsen-{token}", coarse
                last = levels[coarse] = add_task(
                    graph, key, _coarsened, self._shared, last, coarse - finer
                )
            self._sides[side] = painter, levels | {None: last}
        return self._sides[side]

    def _tasks(self, ends: list[Side], work: _Pass) -> list[tuple[Any, ...]]:
        """The function and arguments of each. There is one end if it is paired with itself."""
        meshes, regions = self._meshes, ends[0].regions.size if ends[0].regions else 0
        painters, levels = zip(*map(self._painted, ends), strict=True)
        if work.level in self._held:
            parts = min(int(meshes.seconds(work.level, regions) / TASK_SECONDS) + 1, MAX_PARTS)
            painted = List(*(own[work.level] for own in levels))
            return [(_sum_held, self._shared, work, (k, parts), painted) for k in range(parts)]
        found = []
        for tile in meshes.tiles(work.level):
            if len(own := tile.chunks_of(ends[0].catalog.chunks().index, False)):
                near = tile.chunks_of(ends[-1].catalog.chunks().index, True)
                sources = map(self._sources, ends, [own, near][-len(ends) :])
                found.append(
                    (functools.partial(_sum_tile, work, tile), List(*painters), List(*sources))
                )
        return found

    def _add_kept(self, name: str, facts: Any, tasks: list[tuple[Any, ...]]) -> list[Key]:
        """A task whose result is in the checkpoint becomes that, and needs nothing painted."""
        folder, saved = None, set()  # type: ignore[var-annotated]
        if self._checkpoint is not None:
            digest = fingerprint(__version__, self._meshes.facts(), name, facts(), len(tasks))
            folder, saved = job_folder(self._checkpoint, digest)
        keys: list[Key] = [
            (f"{name}-{self._token}", len(self.graph) + k) for k in range(len(tasks))
        ]
        for k, (key, task) in enumerate(zip(keys, tasks, strict=True)):
            file = folder and inside(folder, f"{k}.npz")
            if file and f"{k}.npz" in saved and (found := load_arrays(file)) is not None:
                add_data(self.graph, key, found)
            else:
                add_task(self.graph, key, resumed, file, *task)
        return keys

    def add_pairing(self, first: Side, second: Side, layers: tuple[int, ...]) -> Key:
        """The key of their `Sums`, of which only these layers are found."""

        def facts() -> list[Any]:
            sides = first, second
            return [
                layers,
                first == second,
                *((c.chunks().digest, c.layout, r and r.digest) for c, r in sides),
            ]

        ends, tasks = list(dict.fromkeys((first, second))), []
        is_symmetric = first == second and self._meshes.bins.folded
        for level in self._meshes.levels:
            if OWN_END in layers:
                tasks += self._tasks(ends, _Pass(level, INSIDE in layers, False))
            if PARTNERS_END in layers and not is_symmetric:
                tasks += self._tasks(ends[::-1], _Pass(level, False, True))
        token, sides = new_token(), [self._painted(side) for side in (first, second)]
        keys = self._add_kept("mesh", facts, tasks)
        tally, milestones = reduce_in_tree(self.graph, f"sum-{token}", keys, add_dicts)
        self.milestones += milestones
        weights = self._add_kept("weigh", facts, [(_weights_in, own[None]) for _, own in sides])
        given = List(*(painter for painter, _ in sides)), is_symmetric, TaskRef(tally)
        add_task(self.graph, (f"sums-{token}", 0), _finish, *given, List(*map(TaskRef, weights)))
        return f"sums-{token}", 0
