"""Windows that are narrow or thin beside the separations, or that have few randoms."""

import itertools

import numpy as np
import pytest
from caps import Cap

import daskxi as dx


def middles(low, high, count):
    return low + (np.arange(count) + 0.5) * (high - low) / count


def slab(footprint, near, far):
    return dx.Survey(footprint, dx.RadialSelection.constant(distances=(near, far)))


def cone(degrees, near, far):
    return slab(dx.SkyRectangle((0, 360), (90 - degrees, 90)), near, far)


def pairs_in_cone(degrees, near, far, edges):
    """From the area that a cap shares with a copy of it at each angle."""
    radius = np.radians(degrees)
    angles = middles(0, min(2 * radius, 1.1 * edges[-1] / near), 4000)
    lens = np.arccos(np.sin(angles / 2) / np.sin(radius))
    lens -= np.cos(radius) * np.arccos(np.tan(angles / 2) / np.tan(radius))
    shares = 2 * lens * np.sin(angles) * (angles[1] - angles[0]) / (1 - np.cos(radius)) ** 2 / np.pi
    r = middles(near**3, far**3, 2000)[:, None] ** (1 / 3)
    within = []
    for s in edges:
        half = np.sqrt(np.maximum(s**2 - (r * np.sin(angles)) ** 2, 0))
        first, last = (np.clip(r * np.cos(angles) + h, near, far) for h in (-half, half))
        within.append((last**3 - first**3).mean(axis=0) @ shares / (far**3 - near**3))
    return np.diff(within)


@pytest.mark.parametrize(
    "shape", [(0.5, 400, 600), (4, 290, 570), (30, 1400, 1420)], ids=["pencil", "field", "thin"]
)
def test_rr_of_a_cone_has_its_closed_form(shape):
    edges = [20, 40, 80, 120, 160]
    found = dx.expected_rr(cone(*shape), bins=edges, tolerance=3e-4).compute()
    right = pairs_in_cone(*shape, edges)
    assert np.all(found.error < 3e-4 * right)
    assert np.all(np.abs(found.normalized - right) < 4 * found.error)


def thin_shell(edges):
    """RR in bins of rp and pi, and its closed form."""
    near, far = 1400, 1420
    r, right = middles(near**3, far**3, 1000)[:, None] ** (1 / 3), []
    for low, high in itertools.pairwise(edges):
        squares = middles(low**2, high**2, 200)
        first, last = (np.sqrt(radius**2 - squares) - r for radius in (near, far))
        lengths = [np.mean(last.clip(-pi, pi) - first.clip(-pi, pi)) for pi in (0, 12, 100)]
        right.append(np.diff(lengths) * (high**2 - low**2) / (4 / 3 * (far**3 - near**3)))
    bins = dx.RpPiBins(edges, [0, 12, 100], "firstpoint")
    window = slab(dx.SkyRectangle((0, 360), (-90, 90)), near, far)
    return dx.expected_rr(window, bins=bins, tolerance=1e-4).compute(), np.array(right)


def test_rr_of_a_thin_shell_in_rp_and_pi_has_its_closed_form(on_lattices):
    on_lattices()
    found, right = thin_shell([100, 140, 200])
    np.testing.assert_allclose(found.normalized, right, rtol=2e-4)


def test_the_narrow_rows_of_a_thin_shell_have_it_within_their_errors():
    found, right = thin_shell([1, 10, 40])
    np.testing.assert_allclose(found.normalized.sum(axis=1), right.sum(axis=1), rtol=3e-4)
    assert np.all(np.abs(found.normalized - right) < 4 * found.error)


def test_a_first_bin_that_is_wider_than_the_field_has_the_right_lower_edge(on_lattices):
    on_lattices()
    cap, edges = Cap(1), [0.1, 1.9]
    found = dx.expected_rr(cap.window, bins=dx.ThetaBins(edges), tolerance=3e-4).compute()
    assert (found.method["name"], found.row_methods) == ("Rings", ["lattices"])
    assert abs(found.normalized - cap.rr(edges)) < 4 * found.error < 1.2e-3


