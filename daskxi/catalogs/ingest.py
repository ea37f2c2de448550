"""Sort blocks into a store with bounded memory.

The cuts come from a sample. Each block is written as one run, sorted by chunk; each group of
chunks then gathers its slice of every run. The index is written last. Every finished part leaves a
note beside the runs, so an ingest of files that was killed goes on from where it stopped.
"""

import contextlib
import json
import os
from typing import Any, NamedTuple

import numpy as np
import xxhash
from dask.task_spec import TaskRef

from daskxi import kernels
from daskxi.catalogs.chunks import (
    CHUNK_SIZE,
    SAMPLE_PER_CHUNK,
    Blocks,
    Chunks,
    Index,
    chunk_count,
    digest_of,
    summarize,
)
from daskxi.catalogs.partition import Partition
from daskxi.catalogs.rows import Layout
from daskxi.catalogs.store import (
    OWN_FOLDER,
    UNFINISHED,
    create_array,
    describe_store,
    read_description,
    write_chunk,
)
from daskxi.errors import InputError
from daskxi.execution import Graph, Runner, add_data, add_task, new_token
from daskxi.execution.checkpoints import Arrays, load_arrays, resumed
from daskxi.execution.digests import fingerprint
from daskxi.execution.locations import (
    absolute_url,
    inside,
    is_url,
    locate,
    names_in,
    read_ranges,
    remove,
)
from daskxi.execution.outages import patient
from daskxi.execution.writing import naming, remove_partial_files, write_from_task, write_whole
from daskxi.version import __version__

# Chunks that one task gathers: enough that slices of runs are long, few enough to hold.
CHUNKS_PER_GATHER = 8
MAX_SAMPLE = 2**21
_PREFIXES = ("points-", "runs-")

Shape = tuple[int, int, int]
Written = list[tuple[np.ndarray, str]]


def write_store(
    source: Blocks | Chunks,
    layout: Layout,
    chunk_size: int | None,
    origin: dict[str, Any],
    path: str | os.PathLike[str],
    overwrite: bool,
    runner: Runner,
) -> None:
    url = absolute_url(path)
    if "::" in url and not is_url(url):
        raise InputError(f'{url} has "::" in it, which chains URLs in fsspec. Choose another name.')
    _claim(url, overwrite)
    name = _array_name(url, source, chunk_size)
    try:
        if isinstance(source, Chunks) and source.index.is_compact:
            written = _copy_chunks(source, layout, inside(url, name), runner)
        else:
            blocks = source.blocks if isinstance(source, Chunks) else source
            written = _sort_blocks(blocks, layout, chunk_size, url, name, runner)
    except Exception as error:
        # After a lost cluster, a lost link or a full disk, the finished parts serve the next try.
        if isinstance(error, InputError) or not (isinstance(source, Blocks) and source.stamp):
            for leftover in (name, name.replace(*_PREFIXES)):
                remove(inside(url, leftover))
        raise
    remove_partial_files(inside(url, name))
    index = Index([line for line, _ in written])
    attributes = describe_store(layout, name, index, [digest for _, digest in written], origin)
    group = {"zarr_format": 3, "node_type": "group", "attributes": attributes}
    write_whole(inside(url, "zarr.json"), json.dumps(group).encode(), overwrite=True)
    for entry in names_in(url):
        if entry == UNFINISHED or (OWN_FOLDER.fullmatch(entry) and entry != name):
            remove(inside(url, entry))


def _array_name(url: str, source: Blocks | Chunks, chunk_size: int | None) -> str:
    """That of an earlier try at the same input, but never that of a finished store's array."""
    if isinstance(source, Blocks) and source.stamp:
        prefix = f"runs-{fingerprint(source.stamp, chunk_size, __version__)[:8]}"
        begun = [name for name in names_in(url) if name.startswith(prefix)]
        finished = ""
        with contextlib.suppress(InputError):
            finished = read_description(url)["array"]
        names = [name.replace(*_PREFIXES[::-1]) for name in [*begun, prefix + new_token()[:8]]]
        return next(name for name in names if name != finished)
    return f"points-{new_token()[:16]}"


