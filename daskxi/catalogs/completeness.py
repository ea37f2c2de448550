"""Warn of weights that correct for fibres twice or not at all, or that are really bitweights."""

import numpy as np

from daskxi.errors import InputError, warn, warn_from_task
from daskxi.files.columns import has_column
from daskxi.files.expressions import Expression
from daskxi.files.table import Column, Table

# The power of a galaxy's inverse probability of being observed in columns of DESI and BOSS.
_POWERS = {"WEIGHT_COMP": 1, "WEIGHT_IIP": 1, "WEIGHT_CP": 1, "PROB_OBS": -1, "FRACZ_TILELOCID": -1}
DESI_RECIPE = (
    "DESI's WEIGHT holds WEIGHT_COMP, so its galaxies take either WEIGHT, or bitweights and"
    " WEIGHT / WEIGHT_COMP. Its randoms take WEIGHT (--randoms-weight)."
)


def _plain_name(column: Column) -> str:
    return column.name.rpartition("/")[2].upper()


def _power_in(factor: Column | Expression, powers: dict[str, int]) -> float:
    """From the weights of two imagined galaxies, one of which is observed half as often."""
    if isinstance(factor, Column):
        return powers.get(_plain_name(factor), 0)
    cells = [np.array([1.0, 2.0]) ** powers.get(_plain_name(c), 0) for c in factor.columns]
    try:
        always, half = factor.numbers(cells)
    except InputError:  # it needs text or integers
        return np.nan
    return float(np.log2(half / always)) if always * half > 0 else np.nan


def warn_of_fibre_columns(
    table: Table, weights: list[Column | Expression], has_bitweights: bool
) -> None:
    """By the names of the columns that make the weight."""
    powers = _POWERS | ({"WEIGHT": 1} if has_column(table, "WEIGHT_COMP") else {})
    columns = [c for w in weights for c in (w.columns if isinstance(w, Expression) else [w])]
    names = list(dict.fromkeys(name for c in columns if (name := _plain_name(c)) in powers))
    corrections = sum(_power_in(factor, powers) for factor in weights) + has_bitweights
    if names and (corrections > 1.5 or corrections < 0.5):
        sources = " and ".join(names + ["bitweights"] * has_bitweights)
        verdict = "count twice" if corrections > 1 else "are not made up for"
        warn(f"{table.path}: with {sources}, galaxies that lost a fibre {verdict}. {DESI_RECIPE}")


def warn_of_bits_as_weights(values: np.ndarray, are_integers: bool) -> None:
    """Some bitweights always have their highest bits set, which makes them huge or negative."""
    least = np.nanmin(values, initial=0)
    size, is_signed = max(np.nanmax(values, initial=0), -least), least < 0
    fills_a_word = 2**30 <= size <= 2**32 or 2**62 <= size <= 2**64
    if fills_a_word and (are_integers or is_signed) and not (values % 1 > 0).any():
        warn_from_task(
            f"The weights are whole numbers up to {size:.2g}, so they look like bitweights. They"
            " are used as plain weights: give bitweights as bitweights= (--bitweights)."
        )
