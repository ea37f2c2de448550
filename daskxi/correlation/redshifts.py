"""`clustering_redshifts`: the n(z) of a sample, from its pairs with slices of a reference."""

import os
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from daskxi.bins import RadialBins, ThetaBins
from daskxi.catalogs.catalog import Catalog, as_catalog
from daskxi.catalogs.cutting import cut_catalog
from daskxi.catalogs.regions import Regions
from daskxi.correlation.correlate import Positions
from daskxi.correlation.error_budget import ErrorBudget
from daskxi.correlation.jackknife import Jackknife, checked_jackknife, make_regions
from daskxi.correlation.terms import Counted, Integrated, Settings
from daskxi.correlation.tracers import Tracer, check_jackknife_labels, checked
from daskxi.counting.counts import Counts, ratio
from daskxi.counting.pairs import PairCount, require_weight, suit_to_bins
from daskxi.errors import InputError, concerning
from daskxi.execution import Runner
from daskxi.integrals.expected import checked_window
from daskxi.integrals.integrate import integrate
from daskxi.integrals.sizing import MAX_SAMPLES
from daskxi.results.projections import default_alpha
from daskxi.results.redshifts import RedshiftEstimate
from daskxi.sky import MAX_REDSHIFT, Cosmology
from daskxi.validation import one_of, positive_number, real_array, whole_number
from daskxi.version import __version__
from daskxi.windows.window import Window


@dataclass(frozen=True)
class _Ratio:
    """The two terms of Davis and Peebles' estimator, DD / DR - 1."""

    dd: Counted
    dr: Counted | Integrated
    settings: Settings

    @classmethod
    def of(cls, around: Catalog, other: Tracer, settings: Settings) -> "_Ratio":
        """The galaxies of `other` are compared with its randoms, or with its window."""
        dd = Counted("DD", around, None if around is other.galaxies else other.galaxies)
        if other.randoms is not None:
            return cls(dd, Counted("DR", around, other.randoms), settings)
        assert other.window is not None
        return cls(dd, Integrated("DR", around, other.window, False, None), settings)

    @property
    def counted(self) -> list[Counted]:
        return [term for term in (self.dd, self.dr) if isinstance(term, Counted)]


def _has_geometry(tracer: Tracer) -> bool:
    return tracer.window is not None or tracer.randoms is not None


