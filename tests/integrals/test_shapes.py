"""RR and DR of simple windows, against quadrature and against plain random catalogues."""

import json

import numpy as np
import pytest

import daskxi as dx
from daskxi.mocks import ThomasProcess

NAMES = ["cube", "thin_box", "sphere", "sphere_with_selection", "rectangle"]


def gaussian(x):
    return np.exp(-(x**2).sum(axis=1) / 75**2)


def reference(shared, name):
    case = json.loads((shared / "reference/geometry.json").read_text())[name]
    shape = case["window"]
    window = (
        dx.Box(shape["box"])
        if "box" in shape
        else dx.Sphere(150, selection=gaussian if "selection" in shape else None)
    )
    return window, case


def integrate(term, window, case, method, seed=0):
    if term == "rr":
        return dx.expected_rr(window, bins=case["edges"], method=method, seed=seed).compute()
    return dx.expected_dr(
        case["points"], window, bins=case["edges"], method=method, seed=seed
    ).compute()


@pytest.mark.parametrize("term", ["rr", "dr"])
@pytest.mark.parametrize("name", [name for name in NAMES if "selection" not in name])
def test_exact(shared, variant, name, term):
    window, case = reference(shared, name)
    found = integrate(term, window, case, dx.Exact())
    np.testing.assert_allclose(found.normalized, case[term], rtol=1e-7)
    assert not found.error.any()


@pytest.mark.parametrize(
    "window",
    [dx.Box([30, 7, 12]), dx.Box([5, 40], origin=-3), dx.Sphere(20, center=[1, 2, 3])],
    ids=repr,
)
def test_exact_at_every_separation(window):
    """Out to the diagonal: the bins add up to 1, and DR of an even fill is RR."""
    edges = np.linspace(0, 44, 23)
    rr = dx.expected_rr(window, bins=edges).compute().normalized
    dr = dx.expected_dr(window.sample(50_000), window, bins=edges).compute().normalized
    assert (rr.sum(), dr.sum()) == pytest.approx((1, 1), abs=1e-11)
    assert rr[-1] == dr[-1] == 0
    np.testing.assert_allclose(dr, rr, atol=3e-5)


@pytest.mark.parametrize("sequence", ["halton", "sobol", "random"])
@pytest.mark.parametrize("name", NAMES)
def test_every_method_is_within_its_error_bar(shared, name, sequence):
    window, case = reference(shared, name)
    methods = [
        ("rr", dx.TwoSets(2000, sequence)),
        ("rr", dx.Shells(4096, sequence)),
        ("dr", dx.Points(5000, sequence)),
        ("dr", dx.Shells(64, sequence)),
        ("dr", dx.Shells(0.5, sequence)),
        ("dr", dx.Shells(256, sequence, shared=True)),
    ] + [("rr", dx.Points(2000, sequence))] * (sequence == "random")
    for term, method in methods:
        found = integrate(term, window, case, method)
        # Student's t with 15 degrees of freedom passes 5 once in 6,000 times.
        assert (np.abs(found.normalized - case[term]) < 5 * found.error).all(), method
        assert (found.error < 0.2 * found.normalized).all(), method


@pytest.mark.parametrize("name", ["cube", "thin_box", "sphere_with_selection"])
def test_error_bars_are_honest(shared, name):
    window, case = reference(shared, name)
    for term, method in (("rr", dx.Shells(256)), ("dr", dx.Shells(2))):
        runs = [integrate(term, window, case, method, seed) for seed in range(40)]
        misses = np.array([run.normalized - case[term] for run in runs])
        reported = np.sqrt(np.mean([run.error**2 for run in runs], axis=0))
        assert 0.7 < np.sqrt(np.mean((misses / reported) ** 2)) < 1.4
        assert (np.abs(misses.mean(axis=0)) < 4 * reported / np.sqrt(40)).all()


def test_the_tolerance_is_met_and_recorded():
    data, edges = ThomasProcess(1e-4, 3, 5).sample(200), np.linspace(5, 65, 7)
    exact = dx.correlate(data, bins=edges, window=dx.Box(200)).compute()
    assert not exact.integration_error.any()
    for tolerance in (1e-3, 5e-5):
        found = dx.correlate(
            data,
            bins=edges,
            window=dx.Box(200),
            dr=dx.Shells(),
            rr=dx.Shells(),
            tolerance=tolerance,
            seed=7,
        ).compute()
        assert (found.integration_error <= tolerance * np.maximum(1, np.abs(found.xi))).all()
        assert (np.abs(found.xi - exact.xi) < 5 * found.integration_error).all()
    assert found.info["seed"] == 7
    assert found.rr.method["name"] == "Shells"
    assert found.rr.method["n"] > 8192


