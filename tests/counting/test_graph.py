"""Counts as a Dask collection: schedulers, chunk sizes, plans and lazy input."""

from unittest import mock

import brute
import dask
import dask.array as da
import numpy as np
import pytest
from dask.callbacks import Callback

import daskxi as dx
from daskxi import kernels
from daskxi.bins import RadialBins
from daskxi.catalogs.chunks import Index
from daskxi.counting.plan import find_chunk_pairs, make_batches

rng = np.random.default_rng(0)
POINTS, WEIGHTS = rng.random((30_000, 3)) * 100, rng.normal(1, 1, 30_000)
EDGES = np.linspace(0, 20, 11)


def test_same_bits_on_every_scheduler_and_thread_count(client):
    catalog = dx.Catalog.from_arrays(POINTS, WEIGHTS, chunk_size=7000)
    expected = dx.count_pairs(catalog, bins=EDGES, threads=1).compute(scheduler="sync").counts
    for threads, scheduler in [
        (2, "sync"),
        (None, "sync"),
        (None, "threads"),
        (2, "threads"),
        (None, client),
        (2, client),
    ]:
        found = (
            dx.count_pairs(catalog, bins=EDGES, threads=threads).compute(scheduler=scheduler).counts
        )
        assert found.tobytes() == expected.tobytes()


def test_estimates_have_the_same_bits_on_a_cluster(client):
    footprint = dx.SkyRectangle((0, 40), (0, 30)) - dx.SkyRectangle((10, 12), (5, 9))
    survey = dx.Survey(
        footprint,
        dx.RadialSelection.from_table([100, 300], [2, 1], kind="density", radial="distance"),
    )
    for window, methods in [
        (survey, {}),
        (
            dx.Sphere(100, selection=lambda x: 101 + x[:, 0]),
            {"dr": dx.Shells(4, shared=True), "rr": dx.TwoSets(500, repeats=3)},
        ),
    ]:
        data = window.sample(2000, sequence="random", chunk_size=700)
        job = dx.correlate(
            data, bins=EDGES * 2, window=window, tolerance=1e-2, jackknife=4, **methods
        )
        first, *others = (
            job.compute(scheduler=scheduler) for scheduler in ("sync", "threads", client)
        )
        for other in others:
            assert other.xi.tobytes() == first.xi.tobytes()
            assert other.realizations.tobytes() == first.realizations.tobytes()


@pytest.mark.parametrize("boxsize", [None, 100])
def test_chunk_size_does_not_change_counts(boxsize):
    counts = [
        dx.count_pairs(dx.Catalog.from_arrays(POINTS, chunk_size=size), bins=EDGES, boxsize=boxsize)
        .compute()
        .counts
        for size in (None, 9000, 500)
    ]
    np.testing.assert_array_equal(counts[1:], [counts[0]] * 2)


class Tasks(Callback):
    def _start(self, graph):
        self.names = getattr(self, "names", [])

    def _pretask(self, key, *_):
        self.names.append(key[0].split("-")[0])


def test_two_counts_share_their_leaves(client):
    catalog = dx.Catalog.from_arrays(POINTS, chunk_size=10_000)
    counts = dx.count_pairs(catalog, bins=EDGES), dx.count_pairs(catalog, bins=EDGES / 2)
    with Tasks() as tasks:
        wide, narrow = dask.compute(*counts)
    assert tasks.names.count("forest") == 3
    assert narrow.counts.sum() == wide.counts[:5].sum()
    np.testing.assert_array_equal(client.compute(counts[0]).result().counts, wide.counts)
    np.testing.assert_array_equal(counts[0].persist().compute().counts, wide.counts)
    assert dask.delayed(lambda found: found.counts.sum())(counts[0]).compute() == wide.counts.sum()


def test_nothing_runs_before_compute():
    def refuse(*_, **__):
        raise AssertionError("computed too early")

    with dask.config.set(scheduler=refuse):
        catalog = dx.Catalog.from_arrays(
            da.from_array(POINTS[:500], chunks=(130, 2)), WEIGHTS[:500]
        )
        count = dx.count_pairs(catalog, bins=EDGES)
        dx.correlate(catalog, bins=EDGES, window=dx.Box(100))
    np.testing.assert_allclose(
        count.compute().counts, brute.count(POINTS[:500], None, EDGES, wa=WEIGHTS[:500])
    )


