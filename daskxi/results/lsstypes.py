"""A result as the HDF5 file of lsstypes, which desilike and RascalC read (docs/formats.md)."""

import dataclasses
import io
import json
import os
from typing import Any

import h5py
import numpy as np

from daskxi.bins import Bins
from daskxi.counting.counts import Counts, ratio
from daskxi.execution.locations import Path
from daskxi.execution.writing import write_whole

# lsstypes knows two by name, and takes any other as a formula. Each has its terms in this order.
_ESTIMATORS = {
    "landy-szalay": ("landyszalay", "DD RR DR RD"),
    "peebles-hauser": ("natural", "DD RR"),
    "davis-peebles": ("DD / DR - 1 + 0 * RR", "DD RR DR"),
    "hewett": ("(DD - (DR + RD) / 2) / RR", "DD RR DR RD"),
    "hamilton": ("DD * RR / (DR * RD) - 1", "DD RR DR RD"),
}
_SHIFTED = {"landy-szalay": "DD RR DS SD SS", "peebles-hauser": "DD RR SS"}

Tree = dict[str, Any]


def is_lsstypes_name(path: Path) -> bool:
    return os.fspath(path).lower().endswith((".h5", ".hdf5"))


def _leaf(bins: Bins, counts: np.ndarray, norm: float, first_axis: np.ndarray) -> Tree:
    edges = list(bins.all_edges)
    if bins.kind == "rppi" and edges[1][0] == 0:
        # lsstypes sums wp over the bins that it is given, so they must have both signs.
        edges[1] = np.append(-edges[1][:0:-1], edges[1])
        counts = np.hstack([counts[:, ::-1], counts]) / 2
    leaf = {
        "name": "count2",
        "normalized_counts": counts / (norm or 1),
        "norm": np.full(counts.shape, float(norm)),
        "values_names": ["normalized_counts", "norm"],
        "coords_names": list(bins.names),
    }
    for name, own in zip(bins.names, edges, strict=True):
        leaf |= {
            name: (own[1:] + own[:-1]) / 2,
            f"{name}_edges": np.column_stack([own[:-1], own[1:]]),
        }
    return leaf | {bins.names[0]: first_axis}


def _branches(name: str, label_names: str, branches: Tree) -> Tree:
    return {"name": name, "labels_names": label_names, "labels_values": list(branches), **branches}


def _term(counts: Counts, sizes: list[int]) -> Tree:
    bins, places = counts.bins, counts.bins.centers
    if counts.separation_sums is not None:
        by_row = (
            v.reshape(len(v), -1).sum(axis=1) for v in (counts.separation_sums, counts.counts)
        )
        places = np.where(np.isnan(means := ratio(*by_row)), places, means)
    if counts.region_counts is None or counts.region_norms is None:
        attrs = dict(zip(("size1", "size2"), sizes, strict=False))
        return _leaf(bins, counts.counts, counts.norm, places) | {"attrs": attrs}
    # Only the sum of the two orders of a crossing pair is kept, and only that is ever used.
    leaves = {
        f"{kind}-{region}": _leaf(bins, share * values, share * norm, places)
        for kind, layer, share in (("ii", 0, 1), ("ij", 1, 0.5), ("ji", 1, 0.5))
        for region, (values, norm) in enumerate(
            zip(counts.region_counts[layer], counts.region_norms[layer], strict=True)
        )
    }
    return _branches("count2_jackknife", "cross-realization", leaves)


def _sizes(term: str, info: dict[str, Any]) -> list[int]:
    """Of its two catalogues. A window has none."""
    known = {"D": info.get("galaxies"), "R": info.get("randoms"), "S": info.get("shifted")}
    first, second = (known[letter] for letter in term)
    return [first[0], second[-1]] if first and second else []


def _write(group: Any, tree: Tree) -> None:
    for key, value in tree.items():
        if key == "attrs":
            group.attrs.update(value)
        elif isinstance(value, dict):
            _write(group.create_group(key, track_order=True), value)
        else:
            is_text = isinstance(value, str | list)
            group.create_dataset(key, data=value, dtype=h5py.string_dtype() if is_text else None)


def write_lsstypes(
    terms: dict[str, Counts], facts: dict[str, Any], path: Path, overwrite: bool
) -> None:
    """`facts` are the result's estimator, jackknife_alpha and info."""
    estimator, names = _ESTIMATORS[facts["estimator"]]
    names = _SHIFTED[facts["estimator"]] if "SS" in terms else names
    alpha, info = facts["jackknife_alpha"], facts["info"]
    branches = {}
    for name in names.split():
        counts = terms.get(name) or terms[name[::-1]]
        counts = counts if alpha else dataclasses.replace(counts, region_counts=None)
        branches[name] = _term(counts, _sizes(name, info))
    kind = "count2_jackknife_correlation" if alpha else "count2_correlation"
    attrs = {"daskxi": json.dumps(info)} | ({"jackknife_alpha": alpha} if alpha else {})
    tree = _branches(kind, "count_names", branches) | {"meta": {"estimator": estimator}}
    with h5py.File(buffer := io.BytesIO(), "w") as file:
        _write(file, tree | {"attrs": attrs})
    write_whole(path, buffer.getvalue(), overwrite=overwrite)
