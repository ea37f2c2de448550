"""Run one window integral as tasks in a graph, by any method but `Rings`."""

import dataclasses
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from dask.task_spec import TaskRef

from daskxi.catalogs.catalog import Catalog
from daskxi.catalogs.rows import Layout
from daskxi.counting.counts import Counts, pair_norms
from daskxi.counting.pairs import PairCount
from daskxi.counting.trees import Grouping
from daskxi.errors import InputError, warn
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
from daskxi.execution.checkpoints import resumed
from daskxi.integrals.choice import choose_method, has_randoms
from daskxi.integrals.cuboids import exact_regions, has_cuboids
from daskxi.integrals.methods import Exact, Sampled, Shells, TwoSets
from daskxi.integrals.offsets import column_count
from daskxi.integrals.problem import BLOCK, Draw, Problem, Request, Sampler, blocks_of
from daskxi.integrals.shells import make_sampler
from daskxi.windows.point_sets import point_set
from daskxi.windows.sequences import Sequence

# Look-ups in a task: enough to hide its overhead, and at most about a second.
TASK_LOOK_UPS = (2**19, 2**25)
MAX_TASKS = 20_000
# Keep the scramblings of the integrals of one estimate apart.
STREAMS = {"RR": 0, "DR": 1, "RD": 2}


class Estimate(NamedTuple):
    """Counts, and with a jackknife the same from each scrambling alone."""

    counts: Counts
    repeats: list[Counts]


