"""Survey windows, against random catalogues that are drawn here by rejection."""

import functools

import matplotlib.pyplot as plt
import numpy as np
import pytest
from astropy.cosmology import FlatLambdaCDM

import daskxi as dx
from daskxi.windows.pixels import PixelFootprint

MAP = PixelFootprint.of_pixels(
    np.arange(12 * 32**2),
    np.random.default_rng(0).choice([0, 0.5, 1, 1], 12 * 32**2),
    5,
    "equatorial",
    "patchy",
)
FOOTPRINT = dx.SkyRectangle((340, 30), (-10, 30)) & MAP
TABLE = [120, 200, 300], [1, 2, 0.3]
SURVEY = dx.Survey(
    FOOTPRINT, dx.RadialSelection.from_table(*TABLE, kind="density", radial="distance")
)


def randoms(size, seed):
    rng = np.random.default_rng(seed)
    ra = rng.uniform(-20, 30, 6 * size)
    dec = np.degrees(np.arcsin(rng.uniform(np.sin(np.radians(-10)), 0.5, 6 * size)))
    r = np.cbrt(rng.uniform(120**3, 300**3, 6 * size))
    kept = np.flatnonzero(rng.random(6 * size) < MAP.weight(ra, dec) * np.interp(r, *TABLE) / 2)[
        :size
    ]
    return dx.Catalog.from_sky(ra[kept], dec[kept], distance=r[kept])


DATA = randoms(2000, 100)
RANDOM_SETS = [randoms(10_000, seed) for seed in range(12)]
BINNINGS = [
    np.array([2, 10, 30, 80, 200]),
    dx.SMuBins([5, 20, 60], [-1, -0.5, 0.3, 1]),
    dx.SMuBins([5, 20, 60], [-1, 0, 1], "firstpoint"),
    dx.RpPiBins([1, 8, 30], [0, 10, 50]),
    dx.ThetaBins([0.2, 1, 5, 20]),
]


@pytest.mark.parametrize("bins", BINNINGS, ids=repr)
def test_integrals_agree_with_random_catalogues(bins):
    sets = [dx.correlate(DATA, bins=bins, randoms=points).compute() for points in RANDOM_SETS]
    results = [
        dx.correlate(DATA, bins=bins, window=SURVEY, **options).compute()
        for options in ({"tolerance": 2e-3}, {"dr": dx.Shells(24), "rr": dx.Shells(2**15)})
    ]
    assert results[0].rr.method["name"] == "Rings"
    for term in results[0].terms.keys() - {"DD"}:
        counted = np.array([result.terms[term].normalized for result in sets])
        noise = counted.std(axis=0, ddof=1) / np.sqrt(len(sets))
        a, b = (result.terms[term] for result in results)
        assert (np.abs(a.normalized - counted.mean(axis=0)) < 5 * np.hypot(noise, a.error)).all()
        assert (np.abs(a.normalized - b.normalized) < 5 * np.hypot(a.error, b.error)).all()


def test_rings_in_a_full_sphere_are_exact_even_at_the_observer():
    survey = dx.Survey(
        dx.SkyRectangle(),
        dx.RadialSelection.from_table([0, 100], [1, 1], kind="density", radial="distance"),
    )
    data, edges = dx.Sphere(100).sample(500, sequence="random"), [1, 10, 60, 150]
    found, exact = (
        dx.correlate(data, bins=edges, window=w, tolerance=5e-4).compute()
        for w in (survey, dx.Sphere(100))
    )
    assert (np.abs(found.xi - exact.xi) < 5 * found.integration_error).all()


def test_rings_resolve_a_small_field_that_starts_at_the_observer():
    radial = dx.RadialSelection.from_table([0, 1000], [1, 1], kind="density", radial="distance")
    field = dx.Survey(dx.SkyRectangle((10, 11), (0, 1)), radial)
    bins = dx.RpPiBins([1, 8, 14, 18, 30, 40], [0, 40])
    data = field.sample(500, sequence="random")
    for integral in (dx.expected_rr, functools.partial(dx.expected_dr, data)):
        # The scatter of only 8 repeats is now and then a third of the true error.
        method = dx.Rings(2**17 if integral is dx.expected_rr else 256, repeats=32)
        found = integral(field, bins=bins, method=method).compute()
        other = integral(
            field,
            bins=bins,
            method=dx.TwoSets(3000) if integral is dx.expected_rr else dx.Points(20_000),
        ).compute()
        assert (
            np.abs(found.normalized - other.normalized) <= 5 * np.hypot(found.error, other.error)
        ).all()
        assert found.normalized[-1] == 0


def test_weights_that_the_radial_selection_lacks_warn():
    points = DATA.positions.compute()
    weighted = dx.Catalog.from_arrays(points, np.linalg.norm(points, axis=1) ** -3)
    with pytest.warns(dx.DaskxiWarning, match="FKP"):
        dx.correlate(weighted, bins=[5, 10], window=SURVEY, tolerance=0.1).compute()


