"""The volume of balls inside cuboids, wherever their centers are, for all radii at once.

A cuboid is a signed sum of eight boxes, each with one corner at the ball's center and the opposite
one at a corner of the cuboid. The volume in such a box follows from the pieces of volumes.py.
"""

import bisect

import numpy as np

from daskxi.kernels.arrays import Floats, Table
from native.arithmetic import larger
from native.windows.trig import quarter_turns

# The rows of the table of pieces: the six faces' caps, and then the wedges of each two axes.
WEDGES = 6
PIECES = 18


def fill_cap(a: float, radii: Floats, pieces: np.ndarray, row: int) -> None:
    """A quarter of the ball's volume beyond a plane at the distance a."""
    # omp simd
    for k in range(len(radii)):
        height = larger(radii[k] - a, 0.0)
        pieces[row, k] = np.pi / 12 * height * height * (2 * radii[k] + a)


def fill_wedge(a: float, b: float, radii: Floats, pieces: np.ndarray, row: int) -> None:
    """Half of its volume beyond two planes at right angles."""
    first = int(bisect.bisect_right(radii, np.sqrt(a * a + b * b)))
    for k in range(first):
        pieces[row, k] = 0.0
    # omp simd
    for k in range(first, len(radii)):
        r = radii[k]
        h = np.sqrt(larger(r * r - a * a - b * b, 0.0))
        sides = a * (3 * r * r - a * a) * quarter_turns(b, h)
        sides += b * (3 * r * r - b * b) * quarter_turns(a, h)
        turned = 2 * r * r * r * quarter_turns(a * b, r * h) - sides
        pieces[row, k] = (np.pi / 2 * turned + 2 * a * b * h) * (1 / 6)


def fill_pieces(faces: np.ndarray, radii: Floats, pieces: np.ndarray) -> None:
    """`faces` are the signed distances to the lower and the upper face of each axis."""
    for face in range(6):
        fill_cap(abs(faces[face]), radii, pieces, face)
    for wedge in range(12):
        first, second = (
            2 * (wedge // 4) + (wedge & 1),
            2 * ((wedge // 4 + 1) % 3) + (wedge >> 1 & 1),
        )
        fill_wedge(abs(faces[first]), abs(faces[second]), radii, pieces, WEDGES + wedge)


def add_corner(
    faces: np.ndarray,
    corner: int,
    weight: float,
    radii: Floats,
    pieces: np.ndarray,
    out: np.ndarray,
) -> None:
    x, y, z = corner & 1, corner >> 1 & 1, corner >> 2
    a, b, c = faces[x], faces[2 + y], faces[4 + z]
    factor = weight * (2 * ((x + y + z) & 1) - 1) * (1.0 if a * b * c > 0 else -1.0)
    xy, yz, zx = WEDGES + x + 2 * y, WEDGES + 4 + y + 2 * z, WEDGES + 8 + z + 2 * x
    box, diagonal2 = abs(a * b * c), a * a + b * b + c * c
    # omp simd
    for k in range(len(radii)):
        r, caps = radii[k], pieces[x, k] + pieces[2 + y, k] + pieces[4 + z, k]
        inside = np.pi / 6 * r * r * r - caps + pieces[xy, k] + pieces[yz, k] + pieces[zx, k]
        out[k] += factor * (box if r * r >= diagonal2 else inside)


def balls_in_cuboid(points: Table, weights: Floats, corners: Table, radii: Floats) -> np.ndarray:
    """For each radius, the weighted sum of the volumes between the lower and the upper corner."""
    faces, pieces, total = np.empty(6), np.empty((PIECES, len(radii))), np.zeros(len(radii))
    for i in range(points.shape[1]):
        gap2 = 0.0
        for axis in range(3):
            low, high = corners[0, axis] - points[axis, i], corners[1, axis] - points[axis, i]
            faces[2 * axis], faces[2 * axis + 1] = low, high
            gap2 += larger(larger(low, -high), 0.0) ** 2
        if gap2 < radii[len(radii) - 1] ** 2:
            fill_pieces(faces, radii, pieces)
            for corner in range(8):
                add_corner(faces, corner, weights[i], radii, pieces, total)
    return total
