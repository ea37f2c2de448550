"""A result's file: an .npz of plain arrays, with a JSON header (docs/formats.md)."""

import io
import json
import zipfile
import zlib
from typing import Any

import numpy as np

from daskxi.bins import from_description
from daskxi.catalogs.regions import Regions, regions_from
from daskxi.counting.counts import Counts
from daskxi.errors import InputError
from daskxi.execution.locations import Path, locate
from daskxi.execution.writing import write_whole

ONE, MANY, JOINT = "daskxi-result", "daskxi-results", "daskxi-joint-result"
COVARIANCE = "daskxi-covariance"
REDSHIFTS = "daskxi-redshifts"
VERSIONS = {ONE: 2, MANY: 1, JOINT: 1, REDSHIFTS: 1, COVARIANCE: 1}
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
    facts, own = packed_regions(None if "regions" in left_out else fields["regions"])
    return header | facts, arrays | own


def packed_regions(regions: Regions | None) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
    if regions is None:
        return {}, {}
    facts, arrays = regions._state()
    return {"regions": facts}, {f"regions.{name}": values for name, values in arrays.items()}


def unpacked_regions(header: dict[str, Any], arrays: dict[str, Any]) -> Regions | None:
    own = {k.removeprefix("regions."): v for k, v in arrays.items() if k.startswith("regions.")}
    return regions_from(header["regions"], own) if "regions" in header else None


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
    fields = {"dr": None, **terms, **{name: header[name] for name in _FACTS}}
    if "regions" in header:
        fields["regions"] = unpacked_regions(header, arrays)
    return fields


def packed_list(
    each: list[dict[str, Any]], shared: tuple[str, ...]
) -> tuple[list[dict[str, Any]], dict[str, np.ndarray]]:
    """From the fields of several results. Only the first keeps the `shared` ones."""
    headers, arrays = [], dict[str, np.ndarray]()
    for k, fields in enumerate(each):
        header, own = packed(fields, shared * bool(k))
        headers.append(header)
        arrays |= {f"{k}.{name}": values for name, values in own.items()}
    return headers, arrays


def unpacked_list(
    headers: list[dict[str, Any]], arrays: dict[str, np.ndarray], shared: tuple[str, ...]
) -> list[dict[str, Any]]:
    by_result: list[dict[str, np.ndarray]] = [{} for _ in headers]
    for key, values in arrays.items():
        number, _, name = key.partition(".")
        by_result[int(number)][name] = values
    each = list(map(unpacked, headers, by_result))
    return [{name: each[0].get(name) for name in shared} | own for own in each]


def write_file(
    path: Path,
    kind: str,
    header: dict[str, Any],
    arrays: dict[str, Any],
    xi: np.ndarray | None,
    overwrite: bool,
) -> None:
    whole = {"format": kind, "version": VERSIONS[kind], **header, "arrays": list(arrays)}
    buffer = io.BytesIO()
    entries = arrays if xi is None else {"xi": xi, **arrays}
    np.savez_compressed(buffer, allow_pickle=False, header=json.dumps(whole), **entries)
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
