"""Sort a random catalogue along the sky, in the task graph and in bounded memory.

Each block becomes one sorted run. Cuts are chosen from every so-many-th place of the runs, and each
task then gathers its slice of every run and makes some pieces of it. A large catalogue's runs and
pieces lie in a temporary folder, which is removed with the last window that uses it.
"""

import itertools
import os
import shutil
import tempfile
import weakref
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import dask
import numpy as np
import xxhash

from daskxi import kernels, sky
from daskxi.catalogs.catalog import Catalog
from daskxi.catalogs.rows import Layout
from daskxi.errors import InputError, warn
from daskxi.execution import Graph, Runner, add_task, new_token
from daskxi.files.archive import StoredArray, as_npy
from daskxi.validation import refuse_rows
from daskxi.windows.curve import pixels_at, places_on_curve, sorting_order
from daskxi.windows.randoms import CELLS, PieceSource, Randoms, SortedRandoms

# More randoms than this, at 16 bytes each, are kept on disk.
MAX_IN_MEMORY = 2**24
PIECE_SIZE = 2**16
PIECES_PER_TASK = 8
MARK_EVERY = 256
SAMPLE_SIZE = 2**17
_ODD = 0x1E3779B97F4A7C15
# The lowest bit of a place on the curve, as of its pixel, says which half a random is in.
_ROW = np.dtype([("place", "<i8"), ("radius", "<f4"), ("weight", "<f4")])


class _Run(NamedTuple):
    """`rows` is the run itself, or its file. `marks` is every so-many-th of its places."""

    rows: np.ndarray | str
    size: int
    marks: np.ndarray
    near: float
    far: float


class _Piece(NamedTuple):
    source: PieceSource
    sums: np.ndarray
    box: np.ndarray
    sample: np.ndarray


@dataclass(frozen=True)
class _Gathering:
    """What all gathering tasks share."""

    near: float
    far: float
    sample_every: int
    folder: str | None


def _make_run(rows: np.ndarray, layout: Layout, folder: str | None) -> _Run:
    weights = layout.weights(rows)
    if not weights.all():
        rows, weights = rows[weights != 0], weights[weights != 0]
    radii = sky.distances(rows)
    refuse_rows(radii == 0, "randoms of a chunk are at the observer", "Remove them.")
    pixels = kernels.sampling().to_pixels(np.divide(rows[:, :3].T, radii, order="C"))
    # The top bit of a product depends on all bits below, so even a regular grid is dealt fairly.
    pixels = pixels & ~1 | ((pixels ^ radii.view(np.int64)) * _ODD < 0)
    places = places_on_curve(pixels)
    run = np.empty(len(rows), _ROW)
    run["place"], run["radius"], run["weight"] = places, radii, weights
    run = _taken(run, sorting_order(places))
    stored: np.ndarray | str = run
    if folder:
        run.tofile(stored := os.path.join(folder, f"run-{new_token()}"))
    ends = run["radius"].min(initial=np.inf), run["radius"].max(initial=0)
    return _Run(stored, len(run), run["place"][::MARK_EVERY].copy(), *map(float, ends))


def _slice(run: _Run, low: int, high: int) -> np.ndarray | tuple[str, int, int]:
    """A part of the run that holds all its places from `low` to `high`."""
    first, last = np.searchsorted(run.marks, [low, high]).tolist()
    start, stop = max(first - 1, 0) * MARK_EVERY, min(last * MARK_EVERY, run.size)
    return (run.rows, start, stop) if isinstance(run.rows, str) else run.rows[start:stop]


def _read(parts: list[Any]) -> np.ndarray:
    """Some `_slice`s, one after the other. Plain bytes are much quicker to copy than rows."""
    sizes = [len(part) if isinstance(part, np.ndarray) else part[2] - part[1] for part in parts]
    content = np.empty(sum(sizes) * _ROW.itemsize, np.uint8)
    rooms = np.split(content, np.cumsum(sizes)[:-1] * _ROW.itemsize)
    for part, room in zip(parts, rooms, strict=True):
        if isinstance(part, np.ndarray):
            room[:] = part.view(np.uint8)
            continue
        with open(part[0], "rb") as file:
            file.seek(part[1] * _ROW.itemsize)
            if file.readinto(room.data) != len(room):
                raise OSError(f"The temporary file {part[0]} is cut short. Is its disk full?")
    return content.view(_ROW)


def _taken(rows: np.ndarray, order: np.ndarray) -> np.ndarray:
    """As `rows[order]`, which is slow for records."""
    return rows.view(np.complex128).take(order).view(_ROW)


def _make_piece(randoms: Randoms, shared: _Gathering) -> _Piece:
    vectors = kernels.sampling().to_vectors(randoms.pixels)
    box = np.array([vectors.min(axis=1), vectors.max(axis=1)])
    sample = randoms.take(slice(None, None, shared.sample_every)).rows()
    is_second = (randoms.pixels & 1).astype(bool)
    halves = randoms.take(np.flatnonzero(~is_second)), randoms.take(np.flatnonzero(is_second))
    weights = [half.weights.astype(np.float64) for half in halves]
    sums = np.array([[len(w), w.sum(), (w * w).sum()] for w in weights])
    source: PieceSource = Randoms(*map(np.concatenate, zip(*halves, strict=True))).packed()
    if shared.folder:
        path, content = Path(shared.folder, f"piece-{new_token()}"), as_npy(source)  # type: ignore[arg-type]
        path.write_bytes(content)
        source = StoredArray(str(path), 0, len(content), xxhash.xxh3_64_hexdigest(content))
    return _Piece(source, sums, box, sample)


