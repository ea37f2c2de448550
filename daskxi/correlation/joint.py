"""`correlate_samples`: the auto- and cross-correlations of several samples, in one measurement."""

import dataclasses
import functools
import inspect
import itertools
import numbers
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

from daskxi.catalogs.catalog import as_catalog
from daskxi.catalogs.regions import Regions
from daskxi.correlation.correlate import Positions, correlate
from daskxi.correlation.jackknife import make_regions
from daskxi.correlation.measurement import Correlation
from daskxi.correlation.meshed import find_terms
from daskxi.correlation.resuming import digest_of_options, resume
from daskxi.correlation.sharing import SharedIntegrals
from daskxi.correlation.tracers import (
    Tracer,
    check_jackknife_labels,
    checked,
    require_weights,
    with_randoms_if_needed,
)
from daskxi.errors import InputError, concerning, number_of
from daskxi.execution import Runner
from daskxi.execution.progress import Progress
from daskxi.results.joint import JointResult, Name, Pair
from daskxi.results.result import Result
from daskxi.validation import one_of

# The keywords of `correlate` that each sample may have its own of.
_ONE_EACH = "window", "randoms", "shifted"


def _title(pair: Pair) -> str:
    return f"Sample {pair[0]!r}" if pair[0] == pair[1] else f"Samples {pair[0]!r} and {pair[1]!r}"


@dataclass(frozen=True, repr=False)
class JointCorrelation:
    """The measurement of several samples, which has not run yet."""

    _tracers: dict[Name, Tracer]
    _jobs: dict[Pair, Correlation]

    @property
    def _first(self) -> Correlation:
        """It has the settings of all."""
        return next(iter(self._jobs.values()))

    def compute(self, **options: Any) -> JointResult:
        """Measure. Takes `progress` (True, False, or None for long work) and Dask's keywords."""
        # The steps are the checks, the counts, the integrals of each pair, and the results.
        label, steps = number_of(len(self._jobs), "pair"), len(self._jobs) + 3
        with Runner(**options) as runner, runner.one_bar(label, steps) as bar:
            ready, regions = self._prepared(runner)
            bar.advance()
            measure = functools.partial(ready._measure, regions, runner, bar)
            if (folder := self._first._settings.checkpoint) is None:
                found = measure()
            else:
                digest = digest_of_options([(p, job._digest()) for p, job in ready._jobs.items()])
                found = resume(folder, digest, measure, runner)
            results = {}
            for (pair, job), result in zip(ready._jobs.items(), found, strict=True):
                with concerning(_title(pair)):
                    results[pair] = job._described(result, regions, runner)
            while bar.done < steps:
                bar.advance()
        return JointResult(list(self._tracers), results)

    def _prepared(self, runner: Runner) -> tuple["JointCorrelation", Regions | None]:
        """With each sample checked once, and the regions of all."""
        first, names = self._first, list(self._tracers)
        for pair, job in self._jobs.items():
            with concerning(_title(pair)):
                require_weights(job._tracers, runner)
        given, weights = tuple(self._tracers.values()), first._settings.pair_weights
        tracers = checked(given, first.drop, weights, runner, names)
        if first.jackknife == "labels":
            check_jackknife_labels(tracers, runner, names)
        geometries = {t.window.digest if t.window else id(t.randoms): t for t in tracers}
        regions = make_regions(first.jackknife, tracers, first.bins, runner, [*geometries.values()])
        by_name = {
            name: with_randoms_if_needed(tracer, first.bins, regions)
            for name, tracer in zip(names, tracers, strict=True)
        }
        jobs = {
            pair: dataclasses.replace(job, _tracers=tuple(by_name[n] for n in dict.fromkeys(pair)))
            for pair, job in self._jobs.items()
        }
        return JointCorrelation(by_name, jobs), regions

    def _measure(self, regions: Regions | None, runner: Runner, bar: Progress) -> list[Result]:
        found, first = {}, self._first
        for pair, job in self._jobs.items():
            with concerning(_title(pair)):
                found[pair] = job._before_counting(regions, runner)
        terms = [(pair, term) for pair, job in self._jobs.items() for term in job._counted()]
        has_window = first._tracers[0].window is not None
        counts = find_terms([t for _, t in terms], first._settings, regions, runner, has_window)
        for (pair, term), own in zip(terms, counts, strict=True):
            found[pair][term.name] = own
        bar.advance()

        def rank(pair: Pair) -> tuple[bool, float]:
            """Auto-correlations give their integrals to the others. The largest asks most of RR."""
            return pair[0] != pair[1], -found[pair]["DD"]._facts.effective_pairs

        shared, results = SharedIntegrals(self._jobs.values(), regions, runner), {}
        for pair in sorted(self._jobs, key=rank):
            with concerning(_title(pair)):
                job = self._jobs[pair]
                terms_of_pair = found[pair] | shared.of(job, found[pair])
                results[pair] = job._result(terms_of_pair, regions, runner)
            bar.advance()
        return [results[pair] for pair in self._jobs]

    def __repr__(self) -> str:
        pair, first = next(iter(self._jobs)), self._first
        heading = f"<{len(self._jobs)} pairs of {list(self._tracers)}, not yet computed>"
        return f"{heading}\nThe first of them, {pair}:\n{first!r}"


