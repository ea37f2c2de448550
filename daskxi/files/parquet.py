"""Parquet files, and the folders of them that Dask, Spark and HATS write."""

import contextlib
import re
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from daskxi.errors import InputError
from daskxi.execution.locations import inside, locate, names_in
from daskxi.files import table
from daskxi.files.astropy_tables import units_in_yaml
from daskxi.files.opening import is_compressed, open_raw, open_text, seekable
from daskxi.files.table import Column, TypedTable

# A row group can only be decoded from its start, so one is cut into parts only if it is this many
# times the usual part.
LONGEST_GROUP = 4
ROWS_PER_BATCH = 2**16


@contextlib.contextmanager
def _open(path: str) -> Iterator[Any]:
    import pyarrow.parquet as pq

    # With a buffer a column is read page by page, not whole.
    with seekable(path) as source, pq.ParquetFile(source, buffer_size=2**20, pre_buffer=False) as f:
        yield f


def _leaves(field: Any, names: tuple[str, ...] = ()) -> Iterator[tuple[tuple[str, ...], Any]]:
    """Each field that is no struct, with the names that lead to it."""
    import pyarrow as pa

    if pa.types.is_struct(field.type):
        for member in field.type:
            yield from _leaves(member, (*names, field.name))
    else:
        yield (*names, field.name), field


def _member(batch: Any, names: tuple[str, ...]) -> Any:
    array = batch[names[0]]
    for name in names[1:]:
        array = array.flatten()[array.type.get_field_index(name)]
    return getattr(array, "storage", array)


def _batches(file: Any, groups: list[int] | None, fields: list[Any], size: int) -> Iterator[Any]:
    tops = list(dict.fromkeys(names[0] for names in fields))
    return file.iter_batches(size, groups, tops, use_threads=False)


def _list_length(file: Any, names: tuple[str, ...]) -> int:
    """That of the first list that is not null, or 0 for a column that cannot be decoded."""
    with contextlib.suppress(OSError, ValueError, NotImplementedError):
        for batch in _batches(file, None, [names], 1024):
            if len(lists := _member(batch, names).drop_null()):
                return len(lists[0])
    return 0


def _to_numpy(array: Any) -> np.ndarray:
    """With nulls masked. pyarrow's own conversion would turn numbers into objects."""
    import pyarrow as pa

    if pa.types.is_dictionary(array.type):
        array = array.dictionary_decode()
    if pa.types.is_decimal(array.type) or pa.types.is_null(array.type):
        array = array.cast(pa.float64(), safe=False)
    nulls = array.is_null().to_numpy(zero_copy_only=False)
    if hasattr(array, "value_lengths"):
        lengths = array.drop_null().value_lengths().unique().to_pylist()
        if len(lengths) > 1:
            raise InputError(f"its lists differ in length, from {min(lengths)} to {max(lengths)}")
        if not lengths:
            return np.broadcast_to(np.nan, (len(array), table.MAX_VECTOR))
        filled = _to_numpy(array.drop_null().flatten())
        values = np.ma.masked_all((len(array), lengths[0]), filled.dtype)
        values[~nulls] = filled.reshape(-1, values.shape[1])
        return values
    present = array.drop_null().to_numpy(zero_copy_only=False)
    if not array.null_count:
        return present
    values = np.ma.masked_all(len(array), present.dtype)
    values[~nulls] = present
    return values


class ParquetTable(TypedTable):
    def __init__(self, path: str) -> None:
        super().__init__(path)
        with _open(path) as file:
            schema, self.size = file.schema_arrow, file.metadata.num_rows
            groups = map(file.metadata.row_group, range(file.num_row_groups))
            self._starts = np.cumsum([0, *(group.num_rows for group in groups)])
            meta = (schema.metadata or {}).get(b"table_meta_yaml")
            units = units_in_yaml(meta.splitlines()) if meta else {}
            for names, field in (leaf for top in schema for leaf in _leaves(top)):
                kind, name = getattr(field.type, "storage_type", field.type), ".".join(names)
                shape = (_list_length(file, names),) if hasattr(kind, "value_field") else ()
                notes = field.metadata or {}
                unit = units.get(name) or notes.get(b"unit") or notes.get(b"units")
                self._add(name, unit, names, shape)

    def parts(self, wanted: Sequence[Column]) -> list[range]:
        """They end where row groups do."""
        if is_compressed(self.path):
            return super().parts(wanted)
        parts: list[range] = []
        start, usual = 0, table.ROWS_PER_PART
        for end in self._starts.tolist():
            if end - start >= usual or (end == self.size and end > start):
                count = -(-(end - start) // (LONGEST_GROUP * usual))
                cuts = [start + (end - start) * k // count for k in range(count + 1)]
                parts += map(range, cuts, cuts[1:])
                start = end
        return parts

    def _fields(self, rows: range, fields: list[Any]) -> list[np.ndarray]:
        import pyarrow as pa

        starts = self._starts
        groups = np.flatnonzero((starts[1:] > rows.start) & (starts[:-1] < rows.stop)).tolist()
        position, pieces = int(starts[groups[0]]), []
        with _open(self.path) as file:
            for batch in _batches(file, groups, fields, ROWS_PER_BATCH):
                if position + len(batch) > rows.start:
                    pieces.append(batch[max(rows.start - position, 0) : rows.stop - position])
                position += len(batch)
                if position >= rows.stop:
                    break
        found = []
        for names in fields:
            try:
                found.append(_to_numpy(pa.concat_arrays([_member(p, names) for p in pieces])))
            except InputError as error:
                raise InputError(f"{self.path}, column {'.'.join(names)}: {error}.") from None
        return found


def _properties(folder: str, *names: str) -> dict[str, str]:
    """The first of these files of HATS that is in the folder."""
    for name in (name for name in names if name in names_in(folder)):
        with open_text(inside(folder, name)) as file:
            return dict(re.findall(r"(?m)^(\w+)\s*=\s*(.*?)\s*$", file.read(2**20)))
    return {}


def _is_parquet(path: str) -> bool:
    with open_raw(path) as file:
        return path.endswith((".parquet", ".pq", ".pqt")) or file.read(4) == b"PAR1"


def files_in_folder(folder: str) -> list[str]:
    """The Parquet files that hold a folder's rows, each row once."""
    if primary := _properties(folder, "collection.properties").get("hats_primary_table_url"):
        # A collection's other folders repeat rows of this one.
        folder = inside(folder, primary.rstrip("/").rsplit("/", 1)[-1])
    files, root = locate(folder)
    names = sorted(name[len(root) :].lstrip("/") for name in files.find(root))
    names = [name for name in names if not re.search(r"(^|/)[._]", name)]
    if leaves := [name for name in names if re.search(r"(^|/)Norder=\d+/", name)]:
        if len(catalogs := {name.partition("Norder=")[0] for name in leaves}) > 1:
            raise InputError(
                f"{folder} holds several HATS catalogues: {sorted(catalogs)}. Name one."
            )
        # Beside its leaves, HATS keeps maps and a thumbnail that repeats some rows.
        names = leaves
    found = [path for name in names if _is_parquet(path := inside(folder, name))]
    promised = _properties(folder, "hats.properties", "properties").get("hats_nrows", "")
    if promised.isdigit():
        rows = 0
        for path in found:
            with _open(path) as file:
                rows += file.metadata.num_rows
        if rows != int(promised):
            raise InputError(
                f"{folder} promises {int(promised):,} rows and has {rows:,}. Fetch the rest, or"
                " name the files that you want with a glob."
            )
    return found
