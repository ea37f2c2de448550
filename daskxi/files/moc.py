"""Multi-order coverage maps of space in FITS, as NUNIQ cells or as ranges."""

from typing import Any

import numpy as np

from daskxi.errors import InputError
from daskxi.files.healpix import ALL_PIXELS, DEEPEST, Runs, bits_below


def _ordering(hdu: Any) -> str:
    return str(hdu.header.get("ORDERING", "")).strip().upper()


def is_moc(hdu: Any) -> bool:
    return _ordering(hdu) in ("NUNIQ", "RANGE")


def read_moc(hdu: Any, path: str) -> Runs:
    header, data = hdu.header, hdu.data
    # Before version 2 the keyword was MOC.
    covered = str(header.get("MOCDIM", header.get("MOC", "SPACE"))).strip().upper()
    if covered != "SPACE":
        raise InputError(f"{path} is a MOC of {covered}. Give one of space alone.")
    if len(data.columns) > 1:
        raise InputError(
            f"{path} is a multi-order map with values, not a MOC. Flatten it to one nside."
        )
    numbers = np.array(data.field(0), dtype=np.int64).ravel()
    if _ordering(hdu) == "RANGE":
        # The ranges are of the deepest order that the column's integers can hold.
        numbers <<= bits_below({2: 5, 4: 13}.get(data.dtype[0].base.itemsize, DEEPEST))
        begins, ends = numbers[0::2], numbers[1::2]
    else:
        orders = np.searchsorted(4 << 2 * np.arange(DEEPEST + 1), numbers, side="right") - 1
        begins = (numbers - (4 << 2 * orders.clip(0))) << (bits_below(0) - 2 * orders.clip(0))
        ends = begins + (1 << (bits_below(0) - 2 * orders.clip(0)))
    if len(begins) != len(ends) or ((begins < 0) | (ends < begins) | (ends > ALL_PIXELS)).any():
        raise InputError(f"{path} holds numbers that are no HEALPix cells.")
    order = np.argsort(begins)
    # Cells that lie in others are trimmed to nothing.
    ends = np.maximum.accumulate(ends[order])
    begins = np.maximum(begins[order], np.append(0, ends)[:-1])
    kept = begins < ends
    return Runs(begins[kept], ends[kept], np.ones(kept.sum()))
