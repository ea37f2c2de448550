"""The Zarr store of a catalogue (docs/formats.md), and reading it with every chunk verified."""

import dataclasses
import functools
import json
import re
import struct
from dataclasses import dataclass
from typing import Any

import numpy as np
import xxhash
from numcodecs import blosc

from daskxi.catalogs.chunks import Blocks, Chunks, Index, digest_of
from daskxi.catalogs.rows import Layout
from daskxi.errors import InputError
from daskxi.execution import Graph, add_task
from daskxi.execution.locations import inside, locate, names_in, read_whole
from daskxi.execution.writing import naming, write_from_task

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


def create_array(array_url: str, shape: tuple[int, int, int]) -> None:
    """Zarr describes the array. Its chunks go past Zarr, which would take several times as long."""
    # Here, so that tasks need not wait for the import.
    import zarr
    from zarr.codecs import BloscCodec

    with naming(array_url):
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


def _chunk_url(array_url: str, number: int) -> str:
    return inside(array_url, f"c.{number}.0.0")


def write_chunk(array_url: str, number: int, padded: np.ndarray) -> None:
    content = blosc.compress(padded.astype("<f8", copy=False), b"lz4", 1, blosc.NOSHUFFLE)
    write_from_task(_chunk_url(array_url, number), content)


@functools.lru_cache(maxsize=16)
def _chunk_shape(array_url: str) -> tuple[int, ...]:
    # An array's name is never used twice, so a cached shape cannot be stale.
    return tuple(json.loads(read_whole(inside(array_url, "zarr.json")))["shape"][1:])


def _unpacked(content: bytes, shape: tuple[int, ...]) -> np.ndarray:
    padded = np.empty(shape, "<f8")
    # Blosc trusts the sizes in its header, and would read past the end of a file that is cut short.
    if struct.unpack_from("<4xI4xI", content) != (padded.nbytes, len(content)):
        raise ValueError("its size is wrong")
    blosc.decompress(content, padded)
    return padded


@dataclass(frozen=True)
class StoredChunk:
    """All that a task needs to fetch one chunk."""

    array_url: str
    number: int
    size: int
    digest: str

    def __call__(self) -> np.ndarray:
        """Errors of the network or of permissions pass as they are: they are no damage."""
        try:
            shape = _chunk_shape(self.array_url)
        except (FileNotFoundError, json.JSONDecodeError, UnicodeError, KeyError) as error:
            raise self._damaged("cannot be read (its array's zarr.json is lost)") from error
        try:
            # Zarr writes no file for a chunk that is all padding.
            content = read_whole(_chunk_url(self.array_url, self.number)) if self.size else None
        except FileNotFoundError as error:
            raise self._damaged("is missing") from error
        try:
            rows = np.empty((0, shape[1])) if content is None else _unpacked(content, shape)
        except (ValueError, RuntimeError, struct.error) as error:
            raise self._damaged(f"cannot be read ({error})") from error
        if digest_of(rows := rows[: self.size]) != self.digest:
            raise self._damaged("was altered")
        return rows.astype(np.float64, copy=False)

    def _damaged(self, how: str) -> InputError:
        return InputError(
            f"Chunk {self.number} of the store ({_chunk_url(self.array_url, self.number)}) {how}. "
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