class Integral:
    """DR if there are galaxies, else RR."""

    def __init__(self, request: Request, seed: int, threads: int | None = None) -> None:
        self.name, self.problem, self.galaxies, _ = request
        self.seed: tuple[int, ...] = seed, STREAMS[self.name]
        self.threads, self.method = threads, choose_method(request)
        problem = self.problem
        if has_randoms(problem):
            warn(
                f"{self.method} sees a window from randoms only as a map times one n(z), and no"
                " error includes what that leaves out. Name no method, or Rings()."
            )
        # An exact total says nothing of the regions, whose shares are then mostly sampled.
        is_total_only = isinstance(self.method, Exact) and not has_cuboids(problem)
        self._sampling = Shells() if is_total_only and problem.regions else self.method
        self._sampler = (
            make_sampler(problem, self._sampling) if isinstance(self._sampling, Shells) else None
        )

    @property
    def is_sized_by_tolerance(self) -> bool:
        return self._sampler is not None and self._sampler.method.n is None

    @property
    def sampler(self) -> Sampler:
        assert self._sampler is not None
        return self._sampler

    @property
    def _sources(self) -> int:
        return 1 if self.galaxies is None else len(self.galaxies)

    def look_ups(self, n: float) -> float:
        """The work of all scramblings at this size."""
        return n * self._sources * self.sampler.look_ups * self.sampler.method.repeats

    def rounded(self, n: float) -> float:
        """The next size that suits the sequences: a power of 2 times a small number."""
        if n < 1 and self.galaxies is not None and not getattr(self.method, "shared", False):
            return float(2.0 ** np.ceil(np.log2(n)))
        return min(int(f * 2 ** max(np.ceil(np.log2(n / f)), 0)) for f in (1, 3, 5, 7))

    @property
    def pilot_size(self) -> float:
        return self.rounded(self.sampler.pilot_samples / self._sources)

    def run(self, runner: Runner, n: float | None = None, stage: int = 0) -> Estimate:
        if not isinstance(self._sampling, Sampled):
            counts = Counts(
                self.problem.bins, self._exact(runner), 1.0, method=self.method.describe()
            )
            if self.problem.regions:
                shares, norms = exact_regions(self.problem, self.galaxies, runner, self.name)
                counts = dataclasses.replace(counts, region_counts=shares, region_norms=norms)
            return Estimate(counts, [])
        method = self._sampling if n is None else dataclasses.replace(self._sampling, n=n)
        seeds = [(*self.seed, stage, repeat) for repeat in range(method.repeats)]
        repeats = (
            self._sample(runner, method, seeds, stage)
            if self._sampler
            else [self._count(runner, method, s) for s in seeds]
        )
        description = method.describe()
        if isinstance(self.method, Exact):
            exact = self._exact(runner)
            repeats = [_rescaled(counts, exact) for counts in repeats]
            description = {**self.method.describe(), "regions": description}
        return Estimate(_mean(repeats, description), repeats if self.problem.regions else [])

    def _exact(self, runner: Runner) -> np.ndarray:
        window, bins = self.problem.target, self.problem.bins
        if self.galaxies is None or window.boxsize is not None:
            cut = self.problem.cut
            return window.exact_rr(bins) * (cut._kept_shares(bins) if cut else 1)
        chunks = self.galaxies.chunks(runner)
        sums = chunks.blocks.map("exact", _exact_dr, self.galaxies.layout, self.problem).compute(
            runner, self.name
        )
        return np.sum(sums, axis=0) / chunks.index.weight

    def _count(self, runner: Runner, method: Sampled, seed: tuple[int, ...]) -> Counts:
        """One repeat of a method that counts pairs with sets of points."""
        problem, size = self.problem, int(method.n or 0)
        two = isinstance(method, TwoSets) or (
            problem.origin is not None and problem.origin is not problem.target
        )
        points = point_set(problem.target, size, method.sequence, seed, second=two, runner=runner)
        sets: tuple[Catalog, Catalog | None] = (points, None)
        if self.galaxies is not None:
            sets = (points, self.galaxies) if problem.backwards else (self.galaxies, points)
        elif two and problem.origin:
            sets = point_set(problem.origin, size, method.sequence, seed, runner=runner), points
        count = PairCount(
            *sets,
            problem.bins,
            problem.target.boxsize,
            self.threads,
            checkpoint=runner.checkpoint,
            grouping=Grouping(problem.regions),
            cut=problem.cut,
        )
        counts = PairCount.run_together([count], runner, self.name)[0]
        if not counts.norm:
            raise InputError(f"{method} has too few points in the window to make a pair. Raise n.")
        return _normalized(counts)

    def _draws(
        self, n: float, sizes: list[int], repeats: int
    ) -> Iterator[tuple[int, range, int, int]]:
        """Tasks of like cost: a chunk, its repeats, and which part of them."""
        total = self.look_ups(n)
        target = max(float(np.clip(total / 16, *TASK_LOOK_UPS)), total / MAX_TASKS)
        for chunk, size in enumerate(sizes):
            work = max(n * size, 1) * self.sampler.look_ups
            parts = max(round(work / target), 1)
            for together in blocks_of(range(repeats), int(target / work)):
                yield from ((chunk, together, part, parts) for part in range(parts))

    def _sample(
        self, runner: Runner, method: Sampled, seeds: list[tuple[int, ...]], stage: int
    ) -> list[Counts]:
        problem, token, n = self.problem, new_token(), method.n or 0
        graph: Graph = {}
        sampler = _share_sampler(self.sampler, graph, token, runner)
        sizes, prepared = [1], None
        if self.galaxies is not None:
            chunks = self.galaxies.chunks(runner)
            prepared = chunks.blocks.map(
                "prepare", _prepare, self.galaxies.layout, sampler, graph=graph
            )
            graph, sizes = prepared.graph, chunks.index.sizes.tolist()
        keys: list[Key] = []
        for chunk, together, part, parts in self._draws(n, sizes, len(seeds)):
            draws = {repeat: Draw((*seeds[repeat], chunk), part, parts) for repeat in together}
            keys.append((f"{self.name}-{token}", len(keys)))
            add_task(
                graph,
                keys[-1],
                resumed,
                runner.file_for(self.name, problem.bins.describe(), n, draws),
                _run_draws,
                sampler,
                prepared and TaskRef(prepared.keys[chunk]),
                n,
                _Opaque(draws),
            )
        if problem.target.mass is None or problem.regions:
            size = int(
                np.clip(
                    self.look_ups(n) / len(seeds) / (128 if problem.regions else 24), 2**14, 2**26
                )
            )
            for repeat, seed in enumerate(seeds):
                keys.append((f"mass-{token}", repeat))
                weighing = _weigh_window, sampler, repeat, (*seed, 0, 3), size
                add_task(graph, keys[-1], resumed, runner.file_for(seed, size), *weighing)
        key, milestones = reduce_in_tree(graph, f"sum-{token}", keys, add_dicts)
        sums = runner.run(graph, [key], f"{self.name}, pass {stage + 1}", milestones)[0]
        return [self._finish(sums, repeat) for repeat in range(len(seeds))]

    def _finish(self, sums: dict[tuple[str, int], np.ndarray], repeat: int) -> Counts:
        bins, window = self.problem.bins, self.problem.target
        weights, masses = sums["weights", repeat], sums.get(("mass", repeat), np.ones(1))
        if not (weights.sum() and masses.sum()):
            raise InputError(
                f"No sample fell where {window!r} has a positive density."
                " Is it empty, or n too small?"
            )
        mass = window.mass or window.mapped_mass * masses.sum()
        volumes = bins.volumes(window.dimensions) * column_count(bins) / (mass * weights.sum())
        layers = np.moveaxis(sums["sums", repeat], 2, 0).reshape(-1, *bins.shape) * volumes
        if self.problem.regions is None:
            return Counts(bins, layers[0], 1.0)
        _, *norms = pair_norms(
            *((side / side.sum()).reshape(-1, 1, 1) for side in (weights, masses))
        )
        return Counts(bins, layers[0], 1.0, np.stack([layers[1::2], layers[2::2]]), np.stack(norms))


