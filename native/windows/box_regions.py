"""The jackknife of a uniform box: follow rays from region to region.

The regions are bounded by planes, so a ray lies in each for one stretch. The volumes of those
stretches give all bins of s at once, where `Shells` would look up a region for every bin.
"""

import numpy as np

from daskxi.kernels.arrays import Cube, Floats, Ints32, Table, Vector
from daskxi.kernels.windows import CutBox
from native.arithmetic import column, dot

# The share of the reach by which a ray is pushed over each border.
NUDGE = 1e-9


def to_wall(x: float, rate: float, lo: float, hi: float) -> float:
    return ((hi if rate > 0 else lo) - x) / rate if rate != 0 else np.inf


def wrapped(x: float, lo: float, hi: float) -> float:
    return x if lo <= x < hi else x - (hi - lo) * np.floor((x - lo) / (hi - lo))


def region_ahead(box: CutBox, p: Vector, u: Vector) -> tuple[int, float]:
    """The region of p, and how far the ray along u stays in it."""
    node, stay = 0, np.inf
    while box.children[node, 0] != node:
        normal = Vector(box.planes[node, 0], box.planes[node, 1], box.planes[node, 2])
        above, rate = dot(normal, p) - box.planes[node, 3], dot(normal, u)
        is_leaving = rate < 0 if above >= 0 else rate > 0
        stay = min(stay, -above / rate if is_leaving else np.inf)
        node = int(box.children[node, int(above >= 0)])
    return int(box.cell_of_node[node]), stay


def add_stretch(
    cubes: np.ndarray, row: int, ends: tuple, weight: float, cell: tuple, out: np.ndarray
) -> int:
    """Add the stretch between two distances, from `row` on. Returns the row in which it ends."""
    start, stop = ends[0] ** 3, ends[1] ** 3
    place, own, other = cell
    while row < len(cubes) - 1:
        value = weight * max(min(stop, cubes[row + 1]) - max(start, cubes[row]), 0.0)
        out[place, 0, row] += value
        out[place, 2 * own + 1 + int(own != other), row] += value
        if own != other:
            out[place, 2 * other + 2, row] += value
        if stop < cubes[row + 1]:
            break
        row += 1
    return row


def follow_ray(
    box: CutBox,
    p: Vector,
    u: Vector,
    weight: float,
    start: tuple,
    cubes: np.ndarray,
    out: np.ndarray,
) -> None:
    place, own, reach = start
    lo, hi, row, t = box.lo, box.hi, 0, 0.0
    while t < reach:
        x, y, z = p.x + t * u.x, p.y + t * u.y, p.z + t * u.z
        if box.is_periodic:
            x, y, z = wrapped(x, lo.x, hi.x), wrapped(y, lo.y, hi.y), wrapped(z, lo.z, hi.z)
        wall = min(to_wall(x, u.x, lo.x, hi.x), to_wall(y, u.y, lo.y, hi.y))
        wall = float(min(wall, to_wall(z, u.z, lo.z, hi.z)))
        other, stay = region_ahead(box, Vector(x, y, z), u)
        end = t + max(min(wall, stay), 0.0) + NUDGE * reach
        row = int(add_stretch(cubes, row, (t, end), weight, (place, own, other), out))
        t = end if box.is_periodic or stay < wall else reach


def rays_by_region(
    box: CutBox,
    points: Table,
    directions: Table,
    weights: Floats,
    regions: Ints32,
    columns: Ints32,
    edges: Floats,
    out: Cube,
) -> None:
    """Add weighted differences of s^3 to out[column, layer, row]. shells.py has the layers."""
    cubes, reach = np.array(edges * edges * edges), edges[len(edges) - 1]
    for i in range(len(weights)):
        start = int(columns[i]), int(regions[i]), reach
        follow_ray(box, column(points, i), column(directions, i), weights[i], start, cubes, out)
