import shlex

import numpy as np
import pytest
from astropy.io import fits
from astropy.table import Table

import daskxi as dx
from daskxi.cli.main import main

EDGES = np.linspace(5, 25, 3)
ANGLES = "--ra 10 30 --dec -5 5 --theta --bins 0.5 1 2 --tolerance 0.02"
SPACE = "--cosmology 0.3 --bins lin:5:25:2"


def survey(size, seed):
    rng = np.random.default_rng(seed)
    z = np.cbrt(rng.uniform(0.05**3, 0.1**3, size))
    columns = {"ra": rng.uniform(10, 30, size), "dec": rng.uniform(-5, 5, size), "z": z}
    return Table(columns | {"bin": 1 + (z > 0.08), "w": rng.uniform(1, 2, size)})


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    survey(800, 0).write("g.fits")
    survey(2000, 1).write("r.fits")
    (tmp_path / "nz.txt").write_text("0.05 1\n0.07 3\n0.09 2\n")

    def run(line, status=0):
        assert main(shlex.split(line)) == status
        return capsys.readouterr()

    return run


def test_every_way_to_name_samples_gives_the_librarys_numbers(run):
    samples, randoms = (dx.read_samples(f, "bin", cosmology=0.3) for f in ("g.fits", "r.fits"))
    joint = dx.correlate_samples(samples, bins=EDGES, randoms=randoms, jackknife=4).compute()
    for name in "gr":
        table = Table.read(f"{name}.fits")
        for k in (1, 2):
            table[table["bin"] == k].write(f"{name}{k}.fits")
    run("ingest g.fits --labels bin --cosmology 0.3 -o g.zarr")
    cut = "--randoms r.fits --cut-randoms"
    for given in (
        f"g.fits --by bin {cut}",
        f"g.fits --by 'a=z <= 0.08' 'b=bin == 2' {cut}",
        f"g.zarr --by bin {cut}",
        "g1.fits far=g2.fits --randoms g1=r1.fits far=r2.fits",
    ):
        printed = run(f"samples {given} {SPACE} --jackknife 4 -o j.npz --overwrite").out
        np.testing.assert_array_equal(dx.load("j.npz").covariance, joint.covariance)
        np.testing.assert_allclose(np.loadtxt(printed.splitlines())[:, 4], joint.xi, 1e-7)
    assert "3 pairs of ['g1', 'far']" in run("info j.npz").out


def test_each_sample_gets_its_own_fitted_window(run):
    window = "--ra 10 30 --dec -5 5 --nz data --tolerance 0.05"
    run(f"samples g.fits --by bin --pairs auto {window} {SPACE} -o j.npz")
    run(f"xi g.fits --where 'bin == 2' {window} {SPACE} -o x.npz")
    np.testing.assert_array_equal(dx.load("j.npz")[2, 2].xi, dx.load("x.npz").xi)


def test_exports_and_regions(run):
    outputs = "-o j.npz w.sacc w.fits --format 2point --export-nz 1=nz.txt 2=nz.txt --plot w.png"
    regions = "--save-regions regions.npz --plot-regions regions.png"
    run(f"samples g.fits --by bin --pairs 1,2 {ANGLES} --jackknife 8 {outputs} {regions}")
    joint = dx.load("j.npz")
    np.testing.assert_array_equal(fits.getdata("w.fits", "COVMAT"), joint.covariance)
    assert fits.getdata("w.fits", "nz_lens")["BIN2"].tolist() == [1, 3, 2]
    np.testing.assert_array_equal(fits.getdata("w.sacc", -1)["value"], joint.xi)
    for source in ("regions.npz", "j.npz"):
        run(f"xi g.fits {ANGLES} --jackknife {source} -o x.npz x.sacc --overwrite")
        assert dx.load("x.npz").regions == joint.regions
    assert "8 compact ones on the sky" in run("info regions.npz").out
    euclid = "--cosmology Planck18 --format euclid --effective-redshift 0.08"
    run(f"xi g.fits --randoms r.fits --bins lin:5:25:2 --mu 4 {euclid} -o e.fits e.npz")
    np.testing.assert_array_equal(fits.getdata("e.fits")["XI2"], dx.load("e.npz").multipoles(2))


def test_clustering_redshifts(run):
    table = Table.read("g.fits")
    table["ra"] += np.sign(20 - table["ra"]) * 0.1
    table["ra", "dec"].write("photo.csv")
    reference = "--reference g.fits --reference-weight w --slices 0.05 0.08 0.1"
    run(f"redshifts photo.csv --randoms r.fits {reference} --bins 0.1 1 --cosmology 0.3 -o n.npz")
    expected = dx.clustering_redshifts(
        dx.read_catalog("photo.csv"),
        dx.read_catalog("g.fits", weight="w", cosmology=0.3),
        randoms=dx.read_catalog("r.fits", radial=None),
        slices=[0.05, 0.08, 0.1],
        bins=[0.1, 1],
        cosmology=0.3,
    ).compute()
    np.testing.assert_array_equal(dx.load("n.npz").nz, expected.nz)
    run(f"xi photo.csv {ANGLES} -o w.sacc --export-nz n.npz")
    np.testing.assert_array_equal(fits.getdata("w.sacc", 1)["nz"], expected.nz)
    assert "2 slices" in run("info n.npz").out


@pytest.mark.parametrize(
    ("line", "message"),
    [
        (f"samples g.fits --by z {ANGLES}", "For ranges, give conditions"),
        (f"samples g.fits --by 'z >= 0.1' {ANGLES}", "takes NAME=CONDITION"),
        (f"samples g.fits g.fits {ANGLES}", "a new name each time"),
        (f"samples g.fits --by bin --pairs 1,3 {ANGLES}", "not '1,3'"),
        (f"samples g.fits --by bin --randoms 1=r.fits {SPACE}", "for each of [1, 2]"),
        (f"samples g.fits --by bin --randoms r.fits {SPACE} -o x.sacc", "hold w(theta)"),
        (f"samples g.fits --by bin {ANGLES} -o x.sacc --export-nz nz.txt", "one NAME=FILE"),
        (f"samples g.fits --by bin {ANGLES} -o x.h5", "holds one measurement"),
        (f"xi g.fits {ANGLES} --save-regions r.npz", "need --jackknife"),
        (f"xi g.fits {ANGLES} --format 2point -o x.ecsv", "ends in .fits"),
        (f"xi g.fits --randoms r.fits {SPACE} --mu 4 --format euclid -o x.fits", "Omega_b"),
        (f"redshifts g.fits --reference g.fits --slices 0 0.08 1 {SPACE}", "needs its geometry"),
    ],
)
def test_bad_flags(run, line, message):
    assert message in run(line, 2).err
