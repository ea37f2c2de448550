"""How finely `Rings` works. Each setting that can be refined has an error of its own."""

import dataclasses
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

import numpy as np

Setting = Literal[
    "finest", "density", "look_ups", "classes", "polynomials", "patterns", "distances", "directions"
]
KNOTS: tuple[Setting, ...] = "finest", "density"

# The narrowest knots, in radians, are at most so far apart.
COARSEST = 0.1
# The first density, for bins in space and for those of angle, whose edges no depth blurs.
DENSITIES = 5.0, 8.0
# A rule's error over its change from one that is twice as coarse. If their errors are e and 2 e and
# independent, the change has the variance 5 e^2; if the coarse one holds the fine one's, 3 e^2.
FINER_OVER_CHANGE = 3**-0.5
# The share of the allowed variance that a setting should have after it was refined.
AIM = 0.4
# The factor by which a step multiplies each field, and the most that it may reach.
STEPS: dict[Setting, tuple[float, float]] = {
    "finest": (0.5, COARSEST),
    "density": (2, 64),
    "look_ups": (4, 4**10),
    "classes": (2, 16),
    "polynomials": (2, 32),
    "patterns": (2, 32),
    "distances": (2, 16),
    "directions": (2, 64),
}


class Fineness(NamedTuple):
    """Multiples of the usual numbers of steps of the quadrature."""

    # In the own point's distance, and along the first axis of the bins.
    distances: float
    # Along the second axis of the bins, and in the offset to the partner's distance.
    directions: float


def steps_for(load: float) -> float:
    """Those that should bring a setting's load to `AIM`, if its error falls as their square."""
    return float(np.clip(np.log(max(load, AIM) / AIM) / np.log(16), 0.5, 2))


@dataclass(frozen=True)
class Resolution:
    # The rings' knots: the radians between the first, and their number in an e-fold further out.
    finest: float
    density: float
    # Of a mask, for each repeat and node of the finest lattice, roughly.
    look_ups: int = 1
    # A multiple of the usual number of the galaxies' classes of distance.
    classes: int = 1
    # The modes of a window from randoms. The constant is one of the polynomials.
    polynomials: int = 4
    patterns: int = 4
    # The fields of its `Fineness`.
    distances: int = 1
    directions: int = 1

    def at(self, finest: float) -> "Resolution":
        return dataclasses.replace(self, finest=finest)

    def refined(self, steps: dict[Setting, float]) -> "Resolution | None":
        """By so many steps of each setting. None if it cannot go so far.

        Only the knots can take part of a step.
        """
        changed: dict[str, Any] = {}
        for setting, count in steps.items():
            (factor, most), own = STEPS[setting], getattr(self, setting)
            if own == most and factor > 1:
                return None
            whole = count if setting in KNOTS else max(int(count), 1)
            changed[setting] = type(own)(min(own * factor**whole, most))
        return dataclasses.replace(self, **changed)
