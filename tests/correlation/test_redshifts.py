import brute
import matplotlib.pyplot as plt
import numpy as np
import pytest
from astropy.cosmology import FlatLambdaCDM

import daskxi as dx
from daskxi import sky
from daskxi.mocks import ThomasProcess

MODEL, SLICES = FlatLambdaCDM(100, 0.3), np.array([0.1, 0.13, 0.15, 0.18, 0.22, 0.25])
OPTIONS = {"slices": SLICES, "bins": [0.3, 0.8, 2], "cosmology": 0.3}
WINDOW = dx.Survey(dx.SkyRectangle((0, 20), (0, 20)))
RANDOMS = WINDOW.sample(60_000, sequence="random")


@pytest.fixture(scope="module")
def mock():
    """The reference has more unclustered members at high z, so its bias falls."""
    rng = np.random.default_rng(1)
    clustered = ThomasProcess(1.5e-4, 30, 0.8).sample([720, 260, 260])
    points = np.vstack([clustered, rng.random(clustered.shape) * [720, 260, 260]])
    is_clustered, (ra, dec) = np.arange(len(points)) < len(clustered), sky.angles(points)
    grid = np.linspace(0, 0.3, 301)
    z = np.interp(sky.distances(points), MODEL.comoving_distance(grid).value, grid)
    inside, luck = (ra < 20) & (dec < 20) & (z > 0.1) & (z < 0.25), rng.random(len(z))
    unknown = inside & is_clustered & (luck < 0.6 * np.exp(-(((z - 0.15) / 0.05) ** 2)))
    known = inside & (luck > np.where(is_clustered, 0.7, 1 - 2 * (z - 0.1)))
    reference = dx.Catalog.from_sky(ra[known], dec[known], z[known], cosmology=0.3)
    truth = np.histogram(z[unknown], SLICES, density=True)[0]
    return dx.Catalog.from_sky(ra[unknown], dec[unknown]), reference, truth


@pytest.fixture(scope="module")
def estimate(mock):
    geometry = {"randoms": RANDOMS, "reference_randoms": RANDOMS}
    return dx.clustering_redshifts(*mock[:2], jackknife=32, **geometry, **OPTIONS).compute()


def test_a_known_distribution_is_recovered(mock, estimate):
    assert (abs(estimate.nz - mock[2]) < 3 * estimate.jackknife_error).all()
    assert estimate.jackknife_error.max() < 0.1 * mock[2].max()
    plain = dx.clustering_redshifts(*mock[:2], randoms=RANDOMS, **OPTIONS).compute()
    assert plain.auto is None
    assert (abs(plain.nz - mock[2]) > 3 * estimate.jackknife_error).any()


@pytest.mark.parametrize("side", ["window", "reference_window", "reference_randoms"])
def test_any_geometry_of_either_side_will_do(mock, estimate, side):
    given = {side: WINDOW if "window" in side else RANDOMS}
    found = dx.clustering_redshifts(*mock[:2], jackknife=8, **given, **OPTIONS).compute()
    assert (abs(found.cross - estimate.cross) < estimate.to_table()["cross_error"]).all()


@pytest.mark.parametrize("physical", [False, True])
def test_against_brute_force(physical):
    rng = np.random.default_rng(0)
    (ra, dec), z = rng.uniform(0, 3, (2, 900)), rng.choice([0.1, 0.15, 0.2, 0.25], 300)
    ra[300:600], dec[300:600] = ra[:300] + 0.1, dec[:300]
    vectors, weights = sky.unit_vectors(ra, dec), rng.uniform(1, 2, 300)
    found = dx.clustering_redshifts(
        vectors[300:600],
        dx.Catalog.from_sky(ra[:300], dec[:300], z, cosmology=0.3, weights=weights),
        randoms=vectors[600:],
        **OPTIONS | {"slices": [0.1, 0.2, 0.3], "physical": physical},
    ).compute()
    for k, (middle, own) in enumerate([(0.15, z < 0.2), (0.25, z >= 0.2)]):
        distance = MODEL.angular_diameter_distance if physical else MODEL.comoving_distance
        sums = []
        for other in (vectors[300:600], vectors[600:]):
            rp = np.radians(brute.angles(vectors[:300][own], other)) * distance(middle).value
            by_bin = np.histogram(rp, [0.3, 0.8, 2], weights=weights[own, None] + 0 * rp)[0]
            sums.append(by_bin @ [2 / (0.3 + 0.8), 2 / (0.8 + 2)])
        assert found.cross[k] == pytest.approx(sums[0] / sums[1] - 1, 1e-9)


def test_the_mean_redshift_its_file_and_its_plot(mock, estimate, tmp_path):
    estimate.save(tmp_path / "nz.npz")
    again, weights = dx.load(tmp_path / "nz.npz"), estimate.centers * np.diff(SLICES)
    mean, variance = dx.jackknife(lambda own: own.nz @ weights, again)
    assert variance.item() == pytest.approx(weights @ estimate.covariance @ weights)
    assert abs(mean - mock[2] @ weights) < 3 * variance.item() ** 0.5
    np.testing.assert_array_equal(again.plot().lines[0].get_ydata(), estimate.nz)
    plt.close("all")


def test_on_a_cluster_with_a_checkpoint(mock, estimate, client, tmp_path):
    job = dx.clustering_redshifts(*mock[:2], randoms=RANDOMS, checkpoint=tmp_path, **OPTIONS)
    np.testing.assert_allclose(job.compute(scheduler=client).cross, estimate.cross, 1e-13)
    assert list(tmp_path.iterdir())


def test_unrelated_samples_draw_a_warning(mock):
    unrelated = WINDOW.sample(5000, sequence="random", seed=5)
    with pytest.warns(dx.DaskxiWarning, match="no clear correlation"):
        dx.clustering_redshifts(
            unrelated, mock[1], randoms=RANDOMS, jackknife=8, **OPTIONS
        ).compute()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"slices": [0.2, 0.3, 0.4]}, "Sample '0.3 <= z < 0.4': it has 0 points"),
        ({"slices": [0.2, 0.1, 0.3]}, "rising redshifts"),
        ({"bins": [0, 1]}, "start above 0"),
        ({"cosmology": 0.4}, "was made with the cosmology"),
        ({"randoms": None}, "One side needs its geometry"),
        ({"reference": RANDOMS}, "RA, Dec and redshifts"),
    ],
)
def test_bad_input(mock, options, message):
    given = OPTIONS | {"reference": mock[1], "randoms": RANDOMS} | options
    with pytest.raises(dx.InputError, match=message):
        dx.clustering_redshifts(mock[0], **given).compute()
