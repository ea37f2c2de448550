"""What has been painted on a Cartesian mesh, in blocks that may overlap and then add up."""

import itertools
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from daskxi import kernels
from daskxi.kernels.meshes import Cuboids, Frame

# The blocks of one region are joined if their middles lie in the same cube of 2^6 nodes a side.
CUBE_BITS = 6


class Block(NamedTuple):
    corner: np.ndarray
    values: np.ndarray

    @property
    def end(self) -> np.ndarray:
        return self.corner + self.values.shape


# By cube and region.
Blocks = dict[tuple[int, ...], Block]


def bounds_of(blocks: list[Block]) -> tuple[np.ndarray, np.ndarray]:
    return np.min([b.corner for b in blocks], axis=0), np.max([b.end for b in blocks], axis=0)


def add_within(
    target: Block, blocks: list[Block], box: tuple[np.ndarray, np.ndarray], periods: np.ndarray
) -> None:
    """Add to the target what the blocks and their periodic images have within a box of nodes."""
    (low, high), origin, spans = (end.tolist() for end in box), target.corner.tolist(), periods
    for block in blocks:
        by_axis = []
        facts = zip(block.corner.tolist(), block.values.shape, spans.tolist(), strict=True)
        for k, (first, size, period) in enumerate(facts):
            lowest = first + ((low[k] - first - size) // period + 1) * period if period else first
            images = range(lowest, high[k], period) if period else [first]
            shared = [(at, max(at, low[k]), min(at + size, high[k])) for at in images]
            by_axis.append(
                [
                    (slice(a - origin[k], b - origin[k]), slice(a - at, b - at))
                    for at, a, b in shared
                    if a < b
                ]
            )
        for parts in itertools.product(*by_axis):
            to, source = zip(*parts, strict=True)
            target.values[to] += block.values[source]


def merged(parts: Iterable[tuple[int, Block]]) -> Blocks:
    """Each block comes after its region."""
    by_key: dict[tuple[int, ...], list[Block]] = {}
    for region, block in parts:
        cube = (block.corner + block.end) >> (CUBE_BITS + 1)
        by_key.setdefault((*cube.tolist(), region), []).append(block)
    found = {key: own[0] for key, own in by_key.items()}
    for key, own in by_key.items():
        if len(own) > 1:
            low, high = bounds_of(own)
            found[key] = Block(low, np.zeros(high - low, np.float32))
            add_within(found[key], own, (low, high), np.zeros(3, int))
    return found


def painted(
    rows: np.ndarray, weights: np.ndarray, regions: np.ndarray, frame: Frame, dimensions: int
) -> Blocks:
    native, present = kernels.mesh_painting(), np.bincount(regions) > 0
    boxes = (np.cumsum(present, dtype=np.int32) - 1)[regions]
    places = native.find_places(np.ascontiguousarray(rows), frame)
    lows, highs = np.floor(native.bound_places(places, boxes, int(present.sum()))).astype(np.int64)
    shapes = highs - lows + 4
    cuboids = Cuboids(lows - 1, shapes, np.append(0, np.cumsum(shapes.prod(axis=1))))
    values = np.zeros(cuboids.starts[-1], np.float32)
    native.paint_places(places, weights, boxes, cuboids, values)
    pieces = np.split(values, cuboids.starts[1:-1])
    blocks = [Block(c, v.reshape(s)) for c, s, v in zip(lows - 1, shapes, pieces, strict=True)]
    if dimensions == 2:
        blocks = [Block(c * [1, 1, 0], v.sum(axis=2, keepdims=True)) for c, v in blocks]
    return merged(zip(np.flatnonzero(present).tolist(), blocks, strict=True))


def halved(block: Block, dimensions: int) -> Block:
    """What painting on every second node gives, since a B-spline is a sum of five finer ones."""
    corner, values = block.corner.copy(), block.values
    for axis in range(dimensions):
        first, size = int(corner[axis]), values.shape[axis]
        corner[axis], last = (first - 1) >> 1, (first + size + 1) >> 1
        room = [(0, 0)] * 3
        room[axis] = first - 2 * corner[axis] + 2, 2 * last + 3 - first - size
        fine = np.pad(values, room).swapaxes(0, axis)
        coarse = (fine[:-4:2] + fine[4::2]) / 8 + (fine[1:-3:2] + fine[3:-1:2]) / 2
        values = (coarse + 0.75 * fine[2:-2:2]).swapaxes(0, axis)
    return Block(corner, values)
