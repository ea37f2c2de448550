import subprocess
import sys

import numpy as np
import pytest
from astropy.table import Table

import daskxi as dx
from daskxi import kernels, sky
from daskxi.cli.main import main

rng = np.random.default_rng(0)
BOX = rng.random((1500, 3)) * 100
RA = rng.uniform(10, 30, 1500)
DEC = rng.uniform(-5, 5, 1500)
Z = np.cbrt(rng.uniform(0.05**3, 0.1**3, 1500))
EDGES = np.linspace(5, 25, 5)


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    Table(BOX, names=list("xyz")).write("box.csv")
    Table({"ra": RA, "dec": DEC, "z": Z}).write("sky.fits")
    (tmp_path / "nz.txt").write_text("0.05 1\n0.1 1\n")

    def run(line, status=0):
        assert main(line.split()) == status
        return capsys.readouterr()

    return run


def table(output):
    return np.genfromtxt(output.out.splitlines(), names=True)


def test_a_box_with_every_output(run):
    printed = run(
        "xi box.csv --box 100 --periodic --bins lin:5:25:4 --mu 6 --los z --jackknife 4 --tolerance"
        " 0.01 --multipoles 0 2 --wedges 0 0.5 1 -o xi.npz xi.ecsv --plot xi.png"
    )
    bins = dx.SMuBins(EDGES, np.linspace(0, 1, 7), "z")
    expected = dx.correlate(
        BOX, bins=bins, window=dx.Box(100, periodic=True), jackknife=4, tolerance=0.01
    ).compute()
    poles, covariance = expected.multipoles((0, 2), covariance=True)
    np.testing.assert_allclose(table(printed)["xi_2"], poles[1], rtol=1e-7)
    np.testing.assert_allclose(
        Table.read("xi.ecsv")["xi_2_error"], np.sqrt(np.diag(covariance))[4:]
    )
    np.testing.assert_array_equal(dx.load("xi.npz").xi, expected.xi)
    assert "x=x" in printed.err
    assert "landy-szalay" in run("info xi.npz").out
    assert "--overwrite" in run("xi box.csv --box 100 --bins 1,2 --plot xi.png", status=2).err


def test_the_papers_estimator_and_reuse_of_its_rr(run):
    first = run(
        "xi box.csv --box 100 --bins 5 10 15 20 25 --dr shared-shells:16:sobol --rr two-sets:1e3"
        " --seed 3 -o first.npz"
    )
    methods = {"dr": dx.Shells(16, "sobol", shared=True), "rr": dx.TwoSets(1000)}
    np.testing.assert_allclose(
        table(first)["xi"],
        dx.correlate(BOX, bins=EDGES, window=dx.Box(100), seed=3, **methods).compute().xi,
        rtol=1e-7,
    )
    np.testing.assert_array_equal(
        table(run("xi box.csv --box 100 --bins lin:5:25:4 --rr first.npz"))["rr"],
        table(first)["rr"],
    )


def test_a_survey_without_randoms(run):
    printed = run(
        "xi sky.fits --cosmology 0.3 --ra 10 30 --dec -5 5 --nz nz.txt --nz-kind density --bins"
        " lin:5:25:4 --pi lin:0:20:2 --wp --tolerance 0.01 --plot-window window.png"
    )
    window = dx.Survey(
        dx.SkyRectangle((10, 30), (-5, 5)),
        dx.RadialSelection.from_table([0.05, 0.1], [1, 1], kind="density", cosmology=0.3),
    )
    data = dx.Catalog.from_sky(RA, DEC, Z, cosmology=0.3)
    expected = dx.correlate(
        data, bins=dx.RpPiBins(EDGES, [0, 10, 20]), window=window, tolerance=0.01
    ).compute()
    np.testing.assert_allclose(table(printed)["wp"], expected.wp(), rtol=1e-7)
    angular = table(
        run("xi sky.fits --ra 10 30 --dec -5 5 --theta --bins log:0.5:2:2 --tolerance 0.01")
    )
    assert np.abs(angular["xi"]).max() < 0.05


