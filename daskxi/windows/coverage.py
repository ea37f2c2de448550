"""Check that the galaxies lie in the window, and that they fill it."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from daskxi import sky
from daskxi.catalogs.catalog import Catalog
from daskxi.catalogs.partition import Partition
from daskxi.catalogs.rows import Layout
from daskxi.errors import InputError, warn
from daskxi.execution import Graph, Runner
from daskxi.sequences import Sequence
from daskxi.windows.shapes import Box
from daskxi.windows.window import Window

# Cells this rich are hardly ever empty through clustering alone.
GALAXIES_PER_CELL = 200
MAX_CELLS = 64
SAMPLES_PER_CELL = 64
EMPTY_BELOW = 0.05
WARN_ABOVE = 0.06
# Among shells of equal mass. Only a pencil beam scatters more through clustering.
MAX_SCATTER = 0.25
# The share of a box's side that may lie beyond its galaxies.
MAX_MARGIN = 0.02

View = tuple[str, Callable[[np.ndarray], np.ndarray], Partition]


def mass_sample(window: Window, size: int) -> tuple[np.ndarray, np.ndarray]:
    """Rows of positions, and weights, that trace the window's density."""
    points, weights = window.from_cube(Sequence("halton", 3, (0,)).take(0, size))
    weights = np.ones(size) if weights is None else weights
    if not weights.any():
        raise InputError(f"{window!r} is empty: its density is 0 wherever it was tried.")
    return points.T[weights > 0], weights[weights > 0]


def _distances(rows: np.ndarray) -> np.ndarray:
    return sky.distances(rows)[:, None] * [1.0, 0.0, 0.0]


def _inside(window: Window, rows: np.ndarray) -> np.ndarray:
    return window.density(rows[:, :3].T.copy()) > 0


