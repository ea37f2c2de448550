"""The volume of cylinders inside cuboids: a disc in a rectangle, times a length along the axis.

A rectangle is a signed sum of four, each with one corner at the disc's center.
"""

import numpy as np

from daskxi.kernels.arrays import Floats, Table
from native.arithmetic import larger, smaller
from native.windows.trig import quarter_turns


def fill_segment(a: float, radii: Floats, segments: np.ndarray, row: int) -> None:
    """Half of each disc's area beyond a line at the distance a."""
    # omp simd
    for k in range(len(radii)):
        r = radii[k]
        h = np.sqrt(larger(r * r - a * a, 0.0))
        area = 0.5 * (np.pi / 2 * r * r * quarter_turns(a, h) - a * h)
        segments[row, k] = area if r > a else 0.0


def fill_areas(faces: np.ndarray, radii: Floats, segments: np.ndarray, areas: np.ndarray) -> None:
    """`faces` are the signed distances to the lower and the upper face of each axis."""
    for face in range(4):
        fill_segment(abs(faces[face]), radii, segments, face)
    for corner in range(4):
        x, y = corner & 1, corner >> 1
        a, b, kept = faces[x], faces[2 + y], 1.0 if corner > 0 else 0.0
        sign = (1 - 2 * ((x + y) & 1)) * (1.0 if a * b > 0 else -1.0)
        # omp simd
        for k in range(len(radii)):
            r = radii[k]
            inside = np.pi / 4 * r * r - segments[x, k] - segments[2 + y, k]
            areas[k] = kept * areas[k] + sign * (abs(a * b) if r * r >= a * a + b * b else inside)


def add_lengths(
    faces: np.ndarray, weight: float, depths: Floats, areas: np.ndarray, total: np.ndarray
) -> None:
    for n in range(len(depths) - 1):
        length = smaller(depths[n + 1], faces[5]) - larger(depths[n], faces[4])
        # omp simd
        for k in range(len(areas) if length > 0 else 0):
            total[n * len(areas) + k] += weight * length * areas[k]


def cylinders_in_cuboid(
    points: Table, weights: Floats, corners: Table, radii: Floats, depths: Floats
) -> np.ndarray:
    """The weighted sum of the volumes, flat by stretch between two `depths` and by radius.

    The cylinders lie along the last axis.
    """
    faces, segments, areas = np.empty(6), np.empty((4, len(radii))), np.zeros(len(radii))
    total, reach = np.zeros((len(depths) - 1) * len(radii)), radii[len(radii) - 1]
    for i in range(points.shape[1]):
        for axis in range(3):
            faces[2 * axis] = corners[0, axis] - points[axis, i]
            faces[2 * axis + 1] = corners[1, axis] - points[axis, i]
        x, y = larger(larger(faces[0], -faces[1]), 0.0), larger(larger(faces[2], -faces[3]), 0.0)
        is_level = faces[4] < depths[len(depths) - 1] and faces[5] > depths[0]
        if is_level and x * x + y * y < reach * reach:
            fill_areas(faces, radii, segments, areas)
            add_lengths(faces, weights[i], depths, areas, total)
    return total
