import brute
import numpy as np
import pytest

import daskxi as dx
from daskxi.catalogs.partition import Partition
from daskxi.catalogs.regions import CompactRegions
from daskxi.windows.window import mass_sample

rng = np.random.default_rng(0)
DATA, RANDOMS = rng.random((400, 3)) * 50 + 10, rng.random((900, 3)) * 50 + 10
WEIGHTS, EDGES = rng.random(400) + 0.5, np.linspace(3, 21, 4)
SURVEY = dx.Survey(
    dx.SkyRectangle((340, 20), (-10, 25)) - dx.SkyRectangle((0, 5), (0, 8)),
    dx.RadialSelection.from_table([150, 250, 300], [3, 2, 0], kind="density", radial="distance"),
)


def label(points):
    return (points[:, 0] // 20 * 10 + points[:, 1] // 35).astype(int) - 3


def labelled(points, weights=None, chunk_size=None):
    return dx.Catalog.from_arrays(points, weights, labels=label(points), chunk_size=chunk_size)


@pytest.mark.parametrize("cross", [False, True])
@pytest.mark.parametrize(
    "bins",
    [EDGES, dx.SMuBins(EDGES, [-1, 0, 1]), dx.RpPiBins(EDGES, [-9, 0, 5], "firstpoint")],
    ids=repr,
)
def test_at_alpha_1_a_realization_is_a_recount_without_the_region(bins, cross):
    def measure(keep, **options):
        sets = [
            (DATA, WEIGHTS),
            (DATA[:200, ::-1], None),
            (RANDOMS, None),
            (RANDOMS[:500, ::-1], None),
        ]
        data, data2, randoms, randoms2 = (
            labelled(p[keep(p)], None if w is None else w[keep(p)], 150) for p, w in sets
        )
        second = {"data2": data2, "randoms2": randoms2} if cross else {}
        return dx.correlate(data, bins=bins, randoms=randoms, **second, **options).compute()

    result = measure(lambda p: np.ones(len(p), bool), jackknife="labels", jackknife_alpha=1)
    recounts = [measure(lambda p, k=k: label(p) != k).xi for k in np.unique(label(RANDOMS))]
    np.testing.assert_allclose(result.realizations, recounts, atol=1e-11)
    flat = np.reshape(recounts, (len(recounts), -1))
    np.testing.assert_allclose(
        result.covariance, (len(flat) - 1) * np.cov(flat.T, ddof=0), atol=1e-12
    )


def test_the_default_alpha_is_that_of_mohammad_and_percival():
    result = dx.correlate(
        labelled(DATA, WEIGHTS), bins=EDGES, randoms=labelled(RANDOMS), jackknife="labels"
    ).compute()
    regions = np.unique(label(RANDOMS))
    alpha = len(regions) / (2 + np.sqrt(2) * (len(regions) - 1))
    inside = label(DATA) == regions[2]
    factors = np.where(
        inside[:, None] & inside, 0, np.where(inside[:, None] | inside, 1 - alpha, 1)
    ) * np.outer(WEIGHTS, WEIGHTS)
    np.fill_diagonal(factors, 0)
    counts = np.histogram(brute.pair_coordinates(DATA, DATA, "s", None)[0], EDGES, weights=factors)[
        0
    ]
    assert result.jackknife_alpha == pytest.approx(alpha)
    np.testing.assert_allclose(
        result.dd.without_each_region(alpha)[2], counts / factors.sum(), rtol=1e-10
    )


def test_a_region_without_galaxies_is_no_crash():
    data = DATA[label(DATA) != label(DATA)[0]]
    result = dx.correlate(
        labelled(data), bins=EDGES, randoms=labelled(RANDOMS), jackknife="labels"
    ).compute()
    assert np.isfinite(result.covariance).all()
    few = dx.correlate(DATA[:20], bins=EDGES, randoms=RANDOMS, jackknife=50).compute()
    assert few.realizations.shape == (50, 3)
    assert np.isfinite(few.covariance).all()


def test_regions_are_compact_and_of_equal_mass():
    regions = CompactRegions(23, *mass_sample(SURVEY, 20_000), by_direction=True, period=None)
    points, weights = SURVEY.from_cube(np.random.default_rng(1).random((3, 400_000)))
    found = regions.of_positions(points.T)
    np.testing.assert_allclose(np.bincount(found, weights) / weights.sum(), 1 / 23, rtol=0.04)
    np.testing.assert_array_equal(regions.of_positions(points.T * 2), found)
    directions = (points / np.linalg.norm(points, axis=0)).T
    spreads = np.array(
        [np.sqrt(np.linalg.eigvalsh(np.cov(directions[found == k].T))[1:]) for k in range(23)]
    )
    assert (spreads[:, 1] < 3 * spreads[:, 0]).all()


def test_ties_do_not_break_a_partition():
    cells = Partition.of_sample(np.zeros((50, 3)), 7).cells(np.zeros((5, 3)))
    assert len(set(cells)) == 1


@pytest.mark.parametrize(
    "window", [SURVEY, dx.Box(100), dx.Box(100, periodic=True)], ids=["survey", "box", "periodic"]
)
def test_a_window_gives_the_realizations_of_counted_points(window):
    data = window.sample(1500, sequence="random")
    options = {"bins": [10, 20, 35], "window": window, "jackknife": 6}
    sampled = dx.correlate(data, tolerance=1e-3 if window is SURVEY else 3e-4, **options).compute()
    # Quasi-random points, since as many random ones would add a third to the errors.
    sets = {"dr": dx.Points(100_000, repeats=1), "rr": dx.TwoSets(40_000, repeats=1)}
    counted = dx.correlate(data, **sets, **options).compute()
    for term in ("DR", "RR"):
        a, b = sampled.terms[term], counted.terms[term]
        np.testing.assert_allclose(a.region_norms / a.norm, b.region_norms / b.norm, rtol=0.05)
        np.testing.assert_allclose(a.region_counts / a.norm, b.region_counts / b.norm, rtol=0.07)
    np.testing.assert_allclose(sampled.jackknife_error, counted.jackknife_error, rtol=0.25)


def test_labels_of_the_galaxies_extend_to_the_window():
    data = np.random.default_rng(2).random((4000, 3)) * 50 + 10
    randoms = labelled(np.random.default_rng(3).random((30_000, 3)) * 50 + 10)
    sampled = dx.correlate(
        labelled(data),
        bins=EDGES,
        window=dx.Box(50, origin=10),
        jackknife="labels",
        dr=dx.Shells(2),
        rr=dx.Shells(2048),
    ).compute()
    counted = dx.correlate(
        labelled(data), bins=EDGES, randoms=randoms, jackknife="labels"
    ).compute()
    np.testing.assert_allclose(
        sampled.rr.without_each_region(1), counted.rr.without_each_region(1), rtol=0.03
    )


@pytest.mark.parametrize("periodic", [False, True])
def test_rays_through_a_box_give_the_regions_that_offsets_do(periodic, monkeypatch):
    box = dx.Box([60, 70, 80], origin=-5, periodic=periodic)
    bins = dx.SMuBins([3, 12, 28], [-1, -0.4, 0.7, 1], "y")
    methods = {"dr": dx.Shells(64), "rr": dx.Shells(2**14)}
    job = dx.correlate(
        box.sample(300, sequence="random"), bins=bins, window=box, jackknife=7, **methods
    )
    rays = job.compute()
    monkeypatch.setattr("daskxi.integrals.shells.BoxRegionSampler.suits", lambda problem: False)
    offsets = job.compute()
    for term in ("DR", "RD", "RR"):
        a, b = rays.terms[term], offsets.terms[term]
        assert not np.array_equal(a.region_counts, b.region_counts)
        np.testing.assert_allclose(a.counts, b.counts, rtol=5e-3)
        np.testing.assert_allclose(
            a.region_counts / a.counts, b.region_counts / b.counts, atol=5e-3
        )


@pytest.mark.parametrize(
    ("periodic", "regions", "bins"),
    [
        (False, 7, [0, 3, 12, 28, 65]),
        (True, 2, [0, 3, 12, 28]),
        (True, 9, [0, 3, 12, 28]),
        (True, 2, dx.RpPiBins([0, 3, 28], [2, 9, 25], "x")),
        (True, 9, dx.RpPiBins([1, 12, 28], [0, 30], "z")),
        (True, 9, dx.RpPiBins([1, 12, 28], [-30, -4, 11], "y")),
    ],
    ids=repr,
)
def test_the_regions_of_a_box_have_closed_forms_that_rays_agree_with(periodic, regions, bins):
    box = dx.Box([60, 70, 80], origin=-5, periodic=periodic)
    points = box.sample(200, sequence="random").positions.compute()
    data = dx.Catalog.from_arrays(points, np.linspace(1, 2, 200), chunk_size=100)
    options = {"bins": bins, "window": box, "jackknife": regions}
    exact = dx.correlate(data, **options).compute()
    rays = dx.correlate(data, dr=dx.Shells(512), rr=dx.Shells(2**16), **options).compute()
    for term in exact.terms.keys() - {"DD"}:
        a, b = exact.terms[term], rays.terms[term]
        assert a.estimates is None
        inside, crossing = a.region_counts.sum(axis=1)
        np.testing.assert_allclose(inside + crossing / 2, a.counts, rtol=1e-7)
        np.testing.assert_allclose(
            a.region_counts / a.counts, b.region_counts / b.counts, atol=1e-3
        )
        np.testing.assert_allclose(a.region_norms, b.region_norms, atol=2e-4)
