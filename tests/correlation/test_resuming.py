import contextlib

import numpy as np
import pytest

import daskxi as dx
from daskxi.execution import checkpoints

SURVEY = dx.Survey(
    dx.SkyRectangle((0, 30), (0, 20)), dx.RadialSelection.constant(distances=(150, 300))
)
DATA = SURVEY.sample(3000, sequence="random")


class Killed(Exception):
    pass


@pytest.mark.parametrize("way", ["mask", "randoms", "shells"])
def test_a_job_that_is_stopped_again_and_again_ends_with_the_same_bits(way, tmp_path, monkeypatch):
    options = {"bins": [5, 15, 30], "window": SURVEY, "tolerance": 2e-3}
    if way == "randoms":
        options["window"] = dx.Survey.from_randoms(SURVEY.sample(80_000, sequence="random", seed=1))
    if way == "shells":
        options |= {"dr": dx.Shells(), "rr": dx.Shells()}
    expected, saved, save = dx.correlate(DATA, **options).compute(), [], checkpoints.save_arrays

    def save_and_die(url, arrays):
        save(url, arrays)
        saved.append(url)
        # After 1, 2, 4, ... tasks.
        if len(saved).bit_count() == 1:
            raise Killed

    monkeypatch.setattr(checkpoints, "save_arrays", save_and_die)
    job, found = dx.correlate(DATA, checkpoint=tmp_path, **options), None
    while found is None:
        with contextlib.suppress(Killed):
            found = job.compute(scheduler="sync")
    assert len(set(saved)) == len(saved)
    assert sum("integrals" in url for url in saved) > 4
    np.testing.assert_array_equal(found.xi, expected.xi)
    np.testing.assert_array_equal(found.integration_error, expected.integration_error)
    before = len(saved)
    np.testing.assert_array_equal(job.compute().xi, expected.xi)
    assert len(saved) == before


@pytest.mark.parametrize("edges", [[0.5, 1, 2, 4], [0.5, 0.7, 1, 1.5, 2]])
def test_the_rows_of_one_term_do_not_share_their_checkpoints(edges, tmp_path):
    options = {"bins": dx.ThetaBins(edges), "window": SURVEY, "tolerance": 0.01}
    found = dx.correlate(DATA, checkpoint=tmp_path, **options).compute()
    assert set(found.rr.row_methods) == {"Shells"}
    np.testing.assert_array_equal(found.xi, dx.correlate(DATA, **options).compute().xi)


def test_a_finished_job_warns_again_and_another_does_not_use_it(tmp_path):
    options = {"bins": [5, 15], "window": SURVEY, "checkpoint": tmp_path, "max_samples": 1e5}
    for _ in range(2):
        with pytest.warns(dx.DaskxiWarning, match="was not met"):
            first = dx.correlate(DATA, tolerance=1e-6, **options).compute()
    assert dx.correlate(DATA, tolerance=0.1, seed=1, **options).compute().xi != first.xi
