"""Find all the integrals of one estimate, each by its method, to one tolerance."""

from daskxi.counting.counts import Counts
from daskxi.execution import Runner
from daskxi.integrals.budget import Budget
from daskxi.integrals.choice import choose_method
from daskxi.integrals.integral import Integral
from daskxi.integrals.methods import Rings
from daskxi.integrals.problem import Request
from daskxi.integrals.rings.integrator import RingIntegrals
from daskxi.integrals.sizing import run_to_tolerance


def ring_groups(requests: list[Request]) -> list[tuple[Rings, list[Request]]]:
    """Terms that are sized by the tolerance share their delegates. A given `n` is one term's."""
    groups: dict[tuple[Rings, str | None], list[Request]] = {}
    for request in requests:
        if isinstance(method := choose_method(request), Rings):
            groups.setdefault((method, request.name if method.n else None), []).append(request)
    return [(method, group) for (method, _), group in groups.items()]


def integrate(
    requests: list[Request],
    budget: Budget,
    runner: Runner,
    *,
    seed: int,
    max_samples: float,
    threads: int | None = None,
    earlier_rr: Counts | None = None,
) -> dict[str, Counts]:
    rings = [
        RingIntegrals(group, method, seed, earlier_rr, runner)
        for method, group in ring_groups(requests)
    ]
    others = [
        Integral(r, seed, threads) for r in requests if not isinstance(choose_method(r), Rings)
    ]
    for group in rings:
        group.start(budget.tolerance)
    found: dict[str, Counts] = {}
    if others or len(rings) > 1:
        # How xi responds to one term depends on the others, so each needs a first value.
        found = {name: counts for group in rings for name, counts in group.rough_values().items()}
    parts = sum(group.is_free for group in rings) + any(i.is_sized_by_tolerance for i in others)
    share = 1 / max(parts, 1)
    found |= run_to_tolerance(others, budget.beside(found, share), max_samples, runner)
    for group in rings:
        found |= group.finish(budget.beside(found, share), max_samples)
    return found
