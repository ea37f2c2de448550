"""From a file's columns to a catalogue's rows: cuts, units, and values that cannot be used."""

import functools
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from daskxi.catalogs.bitweights import as_words, checked_bit_count
from daskxi.catalogs.completeness import warn_of_bits_as_weights
from daskxi.catalogs.plausibility import are_no_redshifts, fit_in_radians, unusable
from daskxi.catalogs.rows import Layout, make_rows, sky_positions
from daskxi.errors import InputError
from daskxi.files.expressions import Expression
from daskxi.files.numerals import as_integers, as_numbers, as_texts, is_sexagesimal, to_degrees
from daskxi.files.opening import reading_errors
from daskxi.files.table import Block, Column, NoRows, Table
from daskxi.sky import SPEED_OF_LIGHT, Cosmology
from daskxi.units import conversion_factor

UNITS = {
    "ra": "deg",
    "dec": "deg",
    "redshift": "",
    "cz": "km/s",
    **dict.fromkeys(("x", "y", "z", "distance"), "Mpc/h"),
}
_NEEDS_H = (
    "Give an astropy cosmology (such as --cosmology Planck18), whose h converts it; or if the"
    " file's unit is wrong, state the right one with units= (--unit)."
)
_MEND = 'Mend them, cut them with where= (--where), or give invalid="drop" (--invalid drop).'
# The rows, or the bytes of text, that are enough to tell degrees from radians.
_PEEK = 2**17

Cells = dict[object, np.ndarray]


class RedshiftCut(NamedTuple):
    """Keeps low <= value < high, where the value is the redshift, cz or distance that `role` says.

    Without a column, it is the distance of the Cartesian position from the origin.
    """

    role: str
    column: Column | None
    low: float
    high: float


class Motion(NamedTuple):
    """`move(positions, values of the column)` gives the positions that the catalogue has."""

    column: Column
    move: Callable[[np.ndarray, np.ndarray], np.ndarray]
    facts: dict[str, Any]


def _sexagesimal_unit(unit: str) -> str | None:
    letters = "".join(filter(str.isalpha, unit.lower()))
    return {"hms": "h", "hhmmss": "h", "dms": "deg", "ddmmss": "deg"}.get(letters)