def _gather(parts: list[Any], cuts: np.ndarray, shared: _Gathering) -> tuple[list[_Piece], Any]:
    """The pieces between these cuts, and their weight in each cell of distance."""
    rows = _read(parts)
    rows = _taken(rows, sorting_order(rows["place"].copy()))
    places = rows["place"].copy()
    ends = np.searchsorted(places, cuts)
    own, ends = slice(ends[0], ends[-1]), ends - ends[0]
    randoms = Randoms(
        pixels_at(places[own]), rows["radius"][own].copy(), rows["weight"][own].copy()
    )
    scale = CELLS / (shared.far - shared.near)
    cells = ((randoms.radii.astype(np.float64) - shared.near) * scale).astype(np.int64)
    spans = [slice(*span) for span in itertools.pairwise(ends) if span[1] > span[0]]
    pieces = [_make_piece(randoms.take(span), shared) for span in spans]
    return pieces, np.bincount(cells.clip(0, CELLS - 1), randoms.weights, CELLS)


class _Folder:
    """A temporary folder that goes when the last piece that lies in it does."""

    def __init__(self) -> None:
        parent = dask.config.get("temporary-directory", None)
        self.path = tempfile.mkdtemp(prefix="daskxi-window-", dir=parent)
        weakref.finalize(self, _remove, self.path, os.getpid())


def _remove(path: str, owner: int) -> None:
    # A forked child inherits the finalizer, but not the folder.
    if os.getpid() == owner:
        shutil.rmtree(path, ignore_errors=True)


@dataclass(frozen=True)
class _InFolder(StoredArray):
    folder: _Folder


def _scratch(size: int, runner: Runner) -> _Folder | None:
    if size <= MAX_IN_MEMORY:
        return None
    folder = _Folder()
    if not runner.client or all(runner.client.run(os.path.isdir, folder.path).values()):
        return folder
    warn(
        f"The workers cannot reach {folder.path}, so these randoms take {16e-9 * size:.1f} GB of"
        " memory here and on each of them. Set Dask's temporary-directory to a folder that all"
        " share, or load a window that was saved there."
    )
    return None


def _covered_area(places: np.ndarray) -> float:
    """From the gaps between sorted places, of which the few long ones lie outside the survey."""
    gaps = np.diff(places[:: max(min(len(places) // 16, 8), 1)]).astype(np.float64)
    typical = np.median(gaps) if len(gaps) else 0
    return float(max(np.minimum(gaps, 4 * typical).sum(), 1) * 4 * np.pi / (12 * 4.0**29))


def sort_on_sky(catalog: Catalog, runner: Runner) -> SortedRandoms:
    layout = catalog.layout
    if layout.dimensions != 3:
        raise InputError("A survey's randoms need three dimensions, or RA and Dec.")
    folder = _scratch(catalog._known_size(runner), runner)
    path = folder.path if folder else None
    runs = catalog.blocks.map("run", _make_run, layout, path).compute(runner, "sorting randoms")
    size, marks = sum(run.size for run in runs), np.sort(np.concatenate([r.marks for r in runs]))
    if size < 64:
        raise InputError(f"A window needs many randoms with a weight, and there are {size}.")
    near, far = min(run.near for run in runs), max(run.far for run in runs)
    shared = _Gathering(near * (1 - 1e-6), far * (1 + 1e-6), -(-size // SAMPLE_SIZE), path)

    # A cut is even, so that it parts no two randoms of one direction.
    inner = np.unique(marks[:: PIECE_SIZE // MARK_EVERY][1:] & ~1)
    cuts, token = np.concatenate([[0], inner, [np.iinfo(np.int64).max]]), new_token()
    graph: Graph = {}
    keys = [(f"pieces-{token}", k) for k in range(0, len(cuts) - 1, PIECES_PER_TASK)]
    for key in keys:
        own = cuts[key[1] : key[1] + PIECES_PER_TASK + 1]
        parts = [_slice(run, own[0], own[-1]) for run in runs if len(run.marks)]
        add_task(graph, key, _gather, parts, own, shared)
    gathered = runner.run(graph, keys, "gathering randoms")
    for run in runs if folder else ():
        os.remove(run.rows)

    pieces = [piece for found, _ in gathered for piece in found]
    sums, sample = np.array([p.sums for p in pieces]), np.concatenate([p.sample for p in pieces])
    if not (sums[..., 1].sum(axis=0) > 0).all():
        raise InputError("The weights of the randoms add up to 0 or less. Check the weight column.")
    pixels = kernels.sampling().to_pixels(sky.directions(sample).T.copy())
    return SortedRandoms(
        pieces=[_InFolder(**vars(p.source), folder=folder) if folder else p.source for p in pieces],
        sums=sums,
        boxes=np.array([piece.box for piece in pieces]),
        masses=np.sum([masses for _, masses in gathered], axis=0),
        sample=sample[np.random.default_rng(0).permutation(len(sample))],
        near=shared.near,
        far=shared.far,
        area=_covered_area(places_on_curve(pixels)),
        is_angular=layout.frame == "angular",
        quasi_random=layout.quasi_random,
        cosmology=layout.cosmology,
        origin=catalog._origin,
    )
