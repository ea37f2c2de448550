"""The window integrals of several samples, of which many pairs have some in common."""

from collections import Counter
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from daskxi.catalogs.regions import Regions
from daskxi.correlation.error_budget import ErrorBudget
from daskxi.correlation.measurement import Correlation
from daskxi.counting.counts import Counts
from daskxi.execution import Runner
from daskxi.execution.locations import inside

# However much of the tolerance a shared RR has taken, DR gets this share of its variance.
LEAST_SHARE = 0.25
# An RR for so many samples is found to this share, which leaves more to each of their DRs.
MANY_SAMPLES, FIRST_SHARE = 3, 0.5


def _share_left(budget: ErrorBudget, rr: Counts) -> np.ndarray:
    """By row. On lattices, DR is sized together with a known RR. Elsewhere their errors add."""
    taken = budget.loads(budget.known | {"DR": rr, "RR": rr}, ["RR"]).max(axis=0)
    return np.where(np.array(rr.row_methods) == "lattices", 1, np.maximum(1 - taken, LEAST_SHARE))


class SharedIntegrals:
    """RR is found once for its windows, and a cross-correlation takes the samples' own DRs.

    A pair for which these are too rough finds all its integrals itself.
    """

    def __init__(
        self, jobs: Iterable[Correlation], regions: Regions | None, runner: Runner
    ) -> None:
        autos = (job for job in jobs if len(job._tracers) == 1)
        self._users = Counter(t.identity(job.bins) for job in autos for t in job._integrated())
        self._regions, self._runner, self._folder = regions, runner, runner.checkpoint
        # Each with the load that it put on the tolerance of the pair that found it.
        self._known: dict[Any, tuple[Counts, float]] = {}
        self._runs = 0

    def of(self, job: Correlation, counted: dict[str, Counts]) -> dict[str, Counts]:
        """The terms that the job integrates."""
        keys = {term.name: term.identity(job.bins) for term in job._integrated()}
        known = {name: self._known[key] for name, key in keys.items() if key in self._known}
        if len(known) < len(keys):
            # DR and RD are sized together.
            known = {name: own for name, own in known.items() if name == "RR"}
        budget = job._budget(counted, self._regions)
        limit = max([1, *(load for _, load in known.values())])
        shared = {name: counts for name, (counts, _) in known.items()}
        for found in self._attempts(job, counted, shared, keys):
            load = budget.worst_load(counted | found)
            if load <= limit or not job._is_sized_by_tolerance:
                break
        for name, key in keys.items():
            if name == "RR" or len(job._tracers) == 1:
                self._known.setdefault(key, (found[name], load))
        return found

    def _attempts(
        self,
        job: Correlation,
        counted: dict[str, Counts],
        shared: dict[str, Counts],
        keys: dict[str, Any],
    ) -> Iterator[dict[str, Counts]]:
        """All its integrals: first with the `shared` ones, and at last without any."""
        if len(shared) == len(keys):
            yield shared
        elif shared:
            left = _share_left(job._budget(counted, self._regions), shared["RR"])
            # Errors are estimated from few repeats, so the first may miss by chance.
            for share in (left, left / 2):
                yield shared | self._integrate(job, counted | shared, share)
        is_for_many = not shared and self._users[keys.get("RR", ())] >= MANY_SAMPLES
        yield self._integrate(job, counted, FIRST_SHARE if is_for_many and len(keys) > 1 else 1.0)

    def _integrate(
        self, job: Correlation, found: dict[str, Counts], share: float | np.ndarray
    ) -> dict[str, Counts]:
        # The tasks of integrals are known in a checkpoint by the name of their term alone.
        self._runs += 1
        self._runner.checkpoint = self._folder and inside(self._folder, str(self._runs))
        try:
            return job._integrals(found, self._regions, self._runner, share)
        finally:
            self._runner.checkpoint = self._folder