def _claim(url: str, overwrite: bool) -> None:
    """Make sure that nothing is lost by writing here, and mark the write as begun."""
    files, root = locate(url)
    files.invalidate_cache()
    if files.isfile(root):
        raise InputError(f"{url} is a file. Choose another place for the store.")
    names = names_in(url)
    if names and (UNFINISHED not in names or "zarr.json" in names):
        if not any(OWN_FOLDER.fullmatch(name) for name in names):
            try:
                read_description(url)
            except InputError:
                raise InputError(
                    f"{url} holds other data than a daskxi store. Choose another place."
                ) from None
        if not overwrite:
            raise InputError(
                f"The store {url} exists. Give overwrite=True (--overwrite) to replace it."
            )
    files.makedirs(root, exist_ok=True)
    with naming(root):
        patient(files.pipe_file)(f"{root}/{UNFINISHED}", b"")


def _array_shape(sizes: np.ndarray, layout: Layout) -> Shape:
    # Zarr's chunks are regular, so each is padded to the largest; LZ4 makes the padding free.
    return len(sizes), max(int(sizes.max()), 1), layout.width


def _write_chunk(
    piece: np.ndarray, layout: Layout, array_url: str, shape: Shape, number: int
) -> tuple[np.ndarray, str]:
    padded = np.empty(shape[1:])
    rows, padded[len(piece) :] = padded[: len(piece)], np.nan
    # In leaf order, so that no reader has to sort it again. "clip" spares a copy of the output.
    piece.take(kernels.spatial().leaf_order(piece), axis=0, out=rows, mode="clip")
    write_chunk(array_url, number, padded)
    return summarize(rows, layout), digest_of(rows)


def _copy_chunks(chunks: Chunks, layout: Layout, array_url: str, runner: Runner) -> Written:
    index = chunks.index
    create_array(array_url, shape := _array_shape(index.sizes, layout))
    # Neighbours get neighbouring numbers, so that a counting task's chunks lie together.
    corners = np.where(index.sizes[:, None] > 0, index.table[:, 1:4], 0)
    sources = [chunks.blocks.keys[k] for k in kernels.spatial().leaf_order(corners)]
    graph, token = dict(chunks.blocks.graph), new_token()
    keys = [(f"write-{token}", k) for k in range(len(index))]
    for k, key in enumerate(keys):
        add_task(graph, key, _write_chunk, TaskRef(sources[k]), layout, array_url, shape, k)
    return runner.run(graph, keys, "writing")


def _run_parts(
    calls: list[tuple[Any, ...]], graph: Graph, runs_url: str, label: str, runner: Runner
) -> list[Arrays]:
    """Each call is a function with its arguments. Those that left their note are not made again."""
    graph, token, present = dict(graph), new_token(), set(names_in(runs_url))
    notes = [f"{label}-{k}.npz" for k in range(len(calls))]
    found = {k: load_arrays(inside(runs_url, n)) for k, n in enumerate(notes) if n in present}
    missing = [k for k in range(len(calls)) if found.get(k) is None]
    keys = [(f"{label}-{token}", k) for k in missing]
    for k, key in zip(missing, keys, strict=True):
        add_task(graph, key, resumed, inside(runs_url, notes[k]), *calls[k])
    found |= zip(missing, runner.run(graph, keys, label) if keys else [], strict=True)
    return [found[k] or {} for k in range(len(calls))]


def _sample(rows: np.ndarray, rate: float, most: int) -> Arrays:
    count = min(len(rows), most, int(rate * len(rows)) + 1)
    picked = np.random.default_rng(len(rows)).choice(len(rows), count, replace=False)
    return {"size": np.array(len(rows)), "points": rows[picked, :3]}


def _choose_cuts(
    blocks: Blocks, chunk_size: int | None, runs_url: str, runner: Runner
) -> Partition:
    rate, most = SAMPLE_PER_CHUNK / (chunk_size or CHUNK_SIZE), MAX_SAMPLE // len(blocks.keys) + 1
    calls = [(_sample, TaskRef(key), rate, most) for key in blocks.keys]
    found = _run_parts(calls, blocks.graph, runs_url, "sampling", runner)
    samples = [(int(part["size"]), part["points"]) for part in found]
    points = np.concatenate([sample for _, sample in samples])
    weights = np.concatenate([np.full(len(s), size / max(len(s), 1)) for size, s in samples])
    return Partition.of_sample(
        points, chunk_count(sum(size for size, _ in samples), chunk_size), weights
    )


