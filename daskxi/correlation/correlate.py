"""`correlate`: check what was asked for, and make the job."""

import numbers
import os

import numpy as np
from numpy.typing import ArrayLike

from daskxi.bins import Bins, as_bins
from daskxi.catalogs.catalog import Catalog, as_catalog
from daskxi.catalogs.regions import Regions
from daskxi.correlation.jackknife import checked_jackknife
from daskxi.correlation.measurement import Correlation
from daskxi.correlation.terms import Settings
from daskxi.correlation.tracers import Tracer
from daskxi.counting.counts import Counts
from daskxi.counting.cuts import PairCut, checked_cut
from daskxi.counting.pairs import suit_to_bins
from daskxi.counting.weights import PairWeights, checked_pair_weights
from daskxi.errors import InputError
from daskxi.integrals.expected import checked_tolerance, checked_window
from daskxi.integrals.methods import Method
from daskxi.integrals.sizing import MAX_SAMPLES
from daskxi.meshes.method import Mesh
from daskxi.results.estimators import ESTIMATORS, require_shifted_form
from daskxi.results.result import Result
from daskxi.validation import one_of, positive_number, whole_number
from daskxi.windows.window import Window

Positions = Catalog | ArrayLike


def correlate(
    data: Positions,
    data2: Positions | None = None,
    *,
    bins: Bins | ArrayLike,
    window: Window | None = None,
    window2: Window | None = None,
    randoms: Positions | None = None,
    randoms2: Positions | None = None,
    estimator: str = "landy-szalay",
    dd: Mesh | None = None,
    dr: Method | None = None,
    rr: Method | Result | Counts | None = None,
    tolerance: float | str = 1e-4,
    max_samples: float = MAX_SAMPLES,
    jackknife: int | str | Regions | None = None,
    jackknife_alpha: float | None = None,
    outside: str = "error",
    mean_separations: bool = False,
    seed: int = 0,
    threads: int | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    shifted: Positions | None = None,
    shifted2: Positions | None = None,
    cut: PairCut | None = None,
    pair_weights: PairWeights | None = None,
) -> Correlation:
    """Measure xi. Nothing is counted until `.compute()`, which returns a `Result`.

    Parameters
    ----------
    data, data2
        Catalogues, or arrays of positions. With `data2`, their cross-correlation.
    bins
        Edges in separation, or `SMuBins`, `RpPiBins` or `ThetaBins`.
    window, window2
        A `Box`, `Sphere` or `Survey`, and that of `data2` if it differs.
    randoms, randoms2
        Random catalogues, in place of windows. With a window too, they serve the counts for
        which no method is named.
    estimator
        "landy-szalay", "peebles-hauser", "davis-peebles", "hewett" or "hamilton".
    dd
        By default every pair is counted. `Mesh()` finds wide bins on meshes, to the tolerance.
    dr, rr
        Methods; by default the cheapest that meets the tolerance. `rr` also takes
        `SplitRandoms`, or an earlier result with the same bins and geometry.
    tolerance
        The integration error of xi is at most `tolerance * max(1, |xi|)` in every bin. With
        "auto", it is a tenth of the statistical error, or a third of `randoms_error` if more.
    max_samples
        The look-ups of the window that one integral may take for that; then it warns.
    jackknife
        A number of compact regions of equal mass, "labels" for the catalogues' own, or the
        `regions` of an earlier result.
    jackknife_alpha
        The share removed of pairs with one end in a region; by default K / (2 + sqrt(2) (K - 1)).
    outside
        "error" or "drop", for galaxies where the window is empty.
    mean_separations, threads, checkpoint, cut, pair_weights
        As for `count_pairs`.
    seed
        Of the scramblings and of split randoms.
    shifted, shifted2
        After reconstruction, the displaced randoms. They are counted in place of DR, and RR still
        comes from the window, the randoms or an earlier result.
    """
    bins = as_bins(bins)
    if not isinstance(dd, Mesh | None):
        raise InputError(f"dd must be Mesh(), or None for an exact count, not {dd!r}.")
    if isinstance(rr, str | os.PathLike):
        raise InputError(f"rr must be a method or a result, not {rr!r}. Read a file with load().")
    if data2 is None and (window2 is not None or randoms2 is not None):
        raise InputError("window2 and randoms2 belong to data2, which was not given.")
    if shifted is not None or shifted2 is not None:
        _check_shifted(shifted, shifted2, data2 is not None, estimator, dr)
    is_rr_enough = shifted is not None and isinstance(rr, Result | Counts)
    if window is None and randoms is None and is_rr_enough and isinstance(jackknife, numbers.Real):
        raise InputError("The jackknife regions need the window or the randoms of the earlier RR.")
    if window is None and randoms is None and not is_rr_enough:
        raise InputError(
            "xi needs the survey's geometry. Give window= (a Box, Sphere or Survey) or randoms=."
        )
    if (window2 is not None and window is None) or (randoms2 is not None and randoms is None):
        raise InputError("Give window with window2, and randoms with randoms2.")
    if data2 is not None and randoms is not None and randoms2 is None:
        raise InputError(
            "A cross-correlation needs randoms2 (--randoms2) for data2."
            " For one set that serves both, give it twice."
        )
    jackknife = checked_jackknife(jackknife, bins)

    # One catalogue that is given twice must stay one.
    others = randoms, randoms2, shifted, shifted2
    given = {id(points): points for points in (data, data2, *others) if points is not None}
    catalogs = {key: suit_to_bins(as_catalog(points), bins) for key, points in given.items()}
    first = None if window is None else checked_window(window, bins)
    second = first if window2 is None else checked_window(window2, bins)
    if first and second and not np.array_equal(first.boxsize, second.boxsize):  # type: ignore[arg-type]
        raise InputError("The two windows must have the same periods, or none.")
    tracers = [
        Tracer(catalogs[id(data)], catalogs.get(id(randoms)), first, catalogs.get(id(shifted)))
    ]
    if data2 is not None:
        tracers.append(
            Tracer(
                catalogs[id(data2)], catalogs.get(id(randoms2)), second, catalogs.get(id(shifted2))
            )
        )
    if any(catalogs[id(points)].layout.bits for points in others if points is not None):
        raise InputError("Only galaxies can have bitweights. Make the randoms without them.")
    galaxies = [tracer.galaxies for tracer in tracers]
    is_periodic = first is not None and first.boxsize is not None
    settings = Settings(
        bins=bins,
        boxsize=first.boxsize if first else None,
        mean_separations=mean_separations,
        seed=whole_number(seed, "seed", 0),
        threads=threads,
        checkpoint=checkpoint,
        cut=checked_cut(cut, bins, is_periodic, galaxies[0].layout.dimensions),
        pair_weights=checked_pair_weights(pair_weights, galaxies, is_periodic),
        dd=dd,
        estimator=one_of(estimator, "estimator", ESTIMATORS),
        tolerance=checked_tolerance(tolerance),
    )
    return Correlation(
        tuple(tracers),
        settings,
        dr,
        rr.rr if isinstance(rr, Result) else rr,
        estimator=settings.estimator,
        tolerance=settings.tolerance,
        max_samples=positive_number(max_samples, "max_samples"),
        jackknife=jackknife,
        alpha=(
            None if jackknife_alpha is None else positive_number(jackknife_alpha, "jackknife_alpha")
        ),
        drop=one_of(outside, "outside", ("error", "drop")) == "drop",
    )


def _check_shifted(
    shifted: object, shifted2: object, is_cross: bool, estimator: str, dr: object
) -> None:
    if shifted is None or is_cross != (shifted2 is not None):
        raise InputError("Give shifted for data, and shifted2 (--shifted2) if there is a data2.")
    if dr is not None:
        raise InputError("Shifted randoms are clustered, and so are always counted. Leave out dr=.")
    require_shifted_form(estimator)
