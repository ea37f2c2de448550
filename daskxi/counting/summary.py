"""What a count will take, before it runs."""

from dataclasses import dataclass

import numpy as np
from dask.utils import format_bytes, format_time

from daskxi.catalogs.chunks import Chunks
from daskxi.counting.counter import MAX_STRIPES
from daskxi.counting.plan import Batch, ChunkPairs
from daskxi.counting.tasks import Setup
from daskxi.display import html_card
from daskxi.errors import InputError, number_of
from daskxi.execution import FAN_IN, Runner

# Coordinates, weight and boxes of a point in a tree; and the copies made while one is built.
TREE_BYTES = 36
BUILD_BYTES = 160


@dataclass(frozen=True)
class Plan:
    """The size of a pair count. Pairs and time are estimates, from a small part of it.

    Attributes
    ----------
    points, chunks
        For each of the two catalogues.
    chunk_pairs, tasks
        Pairs of chunks within reach, and the tasks that count them.
    pairs
        Pairs of points in the bins. Within one catalogue, each is counted once.
    reads
        How often a stored chunk is read, on average; 0 for catalogues in memory.
    task_bytes
        The most memory that one task needs.
    core_seconds
        The time on one core of the machine that made the plan.
    """

    points: tuple[int, ...]
    chunks: tuple[int, ...]
    chunk_pairs: int
    tasks: int
    pairs: float
    reads: float
    task_bytes: int
    core_seconds: float

    def require_fit(self, runner: Runner) -> None:
        if self.task_bytes < 2**26:
            return
        if runner.client:
            workers = runner.client.scheduler_info(n_workers=-1)["workers"].values()
            limits = [w["memory_limit"] / w["nthreads"] for w in workers if w["memory_limit"]]
        else:
            from distributed.system import MEMORY_LIMIT

            limits = [MEMORY_LIMIT / runner.threads]
        if limits and self.task_bytes > min(limits):
            raise InputError(
                f"A task needs about {format_bytes(self.task_bytes)}, and each thread has "
                f"{format_bytes(int(min(limits)))}. Use a smaller chunk_size, fewer bins or "
                "jackknife regions, or fewer threads on each worker."
            )

    def _lines(self) -> dict[str, str]:
        return {
            "points": " x ".join(f"{n:,}" for n in self.points),
            "chunks": (
                " x ".join(f"{n:,}" for n in self.chunks)
                + f", {number_of(self.chunk_pairs, 'pair')} in reach"
            ),
            "tasks": (
                f"{self.tasks:,}"
                + (f", reading each chunk {self.reads:.1f} times" if self.reads else "")
            ),
            "pairs": f"about {self.pairs:.1e}",
            "memory": f"about {format_bytes(self.task_bytes)} a task",
            "time": f"roughly {format_time(self.core_seconds)} on one core",
        }

    def __repr__(self) -> str:
        return "\n".join(f"  {name:<7}{value}" for name, value in self._lines().items())

    def _repr_html_(self) -> str:
        return html_card("The plan of a pair count", self._lines().items())


def summarize_plan(
    pairs: ChunkPairs, batches: list[Batch], chunks: tuple[Chunks, ...], setup: Setup
) -> Plan:
    a, b = chunks
    auto = setup.counter.auto
    held, reads = 0, 0
    for batch in batches:
        homes, others = (
            set(side[batch.first : batch.last].tolist()) for side in (pairs.a, pairs.b)
        )
        held = max(held, int(a.index.sizes[list(homes)].sum()))
        reads += len(homes) * bool(a.readers) + len(others - homes if auto else others) * bool(
            b.readers
        )
    stored = sum(len(side.index) for side in chunks[: 1 if auto else 2] if side.readers)
    largest = max(int(side.index.sizes.max()) for side in chunks)
    histograms = 4 * MAX_STRIPES + (FAN_IN + 2) * (1 + 2 * setup.grouping.region_count)
    return Plan(
        points=(a.index.size, b.index.size),
        chunks=(len(a.index), len(b.index)),
        chunk_pairs=len(pairs.a),
        tasks=len(batches),
        pairs=float(np.sum(pairs.point_pairs)),
        reads=reads / stored if stored else 0.0,
        task_bytes=held * TREE_BYTES
        + largest * BUILD_BYTES
        + 8 * setup.counter.bins.size * (histograms + 40 * len(setup.grouping.labels or ()) ** 2),
        core_seconds=float(pairs.seconds.sum()),
    )
