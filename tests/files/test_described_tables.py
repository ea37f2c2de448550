"""What a file says of itself is heeded, and a format that is not read is refused by its name."""

import gzip
import io
import pickle
import sqlite3
import tarfile
import zipfile

import astropy.units as u
import h5py
import hdf5plugin
import numpy as np
import pyarrow as pa
import pytest
from astropy.coordinates import SkyCoord
from astropy.io import fits, votable
from astropy.table import MaskedColumn, Table
from pyarrow import feather

import daskxi as dx
from daskxi.cli.main import main

rng = np.random.default_rng(0)
RA, DEC, W = rng.uniform(0, 360, 200), rng.uniform(-2, 2, 200), rng.random(200)
POINTS = rng.random((200, 3))


def assert_on_sky(catalog, rows=slice(None)):
    expected = SkyCoord(RA * u.deg, DEC * u.deg).cartesian.xyz.value.T
    np.testing.assert_allclose(catalog.positions, expected[rows], atol=1e-9)


@pytest.mark.filterwarnings("ignore:'table_name' must")
@pytest.mark.parametrize("kind", ["ipac", "mrt", "tdat", "latex", "aastex", "rdb"])
def test_the_text_tables_that_astropy_writes(tmp_path, kind):
    unit = u.deg if kind == "rdb" else u.rad
    table = Table({"name": [f"NGC {k}" for k in range(200)], "flag": np.arange(200) % 2})
    table["gap"] = MaskedColumn(W, mask=W < 0.5)
    table["alpha"], table["delta"] = (RA * u.deg).to(unit), (DEC * u.deg).to(unit)
    table["lon"], table["lat"] = RA * u.deg, DEC * u.deg
    table.write(path := tmp_path / "table", format=f"ascii.{kind}")
    path.write_bytes(gzip.compress(path.read_bytes().replace(b"\n", b"\r\n") + b" \r\n"))
    assert_on_sky(dx.read_catalog(path, sky=("alpha", "delta")))
    assert_on_sky(dx.read_catalog(path, sky=("lon", "lat")))
    where = "flag == 1 and name != 'NGC 1'"
    assert_on_sky(dx.read_catalog(path, sky=("alpha", "delta"), where=where), slice(3, None, 2))
    with pytest.raises(dx.InputError, match="gap"):
        dx.read_catalog(path, sky=("alpha", "delta"), weight="gap")


def test_a_journals_sexagesimal_columns_with_their_sign_and_with_a_readme(tmp_path):
    path = tmp_path / "table.dat"
    Table({"place": SkyCoord(RA * u.deg, DEC * u.deg), "w": W}).write(path, format="ascii.mrt")
    lines = path.read_text().splitlines(keepends=True)
    # astropy writes +00 for the first degree south of the equator.
    for k in np.flatnonzero(DEC < 0) - 200:
        lines[k] = lines[k].replace("+00", "-00")
    path.write_text("".join(lines))
    assert_on_sky(dx.read_catalog(path, radial=None))
    other = "".join(lines[:-200]).replace("table.dat", "other.dat").replace("RAh", "XXh")
    (tmp_path / "ReadMe").write_text(other + "".join(lines[:-200]))
    path.write_text("".join(lines[-200:]))
    assert_on_sky(dx.read_catalog(path, radial=None))


def test_an_ipac_value_under_a_bar_is_not_cut_short(tmp_path):
    rows = "  10.5  20.5\n" * 5 + "110.25  20.5\n"
    (tmp_path / "t").write_text(f"|   ra|  dec|\n{rows}")
    with pytest.raises(dx.InputError, match="line 7: a value lies under a bar"):
        dx.read_catalog(tmp_path / "t")


@pytest.mark.parametrize("kind", ["fits", "xml", "hdf5", "npz"])
def test_one_of_several_tables_is_chosen(tmp_path, kind):
    whole = Table({"RA": RA, "DEC": DEC})
    tables, path = {"DATA": whole[:50], "RANDOMS": whole}, tmp_path / f"both.{kind}"
    if kind == "fits":
        hdus = [fits.BinTableHDU(table, name=name) for name, table in tables.items()]
        fits.HDUList([fits.PrimaryHDU(), *hdus]).writeto(path)
    elif kind == "xml":
        file = votable.from_table(whole[:50], "DATA")
        file.resources[0].tables.append(votable.tree.TableElement.from_table(file, whole))
        file.to_xml(str(path))
    elif kind == "hdf5":
        for name, table in tables.items():
            table.write(path, path=name, append=True)
    else:
        np.savez(path, **{name: table.as_array() for name, table in tables.items()})
    for name in (f"{path}[DATA]", f"{tmp_path}/b*.{kind}[data]", f"{path}#DATA"):
        assert_on_sky(dx.read_catalog(name), slice(50))
    with pytest.raises(dx.InputError, match=r"'MOCK'\. It has.*DATA"):
        dx.read_catalog(f"{path}[MOCK]")
    assert main(["info", f"{path}[DATA]"]) == 0
    if kind == "fits":
        assert_on_sky(dx.read_catalog(f"{path}[1]"), slice(50))
        with pytest.warns(dx.DaskxiWarning, match=r"longest.*both\.fits\[2\]"):
            assert_on_sky(dx.read_catalog(path))


