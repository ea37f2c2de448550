import dask.array
import numpy as np
import pytest
from astropy.table import Table

import daskxi as dx

BITS = np.random.default_rng(0).integers(-(2**63), 2**63, (300, 2))
# Patterns that would not survive as float64: NaNs, -0.0, and an odd number above 2^53.
BITS[:3] = [[-1, 0x7FF0000000000001], [-(2**63), 2**53 + 1], [0, 2**63 - 1]]
POINTS = np.column_stack([np.arange(300.0), np.random.default_rng(1).random((300, 2))])


def assert_same_bits(catalog):
    order = np.argsort(catalog.positions.compute()[:, 0])
    words = np.ascontiguousarray(catalog.bitweights.compute()[order])
    np.testing.assert_array_equal(words.view(np.int64), BITS)


@pytest.mark.parametrize("kind", ["fits", "hdf5", "parquet", "ecsv", "csv", "txt"])
def test_they_pass_through_files_and_stores(tmp_path, kind):
    columns, names = dict(zip("xyz", POINTS.T, strict=True)), "BITWEIGHTS"
    if kind in ("fits", "hdf5"):
        columns[names] = BITS
    else:
        columns |= {"b0": BITS[:, 0], "b1": BITS[:, 1].astype(np.uint64)}
        names = ["b0", "b1"]
    path, table = tmp_path / f"galaxies.{kind}", Table(columns)
    if kind == "parquet":
        import pyarrow.parquet

        pyarrow.parquet.write_table(pyarrow.table(columns), path)
    else:
        table.write(path, **{"hdf5": {"path": "t"}, "txt": {"format": "ascii"}}.get(kind, {}))
    catalog = dx.read_catalog(path, bitweights=names, weight="y", labels="x", chunk_size=70)
    assert_same_bits(catalog)
    assert_same_bits(catalog.to_zarr(tmp_path / "store"))


def test_they_pass_through_dask_arrays_and_a_sort_out_of_core(tmp_path):
    order = np.random.default_rng(0).permutation(300)
    lazy = [dask.array.from_array(column[order], chunks=50) for column in (POINTS, BITS)]
    catalog = dx.Catalog.from_arrays(lazy[0], bitweights=lazy[1], chunk_size=60)
    stored = catalog.to_zarr(tmp_path / "store")
    assert_same_bits(stored)
    counts = [dx.count_pairs(c, POINTS, bins=[0.5, 3, 9]).compute() for c in (stored, catalog)]
    np.testing.assert_allclose(counts[0].counts, counts[1].counts, rtol=1e-13)


def test_floats_and_blanks_are_refused(tmp_path):
    Table({"x": [1.0], "y": [2.0], "b": [3.0]}).write(tmp_path / "float.fits")
    with pytest.raises(dx.InputError, match="stored as integers"):
        dx.read_catalog(tmp_path / "float.fits", bitweights="b")
    (tmp_path / "rounded.csv").write_text("x,y,b\n1,2,3\n1,3,9.2e18\n")
    with pytest.raises(dx.InputError, match=r"line 3.*an integer"):
        dx.read_catalog(tmp_path / "rounded.csv", bitweights="b")
