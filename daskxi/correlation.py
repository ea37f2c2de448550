"""One measurement: count DD, find DR and RR from randoms or a window, and combine them."""

import dataclasses
import os
from dataclasses import dataclass
from typing import Any

import numpy as np

from daskxi.accuracy import Accuracy
from daskxi.bins import Bins
from daskxi.catalogs.catalog import Catalog
from daskxi.counting.pairs import PairCount, require_weight
from daskxi.counting.summary import Plan
from daskxi.counting.trees import Grouping
from daskxi.counts import Counts
from daskxi.errors import InputError, warn
from daskxi.execution import Runner
from daskxi.fingerprint import fingerprint
from daskxi.integrals.expected import STREAMS, with_geometry
from daskxi.integrals.integral import Integral, choose_method
from daskxi.integrals.methods import SplitRandoms
from daskxi.integrals.problem import Problem
from daskxi.integrals.tolerance import run_to_tolerance
from daskxi.regions import (
    SAMPLE_PER_REGION,
    CompactRegions,
    LabelledRegions,
    Regions,
    sample_rows,
)
from daskxi.results.result import Result
from daskxi.version import __version__
from daskxi.windows.coverage import compare_extents, mass_sample, points_in_window
from daskxi.windows.window import Window

# The numbers that the jackknife of one count may hold.
MAX_REGION_BINS = 2**24


