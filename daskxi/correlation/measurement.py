"""The stages of a measurement: check the input, count, integrate, and make the result."""

import dataclasses
from dataclasses import dataclass
from typing import Any

import numpy as np
from dask.utils import format_time

from daskxi.bins import SMALLEST_EDGE, Bins, RadialBins, ThetaBins
from daskxi.catalogs.regions import Regions
from daskxi.correlation import reuse
from daskxi.correlation.error_budget import ErrorBudget
from daskxi.correlation.jackknife import Jackknife, make_regions
from daskxi.correlation.meshed import describe_meshes, find_terms
from daskxi.correlation.resuming import digest_of_options, resume
from daskxi.correlation.samples import describe_samples
from daskxi.correlation.terms import Counted, Integrated, Reused, Settings, Term, make_terms
from daskxi.correlation.tracers import (
    Tracer,
    check_jackknife_labels,
    checked,
    is_on_sky,
    named_catalogs,
    require_weights,
    with_randoms_if_needed,
)
from daskxi.counting.counts import Counts
from daskxi.counting.pairs import PairCount, effective_pairs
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
    jackknife: Jackknife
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

    def _counted(self) -> list[Counted]:
        return [term for term in self._terms() if isinstance(term, Counted)]

    def _integrated(self) -> list[Integrated]:
        return [term for term in self._terms() if isinstance(term, Integrated)]

    @property
    def _is_sized_by_tolerance(self) -> bool:
        return all(getattr(method, "n", None) is None for method in (self._dr, self._rr))

    def _in_common(self) -> dict[str, Any]:
        """What must be the same for all pairs of one measurement."""
        first = self._tracers[0]
        return {
            "periodic boxes": repr(self._settings.boxsize),
            "bitweights": self._settings.pair_weights,
            "kinds of coordinates": (first.galaxies.layout.dimensions, is_on_sky(first)),
        }

    def compute(self, **options: Any) -> Result:
        """Measure. Takes `progress` (True, False, or None for long work) and Dask's keywords."""
        with Runner(**options) as runner:
            return self._compute_with(runner)

    def _compute_with(self, runner: Runner) -> Result:
        require_weights(self._tracers, runner)
        tracers = checked(self._tracers, self.drop, self._settings.pair_weights, runner)
        if self.jackknife == "labels":
            check_jackknife_labels(tracers, runner)
        regions = make_regions(self.jackknife, tracers, self.bins, runner)
        tracers = tuple(with_randoms_if_needed(t, self.bins, regions) for t in tracers)
        ready = dataclasses.replace(self, _tracers=tracers)
        if (folder := self._settings.checkpoint) is None:
            result = ready._measure(regions, runner)
        else:
            found = resume(
                folder, ready._digest(), lambda: [ready._measure(regions, runner)], runner
            )
            result = found[0]
        return ready._described(result, regions, runner)

    def _described(self, result: Result, regions: Regions | None, runner: Runner) -> Result:
        result._warn_of_gaps()
        info = self._record() | describe_samples(self._tracers, regions, runner)
        return dataclasses.replace(result, info=info, regions=regions)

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
        found, terms = self._before_counting(regions, runner), self._counted()
        has_window = self._tracers[0].window is not None
        counts = find_terms(terms, self._settings, regions, runner, has_window)
        found |= {term.name: own for term, own in zip(terms, counts, strict=True)}
        return self._result(found | self._integrals(found, regions, runner), regions, runner)

    def _before_counting(self, regions: Regions | None, runner: Runner) -> dict[str, Counts]:
        """The last checks, and the terms that an earlier result gives."""
        found = {term.name: term.counts for term in self._terms() if isinstance(term, Reused)}
        for counts in found.values():
            reuse.require_same_geometry(counts, self._tracers, regions, runner)
        if len(self._tracers) == 2 and self.bins.edges[0] == 0:
            self._warn_of_shared_galaxies(runner)
        return found

    def _budget(self, found: dict[str, Counts], regions: Regions | None) -> ErrorBudget:
        return self._budget_of(found, regions, found["DD"]._facts.effective_pairs)

    def _budget_of(
        self, found: dict[str, Counts], regions: Regions | None, pairs: float
    ) -> ErrorBudget:
        alpha = (self.alpha or default_alpha(regions.size)) if regions else None
        return ErrorBudget(self.bins, dict(found), self.estimator, self.tolerance, alpha, pairs)

    def _integrals(
        self,
        found: dict[str, Counts],
        regions: Regions | None,
        runner: Runner,
        share: float | np.ndarray = 1.0,
    ) -> dict[str, Counts]:
        """Those that are not among the terms found, to this share of the allowed variance."""
        terms = self._integrated()
        is_earlier = isinstance(self._rr, Counts) or any(term.name == "RR" for term in terms)
        integrals = integrate(
            [term.request(self._settings, regions) for term in terms if term.name not in found],
            dataclasses.replace(self._budget(found, regions), share=share),
            runner,
            seed=self._settings.seed,
            max_samples=self.max_samples,
            threads=self._settings.threads,
            earlier_rr=found.get("RR") if is_earlier else None,
        )
        cut = {"cut": self._settings.cut._describe()} if self._settings.cut else {}
        return {name: counts._noting(cut) for name, counts in integrals.items()}

    def _result(self, terms: dict[str, Counts], regions: Regions | None, runner: Runner) -> Result:
        """With notes in the terms of what they belong to."""
        found, budget = dict(terms), self._budget(terms, regions)
        if self._settings.cut:
            found["DD"] = found["DD"]._noting({"cut_reach": self._reach_of_cut()})
        if any(term.name == "RR" for term in self._integrated()):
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
        return Result(**by_field, estimator=self.estimator, jackknife_alpha=budget.alpha)

    def _reach_of_cut(self) -> float:
        """The largest rp, or angle, of a pair that the cut can leave out."""
        cut = self._settings.cut
        assert cut is not None
        if isinstance(self.bins, ThetaBins):
            return cut.theta or 0.0
        corners = np.abs([tracer.galaxies.chunks().index.bounds for tracer in self._tracers])
        far = float(np.linalg.norm(corners.max(axis=(0, 1))))
        return max(cut.rp or 0.0, cut._for_kernel(self.bins).chord * far)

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
        return {term.name: term.count(self._settings, regions).plan() for term in self._counted()}

    def __getattr__(self, name: str) -> Any:
        hint = ". Call .compute() first" * (hasattr(Result, name) or name in ("dd", "dr", "rr"))
        raise AttributeError(f"A Correlation has no attribute {name!r}{hint}.")

    def __repr__(self) -> str:
        lines = [f"<Correlation in {self.bins!r}, not yet computed>"]
        lines += [f"{name}\n{plan}" for name, plan in self.plan().items()]
        runner, galaxies = Runner.current(), [tracer.galaxies for tracer in self._tracers]
        regions = make_regions(self.jackknife, self._tracers, self.bins, runner)
        requests = [term.request(self._settings, regions) for term in self._integrated()]
        if self._settings.dd:
            lines.append(describe_meshes(self._counted(), self._settings, regions))
        lines += [f"{request.name}\n  method {choose_method(request)}" for request in requests]
        pairs = effective_pairs(galaxies[0], galaxies[1] if galaxies[1:] else None, self.bins)
        budget = self._budget_of({}, regions, pairs)
        if seconds := rough_seconds(requests, budget, self.max_samples, runner):
            lines.append(
                f"{', '.join(request.name for request in requests)} together\n"
                f"  time   very roughly {format_time(seconds)} on one core, at the tolerance"
                f" {self.tolerance}"
            )
        return "\n".join(lines)
