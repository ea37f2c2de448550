"""Choose finer lattices for a jackknife's layers, where their noise would inflate its variance.

A lattice's noise is independent from place to place, so a jackknife takes all of it for signal.
"""

import numpy as np

from daskxi.errors import warn
from daskxi.integrals.budget import Budget
from daskxi.integrals.rings.binned import Binned, means
from daskxi.integrals.rings.lattice_costs import CELLS
from daskxi.integrals.rings.levels import LATTICES
from daskxi.integrals.rings.sampling import Sampling
from daskxi.integrals.rings.tables import precision_of

# The variance that one lattice adds to a jackknife, over that of a run with as many cells. A run
# has two lattices, and may spread its galaxies over their cells.
OF_ONE_LATTICE = {False: 2.5, True: 5.0}
# The estimates are noisy, and the worst bin's is too high. Only a load above this is real.
TOO_HIGH = 1.6
HOPELESS = 3.0


def _first_cells(sampling: Sampling, number: int) -> int:
    return sampling.costs[number].tilings(sampling.levels[number].cells)[0].for_layers.cells


def layer_noises(sampling: Sampling, found: dict[str, Binned], budget: Budget) -> np.ndarray:
    """By level and row: the variance that its lattices add. `found` has the repeats by level."""
    values, noises = means(found), np.zeros((len(sampling.levels), budget.bins.shape[0]))
    for k, (costs, runs) in enumerate(zip(sampling.costs, sampling.runs, strict=True)):
        if costs.level.way == LATTICES:
            changes = {n: t.repeats[k] - t.repeats[k].mean(axis=0) for n, t in found.items()}
            moves = budget.row_means(budget.moves(values, changes))
            of_sums = (moves**2).mean(axis=0) / max(len(moves) - 1, 1)
            is_spread = any(map(costs.spreads_galaxies, costs.tilings(costs.level.cells)))
            coarseness = precision_of(runs) / costs.precision(_first_cells(sampling, k))
            noises[k] = OF_ONE_LATTICE[is_spread] * coarseness * of_sums
    return noises


def finer_layers(
    sampling: Sampling, loads: np.ndarray, most_seconds: float
) -> tuple[dict[int, int], float]:
    """The cells for the levels that need more, and the seconds that they take.

    `loads` are the `layer_noises` over the variances that are allowed.
    """
    sizes, loads = dict[int, int](), loads.copy()

    def seconds(own: dict[int, int]) -> float:
        return sum(sampling.costs[k].seconds_of_layers(size) for k, size in own.items())

    while (total := loads.sum(axis=0)).max() > (1 if sizes else TOO_HIGH):
        k = int(loads[:, total.argmax()].argmax())
        present = sizes.get(k) or _first_cells(sampling, k)
        finer = min((size for size in CELLS if size > present), default=0)
        if not finer or seconds(sizes | {k: finer}) > most_seconds:
            break
        sizes[k] = finer
        loads[k] *= sampling.costs[k].precision(present) / sampling.costs[k].precision(finer)
    if total.max() > HOPELESS:
        warn(
            "The jackknife's errors may be too large: the integrals add up to"
            f" {total.max():.2g} times the variance to them that they should. Raise max_samples,"
            " or count randoms."
        )
    return sizes, seconds(sizes)
