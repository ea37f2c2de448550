"""Put points on a lattice of parallels and meridians, and a lattice on one twice as coarse.

Both share a weight among four nodes along each axis as cubic interpolation would read them. A sum
of any smooth function over the nodes then equals its sum over the points, to the fourth order.
"""

import numpy as np

from daskxi.kernels.arrays import Floats, Ints, Ints32, Singles, SingleTable, Table
from daskxi.kernels.lattices import Boxes
from native.windows.trig import quarter_turns


def locate(vectors: Table, axes: Table, columns: int) -> tuple:
    """The row and column of each direction, with their fractions. Row 0 is the equator."""
    size, scale = vectors.shape[1], columns / 4
    rows, places = np.empty(size), np.empty(size)
    # omp simd
    for i in range(size):
        x = axes[0, 0] * vectors[0, i] + axes[0, 1] * vectors[1, i] + axes[0, 2] * vectors[2, i]
        y = axes[1, 0] * vectors[0, i] + axes[1, 1] * vectors[1, i] + axes[1, 2] * vectors[2, i]
        z = axes[2, 0] * vectors[0, i] + axes[2, 1] * vectors[1, i] + axes[2, 2] * vectors[2, i]
        rows[i] = (1 - quarter_turns(z, np.sqrt(x * x + y * y))) * scale
        places[i] = quarter_turns(x, y) * scale
    return rows, places


def bound_boxes(rows: Floats, columns: Floats, boxes: Ints, count: int) -> np.ndarray:
    """For each box, the least and the greatest row and column of its points."""
    found = np.full((4, count), 1e300)
    for box in range(count):
        found[1, box], found[3, box] = -1e300, -1e300
    for i in range(len(boxes)):
        box = int(boxes[i])
        found[0, box], found[1, box] = min(found[0, box], rows[i]), max(found[1, box], rows[i])
        found[2, box] = min(found[2, box], columns[i])
        found[3, box] = max(found[3, box], columns[i])
    return found


def fill_shares(x: float, shares: np.ndarray, at: int) -> None:
    """Those of the nodes -1, 0, 1 and 2 in a point at x."""
    outer, inner = x * (x - 1) * (1 / 6), (x + 1) * (x - 2) * 0.5
    shares[at], shares[at + 1] = outer * (2 - x), inner * (x - 1)
    shares[at + 2], shares[at + 3] = -inner * x, outer * (x + 1)


def paint_value(shares: np.ndarray, at: int, steps: tuple, value: float, out: np.ndarray) -> None:
    down, along = steps
    for row in range(4):
        part, to = np.float32(value * shares[row]), at + row * down
        out[to] += part * shares[4]
        out[to + along] += part * shares[5]
        out[to + 2 * along] += part * shares[6]
        out[to + 3 * along] += part * shares[7]


def paint_quad(
    shares: np.ndarray, at: int, steps: tuple, values: np.ndarray, out: np.ndarray
) -> None:
    """Four neighbouring fields at once."""
    down, along = steps
    for node in range(16):
        part = np.float32(shares[node // 4] * shares[4 + node % 4])
        to = at + node // 4 * down + node % 4 * along
        # omp simd simdlen(4)
        for k in range(4):
            out[to + k] += part * values[k]


def paint(
    points: tuple[Floats, Floats, Ints],
    first_fields: Ints32,
    values: SingleTable,
    boxes: Boxes,
    fields: int,
    out: Singles,
) -> None:
    """`points` are rows, columns and boxes. Each adds its `values` from its first field on."""
    rows, columns, own_boxes = points
    shares, quad = np.empty(8, np.float32), np.empty(4, np.float32)
    count = int(values.shape[1])
    for i in range(len(rows)):
        box, row, column = int(own_boxes[i]), np.floor(rows[i]), np.floor(columns[i])
        fill_shares(rows[i] - row, shares, 0)
        fill_shares(columns[i] - column, shares, 4)
        width = int(boxes.widths[box])
        node = (int(row) - 1 - boxes.first_rows[box]) * width + int(column) - 1
        at = int((boxes.starts[box] + node - boxes.first_columns[box]) * fields + first_fields[i])
        for k in range(0, count - 3, 4):
            for n in range(4):
                quad[n] = values[i, k + n]
            paint_quad(shares, at + k, (width * fields, fields), quad, out)
        for k in range(count - count % 4, count):
            paint_value(shares, at + k, (width * fields, fields), values[i, k], out)


def add_scaled(values: np.ndarray, span: tuple, factor: float, out: np.ndarray) -> None:
    start, to, size = span
    share = np.float32(factor)
    # omp simd
    for k in range(size):
        out[to + k] += share * values[start + k]


def halve(values: Singles, first: int, size: int, inner: int) -> np.ndarray:
    """Along the middle of three axes, which has `size` nodes from number `first` on.

    The coarse nodes are every second one, from (first - 2) // 2 to (first + size + 2) // 2.
    """
    outer, lowest = len(values) // (size * inner), (first - 2) >> 1
    coarse = ((first + size + 2) >> 1) - lowest + 1
    out = np.full(outer * coarse * inner, 0, np.float32)
    for line in range(outer * size):
        node = first + line % size
        to = (line // size * coarse + (node >> 1) - lowest) * inner
        if node & 1:
            add_scaled(values, (line * inner, to - inner, inner), -1 / 16, out)
            add_scaled(values, (line * inner, to, inner), 9 / 16, out)
            add_scaled(values, (line * inner, to + inner, inner), 9 / 16, out)
            add_scaled(values, (line * inner, to + 2 * inner, inner), -1 / 16, out)
        else:
            add_scaled(values, (line * inner, to, inner), 1.0, out)
    return out
