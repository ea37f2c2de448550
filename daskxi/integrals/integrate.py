"""Find all the integrals of one estimate, each by its method, to one tolerance."""

from daskxi.counting.counts import Counts
from daskxi.execution import Runner
from daskxi.execution.cores import one_blas_thread
from daskxi.integrals.budget import Budget
from daskxi.integrals.choice import choose_method
from daskxi.integrals.integral import Integral
from daskxi.integrals.methods import Rings
from daskxi.integrals.problem import Request
from daskxi.integrals.rings.floor import Options
from daskxi.integrals.rings.integrator import RingIntegrals
from daskxi.integrals.sizing import run_to_tolerance


def ring_groups(requests: list[Request]) -> list[tuple[Rings, list[Request]]]:
    """Terms that are sized by the tolerance share their lattices. A given `n` is one term's."""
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
    groups = ring_groups(requests)
    others = [
        Integral(r, seed, threads) for r in requests if not isinstance(choose_method(r), Rings)
    ]
    parts = sum(m.n is None for m, _ in groups) + any(i.is_sized_by_tolerance for i in others)
    budget = budget.beside({}, 1 / max(parts, 1))
    found = run_to_tolerance(others, budget, max_samples, runner)
    for method, group in groups:
        rings = RingIntegrals(
            group, Options(method, seed, max_samples, threads), earlier_rr, runner
        )
        with one_blas_thread():
            found |= rings.run(budget.beside(found))
    return found
