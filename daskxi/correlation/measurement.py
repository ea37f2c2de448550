"""The stages of a measurement: check the input, count, integrate, and make the result."""

import dataclasses
import functools
from dataclasses import dataclass
from typing import Any

import numpy as np
from dask.utils import format_time

from daskxi.bins import SMALLEST_EDGE, Bins, RadialBins, ThetaBins
from daskxi.catalogs.regions import Regions
from daskxi.correlation import reuse
from daskxi.correlation.error_budget import ErrorBudget
from daskxi.correlation.jackknife import make_regions
from daskxi.correlation.resuming import digest_of_options, resume
from daskxi.correlation.samples import describe_samples
from daskxi.correlation.terms import Counted, Integrated, Reused, Settings, Term, make_terms
from daskxi.correlation.tracers import (
    Tracer,
    check_jackknife_labels,
    checked,
    named_catalogs,
    with_randoms_if_needed,
)
from daskxi.counting.counts import Counts
from daskxi.counting.pairs import PairCount
from daskxi.counting.probes import run_with_probes
from daskxi.counting.summary import Plan
from daskxi.errors import warn
from daskxi.execution import Runner
from daskxi.integrals.choice import choose_method
from daskxi.integrals.forecast import rough_seconds
from daskxi.integrals.integrate import integrate
from daskxi.integrals.methods import SplitRandoms
from daskxi.results.projections import default_alpha
from daskxi.results.result import Result
from daskxi.version import __version__

_RANDOMS_ADVICE = (
    "For a survey, window=Survey.from_randoms(randoms) (--window-from-randoms) counts them only at"
    " small separations, and is far quicker where they are many."
)


