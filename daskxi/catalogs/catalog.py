"""The one kind of point set: galaxies, randoms and quasi-random points alike."""

import dataclasses
import functools
import os
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np
from dask.task_spec import TaskRef
from numpy.typing import ArrayLike

from daskxi.catalogs.bitweights import as_words, bit_count
from daskxi.catalogs.chunks import CHUNK_SIZE, Blocks, Chunks, checked_chunk_size, sort_in_memory
from daskxi.catalogs.completeness import warn_of_bits_as_weights
from daskxi.catalogs.plausibility import warn_of_suspect_sky, warn_of_suspect_values
from daskxi.catalogs.rows import Layout, check_shape, make_rows, project_on_sky, sky_positions
from daskxi.errors import InputError, number_of, warn
from daskxi.execution import Runner, add_task, new_token
from daskxi.execution.locations import absolute_url
from daskxi.sky import Cosmology
from daskxi.validation import require_same_length

if TYPE_CHECKING:
    import dask.array

# Lazy input up to this size is sorted in memory if it is counted without being stored.
MAX_GATHERED = 2**25
# Starts the names of dask arrays whose rows are in a store's order.
_STORED = "stored-rows-"


class Catalog:
    """Points with optional weights, bitweights and labels, in spatially compact chunks.

    Make one with `from_arrays`, `from_sky`, `read_catalog`, `open_catalog` or a window's
    `sample`. Its arrays, such as `positions`, are in the order of its input. Only a store has an
    order of its own.

    Attributes
    ----------
    columns
        For a catalogue read from files, the column that was taken for each quantity.
    """

    def __init__(
        self,
        layout: Layout,
        source: Chunks | Blocks,
        chunk_size: int | None = None,
        origin: dict[str, Any] | None = None,
    ) -> None:
        self.layout = layout
        # The files, columns, units and cuts that it came from, for a result to record.
        self._origin = origin or {}
        self.columns: dict[str, str] = dict(self._origin.get("columns", {}))
        self._source = source
        self._chunk_size = checked_chunk_size(chunk_size)
        # If it was read from several files, the same points file by file.
        self._files: list[Catalog] = []
        # How tasks fetch the chunks of a catalogue that is made from a store's.
        self._readers: list[Callable[[], np.ndarray]] | None = None
        # The catalogue whose rows it was made of, and the function that did it.
        self._parent: tuple[Catalog, Callable[[np.ndarray], np.ndarray]] | None = None
        # If it was read from files: reads them again, and moves each point by its velocity.
        self._read_moved: Callable[..., Catalog] | None = None
        # What was worked out from it, for later measurements.
        self._known: dict[Any, Any] = {}

    @classmethod
    def from_arrays(
        cls,
        positions: ArrayLike,
        weights: ArrayLike | None = None,
        *,
        labels: ArrayLike | None = None,
        bitweights: ArrayLike | None = None,
        chunk_size: int | None = None,
    ) -> "Catalog":
        """A catalogue of Cartesian positions.

        Parameters
        ----------
        positions
            Shape (N, 3) or (N, 2), NumPy or dask. Dask arrays are not read until needed.
        weights
            One for each point.
        labels
            Whole numbers, for `jackknife="labels"` or `by_label=True`.
        bitweights
            Integers of shape (N, k), whose bits say in which realizations a point was observed.
        chunk_size
            Points in a chunk, roughly.
        """
        if not hasattr(positions, "shape"):
            positions = np.array(positions, dtype=object)
        shape = np.shape(positions)
        check_shape(shape)
        bitweights, bits = _with_bit_count(bitweights)
        layout = Layout(shape[1], weights is not None, labels is not None, bits=bits)
        extras = {"weights": weights, "labels": labels, "bitweights": bitweights}
        return _of_columns(layout, chunk_size, _cartesian_rows, positions=positions, **extras)

    @classmethod
    def from_sky(
        cls,
        ra: ArrayLike,
        dec: ArrayLike,
        redshift: ArrayLike | None = None,
        *,
        distance: ArrayLike | None = None,
        cosmology: Any = None,
        weights: ArrayLike | None = None,
        labels: ArrayLike | None = None,
        bitweights: ArrayLike | None = None,
        chunk_size: int | None = None,
    ) -> "Catalog":
        """A catalogue of sky coordinates. Without redshifts or distances it is angular.

        Parameters
        ----------
        ra, dec
            In degrees.
        redshift, cosmology
            Redshifts need Omega_m of flat LambdaCDM, or an astropy cosmology or its name.
        distance
            Comoving distances in Mpc/h, in place of redshifts.
        weights, labels, bitweights, chunk_size
            As for `from_arrays`.
        """
        if redshift is not None and distance is not None:
            raise InputError("Give redshift or distance, not both.")
        model = None if redshift is None and cosmology is None else Cosmology(cosmology)
        bitweights, bits = _with_bit_count(bitweights)
        layout = Layout(
            bits=bits,
            weighted=weights is not None,
            labelled=labels is not None,
            frame="angular" if redshift is None and distance is None else "sky",
            cosmology=model.description if model and redshift is not None else None,
        )
        columns = {"ra": ra, "dec": dec, "redshift": redshift, "distance": distance}
        convert = functools.partial(_sky_rows, model)
        extras = {"weights": weights, "labels": labels, "bitweights": bitweights}
        return _of_columns(layout, chunk_size, convert, **columns, **extras)

    @classmethod
    def of_rows(cls, rows: np.ndarray, layout: Layout, chunk_size: int | None = None) -> "Catalog":
        return cls(layout, sort_in_memory(rows, layout, checked_chunk_size(chunk_size)), chunk_size)

    @property
    def blocks(self) -> Blocks:
        return self._source if isinstance(self._source, Blocks) else self._source.blocks

    def chunks(self, runner: Runner | None = None) -> Chunks:
        """The chunks and their index. For lazy input, the first call reads it."""
        if isinstance(self._source, Blocks):
            runner = runner or Runner.current()
            chunks = Chunks.of_blocks(self._source, self.layout, runner)
            small = chunks.index.size <= MAX_GATHERED
            coarse = chunks.index.sizes.max() > 1.5 * (self._chunk_size or 8 * CHUNK_SIZE)
            if self._readers:
                chunks.readers = self._readers
            elif small and (coarse or not chunks.index.is_compact):
                rows = np.concatenate(self._source.compute(runner, "reading"))
                chunks = sort_in_memory(rows, self.layout, self._chunk_size)
            elif not chunks.index.is_compact:
                warn(
                    f"These {chunks.index.size:,} points are in no spatial order, so counting them "
                    "is slow. Sort them into a store first, with to_zarr or `daskxi ingest`."
                )
            self._source = chunks
        return self._source

    def _known_size(self, runner: Runner) -> int:
        """The number of points, without sorting lazy input into chunks."""
        if isinstance(self._source, Chunks):
            return self._source.index.size
        return sum(self._source.map("size", len).compute(runner, "counting rows"))

    def __len__(self) -> int:
        return self.chunks().index.size

    @property
    def positions(self) -> "dask.array.Array":
        """A dask array of shape (N, 3) or (N, 2); unit vectors for an angular catalogue."""
        return self._as_array()[:, : self.layout.dimensions]

    @property
    def weights(self) -> "dask.array.Array":
        """A dask array in the order of `positions`; ones if the catalogue has no weights."""
        import dask.array

        rows = self._as_array()
        return (
            rows[:, 3]
            if self.layout.weighted
            else dask.array.ones(len(rows), chunks=rows.chunks[:1], name=f"{rows.name}-ones")
        )

    @property
    def labels(self) -> "dask.array.Array | None":
        """A dask array in the order of `positions`, if the catalogue has labels."""
        return self._as_array()[:, -1].astype(np.int64) if self.layout.labelled else None

    @property
    def bitweights(self) -> "dask.array.Array | None":
        """A dask array of uint32, with the lowest bits first, if the catalogue has bitweights."""
        rows: Any = self._as_array()
        words: Any = self.layout.words(rows).astype(np.uint32)
        return words if self.layout.bits else None

    def _as_given(self) -> tuple[Blocks, bool]:
        """The rows in the order of the input, or else in a store's; and whether it is a store's."""
        if self._parent is None:
            return self.chunks().as_given(), self.chunks().readers is not None
        blocks, is_stored = self._parent[0]._as_given()
        return blocks.map("derive", self._parent[1]), is_stored

    def _as_array(self) -> "dask.array.Array":
        import dask.array

        blocks, is_stored = self._as_given()
        if self._parent is not None:
            sizes = blocks.map("size", len).compute(Runner.current(), "counting rows")
        else:
            sizes = [len(self)] if len(blocks.keys) == 1 else self.chunks().index.sizes.tolist()
        name, graph = f"{_STORED if is_stored else 'rows-'}{blocks.token}", dict(blocks.graph)
        for k, key in enumerate(blocks.keys):
            add_task(graph, (name, k, 0), np.asarray, TaskRef(key))
        shape = tuple(sizes), (self.layout.width,)
        return dask.array.Array(graph, name, shape, meta=np.empty((0, 0)))

    def to_zarr(
        self, path: str | os.PathLike[str], *, overwrite: bool = False, **compute: Any
    ) -> "Catalog":
        """Sort the catalogue into a store, in parallel and out of core, and open that.

        Parameters
        ----------
        path
            A folder or an fsspec URL that every worker can reach.
        overwrite
            Replace a store that is there. It stays whole until the new one is.
        **compute
            `progress`, and Dask's keywords.
        """
        from daskxi.catalogs.ingest import write_store

        origin = {key: value for key, value in self._origin.items() if key != "store"}
        with Runner(**compute) as runner:
            write_store(
                self._source, self.layout, self._chunk_size, origin, path, overwrite, runner
            )
        return open_catalog(path)

    @functools.cached_property
    def on_sky(self) -> "Catalog":
        """The directions of the points, as an angular catalogue."""
        if self.layout.frame == "angular":
            return self
        layout = dataclasses.replace(self.layout, frame="angular", cosmology=None)
        projected = self._derived("project", project_on_sky, layout)
        projected._files = [file.on_sky for file in self._files]
        return projected

    def _derived(
        self, name: str, change: Callable[[np.ndarray], np.ndarray], layout: Layout
    ) -> "Catalog":
        made = Catalog(layout, self.blocks.map(name, change), self._chunk_size, self._origin)
        made._parent = self, change
        return made

    def _remade(self, change: Callable[[np.ndarray], np.ndarray], layout: Layout) -> "Catalog":
        """The same points with other columns. Those of a store stay there until they are needed."""
        made = self._derived("remake", change, layout)
        if isinstance(self._source, Chunks) and (readers := self._source.readers):
            made._readers = [functools.partial(_read_changed, r, change) for r in readers]
        return made

    def subset(self, keep: Callable[[np.ndarray], np.ndarray]) -> "Catalog":
        """The points for whose rows `keep` is true."""
        return self._derived("subset", functools.partial(_subset, keep=keep), self.layout)

    def __repr__(self) -> str:
        layout = self.layout
        facts = [f"{layout.dimensions}D" if layout.frame == "cartesian" else layout.frame]
        facts += ["weighted"] * layout.weighted + ["labelled"] * layout.labelled
        facts += [f"{layout.bits} bits of bitweights"] * bool(layout.bits)
        facts += [f"{role}={name}" for role, name in self.columns.items()]
        facts += [
            f"{cut}={self._origin[cut]!r}" for cut in ("where", "redshifts") if cut in self._origin
        ]
        if isinstance(self._source, Blocks):
            return f"<Catalog: not yet read, {', '.join(facts)}>"
        size = f"{number_of(len(self), 'point')} in {number_of(len(self._source.index), 'chunk')}"
        return f"<Catalog: {size}, {', '.join(facts)}>"


