import shutil

import numpy as np
import pytest
from astropy.table import Table

import daskxi as dx

POINTS = np.random.default_rng(0).random((500, 3))
EXPECTED = dx.count_pairs(POINTS, bins=[0, 0.1]).compute().counts


def counts(catalog, **options):
    return dx.count_pairs(catalog, bins=[0, 0.1], **options).compute().counts


@pytest.mark.parametrize("place", ["~/z[0.4]", "file://{}/z[0.4]", "memory://d[1]/z[0.4]"])
def test_everything_is_written_and_read_under_odd_names(place, tmp_path, monkeypatch):
    import dask.array as da

    monkeypatch.setenv("HOME", str(tmp_path))
    place = place.format(tmp_path)
    unsorted = dx.Catalog.from_arrays(da.from_array(POINTS, chunks=(100, 3)), chunk_size=200)
    for _ in range(2):
        stored = unsorted.to_zarr(f"{place}.zarr", overwrite=True)
        assert counts(stored, checkpoint=f"{place}.done") == EXPECTED
    result = dx.correlate(stored, bins=[0, 0.1], window=dx.Box(1)).compute()
    result.save(f"{place}.npz")
    assert dx.load(f"{place}.npz").dd.counts == EXPECTED
    result.export(f"{place}.fits")
    assert len(dx.read_catalog(f"{place}.fits", xyz=("s_lo", "s_hi"))) == 1


@pytest.mark.parametrize("extension", ["fits", "csv", "parquet", "hdf5"])
def test_files_and_stores_behind_a_chained_url(tmp_path, monkeypatch, extension):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "z[1]").mkdir()
    for k, rows in enumerate(np.split(POINTS, 2)):
        options = {"path": "t"} if extension == "hdf5" else {}
        Table(rows, names=list("xyz")).write(f"z[1]/{k}.{extension}", **options)
    dx.read_catalog(f"z[1]/*.{extension}").to_zarr("z[1]/g.zarr")
    shutil.make_archive("a", "zip", "z[1]")
    assert counts(dx.open_catalog("zip://g.zarr::a.zip")) == EXPECTED
    assert counts(dx.read_catalog(f"zip://*.{extension}::a.zip")) == EXPECTED
