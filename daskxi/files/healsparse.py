"""healsparse maps in FITS.

The sparse map is a row of blocks, one for each covered pixel of a coarse map, after a first block
that is empty. The NESTED pixel p is entry `p + coverage[p's coarse pixel]` of it.
"""

from typing import Any

import numpy as np

from daskxi.errors import InputError
from daskxi.files.fits import values_of
from daskxi.files.healpix import Runs, as_weights, bits_below, choose_map, order_of


def is_healsparse(file: Any) -> bool:
    return any(hdu.header.get("PIXTYPE") == "HEALSPARSE" for hdu in file)


def _entries(hdu: Any, column: str | int | None, path: str) -> np.ndarray:
    if not hasattr(hdu, "columns"):
        return np.ravel(hdu.data)
    primary = str(hdu.header.get("PRIMARY", "")).strip() or hdu.columns.names[0]
    name = choose_map(list(hdu.columns.names), primary if column is None else column, path)
    # The primary column says which pixels are seen, whichever is read.
    unseen = np.isclose(hdu.data[primary], hdu.header.get("SENTINEL", np.nan), rtol=1e-7, atol=0)
    return np.ma.masked_where(unseen, values_of(hdu.data, name))


def _block(entries: np.ndarray, start: int, size: int, header: Any, path: str) -> np.ndarray:
    if header.get("BITPACK"):
        return np.unpackbits(entries[start // 8 : (start + size) // 8], bitorder="little")
    if header.get("WIDEMASK"):
        width = header["WWIDTH"]
        return np.sign(entries[start * width : (start + size) * width].reshape(-1, width).max(1))
    return as_weights(entries[start : start + size], header.get("SENTINEL"), path)


def read_healsparse(file: Any, column: str | int | None, path: str) -> Runs:
    if len(file) < 2:
        raise InputError(f"{path} is the coverage of a healsparse map, without the map itself.")
    coverage, header = np.asarray(file[0].data, np.int64), file[1].header
    order = order_of(header["NSIDE"])
    size = 4 ** (order - order_of(file[0].header["NSIDE"]))
    starts = coverage + size * np.arange(len(coverage))
    entries = _entries(file[1], column, path)
    pieces = [Runs(np.empty(0, np.int64), np.empty(0, np.int64), np.empty(0))]
    # Block by block and as runs, since a fine mask has billions of pixels but few changes.
    for coarse in np.flatnonzero(starts >= size).tolist():
        values = _block(entries, int(starts[coarse]), size, header, path)
        if len(values) != size:
            raise InputError(f"{path} is damaged: its coverage points beyond its sparse map.")
        changes = np.flatnonzero(np.append(True, values[1:] != values[:-1]))
        edges = (np.append(changes, size) + coarse * size) << bits_below(order)
        seen = values[changes] > 0
        pieces.append(Runs(edges[:-1][seen], edges[1:][seen], values[changes][seen].astype(float)))
    return Runs(*map(np.concatenate, zip(*pieces, strict=True)))
