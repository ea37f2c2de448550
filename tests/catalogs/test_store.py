import json

import dask.array as da
import numpy as np
import pytest
import zarr

import daskxi as dx
from daskxi.counting import tasks
from daskxi.execution.checkpoints import load_arrays

rng = np.random.default_rng(0)
POINTS, WEIGHTS, EDGES = rng.random((20_000, 3)) * 100, rng.random(20_000), np.linspace(0, 30, 6)
EXPECTED = dx.count_pairs(dx.Catalog.from_arrays(POINTS, WEIGHTS), bins=EDGES).compute().counts


def lazy(points=POINTS):
    return dx.Catalog.from_arrays(da.from_array(points, chunks=(3000, 3)), WEIGHTS, chunk_size=1000)


def counts(catalog, **options):
    return dx.count_pairs(catalog, bins=EDGES, **options).compute().counts


@pytest.fixture
def store(tmp_path):
    lazy().to_zarr(tmp_path / "store")
    return tmp_path / "store"


def chunk_file(store, number=3):
    return next(store.glob(f"points-*/c.{number}.0.0"))


def test_blocks_in_no_order_become_compact_even_chunks(store):
    catalog = dx.open_catalog(store)
    index = catalog.chunks().index
    assert (index.hi - index.lo).prod(axis=1).sum() < 100**3
    assert 750 < index.sizes.min() <= index.sizes.max() < 1250
    rows = np.column_stack([catalog.positions.compute(), catalog.weights.compute()])
    np.testing.assert_array_equal(
        rows[np.argsort(rows[:, 3])], np.column_stack([POINTS, WEIGHTS])[np.argsort(WEIGHTS)]
    )
    np.testing.assert_allclose(counts(catalog), EXPECTED, rtol=1e-12)
    assert sorted(path.name[:6] for path in store.iterdir()) == ["points", "zarr.j"]
    by_zarr = next(zarr.open_group(store, mode="r").array_values())[:]
    assert by_zarr.shape[::2] == (20, 4)
    np.testing.assert_array_equal(by_zarr[~np.isnan(by_zarr).all(axis=2)], rows)


def test_a_store_serves_wherever_a_catalogue_does(store, client):
    catalog, memory = dx.open_catalog(store), dx.Catalog.from_arrays(POINTS, WEIGHTS)
    for options in (
        {"window": dx.Box(100)},
        {"randoms": POINTS[:3000, ::-1], "jackknife": 5},
        {"window": dx.Box(100, periodic=True)},
    ):
        found, expected = (
            dx.correlate(c, bins=EDGES, **options).compute(scheduler=s)
            for c, s in ((catalog, client), (memory, "sync"))
        )
        np.testing.assert_allclose(found.xi, expected.xi, atol=1e-11)
    angles = dx.ThetaBins([0.1, 1, 2])
    np.testing.assert_allclose(
        *(dx.count_pairs(c, bins=angles).compute().counts for c in (catalog, memory)), rtol=1e-12
    )


@pytest.mark.parametrize(
    "points",
    [POINTS[:0], POINTS[:1], POINTS[:50, :2], np.zeros((500, 3))],
    ids=["none", "one", "2D", "ties"],
)
def test_odd_catalogues_through_a_url(points):
    url = f"memory://stores/{len(points)}"
    for source in (points, da.from_array(points, chunks=100)):
        stored = dx.Catalog.from_arrays(source, chunk_size=20).to_zarr(url, overwrite=True)
        assert stored.positions.compute().shape == points.shape
        np.testing.assert_array_equal(counts(stored), counts(points))


