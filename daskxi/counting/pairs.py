"""`count_pairs`: a pair count as a Dask collection."""

import dataclasses
import functools
import os
from collections.abc import Callable
from typing import Any

import dask.threaded
import numpy as np
from dask.base import DaskMethodsMixin, tokenize
from dask.task_spec import List, TaskRef
from numpy.typing import ArrayLike

from daskxi.bins import Bins, ThetaBins, as_bins
from daskxi.catalogs.catalog import Catalog, as_catalog
from daskxi.catalogs.regions import labels_of
from daskxi.counting.counter import Counter, Rules, Tally
from daskxi.counting.counts import Counts
from daskxi.counting.cuts import PairCut, checked_cut
from daskxi.counting.labelled import MAX_LABELLED_BINS
from daskxi.counting.plan import Batch, ChunkPairs, find_chunk_pairs, make_batches
from daskxi.counting.rehearsal import rehearsed
from daskxi.counting.summary import Plan, summarize_plan
from daskxi.counting.tasks import Setup, Work, count_batch, sum_weights
from daskxi.counting.totals import finish
from daskxi.counting.trees import Grouping, grow_forest
from daskxi.counting.weights import (
    PairWeights,
    check_bitweights,
    checked_pair_weights,
    weighted_singly,
)
from daskxi.errors import InputError, warn
from daskxi.execution import Graph, Key, Runner, add_data, add_dicts, add_task, reduce_in_tree
from daskxi.execution.checkpoints import job_folder, load_arrays, resumed
from daskxi.execution.locations import inside
from daskxi.validation import per_axis, whole_number
from daskxi.version import __version__


def count_pairs(
    a: Catalog | ArrayLike,
    b: Catalog | ArrayLike | None = None,
    *,
    bins: Bins | ArrayLike,
    boxsize: ArrayLike | None = None,
    threads: int | None = None,
    mean_separations: bool = False,
    checkpoint: str | os.PathLike[str] | None = None,
    cut: PairCut | None = None,
    pair_weights: PairWeights | None = None,
    by_label: bool = False,
) -> "PairCount":
    """Count pairs exactly. Nothing is counted until `.compute()`, which returns `Counts`.

    Parameters
    ----------
    a, b
        Catalogues, or arrays of positions. Without `b`, the ordered pairs i != j of `a`.
    bins
        Edges in separation, or `SMuBins`, `RpPiBins` or `ThetaBins`.
    boxsize
        The side or sides of a periodic box.
    threads
        OpenMP threads in each task. By default the cores go to Dask's tasks.
    mean_separations
        Also find the weighted mean of s, rp or theta in each bin.
    checkpoint
        A folder, shared by the workers, that keeps finished tasks for a later run to resume from.
    cut
        A `PairCut`, which leaves out close pairs.
    pair_weights
        A `PairWeights`. If only one side has bitweights, the other is taken to be randoms and
        `angular_dr` applies. Otherwise `angular` does.
    by_label
        Give the `Counts` between every two labels of the catalogues, as `result[a, b]`.
    """
    first, other = as_catalog(a), None if b is None else as_catalog(b)
    sides = [first] if other is None else [first, other]
    weights = checked_pair_weights(pair_weights, sides, boxsize is not None)
    if weights and len({side.layout.bits for side in sides}) > 1:
        weights = weights._with_randoms()
    elif (
        weights and weights.angular is None and weights.angular_dr is not None and other is not None
    ):
        raise InputError(
            "Nothing says that one side is randoms, so angular_dr would go unused."
            " Give the table for this count as angular=."
        )
    return PairCount(
        *(first, other, as_bins(bins), boxsize, threads, mean_separations, checkpoint),
        cut=cut,
        pair_weights=weights,
        by_label=by_label,
    )


def suit_to_bins(catalog: Catalog, bins: Bins) -> Catalog:
    """The catalogue as these bins see it."""
    if catalog.layout.dimensions == 2 and bins.kind != "s":
        hint = " For RA and Dec, use Catalog.from_sky." if isinstance(bins, ThetaBins) else ""
        raise InputError(
            f"{type(bins).__name__} need three dimensions, and the points have two.{hint}"
        )
    if isinstance(bins, ThetaBins):
        return catalog.on_sky
    if catalog.layout.frame == "angular":
        raise InputError("An angular catalogue has no distances. Use ThetaBins, or give redshifts.")
    return catalog


