"""The terms of an estimator, such as DD and RR. Each knows its two sides, and how it is found."""

import dataclasses
import os
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from daskxi.bins import Bins
from daskxi.catalogs.catalog import Catalog
from daskxi.catalogs.regions import Regions
from daskxi.correlation import splitting
from daskxi.correlation.tracers import Tracer
from daskxi.counting.counts import Counts
from daskxi.counting.cuts import PairCut
from daskxi.counting.pairs import PairCount, effective_pairs
from daskxi.counting.probes import Probing, probes_among
from daskxi.counting.trees import Grouping
from daskxi.counting.weights import PairWeights, weighted_singly
from daskxi.errors import InputError
from daskxi.execution import Runner
from daskxi.integrals.choice import choose_method
from daskxi.integrals.expected import require_no_angular_dr
from daskxi.integrals.methods import SplitRandoms
from daskxi.integrals.problem import Problem, Request
from daskxi.meshes.method import Mesh
from daskxi.windows.window import Window


@dataclass(frozen=True)
class Settings:
    """What all terms of a measurement share."""

    bins: Bins
    boxsize: np.ndarray | None
    mean_separations: bool
    seed: int
    threads: int | None
    checkpoint: str | os.PathLike[str] | None
    cut: PairCut | None
    pair_weights: PairWeights | None
    dd: Mesh | None = None
    # Those of the measurement, to which meshes are held.
    estimator: str = "landy-szalay"
    tolerance: float | str = 1e-4


@dataclass(frozen=True)
class Counted:
    """The pairs from `first` to `second`, or within `first` if there is no second."""

    name: str
    first: Catalog
    second: Catalog | None
    split: SplitRandoms | None = None
    weights: PairWeights | None = None
    # Whether `first` and `second` are in the opposite order to the letters of the name.
    is_mirrored: bool = False

    @property
    def letters(self) -> str:
        """Those of `first` and `second`: D for galaxies, R for randoms and S for shifted ones."""
        return self.name[::-1] if self.is_mirrored else self.name

    @property
    def identity(self) -> tuple[Any, ...]:
        """The same for two terms that count the same pairs."""
        return self.letters, self.first, self.second, self.split, self.weights

    def effective_pairs(self, bins: Bins) -> float:
        pairs = effective_pairs(self.first, self.second, bins)
        return pairs / (self.split.splits if self.split else 1)

    def probing(self, settings: Settings, regions: Regions | None, runner: Runner) -> Probing:
        ends = self.first, self.first if self.second is None else self.second
        sides = zip(self.letters, ends, strict=True)
        probes = [None if kind == "D" else probes_among(side, runner) for kind, side in sides]
        return Probing(dataclasses.replace(self, split=None).count(settings, regions), *probes)

    def count(self, settings: Settings, regions: Regions | None) -> PairCount:
        splits = self.split.splits if self.split else 1
        return PairCount(
            self.first,
            self.second,
            settings.bins,
            settings.boxsize,
            settings.threads,
            settings.mean_separations,
            settings.checkpoint,
            Grouping(regions, splits, settings.seed if splits > 1 else 0),
            cut=settings.cut,
            pair_weights=self.weights,
        )

    def parts(self, settings: Settings, regions: Regions | None, runner: Runner) -> "Parts":
        """The counts that it takes: one, but more for randoms that are split."""
        if self.split is None:
            return Parts(None, [self.count(settings, regions)], False)
        near_bins, far_bins = splitting.cut_in_two(settings.bins, self.split.above)
        whole = dataclasses.replace(self, split=None)
        files = splitting.files_to_split_by(self.first, self.second, self.split.splits, runner)
        sets = [dataclasses.replace(whole, first=a, second=b) for a, b in files] or [self]
        near = (
            whole.count(dataclasses.replace(settings, bins=near_bins), regions)
            if near_bins
            else None
        )
        far = (
            [t.count(dataclasses.replace(settings, bins=far_bins), regions) for t in sets]
            if far_bins
            else []
        )
        return Parts(near, far, bool(files))


class Parts(NamedTuple):
    """`near` counts all pairs in the first rows of bins, and the `rest` add up to the others."""

    near: PairCount | None
    rest: list[PairCount]
    by_file: bool

    @property
    def counts(self) -> list[PairCount]:
        return [self.near, *self.rest] if self.near else self.rest

    def joined(self, found: list[Counts], bins: Bins) -> Counts:
        """From the results of `counts`."""
        near, rest = (found[0], found[1:]) if self.near else (None, found)
        far = splitting.added(rest) if rest else None
        whole = splitting.stacked(near, far, bins) if near and far else near or far
        assert whole is not None
        return whole._noting({"by_file": True} if self.by_file else {})


