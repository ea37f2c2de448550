import gzip

import astropy.units as u
import h5py
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from astropy.coordinates import SkyCoord
from astropy.cosmology import FlatLambdaCDM
from astropy.io import fits
from astropy.table import MaskedColumn, Table

import daskxi as dx

rng = np.random.default_rng(0)
RA = rng.uniform(10, 350, 40).round(4)
DEC = rng.uniform(-80, 80, 40).round(4)
Z = rng.uniform(0.1, 0.9, 40).round(5)
W = rng.random(40).round(2)
TABLE = Table({"RA": RA, "Dec": DEC, "Z": Z, "W": W})
EXPECTED = dx.Catalog.from_sky(RA, DEC, Z, cosmology=0.3).positions.compute()
FORMATS = {
    "fits": {},
    "hdf5": {"path": "galaxies", "serialize_meta": True},
    "ascii.ecsv": {},
    "votable": {},
    "ascii.csv": {},
}


def read(path, **options):
    return dx.read_catalog(path, **{"cosmology": 0.3, **options})


def assert_same(catalog, expected=EXPECTED, atol=1e-9):
    np.testing.assert_allclose(catalog.positions.compute(), expected, atol=atol)


def write(table, path, kind):
    if kind == "parquet":
        fields = [
            pa.field(c.name, pa.from_numpy_dtype(c.dtype), metadata={"unit": str(c.unit or "")})
            for c in table.itercols()
        ]
        pq.write_table(
            pa.table([pa.array(c.data) for c in table.itercols()], schema=pa.schema(fields)),
            path,
            row_group_size=16,
        )
    elif kind == "npy":
        with path.open("wb") as file:
            np.save(file, table.as_array())
    else:
        table.write(path, format=kind, **FORMATS[kind])
    return path


@pytest.fixture
def small_parts(monkeypatch):
    monkeypatch.setattr("daskxi.files.table.ROWS_PER_PART", 7)
    monkeypatch.setattr("daskxi.files.text.BYTES_PER_PART", 53)


@pytest.mark.parametrize("kind", [*FORMATS, "parquet", "npy"])
def test_every_format_by_its_content_in_blocks_and_gzipped(
    tmp_path, kind, small_parts, monkeypatch
):
    path = write(TABLE, tmp_path / "galaxies", kind)
    catalog = read(path, weight=["w", "z"])
    assert_same(catalog)
    np.testing.assert_allclose(catalog.weights, W * Z)
    assert "Dec" in repr(catalog)
    (tmp_path / "packed").write_bytes(gzip.compress(path.read_bytes()))
    assert_same(read(tmp_path / "packed", sky=(0, "DEC", 2)))
    assert not read(path).layout.weighted
    monkeypatch.setattr("daskxi.catalogs.reading.LAZY_BYTES", 0)
    lazy = read(path)
    assert "not yet read" in repr(lazy)
    np.testing.assert_allclose(
        np.sort(lazy.to_zarr(tmp_path / "store").positions.compute(), axis=0),
        np.sort(EXPECTED, axis=0),
    )


