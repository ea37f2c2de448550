import numpy as np
import pytest
from astropy.table import Table

import daskxi as dx
from daskxi.files.nz import read_nz


def read(tmp_path, text, names=None):
    (tmp_path / "nz").write_text(text)
    table = read_nz(tmp_path / "nz", names)
    return table.redshifts.tolist(), table.values.tolist()


def test_bins_are_found_or_named(tmp_path):
    wide = "# mid lo hi n\n1.5 1 2 7\n2.5 2 3 8\n3.5 3 4 9\n"
    for names in (["mid", "n"], ["lo", "hi", "n"]):
        assert read(tmp_path, wide, names) == ([1, 2, 3, 4], [7, 8, 9])
    assert read(tmp_path, "1 2 7\n2 3 8\n") == ([1, 2, 3], [7, 8])
    assert read(tmp_path, "4 5 8\n1 2 7\n", [0, 1, 2]) == ([1, 2, 4, 5], [7, 0, 8])
    assert read(tmp_path, "3 9\n2 8\n1 7\n") == ([1, 2, 3], [7, 8, 9])


@pytest.mark.parametrize(
    ("text", "names", "message"),
    [
        ("1 7 0.1\n2 8 0.1\n", None, "has 3 columns"),
        ("1 3 7\n2 4 8\n", [0, 1, 2], "overlap"),
        ("1 7\n2 8\n3 nan\n", None, r"nz, column 1, line 3: found nan.*Mend or remove"),
    ],
)
def test_tables_that_leave_a_doubt(tmp_path, text, names, message):
    with pytest.raises(dx.InputError, match=message):
        read(tmp_path, text, names)


@pytest.mark.parametrize(
    "text",
    ["nbar,z\n7,1\n8,2\n", "value,z\n7,1\n8,2\n", "id,z,n(z)\n5,1,7\n9,2,8\n", "1,7,\n2,8,\n"],
)
def test_usual_names_come_before_the_order_of_columns(tmp_path, text):
    assert read(tmp_path, text) == ([1, 2], [7, 8])


@pytest.mark.parametrize(
    ("text", "names", "edges"),
    [
        ("# z_bin_left n_of_z\n1 7\n2 8\n3 9\n", None, [1, 2, 3, 4]),
        ("# binstart, density\n1 7\n2 8\n3 9\n", None, [1, 2, 3, 4]),
        ("N,ZMIN\n9,3\n8,2\n7,1\n", None, [1, 2, 3, 4]),
        ("z_lo err nz\n1 .1 7\n2 .1 8\n3 .1 9\n", None, [1, 2, 3, 4]),
        ("z_hi nz\n2 7\n3 8\n4 9\n", None, [1, 2, 3, 4]),
        ("# z is the lower edge of each bin\n# z n\n1 7\n2 8\n3 9\n", None, [1, 2, 3, 4]),
        ("# z is the centre, not the lower edge\n# z n\n1 7\n2 8\n3 9\n", None, [1, 2, 3]),
        ("zlow n\n1 7\n2 8\n4 9\n", None, [1, 2, 4, 8]),
        ("w zmax zmin a\n7 2 1 0\n8 5 2 0\n9 6 5 0\n", ["zmin", "w"], [1, 2, 5, 6]),
        ("nz zhigh zlow\n7 2 1\n8 5 2\n9 6 5\n", None, [1, 2, 5, 6]),
    ],
)
def test_a_header_says_which_edges_it_gives(tmp_path, text, names, edges):
    found, values = read(tmp_path, text, names)
    assert (found, values) == (pytest.approx(edges), [7, 8, 9])


def test_uneven_lower_edges_leave_the_last_bin_open(tmp_path):
    with pytest.raises(dx.InputError, match="only the lower edges"):
        read(tmp_path, "zlow n\n1 7\n2 8\n7 9\n")


@pytest.mark.parametrize("size", [20, 300])
@pytest.mark.parametrize("suffix", ["fits", "ecsv", "parquet", "hdf5"])
def test_an_nz_in_each_row(tmp_path, suffix, size):
    grid, path = np.linspace(0, 3, size), tmp_path / f"nz.{suffix}"
    curves = np.random.default_rng(0).random((6, size))
    table = Table({"BIN_ID": np.arange(6), "MEAN_Z": np.arange(6) / 3, "N_Z": curves})
    table["Z"], options = np.tile(grid, (6, 1)), {"path": "t"} if suffix == "hdf5" else {}
    table.write(path, **options)
    with pytest.raises(dx.InputError, match=r"N_Z.*--nz-row"):
        read_nz(path)
    for found in (read_nz(path, row=4), read_nz(path, ["N_Z"], 4, grid)):
        np.testing.assert_array_equal(found[:2], [grid, curves[4]])
    with pytest.raises(dx.InputError, match="no row 6"):
        read_nz(path, row=6)


def test_a_histogram_in_an_npz(tmp_path):
    np.savez(tmp_path / "nz.npz", counts=[7, 8], edges=[1.0, 2, 4])
    table = read_nz(tmp_path / "nz.npz")
    assert (table.redshifts.tolist(), table.values.tolist()) == ([1, 2, 4], [7, 8])
