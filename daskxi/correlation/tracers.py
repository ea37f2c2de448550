"""What is measured: galaxies with their randoms or window, and the checks that they must pass."""

import dataclasses
from dataclasses import dataclass

import numpy as np

from daskxi.bins import Bins
from daskxi.catalogs.catalog import Catalog
from daskxi.catalogs.regions import Regions
from daskxi.checks.containment import points_in_window
from daskxi.checks.labels import check_labels
from daskxi.checks.matching import check_randoms, check_window
from daskxi.counting.pairs import require_weight, suit_to_bins
from daskxi.counting.weights import PairWeights, check_bitweights, weighted_singly
from daskxi.execution import Runner
from daskxi.integrals.choice import suits_rings
from daskxi.integrals.problem import Problem
from daskxi.windows.window import Window


@dataclass(frozen=True)
class Tracer:
    """One kind of galaxy. An auto-correlation has one tracer, and a cross-correlation two."""

    galaxies: Catalog
    randoms: Catalog | None
    window: Window | None
    # After reconstruction, the randoms that were displaced like the galaxies.
    shifted: Catalog | None = None


def named_catalogs(tracers: tuple[Tracer, ...]) -> dict[str, Catalog]:
    """By the names of the arguments of `correlate`."""
    found: dict[str, Catalog | None] = {}
    for tracer, suffix in zip(tracers, ("", "2"), strict=False):
        found.update({f"data{suffix}": tracer.galaxies, f"randoms{suffix}": tracer.randoms})
        found[f"shifted{suffix}"] = tracer.shifted
    return {name: catalog for name, catalog in found.items() if catalog is not None}


def is_on_sky(tracer: Tracer) -> bool:
    return (tracer.window or tracer.galaxies.layout).frame != "cartesian"


def _same_points(a: Catalog, b: Catalog) -> bool:
    first, second = a.chunks(), b.chunks()
    alike = np.array_equal(first.index.table, second.index.table)
    return a is b or (alike and first.digest == second.digest)


def _sharing(tracers: tuple[Tracer, ...], kind: str) -> tuple[Tracer, ...]:
    """Counted as two sets, the points of one catalogue would each be paired with themselves."""
    first, last = (getattr(tracer, kind) for tracer in (tracers[0], tracers[-1]))
    if first is None or last is None or not _same_points(first, last):
        return tracers
    return (*tracers[:-1], dataclasses.replace(tracers[-1], **{kind: first}))


def checked(
    tracers: tuple[Tracer, ...], drop: bool, weights: PairWeights | None, runner: Runner
) -> tuple[Tracer, ...]:
    """The tracers as they are counted. With `drop`, points outside the window are left out."""
    catalogs = named_catalogs(tracers)
    for name, catalog in catalogs.items():
        is_alone = catalogs.get(f"{name}2", catalog) is catalog and not name.endswith("2")
        require_weight(catalog, name, runner, pairs=is_alone)
    tracers = _sharing(_sharing(tracers, "randoms"), "shifted")

    inside: dict[tuple[int, int], Catalog] = {}

    def cut(catalog: Catalog, window: Window | None, name: str) -> Catalog:
        key = id(catalog), id(window)
        if key not in inside:
            inside[key] = (
                points_in_window(catalog, window, drop, runner, name) if window else catalog
            )
        return inside[key]

    found = []
    for tracer, suffix in zip(tracers, ("", "2"), strict=False):
        galaxies, window, randoms, shifted = tracer.galaxies, tracer.window, None, tracer.shifted
        # Reconstruction moves galaxies over the window's edges, and the shifted randoms with them.
        if shifted is None or (window and window.boxsize is not None):
            galaxies = cut(galaxies, window, "galaxies")
        if weights:
            check_bitweights(galaxies, weights, runner)
        singly = weighted_singly(galaxies, weights)
        if window and shifted is None:
            check_window(singly, window, runner)
        if tracer.randoms is not None:
            # Whatever cuts the galaxies must cut their randoms too.
            randoms = cut(tracer.randoms, window, f"randoms{suffix}")
        if (reference := randoms if shifted is None else shifted) is not None:
            name = "randoms" if shifted is None else "shifted randoms"
            check_randoms(singly, reference, window, runner, name + suffix)
        found.append(Tracer(galaxies, randoms, window, shifted))
    return tuple(found)


def with_randoms_if_needed(tracer: Tracer, bins: Bins, regions: Regions | None) -> Tracer:
    """Where `Rings` cannot serve a window from randoms, only counting them is right."""
    window = tracer.window
    if window is None or window._randoms is None or tracer.randoms is not None:
        return tracer
    if suits_rings(Problem(bins, window, window, regions)):
        return tracer
    return dataclasses.replace(tracer, randoms=suit_to_bins(window._randoms.catalog, bins))


def check_jackknife_labels(tracers: tuple[Tracer, ...], runner: Runner) -> None:
    check_labels(named_catalogs(tracers), is_on_sky(tracers[0]), runner)
