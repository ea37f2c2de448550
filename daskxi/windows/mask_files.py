"""Read footprints: HEALPix maps, MOCs and mangle polygon files."""

import os
import re
from pathlib import Path
from typing import Any

import numpy as np

from daskxi.checks import one_of
from daskxi.errors import InputError, warn
from daskxi.files.binary import fits_values
from daskxi.files.opening import kind_of, open_text, reading_errors
from daskxi.windows.footprint import Footprint
from daskxi.windows.pixels import ALL_PIXELS, DEEPEST, FRAMES, PixelFootprint, bits_below, order_of
from daskxi.windows.polygons import PolygonFootprint

_POLYGON = re.compile(r"polygon\s+-?\d+\s*\(\s*(\d+)\s*caps?\b(.*)\)")
_KEYWORDS = {"ORDERING", "NSIDE", "PIXTYPE", "MOCORDER"}


def is_footprint_file(path: str) -> bool:
    if kind_of(path) == "fits":
        from astropy.io import fits

        with fits.open(path) as file:
            return any("ORDERING" in hdu.header for hdu in file)
    with open_text(path) as text:
        return _POLYGON.search(text.read(2**16)) is not None


def lacks_frame(path: str) -> bool:
    """Whether this is a map or MOC whose header does not say its frame."""
    if kind_of(path) != "fits":
        return False
    from astropy.io import fits

    with fits.open(path) as file:
        return not any(_marked_frame(hdu.header) for hdu in file[1:2])


def _marked_frame(header: Any) -> str:
    return str(header.get("COORDSYS", "")).strip().upper().removeprefix("UNKNOWN")


def read_footprint(
    path: str | os.PathLike[str],
    *,
    binary: bool = False,
    frame: str | None = None,
    column: str | int | None = None,
) -> Footprint:
    """Read a HEALPix map or a MOC in FITS, or a mangle polygon file. It may be gzipped.

    Parameters
    ----------
    path
        The file. Its kind is told from its content.
    binary
        Take every positive weight as 1, rather than as a completeness.
    frame
        "equatorial" or "galactic", for a map or MOC. It overrides the header.
    column
        The column of a HEALPix file that holds the map, if it has several.
    """
    name = os.fspath(path)
    with reading_errors(name):
        if kind_of(name) != "fits":
            if frame not in (None, "equatorial") or column is not None:
                raise InputError(
                    f"frame and column are for HEALPix maps, and {name} is not in FITS."
                )
            return _read_polygons(name, binary)
        from astropy.io import fits

        with fits.open(name) as file:
            tables = [hdu for hdu in file if isinstance(hdu, fits.BinTableHDU)]
            if not tables or not _KEYWORDS & set(tables[0].header):
                raise InputError(f"{name} has no table with a HEALPix or MOC header.")
            header, data = tables[0].header, tables[0].data
            ordering = str(header.get("ORDERING", "")).strip().upper()
            frame = _frame(header, name) if frame is None else one_of(frame, "frame", FRAMES)
            if ordering in ("NUNIQ", "RANGE"):
                return _read_moc(header, data, ordering, frame, name)
            pixels, values, order = _read_map(header, data, ordering, column, name)
    weights = (values > 0).astype(np.float64) if binary else values
    return PixelFootprint.of_pixels(pixels, weights, order, frame, Path(name).name)


def _frame(header: Any, name: str) -> str:
    marked = _marked_frame(header)
    if marked in ("G", "GAL", "GALACTIC"):
        return "galactic"
    if marked in ("C", "Q", "CEL", "CELESTIAL", "EQU", "EQUATORIAL", "ICRS", "FK5"):
        return "equatorial"
    if marked:
        raise InputError(
            f"{name} is in the frame {marked!r}. Rotate it to equatorial or Galactic coordinates."
        )
    warn(
        f"{name} does not say its frame (no COORDSYS), so it is taken as equatorial. "
        'Give frame="equatorial" or frame="galactic" (--frame).'
    )
    return "equatorial"


def _read_map(
    header: Any, data: Any, ordering: str, column: str | int | None, name: str
) -> tuple[np.ndarray, np.ndarray, int]:
    if ordering not in ("RING", "NESTED", "NEST"):
        raise InputError(
            f"{name} must have ORDERING = RING or NESTED in its header, not {ordering!r}."
        )
    names = list(data.columns.names)
    partial = (
        str(header.get("INDXSCHM", "")).strip().upper() == "EXPLICIT" or names[0].upper() == "PIXEL"
    )
    maps = names[partial:]
    if column is None and len(maps) > 1:
        warn(f"{name} holds the maps {', '.join(maps)}; the first is used. Choose with column=.")
    wanted = (
        [m for m in maps if m.lower() == column.lower()]
        if isinstance(column, str)
        else maps[column or 0 :]
    )
    if not wanted:
        raise InputError(f"{name} has no map {column!r}. It has: {', '.join(maps)}.")
    stored = fits_values(data, wanted[0]).ravel()
    values = np.ma.filled(stored.astype(np.float64), 0)
    nside = header.get("NSIDE", None if partial else round((len(values) / 12) ** 0.5))
    order = order_of(nside)
    pixels = np.array(data[names[0]], dtype=np.int64).ravel() if partial else np.arange(len(values))
    if not partial and len(values) != 12 * 4**order:
        raise InputError(
            f"{name} has {len(values):,} pixels, and nside {nside} needs {12 * 4**order:,}."
        )
    if partial and (
        len(np.unique(pixels)) < len(pixels) or ((pixels < 0) | (pixels >= 12 * 4**order)).any()
    ):
        raise InputError(f"{name} lists a pixel twice, or one that nside {nside} does not have.")
    # A float32 map holds the header's number only to its own precision.
    marked = np.isclose(values, header.get("BAD_DATA", np.nan), rtol=1e-7, atol=0)
    values[np.isnan(values) | (values < -1e30) | marked] = 0
    if (bad := (values < 0) | np.isinf(values)).any():
        raise InputError(
            f"{name} has {bad.sum():,} negative or infinite pixels. Set them to 0, NaN or UNSEEN."
        )
    pixels, values = pixels[values > 0], values[values > 0]
    if ordering == "RING":
        from astropy_healpix import HEALPix

        pixels = HEALPix(2**order, order="ring").ring_to_nested(pixels)
    return pixels, values, order