@pytest.mark.parametrize("kind", ["fits", "hdf5", "parquet", "npy"])
def test_a_file_cut_short_is_refused(tmp_path, kind):
    path = write(
        Table({name: np.tile(TABLE[name], 100) for name in TABLE.colnames}),
        tmp_path / "galaxies",
        kind,
    )
    path.write_bytes(path.read_bytes()[: path.stat().st_size // 2])
    with pytest.raises(dx.InputError, match="galaxies cannot be read"):
        read(path)


@pytest.mark.parametrize("kind", ["fits", "hdf5", "ascii.ecsv", "votable", "parquet"])
def test_declared_units(tmp_path, kind):
    assert_same(
        read(
            write(
                Table({"ra": np.radians(RA) * u.rad, "dec": DEC * 60 * u.arcmin, "z": Z}),
                tmp_path / "a",
                kind,
            )
        )
    )
    path = write(
        Table(dict(zip("xyz", EXPECTED.T * 1000 / 0.7 * u.kpc, strict=True))), tmp_path / "b", kind
    )
    assert_same(read(path, cosmology=FlatLambdaCDM(70, 0.3)))
    assert_same(read(path, units=dict.fromkeys("xyz", "kpc/h")), EXPECTED / 0.7)
    with pytest.raises(dx.InputError, match="is in kpc"):
        read(path)
    with pytest.raises(dx.InputError, match="'Jy'"):
        read(write(Table({"ra": RA * u.Jy, "dec": DEC, "z": Z}), tmp_path / "c", kind))


@pytest.mark.parametrize("kind", ["fits", "ascii.ecsv", "votable", "parquet", "ascii.csv"])
@pytest.mark.parametrize("value", [None, np.nan, 0, -99, 99, 9.999])
def test_unusable_redshifts(tmp_path, kind, value, small_parts):
    table, bad = TABLE.copy(), np.isin(np.arange(40), [22, 30])
    table["Z"] = MaskedColumn(Z, mask=bad) if value is None else np.where(bad, value, Z)
    path = write(table, tmp_path / "galaxies", kind)
    with pytest.raises(
        dx.InputError,
        match=(
            f"galaxies, column Z, {'line 24' if 'csv' in kind and 'ecsv' not in kind else 'row 23'}"
        ),
    ):
        read(path)
    with pytest.warns(dx.DaskxiWarning, match="Dropped 2 of 40"):
        assert_same(read(path, invalid="drop"), EXPECTED[~bad])


def test_a_file_of_mostly_placeholders_can_be_cleaned(tmp_path):
    path = write(
        Table({"ra": RA, "dec": DEC, "z": np.where(np.arange(40) < 30, 99.9, Z)}),
        tmp_path / "a",
        "fits",
    )
    with pytest.warns(dx.DaskxiWarning, match="Dropped 30 of 40"):
        assert_same(read(path, invalid="drop"), EXPECTED[30:])


def test_a_large_file_keeps_its_warnings(tmp_path, monkeypatch):
    monkeypatch.setattr("daskxi.catalogs.reading.LAZY_BYTES", 0)
    table = Table(
        {"ra": np.linspace(-3, 3, 200), "dec": np.zeros(200), "z": np.linspace(0, 1, 200)}
    )
    with pytest.warns(dx.DaskxiWarning, match="would fit in radians"):
        catalog = read(write(table, tmp_path / "a", "fits"), invalid="drop")
    with pytest.warns(dx.DaskxiWarning, match="Dropped 1 of 200"):
        assert len(catalog) == 199


def test_vector_fields_and_plain_arrays(tmp_path):
    with h5py.File(tmp_path / "box.h5", "w") as file:
        file["PartType1/Coordinates"], file["PartType1/Masses"], file["short"] = EXPECTED, W, W[:3]
    Table({"pos": EXPECTED}).write(tmp_path / "box.fits")
    pq.write_table(pa.table({"pos": EXPECTED.tolist()}), tmp_path / "box.parquet")
    np.save(tmp_path / "box.npy", EXPECTED)
    assert_same(read(tmp_path / "box.h5", xyz="coordinates", weight="Masses"))
    assert_same(read(tmp_path / "box.fits"))
    assert_same(read(tmp_path / "box.parquet", xyz=["POS"]))
    assert_same(read(tmp_path / "box.npy", xyz=(0, 1, 2)))
    with pytest.raises(dx.InputError, match="differ in length"):
        read(tmp_path / "box.h5", weight="short")
    with pytest.raises(dx.InputError, match="3 columns without names"):
        read(tmp_path / "box.npy")


def test_many_files_are_one_catalogue(tmp_path):
    write(TABLE[:15], tmp_path / "part0", "fits")
    write(TABLE[15:]["Z", "Dec", "RA"], tmp_path / "part1", "ascii.csv")
    assert_same(read(tmp_path / "part*"))
    with pytest.raises(dx.InputError, match="twice"):
        read([tmp_path / "part*", tmp_path / "part0"])
    with pytest.raises(dx.InputError, match="no file"):
        read(tmp_path / "other*")


def body(separator=" ", number=str, extra=()):
    return "".join(
        separator.join([*extra, *(number(v) for v in row)]) + "\n"
        for row in zip(RA, DEC, Z, strict=True)
    )


def comma(value):
    return str(value).replace(".", ",")


TEXTS = {
    "plain header": "ra dec z\n" + body(),
    "comments": "# A survey of galaxies\n# RA DEC Z\n# three more words\n" + body() + "# end\n",
    "title": "Table 1\n\nRA,Dec,z\n" + body(","),
    "title of three words": "My own galaxies\nra dec z\n" + body(),
    "spreadsheet": "sep=;\nGalaxies;;\n;;\nra;dec;z\n" + body(";", comma) + ";;\n",
    "units and dashes": "RAJ2000\tDEJ2000\tz\ndeg\tdeg\t \n---\t---\t---\n" + body("\t"),
    "units in names": "RA (deg)  Dec [deg]  z\n" + body("  "),
    "radians": (
        "ra[rad],dec[rad],z\n"
        + "".join(
            f"{np.radians(a)},{np.radians(d)},{z}\n" for a, d, z in zip(RA, DEC, Z, strict=True)
        )
    ),
    "hours": (
        "ra dec z\nhour deg -\n"
        + "".join(f"{a / 15} {d} {z}\n" for a, d, z in zip(RA, DEC, Z, strict=True))
    ),
    "bars": (
        "| ra | dec | z |\n|---|---|---|\n"
        + "".join(f"| {line} |\n" for line in body(" | ").splitlines())
    ),
    "decimal commas and spaces": "ra dec z\n" + body(" ", comma),
    "quoted decimal commas": '"ra","dec","z"\n' + body(",", lambda v: f'"{comma(v)}"'),
    "Fortran": "ra dec z\n" + body(" ", lambda v: f"{v:.8E}".replace("E", "D")),
    "blank lines": "\n\nra dec z\n\n" + body().replace("\n", "\n\n"),
    "names with spaces": "name\tra\tdec\tz\n" + body("\t", extra=["NGC 1275"]),
    "quoted names": "name, ra, dec, z\n" + body(", ", extra=['"M 31, core"']),
    "tabs among spaces": "ra dec z\n" + body(" ").replace(" 0.", "\t0."),
    "numbered columns": (
        "#   1 ALPHA_J2000  Right ascension [deg]\n#   2 DELTA_J2000  Declination [deg]\n#   3"
        " REDSHIFT\n" + body()
    ),
    "trailing separator": "ra,dec,z\n" + body(",").replace("\n", ",\n"),
    "row count first": "# ra dec z\n40\n" + body(),
}


@pytest.mark.parametrize("name", TEXTS)
@pytest.mark.parametrize(
    ("encoding", "newline"),
    [
        ("utf-8", "\n"),
        ("utf-8-sig", "\r\n"),
        ("utf-16", "\r\n"),
        ("utf-16-be", "\n"),
        ("cp1252", "\r"),
    ],
)
def test_text_as_it_is_saved(tmp_path, name, encoding, newline, small_parts):
    (tmp_path / "galaxies").write_text(TEXTS[name], encoding, newline=newline)
    assert_same(read(tmp_path / "galaxies"))


def test_sexagesimal_angles(tmp_path):
    expected = dx.Catalog.from_sky([187.5, 15.25], [-0.5, 20.01]).positions.compute()
    for text in [
        "ra dec\n12:30:00 -00:30:00\n01:01:00.0 +20:00:36",
        "ra,dec\n12 30 00,-00 30 00\n1h01m00s,20d00m36s",
        "ra dec\nd:m:s d:m:s\n187:30:00 -0:30:00\n15:15:00 20:00:36",
    ]:
        (tmp_path / "galaxies").write_text(text)
        assert_same(read(tmp_path / "galaxies"), expected)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "is empty"),
        ("ra dec z\n", "no rows"),
        (body(), "3 columns without names"),
        ("ra dec\n" + body(), "one name for each"),
        ("ra dec z\n10.5 0.3\n" + body(), "line 2: found 'a row of 2 fields"),
        ("ra dec z\n" + body() + "1 2 3 4\n", "line 42"),
        ("ra,dec,z\n1.5,2.5,n/a\n" + body(","), "column z, line 2: found 'n/a'"),
        ("ra;dec;z\n" + body(";") + "1,234;2.5;0.1\n", "found '1,234'"),
        ("ra,dec,z\n#DIV/0!,2.5,0.1\n" + body(","), "line 2: found '#DIV/0!'"),
        ("# ra dec z\n# hours deg\n" + body(), "cannot be matched"),
        ("ra[rad] dec z\n" + body(), "dec has no unit"),
        ("ra dec z\nrad rad\n" + body(), "cannot be matched"),
        ("ra dec z zspec\n" + body(extra=["1"]), "could be redshift: z, zspec"),
        ("ra dec z\n" + body().replace(" 0.", " 17."), "magnitudes, velocities"),
        ("g r ra dec z\n" + body(extra=["17", "18"]), "no redshift under a usual name"),
        ("ra[deg] dec z\n12:30:00 1.5 0.1\n", "sexagesimal, but declared in deg"),
        ("<html>Not found</html>", "download"),
    ],
)
def test_text_that_cannot_be_trusted(tmp_path, text, message):
    (tmp_path / "galaxies").write_text(text)
    with pytest.raises(dx.InputError, match=message):
        read(tmp_path / "galaxies")