@pytest.mark.parametrize("size", [10, 200])
@pytest.mark.parametrize("suffix", ["fits", "ecsv"])
def test_one_row_of_vectors_is_a_table(tmp_path, size, suffix):
    columns = {"RA": np.radians(RA[:size]) * u.rad, "DEC": np.radians(DEC[:size]) * u.rad}
    columns["pos"] = POINTS[:size]
    Table({name: c[None] for name, c in columns.items()}).write(path := tmp_path / f"t.{suffix}")
    assert_on_sky(dx.read_catalog(path, sky=("RA", "DEC")), slice(size))
    np.testing.assert_array_equal(dx.read_catalog(path, xyz="pos").positions, POINTS[:size])


def test_one_galaxy_with_spectra_stays_one_galaxy(tmp_path):
    Table({"RA": RA[:1], "DEC": DEC[:1], "flux": [W], "noise": [W]}).write(tmp_path / "t.fits")
    assert_on_sky(dx.read_catalog(tmp_path / "t.fits"), slice(1))
    with pytest.raises(dx.InputError, match=r"flux \(not read, .* \(200,\)"):
        dx.read_catalog(tmp_path / "t.fits", weight="flux")


@pytest.mark.parametrize("save", [np.savez, np.savez_compressed])
def test_npz(tmp_path, save):
    extra = {"boxsize": 1.0, "notes": np.array([{}]), "short": W[:9]}
    save(path := tmp_path / "t.npz", ra=RA, dec=DEC, p=POINTS, across=POINTS.T, w=W, **extra)
    assert_on_sky(dx.read_catalog(path, radial=None))
    for name in ("p", "across"):
        catalog = dx.read_catalog(path, xyz=name, weight="w")
        np.testing.assert_array_equal(catalog.positions, POINTS)
        np.testing.assert_array_equal(catalog.weights, W)
    for weight, message in (("short", "differ in length"), ("notes", "pickled")):
        with pytest.raises(dx.InputError, match=message):
            dx.read_catalog(path, xyz="p", weight=weight)


@pytest.mark.parametrize("kind", ["i1", "u1", ">i2", "u2", "i4", "u4", "i8", "u8"])
@pytest.mark.parametrize("suffix", ["hdf5", "fits", "parquet", "ecsv", "npz"])
def test_bitweights_keep_their_stored_width(tmp_path, kind, suffix):
    octets = np.random.default_rng(1).integers(256, size=(200, 16), dtype=np.uint8)
    bits, path = octets.view(kind.lstrip(">")).astype(kind), tmp_path / f"t.{suffix}"
    if suffix == "hdf5":
        # As DESI stores its catalogues.
        with h5py.File(path, "w") as file:
            for name, values in (("pos", POINTS), ("bits", bits)):
                file.create_dataset(f"LSS/{name}", data=values, **hdf5plugin.Blosc("zstd"))
    elif suffix == "npz":
        np.savez(path, pos=POINTS, bits=bits)
    elif suffix == "fits" and kind == "i1":
        stored = [fits.Column("pos", "3D", array=POINTS)]
        stored.append(fits.Column("bits", "16B", array=octets ^ 128))
        hdu = fits.BinTableHDU.from_columns(stored)
        hdu.writeto(path)
        fits.setval(path, "TZERO2", value=-128, ext=1)
    else:
        Table({"pos": POINTS, "bits": bits.astype(kind.lstrip(">"))}).write(path)
    found = dx.read_catalog(path, xyz="pos", bitweights="bits").bitweights
    np.testing.assert_array_equal(found, octets.view("<u4"))


def write_archive(path, opener):
    content = b"1 2 3\n4 5 6\n"
    with opener(path, "w") as archive:
        if opener is zipfile.ZipFile:
            archive.writestr("t.txt", content)
        else:
            member = tarfile.TarInfo("t.txt")
            member.size = len(content)
            archive.addfile(member, io.BytesIO(content))


def write_database(path):
    database = sqlite3.connect(path)
    database.execute("create table galaxies (ra real)")
    database.close()


@pytest.mark.parametrize(
    ("name", "write"),
    [
        ("JSON", lambda path: path.write_text('[{"ra": 1, "dec": 2},\n{"ra": 3, "dec": 4}]')),
        ("JSON", lambda path: path.write_text("[\n[1, 2, 3, 4],\n[5, 6, 7, 8]\n]")),
        ("MOC", lambda path: path.write_text("3/3 10 4/16-18 22 5/19-20\n")),
        ("Feather", lambda path: feather.write_feather(pa.table({"ra": RA}), path)),
        ("pickle", lambda path: path.write_bytes(pickle.dumps(POINTS))),
        ("SQLite", write_database),
        ("HTML", lambda path: Table({"ra": RA}).write(path, format="ascii.html")),
        ("DS9", lambda path: path.write_text("fk5\ncircle(10,20,1)\ncircle(11,20,1)\n")),
        ("bare numbers", lambda path: np.arange(9.0).tofile(path)),
        ("daskxi-window", lambda path: dx.Box(1).save(path)),
    ],
)
def test_other_formats_are_refused_by_name(tmp_path, name, write):
    write(tmp_path / "t")
    with pytest.raises(dx.InputError, match=f"/t is .*{name}"):
        dx.read_catalog(tmp_path / "t", xyz=(0, 1))


@pytest.mark.parametrize(("name", "opener"), [("zip", zipfile.ZipFile), ("tar", tarfile.open)])
def test_the_advice_for_an_archive_works(tmp_path, name, opener):
    write_archive(path := tmp_path / "all", opener)
    with pytest.raises(dx.InputError, match=f"{name}://NAME::ARCHIVE"):
        dx.read_catalog(path)
    assert len(dx.read_catalog(f"{name}://t.txt::{path}", xyz=(0, 1, 2))) == 2
