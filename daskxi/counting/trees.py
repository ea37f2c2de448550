"""The leaf structure of a chunk: one tree, or one for each jackknife region and split."""

import functools
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from daskxi import kernels
from daskxi.catalogs.bitweights import set_bits
from daskxi.catalogs.partition import split_rows
from daskxi.catalogs.regions import Regions
from daskxi.catalogs.rows import Layout
from daskxi.catalogs.sampling import position_hash
from daskxi.kernels.counting import WORDS_AT_ONCE, Marks, Tree

NO_MARKS = Marks(np.empty((0, 0), np.uint32), np.empty(0, np.int32))


@dataclass(frozen=True)
class Forest:
    """Trees with their marks, region, split and bounding box."""

    trees: list[Tree]
    marks: list[Marks]
    regions: np.ndarray
    splits: np.ndarray
    lo: np.ndarray
    hi: np.ndarray
    # By tree, label and number of set bits: the sums of the weights and of their squares.
    sums: np.ndarray

    @functools.cached_property
    def spacings(self) -> np.ndarray:
        """Roughly, between the points of each tree."""
        return (self.hi - self.lo).sum(axis=1) / np.cbrt([tree.size for tree in self.trees])

    def without_weights(self) -> "Forest":
        return replace(self, trees=[tree._replace(weights=np.empty(0)) for tree in self.trees])


@dataclass(frozen=True)
class Grouping:
    """How points are told apart: by region, into splits that are only counted within, by label."""

    regions: Regions | None = None
    splits: int = 1
    seed: int = 0
    labels: tuple[int, ...] | None = None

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
        return self.regions and self.regions.digest, self.splits, self.seed, self.labels


def _marks_of(rows: np.ndarray, order: np.ndarray, layout: Layout, grouping: Grouping) -> Marks:
    marks = NO_MARKS
    if layout.bits:
        words = layout.words(rows)[order]
        table = np.zeros(
            (len(words), -(-words.shape[1] // WORDS_AT_ONCE) * WORDS_AT_ONCE + 1), np.uint32
        )
        table[:, : words.shape[1]], table[:, -1] = words, set_bits(words)
        marks = marks._replace(bits=table)
    if grouping.labels is not None:
        numbers = np.searchsorted(grouping.labels, rows[order, -1])
        marks = marks._replace(labels=numbers.astype(np.int32))
    return marks


def _sums_of(tree: Tree, marks: Marks, shape: tuple[int, int]) -> ArrayLike:
    weights = tree.weights
    if shape == (1, 1):
        return (weights.sum(), (weights**2).sum()) if len(weights) else (tree.size, tree.size)
    kinds = np.zeros(tree.size, np.int64)
    kinds += marks.labels * shape[1] if len(marks.labels) else 0
    kinds += marks.bits[:, -1] if len(marks.bits) else 0
    powers = (weights, weights**2) if len(weights) else (None, None)
    return np.column_stack([np.bincount(kinds, w, shape[0] * shape[1]) for w in powers])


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
        numbers = grouping.groups(rows, layout)
        present = np.bincount(numbers) > 0
        groups = np.flatnonzero(present)
        pieces = split_rows(rows, (np.cumsum(present) - 1)[numbers], len(groups))
    trees, marks, boxes, sums = [], [], [], []
    kinds = len(grouping.labels or (0,)), layout.bits + 1
    for piece in pieces:
        keep_order = in_leaf_order and len(pieces) == 1
        order = np.arange(len(piece), dtype=np.int32) if keep_order else spatial.leaf_order(piece)
        points, weights, nodes, levels = spatial.build_tree(
            piece, order, 3 if layout.weighted else -1
        )
        if weighted and not layout.weighted:
            weights = np.ones(len(piece))
        trees.append(Tree(points, weights, nodes, levels, len(piece)))
        marks.append(_marks_of(piece, order, layout, grouping))
        sums.append(_sums_of(trees[-1], marks[-1], kinds))
        top = nodes[:, levels[-1] :]
        boxes.append([top[:3].min(axis=1), top[3:6].max(axis=1)])
    lo, hi = np.reshape(boxes, (-1, 2, 3)).transpose(1, 0, 2)
    regions, splits = np.divmod(groups, grouping.splits)
    return Forest(
        trees, marks, regions, splits, lo, hi, np.array(sums, float).reshape(-1, *kinds, 2)
    )
