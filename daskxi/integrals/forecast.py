"""The time that the window integrals will take, from their pilots."""

from daskxi.execution import Runner
from daskxi.integrals.budget import Budget
from daskxi.integrals.choice import choose_method
from daskxi.integrals.integral import Integral
from daskxi.integrals.integrate import ring_groups
from daskxi.integrals.methods import Rings, Sampled
from daskxi.integrals.problem import Request
from daskxi.integrals.rings.floor import Options
from daskxi.integrals.rings.integrator import RingIntegrals
from daskxi.integrals.sizing import LOOK_UP_SECONDS, seconds_by_row


def rough_seconds(
    requests: list[Request], budget: Budget, max_samples: float, runner: Runner
) -> float:
    """On one core. It is 0 if all integrals are exact."""
    seconds = sum(
        RingIntegrals(group, Options(method, 0, max_samples, None), None, runner).seconds(budget)
        for method, group in ring_groups(requests)
    )
    others = [Integral(r, 0) for r in requests if not isinstance(choose_method(r), Rings)]
    if free := [integral for integral in others if integral.is_sized_by_tolerance]:
        by_row = seconds_by_row(free, budget, runner)[0]
        seconds += min(by_row.max() * len(by_row), len(free) * max_samples * LOOK_UP_SECONDS)
    for integral in others:
        if isinstance(method := integral.method, Sampled) and method.n is not None:
            samples = method.n * method.repeats * len(integral.galaxies or [0])
            seconds += LOOK_UP_SECONDS * samples * budget.bins.shape[0]
    return float(seconds)
