"""A store that is out of reach for a while, and an ingest whose cluster is lost."""

import errno
import itertools

import dask.array as da
import fsspec
import numpy as np
import pytest
from fsspec.implementations.memory import MemoryFileSystem

import daskxi as dx
from daskxi.catalogs import ingest, reading
from daskxi.execution import outages

POINTS, EDGES = np.random.default_rng(0).random((2000, 3)), [0.01, 0.1]
EXPECTED = dx.count_pairs(POINTS, bins=EDGES).compute().counts


class ClientLibraryError(Exception):
    pass


def refuse(cause):
    try:
        raise cause
    except OSError:
        raise ClientLibraryError  # noqa: B904, as botocore does


@pytest.fixture
def pauses(monkeypatch):
    monkeypatch.setattr(outages, "FIRST_PAUSE", 1e-4)
    monkeypatch.setattr(outages, "PATIENCE_SECONDS", 0.2)


def unsorted():
    return dx.Catalog.from_arrays(da.from_array(POINTS, chunks=(500, 3)), chunk_size=100)


def fail(monkeypatch, method, cause, when):
    """Make the files of tasks fail to be read or written, on the calls that `when` picks."""
    real, calls = getattr(MemoryFileSystem, method), itertools.count()

    def flaky(files, path, *arguments, **keywords):
        if not path.endswith(("zarr.json", "unfinished")) and when(next(calls)):
            refuse(cause)
        return real(files, path, *arguments, **keywords)

    monkeypatch.setattr(MemoryFileSystem, method, flaky)


@pytest.mark.parametrize("method", ["cat_file", "pipe_file"])
@pytest.mark.parametrize("code", [errno.ECONNREFUSED, errno.EHOSTUNREACH, errno.EBUSY])
def test_tasks_wait_for_a_store_that_comes_back(method, code, pauses, monkeypatch):
    fail(monkeypatch, method, OSError(code, "away"), lambda call: call % 11 < 2)
    stored = unsorted().to_zarr(f"memory://{method}{code}/store", scheduler="sync")
    count = dx.count_pairs(stored, bins=EDGES, checkpoint=f"memory://{method}{code}/done")
    assert count.compute(scheduler="sync").counts == EXPECTED


def test_a_store_that_stays_away_is_not_called_damaged(pauses, monkeypatch):
    stored = unsorted().to_zarr("memory://away/store")
    fail(monkeypatch, "cat_file", ConnectionResetError(), lambda _: True)
    with pytest.raises(ClientLibraryError):
        dx.count_pairs(stored, bins=EDGES).compute(scheduler="sync")


def test_other_errors_are_not_waited_for_even_while_the_caller_handles_an_outage(pauses):
    calls = []

    @outages.patient
    def read():
        calls.append(1)
        fsspec.filesystem("memory").cat_file("nothing")

    try:
        raise TimeoutError
    except TimeoutError:
        with pytest.raises(FileNotFoundError):
            read()
    assert calls == [1]


@pytest.fixture
def broken_off(tmp_path, monkeypatch):
    """Starts an ingest of a file again, after its cluster was lost while chunks were written."""
    np.save(tmp_path / "points.npy", POINTS)
    monkeypatch.setattr(reading, "LAZY_BYTES", 0)
    gather, gathered = ingest._gather, []

    def gather_until_lost(*arguments):
        gathered.append(arguments[-1])
        if len(gathered) == 2:
            raise RuntimeError("the cluster is lost")
        return gather(*arguments)

    def again():
        catalog = dx.read_catalog(tmp_path / "points.npy", xyz=(0, 1, 2), chunk_size=50)
        return catalog.to_zarr(tmp_path / "store", scheduler="sync"), gathered

    monkeypatch.setattr(ingest, "_gather", gather_until_lost)
    with pytest.raises(RuntimeError, match="is lost"):
        again()
    return again


def test_an_ingest_that_lost_its_cluster_keeps_its_finished_parts(broken_off, tmp_path):
    (array,) = tmp_path.glob("store/points-*")
    (array / "c.9.0.0.1234abcd.partial").write_bytes(b"of a killed worker")
    stored, gathered = broken_off()
    assert gathered.count(gathered[0]) == 1
    assert dx.count_pairs(stored, bins=EDGES).compute().counts == EXPECTED
    assert len(list(array.iterdir())) == 40 + 1


@pytest.mark.parametrize(
    "damage",
    [
        lambda run: run.unlink(),
        lambda run: run.write_bytes(run.read_bytes()[:20_000]),
        lambda run: (np.fromfile(run) * (1 + 1e-15)).tofile(run),
    ],
    ids=["purged", "cut short", "altered"],
)
def test_a_damaged_temporary_file_never_reaches_the_store(broken_off, tmp_path, damage):
    damage(next(tmp_path.glob("store/runs-*/0")))
    with pytest.raises(dx.InputError, match="changed during the ingest"):
        broken_off()
    assert dx.count_pairs(broken_off()[0], bins=EDGES).compute().counts == EXPECTED
