"""`load`: read whatever a `save` wrote."""

import os
from typing import Any

from daskxi.catalogs import regions
from daskxi.errors import InputError
from daskxi.files.archive import read_header, stored_arrays
from daskxi.results.covariance import Covariance
from daskxi.results.joint import JointResult
from daskxi.results.many import Results
from daskxi.results.redshifts import RedshiftEstimate
from daskxi.results.result import Result
from daskxi.results.storage import COVARIANCE, JOINT, MANY, REDSHIFTS, read_file, unpacked
from daskxi.windows.loading import read_window
from daskxi.windows.window import FORMAT as WINDOW_FORMAT


def _read_regions(path: str | os.PathLike[str], header: dict[str, Any]) -> regions.Regions:
    if header["version"] > regions.FORMAT_VERSION:
        raise InputError(
            f"{path} has the format {regions.FORMAT} {header['version']}, and this daskxi reads up"
            f" to {regions.FORMAT_VERSION}. Upgrade daskxi."
        )
    arrays = {name: read() for name, read in stored_arrays(path, header).items()}
    return regions.regions_from(header["regions"], arrays)


def load(path: str | os.PathLike[str]) -> Any:
    """Read what a `save` wrote: any kind of result, a `Covariance`, `Regions` or a window.

    Parameters
    ----------
    path
        A file or an fsspec URL.
    """
    found = read_header(path)
    if found and found.get("format") == WINDOW_FORMAT:
        return read_window(path, found)
    if found and found.get("format") == regions.FORMAT:
        return _read_regions(path, found)
    header, arrays = read_file(path)
    if header["format"] == JOINT:
        return JointResult._unpacked(header, arrays)
    if header["format"] == REDSHIFTS:
        return RedshiftEstimate._unpacked(header, arrays)
    if header["format"] == MANY:
        return Results._unpacked(header, arrays)
    if header["format"] == COVARIANCE:
        return Covariance._unpacked(header, arrays)
    return Result(**unpacked(header, arrays))
