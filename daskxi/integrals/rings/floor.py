"""The rows that the lattices leave: randoms are counted, and a mask is sampled by `Shells`."""

import dataclasses
from typing import NamedTuple

import numpy as np

from daskxi.bins import Bins
from daskxi.catalogs.catalog import Catalog
from daskxi.catalogs.sampling import thinned
from daskxi.counting.counts import Counts
from daskxi.counting.pairs import PairCount, effective_pairs, suit_to_bins
from daskxi.counting.probes import Probing, probes_among, run_with_probes
from daskxi.counting.trees import Grouping
from daskxi.execution import Runner
from daskxi.integrals.budget import Budget
from daskxi.integrals.integral import Integral
from daskxi.integrals.methods import Rings, Shells
from daskxi.integrals.problem import Request
from daskxi.integrals.sizing import run_to_tolerance
from daskxi.windows.survey import Survey
from daskxi.windows.window import Window

# The galaxies from which it is judged how many are near a mask.
NEAR_SAMPLE = 2**12


class Options(NamedTuple):
    method: Rings
    seed: int
    max_samples: float
    threads: int | None


def sides_of(request: Request) -> tuple[Catalog | Window, Window]:
    """The own side and the partner, which are one object for the RR of one window."""
    target, origin = request.problem.target, request.problem.origin
    if request.galaxies is not None:
        return request.galaxies, target
    return target if origin is None or origin.digest == target.digest else origin, target


def area_of(window: Window) -> float:
    assert isinstance(window, Survey)
    return window._randoms.area if window._randoms else window.footprint.mapped_area


def is_countable(side: Catalog | Window) -> bool:
    """Quasi-random points avoid each other, so their close pairs are too few."""
    return isinstance(side, Catalog) or bool(side._randoms and not side._randoms.quasi_random)


def _points_of(side: Catalog | Window, bins: Bins) -> Catalog:
    if isinstance(side, Catalog):
        return side
    assert side._randoms is not None
    return suit_to_bins(side._randoms.catalog, bins)


def _count(
    requests: list[Request], bins: Bins, threads: int | None, runner: Runner
) -> dict[str, Counts]:
    counts, probings, pairs = [], [], []
    for request in requests:
        problem = request.problem
        sides = sides_of(request)[:: -1 if problem.backwards else 1]
        first, second = (_points_of(side, bins) for side in sides)
        ends = first, None if first is second else second
        options = {"checkpoint": runner.checkpoint, "grouping": Grouping(problem.regions)}
        counts.append(PairCount(*ends, bins, threads=threads, cut=problem.cut, **options))  # type: ignore[arg-type]
        probes = [
            probes_among(_points_of(side, bins), runner) if isinstance(side, Window) else None
            for side in sides
        ]
        probings.append(Probing(counts[-1], *probes))
        pairs.append(effective_pairs(*ends, bins))
    label = ", ".join(request.name for request in requests)
    found, tallies = run_with_probes(counts, probings, runner, label)
    return {
        request.name: probings[k].noted(found[k], tallies[k])._noting({"effective_pairs": pairs[k]})
        for k, request in enumerate(requests)
    }


def _for_shells(request: Request, bins: Bins, method: Rings, runner: Runner) -> Request:
    """Offsets are taken around the side from which they hit the other most often."""
    problem, n = dataclasses.replace(request.problem, bins=bins), method.n
    galaxies, (own, target) = request.galaxies, sides_of(request)
    if isinstance(own, Window):
        if is_countable(target) or (not is_countable(own) and area_of(target) < area_of(own)):
            own, target = target, own
            problem = dataclasses.replace(problem, origin=own, target=target, backwards=True)
        if is_countable(own):
            # Between a mask and randoms, the randoms take the place of galaxies.
            galaxies, problem = _points_of(own, bins), dataclasses.replace(problem, origin=None)
            n = n and (n // len(galaxies) or n / len(galaxies))
    if galaxies is not None and n is None and isinstance(target, Survey) and not target._randoms:
        share = np.mean(target._may_reach(thinned(galaxies, NEAR_SAMPLE, runner), bins.reach))
        if share < 0.5:
            problem = dataclasses.replace(problem, near_share=float(share) + 1 / NEAR_SAMPLE)
    return Request(
        request.name, problem, galaxies, Shells(n, method.sequence, repeats=method.repeats)
    )


def shells_for(
    requests: list[Request], bins: Bins, options: Options, runner: Runner
) -> list[Integral]:
    """For those that cannot be counted."""
    return [
        Integral(_for_shells(request, bins, options.method, runner), options.seed, options.threads)
        for request in requests
        if not all(map(is_countable, sides_of(request)))
    ]


def find_rows(
    requests: list[Request], rows: slice, budget: Budget, options: Options, runner: Runner
) -> dict[str, Counts]:
    """Every term in some neighbouring rows."""
    budget = budget.in_rows(rows)
    countable = {r.name: r for r in requests if all(map(is_countable, sides_of(r)))}
    found = _count([*countable.values()], budget.bins, options.threads, runner) if countable else {}
    integrals = shells_for(requests, budget.bins, options, runner)
    return found | run_to_tolerance(integrals, budget.beside(found), options.max_samples, runner)