@dataclass(frozen=True, repr=False)
class RedshiftMeasurement:
    """Clustering redshifts that have not been measured yet."""

    _unknown: Tracer
    # Its galaxies have distances, and its randoms may.
    _reference: Tracer
    _edges: np.ndarray
    _scales: np.ndarray
    _cosmology: Any
    # Those of each slice, whose angles differ.
    _settings: list[Settings]
    _power: float
    _tolerance: float | str
    _jackknife: Jackknife
    _alpha: float | None
    _drop: bool
    _facts: dict[str, Any]

    def _slice(self, low: float, high: float) -> Tracer:
        def cut(catalog: Catalog) -> Catalog:
            if catalog.layout.frame != "sky":
                return catalog.on_sky
            return cut_catalog(catalog, f"{low!r} <= redshift < {high!r}", self._cosmology).on_sky

        whole = self._reference
        randoms = None if whole.randoms is None else cut(whole.randoms)
        return Tracer(cut(whole.galaxies), randoms, whole.window)

    def _prepared(self, runner: Runner) -> tuple[tuple[Tracer, ...], Regions | None]:
        """The unknown sample and then the slices, checked."""
        ranges = self._edges.round(9)
        ends = list(zip(ranges[:-1].tolist(), ranges[1:].tolist(), strict=True))
        names = ["unknown", *(f"{low:g} <= z < {high:g}" for low, high in ends)]
        tracers = self._unknown, *(self._slice(*own) for own in ends)
        for name, tracer in zip(names, tracers, strict=True):
            with concerning(f"Sample {name!r}"):
                require_weight(tracer.galaxies, "it", runner, pairs=True)
                if tracer.randoms is not None:
                    require_weight(tracer.randoms, "its random catalogue", runner, pairs=False)
        tracers = checked(tracers, self._drop, None, runner, names)
        # The pairs lie around the reference, so the regions divide that.
        whole = self._reference
        randoms = None if whole.randoms is None else whole.randoms.on_sky
        both = Tracer(whole.galaxies.on_sky, randoms, whole.window), tracers[0]
        if self._jackknife == "labels":
            check_jackknife_labels(both, runner, ["reference", "unknown"])
        return tracers, make_regions(self._jackknife, both, self._settings[0].bins, runner)

    def compute(self, **options: Any) -> RedshiftEstimate:
        """Measure. Takes `progress` (True, False, or None for long work) and Dask's keywords."""
        with Runner(**options) as runner, runner.one_bar("clustering redshifts", 2) as bar:
            (unknown, *slices), regions = self._prepared(runner)
            bar.advance()
            each = list(zip(slices, self._settings, strict=True))
            ratios = [
                _Ratio.of(own.galaxies, unknown, settings)
                if _has_geometry(unknown)
                else _Ratio.of(unknown.galaxies, own, settings)
                for own, settings in each
            ]
            ratios += [_Ratio.of(own.galaxies, own, s) for own, s in each if _has_geometry(own)]
            found = self._measure(ratios, regions, runner)
            bar.advance()
        cross, auto = found[:, : len(slices)], found[:, len(slices) :]
        info = self._facts | {"galaxies": len(unknown.galaxies)}
        info["slices"] = [len(own.galaxies) for own in slices]
        info |= {"jackknife_digest": regions.digest} if regions else {}
        depths = np.diff(Cosmology(self._cosmology).distance(self._edges))
        result = RedshiftEstimate(
            self._edges, depths, cross, auto if auto.size else None, info, regions
        )
        result._warn_of_gaps()
        return result

    def _measure(self, ratios: list[_Ratio], regions: Regions | None, runner: Runner) -> np.ndarray:
        """A column for each. The first row is its value, and the others are its realizations."""
        alpha = (self._alpha or default_alpha(regions.size)) if regions else None
        counts = [term.count(own.settings, regions) for own in ratios for term in own.counted]
        found, columns = iter(PairCount.run_together(counts, runner, "DD, DR")), []
        # The mean of the power over each bin's ring, but for a common factor.
        nodes = np.linspace(self._scales[:-1], self._scales[1:], 65)[1::2]
        weights = np.average(nodes**self._power, 0, nodes)

        def summed(term: Counts) -> np.ndarray:
            others: Any = [] if alpha is None else term.without_each_region(alpha)
            return np.array([term.normalized, *others]) @ weights

        for own in ratios:
            terms = {term.name: next(found) for term in own.counted}
            if isinstance(own.dr, Integrated):
                bins, pairs = own.settings.bins, own.dd.effective_pairs(own.settings.bins)
                terms |= integrate(
                    [own.dr.request(own.settings, regions)],
                    ErrorBudget(bins, dict(terms), "davis-peebles", self._tolerance, alpha, pairs),
                    runner,
                    seed=own.settings.seed,
                    max_samples=MAX_SAMPLES,
                    threads=own.settings.threads,
                )
            columns.append(ratio(summed(terms["DD"]), summed(terms["DR"])) - 1)
        return np.transpose(columns)

    def __repr__(self) -> str:
        return f"<Clustering redshifts in {len(self._settings)} slices, not yet computed>"


def _checked_slices(slices: ArrayLike) -> np.ndarray:
    edges = real_array(slices, "slices", "").copy()
    is_rising = edges.ndim == 1 and len(edges) > 2 and (np.diff(edges) > 0).all()
    if not (is_rising and edges[0] >= 0 and edges[-1] <= MAX_REDSHIFT):
        raise InputError(
            "slices must be 3 or more rising redshifts from 0, such as np.linspace(0.1, 0.7, 13)."
        )
    return edges


def _angles(scales: np.ndarray, z: float, distance: float, physical: bool) -> ThetaBins:
    degrees = np.degrees(scales * (1 + z if physical else 1) / distance)
    if degrees[-1] > 180:
        raise InputError(f"At z = {z:g}, {scales[-1]:g} Mpc/h is more than the sky. Use less.")
    return ThetaBins(degrees)


