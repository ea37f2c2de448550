"""A result's file: an .npz of plain arrays, with a JSON header (docs/formats.md)."""

import io
import json
import os
import zipfile
import zlib

import numpy as np

from daskxi.bins import from_description
from daskxi.counts import Counts
from daskxi.errors import InputError
from daskxi.locations import locate
from daskxi.results.result import Result
from daskxi.safe_write import write_whole

FORMAT = "daskxi-result"
FORMAT_VERSION = 1


def save(result: Result, path: str | os.PathLike[str], overwrite: bool) -> None:
    arrays = {
        f"{term}.{name}": getattr(counts, name)
        for term, counts in result.terms.items()
        for name in Counts.ARRAYS
        if getattr(counts, name) is not None
    }
    header = {
        "format": FORMAT,
        "version": FORMAT_VERSION,
        "bins": result.bins.describe(),
        "estimator": result.estimator,
        "jackknife_alpha": result.jackknife_alpha,
        "terms": {
            term: {"norm": counts.norm, "method": counts.method}
            for term, counts in result.terms.items()
        },
        "arrays": list(arrays),
        "info": result.info,
    }
    buffer = io.BytesIO()
    np.savez_compressed(
        buffer, allow_pickle=False, header=json.dumps(header), xi=result.xi, **arrays
    )
    write_whole(path, buffer.getvalue(), overwrite=overwrite)


def load(path: str | os.PathLike[str]) -> Result:
    """Read a result that `Result.save` wrote.

    Parameters
    ----------
    path
        A file or an fsspec URL.
    """
    files, name = locate(path)
    if not files.isfile(name):
        raise InputError(f"There is no file {path}.")
    try:
        with np.load(io.BytesIO(files.cat_file(name)), allow_pickle=False) as file:
            header = json.loads(str(file["header"]))
            known = header["format"] == FORMAT and header["version"] == FORMAT_VERSION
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
        raise InputError(f"{path} is not a result that daskxi saved, or it is damaged.") from None
    if not known:
        raise InputError(
            f"{path} has the format {header['format']} {header['version']}, and this daskxi reads "
            f"{FORMAT} {FORMAT_VERSION}. Upgrade daskxi."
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
    return Result(
        terms["DD"],
        terms["DR"],
        terms["RR"],
        terms.get("RD"),
        header["estimator"],
        header["jackknife_alpha"],
        header["info"],
    )