def require_weight(catalog: Catalog, name: str, runner: Runner, pairs: bool) -> None:
    """Refuse a catalogue whose weight, or with `pairs` that of its pairs, is 0."""
    index = catalog.chunks(runner).index
    if index.size < 1 + pairs:
        raise InputError(f"{name} has {index.size} points, and needs {1 + pairs} at least.")
    if index.weight**2 <= 1e-24 * index.squared_weight or (
        pairs and index.weight**2 == index.squared_weight
    ):
        raise InputError(
            f"The weights of {name}, or of its pairs, add up to 0. Check the weight column."
        )


def effective_pairs(first: Catalog, second: Catalog | None, bins: Bins) -> float:
    """How many pairs of equal weight would have the shot noise of these, or of those in `first`."""
    indexes = [catalog.chunks().index for catalog in (first, first if second is None else second)]
    pairs = np.prod([index.weight**2 / index.squared_weight for index in indexes])
    # Within one catalogue, a pair is counted in both orders.
    return float(pairs / (2 if second is None and bins.ignores_order else 1))


def periodic_sides(boxsize: ArrayLike | None, dimensions: int, bins: Bins) -> np.ndarray:
    """The three periods, 0 where there is none."""
    sides = np.zeros(3)
    if boxsize is None:
        return sides
    sides[:dimensions] = per_axis(boxsize, "boxsize", dimensions)
    if (sides[:dimensions] <= 0).any():
        raise InputError(f"boxsize must be positive, not {boxsize!r}.")
    if isinstance(bins, ThetaBins) or (bins.los and bins.axis is None):
        raise InputError(
            'A periodic box has no observer. Use bins in s, or los="x", "y" or "z" (--los).'
        )
    for side, reach in zip(sides[:dimensions], bins.reach_by_axis, strict=False):
        if reach > side / 2:
            raise InputError(
                f"The bins reach {reach:g}, past half of the periodic box's side {side:g}. "
                f"End them at {side / 2:g}."
            )
    return sides


