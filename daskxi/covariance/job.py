"""`gaussian_covariance`: check what was asked for, and make the job."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from daskxi.bins import Bins, RpPiBins, ThetaBins, as_bins
from daskxi.catalogs.catalog import Catalog, as_catalog
from daskxi.correlation.jackknife import make_regions
from daskxi.correlation.tracers import Tracer, checked
from daskxi.counting.cuts import PairCut, checked_cut
from daskxi.counting.pairs import suit_to_bins
from daskxi.covariance.measured import measured_function
from daskxi.covariance.mending import total
from daskxi.covariance.model import modelled_terms
from daskxi.covariance.overlaps import Jackknife, uniform_overlaps
from daskxi.covariance.pieces import Pieces
from daskxi.covariance.shot_noise import fitted_rows, fitted_scale
from daskxi.covariance.stages import Stages, require_independent
from daskxi.errors import InputError, warn
from daskxi.execution import Runner
from daskxi.execution.digests import fingerprint
from daskxi.integrals.expected import checked_window
from daskxi.results.covariance import Covariance
from daskxi.results.curves import Depths, Multipoles, asked_for
from daskxi.results.projections import jackknife_covariance
from daskxi.results.result import Result
from daskxi.theory.cuts import distances_of_pairs
from daskxi.theory.field import make_field
from daskxi.theory.rays import Rays
from daskxi.theory.space import Space
from daskxi.theory.tables import Function, checked_function, extent_of, tabulated
from daskxi.validation import one_of, positive_number, whole_number
from daskxi.version import __version__
from daskxi.windows.window import Window

MAX_VALUES = 1000
# Beyond this share of a periodic box's side, pairs of pairs meet through its faces.
_PERIODIC_REACH = 1 / 3


def gaussian_covariance(
    data: Catalog | ArrayLike,
    *,
    bins: Bins | ArrayLike,
    xi: Result | Callable[..., ArrayLike],
    window: Window | None = None,
    randoms: Catalog | ArrayLike | None = None,
    multipoles: Multipoles = None,
    wp: Depths = None,
    shot_noise: float | str = 1.0,
    tolerance: float = 0.02,
    cut: PairCut | None = None,
    outside: str = "error",
    max_samples: float = 1e8,
    seed: int = 0,
) -> "CovarianceJob":
    """The covariance of a Landy-Szalay xi, without mocks. `.compute()` returns a `Covariance`.

    Parameters
    ----------
    data
        The galaxies, whose number and weights give the shot noise.
    bins, window, randoms, outside
        As for `correlate`. If there is a window, the randoms are not used.
    xi
        A `Result`, which is smoothed and continued; or a function `xi(s, mu)` of arrays, with s in
        Mpc/h and mu from 0 to 1. For `ThetaBins` it is `xi(theta)`, in degrees.
    multipoles, wp
        Even orders, or pimax; True for the usual ones. Without either, it is of `xi.ravel()`.
    shot_noise
        A factor on the shot noise, which stands in for what is not Gaussian. With "jackknife", it
        is fitted to the jackknife of `xi`, which must be a result of the same galaxies.
    tolerance
        Of the matrix's `error`.
    cut
        A `PairCut`. By default that of `xi`, if it is a result.
    max_samples
        The quadrilaterals that may be sampled to meet the tolerance; then it warns.
    seed
        Of the samples.
    """
    bins = as_bins(bins)
    if window is None and randoms is None:
        raise InputError("A covariance needs the survey's geometry. Give window= or randoms=.")
    galaxies = suit_to_bins(as_catalog(data), bins)
    if galaxies.layout.bits:
        raise InputError(
            "The covariance has no model of pair weights. Give the galaxies without bitweights,"
            " each with its own weight."
        )
    if window is None:
        tracer = Tracer(galaxies, suit_to_bins(as_catalog(randoms), bins), None)  # type: ignore[arg-type]
    else:
        tracer = Tracer(galaxies, None, checked_window(window, bins))
    is_periodic = window is not None and window.boxsize is not None
    space = Space.of(bins, galaxies.layout.dimensions, is_periodic)
    orders, depths = values_asked_for(bins, multipoles, wp)

    if isinstance(xi, Result):
        _check_result(xi, bins, galaxies, is_periodic)
        function = measured_function(xi, space.dimensions)
        cut = PairCut(**xi.dd._facts.cut) if cut is None and xi.dd._facts.cut else cut
    else:
        function = checked_function(xi, bins)
    if isinstance(shot_noise, str):
        one_of(shot_noise, "shot_noise, if it is no number,", ["jackknife"])
    return CovarianceJob(
        tracer,
        bins,
        space,
        function,
        orders,
        depths,
        _with_jackknife(xi, bins)
        if isinstance(shot_noise, str)
        else positive_number(shot_noise, "shot_noise"),
        positive_number(tolerance, "tolerance"),
        checked_cut(cut, bins, is_periodic, galaxies.layout.dimensions),
        one_of(outside, "outside", ("error", "drop")) == "drop",
        positive_number(max_samples, "max_samples"),
        whole_number(seed, "seed", 0),
    )


def values_asked_for(
    bins: Bins, multipoles: Multipoles, wp: Depths
) -> tuple[list[int] | None, list[float] | None]:
    """The orders and the values of pimax, once they are known to suit the bins."""
    kinds = len(asked_for(bins, multipoles, None, wp))
    if (size := kinds * bins.shape[0] or bins.size) > MAX_VALUES:
        raise InputError(
            f"A covariance of {size:,} values is past the limit of {MAX_VALUES:,}."
            " Ask for multipoles or wp, or use wider bins."
        )
    if not kinds:
        return None, None
    if isinstance(bins, RpPiBins):
        return None, np.array(bins.depth if wp is True else wp, float, ndmin=1).tolist()
    orders = np.array((0, 2, 4) if multipoles is True else multipoles, int, ndmin=1).tolist()
    if any(order % 2 for order in orders):
        raise InputError("The odd multipoles of an auto-correlation are 0, and have no covariance.")
    return orders, None


def _check_result(result: Result, bins: Bins, galaxies: Catalog, is_periodic: bool) -> None:
    if len(result.info.get("galaxies", ())) > 1:
        raise InputError("The covariance is that of one catalogue, and xi is a cross-correlation.")
    if isinstance(result.bins, ThetaBins) != isinstance(bins, ThetaBins):
        raise InputError(f"A result in {result.bins!r} says nothing of xi in {bins!r}.")
    axes = {own.axis for own in (result.bins, bins) if own.los}
    if len(axes) > 1:
        raise InputError(f"xi was measured along {result.bins.los}, and the bins have {bins.los}.")
    theirs, ours = result.info.get("cosmology"), galaxies.layout.cosmology
    if theirs and ours and theirs != ours:
        raise InputError(f"xi was measured for {theirs}, and the galaxies are placed for {ours}.")
    if result.estimator not in ("landy-szalay", "hamilton") and not is_periodic:
        warn(f"The covariance is that of landy-szalay. That of {result.estimator} is larger.")


def _with_jackknife(xi: object, bins: Bins) -> Result:
    """The result in the covariance's bins."""
    if not isinstance(xi, Result) or xi.jackknife_alpha is None:
        raise InputError(
            'shot_noise="jackknife" needs as xi a result that was made with jackknife=.'
        )
    if (xi.bins.kind, xi.bins.los) != (bins.kind, bins.los):
        raise InputError(f"A jackknife in {xi.bins!r} cannot be fitted in {bins!r}.")
    return xi.rebin(*bins.all_edges)


