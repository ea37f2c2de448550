"""Work out a text table from its first lines: separator, header, units and first row."""

import csv
import re
from collections import Counter
from dataclasses import dataclass

from daskxi.errors import InputError, warn
from daskxi.files.columns import is_usual_name
from daskxi.files.numerals import is_number, is_sexagesimal, shows_decimal_comma
from daskxi.files.table import Column, NoRows
from daskxi.units import is_unit

COMMENT_MARKS = ("#", "%", "!", "//", "\\")
# Starlink's tables, which TOPCAT writes, end in [EOD].
_FILLER = re.compile(r"[-=_+|,;:\"\s\x1a]*|\[EOD\]\s*")
_SPREADSHEET_ERROR = re.compile(r"\s*#(N/A|DIV/0!|VALUE!|REF!|NUM!|NAME\?|NULL!)")
_RDB_TYPE = re.compile(r"\d*[NS]")
_WORD = re.compile(r'"[^"]*"|\S+')
_HEADER_WORD = re.compile(r"""(?:"[^"]*"|\S+)(?:\s+(?:\[[^\]]*\]|\([^)]*\))(?=\s|$))?""")
_NAME_AND_UNIT = re.compile(r"(.+?)\s*[\[(]([^\[\]()]*)[\])]")
_NUMBERED = re.compile(
    r"#\s*(?:col(?:umn)?\s*)?(\d+)[\s:.)]+([A-Za-z_]\S*)(?:.*\[(.*)\])?.*", re.IGNORECASE
)


@dataclass(frozen=True)
class TextLayout:
    """`separator` is None for runs of white space; `skipped` lines come before the rows."""

    separator: str | None
    columns: list[Column]
    skipped: int
    decimal_comma: bool
    note: str


def is_row(line: str) -> bool:
    """Whether a line is more than a comment, a rule or empty cells."""
    is_comment = line.lstrip().startswith(COMMENT_MARKS) and not _SPREADSHEET_ERROR.match(line)
    return not is_comment and not _FILLER.fullmatch(line)


def split(line: str, separator: str | None) -> list[str]:
    if '"' not in line:
        line = line.split(" #")[0]
        return [field.strip() for field in line.split(separator)]
    fields = (
        _WORD.findall(line)
        if separator is None
        else next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    )
    return [field.strip().strip('"').strip() for field in fields]


def _is_value(text: str) -> bool:
    return is_number(text) or is_sexagesimal(text)


def _is_several_numbers(field: str) -> bool:
    return (
        len(field.split()) > 1 and not is_sexagesimal(field) and all(map(is_number, field.split()))
    )


def _usual_rows(lines: list[str], separator: str | None) -> list[list[str]]:
    """The rows with values that have the commonest number of fields."""
    rows = [row for line in lines if sum(map(_is_value, row := split(line, separator))) >= 2]
    widths = Counter(map(len, reversed(rows))).most_common(1)
    return [row for row in rows if len(row) == widths[0][0]]


def _separator(lines: list[str]) -> str | None:
    by_space = _usual_rows(lines, None)
    for separator in "\t;|,":
        rows = _usual_rows(lines, separator)
        if not rows or len(rows) < len(by_space) / 2:
            continue
        # Numbers left in one field show that spaces divide too: "1,5 2,5", or tabs among spaces.
        glued = any(_is_several_numbers(field) for field in rows[-1])
        padded = separator == "\t" and len(by_space) > len(rows)
        if not (by_space and (glued or padded)):
            return separator
    return None


def _header_fields(line: str, separator: str | None, width: int) -> list[str] | None:
    """The line's fields, if it has one for each column."""
    text = re.sub(
        r"^\s*[#%!/\\]+ *((columns?|cols|fields)\s*[:=]\s*)?",
        "",
        line.rstrip("\n"),
        flags=re.IGNORECASE,
    )
    ways = [split(text, separator), split(text.strip(), separator)] if separator else []
    ways += [[*ways[0], ""]] if ways and len(ways[0]) == width - 1 and separator != "\t" else []
    ways += [
        split(text, "|")[1:-1],
        split(text.strip(), ","),
        text.split(),
        _HEADER_WORD.findall(text),
    ]
    return next(([field.strip('"') for field in way] for way in ways if len(way) == width), None)


def _named(field: str, unit: str, place: int) -> Column:
    match = _NAME_AND_UNIT.fullmatch(field)
    # Rockstar numbers its columns: x(17).
    if match and (match[2] in (str(place), str(place + 1)) and "(" in field):
        return Column(match[1], unit, place)
    if match and not match[2].isdigit() and (is_unit(match[2]) or is_usual_name(match[1])):
        return Column(match[1], match[2], place)
    return Column(field, unit, place)


