"""Windows from randoms, against closed forms, the masks they were drawn from, and their counts."""

from pathlib import Path

import numpy as np
import pytest
from tilted import EDGES, tilted

import daskxi as dx
from daskxi import kernels
from daskxi.windows import sky_sort


@pytest.fixture(scope="module")
def catalogs():
    randoms = tilted(150_000, 1)
    return tilted(6000, 2), randoms, dx.Survey.from_randoms(randoms)


@pytest.fixture
def survey(catalogs, on_lattices):
    on_lattices(1)
    return catalogs


def pulls(found, counted):
    noise = np.sqrt(found.integration_error**2 + counted.randoms_error**2)
    return (found.xi - counted.xi) / noise


@pytest.mark.parametrize(
    "bins",
    [
        EDGES,
        dx.SMuBins(EDGES, [0, 0.4, 0.8, 1]),
        dx.SMuBins(EDGES, [-1, -0.3, 0.5, 1], "firstpoint"),
        dx.RpPiBins(EDGES[:-1], [0, 15, 50]),
        dx.ThetaBins([0.2, 1, 3, 8]),
    ],
    ids=repr,
)
def test_a_survey_that_is_not_separable_agrees_with_its_counted_randoms(survey, bins):
    data, randoms, window = survey
    found = dx.correlate(data, bins=bins, window=window, tolerance=1e-3).compute()
    counted = dx.correlate(data, bins=bins, randoms=randoms).compute()
    assert found.rr.row_methods[-1] == "lattices"
    assert np.abs(pulls(found, counted)).max() < 3.5
    for name, term in counted.terms.items():
        np.testing.assert_allclose(found.terms[name].normalized, term.normalized, rtol=0.01)


def test_a_separable_model_of_it_is_seen_to_fail(survey):
    data, randoms, _ = survey
    window = dx.Survey.from_randoms(randoms, nside=32)
    found = dx.correlate(data, bins=EDGES, window=window, outside="drop", tolerance=1e-3).compute()
    counted = dx.correlate(data, bins=EDGES, randoms=randoms).compute()
    assert np.abs(pulls(found, counted)).max() > 10


@pytest.mark.parametrize("other", ["avx2", "avx512"])
def test_every_instruction_set_gives_the_integrals_of_the_baseline(survey, other, monkeypatch):
    if other not in kernels.available():
        pytest.skip(f"this CPU cannot run {other}")
    (data, _, window), found = survey, []
    for name in ("baseline", other):
        monkeypatch.setenv(kernels.VARIABLE, name)
        assert name in kernels.ring_sums().__name__
        job = dx.correlate(data, bins=EDGES[2:], window=window, tolerance=3e-3, jackknife=4)
        found.append(job.compute())
    assert found[0].rr.row_methods[-1] == "lattices"
    for name in ("DR", "RR"):
        first, second = (result.terms[name] for result in found)
        np.testing.assert_allclose(second.counts, first.counts, rtol=1e-5)
        np.testing.assert_allclose(second.region_counts, first.region_counts, rtol=1e-4)


def test_two_surveys_are_crossed_with_their_jackknife(survey):
    data, randoms, window = survey
    other, its_randoms = tilted(4000, 3, (25, 60)), tilted(100_000, 4, (25, 60))
    common = {"bins": dx.SMuBins(EDGES[1:], [-1, 0, 1]), "jackknife": "labels"}

    def labelled(catalog):
        points = catalog.positions.compute()
        bands = (points[:, 2] / np.linalg.norm(points, axis=1) * 12).astype(int)
        return dx.Catalog.from_arrays(points, catalog.weights.compute(), labels=bands)

    counted = dx.correlate(
        labelled(data),
        labelled(other),
        randoms=labelled(randoms),
        randoms2=labelled(its_randoms),
        **common,
    ).compute()
    common["jackknife"] = 6
    found = dx.correlate(
        data,
        other,
        window=window,
        window2=dx.Survey.from_randoms(its_randoms),
        tolerance=2e-3,
        **common,
    ).compute()
    assert np.abs(pulls(found, counted)).max() < 3.5
    assert 0.5 < np.median(found.jackknife_error / counted.jackknife_error) < 2


def test_each_regions_share_agrees_with_the_count(survey):
    data, randoms, window = survey
    options = {"bins": EDGES, "jackknife": 8, "window": window}
    found = dx.correlate(data, tolerance=1e-3, **options).compute()
    # With both, the window makes the same regions, and the randoms are counted.
    counted = dx.correlate(data, randoms=randoms, **options).compute()
    assert counted.rr.method["name"] == "pairs"
    moves = [r.realizations - r.xi for r in (found, counted)]
    assert np.all(np.std(moves[0] - moves[1], axis=0) < 0.35 * np.std(moves[1], axis=0))


def ball_covariance(edges, radius):
    """The share of a ball's pairs that are closer than each edge."""
    x = edges / radius
    return np.diff(x**3 - 9 / 16 * x**4 + x**6 / 32)


