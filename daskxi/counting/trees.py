"""The leaf structure of a chunk: one tree, or one for each jackknife region and split."""

from dataclasses import dataclass

import numpy as np

from daskxi import kernels
from daskxi.catalogs.partition import split_rows
from daskxi.catalogs.regions import Regions
from daskxi.catalogs.rows import Layout
from daskxi.catalogs.sampling import position_hash
from daskxi.kernels.counting import Tree


@dataclass(frozen=True)
class Forest:
    """Trees with their region, split, bounding box, and sums of weights and of their squares."""

    trees: list[Tree]
    regions: np.ndarray
    splits: np.ndarray
    lo: np.ndarray
    hi: np.ndarray
    sums: np.ndarray


@dataclass(frozen=True)
class Grouping:
    """How points are told apart: by region, and into splits that are only counted within."""

    regions: Regions | None = None
    splits: int = 1
    seed: int = 0

    @property
    def region_count(self) -> int:
        return self.regions.size if self.regions else 0

    @property
    def is_plain(self) -> bool:
        return self.regions is None and self.splits == 1

    def groups(self, rows: np.ndarray, layout: Layout) -> np.ndarray:
        splits = (
            position_hash(rows, self.seed + 2) % self.splits
            if self.splits > 1
            else np.zeros(len(rows), np.int64)
        )
        return (
            splits + self.regions.of_rows(rows, layout) * np.int64(self.splits)
            if self.regions
            else splits
        )

    def __dask_tokenize__(self) -> tuple[object, ...]:
        return self.regions and self.regions.digest, self.splits, self.seed


def grow_forest(
    rows: np.ndarray,
    layout: Layout,
    weighted: bool,
    grouping: Grouping,
    in_leaf_order: bool = False,
) -> Forest:
    """`weighted` asks for weights even if the rows have none, since the other side has."""
    spatial = kernels.spatial()
    rows = np.require(rows, requirements=["C", "A"])
    if grouping.is_plain:
        groups, pieces = np.zeros(min(len(rows), 1), np.int64), [rows][: len(rows)]
    else:
        labels = grouping.groups(rows, layout)
        present = np.bincount(labels) > 0
        groups = np.flatnonzero(present)
        pieces = split_rows(rows, (np.cumsum(present) - 1)[labels], len(groups))
    trees, boxes, sums = [], [], []
    for piece in pieces:
        keep_order = in_leaf_order and len(pieces) == 1
        order = np.arange(len(piece), dtype=np.int32) if keep_order else spatial.leaf_order(piece)
        points, weights, nodes, levels = spatial.build_tree(
            piece, order, 3 if layout.weighted else -1
        )
        sums.append((weights.sum(), (weights**2).sum()) if layout.weighted else (len(piece),) * 2)
        if weighted and not layout.weighted:
            weights = np.ones(len(piece))
        trees.append(Tree(points, weights, nodes, levels, len(piece)))
        top = nodes[:, levels[-1] :]
        boxes.append([top[:3].min(axis=1), top[3:6].max(axis=1)])
    lo, hi = np.reshape(boxes, (-1, 2, 3)).transpose(1, 0, 2)
    regions, splits = np.divmod(groups, grouping.splits)
    return Forest(trees, regions, splits, lo, hi, np.reshape(sums, (-1, 2)).astype(np.float64))
