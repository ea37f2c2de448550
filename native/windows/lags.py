"""Sum the pairs of a lattice's nodes in rings.

The chord between two nodes depends only on their rows and on how many columns they are apart. So
one stencil serves a whole row, and is exact on the sphere.
"""

from typing import NamedTuple

import numpy as np

from daskxi.kernels.arrays import Floats
from daskxi.kernels.lattices import LAGS_AT_ONCE, Block, Level, Stencils
from native.windows.splines import four_splines, place_of, root_of

# The values of a row that go through all lags together, and stay in the first-level cache.
STRETCH = 640


class Lags(NamedTuple):
    """Those of one row, in no order."""

    rows_apart: np.ndarray
    columns_apart: np.ndarray
    places: np.ndarray


def list_lags(level: Level, row: int, squares: np.ndarray, out: Lags) -> int:
    """Returns their number. `squares` are the squared chords between columns on the equator."""
    count, end = 0, len(level.targets) - 3
    for apart in range(-level.reach, level.reach + 1):
        across = (2 * np.sin(apart * level.cell / 2)) ** 2
        shrink = np.cos(row * level.cell) * np.cos((row + apart) * level.cell)
        for column in range(len(squares)):
            square = max(across + shrink * squares[column], 0.0)
            place = place_of(level.places, root_of(square) / level.last_root) - level.first_knot
            # Across a pole, the chord shrinks along the row.
            if place >= end and shrink >= 0:
                break
            if place >= 0 and place < end:
                out.rows_apart[count], out.columns_apart[count] = apart, column
                out.places[count] = place
                count += 1
    return count