def open_catalog(path: str | os.PathLike[str]) -> Catalog:
    """Open a store that `Catalog.to_zarr` or `daskxi ingest` wrote. Only its index is read.

    Parameters
    ----------
    path
        A folder or an fsspec URL.
    """
    from daskxi.catalogs.store import open_store

    layout, chunks, origin = open_store(absolute_url(path))
    return Catalog(layout, chunks, origin=origin)


def as_catalog(points: Catalog | ArrayLike) -> Catalog:
    if isinstance(points, str | os.PathLike):
        raise InputError(f"{points!r} is a path. Read it first, with read_catalog or open_catalog.")
    return points if isinstance(points, Catalog) else Catalog.from_arrays(points)


def _is_in_stored_order(array: Any) -> bool:
    layers = getattr(getattr(array, "dask", None), "layers", ())
    return any(str(name).startswith(_STORED) for name in layers)


def warn_of_unlike_orders(**arrays: Any) -> None:
    """A store's arrays are sorted in space, and an array from elsewhere seldom is."""
    stored = {name: _is_in_stored_order(a) for name, a in arrays.items() if a is not None}
    if len(set(stored.values())) > 1:
        inside, outside = (" and ".join(n for n in stored if stored[n] == s) for s in (True, False))
        warn(
            f"The {inside} come from a store, which has reordered its points, and the {outside} do"
            " not. If those are in the order of the store's files, they go to other points. Read"
            " both from the files."
        )