@dataclass(frozen=True)
class Reader:
    """Reads parts of one file as rows. The weight is the product of `weights`."""

    table: Table
    coordinates: dict[str, Column]
    weights: list[Column | Expression]
    labels: Column | None
    bitweights: list[Column]
    where: Expression | None
    redshifts: RedshiftCut | None
    cosmology: Cosmology | None
    drop: bool
    motion: Motion | None = None

    @property
    def wanted(self) -> list[Column]:
        """Every column that is read, once."""
        parts = [*self.coordinates.values(), *self.weights, self.labels, self.where]
        parts.append(self.redshifts.column if self.redshifts else None)
        parts += [*self.bitweights, self.motion.column if self.motion else None]
        lists = [part.columns if isinstance(part, Expression) else [part] for part in parts if part]
        columns = [column for columns in lists for column in columns]
        exact = {column.place for column in columns if column.is_exact}
        return list({c.place: c._replace(is_exact=c.place in exact) for c in columns}.values())

    @property
    def layout(self) -> Layout:
        roles = self.coordinates.keys()
        cosmology = self.cosmology if {"redshift", "cz"} & roles else None
        on_sky = "sky" if cosmology or "distance" in roles else "angular"
        return Layout(
            dimensions=2 if "x" in roles and "z" not in roles else 3,
            weighted=bool(self.weights),
            labelled=self.labels is not None,
            frame="cartesian" if "x" in roles else on_sky,
            cosmology=cosmology.description if cosmology else None,
            bits=self._bit_count,
        )

    @functools.cached_property
    def _bit_count(self) -> int:
        """From the type of the first row's bitweights."""
        if not self.bitweights:
            return 0
        parts = self.table.parts(self.bitweights)
        with reading_errors(self.table.path):
            block = (
                next(self.table.read(parts[0][:_PEEK], self.bitweights), None) if parts else None
            )
        if block is None:
            raise NoRows(f"{self.table.path} has no rows.")
        for column, cells in zip(self.bitweights, block.values, strict=True):
            if cells.dtype.kind in "fb":
                raise InputError(
                    f"{self.table.path}, column {column.name}: bitweights must be stored as"
                    f" integers, not as {cells.dtype}."
                )
        return checked_bit_count(sum(8 * as_integers(c[:0])[0].itemsize for c in block.values))

    def factor(self, role: str, column: Column) -> float:
        unit = _sexagesimal_unit(column.unit) or column.unit
        name = f"Column {column.name} of {self.table.path}"
        h = self.cosmology.h if self.cosmology else None
        return conversion_factor(unit, UNITS.get(role), name, h, _NEEDS_H)

    def read(self, part: range) -> tuple[np.ndarray, Counter[str]]:
        """The rows, and a count of the others: "cut", "undecided" and "dropped"."""
        wanted, tally = self.wanted, Counter[str]()
        with reading_errors(self.table.path):
            pieces = [self._convert(b, wanted, tally) for b in self.table.read(part, wanted)]
        return np.concatenate([np.empty((0, self.layout.width)), *pieces]), tally

    def seems_in_radians(self, part: range) -> bool:
        """Whether angles of no stated unit fit in radians, at the start of this part."""
        angles = {r: c for r, c in self.coordinates.items() if r in ("ra", "dec")}
        if not angles or any(column.unit.strip() for column in angles.values()):
            return False
        with reading_errors(self.table.path):
            block = next(self.table.read(part[:_PEEK], list(angles.values())), None)
        if block is None:
            return False
        cells: Cells = {c.place: v for c, v in zip(angles.values(), block.values, strict=True)}
        return fit_in_radians(*(self._numbers(*angle, cells) for angle in angles.items()))

    def _numbers(self, role: str, column: Column, cells: Cells) -> np.ndarray:
        raw = cells[column.place]
        values = as_numbers(raw, self.table.decimal_comma) * self.factor(role, column)
        if role in ("ra", "dec") and raw.dtype.kind not in "fiub":
            unread = np.flatnonzero(np.isnan(values))
            for k, text in zip(unread, as_texts(raw[unread]), strict=True):
                if is_sexagesimal(text):
                    values[k] = to_degrees(text, role == "ra" and self._is_in_hours(column))
        if role == "redshift" and are_no_redshifts(values):
            raise InputError(
                f"{self.table.path}, column {column.name}: most values are above 10, so these are"
                " magnitudes, velocities or distances, not redshifts. Name another column, or give"
                ' radial="cz" or "distance" (--radial).'
            )
        return values

    def _is_in_hours(self, column: Column) -> bool:
        if (
            column.unit.strip()
            and _sexagesimal_unit(column.unit) is None
            and self.factor("ra", column) != 15
        ):
            raise InputError(
                f"Column {column.name} of {self.table.path} is sexagesimal,"
                f" but declared in {column.unit}. "
                f'Say which it is: units={{"{column.name}": "h:m:s"}} or "d:m:s" (--unit).'
            )
        return _sexagesimal_unit(column.unit) != "deg"

    def _chosen(self, cells: Cells, size: int, tally: Counter[str]) -> np.ndarray:
        """The rows that pass the cuts. What the others hold does not matter."""
        failed, undecided = np.zeros(size, bool), np.zeros(size, bool)
        if self.where:
            passed, undecided = self.where.truths([cells[c.place] for c in self.where.columns])
            failed = ~passed & ~undecided
        if cut := self.redshifts:
            if cut.column:
                values = self._numbers(cut.role, cut.column, cells)
            else:
                axes = [self._numbers(*axis, cells) for axis in self.coordinates.items()]
                values = np.linalg.norm(axes, axis=0)
            failed = failed | (values < cut.low) | (values >= cut.high)
            undecided = undecided | np.isnan(values)
        tally["cut"] += int(failed.sum())
        tally["dropped" if self.drop else "undecided"] += int((undecided & ~failed).sum())
        return np.flatnonzero(~(failed | undecided))

    def _convert(self, block: Block, wanted: list[Column], tally: Counter[str]) -> np.ndarray:
        cells: Cells = {column.place: v for column, v in zip(wanted, block.values, strict=True)}
        size, rows = len(block.values[0]), None
        if self.where or self.redshifts:
            rows = self._chosen(cells, size, tally)
            cells, size = {place: values[rows] for place, values in cells.items()}, len(rows)
        bad = np.zeros(size, bool)

        def check(role: str, name: str, values: np.ndarray, raw: np.ndarray, unit: str) -> None:
            wrong, needed = unusable(role, values)
            np.logical_or(bad, wrong, out=bad)
            if wrong.any() and not self.drop:
                first = int(np.argmax(wrong))
                place = block.place(first if rows is None else rows[first])
                value = raw[first : first + 1].tolist()[0]
                found = "a blank" if value in (None, "") else f"{value!r} {unit}".strip()
                remedy = (
                    f"Is {unit} the unit of this file? If so: {_MEND}" if unit == "rad" else _MEND
                )
                raise InputError(
                    f"{self.table.path}, {name}, {place}:"
                    f" found {found}, but need {needed}. {wrong.sum():,} of the {size:,} rows read"
                    f" with it are like this. {remedy}"
                )

        def checked(role: str, column: Column) -> np.ndarray:
            values = self._numbers(role, column, cells)
            name = column.name if column.name.startswith("column ") else f"column {column.name}"
            unit = column.unit if self.factor(role, column) != 1 else ""
            check(role, name, values, cells[column.place], unit)
            return values

        found = {role: checked(role, column) for role, column in self.coordinates.items()}
        for factor in self.weights:
            if isinstance(factor, Expression):
                for column in factor.columns:
                    # A column of words may be in it too, for a comparison.
                    if not np.isnan(self._numbers("weight", column, cells)).all():
                        checked("weight", column)
                values = factor.numbers([cells[column.place] for column in factor.columns])
                check("number", f"weight {factor.text}", values, values, "")
            else:
                values = checked("weight", factor)
                warn_of_bits_as_weights(values, cells[factor.place].dtype.kind in "iu")
            found["weight"] = found.get("weight", 1) * values
        if self.motion:
            found["velocity"] = checked("velocity", self.motion.column)
        if self.labels:
            found["labels"] = checked("labels", self.labels)
        if self.bitweights:
            bytes_by_column = []
            for column in self.bitweights:
                raw = cells[column.place]
                integers, wrong = as_integers(raw)
                check("bitweights", f"column {column.name}", np.where(wrong, np.nan, 0), raw, "")
                little = integers.astype(integers.dtype.newbyteorder("<"))
                bytes_by_column.append(little.view(np.uint8).reshape(size, little.itemsize))
            found["words"] = as_words(np.hstack(bytes_by_column), self._bit_count)
        if bad.any():
            found = {role: values[~bad] for role, values in found.items()}
            tally["dropped"] += int(bad.sum())
        return self._rows(found)

    def _rows(self, found: dict[str, np.ndarray]) -> np.ndarray:
        if "x" in found:
            positions = np.column_stack([found[axis] for axis in "xyz" if axis in found])
            if self.motion:
                positions = self.motion.move(positions, found["velocity"])
        else:
            redshift = found["cz"] / SPEED_OF_LIGHT if "cz" in found else found.get("redshift")
            dec, distance = found["dec"].clip(-90, 90), found.get("distance")
            positions = sky_positions(found["ra"], dec, redshift, distance, self.cosmology)
        return make_rows(positions, found.get("weight"), found.get("labels"), found.get("words"))
