import json
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pytest
from astropy.table import Table

import daskxi as dx

POINTS = np.random.default_rng(0).random((1500, 3)) * 60 + 20
RANDOMS = np.random.default_rng(1).random((4000, 3)) * 60 + 20
EDGES = np.linspace(4, 20, 5)


def measure(bins, **options):
    return dx.correlate(POINTS, bins=bins, randoms=RANDOMS, **options).compute()


def with_xi(bins, xi):
    one = dx.Counts(bins, np.ones(bins.shape), 1.0)
    return dx.Result(dx.Counts(bins, 1 + np.broadcast_to(xi, bins.shape), 1.0), one, one)


@pytest.mark.parametrize("start", [0, -1])
def test_multipoles_of_a_known_shape(start):
    mu = np.linspace(start, 1, 2001)
    squares = np.diff(mu**3) / 3 / np.diff(mu)
    result = with_xi(dx.SMuBins([1, 2], mu), squares)
    np.testing.assert_allclose(result.multipoles((0, 2, 4))[:, 0], [1 / 3, 2 / 3, 0], atol=1e-5)
    np.testing.assert_allclose(result.wedges([0, 0.5, 1])[:, 0], [1 / 12, 7 / 12])
    # Exact integrals over each bin leave no trace of a constant in the higher orders.
    np.testing.assert_allclose(
        with_xi(dx.SMuBins([1, 2], [start, 0.2, 1]), 3).multipoles((0, 2, 4))[:, 0],
        [3, 0, 0],
        atol=1e-14,
    )


def test_odd_multipoles_need_signs():
    assert with_xi(dx.SMuBins([1, 2], [-1, 0, 1]), [-1, 1]).multipoles(1) == pytest.approx(1.5)
    with pytest.raises(dx.InputError, match="signed"):
        with_xi(dx.SMuBins([1, 2], [0, 1]), 1).multipoles(1)


def test_wp_covers_both_signs_of_pi():
    folded = with_xi(dx.RpPiBins([1, 2], [0, 1, 4]), [5, 1])
    signed = with_xi(dx.RpPiBins([1, 2], [-4, -1, 0, 1, 4]), [1, 5, 5, 1])
    assert folded.wp() == signed.wp() == 16
    assert folded.wp(1) == signed.wp(1) == 10
    with pytest.raises(dx.InputError, match="nearest is 1"):
        folded.wp(2)


def test_rebinning_equals_counting_in_the_wider_bins():
    fine = measure(dx.SMuBins(EDGES, np.linspace(0, 1, 7)), jackknife=5, mean_separations=True)
    coarse = measure(dx.SMuBins([8, 16], [0, 0.5, 1]), jackknife=5, mean_separations=True)
    joined = fine.rebin([8, 16], 3)
    assert joined.bins == coarse.bins
    np.testing.assert_array_equal(joined.dd.counts, coarse.dd.counts)
    np.testing.assert_allclose(joined.covariance, coarse.covariance)
    np.testing.assert_allclose(joined.dd.mean_separation, coarse.dd.mean_separation)


def test_the_covariance_carries_through():
    result = measure(dx.RpPiBins(EDGES, [0, 5, 15]), jackknife=8)
    matrix = np.kron(np.eye(4), [10, 20])
    np.testing.assert_allclose(result.wp(covariance=True)[1], matrix @ result.covariance @ matrix.T)
    result = measure(dx.SMuBins(EDGES, [0, 0.5, 1]), jackknife=8)
    matrix = np.vstack([np.kron(np.eye(4), row) for row in ([0.5, 0.5], [-15 / 16, 15 / 16])])
    np.testing.assert_allclose(
        result.multipoles((0, 2), covariance=True)[1],
        matrix @ result.covariance @ matrix.T,
        atol=1e-16,
    )


def test_a_saved_result_loads_whole(tmp_path):
    options = {
        "window": dx.Box(60, origin=20),
        "jackknife": 3,
        "tolerance": 0.01,
        "mean_separations": True,
    }
    result = dx.correlate(
        POINTS, RANDOMS[:500], bins=dx.SMuBins(EDGES, [-1, 0, 1]), **options
    ).compute()
    result.save(tmp_path / "result")
    loaded = dx.load(tmp_path / "result")
    assert (loaded.bins, loaded.info) == (result.bins, result.info)
    for term, counts in result.terms.items():
        assert (loaded.terms[term].method, loaded.terms[term].norm) == (counts.method, counts.norm)
        for name in counts.ARRAYS:
            np.testing.assert_array_equal(getattr(loaded.terms[term], name), getattr(counts, name))
    np.testing.assert_array_equal(loaded.covariance, result.covariance)
    np.testing.assert_array_equal(loaded.integration_error, result.integration_error)


def test_a_result_is_never_lost_to_a_write(tmp_path, monkeypatch):
    path, result = tmp_path / "xi.npz", measure(EDGES)
    result.save(path)
    with pytest.raises(dx.InputError, match="overwrite=True"):
        result.save(path)
    monkeypatch.setattr("os.fsync", lambda _: (_ for _ in ()).throw(OSError("disk full")))
    with pytest.raises(OSError, match="disk full"):
        result.rebin(2).save(path, overwrite=True)
    np.testing.assert_array_equal(dx.load(path).xi, result.xi)
    assert list(tmp_path.iterdir()) == [path]


def test_damaged_and_newer_files_are_refused(tmp_path):
    measure(EDGES).save(tmp_path / "xi.npz")
    (tmp_path / "cut.npz").write_bytes((tmp_path / "xi.npz").read_bytes()[:900])
    with pytest.raises(dx.InputError, match="damaged"):
        dx.load(tmp_path / "cut.npz")
    np.savez(tmp_path / "new.npz", header=json.dumps({"format": "daskxi-result", "version": 99}))
    with pytest.raises(dx.InputError, match="Upgrade"):
        dx.load(tmp_path / "new.npz")


