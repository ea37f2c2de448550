"""Values that are placeholders or in the wrong unit. Files and arrays are held to the same rules.

In a file such a value is an error, since `invalid="drop"` can remove its row. An array is the
caller's own, and may be meant, so it gets a warning.
"""

from typing import Any

import numpy as np

from daskxi.errors import warn_from_task
from daskxi.validation import real_array

_WEIGHT_PLACEHOLDERS = (-9999, -999, -99.9, -99, 9999, 99999)
_NINES = [round(10**a - 0.1**b, 4) for a in (1, 2, 3) for b in (1, 2, 3, 4)]
_HIGHEST_REDSHIFT = 30
# Fewer points could fit in the range of radians by chance.
_ENOUGH_ANGLES = 100


def _is_nines(values: np.ndarray) -> np.ndarray:
    """Placeholders such as 9.99 and 99.9."""
    found = values > 9
    found[found] = np.isin(values[found].round(4), _NINES)
    return found


def unusable(role: str, values: np.ndarray) -> tuple[np.ndarray, str]:
    """Which values of a quantity cannot be used, and what is asked of them."""
    if role == "redshift":
        bad = ~((values > 0) & (values < _HIGHEST_REDSHIFT)) | _is_nines(values)
        return bad, f"a redshift above 0 and below {_HIGHEST_REDSHIFT}, and no placeholder"
    if role in ("cz", "distance"):
        return ~((values > 0) & np.isfinite(values)), "a positive number"
    if role in ("ra", "dec"):
        limit = 360 if role == "ra" else 90
        return ~(np.abs(values) <= limit * (1 + 1e-7)), f"an angle within {limit} degrees"
    if role == "labels":
        return ~(np.round(values) == values) | np.isinf(values), "a whole number"
    bad = ~np.isfinite(values)
    if role == "bitweights":
        return bad, "an integer of at most 64 bits"
    if role == "weight":
        large = np.flatnonzero(np.abs(values) > 98)
        # A float32 column holds -99.9 only to its own precision.
        bad[large] |= np.isclose(values[large, None], _WEIGHT_PLACEHOLDERS, 1e-7, 0).any(axis=1)
        return bad, "a finite number, and no placeholder"
    return bad, "a finite number"


def are_no_redshifts(values: np.ndarray) -> bool:
    """Whether most are magnitudes, velocities or distances."""
    high = values[values > 10]
    return bool(np.count_nonzero((high % 1 > 0) & ~_is_nines(high)) > max(len(values) / 2, 2))


def fit_in_radians(ra: np.ndarray, dec: np.ndarray) -> bool:
    if len(ra) < _ENOUGH_ANGLES or (ra == ra[0]).all():
        return False
    return bool(np.mean((np.abs(ra) <= 2 * np.pi) & (np.abs(dec) <= np.pi / 2)) > 0.99)


def warn_of_suspect_values(role: str, values: np.ndarray) -> None:
    if role == "redshift" and are_no_redshifts(values):
        warn_from_task(
            "Most redshifts are above 10, so they look like distances, velocities or magnitudes."
            " Give distances as distance=, and divide cz by c."
        )
        return
    bad, wanted = unusable(role, values)
    if bad.any():
        first = int(np.argmax(bad))
        warn_from_task(
            f"{bad.sum():,} of {len(bad):,} values of {role} are suspect, such as"
            f" {values[first]:g} at index {first}: expected is {wanted}. They are used as they"
            " are, so remove those rows unless they are meant."
        )


def warn_of_suspect_sky(ra: Any, dec: Any, redshift: Any, distance: Any) -> None:
    have_units = getattr(ra, "unit", None) is not None and getattr(dec, "unit", None) is not None
    ra, dec = real_array(ra, "ra", "deg"), real_array(dec, "dec", "deg")
    warn_of_suspect_values("ra", ra)
    if not have_units and fit_in_radians(ra, dec):
        warn_from_task(
            "ra and dec are taken as degrees, but would fit in radians. Convert them with"
            " np.degrees; if they are degrees, say so by multiplying both by astropy's u.deg."
        )
    if redshift is not None:
        warn_of_suspect_values("redshift", real_array(redshift, "redshift", ""))
    elif distance is not None and len(ra) >= _ENOUGH_ANGLES and not hasattr(distance, "unit"):
        distances = real_array(distance, "distance")
        if distances.max() < 3 and np.ptp(distances) > 0:
            warn_from_task(
                "All distances are below 3 Mpc/h, so they look like redshifts. Give those as"
                " redshift=, with a cosmology; distances can be given a unit such as Mpc/littleh."
            )
