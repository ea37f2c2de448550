"""Files for likelihood codes: SACC, 2point FITS and Euclid's multipoles (docs/formats.md)."""

import inspect
import io
import os
from collections.abc import Callable
from typing import Any

from astropy.io import fits

from daskxi.errors import InputError
from daskxi.execution.locations import Path
from daskxi.execution.writing import write_whole
from daskxi.results.angular_files import sacc_hdus, two_point_hdus
from daskxi.results.euclid import euclid_hdus
from daskxi.validation import one_of

_WRITERS: dict[str, Callable[..., list[Any]]] = {
    "sacc": sacc_hdus,
    "2point": two_point_hdus,
    "euclid": euclid_hdus,
}


def format_of(path: Path, named: str | None = None) -> str | None:
    """None for a file of another kind."""
    if named is not None:
        return one_of(named, "format", _WRITERS)
    return "sacc" if os.fspath(path).lower().endswith((".sacc", ".sacc.fits")) else None


def write_exchange(
    kind: str,
    names: list[Any],
    results: dict[Any, Any],
    path: Path,
    overwrite: bool,
    options: dict[str, Any],
) -> None:
    """`results` has a `Result` for each pair of names."""
    known = list(inspect.signature(_WRITERS[kind]).parameters)[2:]
    if unknown := [name for name in options if name not in known]:
        raise InputError(f"A {kind} file takes {', '.join(known)}, and not {', '.join(unknown)}.")
    fits.HDUList(_WRITERS[kind](names, results, **options)).writeto(buffer := io.BytesIO())
    write_whole(path, buffer.getvalue(), overwrite=overwrite)
