"""FITS tables, binary and ASCII. astropy reads them, but leaves nulls and a few rules undone."""

import contextlib
import re
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np

from daskxi.errors import InputError
from daskxi.files.astropy_tables import units_in_yaml
from daskxi.files.choice import choose_table
from daskxi.files.opening import seekable
from daskxi.files.table import TypedTable

_YAML = re.compile(r"--BEGIN-ASTROPY-SERIALIZED-COLUMNS--\n(.*)\n--END-ASTROPY", re.DOTALL)
_VARIABLE_LENGTH = re.compile(r"1?[PQ][^A]")


@contextlib.contextmanager
def open_fits(path: str) -> Iterator[Any]:
    from astropy.io import fits
    from astropy.io.fits.verify import VerifyWarning

    with warnings.catch_warnings(), seekable(path) as source, fits.open(source) as file:
        # They are about the style of names and keywords, mostly of columns that are not used.
        warnings.simplefilter("ignore", VerifyWarning)
        for hdu in tables_in(file):
            _name_every_column(hdu.header)
        yield file


def tables_in(file: Any) -> list[Any]:
    from astropy.io import fits

    return [hdu for hdu in file if type(hdu) in (fits.BinTableHDU, fits.TableHDU)]


def _name_every_column(header: Any) -> None:
    """FITS allows a column without a name, or two with the same one. astropy reads neither."""
    names = [str(header.get(f"TTYPE{k + 1}", "")).strip() for k in range(header["TFIELDS"])]
    for k, name in enumerate(names):
        if not name or names.count(name) > 1:
            header[f"TTYPE{k + 1}"] = f"{name or 'column'}_{k}"


def values_of(data: Any, name: str) -> np.ndarray:
    """A copy of a column of a table's data, scaled, and with its nulls masked."""
    column, stored = data.columns[name], np.asarray(data).view(np.ndarray)[name]
    if _VARIABLE_LENGTH.match(str(column.format)) and stored.dtype.kind != "S":
        return _stacked(data[name], column)
    values = np.array(data[name])
    if stored.dtype == np.uint8 and (column.bzero, column.bscale or 1) == (-128, 1):
        # FITS's signed bytes, which astropy turns into floats.
        values = values.astype(np.int8)
    if str(column.format).endswith("L"):
        return np.ma.masked_where(stored.reshape(values.shape) == 0, values)
    if values.dtype.kind not in "fiu":
        return values
    if stored.dtype.kind == "S":
        return _ascii_numbers(values, np.char.strip(stored), column)
    if not isinstance(column.null, int):
        return values
    nulls = stored.reshape(values.shape) == column.null
    if values.dtype.kind == "u":
        # The standard gives the null as it is stored, and astropy writes it with TZERO added.
        nulls |= values == column.null
    return np.ma.masked_where(nulls, values)


def _stacked(cells: Any, column: Any) -> np.ndarray:
    if len({len(cell) for cell in cells}) > 1:
        raise InputError(f"The arrays in the FITS column {column.name} differ in length.")
    values = np.array(list(cells))
    return np.ma.masked_equal(values, column.null) if isinstance(column.null, int) else values


def _ascii_numbers(values: np.ndarray, texts: np.ndarray, column: Any) -> np.ndarray:
    # A field without a point has as many implied decimals as its format (FITS 4.0, 7.2.5).
    if decimals := re.fullmatch(r"[FED]\d+\.(\d+)", str(column.format)):
        zero = column.bzero or 0
        implied = (values.astype(np.float64) - zero) / 10.0 ** int(decimals[1]) + zero
        values = np.where(np.char.find(texts, b".") < 0, implied, values)
    nulls = [b"", str(column.null or "").strip().encode()]
    return np.ma.masked_where(np.isin(texts, nulls), values)


def _astropy_units(header: Any) -> dict[str, str]:
    """A unit that FITS cannot spell, such as Mpc/littleh, is only in astropy's comments."""
    found = _YAML.search("\n".join(header.get("COMMENT", [])))
    if not found:
        return {}
    # A long line goes on in the next card, after a backslash in column 71.
    return units_in_yaml(re.sub(r"(?m)^(.{70})\\\n", r"\1", found[1]).splitlines())


class FitsTable(TypedTable):
    def __init__(self, path: str, choice: str | None = None) -> None:
        super().__init__(path)
        with open_fits(path) as file:
            tables = tables_in(file)
            if not tables:
                raise InputError(f"{path} is FITS, but holds no table.")
            names = {file.index(table): table.name for table in tables}
            self._number = choose_table(path, choice, names, [t.header["NAXIS2"] for t in tables])
            hdu = file[self._number]
            self.size, units = hdu.header["NAXIS2"], _astropy_units(hdu.header)
            for column in hdu.columns:
                name, shape = column.name, hdu.columns.dtype[column.name].shape
                if _VARIABLE_LENGTH.match(str(column.format)) and "A" not in str(column.format):
                    # The first of its two descriptor words is an array's length.
                    shape = tuple(np.asarray(hdu.data).view(np.ndarray)[name][:1, 0].tolist())
                self._add(name, units.get(name) or column.unit, name, shape)

    def _fields(self, rows: range, fields: list[Any]) -> list[np.ndarray]:
        with open_fits(self.path) as file:
            data = file[self._number].data[rows.start : rows.stop]
            return [values_of(data, name) for name in fields]
