"""Sort blocks into a store with bounded memory.

The cuts come from a sample. Each block is written as one run, sorted by chunk; each group of
chunks then gathers its slice of every run. The index is written last.
"""

import json
import os
from typing import Any

import numpy as np
import zarr
from dask.task_spec import List, TaskRef
from zarr.codecs import BloscCodec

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
from daskxi.catalogs.partition import Partition, split_rows
from daskxi.catalogs.rows import Layout
from daskxi.catalogs.store import OWN_FOLDER, UNFINISHED, describe_store, read_description
from daskxi.errors import InputError
from daskxi.execution import Graph, Key, Runner, add_data, add_task, new_token
from daskxi.execution.locations import absolute_url, inside, is_url, locate, names_in, remove
from daskxi.execution.writing import write_whole

# Chunks that one task gathers: enough that slices of runs are long, few enough to hold.
CHUNKS_PER_GATHER = 8
MAX_SAMPLE = 2**21
_PREFIXES = ("points-", "runs-")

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
    name = f"points-{new_token()[:16]}"
    try:
        if isinstance(source, Chunks) and source.index.is_compact:
            written = _copy_chunks(source, layout, inside(url, name), runner)
        else:
            blocks = source.blocks if isinstance(source, Chunks) else source
            written = _sort_blocks(blocks, layout, chunk_size, url, name, runner)
    except Exception:
        for leftover in (name, name.replace(*_PREFIXES)):
            remove(inside(url, leftover))
        raise
    index = Index([line for line, _ in written])
    attributes = describe_store(layout, name, index, [digest for _, digest in written], origin)
    group = {"zarr_format": 3, "node_type": "group", "attributes": attributes}
    write_whole(inside(url, "zarr.json"), json.dumps(group).encode(), overwrite=True)
    for entry in names_in(url):
        if entry == UNFINISHED or (OWN_FOLDER.fullmatch(entry) and entry != name):
            remove(inside(url, entry))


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
    files.pipe_file(f"{root}/{UNFINISHED}", b"")


def _create_array(array_url: str, sizes: np.ndarray, layout: Layout) -> None:
    # Zarr's chunks are regular, so each is padded to the largest; LZ4 makes the padding free.
    shape = len(sizes), max(int(sizes.max()), 1), layout.width
    zarr.create_array(
        array_url,
        shape=shape,
        chunks=(1, *shape[1:]),
        dtype="<f8",
        fill_value=np.nan,
        compressors=BloscCodec(cname="lz4", clevel=1, shuffle="noshuffle"),
        chunk_key_encoding={"name": "default", "separator": "."},
        dimension_names=("chunk", "row", "column"),
    )


def _write_chunks(pieces: list[np.ndarray], layout: Layout, array_url: str, first: int) -> Written:
    array = zarr.open_array(array_url, mode="r+")
    written = []
    for number, piece in enumerate(pieces, first):
        # In leaf order, so that no reader has to sort it again.
        rows = piece.take(kernels.spatial().leaf_order(piece), axis=0)
        padded = np.full(array.shape[1:], np.nan)
        padded[: len(rows)] = rows
        array[number] = padded
        written.append((summarize(rows, layout), digest_of(rows)))
    return written


def _copy_chunks(chunks: Chunks, layout: Layout, array_url: str, runner: Runner) -> Written:
    index = chunks.index
    _create_array(array_url, index.sizes, layout)
    # Neighbours get neighbouring numbers, so that a counting task's chunks lie together.
    corners = np.where(index.sizes[:, None] > 0, index.table[:, 1:4], 0)
    sources = [chunks.blocks.keys[k] for k in kernels.spatial().leaf_order(corners)]
    graph, token = dict(chunks.blocks.graph), new_token()
    keys = [(f"write-{token}", k) for k in range(len(index))]
    for k, key in enumerate(keys):
        add_task(graph, key, _write_chunks, List(TaskRef(sources[k])), layout, array_url, k)
    return [line for lines in runner.run(graph, keys, "writing") for line in lines]


