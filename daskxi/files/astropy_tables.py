"""The tables that astropy parses whole, and the YAML in which it keeps units in other formats."""

import contextlib
import functools
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from daskxi.files.choice import choose_table
from daskxi.files.journals import read_journal_table
from daskxi.files.opening import lines_of, open_text, require_small_whole, seekable
from daskxi.files.table import Column, TypedTable


@contextlib.contextmanager
def _with_little_h() -> Iterator[None]:
    import astropy.cosmology.units
    import astropy.units

    with astropy.units.add_enabled_units(astropy.cosmology.units):
        yield


def units_in_yaml(lines: Sequence[str | bytes]) -> dict[str, str]:
    """The unit of each column. No object is built, so no other column's can stop this."""
    import yaml

    text = "\n".join(line.decode() if isinstance(line, bytes) else line for line in lines)
    # Not safe_load, which refuses astropy's tags; this loader makes only strings, lists and dicts.
    header = yaml.load(text, yaml.BaseLoader) or {}
    units = {column["name"]: column.get("unit", "") for column in header.get("datatype", [])}
    meta = header.get("meta") or {}
    for entry in meta if isinstance(meta, list) else [meta]:
        for column in entry.get("__serialized_columns__", {}).values():
            units.update(_units_of_quantities(column))
    return units


def _units_of_quantities(column: Any) -> Iterator[tuple[str, str]]:
    """A quantity, also inside a SkyCoord, names its unit and the plain column of its values."""
    if not isinstance(column, dict):
        return
    unit, value = column.get("unit"), column.get("value")
    if isinstance(unit, dict) and isinstance(value, dict):
        name = value.get("name") or value.get("data", {}).get("name")
        yield name, unit.get("unit", "")
    for part in column.values():
        yield from _units_of_quantities(part)


def _stacked(column: Any) -> Any:
    """A column of arrays that may differ in length, as one array if they do not."""
    cells = list(column) if column.dtype == object else []
    if cells and all(isinstance(c, np.ndarray) and c.shape == cells[0].shape for c in cells):
        return np.ma.stack(cells)
    return getattr(column, "value", column)


class AstropyTable(TypedTable):
    """ECSV, VOTable, and the text tables of archives and journals."""

    def __init__(self, path: str, kind: str, choice: str | None = None) -> None:
        super().__init__(path)
        require_small_whole(path, "Convert it to FITS or Parquet.")
        self._kind, self._choice = kind, choice
        self.size = len(self._table)
        listed = self._table.meta.get("units", []) if kind in ("latex", "aastex") else []
        units = dict(zip(self._table.colnames, listed, strict=False))
        for name, column in self._table.columns.items():
            if hasattr(column, "icrs"):  # a SkyCoord
                self.columns += [
                    Column(f"{name}.{part}", "deg", (name, part)) for part in ("ra", "dec")
                ]
            else:
                unit = units.get(name) or getattr(column, "unit", "")
                cells = _stacked(column) if hasattr(column, "dtype") else column
                self._add(name, unit, (name, None), cells.shape[1:])

    @functools.cached_property
    def _table(self) -> Any:
        import astropy.table

        with _with_little_h():
            if self._kind == "votable":
                return self._chosen_votable()
            with open_text(self.path) as file:
                lines = [line.rstrip("\n\x1a") for line in lines_of(file, self.path)]
            if self._kind == "ecsv":
                return astropy.table.Table.read(lines, format="ascii.ecsv")
            return read_journal_table(self.path, self._kind, lines)

    def _chosen_votable(self) -> Any:
        from astropy.io.votable import parse

        with seekable(self.path) as source:
            tables = list(parse(source).iter_tables())
        names = {k: table.name or table.ID or "" for k, table in enumerate(tables)}
        number = choose_table(self.path, self._choice, names, [len(t.array) for t in tables])
        self._choice = str(number)
        return tables[number].to_table(use_names_over_ids=True)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in self.__dict__.items() if name != "_table"}

    def parts(self, wanted: Sequence[Column]) -> list[range]:
        return [range(self.size)] if self.size else []

    def _fields(self, rows: range, fields: list[Any]) -> list[np.ndarray]:
        columns = [(self._table[name], part) for name, part in fields]
        whole = [_stacked(c) if part is None else getattr(c.icrs, part).deg for c, part in columns]
        values = [column[rows.start : rows.stop] for column in whole]
        # A masked quantity is no masked array of NumPy's.
        return [
            np.ma.array(v.unmasked, mask=v.mask) if hasattr(v, "unmasked") else v for v in values
        ]
