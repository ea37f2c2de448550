"""What has been painted on a lattice. It is kept in patches, since most of the sky may be empty."""

import functools
import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from daskxi import kernels
from daskxi.kernels.lattices import Block, Boxes

# The points of one region in a square of 2^TILE_BITS nodes make one patch.
TILE_BITS = 6


class Stamp(NamedTuple):
    """Each point adds its row of `values` to as many fields, from its first field on."""

    first_fields: np.ndarray
    values: np.ndarray


class Points(NamedTuple):
    """Unit vectors in columns. Without a jackknife, all are in region 0.

    The fields may be several `copies` of those that the stamps fill.
    """

    vectors: np.ndarray
    regions: np.ndarray
    stamps: list[Stamp]
    copies: int = 1


class Box(NamedTuple):
    """The nodes from a row and a column up to, but without, the last ones."""

    row: int
    column: int
    end_row: int
    end_column: int

    @property
    def shape(self) -> tuple[int, int]:
        return max(self.end_row - self.row, 0), max(self.end_column - self.column, 0)

    def grown(self, rows: int, columns: int) -> "Box":
        return Box(self[0] - rows, self[1] - columns, self[2] + rows, self[3] + columns)

    def within(self, other: "Box") -> "Box | None":
        found = Box(*map(max, self[:2], other[:2]), *map(min, self[2:], other[2:]))
        return found if all(found.shape) else None

    def slices_in(self, other: "Box") -> tuple[slice, slice]:
        rows = slice(self.row - other.row, self.end_row - other.row)
        return rows, slice(self.column - other.column, self.end_column - other.column)


def box_around(boxes: Iterable[Box]) -> Box:
    rows, columns, end_rows, end_columns = zip(*boxes, strict=True)
    return Box(min(rows), min(columns), max(end_rows), max(end_columns))


@dataclass(frozen=True, eq=False)
class Patch:
    """`values` are by row, column and field. Patches may overlap, and then they add up."""

    row: int
    column: int
    values: np.ndarray

    @functools.cached_property
    def box(self) -> Box:
        rows, columns, _ = self.values.shape
        return Box(self.row, self.column, self.row + rows, self.column + columns)

    @property
    def block(self) -> Block:
        return Block(self.values.reshape(-1), self.row, self.column, *self.values.shape)

    def __add__(self, other: "Patch") -> "Patch":
        return added([self, other])

    def __sizeof__(self) -> int:
        return self.values.nbytes

    def moved(self, columns: int) -> "Patch":
        return Patch(self.row, self.column + columns, self.values)

    def coarser(self) -> "Patch":
        row, values = halved(self.values, self.row, 0)
        column, values = halved(values, self.column, 1)
        return Patch(row, column, values)

    def pooled(self, sets: int) -> "Patch":
        """The sum of the independent sets that its fields come in."""
        if sets == 1:
            return self
        by_set = self.values.reshape(*self.values.shape[:2], sets, -1)
        return Patch(self.row, self.column, np.einsum("ijsf->ijf", by_set))


# By the row and column of a tile, and by region.
Patches = dict[tuple[int, int, int], Patch]


def added(patches: list[Patch], box: Box | None = None) -> Patch:
    """Their sum within a box, by default the one around them."""
    if box is None and len(patches) == 1:
        return patches[0]
    box = box or box_around(patch.box for patch in patches)
    values = np.zeros((*box.shape, patches[0].values.shape[2]), np.float32)
    for patch in patches:
        if shared := box.within(own := patch.box):
            values[shared.slices_in(box)] += patch.values[shared.slices_in(own)]
    return Patch(box.row, box.column, values)


def halved(values: np.ndarray, first: int, axis: int) -> tuple[int, np.ndarray]:
    """On every second node along one axis, which starts at node `first`; and its new start."""
    before, after = values.shape[:axis], values.shape[axis + 1 :]
    found = kernels.ring_sums().halve(values.ravel(), first, values.shape[axis], math.prod(after))
    return (first - 2) >> 1, found.reshape(*before, -1, *after)


def merged(parts: Iterable[tuple[tuple[int, int, int], Patch]]) -> Patches:
    by_key: dict[tuple[int, int, int], list[Patch]] = {}
    for key, patch in parts:
        by_key.setdefault(key, []).append(patch)
    return {key: added(own) for key, own in by_key.items()}


def coarser(patches: Patches) -> Patches:
    return merged(
        ((row >> 1, column >> 1, region), patch.coarser())
        for (row, column, region), patch in patches.items()
    )


def _numbered(*keys: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The distinct combinations of some whole numbers, and which of them each point has."""
    lows = [int(key.min()) for key in keys]
    shape = [int(key.max()) - low + 1 for key, low in zip(keys, lows, strict=True)]
    flat = np.ravel_multi_index([key - low for key, low in zip(keys, lows, strict=True)], shape)
    # Points mostly come in their order on the sky, so that few differ from the one before.
    heads = np.flatnonzero(np.diff(flat, prepend=-1))
    distinct, numbers = np.unique(flat[heads], return_inverse=True)
    combinations = np.transpose(np.unravel_index(distinct, shape)) + lows
    return combinations, numbers.repeat(np.diff(heads, append=len(flat)))


def _painted(axes: np.ndarray, columns: int, fields: int, points: Points) -> Patches:
    native, fields = kernels.ring_sums(), fields // points.copies
    places = native.locate(np.ascontiguousarray(points.vectors), axes, columns)
    tiles = (np.floor(place).astype(np.int64) >> TILE_BITS for place in places)
    keys, numbers = _numbered(*tiles, points.regions)
    ends = np.floor(native.bound_boxes(*places, numbers, len(keys))).astype(np.int64)
    heights, widths = ends[1::2] - ends[::2] + 4
    boxes = Boxes(ends[0] - 1, ends[2] - 1, widths, np.append(0, np.cumsum(heights * widths)))
    values = np.zeros(boxes.starts[-1] * fields, np.float32)
    for first_fields, own in points.stamps:
        given = first_fields.astype(np.int32), np.ascontiguousarray(own, np.float32)
        native.paint((*places, numbers), *given, boxes, fields, values)
    if points.copies > 1:
        values, fields = np.tile(values.reshape(-1, fields), points.copies), fields * points.copies
    blocks = np.split(values.ravel(), boxes.starts[1:-1] * fields)
    facts = zip(*(part.tolist() for part in (keys, *boxes[:3])), blocks, strict=True)
    return {
        tuple(key): Patch(row, column, block.reshape(-1, width, fields))
        for key, row, column, width, block in facts
    }


def paint(axes: np.ndarray, columns: int, fields: int, batches: Iterable[Points]) -> Patches:
    """On the lattice with so many columns around the last of the `axes`."""
    found: Patches = {}
    for points in batches:
        if len(points.regions):
            found = merged([*found.items(), *_painted(axes, columns, fields, points).items()])
    return found
