"""Tell the formats of sky masks apart, and read any of them."""

from typing import Any, NamedTuple

from daskxi.errors import InputError
from daskxi.files.choice import choose_table, split_choice
from daskxi.files.ds9 import read_regions
from daskxi.files.fits import open_fits, tables_in
from daskxi.files.healpix import Runs, keyword, read_map
from daskxi.files.healsparse import is_healsparse, read_healsparse
from daskxi.files.kinds import MASK_KINDS, kind_of
from daskxi.files.mangle import (
    POLYGON,
    PolygonFile,
    is_polygon_table,
    read_polygon_table,
    read_polygon_text,
)
from daskxi.files.moc import is_moc, read_moc
from daskxi.files.opening import open_text, reading_errors

_MAP_KEYWORDS = ("ORDERING", "NSIDE", "HPXNSIDE", "PIXTYPE", "MOCORDER")
_FRAME_KEYWORDS = ("COORDSYS", "COORDTYP")


class PixelFile(NamedTuple):
    runs: Runs
    # As the header spells it; empty if it has none.
    frame: str
    # Whether the format is equatorial unless the header says otherwise.
    is_equatorial_by_default: bool = False


def _maps_in(file: Any) -> list[Any]:
    """The extensions that hold a HEALPix map or a MOC."""
    images = [hdu for hdu in file if hdu.is_image and hdu.header.get("NAXIS") == 1]
    return [h for h in [*tables_in(file), *images] if keyword(file, h, *_MAP_KEYWORDS)]


def is_mask_file(path: str) -> bool:
    """For `daskxi info`. A catalogue may have NSIDE in its header too, but also has an RA."""
    path = split_choice(path)[0]
    with reading_errors(path):
        if (kind := kind_of(path)) == "text":
            with open_text(path) as text:
                return POLYGON.search(text.read(2**16)) is not None
        if kind != "fits":
            return kind in MASK_KINDS
        with open_fits(path) as file:
            tables = tables_in(file)
            if any("RA" in map(str.upper, table.columns.names) for table in tables):
                return False
            return bool(_maps_in(file)) or any(map(is_polygon_table, tables))


def _frame_of(file: Any, hdu: Any) -> str:
    return str(keyword(file, hdu, *_FRAME_KEYWORDS) or "").strip().upper().removeprefix("UNKNOWN")


def _read_fits(path: str, choice: str | None, column: str | int | None) -> PixelFile | PolygonFile:
    with open_fits(path) as file:
        if is_healsparse(file):
            runs = read_healsparse(file, column, path)
            return PixelFile(runs, _frame_of(file, file[1]), is_equatorial_by_default=True)
        masks = [table for table in tables_in(file) if is_polygon_table(table)] or _maps_in(file)
        if not masks:
            raise InputError(f"{path} has no table with a HEALPix or MOC header.")
        hdu = masks[0]
        if choice is not None:
            hdu = file[choose_table(path, choice, {file.index(h): h.name for h in masks})]
        if hasattr(hdu, "columns") and is_polygon_table(hdu):
            return read_polygon_table(hdu, path)
        runs = read_moc(hdu, path) if is_moc(hdu) else read_map(file, hdu, column, path)
        return PixelFile(runs, _frame_of(file, hdu))


def read_mask(path: str, column: str | int | None) -> PixelFile | PolygonFile:
    path, choice = split_choice(path)
    with reading_errors(path):
        if (kind := kind_of(path)) == "fits":
            return _read_fits(path, choice, column)
        if choice is not None:
            raise InputError(f"{path} is not FITS, so it has no extension {choice!r}.")
        if kind == "text":
            return read_polygon_text(path)
        if kind in MASK_KINDS:
            return read_regions(path, kind)
        raise InputError(
            f"{path} is {kind}, and a mask must be FITS, mangle polygons or DS9 regions."
            " Write a HEALPix map with healpy.write_map, and a healsparse map with format='fits'."
        )
