"""`Rings` on its lattices, against closed forms, counted randoms and `Shells`."""

import dataclasses

import numpy as np
import pytest
from caps import Cap
from masks import ragged
from tilted import EDGES, tilted

import daskxi as dx
from daskxi.sky import unit_vectors


def noise_of(*results):
    return np.sqrt(
        sum(np.nan_to_num(r.integration_error) ** 2 + r.randoms_error**2 for r in results)
    )


def test_xi_in_a_cap_is_within_each_tolerance_of_the_closed_forms(on_lattices):
    on_lattices()
    cap, edges, pulls = Cap(35), np.linspace(3.2, 20, 9), []
    options, rr = {"bins": dx.ThetaBins(edges), "window": cap.window}, cap.rr(edges)
    for seed, tolerance in enumerate(np.geomspace(1e-2, 3e-5, 8)):
        data = cap.window.sample(10_000, sequence="random", seed=seed)
        found = dx.correlate(data, tolerance=tolerance, **options).compute()
        misses = found.xi - (found.dd.normalized - 2 * cap.dr(data, edges)) / rr - 1
        assert set(found.rr.row_methods) == {"lattices"}
        assert found.integration_error.max() <= tolerance
        assert np.abs(misses).max() < 3 * tolerance
        pulls.append(misses / found.integration_error)
    assert 0.4 < np.sqrt(np.mean(np.square(pulls))) < 1.4


@pytest.mark.parametrize("frame", ["equatorial", "galactic"])
def test_a_ragged_mask_agrees_with_shells(frame, on_lattices):
    on_lattices(1)
    window, edges = ragged(frame), [0.3, *EDGES[1:]]
    data, options = window.sample(5000, sequence="random"), {"bins": edges, "window": window}
    found = dx.correlate(data, tolerance=1e-3, **options).compute()
    right = dx.correlate(data, dr=dx.Shells(), rr=dx.Shells(), tolerance=2e-3, **options).compute()
    assert found.rr.row_methods == ["Shells", *["lattices"] * 3]
    assert "Shells from 0.3, lattices from 10" in repr(found)
    for name in ("DR", "RR"):
        own, other = found.terms[name], right.terms[name]
        assert np.all(
            np.abs(own.normalized - other.normalized) < 4 * np.hypot(own.error, other.error)
        )


def test_knots_that_resolve_a_mask_serve_rows_that_are_narrower_than_they(on_lattices):
    on_lattices()
    cap, edges, pulls = Cap(35), np.geomspace(0.05, 1, 7), []
    options = {"bins": dx.ThetaBins(edges), "window": cap.window, "tolerance": 3e-3}
    for seed in range(5):
        data = cap.window.sample(10_000, sequence="random", seed=seed)
        found = dx.correlate(data, **options).compute()
        assert found.rr.method["resolution"]["finest"] > np.radians(edges[0])
        assert set(found.rr.row_methods) == {"lattices"}
        misses = found.xi - (found.dd.normalized - 2 * cap.dr(data, edges)) / cap.rr(edges) - 1
        pulls.append(misses / found.integration_error)
    assert 0.5 < np.sqrt(np.mean(np.square(pulls))) < 1.7


@pytest.mark.parametrize("row", [0, 1])
def test_a_mask_of_polygons_has_the_closed_form_of_its_cap(row, on_lattices, tmp_path):
    on_lattices(row)
    cap, edges = Cap(35), np.array([1.0, 4, 9])
    heading = "1 polygons\npolygon 0 ( 1 caps, 1 weight, 0 pixel, 1 str):"
    (tmp_path / "cap.ply").write_text(f"{heading}\n 0 0 1 {1 - np.cos(cap.radius)}\n")
    window, data = dx.Survey(dx.read_footprint(tmp_path / "cap.ply")), cap.window.sample(3000)
    found = dx.correlate(data, bins=dx.ThetaBins(edges), window=window, tolerance=1e-3).compute()
    assert found.rr.row_methods == ["Shells" if row else "lattices", "lattices"]
    right = (found.dd.normalized - 2 * cap.dr(data, edges)) / cap.rr(edges) + 1
    np.testing.assert_allclose(found.xi, right, atol=3e-3)


def test_the_floor_of_a_mask_meets_the_error_that_is_reported():
    window = ragged()
    data, options = window.sample(1000, sequence="random"), {"window": window, "tolerance": 1e-2}
    for seed in range(25):
        found = dx.correlate(data, bins=[0.1, 0.2, 0.3], seed=seed, **options).compute()
        assert set(found.rr.row_methods) == {"Shells"}
        assert np.all(found.integration_error <= 1e-2 * np.maximum(1, np.abs(found.xi)))


