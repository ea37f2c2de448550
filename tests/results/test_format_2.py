"""These files were written once, and must never be made again."""

from pathlib import Path

import numpy as np
import pytest

import daskxi as dx

FOLDER = Path(__file__).parents[1] / "format-2"
LATTICE = np.indices((4, 4, 4)).reshape(3, -1).T + np.array([20.0, 0, 0])
RANDOMS = np.random.default_rng(0).random((600, 3)) * 4 + [19.5, -0.5, -0.5]
EDGES = [0.5, 1.2, 1.8]


def test_a_store_of_version_2():
    catalog = dx.open_catalog(FOLDER / "bitweights.zarr")
    positions = catalog.positions.compute()
    order = np.lexsort(positions.T[::-1])
    np.testing.assert_array_equal(positions[order], LATTICE)
    np.testing.assert_array_equal(catalog.weights.compute(), 1 + positions[:, 1])
    np.testing.assert_array_equal(catalog.labels.compute(), positions[:, 2] // 2)
    bits = [low | high << 32 for low, high in catalog.bitweights.compute()[order].tolist()]
    assert bits == [k * 0x0123456789ABCDEF | 0xFF00FF00FF00FF00 for k in range(64)]


def test_a_result_of_version_2():
    result = dx.load(FOLDER / "shifted.npz")
    np.testing.assert_allclose(result.xi, np.load(FOLDER / "shifted.npz")["xi"], rtol=1e-14)
    counted = dx.count_pairs(LATTICE, RANDOMS[:200], bins=EDGES, cut=dx.PairCut(theta=1)).compute()
    np.testing.assert_array_equal(result.ds.counts, counted.counts)
    assert (result.rr.model_changes.shape, result.rr.noises.shape) == ((4, 2), (16, 2))
    assert result.ss.method["cut"] == {"theta": 1, "rp": None}


def test_many_results_of_version_1():
    results = dx.load(FOLDER / "many.npz")
    assert results.names == ["catalogue 0", "catalogue 1", "catalogue 2"]
    alone = dx.correlate(LATTICE[16:], bins=EDGES, randoms=RANDOMS).compute()
    np.testing.assert_array_equal(results[2].xi, alone.xi)


def test_windows_of_version_1():
    window = dx.load(FOLDER / "randoms-window.npz")
    rr = dx.expected_rr(window, bins=EDGES, tolerance=0.01).compute().normalized
    np.testing.assert_allclose(rr, dx.count_pairs(RANDOMS, bins=EDGES).compute().normalized, 0.04)
    mask = dx.load(FOLDER / "mask-window.npz")
    assert mask.footprint.weight([15, 25, 35, 55], [10] * 4).tolist() == [1, 0, 1, 0]
    assert (mask.radial.near, mask.radial.far) == pytest.approx((100, 200))
