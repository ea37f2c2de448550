"""HEALPix in FITS: full maps, partial maps and lists of pixels."""

from typing import Any, NamedTuple

import numpy as np

from daskxi.errors import InputError, warn
from daskxi.files.fits import values_of

# Every map is held as runs of NESTED pixels of this order.
DEEPEST = 29
ALL_PIXELS = 12 * 4**DEEPEST
_INDEX_NAMES = ("PIXEL", "PIXELS", "PIX", "IPIX", "HPIX", "HPX", "HPXPIXEL", "HEALPIX", "HP_PIXEL")
_SCHEMES = {"RING": "RING", "NESTED": "NESTED", "NEST": "NESTED"}


class Runs(NamedTuple):
    """Disjoint, sorted ranges of the deepest pixels, each with a positive value."""

    begins: np.ndarray
    ends: np.ndarray
    values: np.ndarray


def order_of(nside: Any) -> int:
    if nside not in [2**order for order in range(DEEPEST + 1)]:
        raise InputError(
            f"nside must be a power of 2, not {nside!r}. Resample the map to one that is."
        )
    return int(nside).bit_length() - 1


def bits_below(order: int) -> int:
    return 2 * (DEEPEST - order)


def runs_of_pixels(pixels: np.ndarray, values: np.ndarray, order: int) -> Runs:
    """From distinct NESTED pixels."""
    kept = np.flatnonzero(values > 0)
    kept = kept[np.argsort(pixels[kept])]
    begins = pixels[kept].astype(np.int64) << bits_below(order)
    return Runs(begins, begins + (1 << bits_below(order)), values[kept])


def keyword(file: Any, hdu: Any, *names: str) -> Any:
    """The first of these keywords, in the extension's header or else in the primary one."""
    found = (h[name] for h in (hdu.header, file[0].header) for name in names if name in h)
    return next(found, None)


def as_weights(stored: np.ndarray, null: Any, path: str) -> np.ndarray:
    """Float64, with 0 for whatever marks a pixel as not seen."""
    values = np.ma.filled(stored.astype(np.float64), 0)
    # A float32 map holds the header's number only to its own precision.
    marked = np.isclose(values, np.nan if null is None else null, rtol=1e-7, atol=0)
    values[np.isnan(values) | (values < -1e30) | marked] = 0
    if (bad := (values < 0) | np.isinf(values)).any():
        raise InputError(
            f"{path} has {bad.sum():,} negative or infinite pixels. Set them to 0, NaN or UNSEEN."
        )
    return values


def choose_map(names: list[str], column: str | int | None, path: str) -> str:
    if column is None and len(names) > 1:
        warn(
            f"{path} holds the maps {', '.join(names)}; the first is used."
            " Choose with column= (--mask-column)."
        )
    wanted = (
        [name for name in names if name.lower() == column.lower()]
        if isinstance(column, str)
        else names[column or 0 :]
    )
    if not wanted:
        raise InputError(f"{path} has no map {column!r}. It has: {', '.join(names)}.")
    return wanted[0]


def _scheme(file: Any, hdu: Any, path: str) -> str:
    ordering, nest = keyword(file, hdu, "ORDERING"), keyword(file, hdu, "NEST", "HPXNEST")
    said = set() if ordering is None else {_SCHEMES.get(str(ordering).strip().upper())}
    if nest is not None:
        said.add("NESTED" if str(nest).strip().upper() in ("1", "T", "TRUE") else "RING")
    if said not in ({"RING"}, {"NESTED"}):
        raise InputError(
            f"{path} must have ORDERING = RING or NESTED in its header, or NEST, and they must"
            f" agree. It has ORDERING = {ordering!r} and NEST = {nest!r}."
        )
    return str(said.pop())


def _columns(hdu: Any, column: str | int | None, path: str) -> tuple[np.ndarray | None, np.ndarray]:
    """The pixels' numbers, if the file lists them, and their values."""
    if not hasattr(hdu, "columns"):
        return None, np.ravel(hdu.data)
    names = list(hdu.columns.names)
    is_explicit = str(hdu.header.get("INDXSCHM", "")).strip().upper() == "EXPLICIT"
    index = next((n for n in names if n.upper() in _INDEX_NAMES), names[0] if is_explicit else None)
    maps = [name for name in names if name != index]
    pixels = None if index is None else np.array(hdu.data[index], dtype=np.int64).ravel()
    if not maps:
        return pixels, np.ones(np.size(hdu.data[index]))
    return pixels, values_of(hdu.data, choose_map(maps, column, path)).ravel()


def read_map(file: Any, hdu: Any, column: str | int | None, path: str) -> Runs:
    scheme = _scheme(file, hdu, path)
    pixels, stored = _columns(hdu, column, path)
    nside = keyword(file, hdu, "NSIDE", "HPXNSIDE")
    if nside is None and pixels is not None:
        raise InputError(f"{path} lists pixels, but its header has no NSIDE. Add it.")
    order = order_of(nside or round((len(stored) / 12) ** 0.5))
    if pixels is None and len(stored) != 12 * 4**order:
        raise InputError(
            f"{path} has {len(stored):,} pixels, and nside {2**order} needs {12 * 4**order:,}."
            f" A column that lists the pixels must be named one of {', '.join(_INDEX_NAMES)}."
        )
    if pixels is not None and (
        len(np.unique(pixels)) < len(pixels) or ((pixels < 0) | (pixels >= 12 * 4**order)).any()
    ):
        raise InputError(f"{path} lists a pixel twice, or one that nside {nside} does not have.")
    values = as_weights(stored, hdu.header.get("BAD_DATA"), path)
    seen = np.flatnonzero(values)
    pixels = seen if pixels is None else pixels[seen]
    if scheme == "RING":
        from astropy_healpix import HEALPix

        pixels = HEALPix(2**order, order="ring").ring_to_nested(pixels)
    return runs_of_pixels(pixels, values[seen], order)
