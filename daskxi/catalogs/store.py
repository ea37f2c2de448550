"""The Zarr store of a catalogue (docs/formats.md), and reading it with every chunk verified."""

import dataclasses
import functools
import json
import re
from dataclasses import dataclass
from typing import Any

import numpy as np
import xxhash
import zarr

from daskxi.catalogs.chunks import Blocks, Chunks, Index, digest_of
from daskxi.catalogs.rows import Layout
from daskxi.errors import InputError
from daskxi.execution import Graph, add_task
from daskxi.execution.locations import inside, locate, names_in

FORMAT = "daskxi-catalog"
FORMAT_VERSION = 2
# Lies in a store while it is being written, and tells a broken-off write from other data.
UNFINISHED = "unfinished"
OWN_FOLDER = re.compile("(points|runs)-[0-9a-f]{16}")


def _checksum(content: dict[str, Any]) -> str:
    return xxhash.xxh3_128_hexdigest(json.dumps(content, sort_keys=True).encode())


def describe_store(
    layout: Layout, array: str, index: Index, digests: list[str], origin: dict[str, Any]
) -> dict[str, Any]:
    """The group's attributes, whose presence marks the store as complete."""
    facts = dataclasses.asdict(layout)
    if not layout.bits:
        # Only bitweights need version 2, and earlier releases can read all other stores.
        del facts["bits"]
    content = {
        "layout": facts,
        "array": array,
        # JSON has no infinity, which is the bounding box of an empty chunk.
        "index": np.where(np.isfinite(index.table), index.table, 0).tolist(),
        "digests": digests,
        "origin": origin,
    }
    return {
        "format": FORMAT,
        "version": 2 if layout.bits else 1,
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
        if is_store(url):
            raise InputError(
                f"The store {url} has lost its zarr.json. Restore it, or ingest again."
            )
        raise InputError(
            f"{url} is not a daskxi store: it has no zarr.json. Files are read by read_catalog."
        )
    try:
        attributes = json.loads(files.cat_file(f"{root}/zarr.json")).get("attributes", {})
        name, version = attributes.get("format"), attributes.get("version")
    except (ValueError, KeyError, TypeError, AttributeError):
        raise InputError(f"{url}/zarr.json is damaged. Write the store again.") from None
    if name != FORMAT:
        raise InputError(f"{url} is not a daskxi store. Give its arrays to Catalog.from_arrays.")
    if version not in range(1, FORMAT_VERSION + 1):
        raise InputError(
            f"{url} has format version {version}, and this daskxi reads up to {FORMAT_VERSION}."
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
        except (MemoryError, PermissionError, ConnectionError, TimeoutError):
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


def is_store(url: str) -> bool:
    """Whether this is a Zarr folder, whole or not, rather than a file or a folder of files."""
    files, root = locate(url)
    if not files.isdir(root):
        return False
    names = names_in(url)
    return any(name in ("zarr.json", UNFINISHED) or OWN_FOLDER.fullmatch(name) for name in names)


def open_store(url: str) -> tuple[Layout, Chunks, dict[str, Any]]:
    """The layout, the chunks, and where the points came from."""
    content = read_description(url)
    index = Index(np.array(content["index"]))
    empty = index.sizes == 0
    index.table[empty, 1:7] = [np.inf] * 3 + [-np.inf] * 3
    readers = [
        StoredChunk(inside(url, content["array"]), k, int(size), digest)
        for k, (size, digest) in enumerate(zip(index.sizes, content["digests"], strict=True))
    ]
    token = _checksum({"url": url, **content})
    graph: Graph = {}
    keys = [(f"chunk-{token}", k) for k in range(len(readers))]
    for key, reader in zip(keys, readers, strict=True):
        add_task(graph, key, reader)
    chunks = Chunks(Blocks(token, graph, keys), Index(index.table), readers)
    chunks.digest = _checksum({"stored": content["digests"]})
    return Layout(**content["layout"]), chunks, {"store": url, **content.get("origin", {})}
