"""Look a mask up on spirals around points. A spiral has one direction in each ring of a level."""

import bisect

import numpy as np

from daskxi.kernels.arrays import Floats, Ints, Ints32, IntTable32, Table, Vector
from daskxi.kernels.rings import RingSums
from daskxi.kernels.windows import SPIRAL_ORDER, PixelRuns, Spirals
from native.arithmetic import column, cross, dot
from native.windows.quick_healpix import quick_pixel
from native.windows.shells import perpendicular

# The spirals that go through each loop together. Rows are a little longer, or they would all fall
# on the same places in the cache.
STRETCH = 128
ROW = 144


def spiral_frames(sources: Table, picks: Ints, turns: Floats) -> np.ndarray:
    """`Spirals.frames` around the picked columns, each turned by its fraction of a turn."""
    frames = np.empty((9, len(picks)))
    for i in range(len(picks)):
        pick = int(picks[i])
        frames[0, i], frames[1, i], frames[2, i] = column(sources, pick)
    # omp simd
    for i in range(len(picks)):
        center = column(frames, i)
        a = perpendicular(center, turns[i])
        b = cross(center, a)
        frames[3, i], frames[4, i], frames[5, i] = a.x, a.y, a.z
        frames[6, i], frames[7, i], frames[8, i] = b.x, b.y, b.z
    return frames


def axis_of(frames: np.ndarray, axis: int, i: int) -> Vector:
    return Vector(frames[3 * axis, i], frames[3 * axis + 1, i], frames[3 * axis + 2, i])


def fill_spiral(spirals: Spirals, i: int, found: np.ndarray, at: int) -> None:
    n, a, b = (
        axis_of(spirals.frames, 0, i),
        axis_of(spirals.frames, 1, i),
        axis_of(spirals.frames, 2, i),
    )
    shift = float(spirals.shifts[i])
    # omp simd
    for k in range(len(spirals.squares) - 1):
        square = spirals.squares[k] + shift * (spirals.squares[k + 1] - spirals.squares[k])
        cosine, sine = 1 - 0.5 * square, np.sqrt(abs(square * (1 - 0.25 * square)))
        p, q = sine * spirals.steps[0, k], sine * spirals.steps[1, k]
        found[0, at + k] = cosine * n.x + p * a.x + q * b.x
        found[1, at + k] = cosine * n.y + p * a.y + q * b.y
        found[2, at + k] = cosine * n.z + p * a.z + q * b.z


def spiral_directions(spirals: Spirals) -> np.ndarray:
    """In columns, by spiral and ring."""
    rings = len(spirals.squares) - 1
    found = np.empty((3, len(spirals.shifts) * rings))
    for i in range(len(spirals.shifts)):
        fill_spiral(spirals, i, found, i * rings)
    return found


def turn_frames(spirals: Spirals, rotation: Table, start: int, size: int, out: np.ndarray) -> None:
    """Copy some frames to float32 in the map's coordinates. Their shifts become the last row."""
    for row in range(9):
        along = Vector(rotation[row % 3, 0], rotation[row % 3, 1], rotation[row % 3, 2])
        axis = row // 3
        # omp simd
        for i in range(size):
            out[row * ROW + i] = dot(along, axis_of(spirals.frames, axis, start + i))
    # omp simd
    for i in range(size):
        out[9 * ROW + i] = spirals.shifts[start + i]


def fill_ring(spirals: Spirals, ring: int, frames: np.ndarray, found: np.ndarray) -> None:
    """One ring's direction for each frame of `turn_frames`, in three rows."""
    low, one = np.float32(spirals.squares[ring]), np.float32(1)
    width = np.float32(spirals.squares[ring + 1] - spirals.squares[ring])
    first, second = np.float32(spirals.steps[0, ring]), np.float32(spirals.steps[1, ring])
    # omp simd
    for i in range(STRETCH):
        square = low + frames[9 * ROW + i] * width
        cosine = one - np.float32(0.5) * square
        sine = np.sqrt(abs(square * (one - np.float32(0.25) * square)))
        for axis in range(3):
            at = axis * ROW + i
            sideways = first * frames[3 * ROW + at] + second * frames[6 * ROW + at]
            found[at] = cosine * frames[at] + sine * sideways


def read_map(runs: PixelRuns, pixels: np.ndarray, span: tuple, values: np.ndarray) -> None:
    """`pixels` has a row for each ring. `span` is the first spiral, their number, and the rings."""
    start, size, rings = span
    shift = runs.coarse_shift - 2 * (29 - SPIRAL_ORDER)
    for ring in range(rings):
        for i in range(size):
            pixel = int(pixels[ring * ROW + i])
            value = float(runs.coarse[pixel >> shift])
            if value < 0:
                first, deepest = int(-1 - value), pixel << 2 * (29 - SPIRAL_ORDER)
                last = min(first + runs.most_in_a_pixel, len(runs.starts))
                value = runs.values[bisect.bisect_right(runs.starts, deepest, first, last) - 1]
            values[(start + i) * rings + ring] = value


