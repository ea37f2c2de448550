"""`where=`, `redshifts=` and arithmetic in `weight=`, against NumPy on the same columns."""

import numpy as np
import pytest
from astropy.table import MaskedColumn, Table

import daskxi as dx
from daskxi.sky import Cosmology

rng = np.random.default_rng(0)
N = 400
T = {
    "x": np.arange(N, dtype=float),
    "y": rng.random(N),
    "z": rng.random(N),
    "MAG": rng.uniform(18, 23, N).astype(np.float32),
    "FRAC": rng.choice([0.7, 0.9], N).astype(np.float32),
    "FLAG": rng.integers(0, 8, N).astype(np.uint8),
    "ID": 2**60 + np.arange(N),
    "class": rng.choice(["GALAXY", "QSO"], N),
    "GOOD": rng.random(N) < 0.5,
    "a b": rng.random(N),
}


@pytest.fixture(scope="module", params=["fits", "parquet", "hdf5"])
def path(request, tmp_path_factory):
    path = tmp_path_factory.mktemp("expressions") / f"t.{request.param}"
    Table(T).write(path, **({"path": "t"} if request.param == "hdf5" else {}))
    return path


def rows(catalog):
    return np.sort(catalog.positions.compute()[:, 0]).astype(int)


CONDITIONS = {
    "19 < mag < 21 and not GOOD": (T["MAG"] > 19) & (T["MAG"] < 21) & ~T["GOOD"],
    "(MAG > 22) | ~(y > 0.5)": (T["MAG"] > 22) | (T["y"] <= 0.5),
    "FLAG & 2 == 0 or FLAG in (7, 3)": (T["FLAG"] & 2 == 0) | np.isin(T["FLAG"], [7, 3]),
    "y > 0.1 & z < 0.5": (T["y"] > 0.1) & (T["z"] < 0.5),
    "not (y > 0.5) & (z < 0.5)": (T["y"] <= 0.5) & (T["z"] < 0.5),
    "y > 0.5 & 0 == FLAG & 6 && !GOOD": (T["y"] > 0.5) & (T["FLAG"] < 2) & ~T["GOOD"],
    "not FLAG & 4 || FLAG == [7, 5]": np.isin(T["FLAG"], [0, 1, 2, 3, 5, 7]),
    "(-ID & 1 << 63) != 0 & abs(-ID) * 10**6 % 10**7 == 0": T["ID"] % 10 == 0,
    "class != 'a & !b' & FLAG - 3 < 0": T["FLAG"] < 3,
    "FRAC == 0.9": T["FRAC"] > 0.8,
    f"ID % 2 == 1 and ID != {2**60 + 1}": (T["x"] % 2 == 1) & (T["x"] != 1),
    "class == 'QSO' AND `a b` > .5": (T["class"] == "QSO") & (T["a b"] > 0.5),
    "sqrt($1**2 + z**2) < max(0.5, -y)": np.hypot(T["y"], T["z"]) < 0.5,
}


@pytest.mark.parametrize("where", CONDITIONS)
def test_conditions_block_by_block(path, where, monkeypatch):
    monkeypatch.setattr("daskxi.files.table.ROWS_PER_PART", 97)
    monkeypatch.setattr("daskxi.catalogs.reading.LAZY_BYTES", 0)
    found = rows(dx.read_catalog(path, where=where))
    np.testing.assert_array_equal(found, np.flatnonzero(CONDITIONS[where]))


def test_arithmetic_in_a_weight(path):
    catalog = dx.read_catalog(path, weight=["y * (FLAG + GOOD - 9)", "1 / (1 + 1e2 * z)"])
    order = np.argsort(catalog.positions.compute()[:, 0])
    expected = T["y"] * (T["FLAG"] + T["GOOD"] - 9.0) / (1 + 100 * T["z"])
    np.testing.assert_allclose(catalog.weights.compute()[order], expected, rtol=1e-14)


def test_numbers_in_a_product_are_still_columns(path):
    total = dx.read_catalog(path, weight="1*2").weights.sum().compute()
    assert total == pytest.approx((T["y"] * T["z"]).sum())
    with pytest.warns(dx.DaskxiWarning, match="2.0 for the number"):
        dx.read_catalog(path, weight="2*y")


@pytest.mark.parametrize(
    ("where", "message"),
    [
        ("__import__('os').getcwd()", "__import__ is none of"),
        ("[y for y in z]", "no expression|only arithmetic"),
        ("y = 1", "Equality is =="),
        ("y & z < 0.5", "between a number and a condition"),
        ("FLAG & ID == 0", r"as \(A & B\) != 0"),
        ("FLAG == 0 | 4", r"as A in \(1, 2\)"),
        ("(FLAG & 2) & (y > 0.5)", "between a number and a condition"),
        ("~FLAG", "Write `not A`"),
        ("~y > 0.5", "Compare first"),
        ("!FLAG > 2", "needs brackets"),
        ("y ^ 2 > 1", r"written \*\*"),
        ("y + z", "where a condition is needed"),
        ("y == 'a'", "text is compared with numbers"),
        ("missing > 0", "has no column 'missing'"),
        ("1 > 0", "uses no column"),
        ("-" * 500 + "y > 0", "nested deeper|no expression"),
        ("y > 9**9**9", "400 were cut"),
    ],
)
def test_what_is_no_condition_is_refused(path, where, message):
    with pytest.raises(dx.InputError, match=message):
        dx.read_catalog(path, where=where)


def test_rows_that_are_cut_need_not_be_usable(tmp_path):
    z, weight = np.array([0.1, 0.2, 0.3, -1, 9.99, 0.25]), np.array([1, 2, np.nan, 1, -99, 4])
    mag = MaskedColumn([1, 1, 1, 1, 1, 1], mask=[0, 0, 1, 0, 0, 1])
    table = Table({"ra": 100 + z * 0, "dec": z, "z": z, "w": weight, "mag": mag})
    table.write(path := tmp_path / "t.fits")
    options = {"cosmology": 0.3, "weight": "w", "redshifts": (0.1, 0.3)}
    assert dx.read_catalog(path, **options).weights.sum().compute() == 7
    with pytest.warns(dx.DaskxiWarning, match="Left out 1 of 6"):
        assert len(dx.read_catalog(path, where="not mag > 5", **options)) == 2
    assert len(dx.read_catalog(path, where="isfinite(mag) and mag < 5", **options)) == 2
    with pytest.raises(dx.InputError, match="column w, row 3"):
        dx.read_catalog(path, cosmology=0.3, weight="w", where="0.15 < z < 1")


def test_redshifts_cut_every_kind_of_position(tmp_path):
    z = np.linspace(0.01, 0.99, 50)
    distance = Cosmology(0.3).distance(z)
    columns = {"ra": 100 + z, "dec": z, "redshift": z, "cz": z * 299792.458, "chi": distance}
    Table({**columns, "px": distance, "py": 0 * z, "pz": 0 * z}).write(path := tmp_path / "t.fits")
    for options in (
        {"radial": "cz"},
        {"radial": "distance"},
        {"sky": ("ra", "dec")},
        {"xyz": ("px", "py", "pz")},
    ):
        assert len(dx.read_catalog(path, cosmology=0.3, redshifts=(0.2, 0.6), **options)) == 20
    with pytest.raises(dx.InputError, match="needs cosmology"):
        dx.read_catalog(path, radial="distance", redshifts=(0.2, 0.6))