def test_a_tight_tolerance_chooses_lattices_and_a_loose_one_does_not():
    window = ragged()
    data = window.sample(20_000, sequence="random")
    tight, loose = (
        dx.correlate(data, bins=EDGES[2:], window=window, tolerance=own).compute()
        for own in (4e-4, 3e-2)
    )
    assert "lattices" in tight.rr.row_methods
    assert "lattices" not in loose.rr.row_methods
    assert tight.integration_error.max() <= 4e-4
    assert np.all(np.abs(tight.xi - loose.xi) < 4 * loose.integration_error)


def test_the_look_ups_of_a_mask_add_little_to_a_jackknife(on_lattices):
    on_lattices()
    window = Cap(35).window
    data = window.sample(4000, sequence="random")
    options = {"bins": dx.ThetaBins([2, 3, 5]), "window": window, "jackknife": 20}
    found = dx.correlate(data, tolerance=1e-2, **options).compute()
    right = dx.correlate(data, dr=dx.Shells(128), rr=dx.Shells(2**18), **options).compute()
    assert set(found.rr.row_methods) == {"lattices"}
    np.testing.assert_allclose(found.jackknife_error, right.jackknife_error, rtol=0.1)


@pytest.fixture(scope="module")
def survey():
    randoms = tilted(30_000, 1)
    return tilted(2500, 2), randoms, dx.Survey.from_randoms(randoms)


def test_a_small_survey_is_counted_and_says_so(survey):
    data, randoms, window = survey
    found = dx.correlate(data, bins=EDGES, window=window).compute()
    counted = dx.correlate(data, bins=EDGES, randoms=randoms).compute()
    assert found.dr.row_methods == found.rr.row_methods == ["pairs"] * 4
    assert not found.integration_error.any()
    # A window keeps its randoms' distances in 32 bits.
    np.testing.assert_allclose(found.xi, counted.xi, atol=3e-5)
    np.testing.assert_allclose(found.randoms_error, counted.randoms_error, rtol=0.5)


@pytest.mark.parametrize("tolerance", [1e-2, 1e-3, 3e-4])
def test_randoms_are_within_their_noise_of_their_count(survey, tolerance, on_lattices):
    on_lattices(2)
    data, randoms, window = survey
    found = dx.correlate(data, bins=EDGES, window=window, tolerance=tolerance).compute()
    counted = dx.correlate(data, bins=EDGES, randoms=randoms).compute()
    assert found.rr.row_methods == ["pairs", "pairs", "lattices", "lattices"]
    assert found.integration_error.max() <= tolerance
    assert np.all(np.abs(found.xi - counted.xi) < 2 * noise_of(found))


def assert_agrees(found, counted):
    """In xi, in each term, and in what leaving out a region does."""
    assert found.rr.row_methods[-1] == "lattices"
    noise = np.hypot(counted.randoms_error, found.integration_error)
    assert np.all(np.abs(found.xi - counted.xi) < 3 * noise)
    for name, term in counted.terms.items():
        np.testing.assert_allclose(found.terms[name].normalized, term.normalized, rtol=5e-3)
        left = [own.without_each_region(1.0) for own in (found.terms[name], term)]
        np.testing.assert_allclose(*left, rtol=8e-3)


def test_the_regions_add_up_to_the_totals(survey, on_lattices):
    on_lattices(2)
    data, randoms, window = survey
    options = {"bins": EDGES[1:], "jackknife": 6, "window": window}
    found = dx.correlate(data, tolerance=2e-3, **options).compute()
    assert_agrees(found, dx.correlate(data, randoms=randoms, **options).compute())
    for term in (found.dr, found.rr):
        inside, crossing = term.region_counts.sum(axis=1)
        np.testing.assert_allclose(inside + crossing / 2, term.counts, rtol=1e-12)


def test_two_windows_are_crossed_be_they_masks_or_randoms(survey, on_lattices):
    on_lattices(1)
    data, randoms, window = survey
    radial = dx.RadialSelection.constant(distances=(250, 400))
    mask = dx.Survey(dx.SkyRectangle((25, 60), (5, 35)), radial)
    other, its_randoms = (
        mask.sample(2000, sequence="random"),
        mask.sample(100_000, sequence="random"),
    )
    options = {"bins": dx.SMuBins(EDGES[1:], [-1, 0, 1]), "jackknife": 4, "window": window}
    counted = dx.correlate(
        data, other, randoms=randoms, randoms2=its_randoms, window2=mask, **options
    ).compute()
    for second in (mask, dx.Survey.from_randoms(its_randoms)):
        found = dx.correlate(data, other, window2=second, tolerance=2e-3, **options).compute()
        assert_agrees(found, counted)


def test_an_earlier_rr_gives_its_lattices_to_another_catalogue(survey, on_lattices):
    on_lattices(1)
    data, _, window = survey
    options = {"bins": EDGES[1:], "window": window, "tolerance": 3e-3}
    first = dx.correlate(data, **options).compute()
    again = dx.correlate(data, rr=first, **options).compute()
    np.testing.assert_allclose(again.xi, first.xi, atol=3e-5)
    np.testing.assert_allclose(again.integration_error, first.integration_error, rtol=0.05)


