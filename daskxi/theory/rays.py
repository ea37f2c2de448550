"""Integrals over the pairs of a window, against s and mu, sampled along rays."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from daskxi.bins import Bins
from daskxi.theory.field import Field
from daskxi.theory.space import Space
from daskxi.theory.steps import steps_along
from daskxi.theory.tables import Table, innermost_edge

# Falling. A mask's holes are drawn out along the line of sight, so they crowd towards it.
RAY_MUS = np.array(
    [1, 0.9999, 0.999, 0.996, 0.985, 0.96, 0.91, 0.83, 0.73, 0.62, 0.5, 0.34, 0.17, 0]
)
# The ratio of one distance along a ray to the last: in the outer bins, and elsewhere.
FINE, COARSE = 1.15, 1.4
# For the integral constraint: the rays, and the steps from each start that find xi's mean there.
CONSTRAINT_RAYS, CONSTRAINT_STEPS = 2**16, 32


@dataclass(frozen=True)
class Rays:
    """Each starts in the window, and keeps one mu. `xi` gives the grid of all tables."""

    field: Field
    space: Space
    bins: Bins
    xi: Table

    @property
    def mus(self) -> np.ndarray:
        return RAY_MUS if self.space.dimensions == 3 else RAY_MUS[-1:]

    @property
    def radii(self) -> np.ndarray:
        reach, end = self.bins.reach, self.xi.radii[-1]
        stops = min(innermost_edge(self.bins) / 2, reach / 50), reach / 4, reach, end
        parts = [
            np.geomspace(lo, hi, 1 + max(int(np.ceil(np.log(hi / lo) / np.log(ratio) - 1e-6)), 0))[
                1:
            ]
            for lo, hi, ratio in zip(stops, stops[1:], (COARSE, FINE, COARSE), strict=False)
        ]
        return np.concatenate([[self.xi.start, stops[0]], *parts])

    def cast(
        self, size: int, rng: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray, Iterator[tuple[np.ndarray, np.ndarray]]]:
        """The starts of about `size` rays, their weights, and by radius their ends and weights."""
        from scipy.stats import qmc

        count = len(self.mus)
        bits = max(round(np.log2(size / count)), 4)
        cube = (
            qmc.Sobol(5, rng=rng).random_base2(bits + (count - 1).bit_length())[: count << bits].T
        )
        starts, weights = self.field.draw(cube[:3])
        signed = np.repeat(self.mus, 1 << bits) * np.sign(cube[4] - 0.5)
        steps = (self.space.step_at_mu(starts, s, signed, cube[3]) for s in self.radii)
        return starts, weights, ((ends, weights * factors) for ends, factors in steps)

    def means(self, products: list[np.ndarray]) -> np.ndarray:
        """Of each product, over the rays of each mu."""
        return np.array([own.reshape(len(self.mus), -1).mean(axis=1) for own in products])

    def table(self, values: np.ndarray) -> Table:
        """From values by radius and mu."""
        return self.xi.through(self.radii, self.mus, values)


def pairs_and_constraint(rays: Rays) -> tuple[Table, Table]:
    """The density of a window's pairs, and what normalizing by the galaxies seen adds to xi.

    With psi(x) the mean of xi between x and the window, that is the mean of psi over the window,
    less its means at the two ends of the pairs.
    """
    rng, field, xi = np.random.default_rng(0), rays.field, rays.xi
    starts, weights, along = rays.cast(CONSTRAINT_RAYS, rng)
    steps, psi = steps_along(xi, rays.space), np.zeros(len(weights))
    for _ in range(CONSTRAINT_STEPS):
        ends = steps.take(starts, rng)
        values = field.density(ends) * xi(*rays.space.separations(starts, ends))
        if (sides := field.window.boxsize) is not None:
            values *= (np.abs(ends - starts)[: len(sides)] <= sides[:, None] / 2).all(axis=0)
        psi += values / np.maximum(steps.density(starts, ends), 1e-300) / CONSTRAINT_STEPS
    masses = (own * field.density(ends) for ends, own in along)
    pairs, sums = np.stack([rays.means([own, own * psi]) for own in masses], axis=1)
    mean = np.average(psi, weights=weights)
    # Each mu has its own starts, whose noise cancels against their own mean of psi.
    own_means = np.divide(*rays.means([weights * psi, weights]))
    excess = np.divide(sums - pairs * own_means, pairs, out=0 * sums, where=pairs > 0)
    return rays.table(pairs), rays.table(-mean - 2 * excess)