def read_coarse_map(runs: PixelRuns, pixels: np.ndarray, span: tuple, values: np.ndarray) -> None:
    """The same in a third of the instructions, if the coarse map is all that there is."""
    start, size, rings = span
    shift = np.int32(runs.coarse_shift - 2 * (29 - SPIRAL_ORDER))
    # omp simd
    for at in range(len(pixels)):
        pixels[at] = pixels[at] >> shift
    for ring in range(rings):
        for i in range(size):
            values[(start + i) * rings + ring] = runs.coarse[int(pixels[ring * ROW + i])]


def map_on_spirals(spirals: Spirals, rotation: Table, runs: PixelRuns) -> np.ndarray:
    """The values of a map no finer than `SPIRAL_ORDER`, by spiral and ring."""
    count, rings = len(spirals.shifts), len(spirals.squares) - 1
    frames, found = np.full(10 * ROW, 0, np.float32), np.full(3 * ROW, 0, np.float32)
    values, pixels = np.empty(count * rings), np.full(rings * ROW, 0, np.int32)
    for start in range(0, count, STRETCH):
        size = int(min(STRETCH, count - start))
        turn_frames(spirals, rotation, start, size, frames)
        for ring in range(rings):
            fill_ring(spirals, ring, frames, found)
            # omp simd
            for i in range(STRETCH):
                pixels[ring * ROW + i] = quick_pixel(found[i], found[ROW + i], found[2 * ROW + i])
        if runs.most_in_a_pixel == 1:
            read_coarse_map(runs, pixels, (start, size, rings), values)
        else:
            read_map(runs, pixels, (start, size, rings), values)
    return values


def height_above(planes: Table, node: int, v: Vector) -> float:
    return planes[node, 0] * v.x + planes[node, 1] * v.y + planes[node, 2] * v.z - planes[node, 3]


def nodes_on_spirals(spirals: Spirals, planes: Table, children: IntTable32) -> np.ndarray:
    """The leaf of a tree of planes that holds each direction, by spiral and ring."""
    rings = len(spirals.squares) - 1
    nodes, found = np.empty(len(spirals.shifts) * rings, np.int32), np.empty((3, rings))
    reach = np.sqrt(spirals.squares[rings])
    for i in range(len(spirals.shifts)):
        # Most planes pass by the whole spiral.
        center, node, at = column(spirals.frames, i), 0, i * rings
        while children[node, 0] != node and abs(height_above(planes, node, center)) > reach:
            node = int(children[node, int(height_above(planes, node, center) >= 0)])
        for k in range(rings):
            nodes[at + k] = node
        moved = int(children[node, 0] != node)
        if moved:
            fill_spiral(spirals, i, found, 0)
        while moved:
            moved = 0
            for k in range(rings):
                own = int(nodes[at + k])
                below = int(children[own, int(height_above(planes, own, column(found, k)) >= 0)])
                nodes[at + k] = below
                moved |= int(children[below, 0]) ^ below
    return nodes


def add_to_layers(
    values: Floats, others: Ints32, span: tuple, source: tuple, to: int, out: RingSums
) -> None:
    """`span` is where one spiral starts and its length; `source` its weight, value and region."""
    (start, rings), (weight, center, home) = span, source
    size, differences = len(out.layers) // len(out.touched), np.int32(0)
    inside, region = 2 * home * size + to, np.int32(home)
    # omp simd
    for k in range(rings):
        is_home = others[start + k] == region
        value = values[start + k]
        out.layers[inside + k] += weight * ((value if is_home else 0.0) - center)
        out.layers[inside + size + k] += weight * (0.0 if is_home else value)
        differences |= np.int32(others[start + k] ^ region)
    for k in range(rings if differences else 0):
        away = weight * values[start + k] * int(others[start + k] != region)
        out.layers[(2 * int(others[start + k]) + 1) * size + to + k] += away


def add_spirals(
    values: Floats,
    picks: Ints,
    weights: Floats,
    sources: tuple[Ints32, Floats, Ints32],
    others: Ints32,
    out: RingSums,
) -> None:
    """Add how the mask on each spiral differs from its value at the picked source.

    `sources` has their rows, values and regions, and `others` the regions on the spirals.
    """
    rows, at_sources, regions = sources
    rings = len(values) // len(picks)
    # Rows of `out` start with the disc, which only the last level looks up. Levels have even rings.
    width = rings | 1
    for i in range(len(picks)):
        pick, weight, start = int(picks[i]), float(weights[i]), i * rings
        row, center = int(rows[pick]), float(at_sources[pick])
        to = (row + 1) * width - rings
        # omp simd
        for k in range(rings):
            out.total[to + k] += weight * (values[start + k] - center)
        if len(regions):
            source, to = (weight, center, int(regions[pick])), ((row >> out.coarsening) + 1) * width
            add_to_layers(values, others, (start, rings), source, to - rings, out)