@pytest.mark.parametrize(
    ("pattern", "options", "size"),
    [
        ("gama-g15/real_galaxies", {}, 5805),
        ("gama-g15/random_galaxies", {}, 29_025),
        ("2dflens/*data.pqt", {"weight": "wei", "labels": "patch"}, 21_875),
        ("2dflens/*5x.pqt", {}, 109_375),
        ("sdss-dr7-vollim/*.fits", {}, 120_606),
        ("gadget-box100/*.dat", {}, 7660),
        ("rockstar-hlist/*.list", {}, 436),
        ("rockstar-hlist/*.list", {"xyz": ("x(17)", "Y", 19)}, 436),
    ],
)
def test_public_catalogues(shared, pattern, options, size):
    assert len(read(shared / "data" / pattern, **options)) == size


def test_public_compound_hdf5(shared):
    (path,) = (shared / "data/abacus-mini").iterdir()
    with h5py.File(path) as file:
        assert_same(read(path, xyz="x_L2com"), file["halos"]["x_L2com"])


def test_public_exports_with_bad_redshifts(shared):
    with pytest.warns(dx.DaskxiWarning, match="Dropped 736 of"):
        read(shared / "data/vizier-tsv/3lac_high.tsv", invalid="drop")
    path = shared / "data/skyserver/*.csv"
    with pytest.raises(dx.InputError, match="column redshift, line 3"):
        read(path)
    with pytest.raises(dx.InputError, match="magnitudes"):
        read(path, sky=("ra", "dec", "z"), invalid="drop")
    with pytest.warns(dx.DaskxiWarning, match="of 10,000 rows"):
        assert read(path, invalid="drop").columns["redshift"] == "redshift"