@dataclass(frozen=True, repr=False)
class Correlation:
    """A measurement that has not run yet."""

    data: tuple[Catalog, ...]
    randoms: tuple[Catalog, ...]
    windows: tuple[Window, ...]
    bins: Bins
    estimator: str
    methods: dict[str, Any]
    tolerance: float
    max_samples: float
    jackknife: int | str | None
    alpha: float | None
    drop: bool
    mean_separations: bool
    seed: int
    threads: int | None
    checkpoint: str | os.PathLike[str] | None

    def __post_init__(self) -> None:
        if self.windows and not np.array_equal(self.windows[0].boxsize, self.windows[1].boxsize):  # type: ignore[arg-type]
            raise InputError("The two windows must have the same periods, or none.")
        rr = self.methods["RR"]
        if isinstance(rr, Counts) and rr.bins != self.bins:
            raise InputError(f"The earlier RR has other bins: {rr.bins!r}, not {self.bins!r}.")
        if isinstance(rr, SplitRandoms) and not self.randoms:
            raise InputError("SplitRandoms needs randoms=. With a window, name no method.")
        for name in self._integrated:
            if not self.windows:
                raise InputError(
                    f"{name.lower()}={self.methods[name]!r} needs a window. With randoms alone,"
                    " name no method."
                )
            choose_method(self._problem(name, None), self.methods[name], name.lower())
        if "RR" in self._counts(None) and self._auto_rr and self.randoms[0].layout.quasi_random:
            raise InputError(
                "RR within one set of Halton or Sobol points is biased, because they avoid each"
                ' other. Give the window and rr=TwoSets(n), or sample with sequence="random".'
            )

    @property
    def _terms(self) -> tuple[str, ...]:
        rd_is_dr = len(self.data) == 1 and self.bins.ignores_order
        return ("DR", "RR") if rd_is_dr else ("DR", "RD", "RR")

    @property
    def _integrated(self) -> list[str]:
        return [
            name
            for name in self._terms
            if not (name == "RR" and isinstance(self.methods[name], Counts | SplitRandoms))
            and (self.methods[name] is not None or not self.randoms)
        ]

    @property
    def _auto_rr(self) -> bool:
        return self.randoms[0] is self.randoms[-1]

    def _problem(self, name: str, regions: Regions | None) -> Problem:
        first, second = self.windows
        return Problem(
            self.bins,
            first if name == "RD" else second,
            first if name == "RR" else None,
            regions,
            name == "RD",
        )

    def _counts(self, regions: Regions | None) -> dict[str, PairCount]:
        sides: dict[str, tuple[Catalog, Catalog | None]] = {
            "DD": (self.data[0], self.data[1] if len(self.data) == 2 else None)
        }
        if self.randoms:
            sides["DR"] = (self.data[0], self.randoms[-1])
            sides["RD"] = (self.randoms[0], self.data[-1])
            if not isinstance(self.methods["RR"], Counts):
                sides["RR"] = self.randoms[0], None if self._auto_rr else self.randoms[1]
        boxsize = self.windows[0].boxsize if self.windows else None
        counts = {}
        for name, (a, b) in sides.items():
            if name == "DD" or (name in self._terms and name not in self._integrated):
                splits = getattr(self.methods.get(name), "splits", 1)
                grouping = Grouping(regions, splits, self.seed if splits > 1 else 0)
                counts[name] = PairCount(
                    a,
                    b,
                    self.bins,
                    boxsize,
                    self.threads,
                    self.mean_separations,
                    self.checkpoint,
                    grouping,
                )
        return counts

    def _regions(self, runner: Runner) -> Regions | None:
        if self.jackknife is None:
            return None
        frame = self.windows[0].frame if self.windows else self.data[0].layout.frame
        on_sky = frame != "cartesian"
        wrap = (
            self.windows[0].wrap if self.windows and self.windows[0].boxsize is not None else None
        )
        regions: Regions
        if isinstance(self.jackknife, str):
            regions = LabelledRegions([*self.data, *self.randoms], on_sky, wrap, runner)
        else:
            size = SAMPLE_PER_REGION * max(self.jackknife, 32)
            if self.windows:
                rows, weights = mass_sample(self.windows[0], size)
            else:
                rows = sample_rows(self.randoms[0], size, runner)
                weights = self.randoms[0].layout.weights(rows)
            regions = CompactRegions(self.jackknife, rows, weights, on_sky, wrap)
        if regions.size * self.bins.size > MAX_REGION_BINS:
            raise InputError(
                f"{regions.size} regions times {self.bins.size:,} bins are past the limit of "
                f"{MAX_REGION_BINS:,}. Use fewer of either."
            )
        return regions

    def _geometry(self, regions: Regions | None, of_window: bool) -> str:
        """What RR depends on."""
        if of_window:
            parts: list[Any] = list(dict.fromkeys(window.digest for window in self.windows))
        else:
            indexes = [randoms.chunks().index for randoms in self.randoms]
            parts = [
                (i.size, np.array(i.bounds).tolist(), f"{i.squared_weight / i.weight**2:.8e}")
                for i in indexes
            ]
            parts.append(self.windows and repr(self.windows[0].boxsize))
        return (
            parts[0]
            if len(parts) == 1 and regions is None
            else fingerprint(parts, regions and regions.digest)
        )

    def _reused_rr(self, regions: Regions | None) -> dict[str, Counts]:
        rr = self.methods["RR"]
        if not isinstance(rr, Counts):
            return {}
        ways = [True] * bool(self.windows) + [False] * bool(self.randoms)
        if rr.method.get("geometry") not in [
            self._geometry(regions, of_window) for of_window in ways
        ]:
            raise InputError(
                "The earlier RR belongs to another geometry: the window, the randoms or the"
                " jackknife regions differ. Give the same ones, or leave out rr= to find it anew."
            )
        return {"RR": rr}

    def _checked(self, runner: Runner) -> "Correlation":
        data = list(self.data)
        for k, name in enumerate(("data", "data2")[: len(data)]):
            require_weight(data[k], name, runner, pairs=len(data) == 1)
            if self.windows:
                data[k] = points_in_window(
                    data[k], self.windows[k], self.drop, runner, "galaxies", True
                )
        randoms = list(self.randoms)
        for k, name in enumerate(("randoms", "randoms2")[: len(randoms)]):
            require_weight(randoms[k], name, runner, pairs=self._auto_rr)
            if self.windows:
                # Whatever cuts the galaxies must cut their randoms too.
                randoms[k] = points_in_window(randoms[k], self.windows[k], self.drop, runner, name)
            compare_extents(data[k], randoms[k], self.windows[0].boxsize if self.windows else None)
        if len(randoms) == 2 and _same_points(*randoms):
            # Counted as two sets, each random would be paired with itself.
            randoms[1] = randoms[0]
        return dataclasses.replace(self, data=tuple(data), randoms=tuple(randoms))

    def compute(self, **options: Any) -> Result:
        """Measure. Takes `progress` (True, False, or None for long work) and Dask's keywords."""
        runner = Runner(**options)
        return self._checked(runner)._measure(runner)

    def _measure(self, runner: Runner) -> Result:
        regions = self._regions(runner)
        found, counts = self._reused_rr(regions), self._counts(regions)
        found.update(
            zip(
                counts,
                PairCount.run_together(list(counts.values()), runner, ", ".join(counts)),
                strict=True,
            )
        )
        if isinstance(self.methods["RR"], SplitRandoms):
            found["RR"] = dataclasses.replace(found["RR"], method=self.methods["RR"].describe())

        alpha = None
        if regions:
            alpha = self.alpha or regions.size / (2 + 2**0.5 * (regions.size - 1))
        galaxies = {"DR": self.data[0], "RD": self.data[-1], "RR": None}
        integrals = [
            Integral(
                name,
                self._problem(name, regions),
                galaxies[name],
                self.methods[name],
                (self.seed, STREAMS[name]),
                self.threads,
            )
            for name in self._integrated
        ]
        accuracy = Accuracy(found, self.estimator, self.tolerance, alpha)
        estimates = run_to_tolerance(
            integrals, accuracy.loads, self.tolerance, self.max_samples, runner
        )
        found.update({name: estimate.counts for name, estimate in estimates.items()})
        if not isinstance(self.methods["RR"], Counts):
            found["RR"] = with_geometry(found["RR"], self._geometry(regions, "RR" in estimates))

        result = Result(
            found["DD"],
            found["DR"],
            found["RR"],
            found.get("RD"),
            self.estimator,
            alpha,
            self._record(),
        )
        _warn_of_empty_bins(result)
        if isinstance(reused := self.methods["RR"], Counts) and self.methods["DR"] is None:
            accuracy.check_reused(reused, result.terms)
        return result

    def _record(self) -> dict[str, Any]:
        return {
            "version": __version__,
            "seed": self.seed,
            "tolerance": self.tolerance,
            "galaxies": [len(catalog) for catalog in self.data],
            "randoms": [len(catalog) for catalog in self.randoms],
            "cosmology": self.data[0].layout.cosmology,
            "windows": [window.describe() for window in self.windows[: len(self.data)]],
        }

    def plan(self) -> dict[str, Plan]:
        """The plan of each pair count. Window integrals are sized when they run."""
        return {name: count.plan() for name, count in self._counts(self._regions(Runner())).items()}

    def __getattr__(self, name: str) -> Any:
        hint = ". Call .compute() first" * (hasattr(Result, name) or name in ("dd", "dr", "rr"))
        raise AttributeError(f"A Correlation has no attribute {name!r}{hint}.")

    def __repr__(self) -> str:
        lines = [f"<Correlation in {self.bins!r}, not yet computed>"]
        lines += [f"{name}\n{plan}" for name, plan in self.plan().items()]
        for name in self._integrated:
            method = choose_method(self._problem(name, None), self.methods[name], name)
            lines.append(f"{name}\n  method {method}")
        return "\n".join(lines)


def _same_points(a: Catalog, b: Catalog) -> bool:
    first, second = a.chunks(), b.chunks()
    alike = np.array_equal(first.index.table, second.index.table)
    return a is b or (alike and first.digest == second.digest)


def _warn_of_empty_bins(result: Result) -> None:
    empty = np.argwhere(np.isnan(result.xi))
    if len(empty):
        edges, names = result.bins.all_edges, result.bins.names
        shown = [
            " and ".join(
                f"{name} {e[k]:g} to {e[k + 1]:g}"
                for name, e, k in zip(names, edges, place, strict=True)
            )
            for place in empty[:5]
        ]
        cause = "RR" if (result.rr.counts[np.isnan(result.xi)] == 0).all() else "RR or DR"
        warn(
            f"xi is NaN in {len(empty)} of {result.bins.size} bins, where {cause} is 0:"
            f" {'; '.join(shown)}{'; ...' if len(empty) > 5 else ''}."
            " They hold too few randoms, or do not fit in the window."
        )