def _columns(
    path: str, above: list[str], separator: str | None, rows: list[list[str]]
) -> tuple[list[Column], str]:
    width = len(rows[0])
    numbered = {int(m[1]): m for line in above if (m := _NUMBERED.fullmatch(line.strip()))}
    if sorted(numbered) == list(range(1, width + 1)) and not any(map(is_row, above)):
        return [_named(numbered[k + 1][2], numbered[k + 1][3] or "", k) for k in range(width)], ""

    found = {
        k: fields
        for k, line in enumerate(above)
        if not _FILLER.fullmatch(line.lstrip("#"))
        and (fields := _header_fields(line, separator, width))
        and not all(map(_RDB_TYPE.fullmatch, fields))
    }
    # A name short in a header is harmless only if the rows end in a separator.
    if any(row[-1] for row in rows):
        found = {
            k: fields
            for k, fields in found.items()
            if fields[-1] or len(split(above[k], separator)) == width
        }

    def merit(k: int) -> tuple[int, ...]:
        names = [_named(field, "", place).name for place, field in enumerate(found[k])]
        units = sum(is_unit(name) and len(name) > 1 for name in names)
        return sum(map(is_usual_name, names)), -units, is_row(above[k]), sum(map(bool, names)), k

    if not found:
        stray = [line.strip() for line in above if is_row(line)]
        note = (
            f"Its line {stray[-1][:60]!r} does not have one name for each of the {width} columns."
            if stray
            else ""
        )
        return [Column("", "", k) for k in range(width)], note
    header = max(found, key=merit)
    units = [""] * width
    for k in range(header + 1, min(header + 4, len(above))):
        words = [
            word for word in re.split(r"[\s,;|#]+", above[k]) if is_unit(word) and len(word) > 1
        ]
        if (
            k in found
            and (words or is_row(above[k]))
            and not {"double", "float", "real"} & set(found[k])
        ):
            units = found[k]
            break
        only_units = len(words) * 2 >= len(above[k].lstrip("# ").split())
        if (
            words
            and (is_row(above[k]) or only_units)
            and any(not re.fullmatch(r"\W*(deg\w*|mpc/h|km/s)\W*", w.lower()) for w in words)
        ):
            raise InputError(
                f"{path}, line {k + 1}: the units {', '.join(words)} cannot be matched to the"
                f" {width} columns. Give a unit or a dash for each."
            )
    return [
        _named(field, unit, k)
        for k, (field, unit) in enumerate(zip(found[header], units, strict=True))
    ], ""


def find_layout(path: str, head: list[str]) -> TextLayout:
    lines = [line.rstrip("\n") for line in head if is_row(line)]
    separator = _separator(lines) if lines else None
    rows = _usual_rows(lines, separator)
    if not rows:
        # A header alone is an empty table, which a piece of a catalogue may be.
        names = re.split(r"[\s,;|#]+", head[-1]) if head and len(lines) < 2 else []
        raise (NoRows if any(map(is_usual_name, names)) else InputError)(
            f"{path} has no rows of two or more numbers, divided by spaces, tabs or one of , ; |."
        )
    numeric = [sum(_is_value(row[k]) for row in rows) * 2 > len(rows) for k in range(len(rows[0]))]

    def starts_rows(line: str) -> bool:
        # A damaged first row must count as a row, and be refused as one, not pass for a title.
        fields = split(line, separator)
        values, filled = sum(map(_is_value, fields)), sum(map(bool, fields))
        if len(fields) != len(numeric):
            return values >= 2 and values >= 0.7 * filled * sum(numeric) / len(numeric)
        words = sum(
            bool(f) and not _is_value(f)
            for f, wanted in zip(fields, numeric, strict=True)
            if wanted
        )
        return values > 0 and values >= words

    first = next(
        k for k, line in enumerate(head) if is_row(line) and starts_rows(line.rstrip("\n"))
    )
    counted = [str(k) for k in range(len(numeric))]
    if (
        rows[0] == counted
        and len(rows) > 1
        and not any(f.isdigit() for f in rows[1])
        and not any(map(is_row, head[:first]))
    ):
        warn(
            f"{path}: the first line, {', '.join(counted)}, is taken as a header of column numbers."
        )
        first += 1
    columns, note = _columns(path, head[:first], separator, rows)
    comma = any(shows_decimal_comma(field) for row in rows for field in row)
    return TextLayout(separator, columns, first, comma, note)