def _pairs_of(names: list[Name], pairs: Any) -> list[Pair]:
    if isinstance(pairs, str):
        if one_of(pairs, "pairs", ("all", "auto")) == "auto":
            return [(name, name) for name in names]
        return list(itertools.combinations_with_replacement(names, 2))
    given = list(pairs) if isinstance(pairs, Iterable) else []
    if not given or not all(isinstance(pair, tuple | list) and len(pair) == 2 for pair in given):
        raise InputError(f'pairs must be "all", "auto" or a list of pairs of names, not {pairs!r}.')
    for name in (name for pair in given for name in pair if name not in names):
        raise InputError(f"pairs has {name!r}, which is none of the samples {names}.")
    found = [(names[names.index(a)], names[names.index(b)]) for a, b in given]
    for pair in (pair for pair in found if found.count(pair) > 1):
        raise InputError(f"pairs has {pair} twice, so the covariance would have no inverse.")
    return found


def _plain_name(name: Any) -> Name:
    """As a file can hold it."""
    if isinstance(name, bool) or not isinstance(name, str | numbers.Integral):
        raise InputError(f"A sample's name must be text or a whole number, not {name!r}.")
    return str(name) if isinstance(name, str) else int(name)


def _by_name(keyword: str, given: Any, names: list[Name], used: list[Name]) -> dict[Name, Any]:
    if not isinstance(given, Mapping):
        return dict.fromkeys(used, given)
    for name in (name for name in given if name not in names):
        raise InputError(f"{keyword} has {name!r}, which is none of the samples {names}.")
    for name in (name for name in used if given.get(name) is None):
        raise InputError(f"{keyword} has nothing for the sample {name!r}.")
    return {name: given[name] for name in used}


def correlate_samples(
    samples: Mapping[Any, Positions], pairs: str | Iterable[Pair] = "all", **keywords: Any
) -> JointCorrelation:
    """Measure several samples with one jackknife. `.compute()` returns a `JointResult`.

    All pairs are counted in one graph. What they have in common, such as the RR of a shared window,
    is found once.

    Parameters
    ----------
    samples
        Catalogues or arrays by name. A name is text or a whole number.
    pairs
        "all", which runs aa, ab, ac, bb, bc, cc; "auto"; or a list of pairs of names.
    **keywords
        Those of `correlate`. `window`, `randoms` and `shifted` each take one for all samples, or a
        dictionary by name. `rr` also takes an earlier `JointResult`.
    """
    if not isinstance(samples, Mapping) or not samples:
        raise InputError(
            'samples must be a dictionary of catalogues, such as {"red": a, "blue": b}.'
        )
    for key in sorted({"data", "data2", *(f"{n}2" for n in _ONE_EACH)} & keywords.keys()):
        raise InputError(
            f"correlate_samples takes no {key}. Give window, randoms or shifted as a dictionary,"
            " by the samples' names."
        )
    # A wrong or missing keyword is refused here, as it would be there.
    inspect.signature(correlate).bind(None, **keywords)
    names = list(map(_plain_name, samples))
    wanted = _pairs_of(names, pairs)
    used = [name for name in names if any(name in pair for pair in wanted)]
    own = {"data": _by_name("samples", samples, names, used)}
    own |= {key: _by_name(key, keywords.pop(key, None), names, used) for key in _ONE_EACH}
    # An array that serves several samples must become one catalogue.
    catalogs: dict[int, Any] = {id(None): None}
    for by_name in (own["data"], own["randoms"], own["shifted"]):
        for name, points in by_name.items():
            if id(points) not in catalogs:
                with concerning(_title((name, name))):
                    catalogs[id(points)] = as_catalog(points)
    for key in ("data", "randoms", "shifted"):
        own[key] = {name: catalogs[id(points)] for name, points in own[key].items()}

    jobs: dict[Pair, Correlation] = {}
    tracers: dict[Name, Tracer] = {}
    rr = keywords.pop("rr", None)
    for pair in wanted:
        if isinstance(rr, JointResult) and pair not in rr.pairs:
            raise InputError(f"The earlier result has the pairs {rr.pairs}, and not {pair}.")
        ends = list(zip(dict.fromkeys(pair), ("", "2"), strict=False))
        given = {key + suffix: own[key][name] for key in own for name, suffix in ends}
        with concerning(_title(pair) if len(jobs) else None):
            its_rr = rr[pair] if isinstance(rr, JointResult) else rr
            jobs[pair] = correlate(**given, **keywords, rr=its_rr)
        tracers |= dict(zip(dict.fromkeys(pair), jobs[pair]._tracers, strict=True))
    _require_alike(jobs)
    return JointCorrelation({name: tracers[name] for name in used}, jobs)


def _require_alike(jobs: dict[Pair, Correlation]) -> None:
    """One graph has one box, one kind of pair weight and one set of regions."""
    (first, model), *others = jobs.items()
    for pair, job in others:
        for what, own in model._in_common().items():
            if job._in_common()[what] != own:
                raise InputError(
                    f"The pairs {first} and {pair} differ in their {what}. Measure them apart."
                )
