"""A theory in our bins, against closed forms and against its mean over counted pairs."""

import functools

import numpy as np
import pytest
from dense import legendre_rows, pair_geometry

import daskxi as dx

BOX = dx.Box(200, periodic=True)
WINDOW = dx.Survey(
    dx.SkyRectangle((0, 40), (-6, 6)),
    dx.RadialSelection.from_table([150, 230], [1, 0.5], kind="density", radial="distance"),
)


def xi(s, mu):
    return 0.5 * np.exp(-s / 15) * (1.3 - mu**2)


def in_box(bins):
    return dx.correlate(BOX.sample(500, sequence="random"), bins=bins, window=BOX).compute()


@functools.cache
def filling():
    points = WINDOW.sample(2500)
    return points.positions.compute(), points.weights.compute()


@functools.cache
def geometry():
    points, weights = filling()
    return *pair_geometry(points), np.outer(weights, weights) * (1 - np.eye(len(points)))


def measured(bins, **options):
    data = WINDOW.sample(300, sequence="random")
    randoms = dx.Catalog.from_arrays(*filling())
    return dx.correlate(data, bins=bins, randoms=randoms, **options).compute()


def means(values, weights, axes, edges):
    once = np.triu(weights) != 0
    sample = np.column_stack([axis[once] for axis in axes])
    sums, totals = (
        np.histogramdd(sample, edges, weights=own[once])[0] for own in (values * weights, weights)
    )
    return sums / np.where(totals > 0, totals, np.nan)


def test_a_power_law_in_a_periodic_box():
    edges = np.array([0, 1, 3, 10, 40.0])
    truth = 3 / 1.2 * np.diff(edges**1.2) / np.diff(edges**3)
    np.testing.assert_allclose(in_box(edges).predict(lambda s, mu: s**-1.8), truth, rtol=1e-4)


def test_multipoles_are_summed_from_cells_as_those_of_the_data_are():
    mu = np.linspace(0, 1, 5)
    result = in_box(dx.SMuBins([5, 20, 40], mu, "z"))
    truth = legendre_rows(mu, (0, 2)) @ (np.diff(mu**3) / np.diff(mu) / 3)
    found = result.predict(lambda s, mu: mu**2, multipoles=(0, 2))
    np.testing.assert_allclose(found, np.repeat(truth[:, None], 2, axis=1), rtol=1e-6)
    assert result.predict(xi, multipoles=2).shape == result.multipoles(2).shape
    assert result.predict(xi).shape == result.xi.shape


def test_wp_of_a_gaussian():
    edges = np.array([0.5, 2, 6.0])
    result = in_box(dx.RpPiBins(edges, [0, 10, 40], "z"))
    truth = -np.diff(np.exp(-(edges**2) / 18)) * 18 / np.diff(edges**2) * (18 * np.pi) ** 0.5
    found = result.predict(lambda s, mu: np.exp(-(s**2) / 18), wp=40)
    np.testing.assert_allclose(found, truth, rtol=1e-4)


@pytest.mark.parametrize("angle", [None, 4])
def test_a_thin_survey_weighs_each_cell_as_its_pairs_do(angle):
    bins, (s, mu, theta, weights) = dx.SMuBins([10, 22, 34, 46], [0, 0.4, 0.7, 1]), geometry()
    truth = means(xi(s, mu), weights * (theta >= (angle or 0)), (s, mu), bins.all_edges)
    found = measured(bins, cut=angle and dx.PairCut(theta=angle)).predict(xi)
    np.testing.assert_allclose(found, truth, rtol=0.012)


def test_bins_in_s_alone_need_the_window_if_xi_depends_on_mu():
    edges, (s, mu, _, weights) = np.array([10, 22, 34, 46, 58]), geometry()
    result, truth = measured(edges), means(xi(s, mu), weights, [s], [edges])
    np.testing.assert_allclose(result.predict(xi, window=WINDOW), truth, rtol=0.008)
    with pytest.warns(dx.DaskxiWarning, match="Give window="):
        assert np.abs(result.predict(xi) / truth - 1).max() > 0.03


def test_angles():
    bins, (*_, theta, weights) = dx.ThetaBins([2, 5, 8, 11, 14]), geometry()
    truth = means(np.exp(-theta / 5), weights, [theta], bins.all_edges)
    np.testing.assert_allclose(measured(bins).predict(lambda t: np.exp(-t / 5)), truth, rtol=0.005)


def test_the_integral_constraint():
    edges, (s, mu, _, weights), own = np.array([10, 30, 50, 70]), geometry(), filling()[1]
    around = xi(s, mu) @ own / own.sum()
    truth = means(
        np.average(around, weights=own) - np.add.outer(around, around), weights, [s], [edges]
    )
    result = measured(edges)
    plain, constrained = (
        result.predict(xi, window=WINDOW, integral_constraint=flag) for flag in (False, True)
    )
    np.testing.assert_allclose(constrained - plain, truth, rtol=0.02)
    with pytest.raises(dx.InputError, match="needs window="):
        result.predict(xi, integral_constraint=True)


@pytest.mark.parametrize(
    ("theory", "message"),
    [
        (np.ones(2), "must be a function"),
        (lambda s, mu: np.ones(3), "one value for each"),
        (lambda s, mu: np.where(s > 8, np.nan, 1), "NaN or infinite at 8"),
        (lambda s, mu, bias: s, "no other arguments"),
    ],
)
def test_a_bad_theory_is_refused(theory, message):
    with pytest.raises(dx.InputError, match=message):
        in_box([1, 5, 10]).predict(theory)
