"""`expected_rr` and `expected_dr`: what infinitely many randoms would give."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from daskxi.bins import Bins, as_bins
from daskxi.catalogs.catalog import Catalog, as_catalog
from daskxi.checks.containment import points_in_window
from daskxi.counting.counts import Counts, ratio
from daskxi.counting.pairs import periodic_sides, require_weight, suit_to_bins
from daskxi.errors import InputError
from daskxi.execution import Runner
from daskxi.integrals.integral import Estimate, Integral, choose_method
from daskxi.integrals.methods import Method
from daskxi.integrals.problem import Problem
from daskxi.integrals.sizing import MAX_SAMPLES, run_to_tolerance
from daskxi.validation import positive_number, whole_number
from daskxi.windows.window import Window


def checked_window(window: Any, bins: Bins) -> Window:
    if not isinstance(window, Window):
        raise InputError(
            f"window must be a Box, a Sphere or a Survey, not {window!r}."
            " A footprint goes into Survey()."
        )
    periodic_sides(window.boxsize, window.dimensions, bins)
    return window.for_bins(bins)


class Expectation:
    """A window integral that has not run yet."""

    def __init__(
        self,
        data: Catalog | None,
        window: Window,
        bins: Bins,
        method: Method | None,
        seed: int,
        tolerance: float,
        max_samples: float,
    ) -> None:
        window = checked_window(window, bins)
        self._data = None if data is None else suit_to_bins(data, bins)
        self._name = "RR" if data is None else "DR"
        self._problem = Problem(bins, window, window if data is None else None)
        self._method = choose_method(self._problem, method, "method")
        self._seed = whole_number(seed, "seed", 0)
        self._tolerance = positive_number(tolerance, "tolerance")
        self._max_samples = positive_number(max_samples, "max_samples")

    def compute(self, **options: Any) -> Counts:
        """Integrate. Takes `progress` and Dask's keywords."""
        with Runner(**options) as runner:
            return self._integrate(runner)

    def _integrate(self, runner: Runner) -> Counts:
        window, data = self._problem.target, self._data
        if data is not None:
            require_weight(data, "data", runner, pairs=False)
            data = points_in_window(data, window, False, runner, "galaxies")
        integral = Integral(self._name, self._problem, data, self._method, self._seed)
        found = run_to_tolerance(
            [integral], self._loads, self._tolerance, self._max_samples, runner
        )
        counts = found[self._name].counts
        return counts._noting({"geometry": window.digest}) if data is None else counts

    def _loads(self, estimates: dict[str, Estimate]) -> dict[str, np.ndarray]:
        repeats = estimates[self._name].counts.estimates
        assert repeats is not None
        rows = repeats.reshape(*repeats.shape[:2], -1).sum(axis=2)
        return {
            self._name: ratio(
                rows.var(axis=0, ddof=1) / len(rows), (self._tolerance * rows.mean(axis=0)) ** 2
            )
        }

    def __repr__(self) -> str:
        return f"<{self._name} by {self._method} in {self._problem.bins!r}, not yet computed>"


def expected_rr(
    window: Window,
    *,
    bins: Bins | ArrayLike,
    method: Method | None = None,
    seed: int = 0,
    tolerance: float = 1e-4,
    max_samples: float = MAX_SAMPLES,
) -> Expectation:
    """RR of a window. `.compute()` gives `Counts`, with `.normalized` and `.error`.

    Parameters
    ----------
    window
        A `Box`, `Sphere` or `Survey`.
    bins
        As for `count_pairs`.
    method
        `Exact`, `Shells`, `Rings`, `TwoSets` or `Points`. By default the cheapest.
    seed
        Of the scramblings.
    tolerance
        The relative error in each bin (each row of two-dimensional bins), for a method without `n`.
    max_samples
        The look-ups of the window that it may take for that; then it warns.
    """
    return Expectation(None, window, as_bins(bins), method, seed, tolerance, max_samples)


def expected_dr(
    data: Catalog | ArrayLike,
    window: Window,
    *,
    bins: Bins | ArrayLike,
    method: Method | None = None,
    seed: int = 0,
    tolerance: float = 1e-4,
    max_samples: float = MAX_SAMPLES,
) -> Expectation:
    """DR of galaxies in a window. `.compute()` gives `Counts`, with `.normalized` and `.error`.

    Parameters
    ----------
    data
        A catalogue, or an array of positions.
    window, bins, seed, tolerance, max_samples
        As for `expected_rr`.
    method
        `Exact`, `Shells`, `Rings` or `Points`. By default the cheapest.
    """
    return Expectation(
        as_catalog(data), window, as_bins(bins), method, seed, tolerance, max_samples
    )
