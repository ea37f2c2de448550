"""Look up directions in sky masks, and distances in a radial selection."""

import bisect

import numpy as np
from healpix import direction, pixel, polar_width
from trig import quarter_turns

STRETCH = 512


def to_pixels(vectors: np.ndarray) -> np.ndarray:
    count = vectors.shape[1]
    pixels, turns, widths = np.empty(count, np.int64), np.empty(STRETCH), np.empty(STRETCH)
    for start in range(0, count, STRETCH):
        size = min(STRETCH, count - start)
        # Short loops, because the processor cannot overlap the turns of one long chain.
        # omp simd
        for i in range(size):
            turns[i] = quarter_turns(vectors[0, start + i], vectors[1, start + i])
        # omp simd
        for i in range(size):
            widths[i] = polar_width(
                vectors[0, start + i], vectors[1, start + i], vectors[2, start + i]
            )
        # omp simd
        for i in range(size):
            pixels[start + i] = pixel(turns[i], vectors[2, start + i], widths[i])
    return pixels


def rotate(matrix: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    turned = np.empty(vectors.shape)
    for k in range(3):
        a, b, c = float(matrix[k, 0]), float(matrix[k, 1]), float(matrix[k, 2])
        # omp simd
        for i in range(vectors.shape[1]):
            turned[k, i] = a * vectors[0, i] + b * vectors[1, i] + c * vectors[2, i]
    return turned


def to_vectors(pixels: np.ndarray) -> np.ndarray:
    vectors = np.empty((3, len(pixels)))
    # omp simd
    for i in range(len(pixels)):
        x, y, z = direction(pixels[i])
        vectors[0, i], vectors[1, i], vectors[2, i] = x, y, z
    return vectors


def look_up_runs(pixels: np.ndarray, coarse: np.ndarray, shift: int, runs: tuple) -> np.ndarray:
    """`coarse` holds the value of a coarse pixel, or -1 less its first run if it has several."""
    starts, values, most = runs
    found = np.empty(len(pixels))
    for i in range(len(pixels)):
        value = coarse[pixels[i] >> shift]
        if value < 0:
            first = int(-1 - value)
            value = values[
                bisect.bisect_right(starts, pixels[i], first, min(first + most, len(starts))) - 1
            ]
        found[i] = value
    return found


def in_polygon(caps: np.ndarray, first: int, last: int, v: tuple) -> bool:
    """A cap is an axis and the least cosine of the angle to it."""
    for k in range(first, last):
        if caps[k, 0] * v[0] + caps[k, 1] * v[1] + caps[k, 2] * v[2] < caps[k, 3]:
            return False
    return True


def each_in_polygon(
    vectors: np.ndarray, polygons: np.ndarray, caps: np.ndarray, starts: np.ndarray
) -> np.ndarray:
    inside = np.empty(len(polygons), bool)
    for i in range(len(polygons)):
        v = vectors[0, i], vectors[1, i], vectors[2, i]
        inside[i] = in_polygon(caps, starts[polygons[i]], starts[polygons[i] + 1], v)
    return inside


def look_up_polygons(
    vectors: np.ndarray, cells: np.ndarray, index: tuple, mask: tuple
) -> np.ndarray:
    """The weight of the first polygon, of those listed for its cell, that holds each vector."""
    offsets, listed = index
    caps, starts, weights = mask
    found = np.zeros(len(cells))
    for i in range(len(cells)):
        v = vectors[0, i], vectors[1, i], vectors[2, i]
        for k in range(int(offsets[cells[i]]), int(offsets[cells[i] + 1])):
            if in_polygon(caps, starts[listed[k]], starts[listed[k] + 1], v):
                found[i] = weights[listed[k]]
                break
    return found


def interpolate(table: np.ndarray, near: float, far: float, r: float) -> float:
    """A table on an even grid from `near` to `far`, and 0 outside."""
    if r < near or r > far:
        return 0.0
    place = (r - near) * ((len(table) - 1) / (far - near))
    k = min(int(place), len(table) - 2)
    return table[k] + (place - k) * (table[k + 1] - table[k])


def split_radially(points: np.ndarray, table: np.ndarray, near: float, far: float) -> tuple:
    """Unit vectors, and the radial selection at each point."""
    count = points.shape[1]
    vectors, values = np.empty((3, count)), np.empty(count)
    # omp simd
    for i in range(count):
        x, y, z = points[0, i], points[1, i], points[2, i]
        r = np.sqrt(x * x + y * y + z * z)
        inverse = 1 / (r + 1e-300)
        vectors[0, i] = x * inverse
        vectors[1, i] = y * inverse
        vectors[2, i] = z * inverse if r > 0 else 1.0
        values[i] = r
    for i in range(count):
        values[i] = interpolate(table, near, far, values[i])
    return vectors, values
