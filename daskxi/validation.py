"""Checks of arguments, shared so that the same fault gets the same message everywhere."""

import numbers
from collections.abc import Collection
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from daskxi.errors import InputError


def real_array(
    values: ArrayLike, name: str, unit: str | None = None, h: float | None = None, remedy: str = ""
) -> np.ndarray:
    """`values` as native float64. Masked entries become NaN; a unit is converted or refused."""
    if getattr(values, "unit", None) is not None:
        from daskxi.units import conversion_factor

        factor = conversion_factor(str(values.unit), unit, name, h, remedy)  # type: ignore[union-attr]
        return real_array(values.value, name) * factor  # type: ignore[union-attr]
    try:
        if np.iscomplexobj(values):
            raise TypeError("they are complex")
        array = np.asarray(values, dtype=np.float64)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must be real numbers: {error}") from None
    mask = getattr(values, "mask", None)
    if isinstance(mask, np.ndarray) and mask.any():
        return np.where(mask, np.nan, np.asarray(getattr(values, "unmasked", array)))
    return array


def refuse_rows(bad: np.ndarray, what: str, remedy: str) -> None:
    """Raise an error that says how many rows are bad, and which is the first."""
    if bad.any():
        raise InputError(
            f"{np.count_nonzero(bad):,} of {len(bad):,} {what} "
            f"(the first at index {np.argmax(bad)}). {remedy}"
        )


def require_finite(values: np.ndarray, name: str) -> None:
    if not np.isfinite(values).all():
        bad = ~np.isfinite(values.reshape(len(values), -1)).all(axis=1)
        refuse_rows(bad, f"{name} are NaN or infinite", "Remove those rows.")


def require_same_length(**columns: np.ndarray | None) -> None:
    given = {name: column for name, column in columns.items() if column is not None}
    for name, column in given.items():
        if name not in ("positions", "bitweights") and column.ndim != 1:
            raise InputError(
                f"{name} must be one value for each point, not of shape {column.shape}."
            )
    if len({len(column) for column in given.values()}) > 1:
        lengths = ", ".join(f"{name} has {len(column):,}" for name, column in given.items())
        raise InputError(f"The lengths differ: {lengths}. Give one value for each point.")


def whole_number(value: Any, name: str, minimum: int = 1, maximum: int = 2**62) -> int:
    """`value` as an int. 1e6 is welcome."""
    is_number = isinstance(value, numbers.Real) and not isinstance(value, bool)
    if not (is_number and minimum <= value <= maximum and value == int(value)):
        limit = f"from {minimum} to {maximum:,}" if maximum < 2**62 else f"of at least {minimum}"
        raise InputError(f"{name} must be a whole number {limit}, not {value!r}.")
    return int(value)


def positive_number(value: Any, name: str) -> float:
    if not (isinstance(value, numbers.Real) and 0 < float(value) < np.inf):
        raise InputError(f"{name} must be a positive number, not {value!r}.")
    return float(value)


def one_of(value: Any, name: str, choices: Collection[str]) -> str:
    if not isinstance(value, str) or value not in choices:
        raise InputError(f"{name} must be one of {', '.join(map(repr, choices))}, not {value!r}.")
    return value


def per_axis(values: ArrayLike, name: str, dimensions: int) -> np.ndarray:
    """One finite length for each axis, from a number or from as many as there are axes."""
    array = real_array(values, name, "Mpc/h")
    if array.shape not in ((), (dimensions,)) or not np.isfinite(array).all():
        raise InputError(f"{name} must be one finite number or {dimensions}, not {values!r}.")
    return np.broadcast_to(array, dimensions).copy()
