"""Choose the further runs that meet a tolerance for the least time."""

from typing import Any

import numpy as np

from daskxi.integrals.rings.costs import Costs
from daskxi.integrals.rings.levels import LATTICES
from daskxi.integrals.rings.sides import ALL
from daskxi.integrals.rings.tables import Run, precision_of

# The variance that is aimed at. The worst of many noisy variances lies well above their true size.
AIM = 0.7
# Among few bins it does not. Runs would then often end on a variance that is low by chance.
MANY_BINS, AIM_OF_FEW = 20, 0.45
# Where the tolerance is missed by no more than chance, less is aimed at.
NEARLY, LAST_AIM = 4.0, 0.8
# The worst bin is then bad partly by chance. A new run has only about this share of its variance.
LASTING = 0.6
# A run that would be so many times as precise as those before is not trusted to a guess. One that
# takes a share of its time comes first, unless it is as quick as this.
FAR_GROWTH = 20.0
FIRST_PART = 0.2
QUICK_SECONDS = 0.05
# Where a run's time hardly grows with its precision, topping it up costs as much again. So many
# times the precision is then taken at once, if it takes no more than so many times as long.
SPARE_PRECISION, SPARE_SECONDS = 1.8, 1.35
# A run at least doubles a level's precision if that is as quick as the rest of a pass.
PASS_SECONDS = 0.25
PRICINGS = 150
# The loads are given with some room to spare, so only one above this misses the tolerance itself.
MISSED = 1.05
# No pass aims below so many times the variance that the largest runs would leave.
WITHIN_REACH = 1.5


def seconds_to_lower(costs: Costs, runs: list[Run], load: float) -> float:
    """What it takes to bring a level's load down to its fair share."""
    _, seconds, precisions = costs.choices
    wanted = precision_of(runs) * load / (AIM / 2)
    best = np.count_nonzero(precisions[:-1] < wanted)
    return float(seconds[best] * max(wanted / precisions[best], 1))


def _likely_loads(loads: np.ndarray, total: np.ndarray) -> np.ndarray:
    """A variance from few repeats is noisy, and neighbouring bins have about the same."""
    if len(total) >= MANY_BINS:
        padded = np.pad(loads, ((0, 0), (1, 1)), "edge")
        loads = np.maximum((padded[:, :-2] + loads + padded[:, 2:]) / 3, 0.5 * loads)
    # By chance the levels' noises add up to more in some bins, and those must be lowered too.
    share = 0.3 if total.max() > NEARLY else 0.95
    return loads * np.maximum(share * total / np.maximum(loads.sum(axis=0), 1e-300), 1)


def _cheapest(loads: np.ndarray, seconds: list[np.ndarray], lefts: list[np.ndarray]) -> list[int]:
    """Each level's choice, such that what they leave of `loads` adds up to at most 1 in every bin.

    The variance of each bin gets a price. Every level takes its best bargain, and the prices follow
    what is still missing, until they settle.
    """
    # Where even the largest runs fall short, a bin's price would have no bound, and every level
    # with the least share in that bin would run at its largest. Later passes do the rest.
    loads = loads / np.maximum(WITHIN_REACH * np.array([left[-1] for left in lefts]) @ loads, 1)
    prices = np.full(loads.shape[1], 1e-3)
    best, least = [len(own) - 1 for own in seconds], np.inf
    # A level with fewer choices has the rest at no finite cost.
    times, shares = np.full((2, len(seconds), max(map(len, seconds))), [[[np.inf]], [[0]]])
    for k, own in enumerate(seconds):
        times[k, : len(own)], shares[k, : len(own)] = own, lefts[k]
    levels = np.arange(len(seconds))
    for step in range(PRICINGS):
        picks = (times + (loads @ prices)[:, None] * shares).argmin(axis=1)
        total, cost = shares[levels, picks] @ loads, times[levels, picks].sum()
        # Missing by a little is allowed, for more than it would cost to make up for it.
        if (cost := (cost + 1e-3) * max(total.max(), 1) ** 4) < least and total.max() < 1.1:
            best, least = picks.tolist(), cost
        elif least == np.inf:
            best = picks.tolist()
        prices = (prices * total.clip(0.3, 4) ** (1.2 - step / PRICINGS)).clip(1e-12, 1e12)
    return best


def _size_to_run(costs: Costs, runs: list[Run], choice: int) -> int:
    """The size for a level whose needs this one of its `choices` would just meet."""
    sizes, seconds, precisions = costs.choices
    if sizes[choice] == ALL:
        return ALL
    known, own = precision_of(runs), seconds[choice]
    if costs.level.way == LATTICES:
        # Several more runs of the present size may be quicker than one that is finer.
        more_runs = (precisions[choice] - known) / precisions[0]
        return int(sizes[0 if more_runs * seconds[0] < own else choice])
    if precisions[choice] > FAR_GROWTH * known and own > QUICK_SECONDS:
        first = costs.size_for(FIRST_PART * own)
        if costs.precision(first) > known:
            return first
    doubling = int(np.count_nonzero(precisions[:-1] < known))
    if choice < doubling and seconds[doubling] < PASS_SECONDS:
        return int(sizes[doubling])
    spare = np.count_nonzero(precisions[:-1] < SPARE_PRECISION * precisions[choice])
    return int(sizes[spare if seconds[spare] <= SPARE_SECONDS * own else choice])


def next_sizes(
    costs: list[Costs], runs: list[list[Run]], loads: np.ndarray, total: np.ndarray
) -> dict[int, int]:
    """The size of a further run for each level that needs one.

    `loads` are each level's variances over those allowed, and `total` is that of their sum.
    """
    free = [k for k, level in enumerate(runs) if level[-1].size != ALL]
    if not free:
        return {}
    is_last = total.max() <= NEARLY and len(total) >= MANY_BINS
    aim: Any = LAST_AIM if is_last else AIM if len(total) >= MANY_BINS else AIM_OF_FEW
    # The first choice is to make no run.
    seconds = [np.append(0, costs[k].choices[1]) for k in free]
    lefts = [1 / (1 + np.append(0, costs[k].choices[2]) / precision_of(runs[k])) for k in free]
    for k, left in zip(free, lefts, strict=True):
        if costs[k].level.way == LATTICES:
            # Finer lattices replace the earlier ones.
            left[2:] = np.minimum(precision_of(runs[k]) / costs[k].choices[2][1:], left[1])
    if is_last:
        lefts = [left * (LASTING + (1 - LASTING) * left) for left in lefts]
    likely = _likely_loads(loads[free], total)
    if is_last:
        # A bin that is already within its limit need only stay there.
        aim = np.where(total > 1, aim, np.maximum(likely.sum(axis=0), 1))
    picks = _cheapest(likely / aim, seconds, lefts)
    if not any(picks) and total.max() > MISSED:
        # Even the largest runs add little by now, but the limit must still be reached.
        worst = int(np.argmax(loads[free, total.argmax()]))
        picks[worst] = int(np.count_nonzero(lefts[worst][:-1] > 0.5))
    return {
        k: _size_to_run(costs[k], runs[k], pick - 1)
        for k, pick in zip(free, picks, strict=True)
        if pick
    }
