import json

import brute
import numpy as np
import pytest

import daskxi as dx
from daskxi.mocks import ThomasProcess

rng = np.random.default_rng(0)
DATA, RANDOMS, EDGES = rng.random((300, 3)) * 50, rng.random((900, 3)) * 50, np.linspace(2, 20, 5)


def normalized(a, b=None):
    return brute.count(a, b, EDGES) / (len(a) * (len(a) - 1 if b is None else len(b)))


def test_all_estimators_come_from_one_set_of_counts():
    dd, dr, rr = normalized(DATA), normalized(DATA, RANDOMS), normalized(RANDOMS)
    result = dx.correlate(DATA, bins=EDGES, randoms=RANDOMS).compute()
    expected = {
        "landy-szalay": (dd - 2 * dr + rr) / rr,
        "peebles-hauser": dd / rr - 1,
        "davis-peebles": dd / dr - 1,
        "hewett": (dd - dr) / rr,
        "hamilton": dd * rr / dr**2 - 1,
    }
    for name, xi in expected.items():
        np.testing.assert_allclose(result.with_estimator(name).xi, xi, atol=1e-13)
    assert np.isnan(result.integration_error).all()


def test_cross_correlation_with_two_sets_of_randoms():
    data2, randoms2 = DATA[:200] + 1, RANDOMS[:500, ::-1]
    result = dx.correlate(DATA, data2, bins=EDGES, randoms=RANDOMS, randoms2=randoms2).compute()
    pairs = normalized(DATA, data2) - normalized(DATA, randoms2) - normalized(RANDOMS, data2)
    np.testing.assert_allclose(result.xi, pairs / normalized(RANDOMS, randoms2) + 1, atol=1e-13)
    # One set for both sides must not pair a random with itself.
    shared = dx.correlate(
        DATA, data2, bins=[0, 2, 6], randoms=RANDOMS, randoms2=RANDOMS.copy()
    ).compute()
    np.testing.assert_array_equal(shared.rr.counts, brute.count(RANDOMS, None, [0, 2, 6]))


@pytest.mark.parametrize(
    "options",
    [{"randoms": RANDOMS}, {"window": dx.Box(50)}, {"window": dx.Box(50), "dr": dx.Shells(8)}],
)
def test_rescaling_weights_changes_nothing(options):
    weights = np.linspace(-0.2, 2, 300)
    results = [
        dx.correlate(dx.Catalog.from_arrays(DATA, weights * f), bins=EDGES, **options).compute().xi
        for f in (1, 1e-6)
    ]
    np.testing.assert_allclose(*results, atol=1e-12)


@pytest.mark.parametrize(
    "options", [{"randoms": RANDOMS}, {"window": dx.Box(50), "tolerance": 1e-3}]
)
def test_an_auto_correlation_is_even_in_mu(options):
    result = dx.correlate(
        DATA[DATA[:, 2] < 40], bins=dx.SMuBins(EDGES, [-1, 0, 1], "z"), **options
    ).compute()
    assert np.abs(result.dr.normalized[-1, 1] / result.dr.normalized[-1, 0] - 1) > 0.1
    np.testing.assert_allclose(
        result.xi[:, 0], result.xi[:, 1], atol=0.015 if "window" in options else 1e-12
    )


def test_a_mock_gives_its_known_xi_in_all_three_ways():
    process, edges = ThomasProcess(5e-4, 4, 3), np.linspace(2, 14, 5)
    data = process.sample(250)
    ways = [
        {"window": dx.Box(250, periodic=True, origin=-80)},
        {"randoms": dx.Box(250).sample(200_000, sequence="random")},
        {
            "window": dx.Box(250),
            "dr": dx.Shells(32, shared=True),
            "rr": dx.TwoSets(20_000, repeats=4),
        },
    ]
    for way in ways:
        np.testing.assert_allclose(
            dx.correlate(data, bins=edges, **way).compute().xi,
            process.xi(edges),
            atol=0.01,
            rtol=0.05,
        )


def test_any_dr_goes_with_any_rr():
    box = dx.Box(50)
    half_exact = dx.correlate(
        DATA, bins=EDGES, window=box, randoms=RANDOMS, rr=dx.Exact()
    ).compute()
    np.testing.assert_allclose(half_exact.dr.normalized, normalized(DATA, RANDOMS))
    np.testing.assert_array_equal(
        half_exact.rr.normalized, dx.expected_rr(box, bins=EDGES).compute().normalized
    )


