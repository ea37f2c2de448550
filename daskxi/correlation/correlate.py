"""`correlate`: check what was asked for, and make the job."""

import numbers
import os

import numpy as np
from numpy.typing import ArrayLike

from daskxi.bins import Bins, as_bins
from daskxi.catalogs.catalog import Catalog, as_catalog
from daskxi.catalogs.regions import MAX_REGIONS
from daskxi.correlation.jackknife import require_room
from daskxi.correlation.measurement import Correlation
from daskxi.correlation.terms import Settings
from daskxi.correlation.tracers import Tracer
from daskxi.counting.counts import Counts
from daskxi.counting.pairs import suit_to_bins
from daskxi.errors import InputError
from daskxi.integrals.expected import checked_window
from daskxi.integrals.methods import Method
from daskxi.integrals.sizing import MAX_SAMPLES
from daskxi.results.estimators import ESTIMATORS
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
    dr: Method | None = None,
    rr: Method | Result | Counts | None = None,
    tolerance: float | str = 1e-4,
    max_samples: float = MAX_SAMPLES,
    jackknife: int | str | None = None,
    jackknife_alpha: float | None = None,
    outside: str = "error",
    mean_separations: bool = False,
    seed: int = 0,
    threads: int | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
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
    dr, rr
        Methods; by default the cheapest that meets the tolerance. `rr` also takes
        `SplitRandoms`, or an earlier result with the same bins and geometry.
    tolerance
        The integration error of xi is at most `tolerance * max(1, |xi|)` in every bin. With
        "auto", it is at most a tenth of the Poisson error of DD.
    max_samples
        The look-ups of the window that one integral may take for that; then it warns.
    jackknife
        A number of compact regions of equal mass, or "labels" for the catalogues' own.
    jackknife_alpha
        The share removed of pairs with one end in a region; by default K / (2 + sqrt(2) (K - 1)).
    outside
        "error" or "drop", for galaxies where the window is empty.
    mean_separations, threads, checkpoint
        As for `count_pairs`.
    seed
        Of the scramblings and of split randoms.
    """
    bins = as_bins(bins)
    if isinstance(rr, str | os.PathLike):
        raise InputError(f"rr must be a method or a result, not {rr!r}. Read a file with load().")
    if data2 is None and (window2 is not None or randoms2 is not None):
        raise InputError("window2 and randoms2 belong to data2, which was not given.")
    if window is None and randoms is None:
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
    if not isinstance(jackknife, numbers.Real | None) and not (
        isinstance(jackknife, str) and jackknife == "labels"
    ):
        raise InputError(
            'jackknife must be a number of regions, or "labels" for catalogues made with labels=.'
        )
    if jackknife not in (None, "labels"):
        jackknife = whole_number(jackknife, "jackknife", 2, MAX_REGIONS)
        require_room(jackknife, bins)

    is_auto = isinstance(tolerance, str) and one_of(tolerance, "tolerance", ["auto"])

    # One catalogue that is given twice must stay one.
    given = {
        id(points): points for points in (data, data2, randoms, randoms2) if points is not None
    }
    catalogs = {key: suit_to_bins(as_catalog(points), bins) for key, points in given.items()}
    first = None if window is None else checked_window(window, bins)
    second = first if window2 is None else checked_window(window2, bins)
    if first and second and not np.array_equal(first.boxsize, second.boxsize):  # type: ignore[arg-type]
        raise InputError("The two windows must have the same periods, or none.")
    tracers = [Tracer(catalogs[id(data)], catalogs.get(id(randoms)), first)]
    if data2 is not None:
        tracers.append(Tracer(catalogs[id(data2)], catalogs.get(id(randoms2)), second))
    settings = Settings(
        bins=bins,
        boxsize=first.boxsize if first else None,
        mean_separations=mean_separations,
        seed=whole_number(seed, "seed", 0),
        threads=threads,
        checkpoint=checkpoint,
    )
    return Correlation(
        tuple(tracers),
        settings,
        dr,
        rr.rr if isinstance(rr, Result) else rr,
        estimator=one_of(estimator, "estimator", ESTIMATORS),
        tolerance="auto" if is_auto else positive_number(tolerance, "tolerance"),
        max_samples=positive_number(max_samples, "max_samples"),
        jackknife=jackknife,
        alpha=(
            None if jackknife_alpha is None else positive_number(jackknife_alpha, "jackknife_alpha")
        ),
        drop=one_of(outside, "outside", ("error", "drop")) == "drop",
    )
