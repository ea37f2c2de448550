"""Measurements inside other people's pools, tasks, threads and ranks."""

import os
import subprocess
import sys
import threading
import time
import warnings
from concurrent.futures import ThreadPoolExecutor

import dask
import dask.array as da
import numpy as np
import pytest

import daskxi as dx
from daskxi.counting import tasks
from daskxi.execution import cores

FORKING = """
import multiprocessing, dask, numpy as np, daskxi as dx
from daskxi.cli.workers import local_cluster
from daskxi.execution.cores import cores
from distributed import Client

def measure(how):
    job = dx.count_pairs(np.random.default_rng(0).random((20000, 3)), bins=[0, 0.2], threads=2)
    if how == "dask":
        return dask.compute(job, scheduler="threads")[0].counts[0]
    return job.compute(scheduler=how).counts[0]

def in_a_pool(ways):
    with multiprocessing.get_context("fork").Pool(2) as pool:
        assert pool.apply_async(cores).get(60) == 1
        return pool.map_async(measure, ways).get(60)

if __name__ == "__main__":
    ways = [None, "sync", "threads", "dask"]
    expected = list(map(measure, ways))
    assert in_a_pool(ways) == expected
    with local_cluster(1, 1, "auto") as cluster, Client(cluster):
        assert in_a_pool([None]) == expected[:1]
"""


def test_a_forked_pool_after_the_parent_has_measured(tmp_path):
    (tmp_path / "fit.py").write_text(FORKING)
    done = subprocess.run([sys.executable, tmp_path / "fit.py"], capture_output=True, timeout=200)
    assert done.returncode == 0, done.stderr.decode()


def test_measurements_as_tasks_of_a_cluster(client):
    def measure(seed, on_cluster):
        from distributed import get_client

        points = np.random.default_rng(seed).random((500, 3))
        job = dx.correlate(points, bins=[0.05, 0.2], window=dx.Sphere(2, center=0.5), tolerance=0.1)
        with warnings.catch_warnings(action="ignore"):
            return job.compute(scheduler=get_client() if on_cluster else None).xi[0]

    expected = [measure(seed, False) for seed in range(4)]
    for on_cluster in (False, True):
        futures = client.map(measure, range(4), on_cluster=on_cluster)
        assert [future.result(120) for future in futures] == expected


def test_measurements_from_many_threads_share_the_cores(monkeypatch):
    counting, count_batch = set(), tasks.count_batch

    def watched(*arguments):
        counting.add(threading.get_ident())
        return count_batch(*arguments)

    monkeypatch.setattr("daskxi.counting.pairs.count_batch", watched)
    points = np.random.default_rng(0).random((30_000, 3))
    with ThreadPoolExecutor(6) as pool:
        found = pool.map(
            lambda _: dx.count_pairs(points, bins=[0, 0.2]).compute().counts[0], range(6)
        )
        assert len(set(found)) == 1
    assert len(counting) <= cores.cores()


@pytest.mark.parametrize(
    ("variables", "bound", "expected"),
    [
        ({}, 64, 64),
        ({"OMPI_COMM_WORLD_LOCAL_SIZE": "16"}, 64, 4),
        ({"OMPI_COMM_WORLD_LOCAL_SIZE": "16"}, 32, 4),
        ({"MPI_LOCALNRANKS": "4"}, 1, 1),
        ({"SLURM_STEP_TASKS_PER_NODE": "8(x2),7", "SLURM_STEP_ID": "0"}, 64, 8),
        (
            {"SLURM_STEP_TASKS_PER_NODE": "8", "SLURM_STEP_ID": "0", "SLURM_CPUS_PER_TASK": "2"},
            64,
            2,
        ),
    ],
)
def test_a_rank_takes_its_share_of_a_machine(monkeypatch, variables, bound, expected):
    monkeypatch.setattr(os, "environ", variables)
    monkeypatch.setattr(cores, "CPU_COUNT", 64)
    monkeypatch.setattr(cores, "_bound_cores", lambda pid: 64 if pid else bound)
    assert cores.cores() == expected


def test_every_step_uses_the_scheduler_that_was_given(tmp_path):
    def default(*_, **__):
        raise AssertionError("the default scheduler was used")

    def lazy(seed):
        points = np.random.default_rng(seed).random((2000, 3))
        labels = da.from_array(points[:, 0] > 0.5, chunks=500)
        return dx.Catalog.from_arrays(da.from_array(points, chunks=(500, 3)), labels=labels)

    options = {"bins": [0, 0.1], "window": dx.Box(1), "jackknife": "labels", "checkpoint": tmp_path}
    with dask.config.set(scheduler=default):
        job = dx.correlate(lazy(0), lazy(1), randoms=lazy(2), randoms2=lazy(2), **options)
        assert abs(job.compute(scheduler="threads").xi[0]) < 0.1


def test_a_failed_job_leaves_nothing_on_the_cluster(client, tmp_path):
    points = np.random.default_rng(0).random((6000, 3))
    stored = dx.Catalog.from_arrays(points, chunk_size=1500).to_zarr(tmp_path / "store")
    job = dx.correlate(
        stored, bins=[0, 0.1], window=dx.Box(1, selection=lambda x: 1), tolerance=0.1
    )
    chunk = next((tmp_path / "store").glob("points-*/c.1.*"))
    chunk.rename(tmp_path / "away")
    with pytest.raises(dx.InputError, match="Restore it") as kept:
        job.compute(scheduler=client)
    deadline = time.monotonic() + 30
    while client.run_on_scheduler(lambda dask_scheduler: len(dask_scheduler.tasks)):
        assert time.monotonic() < deadline, kept
        time.sleep(0.05)
    (tmp_path / "away").rename(chunk)
    assert job.compute(scheduler=client).dd.counts == job.compute().dd.counts