def clustering_redshifts(
    data: Positions,
    reference: Catalog,
    *,
    slices: ArrayLike,
    bins: ArrayLike,
    cosmology: Any,
    window: Window | None = None,
    randoms: Positions | None = None,
    reference_window: Window | None = None,
    reference_randoms: Positions | None = None,
    power: float = -1.0,
    physical: bool = False,
    tolerance: float | str = "auto",
    jackknife: int | str | Regions | None = None,
    jackknife_alpha: float | None = None,
    outside: str = "error",
    seed: int = 0,
    threads: int | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
) -> RedshiftMeasurement:
    """Estimate a sample's n(z) from its clustering. `.compute()` returns a `RedshiftEstimate`.

    The estimator is Davis and Peebles', DD / DR - 1, so one side's geometry is enough.

    Parameters
    ----------
    data
        The sample. Only its directions are used.
    reference
        A catalogue with redshifts, in the same part of the sky.
    slices
        The edges in redshift of the reference's slices.
    bins
        Edges in transverse distance, in Mpc/h. They become angles at the middle of each slice.
    cosmology
        That of the reference.
    window, randoms
        The sample's. If there is either, it serves the cross-correlation.
    reference_window, reference_randoms
        With either, each slice's auto-correlation takes out the reference's bias. Randoms that
        have redshifts are sliced too.
    power
        The pairs of a bin weigh its distance to this power.
    physical
        Whether `bins` are physical distances, and not comoving ones.
    tolerance, jackknife, jackknife_alpha, outside, seed, threads, checkpoint
        As for `correlate`. A number of regions divides the reference.
    """
    edges, scales, model = _checked_slices(slices), RadialBins(bins).edges, Cosmology(cosmology)
    if scales[0] == 0:
        raise InputError("bins must start above 0, or a galaxy in both samples pairs with itself.")
    if not isinstance(reference, Catalog) or reference.layout.frame != "sky":
        raise InputError("reference must be a catalogue with RA, Dec and redshifts.")
    if all(given is None for given in (window, randoms, reference_window, reference_randoms)):
        raise InputError(
            "One side needs its geometry. Give window= or randoms= for the sample, or"
            " reference_window= or reference_randoms=."
        )
    if (exponent := real_array(power, "power")).shape or not abs(exponent) <= 10:
        raise InputError(f"power must be one number from -10 to 10, not {power!r}.")
    middles, seed = (edges[1:] + edges[:-1]) / 2, whole_number(seed, "seed", 0)
    angles = [_angles(scales, z, float(model.distance(z)), physical) for z in middles]
    settings = [Settings(own, None, False, seed, threads, checkpoint, None, None) for own in angles]

    given = {"data": data, "randoms": randoms}
    catalogs = {
        k: suit_to_bins(as_catalog(v), angles[0]) for k, v in given.items() if v is not None
    }
    catalogs["reference"] = reference
    if reference_randoms is not None:
        catalogs["reference_randoms"] = as_catalog(reference_randoms)
    for name in (name for name, catalog in catalogs.items() if catalog.layout.bits):
        raise InputError(f"Clustering redshifts take no bitweights, and {name} has some.")
    first, second = (w and checked_window(w, angles[0]) for w in (window, reference_window))
    is_auto = isinstance(tolerance, str) and one_of(tolerance, "tolerance", ["auto"])
    facts = {
        "version": __version__,
        "cosmology": model.description,
        "bins": scales.tolist(),
        "physical": bool(physical),
        "power": float(exponent),
        "inputs": {name: catalog._origin for name, catalog in catalogs.items() if catalog._origin},
        "windows": [own and own.describe() for own in (first, second)],
    }
    return RedshiftMeasurement(
        Tracer(catalogs["data"], catalogs.get("randoms"), first),
        Tracer(reference, catalogs.get("reference_randoms"), second),
        *(edges, scales, cosmology, settings, float(exponent)),
        _tolerance="auto" if is_auto else positive_number(tolerance, "tolerance"),
        _jackknife=checked_jackknife(jackknife, angles[0]),
        _alpha=None
        if jackknife_alpha is None
        else positive_number(jackknife_alpha, "jackknife_alpha"),
        _drop=one_of(outside, "outside", ("error", "drop")) == "drop",
        _facts=facts,
    )