def test_catalog_keeps_its_rows_and_owns_them():
    points = POINTS.copy()
    for chunk_size in (None, 4000):
        catalog = dx.Catalog.from_arrays(points, WEIGHTS, chunk_size=chunk_size)
        rows = np.column_stack(dask.compute(catalog.positions, catalog.weights))
        np.testing.assert_array_equal(
            rows[np.argsort(rows[:, 0])],
            np.column_stack([POINTS, WEIGHTS])[np.argsort(POINTS[:, 0])],
        )
    assert np.ptp(catalog.positions.chunks[0]) < 0.3 * 4000
    plain = dx.Catalog.from_arrays(points)
    points[:] = 0
    assert plain.positions.max().compute() > 99
    assert plain.weights.sum().compute() == len(POINTS)


def test_chunks_out_of_reach_are_skipped_and_small_input_is_still_split():
    plan = dx.count_pairs(dx.Catalog.from_arrays(POINTS, chunk_size=100), bins=[0, 1]).plan()
    assert plan.chunk_pairs < 15 * plan.chunks[0]
    whole = dx.count_pairs(POINTS, bins=[0, 50])
    assert whole.plan().chunks == (1, 1)
    assert whole.plan().tasks >= 8
    assert whole.plan().pairs == pytest.approx(whole.compute().counts.sum() / 2, rel=0.2)
    assert "tasks" in repr(whole)


@pytest.mark.parametrize("is_cross", [False, True])
def test_the_plan_knows_the_pairs_of_weighted_clusters_on_the_sky(is_cross):
    rng = np.random.default_rng(0)
    ra, dec = rng.uniform(5, 55, (2, 400)).repeat(100, axis=1) + rng.normal(0, 0.1, (2, 40_000))
    weighted = dx.Catalog.from_sky(ra, dec, weights=rng.uniform(1, 9, len(ra)), chunk_size=5000)
    plain, bins = dx.Catalog.from_sky(ra, dec), dx.ThetaBins([0.01, 0.1, 0.5])
    pairs = dx.count_pairs(plain, bins=bins).compute().counts.sum() / (2 - is_cross)
    planned = dx.count_pairs(weighted, plain if is_cross else None, bins=bins).plan().pairs
    assert planned == pytest.approx(pairs, rel=0.3)


def test_batches_cover_every_chunk_pair_once():
    corners = np.indices((12, 12, 12)).reshape(3, -1).T * 10.0
    sizes = np.random.default_rng(1).integers(1, 10**6, len(corners))
    index = Index(np.column_stack([sizes, corners, corners + 10, sizes, sizes]))
    pairs = find_chunk_pairs(index, index, RadialBins([0, 5]), np.full(3, 120.0), halved=True)
    assert len(pairs.a) == 14 * 12**3
    for streamed in (False, True):
        covered = np.zeros(len(pairs.a))
        for batch in make_batches(pairs, index.sizes, streamed):
            covered[batch.first : batch.last] += 1 / batch.parts
        np.testing.assert_allclose(covered, 1)


def test_a_job_that_cannot_fit_is_refused(monkeypatch):
    monkeypatch.setattr("distributed.system.MEMORY_LIMIT", 2**27)
    bins = dx.SMuBins(np.linspace(0, 10, 1001), np.linspace(0, 1, 1001))
    with pytest.raises(dx.InputError, match=r"A task needs.*fewer bins"):
        dx.count_pairs(POINTS, bins=bins).compute()


def test_progress_is_plain_lines_in_a_log(capsys, client):
    for scheduler in ("threads", client):
        dx.count_pairs(POINTS, bins=EDGES).compute(progress=True, scheduler=scheduler)
        log = capsys.readouterr().err
        assert "counting: 100%" in log
        assert "\r" not in log
    dx.count_pairs(POINTS, bins=EDGES).compute()
    assert capsys.readouterr().err == ""


def test_the_kernel_can_be_forced(monkeypatch):
    monkeypatch.setenv(kernels.VARIABLE, "baseline")
    assert kernels.pairs().__name__.endswith("baseline")
    monkeypatch.setenv(kernels.VARIABLE, "avx9000")
    with pytest.raises(dx.InputError, match="baseline"):
        dx.count_pairs(POINTS[:9], bins=EDGES).compute()


def test_printing_a_measurement_reads_only_some_chunks_of_a_store(tmp_path):
    radial = dx.RadialSelection.constant(distances=(150, 300))
    window = dx.Survey(dx.SkyRectangle((0, 60), (0, 40)), radial)
    points = window.sample(40_000, sequence="random").positions.compute()
    store = dx.Catalog.from_arrays(points, chunk_size=200).to_zarr(tmp_path / "store")
    with mock.patch("daskxi.catalogs.store.StoredChunk.__call__", autospec=True) as read:
        read.side_effect = lambda _: points[:200]
        said = repr(dx.correlate(store, bins=[5, 10], window=window))
    assert "very roughly" in said
    assert 0 < read.call_count < len(store.chunks().index) / 2