def _views(window: Window, galaxies: int) -> list[View]:
    """Ways to cut the window into cells of equal mass."""
    cells = min(galaxies // GALAXIES_PER_CELL, MAX_CELLS)
    if cells < 2:
        return []
    rows, weights = mass_sample(window, SAMPLES_PER_CELL * MAX_CELLS)
    ways: dict[str, list[tuple[str, Any, int]]] = {
        "cartesian": [("volume", np.asarray, cells)],
        "angular": [("footprint", np.asarray, cells)],
    }
    ways["sky"] = [
        ("footprint", sky.directions, cells),
        ("radial selection", _distances, min(cells, 16)),
    ]
    return [
        (name, view, Partition.of_sample(view(rows), n, weights))
        for name, view, n in ways[window.frame]
    ]


def _census(
    rows: np.ndarray, layout: Layout, window: Window, views: list[View]
) -> tuple[int, list[float], list[np.ndarray]]:
    inside = _inside(window, rows)
    points, weights = window.wrap(rows[inside, :3].T).T, np.abs(layout.weights(rows)[inside])
    filled = [
        np.bincount(cells.cells(view(points)), weights, cells.size) for _, view, cells in views
    ]
    return int((~inside).sum()), rows[~inside][:1, : layout.dimensions].ravel().tolist(), filled


def _extent(catalog: Catalog) -> np.ndarray:
    lo, hi = catalog.chunks().index.bounds
    return (hi - lo)[: catalog.layout.dimensions]


def _check_span(box: Box, catalog: Catalog) -> None:
    """A box that is a little too large leaves no cell empty."""
    extent = _extent(catalog)
    if (1 - extent / box.size).max() > max(MAX_MARGIN, GALAXIES_PER_CELL / len(catalog)):
        warn(
            f"The galaxies span {extent.round(3).tolist()} of a box of {box.size.tolist()}."
            " A window larger than the sample makes xi wrong at all scales: check its size."
        )


def _check_filling(filled: np.ndarray, part: str, window: Window, catalog: Catalog) -> None:
    """`filled` is the weight of the galaxies in cells of equal mass."""
    empty = np.mean(filled < EMPTY_BELOW * filled.mean())
    if empty > WARN_ABOVE:
        warn(
            f"About {empty:.0%} of the window's {part} holds no galaxies, or next to none. "
            "A window larger than the sample makes xi wrong at all scales: cut it to the sample."
        )
    elif isinstance(window, Box) and window.selection is None:
        _check_span(window, catalog)
    elif (
        part == "radial selection"
        and len(filled) >= 8
        and filled.std() > MAX_SCATTER * filled.mean()
    ):
        weights = " It must include weights that depend on distance, such as FKP's."
        warn(
            f"The galaxies depart from the radial selection by {filled.std() / filled.mean():.0%}"
            f" rms. Is it a density or dN/dz, as stated?{weights * catalog.layout.weighted}"
            " Look at window.plot(galaxies) (--plot-window)."
        )


def points_in_window(
    catalog: Catalog,
    window: Window,
    drop: bool,
    runner: Runner,
    name: str,
    check_filling: bool = False,
) -> Catalog:
    """The catalogue, if it fits the window; with `drop`, less the points outside."""
    if catalog.layout.dimensions != window.dimensions:
        raise InputError(
            f"The points have {catalog.layout.dimensions} dimensions,"
            f" and the window has {window.dimensions}."
        )
    chunks = catalog.chunks(runner)
    size = chunks.index.size
    # In a periodic box any origin will do, as long as the points fit in one period.
    if window.boxsize is not None and (_extent(catalog) > window.boxsize * (1 + 1e-6)).any():
        _refuse_overhang(catalog, window, runner, name)
    made_with = getattr(getattr(window, "radial", None), "cosmology", None)
    if made_with and catalog.layout.cosmology not in (None, made_with):
        warn(
            f"The catalogue has the cosmology {catalog.layout.cosmology},"
            f" and the radial selection {made_with}."
        )

    views = _views(window, size) if check_filling else []
    shared: Graph = {}
    arguments = catalog.layout, runner.share(shared, window), runner.share(shared, views)
    results = chunks.blocks.map("census", _census, *arguments, graph=shared).compute(
        runner, "checking the window"
    )
    outside = sum(count for count, _, _ in results)
    if outside and (not drop or outside == size):
        example = np.array(next(point for count, point, _ in results if count))
        remedy = (
            "" if outside == size else ' To leave them out, give outside="drop" (--outside drop).'
        )
        raise InputError(
            f"{outside:,} of {size:,} {name} lie outside the window, where its density is 0 "
            f"(one is at {_place(example, window)}). {window.outside_hint}{remedy}"
        )
    for k, (part, _, _) in enumerate(views):
        filled = np.sum([cells[k] for _, _, cells in results], axis=0)
        _check_filling(filled, part, window, catalog)
    if not outside:
        return catalog
    warn(f"Dropped {outside:,} of {size:,} {name} that lie outside the window.")
    kept = catalog.subset(functools.partial(_inside, window))
    kept.chunks(runner)
    return kept


def _count_wrapped(rows: np.ndarray, window: Window) -> int:
    points = rows[:, :3].T
    return int((window.wrap(points) != points).any(axis=0).sum())


def _refuse_overhang(catalog: Catalog, window: Window, runner: Runner, name: str) -> None:
    count = sum(
        catalog.blocks.map("overhang", _count_wrapped, window).compute(
            runner, "checking the window"
        )
    )
    raise InputError(
        f"{count:,} of {len(catalog):,} {name} lie outside the window {window!r}, and they span"
        " more than one period. Check the size and the units, or wrap the positions:"
        " positions % size."
    )


def _place(point: np.ndarray, window: Window) -> str:
    if window.frame == "cartesian":
        return "(" + ", ".join(f"{x:g}" for x in point) + ")"
    ra, dec = sky.angles(point[None])
    distance = f", {np.linalg.norm(point):.1f} Mpc/h" if window.frame == "sky" else ""
    return f"RA {ra[0]:.4f}, Dec {dec[0]:.4f}{distance}"


def compare_extents(galaxies: Catalog, randoms: Catalog, boxsize: np.ndarray | None) -> None:
    """Catch randoms in other units, or of another part of the sky."""
    (lo, hi), (random_lo, random_hi) = galaxies.chunks().index.bounds, randoms.chunks().index.bounds
    size = np.maximum(hi, random_hi) - np.minimum(lo, random_lo)
    shared = np.minimum(hi, random_hi) - np.maximum(lo, random_lo)
    if boxsize is None and min(len(galaxies), len(randoms)) >= 100 and (shared < 0.5 * size).any():
        warn(
            f"The galaxies span {lo.round(2).tolist()} to {hi.round(2).tolist()}, and the randoms"
            f" {random_lo.round(2).tolist()} to {random_hi.round(2).tolist()}."
            " Do they cover the same volume?"
        )