@dataclass(frozen=True, repr=False)
class Correlation:
    """A measurement that has not run yet."""

    _tracers: tuple[Tracer, ...]
    _settings: Settings
    # The methods that were asked for, or None.
    _dr: Any
    _rr: Any
    estimator: str
    tolerance: float | str
    max_samples: float
    jackknife: int | str | None
    alpha: float | None
    drop: bool

    def __post_init__(self) -> None:
        # Methods that cannot work are refused at once.
        self._terms()

    @property
    def bins(self) -> Bins:
        return self._settings.bins

    def _terms(self) -> list[Term]:
        return make_terms(self._tracers, self._dr, self._rr, self._settings)

    def compute(self, **options: Any) -> Result:
        """Measure. Takes `progress` (True, False, or None for long work) and Dask's keywords."""
        with Runner(**options) as runner:
            return self._compute_with(runner)

    def _compute_with(self, runner: Runner) -> Result:
        tracers = checked(self._tracers, self.drop, self._settings.pair_weights, runner)
        if self.jackknife == "labels":
            check_jackknife_labels(tracers, runner)
        regions = make_regions(self.jackknife, tracers, self.bins, runner)
        tracers = tuple(with_randoms_if_needed(t, self.bins, regions) for t in tracers)
        ready = dataclasses.replace(self, _tracers=tracers)
        if (folder := self._settings.checkpoint) is None:
            result = ready._measure(regions, runner)
        else:
            measure = functools.partial(ready._measure, regions, runner)
            result = resume(folder, ready._digest(), measure, runner)
        result._warn_of_gaps()
        info = ready._record() | describe_samples(tracers, regions, runner)
        return dataclasses.replace(result, info=info)

    def _digest(self) -> str:
        """Of all that the result depends on."""
        settings = dataclasses.replace(self._settings, threads=None, checkpoint=None)
        return digest_of_options(
            named_catalogs(self._tracers),
            [tracer.window for tracer in self._tracers],
            vars(settings),
            {
                name: value
                for name, value in vars(self).items()
                if name not in ("_tracers", "_settings")
            },
        )

    def _measure(self, regions: Regions | None, runner: Runner) -> Result:
        alpha = (self.alpha or default_alpha(regions.size)) if regions else None
        terms = self._terms()
        found = {term.name: term.counts for term in terms if isinstance(term, Reused)}
        for counts in found.values():
            reuse.require_same_geometry(counts, self._tracers, regions, runner)
        counted = [term for term in terms if isinstance(term, Counted)]
        found |= self._count(counted, regions, runner)

        pairs = counted[0].effective_pairs(self.bins)
        budget = ErrorBudget(self.bins, dict(found), self.estimator, self.tolerance, alpha, pairs)
        requests = [t.request(self._settings, regions) for t in terms if isinstance(t, Integrated)]
        integrals = integrate(
            requests,
            budget,
            runner,
            seed=self._settings.seed,
            max_samples=self.max_samples,
            threads=self._settings.threads,
            earlier_rr=self._rr if isinstance(self._rr, Counts) else None,
        )
        cut = {"cut": self._settings.cut._describe()} if self._settings.cut else {}
        found |= {name: counts._noting(cut) for name, counts in integrals.items()}
        if cut:
            found["DD"] = found["DD"]._noting({"cut_reach": self._reach_of_cut()})
        if "RR" in integrals:
            found["RR"] = found["RR"]._noting(reuse.marks_of_windows(self._tracers, regions))
        elif not isinstance(self._rr, Counts):
            found["RR"] = found["RR"]._noting(
                reuse.marks_of_randoms(self._tracers, regions, runner)
            )
        elif self._dr is None:
            budget.check_reused(found)
        if not isinstance(self._rr, Counts):
            found["RR"] = found["RR"]._noting(reuse.marks_of_place(self._tracers))
        if "SS" in found and isinstance(self._rr, SplitRandoms):
            found["RR"] = found["RR"]._noting({"ss_split": [self._rr.splits, self._rr.above]})

        by_field: dict[str, Any] = {"dr": None}
        by_field |= {name.lower(): counts for name, counts in found.items()}
        return Result(**by_field, estimator=self.estimator, jackknife_alpha=alpha)

    def _reach_of_cut(self) -> float:
        """The largest rp, or angle, of a pair that the cut can leave out."""
        cut = self._settings.cut
        assert cut is not None
        if isinstance(self.bins, ThetaBins):
            return cut.theta or 0.0
        corners = np.abs([tracer.galaxies.chunks().index.bounds for tracer in self._tracers])
        far = float(np.linalg.norm(corners.max(axis=(0, 1))))
        return max(cut.rp or 0.0, cut._for_kernel(self.bins).chord * far)

    def _count(
        self, terms: list[Counted], regions: Regions | None, runner: Runner
    ) -> dict[str, Counts]:
        """All in one graph, so that each catalogue's trees are built once."""
        parts = [term.parts(self._settings, regions, runner) for term in terms]
        label = ", ".join(term.name for term in terms)
        if len(self._tracers) == 2 and self.bins.edges[0] == 0:
            self._warn_of_shared_galaxies(runner)
        has_randoms = any(term.name == "RR" for term in terms) and self._tracers[0].window is None
        advice = _RANDOMS_ADVICE if has_randoms else ""
        counts = [count for own in parts for count in own.counts]
        probings = [term.probing(self._settings, regions, runner) for term in terms]
        counted, tallies = run_with_probes(counts, probings, runner, label, advice)
        found, results = {}, iter(counted)
        for term, its_parts, probing, probed in zip(terms, parts, probings, tallies, strict=True):
            own = its_parts.joined([next(results) for _ in its_parts.counts], self.bins)
            own = probing.noted(own, probed)
            facts = {"effective_pairs": term.effective_pairs(self.bins)}
            found[term.name] = own._noting((term.split.describe() if term.split else {}) | facts)
        return found

    def _warn_of_shared_galaxies(self, runner: Runner) -> None:
        first, second = (tracer.galaxies for tracer in self._tracers)
        kind = ThetaBins if isinstance(self.bins, ThetaBins) else RadialBins
        count = PairCount(
            first, second, kind([0, 1e10 * SMALLEST_EDGE]), pair_weights=self._settings.pair_weights
        )
        if PairCount.run_together([count], runner, "looking for shared galaxies")[0].counts[0]:
            warn(
                "data and data2 share galaxies, and each of those is paired with itself in the"
                " first bin. Leave out data2 for an auto-correlation, or start the bins above 0."
            )

    def _record(self) -> dict[str, Any]:
        tracers, catalogs = self._tracers, named_catalogs(self._tracers)
        shifted = [len(tracer.shifted) for tracer in tracers if tracer.shifted is not None]
        return {
            "version": __version__,
            "seed": self._settings.seed,
            "tolerance": self.tolerance,
            "galaxies": [len(tracer.galaxies) for tracer in tracers],
            "randoms": [len(tracer.randoms) for tracer in tracers if tracer.randoms is not None],
            **({"shifted": shifted} if shifted else {}),
            "cosmology": tracers[0].galaxies.layout.cosmology,
            "windows": [tracer.window.describe() for tracer in tracers if tracer.window],
            "inputs": {
                name: catalog._origin for name, catalog in catalogs.items() if catalog._origin
            },
            "outside": "drop" if self.drop else "error",
            "units": self.bins._units,
        }

    def plan(self) -> dict[str, Plan]:
        """The plan of each pair count. Window integrals are sized when they run."""
        regions = make_regions(self.jackknife, self._tracers, self.bins, Runner.current())
        counted = [term for term in self._terms() if isinstance(term, Counted)]
        return {term.name: term.count(self._settings, regions).plan() for term in counted}

    def __getattr__(self, name: str) -> Any:
        hint = ". Call .compute() first" * (hasattr(Result, name) or name in ("dd", "dr", "rr"))
        raise AttributeError(f"A Correlation has no attribute {name!r}{hint}.")

    def __repr__(self) -> str:
        lines = [f"<Correlation in {self.bins!r}, not yet computed>"]
        lines += [f"{name}\n{plan}" for name, plan in self.plan().items()]
        integrated = [term for term in self._terms() if isinstance(term, Integrated)]
        requests = [term.request(self._settings, None) for term in integrated]
        lines += [f"{request.name}\n  method {choose_method(request)}" for request in requests]
        sizes = [len(tracer.galaxies) for tracer in self._tracers]
        if seconds := rough_seconds(requests, self.tolerance, sizes, self.jackknife is not None):
            lines.append(
                f"{', '.join(request.name for request in requests)} together\n"
                f"  time   very roughly {format_time(seconds)} on one core, at the tolerance"
                f" {self.tolerance}"
            )
        return "\n".join(lines)
