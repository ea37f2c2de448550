"""Covariances that are saved, joined, exported, and made by the command."""

import json
from pathlib import Path

import h5py
import numpy as np
import pytest
from astropy.io import fits

import daskxi as dx
from daskxi.cli.main import main

BINS = dx.SMuBins([0, 5, 10, 15, 20], np.linspace(0, 1, 5), "z")


def poisson(side, count):
    """Without clustering, a bin's variance is 1 over its number of distinct pairs."""
    box = dx.Box(side, periodic=True)
    points = np.random.default_rng(count).random((count, 3)) * side
    job = dx.gaussian_covariance(
        points, bins=BINS, xi=lambda s, mu: 0, window=box, multipoles=(0, 2)
    )
    pairs = count * (count - 1) / 2 * 4 * np.pi / 3 * np.diff(BINS.edges**3) / side**3
    return job.compute(), pairs, dx.correlate(points, bins=BINS, window=box).compute()


@pytest.fixture(scope="module")
def north():
    return poisson(100, 2000)


def test_a_file_keeps_everything(north, tmp_path, capsys):
    north[0].save(tmp_path / "north.npz")
    for name, value in vars(dx.load(tmp_path / "north.npz")).items():
        np.testing.assert_equal(value, getattr(north[0], name))
    assert main(["info", str(tmp_path / "north.npz")]) == 0
    assert "Covariance of multipoles [0, 2]" in capsys.readouterr().out


def test_version_1_opens(north):
    old = dx.load(Path(__file__).parents[1] / "format-1/covariance.npz")
    assert (old.bins, old.multipoles, old.wp, old.shot_noise) == (BINS, [0, 2], None, 1)
    np.testing.assert_allclose(np.diag(old.matrix)[:4], 1 / north[1], rtol=1e-6)


def test_regions_join_as_their_pairs_add_up(north, tmp_path):
    south = poisson(150, 1500)
    names = [str(tmp_path / name) for name in ("north.npz", "south.npz", "both.npz")]
    north[0].save(names[0])
    south[0].save(names[1])
    assert main(["combine", *names[:2], "-o", names[2]]) == 0
    both = dx.load(names[2])
    np.testing.assert_allclose(np.diag(both.matrix)[:4], 1 / (north[1] + south[1]), rtol=1e-6)
    with pytest.raises(dx.InputError, match="same region"):
        dx.combine([both, south[0]])


def test_an_lsstypes_file_has_the_values_with_their_matrix(north, tmp_path):
    covariance, _, result = north
    covariance.export(path := tmp_path / "covariance.h5", result)
    with h5py.File(path) as file:
        np.testing.assert_array_equal(file["value"], covariance.matrix)
        np.testing.assert_array_equal(file["observable/2/value"], result.multipoles(2))
        assert json.loads(file.attrs["daskxi"])["shot_noise"] == 1
    read = pytest.importorskip("lsstypes").read(path)
    np.testing.assert_array_equal(read.value(), covariance.matrix)
    np.testing.assert_array_equal(read.observable.value(), result.multipoles((0, 2)).ravel())


def test_a_sacc_file_takes_it_in_place_of_the_jackknife(tmp_path):
    points, window = np.random.default_rng(0).normal(size=(900, 3)), dx.Survey(dx.SkyRectangle())
    options = {"bins": dx.ThetaBins([0, 2, 4, 6]), "window": window}
    result = dx.correlate(points, jackknife=4, tolerance=0.01, **options).compute()
    covariance = dx.gaussian_covariance(points, xi=result, tolerance=0.1, **options).compute()
    covariance.export(path := tmp_path / "w.sacc", result)
    np.testing.assert_array_equal(
        fits.getdata(path, "covariance:full:cov")["row"], covariance.matrix
    )
    read = pytest.importorskip("sacc").Sacc.load_fits(str(path))
    np.testing.assert_array_equal(read.covariance.dense, covariance.matrix)


@pytest.fixture
def command(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.save("box.npy", np.random.default_rng(0).random((5000, 3)) * 100)
    flags = "xi box.npy --xyz 0 1 2 --box 100 --periodic --bins lin:0:20:8 --mu 4 --los z"
    return lambda more: main([*flags.split(), *more.split()])


def test_the_command_gives_what_the_function_gives(command):
    flags = "--rebin 2 --multipoles 0 2 --shot-noise 1.2 --covariance c.npz c.h5"
    assert command(flags) == 0
    options = {"bins": BINS, "window": dx.Box(100, periodic=True), "multipoles": (0, 2)}
    fine = dx.SMuBins(np.linspace(0, 20, 9), BINS.mu_edges, "z")
    result = dx.correlate(np.load("box.npy"), bins=fine, window=options["window"]).compute()
    job = dx.gaussian_covariance(np.load("box.npy"), xi=result, shot_noise=1.2, **options)
    np.testing.assert_allclose(dx.load("c.npz").matrix, job.compute().matrix, rtol=1e-9)
    assert Path("c.h5").exists()


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--shot-noise 2", "need --covariance"),
        ("--covariance c.npz --shot-noise jackknife", "needs --jackknife"),
        ("--covariance c.npz --shot-noise -1", "--shot-noise"),
        ("--covariance c.npz --data2 box.npy", "--data2"),
        ("--covariance c.csv --multipoles", "c.csv"),
        ("--covariance c.sacc", "w(theta)"),
        ("--covariance c.h5", "multipoles"),
        ("--covariance c.npz -o c.npz", "both name"),
    ],
)
def test_the_command_refuses_before_it_measures(command, capsys, flags, message):
    assert command(flags) == 2
    printed = capsys.readouterr()
    assert message in printed.err
    assert not printed.out
