"""Which method finds an integral."""

from daskxi.errors import InputError
from daskxi.integrals.methods import Exact, Method, Points, Rings, Sampled, Shells, TwoSets
from daskxi.integrals.problem import Problem, Request
from daskxi.windows.survey import Survey


def has_randoms(problem: Problem) -> bool:
    """Whether either window is that of a random catalogue."""
    return any(w is not None and w._randoms is not None for w in (problem.target, problem.origin))


def suits_rings(problem: Problem) -> bool:
    """Whether `Rings` can do it."""
    if problem.regions and not problem.regions.by_direction:
        return False
    windows = problem.target, problem.origin or problem.target
    return problem.bins.axis is None and all(isinstance(window, Survey) for window in windows)


def choose_method(request: Request) -> Method:
    """The method that was asked for, if it can do this integral, or else the cheapest."""
    problem, method, name = (
        request.problem,
        request.method,
        request.name.replace("RD", "DR").lower(),
    )
    window, is_rr = problem.target, problem.origin is not None
    exact = window.has_exact(problem.bins) and (problem.origin or window).digest == window.digest
    exact = exact and (problem.cut is None or window.boxsize is not None)
    if method is None:
        # Where lattices cannot serve, `Rings` still counts a window's randoms.
        can_count = all(w._randoms is not None for w in (window, problem.origin or window))
        return Exact() if exact else Rings() if suits_rings(problem) or can_count else Shells()
    if not isinstance(method, Exact | Sampled):
        raise InputError(
            f"{name} must be a method such as Exact(), Shells() or Shells(1000), not {method!r}."
        )
    if isinstance(method, Exact) and not exact:
        raise InputError(
            "Exact() needs one window without a selection: a periodic Box, or a Box or Sphere with "
            "bins in s and no cut. Use Shells(), or name no method."
        )
    if isinstance(method, Rings) and not suits_rings(problem):
        raise InputError("Rings needs a Survey, and no axis as line of sight. Use Shells.")
    if is_rr and isinstance(method, Points) and method.sequence != "random":
        raise InputError(
            f"RR within one set of {method.sequence} points is biased, because they avoid each"
            ' other. Use TwoSets(n), or Points(n, sequence="random").'
        )
    if (
        is_rr
        and isinstance(method, Sampled)
        and (getattr(method, "shared", False) or (method.n or 1) < 1)
    ):
        raise InputError(
            "Shared offsets, and n below 1, are for DR. For RR use Shells(n) or TwoSets(n)."
        )
    if not is_rr and isinstance(method, TwoSets):
        raise InputError("TwoSets is for RR. For DR use Shells or Points.")
    return method
