"""How much of the allowed variance the sampling of each level takes, and the model."""

from collections.abc import Callable

import numpy as np

from daskxi.integrals.budget import Budget, Values
from daskxi.integrals.rings.binned import Binned, means
from daskxi.integrals.rings.densities import COARSER

# A coarser model changes xi by noise too. Only a change beyond so many errors is the model's.
NOISE_OF_A_CHANGE = 1.5


def model_shares(found: dict[str, Binned], budget: Budget) -> np.ndarray:
    """By way and row of bins: how much of a coarser model's change is this model's error."""
    values = means(found)

    def in_rows(changes: dict[str, np.ndarray]) -> np.ndarray:
        return budget.row_means(budget.moves(values, changes))

    repeats = in_rows({name: t.estimates - values[name] for name, t in found.items()})
    variance = (repeats**2).mean(axis=0) / max(len(repeats) - 1, 1)
    if noises := {name: term.noises for name, term in found.items() if len(term.noises)}:
        variance = variance + (in_rows(noises) ** 2).mean(axis=0)
    squares = in_rows({name: term.changes for name, term in found.items()}) ** 2
    noisy = np.divide(
        NOISE_OF_A_CHANGE**2 * variance, squares, out=np.ones(squares.shape), where=squares > 0
    )
    return np.sqrt(np.maximum(1 - noisy, 0)) / (np.array([*COARSER.values()])[:, None] - 1)


def loads_by_level(
    load: Callable[[Values, Values], np.ndarray], values: Values, repeats: Values
) -> tuple[np.ndarray, np.ndarray]:
    """The loads of each level's repeats, and of their sum."""
    levels = (dict(zip(repeats, own, strict=True)) for own in zip(*repeats.values(), strict=True))
    whole = {name: own.sum(axis=0) for name, own in repeats.items()}
    return np.array([load(values, own) for own in levels]), load(values, whole)


def model_loads(changes: Values, shares: np.ndarray, values: Values, budget: Budget) -> np.ndarray:
    """By way of `COARSER`: the model's squared error, over the variances that are allowed."""
    moves = budget.moves(values, changes)
    errors = moves * shares.reshape(*shares.shape, *[1] * (moves.ndim - 2))
    return np.array([budget.load(values, error[None]) for error in errors])
