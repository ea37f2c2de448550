import numpy as np
import pytest
from scipy import stats
from scipy.stats import qmc

import daskxi as dx
from daskxi.windows.sequences import KINDS, Sequence


def test_unscrambled_points_are_those_of_scipy():
    np.testing.assert_allclose(
        Sequence("halton", 6, None).take(0, 5000).T,
        qmc.Halton(6, scramble=False).random(5000),
        atol=1e-14,
    )
    # SciPy walks through the same points in the order of the Gray code.
    gray = np.arange(4096) ^ (np.arange(4096) >> 1)
    np.testing.assert_array_equal(
        Sequence("sobol", 6, None).take(0, 4096).T[gray], qmc.Sobol(6, scramble=False).random(4096)
    )


@pytest.mark.parametrize("kind", KINDS)
def test_any_run_can_be_made_alone(kind):
    sequence = Sequence(kind, 6, (1, 2))
    np.testing.assert_array_equal(sequence.take(0, 9000)[:, 2345:7001], sequence.take(2345, 7001))
    far = sequence.take(10**12, 10**12 + 4096)
    assert np.abs(far.mean(axis=1) - 0.5).max() < (0.02 if kind == "random" else 0.002)


@pytest.mark.parametrize("kind", ["halton", "sobol"])
def test_scrambling_keeps_points_even_and_makes_each_uniform(kind):
    assert qmc.discrepancy(Sequence(kind, 6, (1,)).take(0, 1024).T) < 0.2 * qmc.discrepancy(
        np.random.default_rng(0).random((1024, 6))
    )
    third = np.array([Sequence(kind, 6, (seed,)).take(3, 4)[:, 0] for seed in range(200)])
    assert stats.kstest(third, "uniform").pvalue.min() > 1e-3


def rows(catalog):
    points = catalog.positions.compute()
    return points[np.lexsort(points.T)]


@pytest.mark.parametrize("kind", KINDS)
def test_a_point_set_does_not_depend_on_its_chunks_and_can_be_stored(kind, tmp_path):
    box = dx.Box([10, 20, 30], origin=-5)
    chunked = box.sample(20_000, sequence=kind, seed=4, chunk_size=700)
    if kind != "sobol":
        index = chunked.chunks().index
        assert chunked.blocks.keys[0][0].startswith("points")
        assert (index.hi - index.lo).prod(axis=1).sum() < 4 * box.volume
    whole = rows(box.sample(20_000, sequence=kind, seed=4))
    np.testing.assert_array_equal(rows(chunked), whole)
    np.testing.assert_array_equal(rows(chunked.to_zarr(tmp_path / "store")), whole)
    assert stats.kstest((whole + 5) / [10, 20, 30], "uniform").pvalue.min() > 1e-3