def test_an_earlier_rr_that_is_too_rough_for_the_tolerance_is_warned_of(on_lattices):
    on_lattices()
    window = ragged()
    data, options = window.sample(3000, sequence="random"), {"bins": EDGES[2:], "window": window}
    first = dx.correlate(data, tolerance=1e-2, **options).compute()
    assert first.integration_error.max() > 1e-4
    with pytest.warns(dx.DaskxiWarning, match="tolerance 2e-05"):
        dx.correlate(data, rr=first, tolerance=2e-5, max_samples=1e6, **options).compute()


def test_a_term_alone_counts_its_randoms_along_an_axis(survey):
    (data, randoms, window), bins = survey, dx.RpPiBins([2, 10], [0, 5, 20], "z")
    rr, dr = dx.expected_rr(window, bins=bins), dx.expected_dr(data, window, bins=bins)
    for term, first in ((rr, randoms), (dr, data)):
        counted = dx.count_pairs(first, None if first is randoms else randoms, bins=bins).compute()
        np.testing.assert_allclose(term.compute().normalized, counted.normalized, rtol=1e-4)


def test_an_rr_of_an_earlier_release_serves_but_warns_of_its_jackknife(survey):
    data, _, window = survey
    options = {"bins": EDGES, "window": window, "jackknife": 4}
    first = dx.correlate(data, **options).compute()
    facts = {k: v for k, v in first.rr.method.items() if k not in ("rows", "resolution", "draw")}
    with pytest.warns(dx.DaskxiWarning, match="from a release"):
        again = dx.correlate(
            data, rr=dataclasses.replace(first.rr, method=facts), **options
        ).compute()
    np.testing.assert_array_equal(again.xi, first.xi)


def test_joined_regions_keep_the_noise_of_their_counted_rows(survey, on_lattices):
    (data, randoms, window), far = survey, (100, 140)
    other, its_randoms = tilted(2500, 6, far), tilted(20_000, 7, far)
    pairs = (data, randoms), (other, its_randoms)
    counted = dx.combine(dx.correlate(d, bins=EDGES, randoms=r).compute() for d, r in pairs)
    parts = [dx.correlate(other, bins=EDGES, window=dx.Survey.from_randoms(its_randoms)).compute()]
    on_lattices(2)
    parts.append(dx.correlate(data, bins=EDGES, window=window, tolerance=2e-3).compute())
    found = dx.combine(parts)
    assert found.rr.row_methods == ["pairs"] * 2 + ["lattices and pairs"] * 2
    np.testing.assert_allclose(found.randoms_error, counted.randoms_error, rtol=0.4)
    assert np.all(np.abs(found.xi - counted.xi) < 2 * noise_of(found))


def shuffled_apart(galaxies, randoms):
    """Two fields that touch. Each has its own walls, whose distances its randoms take."""
    rng, found = np.random.default_rng(0), ([], [])
    for ra in ((0, 20), (20, 40)):
        radii = rng.choice(rng.uniform(300, 500, 12), galaxies) + rng.normal(0, 2, galaxies)
        for parts, own in zip(found, (radii, rng.choice(radii, randoms)), strict=True):
            dec = np.degrees(np.arcsin(rng.uniform(0, 0.4, len(own))))
            parts.append(unit_vectors(rng.uniform(*ra, len(own)), dec) * own[:, None])
    return map(np.concatenate, found)


@pytest.mark.parametrize(
    "bins", [dx.RpPiBins([20, 35, 60], [0, 3, 10, 30]), dx.SMuBins([25, 40, 60], [0, 0.1, 0.5, 1])]
)
def test_regions_that_were_shuffled_apart_keep_their_own_radial_detail(bins, on_lattices):
    on_lattices()
    data, randoms = shuffled_apart(3000, 40_000)
    window = dx.Survey.from_randoms(dx.Catalog.from_arrays(randoms))
    found = dx.correlate(data, bins=bins, window=window, tolerance=2e-3).compute()
    counted = dx.correlate(data, bins=bins, randoms=randoms).compute()
    assert set(found.rr.row_methods) == {"lattices"}
    assert np.all(np.abs(found.xi - counted.xi) < 3 * noise_of(found, counted))
    np.testing.assert_allclose(found.rr.normalized, counted.rr.normalized, rtol=0.01)
    # With one n(z) for both fields, RR would be far off.
    radii = np.linalg.norm(randoms, axis=1, keepdims=True)
    pooled = dx.count_pairs(
        randoms / radii * np.random.default_rng(1).permutation(radii), bins=bins
    )
    assert np.abs(pooled.compute().normalized / counted.rr.normalized - 1).max() > 0.1
