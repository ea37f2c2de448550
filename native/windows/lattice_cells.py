"""Put directions into the cells of a lattice.

An image is flat by row, column and hat. A direction is good to about 1e-7 radians.
"""

from typing import NamedTuple

import numpy as np

from daskxi.kernels.arrays import SingleTable
from daskxi.kernels.lattices import NEIGHBOURS, Lattices, TileSpots
from daskxi.kernels.rings import WIDE
from native.arithmetic import larger, smaller

# The spots that go through each loop together.
STRETCH = 256
# Neighbours often share a cell, and would wait for each other. So many parts take turns instead.
TURNS = 4


class Lattice(NamedTuple):
    """One of `Lattices`, and room for a stretch of spots on it."""

    # Its three axes, times the cells in a chord for the first two; and where the center lies.
    frame: np.ndarray
    columns: int
    rows: int
    xs: np.ndarray
    ys: np.ndarray
    cells: np.ndarray
    # The least and the largest column of the spots so far, and the same for the rows.
    bounds: np.ndarray


class Entries(NamedTuple):
    """A tile's own weights, in `counts[0]` cells. A cell may have several."""

    columns: np.ndarray
    rows: np.ndarray
    # Flat by entry and hat. The first hat's sums go to the row `classes`.
    weights: np.ndarray
    width: int
    classes: np.ndarray
    regions: np.ndarray
    counts: np.ndarray


