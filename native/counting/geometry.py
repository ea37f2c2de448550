"""The float32 coordinates of one pair, with a bound on the error of the second.

There is one function for each binning and kind of line of sight, and all take the same arguments,
so that binning.py needs one loop for all. Lengths are in units of the reach. `d` is the separation,
and `sight` the first point as seen from the observer. docs/exactness.md derives the margins.

What mu needs roots for is handed over by an earlier loop, as `Roots`, so that no loop waits for a
root and then for a division. None uses `/`, which Pythran does in float64.
"""

from typing import NamedTuple

import numpy as np

from daskxi.kernels.arrays import Vector
from daskxi.kernels.counting import MIDPOINT, RP_PI, Binning, Cut
from native.arithmetic import cross, dot, length, length2
from native.counting.state import ROUNDOFF, Block, Errors, Group

# Covers every rounding that is relative to a coordinate of at most 1.
RELATIVE = 16 * ROUNDOFF
# Float32 is not trusted with a group of more than this many reaches across.
HUGE = 1e8


class Roots(NamedTuple):
    """s and, for a line of sight l from the observer, mu as the fraction d.l / (s |l|)."""

    s: np.float32
    numerator: np.float32
    denominator: np.float32


class Measured(NamedTuple):
    """`second` is mu or pi, and its true value lies within `margin` of it."""

    second: np.float32
    margin: np.float32
    # s, or with `has_rp` the square of rp.
    first: np.float32
    has_rp: bool


def widened2(reach: float, error: float) -> np.float32:
    """The square of a cut's reach with room for rounding. No pair that matters is as far as 2."""
    return np.float32(min(reach + error, 2.0) ** 2 + 2 * RELATIVE if reach > 0 else -1.0)


def reach_from_sight(cut: Cut, scale: float, nearest: float, farthest: float) -> float:
    """How far from the first point's line of sight a pair that is cut can reach."""
    by_rp = cut.rp * scale * (1 + 0.5 / nearest) if cut.los >= MIDPOINT else 0.0
    return max(cut.chord * (farthest + 1), by_rp)


def error_bounds(binning: Binning, cut: Cut, group: Group) -> Errors:
    """They are infinite if float32 cannot serve, which puts every pair in doubt."""
    radius, distance = group.radius, float(length(group.frame.center) * group.frame.scale)
    trusted = max(radius, distance * 1e-4) < HUGE
    separation = float(3 * ROUNDOFF * radius + group.blur if trusted else np.inf)
    sight = separation + 2 * ROUNDOFF * (distance + radius + 1)
    first = separation
    if binning.kind == RP_PI and binning.los >= MIDPOINT:
        shortest_sight = max(distance - 2 * radius - 1, 0.1 * (distance + radius + 1))
        first += 1.01 * RELATIVE + 2 * sight / shortest_sight
    nearest = max(distance - radius, 1e-30)
    sideways = reach_from_sight(cut, group.frame.scale, nearest, distance + radius)
    return Errors(
        np.float32(separation),
        np.float32(sight),
        np.float32(first),
        widened2(sideways, separation + 2 * sight / nearest + RELATIVE),
        widened2(cut.rp * group.frame.scale if cut.los < MIDPOINT else 0.0, separation + RELATIVE),
    )


def line_of_sight(d: Vector, sight: Vector, share: np.float32) -> Vector:
    return Vector(sight.x + share * d.x, sight.y + share * d.y, sight.z + share * d.z)


def roots_of(d: Vector, sight: Vector, share: np.float32) -> Roots:
    line, s2 = line_of_sight(d, sight, share), length2(d)
    return Roots(np.sqrt(s2), dot(d, line), np.sqrt(s2 * length2(line)))


def radial(d: Vector, roots: Roots, sight: Vector, block: Block) -> Measured:
    """With one axis of bins, s takes the place of the second coordinate."""
    margin = block.errors.separation + np.float32(RELATIVE / 2)
    return Measured(length(d), margin, np.float32(0), False)


def s_mu_axis(d: Vector, roots: Roots, sight: Vector, block: Block) -> Measured:
    inverse = np.reciprocal(roots.s)
    margin = block.errors.separation * inverse + np.float32(RELATIVE / 2)
    return Measured(d.z * inverse, margin, roots.s, False)


def rp_pi_axis(d: Vector, roots: Roots, sight: Vector, block: Block) -> Measured:
    margin = block.errors.separation + np.float32(RELATIVE / 2)
    return Measured(d.z, margin, d.x * d.x + d.y * d.y, True)


def s_mu_observer(d: Vector, roots: Roots, sight: Vector, block: Block) -> Measured:
    inverse = np.reciprocal(roots.denominator)
    # The error of a line of sight is at least 2 ROUNDOFF times its length.
    longest_sight = block.errors.line_of_sight * np.float32(0.5 / ROUNDOFF)
    slip = block.errors.line_of_sight * roots.s + block.errors.separation * longest_sight
    margin = slip * inverse + np.float32(RELATIVE)
    return Measured(roots.numerator * inverse, margin, roots.s, False)


def rp_pi_observer(d: Vector, roots: Roots, sight: Vector, block: Block) -> Measured:
    line = line_of_sight(d, sight, block.sight_share)
    inverse = np.reciprocal(length(line))
    # By the cross product, because s^2 - pi^2 cancels for pairs along the line of sight.
    rp2 = length2(cross(d, line)) * inverse * inverse
    margin = block.errors.line_of_sight * np.float32(2) * inverse + (
        block.errors.separation + np.float32(RELATIVE)
    )
    # The row of rp is found with one margin for the whole group, so a worse pair is in doubt.
    margin = margin if margin <= block.errors.first_axis else np.float32(np.inf)
    return Measured(dot(d, line) * inverse, margin, rp2, True)