def test_rings_gain_from_a_larger_size():
    data = dx.Catalog.from_arrays(DATA.positions.compute()[:200])
    few, many = (
        dx.expected_dr(data, SURVEY, bins=[80, 200], method=dx.Rings(n, repeats=32)).compute().error
        for n in (256, 1792)
    )
    assert many < few / 2


def test_rings_across_two_windows():
    other = dx.Survey(
        dx.SkyRectangle((0, 40), (0, 20)),
        dx.RadialSelection.from_table([50, 250], [1, 1], kind="dndz", radial="distance"),
    )
    options = {
        "bins": dx.SMuBins([10, 40, 90], [-1, 0, 1], "firstpoint"),
        "window": SURVEY,
        "window2": other,
    }
    data2 = other.sample(1000, sequence="random")
    a = dx.correlate(DATA, data2, dr=dx.Rings(64), rr=dx.Rings(2**16), **options).compute()
    b = dx.correlate(DATA, data2, dr=dx.Points(5000), rr=dx.TwoSets(4000), **options).compute()
    for term in ("DR", "RD", "RR"):
        first, second = a.terms[term], b.terms[term]
        assert (
            np.abs(first.normalized - second.normalized) < 5 * np.hypot(first.error, second.error)
        ).all()


def test_an_unclustered_catalogue_gives_zero():
    data, options = randoms(15_000, 50), {"window": SURVEY, "jackknife": 25, "tolerance": 2e-3}
    poles, covariance = (
        dx.correlate(data, bins=dx.SMuBins([5, 15, 30], np.linspace(0, 1, 6)), **options)
        .compute()
        .multipoles(covariance=True)
    )
    assert (np.abs(poles.ravel()) < 4 * np.sqrt(np.diag(covariance))).all()
    assert np.abs(poles).max() < 0.02
    wp, covariance = (
        dx.correlate(data, bins=dx.RpPiBins([2, 8, 20], [0, 10, 20]), **options)
        .compute()
        .wp(covariance=True)
    )
    assert (np.abs(wp) < 4 * np.sqrt(np.diag(covariance))).all()
    assert np.abs(wp).max() < 0.3


def test_a_table_of_dndz_is_a_density_times_the_volume():
    z = np.linspace(0.1, 0.9, 400)
    dndz = FlatLambdaCDM(100, 0.3).differential_comoving_volume(z).value * (1 - z)
    counted = dx.RadialSelection.from_table(z, dndz, kind="dndz", cosmology=0.3)
    np.testing.assert_allclose(
        counted.densities,
        dx.RadialSelection.from_table(z, 1 - z, kind="density", cosmology=0.3).densities,
        rtol=2e-4,
    )


def test_a_selection_from_a_weighted_catalogue():
    points = dx.Sphere(200).sample(200_000).positions.compute()
    points = points[np.linalg.norm(points, axis=1) > 80]
    flat = dx.RadialSelection.from_catalog(dx.Catalog.from_arrays(points, chunk_size=50_000))
    np.testing.assert_allclose(flat.densities, 1, rtol=2e-3)
    tilted = dx.RadialSelection.from_catalog(
        dx.Catalog.from_arrays(points, np.linalg.norm(points, axis=1)), smoothing=1
    )
    np.testing.assert_allclose(tilted.densities, tilted.distances / 200, rtol=0.02)


def test_a_window_from_randoms():
    window = dx.Survey(MAP, SURVEY.radial)
    made = dx.Survey.from_randoms(window.sample(2_000_000), nside=32)
    found, expected = (
        dx.expected_rr(w, bins=[5, 20, 80], tolerance=5e-4).compute().normalized
        for w in (made, window)
    )
    np.testing.assert_allclose(found, expected, rtol=4e-3)
    assert "nside 8" in repr(dx.Survey.from_randoms(window.sample(30_000), smoothing=10))


def test_galaxies_and_window_must_match():
    smaller = dx.Survey(FOOTPRINT - dx.SkyRectangle((0, 5), (0, 5)), SURVEY.radial)
    with pytest.raises(
        dx.InputError, match=r"of 2,000 galaxies lie outside.*RA \d.*another frame.*drop"
    ):
        dx.correlate(DATA, bins=[5, 10], window=smaller).compute()
    larger = dx.Survey(dx.SkyRectangle((340, 60), (-10, 30)) & MAP, SURVEY.radial)
    with pytest.warns(dx.DaskxiWarning, match="footprint holds no galaxies"):
        dx.correlate(DATA, bins=[5, 10], window=larger, tolerance=0.1).compute()


def test_the_plot_keeps_a_footprint_through_ra_0_in_one_piece():
    figure = SURVEY.plot(DATA)
    assert figure.axes[0].get_xlim() == pytest.approx((30, -20), abs=2)
    assert len(figure.axes[0].lines[0].get_xdata()) == 2000
    plt.close(figure)
