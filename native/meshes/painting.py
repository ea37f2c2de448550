"""Put points on a Cartesian mesh. A cubic B-spline shares each weight among 4 x 4 x 4 nodes."""

import numpy as np

from daskxi.kernels.arrays import Floats, Ints32, Singles, Table
from daskxi.kernels.meshes import BEYOND, IN_MARGIN, IN_TILE, Cuboids, Frame

__all__ = ["bound_places", "find_places", "find_zones", "paint_places"]


def wrapped(x: float, start: float, period: float) -> float:
    if period > 0 and (x < start or x >= start + period):
        moved = x - period * np.floor((x - start) / period)
        # Rounding can leave it just outside.
        if moved < start or moved >= start + period:
            return start
        return moved
    return x


def find_zones(rows: Table, tile: Table) -> np.ndarray:
    """`tile` has rows of low ends, open high ends, margins, periods and where those begin."""
    zones = np.full(rows.shape[0], IN_TILE, np.int32)
    for axis in range(3):
        low, high, margin, period = tile[0, axis], tile[1, axis], tile[2, axis], tile[3, axis]
        # All tiles wrap a point alike, so that rounding cannot give it to two of them.
        for i in range(rows.shape[0]):
            x = wrapped(rows[i, axis], tile[4, axis], period)
            if x < low or x >= high:
                y = wrapped(x, low - margin, period)
                if y < low - margin or y >= high + margin:
                    zones[i] = BEYOND
                elif zones[i] == IN_TILE:
                    zones[i] = IN_MARGIN
    return zones


def find_places(rows: Table, frame: Frame) -> np.ndarray:
    """In cells from node 0, by axis and point."""
    places = np.empty((3, rows.shape[0]))
    for k in range(3):
        axis, start, period = int(frame.axes[k]), frame.starts[k], frame.periods[k]
        origin, scale = frame.origin[k], 1 / frame.cells[k]
        for i in range(rows.shape[0]):
            places[k, i] = (wrapped(rows[i, axis], start, period) - origin) * scale
    return places


def bound_places(places: Table, boxes: Ints32, count: int) -> tuple:
    """The least and the greatest place of each box's points, by box and axis."""
    lows, highs = np.full((count, 3), 1e300), np.full((count, 3), -1e300)
    for i in range(len(boxes)):
        box = int(boxes[i])
        for k in range(3):
            if places[k, i] < lows[box, k]:
                lows[box, k] = places[k, i]
            if places[k, i] > highs[box, k]:
                highs[box, k] = places[k, i]
    return lows, highs


def fill_spline(place: float, shares: np.ndarray, at: int) -> int:
    """The shares of four nodes. Returns the first of them."""
    node = int(place)
    node -= int(place < node)
    x = place - node
    y = 1 - x
    shares[at], shares[at + 1] = y * y * y * (1 / 6), 2 / 3 - x * x * (1 - 0.5 * x)
    shares[at + 2], shares[at + 3] = 2 / 3 - y * y * (1 - 0.5 * y), x * x * x * (1 / 6)
    return node - 1


def add_plane(shares: np.ndarray, factor: float, at: int, step: int, out: np.ndarray) -> None:
    for line in range(4):
        part, to = np.float32(factor * shares[4 + line]), at + line * step
        # omp simd simdlen(4)
        for k in range(4):
            out[to + k] += part * shares[8 + k]


def paint_places(
    places: Table, weights: Floats, boxes: Ints32, cuboids: Cuboids, out: Singles
) -> None:
    """Each point goes into its own box of the `cuboids`."""
    shares = np.empty(12, np.float32)
    for i in range(len(boxes)):
        box = int(boxes[i])
        x = fill_spline(places[0, i], shares, 0) - int(cuboids.corners[box, 0])
        y = fill_spline(places[1, i], shares, 4) - int(cuboids.corners[box, 1])
        z = fill_spline(places[2, i], shares, 8) - int(cuboids.corners[box, 2])
        line = int(cuboids.shapes[box, 2])
        plane = int(cuboids.shapes[box, 1]) * line
        at, weight = int(cuboids.starts[box]) + x * plane + y * line + z, np.float32(weights[i])
        for k in range(4):
            add_plane(shares, weight * shares[k], at + k * plane, line, out)
