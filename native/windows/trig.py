"""Sine, cosine and arctangent as polynomials, which vectorise where the C library's do not."""

import numpy as np


def turn(fraction: float) -> tuple:
    """Cosine and sine of a fraction, from 0 to 1, of a full turn. Good to 1e-14."""
    x = (fraction - 0.5) * (np.pi / 2)
    q = x * x
    tail = 1 - q * (1 / 110) * (1 - q * (1 / 156) * (1 - q * (1 / 210)))
    sine = x * (
        1 - q * (1 / 6) * (1 - q * (1 / 20) * (1 - q * (1 / 42) * (1 - q * (1 / 72) * tail)))
    )
    tail = 1 - q * (1 / 90) * (1 - q * (1 / 132) * (1 - q * (1 / 182)))
    cosine = 1 - q * 0.5 * (1 - q * (1 / 12) * (1 - q * (1 / 30) * (1 - q * (1 / 56) * tail)))
    half_cosine, half_sine = 1 - 2 * sine * sine, 2 * sine * cosine
    return 2 * half_sine * half_sine - 1, -2 * half_sine * half_cosine


def quarter_turns(x: float, y: float) -> float:
    """The angle of (x, y) in quarter turns, from 0 to 4. Good to 1e-12."""
    ax, ay = abs(x), abs(y)
    low, high = (ax if ax < ay else ay), (ay if ax < ay else ax)
    # Turn back by a sixteenth of a turn, so that the series has a small argument.
    tangent = 0.41421356237309503
    t = (low - tangent * high) / (high + tangent * low + 1e-300)
    q = t * t
    # A Chebyshev fit of arctan(t) / t in quarter turns, up to t = tan(pi / 8).
    fit = -0.057252505226167746 + q * (0.04441660750029075 + q * -0.024001033751075065)
    fit = 0.12732391108506727 + q * (-0.0909436245318901 + q * (0.07068728700761343 + q * fit))
    angle = 0.25 + t * (0.6366197723671151 + q * (-0.21220659043893703 + q * fit))
    angle = 1 - angle if ax < ay else angle
    angle = 2 - angle if x < 0 else angle
    return 4 - angle if y < 0 else angle
