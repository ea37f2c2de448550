"""Files that know their own columns: FITS, HDF5, Parquet, npy, ECSV and VOTable."""

import abc
import functools
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from daskxi.errors import InputError, warn
from daskxi.files.opening import is_compressed, open_text, seekable
from daskxi.files.table import ROWS_PER_PART, Block, Column, Table, columns_of


class _Typed(Table):
    size: int

    @abc.abstractmethod
    def _fields(self, rows: range, fields: list[Any]) -> list[np.ndarray]: ...

    def parts(self, wanted: Sequence[Column]) -> list[range]:
        step = max(self.size, 1) if is_compressed(self.path) else ROWS_PER_PART
        return [range(start, min(start + step, self.size)) for start in range(0, self.size, step)]

    def _mask_of(self, column: Column) -> Column | None:
        """astropy may keep the mask of `x` in a column `x.mask`, and leave any value under it."""
        suffix = "" if column.element is None else f"[{column.element}]"
        name = f"{column.name.removesuffix(suffix)}.mask{suffix}"
        return next((other for other in self.columns if other.name == name), None)

    def read(self, part: range, wanted: Sequence[Column]) -> Iterator[Block]:
        masks = [self._mask_of(column) for column in wanted]
        fields = list(dict.fromkeys(column.field for column in [*wanted, *masks] if column))
        found = dict(zip(fields, self._fields(part, fields), strict=True))

        def cells(column: Column) -> np.ndarray:
            field = found[column.field]
            return field if column.element is None else field[:, column.element]

        values = [
            np.ma.masked_where(cells(mask).astype(bool), cells(column)) if mask else cells(column)
            for column, mask in zip(wanted, masks, strict=True)
        ]
        yield Block(values, lambda row: f"row {part.start + row + 1}")


def _structured(prefix: str, array: Any, unit: Any) -> list[Column]:
    """The columns of a plain or compound array."""
    if not array.dtype.names:
        return columns_of(prefix, unit, (prefix, None), array.shape[1:])
    names = [(f"{prefix}/{name}".lstrip("/"), name) for name in array.dtype.names]
    return [
        c
        for full, name in names
        for c in columns_of(full, unit.get(name), (prefix, name), array.dtype[name].shape)
    ]


def _astropy_units(lines: Sequence[Any]) -> dict[str, str]:
    """The units that astropy keeps beside a table in HDF5 and Parquet."""
    from astropy.table.meta import get_header_from_yaml

    header = get_header_from_yaml(
        [line.decode() if isinstance(line, bytes) else line for line in lines]
    )
    return {column["name"]: column.get("unit", "") for column in header.get("datatype", [])}


def fits_values(data: Any, name: str) -> np.ndarray:
    """A copy of a column of a FITS table, with its nulls masked, which astropy leaves undone."""
    column, values = data.columns[name], np.array(data[name])
    stored = np.asarray(data).view(np.ndarray)[column.name]
    if values.dtype.kind not in "fiu":
        return values
    if stored.dtype.kind == "S":  # a number in an ASCII table
        nulls = [b"", str(column.null or "").strip().encode()]
        return np.ma.masked_where(np.isin(np.char.strip(stored), nulls), values)
    if isinstance(column.null, int):
        return np.ma.masked_where(stored.reshape(values.shape) == column.null, values)
    return values


def _hdf5_units(file: Any, name: str) -> Any:
    """The unit of a plain dataset, or that of each field of a compound one."""
    dataset = file[name]
    keys = [key for key in ("unit", "units", "Unit", "Units") if key in dataset.attrs]
    units = np.ravel(dataset.attrs[keys[0]] if keys else "").tolist()
    fields = dataset.dtype.names
    if not fields:
        return units[0] if len(set(units)) == 1 else str(units)
    if (meta := file.get(f"{name}.__table_column_meta__")) is not None:
        return _astropy_units(meta[:])
    if len(units) == len(fields):
        return dict(zip(fields, units, strict=True))
    return dict.fromkeys(fields, units[0] if len(units) == 1 else str(units))


class FitsTable(_Typed):
    def __init__(self, path: str) -> None:
        from astropy.io import fits

        super().__init__(path)
        with fits.open(seekable(path)) as file:
            tables = [
                k for k, hdu in enumerate(file) if isinstance(hdu, fits.BinTableHDU | fits.TableHDU)
            ]
            if not tables:
                raise InputError(f"{path} is FITS, but holds no table.")
            self._number = max(tables, key=lambda k: file[k].header["NAXIS2"])
            hdu = file[self._number]
            if len(tables) > 1:
                warn(
                    f"{path} holds {len(tables)} tables; the longest is read,"
                    f" extension {self._number} {hdu.name}."
                )
            self.size, types = hdu.header["NAXIS2"], hdu.columns.dtype
            self.columns = [
                c
                for f in hdu.columns
                for c in columns_of(f.name, f.unit, f.name, types[f.name].shape)
            ]

    def _fields(self, rows: range, fields: list[Any]) -> list[np.ndarray]:
        from astropy.io import fits

        with fits.open(seekable(self.path)) as file:
            data = file[self._number].data[rows.start : rows.stop]
            return [fits_values(data, name) for name in fields]