def test_a_window_cuts_the_randoms_with_the_galaxies():
    with pytest.warns(dx.DaskxiWarning, match="Dropped"):
        cut = dx.correlate(
            DATA, bins=EDGES, randoms=RANDOMS, window=dx.Box(45), outside="drop"
        ).compute()
    data, randoms = (points[(points < 45).all(axis=1)] for points in (DATA, RANDOMS))
    np.testing.assert_array_equal(
        cut.xi, dx.correlate(data, bins=EDGES, randoms=randoms).compute().xi
    )


def test_a_reused_rr_that_is_too_coarse_warns():
    coarse = dx.expected_rr(dx.Box(50), bins=EDGES, method=dx.Shells(64)).compute()
    with pytest.warns(dx.DaskxiWarning, match="earlier RR alone"):
        dx.correlate(DATA, bins=EDGES, window=dx.Box(50), rr=coarse).compute()


def test_split_randoms():
    randoms = np.random.default_rng(1).random((20_000, 3)) * 50
    results = [
        dx.correlate(
            DATA,
            bins=EDGES,
            randoms=dx.Catalog.from_arrays(randoms, chunk_size=size),
            rr=dx.SplitRandoms(10),
        ).compute()
        for size in (None, 3000)
    ]
    np.testing.assert_array_equal(results[0].rr.counts, results[1].rr.counts)
    assert results[0].rr.norm == pytest.approx(20_000**2 / 10, rel=0.01)
    np.testing.assert_allclose(
        results[0].rr.normalized,
        dx.expected_rr(dx.Box(50), bins=EDGES).compute().normalized,
        rtol=0.015,
    )


@pytest.mark.parametrize(
    ("geometry", "other"),
    [
        ({"randoms": RANDOMS}, {"randoms": RANDOMS * 1.01}),
        ({"window": dx.Box(50)}, {"window": dx.Box(51)}),
        (
            {"window": dx.Box(50, selection=lambda x: 99 + x[:, 0])},
            {"window": dx.Box(50, selection=lambda x: 99 + x[:, 1])},
        ),
        ({"randoms": RANDOMS, "jackknife": 4}, {"randoms": RANDOMS, "jackknife": 5}),
    ],
)
def test_an_earlier_rr_is_reused_only_where_it_belongs(geometry, other, tmp_path):
    dx.correlate(DATA, bins=EDGES, tolerance=0.01, **geometry).compute().save(
        tmp_path / "first.npz"
    )
    first = dx.load(tmp_path / "first.npz")
    again = dx.correlate(DATA[:200], bins=EDGES, tolerance=0.01, rr=first, **geometry).compute()
    assert again.rr is first.rr
    with pytest.raises(dx.InputError, match="other bins"):
        dx.correlate(DATA, bins=EDGES[1:], rr=first, **geometry)
    with pytest.raises(dx.InputError, match="another geometry"):
        dx.correlate(DATA, bins=EDGES, rr=first, **other).compute()


def test_distances_in_mpc_take_the_h_of_the_cosmology():
    from astropy.cosmology import Planck18

    catalog = dx.Catalog.from_sky(
        [0], [0], distance=Planck18.comoving_distance([1]), cosmology=Planck18
    )
    np.testing.assert_allclose(
        catalog.positions, dx.Catalog.from_sky([0], [0], [1], cosmology=Planck18).positions
    )


def test_distances_are_those_of_astropy():
    from astropy.cosmology import FlatLambdaCDM, LambdaCDM, Planck18

    z = np.array([1e-4, 0.1, 0.7, 3, 20])
    curved = LambdaCDM(60, 0.4, 0.5)
    for given, model in [(0.31, FlatLambdaCDM(100, 0.31)), (Planck18, Planck18), (curved, curved)]:
        points = dx.Catalog.from_sky(0 * z + 90, 0 * z, z, cosmology=given).positions.compute()
        np.testing.assert_allclose(
            points[:, 1], model.comoving_distance(z).value * model.h, rtol=1e-8
        )


