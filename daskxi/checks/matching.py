"""Warn if a window or randoms do not match the galaxies, with the likely cause and the remedy."""

import weakref

import numpy as np

from daskxi import sky
from daskxi.catalogs.catalog import Catalog
from daskxi.catalogs.sampling import sample_of_blocks, sample_rows
from daskxi.checks.mismatch import Mismatch, Sample, find_mismatches
from daskxi.checks.periodic import looks_uniform
from daskxi.errors import warn
from daskxi.execution import Runner
from daskxi.windows.randoms import SortedRandoms
from daskxi.windows.shapes import Box, Sphere
from daskxi.windows.window import Window, mass_sample

# More would find only offsets that are too small to matter.
MAX_GALAXIES = 2**17
# A window's points are spread evenly, so fewer do than of randoms.
WINDOW_POINTS = 2**11, 2**16
_PARTS = {"radial": "radial selection", "angular": "footprint"}
# By their size. They are kept apart from the window, which travels to the workers.
_SAMPLES: weakref.WeakKeyDictionary[SortedRandoms, dict[int, np.ndarray]] = (
    weakref.WeakKeyDictionary()
)


def _sample_of(catalog: Catalog, size: int, window: Window | None, runner: Runner) -> Sample:
    """A periodic `window` wraps it."""
    rows = sample_rows(catalog, size, runner)
    weights = catalog.layout.weights(rows)
    if not weights.all():
        rows, weights = rows[weights != 0], weights[weights != 0]
    return Sample(window.wrap(rows[:, :3].T).T if window else rows[:, :3], weights)


