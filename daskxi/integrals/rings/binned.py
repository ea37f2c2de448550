"""What the quadrature gives for one term."""

from typing import NamedTuple

import numpy as np

from daskxi.integrals.budget import Values


class Binned(NamedTuple):
    """One term in bins. By level: its repeats and the changes of `Densities`; and its noises."""

    repeats: np.ndarray
    level_changes: np.ndarray
    noises: np.ndarray

    @property
    def changes(self) -> np.ndarray:
        return self.level_changes.sum(axis=0)

    @property
    def estimates(self) -> np.ndarray:
        return self.repeats.sum(axis=0)


def means(found: dict[str, Binned]) -> Values:
    return {name: term.estimates.mean(axis=0) for name, term in found.items()}
