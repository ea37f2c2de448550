"""Float32 coordinates of a pair, with a bound on the error of the second (docs/exactness.md).

Lengths are in units of the reach. `d` is the separation and `sight` the first point as seen from
the observer. `error` holds bounds on the errors of `d` and of `sight`, the share of `d` that
leads to where the line of sight is taken, and the margin that is assumed for rp.

Each binning's function gives mu or pi, the margin of that, the square of rp, and whether it
has an rp. Those in mu are handed s, so that no loop waits for a root and then for a division.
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


def length(d: tuple) -> np.float32:
    return np.sqrt(length2(d))


def radial(d: tuple, s: np.float32, sight: tuple, error: tuple) -> tuple:
    """With one axis, s takes the place of the second coordinate."""
    return length(d), error[0] + np.float32(RELATIVE / 2), np.float32(0), False


def s_mu_axis(d: tuple, s: np.float32, sight: tuple, error: tuple) -> tuple:
    inverse = np.reciprocal(s)
    return d[2] * inverse, error[0] * inverse + np.float32(RELATIVE / 2), np.float32(0), False


def rp_pi_axis(d: tuple, s: np.float32, sight: tuple, error: tuple) -> tuple:
    return d[2], error[0] + np.float32(RELATIVE / 2), d[0] * d[0] + d[1] * d[1], True


def s_mu_observer(d: tuple, s: np.float32, sight: tuple, error: tuple) -> tuple:
    line = line_of_sight(d, sight, error[2])
    distance = length(line)
    inverse = np.reciprocal(s * distance)
    margin = (error[0] * distance + error[1] * s) * inverse + np.float32(RELATIVE)
    return along(d, line) * inverse, margin, np.float32(0), False


def rp_pi_observer(d: tuple, s: np.float32, sight: tuple, error: tuple) -> tuple:
    line = line_of_sight(d, sight, error[2])
    inverse = np.reciprocal(length(line))
    # The cross product, because s^2 - pi^2 cancels for pairs along the line of sight.
    across = (
        d[1] * line[2] - d[2] * line[1],
        d[2] * line[0] - d[0] * line[2],
        d[0] * line[1] - d[1] * line[0],
    )
    margin = error[1] * np.float32(2) * inverse + (error[0] + np.float32(RELATIVE))
    margin = margin if margin <= error[3] else np.float32(np.inf)
    return along(d, line) * inverse, margin, length2(across) * inverse * inverse, True
