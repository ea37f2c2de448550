"""From angles and redshifts to comoving coordinates, and back."""

import functools
import numbers
from collections.abc import Callable
from typing import Any

import numpy as np

from daskxi.errors import InputError
from daskxi.validation import real_array

SPEED_OF_LIGHT = 299_792.458
MAX_REDSHIFT = 1200.0


def unit_vectors(ra: np.ndarray, dec: np.ndarray) -> np.ndarray:
    ra, dec = np.radians(ra), np.radians(dec)
    across, vectors = np.cos(dec), np.empty((*np.shape(ra), 3))
    np.multiply(across, np.cos(ra), out=vectors[..., 0])
    np.multiply(across, np.sin(ra), out=vectors[..., 1])
    np.sin(dec, out=vectors[..., 2])
    return vectors


def angles(points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """RA from 0 to 360 and Dec, in degrees."""
    x, y, z = points[:, 0], points[:, 1], points[:, 2]
    return np.degrees(np.arctan2(y, x)) % 360, np.degrees(np.arctan2(z, np.hypot(x, y)))


def in_one_piece(ra: np.ndarray) -> np.ndarray:
    """The same angles with the sky cut in their widest gap, and not at RA = 0."""
    ordered = np.sort(ra)
    gaps = np.diff(ordered, append=ordered[0] + 360)
    end = ordered[np.argmax(gaps)] + gaps.max() / 2 if gaps.max() > 5 else 360
    ra = (ra - end) % 360 + (end % 360 or 360) - 360
    return ra + 360 * (ra.max() < 0)


def distances(points: np.ndarray) -> np.ndarray:
    """The distance from the observer of each row, whose first three columns are a position."""
    return np.sqrt(points[:, 0] ** 2 + points[:, 1] ** 2 + points[:, 2] ** 2)


def directions(rows: np.ndarray) -> np.ndarray:
    return rows[:, :3] / np.maximum(distances(rows), 1e-300)[:, None]


def redshift_range(redshifts: Any) -> tuple[float, float]:
    values = real_array(redshifts, "redshifts", "")
    if values.shape != (2,) or not 0 <= values[0] < values[1]:
        raise InputError(
            "redshifts (--redshifts) must be (low, high), rising from 0 or more, not"
            f" {redshifts!r}."
        )
    return float(values[0]), float(min(values[1], MAX_REDSHIFT))


def _named_cosmology(name: str) -> Any:
    from astropy.cosmology import realizations

    names = {known.lower(): known for known in realizations.available}
    if name.lower() not in names:
        raise InputError(
            f"cosmology (--cosmology) must be Omega_m or one of {', '.join(names.values())},"
            f" not {name!r}."
        )
    return getattr(realizations, names[name.lower()])


class Cosmology:
    """Comoving distances in Mpc/h, for Omega_m of flat LambdaCDM or an astropy cosmology."""

    def __init__(self, model: Any) -> None:
        if model is None:
            raise InputError(
                "Redshifts need a cosmology to become distances. Give cosmology= (--cosmology) "
                "as Omega_m of flat LambdaCDM, such as 0.31, or as an astropy cosmology."
            )
        if isinstance(model, str):
            model = _named_cosmology(model)
        self.h: float | None = None
        if isinstance(model, numbers.Real) and not isinstance(model, bool):
            if not 0 < float(model) <= 1:
                raise InputError(f"A number as cosmology is Omega_m, from 0 to 1, not {model}.")
            self.description = f"flat LambdaCDM, Omega_m = {float(model)!r}"
        elif hasattr(model, "inv_efunc"):
            self.description, self.h = " ".join(repr(model).split()), float(model.h)
        else:
            raise InputError(f"cosmology must be Omega_m or an astropy cosmology, not {model!r}.")
        self._model = model

    def _inverse_rate(self, z: np.ndarray) -> np.ndarray:
        if self.h is None:
            return (self._model * (1 + z) ** 3 + 1 - self._model) ** -0.5
        return np.asarray(self._model.inv_efunc(z))

    @functools.cached_property
    def _spline(self) -> Callable[[np.ndarray], np.ndarray]:
        from scipy.interpolate import CubicSpline

        # Good to 1e-12, and far faster than astropy's integral for each galaxy.
        x = np.linspace(0, np.log1p(MAX_REDSHIFT), 4096)
        slope = SPEED_OF_LIGHT / 100 * self._inverse_rate(np.expm1(x)) * np.exp(x)
        return CubicSpline(x, slope).antiderivative()

    def distance(self, redshift: np.ndarray) -> np.ndarray:
        return self._spline(np.log1p(redshift))

    def redshift(self, distance: np.ndarray) -> np.ndarray:
        """The inverse of `distance`: a table's guess, and a step of Newton's method."""
        grid = np.expm1(np.linspace(0, np.log1p(MAX_REDSHIFT), 2**15))
        z = np.interp(distance, self.distance(grid), grid)
        return z - (self.distance(z) - distance) / self.distance_slope(z)

    def distance_slope(self, redshift: np.ndarray) -> np.ndarray:
        """d(distance)/dz."""
        return SPEED_OF_LIGHT / 100 * self._inverse_rate(redshift)
