"""HDF5: every dataset with a row for each point, however it is named, linked or typed.

Types are read through HDF5's own conversions, since h5py has no dtype for some that simulations
use, such as 48-bit integers. HDF5 reads what is missing as a fill value, so that is checked first.
"""

import contextlib
import math
import os
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from daskxi.errors import InputError
from daskxi.files.astropy_tables import units_in_yaml
from daskxi.files.opening import seekable
from daskxi.files.table import MAX_VECTOR, Column, TypedTable

_ASTROPY_META = ".__table_column_meta__"
_PIECES = ("NumFiles", "NumFilesPerSnapshot")
_PARSEC_IN_CM = 3.0856776e18
_SWIFT_FACTOR = "Conversion factor to CGS (not including cosmological corrections)"


class _Field(NamedTuple):
    """A dataset, and the members that lead into it if it is compound."""

    dataset: str
    members: tuple[str, ...]
    dtype: np.dtype
    # Whether it has a row for each coordinate, and a column for each point.
    transposed: bool


@contextlib.contextmanager
def _open(path: str) -> Iterator[Any]:
    import h5py
    import hdf5plugin  # noqa: F401 (importing it registers more compressions, such as DESI's)

    with seekable(path) as source, h5py.File(source, "r") as file:
        yield file


def _attribute(node: Any, *names: str) -> Any:
    """The first of these attributes that is there and can be read."""
    for name in names if node is not None else ():
        with contextlib.suppress(KeyError, OSError, TypeError):
            return node.attrs[name]
    return None


def _leaves(kind: Any, members: tuple[str, ...] = ()) -> Iterator[tuple[tuple[str, ...], np.dtype]]:
    """Each number, array of numbers or string in an HDF5 type, with a dtype to read it as."""
    from h5py import h5t

    if isinstance(kind, h5t.TypeCompoundID):
        for k in range(kind.get_nmembers()):
            name = kind.get_member_name(k).decode(errors="replace")
            yield from _leaves(kind.get_member_type(k), (*members, name))
    elif isinstance(kind, h5t.TypeArrayID):
        for inner, dtype in _leaves(kind.get_super()):
            if not inner:
                yield members, np.dtype((dtype, kind.get_array_dims()))
    elif isinstance(kind, h5t.TypeIntegerID):
        # Bitweights count by their width. One that NumPy lacks is rounded up.
        size = min(1 << (kind.get_size() - 1).bit_length(), 8)
        yield members, np.dtype(f"{'i' if kind.get_sign() else 'u'}{size}")
    elif isinstance(kind, h5t.TypeFloatID):
        yield members, np.dtype("f4" if kind.get_size() <= 4 else "f8")
    elif isinstance(kind, h5t.TypeEnumID | h5t.TypeStringID | h5t.TypeBitfieldID):
        yield members, kind.dtype


def _units(file: Any, name: str, fields: list[str]) -> dict[str, Any]:
    """The unit of each field of a dataset. A plain one has the one field ""."""
    if (meta := file.get(name + _ASTROPY_META)) is not None:
        return units_in_yaml(meta[:])
    declared = _attribute(file[name], "unit", "units", "Unit", "Units", "UNIT", "UNITS")
    units = np.ravel("" if declared is None else declared).tolist()
    if len(units) == len(fields):
        return dict(zip(fields, units, strict=True))
    return dict.fromkeys(fields, units[0] if len(set(units)) == 1 else str(units))


def _source_is_there(source: Any, path: str) -> bool:
    import h5py

    name = path if source.file_name == "." else source.file_name
    prefix = os.environ.get("HDF5_VDS_PREFIX", "").replace("${ORIGIN}", os.path.dirname(path))
    # The places in which HDF5 itself looks.
    names = [name, os.path.basename(name)] if os.path.isabs(name) else [name]
    for place in [os.path.join(f, n) for n in names for f in (prefix, os.path.dirname(path), "")]:
        with contextlib.suppress(OSError, KeyError), h5py.File(place, "r") as file:
            needed = source.vspace.get_select_npoints()
            _require_whole(file[source.dset_name], place)
            return bool(file[source.dset_name].size >= needed)
    return False