def _read_moc(header: Any, data: Any, ordering: str, frame: str, name: str) -> Footprint:
    # Before version 2 the keyword was MOC.
    covered = str(header.get("MOCDIM", header.get("MOC", "SPACE"))).strip().upper()
    if covered != "SPACE":
        raise InputError(f"{name} is a MOC of {covered}. Give one of space alone.")
    if len(data.columns) > 1:
        raise InputError(
            f"{name} is a multi-order map with values, not a MOC. Flatten it to one nside."
        )
    numbers = np.array(data.field(0), dtype=np.int64).ravel()
    if ordering == "RANGE":
        # The ranges are of the deepest order that the column's integers can hold.
        numbers <<= bits_below({2: 5, 4: 13}.get(data.dtype[0].base.itemsize, DEEPEST))
        begins, ends = numbers[0::2], numbers[1::2]
    else:
        orders = np.searchsorted(4 << 2 * np.arange(DEEPEST + 1), numbers, side="right") - 1
        begins = (numbers - (4 << 2 * orders.clip(0))) << (bits_below(0) - 2 * orders.clip(0))
        ends = begins + (1 << (bits_below(0) - 2 * orders.clip(0)))
    if len(begins) != len(ends) or ((begins < 0) | (ends < begins) | (ends > ALL_PIXELS)).any():
        raise InputError(f"{name} holds numbers that are no HEALPix cells.")
    order = np.argsort(begins)
    # Cells that lie in others are trimmed to nothing.
    ends = np.maximum.accumulate(ends[order])
    begins = np.maximum(begins[order], np.append(0, ends)[:-1])
    kept = begins < ends
    return PixelFootprint(begins[kept], ends[kept], np.ones(kept.sum()), frame, Path(name).name)


def _number(text: str) -> float:
    return float(text.lower().replace("d", "e"))


def _read_polygons(name: str, binary: bool) -> Footprint:
    with open_text(name) as file:
        lines = [
            (number, text)
            for number, line in enumerate(file, 1)
            if (text := line.strip()) and text[0] != "#"
        ]
    heads = [k for k, (_, text) in enumerate(lines) if text.startswith("polygon")]
    if not heads:
        raise InputError(
            f"{name} is no HEALPix map or MOC in FITS, and has no mangle polygons. "
            "Convert other mangle formats with `poly2poly -op`."
        )
    preamble = " ".join(text for _, text in lines[: heads[0]])
    if (promised := re.search(r"(\d+) polygons", preamble)) and int(promised[1]) != len(heads):
        raise InputError(
            f"{name} promises {promised[1]} polygons and has {len(heads)}. Is it cut short?"
        )
    caps, starts, weights, areas = [], [0], [], []
    for head, end in zip(heads, [*heads[1:], len(lines)], strict=True):
        match = _POLYGON.match(lines[head][1])
        try:
            own = [[_number(word) for word in text.split()] for _, text in lines[head + 1 : end]]
            if not match or len(own) != int(match[1]) or any(len(cap) != 4 for cap in own):
                raise ValueError("it does not have the caps that it promises, of four numbers each")
            weight, area = (
                re.search(rf"([^\s,]+?)\s*{word}", match[2]) for word in ("weight", "str")
            )
            weights.append(_number(weight[1]) if weight else 1.0)
            if not np.isfinite(weights[-1]):
                raise ValueError(f"its weight is {weights[-1]}")
            areas.append(_number(area[1]) if area else np.nan)
        except ValueError as error:
            raise InputError(
                f"{name}, line {lines[head][0]}: cannot read this polygon: {error}."
            ) from None
        caps += own
        starts.append(len(caps))
    known = np.array(areas) if "balkanized" in preamble and np.isfinite(areas).all() else None
    return PolygonFootprint(
        _as_caps(caps, name),
        np.array(starts),
        _weights(weights, binary, name),
        known,
        Path(name).name,
    )


def _as_caps(rows: list[list[float]], name: str) -> np.ndarray:
    """Mangle gives 1 - cos of a cap's radius, negated for the outside of the cap."""
    caps = np.array(rows).reshape(-1, 4)
    lengths = np.linalg.norm(caps[:, :3], axis=1)
    if not (np.isfinite(caps[:, 3]) & (np.abs(lengths - 1) < 1e-4)).all():
        raise InputError(
            f"{name} has caps whose axis is no unit vector, or whose size is no number."
        )
    signs = np.where(caps[:, 3] < 0, -1.0, 1.0)
    # The slack closes the gap that rounding could leave between neighbours.
    return np.column_stack([caps[:, :3] * (signs / lengths)[:, None], signs - caps[:, 3] - 4e-16])


def _weights(values: list[float], binary: bool, name: str) -> np.ndarray:
    weights = np.array(values)
    if binary:
        return (weights > 0).astype(np.float64)
    if (weights < 0).any():
        raise InputError(
            f"{name} has {(weights < 0).sum():,} negative weights."
            " binary=True (--binary) takes them as 0."
        )
    if weights.max() > 2:
        warn(
            f"{name} has weights up to {weights.max():g}, which is no completeness. They are used"
            " as relative densities; give binary=True (--binary) to take every positive one as 1."
        )
    return weights