def test_an_unreachable_tolerance_warns_with_what_was_reached():
    with pytest.warns(dx.DaskxiWarning, match=r"1e-09 was not met.*reached"):
        dx.correlate(
            dx.Box(9).sample(99),
            bins=[1, 2],
            window=dx.Box(9),
            rr=dx.Shells(),
            tolerance=1e-9,
            max_samples=1e6,
        ).compute()


def test_a_thinned_thomas_process_gives_back_its_xi():
    process = ThomasProcess(1e-3, 8, 2.0)
    edges = np.linspace(1, 13, 7)
    rng = np.random.default_rng(0)
    points = process.sample(300) - 150
    data = points[
        (np.linalg.norm(points, axis=1) < 150) & (rng.random(len(points)) < gaussian(points))
    ]
    result = dx.correlate(
        data, bins=edges, window=dx.Sphere(150, selection=gaussian), tolerance=2e-3, jackknife=20
    ).compute()
    assert (np.abs(result.xi - process.xi(edges)) < 4 * result.jackknife_error).all()
    assert (result.jackknife_error < 0.12).all()
    with pytest.warns(dx.DaskxiWarning, match="raises xi by about 1.[0-5]"):
        ignored = dx.correlate(data, bins=edges, window=dx.Sphere(150)).compute()
    assert (ignored.xi - process.xi(edges) > 1).all()


BINNINGS = [
    dx.SMuBins([5, 20, 60, 120], [0, 0.2, 0.7, 1]),
    dx.SMuBins([5, 20, 60, 120], np.linspace(-1, 1, 5)),
    dx.SMuBins([5, 20, 60, 120], np.linspace(-1, 1, 5), "firstpoint"),
    dx.SMuBins([5, 10, 20], [-1, 0, 0.5], "x"),
    dx.RpPiBins([2, 10, 60], [0, 10, 70]),
    dx.RpPiBins([2, 10, 60], [-70, -5, 10, 50], "firstpoint"),
    dx.RpPiBins([2, 10, 20], [0, 5, 15], "y"),
]


@pytest.mark.parametrize("bins", BINNINGS, ids=repr)
def test_shells_in_every_binning_agree_with_counted_randoms(bins):
    """With the observer inside, and two different windows, so that every order and sign matters."""
    first = dx.Box([100, 90, 80], origin=[-20, -30, -10])
    second = dx.Sphere(70, center=[20, 0, 10], selection=lambda x: 150 + x[:, 0])
    data = first.sample(300, sequence="random"), second.sample(300, sequence="random", seed=1)
    options = {"bins": bins, "window": first, "window2": second}
    sampled = dx.correlate(*data, dr=dx.Shells(64), rr=dx.Shells(2**14), **options).compute()
    counted = dx.correlate(*data, dr=dx.Points(8000), rr=dx.TwoSets(2000), **options).compute()
    for term in ("DR", "RD", "RR"):
        a, b = sampled.terms[term], counted.terms[term]
        assert (np.abs(a.normalized - b.normalized) < 5 * np.hypot(a.error, b.error)).all(), term
        assert np.median(np.hypot(a.error, b.error) / a.normalized) < 0.01


@pytest.mark.parametrize(
    "bins",
    [
        np.linspace(1, 10, 4),
        dx.SMuBins([1, 5, 10], [0, 0.3, 1], "z"),
        dx.RpPiBins([1, 5, 10], [-15, 0, 5, 7, 15], "z"),
    ],
    ids=repr,
)
def test_a_periodic_box_is_analytic(bins):
    box = dx.Box([20, 25, 30], periodic=True)
    exact = dx.expected_rr(box, bins=bins).compute()
    counted = dx.expected_rr(box, bins=bins, method=dx.Points(1000, "random")).compute()
    assert exact.method["name"] == "Exact"
    assert (np.abs(exact.normalized - counted.normalized) < 5 * counted.error).all()
    sampled = dx.expected_rr(
        dx.Box([20, 25, 30], periodic=True, selection=lambda x: 2.0),
        bins=bins,
        method=dx.Shells(1024),
    ).compute()
    np.testing.assert_allclose(sampled.normalized, exact.normalized, rtol=1e-10)


def test_an_integral_alone_stops_at_max_samples():
    window = dx.Sphere(1, selection=lambda x: 2 + x[:, 0])
    job = dx.expected_rr(window, bins=[0.1, 0.5], tolerance=1e-9, max_samples=1e6)
    with pytest.warns(dx.DaskxiWarning, match=r"not met within.*1e\+06"):
        assert job.compute().error > 0