@dataclass(frozen=True)
class Integrated:
    """The pairs from `source` to a window, or with `backwards` from the window to `source`."""

    name: str
    source: Catalog | Window
    target: Window
    backwards: bool
    method: Any

    def identity(self, bins: Bins) -> tuple[Any, ...]:
        """The same for two terms that integrate the same pairs."""
        if isinstance(self.source, Window):
            ends = [self.source.digest, self.target.digest]
            return tuple(sorted(ends) if bins.ignores_order else ends)
        return self.source, self.target.digest, self.backwards and not bins.ignores_order

    def request(self, settings: Settings, regions: Regions | None) -> Request:
        origin = self.source if isinstance(self.source, Window) else None
        problem = Problem(settings.bins, self.target, origin, regions, self.backwards, settings.cut)
        galaxies = (
            weighted_singly(self.source, settings.pair_weights)
            if isinstance(self.source, Catalog)
            else None
        )
        return Request(self.name, problem, galaxies, self.method)


@dataclass(frozen=True)
class Reused:
    """Taken from an earlier result."""

    name: str
    counts: Counts


Term = Counted | Integrated | Reused


def _integrated(term: Integrated, settings: Settings) -> Integrated:
    argument = "rr" if term.name == "RR" else "dr"
    if term.target is None:
        raise InputError(
            f"{argument}={term.method!r} needs a window. With randoms alone, name no method."
        )
    choose_method(term.request(settings, None))
    return term


def _with_points(name: str, galaxies: Catalog, points: Catalog, settings: Settings) -> Counted:
    """Galaxies with randoms, shifted or not. Where order does not matter, RD is counted as DR."""
    is_mirrored = name[0] != "D" and settings.bins.ignores_order
    first, second = (galaxies, points) if name[0] == "D" or is_mirrored else (points, galaxies)
    weights = settings.pair_weights and settings.pair_weights._with_randoms()
    return Counted(name, first, second, weights=weights, is_mirrored=is_mirrored)


def _mixed_term(name: str, own: Tracer, other: Tracer, method: Any, settings: Settings) -> Term:
    """DR, or RD: the galaxies of one tracer with the randoms or the window of the other."""
    if other.shifted is not None:
        return _with_points(name.replace("R", "S"), own.galaxies, other.shifted, settings)
    if other.randoms is not None and method is None:
        return _with_points(name, own.galaxies, other.randoms, settings)
    require_no_angular_dr(settings.pair_weights)
    return _integrated(Integrated(name, own.galaxies, other.window, name == "RD", method), settings)  # type: ignore[arg-type]


def _random_term(first: Tracer, second: Tracer, method: Any, settings: Settings) -> Term:
    if isinstance(method, Counts):
        if method.bins != settings.bins:
            raise InputError(
                f"The earlier RR has other bins: {method.bins!r}, not {settings.bins!r}."
            )
        if (cut := method._facts.cut) != (settings.cut and settings.cut._describe()):
            raise InputError(f"The earlier RR has the cut {cut}, and this one has {settings.cut}.")
        return Reused("RR", method)
    if (first.randoms is None) != (second.randoms is None):
        raise InputError(
            "With an axis as line of sight, or with these jackknife regions, a window from randoms"
            " is counted. Give randoms= and randoms2= for both catalogues."
        )
    if first.randoms is None and first.shifted is not None and isinstance(method, SplitRandoms):
        method = None
    if first.randoms is None and isinstance(method, SplitRandoms):
        raise InputError("SplitRandoms needs randoms=. With a window, name no method.")
    if first.randoms is None or not isinstance(method, SplitRandoms | None):
        return _integrated(Integrated("RR", first.window, second.window, False, method), settings)  # type: ignore[arg-type]
    is_auto = first.randoms is second.randoms
    if is_auto and first.randoms.layout.quasi_random:
        raise InputError(
            "RR within one set of Halton or Sobol points is biased, because they avoid each"
            ' other. Give the window and rr=TwoSets(n), or sample with sequence="random".'
        )
    return Counted("RR", first.randoms, None if is_auto else second.randoms, method)


def make_terms(tracers: tuple[Tracer, ...], dr: Any, rr: Any, settings: Settings) -> list[Term]:
    """`dr` and `rr` are the methods that were asked for. Without one, randoms are counted."""
    first, second, is_auto = tracers[0], tracers[-1], len(tracers) == 1
    others = None if is_auto else second.galaxies
    terms: list[Term] = [Counted("DD", first.galaxies, others, weights=settings.pair_weights)]
    terms.append(_mixed_term("DR", first, second, dr, settings))
    if not (is_auto and settings.bins.ignores_order):
        terms.append(_mixed_term("RD", second, first, dr, settings))
    if first.shifted is not None:
        others = None if first.shifted is second.shifted else second.shifted
        split = rr if isinstance(rr, SplitRandoms) else None
        if isinstance(rr, Counts) and (earlier := rr._facts.ss_split):
            split = SplitRandoms(*earlier)
        terms.append(Counted("SS", first.shifted, others, split))
    return [*terms, _random_term(first, second, rr, settings)]
