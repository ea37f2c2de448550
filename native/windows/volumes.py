"""The volume of a ball inside a box, in closed form, by inclusion and exclusion.

Each piece that lies beyond one, two or three faces follows from the divergence theorem and the
area of its spherical part (Baddeley et al. 1993).
"""

import numpy as np

from daskxi.kernels.arrays import Floats, Table, Vector


def beyond_line(a: float, r: float) -> float:
    """The area of a disc beyond a line at distance a < r."""
    h = np.sqrt((r - a) * (r + a))
    return r * r * np.arctan2(h, a) - a * h


def beyond_corner(a: float, b: float, r2: float) -> float:
    """The area of a disc of squared radius r2 with x > a and y > b."""
    x, y = np.sqrt(max(r2 - b * b, 0.0)), np.sqrt(max(r2 - a * a, 0.0))
    return 0.5 * (r2 * np.arctan2(x * y - a * b, a * x + b * y) - a * (y - b) - b * (x - a))


def beyond_one(a: float, r: float) -> float:
    return np.pi / 3 * (r - a) * (r - a) * (2 * r + a)


def beyond_two(a: float, b: float, r: float) -> float:
    h = np.sqrt(max(r * r - a * a - b * b, 0.0))
    sides = a * (3 * r * r - a * a) * np.arctan2(h, b) + b * (3 * r * r - b * b) * np.arctan2(h, a)
    return (2 * r * r * r * np.arctan2(r * h, a * b) - sides + 2 * a * b * h) / 3


def beyond_three(a: float, b: float, c: float, r: float) -> float:
    # Three wedges, halved, overlap in the corner; the faces' quarter caps and the box fill up.
    wedges = beyond_two(a, b, r) + beyond_two(a, c, r) + beyond_two(b, c, r)
    caps = beyond_one(a, r) + beyond_one(b, r) + beyond_one(c, r)
    return np.pi / 6 * r * r * r - caps / 4 + wedges / 2 - a * b * c


def box_excess(gaps: tuple, r: float) -> float:
    """The volume of the ball outside the box. `gaps` are the distances to its faces, by axis."""
    excess, r2 = 0.0, r * r
    for i in range(6):
        a = gaps[i]
        if a >= r:
            continue
        excess += beyond_one(a, r)
        for j in range((i | 1) + 1, 6):
            b = gaps[j]
            if a * a + b * b < r2:
                excess -= beyond_two(a, b, r)
                for k in range((j | 1) + 1, 6):
                    if a * a + b * b + gaps[k] * gaps[k] < r2:
                        excess += beyond_three(a, b, gaps[k], r)
    return excess


def rectangle_excess(gaps: tuple, r: float) -> float:
    excess = 0.0
    for i in range(4):
        if gaps[i] < r:
            excess += beyond_line(gaps[i], r)
            for j in range((i | 1) + 1, 4):
                if gaps[i] * gaps[i] + gaps[j] * gaps[j] < r * r:
                    excess -= beyond_corner(gaps[i], gaps[j], r * r)
    return excess


def shells_in_box(
    points: Table, weights: Floats, half: Vector, flat: bool, edges: Floats
) -> np.ndarray:
    """The weighted sum of each shell's volume inside a box about the origin."""
    total = np.zeros(len(edges) - 1)
    balls = np.array(np.pi * edges * edges * (1 + (4 / 3 * edges - 1) * (0.0 if flat else 1.0)))
    whole = 4 * half.x * half.y * (1.0 if flat else 2 * half.z)
    for i in range(points.shape[1]):
        x = min(abs(points[0, i]), half.x)
        y = min(abs(points[1, i]), half.y)
        z = min(abs(points[2, i]), half.z)
        gaps = half.x - x, half.x + x, half.y - y, half.y + y, half.z - z, half.z + z
        nearest = min(min(half.x - x, half.y - y), half.z - z)
        farthest2 = (half.x + x) ** 2 + (half.y + y) ** 2 + (0.0 if flat else (half.z + z) ** 2)
        below = 0.0
        for k in range(len(edges)):
            r, volume = edges[k], balls[k]
            if r * r >= farthest2:
                volume = whole
            elif r > nearest:
                volume -= rectangle_excess(gaps, r) if flat else box_excess(gaps, r)
            if k:
                total[k - 1] += weights[i] * (volume - below)
            below = volume
    return total