@dataclasses.dataclass(frozen=True)
class _Opaque:
    """Keeps Dask from searching the draws for keys."""

    draws: dict[int, Draw]


def _share_sampler(sampler: Sampler, graph: Graph, token: str, runner: Runner) -> TaskRef:
    """Make the sampler on a worker, from windows that are sent there only once."""
    problem = sampler.problem
    parts = [
        runner.share(graph, part) if part is not None else None
        for part in (problem.target, problem.origin, problem.regions)
    ]
    rest = add_data(
        graph,
        (f"method-{token}", 0),
        (problem.bins, problem.backwards, problem.cut, sampler.method),
    )
    return add_task(graph, (f"sampler-{token}", 0), _make_sampler, rest, *parts)


def _make_sampler(rest: tuple[Any, ...], target: Any, origin: Any, regions: Any) -> Sampler:
    bins, backwards, cut, method = rest
    return make_sampler(Problem(bins, target, origin, regions, backwards, cut), method)


def _prepare(rows: np.ndarray, layout: Layout, sampler: Sampler) -> Any:
    return sampler.prepare(rows, layout)


def _run_draws(
    sampler: Sampler, prepared: Any, n: float, draws: _Opaque
) -> dict[tuple[str, int], np.ndarray]:
    found = {}
    for repeat, draw in draws.draws.items():
        result = (
            sampler.within_window(int(n), draw)
            if prepared is None
            else sampler.around_galaxies(prepared, n, draw)
        )
        found["sums", repeat], found["weights", repeat] = result
    return found


def _weigh_window(
    sampler: Sampler, repeat: int, seed: tuple[int, ...], size: int
) -> dict[tuple[str, int], np.ndarray]:
    """The mean weight of points mapped into the window, by region."""
    problem = sampler.problem
    # A survey's radial integral is known, and its regions lie on the sky.
    on_sky = problem.regions is None or problem.regions.by_direction
    window = getattr(problem.target, "on_sky", problem.target) if on_sky else problem.target
    sequence = Sequence(sampler.method.sequence, 3, seed)
    total = np.zeros(max(problem.region_count, 1))
    size = 1 << (size - 1).bit_length()
    for block in blocks_of(range(size), BLOCK):
        points, weights = window.from_cube(sequence.take(block.start, block.stop))
        total += problem.weigh_regions(
            problem.regions_of(points), np.ones(len(block)) if weights is None else weights
        )
    return {("mass", repeat): total / size}


def _exact_dr(rows: np.ndarray, layout: Layout, problem: Problem) -> np.ndarray:
    return problem.target.exact_dr(rows[:, :3].T.copy(), layout.weights(rows).copy(), problem.bins)


def _normalized(counts: Counts) -> Counts:
    region_counts, region_norms = (
        None if part is None else part / counts.norm
        for part in (counts.region_counts, counts.region_norms)
    )
    return Counts(counts.bins, counts.normalized, 1.0, region_counts, region_norms)


def _rescaled(counts: Counts, total: np.ndarray) -> Counts:
    factor = np.divide(total, counts.counts, out=np.zeros(total.shape), where=counts.counts != 0)
    return dataclasses.replace(counts, counts=total, region_counts=counts.region_counts * factor)


def _mean(repeats: list[Counts], method: dict[str, Any]) -> Counts:
    names = [name for name in Counts.ARRAYS if getattr(repeats[0], name) is not None]
    means: dict[str, Any] = {
        name: sum(getattr(r, name) for r in repeats) / len(repeats) for name in names
    }
    estimates = np.array([counts.counts for counts in repeats])
    return dataclasses.replace(repeats[0], estimates=estimates, method=method, **means)
