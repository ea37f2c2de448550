"""The inner loops of `Shells`: from offsets in each bin to the partners' places, and their sums.

An offset is given across and along the line of sight, which is all that a bin depends on. Its angle
about that line is drawn here, once for all rows of bins. Points are columns.
"""

import numpy as np

from daskxi.kernels.arrays import Cube, Floats, Ints, Ints32, Table, Vector
from native.arithmetic import column
from native.windows.trig import turn


def perpendicular(n: Vector, fraction: float) -> Vector:
    """A unit vector at right angles to the unit vector n, turned about it by this fraction."""
    cosine, sine = turn(fraction)
    # The basis of Duff et al. (2017), which needs no special case at a pole.
    sign = 1.0 if n.z >= 0 else -1.0
    k = (cosine * sign * n.x + sine * n.y) / (sign + n.z)
    return Vector(cosine - k * n.x, sine * sign - k * n.y, -cosine * sign * n.x - sine * n.y)


def place_offsets(
    points: Table, sights: Table, turns: Floats, across: Table, along: Table
) -> np.ndarray:
    """Each point moved by each row of offsets, across and along its unit vector in `sights`."""
    rows, count = across.shape
    sideways, moved = np.empty((3, count)), np.empty((3, rows * count))
    # omp simd
    for i in range(count):
        x, y, z = perpendicular(column(sights, i), turns[i])
        sideways[0, i], sideways[1, i], sideways[2, i] = x, y, z
    for row in range(rows):
        for k in range(3):
            # omp simd
            for i in range(count):
                step = across[row, i] * sideways[k, i] + along[row, i] * sights[k, i]
                moved[k, row * count + i] = points[k, i] + step
    return moved


def bend_offsets(
    across: Table, along: Table, radii: Floats, share: float, coins: Floats
) -> np.ndarray:
    """Turn offsets from the line of sight `share` of the way to the partner, to that of the point.

    Returns the change of volume. Very near the observer an offset has two such turns, or none;
    a coin of +1 or -1 then picks one, which counts twice.
    """
    rows, count = across.shape
    volumes = np.empty((rows, count))
    reach = np.array(share / (radii + 1e-300))
    for row in range(rows):
        # omp simd
        for i in range(count):
            a, b = across[row, i], along[row, i]
            sine, ahead = a * reach[i], b * reach[i]
            cosine2 = 1 - sine * sine
            root = np.sqrt(cosine2 if cosine2 > 1e-30 else 1e-30)
            branches = 2.0 if ahead > root else 1.0
            cosine = root * coins[i] if ahead > root else root
            distance = ahead + cosine
            distance = distance if distance > 0 else 0.0
            distance = distance if cosine2 > 1e-30 else 0.0
            volumes[row, i] = branches * distance * distance / root
            across[row, i] = a * distance
            along[row, i] = b * cosine - a * sine if distance > 0 else 0.0
    return volumes


def add_by_region(values: Table, columns: Ints32, own: Ints32, others: Ints32, out: Cube) -> None:
    """Add to out[row, column, layer], given the regions of the sources and of their partners.

    Layer 0 is the total. Region k has 1 + 2k for pairs inside it, and 2 + 2k for one end in it.
    """
    rows, count = values.shape
    for row in range(rows):
        for i in range(count):
            column, value = int(columns[i]), values[row, i]
            out[row, column, 0] += value
            if len(own):
                a, b = int(own[i]), int(others[row * count + i])
                out[row, column, 2 * a + 1 + int(a != b)] += value
                if a != b:
                    out[row, column, 2 * b + 2] += value


def take_columns(points: Table, indexes: Ints) -> np.ndarray:
    taken = np.empty((3, len(indexes)))
    for i in range(len(indexes)):
        j = indexes[i]
        taken[0, i], taken[1, i], taken[2, i] = points[0, j], points[1, j], points[2, j]
    return taken