PYCORR = {
    "s": np.logspace(-0.5, 1, 31),
    "smu": dx.SMuBins(np.linspace(1, 41, 41), np.linspace(-1, 1, 21)),
    "rppi": dx.RpPiBins(np.linspace(1, 41, 41), np.linspace(-20, 20, 41)),
    "theta": dx.ThetaBins(np.logspace(-2, 0, 31)),
}


@pytest.mark.filterwarnings("ignore:xi is NaN")
@pytest.mark.parametrize("weights", ["no_weights", "individual_weights"])
@pytest.mark.parametrize("kind", PYCORR)
def test_the_tables_of_pycorr(shared, kind, weights):
    folder = shared / "data/pycorr-ref"
    weight = None if weights == "no_weights" else "individual_weight"
    data, randoms = (
        dx.read_catalog(folder / f"catalogs/{name}_1.txt", weight=weight)
        for name in ("data", "randoms")
    )
    result = dx.correlate(data, bins=PYCORR[kind], randoms=randoms, mean_separations=True).compute()
    plain = dx.correlate(data, bins=PYCORR[kind], randoms=randoms).compute()
    mean_column = 2 * len(result.bins.shape)
    for term, name in {"DD": "D1D1", "DR": "D1R1", "RR": "R1R1"}.items():
        path = folder / f"twopoint_{kind}/counts_{name}_{weights}.txt"
        table, counts = np.loadtxt(path), result.terms[term]
        assert counts.norm == pytest.approx(float(path.read_text().split()[2]), rel=1e-13)
        np.testing.assert_allclose(counts.counts.ravel(), table[:, -1], rtol=6e-12)
        np.testing.assert_allclose(plain.terms[term].counts.ravel(), table[:, -1], rtol=6e-12)
        np.testing.assert_allclose(counts.mean_separation.ravel(), table[:, mean_column], rtol=6e-7)
    table = np.loadtxt(folder / f"twopoint_{kind}/correlation_function_auto1_{weights}.txt")
    np.testing.assert_allclose(result.xi.ravel(), table[:, -1], rtol=6e-12, atol=1e-14)
    np.testing.assert_allclose(result.rr.mean_separation.ravel(), table[:, mean_column], rtol=6e-7)


@pytest.mark.parametrize(
    ("name", "files"),
    [
        ("gama-g15", ["real_galaxies", "random_galaxies"]),
        ("2dflens", ["2dflens_kidss_data.pqt", "2dflens_kidss_rand_5x.pqt"]),
    ],
)
def test_real_surveys_from_the_command(shared, name, files, capsys):
    from daskxi.cli.main import main

    case = json.loads((shared / "reference/surveys.json").read_text())[name]
    data, randoms = (str(shared / "data" / name / file) for file in files)
    weight = ["--weight", case["weight"]] if "weight" in case else []
    assert (
        main(
            [
                "xi",
                data,
                "--randoms",
                randoms,
                "--cosmology",
                "0.3",
                "--bins",
                *map(str, case["edges"]),
                *weight,
            ]
        )
        == 0
    )
    np.testing.assert_allclose(
        np.loadtxt(capsys.readouterr().out.splitlines())[:, 2], case["xi"], atol=1e-6
    )


def test_an_earlier_rr_is_checked_by_the_content_of_its_randoms():
    weights = np.linspace(0.1, 1, len(RANDOMS))
    first = dx.correlate(
        DATA, randoms=dx.Catalog.from_arrays(RANDOMS, weights), bins=EDGES
    ).compute()
    same = dx.Catalog.from_arrays(RANDOMS[::-1], 3 * weights[::-1], chunk_size=100)
    np.testing.assert_allclose(
        dx.correlate(DATA, randoms=same, bins=EDGES, rr=first).compute().xi, first.xi, atol=1e-12
    )
    swapped = dx.Catalog.from_arrays(RANDOMS, weights[[1, 0, *range(2, len(weights))]])
    with pytest.raises(dx.InputError, match="positions or weights differ"):
        dx.correlate(DATA, randoms=swapped, bins=EDGES, rr=first).compute()


def test_galaxies_in_both_catalogues_are_reported():
    with pytest.warns(dx.DaskxiWarning, match="paired with itself"):
        dx.correlate(DATA, DATA[:100], randoms=RANDOMS, randoms2=RANDOMS, bins=[0, 9]).compute()
