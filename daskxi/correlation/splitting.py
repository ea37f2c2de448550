"""Split randoms: which rows of bins are split, into which files, and how the parts are joined."""

import dataclasses
from typing import Any

import numpy as np

from daskxi.bins import Bins
from daskxi.catalogs.catalog import Catalog
from daskxi.catalogs.partition import Partition
from daskxi.catalogs.sampling import thinned
from daskxi.counting.counts import Counts
from daskxi.execution import Runner

_SUMS = ("counts", "region_counts", "separation_sums")
# Files are compared by so many of their points in so many cells, to so many standard errors.
SAMPLE, CELLS, LIMIT = 2**15, 64, 5.0


def cut_in_two(bins: Bins, above: float) -> tuple[Bins | None, Bins | None]:
    """The rows that start below `above`, and the others."""
    rows = int(np.count_nonzero(bins.edges[:-1] < above))
    near, far = (
        bins.with_edges(edges, *bins.all_edges[1:]) if len(edges) > 1 else None
        for edges in (bins.edges[: rows + 1], bins.edges[rows:])
    )
    return near, far


def _are_alike(files: list[Catalog], runner: Runner) -> bool:
    """Files that are patches of the sky, or slices in redshift, must not be counted apart."""
    samples = [thinned(file, SAMPLE, runner) for file in files]
    if min(map(len, samples)) < 5 * CELLS:
        return False
    cells = Partition.of_sample(np.concatenate([s[:: len(files)] for s in samples]), CELLS)
    found = np.array([np.bincount(cells.cells(s), minlength=CELLS) for s in samples])
    expected = np.outer(found.sum(axis=1), found.sum(axis=0)) / found.sum()
    freedom = (len(files) - 1) * (CELLS - 1)
    chi2 = ((found - expected) ** 2 / expected.clip(1e-9)).sum()
    return bool(chi2 < freedom + LIMIT * np.sqrt(2 * freedom))


def files_to_split_by(
    first: Catalog, second: Catalog | None, splits: int, runner: Runner
) -> list[tuple[Catalog, Catalog | None]]:
    """The two sides of each split; or nothing, if points are to be dealt out at random."""
    sides = [first] if second is None else [first, second]
    if any(len(side._files) != splits for side in sides):
        return []
    if not all(_are_alike(side._files, runner) for side in sides):
        return []
    return [
        (file, None if second is None else second._files[k]) for k, file in enumerate(first._files)
    ]


def added(parts: list[Counts]) -> Counts:
    names = [
        name for name in (*_SUMS, "norm", "region_norms") if getattr(parts[0], name) is not None
    ]
    sums: dict[str, Any] = {name: sum(getattr(part, name) for part in parts) for name in names}
    return dataclasses.replace(parts[0], **sums)


def stacked(near: Counts, far: Counts, bins: Bins) -> Counts:
    """The far rows are scaled to the norm of the near ones."""
    factor, axis = near.norm / far.norm, -len(bins.shape)
    arrays: dict[str, Any] = {
        name: np.concatenate([getattr(near, name), factor * getattr(far, name)], axis)
        for name in _SUMS
        if getattr(near, name) is not None
    }
    return dataclasses.replace(near, bins=bins, **arrays)
