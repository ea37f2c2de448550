"""Choose the sizes of sampled integrals from pilot runs, so that an error meets a tolerance."""

from collections.abc import Iterable

import numpy as np

from daskxi.counting.counts import Counts, ratio
from daskxi.errors import warn
from daskxi.execution import Runner
from daskxi.integrals.budget import LONG_ADVICE, Budget
from daskxi.integrals.integral import Estimate, Integral
from daskxi.windows.survey import Survey

MAX_SAMPLES = 2e9
LOOK_UP_SECONDS = 5e-8
# A pilot says too little about a run that is more than this much larger.
MAX_GROWTH = 48
# The variance falls as n to this power, at the cautious end of what these integrands give. In
# space, a survey's holes and its depth leave little to gain from a sequence.
QUASI_RANDOM_RATE, ROUGH_RATE = 1.4, 1.05


def _rate_of(integral: Integral) -> float:
    if getattr(integral.method, "sequence", None) == "random":
        return 1.0
    is_rough = isinstance(integral.problem.target, Survey) and integral.problem.bins.kind != "theta"
    return ROUGH_RATE if is_rough else QUASI_RANDOM_RATE


def _aim_of(integral: Integral) -> float:
    """The load aimed at. A run that just misses has to be made again, and few repeats often do."""
    return 0.8 if getattr(integral.method, "repeats", 16) >= 16 else 0.55


def _loads(
    estimates: dict[str, Estimate], names: Iterable[str], budget: Budget
) -> dict[str, np.ndarray]:
    terms = {name: estimate.counts for name, estimate in estimates.items()}
    values, loads = {name: counts.normalized for name, counts in terms.items()}, {}
    for name in names:
        repeats = terms[name].estimates
        assert repeats is not None
        of_regions = budget.jackknife_load(terms, name, estimates[name].repeats)
        loads[name] = np.append(budget.load_of_repeats(values, {name: repeats}), of_regions)
    return loads


def _as_paired(
    loads: dict[str, np.ndarray], estimates: dict[str, Estimate], budget: Budget
) -> dict[str, np.ndarray]:
    """No less than those of terms whose repeats go through the estimator together."""
    values = {name: own.counts.normalized for name, own in estimates.items()}
    repeats = {name: np.asarray(estimates[name].counts.estimates) for name in loads}
    together, total = (
        budget.load_of_repeats(values, repeats).ravel(),
        sum(loads.values(), np.zeros(1)),
    )
    factors = np.ones(len(total))
    factors[: len(together)] = np.fmax(ratio(together, total[: len(together)]), 1)
    return {name: factors * own for name, own in loads.items()}


def seconds_by_row(
    integrals: list[Integral], budget: Budget, runner: Runner, pilots: int = 1
) -> np.ndarray:
    """From their pilots: how long each row would take alone on one core, usually and at worst.

    At worst the sequence gains nothing over random points, as among many small holes. A larger
    multiple of the `pilots` leaves less to extrapolate.
    """
    estimates = {i.name: i.run(runner, pilots * i.pilot_size) for i in integrals}
    rows = budget.bins.shape[0]
    loads = np.sum(list(_loads(estimates, estimates, budget).values()), axis=0).reshape(-1, rows)
    look_ups = sum(i.look_ups(pilots * i.pilot_size) for i in integrals) / rows
    powers = np.array([[1 / _rate_of(integrals[0])], [1]])
    return LOOK_UP_SECONDS * look_ups * (loads.max(axis=0) / _aim_of(integrals[0])) ** powers


def warn_of_miss(budget: Budget, max_samples: float, load: float) -> None:
    warn(
        f"The tolerance {budget.name} was not met within the budget of {max_samples:g} look-ups:"
        f" the worst bin reached {budget.scaled(load**0.5)}. Raise max_samples, or leave out bins"
        " that hardly fit in the window."
    )


def run_to_tolerance(
    integrals: list[Integral],
    budget: Budget,
    max_samples: float,
    runner: Runner,
    is_one_draw: bool = False,
) -> dict[str, Counts]:
    """A run is reported only if its size was fixed before it was made, from earlier ones.

    Terms that will be reported as one draw also have the chance correlation of their repeats.
    """
    free = {integral.name: integral for integral in integrals if integral.is_sized_by_tolerance}
    sizes = {name: integral.pilot_size for name, integral in free.items()}
    estimates = {
        integral.name: integral.run(runner, sizes.get(integral.name)) for integral in integrals
    }
    pilots, stage = set(free), 0
    while free:
        loads = _loads(estimates, free, budget)
        loads = _as_paired(loads, estimates, budget) if is_one_draw else loads
        worst = float(np.max(sum(loads.values())))
        if worst <= 1 and not pilots:
            break
        stage += 1
        wanted = _grow(free, sizes, loads)
        again = set()
        for name, integral in free.items():
            largest = max(sizes[name], max_samples / integral.look_ups(1))
            size = integral.rounded(min(wanted[name], largest, sizes[name] * MAX_GROWTH))
            if (
                size > sizes[name] and integral.look_ups(sizes[name]) < max_samples
            ) or name in pilots:
                again.add(name)
                pilots.discard(name)
                if wanted[name] > sizes[name] * MAX_GROWTH and largest > size:
                    # Go where one more step will do, so that this pilot costs little.
                    size = integral.rounded(
                        np.clip(min(wanted[name], largest) / 16, sizes[name] * 4, size)
                    )
                    pilots.add(name)
                sizes[name] = max(size, sizes[name])
        if not again:
            warn_of_miss(budget, max_samples, worst)
            break
        look_ups = sum(
            free[name].look_ups(min(wanted[name], max_samples / free[name].look_ups(1)))
            for name in again
        )
        runner.announce(", ".join(free), look_ups * LOOK_UP_SECONDS, LONG_ADVICE)
        estimates.update(
            {name: free[name].run(runner, sizes[name], stage) for name in sorted(again)}
        )
    return {name: estimate.counts for name, estimate in estimates.items()}


def _grow(
    free: dict[str, Integral], sizes: dict[str, float], loads: dict[str, np.ndarray]
) -> dict[str, float]:
    """The cheapest sizes at which the variances should add up to the aim, step by small step."""
    aim = min(map(_aim_of, free.values()))
    sizes, loads = dict(sizes), dict(loads)
    for _ in range(2000):
        total = sum(loads.values())
        if np.max(total) <= aim:
            break
        worst = np.argmax(total)
        name = max(free, key=lambda name: loads[name][worst] / free[name].look_ups(sizes[name]))
        sizes[name] *= 1.1
        loads[name] = loads[name] / 1.1 ** _rate_of(free[name])
    return sizes
