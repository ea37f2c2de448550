"""Look up directions in sky masks, and distances in a radial selection. Points are columns.

Every mask is first cut down to a coarse HEALPix pixel. In a map that is mostly the answer; among
polygons it leaves the few caps whose rims cross it.
"""

import bisect

import numpy as np

from daskxi.kernels.arrays import Floats, Ints, Table, Vector
from daskxi.kernels.windows import PixelRuns, PolygonIndex, Polygons, RadialTable
from native.arithmetic import column
from native.windows.healpix import direction, pixel, polar_width
from native.windows.trig import quarter_turns

# Directions that pass through the three loops of `to_pixels` together, within the cache.
STRETCH = 512


def to_pixels(vectors: Table) -> np.ndarray:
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


def rotate(matrix: Table, vectors: Table) -> np.ndarray:
    turned = np.empty(vectors.shape)
    for k in range(3):
        a, b, c = float(matrix[k, 0]), float(matrix[k, 1]), float(matrix[k, 2])
        # omp simd
        for i in range(vectors.shape[1]):
            turned[k, i] = a * vectors[0, i] + b * vectors[1, i] + c * vectors[2, i]
    return turned


def to_vectors(pixels: Ints) -> np.ndarray:
    vectors = np.empty((3, len(pixels)))
    # omp simd
    for i in range(len(pixels)):
        x, y, z = direction(pixels[i])
        vectors[0, i], vectors[1, i], vectors[2, i] = x, y, z
    return vectors


def look_up_runs(pixels: Ints, runs: PixelRuns) -> np.ndarray:
    found = np.empty(len(pixels))
    for i in range(len(pixels)):
        value = runs.coarse[pixels[i] >> runs.coarse_shift]
        if value < 0:
            first = int(-1 - value)
            last = min(first + runs.most_in_a_pixel, len(runs.starts))
            value = runs.values[bisect.bisect_right(runs.starts, pixels[i], first, last) - 1]
        found[i] = value
    return found


def in_rectangle(
    vectors: Table, meridians: Table, heights: tuple[float, float], is_wide: bool
) -> np.ndarray:
    """1 between two heights, and on the inner side of both `meridians`, or if wide of either."""
    found, slack, needed = np.empty(vectors.shape[1]), 1e-14, 1.0 if is_wide else 2.0
    a, b, c, d = meridians[0, 0], meridians[0, 1], meridians[1, 0], meridians[1, 1]
    low, high = heights[0] - slack, heights[1] + slack
    # omp simd
    for i in range(len(found)):
        x, y, z = vectors[0, i], vectors[1, i], vectors[2, i]
        sides = (1.0 if a * x + b * y >= -slack else 0.0) + (
            1.0 if c * x + d * y >= -slack else 0.0
        )
        found[i] = 1.0 if (sides >= needed) & (z >= low) & (z <= high) else 0.0
    return found


def in_cap(caps: Table, cap: int, v: Vector) -> bool:
    return caps[cap, 0] * v.x + caps[cap, 1] * v.y + caps[cap, 2] * v.z >= caps[cap, 3]


def in_polygon(mask: Polygons, polygon: int, v: Vector) -> bool:
    for k in range(mask.starts[polygon], mask.starts[polygon + 1]):
        if not in_cap(mask.caps, k, v):
            return False
    return True


def each_in_polygon(vectors: Table, polygons: Ints, mask: Polygons) -> np.ndarray:
    """Whether each vector lies in its own polygon."""
    inside = np.empty(len(polygons), bool)
    for i in range(len(polygons)):
        inside[i] = in_polygon(mask, polygons[i], column(vectors, i))
    return inside


def list_tests(middles: Table, cells: Ints, polygons: Ints, shrunk: Polygons) -> tuple:
    """`PolygonIndex.tests` and their number for each pair of a cell and a polygon, in that order.

    A cap needs no test if its `shrunk` one holds the cell's middle. A polygon that needs none hides
    those below it, and gets the cap of the whole sky that has its number after all others.
    """
    tests, counts, hidden = [0], np.zeros(len(cells), np.int64), -1
    for i in range(len(cells)):
        polygon, before = int(polygons[i]), len(tests)
        if cells[i] != hidden:
            for k in range(shrunk.starts[polygon], shrunk.starts[polygon + 1]):
                if not in_cap(shrunk.caps, k, column(middles, i)):
                    tests.append(2 * k)
            if len(tests) == before:
                tests.append(2 * (len(shrunk.caps) + polygon))
                hidden = int(cells[i])
            tests[len(tests) - 1] += 1
        counts[i] = len(tests) - before
    return np.array(tests[1:]), counts


def look_up_polygons(vectors: Table, cells: Ints, index: PolygonIndex) -> np.ndarray:
    """The weight of the topmost polygon that holds each vector."""
    found, spans = np.empty(len(cells)), np.empty((2, STRETCH), np.int64)
    for start in range(0, len(cells), STRETCH):
        size = min(STRETCH, len(cells) - start)
        # In a loop without branches, the waits for memory overlap.
        for i in range(size):
            spans[0, i] = index.offsets[cells[start + i]]
            spans[1, i] = index.offsets[cells[start + i] + 1]
        for i in range(size):
            v, k, end = column(vectors, start + i), int(spans[0, i]), int(spans[1, i])
            cap, in_all, is_found = 0, 1, 0
            while int(k < end) > is_found:
                cap, is_last = int(index.tests[k]) >> 1, int(index.tests[k]) & 1
                in_all &= int(in_cap(index.caps, cap, v))
                is_found, in_all, k = in_all & is_last, in_all | is_last, k + 1
            found[start + i] = is_found * index.weights[cap]
    return found


def interpolate(radial: RadialTable, r: float) -> float:
    if r < radial.near or r > radial.far:
        return 0.0
    place = (r - radial.near) * ((len(radial.densities) - 1) / (radial.far - radial.near))
    k = min(int(place), len(radial.densities) - 2)
    return radial.densities[k] + (place - k) * (radial.densities[k + 1] - radial.densities[k])


def split_radially(points: Table, radial: RadialTable) -> tuple:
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
        values[i] = interpolate(radial, values[i])
    return vectors, values


def search_onwards(values: Floats, keys: Floats) -> np.ndarray:
    """As `np.searchsorted(values, keys, "right")`, and far quicker if the keys rise."""
    found, at = np.empty(len(keys), np.int64), 0
    for i in range(len(keys)):
        if at > 0 and values[at - 1] > keys[i]:
            at = 0
        step = 1
        while at + step <= len(values) and values[at + step - 1] <= keys[i]:
            at, step = at + step, 2 * step
        if step > 1:
            at = int(bisect.bisect_right(values, keys[i], at, min(at + step - 1, len(values))))
        found[i] = at
    return found
