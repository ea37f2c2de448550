"""`expected_rr` and `expected_dr`: what infinitely many randoms would give."""

from typing import Any

from numpy.typing import ArrayLike

from daskxi.bins import Bins, as_bins
from daskxi.catalogs.catalog import Catalog, as_catalog
from daskxi.checks.containment import points_in_window
from daskxi.counting.counts import Counts
from daskxi.counting.cuts import PairCut, checked_cut
from daskxi.counting.pairs import effective_pairs, periodic_sides, require_weight, suit_to_bins
from daskxi.counting.weights import (
    PairWeights,
    check_bitweights,
    checked_pair_weights,
    weighted_singly,
)
from daskxi.errors import InputError
from daskxi.execution import Runner
from daskxi.integrals.budget import RelativeBudget
from daskxi.integrals.choice import choose_method
from daskxi.integrals.integrate import integrate
from daskxi.integrals.methods import Method
from daskxi.integrals.problem import Problem, Request
from daskxi.integrals.sizing import MAX_SAMPLES
from daskxi.validation import one_of, positive_number, whole_number
from daskxi.windows.window import Window


def checked_window(window: Any, bins: Bins) -> Window:
    if not isinstance(window, Window):
        raise InputError(
            f"window must be a Box, a Sphere or a Survey, not {window!r}."
            " A footprint goes into Survey()."
        )
    periodic_sides(window.boxsize, window.dimensions, bins)
    return window.for_bins(bins)


def require_no_angular_dr(weights: PairWeights | None) -> None:
    if weights and weights.angular_dr is not None:
        raise InputError("angular_dr needs counted randoms. Give randoms=, and name no dr=.")


def checked_tolerance(tolerance: Any) -> float | str:
    if isinstance(tolerance, str):
        return one_of(tolerance, "tolerance", ("auto",))
    return positive_number(tolerance, "tolerance")


def _pairs_of(request: Request) -> float:
    """Of the galaxies, or else of the window's randoms. A mask has infinitely many."""
    if request.galaxies is not None:
        return effective_pairs(request.galaxies, None, request.problem.bins)
    randoms = request.problem.target._randoms
    return len(randoms) ** 2 / 2 if randoms else float("inf")


class Expectation:
    """A window integral that has not run yet."""

    def __init__(
        self,
        data: Catalog | None,
        window: Window,
        bins: Bins,
        method: Method | None,
        seed: int,
        tolerance: float | str,
        max_samples: float,
        cut: PairCut | None = None,
        pair_weights: PairWeights | None = None,
    ) -> None:
        window = checked_window(window, bins)
        data = None if data is None else suit_to_bins(data, bins)
        is_periodic = window.boxsize is not None
        cut = checked_cut(cut, bins, is_periodic, window.dimensions)
        self._weights = (
            None if data is None else checked_pair_weights(pair_weights, [data], is_periodic)
        )
        require_no_angular_dr(self._weights)
        problem = Problem(bins, window, window if data is None else None, cut=cut)
        self._request = Request("RR" if data is None else "DR", problem, data, method)
        self._method = choose_method(self._request)
        self._seed = whole_number(seed, "seed", 0)
        self._tolerance = checked_tolerance(tolerance)
        self._max_samples = positive_number(max_samples, "max_samples")

    def compute(self, **options: Any) -> Counts:
        """Integrate. Takes `progress` and Dask's keywords."""
        request, window = self._request, self._request.problem.target
        with Runner(**options) as runner:
            if request.galaxies is not None:
                require_weight(request.galaxies, "data", runner, pairs=False)
                inside = points_in_window(request.galaxies, window, False, runner, "galaxies")
                if self._weights:
                    check_bitweights(inside, self._weights, runner)
                request = request._replace(galaxies=weighted_singly(inside, self._weights))
            options = {"seed": self._seed, "max_samples": self._max_samples}
            budget = RelativeBudget(request.problem.bins, self._tolerance, _pairs_of(request))
            counts = integrate([request], budget, runner, **options)[request.name]
        if cut := request.problem.cut:
            counts = counts._noting({"cut": cut._describe()})
        return counts._noting({"geometry": window.digest}) if request.galaxies is None else counts

    def __repr__(self) -> str:
        name, problem, *_ = self._request
        return f"<{name} by {self._method} in {problem.bins!r}, not yet computed>"


def expected_rr(
    window: Window,
    *,
    bins: Bins | ArrayLike,
    method: Method | None = None,
    seed: int = 0,
    tolerance: float | str = 1e-4,
    max_samples: float = MAX_SAMPLES,
    cut: PairCut | None = None,
) -> Expectation:
    """RR of a window. `.compute()` gives `Counts`, with `.normalized` and `.error`.

    Parameters
    ----------
    window
        A `Box`, `Sphere` or `Survey`.
    bins, cut
        As for `count_pairs`.
    method
        `Exact`, `Shells`, `Rings`, `TwoSets` or `Points`. By default the cheapest.
    seed
        Of the scramblings.
    tolerance
        The error of this term over its own value, in each bin or row of bins, for a method without
        `n`. In `correlate` it is the error of xi instead. With "auto" it is a tenth of the Poisson
        error of the galaxies' pairs, or for RR of the window's randoms, but no less than 1e-4.
    max_samples
        The look-ups of the window that it may take for that; then it warns.
    """
    return Expectation(None, window, as_bins(bins), method, seed, tolerance, max_samples, cut)


def expected_dr(
    data: Catalog | ArrayLike,
    window: Window,
    *,
    bins: Bins | ArrayLike,
    method: Method | None = None,
    seed: int = 0,
    tolerance: float | str = 1e-4,
    max_samples: float = MAX_SAMPLES,
    cut: PairCut | None = None,
    pair_weights: PairWeights | None = None,
) -> Expectation:
    """DR of galaxies in a window. `.compute()` gives `Counts`, with `.normalized` and `.error`.

    Parameters
    ----------
    data
        A catalogue, or an array of positions.
    window, bins, seed, tolerance, max_samples, cut
        As for `expected_rr`.
    pair_weights
        How bitweights become the weight of a single galaxy.
    method
        `Exact`, `Shells`, `Rings` or `Points`. By default the cheapest.
    """
    return Expectation(
        as_catalog(data),
        window,
        as_bins(bins),
        method,
        seed,
        tolerance,
        max_samples,
        cut,
        pair_weights,
    )