def weigh_lags(
    level: Level, lags: Lags, count: int, masses: np.ndarray, weights: np.ndarray
) -> None:
    """Scaled so that an even sky gives each ring its area. `masses` start `reach` rows below."""
    sums = np.zeros(len(level.areas) + 1)
    for n in range(count):
        knot, column = int(lags.places[n]), int(lags.columns_apart[n])
        # East and west are then one node.
        half = 0.5 if 2 * column % level.columns == 0 else 1.0
        a, b, c, d = four_splines(lags.places[n] - knot)
        weights[4 * n], weights[4 * n + 1] = half * a, half * b
        weights[4 * n + 2], weights[4 * n + 3] = half * c, half * d
        mass = 2 * masses[int(lags.rows_apart[n]) + level.reach]
        for k in range(4):
            sums[level.targets[knot + k]] += mass * weights[4 * n + k]
    for ring in range(len(level.areas)):
        sums[ring] = level.areas[ring] / sums[ring]
    for n in range(4 * count):
        weights[n] *= sums[level.targets[int(lags.places[n // 4]) + n % 4]]


def make_stencil(level: Level, row: int, masses: Floats, squares: Floats) -> tuple:
    """The fields of `Stencils` for one row, from `starts` to `weights`."""
    room, intervals = (2 * level.reach + 1) * len(squares), len(level.targets) - 3
    lags = Lags(np.empty(room, np.int32), np.empty(room, np.int32), np.empty(room))
    count = list_lags(level, row, squares, lags)
    loose, starts = np.empty(4 * count), np.zeros(intervals + 1, np.int64)
    weigh_lags(level, lags, count, masses, loose)
    for n in range(count):
        starts[int(lags.places[n]) + 1] += 1
    for k in range(intervals):
        starts[k + 1] = (
            starts[k] + (starts[k + 1] + LAGS_AT_ONCE - 1) // LAGS_AT_ONCE * LAGS_AT_ONCE
        )
    size, filled = int(starts[intervals]), starts.copy()
    rows, columns = np.full(size, 0, np.int32), np.full(size, 0, np.int32)
    weights = np.full(4 * size, 0, np.float32)
    for n in range(count):
        to = int(filled[int(lags.places[n])])
        filled[int(lags.places[n])] = to + 1
        rows[to], columns[to] = lags.rows_apart[n], lags.columns_apart[n]
        for k in range(4):
            weights[4 * to + k] = loose[4 * n + k]
    return starts, rows, columns, weights


def weights_at(w: np.ndarray, k: int) -> tuple:
    """Those of four lags in one ring."""
    return np.float32(w[k]), np.float32(w[k + 4]), np.float32(w[k + 8]), np.float32(w[k + 12])


def plus(total: float, w: tuple, a: float, b: float, c: float, d: float) -> float:
    return total + w[0] * a + w[1] * b + w[2] * c + w[3] * d


def add_four_lags(
    values: np.ndarray, ends: np.ndarray, w: np.ndarray, span: tuple, out: np.ndarray
) -> None:
    """`ends` has the starts of their eight partners, and then those of their four rings."""
    k, start, end = span
    a0, a1, b0, b1 = int(ends[0]), int(ends[1]), int(ends[2]), int(ends[3])
    c0, c1, d0, d1 = int(ends[4]), int(ends[5]), int(ends[6]), int(ends[7])
    r0, r1, r2, r3 = int(ends[8]), int(ends[9]), int(ends[10]), int(ends[11])
    # Copies, or every store to `out` would make the loop read them again.
    first, second = weights_at(w, k), weights_at(w, k + 1)
    third, fourth = weights_at(w, k + 2), weights_at(w, k + 3)
    # omp simd
    for x in range(start, end):
        a, b = values[a0 + x] + values[a1 + x], values[b0 + x] + values[b1 + x]
        c, d = values[c0 + x] + values[c1 + x], values[d0 + x] + values[d1 + x]
        out[r0 + x] = plus(out[r0 + x], first, a, b, c, d)
        out[r1 + x] = plus(out[r1 + x], second, a, b, c, d)
        out[r2 + x] = plus(out[r2 + x], third, a, b, c, d)
        out[r3 + x] = plus(out[r3 + x], fourth, a, b, c, d)


def find_ends(stencils: Stencils, first: int, partners: Block, at: tuple, ends: np.ndarray) -> bool:
    """Whether any of four lags from the node `at` reaches a row that is not empty."""
    row, column, lowest, highest = at
    is_needed = False
    for n in range(LAGS_AT_ONCE):
        other, apart = (
            row + int(stencils.rows_apart[first + n]),
            int(stencils.columns_apart[first + n]),
        )
        middle = (other - partners.row) * partners.columns + column - partners.column
        ends[2 * n] = (middle - apart) * partners.fields
        ends[2 * n + 1] = (middle + apart) * partners.fields
        if other >= lowest and other < highest:
            is_needed = True
    return is_needed


def add_interval(
    stencils: Stencils, partners: Block, at: tuple, span: tuple, ends: np.ndarray, out: np.ndarray
) -> None:
    listed, start, end = span
    for first in range(stencils.starts[listed], stencils.starts[listed + 1], LAGS_AT_ONCE):
        if find_ends(stencils, first, partners, at, ends):
            add_four_lags(partners.values, ends, stencils.weights, (4 * first, start, end), out)


def sum_around(
    stencils: Stencils, partners: Block, filled: tuple[int, int], box: tuple[int, int, int, int]
) -> np.ndarray:
    """The partners in each ring around each node of a box, flat by row, ring, column and field.

    The box is its first row and column, and its numbers of both. `partners` must hold all nodes
    within reach of it, and be 0 outside the rows `filled`. Each row has one spare ring.
    """
    first_row, column, rows, columns = box
    size, intervals = columns * partners.fields, len(stencils.targets) - 3
    out = np.full(rows * (stencils.rings + 1) * size, 0, np.float32)
    ends = np.empty(12, np.int64)
    for turn in range(rows * intervals):
        row, interval = turn // intervals, turn % intervals
        listed = (first_row + row - stencils.first_row) * intervals + interval
        for k in range(4):
            ends[8 + k] = (row * (stencils.rings + 1) + stencils.targets[interval + k]) * size
        at = first_row + row, column, filled[0], filled[1]
        for start in range(0, size, STRETCH):
            span = listed, start, int(min(start + STRETCH, size))
            add_interval(stencils, partners, at, span, ends, out)
    return out


def gather_rings(around: Block, rings: int, row: int, column: int, found: np.ndarray) -> None:
    for ring in range(rings):
        line = (row - around.row) * (rings + 1) + ring
        start, to = (line * around.columns + column - around.column) * around.fields, ring
        # omp simd
        for k in range(around.fields):
            found[to * around.fields + k] = around.values[start + k]


def add_node(own: Block, node: int, found: np.ndarray, sums: np.ndarray) -> None:
    size = len(found)
    for field in range(own.fields):
        value = own.values[node * own.fields + field]
        if value != 0:
            # omp simd
            for k in range(size):
                sums[field * size + k] += value * found[k]


def weigh_sums(own: Block, around: Block, rings: int) -> np.ndarray:
    """The own fields times what `sum_around` found, flat by own field, ring and partner's field."""
    size = rings * around.fields
    found, sums = np.empty(size, np.float32), np.full(own.fields * size, 0, np.float32)
    total = np.zeros(own.fields * size)
    west = max(own.column, around.column)
    east = min(own.column + own.columns, around.column + around.columns)
    for row in range(max(own.row, around.row), min(own.row + own.rows, around.row + around.rows)):
        for column in range(west, east):
            gather_rings(around, rings, row, column, found)
            add_node(own, (row - own.row) * own.columns + column - own.column, found, sums)
        # Single precision would not do for more than a row.
        # omp simd
        for k in range(len(total)):
            total[k] += sums[k]
            sums[k] = 0
    return total