def check_window(galaxies: Catalog, window: Window, runner: Runner) -> None:
    if window._randoms is not None:
        _check_window_from_randoms(galaxies, window._randoms, window.frame == "angular", runner)
        return
    if (
        window.boxsize is not None
        and window.mass is not None
        and window.dimensions == 3
        and looks_uniform(galaxies, window.boxsize, runner)
    ):
        return
    sample = _sample_of(galaxies, MAX_GALAXIES, window, runner)
    size = int(np.clip(len(sample.weights) // 2, *WINDOW_POINTS))
    reference = Sample(*mass_sample(window, size))
    center = window.center if isinstance(window, Sphere) else np.zeros(3)
    observer = None if isinstance(window, Box) else center
    if found := find_mismatches(sample, reference, window.frame, window.dimensions, observer):
        causes = dict.fromkeys(_window_cause(m, galaxies, window) for m in _largest_first(found))
        warn(f"{_verdict(found, 'window')} {' '.join(causes)}")


def _randoms_to_compare(galaxies: Sample) -> int:
    """A power of 2, so that many mocks of like size share one sample."""
    return 2 ** (2 * len(galaxies.weights) + 2048).bit_length()


def _check_window_from_randoms(
    galaxies: Catalog, randoms: SortedRandoms, is_angular: bool, runner: Runner
) -> None:
    """With as many randoms, and in the same ways, as if they were counted."""
    sample = _sample_of(galaxies, MAX_GALAXIES, None, runner)
    size, known = _randoms_to_compare(sample), _SAMPLES.setdefault(randoms, {})
    if size not in known:
        known[size] = (
            randoms.sample[:size]
            if len(randoms.sample) >= min(size, len(randoms))
            else sample_of_blocks(randoms.catalog.blocks, size / len(randoms), runner)
        )
    rows = known[size]
    weights = rows[:, 3] if rows.shape[1] > 3 else np.ones(len(rows))
    reference = Sample(sky.directions(rows) if is_angular else rows[:, :3], weights)
    frame = "angular" if is_angular else galaxies.layout.frame
    if found := find_mismatches(sample, reference, frame, 3, np.zeros(3)):
        _warn_of_randoms(found, "window", galaxies.layout.weighted, bool((weights != 1).any()))


def check_randoms(
    galaxies: Catalog, randoms: Catalog, window: Window | None, runner: Runner, name: str
) -> None:
    sample = _sample_of(galaxies, MAX_GALAXIES, window, runner)
    size = _randoms_to_compare(sample)
    if (key := ("sample", size, window and window.digest)) not in randoms._known:
        randoms._known[key] = _sample_of(randoms, size, window, runner)
    reference = randoms._known[key]
    layouts = galaxies.layout, randoms.layout
    frame = next((layout.frame for layout in layouts if layout.frame != "cartesian"), "cartesian")
    observer = None if isinstance(window, Box) else np.zeros(3)
    if found := find_mismatches(sample, reference, frame, galaxies.layout.dimensions, observer):
        _warn_of_randoms(found, name, galaxies.layout.weighted, randoms.layout.weighted)


def _warn_of_randoms(
    found: list[Mismatch], name: str, galaxies_weighted: bool, randoms_weighted: bool
) -> None:
    causes = [_randoms_cause(mismatch) for mismatch in _largest_first(found)]
    if galaxies_weighted != randoms_weighted:
        side = "galaxies" if galaxies_weighted else "randoms"
        causes.insert(
            0,
            f"Only the {side} have weights: one that depends on position, such as FKP's, must"
            " be on both sides (weight=, --randoms-weight).",
        )
    warn(f"{_verdict(found, name)} {' '.join(dict.fromkeys(causes))}")


def _largest_first(found: list[Mismatch]) -> list[Mismatch]:
    """Without those that are only a large one's shadow."""
    largest = max(mismatch.offset for mismatch in found)
    return sorted((m for m in found if m.offset >= 0.2 * largest), key=lambda m: -m.offset)


def _verdict(found: list[Mismatch], name: str) -> str:
    if found[0].kind == "apart":
        return f"Most galaxies lie far from the {name}, so xi is wrong by more than 1."
    words = {"radial": "in distance", "angular": "on the sky"}
    ways = dict.fromkeys(words.get(m.kind, f"along {m.kind}") for m in _largest_first(found))
    offset = np.prod([1 + mismatch.offset for mismatch in found]) - 1
    return (
        f"The galaxies and the {name} do not match {' and '.join(ways)}, which raises xi by about"
        f" {offset:.2g} at separations below the scale of the mismatch."
    )


def _window_cause(mismatch: Mismatch, galaxies: Catalog, window: Window) -> str:
    is_too_large = mismatch.empty > 0.3 * min(mismatch.offset, 0.3)
    if isinstance(window, Box | Sphere):
        if not is_too_large:
            return "Their density is not the window's: give it as selection=, or use randoms."
        lo, hi = galaxies.chunks().index.bounds
        extent = (hi - lo)[: window.dimensions].round(3).tolist()
        shape = f"a box of {window.size.tolist()}" if isinstance(window, Box) else repr(window)
        return (
            f"Part of the window holds no galaxies: they span {extent} of {shape}."
            " Check its size, and the units."
        )
    if mismatch.kind == "apart":
        return "Do they cover the same volume?"
    look = " Look at window.plot(galaxies) (--plot-window)."
    if is_too_large:
        cut = "redshifts= (--redshifts)" if mismatch.kind == "radial" else "& or - (--ra, --veto)"
        return (
            f"About {mismatch.empty:.1%} of the window's {_PARTS[mismatch.kind]} holds no galaxies:"
            f" cut it to the sample with {cut}.{look}"
        )
    if mismatch.kind == "angular":
        return (
            "Does the mask's completeness apply to these weighted galaxies (if not, binary=True),"
            f" is a veto missing, or do two regions differ in density?{look}"
        )
    weights = " It must include weights that depend on distance, such as FKP's."
    return (
        "Is the n(z) that of this sample, and a density or dN/dz as stated?"
        f"{weights * galaxies.layout.weighted} RadialSelection.from_catalog (--nz data) takes it"
        f" from the galaxies.{look}"
    )


def _randoms_cause(mismatch: Mismatch) -> str:
    if mismatch.kind == "radial" and mismatch.offset < 1:
        return (
            "The randoms need the n(z), the cuts (redshifts=, where=) and the cosmology of the"
            " galaxies."
        )
    if mismatch.kind == "angular" and mismatch.offset < 1:
        return (
            "Two regions may have different ratios of randoms to galaxies: measure them apart, or"
            " scale each region's random weights to one ratio. Or a mask or a veto was applied to"
            " one side only."
        )
    return "Do they cover the same volume, with the same units, n(z) and cuts?"
