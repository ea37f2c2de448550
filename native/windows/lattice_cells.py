"""Put directions into the cells of a lattice."""

import numpy as np

from daskxi.kernels.arrays import IntTable, SingleTable, Table, Vector
from daskxi.kernels.lattices import NEIGHBOURS, ROW_SHIFT, Cells, Lattice
from daskxi.kernels.rings import WIDE
from native.arithmetic import column, dot, larger


def axis_of_lattice(lattice: Lattice, axis: int) -> Vector:
    return Vector(lattice.axes[axis, 0], lattice.axes[axis, 1], lattice.axes[axis, 2])


def size_of_spans(spans: IntTable) -> int:
    size = 0
    for k in range(len(spans)):
        size += spans[k, 1] - spans[k, 0]
    return size


def project(vectors: Table, span: tuple, lattice: Lattice, places: np.ndarray, to: int) -> None:
    """A direction beyond the lattice gets the place -1."""
    along, up = axis_of_lattice(lattice, 0), axis_of_lattice(lattice, 1)
    center, first = axis_of_lattice(lattice, 2), int(span[0])
    scale, left, bottom = lattice.cells_per_chord, lattice.center_column, lattice.center_row
    columns, rows = float(lattice.columns), float(lattice.rows)
    # omp simd
    for i in range(span[1] - first):
        v = column(vectors, first + i)
        half = np.float32(larger(0.5 + 0.5 * dot(v, center), 1e-9))
        stretch = scale * float(np.reciprocal(np.sqrt(half)))
        x, y = left + stretch * dot(v, along), bottom + stretch * dot(v, up)
        is_inside = (x >= 0) & (x < columns) & (y >= 0) & (y < rows)
        x, y = (x if is_inside else -1.0), (y if is_inside else 0.0)
        places[to + i] = np.int32(x) + np.int32(np.int32(y) << np.int32(ROW_SHIFT))


def find_cells(vectors: Table, spans: IntTable, lattice: Lattice) -> tuple:
    """`Cells.places` and `picks` of the spans' columns that lie on it, and their number."""
    places, count = np.empty(size_of_spans(spans), np.int32), 0
    picks = np.empty(len(places), np.int32)
    for k in range(len(spans)):
        first, size, to = int(spans[k, 0]), int(spans[k, 1] - spans[k, 0]), int(count)
        project(vectors, (first, first + size), lattice, places, to)
        signs = np.int32(0)
        # omp simd
        for i in range(size):
            signs |= places[to + i]
        if signs >= 0:
            # omp simd
            for i in range(size):
                picks[to + i] = np.int32(first + i)
            count += size
        for i in range(size if signs < 0 else 0):
            place = places[to + i]
            places[count], picks[count] = place, first + i
            count += int(place >= 0)
    return places, picks, count


def spread_over_neighbours(vectors: Table, cells: Cells, lattice: Lattice) -> tuple:
    """Share each single weight among its cell and the four next to it: their places and weights.

    The shares are centered on the point itself, with the variance that a cell has on average. So
    they blur as a cell does, but without the noise of where in it the point lies.
    """
    along, up = axis_of_lattice(lattice, 0), axis_of_lattice(lattice, 1)
    center, size = axis_of_lattice(lattice, 2), len(cells.places)
    places, weights = np.empty(NEIGHBOURS * size, np.int32), np.empty(NEIGHBOURS * size, np.float32)
    for k in range(size):
        place, pick, to = int(cells.places[k]), int(cells.picks[k]), NEIGHBOURS * k
        v, weight = column(vectors, pick), float(cells.weights[pick, 0])
        stretch = lattice.cells_per_chord * np.sqrt(2 / (1 + dot(v, center)))
        x = lattice.center_column + stretch * dot(v, along) - column_of(place) - 0.5
        y = lattice.center_row + stretch * dot(v, up) - (place >> ROW_SHIFT) - 0.5
        places[to], weights[to] = place, weight * (1 - x * x - y * y - 1 / 6)
        for side in range(2):
            sign = 2 * side - 1
            places[to + 1 + side], places[to + 3 + side] = (
                place + sign,
                place + sign * (1 << ROW_SHIFT),
            )
            weights[to + 1 + side] = weight * (x * x + 1 / 12 + sign * x) / 2
            weights[to + 3 + side] = weight * (y * y + 1 / 12 + sign * y) / 2
    return places, weights


def column_of(place: int) -> int:
    return place & (1 << ROW_SHIFT) - 1


def cell_at(place: int, columns: int) -> int:
    """Its number, row by row."""
    return (place >> ROW_SHIFT) * columns + column_of(place)


def add_row(weights: SingleTable, row: int, out: np.ndarray, to: int) -> None:
    if weights.shape[1] == 1:
        out[to] += weights[row, 0]
        return
    # omp simd simdlen(8)
    for k in range(WIDE):
        out[to + k] += weights[row, k]
    for k in range(WIDE, weights.shape[1]):
        out[to + k] += weights[row, k]


def number_entries(cells: Cells, lattice: Lattice, numbers: np.ndarray) -> int:
    """Give those of one cell and region the same number. Returns how many there are."""
    latest, count = np.full(lattice.columns * lattice.rows, -1, np.int32), 0
    regions = np.full(len(numbers) + 1 if len(cells.regions) else 0, -1, np.int32)
    for k in range(len(numbers)):
        cell = cell_at(int(cells.places[k]), lattice.columns)
        number = int(latest[cell])
        is_new = int(number < 0)
        if len(regions):
            # Where two regions take turns in a cell, each just gets several numbers.
            regions[count] = cells.regions[int(cells.picks[k])]
            is_new |= int(regions[max(number, 0)] != regions[count])
        number += is_new * (count - number)
        latest[cell], numbers[k], count = number, number, count + is_new
    return count


def merge_cells(cells: Cells, lattice: Lattice) -> tuple:
    """Add up the entries of each cell and region. Returns their places, weights and regions."""
    numbers, width = np.empty(len(cells.places), np.int32), int(cells.weights.shape[1])
    count = number_entries(cells, lattice, numbers)
    places, sums = np.empty(count, np.int32), np.full(count * width, 0, np.float32)
    regions = np.empty(count if len(cells.regions) else 0, np.int32)
    for k in range(len(numbers)):
        number, pick = int(numbers[k]), int(cells.picks[k])
        places[number] = cells.places[k]
        add_row(cells.weights, pick, sums, number * width)
        if len(regions):
            regions[number] = cells.regions[pick]
    return places, sums, regions