class Hdf5Table(_Typed):
    def __init__(self, path: str) -> None:
        import h5py

        super().__init__(path)
        self.columns = []
        self._sizes: dict[str, int] = {}
        with h5py.File(seekable(path)) as file:

            def visit(name: str, node: Any) -> None:
                if (
                    isinstance(node, h5py.Dataset)
                    and node.shape
                    and "__table_column_meta__" not in name
                ):
                    self.columns += _structured(name, node, _hdf5_units(file, name))
                    self._sizes[name] = len(node)

            file.visititems(visit)

    def parts(self, wanted: Sequence[Column]) -> list[range]:
        sizes = {column.name: self._sizes[column.field[0]] for column in wanted}
        if len(set(sizes.values())) > 1:
            raise InputError(f"The columns of {self.path} differ in length: {sizes}.")
        self.size = sizes[wanted[0].name]
        return super().parts(wanted)

    def _fields(self, rows: range, fields: list[Any]) -> list[np.ndarray]:
        import h5py

        with h5py.File(seekable(self.path)) as file:
            sources = [
                file[name] if member is None else file[name].fields(member)
                for name, member in fields
            ]
            return [source[rows.start : rows.stop] for source in sources]


class ParquetTable(_Typed):
    def __init__(self, path: str) -> None:
        import pyarrow as pa
        import pyarrow.parquet as pq

        super().__init__(path)
        with pq.ParquetFile(seekable(path)) as file:
            schema, self.size, self.columns = file.schema_arrow, file.metadata.num_rows, []
            meta = (schema.metadata or {}).get(b"table_meta_yaml")
            units = _astropy_units(meta.splitlines()) if meta else {}
            for field in schema:
                shape: tuple[int, ...] = ()
                if (
                    self.size
                    and hasattr(field.type, "value_field")
                    and not pa.types.is_dictionary(field.type)
                ):
                    shape = (
                        len(next(file.iter_batches(1, columns=[field.name]))[0][0].as_py() or ()),
                    )
                unit = units.get(field.name) or (field.metadata or {}).get(b"unit")
                self.columns += columns_of(field.name, unit, field.name, shape)

    def _fields(self, rows: range, fields: list[Any]) -> list[np.ndarray]:
        import pyarrow as pa
        import pyarrow.parquet as pq

        with pq.ParquetFile(seekable(self.path)) as file:
            ends = np.cumsum(
                [0] + [file.metadata.row_group(k).num_rows for k in range(file.num_row_groups)]
            )
            groups = np.flatnonzero((ends[1:] > rows.start) & (ends[:-1] < rows.stop)).tolist()
            position, pieces = int(ends[groups[0]]), []
            # In batches, because one row group may be the whole file.
            for batch in file.iter_batches(2**16, groups, fields, use_threads=False):
                if position < rows.stop and position + len(batch) > rows.start:
                    pieces.append(batch[max(rows.start - position, 0) : rows.stop - position])
                position += len(batch)
                if position >= rows.stop:
                    break
        table = pa.Table.from_batches(pieces)
        return [self._to_numpy(name, table[name].combine_chunks()) for name in fields]

    def _to_numpy(self, name: str, array: Any) -> np.ndarray:
        if not hasattr(array, "value_lengths"):
            return array.to_numpy(zero_copy_only=False)
        if array.null_count or len(array.value_lengths().unique()) > 1:
            raise InputError(
                f"{self.path}: the lists in column {name} differ in length, or some are null."
            )
        return array.flatten().to_numpy(zero_copy_only=False).reshape(len(array), -1)


class NpyTable(_Typed):
    def __init__(self, path: str) -> None:
        super().__init__(path)
        array = self._load()
        if array.ndim != (1 if array.dtype.names else 2) or not _structured("", array, {}):
            raise InputError(f"{path} has the shape {array.shape}. It needs a row for each point.")
        self.size, self.columns = len(array), _structured("", array, {})

    def _load(self) -> np.ndarray:
        source = seekable(self.path)
        return np.load(
            source, mmap_mode="r" if isinstance(source, str) else None, allow_pickle=False
        )

    def _fields(self, rows: range, fields: list[Any]) -> list[np.ndarray]:
        array = self._load()[rows.start : rows.stop]
        return [np.array(array if member is None else array[member]) for _, member in fields]


class AstropyTable(_Typed):
    """ECSV or VOTable, which are read whole."""

    def __init__(self, path: str, kind: str) -> None:
        super().__init__(path)
        self._kind, self.columns = kind, []
        self.size = len(self._table)
        for name, column in self._table.columns.items():
            if hasattr(column, "icrs"):  # a SkyCoord
                self.columns += [
                    Column(f"{name}.{part}", "deg", (name, part)) for part in ("ra", "dec")
                ]
            else:
                self.columns += columns_of(
                    name, getattr(column, "unit", ""), (name, None), column.shape[1:]
                )

    @functools.cached_property
    def _table(self) -> Any:
        import astropy.cosmology.units
        import astropy.table
        import astropy.units

        with astropy.units.add_enabled_units(astropy.cosmology.units):
            if self._kind == "ecsv":
                with open_text(self.path) as file:
                    return astropy.table.Table.read(file.read().splitlines(), format="ascii.ecsv")
            return astropy.table.Table.read(
                seekable(self.path), format="votable", use_names_over_ids=True
            )

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in self.__dict__.items() if name != "_table"}

    def parts(self, wanted: Sequence[Column]) -> list[range]:
        return [range(self.size)]

    def _fields(self, rows: range, fields: list[Any]) -> list[np.ndarray]:
        columns = [(self._table[name], part) for name, part in fields]
        return [
            column.value if part is None else getattr(column.icrs, part).deg
            for column, part in columns
        ]
