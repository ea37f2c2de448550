"""A result as the HDF5 file of lsstypes, which desilike and RascalC read (docs/formats.md)."""

import io
import itertools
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


def _places(counts: Counts, info: dict[str, Any]) -> np.ndarray:
    """The mean separation in each row, at which theory is taken: measured, or of uniform points."""
    bins, windows = counts.bins, info.get("windows") or [{}]
    is_flat = bins.kind in ("rppi", "theta") or len(windows[0].get("size", "xyz")) == 2
    power = 2 if is_flat else 3
    uniform = power / (power + 1) * np.diff(bins.edges ** (power + 1)) / np.diff(bins.edges**power)
    if counts.separation_sums is None:
        return uniform
    by_row = (v.reshape(len(v), -1).sum(axis=1) for v in (counts.separation_sums, counts.counts))
    return np.where(np.isnan(means := ratio(*by_row)), uniform, means)


def _layers(total: Any, regions: np.ndarray, shares: np.ndarray) -> dict[str, np.ndarray]:
    """lsstypes takes the sum of ii and ij as the total, and ij + ji as a region's crossing pairs.

    We keep only that sum, and may divide it as we like. So the total comes out right even if the
    regions of an integral, which are sampled on their own, do not quite add up to it.
    """
    inside, crossing = regions
    missing = total - inside.sum(axis=0) - crossing.sum(axis=0) / 2
    missing = np.where(np.abs(missing) > 1e-13 * np.abs(total), missing, 0)
    own = ratio(np.abs(crossing), np.abs(crossing).sum(axis=0))
    moved = missing * np.where(np.isnan(own), shares.reshape(-1, *[1] * missing.ndim), own)
    return {"ii": inside, "ij": crossing / 2 + moved, "ji": crossing / 2 - moved}


def _shares(counts: Counts) -> np.ndarray:
    """Of the weight in each region."""
    assert counts.region_norms is not None
    weights = np.abs(counts.region_norms[0] + counts.region_norms[1] / 2)
    return weights / weights.sum()


def _divided(size: int, shares: np.ndarray) -> np.ndarray:
    """Whole numbers in these shares, which add up to `size`."""
    return np.diff(np.rint(np.append(0, shares.cumsum()) * size)).astype(np.int64)


def _term(name: str, terms: dict[str, Counts], info: dict[str, Any], with_regions: bool) -> Tree:
    counts = terms.get(name) or terms[name[::-1]]
    bins, places, sizes = counts.bins, _places(counts, info), _sizes(name, info)
    if not with_regions or counts.region_counts is None or counts.region_norms is None:
        return _leaf(bins, counts.counts, counts.norm, places) | {"attrs": sizes}
    shares = _shares(counts)
    values = _layers(counts.counts, counts.region_counts, shares)
    norms = _layers(counts.norm, counts.region_norms, shares)
    inside = {
        key: _divided(size, _shares(terms[2 * name[int(key[-1]) - 1]]))
        for key, size in sizes.items()
    }
    # RascalC matches them with the labels of its randoms.
    labels = info.get("jackknife_labels") or range(len(shares))
    leaves = {}
    for kind, (k, label) in itertools.product(values, enumerate(labels)):
        leaf = _leaf(bins, values[kind][k], norms[kind][k], places)
        # As in pycorr, j stands for all other regions.
        sides = {"size1": kind[0], "size2": kind[1]}
        leaf["attrs"] = {
            key: own[k] if sides[key] == "i" else sizes[key] - own[k] for key, own in inside.items()
        }
        # A hyphen divides the labels in a name.
        leaves[f"{kind}-{str(label).replace('-', 'm')}"] = leaf
    tree = _branches("count2_jackknife", "cross-realization", leaves) | {"attrs": sizes}
    if min(labels) < 0:
        tree["labels_reprs"] = [[repr(kind), str(label)] for kind in values for label in labels]
    return tree


def _sizes(term: str, info: dict[str, Any]) -> dict[str, int]:
    """Of its two catalogues. A window has none."""
    known = {"D": info.get("galaxies"), "R": info.get("randoms"), "S": info.get("shifted")}
    sides = zip(("size1", "size2"), (known[letter] for letter in term), (0, -1), strict=True)
    return {key: sizes[tracer] for key, sizes, tracer in sides if sizes}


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
    branches = {name: _term(name, terms, info, bool(alpha)) for name in names.split()}
    kind = "count2_jackknife_correlation" if alpha else "count2_correlation"
    attrs = {"daskxi": json.dumps(info)} | ({"jackknife_alpha": alpha} if alpha else {})
    tree = _branches(kind, "count_names", branches) | {"meta": {"estimator": estimator}}
    with h5py.File(buffer := io.BytesIO(), "w") as file:
        _write(file, tree | {"attrs": attrs})
    write_whole(path, buffer.getvalue(), overwrite=overwrite)