def test_a_stripe_is_refined_though_its_area_is_large():
    window = slab(dx.SkyRectangle((0, 360), (-0.11, 0.11)), 2200, 3400)
    found = dx.expected_rr(window, bins=[100, 160], tolerance=2e-4).compute()
    # For each pair of latitudes and of distances, the longitudes within reach are an interval.
    lat = np.arcsin(middles(-1, 1, 40) * np.sin(np.radians(0.11)))[:, None, None]
    r, offsets, within = middles(2200**3, 3400**3, 60)[:, None] ** (1 / 3), middles(0, 1, 1000), []
    for s in (100, 160):
        low, high = (np.arcsin(np.clip((end - r) / s, -1, 1)) for end in (2200, 3400))
        turn = low + (high - low) * offsets
        other = r + s * np.sin(turn)
        volumes = 3 * other**2 * s * np.cos(turn) * (high - low) / (3400**3 - 2200**3)
        cosine = 1 - (s * np.cos(turn)) ** 2 / (2 * r * other)
        spans = [(cosine - np.sin(a) * np.sin(lat)) / (np.cos(a) * np.cos(lat)) for a in lat]
        within.append(np.mean([(np.arccos(own.clip(max=1)) * volumes).mean() for own in spans]))
    right = np.diff(within) / np.pi
    assert abs(found.normalized - right) < 4 * found.error


def test_a_tolerance_that_nothing_can_reach_is_warned_of():
    job = dx.expected_rr(cone(0.5, 400, 600), bins=[120, 160], tolerance=1e-7, max_samples=1e6)
    with pytest.warns(dx.DaskxiWarning, match="tolerance 1e-07 was not met"):
        job.compute()


def test_a_mask_that_the_lattices_miss_gives_an_error_and_no_nan():
    speck = dx.SkyRectangle((0, 90), (0, 40)) - dx.SkyRectangle((0.2, 90), (0, 40))
    speck -= dx.SkyRectangle((0, 1), (0.2, 40))
    job = dx.expected_rr(dx.Survey(speck), bins=dx.ThetaBins([0, 30]), method=dx.Rings(64))
    with pytest.raises(dx.InputError, match="No sample fell"):
        job.compute()


def test_auto_holds_a_term_alone_to_a_tenth_of_the_poisson_error_of_its_points():
    window, edges = cone(10, 300, 600), [2, 5, 12]
    data = window.sample(5000, sequence="random")
    dr = dx.expected_dr(data, window, bins=edges, tolerance="auto").compute()
    shares = dr.error / dr.normalized * np.sqrt(dr.normalized * len(data) ** 2 / 2)
    assert 0.01 < shares.max() <= 0.1
    rr = dx.expected_rr(window, bins=[40, 60], tolerance="auto").compute()
    assert rr.error <= 1e-4 * rr.normalized
    with pytest.raises(dx.InputError, match="auto"):
        dx.expected_rr(window, bins=edges, tolerance="fine")


def test_randoms_are_not_paired_with_themselves_and_their_nz_is_noisy(on_lattices):
    on_lattices()
    mask, bins = cone(2, 300, 600), dx.RpPiBins([4, 12], [0, 0.5, 1, 1.5, 2])
    data = mask.sample(4000, sequence="random", seed=100)
    right = dx.correlate(data, bins=bins, window=mask, tolerance=3e-4).compute().xi
    pulls = []
    for seed in range(12):
        randoms = mask.sample(8000, sequence="random", seed=seed).positions.compute()
        # Uneven weights that leave the window as it is.
        weights = np.random.default_rng(seed).uniform(0.2, 1.8, len(randoms))
        window = dx.Survey.from_randoms(dx.Catalog.from_arrays(randoms, weights))
        found = dx.correlate(data, bins=bins, window=window, tolerance=1e-3).compute()
        pulls.append(
            (found.xi - right)[0] / np.hypot(found.randoms_error, found.integration_error)[0]
        )
    assert np.abs(np.mean(pulls, axis=0)).max() < 1
    assert 0.7 < np.std(pulls) < 1.4


def test_many_regions_of_randoms_give_the_errors_of_their_counts(on_lattices):
    on_lattices()
    mask = slab(dx.SkyRectangle((0, 40), (-15, 15)), 400, 700)
    data, randoms = (mask.sample(n, sequence="random", seed=n) for n in (30_000, 400_000))
    options = {"bins": [30, 50], "window": dx.Survey.from_randoms(randoms), "jackknife": 300}
    counted = dx.correlate(data, randoms=randoms, **options).compute().jackknife_error
    found = dx.correlate(data, tolerance=3e-4, **options).compute()
    assert found.rr.row_methods == ["lattices"]
    np.testing.assert_allclose(found.jackknife_error, counted, rtol=0.2)