def make_lattice(lattices: Lattices, tile: int, scale: float) -> Lattice:
    frame = np.empty(11, np.float32)
    for k in range(9):
        frame[k] = lattices.axes[tile, k // 3, k % 3] * (scale if k < 6 else 1.0)
    frame[9], frame[10] = lattices.centers[tile, 0], lattices.centers[tile, 1]
    xs, ys = np.empty(STRETCH, np.float32), np.empty(STRETCH, np.float32)
    columns, rows = int(lattices.sizes[tile, 0]), int(lattices.sizes[tile, 1])
    return Lattice(frame, columns, rows, xs, ys, np.empty(STRETCH, np.int32), np.empty(4, np.int32))


def make_entries(size: int, width: int) -> Entries:
    # One more, since an entry is written before it is known to count.
    columns, rows = np.empty(size + 1, np.int32), np.empty(size + 1, np.int32)
    weights, regions = np.empty((size + 1) * width, np.float32), np.empty(size + 1, np.int32)
    classes = np.full(size + 1, 0, np.int32)
    return Entries(columns, rows, weights, width, classes, regions, np.full(1, 0))


def project(vectors: SingleTable, first: int, size: int, lattice: Lattice) -> None:
    """A direction beyond the lattice is moved to its outermost cells."""
    f, zero = lattice.frame, np.float32(0)
    ax, ay, az, bx, by, bz, cx, cy, cz = f[0], f[1], f[2], f[3], f[4], f[5], f[6], f[7], f[8]
    left, bottom, columns = f[9], f[10], np.int32(lattice.columns)
    right, top = np.float32(lattice.columns - 0.5), np.float32(lattice.rows - 0.5)
    # omp simd
    for i in range(size):
        x, y = vectors[0, first + i] - cx, vectors[1, first + i] - cy
        z = vectors[2, first + i] - cz
        rest = np.float32(1) - np.float32(0.25) * (x * x + y * y + z * z)
        stretch = np.reciprocal(np.sqrt(larger(rest, np.float32(1e-9))))
        along = smaller(larger(left + stretch * (x * ax + y * ay + z * az), zero), right)
        up = smaller(larger(bottom + stretch * (x * bx + y * by + z * bz), zero), top)
        lattice.xs[i], lattice.ys[i] = along, up
        lattice.cells[i] = np.int32(np.int32(up) * columns) + np.int32(along)


def widen_bounds(lattice: Lattice, size: int) -> None:
    left, right = np.int32(lattice.bounds[0]), np.int32(lattice.bounds[1])
    bottom, top = np.int32(lattice.bounds[2]), np.int32(lattice.bounds[3])
    # omp simd
    for i in range(size):
        x, y = np.int32(lattice.xs[i]), np.int32(lattice.ys[i])
        left, right = smaller(left, x), larger(right, x)
        bottom, top = smaller(bottom, y), larger(top, y)
    lattice.bounds[0], lattice.bounds[1] = left, right
    lattice.bounds[2], lattice.bounds[3] = bottom, top


def add_row(weights: SingleTable, row: int, out: np.ndarray, to: int) -> None:
    if weights.shape[1] == 1:
        out[to] += weights[row, 0]
        return
    # omp simd simdlen(8)
    for k in range(WIDE):
        out[to + k] += weights[row, k]
    for k in range(WIDE, weights.shape[1]):
        out[to + k] += weights[row, k]


def paint_stretch(
    weights: SingleTable, first: int, size: int, cells: np.ndarray, image: np.ndarray
) -> None:
    width, part = int(weights.shape[1]), size // TURNS
    if width > 1:
        for i in range(size):
            add_row(weights, first + i, image, int(cells[i]) * width)
        return
    for i in range(part):
        for turn in range(TURNS):
            image[int(cells[turn * part + i])] += weights[first + turn * part + i, 0]
    for i in range(TURNS * part, size):
        image[int(cells[i])] += weights[first + i, 0]


def end_of_region(spots: TileSpots, first: int, end: int, by_region: bool) -> int:
    """That of the spans from the first on that are painted together."""
    last = int(first + 1 if by_region else end)
    while last < end and spots.spans[last, 2] == spots.spans[first, 2]:
        last += 1
    return last


def paint(spots: TileSpots, first: int, end: int, lattice: Lattice, image: np.ndarray) -> None:
    """Make the image of these spans, and find its `bounds`."""
    # omp simd
    for k in range(lattice.columns * lattice.rows * spots.weights.shape[1]):
        image[k] = 0
    lattice.bounds[0], lattice.bounds[1] = lattice.columns, -1
    lattice.bounds[2], lattice.bounds[3] = lattice.rows, -1
    for span in range(first, end):
        for start in range(int(spots.spans[span, 0]), int(spots.spans[span, 1]), STRETCH):
            size = int(min(STRETCH, spots.spans[span, 1] - start))
            project(spots.vectors, start, size, lattice)
            widen_bounds(lattice, size)
            paint_stretch(spots.weights, start, size, lattice.cells, image)


def list_row(image: np.ndarray, y: int, region: int, lattice: Lattice, entries: Entries) -> None:
    """Add an entry for each cell of a row that has any weight."""
    count, width = int(entries.counts[0]), int(entries.width)
    for x in range(int(lattice.bounds[0]), int(lattice.bounds[1]) + 1):
        at = (y * lattice.columns + x) * width
        entries.columns[count], entries.rows[count], entries.regions[count] = x, y, region
        entries.weights[count * width], filled = image[at], np.int32(image[at] != 0)
        # omp simd simdlen(8)
        for k in range(width if width > 1 else 0):
            entries.weights[count * width + k] = image[at + k]
            filled |= np.int32(image[at + k] != 0)
        count += int(filled)
    entries.counts[0] = count


def spots_of_tile(spots: TileSpots, tile: int) -> int:
    size = 0
    for span in range(spots.starts[tile], spots.starts[tile + 1]):
        size += spots.spans[span, 1] - spots.spans[span, 0]
    return size


def window_entries(
    spots: TileSpots, tile: int, by_region: bool, lattice: Lattice, image: np.ndarray
) -> Entries:
    """One for each cell, or each cell and region."""
    first, last, regions = int(spots.starts[tile]), int(spots.starts[tile + 1]), 0
    while first < last:
        first, regions = end_of_region(spots, first, last, by_region), regions + 1
    size = min(spots_of_tile(spots, tile), regions * lattice.columns * lattice.rows)
    entries, first = make_entries(int(size), int(spots.weights.shape[1])), int(spots.starts[tile])
    while first < last:
        end = end_of_region(spots, first, last, by_region)
        paint(spots, first, end, lattice, image)
        for y in range(int(lattice.bounds[2]), int(lattice.bounds[3]) + 1):
            list_row(image, y, int(spots.spans[first, 2]), lattice, entries)
        first = end
    return entries


def spread_over_neighbours(entries: Entries, at: int, x: float, y: float) -> None:
    """Share an entry's weight with the next four. (x, y) is its point's offset within its cell.

    The shares are centered on the point itself, with the variance that a cell has on average. So
    they blur as a cell does, but without the noise of where in it the point lies.
    """
    weight = float(entries.weights[at])
    entries.weights[at] = weight * (1 - x * x - y * y - 1 / 6)
    for side in range(2):
        sign = 2 * side - 1
        entries.columns[at + 1 + side] += sign
        entries.rows[at + 3 + side] += sign
        entries.weights[at + 1 + side] = weight * (x * x + 1 / 12 + sign * x) / 2
        entries.weights[at + 3 + side] = weight * (y * y + 1 / 12 + sign * y) / 2


def list_galaxies(
    spots: TileSpots, span: tuple, each: int, lattice: Lattice, entries: Entries
) -> None:
    """`span` is the first of a stretch, its size and its region. A galaxy gets `each` entries."""
    first, size, region = span
    project(spots.vectors, first, size, lattice)
    for i in range(size):
        at, x, y = int(entries.counts[0]) + each * i, int(lattice.xs[i]), int(lattice.ys[i])
        entries.weights[at] = spots.weights[first + i, 0]
        for k in range(at, at + each):
            entries.columns[k], entries.rows[k] = x, y
            entries.classes[k], entries.regions[k] = spots.classes[first + i], region
        if each > 1:
            spread_over_neighbours(entries, at, lattice.xs[i] - x - 0.5, lattice.ys[i] - y - 0.5)
    entries.counts[0] += each * size


def galaxy_entries(spots: TileSpots, tile: int, spreads: bool, lattice: Lattice) -> Entries:
    each = int(NEIGHBOURS if spreads else 1)
    entries = make_entries(each * spots_of_tile(spots, tile), 1)
    for span in range(spots.starts[tile], spots.starts[tile + 1]):
        end, region = int(spots.spans[span, 1]), int(spots.spans[span, 2])
        for first in range(int(spots.spans[span, 0]), end, STRETCH):
            size = int(min(STRETCH, end - first))
            list_galaxies(spots, (first, size, region), each, lattice, entries)
    return entries
