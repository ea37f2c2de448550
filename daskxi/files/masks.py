"""Tell the formats of sky masks apart, and read any of them."""

from typing import Any, NamedTuple

from daskxi.errors import InputError
from daskxi.files.fits import open_fits, tables_in
from daskxi.files.healpix import Runs, keyword, read_map
from daskxi.files.healsparse import is_healsparse, read_healsparse
from daskxi.files.mangle import (
    POLYGON,
    PolygonFile,
    is_polygon_table,
    read_polygon_table,
    read_polygon_text,
)
from daskxi.files.moc import is_moc, read_moc
from daskxi.files.opening import kind_of, open_text, reading_errors

_MAP_KEYWORDS = ("ORDERING", "NSIDE", "HPXNSIDE", "PIXTYPE", "MOCORDER")


class PixelFile(NamedTuple):
    runs: Runs
    # As the header spells it; empty if it has none.
    frame: str


def _map_in(file: Any) -> Any:
    """The extension that holds a HEALPix map or a MOC, or None."""
    images = [hdu for hdu in file if hdu.is_image and hdu.header.get("NAXIS") == 1]
    marked = (h for h in [*tables_in(file), *images] if keyword(file, h, *_MAP_KEYWORDS))
    return next(marked, None)


def is_mask_file(path: str) -> bool:
    """For `daskxi info`. A catalogue may have NSIDE in its header too, but also has an RA."""
    with reading_errors(path):
        if (kind := kind_of(path)) == "text":
            with open_text(path) as text:
                return POLYGON.search(text.read(2**16)) is not None
        if kind != "fits":
            return False
        with open_fits(path) as file:
            tables = tables_in(file)
            if any("RA" in map(str.upper, table.columns.names) for table in tables):
                return False
            return _map_in(file) is not None or any(map(is_polygon_table, tables))


def read_mask(path: str, column: str | int | None) -> PixelFile | PolygonFile:
    with reading_errors(path):
        if (kind := kind_of(path)) == "text":
            return read_polygon_text(path)
        if kind != "fits":
            raise InputError(
                f"{path} is {kind}, and a mask must be FITS or mangle polygons."
                " Write a healsparse map with format='fits'."
            )
        with open_fits(path) as file:
            if is_healsparse(file):
                # The format has no keyword for a frame, and its library works in RA and Dec.
                return PixelFile(read_healsparse(file, column, path), "C")
            if polygons := [table for table in tables_in(file) if is_polygon_table(table)]:
                return read_polygon_table(polygons[0], path)
            if (hdu := _map_in(file)) is None:
                raise InputError(f"{path} has no table with a HEALPix or MOC header.")
            frame = str(keyword(file, hdu, "COORDSYS") or "").strip().upper()
            runs = read_moc(hdu, path) if is_moc(hdu) else read_map(file, hdu, column, path)
            return PixelFile(runs, frame.removeprefix("UNKNOWN"))
