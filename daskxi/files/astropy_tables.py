"""ECSV and VOTable, and the YAML in which astropy keeps units beside other formats."""

import contextlib
import functools
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from daskxi.errors import warn
from daskxi.files.opening import lines_of, open_text, require_small_whole, seekable
from daskxi.files.table import Column, TypedTable, columns_of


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


class AstropyTable(TypedTable):
    """ECSV or VOTable, which are read whole."""

    def __init__(self, path: str, kind: str) -> None:
        super().__init__(path)
        require_small_whole(path, "Convert it to FITS or Parquet.")
        self._kind, self.columns = kind, []
        self.size = len(self._table)
        for name, column in self._table.columns.items():
            if hasattr(column, "icrs"):  # a SkyCoord
                self.columns += [
                    Column(f"{name}.{part}", "deg", (name, part)) for part in ("ra", "dec")
                ]
            else:
                unit = getattr(column, "unit", "")
                self.columns += columns_of(name, unit, (name, None), column.shape[1:])

    @functools.cached_property
    def _table(self) -> Any:
        import astropy.table

        with _with_little_h():
            if self._kind == "votable":
                return self._longest_votable()
            with open_text(self.path) as file:
                lines = [line.rstrip("\n") for line in lines_of(file, self.path)]
            return astropy.table.Table.read(lines, format="ascii.ecsv")

    def _longest_votable(self) -> Any:
        from astropy.io.votable import parse

        with seekable(self.path) as source:
            tables = list(parse(source).iter_tables())
        if len(tables) > 1:
            warn(f"{self.path} holds {len(tables)} tables; the longest is read.")
        return max(tables, key=lambda table: len(table.array)).to_table(use_names_over_ids=True)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in self.__dict__.items() if name != "_table"}

    def parts(self, wanted: Sequence[Column]) -> list[range]:
        return [range(self.size)] if self.size else []

    def _fields(self, rows: range, fields: list[Any]) -> list[np.ndarray]:
        columns = [(self._table[name], part) for name, part in fields]
        values = [c.value if part is None else getattr(c.icrs, part).deg for c, part in columns]
        # A masked quantity is no masked array of NumPy's.
        return [
            np.ma.array(v.unmasked, mask=v.mask) if hasattr(v, "unmasked") else v for v in values
        ]
