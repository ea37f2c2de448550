"""Workers and clients that come and go, on real processes."""

import contextlib
import os
import signal
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from distributed import Client, Event

import daskxi as dx
from daskxi.cli.workers import local_cluster

EDGES = np.linspace(0, 40, 21)


@pytest.fixture(scope="module")
def job(tmp_path_factory):
    """A store, and the bits of a weighted count that takes some seconds."""
    rng, path = np.random.default_rng(0), tmp_path_factory.mktemp("failures") / "store"
    catalog = dx.Catalog.from_arrays(
        rng.random((110_000, 3)) * 100, rng.random(110_000), chunk_size=10_000
    ).to_zarr(path)
    return path, dx.count_pairs(catalog, bins=EDGES).compute().counts.tobytes()


def wait_for(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.01)


def saved(folder):
    return list(folder.glob("*/*.npz"))


@contextlib.contextmanager
def mid_count(job, folder, workers):
    """A cluster on which the count has begun. It must end with the right bits."""
    count = dx.count_pairs(dx.open_catalog(job[0]), bins=EDGES, checkpoint=folder)
    with (
        ThreadPoolExecutor(1) as pool,
        local_cluster(workers, 1, "auto", lean=False) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        pids = client.run(os.getpid)
        running = pool.submit(count.compute, scheduler=client)
        wait_for(lambda: len(saved(folder)) >= 3)
        assert len(saved(folder)) < count.plan().tasks - 8
        yield cluster, client, pids
        assert running.result(120).counts.tobytes() == job[1]


def test_a_worker_killed_mid_count(job, tmp_path):
    with mid_count(job, tmp_path, workers=2) as (_, _, pids):
        os.kill(next(iter(pids.values())), signal.SIGKILL)


def test_a_worker_added_mid_count(job, tmp_path):
    with mid_count(job, tmp_path, workers=1) as (cluster, client, pids):
        # Keep the first worker busy, so that only the new one can go on.
        release = Event("release", client)
        held = client.submit(Event.wait, release, workers=list(pids), priority=100)
        wait_for(lambda: held.key in next(iter(client.call_stack().values()), {}))
        done = len(saved(tmp_path))
        cluster.scale(2)
        wait_for(lambda: len(saved(tmp_path)) > done + 2)
        release.set()


def hear_ctrl_c():
    # A shell starts background jobs deaf to it, and children inherit that.
    signal.signal(signal.SIGINT, signal.SIG_DFL)


def start(*arguments):
    return subprocess.Popen(
        [sys.executable, *map(str, arguments)],
        stderr=subprocess.PIPE,
        text=True,
        preexec_fn=hear_ctrl_c,
    )


def test_a_client_killed_and_resumed(job, tmp_path):
    script = (
        "import sys, numpy, distributed, daskxi as dx; client = distributed.Client(sys.argv[1]);"
        " dx.count_pairs(dx.open_catalog(sys.argv[2]), bins=numpy.linspace(0, 40, 21),"
        " checkpoint=sys.argv[3]).compute()"
    )
    count = dx.count_pairs(dx.open_catalog(job[0]), bins=EDGES, checkpoint=tmp_path)
    with local_cluster(2, 1, "auto", lean=False) as cluster:
        with start("-c", script, cluster.scheduler_address, job[0], tmp_path) as process:
            wait_for(lambda: len(saved(tmp_path)) >= 4)
            process.kill()
        wait_for(lambda: not cluster.scheduler.tasks)
        kept = {file: file.stat().st_mtime_ns for file in saved(tmp_path)}
        assert len(kept) < count.plan().tasks
        with Client(cluster, set_as_default=False) as client:
            assert count.compute(scheduler=client).counts.tobytes() == job[1]
    assert all(file.stat().st_mtime_ns == written for file, written in kept.items())
    assert len(saved(tmp_path)) == count.plan().tasks


def test_ctrl_c_stops_before_the_work_is_done(job, tmp_path):
    with start(
        "-m",
        "daskxi",
        "xi",
        job[0],
        "--bins",
        "lin:0:100:20",
        "--box",
        100,
        "--checkpoint",
        tmp_path,
    ) as process:
        wait_for(lambda: saved(tmp_path))
        process.send_signal(signal.SIGINT)
        assert process.communicate(timeout=60)[1].endswith("daskxi: interrupted\n")
    assert process.returncode == 130
    assert len(saved(tmp_path)) < 12


def test_a_killed_ingest_can_be_run_again(tmp_path):
    points = np.random.default_rng(1).random((3_000_000, 3))
    np.save(tmp_path / "points.npy", points)
    command = [
        "-m",
        "daskxi",
        "ingest",
        tmp_path / "points.npy",
        "--xyz",
        "0,1,2",
        "--chunk-size",
        30_000,
        "-o",
        tmp_path / "store",
    ]
    with start(*command) as process:
        wait_for(lambda: list(tmp_path.glob("store/runs-*/writing-*.npz")))
        process.kill()
    with pytest.raises(dx.InputError, match="half-written"):
        dx.open_catalog(tmp_path / "store")
    part = int(next(tmp_path.glob("store/runs-*/writing-*.npz")).stem.split("-")[1])
    (chunk,) = tmp_path.glob(f"store/points-*/c.{8 * part}.0.0")
    written = chunk.stat().st_mtime_ns
    with start(*command, "--workers", 2) as process:
        assert "3,000,000 points in 100 chunks" in process.communicate(timeout=120)[1]
    assert chunk.stat().st_mtime_ns == written
    np.testing.assert_allclose(
        dx.open_catalog(tmp_path / "store").positions.sum(axis=0), points.sum(axis=0), rtol=1e-11
    )
    assert len(list((tmp_path / "store").iterdir())) == 2
