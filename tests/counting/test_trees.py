"""Any order of the points gives the right counts, so only these tests see a poor one."""

import numpy as np
import pytest

from daskxi import kernels
from daskxi.catalogs.partition import Partition


@pytest.mark.parametrize("size", [1000, 4096, 30_001])
@pytest.mark.parametrize("sides", [(1, 1, 1), (1, 1, 0), (0, 1, 0), (1, 2, 30)])
def test_leaves_are_about_as_small_as_cubes(size, sides):
    points = np.random.default_rng(0).random((size, 3)) * sides
    order = kernels.spatial().leaf_order(points)
    np.testing.assert_array_equal(np.sort(order), np.arange(size))
    filled = [side for side in sides if side]
    cube = (np.prod(filled) * 16 / size) ** (1 / len(filled))
    extents = np.ptp(points[order[: size // 16 * 16]].reshape(-1, 16, 3), axis=1)
    assert extents.sum(axis=1).mean() < 1.15 * len(filled) * cube


def test_an_outlier_leaves_the_order_of_the_rest_fine():
    points = np.vstack([np.random.default_rng(0).random((4096, 3)), [[1e5, 0, 0]]])
    leaves = points[kernels.spatial().leaf_order(points)[:4096]].reshape(-1, 16, 3)
    assert np.ptp(leaves, axis=1).mean() < 1.15 * (16 / 4096) ** (1 / 3)


@pytest.mark.parametrize("oblique", [False, True])
@pytest.mark.parametrize("sample", [3, 700])
def test_rows_reach_the_cell_that_the_planes_give(oblique, sample):
    points = np.random.default_rng(1).normal(size=(700, 3)) @ [[1, 1, 0], [0, 1, 0], [0, 1, 2]]
    partition = Partition.of_sample(points[:sample], 11, oblique=oblique)
    nodes = np.zeros(len(points), int)
    for _ in range(11):
        planes = partition.planes[nodes]
        above = (points * planes[:, :3]).sum(axis=1) >= planes[:, 3]
        nodes = partition.children[nodes, above.astype(int)]
    np.testing.assert_array_equal(partition.cells(points), partition.cell_of_node[nodes])
