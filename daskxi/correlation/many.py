"""`correlate_many`: the same measurement of many catalogues, each in one task of one graph."""

import contextlib
import dataclasses
import functools
import inspect
import os
import re
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from daskxi.bins import as_bins
from daskxi.catalogs.catalog import Catalog, as_catalog, open_catalog
from daskxi.catalogs.reading import read_catalog
from daskxi.catalogs.regions import Regions
from daskxi.catalogs.store import is_store
from daskxi.correlation.correlate import correlate
from daskxi.correlation.resuming import digest_of_options, result_and_warnings, with_warnings
from daskxi.counting.counts import Counts
from daskxi.counting.pairs import suit_to_bins
from daskxi.errors import InputError, warn
from daskxi.execution import Graph, Runner, add_task, new_token
from daskxi.execution.checkpoints import Arrays, resumed
from daskxi.execution.locations import absolute_url, inside, stamps_of
from daskxi.execution.outages import is_outage
from daskxi.files.choice import split_choice
from daskxi.files.formats import matches
from daskxi.results.many import SHARED, Results
from daskxi.results.result import Result

_READING = set(inspect.signature(read_catalog).parameters) - {"paths"}
# The arguments of `correlate` that can be given once for each catalogue.
_ONE_EACH = ("data", "data2", "shifted", "shifted2")
# If so many fail before one succeeds, the fault is taken to be in the options.
MAX_FIRST_FAILURES = 8
SHOWN = 5

Reader = Callable[[str, str], Catalog]


def _numbers_in(path: str) -> list[int]:
    return list(map(int, re.findall(r"\d+", path)))


def _sources_in(given: Any) -> list[Any]:
    """Catalogues, arrays and paths. A glob is spelled out in the order of its numbers."""
    found: list[Any] = []
    for entry in [given] if isinstance(given, str | os.PathLike) else given:
        if not isinstance(entry, str | os.PathLike):
            found.append(entry)
        elif any(mark in os.fspath(entry) for mark in "*?["):
            found += sorted(
                matches(entry), key=lambda path: re.sub(r"\d+", lambda m: m[0].zfill(20), path)
            )
        else:
            found.append(absolute_url(entry))
    return found


def _warn_of_unlike_numbers(lists: dict[str, list[Any]]) -> None:
    """Mock 7 should go with the shifted randoms number 7."""
    varying = {}
    for name, sources in lists.items():
        numbers = [_numbers_in(s) for s in sources if isinstance(s, str)]
        if len(numbers) == len(sources):
            varying[name] = {
                column for column in zip(*numbers, strict=False) if len(set(column)) > 1
            }
    for name, columns in varying.items():
        if columns and varying.get("data") and not columns & varying["data"]:
            warn(
                f"The files of {name} are numbered unlike the catalogues. They are paired in order."
            )


def _identity(source: Any) -> Any:
    """What changes with a catalogue's content. A file is not read for it."""
    if not isinstance(source, str):
        return source if isinstance(source, Catalog | np.ndarray) else as_catalog(source)
    return source, stamps_of(split_choice(source)[0])


@dataclass(frozen=True)
class _FileReader:
    options: dict[str, Any]

    def __call__(self, argument: str, path: str) -> Catalog:
        if is_store(path):
            if self.options:
                raise InputError(f"{path} is a store, which takes no {', '.join(self.options)}.")
            return open_catalog(path)
        unused = () if argument.startswith("data") else ("bitweights",)
        return read_catalog(path, **{k: v for k, v in self.options.items() if k not in unused})


@dataclass(frozen=True)
class _Shared:
    """What all catalogues have in common. A worker gets it once."""

    options: dict[str, Any]
    read: Reader

    def digest(self) -> str:
        facts = {name: value for name, value in sorted(self.options.items()) if name != "threads"}
        return digest_of_options(facts, vars(self.read))

    def job(self, own: dict[str, Any], **more: Any) -> Any:
        catalogs: dict[str, Any] = {
            k: self.read(k, v) if isinstance(v, str) else v for k, v in own.items()
        }
        return correlate(**self.options | catalogs | more)


