"""Blocks of rows in a Dask graph, and the small index that makes them chunks."""

import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import xxhash
from dask.task_spec import TaskRef

from daskxi import kernels
from daskxi.catalogs.partition import Partition, split_rows
from daskxi.catalogs.rows import Layout
from daskxi.execution import Graph, Key, Runner, add_data, add_task, new_token
from daskxi.validation import whole_number

# A chunk of this size is sorted within the cache, and a task can hold dozens.
CHUNK_SIZE = 2**17
MAX_CHUNK_SIZE = 2**24
MAX_DEFAULT_CHUNKS = 2**13
SAMPLE_PER_CHUNK = 256


def checked_chunk_size(chunk_size: int | None) -> int | None:
    return None if chunk_size is None else whole_number(chunk_size, "chunk_size", 1, MAX_CHUNK_SIZE)


def chunk_count(size: int, chunk_size: int | None) -> int:
    if chunk_size is None:
        chunk_size = min(max(CHUNK_SIZE, -(-size // MAX_DEFAULT_CHUNKS)), MAX_CHUNK_SIZE)
    return max(1, -(-size // chunk_size))


def digest_of(rows: np.ndarray) -> str:
    return xxhash.xxh3_128_hexdigest(np.ascontiguousarray(rows, "<f8").reshape(-1).data)


def summarize(rows: np.ndarray, layout: Layout) -> np.ndarray:
    """One line of an index."""
    lo, hi = kernels.spatial().bounding_box(rows)
    sums = (rows[:, 3].sum(), (rows[:, 3] ** 2).sum()) if layout.weighted else (len(rows),) * 2
    return np.array([len(rows), *lo, *hi, *sums], dtype=np.float64)


class Index:
    """For each chunk: its size, bounding box, and the sums of its weights and their squares."""

    def __init__(self, lines: Sequence[np.ndarray] | np.ndarray) -> None:
        self.table = np.array(lines, dtype=np.float64).reshape(-1, 9)
        self.sizes = self.table[:, 0].astype(np.int64)
        self.lo, self.hi = self.table[:, 1:4], self.table[:, 4:7]
        self.weight, self.squared_weight = map(float, self.table[:, 7:].sum(axis=0))
        self.size = int(self.sizes.sum())
        self.bounds = self.lo.min(axis=0, initial=np.inf), self.hi.max(axis=0, initial=-np.inf)

    def __len__(self) -> int:
        return len(self.table)

    @property
    def is_compact(self) -> bool:
        """Whether the chunks divide space among them, rather than each covering all of it."""
        extent = self.bounds[1] - self.bounds[0]
        full = self.sizes > 0
        if full.sum() < 2:
            return True
        shares = (self.hi - self.lo)[full][:, extent > 0] / extent[extent > 0]
        return bool(shares.prod(axis=1).sum() < max(1.5, full.sum() ** 0.5))


@dataclass(frozen=True)
class Blocks:
    """Keys of a graph that give rows, in any spatial order."""

    token: str
    graph: Graph
    keys: list[Key]
    # If they come from files: the same in any later program, as long as those stay as they are.
    stamp: str | None = None

    def map(
        self, name: str, function: Callable[..., Any], *arguments: Any, graph: Graph | None = None
    ) -> "Blocks":
        """`function(rows, *arguments)` for each block; `graph` holds what they refer to."""
        token, graph = new_token(), {**self.graph, **(graph or {})}
        keys = [(f"{name}-{token}", k) for k in range(len(self.keys))]
        for key, source in zip(keys, self.keys, strict=True):
            add_task(graph, key, function, TaskRef(source), *arguments)
        return Blocks(token, graph, keys)

    def compute(self, runner: Runner, label: str) -> list[Any]:
        return runner.run(self.graph, self.keys, label)


class Chunks:
    """Blocks with their index. A store's have `readers`, with which a task fetches them itself."""

    def __init__(
        self,
        blocks: Blocks,
        index: Index,
        readers: Sequence[Callable[[], np.ndarray]] | None = None,
    ) -> None:
        self.blocks, self.index, self.readers = blocks, index, readers
        # Set to a dictionary, it keeps the chunks' trees from one count to the next.
        self.forests: dict[str, list[Any]] | None = None
        # If they were sorted in memory, the chunk that each point went to.
        self.cells: np.ndarray | None = None

    def as_given(self) -> Blocks:
        """The rows in the order that they had before they were sorted in memory."""
        if self.cells is None:
            return self.blocks
        token, graph = new_token(), dict(self.blocks.graph)
        key = f"unsort-{token}", 0
        add_task(graph, key, _unsorted, self.cells, *map(TaskRef, self.blocks.keys))
        return Blocks(token, graph, [key])

    @classmethod
    def of_blocks(cls, blocks: Blocks, layout: Layout, runner: Runner) -> "Chunks":
        return cls(
            blocks, Index(blocks.map("index", summarize, layout).compute(runner, "indexing"))
        )

    @functools.cached_property
    def digest(self) -> str:
        """Tells this content, in these chunks, from any other."""
        digests = self.blocks.map("digest", digest_of).compute(Runner.current(), "checking")
        return xxhash.xxh3_128_hexdigest("".join(digests).encode())


def _unsorted(cells: np.ndarray, *pieces: np.ndarray) -> np.ndarray:
    rows = np.empty((len(cells), pieces[0].shape[1]))
    rows[np.argsort(cells, kind="stable")] = np.concatenate(pieces)
    return rows


def sort_in_memory(rows: np.ndarray, layout: Layout, chunk_size: int | None) -> Chunks:
    """Compact chunks of about equal size. They are copies, so the caller may change `rows`."""
    count = chunk_count(len(rows), chunk_size)
    if count == 1:
        pieces, cells = [rows.copy()], None
    else:
        wanted = SAMPLE_PER_CHUNK * max(count, 16)
        # Drawn at random, because a stride could fall in step with a lattice.
        sample = (
            rows
            if wanted >= len(rows)
            else rows[np.random.default_rng(0).integers(len(rows), size=wanted)]
        )
        cells = Partition.of_sample(sample, count).cells(rows)
        pieces = [piece for piece in split_rows(rows, cells, count) if len(piece)]
    token = new_token()
    graph: Graph = {}
    keys = [(f"chunk-{token}", k) for k in range(len(pieces))]
    for key, piece in zip(keys, pieces, strict=True):
        add_data(graph, key, piece)
    chunks = Chunks(Blocks(token, graph, keys), Index([summarize(p, layout) for p in pieces]))
    chunks.cells = None if cells is None else cells.astype(np.min_scalar_type(count))
    return chunks
