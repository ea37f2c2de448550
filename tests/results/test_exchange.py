import brute
import numpy as np
import pytest
from astropy.cosmology import Planck18
from astropy.io import fits

import daskxi as dx

STRIP = dx.Survey(dx.SkyRectangle((0, 30), (0, 3)) - dx.SkyRectangle((5, 7), (1, 2)))
BINS, RANDOMS = dx.ThetaBins(np.geomspace(0.3, 4.8, 5)), STRIP.sample(2000, sequence="random")
NAMES, Z = ["near z<0.3", 7], np.linspace(0, 1, 6)
NZ = {"near z<0.3": (Z, [1, 4, 2, 1, 0]), 7: (Z, [0, 1, 2, 5, 1])}


@pytest.fixture(scope="module")
def joint():
    samples = {n: STRIP.sample(500, sequence="random", seed=k + 1) for k, n in enumerate(NAMES)}
    return dx.correlate_samples(samples, bins=BINS, randoms=RANDOMS, jackknife=32).compute()


def test_each_angle_is_the_mean_over_the_pairs_in_rr(joint, tmp_path):
    positions = RANDOMS.positions.compute()
    angles = brute.angles(positions, positions)
    sums, pairs = (np.histogram(angles, BINS.edges, weights=w)[0] for w in (angles, None))
    options = {"bins": BINS, "randoms": RANDOMS, "mean_separations": True}
    counted = dx.correlate(STRIP.sample(50), **options).compute()
    for result, tolerance in ((counted, 1e-6), (joint[7, 7], 0.006)):
        result.export(tmp_path / "w.sacc", overwrite=True)
        found = fits.getdata(tmp_path / "w.sacc", -1)["theta"]
        np.testing.assert_allclose(found, 60 * sums / pairs, tolerance)
    assert abs(BINS.centers / (sums / pairs) - 1).max() > 0.03


def test_the_layout_of_a_2point_file(joint, tmp_path):
    joint.export(tmp_path / "w.fits", format="2point", nz=NZ)
    with fits.open(tmp_path / "w.fits") as file:
        table, header = file["wtheta"].data, file["wtheta"].header
        assert (header["2PTDATA"], header["QUANT1"], header["BIN1"]) == (True, "GPR", NAMES[0])
        assert (table["BIN1"][::4].tolist(), table["BIN2"][::4].tolist()) == ([1, 1, 2], [1, 2, 2])
        np.testing.assert_array_equal(table["VALUE"], joint.xi)
        np.testing.assert_array_equal(file["COVMAT"].data, joint.covariance)


def test_sacc_reads_our_numbers(joint, tmp_path):
    sacc = pytest.importorskip("sacc")
    joint.export(tmp_path / "w.sacc", nz={7: NZ[7]})
    found = sacc.Sacc.load_fits(str(tmp_path / "w.sacc"))
    np.testing.assert_array_equal(found.mean, joint.xi)
    np.testing.assert_array_equal(found.covariance.dense, joint.covariance)
    theta, xi, covariance = found.get_theta_xi("galaxy_density_xi", NAMES[0], "7", return_cov=True)
    np.testing.assert_array_equal(xi, joint[NAMES[0], 7].xi)
    np.testing.assert_allclose(covariance, joint[NAMES[0], 7].covariance, 1e-12)
    np.testing.assert_array_equal(np.searchsorted(60 * BINS.edges, theta), [1, 2, 3, 4])
    np.testing.assert_allclose(
        [found.tracers["7"].z, found.tracers["7"].nz], [Z[1:] - 0.1, NZ[7][1]]
    )
    assert found.tracers[NAMES[0]].quantity == "galaxy_density"
    found.remove_selection(theta__lt=60)
    found.save_fits(str(tmp_path / "cut.fits"))
    assert len(sacc.Sacc.load_fits(str(tmp_path / "cut.fits"))) == 6


@pytest.mark.parametrize("nz", [NZ, None], ids=["with n(z)", "without"])
def test_twopoint_reads_our_numbers(joint, tmp_path, nz):
    twopoint = pytest.importorskip("twopoint")
    joint.export(tmp_path / "w.fits", format="2point", nz=nz)
    found = twopoint.TwoPointFile.from_fits(str(tmp_path / "w.fits"))
    spectrum = found.get_spectrum("wtheta")
    np.testing.assert_array_equal(spectrum.get_pair(1, 2)[1], joint[NAMES[0], 7].xi)
    np.testing.assert_allclose(spectrum.get_error(2, 2), joint[7, 7].jackknife_error, 1e-12)
    np.testing.assert_array_equal(found.covmat, joint.covariance)
    np.testing.assert_allclose(spectrum.angle_min[:4], 60 * BINS.edges[:-1])
    assert spectrum.angle_unit == "arcmin"
    if nz:
        np.testing.assert_array_equal(found.get_kernel(spectrum.kernel1).nzs[1], NZ[7][1])


@pytest.fixture(scope="module")
def in_space():
    box, bins = dx.Box(100, periodic=True), dx.SMuBins([5, 15, 25], np.linspace(0, 1, 7), "z")
    points = np.random.default_rng(0).random((1000, 3)) * 100
    return dx.correlate(points, bins=bins, window=box, jackknife=16).compute()


def test_euclidlib_reads_our_numbers(in_space, tmp_path):
    reader = pytest.importorskip("euclidlib.le3.twopcf_gc")
    in_space.export(path := tmp_path / "xi.fits", format="euclid", cosmology=Planck18, redshift=1.1)
    key, (values, covariance) = ("SPE", "SPE", 0, 0), in_space.multipoles(covariance=True)
    found = reader.twopoint_correlation_multipoles(path)[key]
    np.testing.assert_array_equal(found.multipoles[::2], values)
    assert (found.s.tolist(), found.zeff, found.multipoles[1::2].any()) == ([10, 20], 1.1, False)
    assert found.fiducial_cosmology["Omega_m0"] == Planck18.Om0
    blocks = reader.twopoint_correlation_multipole_covariance(path)[key].covariance
    whole = np.block([[blocks[f"{a}-{b}"] for b in (0, 2, 4)] for a in (0, 2, 4)])
    np.testing.assert_array_equal(whole, covariance)


def test_a_covariance_without_an_inverse_draws_a_warning(tmp_path):
    result = dx.correlate(STRIP.sample(300), bins=BINS, randoms=RANDOMS, jackknife=4).compute()
    with pytest.warns(dx.DaskxiWarning, match="4 jackknife regions are too few for 4 numbers"):
        result.export(tmp_path / "w.sacc")
    result.export(tmp_path / "own.sacc", covariance=np.eye(4))
    np.testing.assert_array_equal(fits.getdata(tmp_path / "own.sacc", -2)["row"], np.eye(4))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"nz": {"far": NZ[7]}}, "none of the samples"),
        ({"nz": {7: (Z, [1, 2])}}, "a redshift for each value"),
        ({"nz": {7: (Z, [1, 2, np.nan, 1, 1])}}, "finite values"),
        ({"nz": {7: NZ[7]}, "format": "2point"}, "of every sample"),
        ({"covariance": np.eye(3)}, "holds 12 numbers"),
        ({"multipoles": True}, "takes nz, covariance"),
        ({"format": "euclid"}, "one auto-correlation"),
    ],
)
def test_bad_input_writes_nothing(joint, tmp_path, options, message):
    with pytest.raises(dx.InputError, match=message):
        joint.export(tmp_path / "w.sacc", **options)
    assert not list(tmp_path.iterdir())