def flip_a_bit(path):
    data = bytearray(path.read_bytes())
    data[len(data) // 2] ^= 1
    path.write_bytes(data)


def edit_index(store, change):
    group = json.loads((store / "zarr.json").read_text())
    change(group["attributes"])
    (store / "zarr.json").write_text(json.dumps(group))


DAMAGE = {
    "Chunk 3 .* is missing": lambda s: chunk_file(s).unlink(),
    "Chunk 3 .* (cannot be read|was altered)": lambda s: chunk_file(s).write_bytes(
        chunk_file(s).read_bytes()[:-5000]
    ),
    "Chunk 3 .* (was altered|cannot be read)": lambda s: flip_a_bit(chunk_file(s)),
    "Chunk 3 .* was altered": lambda s: chunk_file(s).write_bytes(chunk_file(s, 4).read_bytes()),
    "Chunk 3 .* cannot be read": lambda s: chunk_file(s).write_bytes(b""),
    "cannot be read": lambda s: next(s.glob("points-*/zarr.json")).unlink(),
    "has lost its zarr.json": lambda s: (s / "zarr.json").unlink(),
    "zarr.json is damaged": lambda s: (s / "zarr.json").write_text("{"),
    "index .* was altered": lambda s: edit_index(s, lambda a: a["content"]["index"].pop()),
    "Upgrade daskxi": lambda s: edit_index(s, lambda a: a.update(version=3)),
}


@pytest.mark.parametrize("message", DAMAGE)
def test_damage_is_named_and_never_counted(store, message):
    DAMAGE[message](store)
    with pytest.raises(dx.InputError, match=message):
        counts(dx.open_catalog(store))


def test_nothing_is_overwritten_unasked_or_lost_to_a_failure(store, tmp_path):
    with pytest.raises(dx.InputError, match="overwrite=True"):
        lazy().to_zarr(store)
    with pytest.raises(dx.InputError, match="NaN"):
        lazy(np.where(np.arange(20_000)[:, None] == 19_000, np.nan, POINTS)).to_zarr(
            store, overwrite=True
        )
    np.testing.assert_allclose(counts(dx.open_catalog(store)), EXPECTED, rtol=1e-12)
    np.testing.assert_allclose(
        counts(dx.open_catalog(store).to_zarr(store, overwrite=True)), EXPECTED, rtol=1e-12
    )
    assert counts(lazy(POINTS * 2).to_zarr(store, overwrite=True)).sum() < EXPECTED.sum() / 4
    for name in ("thesis.tex", "points-of-view.txt"):
        (folder := tmp_path / name[:6]).mkdir()
        (folder / name).write_text("years of work")
        with pytest.raises(dx.InputError, match="other data"):
            lazy().to_zarr(folder, overwrite=True)


def test_a_checkpoint_redoes_only_what_is_missing(store, tmp_path, monkeypatch):
    folder, catalog = tmp_path / "checkpoint", dx.open_catalog(store)
    first = counts(catalog, checkpoint=folder)
    files = sorted(folder.glob("*/*.npz"))
    assert len(files) > 2
    files[0].unlink()
    flip_a_bit(files[1])
    files[1].write_bytes(files[1].read_bytes()[:-30])
    redone, kept = [], {file: file.stat().st_mtime_ns for file in files[2:]}
    monkeypatch.setattr(
        "daskxi.counting.pairs.count_batch",
        lambda *arguments: redone.append(1) or tasks.count_batch(*arguments),
    )
    assert counts(dx.open_catalog(store), checkpoint=folder).tobytes() == first.tobytes()
    assert len(redone) == 2
    assert all(file.stat().st_mtime_ns == written for file, written in kept.items())
    assert all(load_arrays(str(file)) for file in files[:2])


def test_a_checkpoint_of_other_input_is_never_used(tmp_path):
    moved = POINTS.copy()
    moved[7] += 0.5
    for points, weights, boxsize in [
        (POINTS, WEIGHTS, None),
        (moved, WEIGHTS, None),
        (POINTS, WEIGHTS[::-1], None),
        (POINTS, WEIGHTS, 100),
    ]:
        catalog = dx.Catalog.from_arrays(points, weights)
        assert (
            counts(catalog, boxsize=boxsize, checkpoint=tmp_path).tobytes()
            == counts(catalog, boxsize=boxsize).tobytes()
        )
    counts(dx.Catalog.from_arrays(POINTS, WEIGHTS), checkpoint=tmp_path)
    assert len(list(tmp_path.iterdir())) == 4


def test_a_name_that_fsspec_would_split_is_refused(tmp_path):
    with pytest.raises(dx.InputError, match="chains URLs"):
        dx.Catalog.from_arrays(np.eye(3)).to_zarr(tmp_path / "a::b")
    assert not list(tmp_path.iterdir())
