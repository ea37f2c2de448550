import warnings

import astropy.cosmology.units as cu
import astropy.units as u
import numpy as np
import pytest
from astropy.io import fits
from astropy.table import MaskedColumn, QTable, Table
from astropy.utils.masked import Masked

import daskxi as dx

POINTS = np.random.default_rng(0).random((50, 3)) * 1000


def read(path, **options):
    return dx.read_catalog(path, **options).positions.compute()


@pytest.mark.parametrize("extension", ["fits", "hdf5", "parquet", "ecsv"])
@pytest.mark.parametrize("wrap", [lambda q: q, Masked], ids=["plain", "masked"])
def test_units_with_little_h_as_astropy_writes_them(tmp_path, extension, wrap):
    names = ["x", "y", "z", "a name so long that astropy must fold its line of the header " * 1]
    columns = [wrap(c * u.kpc / cu.littleh) for c in [*POINTS.T, POINTS[:, 0]]]
    options = {"path": "t", "serialize_meta": True} if extension == "hdf5" else {}
    with warnings.catch_warnings(action="ignore"), u.add_enabled_units(cu):
        QTable(columns, names=[n.strip() for n in names]).write(
            tmp_path / f"t.{extension}", **options
        )
    np.testing.assert_allclose(read(tmp_path / f"t.{extension}"), POINTS / 1000, rtol=1e-14)


@pytest.mark.parametrize("dtype", ["u1", "u2", "u4", "u8", "i2"])
def test_masked_integers(tmp_path, dtype):
    table = Table(POINTS, names=list("xyz"))
    table["w"] = MaskedColumn(np.full(50, 2, dtype), mask=np.arange(50) < 5, fill_value=77)
    table.write(tmp_path / "t.fits")
    with pytest.warns(dx.DaskxiWarning, match="Dropped 5 of 50"):
        catalog = dx.read_catalog(tmp_path / "t.fits", weight="w", invalid="drop")
    assert catalog.weights.sum().compute() == 90


def test_an_ascii_field_without_a_point_has_implied_decimals(tmp_path):
    texts = ["125", "1.25", "-125E1"]
    fits.TableHDU.from_columns([fits.Column(n, "A8", array=texts) for n in "XYZ"]).writeto(
        path := tmp_path / "t.fits"
    )
    path.write_bytes(path.read_bytes().replace(b"'A8      '", b"'E8.2    '"))
    assert read(path)[:, 0].tolist() == [1.25, 1.25, -12.5]


def test_odd_columns_are_read_or_left_alone(tmp_path, monkeypatch):
    monkeypatch.setattr("daskxi.files.table.ROWS_PER_PART", 7)
    columns = [
        fits.Column("POS", "PD(3)", array=list(POINTS)),
        fits.Column("RAGGED", "PJ()", array=[np.arange(k % 4 + 2) for k in range(50)]),
        fits.Column("TWIN_A", "D", array=POINTS[:, 0]),
        fits.Column("TWIN_B", "D", array=POINTS[:, 1]),
        fits.Column("BITS", "13X", array=np.ones((50, 13), bool)),
        fits.Column("WAVE", "C", array=POINTS[:, 0] * 1j),
    ]
    fits.BinTableHDU.from_columns(columns).writeto(path := tmp_path / "t.fits")
    path.write_bytes(path.read_bytes().replace(b"TWIN_B", b"TWIN_A"))
    np.testing.assert_array_equal(read(path), POINTS)
    with pytest.raises(dx.InputError, match="RAGGED differ in length"):
        read(path, xyz="RAGGED")