def _sample(rows: np.ndarray, rate: float, most: int) -> tuple[int, np.ndarray]:
    count = min(len(rows), most, int(rate * len(rows)) + 1)
    picked = np.random.default_rng(len(rows)).choice(len(rows), count, replace=False)
    return len(rows), rows[picked, :3]


def _choose_cuts(blocks: Blocks, chunk_size: int | None, runner: Runner) -> Partition:
    rate, most = SAMPLE_PER_CHUNK / (chunk_size or CHUNK_SIZE), MAX_SAMPLE // len(blocks.keys) + 1
    samples = blocks.map("sample", _sample, rate, most).compute(runner, "sampling")
    points = np.concatenate([sample for _, sample in samples])
    weights = np.concatenate([np.full(len(s), size / max(len(s), 1)) for size, s in samples])
    return Partition.of_sample(
        points, chunk_count(sum(size for size, _ in samples), chunk_size), weights
    )


def _write_run(rows: np.ndarray, partition: Partition, run_url: str) -> np.ndarray:
    grouped, starts = kernels.spatial().group_rows(rows, partition.cells(rows), partition.size)
    files, name = locate(run_url)
    with files.open(name, "wb") as run:
        run.write(grouped.astype("<f8", copy=False).reshape(-1).view(np.uint8))
    return np.diff(starts).astype(np.int32)


def _gather(
    runs_url: str,
    spans: np.ndarray,
    partition: Partition,
    cells: range,
    layout: Layout,
    array_url: str,
) -> Written:
    files, root = locate(runs_url)
    rows = np.empty((int((spans[:, 1] - spans[:, 0]).sum()), layout.width))
    filled = 0
    for run, (start, stop) in enumerate(spans.tolist()):
        if stop > start:
            data = files.cat_file(
                f"{root}/{run}", start=start * rows[0].nbytes, end=stop * rows[0].nbytes
            )
            rows[filled : filled + stop - start] = np.frombuffer(data, "<f8").reshape(
                stop - start, layout.width
            )
            filled += stop - start
    found = partition.cells(rows) - cells.start
    if len(rows) and not 0 <= found.min() <= found.max() < len(cells):
        raise InputError(
            f"The temporary files in {runs_url} changed during the ingest. Run it again."
        )
    return _write_chunks(split_rows(rows, found, len(cells)), layout, array_url, cells.start)


def _sort_blocks(
    blocks: Blocks, layout: Layout, chunk_size: int | None, url: str, name: str, runner: Runner
) -> Written:
    partition = _choose_cuts(blocks, chunk_size, runner)
    token, runs_url = new_token(), inside(url, name.replace(*_PREFIXES))
    files, runs = locate(runs_url)
    files.makedirs(runs, exist_ok=True)
    shared: Graph = {}
    cuts: Any = add_data(shared, (f"cuts-{token}", 0), partition)

    graph = {**blocks.graph, **shared}
    keys: list[Key] = [(f"run-{token}", k) for k in range(len(blocks.keys))]
    for k, key in enumerate(keys):
        add_task(graph, key, _write_run, TaskRef(blocks.keys[k]), cuts, inside(runs_url, str(k)))
    sizes = np.array(runner.run(graph, keys, "sorting"))
    _create_array(inside(url, name), sizes.sum(axis=0, dtype=np.int64), layout)

    graph, keys = dict(shared), []
    starts = np.zeros(len(sizes), np.int64)
    for first in range(0, partition.size, CHUNKS_PER_GATHER):
        cells = range(first, min(first + CHUNKS_PER_GATHER, partition.size))
        stops = starts + sizes[:, cells.start : cells.stop].sum(axis=1)
        keys.append((f"gather-{token}", first))
        spans = np.column_stack([starts, stops])
        add_task(graph, keys[-1], _gather, runs_url, spans, cuts, cells, layout, inside(url, name))
        starts = stops
    return [line for lines in runner.run(graph, keys, "writing") for line in lines]