@dataclass(frozen=True)
class _Own:
    """One catalogue's own arguments. As a class, they are not searched for keys by Dask."""

    arguments: dict[str, Any]


def _measure(shared: _Shared, own: _Own, digest: str | None, folder: str | None) -> Arrays | str:
    """The result without its RR and regions, or else why there is none."""

    def measure() -> Result:
        return shared.job(own.arguments).compute(scheduler="sync", progress=False)

    try:
        with Runner(scheduler="sync", progress=False):
            file = folder and inside(
                folder,
                f"{digest}-{digest_of_options([_identity(v) for v in own.arguments.values()])}.npz",
            )
            return resumed(file, with_warnings, measure, SHARED)
    except (InputError, OSError) as error:
        # A store that stays away says nothing against this catalogue.
        if is_outage(error):
            raise
        return str(error)


def _some(entries: list[str]) -> str:
    return " ".join(entries[:SHOWN]) + f" ({len(entries) - SHOWN} more are not shown.)" * (
        len(entries) > SHOWN
    )


@dataclass(frozen=True, repr=False)
class ManyCorrelations:
    """Measurements that have not run yet."""

    _shared: _Shared
    _each: list[dict[str, Any]]
    _checkpoint: str | None

    @property
    def _names(self) -> list[str]:
        sources = [own["data"] for own in self._each]
        return [s if isinstance(s, str) else f"catalogue {k}" for k, s in enumerate(sources)]

    def _first_rr(self, runner: Runner) -> tuple[Counts, Regions | None]:
        """From a whole measurement of the first good catalogue, for which the tolerance holds."""
        given, jackknife = (self._shared.options.get(name) for name in ("rr", "jackknife"))
        if isinstance(given, Result):
            return given.rr, given.regions if jackknife else None
        if isinstance(given, Counts):
            return given, jackknife if isinstance(jackknife, Regions) else None
        folder = self._checkpoint
        file = folder and inside(folder, f"rr-{self._shared.digest()}.npz")
        # Only RR is kept. A DR that was sized beside RR can differ from the one that `rr=` gives,
        # so this catalogue is measured again, like the others, and gives its warnings then.
        arrays = resumed(file, with_warnings, functools.partial(self._first_result, runner))
        first = result_and_warnings(arrays)[0]
        return first.rr, first.regions

    def _first_result(self, runner: Runner) -> Result:
        errors: list[Exception] = []
        for own in self._each[:MAX_FIRST_FAILURES]:
            try:
                return self._shared.job(own, checkpoint=self._checkpoint)._compute_with(runner)
            except (InputError, OSError) as error:
                if is_outage(error):
                    raise
                errors.append(error)
        raise errors[0]

    @contextlib.contextmanager
    def _trees_kept(self, runner: Runner) -> Iterator[None]:
        """Those of the catalogues that all measurements share."""
        options = self._shared.options
        catalogs = [value for value in options.values() if isinstance(value, Catalog)]
        kept = [suit_to_bins(c, as_bins(options["bins"])).chunks(runner) for c in catalogs]
        for chunks in kept:
            chunks.forests = {}
        try:
            yield
        finally:
            for chunks in kept:
                chunks.forests = None

    def compute(self, **options: Any) -> Results:
        """Measure. Takes `progress` (True, False, or None for long work) and Dask's keywords."""
        with Runner(**options) as runner, self._trees_kept(runner):
            rr, regions = self._first_rr(runner)
            shared = dataclasses.replace(self._shared, options=self._shared.options | {"rr": rr})
            digest = self._checkpoint and shared.digest()
            graph: Graph = {}
            token, common = new_token(), runner.share(graph, shared)
            keys = [(f"catalogue-{token}", k) for k in range(len(self._each))]
            for key, own in zip(keys, self._each, strict=True):
                add_task(graph, key, _measure, common, _Own(own), digest, self._checkpoint)
            found = runner.run(graph, keys, "catalogues", threads=shared.options.get("threads"))
        return self._gathered(found, rr, regions)

    def _gathered(self, found: list[Arrays | str], rr: Counts, regions: Regions | None) -> Results:
        results, names, failures, warned = [], [], {}, []
        for name, outcome in zip(self._names, found, strict=True):
            if isinstance(outcome, str):
                failures[name] = outcome
                continue
            result, messages = result_and_warnings(outcome, rr=rr, regions=regions)
            results.append(result)
            names.append(name)
            warned += [f"{name}: {' '.join(dict.fromkeys(messages))}"] * bool(messages)
        reasons = _some([f"{name}: {why}" for name, why in failures.items()])
        if not results:
            raise InputError(f"No catalogue could be measured. {reasons}")
        if failures:
            warn(f"{len(failures)} of {len(found)} catalogues failed, and are left out. {reasons}")
        if warned:
            warn(f"{len(warned)} of {len(found)} catalogues gave warnings. {_some(warned)}")
        return Results(results, names, failures)

    def __repr__(self) -> str:
        first = self._shared.job(self._each[0])
        return f"<{len(self._each):,} catalogues, not yet computed; RR is found once>\n{first!r}"


