"""Windows without an edge, in which the covariance is a sum over independent modes."""

import numpy as np
import pytest
from dense import variance_ratios
from scipy import special

import daskxi as dx
from daskxi.mocks import example_power

SIDE, COUNT, BETA = 1000.0, 300_000, 0.4
BOX = dx.Box(SIDE, periodic=True)
K = np.arange(0.0005, 2, 0.001)
MU, MU_WEIGHTS = special.roots_legendre(16)
KAISER = 4 * example_power(K)[:, None] * (1 + BETA * MU**2) ** 2


def gauss(edges, size=12):
    nodes, weights = special.roots_legendre(size)
    half = np.diff(edges)[:, None] / 2
    return edges[:-1, None] + half * (nodes + 1), half * weights


@pytest.fixture(scope="module")
def points():
    return dx.Catalog.from_arrays(np.random.default_rng(0).random((COUNT, 3)) * SIDE)


@pytest.fixture(scope="module")
def kaiser():
    s = np.append(np.arange(0, 160, 0.5), np.arange(160, 800, 4))
    rows = [
        (-1) ** (n // 2)
        * special.spherical_jn(n, np.outer(s, K))
        @ (KAISER @ (special.eval_legendre(n, MU) * MU_WEIGHTS) * K**2)
        * ((2 * n + 1) / 2 * 0.001 / (2 * np.pi**2))
        for n in (0, 2, 4)
    ]
    return lambda r, mu: sum(
        np.interp(r, s, row) * special.eval_legendre(2 * n, mu) for n, row in enumerate(rows)
    )


def closed_form(edges, orders, xi, noise):
    """That of Grieb et al. (2016), with the shot noise of clustered pairs."""
    s, weights = gauss(edges)
    weights = weights * s**2 / (weights * s**2).sum(axis=1, keepdims=True)
    means = {
        n: np.einsum("ask,as->ak", special.spherical_jn(n, s[..., None] * K), weights)
        for n in orders
    }
    crowding = np.einsum("asm,as->am", 1 + xi(s[..., None], MU), weights)
    volumes = 4 * np.pi / 3 * np.diff(edges**3)

    def block(n, m):
        angular = special.eval_legendre(n, MU) * special.eval_legendre(m, MU) * MU_WEIGHTS / 2
        modes = (KAISER**2 + 2 * noise * KAISER) @ angular * K**2 * 0.001 / (2 * np.pi**2)
        clustered = (-1) ** ((n + m) // 2) * (means[n] * modes) @ means[m].T
        shot = np.diag(noise**2 * (crowding @ angular) / volumes)
        return 2 * (2 * n + 1) * (2 * m + 1) * (clustered + shot) / SIDE**3

    return np.block([[block(n, m) for m in orders] for n in orders])


@pytest.mark.parametrize(
    ("bins", "orders", "scale"),
    [
        (dx.SMuBins(np.arange(0, 151, 6.0), np.linspace(0, 1, 101), "z"), (0, 2, 4), 1),
        (dx.SMuBins(np.arange(20, 121, 20.0), np.linspace(-1, 1, 121), "x"), (2, 0), 1.3),
        (np.geomspace(0.5, 40, 11), None, 1),
    ],
)
def test_a_periodic_box_is_within_a_percent_in_every_direction(points, kaiser, bins, orders, scale):
    options = {"bins": bins, "multipoles": orders, "shot_noise": scale}
    found = dx.gaussian_covariance(points, xi=kaiser, window=BOX, **options).compute()
    truth = closed_form(found.bins.edges, orders or (0,), kaiser, scale * SIDE**3 / COUNT)
    np.testing.assert_allclose(variance_ratios(found.matrix, truth), 1, atol=0.01)
    assert found.error == 0


def test_wp_of_clouds_that_are_drawn_out_along_the_sight(points):
    across, along, power, depth, noise = 2.0, 9.0, 6000.0, 30.0, SIDE**3 / COUNT
    edges = np.geomspace(0.3, 20, 8)

    def xi(s, mu):
        exponent = s**2 * ((1 - mu**2) / across**2 + mu**2 / along**2) / 2
        return power * np.exp(-exponent) / ((2 * np.pi) ** 1.5 * across**2 * along)

    bins = dx.RpPiBins(edges, np.arange(0, 41, 5.0), "y")
    found = dx.gaussian_covariance(points, bins=bins, xi=xi, window=BOX, wp=depth).compute()

    k, areas = np.arange(0.002, 4, 0.004), np.pi * np.diff(edges**2)
    rings = np.diff(2 * np.pi * edges[:, None] * special.j1(np.outer(edges, k)) / k, axis=0)
    rings /= areas[:, None]
    spectrum = power * np.exp(-np.add.outer((k * across) ** 2, (k * along) ** 2) / 2)
    modes = (spectrum**2 + 2 * noise * spectrum) @ (2 * np.sin(k * depth) / k) ** 2 * 0.004 / np.pi
    inside = -np.diff(np.exp(-((edges / across) ** 2) / 2)) * special.erf(depth / along / 2**0.5)
    shot = noise**2 * (2 * depth + power * inside / areas) / areas
    truth = 2 * ((rings * modes * k * 0.004 / (2 * np.pi)) @ rings.T + np.diag(shot)) / SIDE**3
    np.testing.assert_allclose(variance_ratios(found.matrix, truth), 1, atol=0.01)


def test_the_whole_sky_up_to_wide_angles():
    count, ell, edges = 3000, np.arange(80), np.array([0, 5, 10, 20, 35, 60.0])
    spectrum, noise = 0.01 * np.exp(-((ell / 14) ** 2)), 4 * np.pi / count
    series = np.polynomial.Legendre((2 * ell + 1) * spectrum / (4 * np.pi))
    directions = np.random.default_rng(0).normal(size=(count, 3))
    found = dx.gaussian_covariance(
        directions,
        bins=dx.ThetaBins(edges),
        xi=lambda theta: series(np.cos(np.radians(theta))),
        window=dx.Survey(dx.SkyRectangle()),
    ).compute()

    cosines, weights = gauss(np.cos(np.radians(edges)), 40)
    areas, weights = -2 * np.pi * weights.sum(axis=1), weights / weights.sum(axis=1, keepdims=True)
    means = np.einsum("asl,as->al", special.eval_legendre(ell, cosines[..., None]), weights)
    modes = 2 * (2 * ell + 1) * (spectrum**2 + 2 * noise * spectrum) / (4 * np.pi) ** 2
    shot = 2 * noise**2 * (1 + (series(cosines) * weights).sum(axis=1)) / (4 * np.pi * areas)
    truth = (means * modes) @ means.T + np.diag(shot)
    np.testing.assert_allclose(variance_ratios(found.matrix, truth), 1, atol=0.03)


def test_cells_give_the_multipoles_that_are_summed_from_them(points, kaiser):
    bins = dx.SMuBins([10, 25, 40, 60], np.linspace(0, 1, 5), "z")
    cells, poles = (
        dx.gaussian_covariance(points, bins=bins, xi=kaiser, window=BOX, multipoles=own).compute()
        for own in (None, (0, 2))
    )
    quadrupole = 2.5 * np.diff(bins.mu_edges**3 - bins.mu_edges)
    sums = np.vstack([np.kron(np.eye(3), row) for row in (np.full(4, 0.25), quadrupole)])
    np.testing.assert_allclose(
        variance_ratios(sums @ cells.matrix @ sums.T, poles.matrix), 1, atol=2e-3
    )