@pytest.mark.parametrize("extension", ["ecsv", "fits", "csv"])
def test_tables(tmp_path, extension):
    result = measure(dx.RpPiBins(EDGES, [0, 5, 15]), jackknife=4)
    result.export(tmp_path / f"xi.{extension}")
    table = Table.read(tmp_path / f"xi.{extension}")
    assert (table["rp_lo"][3], table["pi_hi"][3], table["xi"][3]) == (8, 15, result.xi[1, 1])
    np.testing.assert_allclose(table["jackknife_error"], np.sqrt(np.diag(result.covariance)))


@pytest.mark.parametrize(
    ("bins", "label", "expected"),
    [
        (EDGES, r"\xi(s)", lambda r: r.xi * r.bins.centers**2),
        (
            dx.SMuBins(EDGES, np.linspace(0, 1, 11)),
            r"\xi_\ell",
            lambda r: r.multipoles(0) * r.bins.centers**2,
        ),
        (dx.RpPiBins(EDGES, [0, 5, 15]), "w_p", lambda r: r.wp() * r.bins.centers),
        (dx.ThetaBins(EDGES), r"w(\theta)", lambda r: r.xi * r.bins.centers),
    ],
)
def test_each_kind_has_its_plot(bins, label, expected):
    result = measure(bins, jackknife=4)
    ax = result.plot()
    assert label in ax.get_ylabel()
    np.testing.assert_allclose(np.asarray(ax.lines[0].get_ydata(), float), expected(result))
    plt.close(ax.figure)


FORMAT_1 = Path(__file__).parents[1] / "format-1"


def test_files_of_format_1_keep_opening():
    """Written once, by version 0.1.0. They must never be made again."""
    lattice = np.indices((4, 4, 4)).reshape(3, -1).T.astype(float)
    catalog = dx.open_catalog(FORMAT_1 / "lattice.zarr")
    positions = catalog.positions.compute()
    np.testing.assert_array_equal(positions[np.lexsort(positions.T[::-1])], lattice)
    np.testing.assert_array_equal(catalog.weights.compute(), 1 + positions[:, 0])
    np.testing.assert_array_equal(catalog.labels.compute(), positions[:, 1] // 2)
    result = dx.load(FORMAT_1 / "lattice.npz")
    assert result.bins == dx.SMuBins([0.5, 1.2, 1.8], [0, 0.5, 1], "z")
    np.testing.assert_array_equal(
        result.dd.counts, dx.count_pairs(catalog, bins=result.bins).compute().counts
    )
    np.testing.assert_allclose(result.xi, np.load(FORMAT_1 / "lattice.npz")["xi"], rtol=1e-14)
    assert result.realizations.shape == (2, 2, 2)
    assert result.dr.estimates.shape == (4, 2, 2)
    assert result.dd.mean_separation[0, 0] == 1
    assert result.info["windows"][0]["size"] == [4, 4, 4]


def test_tables_and_plots_show_the_same_projections_with_units(tmp_path):
    result = measure(dx.RpPiBins(EDGES, [0, 5, 15]), jackknife=4)
    table, ax = result.to_table(wp=[5, 15]), result.plot(wp=[5, 15])
    for pimax, drawn in zip((5, 15), ax.containers, strict=True):
        values, covariance = result.wp(pimax, covariance=True)
        np.testing.assert_allclose(table[f"wp_{pimax}"], values)
        np.testing.assert_allclose(table[f"wp_{pimax}_error"], np.sqrt(np.diag(covariance)))
        np.testing.assert_allclose(
            np.asarray(drawn[0].get_ydata(), float), values * result.bins.centers
        )
    assert "(Mpc/h)$^2$" in ax.get_ylabel()
    assert str(table["rp_lo"].unit) == str(table["wp_5"].unit) == "Mpc / littleh"
    plt.close(ax.figure)
    for name in ("w.fits", "w.ecsv"):
        measure(dx.ThetaBins(EDGES)).export(tmp_path / name)
        assert Table.read(tmp_path / name)["theta_lo"].unit == "deg"


def test_the_integration_error_of_a_projection_is_its_scatter_among_seeds():
    box, bins = dx.Box(50), dx.SMuBins([5, 15, 25], np.linspace(0, 1, 6), "z")
    data, methods = box.sample(300, sequence="random"), {"dr": dx.Shells(4), "rr": dx.Shells(2000)}
    tables = [
        dx.correlate(data, bins=bins, window=box, seed=seed, **methods)
        .compute()
        .to_table(multipoles=2)
        for seed in range(30)
    ]
    scatter = np.std([table["xi_2"] for table in tables], axis=0)
    reported = np.mean([table["xi_2_integration_error"] for table in tables], axis=0)
    np.testing.assert_allclose(scatter, reported, rtol=0.35)


def test_every_nan_is_explained():
    points = np.array([[0.0, 0, 0], [1, 0, 0], [9, 0, 0], [9, 3, 0]])
    catalog = dx.Catalog.from_arrays(points, labels=[0, 0, 1, 1])
    options = {"jackknife": "labels", "mean_separations": True, "bins": [0.5, 2, 2.5]}
    with pytest.warns(dx.DaskxiWarning) as caught:
        result = dx.correlate(catalog, randoms=catalog, **options).compute()
    assert [str(warning.message) for warning in caught] == result.notes[:2]
    starts = ["xi is NaN in 1", "The jackknife error is NaN in 1", "The integration", "The mean"]
    assert all(map(str.startswith, result.notes, starts))
    assert len(result.notes) == len(starts)
