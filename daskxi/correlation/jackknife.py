"""The regions of a measurement's jackknife."""

import numbers
from collections.abc import Sequence
from typing import Any

import numpy as np

from daskxi.bins import Bins, ThetaBins
from daskxi.catalogs.catalog import Catalog
from daskxi.catalogs.regions import (
    MAX_COMPARED,
    MAX_REGIONS,
    SAMPLE_PER_REGION,
    CompactRegions,
    LabelledRegions,
    Period,
    Regions,
    labels_of,
)
from daskxi.catalogs.sampling import sample_rows
from daskxi.correlation.tracers import Tracer, is_on_sky
from daskxi.errors import InputError, warn
from daskxi.execution import Runner
from daskxi.validation import whole_number
from daskxi.windows.shapes import Box
from daskxi.windows.window import Window, mass_sample

# A number of regions, "labels", or the regions themselves.
Jackknife = int | str | Regions | None

# The numbers that the jackknife of one count may hold.
MAX_REGION_BINS = 2**24


def require_room(regions: int, bins: Bins) -> None:
    if regions * bins.size > MAX_REGION_BINS:
        raise InputError(
            f"{regions} regions times {bins.size:,} bins are past the limit of "
            f"{MAX_REGION_BINS:,}. Use fewer of either."
        )


def _warn_if_intermingled(regions: LabelledRegions) -> None:
    if regions.has_lost_distances:
        warn(
            "The labels divide in distance, which a window or unlabelled points cannot follow in"
            " angles alone, so the jackknife errors are wrong. Give labels of the sky, or randoms"
            " with labels of their own."
        )
        return
    share = regions.share_like_neighbours()
    # Labels that are dealt at random agree by chance, for 1 / size of the points.
    if share < (1 + 1 / regions.size) / 2:
        warn(
            f"Only {share:.0%} of the labelled points have the label of their nearest neighbour, so"
            " the labels mark no clear regions that a window or unlabelled points could take. The"
            " jackknife errors are then unreliable. Give randoms with labels of their own."
        )


def _period_of(window: Window | None) -> Period | None:
    if not isinstance(window, Box) or window.boxsize is None:
        return None
    return Period(window.origin.tolist(), window.size.tolist())


def _catalogs_of(tracers: Sequence[Tracer]) -> list[Catalog]:
    others = [points for t in tracers for points in (t.randoms, t.shifted) if points is not None]
    return list(dict.fromkeys([t.galaxies for t in tracers] + others))


def _geometry_sample(tracer: Tracer, size: int, runner: Runner) -> tuple[np.ndarray, np.ndarray]:
    if tracer.window:
        return mass_sample(tracer.window, size)
    points = tracer.galaxies if tracer.randoms is None else tracer.randoms
    rows = sample_rows(points, size, runner)
    return rows[:, :3], points.layout.weights(rows)


def _require_same_labels(regions: LabelledRegions, catalog: Catalog, runner: Runner) -> None:
    """A catalogue's own labels are taken as they are, so they must be those of the regions."""
    if np.isin(labels_of([catalog], runner), regions.labels).all():
        rows = sample_rows(catalog, MAX_COMPARED, runner)
        same = regions.of_rows(rows, catalog.layout) == regions.of_positions(rows)
        if same.mean() > 0.75 * regions.share_like_neighbours():
            return
    raise InputError(
        "A catalogue has labels that are not those of the given jackknife regions. Make it"
        " without labels=, and each point gets the label of its place."
    )


def _check_given(regions: Regions, tracers: Sequence[Tracer], bins: Bins, runner: Runner) -> None:
    first, on_sky = tracers[0], is_on_sky(tracers[0])
    may_be_radial = isinstance(regions, LabelledRegions) and not isinstance(bins, ThetaBins)
    if regions.by_direction != on_sky and not (on_sky and may_be_radial):
        place = "on the sky" if on_sky else "in Cartesian coordinates"
        raise InputError(f"{regions!r} cannot divide a measurement {place}.")
    if regions.period != _period_of(first.window):
        raise InputError(
            f"The jackknife regions have the periodic box {regions.period}, and this measurement"
            f" has {_period_of(first.window)}."
        )
    if isinstance(regions, LabelledRegions):
        for catalog in _catalogs_of(tracers):
            if catalog.layout.labelled:
                _require_same_labels(regions, catalog, runner)
    size = SAMPLE_PER_REGION * max(regions.size, 32)
    samples = [_geometry_sample(tracer, size, runner)[0] for tracer in tracers]
    used = len(np.unique(regions.of_positions(np.concatenate(samples))))
    message = f"The survey lies in only {used} of the {regions.size} jackknife regions."
    # The closed forms of a box need every cell to be a part of it.
    if used < 2 or (used < regions.size and isinstance(first.window, Box)):
        raise InputError(f"{message} They belong to another survey.")
    if used < 0.9 * regions.size:
        warn(f"{message} Its covariance is as noisy as with {used}.")


def _pooled(samples: list[tuple[np.ndarray, np.ndarray]]) -> tuple[np.ndarray, np.ndarray]:
    """Each gets the same mass. They are mixed, so that the first points show all of them."""
    if len(samples) == 1:
        return samples[0]
    points = np.concatenate([rows[:, :3] for rows, _ in samples])
    masses = np.concatenate([weights / np.abs(weights).sum() for _, weights in samples])
    order = np.random.default_rng(0).permutation(len(points))
    return points[order], masses[order]


def checked_jackknife(jackknife: Any, bins: Bins) -> Jackknife:
    if jackknife is None or (isinstance(jackknife, str) and jackknife == "labels"):
        return jackknife
    if isinstance(jackknife, Regions):
        require_room(jackknife.size, bins)
        return jackknife
    if not isinstance(jackknife, numbers.Real):
        raise InputError(
            'jackknife must be a number of regions, or "labels" for catalogues made with labels=,'
            " or the .regions of a result."
        )
    require_room(size := whole_number(jackknife, "jackknife", 2, MAX_REGIONS), bins)
    return size


def make_regions(
    jackknife: Jackknife,
    tracers: Sequence[Tracer],
    bins: Bins,
    runner: Runner,
    cut_from: Sequence[Tracer] = (),
) -> Regions | None:
    """Compact regions are cut from the geometry of the first tracer, unless others are named."""
    if jackknife is None:
        return None
    if isinstance(jackknife, Regions):
        _check_given(jackknife, tracers, bins, runner)
        return jackknife
    on_sky, period = is_on_sky(tracers[0]), _period_of(tracers[0].window)
    if isinstance(jackknife, str):
        catalogs = _catalogs_of(tracers)
        labelled = LabelledRegions(catalogs, on_sky, period, runner)
        require_room(labelled.size, bins)
        has_window_alone = any(tracer.randoms is None for tracer in tracers)
        if has_window_alone or not all(catalog.layout.labelled for catalog in catalogs):
            _warn_if_intermingled(labelled)
        return labelled
    size = SAMPLE_PER_REGION * max(jackknife, 32)
    samples = [_geometry_sample(tracer, size, runner) for tracer in cut_from or tracers[:1]]
    return CompactRegions(jackknife, *_pooled(samples), on_sky, period)