def _write_run(rows: np.ndarray, partition: Partition, run_url: str) -> Arrays:
    """Gives the rows in each chunk, and a digest of the slice that each gather will read."""
    grouped, starts = kernels.spatial().group_rows(rows, partition.cells(rows), partition.size)
    write_from_task(run_url, grouped.reshape(-1).view(np.uint8).data)
    slices = np.split(grouped, starts[CHUNKS_PER_GATHER:-1:CHUNKS_PER_GATHER])
    return {"sizes": np.diff(starts).astype(np.int32), "digests": _digests(slices)}


def _digests(slices: list[Any]) -> np.ndarray:
    return np.array([xxhash.xxh3_64_intdigest(part) for part in slices], np.uint64)


class _Slices(NamedTuple):
    """What one gather reads of each run: its first row, the rows of each chunk, and a digest."""

    starts: np.ndarray
    sizes: np.ndarray
    digests: np.ndarray

    def read(self, runs_url: str, width: int) -> list[np.ndarray]:
        totals = self.sizes.sum(axis=1)
        spans = (np.column_stack([self.starts, self.starts + totals]) * 8 * width).tolist()
        runs = np.flatnonzero(totals).tolist()
        try:
            found = read_ranges(runs_url, [(str(k), spans[k][0], spans[k][1]) for k in runs])
        except FileNotFoundError:
            found = []
        if not np.array_equal(_digests(found), self.digests[runs]):
            raise InputError(
                f"The temporary files in {runs_url} changed during the ingest. Run it again."
            )
        return [np.frombuffer(content).reshape(-1, width) for content in found]


def _gather(
    runs_url: str, slices: _Slices, layout: Layout, array_url: str, shape: Shape, first: int
) -> Arrays:
    parts = slices.read(runs_url, layout.width)
    sizes = slices.sizes[slices.sizes.any(axis=1)]
    written = []
    for number, (stops, lengths) in enumerate(zip(sizes.cumsum(axis=1).T, sizes.T, strict=True)):
        spans = zip(parts, (stops - lengths).tolist(), stops.tolist(), strict=True)
        piece = np.concatenate([np.empty((0, layout.width)), *(p[a:b] for p, a, b in spans)])
        written.append(_write_chunk(piece, layout, array_url, shape, first + number))
    return dict(zip(("lines", "digests"), map(np.array, zip(*written, strict=True)), strict=True))


def _sort_blocks(
    blocks: Blocks, layout: Layout, chunk_size: int | None, url: str, name: str, runner: Runner
) -> Written:
    runs_url, array_url = inside(url, name.replace(*_PREFIXES)), inside(url, name)
    files, runs = locate(runs_url)
    files.makedirs(runs, exist_ok=True)
    partition = _choose_cuts(blocks, chunk_size, runs_url, runner)
    shared: Graph = {}
    cuts = add_data(shared, (f"cuts-{new_token()}", 0), partition)

    calls: list[tuple[Any, ...]] = [
        (_write_run, TaskRef(key), cuts, inside(runs_url, str(k)))
        for k, key in enumerate(blocks.keys)
    ]
    found = _run_parts(calls, blocks.graph | shared, runs_url, "sorting", runner)
    sizes, digests = (np.array([part[name] for part in found]) for name in ("sizes", "digests"))
    shape = _array_shape(sizes.sum(axis=0, dtype=np.int64), layout)
    if not any(note.startswith("writing") for note in names_in(runs_url)):
        remove(array_url)
        create_array(array_url, shape)

    calls, starts = [], np.zeros(len(sizes), np.int64)
    for group, first in enumerate(range(0, partition.size, CHUNKS_PER_GATHER)):
        own = sizes[:, first : first + CHUNKS_PER_GATHER]
        slices = _Slices(starts, own, digests[:, group])
        calls.append((_gather, runs_url, slices, layout, array_url, shape, first))
        starts = starts + own.sum(axis=1)
    found = _run_parts(calls, {}, runs_url, "writing", runner)
    return [
        pair for part in found for pair in zip(part["lines"], part["digests"].tolist(), strict=True)
    ]
