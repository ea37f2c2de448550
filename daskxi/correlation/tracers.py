"""What is measured: galaxies with their randoms or window, and the checks that they must pass."""

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from daskxi.bins import Bins
from daskxi.catalogs.catalog import Catalog
from daskxi.catalogs.regions import Regions
from daskxi.checks.containment import points_in_window
from daskxi.checks.labels import check_labels
from daskxi.checks.matching import check_randoms, check_window
from daskxi.counting.pairs import require_weight, suit_to_bins
from daskxi.counting.weights import PairWeights, check_bitweights, weighted_singly
from daskxi.errors import concerning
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
    found: list[Tracer] = []
    for tracer in tracers:
        own, earlier = getattr(tracer, kind), [getattr(other, kind) for other in found]
        same = (c for c in earlier if c is not None and own is not None and _same_points(c, own))
        found.append(dataclasses.replace(tracer, **{kind: next(same, own)}))
    return tuple(found)


def require_weights(tracers: tuple[Tracer, ...], runner: Runner) -> None:
    catalogs = named_catalogs(tracers)
    for name, catalog in catalogs.items():
        is_alone = catalogs.get(f"{name}2", catalog) is catalog and not name.endswith("2")
        require_weight(catalog, name, runner, pairs=is_alone)


def checked(
    tracers: tuple[Tracer, ...],
    drop: bool,
    weights: PairWeights | None,
    runner: Runner,
    names: Sequence[Any] = (),
) -> tuple[Tracer, ...]:
    """The tracers as they are counted. With `drop`, points outside the window are left out.

    Messages give their `names`, if they are samples that have some.
    """
    inside: dict[tuple[Catalog, str], Catalog] = {}

    def cut(catalog: Catalog, window: Window | None, name: str) -> Catalog:
        if window is None:
            return catalog
        if (key := (catalog, window.digest)) not in inside:
            inside[key] = points_in_window(catalog, window, drop, runner, name)
        return inside[key]

    def check(tracer: Tracer, suffix: str) -> Tracer:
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
        return Tracer(galaxies, randoms, window, shifted)

    found = []
    for k, tracer in enumerate(_sharing(_sharing(tracers, "randoms"), "shifted")):
        with concerning(f"Sample {names[k]!r}" if names else None):
            found.append(check(tracer, "2" if k and not names else ""))
    return tuple(found)


def with_randoms_if_needed(tracer: Tracer, bins: Bins, regions: Regions | None) -> Tracer:
    """Where `Rings` cannot serve a window from randoms, only counting them is right."""
    window = tracer.window
    if window is None or window._randoms is None or tracer.randoms is not None:
        return tracer
    if suits_rings(Problem(bins, window, window, regions)):
        return tracer
    return dataclasses.replace(tracer, randoms=suit_to_bins(window._randoms.catalog, bins))


def check_jackknife_labels(
    tracers: tuple[Tracer, ...], runner: Runner, names: Sequence[Any] = ()
) -> None:
    titles: dict[Catalog, str] = {}
    for name, tracer in zip(names, tracers, strict=False):
        for role, catalog in named_catalogs((tracer,)).items():
            titles.setdefault(catalog, f"the {role} of {name!r}")
    catalogs = {title: catalog for catalog, title in titles.items()} or named_catalogs(tracers)
    check_labels(catalogs, is_on_sky(tracers[0]), runner)
