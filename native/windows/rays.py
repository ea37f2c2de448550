"""DR and RR of a uniform convex window, from where lines through its points leave it.

A line leaves a convex body once in each direction, so those two distances say how much of every
bin of s lies inside along it. One sample thus serves all bins.
"""

from collections.abc import Callable

import numpy as np

from daskxi.kernels.arrays import Floats, Table, Vector
from daskxi.kernels.windows import ConvexBody
from native.arithmetic import dot, larger, length2, smaller
from native.windows.trig import turn

# Partial sums for each bin, so that a vector loop can add to them.
LANES = 128


def box_exits(p: Vector, d: Vector, half: Vector) -> tuple[float, float]:
    """How many times d a ray runs before it leaves, forwards and backwards."""
    x, y, z = 1 / (d.x + 1e-100), 1 / (d.y + 1e-100), 1 / (d.z + 1e-100)
    hx, hy, hz = half.x * abs(x), half.y * abs(y), half.z * abs(z)
    px, py, pz = p.x * x, p.y * y, p.z * z
    return smaller(smaller(hx - px, hy - py), hz - pz), smaller(smaller(hx + px, hy + py), hz + pz)


def ball_exits(p: Vector, d: Vector, half: Vector) -> tuple[float, float]:
    """The same for a unit vector d."""
    ahead = dot(p, d)
    room = half.x * half.x - length2(p)
    middle = np.sqrt(ahead * ahead + (room if room > 0 else 0.0))
    return middle - ahead, middle + ahead


def trace(
    leave: Callable, points: np.ndarray, cube: np.ndarray, body: ConvexBody, weights: np.ndarray
) -> np.ndarray:
    """The cube (in a plane the square) of the distance to each end of a line through each point.

    Directions are stretched towards the long sides of a thin window, which changes `weights`.
    """
    center, half, stretch = body.center, body.half_sides, body.stretch
    count = points.shape[1]
    powers = np.empty((2, count))
    tilt, turns = 0.0 if body.is_flat else 1.0, 0.5 if body.is_flat else 1.0
    # omp simd
    for i in range(count):
        powers[0, i], powers[1, i] = turn(cube[0, i] * turns)
    # omp simd
    for i in range(count):
        z = cube[1, i] * tilt
        across = np.sqrt(1 - z * z)
        d = Vector(
            across * powers[0, i] * stretch.x, across * powers[1, i] * stretch.y, z * stretch.z
        )
        square = length2(d)
        power = square * (np.sqrt(square) * tilt + (1 - tilt))
        p = Vector(points[0, i] - center.x, points[1, i] - center.y, points[2, i] - center.z)
        ahead, behind = leave(p, d, half)
        powers[0, i] = power * ahead * ahead * (ahead * tilt + (1 - tilt))
        powers[1, i] = power * behind * behind * (behind * tilt + (1 - tilt))
        weights[i] *= 0.5 * stretch.x * stretch.y * stretch.z / power
    return powers


def within(value: float, low: float, high: float) -> float:
    return smaller(larger(value, low), high) - low


def ray_lengths(
    points: Table, weights: Floats, cube: Table, body: ConvexBody, powers: Floats
) -> np.ndarray:
    """The weighted share of each bin that lies inside. `powers` are the edges' cubes or squares."""
    scaled = weights.copy()
    if body.is_ball:
        exits = trace(ball_exits, points, cube, body, scaled)
    else:
        exits = trace(box_exits, points, cube, body, scaled)
    lanes = np.full((len(powers) - 1, LANES), 0.0)
    for start in range(0, len(scaled), LANES):
        for k in range(len(lanes)):
            low, high = float(powers[k]), float(powers[k + 1])
            # omp simd
            for i in range(min(LANES, len(scaled) - start)):
                ahead, behind = exits[0, start + i], exits[1, start + i]
                inside = within(ahead, low, high) + within(behind, low, high)
                lanes[k, i] += scaled[start + i] * inside
    shares = np.empty(len(lanes))
    for k in range(len(lanes)):
        shares[k] = lanes[k].sum() / (powers[k + 1] - powers[k])
    return shares