@pytest.mark.parametrize("los", ["midpoint", "firstpoint"])
def test_a_ball_around_the_observer_has_its_closed_form(los):
    radial = dx.RadialSelection.constant(distances=(0, 100))
    mask, edges = dx.Survey(dx.SkyRectangle(), radial), np.array([0, 5, 20, 60, 120, 170.0])
    bins = dx.SMuBins(edges, [0, 1], los)
    expected = ball_covariance(edges, 100)
    rr = dx.expected_rr(mask, bins=bins, tolerance=1e-5).compute()
    np.testing.assert_allclose(rr.normalized[:, 0], expected, rtol=2e-5)
    # Pairs across the observer are the hardest to give a direction, and their error must say so.
    rr = dx.expected_rr(mask, bins=bins.with_edges(edges, [0, 0.5, 1]), tolerance=4e-4).compute()
    assert np.all(np.abs(rr.normalized.sum(axis=1) - expected) < 3 * rr.error.sum(axis=1))
    window = dx.Survey.from_randoms(dx.Sphere(100).sample(400_000))
    # The first row is so narrow that it sees the pattern of these Halton points.
    with pytest.warns(dx.DaskxiWarning, match="was not met"):
        rr = dx.expected_rr(window, bins=bins, tolerance=5e-4).compute()
    assert np.all(rr.error[1:, 0] < 5e-4 * expected[1:])
    np.testing.assert_allclose(rr.normalized[:, 0], expected, rtol=2e-3)


def test_the_reported_noise_of_the_randoms_is_their_scatter(on_lattices):
    on_lattices(2)
    data, edges = tilted(2000, 0), EDGES[:-1]
    sets = [tilted(12_000, seed) for seed in range(10, 34)]
    for options in (
        lambda randoms: {"randoms": randoms},
        lambda randoms: {"window": dx.Survey.from_randoms(randoms), "tolerance": 1e-3},
    ):
        runs = [dx.correlate(data, bins=edges, **options(randoms)).compute() for randoms in sets]
        reported = np.mean([run.randoms_error for run in runs], axis=0)
        ratios = np.std([run.xi for run in runs], axis=0, ddof=1) / reported
        assert np.all((ratios > 0.6) & (ratios < 1.6)), ratios


def test_auto_is_a_tenth_of_the_poisson_error(survey):
    data, _, window = survey
    result = dx.correlate(data, bins=EDGES[:-1], window=window, tolerance="auto").compute()
    plain = dx.count_pairs(data.positions.compute(), bins=EDGES[:-1]).compute().counts / 2
    shares = result.integration_error / ((1 + result.xi) / np.sqrt(plain))
    assert 0.01 < shares.max() < 0.11
    # The separable model takes longer to make than all of this, and nothing here needs it.
    assert "_parts" not in vars(window)


def test_a_saved_window_and_its_rr_serve_another_catalogue(survey, tmp_path):
    data, randoms, window = survey
    window.save(tmp_path / "window")
    loaded, options = dx.load(tmp_path / "window"), {"bins": EDGES, "tolerance": 2e-3}
    first = dx.correlate(data, window=window, **options).compute()
    np.testing.assert_array_equal(
        dx.correlate(data, window=loaded, **options).compute().xi, first.xi
    )
    first.save(tmp_path / "first.npz")
    other = tilted(6000, 5)
    second = dx.correlate(other, window=loaded, rr=dx.load(tmp_path / "first.npz"), **options)
    counted = dx.correlate(other, bins=EDGES, randoms=randoms).compute()
    assert np.abs(pulls(second.compute(), counted)).max() < 3.5
    with pytest.raises(dx.InputError, match="exists"):
        window.save(tmp_path / "window")


def test_a_damaged_window_is_refused(survey, tmp_path):
    data, _, window = survey
    window.save(path := tmp_path / "window")
    content = bytearray(path.read_bytes())
    content[-len(content) // 8] ^= 1
    path.write_bytes(content)
    with pytest.raises(dx.InputError, match="damaged"):
        dx.correlate(data, bins=EDGES, window=dx.load(path), tolerance=1e-2).compute()


def test_large_catalogues_go_in_parts_and_through_the_disk(survey, monkeypatch, client):
    data, randoms, _ = survey
    monkeypatch.setattr(sky_sort, "MAX_IN_MEMORY", 1000)
    monkeypatch.setattr(sky_sort, "PIECE_SIZE", 2**12)
    window = dx.Survey.from_randoms(randoms, scheduler=client)
    folder = Path(window._randoms.pieces[0].url).parent
    points, weights = data.positions.compute(), data.weights.compute()
    in_chunks = dx.Catalog.from_arrays(points, weights, chunk_size=400)
    job = dx.correlate(in_chunks, bins=EDGES, window=window, tolerance=2e-3)
    found = job.compute(scheduler=client)
    np.testing.assert_allclose(job.compute().xi, found.xi, atol=1e-9)
    counted = dx.correlate(data, bins=EDGES, randoms=randoms).compute()
    assert np.abs(pulls(found, counted)).max() < 3.5
    assert folder.is_dir()


def test_a_piece_with_one_random_adds_its_pairs_like_any_other(monkeypatch):
    # The last piece then has one random, so one half of it is empty.
    monkeypatch.setattr(sky_sort, "PIECE_SIZE", 2**10)
    randoms = dx.Catalog.from_arrays(tilted(5000, 1).positions.compute()[: 2**12 + 1])
    window, data = dx.Survey.from_randoms(randoms), tilted(500, 2).positions.compute()
    assert window._randoms.sums[-1, :, 0].min() == 0
    options = {"bins": EDGES[1:], "jackknife": 4}
    found = dx.correlate(data, window=window, dr=dx.Rings(8), rr=dx.Rings(4000), **options)
    counted = dx.correlate(data, randoms=randoms, **options).compute()
    assert np.abs(pulls(found.compute(), counted)).max() < 4
