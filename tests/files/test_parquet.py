from decimal import Decimal

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import daskxi as dx
from daskxi.files.parquet import ParquetTable

POINTS = np.random.default_rng(0).random((90, 3))


def write(path, rows=POINTS, **more):
    path.parent.mkdir(parents=True, exist_ok=True)
    pq.write_table(pa.table({**dict(zip("xyz", rows.T, strict=True)), **more}), path)
    return path


@pytest.mark.parametrize(
    "weights",
    [
        pa.array([None] + [True] * 89),
        pa.array([None] + [1] * 89, pa.uint8()),
        pa.array([None] + [Decimal("1.00")] * 89),
        pa.array([None] + ["1"] * 89).dictionary_encode(),
        pa.array([None] + [[1.0]] * 89),
    ],
    ids=lambda array: str(array.type),
)
def test_one_null_costs_one_row(tmp_path, weights):
    with pytest.warns(dx.DaskxiWarning, match="Dropped 1 of 90"):
        catalog = dx.read_catalog(write(tmp_path / "t", w=weights), weight="w", invalid="drop")
    assert catalog.weights.sum().compute() == 89


def test_structs_and_lists_with_a_null_first(tmp_path):
    table = pa.table(
        {
            "at": [dict(zip("abc", row, strict=True)) for row in POINTS],
            "pos": [None, *POINTS[1:].tolist()],
            "ragged": [[1] * (k % 3) for k in range(90)],
        }
    )
    pq.write_table(table, path := tmp_path / "t")
    found = dx.read_catalog(path, xyz=("at.a", "at.b", "at.c")).positions.compute()
    np.testing.assert_array_equal(found, POINTS)
    with pytest.warns(dx.DaskxiWarning, match="Dropped 1 of 90"):
        found = dx.read_catalog(path, invalid="drop").positions.compute()
    np.testing.assert_array_equal(found, POINTS[1:])


def test_parts_end_with_row_groups_unless_those_are_huge(tmp_path, monkeypatch):
    monkeypatch.setattr("daskxi.files.table.ROWS_PER_PART", 10)
    table = pq.read_table(write(path := tmp_path / "t"))
    for size, starts in [(6, range(0, 90, 12)), (35, [0, 35, 70]), (90, [0, 30, 60])]:
        pq.write_table(table, path, row_group_size=size)
        assert [part.start for part in ParquetTable(str(path)).parts([])] == list(starts)
        np.testing.assert_array_equal(dx.read_catalog(path).positions.compute(), POINTS)


def test_a_folder_as_spark_writes_it(tmp_path):
    write(tmp_path / "part=0/a.snappy.parquet", POINTS[:40])
    write(tmp_path / "part=1/a.snappy.parquet", POINTS[40:])
    write(tmp_path / "part=2/a.snappy.parquet", POINTS[:0])
    write(tmp_path / "_metadata")
    for name in ("_SUCCESS", "part=0/.a.snappy.parquet.crc", "README"):
        (tmp_path / name).write_text("x")
    np.testing.assert_array_equal(dx.read_catalog(tmp_path).positions.compute(), POINTS)


def test_a_hats_collection_gives_each_row_once(tmp_path):
    write(tmp_path / "main/dataset/Norder=1/Dir=0/Npix=3.parquet", POINTS[:40])
    last = write(tmp_path / "main/dataset/Norder=2/Dir=0/Npix=40.parquet", POINTS[40:])
    write(tmp_path / "main/dataset/data_thumbnail.parquet", POINTS[:2])
    write(tmp_path / "main_10arcs/dataset/Norder=1/Dir=0/Npix=3.parquet", POINTS[:5])
    (tmp_path / "main/hats.properties").write_text("#HATS catalog\nhats_nrows=90\n")
    with pytest.raises(dx.InputError, match="several HATS catalogues"):
        dx.read_catalog(tmp_path)
    (tmp_path / "collection.properties").write_text("hats_primary_table_url=main\n")
    for folder in (tmp_path, tmp_path / "main", tmp_path / "main/dataset"):
        np.testing.assert_array_equal(dx.read_catalog(folder).positions.compute(), POINTS)
    last.unlink()
    with pytest.raises(dx.InputError, match="promises 90 rows and has 40"):
        dx.read_catalog(tmp_path)
