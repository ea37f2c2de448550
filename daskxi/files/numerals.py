"""Numbers and sexagesimal angles as people and programs write them."""

import contextlib
import re

import numpy as np

# \u2212 is the minus sign, which comes with tables pasted from papers.
_NUMBER = re.compile(r"[-+\u2212]?(\d+([.,]\d+|\.)?|[.,]\d+)([eEdD][-+\u2212]?\d+)?", re.ASCII)
_INTEGER = re.compile(r"[-+]?\d{1,20}", re.ASCII)
_TRUTHS = {"true": 1, "false": 0}
# As FITS and Fortran write them.
_SHORT_TRUTHS = {"t": 1, "f": 0}
_NULLS = {"", "nan", "-nan", "null", "none", "na", "n/a", "-", "--", "..."}
_PLAIN = re.compile(r"(?:[-+.\deE]++|nan|inf)*+", re.ASCII)
_THOUSANDS = re.compile(r"[-+\u2212]?[1-9]\d{0,2}([.,]\d{3})+")
_SEXAGESIMAL = re.compile(
    r"([-+\u2212]?)\s*(\d{1,3})([:hd\u00b0\s])\s*(\d{1,2})[:m'\u2032\s]\s*(\d{1,2}(?:[.,]\d*)?)[s\"\u2033]?"
)


def is_number(text: str) -> bool:
    return _NUMBER.fullmatch(text) is not None


def is_sexagesimal(text: str) -> bool:
    return _SEXAGESIMAL.fullmatch(text) is not None


def shows_decimal_comma(text: str) -> bool:
    """1,5 does; 1,500 might be a thousands separator."""
    return "," in text and is_number(text) and not _THOUSANDS.fullmatch(text)


def to_number(text: str, decimal_comma: bool) -> float:
    """NaN unless the text is one number beyond doubt."""
    other_mark = "." if decimal_comma else ","
    if not is_number(text) or (
        other_mark in text and (other_mark == "," or _THOUSANDS.fullmatch(text))
    ):
        return np.nan
    return float(text.lower().replace(",", ".").replace("d", "e").replace("\u2212", "-"))


def to_degrees(text: str, in_hours: bool) -> float:
    """A sexagesimal angle; a letter after its first number overrides `in_hours`."""
    match = _SEXAGESIMAL.fullmatch(text)
    if match is None:
        return np.nan
    sign, whole, mark, minutes, seconds = match.groups()
    in_hours = mark == "h" or (in_hours and mark not in "d\u00b0")
    value = int(whole) + int(minutes) / 60 + float(seconds.replace(",", ".")) / 3600
    if int(minutes) >= 60 or float(seconds.replace(",", ".")) > 60 or (in_hours and value > 24):
        return np.nan
    return (-1 if sign in ("-", "\u2212") else 1) * value * (15 if in_hours else 1)


def as_texts(cells: np.ndarray) -> list[str]:
    """Cells as stripped strings. A null is an empty one."""
    values = ("" if cell is None else cell for cell in cells.tolist())
    return [
        (v.decode(errors="replace") if isinstance(v, bytes) else str(v)).strip() for v in values
    ]


def as_numbers(cells: np.ndarray, decimal_comma: bool) -> np.ndarray:
    """Cells of any type as float64, with NaN for what is null or no number."""
    if cells.dtype.kind in "fiub":
        return np.ma.filled(cells.astype(np.float64), np.nan)
    texts = as_texts(cells)
    if not decimal_comma and (plain := _plainly(texts, np.float64)) is not None:
        return plain
    return np.array([_TRUTHS.get(t.lower(), to_number(t, decimal_comma)) for t in texts], float)


def _plainly(texts: list[str], kind: type) -> np.ndarray | None:
    """By NumPy's parser, which is many times as fast, if no cell is unusual."""
    if _PLAIN.fullmatch("".join(texts)):
        with contextlib.suppress(ValueError, OverflowError):
            return np.array(texts, kind)
    return None


def as_typed(cells: np.ndarray, decimal_comma: bool) -> np.ndarray:
    """Text as a typed format would hold it: truths, integers or floats, and the rest masked."""
    if cells.dtype.kind in "fiub":
        return cells
    texts = as_texts(cells)
    if (plain := _plainly(texts, np.int64)) is not None:
        return plain
    truths = _TRUTHS | _SHORT_TRUTHS
    if all(t.lower() in truths or t.lower() in _NULLS for t in texts):
        return np.ma.masked_less([truths.get(t.lower(), -1) for t in texts], 0).astype(bool)
    numbers = as_numbers(cells, decimal_comma)
    nulls = np.isnan(numbers)
    if not all(
        _INTEGER.fullmatch(t) for t, is_null in zip(texts, nulls, strict=True) if not is_null
    ):
        return numbers
    integers = [0 if is_null else int(t) for t, is_null in zip(texts, nulls, strict=True)]
    return np.ma.array(integers, object if max(map(abs, integers)) >> 63 else np.int64, mask=nulls)


def are_words(texts: np.ndarray) -> np.ndarray:
    """Which are neither numbers nor a way to write a null."""
    return np.array([t.lower() not in _NULLS and not is_number(t) for t in texts.tolist()], bool)


def as_integers(cells: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Every bit of them, and which cells hold none. Text is taken to have 64 bits."""
    if cells.dtype.kind in "iu":
        return np.ma.getdata(cells), np.ma.getmaskarray(cells)
    numbers = [int(t) if _INTEGER.fullmatch(t) else 2**64 for t in as_texts(cells)]
    wrong = np.array([not -(2**63) <= number < 2**64 for number in numbers], bool)
    return np.array([number % 2**64 for number in numbers], np.uint64), wrong