def test_a_cross_correlation_with_a_window_from_randoms(run):
    randoms = dx.Survey(dx.SkyRectangle((10, 30), (-5, 5))).sample(100_000).positions.compute()
    Table(sky.angles(randoms), names=["alpha", "delta"]).write("randoms.fits")
    line = (
        "xi sky.fits --data2 sky.fits --randoms randoms.fits --randoms-sky alpha delta --theta"
        " --bins 0.5 1 2 --tolerance 0.002"
    )
    counted = table(run(f"{line} --randoms2 randoms.fits --rr split:10"))
    integrated = table(run(f"{line} --window-from-randoms --nside 256"))
    np.testing.assert_allclose(integrated["xi"], counted["xi"], atol=0.01)


def test_ingest_plan_and_count_on_a_cluster(run, client):
    assert "1,500 points in 3 chunks" in run("ingest box.csv -o store --chunk-size 500").err
    assert "All 3 chunks match" in run("info store --verify").out
    plan = run("xi store --box 100 --bins lin:5:25:4 --dry-run").out
    assert all(word in plan for word in ("chunks", "tasks", "pairs", "memory", "time", "Exact"))
    expected = run("xi box.csv --box 100 --bins lin:5:25:4").out
    client.write_scheduler_file("scheduler.json")
    for flag in (f"--scheduler {client.scheduler.address}", "--scheduler-file scheduler.json"):
        assert run(f"xi store --box 100 --bins lin:5:25:4 {flag}").out == expected


def test_flags_cannot_contradict_a_store(run):
    run("ingest sky.fits --cosmology 0.3 --weight z -o store")
    line = "xi store --randoms sky.fits --bins 5 10 --cosmology"
    assert "has the cosmology" in run(f"{line} 0.25", status=2).err
    assert "--randoms-weight" in run(f"{line} 0.3", status=2).err
    assert (
        "has weights"
        in run("xi store --randoms store --randoms-weight none --bins 5 10", status=2).err
    )


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("xi none.csv --box 1 --bins 1,2", "no file none.csv"),
        ("xi box.csv --box 100 --bins 1,2 --unit x", "COLUMN=UNIT"),
        ("xi box.csv --randoms box.csv --bins 1,2 --randoms-unit x", "COLUMN=UNIT"),
        ("xi box.csv --bins 1,2", "--randoms, --window, --box"),
        ("xi box.csv --box 100 --bins 1:2:3", "lin:FIRST"),
        ("xi box.csv --box 100 --bins 1,2 --wp", "RpPiBins"),
        ("xi box.csv --box 100 --bins 1,2 --dr magic", "no method"),
        ("xi box.csv --box 100 --bins 1,2 -o nowhere/xi.npz", "does not exist"),
        ("xi box.csv --sphere 200 --periodic --bins 1,2", "need --box"),
        ("xi sky.fits --ra 10 30 --nz data --bins 1,2", "--cosmology"),
        ("xi sky.fits --ra 10 30 --nz nz.txt --cosmology planck18 --bins 1,2", "--nz-kind"),
    ],
)
def test_errors_are_one_line(run, line, message):
    last = run(line, status=2).err.splitlines()[-1]
    assert last.startswith("daskxi: error:")
    assert message in last


def test_info_shows_the_kernel(run, monkeypatch):
    monkeypatch.setenv(kernels.VARIABLE, "baseline")
    assert "kernel: baseline" in run("info").out
    assert "dec" in run("info sky.fits").out


def test_the_demo_finds_the_known_xi(run):
    found = table(run("demo --plot demo.png"))
    assert (np.abs(found["xi"] - found["true_xi"]) < 4 * found["jackknife_error"]).all()
    assert (found["jackknife_error"] < 0.1).all()


def test_help_imports_nothing_heavy():
    script = (
        "import sys; from daskxi.cli.main import main, make_parser; make_parser(); print({'numpy',"
        " 'dask'} & set(sys.modules))"
    )
    assert (
        subprocess.run(
            [sys.executable, "-c", script], capture_output=True, text=True, check=True
        ).stdout
        == "set()\n"
    )
