import numpy as np
import pytest
from astropy.table import Table

import daskxi as dx
from daskxi.catalogs import cutting

rng = np.random.default_rng(0)
TABLE = Table(
    {
        "RA": rng.uniform(0, 40, 300).round(1),
        "DEC": rng.uniform(-9, 9, 300),
        "Z": rng.integers(1, 6, 300) / 10,
        "ZBIN": rng.integers(-1, 2, 300),
        "KIND": rng.choice(["red", "it's blue", 'a "b" c'], 300),
        "ID": np.arange(300.0) + 1,
    }
)


def rows_of(samples):
    return {name: sorted(own.weights.compute().tolist()) for name, own in samples.items()}


def expected(masks):
    return {name: TABLE["ID"][mask].tolist() for name, mask in masks.items()}


@pytest.mark.parametrize("suffix", ["fits", "csv", "parquet"])
@pytest.mark.parametrize("column", ["ZBIN", "KIND"])
def test_a_column_names_the_samples(tmp_path, suffix, column):
    import pyarrow.parquet

    path = tmp_path / f"g.{suffix}"
    if suffix == "parquet":
        pyarrow.parquet.write_table(
            pyarrow.table({n: TABLE[n].tolist() for n in TABLE.colnames}), path
        )
    else:
        TABLE.write(path)
    found = dx.read_samples(path, column, weight="ID", radial=None, where="DEC > 0 or Z < 0.2")
    kept = (TABLE["DEC"] > 0) | (TABLE["Z"] < 0.2)
    values = sorted(set(TABLE[column].tolist()))
    assert list(found) == values
    assert rows_of(found) == expected({v: kept & (TABLE[column] == v) for v in values})


@pytest.mark.parametrize("largest_in_memory", [0, 1000])
def test_a_store_is_cut_as_its_file_is(tmp_path, monkeypatch, largest_in_memory):
    monkeypatch.setattr(cutting, "MAX_GATHERED", largest_in_memory)
    TABLE.write(tmp_path / "g.fits")
    reading = {"weight": "ID", "labels": "ZBIN", "cosmology": 0.3, "chunk_size": 20}
    dx.read_catalog(tmp_path / "g.fits", **reading).to_zarr(store := tmp_path / "g.zarr")
    by = {"near": "Z <= 0.2", "edge": "0.3 <= Z < 0.5 and RA >= 20.1"}
    z = TABLE["Z"]
    masks = {"near": z <= 0.2, "edge": (z >= 0.3) & (z < 0.5) & (TABLE["RA"] >= 20.1)}
    from_store = dx.read_samples(store, by, cosmology=0.3)
    from_file = dx.read_samples(tmp_path / "g.fits", by, **reading)
    assert rows_of(from_store) == rows_of(from_file) == expected(masks)
    counts = [
        dx.count_pairs(s["edge"], bins=[1, 99]).compute().counts for s in (from_store, from_file)
    ]
    assert counts[0] == counts[1] > 0
    by_label = dx.read_samples(store, "zbin")
    assert rows_of(by_label) == expected({k: TABLE["ZBIN"] == k for k in (-1, 0, 1)})
    assert by_label[0].labels is None
    with pytest.raises(dx.InputError, match="keeps no column KIND"):
        dx.read_samples(store, "KIND")
    with pytest.raises(dx.InputError, match="For redshift, give cosmology="):
        dx.read_samples(store, by)
    with pytest.raises(dx.InputError, match="was made with the cosmology"):
        dx.read_samples(store, by, cosmology=0.4)


def test_what_names_no_samples(tmp_path):
    (path := tmp_path / "g.csv").write_text("x,y,a,b,c,d\n1,2,0.5,red,red,red\n3,4,1,2,,Red\n")
    with pytest.raises(dx.InputError, match="whole numbers or words"):
        dx.read_samples(path, "a")
    with pytest.raises(dx.InputError, match="both words and numbers"):
        dx.read_samples(path, "b")
    with pytest.warns(dx.DaskxiWarning, match="blank are in no sample"):
        assert list(dx.read_samples(path, "c", xyz=["x", "y"])) == ["red"]
    with pytest.warns(dx.DaskxiWarning, match="both 'Red' and 'red'"):
        assert len(dx.read_samples(path, "d", xyz=["x", "y"])) == 2
    with pytest.raises(dx.InputError, match=r"Sample 'none': .* no usable rows"):
        dx.read_samples(path, {"none": "a > 7"}, xyz=["x", "y"])
