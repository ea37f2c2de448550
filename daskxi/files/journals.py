"""The text tables of archives and journals. astropy reads them, and this adds what it leaves."""

import re
import warnings
from typing import Any

import numpy as np

from daskxi.errors import InputError
from daskxi.files.kinds import description_of, ipac_bars, is_clear_of
from daskxi.files.numerals import is_number, is_sexagesimal

NAMES = {
    "ipac": "an IPAC table",
    "cds": "a machine-readable table of CDS or the AAS",
    "latex": "a LaTeX table",
    "aastex": "an AASTeX table",
    "tdat": "a TDAT table",
    "daophot": "a DAOPHOT table",
}


def _read(lines: list[str], kind: str, **options: Any) -> Any:
    from astropy.io import ascii

    return ascii.read(lines, format=kind, guess=False, **options)


def _ipac(path: str, lines: list[str]) -> Any:
    bars, start = ipac_bars(lines)
    for number, line in enumerate(lines[start:], start + 1):
        if not line.startswith("\\") and not is_clear_of(bars, line):
            raise InputError(
                f"{path}, line {number}: a value lies under a bar of the IPAC header, or beyond"
                " the last, and would lose digits. Align the row."
            )
    return _read(lines, "ipac")


def _cds(path: str, lines: list[str]) -> Any:
    if not any("byte-by-byte description" in line.lower() for line in lines[:2000]):
        lines = [*(description_of(path) or "").splitlines(), *lines]
    elif path.rpartition("/")[2].startswith("ReadMe"):
        raise InputError(f"{path} is a CDS ReadMe. Name the .dat file that lies beside it.")
    table = _read([line for line in lines if line.strip()], "cds")
    # These tables give each part of a sexagesimal angle a column.
    for name, whole, degrees in (("RA", "RAh", 15), ("DE", "DEd", 1)):
        parts = [part for part in (whole, f"{name}m", f"{name}s") if part in table.colnames]
        if parts[:2] == [whole, f"{name}m"] and not {name, f"{name}deg"} & set(table.colnames):
            angle = degrees * sum(abs(table[part].value) / 60**k for k, part in enumerate(parts))
            is_negative = table[whole].value < 0
            if f"{name}-" in table.colnames:
                is_negative = is_negative | (np.ma.filled(table[f"{name}-"].value, "") == "-")
            table[f"{name}deg"] = np.ma.where(is_negative, -angle, angle)
            table[f"{name}deg"].unit = "deg"
            if f"{name}-" in table.colnames:
                # Without its hyphen it would be a usual name of the angle itself.
                table.rename_column(f"{name}-", f"{name}sign")
    return table


def _without_markup(text: str) -> str:
    text = re.sub(r"\^\{?\\circ|\\(arc)?deg(ree)?\b", "deg", text)
    return re.sub(r"\\(mathrm|rm|text\w*|colhead)\b|\\[,; ]|[${}\\]", "", text).strip()


def _latex(lines: list[str], kind: str) -> Any:
    """astropy takes a row of units for data, or in AASTeX for more names."""
    from astropy.table import Table

    text = "\n".join(lines)
    if second := re.search(r"(?s)(\\tablehead\{.*?)\\\\(.*?)\}\s*\\startdata", text):
        units = " ".join(second[2].split())
        rest = f"{' '.join(second[1].split())}}}\n\\startdata\n{units} \\\\"
        text = text[: second.start()] + rest + text[second.end() :]
    read = _read(text.splitlines(), kind, converters={"*": str}, fill_values=None)
    rows = [[_without_markup(cell) for cell in row] for row in read.iterrows()]
    has_units = rows and not any(is_number(cell) or is_sexagesimal(cell) for cell in rows[0])
    return Table(
        rows=rows[1:] if has_units else rows,
        names=list(map(_without_markup, read.colnames)),
        meta={"units": rows[0] if has_units else []},
    )


def read_journal_table(path: str, kind: str, lines: list[str]) -> Any:
    """An astropy table. Units that astropy does not know may be listed in `meta["units"]`."""
    from astropy.utils.exceptions import AstropyWarning

    try:
        # They are about units and keywords. A unit that matters is refused where it is used.
        with warnings.catch_warnings(action="ignore", category=AstropyWarning):
            if kind in ("latex", "aastex"):
                return _latex(lines, kind)
            if kind == "ipac":
                return _ipac(path, lines)
            return _cds(path, lines) if kind == "cds" else _read(lines, kind)
    except InputError:
        raise
    except (ValueError, TypeError, IndexError) as error:
        raise InputError(f"{path} is {NAMES[kind]}, but cannot be read as one: {error}") from error
