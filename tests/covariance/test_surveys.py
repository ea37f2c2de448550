"""Windows with edges, holes and weights, against the three sums done over all pairs."""

import functools

import numpy as np
import pytest
from dense import legendre_rows, pair_geometry, r_inv, three_sums, variance_ratios

import daskxi as dx
from daskxi import sky

FOOTPRINT = dx.SkyRectangle((0, 40), (-15, 15)) - dx.SkyRectangle((12, 22), (-4, 15))
R = np.linspace(130, 210, 50)
DENSITY = np.exp(-(((R - 150) / 50) ** 2))
WEIGHT = 1 / (1 + 3 * DENSITY)
PLAIN, WINDOW = (
    dx.Survey(FOOTPRINT, dx.RadialSelection.from_table(R, n, kind="density", radial="distance"))
    for n in (DENSITY, DENSITY * WEIGHT)
)
COUNT, NODES = 400, 2200
SMU = dx.SMuBins([10, 28, 50], np.linspace(0, 1, 4))


def xi(s, mu):
    return 0.35 * np.exp(-(s**2) * (1 + 0.8 * mu**2) / 500)


def weights_at(points):
    return np.interp(sky.distances(points), R, WEIGHT)


@functools.cache
def sample(size, seed):
    """Random points of the unweighted window."""
    rng = np.random.default_rng(seed)
    points = rng.uniform([90, 0, -55], [210, 135, 55], (8 * size, 3))
    return points[rng.random(len(points)) < PLAIN.density(points.T.copy())][:size]


def catalog(size, seed):
    points = sample(size, seed)
    assert len(points) == size
    return dx.Catalog.from_arrays(points, weights_at(points))


@functools.cache
def nodes(size=NODES):
    """Evenly spread points, and the galaxies' sums of w and of w^2 that each stands for."""
    filling = PLAIN.sample(size)
    points, shares = filling.positions.compute(), filling.weights.compute()
    window, shot = shares * weights_at(points), shares * weights_at(points) ** 2
    own = weights_at(sample(COUNT, 0))
    return points, window * own.sum() / window.sum(), shot * (own**2).sum() / shot.sum()


@functools.cache
def true_multipoles(size=NODES):
    points, window, shot = nodes(size)
    s, mu, _ = pair_geometry(points)
    rows = legendre_rows(SMU.mu_edges, (0, 2))
    return three_sums(window, shot, xi(s, mu), s, SMU.edges, mu, SMU.mu_edges, rows)


def multipoles(**options):
    options = {"window": WINDOW, "bins": SMU, "xi": xi, "multipoles": (0, 2)} | options
    return dx.gaussian_covariance(catalog(COUNT, 0), **options).compute()


def test_each_term_of_the_multipoles_with_weights():
    found, truth = multipoles(), true_multipoles()
    assert 0 < found.error <= 0.02
    assert r_inv(found.matrix, truth.sum(axis=0)) < 0.02
    white = np.linalg.inv(np.linalg.cholesky(truth.sum(axis=0)))
    assert np.abs(white @ (found.terms - truth) @ white.T).max() < 0.03
    # Each term matters here.
    assert np.abs(white @ truth @ white.T).max(axis=(1, 2)).min() > 0.1


@pytest.mark.parametrize("as_window", [False, True])
def test_randoms_stand_for_the_window(as_window):
    randoms = catalog(60_000, 1)
    options = {"window": dx.Survey.from_randoms(randoms)} if as_window else {"window": None}
    found = multipoles(randoms=randoms, tolerance=0.03, **options)
    assert r_inv(found.matrix, true_multipoles().sum(axis=0)) < 0.05


def test_wp_with_a_cut_in_angle():
    points, window, shot = nodes(3500)
    s, mu, theta = pair_geometry(points)
    bins, rp = dx.RpPiBins([4, 14, 25, 40], [0, 15, 30]), s * np.sqrt(1 - mu**2)
    layout = rp, bins.edges, s * mu, bins.pi_edges, [(30, 30)]
    truth = three_sums(window, shot, xi(s, mu), *layout, theta >= 3).sum(axis=0)
    found = multipoles(bins=bins, multipoles=None, wp=True, cut=dx.PairCut(theta=3))
    assert r_inv(found.matrix, truth) < 0.03
    uncut = multipoles(bins=bins, multipoles=None, wp=True, tolerance=0.1)
    assert variance_ratios(uncut.matrix, truth).min() < 0.9


def test_angles_with_weights_that_vary_over_the_sky():
    """Half the galaxies to the east are missing, and the others count twice."""
    window, edges = dx.Survey(FOOTPRINT), np.array([1.5, 4, 8, 14, 22])
    points = window.sample(1500).positions.compute()
    theta = pair_geometry(points)[2]
    ra, dec = sky.angles(window.sample(12_000, sequence="random").positions.compute())
    seen = (ra < 22) | (np.arange(len(ra)) % 2 == 0)
    weights = np.where(ra < 22, 1, 2.0)[seen]
    shot = np.where(sky.angles(points)[0] < 22, 1, 2.0)

    def w(theta):
        return 0.01 * np.exp(-((theta / 4) ** 2))

    shares = np.full(len(points), weights.sum() / len(points))
    truth = three_sums(shares, shot * (weights**2).sum() / shot.sum(), w(theta), theta, edges)
    data = dx.Catalog.from_sky(ra[seen], dec[seen], weights=weights)
    found = dx.gaussian_covariance(data, bins=dx.ThetaBins(edges), xi=w, window=window).compute()
    assert r_inv(found.matrix, truth.sum(axis=0)) < 0.03


@pytest.mark.parametrize("window", [dx.Sphere(40), dx.Box([90, 60], origin=[5, -20])], ids=repr)
def test_a_ball_around_the_observer_and_a_rectangle_of_randoms(window):
    points, edges = window.sample(1800).positions.compute(), np.array([8, 20, 35, 50.0])
    s, mu, _ = pair_geometry(points)
    shares, is_flat = np.full(len(points), 400 / len(points)), window.dimensions == 2
    truth = three_sums(shares, shares, xi(s, mu * (not is_flat)) / 4, s, edges).sum(axis=0)
    data, randoms = (window.sample(n, sequence="random", seed=n) for n in (400, 100_000))
    geometry = {"randoms": randoms} if is_flat else {"window": window}
    job = dx.gaussian_covariance(data, bins=edges, xi=lambda s, mu: xi(s, mu) / 4, **geometry)
    np.testing.assert_allclose(variance_ratios(job.compute().matrix, truth), 1, atol=0.04)


def test_the_error_is_not_below_the_difference_of_two_seeds_and_warns_when_it_is_too_large():
    with pytest.warns(dx.DaskxiWarning, match="above the tolerance of 0.1%"):
        first, second = (multipoles(tolerance=0.001, max_samples=2e5, seed=k) for k in (1, 2))
    assert 0 < r_inv(first.matrix, second.matrix) < 2 * np.hypot(first.error, second.error)


def test_a_cluster_gives_the_same_bits(client):
    job = dx.gaussian_covariance(
        catalog(COUNT, 0), bins=[10, 20, 40], xi=xi, window=WINDOW, tolerance=0.1
    )
    np.testing.assert_array_equal(job.compute(scheduler=client).matrix, job.compute().matrix)
