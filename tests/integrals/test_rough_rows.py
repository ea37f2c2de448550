"""The quadrature over distances, where the randoms' noise makes the rings rough."""

import numpy as np
import pytest
from tilted import tilted

import daskxi as dx
from daskxi.integrals.rings import quadrature, roughness

# So narrow that every random is used, and nothing but the quadrature depends on the seed.
EDGES = np.array([1.0, 2, 4])


@pytest.fixture(scope="module")
def measure():
    data, window = tilted(1500, 2), dx.Survey.from_randoms(tilted(12_000, 1))

    def measure(tolerance, bins=EDGES, **options):
        job = dx.correlate(data, bins=bins, window=window, tolerance=tolerance, **options)
        return job.compute()

    return measure


@pytest.mark.parametrize("bins", [EDGES, dx.RpPiBins(EDGES, [0, 4])], ids=["s", "rp"])
def test_the_error_bars_cover_the_way_to_a_far_finer_rule(measure, bins, monkeypatch):
    runs = [measure(1e-2, bins, seed=seed) for seed in range(16)]
    monkeypatch.setattr(quadrature, "_fineness", lambda *_: 8.0)
    monkeypatch.setattr(roughness, "SHARE_OF_NOISE", 0.0)
    right = measure(1e-2, bins).xi
    errors = np.array([run.integration_error for run in runs])
    pulls = np.array([run.xi - right for run in runs]) / errors
    assert 0.7 < np.sqrt(np.mean(pulls**2)) < 1.4
    assert errors.max() < 1e-2


def test_a_tighter_tolerance_refines_them_or_warns(measure, monkeypatch):
    assert measure(5e-4).integration_error.max() < 5e-4 < measure(1e-2).integration_error.max()
    monkeypatch.setattr(roughness, "MOST_FINENESS", 1)
    with pytest.warns(dx.DaskxiWarning, match="where the randoms have few pairs"):
        measure(5e-4)


def test_an_earlier_rr_gives_its_rules_to_dr(measure, tmp_path):
    first = measure(1e-3)
    first.save(tmp_path / "first.npz")
    again = measure(1e-3, rr=dx.load(tmp_path / "first.npz"))
    np.testing.assert_allclose(again.xi, first.xi, atol=1e-5)
    np.testing.assert_allclose(again.integration_error, first.integration_error, rtol=0.01)


def test_an_earlier_rr_with_no_rough_rows_serves_a_dr_that_has_them(measure, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(roughness, "SHARE_OF_NOISE", 0.0)
        first = measure(1e-2)
    assert np.all(measure(1e-2, rr=first).integration_error > 3 * first.integration_error)