def _subset(rows: np.ndarray, keep: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
    return rows[keep(rows)]


def _read_changed(read: Callable[[], np.ndarray], change: Callable[..., np.ndarray]) -> np.ndarray:
    return change(read())


def _with_bit_count(bitweights: Any) -> tuple[Any, int]:
    if bitweights is None:
        return None, 0
    array = bitweights if hasattr(bitweights, "__dask_graph__") else np.asanyarray(bitweights)
    return array, bit_count(array)


def _cartesian_rows(positions: Any, weights: Any, labels: Any, bitweights: Any) -> np.ndarray:
    words = None if bitweights is None else as_words(bitweights, bit_count(bitweights))
    rows = make_rows(positions, weights, labels, words)
    if weights is not None:
        warn_of_bits_as_weights(rows[:, 3], np.asarray(weights).dtype.kind in "iu")
        warn_of_suspect_values("weight", rows[:, 3])
    return rows


def _sky_rows(cosmology: Cosmology | None, *columns: Any) -> np.ndarray:
    ra, dec, redshift, distance, *extras = columns
    rows = _cartesian_rows(sky_positions(ra, dec, redshift, distance, cosmology), *extras)
    warn_of_suspect_sky(ra, dec, redshift, distance)
    return rows


def _of_columns(
    layout: Layout, chunk_size: int | None, convert: Callable[..., np.ndarray], **columns: Any
) -> Catalog:
    """Convert columns to rows: at once, or block by block if any is a dask array."""
    lazy = [column for column in columns.values() if hasattr(column, "__dask_graph__")]
    if not lazy:
        return Catalog.of_rows(convert(*columns.values()), layout, chunk_size)
    import dask.array

    warn_of_unlike_orders(**columns)
    arrays = {name: None if c is None else dask.array.asarray(c) for name, c in columns.items()}
    given = {name: array for name, array in arrays.items() if array is not None}
    if any(np.isnan(array.size) for array in given.values()):
        raise InputError(
            "A dask array has blocks of unknown size. Call compute_chunk_sizes() on it."
        )
    require_same_length(**given)
    sizes = dask.array.asarray(lazy[0]).chunks[0]
    given = {name: array.rechunk((sizes, -1)[: array.ndim]) for name, array in given.items()}
    token = new_token()
    graph = {key: task for array in given.values() for key, task in array.__dask_graph__().items()}
    keys = [(f"block-{token}", k) for k in range(len(sizes))]
    for k, key in enumerate(keys):
        pieces = [
            TaskRef((given[name].name, k, 0)[: 1 + given[name].ndim]) if name in given else None
            for name in columns
        ]
        add_task(graph, key, convert, *pieces)
    return Catalog(layout, Blocks(token, graph, keys), chunk_size)
