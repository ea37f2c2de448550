"""The rings as functions of the chord: cubic B-splines on knots that widen with the angle."""

import numpy as np

from native.arithmetic import smaller


def root_of(squared_chord: float) -> float:
    return np.sqrt(np.sqrt(squared_chord * 0.25))


def place_of(places: np.ndarray, share: float) -> float:
    """Among the knots, at this share of the table. Past its end it is the table's last."""
    x = smaller(share, 1 - 1e-15) * (len(places) - 1)
    k = int(x)
    return places[k] + (x - k) * (places[k + 1] - places[k])


def four_splines(x: float) -> tuple:
    """Those that are not 0 at the share x of the way from one knot to the next."""
    y = 1 - x
    second, third = 2 / 3 - x * x * (1 - 0.5 * x), 2 / 3 - y * y * (1 - 0.5 * y)
    return y * y * y * (1 / 6), second, third, x * x * x * (1 / 6)
