"""A result's file: an .npz of plain arrays, with a JSON header (docs/formats.md)."""

import io
import json
import zipfile
import zlib
from typing import Any

import numpy as np

from daskxi.bins import from_description
from daskxi.counting.counts import Counts
from daskxi.errors import InputError
from daskxi.execution.locations import Path, locate
from daskxi.execution.writing import write_whole

ONE, MANY = "daskxi-result", "daskxi-results"
VERSIONS = {ONE: 2, MANY: 1}
_FACTS = ("estimator", "jackknife_alpha", "info")


def packed(
    fields: dict[str, Any], left_out: tuple[str, ...] = ()
) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
    """Plain data and arrays, from the fields of a `Result`."""
    terms = {n.upper(): c for n, c in fields.items() if isinstance(c, Counts) and n not in left_out}
    arrays = {
        f"{term}.{name}": getattr(counts, name)
        for term, counts in terms.items()
        for name in Counts.ARRAYS
        if getattr(counts, name) is not None
    }
    header = {
        "bins": terms["DD"].bins.describe(),
        "terms": {
            term: {"norm": counts.norm, "method": counts.method} for term, counts in terms.items()
        },
        **{name: fields[name] for name in _FACTS},
    }
    return header, arrays


def unpacked(header: dict[str, Any], arrays: dict[str, Any]) -> dict[str, Any]:
    bins = from_description(header["bins"])
    terms = {
        term.lower(): Counts(
            bins,
            **facts,
            **{name: arrays[key] for name in Counts.ARRAYS if (key := f"{term}.{name}") in arrays},
        )
        for term, facts in header["terms"].items()
    }
    return {"dr": None, **terms, **{name: header[name] for name in _FACTS}}


def write_file(
    path: Path,
    kind: str,
    header: dict[str, Any],
    arrays: dict[str, Any],
    xi: np.ndarray,
    overwrite: bool,
) -> None:
    whole = {"format": kind, "version": VERSIONS[kind], **header, "arrays": list(arrays)}
    buffer = io.BytesIO()
    np.savez_compressed(buffer, allow_pickle=False, header=json.dumps(whole), xi=xi, **arrays)
    write_whole(path, buffer.getvalue(), overwrite=overwrite)


def read_file(path: Path) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
    """The header and the arrays, of one result or of many."""
    files, name = locate(path)
    if not files.isfile(name):
        raise InputError(f"There is no file {path}.")
    content = files.cat_file(name)
    try:
        with np.load(io.BytesIO(content), allow_pickle=False) as file:
            header = json.loads(str(file["header"]))
            known = header["version"] in range(1, VERSIONS.get(header["format"], 0) + 1)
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
        readable = " and ".join(f"{kind} up to {last}" for kind, last in VERSIONS.items())
        raise InputError(
            f"{path} has the format {header['format']} {header['version']}, and this daskxi reads "
            f"{readable}. Upgrade daskxi."
        )
    return header, arrays
