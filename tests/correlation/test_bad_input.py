import astropy.units as u
import dask.array as da
import numpy as np
import pytest

import daskxi as dx

POINTS = np.random.default_rng(0).random((100, 3)) * 10
BROKEN = POINTS.copy()
BROKEN[[4, 9], 1], BROKEN[20, 0] = np.nan, np.inf
EDGES, BOX = [1, 2, 3], dx.Box(10)
ONES = np.ones(100)


def xi(data=POINTS, **options):
    return dx.correlate(data, **{"bins": EDGES, "window": BOX, **options}).compute()


CASES = {
    r"3 of 100 positions are NaN or infinite \(the first at index 4\)": lambda: (
        dx.Catalog.from_arrays(BROKEN)
    ),
    "3 of 100 positions": lambda: len(dx.Catalog.from_arrays(da.from_array(BROKEN))),
    "1 of 100 weights are NaN": lambda: dx.Catalog.from_arrays(POINTS, BROKEN[:, 0]),
    "2 of 100 weights": lambda: dx.Catalog.from_arrays(
        POINTS, np.ma.array(ONES, mask=np.arange(100) < 2)
    ),
    "positions has 100, weights has 99": lambda: dx.Catalog.from_arrays(POINTS, ONES[1:]),
    "ra has 100, dec has 100, redshift has 3": lambda: dx.Catalog.from_sky(
        ONES, ONES, [1, 2, 3], cosmology=0.3
    ),
    "Transpose": lambda: dx.Catalog.from_arrays(POINTS.T),
    "real numbers": lambda: dx.Catalog.from_arrays(POINTS + 1j),
    "is in kpc": lambda: dx.Catalog.from_arrays(POINTS * u.kpc),
    "need a cosmology": lambda: dx.Catalog.from_sky(ONES, ONES, ONES),
    "Omega_m, from 0 to 1": lambda: dx.Catalog.from_sky(ONES, ONES, ONES, cosmology=70),
    "100 of 100 redshifts are not positive": lambda: dx.Catalog.from_sky(
        ONES, ONES, 0 * ONES, cosmology=0.3
    ),
    "beyond a pole": lambda: dx.Catalog.from_sky(ONES, 100 * ONES),
    "chunk_size must be": lambda: dx.Catalog.from_arrays(POINTS, chunk_size=0),
    "2 of 5 do not: the first is 2 at index 2": lambda: dx.count_pairs(
        POINTS, bins=[1, 2, 2, 3, 1]
    ),
    "list of 2 to": lambda: dx.count_pairs(POINTS, bins=10),
    "must lie from 0": lambda: dx.count_pairs(POINTS, bins=[-1, 1]),
    "mu_edges must lie": lambda: dx.SMuBins(EDGES, [0, 2]),
    "past the limit of 1,000,000": lambda: dx.SMuBins(np.arange(2000), np.linspace(0, 1, 2000)),
    "past half of the periodic box": lambda: dx.count_pairs(POINTS, bins=[1, 5.01], boxsize=10),
    "no observer": lambda: dx.count_pairs(POINTS, bins=dx.SMuBins(EDGES, [0, 1]), boxsize=10),
    "more than twice the periodic box": lambda: dx.count_pairs(
        POINTS * 1000, bins=EDGES, boxsize=10
    ).compute(),
    "2 dimensions and the other 3": lambda: dx.count_pairs(POINTS[:, :2], POINTS, bins=EDGES),
    "Use ThetaBins": lambda: dx.count_pairs(dx.Catalog.from_sky(ONES, ONES), bins=EDGES),
    "is a path": lambda: dx.count_pairs("galaxies.fits", bins=EDGES),
    f"{(POINTS > 9).any(axis=1).sum()} of 100 galaxies lie outside": lambda: xi(window=dx.Box(9)),
    "galaxies lie outside the window, where": lambda: dx.expected_dr(
        POINTS, dx.Sphere(5), bins=EDGES
    ).compute(),
    "span more than one period": lambda: xi(window=dx.Box(8, periodic=True)),
    "Give window=": lambda: xi(window=None),
    "needs 2 at least": lambda: xi(POINTS[:1]),
    "add up to 0": lambda: xi(dx.Catalog.from_arrays(POINTS, 0 * ONES)),
    "estimator must be one of": lambda: xi(estimator="best"),
    "tolerance must be": lambda: xi(tolerance=0),
    "Use TwoSets": lambda: xi(rr=dx.Points(100)),
    "rr=TwoSets": lambda: xi(window=None, randoms=BOX.sample(100)),
    "TwoSets is for RR": lambda: xi(dr=dx.TwoSets(100)),
    "Exact.. needs one window": lambda: xi(window=dx.Box(10, selection=np.sum), rr=dx.Exact()),
    "Rings needs a Survey": lambda: xi(dr=dx.Rings()),
    "needs a window": lambda: xi(window=None, randoms=POINTS, dr=dx.Shells()),
    "SplitRandoms needs randoms": lambda: xi(rr=dx.SplitRandoms(2)),
    "one value a point": lambda: xi(window=dx.Box(10, selection=lambda x: x)),
    "negative, NaN or infinite": lambda: xi(window=dx.Box(10, selection=lambda x: x[:, 0] - 5)),
    "needs randoms2": lambda: dx.correlate(POINTS, POINTS, bins=EDGES, randoms=POINTS),
    "made with labels=": lambda: xi(jackknife="labels"),
    "jackknife must be": lambda: xi(jackknife=1),
    "no radial selection": lambda: xi(window=dx.Survey(dx.SkyRectangle())),
    "need a measurement in SMuBins": lambda: xi().multipoles(),
}