@dataclass(frozen=True, repr=False)
class CovarianceJob:
    """A covariance that has not been computed yet."""

    _tracer: Tracer
    bins: Bins
    _space: Space
    _xi: Function
    _multipoles: list[int] | None
    _wp: list[float] | None
    # A number, or the result to whose jackknife it is fitted.
    _shot_noise: float | Result
    tolerance: float
    _cut: PairCut | None
    _drop: bool
    _max_samples: float
    _seed: int

    def compute(self, **options: Any) -> Covariance:
        """Takes `progress` (True, False, or None for long work) and Dask's keywords."""
        with Runner(**options) as runner:
            (tracer,) = checked((self._tracer,), self._drop, None, runner)
            return self._compute_with(tracer, runner)

    def _stages(self, tracer: Tracer, runner: Runner) -> Stages:
        bins, space = self.bins, self._space
        field = make_field(tracer.window, tracer.randoms, bins, runner)
        field = field.with_noise_of(tracer.galaxies, runner)
        sides = field.window.boxsize
        if sides is not None and (bins.reach_by_axis[: len(sides)] > _PERIODIC_REACH * sides).any():
            warn(
                "The bins reach beyond a third of the periodic box. The covariance leaves out the"
                " pairs of pairs that meet through its faces, and so is too low in the outer bins."
            )
        xi = tabulated(self._xi, bins, space, extent_of(bins, space, field.diameter))
        asked = [own.weights for own in asked_for(bins, self._multipoles, None, self._wp)]
        projections = np.array(asked) if asked else np.eye(bins.size // bins.shape[0])
        distances = (distances_of_pairs(field, of_noise=flag) for flag in (False, True))
        pieces = Pieces(bins, space, projections, self._cut, *distances)
        rays = Rays(field, space, bins, xi)
        return Stages(rays, pieces, self.tolerance, self._max_samples, self._seed, runner)

    def _compute_with(self, tracer: Tracer, runner: Runner) -> Covariance:
        stages = self._stages(tracer, runner)
        rays, pieces, error, samples = stages.rays, stages.pieces, 0.0, 0
        if rays.field.is_uniform:
            terms = modelled_terms(pieces, rays.xi, overlaps := uniform_overlaps(rays))
            require_independent(terms[0])
        else:
            overlaps, terms, error = stages.model()
        scale = self._scale(stages, tracer)
        if not rays.field.is_uniform:
            terms, error, samples = stages.mend(overlaps, terms, error, scale)
        if error > self.tolerance:
            warn(
                f"The covariance has an error of {error:.1%} after {samples:.2g} samples, above the"
                f" tolerance of {self.tolerance:.1%}. Usually the window is hardly wider than the"
                " bins. Raise max_samples or the tolerance, or leave out the outer bins."
            )
        matrix, raised = total(terms, scale)
        if raised:
            warn(
                f"The variance came out near or below 0 in {raised:.0%} of the directions, and was"
                " raised. Usually xi is that of no field: its power spectrum is negative."
            )

        rows, kinds = self.bins.shape[0], len(pieces.projections)
        rr, order = pieces.rr(overlaps.pairs), np.arange(kinds * rows)
        if self._multipoles or self._wp:
            pairs = np.tile(rr @ pieces.projections.any(axis=0), kinds)
        else:
            pairs, order = rr.ravel(), order.reshape(kinds, rows).T.ravel()
        index, places = tracer.galaxies.chunks(runner).index, np.ix_(order, order)
        scaled = [scale**power * term[places] for power, term in zip((2, 1, 0), terms, strict=True)]
        return Covariance(
            matrix[places],
            error,
            scale,
            np.array(scaled),
            self.bins,
            self._multipoles,
            self._wp,
            pairs * (index.weight**2 - index.squared_weight),
            self._record(tracer, rays.field.sample(64)[0], samples),
        )

    def _scale(self, stages: Stages, tracer: Tracer) -> float:
        """Of the shot noise."""
        if not isinstance(result := self._shot_noise, Result):
            return result
        if result.info.get("galaxies") != [len(tracer.galaxies)]:
            raise InputError(
                f"The jackknife is that of {result.info.get('galaxies')} galaxies, and data has"
                f" {len(tracer.galaxies)}. For north and south, fit each and then combine them."
            )
        realizations, alpha = result.realizations, result.jackknife_alpha
        assert realizations is not None
        assert alpha is not None
        # A result from an old file has no regions. These are the same, unless they were labels.
        regions = result.regions or make_regions(
            len(realizations), (tracer,), self.bins, stages.runner
        )
        assert regions is not None
        weights = stages.pieces.projections
        values = (
            result._summed(realizations.reshape(len(realizations), self.bins.shape[0], -1), weights)
            if len(self.bins.shape) == 2
            else realizations
        )
        terms = stages.model_of(Jackknife(regions, alpha))
        return fitted_scale(
            terms, jackknife_covariance(values), np.tile(fitted_rows(result), len(weights))
        )

    def _record(self, tracer: Tracer, points: np.ndarray, samples: int) -> dict[str, Any]:
        is_fitted = isinstance(self._shot_noise, Result)
        return {
            "version": __version__,
            "seed": self._seed,
            "tolerance": self.tolerance,
            "samples": samples,
            "galaxies": len(tracer.galaxies),
            "window": tracer.window and tracer.window.describe(),
            "randoms": None if tracer.randoms is None else len(tracer.randoms),
            "geometries": [fingerprint(points.astype(np.float32))],
            "cut": self._cut and self._cut._describe(),
            "shot_noise_fitted": is_fitted,
        }

    def __repr__(self) -> str:
        return f"<Gaussian covariance in {self.bins!r}, not yet computed>"
