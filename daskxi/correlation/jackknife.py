"""The regions of a measurement's jackknife."""

from daskxi.bins import Bins
from daskxi.catalogs.regions import SAMPLE_PER_REGION, CompactRegions, LabelledRegions, Regions
from daskxi.catalogs.sampling import sample_rows
from daskxi.correlation.tracers import Tracer, is_on_sky
from daskxi.errors import InputError, warn
from daskxi.execution import Runner
from daskxi.windows.window import mass_sample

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


def make_regions(
    jackknife: int | str | None, tracers: tuple[Tracer, ...], bins: Bins, runner: Runner
) -> Regions | None:
    """`jackknife` is a number of regions, or "labels"."""
    if jackknife is None:
        return None
    window, randoms, on_sky = tracers[0].window, tracers[0].randoms, is_on_sky(tracers[0])
    wrap = window.wrap if window and window.boxsize is not None else None
    if isinstance(jackknife, str):
        catalogs = [t.galaxies for t in tracers] + [
            points for t in tracers for points in (t.randoms, t.shifted) if points is not None
        ]
        labelled = LabelledRegions(catalogs, on_sky, wrap, runner)
        require_room(labelled.size, bins)
        has_window_alone = any(tracer.randoms is None for tracer in tracers)
        if has_window_alone or not all(catalog.layout.labelled for catalog in catalogs):
            _warn_if_intermingled(labelled)
        return labelled
    size = SAMPLE_PER_REGION * max(jackknife, 32)
    if window:
        return CompactRegions(jackknife, *mass_sample(window, size), on_sky, wrap)
    assert randoms is not None
    rows = sample_rows(randoms, size, runner)
    return CompactRegions(jackknife, rows, randoms.layout.weights(rows), on_sky, wrap)
