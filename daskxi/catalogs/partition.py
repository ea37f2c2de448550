"""Cut space into compact cells of equal weight: the chunks of a catalogue, or jackknife regions."""

from dataclasses import dataclass

import numpy as np

from daskxi import kernels


@dataclass(frozen=True)
class Partition:
    """A binary tree of planes. Neighbouring cells mostly have neighbouring numbers."""

    planes: np.ndarray
    children: np.ndarray
    cell_of_node: np.ndarray
    depth: int
    size: int

    @classmethod
    def of_sample(
        cls, points: np.ndarray, size: int, weights: np.ndarray | None = None, oblique: bool = False
    ) -> "Partition":
        """Halve the sample again and again, across its longest axis or, if oblique, direction."""
        planes = np.zeros((2 * size - 1, 4))
        children = np.repeat(np.arange(len(planes), dtype=np.int32)[:, None], 2, axis=1)
        cell_of_node = np.zeros(len(planes), np.int32)
        mass = np.ones(len(points)) if weights is None else np.abs(weights)
        pending = [(0, 0, size, np.vstack([points[:, :3].T, mass]))]
        nodes = 1
        while pending:
            node, first_cell, cells, sample = pending.pop()
            cell_of_node[node] = first_cell
            if cells == 1:
                continue
            below = cells // 2
            planes[node], upper = _cut(sample, below / cells, oblique)
            children[node] = nodes, nodes + 1
            pending.append((nodes, first_cell, below, np.compress(~upper, sample, axis=1)))
            pending.append(
                (nodes + 1, first_cell + below, cells - below, np.compress(upper, sample, axis=1))
            )
            nodes += 2
        return cls(planes, children, cell_of_node, (size - 1).bit_length(), size)

    def cells(self, rows: np.ndarray) -> np.ndarray:
        rows = rows if rows.flags.f_contiguous else np.ascontiguousarray(rows)
        # A node without a plane has every point above it.
        planes = np.where(self.planes.any(axis=1, keepdims=True), self.planes, [1, 0, 0, -np.inf])
        normals = planes[:, :3]
        # Planes across the axes need one comparison, and no products.
        upright = (np.abs(normals).sum(axis=1) == 1).all() and (normals.max(axis=1) == 1).all()
        axes = normals.argmax(axis=1).astype(np.int32) if upright else np.empty(0, np.int32)
        return kernels.spatial().assign(
            rows, planes, axes, self.children, self.cell_of_node, self.depth
        )


def _cut(sample: np.ndarray, share: float, oblique: bool) -> tuple[np.ndarray, np.ndarray]:
    """The plane with `share` of the mass below it, and which points are above it."""
    points, mass = sample[:3], sample[3]
    if len(mass) < 2:
        return np.zeros(4), np.ones(len(mass), bool)
    normal = np.eye(3)[np.argmax(points.std(axis=1))]
    if oblique:
        spreads, directions = np.linalg.eigh(covariance := np.cov(points))
        # In a square every direction spreads alike, and a diagonal cut would make triangles.
        if spreads[2] > 1.2 * (normal @ covariance @ normal):
            normal = directions[:, 2]
    heights = points[0] * normal[0] + points[1] * normal[1] + points[2] * normal[2]
    order = np.argsort(heights)
    total = np.cumsum(mass[order])
    k = np.clip(np.searchsorted(total, share * total[-1], side="right"), 1, len(mass) - 1)
    level = (heights[order[k - 1]] + heights[order[k]]) / 2
    return np.append(normal, level), heights >= level


def split_rows(rows: np.ndarray, cells: np.ndarray, size: int) -> list[np.ndarray]:
    """The rows of each cell, in their order."""
    grouped, starts = kernels.spatial().group_rows(rows, cells.astype(np.int32, copy=False), size)
    return [grouped[starts[k] : starts[k + 1]] for k in range(size)]