def _require_whole(dataset: Any, path: str) -> None:
    where = f"{path}: the dataset {dataset.name}"
    if dataset.is_virtual:
        sources = dataset.virtual_sources()
        for source in sources:
            if not _source_is_there(source, dataset.file.filename):
                raise InputError(
                    f"{where} is virtual, and its part {source.dset_name} in {source.file_name} is"
                    " missing or too short. Put that file beside this one, and unpack both."
                )
        written = sum(source.vspace.get_select_npoints() for source in sources) >= dataset.size
    elif dataset.chunks:
        needed = math.prod(-(-n // k) for n, k in zip(dataset.shape, dataset.chunks, strict=True))
        written = dataset.id.get_num_chunks() >= needed
    else:
        written = bool(dataset.external or dataset.id.get_storage_size() or not dataset.size)
    if not written:
        raise InputError(f"{where} has parts that were never written. Did its writer finish?")


def _require_filters(dataset: Any, path: str) -> None:
    from h5py import h5z

    settings = dataset.id.get_create_plist()
    for number, _, _, name in map(settings.get_filter, range(settings.get_nfilters())):
        if not h5z.filter_avail(number):
            raise InputError(
                f"{path}: {dataset.name} is compressed with the filter {name.decode() or number},"
                " which hdf5plugin lacks. Put its plugin in a folder named by HDF5_PLUGIN_PATH."
            )


def _read(dataset: Any, field: _Field, rows: range) -> np.ndarray:
    from h5py import h5s, h5t

    axis, dtype = int(field.transposed), field.dtype
    start, shape = [0] * dataset.ndim, list(dataset.shape)
    start[axis], shape[axis] = rows.start, len(rows)
    for member in reversed(field.members):
        dtype = np.dtype([(member, dtype)])
    # As a structure, so that NumPy keeps an array type in one piece.
    values = np.zeros(shape, [("cell", dtype)])["cell"]
    selection = dataset.id.get_space()
    selection.select_hyperslab(tuple(start), tuple(shape))
    dataset.id.read(h5s.create_simple(tuple(shape)), selection, values, h5t.py_create(dtype))
    for member in field.members:
        values = values[member]
    return _unpacked(values.T if field.transposed else values, dataset)


def _unpacked(values: np.ndarray, dataset: Any) -> np.ndarray:
    """With the nulls and the scaling that netCDF's conventions declare."""
    if values.dtype.kind not in "fiu":
        return values
    if (null := _attribute(dataset, "_FillValue", "missing_value")) is not None:
        values = np.ma.masked_where(np.isin(values, null), values)
    if (scale := _attribute(dataset, "scale_factor")) is not None and values.dtype.kind != "f":
        values = values * np.float64(np.ravel(scale)[0])
    if (offset := _attribute(dataset, "add_offset")) is not None:
        values = values + np.float64(np.ravel(offset)[0])
    return values


class Hdf5Table(TypedTable):
    def __init__(self, path: str, choice: str | None = None) -> None:
        super().__init__(path)
        self._sizes: dict[str, int] = {}
        self._empty_groups: set[str] = set()
        with _open(path) as file:
            self._visit(file, file, "", (), {})
            pieces = _attribute(file.get("Header"), *_PIECES)
            is_whole = _attribute(file.get("Header"), "Virtual") == 1
            self.pieces = 1 if pieces is None or is_whole else int(np.ravel(pieces)[0])
        if choice is not None:
            self._keep_only(choice.strip("/"))

    def _keep_only(self, node: str) -> None:
        """The columns of one group or dataset."""
        kept = [c for c in self.columns if f"{c.stem}/".lower().startswith(f"{node.lower()}/")]
        if not kept and self.pieces == 1 and f"{node}/" not in self._empty_groups:
            tops = ", ".join(dict.fromkeys(c.stem.partition("/")[0] for c in self.columns))
            raise InputError(f"{self.path} has no group or dataset {node!r}. It has: {tops}.")
        self.columns = kept

    def _visit(self, file: Any, group: Any, prefix: str, above: tuple, seen: dict) -> None:
        """Unlike h5py's own walk, this follows links. `seen` has each dataset's first name."""
        import h5py

        if not len(group):
            self._empty_groups.add(prefix)
        for key in group:
            name = f"{prefix}{key}"
            try:
                node = group[key]
            except (KeyError, OSError, RuntimeError):
                self.note += f" Its link {name} leads to a file or dataset that is missing."
                continue
            if isinstance(node, h5py.Group) and node.id not in (*above, group.id):
                self._visit(file, node, f"{name}/", (*above, group.id), seen)
            elif isinstance(node, h5py.Dataset) and node.shape and _ASTROPY_META not in name:
                self._add_columns(file, name, seen.setdefault(node.id, name))

    def _add_columns(self, file: Any, name: str, first_name: str) -> None:
        shape, leaves = file[name].shape, list(_leaves(file[name].id.get_type()))
        transposed = len(shape) == 2 and shape[0] in (2, 3) and shape[1] > MAX_VECTOR
        self._sizes[first_name], *cell = shape[::-1] if transposed else shape
        units = _units(file, name, ["/".join(members) for members, _ in leaves])
        for members, dtype in leaves:
            field = _Field(first_name, members, dtype, transposed)
            full_name, unit = "/".join([name, *members]), units.get("/".join(members))
            self._add(full_name, unit, field, (*cell, *dtype.shape))

    def is_empty_piece(self, like: Sequence[Column]) -> bool:
        """Gadget writes no datasets, or not even their group, into a piece with no such objects."""
        groups = {column.field.dataset.rpartition("/")[0] for column in like}
        filled = {name.rpartition("/")[0] for name, size in self._sizes.items() if size}
        declared = self.pieces > 1 or all(f"{group}/" in self._empty_groups for group in groups)
        return declared and not self.note and not groups & filled

    def length_unit_in_header(self, column: Column) -> str:
        with _open(self.path) as file:
            dataset = file[column.field.dataset]
            headers = [file.get(name) for name in ("Header", "Parameters")]
            found = [_attribute(dataset, "to_cgs", _SWIFT_FACTOR)]
            found += [_attribute(header, "UnitLength_in_cm") for header in headers]
            power_of_h = _attribute(dataset, "h_scaling", "h-scale exponent")
        for centimetres in (np.ravel(value)[0] for value in found if value is not None):
            for prefix, parsecs in (("", 1), ("k", 1e3), ("M", 1e6), ("G", 1e9)):
                if np.isclose(centimetres, parsecs * _PARSEC_IN_CM, rtol=1e-3):
                    return f"{prefix}pc" + "/h" * bool(power_of_h is None or np.any(power_of_h))
        return ""

    def parts(self, wanted: Sequence[Column]) -> list[range]:
        self._set_size({column.name: self._sizes[column.field.dataset] for column in wanted})
        with _open(self.path) as file:
            for name in {column.field.dataset for column in wanted}:
                _require_filters(file[name], self.path)
        return super().parts(wanted)

    def _fields(self, rows: range, fields: list[Any]) -> list[np.ndarray]:
        with _open(self.path) as file:
            # With every part, since files can vanish while a long job runs.
            for name in {field.dataset for field in fields}:
                _require_whole(file[name], self.path)
            return [_read(file[field.dataset], field, rows) for field in fields]
