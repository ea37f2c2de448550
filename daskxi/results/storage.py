"""A result's file: an .npz of plain arrays, with a JSON header (docs/formats.md)."""

import io
import json
import os
import zipfile
import zlib
from typing import Any

import numpy as np

from daskxi.bins import from_description
from daskxi.counting.counts import Counts
from daskxi.errors import InputError
from daskxi.execution.locations import locate
from daskxi.execution.writing import write_whole

FORMAT = "daskxi-result"
FORMAT_VERSION = 2


def write_result(
    terms: dict[str, Counts],
    xi: np.ndarray,
    facts: dict[str, Any],
    path: str | os.PathLike[str],
    overwrite: bool,
) -> None:
    """`facts` are the result's estimator, jackknife_alpha and info."""
    arrays = {
        f"{term}.{name}": getattr(counts, name)
        for term, counts in terms.items()
        for name in Counts.ARRAYS
        if getattr(counts, name) is not None
    }
    header = {
        "format": FORMAT,
        "version": FORMAT_VERSION,
        "bins": terms["DD"].bins.describe(),
        "terms": {
            term: {"norm": counts.norm, "method": counts.method} for term, counts in terms.items()
        },
        "arrays": list(arrays),
        **facts,
    }
    buffer = io.BytesIO()
    np.savez_compressed(buffer, allow_pickle=False, header=json.dumps(header), xi=xi, **arrays)
    write_whole(path, buffer.getvalue(), overwrite=overwrite)


def read_result(path: str | os.PathLike[str]) -> dict[str, Any]:
    """The fields of the `Result` that a file holds."""
    files, name = locate(path)
    if not files.isfile(name):
        raise InputError(f"There is no file {path}.")
    content = files.cat_file(name)
    try:
        with np.load(io.BytesIO(content), allow_pickle=False) as file:
            header = json.loads(str(file["header"]))
            known = header["format"] == FORMAT and header["version"] in range(1, FORMAT_VERSION + 1)
            arrays = {key: file[key] for key in header["arrays"]} if known else {}
    except (
        OSError,
        ValueError,
        KeyError,
        TypeError,
        EOFError,
        NotImplementedError,
        zipfile.BadZipFile,
        zlib.error,
    ):
        is_zip = content.startswith(b"PK") and b"header.npy" in content[:64]
        problem = "damaged or cut short" if is_zip else "not a result that daskxi saved"
        raise InputError(f"{path} is {problem}.") from None
    if not known:
        raise InputError(
            f"{path} has the format {header['format']} {header['version']}, and this daskxi reads "
            f"{FORMAT} up to {FORMAT_VERSION}. Upgrade daskxi."
        )
    bins = from_description(header["bins"])
    terms = {
        term: Counts(
            bins,
            **facts,
            **{name: arrays[key] for name in Counts.ARRAYS if (key := f"{term}.{name}") in arrays},
        )
        for term, facts in header["terms"].items()
    }
    facts = {name: header[name] for name in ("estimator", "jackknife_alpha", "info")}
    return {**{term.lower(): counts for term, counts in terms.items()}, **facts}