@pytest.mark.parametrize("kind", ["fits", "hdf5", "parquet"])
def test_masks_that_astropy_keeps_in_a_column_of_their_own(tmp_path, kind):
    bad = np.arange(40) == 22
    table = Table({"pos": MaskedColumn(EXPECTED, mask=np.outer(bad, [0, 1, 0]))})
    if kind == "parquet":  # astropy needs pandas to write it
        pq.write_table(
            pa.table(
                {"x": EXPECTED[:, 0], "y": EXPECTED[:, 1], "z": EXPECTED[:, 2], "y.mask": bad}
            ),
            tmp_path / "a",
        )
    else:
        options = FORMATS[kind] or {"serialize_method": "data_mask"}
        table.write(tmp_path / "a", format=kind, **options)
    with pytest.raises(dx.InputError, match="row 23: found a blank"):
        read(tmp_path / "a")
    with pytest.warns(dx.DaskxiWarning, match="Dropped 1 of 40"):
        assert_same(read(tmp_path / "a", invalid="drop"), EXPECTED[~bad])


@pytest.mark.parametrize("kind", ["BinTableHDU", "TableHDU"])
def test_null_integers_in_fits(tmp_path, kind, small_parts):
    form, null = ("J", -1) if kind == "BinTableHDU" else ("I5", "-1")
    columns = [
        fits.Column("x", form, array=np.arange(40)),
        fits.Column("y", form, null=null, array=np.where(np.arange(40) == 22, -1, 7)),
    ]
    getattr(fits, kind).from_columns(columns).writeto(tmp_path / "a")
    with pytest.raises(dx.InputError, match="column y, row 23: found a blank"):
        read(tmp_path / "a")


@pytest.mark.parametrize("units", ["kpc/h", np.array([b"kpc/h"]), np.array([b"kpc/h"] * 3)])
def test_units_in_hdf5_attributes(tmp_path, units):
    for name, values in (
        ("plain", EXPECTED * 1000),
        ("compound", np.rec.fromarrays(EXPECTED.T * 1000, names="x,y,z")),
    ):
        with h5py.File(tmp_path / name, "w") as file:
            file.create_dataset("pos", data=values).attrs["units"] = units
        assert_same(read(tmp_path / name))


def test_sky_coordinates_in_ecsv_become_icrs(tmp_path):
    Table({"place": SkyCoord(RA, DEC, unit="deg").galactic, "z": Z}).write(tmp_path / "a.ecsv")
    assert_same(read(tmp_path / "a.ecsv"))
