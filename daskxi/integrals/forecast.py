"""The time that the window integrals will take, from their pilots."""

import dataclasses
import time

from daskxi.counting.plan import READ_SECONDS
from daskxi.execution import Runner
from daskxi.integrals.budget import Budget
from daskxi.integrals.choice import choose_method
from daskxi.integrals.integral import Integral
from daskxi.integrals.integrate import ring_groups
from daskxi.integrals.methods import Exact, Rings, Sampled, Shells
from daskxi.integrals.problem import Request
from daskxi.integrals.rings.floor import Options
from daskxi.integrals.rings.integrator import RingIntegrals
from daskxi.integrals.sizing import LOOK_UP_SECONDS, seconds_by_row

# So many pilots take long enough to be timed.
PILOTS = 32


def _without_reading(request: Request) -> Request:
    """A pilot of DR would read the whole of a store, so one of RR stands in for it."""
    if request.galaxies is None or not request.galaxies.chunks().readers:
        return request
    problem = dataclasses.replace(request.problem, origin=request.problem.target)
    method = Shells() if isinstance(request.method, Shells) else request.method
    return request._replace(problem=problem, galaxies=None, method=method)


def _seconds_of_shells(
    integrals: list[Integral], budget: Budget, max_samples: float, runner: Runner
) -> float:
    start = time.process_time()
    by_row = seconds_by_row(integrals, budget, runner, PILOTS)[0] / LOOK_UP_SECONDS
    each = (time.process_time() - start) / sum(i.look_ups(PILOTS * i.pilot_size) for i in integrals)
    look_ups = min(by_row.max() * len(by_row), len(integrals) * max_samples)
    return look_ups * (LOOK_UP_SECONDS if runner.client else each)


def rough_seconds(
    requests: list[Request], budget: Budget, max_samples: float, runner: Runner
) -> float:
    """On one core. It is 0 if all integrals are exact."""
    seconds, free = 0.0, []
    for request in requests:
        method = choose_method(request)
        if isinstance(method, Sampled) and method.n is not None:
            samples = method.n * method.repeats * len(request.galaxies or [0])
            rows = 1 if isinstance(method, Rings) else budget.bins.shape[0]
            seconds += LOOK_UP_SECONDS * samples * rows
        else:
            free.append(_without_reading(request))
            if free[-1] is not request and not isinstance(method, Exact):
                seconds += READ_SECONDS * len(request.galaxies or ())
    for rings, group in ring_groups(free):
        options = Options(rings, 0, max_samples, None)
        seconds += RingIntegrals(group, options, None, runner).seconds(budget)
    others = (Integral(r, 0) for r in free if not isinstance(choose_method(r), Rings))
    if shells := [integral for integral in others if integral.is_sized_by_tolerance]:
        seconds += _seconds_of_shells(shells, budget, max_samples, runner)
    return seconds
