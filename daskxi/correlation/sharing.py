"""The window integrals of several samples, of which many pairs have some in common."""

from typing import Any

import numpy as np

from daskxi.catalogs.regions import Regions
from daskxi.correlation.measurement import Correlation
from daskxi.counting.counts import Counts
from daskxi.execution import Runner
from daskxi.execution.locations import inside

# However much of the tolerance a shared RR has taken, DR gets this share of its variance.
LEAST_SHARE = 0.25


class SharedIntegrals:
    """RR is found once for its windows, and a cross-correlation takes the samples' own DRs.

    A pair for which these are too rough finds all its integrals itself.
    """

    def __init__(self, regions: Regions | None, runner: Runner) -> None:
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
        found = {name: counts for name, (counts, _) in known.items()}
        budget = job._budget(counted, self._regions)
        if len(found) < len(keys):
            found |= self._integrate(job, counted | found, self._share_left(job, counted, found))
        load = budget.worst_load(counted | found)
        if known and job._is_sized_by_tolerance and load > max(1, *(k[1] for k in known.values())):
            found = self._integrate(job, counted, 1.0)
            load = budget.worst_load(counted | found)
        for name, key in keys.items():
            if name == "RR" or len(job._tracers) == 1:
                self._known.setdefault(key, (found[name], load))
        return found

    def _share_left(
        self, job: Correlation, counted: dict[str, Counts], found: dict[str, Counts]
    ) -> float:
        """On lattices, DR is sized together with a known RR. Elsewhere their errors add."""
        if "RR" not in found:
            return 1.0
        rr, budget = found["RR"], job._budget(counted, self._regions)
        loads = budget.loads(counted | {"DR": rr, "RR": rr}, ["RR"])
        taken = loads[:, np.array(rr.row_methods) != "lattices"].max(initial=0)
        return max(1 - taken, LEAST_SHARE)

    def _integrate(
        self, job: Correlation, found: dict[str, Counts], share: float
    ) -> dict[str, Counts]:
        # The tasks of integrals are known in a checkpoint by the name of their term alone.
        self._runs += 1
        self._runner.checkpoint = self._folder and inside(self._folder, str(self._runs))
        try:
            return job._integrals(found, self._regions, self._runner, share)
        finally:
            self._runner.checkpoint = self._folder
