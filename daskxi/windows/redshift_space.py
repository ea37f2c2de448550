"""Move the points of a simulation by their velocities, as a distant observer sees them."""

from typing import Any

import numpy as np

from daskxi.errors import InputError
from daskxi.sky import MAX_REDSHIFT, SPEED_OF_LIGHT, Cosmology
from daskxi.units import conversion_factor
from daskxi.validation import one_of, real_array, require_finite

# The power of the scale factor by which each gives the peculiar velocity in km/s.
UNITS = {"km/s": 0.0, "sqrt(a) km/s": 0.5, "comoving km/s": 1.0}


def shift_per_velocity(declared: Any, unit: str | None, redshift: float, cosmology: Any) -> float:
    """In Mpc/h. `declared` is the unit that the velocities carry themselves, if any."""
    z = real_array(redshift, "redshift", "")
    if z.shape or not 0 <= z <= MAX_REDSHIFT:
        raise InputError(f"redshift must be that of the snapshot, one number, not {redshift!r}.")
    if unit is None and declared is None:
        raise InputError(
            'State the velocities\' unit: "km/s" if they are peculiar, "sqrt(a) km/s" as in'
            ' Gadget\'s snapshots, or "comoving km/s" for dx/dt.'
        )
    in_km_s = conversion_factor(str(declared or ""), "km/s", "velocities")
    peculiar = in_km_s * (1 + z) ** -UNITS[one_of(unit or "km/s", "unit", UNITS)]
    return float(peculiar * (1 + z) * Cosmology(cosmology).distance_slope(z) / SPEED_OF_LIGHT)


def moved(
    positions: Any, velocities: Any, axis: int, factor: float, start: float, side: float
) -> np.ndarray:
    """One block of points, wrapped along the axis."""
    points = real_array(positions, "positions", "Mpc/h").copy()
    speeds = real_array(getattr(velocities, "value", velocities), "velocities")
    if (
        points.ndim != 2
        or points.shape[1] != 3
        or speeds.shape not in (points.shape, points.shape[:1])
    ):
        raise InputError(
            "positions must have the shape (N, 3), and velocities that or (N,) along the axis, not"
            f" {points.shape} and {speeds.shape}."
        )
    along = speeds if speeds.ndim == 1 else speeds[:, axis]
    require_finite(along, "velocities")
    wrapped = (points[:, axis] + factor * along - start) % side
    # The remainder of a tiny negative number rounds up to the side itself.
    points[:, axis] = start + np.where(wrapped < side, wrapped, 0)
    return points