def correlate_many(
    catalogs: Iterable[Any] | str | os.PathLike[str], **keywords: Any
) -> ManyCorrelations:
    """Measure many catalogues of one geometry, such as mocks. `.compute()` returns `Results`.

    RR is found once. Each catalogue is then one task, which reads its file when its turn comes. One
    that cannot be measured is named in a warning and in `Results.failures`, and the others go on.

    Parameters
    ----------
    catalogs
        A glob, or a list of files, stores, catalogues or arrays.
    **keywords
        Those of `correlate`, and for files those of `read_catalog`. `data2`, `shifted` and
        `shifted2` may each be a glob or a list too, with one entry for each catalogue.
    """
    reading = {name: keywords.pop(name) for name in _READING & keywords.keys()}
    return many_with_reader(catalogs, _FileReader(dict(sorted(reading.items()))), keywords)


def many_with_reader(catalogs: Any, read: Reader, keywords: dict[str, Any]) -> ManyCorrelations:
    """`read(argument, path)` reads a file for that argument of `correlate`."""
    if isinstance(catalogs, Catalog) or getattr(catalogs, "ndim", 3) != 3:
        raise InputError("correlate_many takes a list of catalogues. For one, use correlate.")
    # A wrong or missing keyword is refused here, as it would be there.
    inspect.signature(correlate).bind(None, **keywords)
    options = dict(keywords)
    lists = {"data": _sources_in(catalogs)}
    for name in _ONE_EACH[1:]:
        if isinstance(options.get(name), str | os.PathLike | list | tuple):
            lists[name] = _sources_in(options.pop(name))
    if len(set(map(len, lists.values()))) > 1 or not lists["data"]:
        sizes = ", ".join(f"{len(entries)} for {name}" for name, entries in lists.items())
        raise InputError(
            f"Give one or more catalogues, and as many of each kind. There are {sizes}."
        )
    _warn_of_unlike_numbers(lists)
    has_files = any(isinstance(source, str) for sources in lists.values() for source in sources)
    if isinstance(read, _FileReader) and read.options and not has_files:
        raise InputError(f"{', '.join(read.options)} can only be given with files.")
    labelled = getattr(getattr(options.get("randoms"), "layout", None), "labelled", False)
    if isinstance(options.get("jackknife"), str) and not labelled:
        raise InputError('To share their regions, jackknife="labels" needs randoms with labels.')
    # An array that is given twice, as randoms and randoms2, must become one catalogue.
    common = [n for n in ("randoms", "randoms2", *_ONE_EACH[1:]) if options.get(n) is not None]
    distinct = {id(options[name]): options[name] for name in common}
    made = {key: as_catalog(points) for key, points in distinct.items()}
    options |= {name: made[id(options[name])] for name in common}
    checkpoint = options.pop("checkpoint", None)
    each = [dict(zip(lists, own, strict=True)) for own in zip(*lists.values(), strict=True)]
    return ManyCorrelations(_Shared(options, read), each, checkpoint and absolute_url(checkpoint))
