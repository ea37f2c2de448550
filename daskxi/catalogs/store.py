"""The Zarr store of a catalogue (docs/formats.md), and reading it with every chunk verified."""

import dataclasses
import functools
import json
import os
from dataclasses import dataclass
from typing import Any

import numpy as np
import xxhash
import zarr

from daskxi.catalogs.catalog import Catalog
from daskxi.catalogs.chunks import Blocks, Chunks, Index, digest_of
from daskxi.catalogs.rows import Layout
from daskxi.errors import InputError
from daskxi.execution import Graph, add_task
from daskxi.locations import absolute_url, locate

FORMAT = "daskxi-catalog"
FORMAT_VERSION = 1
# Lies in a store while it is being written, and tells a broken-off write from other data.
UNFINISHED = "unfinished"


def _checksum(content: dict[str, Any]) -> str:
    return xxhash.xxh3_128_hexdigest(json.dumps(content, sort_keys=True).encode())


def describe_store(layout: Layout, array: str, index: Index, digests: list[str]) -> dict[str, Any]:
    """The group's attributes, whose presence marks the store as complete."""
    content = {
        "layout": dataclasses.asdict(layout),
        "array": array,
        # JSON has no infinity, which is the bounding box of an empty chunk.
        "index": np.where(np.isfinite(index.table), index.table, 0).tolist(),
        "digests": digests,
    }
    return {
        "format": FORMAT,
        "version": FORMAT_VERSION,
        "content": content,
        "checksum": _checksum(content),
    }


def read_description(url: str) -> dict[str, Any]:
    files, root = locate(url)
    files.invalidate_cache()
    if not files.exists(f"{root}/zarr.json"):
        if files.exists(f"{root}/{UNFINISHED}"):
            raise InputError(f"The store {url} is half-written. Run the ingest again.")
        if not files.exists(root):
            raise InputError(f"There is no store at {url}.")
        raise InputError(f"{url} is not a daskxi store, or has lost its zarr.json.")
    try:
        attributes = json.loads(files.cat_file(f"{root}/zarr.json"))["attributes"]
        name, version = attributes.get("format"), attributes.get("version")
    except (ValueError, KeyError, TypeError, AttributeError):
        raise InputError(f"{url}/zarr.json is damaged. Write the store again.") from None
    if name != FORMAT:
        raise InputError(f"{url} is not a daskxi store. Give its arrays to Catalog.from_arrays.")
    if version != FORMAT_VERSION:
        raise InputError(
            f"{url} has format version {version}, and this daskxi reads {FORMAT_VERSION}."
            " Upgrade daskxi."
        )
    if attributes.get("checksum") != _checksum(attributes.get("content")):
        raise InputError(f"The index in {url}/zarr.json was altered. Write the store again.")
    return attributes["content"]


@functools.lru_cache(maxsize=16)
def _open_array(url: str) -> Any:
    # An array's name is never used twice, so a cached one cannot be stale.
    return zarr.open_array(url, mode="r")


@dataclass(frozen=True)
class StoredChunk:
    """All that a task needs to fetch one chunk."""

    array_url: str
    number: int
    size: int
    digest: str

    def __call__(self) -> np.ndarray:
        try:
            rows = _open_array(self.array_url)[self.number][: self.size]
        except MemoryError:
            raise
        except Exception as error:  # each codec and file system has its own kind
            raise self._damaged(f"cannot be read ({type(error).__name__}: {error})") from error
        if digest_of(rows) != self.digest:
            # Zarr reads a missing chunk as its fill value, which is NaN here.
            raise self._damaged("is missing" if np.isnan(rows).all() else "was altered")
        return np.require(rows, np.float64, ["C", "A", "W"])

    def _damaged(self, how: str) -> InputError:
        return InputError(
            f"Chunk {self.number} of the store ({self.array_url}/c.{self.number}.0.0) {how}. "
            "Restore it, or write the store again."
        )


def open_catalog(path: str | os.PathLike[str]) -> Catalog:
    """Open a store that `Catalog.to_zarr` or `daskxi ingest` wrote. Only its index is read.

    Parameters
    ----------
    path
        A folder or an fsspec URL.
    """
    url = absolute_url(path)
    content = read_description(url)
    index = Index(np.array(content["index"]))
    empty = index.sizes == 0
    index.table[empty, 1:7] = [np.inf] * 3 + [-np.inf] * 3
    readers = [
        StoredChunk(f"{url}/{content['array']}", k, int(size), digest)
        for k, (size, digest) in enumerate(zip(index.sizes, content["digests"], strict=True))
    ]
    token = _checksum({"url": url, **content})
    graph: Graph = {}
    keys = [(f"chunk-{token}", k) for k in range(len(readers))]
    for key, reader in zip(keys, readers, strict=True):
        add_task(graph, key, reader)
    chunks = Chunks(Blocks(token, graph, keys), Index(index.table), readers)
    chunks.digest = _checksum({"stored": content["digests"]})
    return Catalog(Layout(**content["layout"]), chunks)
