"""The rows that the lattices leave: randoms are counted, and a mask is sampled by `Shells`."""

import dataclasses
import itertools
from typing import NamedTuple

import numpy as np

from daskxi import sky
from daskxi.bins import Bins
from daskxi.catalogs.catalog import Catalog
from daskxi.catalogs.sampling import thinned
from daskxi.counting.counts import Counts
from daskxi.counting.pairs import PairCount, effective_pairs, suit_to_bins
from daskxi.counting.probes import Probing, probes_among, run_with_probes
from daskxi.counting.trees import Grouping
from daskxi.execution import Runner
from daskxi.integrals.budget import Budget
from daskxi.integrals.integral import Estimate, Integral
from daskxi.integrals.methods import Points, Rings, Shells
from daskxi.integrals.problem import Request
from daskxi.integrals.sizing import LOOK_UP_SECONDS, run_to_tolerance
from daskxi.windows.survey import Survey
from daskxi.windows.window import Window

# A mask is small beside some galaxies if it holds less than this share of a sample of them.
SMALL_MASK, PAIRED_SAMPLE = 0.1, 2**12
# On one core: a counted pair, in bins of one axis; and a point that is counted at all.
PAIR_SECONDS, POINT_SECONDS = 8e-10, 4e-7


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


def sample_of(galaxies: Catalog, runner: Runner) -> np.ndarray:
    """Some of their positions. They are kept, since drawing them reads the whole catalogue."""
    if "sample for costs" not in galaxies._known:
        galaxies._known["sample for costs"] = thinned(galaxies, PAIRED_SAMPLE, runner)[:, :3]
    return galaxies._known["sample for costs"]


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


class _SizedPoints(Integral):
    """`Points`, as many as the tolerance needs. In a small mask, most offsets would miss it."""

    is_sized_by_tolerance, pilot_size = True, 2**11
    _partners = 0.0

    def look_ups(self, n: float) -> float:
        assert isinstance(self.method, Points)
        seconds = POINT_SECONDS + PAIR_SECONDS * self._partners
        return n * self.method.repeats * seconds / LOOK_UP_SECONDS

    def run(self, runner: Runner, n: float | None = None, stage: int = 0) -> Estimate:
        found = super().run(runner, n, stage)
        self._partners = float(np.abs(found.counts.normalized).sum()) * len(self.galaxies or ())
        return found


def _sampled(request: Request, bins: Bins, options: Options, runner: Runner) -> Integral:
    """Samples are drawn in the side from which they reach the other most often."""
    problem, rings = dataclasses.replace(request.problem, bins=bins), options.method
    galaxies, (own, target), n = request.galaxies, sides_of(request), rings.n
    if isinstance(own, Window):
        if is_countable(target) or (not is_countable(own) and area_of(target) < area_of(own)):
            own, target = target, own
            problem = dataclasses.replace(problem, origin=own, target=target, backwards=True)
        if is_countable(own):
            # Between a mask and randoms, the randoms take the place of galaxies.
            galaxies, problem = _points_of(own, bins), dataclasses.replace(problem, origin=None)
            n = n and (n // len(galaxies) or n / len(galaxies))
    request = Request(
        request.name, problem, galaxies, Shells(n, rings.sequence, repeats=rings.repeats)
    )
    if galaxies is not None and n is None and isinstance(target, Survey) and not target._randoms:
        directions = sky.directions(sample_of(galaxies, runner)).T.copy()
        if np.mean(target.footprint.weigh(directions) > 0) < SMALL_MASK:
            method = Points(1, rings.sequence, repeats=rings.repeats)
            return _SizedPoints(request._replace(method=method), options.seed, options.threads)
    return Integral(request, options.seed, options.threads)


def sampled(
    requests: list[Request], bins: Bins, options: Options, runner: Runner
) -> list[Integral]:
    """For those that cannot be counted."""
    uncountable = [r for r in requests if not all(map(is_countable, sides_of(r)))]
    return [_sampled(request, bins, options, runner) for request in uncountable]


def _find_rows(
    requests: list[Request], budget: Budget, options: Options, runner: Runner
) -> dict[str, Counts]:
    countable = {r.name: r for r in requests if all(map(is_countable, sides_of(r)))}
    found = _count([*countable.values()], budget.bins, options.threads, runner) if countable else {}
    integrals = sampled(requests, budget.bins, options, runner)
    return found | run_to_tolerance(
        integrals, budget.beside(found), options.max_samples, runner, is_one_draw=True
    )


def find_rows(
    requests: list[Request], rows: slice, budget: Budget, options: Options, runner: Runner
) -> list[dict[str, Counts]]:
    """Every term in some neighbouring rows, in one or two parts.

    `Shells` gives all its rows the samples that the worst needs, so the last octave goes apart.
    """
    edges = budget.bins.edges
    middle = int(np.searchsorted(edges, edges[rows.stop] / 2))
    is_sampled = not any(all(map(is_countable, sides_of(request))) for request in requests)
    cuts = [rows.start, rows.stop]
    if is_sampled and options.method.n is None and rows.start + 1 < middle:
        cuts.insert(1, min(middle, rows.stop - 1))
    spans = itertools.starmap(slice, itertools.pairwise(cuts))
    return [_find_rows(requests, budget.in_rows(span), options, runner) for span in spans]
