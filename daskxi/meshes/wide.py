"""Terms in the rows that meshes serve, as `Counts`, and joined to their counted rows."""

import dataclasses
import os
import zlib
from typing import Any, NamedTuple

import numpy as np

from daskxi.bins import Bins
from daskxi.catalogs.catalog import Catalog
from daskxi.catalogs.regions import Regions
from daskxi.catalogs.rows import Layout
from daskxi.counting.counts import Counts, pair_norms, rows_of
from daskxi.counting.pairs import effective_pairs
from daskxi.counting.probes import DRAWS, Probes, Probing
from daskxi.execution import Key, Runner
from daskxi.lattices.sums import INSIDE, OWN_END, PARTNERS_END
from daskxi.meshes.meshes import Meshes
from daskxi.meshes.noise import changes_of
from daskxi.meshes.sums import MeshGraph, Side, Sums


class WideTerm(NamedTuple):
    """The pairs from `first` to `second`, or within `first`. `letters` are such as "DR"."""

    first: Catalog
    second: Catalog | None
    letters: str
    probing: Probing


class _Groups:
    """The regions of probes, which they carry as labels."""

    size, digest = 2 * DRAWS, "probes"

    def of_rows(self, rows: np.ndarray, layout: Layout) -> np.ndarray:
        return rows[:, -1].astype(np.int32)


def _side_of(probes: Probes, layout: Layout) -> Side:
    rows = [
        np.column_stack([own[:, :3], layout.weights(own), np.full(len(own), group)])
        for group, own in enumerate(probes.groups)
    ]
    layout = dataclasses.replace(layout, weighted=True, labelled=True)
    return Side(Catalog.of_rows(np.concatenate(rows), layout, 512), _Groups())


def _counts_of(meshes: Meshes, term: WideTerm, sums: Sums, has_regions: bool) -> Counts:
    bins, by_region = meshes.bins, sums.by_region
    first, second = (own[:, None] for own in sums.weights)
    norm, *norms = pair_norms(first, None if term.second is None else second)
    counts, pairs = by_region[OWN_END].sum(axis=0), effective_pairs(term.first, term.second, bins)
    ends = bins.all_edges[-1]
    is_mirrored = term.second is None and np.allclose(ends, -ends[::-1], 1e-9, 0)
    poisson, seed = np.abs(counts / norm) / pairs, zlib.crc32(term.letters.encode())
    found = Counts(
        bins,
        counts,
        norm,
        method={
            "name": "Mesh",
            "rows": [[bins.edges[0].item(), "meshes"]],
            "effective_pairs": pairs,
        },
        model_changes=changes_of(meshes, sums.detail / norm, poisson, is_mirrored, seed),
    )
    if not has_regions:
        return found
    crossing = by_region[OWN_END] + by_region[PARTNERS_END] - 2 * by_region[INSIDE]
    shares = np.array([by_region[INSIDE], crossing])
    return dataclasses.replace(found, region_counts=shares, region_norms=np.array(norms))


def find_wide_rows(
    meshes: Meshes,
    terms: list[WideTerm],
    regions: Regions | None,
    checkpoint: str | os.PathLike[str] | None,
    runner: Runner,
) -> list[Counts]:
    work, keys = MeshGraph(meshes, checkpoint), []
    layers = (INSIDE, OWN_END, PARTNERS_END) if regions else (OWN_END,)
    probe_sides: dict[Catalog, Side] = {}
    for term in terms:
        sides = [Side(c, regions) for c in (term.first, term.second or term.first)]
        own: list[Key] = [work.add_pairing(sides[0], sides[1], layers)]
        for end, probes in term.probing.by_end.items():
            if (randoms := sides[end].catalog) not in probe_sides:
                probe_sides[randoms] = _side_of(probes, randoms.layout)
            ends = (sides[0], probe_sides[randoms]) if end else (probe_sides[randoms], sides[1])
            own.append(work.add_pairing(*ends, (PARTNERS_END if end else OWN_END,)))
        keys.append(own)
    flat = [key for own in keys for key in own]
    results = dict(zip(flat, runner.run(work.graph, flat, "meshes", work.milestones), strict=True))
    found = []
    for term, (key, *probed) in zip(terms, keys, strict=True):
        by_group = (results[k].by_region.sum(axis=0).reshape(2 * DRAWS, -1) for k in probed)
        counts = _counts_of(meshes, term, results[key], regions is not None)
        found.append(term.probing.noted(counts, [dict(enumerate(own)) for own in by_group]))
    return found


def stacked(narrow: Counts, wide: Counts, bins: Bins) -> Counts:
    assert wide.model_changes is not None
    exact = np.zeros((len(wide.model_changes), *narrow.bins.shape))
    narrow = dataclasses.replace(narrow, model_changes=exact)
    arrays: dict[str, Any] = {
        name: np.concatenate([getattr(narrow, name), getattr(wide, name)], -len(bins.shape))
        for name in ("counts", "region_counts", "model_changes", "noises")
        if getattr(wide, name) is not None
    }
    rows = rows_of(bins, narrow.row_methods + wide.row_methods)
    return dataclasses.replace(narrow, bins=bins, method=wide.method | {"rows": rows}, **arrays)
