"""Choosing a sample from the command, and what the output says of it."""

import numpy as np
import pytest
from astropy.table import Table

import daskxi as dx
from daskxi.cli.main import main

FORMULA = "WEIGHT_SYSTOT * (WEIGHT_CP + WEIGHT_NOZ - 1)"


def boss_style(path, edges, counts, size, seed):
    """Unclustered galaxies over a table's whole range. Each stands for as many as its weight."""
    rng = np.random.default_rng(seed)
    z = np.interp(rng.random(size), np.append(0, np.cumsum(counts)) / counts.sum(), edges)
    ra, dec = rng.uniform(120, 180, size), np.degrees(np.arcsin(rng.uniform(0, 0.5, size)))
    weights = {
        "WEIGHT_SYSTOT": 1 + 0.3 * (ra > 150),
        "WEIGHT_CP": 1 + (dec > 20),
        "WEIGHT_NOZ": 1 + (z > 0.6),
    }
    table = Table({"RA": ra, "DEC": dec, "Z": z, **weights})
    total = weights["WEIGHT_SYSTOT"] * (weights["WEIGHT_CP"] + weights["WEIGHT_NOZ"] - 1)
    table[rng.random(size) * total < 1].write(path)


def test_a_boss_analysis_with_the_real_nbar_table(shared, tmp_path, capsys):
    nbar = shared / "data/nz/nbar_DR12v5_CMASS_North_om0p31_Pfkp10000.dat"
    _, low, high, *_, counts = np.loadtxt(nbar).T
    boss_style(galaxies := tmp_path / "cmass.fits", np.append(low, high[-1]), counts, 150_000, 0)
    flags = (
        f"xi {galaxies} --cosmology 0.31 --redshifts 0.43 0.7 --ra 120 180 --dec 0 30 --nz {nbar}"
    )
    flags += (
        f" --nz-kind density --nz-columns zlow zhigh nbar --bins 20 60 100 -o {tmp_path}/xi.npz"
    )
    assert main([*flags.split(), "--weight", FORMULA, "--tolerance", "3e-4"]) == 0
    assert "warning" not in capsys.readouterr().err
    result = dx.load(tmp_path / "xi.npz")
    assert np.abs(result.xi).max() < 2e-3
    recorded = result.info["inputs"]["data"]
    assert (recorded["files"], recorded["redshifts"]) == ([str(galaxies)], [0.43, 0.7])
    assert (recorded["columns"]["weight"], recorded["units"]["ra"]) == (FORMULA, "deg")
    assert result.info["windows"][0]["radial"]["source"]["columns"] == ["zlow", "zhigh", "nbar"]


@pytest.fixture
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, size in (("g", 3000), ("r", 9000)):
        boss_style(f"{name}.fits", np.array([0.1, 0.3]), np.ones(1), size, size)
    return Table.read("g.fits"), Table.read("r.fits")


@pytest.mark.parametrize("binning", ["--bins 10 40", "--theta --bins 1 2 --sky RA DEC Z"])
def test_cuts_apply_to_the_randoms_too(files, binning):
    flags = f"xi g.fits --randoms r.fits --cosmology 0.3 {binning} --redshifts 0.15 0.25 -o xi.npz"
    assert main([*flags.split(), "--where", "RA < 160"]) == 0
    sizes = [[np.sum((abs(t["Z"] - 0.2) < 0.05) & (t["RA"] < 160))] for t in files]
    info = dx.load("xi.npz").info
    assert [info["galaxies"], info["randoms"]] == sizes


def test_a_store_remembers_its_cuts_and_takes_no_others(files, capsys):
    assert (
        main(["ingest", "g.fits", "--cosmology", "0.3", "--redshifts", "0.1", "0.2", "-o", "store"])
        == 0
    )
    flags = "xi store --cosmology 0.3 --ra 120 180 --dec 0 30 --nz constant --bins 10 40"
    assert main(f"{flags} --tolerance 0.1 --redshifts 0.1 0.2 -o xi.ecsv".split()) == 0
    assert Table.read("xi.ecsv").meta["inputs"]["data"]["files"][0].endswith("g.fits")
    assert main(f"{flags} --redshifts 0.1 0.15".split()) == 2
    assert "cannot be cut" in capsys.readouterr().err


def test_info_shows_rows_and_ranges(files, capsys):
    assert main(["info", "g.fits"]) == 0
    lines, z = capsys.readouterr().out.splitlines(), files[0]["Z"]
    assert lines[0] == f"{len(z):,} rows"
    assert lines[3].split() == ["2", "Z", f"{z.min():.8g}", "to", f"{z.max():.8g}"]


@pytest.mark.parametrize("flags", ["--bins lin:0:1:1000000000", "--bins 0 1 --mu 1000000000"])
def test_too_many_bins_are_refused_before_they_are_made(flags, capsys):
    assert main(f"xi g.fits --box 1 {flags}".split()) == 2
    assert "past the limit" in capsys.readouterr().err
