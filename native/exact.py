"""The float64 definition of a pair's bin. It decides every pair that float32 cannot.

`one` is 1.0, but unknown to the compiler: a product times `one` is rounded before it is
added even if the compiler fuses the two, so every instruction set gives the same bits.
"""

import bisect

import numpy as np

# What is binned.
RADIAL = 0
S_MU = 1
RP_PI = 2
ANGLE = 3
# The line of sight: 0, 1 and 2 are the axes, and 4 is the first point.
MIDPOINT = 3


def dot(a: tuple, b: tuple, one: float) -> float:
    return (a[0] * b[0] * one + a[1] * b[1] * one) + a[2] * b[2] * one


def position(points: np.ndarray, i: int) -> tuple:
    return points[0, i], points[1, i], points[2, i]


def in_image(d: float, shift: float, side: float) -> float:
    """A difference in one periodic image; out of reach unless that is the nearest image."""
    return d - shift if side == 0 or np.rint(d / side) * side == shift else 1e150


def separation(p: tuple, q: tuple, shift: tuple, sides: tuple) -> tuple:
    return (
        in_image(q[0] - p[0], shift[0], sides[0]),
        in_image(q[1] - p[1], shift[1], sides[1]),
        in_image(q[2] - p[2], shift[2], sides[2]),
    )


def coordinates(p: tuple, q: tuple, d: tuple, kind: int, los: int, one: float) -> tuple:
    """(s, 0), (s, mu) or (rp, pi) of the pair from p to q, whose separation is d."""
    s2 = dot(d, d, one)
    if kind == RADIAL or kind == ANGLE:
        return np.sqrt(s2), 0.0
    if los < MIDPOINT:
        pi = d[0] if los == 0 else (d[1] if los == 1 else d[2])
        across = (0.0 if los == 0 else d[0], 0.0 if los == 1 else d[1], 0.0 if los == 2 else d[2])
        rp2 = dot(across, across, one)
    else:
        share = 1.0 if los == MIDPOINT else 0.0
        sight = (p[0] + share * q[0], p[1] + share * q[1], p[2] + share * q[2])
        length = np.sqrt(dot(sight, sight, one))
        pi = dot(d, sight, one) / length if length > 0 else 0.0
        rp2 = max(s2 - pi * pi * one, 0.0)
    if kind == RP_PI:
        return np.sqrt(rp2), pi
    s = np.sqrt(s2)
    return s, pi / s if s > 0 else 0.0


def oriented(second: float, kind: int, folded: bool) -> float:
    """mu or pi as it is compared with the edges: |mu| = 1 belongs to the outermost bin."""
    value = abs(second) if folded else second
    return max(min(value, 1 - 2.0**-53), -1.0) if kind == S_MU else value


def settle(job: tuple, doubts: np.ndarray, count: int, out: np.ndarray) -> None:
    """Add the listed pairs to out[0], and their weighted separations to out[1]."""
    shift, sides, same, _ = job[6]
    (kind, los, folded, both_orders), reach, one = job[7]
    reach2 = (reach[3] * 1.000001) ** 2
    columns = len(job[5]) - 1
    for n in range(count):
        i, j = int(doubts[0, n]), int(doubts[1, n])
        p, q = position(job[0], i), position(job[2], j)
        d = separation(p, q, shift, sides)
        if (same and i == j) or dot(d, d, one) > reach2:
            continue
        first, second = coordinates(p, q, d, kind, los, one)
        row = bisect.bisect_right(job[4], first) - 1
        if row < 0 or row >= len(job[4]) - 1:
            continue
        weight = job[1][i] * job[3][j] if len(job[1]) else 1.0
        if kind == ANGLE:
            first = np.degrees(2 * np.arcsin(min(first / 2, 1.0)))
        for order in range(2 if both_orders else 1):
            value = oriented(-second if order else second, kind, folded)
            column = bisect.bisect_right(job[5], value) - 1
            if 0 <= column < columns:
                out[0, row * columns + column] += weight
                out[1, row * columns + column] += weight * first
