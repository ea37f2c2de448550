import dask.array
import numpy as np
import pytest
from astropy import units
from astropy.cosmology import Planck18
from astropy.table import Table
from scipy.special import eval_legendre

import daskxi as dx
from daskxi.cli.main import main
from daskxi.mocks import ThomasProcess

BOX = dx.Box(100, origin=-50, periodic=True)
POINTS, VELOCITIES = (
    np.array([[0.0, 49, 1], [3, -49.5, 2]]),
    np.array([[5.0, 300, 7], [9, -800, 0]]),
)


def test_the_shift_is_that_of_astropys_hubble_rate_and_is_wrapped():
    shift = VELOCITIES[:, 1] * 2 / Planck18.H(1).value * Planck18.h
    expected = np.column_stack([POINTS[:, 0], POINTS[:, 1] + shift - [100, -100], POINTS[:, 2]])
    for velocities, unit in [
        (VELOCITIES, "km/s"),
        (VELOCITIES * 2**0.5, "sqrt(a) km/s"),
        (VELOCITIES[:, 1] * 2, "comoving km/s"),
        (VELOCITIES * 1000 * units.m / units.s, None),
        (dask.array.from_array(VELOCITIES, chunks=1), "km/s"),
    ]:
        found = BOX.redshift_space(
            POINTS, velocities, redshift=1, cosmology=Planck18, unit=unit, axis="y"
        )
        np.testing.assert_allclose(found, expected)


def test_the_unit_is_never_guessed():
    with pytest.raises(dx.InputError, match="State the velocities' unit"):
        BOX.redshift_space(POINTS, VELOCITIES, redshift=1, cosmology=0.3)


def test_a_gaussian_dispersion_gives_its_quadrupole():
    """Gaussian clouds stay Gaussian, and only get longer."""
    process, box, edges = (
        ThomasProcess(4e-4, 4, 2.0),
        dx.Box(500, periodic=True),
        np.arange(2.0, 13, 2),
    )
    points = process.sample(500)
    velocities = np.random.default_rng(0).normal(0, 300, points.shape)
    moved = box.redshift_space(points, velocities, redshift=0.5, cosmology=0.3, unit="km/s")
    bins = dx.SMuBins(edges, np.linspace(0, 1, 101), "z")
    found = dx.correlate(moved, bins=bins, window=box).compute().multipoles(2)
    across, along = 2 * 2.0**2, 2 * (2.0**2 + (3 * 1.5) ** 2 / (0.3 * 1.5**3 + 0.7))
    s, mu = np.linspace(2.005, 11.995, 1000)[:, None], np.linspace(0.0005, 0.9995, 1000)
    xi = np.exp(-(s**2) * ((1 - mu**2) / across + mu**2 / along) / 2)
    xi /= process.parent_density * np.sqrt((2 * np.pi) ** 3 * across**2 * along)
    quadrupole = (5 * xi * eval_legendre(2, mu)).mean(axis=1).reshape(5, -1)
    np.testing.assert_allclose(
        found, np.average(quadrupole, 1, s.reshape(5, -1) ** 2), rtol=0.03, atol=0.1
    )


SNAPSHOT = {"redshift": 0.5, "cosmology": 0.3, "unit": "km/s"}


@pytest.fixture
def halos(tmp_path, monkeypatch):
    """The table, and where its points are seen."""
    monkeypatch.chdir(tmp_path)
    rng = np.random.default_rng(0)
    table = Table({"pos": rng.uniform(-50, 50, (2000, 3)), "vel": rng.normal(0, 500, (2000, 3))})
    table["mass"] = rng.random(2000)
    table.write("halos.fits")
    seen = np.array(table["pos"])
    seen[:, 2] += table["vel"][:, 2] * 1.5 / (100 * np.sqrt(0.3 * 1.5**3 + 0.7))
    return table, (seen + 50) % 100 - 50


@pytest.mark.parametrize("lazy_bytes", [0, 2**26])
def test_each_point_of_a_file_gets_its_own_velocity(halos, monkeypatch, lazy_bytes):
    monkeypatch.setattr("daskxi.catalogs.reading.LAZY_BYTES", lazy_bytes)
    table, seen = halos
    whole = dx.read_catalog("halos.fits", weight="mass", chunk_size=100)
    for given in (whole.positions, np.asarray(whole.positions)):
        np.testing.assert_allclose(BOX.redshift_space(given, table["vel"], **SNAPSHOT), seen, 1e-6)
    heavy = dx.read_catalog("halos.fits", weight="mass", where="mass > 0.5", chunk_size=100)
    kept = table["mass"] > 0.5
    for velocities in ("vel", "vel[2]", (3, 4, 5), np.array(table["vel"])[kept]):
        moved = BOX.redshift_space(heavy, velocities, **SNAPSHOT)
        np.testing.assert_allclose(moved.positions, seen[kept], 1e-6)
        np.testing.assert_array_equal(moved.weights, table["mass"][kept])
    with pytest.raises(dx.InputError, match="name the velocities' columns"):
        BOX.redshift_space(heavy.positions, table["vel"], **SNAPSHOT)


def test_a_stores_order_is_not_taken_for_its_files(halos):
    stored = dx.read_catalog("halos.fits", chunk_size=100).to_zarr("store")
    with pytest.warns(dx.DaskxiWarning, match="reordered"):
        BOX.redshift_space(stored.positions, halos[0]["vel"], **SNAPSHOT)
    with pytest.warns(dx.DaskxiWarning, match="reordered"):
        dx.Catalog.from_arrays(stored.positions + 1, halos[0]["mass"])
    dx.Catalog.from_arrays(stored.positions + 1, stored.weights)
    with pytest.raises(dx.InputError, match="A store keeps none"):
        BOX.redshift_space(stored, "vel", **SNAPSHOT)


@pytest.mark.parametrize("many", ["", "--many"])
def test_the_command_moves_the_points(halos, many):
    flags = "xi halos.fits --box 100 --origin -50 --periodic --bins 5,15 --mu 2 --los z -o xi.npz"
    flags += (
        f" --velocities vel --velocity-unit km/s --snapshot-redshift 0.5 --cosmology 0.3 {many}"
    )
    assert main(flags.split()) == 0
    expected = dx.correlate(halos[1], bins=dx.SMuBins([5, 15], [0, 0.5, 1], "z"), window=BOX)
    np.testing.assert_allclose(dx.load("xi.npz").xi.ravel(), expected.compute().xi.ravel())
