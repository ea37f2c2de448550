"""The volume of cylinders inside cuboids: a disc in a rectangle, times a length along the axis.

A rectangle is a signed sum of four, each with one corner at the disc's center.
"""

import numpy as np

from daskxi.kernels.arrays import Floats, Table
from native.arithmetic import larger, smaller
from native.windows.trig import quarter_turns


def fill_segment(a: float, radii: Floats, segments: np.ndarray, row: int) -> None:
    """Half of each disc's area beyond a line at the distance a. Most discs do not reach it."""
    for k in range(len(radii)):
        r, area = radii[k], 0.0
        if r > a:
            h = np.sqrt(r * r - a * a)
            area = 0.5 * (np.pi / 2 * r * r * quarter_turns(a, h) - a * h)
        segments[row, k] = area


def corner_area(a: float, b: float, r: float, segments: float) -> float:
    """Of a disc, in the rectangle from its center to (a, b). It has the sign of a * b."""
    inside = np.pi / 4 * r * r - segments
    return a * b if r * r >= a * a + b * b else inside if a * b > 0 else -inside


def fill_areas(faces: np.ndarray, radii: Floats, segments: np.ndarray, areas: np.ndarray) -> None:
    """`faces` are the signed distances to the lower and the upper face of each axis."""
    for face in range(4):
        fill_segment(abs(faces[face]), radii, segments, face)
    west, east, south, north = float(faces[0]), float(faces[1]), float(faces[2]), float(faces[3])
    # omp simd
    for k in range(len(radii)):
        r = radii[k]
        area = corner_area(east, north, r, segments[1, k] + segments[3, k])
        area -= corner_area(west, north, r, segments[0, k] + segments[3, k])
        area -= corner_area(east, south, r, segments[1, k] + segments[2, k])
        areas[k] = area + corner_area(west, south, r, segments[0, k] + segments[2, k])


def add_lengths(
    faces: np.ndarray, weight: float, depths: Floats, areas: np.ndarray, at: int, out: np.ndarray
) -> None:
    for n in range(len(depths) - 1):
        length = smaller(depths[n + 1], faces[5]) - larger(depths[n], faces[4])
        # omp simd
        for k in range(len(areas) if length > 0 else 0):
            out[at + n * len(areas) + k] += weight * length * areas[k]


def cylinders_in_cuboids(
    points: Table, weights: Floats, corners: Table, radii: Floats, depths: Floats
) -> np.ndarray:
    """The weighted sums of the volumes, flat by cuboid, stretch between two `depths`, and radius.

    A row of `corners` is the lower and the upper corner. The cylinders lie along the last axis.
    """
    faces, segments, areas = np.empty(6), np.empty((4, len(radii))), np.zeros(len(radii))
    size, reach = (len(depths) - 1) * len(radii), radii[len(radii) - 1]
    out = np.zeros(corners.shape[0] * size)
    for cuboid in range(corners.shape[0]):
        for i in range(points.shape[1]):
            for axis in range(3):
                faces[2 * axis] = corners[cuboid, axis] - points[axis, i]
                faces[2 * axis + 1] = corners[cuboid, 3 + axis] - points[axis, i]
            x = larger(larger(faces[0], -faces[1]), 0.0)
            y = larger(larger(faces[2], -faces[3]), 0.0)
            beyond = larger(faces[4] - depths[len(depths) - 1], depths[0] - faces[5])
            if larger(beyond, x * x + y * y - reach * reach) < 0:
                fill_areas(faces, radii, segments, areas)
                add_lengths(faces, weights[i], depths, areas, cuboid * size, out)
    return out