class PairCount(DaskMethodsMixin):
    """A pair count that has not run yet. `dask.compute(x, y)` shares work between several."""

    __dask_scheduler__ = staticmethod(dask.threaded.get)
    __dask_optimize__ = None

    def __init__(
        self,
        a: Catalog,
        b: Catalog | None,
        bins: Bins,
        boxsize: ArrayLike | None = None,
        threads: int | None = None,
        mean_separations: bool = False,
        checkpoint: str | os.PathLike[str] | None = None,
        grouping: Grouping | None = None,
        *,
        cut: PairCut | None = None,
        pair_weights: PairWeights | None = None,
        by_label: bool = False,
    ) -> None:
        self.bins, self.checkpoint = bins, checkpoint
        self._auto = b is None
        self._given = suit_to_bins(a, bins), suit_to_bins(a if b is None else b, bins)
        bits = min(catalog.layout.bits for catalog in self._given)
        self._catalogs = tuple(c if bits else weighted_singly(c, pair_weights) for c in self._given)
        first, second = (catalog.layout for catalog in self._catalogs)
        if first.dimensions != second.dimensions:
            raise InputError(
                f"One catalogue has {first.dimensions} dimensions and the other"
                f" {second.dimensions}."
            )
        if first.cosmology and second.cosmology and first.cosmology != second.cosmology:
            warn(
                "The catalogues were made with two cosmologies:"
                f" {first.cosmology} and {second.cosmology}."
            )
        self._sides = periodic_sides(boxsize, first.dimensions, bins)
        cut = checked_cut(cut, bins, boxsize is not None, first.dimensions)
        self._rules = Rules(bool(mean_separations), cut, pair_weights, bits)
        self._threads = None if threads is None else whole_number(threads, "threads", 1, 4096)
        self._grouping, self._by_label = grouping or Grouping(), by_label
        if by_label and not (first.labelled and second.labelled):
            raise InputError("by_label needs catalogues that were made with labels=.")

    @functools.cached_property
    def _setup(self) -> Setup:
        first, second = (catalog.layout for catalog in self._catalogs)
        grouping, labels = self._grouping, np.empty(0)
        if self._by_label:
            labels = labels_of(self._catalogs[self._auto :], Runner.current())
            if len(labels) ** 2 * self.bins.size > MAX_LABELLED_BINS:
                raise InputError(
                    f"{len(labels):,} labels, squared and times {self.bins.size:,} bins, are past"
                    f" the limit of {MAX_LABELLED_BINS:,}. Use fewer of either."
                )
            grouping = dataclasses.replace(grouping, labels=tuple(map(int, labels)))
        weighted = first.weighted or second.weighted
        counter = Counter(self.bins, self._sides, self._auto, weighted, self._rules, len(labels))
        return Setup(counter, (first, second), grouping, self._threads)

    @functools.cached_property
    def _schedule(self) -> tuple[ChunkPairs, list[Batch]]:
        a, b = (catalog.chunks() for catalog in self._catalogs)
        if self._sides.any() and a.index.size and b.index.size:
            extent = np.ptp([*a.index.bounds, *b.index.bounds], axis=0)
            if (extent > 2 * self._sides)[self._sides > 0].any():
                raise InputError(
                    f"The points span {extent.tolist()}, more than twice the periodic box "
                    f"{self._sides.tolist()}. Check boxsize and the units, or wrap the points."
                )
            if (extent > 1.5 * self._sides)[self._sides > 0].any():
                warn(
                    f"The points span {extent.tolist()}, and are wrapped into the periodic box"
                    f" {self._sides.tolist()}. Check boxsize and the units."
                )
        setup = self._setup
        pairs = find_chunk_pairs(
            a.index, b.index, self.bins, self._sides, setup.counter.halved, setup.grouping.splits
        )
        return pairs, make_batches(pairs, a.index.sizes, bool(a.readers or b.readers))

    def _rough_plan(self) -> Plan:
        """Its pairs and time are those of evenly filled chunks."""
        chunks = tuple(catalog.chunks() for catalog in self._catalogs)
        return summarize_plan(*self._schedule, chunks, self._setup)

    def plan(self) -> Plan:
        """The chunks, tasks, pairs, memory and time of this count. A small part of it is tried."""
        chunks = tuple(catalog.chunks() for catalog in self._catalogs)
        return rehearsed(
            self._rough_plan(), self._schedule[0], chunks, self._setup, Runner.current()
        )

    def _describe(self, sources: list[str]) -> str:
        counter = self._setup.counter
        facts = self.bins, counter.sides, self._auto, repr(self._rules), self._setup.grouping
        return tokenize(
            __version__, sources, [repr(layout) for layout in self._setup.layouts], *facts
        )

    @functools.cached_property
    def _graph(self) -> tuple[Graph, Key, list[Key]]:
        pairs, batches = self._schedule
        if weights := self._rules.weights:
            for catalog in self._given:
                check_bitweights(catalog, weights, Runner.current())
        token = self.__dask_tokenize__()
        graph: Graph = {}
        setup = add_data(graph, (f"setup-{token}", 0), self._setup)
        sources = [self._sources(graph, side) for side in (0, 1)]
        folder, saved = self._checkpoints(batches)
        keys: list[Key] = [(f"count-{token}", k) for k in range(len(batches))]
        for k, batch in enumerate(batches):
            if k in saved:
                add_data(graph, keys[k], saved[k])
                continue
            span = slice(batch.first, batch.last)
            homes, a = np.unique(pairs.a[span], return_inverse=True)
            others, b = np.unique(pairs.b[span], return_inverse=True)
            places = (
                {chunk: place for place, chunk in enumerate(homes.tolist())} if self._auto else {}
            )
            twins = np.array([places.get(chunk, -1) for chunk in others.tolist()])
            file = folder and inside(folder, f"{k}.npz")
            work = Work(
                a, b, pairs.shift[span], pairs.seconds[span], (batch.part, batch.parts), twins
            )
            lists = [
                List(*[sources[side][n] for n in chunks])
                for side, chunks in enumerate((homes, others))
            ]
            add_task(graph, keys[k], resumed, file, count_batch, setup, work, *lists)
        total, milestones = reduce_in_tree(graph, f"sum-{token}", keys, add_dicts)

        keys = []
        if not self._setup.grouping.is_plain or self._by_label or self._rules.bits:
            for side in (0,) if self._auto else (0, 1):
                for k, source in enumerate(sources[side]):
                    keys.append((f"weigh-{token}", side, k))
                    add_task(graph, keys[-1], sum_weights, setup, source, side)
        weight_sums, _ = reduce_in_tree(graph, f"weights-{token}", keys, add_dicts)
        sums = [(c.chunks().index.weight, c.chunks().index.squared_weight) for c in self._catalogs]
        add_task(
            graph,
            (f"counts-{token}", 0),
            finish,
            setup,
            TaskRef(total),
            TaskRef(weight_sums),
            np.array(sums),
        )
        return graph, (f"counts-{token}", 0), milestones

    def _sources(self, graph: Graph, side: int) -> list[Any]:
        """For each chunk, the key of its forest; for a stored one its reader, to bound memory."""
        chunks, setup = self._catalogs[side].chunks(), self._setup
        if chunks.readers:
            return list(chunks.readers)
        name = "forest-" + tokenize(
            chunks.blocks.token, setup.counter.needs_weights, setup.grouping
        )
        if (kept := chunks.forests) is not None and name in kept:
            return [add_data(graph, (name, k), forest) for k, forest in enumerate(kept[name])]
        graph.update(chunks.blocks.graph)
        grouping = add_data(graph, (name, "grouping"), setup.grouping)
        forests = [
            add_task(
                graph,
                (name, k),
                grow_forest,
                TaskRef(key),
                setup.layouts[side],
                setup.counter.needs_weights,
                grouping,
            )
            for k, key in enumerate(chunks.blocks.keys)
        ]
        if kept is None:
            return forests
        keys = [(name, k) for k in range(len(forests))]
        kept[name] = Runner.current().run(graph, keys, "making trees")
        return self._sources(graph, side)

    def _checkpoints(self, batches: list[Batch]) -> tuple[str | None, dict[int, Tally]]:
        """The job's folder, and small saved results; larger ones are left for tasks to read."""
        if self.checkpoint is None:
            return None, {}
        contents = [catalog.chunks().digest for catalog in self._catalogs]
        folder, names = job_folder(self.checkpoint, self._describe([*contents, repr(batches)]))
        size = self._setup.counter.histogram.size * (1 + self._setup.grouping.region_count)
        if len(names) * size > 2**22:
            return folder, {}
        found = {
            k: load_arrays(inside(folder, f"{k}.npz"))
            for k in range(len(batches))
            if f"{k}.npz" in names
        }
        return folder, {k: tally for k, tally in found.items() if tally is not None}

    @staticmethod
    def run_together(
        counts: list["PairCount"],
        runner: Runner,
        label: str,
        advice: str = "",
        beside: tuple[Graph, list[Key]] | None = None,
    ) -> list[Any]:
        """In one graph, so that a catalogue's leaves are built once for all of them.

        The values of the keys of a graph `beside` them follow their `Counts`.
        """
        graph, others = beside or ({}, [])
        seconds = 0.0
        for count in counts:
            for catalog in count._catalogs:
                catalog.chunks(runner)
            plan = count._rough_plan()
            plan.require_fit(runner)
            seconds += plan.core_seconds
            graph.update(count._graph[0])
        runner.announce(label, seconds, advice or "A shorter reach or more cores would shorten it.")
        milestones = list(dict.fromkeys(key for count in counts for key in count._graph[2]))
        return runner.run(
            graph,
            [count._graph[1] for count in counts] + others,
            label,
            milestones,
            counts[0]._setup.threads,
        )

    def compute(self, **options: Any) -> Any:
        """Count, and give `Counts`; with `by_label`, `LabelledCounts`.

        It takes `progress` (True, False, or None for long work only) and Dask's keywords.
        """
        with Runner(**options) as runner:
            return self.run_together([self], runner, "counting")[0]

    def __dask_graph__(self) -> Graph:
        return self._graph[0]

    def __dask_keys__(self) -> list[Key]:
        return [self._graph[1]]

    def __dask_tokenize__(self) -> str:
        tokens = [catalog.chunks().blocks.token for catalog in self._catalogs]
        return self._describe([*tokens, repr((self._setup.threads, self.checkpoint))])

    def __dask_postcompute__(self) -> tuple[Callable[..., Any], tuple[Any, ...]]:
        return _only, ()

    def __dask_postpersist__(self) -> tuple[Callable[..., Any], tuple[Any, ...]]:
        return self._persisted, ()

    def _persisted(self, graph: Graph, *, rename: Any = None) -> "PairCount":
        clone = object.__new__(PairCount)
        clone.__dict__.update(self.__dict__, _graph=(dict(graph), self._graph[1], []))
        return clone

    def __repr__(self) -> str:
        return f"<PairCount in {self.bins!r}, not yet computed>\n{self.plan()}"


def _only(results: list[Counts]) -> Counts:
    return results[0]
