"""From a file's columns to a catalogue's rows: units, and values that cannot be used."""

from dataclasses import dataclass

import numpy as np

from daskxi.catalogs.rows import make_rows, sky_positions
from daskxi.errors import InputError, warn
from daskxi.files.numerals import is_sexagesimal, to_degrees, to_number
from daskxi.files.opening import reading_errors
from daskxi.files.table import Block, Column, Table
from daskxi.sky import SPEED_OF_LIGHT, Cosmology
from daskxi.units import conversion_factor

_UNITS = {
    "ra": "deg",
    "dec": "deg",
    "redshift": "",
    "cz": "km/s",
    **dict.fromkeys(("x", "y", "z", "distance"), "Mpc/h"),
}
_SENTINELS = (-9999, -999, -99.9, -99, 9999, 99999)
_HIGHEST_REDSHIFT = 30


def _sexagesimal_unit(unit: str) -> str | None:
    letters = "".join(filter(str.isalpha, unit.lower()))
    return {"hms": "h", "hhmmss": "h", "dms": "deg", "ddmmss": "deg"}.get(letters)


def _is_nines(values: np.ndarray) -> np.ndarray:
    """Placeholders such as 9.99 and 99.9."""
    return np.isin(
        values.round(4), [round(10**a - 0.1**b, 4) for a in (1, 2, 3) for b in (1, 2, 3, 4)]
    )


def _unusable(role: str, values: np.ndarray) -> tuple[np.ndarray, str]:
    """Which values are, and what is asked of them."""
    if role == "redshift":
        return (
            ~((values > 0) & (values < _HIGHEST_REDSHIFT)) | _is_nines(values),
            "a positive redshift, and no placeholder",
        )
    if role in ("cz", "distance"):
        return ~((values > 0) & np.isfinite(values)), "a positive number"
    if role in ("ra", "dec"):
        limit = 360 if role == "ra" else 90
        return ~(np.abs(values) <= limit * (1 + 1e-7)), f"an angle within {limit} degrees"
    if role == "labels":
        return ~(np.round(values) == values) | np.isinf(values), "a whole number"
    sentinels = _SENTINELS if role == "weight" else ()
    return ~np.isfinite(values) | np.isin(values, sentinels), "a finite number"


@dataclass(frozen=True)
class Reader:
    """Reads parts of one file as rows."""

    table: Table
    columns: list[tuple[str, Column]]
    cosmology: Cosmology | None
    drop: bool

    def factor(self, role: str, column: Column) -> float:
        unit = _sexagesimal_unit(column.unit) or column.unit
        name = f"Column {column.name} of {self.table.path}"
        return conversion_factor(
            unit, _UNITS.get(role), name, self.cosmology.h if self.cosmology else None
        )

    def read(self, part: range) -> tuple[np.ndarray, int]:
        """The rows, and how many were dropped."""
        with reading_errors(self.table.path):
            blocks = [
                self._convert(block)
                for block in self.table.read(part, [column for _, column in self.columns])
            ]
        empty = self._convert(Block([np.empty(0)] * len(self.columns), str))
        return np.concatenate([rows for rows, _ in [*blocks, empty]]), sum(
            dropped for _, dropped in blocks
        )

    def check_angles(self, part: range) -> None:
        """Warn if angles of no stated unit look like radians."""
        angles = [
            (role, c) for role, c in self.columns if role in ("ra", "dec") and not c.unit.strip()
        ]
        if len(angles) < 2:
            return
        with reading_errors(self.table.path):
            block = next(
                self.table.read(part, [column for _, column in angles]),
                Block([np.empty(0)] * 2, str),
            )
        ra, dec = (
            np.abs(self._numbers(*angle, raw[:10_000]))
            for angle, raw in zip(angles, block.values, strict=True)
        )
        if len(ra) >= 100 and np.mean((ra <= 2 * np.pi) & (dec <= np.pi / 2)) > 0.99:
            warn(
                f"The angles of {self.table.path} are taken as degrees, but would fit in radians. "
                'State the unit of both with units= (--unit), as "rad" or "deg".'
            )

    def _numbers(self, role: str, column: Column, raw: np.ndarray) -> np.ndarray:
        if raw.dtype.kind in "fiub":
            return np.ma.filled(raw.astype(np.float64), np.nan) * self.factor(role, column)
        texts = [
            (text.decode(errors="replace") if isinstance(text, bytes) else str(text)).strip()
            for text in raw.tolist()
        ]
        values = np.array(
            [to_number(text, self.table.decimal_comma) for text in texts]
        ) * self.factor(role, column)
        if role in ("ra", "dec"):
            for k in np.flatnonzero(np.isnan(values)):
                if is_sexagesimal(texts[k]):
                    values[k] = to_degrees(texts[k], role == "ra" and self._is_in_hours(column))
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

    def _convert(self, block: Block) -> tuple[np.ndarray, int]:
        found: dict[str, np.ndarray] = {}
        bad = np.zeros(len(block.values[0]), bool)
        for (role, column), raw in zip(self.columns, block.values, strict=True):
            values = self._numbers(role, column, raw)
            where = f"{self.table.path}, column {column.name}"
            if role == "redshift" and np.count_nonzero(
                (values > 10) & (values % 1 > 0) & ~_is_nines(values)
            ) > max(len(values) / 2, 2):
                raise InputError(
                    f"{where}: most values are above 10, so these are magnitudes, velocities or"
                    ' distances, not redshifts. Name another column, or give radial="cz" or'
                    ' "distance" (--radial).'
                )
            unusable, wanted = _unusable(role, values)
            if unusable.any() and not self.drop:
                first = int(np.argmax(unusable))
                value = raw[first : first + 1].tolist()[0]
                raise InputError(
                    f"{where}, {block.place(first)}: found"
                    f" {'a blank' if value in (None, '') else repr(value)}, but need {wanted}."
                    f" {unusable.sum():,} of the {len(values):,} rows read with it are like this."
                    ' Mend them, or give invalid="drop" (--invalid drop).'
                )
            bad |= unusable
            found[role] = found[role] * values if role in found else values
        if bad.any():
            found = {role: values[~bad] for role, values in found.items()}
        return self._rows(found), int(bad.sum())

    def _rows(self, found: dict[str, np.ndarray]) -> np.ndarray:
        if "x" in found:
            positions = np.column_stack([found[axis] for axis in "xyz" if axis in found])
        else:
            redshift = found["cz"] / SPEED_OF_LIGHT if "cz" in found else found.get("redshift")
            positions = sky_positions(
                found["ra"],
                found["dec"].clip(-90, 90),
                redshift,
                found.get("distance"),
                self.cosmology,
            )
        return make_rows(positions, found.get("weight"), found.get("labels"))