@pytest.mark.parametrize("message", CASES)
def test_refused_with_the_cause(message):
    with pytest.raises(dx.InputError, match=message):
        CASES[message]()


def test_empty_bins_are_nan_and_named():
    with pytest.warns(dx.DaskxiWarning, match="NaN in 1 of 2 bins, where RR is 0: s 18 to 30"):
        result = xi(bins=[1, 18, 30])
    assert np.isnan(result.xi).tolist() == [False, True]


def test_galaxies_outside_can_be_dropped():
    inside = (POINTS <= 9).all(axis=1)
    with pytest.warns(dx.DaskxiWarning, match=f"Dropped {(~inside).sum()} of 100"):
        dropped = xi(window=dx.Box(9), outside="drop")
    np.testing.assert_allclose(dropped.xi, xi(POINTS[inside], window=dx.Box(9)).xi, atol=1e-12)


def test_a_window_far_larger_than_the_sample_warns():
    points = np.random.default_rng(0).random((5000, 3)) * 10
    with pytest.warns(dx.DaskxiWarning, match="holds no galaxies"):
        xi(points, window=dx.Box([14, 10, 10]))
    with pytest.warns(dx.DaskxiWarning, match="same volume"):
        xi(points, window=None, randoms=points[:1000] * 3)


@pytest.mark.parametrize("periodic", [False, True])
def test_a_box_that_is_a_little_too_large(periodic):
    points = np.random.default_rng(0).random((20_000, 3)) * 200
    with pytest.warns(dx.DaskxiWarning, match=r"of a box of \[205"):
        dx.correlate(points, bins=[1, 5], window=dx.Box(205, periodic=periodic)).compute()


def test_a_periodic_box_of_half_the_size():
    points = np.random.default_rng(0).random((100, 3)) * 200
    with pytest.warns(dx.DaskxiWarning, match="wrapped into the periodic box"):
        dx.count_pairs(points, bins=[1, 5], boxsize=100).compute()


def test_first_guesses_get_a_remedy():
    points, box = np.random.default_rng(0).random((100, 3)), dx.Box(1)
    job = dx.correlate(points, bins=[0.1, 0.2], window=box)
    with pytest.raises(AttributeError, match="compute"):
        _ = job.xi
    with pytest.raises(dx.InputError, match="savefig"):
        job.compute().plot("xi.png")
    with pytest.raises(dx.InputError, match="load"):
        dx.correlate(points, bins=[0.1, 0.2], window=box, rr="xi.npz")
    with pytest.raises(dx.InputError, match=r"linspace\(0, 1, 21"):
        dx.SMuBins([1, 2], 20)


def test_a_cosmology_by_its_name():
    from astropy.cosmology import Planck18

    catalog = dx.Catalog.from_sky([0], [0], [0.5], cosmology="planck18")
    expected = Planck18.comoving_distance(0.5).value * Planck18.h
    assert catalog.positions.compute()[0, 0] == pytest.approx(expected, rel=1e-9)
    with pytest.raises(dx.InputError, match="Planck18"):
        dx.Catalog.from_sky([0], [0], [0.5], cosmology="Plank")
