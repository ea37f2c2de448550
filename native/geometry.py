"""Float32 coordinates of a pair, with a bound on the error of the second (docs/exactness.md).

Lengths are in units of the reach. `d` is the separation and `sight` the first point as seen from
the observer. `error` holds bounds on the errors of `d` and of `sight`, the share of `d` that
leads to where the line of sight is taken, and the margin that is assumed for rp.

Each function gives s (or the square of s or rp), then mu or pi, then the margin of that.
None uses `/`, which Pythran does in float64.
"""

import numpy as np

# Covers every rounding that is relative to a coordinate of at most 1.
RELATIVE = 16 * 2.0**-24


def length2(v: tuple) -> np.float32:
    return v[0] * v[0] + v[1] * v[1] + v[2] * v[2]


def along(d: tuple, v: tuple) -> np.float32:
    return d[0] * v[0] + d[1] * v[1] + d[2] * v[2]


def line_of_sight(d: tuple, sight: tuple, share: np.float32) -> tuple:
    return sight[0] + share * d[0], sight[1] + share * d[1], sight[2] + share * d[2]


def radial(d: tuple, sight: tuple, error: tuple) -> tuple:
    return length2(d), np.float32(0), np.float32(0)


def s_mu_axis(d: tuple, sight: tuple, error: tuple) -> tuple:
    s = np.sqrt(length2(d))
    inverse = np.reciprocal(s)
    return s, d[2] * inverse, error[0] * inverse + np.float32(RELATIVE / 2)


def rp_pi_axis(d: tuple, sight: tuple, error: tuple) -> tuple:
    return d[0] * d[0] + d[1] * d[1], d[2], error[0] + np.float32(RELATIVE / 2)


def s_mu_observer(d: tuple, sight: tuple, error: tuple) -> tuple:
    line = line_of_sight(d, sight, error[2])
    s, length = np.sqrt(length2(d)), np.sqrt(length2(line))
    inverse = np.reciprocal(s * length)
    margin = (error[0] * length + error[1] * s) * inverse + np.float32(RELATIVE)
    return s, along(d, line) * inverse, margin


def rp_pi_observer(d: tuple, sight: tuple, error: tuple) -> tuple:
    line = line_of_sight(d, sight, error[2])
    inverse = np.reciprocal(np.sqrt(length2(line)))
    # The cross product, because s^2 - pi^2 cancels for pairs along the line of sight.
    across = (
        d[1] * line[2] - d[2] * line[1],
        d[2] * line[0] - d[0] * line[2],
        d[0] * line[1] - d[1] * line[0],
    )
    margin = error[1] * np.float32(2) * inverse + (error[0] + np.float32(RELATIVE))
    margin = margin if margin <= error[3] else np.float32(np.inf)
    return length2(across) * inverse * inverse, along(d, line) * inverse, margin
