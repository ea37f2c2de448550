"""Choose the sizes of sampled integrals from pilot runs, so that an error meets a tolerance."""

from collections.abc import Callable

import numpy as np

from daskxi.errors import warn
from daskxi.execution import Runner
from daskxi.integrals.integral import Estimate, Integral

# For each integral, its variance over the square of what the tolerance allows, by bin.
Criterion = Callable[[dict[str, Estimate]], dict[str, np.ndarray]]

MAX_SAMPLES = 2e9
# The variance aimed at: a run that just misses has to be made again.
AIM = 0.8
# A pilot says too little about a run that is more than this much larger.
MAX_GROWTH = 48
# The variance falls as n to this power, at the cautious end of what these integrands give.
QUASI_RANDOM_RATE = 1.4


def run_to_tolerance(
    integrals: list[Integral],
    criterion: Criterion,
    tolerance: float,
    max_samples: float,
    runner: Runner,
) -> dict[str, Estimate]:
    """A run is reported only if its size was fixed before it was made, from earlier ones."""
    free = {integral.name: integral for integral in integrals if integral.is_sized_by_tolerance}
    sizes = {name: integral.pilot_size for name, integral in free.items()}
    estimates = {
        integral.name: integral.run(runner, sizes.get(integral.name)) for integral in integrals
    }
    pilots, stage = set(free), 0
    while free:
        loads = {
            name: np.nan_to_num(load, nan=0)
            for name, load in criterion(estimates).items()
            if name in free
        }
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
            warn(
                f"The tolerance {tolerance:g} was not met within the budget of {max_samples:g}"
                f" look-ups: the worst bin reached {tolerance * worst**0.5:.1e}. Raise max_samples,"
                " or leave out bins that hardly fit in the window."
            )
            break
        estimates.update(
            {name: free[name].run(runner, sizes[name], stage) for name in sorted(again)}
        )
    return estimates


def _grow(
    free: dict[str, Integral], sizes: dict[str, float], loads: dict[str, np.ndarray]
) -> dict[str, float]:
    """The cheapest sizes at which the variances should add up to the aim, step by small step."""
    rates = {
        name: 1.0 if i.sampler.method.sequence == "random" else QUASI_RANDOM_RATE
        for name, i in free.items()
    }
    sizes, loads = dict(sizes), dict(loads)
    for _ in range(2000):
        total = sum(loads.values())
        if np.max(total) <= AIM:
            break
        worst = np.argmax(total)
        name = max(free, key=lambda name: loads[name][worst] / free[name].look_ups(sizes[name]))
        sizes[name] *= 1.1
        loads[name] = loads[name] / 1.1 ** rates[name]
    return sizes
