"""The noise that randoms add to a count, from the pairs of a few of them.

A random that falls in a cluster of galaxies makes many pairs at once, so the noise is more than
Poisson's. To first order it is the scatter, from one random to the next, of their partners. Probes
are some of the randoms. Those of each patch are dealt into two halves, and the difference between
the halves' pairs is a draw of that scatter. All terms use the same probes, so that what cancels in
an estimator cancels in the draws.
"""

import dataclasses
from typing import Any, NamedTuple

import numpy as np

from daskxi.catalogs.catalog import Catalog
from daskxi.catalogs.chunks import Index, summarize
from daskxi.catalogs.partition import Partition
from daskxi.catalogs.sampling import sample_rows
from daskxi.counting.counter import Counter, Tally
from daskxi.counting.counts import Counts
from daskxi.counting.pairs import PairCount
from daskxi.counting.plan import find_chunk_pairs
from daskxi.counting.tasks import Setup, Source
from daskxi.counting.trees import Forest, Grouping, grow_forest
from daskxi.execution import (
    Graph,
    Key,
    Runner,
    add_data,
    add_dicts,
    add_task,
    new_token,
    reduce_in_tree,
)

DRAWS = 32
# One random in so many is a probe, within these limits.
ONE_IN, FEWEST, MOST = 64, 2**10, 2**14


class Probes(NamedTuple):
    """Group 2k and 2k + 1 are the halves of patch k. Each is a region of the `forest`."""

    forest: Forest
    summary: Index
    weights: np.ndarray
    groups: list[np.ndarray]


def probes_among(randoms: Catalog, runner: Runner) -> Probes | None:
    """None if they are too few, or quasi-random, whose noise is not that of independent points."""
    layout, size = randoms.layout, len(randoms)
    if layout.quasi_random or layout.bits or size < 8 * DRAWS:
        return None
    if "probes" not in randoms._known:
        rows = sample_rows(randoms, int(np.clip(size // ONE_IN, FEWEST, MOST)), runner)
        patches = Partition.of_sample(rows, DRAWS).cells(rows)
        halves = [rows[patches == k][half::2] for k in range(DRAWS) for half in (0, 1)]
        forests = [
            grow_forest(np.ascontiguousarray(own), layout, True, Grouping()) for own in halves
        ]
        fields: dict[str, Any] = {
            name: [item for own in forests for item in getattr(own, name)]
            for name in ("trees", "marks", "splits", "lo", "hi", "sums")
        }
        fields |= {name: np.array(fields[name]) for name in ("splits", "lo", "hi", "sums")}
        forest = Forest(regions=np.flatnonzero(list(map(len, halves))), **fields)
        weights = np.array([layout.weights(own).sum() for own in halves])
        randoms._known["probes"] = Probes(forest, Index([summarize(rows, layout)]), weights, halves)
    return randoms._known["probes"]


def _count_probes(
    setup: Setup, probes: Forest, counter: Counter, end: int, source: Source, shifts: np.ndarray
) -> Tally:
    """The pairs of each group with one chunk. The probes are the first points if `end` is 0."""
    tally: Tally = {}
    other = setup.forest(source, 1 - end)
    regions = np.full(len(other.trees), 2 * DRAWS)
    other = dataclasses.replace(other, regions=regions, splits=0 * regions)
    if not counter.needs_weights:
        probes = probes.without_weights()
    for shift in shifts:
        ends = (other, probes, -shift) if end else (probes, other, shift)
        counter.count_forests(*ends, (0, 1), 0.0, True, 1, tally)
    return {group: tally[row] for group in range(2 * DRAWS) if (row := 2 + 2 * group) in tally}


class Probing:
    """Of a count, with the probes of its first and second side where those are randoms."""

    def __init__(self, count: PairCount, first: Probes | None, second: Probes | None) -> None:
        self._count, self._probes = count, {0: first, 1: second}
        # Within one catalogue, the two ends of a pair are mostly alike.
        self._twice = count._auto and count.bins.ignores_order
        self._ends = [end for end in range(2 - self._twice) if self._probes[end]]

    @property
    def by_end(self) -> dict[int, Probes]:
        """Those whose pairs `noted` takes."""
        return {end: probes for end in self._ends if (probes := self._probes[end])}

    def add_tasks(self, graph: Graph) -> list[Key]:
        if not self._ends:
            return []
        count, keys = self._count, []
        own, bins = count._setup.counter, count.bins
        # A probe is one of the randoms too, and must not be paired with itself.
        edges = np.maximum(bins.edges, 1e-9 * bins.edges[1])
        bins = bins.with_edges(edges, *bins.all_edges[1:])
        counter = Counter(bins, count._sides, False, own.weighted, own.rules, 0)
        for end in self._ends:
            probes, token = self._probes[end], new_token()
            assert probes is not None
            index = count._catalogs[1 - end].chunks().index
            near = find_chunk_pairs(probes.summary, index, bins, count._sides, False)
            data = enumerate((count._setup, probes.forest, counter))
            shared = [add_data(graph, (f"probes-{token}", k), value) for k, value in data]
            sources = count._sources(graph, 1 - end)
            parts: list[Key] = [(f"probe-{token}", chunk) for chunk in np.unique(near.b).tolist()]
            for key in parts:
                given = end, sources[key[1]], near.shift[near.b == key[1]]
                add_task(graph, key, _count_probes, *shared, *given)
            keys.append(reduce_in_tree(graph, f"probed-{token}", parts, add_dicts)[0])
        return keys

    def _draws(self, end: int, tally: Tally, mean: np.ndarray) -> np.ndarray:
        probes, shape = self._probes[end], mean.shape
        assert probes is not None
        own, other = (self._count._catalogs[side].chunks().index for side in (end, 1 - end))
        found = np.array([tally.get(k, np.zeros(mean.size)) for k in range(2 * DRAWS)])
        found = found.reshape(-1, *shape) / other.weight
        changes = found - np.multiply.outer(probes.weights, mean)
        # Where the probes have few pairs, the luck of having more or fewer is taken out.
        expected, seen = np.abs(mean * probes.weights.sum()), np.abs(found).sum(axis=0)
        luck = np.divide(expected, seen, out=np.zeros(shape), where=seen > 0).clip(max=2)
        scale = np.sqrt(DRAWS * luck * own.squared_weight / probes.summary.squared_weight)
        return (changes[::2] - changes[1::2]) * scale / own.weight

    def noted(self, counts: Counts, tallies: list[Tally]) -> Counts:
        """The count's result with its `noises`, from the values of the keys of `add_tasks`."""
        mean = np.nan_to_num(counts.normalized)
        draws = [self._draws(end, own, mean) for end, own in zip(self._ends, tallies, strict=True)]
        noises = (1 + self._twice) * np.sum(draws, axis=0) if draws else None
        return dataclasses.replace(counts, noises=noises)


def run_with_probes(
    counts: list[PairCount], probings: list[Probing], runner: Runner, label: str, advice: str = ""
) -> tuple[list[Counts], list[list[Tally]]]:
    """In one graph, so that they share their trees."""
    graph: Graph = {}
    keys = [probing.add_tasks(graph) for probing in probings]
    beside = graph, [key for own in keys for key in own]
    found = iter(PairCount.run_together(counts, runner, label, advice, beside))
    return [next(found) for _ in counts], [[next(found) for _ in own] for own in keys]
