"""The covariance from a measured xi and from its jackknife, and what it refuses."""

import numpy as np
import pytest
from dense import variance_ratios

import daskxi as dx
from daskxi.mocks import ThomasProcess

SIDE = 400.0
BOX = dx.Box(SIDE, periodic=True)
POINTS = np.random.default_rng(0).random((300, 3)) * SIDE


def test_a_measured_xi_stands_for_the_true_one():
    process = ThomasProcess(parent_density=3e-4, members=4, sigma=5)
    galaxies = dx.Catalog.from_arrays(process.sample(SIDE, 0))
    result = dx.correlate(galaxies, bins=np.arange(0, 31, 2.0), window=BOX).compute()
    found, truth = (
        dx.gaussian_covariance(galaxies, bins=[4, 8, 14, 22, 30], xi=xi, window=BOX).compute()
        for xi in (result, lambda s, mu: np.exp(-(s**2) / 100) / 3e-4 / (100 * np.pi) ** 1.5)
    )
    np.testing.assert_allclose(variance_ratios(found.matrix, truth.matrix), 1, atol=0.12)


@pytest.mark.parametrize(("copies", "window"), [(1, BOX), (2, dx.Box(SIDE))], ids=repr)
def test_the_jackknife_finds_the_shot_noise_of_points_that_come_in_copies(copies, window):
    points = np.random.default_rng(1).random((20_000, 3)).repeat(copies, axis=0) * SIDE
    options = {"bins": np.linspace(1, 25, 25), "window": window}
    result = dx.correlate(points, jackknife=64, tolerance=1e-3, **options).compute()
    job = dx.gaussian_covariance(
        points, xi=result, shot_noise="jackknife", tolerance=0.05, **options
    )
    assert job.compute().shot_noise == pytest.approx(copies, rel=0.08)


def test_a_xi_of_no_field_still_gives_a_positive_matrix():
    options = {"bins": np.linspace(0, 40, 9), "window": BOX}
    job = dx.gaussian_covariance(BOX.sample(50_000), xi=lambda s, mu: -1.0 * (s < 9), **options)
    with pytest.warns(dx.DaskxiWarning, match="that of no field"):
        assert np.linalg.eigvalsh(job.compute().matrix).min() > 0


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"window": None}, "window= or randoms="),
        ({"xi": np.ones(2)}, "must be a function"),
        ({"shot_noise": "fitted"}, "jackknife"),
        ({"shot_noise": "jackknife"}, "made with jackknife="),
        ({"shot_noise": 0}, "shot_noise"),
        ({"multipoles": (0, 2)}, "SMuBins"),
        ({"bins": dx.SMuBins([5, 9], [0, 0.5, 1], "z"), "multipoles": True}, "not independent"),
        ({"bins": dx.SMuBins([5, 9], [-1, 0, 1], "z"), "multipoles": 1}, "odd multipoles"),
        ({"bins": np.linspace(1, 50, 1002)}, "past the limit"),
        ({"bins": [1, 300, 700, 900], "window": dx.Box(SIDE)}, "700 to 900, too few pairs"),
    ],
)
def test_bad_input_is_refused(options, message):
    usual = {"bins": [5, 10, 20], "xi": lambda s, mu: 0, "window": BOX}
    with pytest.raises(dx.InputError, match=message):
        dx.gaussian_covariance(POINTS, **usual | options).compute()


def test_one_galaxy_is_refused():
    with pytest.raises(dx.InputError, match="two galaxies"):
        dx.gaussian_covariance(POINTS[:1], bins=[5, 10], xi=lambda s, mu: 0, window=BOX).compute()
