"""Write the files of a mock."""

import io
import os
from pathlib import Path
from typing import Any

import numpy as np

from daskxi.execution.writing import check_target, write_whole


def as_fits(columns: dict[str, np.ndarray], header: dict[str, Any] | None = None) -> bytes:
    from astropy.io import fits
    from astropy.table import Table

    fits.table_to_hdu(Table(columns, meta=header)).writeto(buffer := io.BytesIO())
    return buffer.getvalue()


def write_files(
    folder: str | os.PathLike[str], contents: dict[str, bytes], overwrite: bool
) -> None:
    os.makedirs(folder, exist_ok=True)
    for name in contents:
        check_target(Path(folder, name), overwrite)
    for name, content in contents.items():
        write_whole(Path(folder, name), content, overwrite=overwrite)
