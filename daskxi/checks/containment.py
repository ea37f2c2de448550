"""Check that points lie where their window is not empty."""

import functools

import numpy as np

from daskxi import sky
from daskxi.catalogs.catalog import Catalog
from daskxi.catalogs.rows import Layout
from daskxi.catalogs.sampling import thinned
from daskxi.errors import InputError, warn
from daskxi.execution import Graph, Runner
from daskxi.windows.window import Window

# Points may span this much more than a period through rounding alone.
_ROUNDED_SPAN = 1.002
# Points pushed over a periodic box's faces thin out. Those of a larger box go on at their full
# density, and so beyond this share of it.
_FULL_DENSITY = 0.6
_OVERHANG_SAMPLE = 2**16


def _is_inside(window: Window, layout: Layout, rows: np.ndarray) -> np.ndarray:
    """A point of weight 0 takes no part in any count, so it may lie anywhere."""
    return (window.density(rows[:, :3].T.copy()) > 0) | (layout.weights(rows) == 0)


def _outsiders(rows: np.ndarray, layout: Layout, window: Window) -> tuple[int, list[float]]:
    """Their number, and the position of one."""
    outside = rows[~_is_inside(window, layout, rows)]
    return len(outside), outside[:1, : layout.dimensions].ravel().tolist()


def points_in_window(
    catalog: Catalog, window: Window, drop: bool, runner: Runner, name: str
) -> Catalog:
    """The catalogue, if it fits the window; with `drop`, less the points outside."""
    if catalog.layout.dimensions != window.dimensions:
        raise InputError(
            f"The points have {catalog.layout.dimensions} dimensions,"
            f" and the window has {window.dimensions}."
        )
    chunks = catalog.chunks(runner)
    if window._cosmology and catalog.layout.cosmology not in (None, window._cosmology):
        warn(
            f"The catalogue has the cosmology {catalog.layout.cosmology},"
            f" and the radial selection {window._cosmology}."
        )
    if window.boxsize is not None:
        _check_period(catalog, window, window.boxsize, runner, name)
    if window._holds_all_within(*chunks.index.bounds):
        return catalog
    shared: Graph = {}
    arguments = catalog.layout, runner.share(shared, window)
    found = chunks.blocks.map("outsiders", _outsiders, *arguments, graph=shared)
    results = found.compute(runner, "checking the window")
    outside, size = sum(count for count, _ in results), chunks.index.size
    if not outside:
        return catalog
    if not drop or outside == size:
        example = np.array(next(point for count, point in results if count))
        remedy = ' To leave them out, give outside="drop" (--outside drop).' * (outside < size)
        raise InputError(
            f"{outside:,} of {size:,} {name} lie outside the window, where its density is 0 "
            f"(one is at {_place(example, window)}). {window.outside_hint}{remedy}"
        )
    warn(f"Dropped {outside:,} of {size:,} {name} that lie outside the window.")
    kept = catalog.subset(functools.partial(_is_inside, window, catalog.layout))
    kept.chunks(runner)
    return kept


def _check_period(
    catalog: Catalog, window: Window, periods: np.ndarray, runner: Runner, name: str
) -> None:
    """Any origin will do, and so will points that redshift space has pushed over the faces."""
    lo, hi = catalog.chunks(runner).index.bounds
    spans = (hi - lo)[: len(periods)] / periods
    if (spans <= _ROUNDED_SPAN).all():
        return
    rows = thinned(catalog, _OVERHANG_SAMPLE, runner)
    for axis in np.flatnonzero(spans > _ROUNDED_SPAN):
        x = np.sort(rows[:, axis])
        beyond = len(x) - np.max(np.searchsorted(x, x + periods[axis], "right") - np.arange(len(x)))
        if beyond > max(3, _FULL_DENSITY * (1 - 1 / spans[axis]) * len(x)):
            raise InputError(
                f"About {beyond / len(x):.1%} of the {name} lie outside the window {window!r}, and"
                f" they span more than one period, {hi[axis] - lo[axis]:g} in {'xyz'[axis]}. Check"
                " the size and the units. If both are right, wrap the positions: positions % size."
            )


def _place(point: np.ndarray, window: Window) -> str:
    if window.frame == "cartesian":
        return "(" + ", ".join(f"{x:g}" for x in point) + ")"
    ra, dec = sky.angles(point[None])
    distance = f", {np.linalg.norm(point):.1f} Mpc/h" if window.frame == "sky" else ""
    return f"RA {ra[0]:.4f}, Dec {dec[0]:.4f}{distance}"
