"""Counts equal float64 brute force, on every kernel variant."""

import astropy.units as u
import brute
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import daskxi as dx

SIDE = 12.0
SHAPES = [
    "uniform",
    "lattice",
    "fine lattice",
    "duplicates",
    "clumps",
    "flat",
    "sight lines",
    "outlier",
]
SPACINGS = ["linear", "linear from above 0", "log", "deep log", "uneven", "many", "roots", "one"]
seeds = st.integers(0, 2**32 - 1)
sizes = st.sampled_from([0, 1, 2, 17, 33, 150, 400, 700])


def make_points(shape, size, rng, dimensions=3):
    points = rng.random((size, dimensions)) * SIDE
    if "lattice" in shape:
        step = 1.0 if shape == "lattice" else 0.1
        return np.floor(points / (step * (1 if step == 1 else 5))) * step
    if shape == "duplicates":
        return points[rng.integers(max(size // 20, 1), size=size)] if size else points
    if shape == "clumps" and size:
        return points[rng.integers(min(3, size), size=size)] + rng.normal(
            size=points.shape
        ) * 10 ** rng.uniform(-9, 0, (size, 1))
    if shape == "flat":
        points[:, -1] = 0
    if shape == "sight lines" and size:
        # Along z and along rays from the observer, with one point at the observer.
        points[::2, :2] = 0
        points[1::2] = points[-1] * np.floor(points[1::2, :1]) / 8
        points[0] = 0
    if shape == "outlier":
        points[:1] = rng.choice([1e5, 1e12, 1e40])
    return points


def make_edges(spacing, reach, rng):
    return {
        "linear": lambda: np.linspace(0, reach, rng.choice([4, 7, 13, 41, 101])),
        "linear from above 0": lambda: np.linspace(reach / 3, reach, 9),
        "log": lambda: np.geomspace(reach / 64, reach, rng.choice([7, 13, 70])),
        "deep log": lambda: np.geomspace(reach * 1e-8, reach, rng.choice([9, 200])),
        "uneven": lambda: (
            np.unique(np.r_[rng.choice([0, 1e-3]), rng.random(rng.choice([3, 40])) ** 2, 1]) * reach
        ),
        "many": lambda: np.linspace(0, reach, 1201),
        "roots": lambda: np.unique(np.r_[np.sqrt(np.arange(36.0)).clip(max=reach), reach]),
        "one": lambda: np.array([0, reach]),
    }[spacing]()


def make_weights(kind, size, rng):
    return {None: None, "positive": rng.random(size) + 0.1, "signed": rng.normal(size=size)}[kind]


def assert_equal_counts(found, expected, weighted):
    if weighted:
        np.testing.assert_allclose(found, expected, rtol=1e-11, atol=1e-10)
    else:
        assert found.dtype == np.int64
        np.testing.assert_array_equal(found, expected)


cases = {
    "seed": seeds,
    "shape": st.sampled_from(SHAPES),
    "spacing": st.sampled_from(SPACINGS),
    "size": sizes,
    "other_size": st.none() | sizes,
    "weights": st.sampled_from(
        [(None, None)] * 3 + [("positive", "signed"), ("signed", None), (None, "positive")]
    ),
    "offset": st.sampled_from([0.0, 0.0, -6.0, 1e3, 1e6]),
    "periodic": st.booleans(),
    "chunk_size": st.sampled_from([None, None, 150, 40]),
}


def compare(case, dimensions, make_bins):
    rng = np.random.default_rng(case["seed"])
    a, b = (
        None if n is None else make_points(case["shape"], n, rng, dimensions) + case["offset"]
        for n in (case["size"], case["other_size"])
    )
    periodic = case["periodic"] and case["shape"] != "outlier"
    boxsize = np.array([SIDE, 14.0, SIDE][:dimensions]) if periodic else None
    reach = rng.choice([0.01, 1, 3, SIDE / 2] + [40] * (not periodic))
    edges = make_edges(case["spacing"], reach, rng)
    bins, arguments = make_bins(edges, rng, periodic)
    wa = make_weights(case["weights"][0], len(a), rng)
    wb = None if b is None else make_weights(case["weights"][1], len(b), rng)
    catalogs = [
        dx.Catalog.from_arrays(p, w, chunk_size=case["chunk_size"])
        for p, w in ((a, wa), (b, wb))
        if p is not None
    ]
    found = dx.count_pairs(*catalogs, bins=bins, boxsize=boxsize).compute(scheduler="sync")
    expected = brute.count(a, b, edges, boxsize=boxsize, wa=wa, wb=wb, **arguments)
    assert_equal_counts(found.counts, expected, wa is not None or wb is not None)


@given(case=st.fixed_dictionaries(cases), dimensions=st.sampled_from([3, 3, 2]))
def test_isotropic(variant, case, dimensions):
    compare(case, dimensions, lambda edges, rng, periodic: (edges, {}))


@pytest.mark.parametrize("kind", ["smu", "rppi"])
@given(
    case=st.fixed_dictionaries(cases),
    los=st.sampled_from(["x", "y", "z", "midpoint", "midpoint", "firstpoint"]),
    second=st.sampled_from(
        ["folded", "signed", "uneven folded", "uneven signed", "lopsided", "part"]
    ),
)
def test_two_axes(variant, kind, case, los, second):
    def make_bins(edges, rng, periodic):
        unit = {
            "folded": np.linspace(0, 1, rng.choice([2, 7, 101])),
            "signed": np.linspace(-1, 1, rng.choice([2, 4, 13])),
            "uneven folded": np.array([0, 1e-5, 0.1, 0.5, 0.6, 0.8, 1]),
            "uneven signed": np.array([-1, -0.6, -0.5, 0, 0.5, 0.6, 1]),
            "lopsided": np.array([-0.5, 0, 0.1, 0.8, 1]),
            "part": np.linspace(0.25, 0.75, 3),
        }[second]
        depth = 1 if kind == "smu" else rng.choice([1, SIDE / 2])
        if periodic and kind == "rppi" and unit[0] == -1 and depth == SIDE / 2:
            depth = 3  # at exactly half the box, a pair's sign is a matter of convention
        bins = (dx.SMuBins if kind == "smu" else dx.RpPiBins)(edges, unit * depth, los)
        return bins, {"second_edges": unit * depth, "kind": kind, "los": los}

    compare({**case, "periodic": case["periodic"] and los in "xyz"}, 3, make_bins)


@settings(max_examples=15)
@given(
    seed=seeds,
    width=st.sampled_from([1e-3, 1.0, 180.0]),
    center=st.sampled_from([0.0, 37.0, 89.9]),
    weighted=st.booleans(),
)
def test_angles_down_to_an_arcsecond(variant, seed, width, center, weighted):
    rng = np.random.default_rng(seed)
    ra = rng.uniform(-width, width, 300)
    dec = (center + rng.uniform(-width, width, 300)).clip(-90, 90)
    weights = rng.random(300) if weighted else None
    edges = np.geomspace(0.5 / 3600, min(3 * width, 180), 12)
    # Vincenty's formula in extended precision, which has no chords in it.
    lon, lat = np.radians(np.longdouble(ra)), np.radians(np.longdouble(dec))
    delta, sin, cos = lon[:, None] - lon, np.sin(lat), np.cos(lat)
    across = np.hypot(cos * np.sin(delta), cos[:, None] * sin - sin[:, None] * cos * np.cos(delta))
    angles = np.degrees(
        np.arctan2(across, sin[:, None] * sin + cos[:, None] * cos * np.cos(delta))
    ).astype(float)
    distinct = ~np.eye(300, dtype=bool) & (angles < 180 - 1e-9)
    expected = np.histogram(
        angles[distinct], edges, weights=np.outer(weights, weights)[distinct] if weighted else None
    )[0]
    found = dx.count_pairs(
        dx.Catalog.from_sky(ra * u.deg, dec * u.deg, weights=weights), bins=dx.ThetaBins(edges)
    ).compute()
    np.testing.assert_allclose(found.counts, expected, rtol=1e-11, atol=1e-7)


@pytest.mark.parametrize(
    "edges",
    [
        np.linspace(0, 90, 31),
        np.geomspace(0.1, 90, 16),
        np.linspace(0, 90, 200),
        np.array([0, 45, 90]),
    ],
)
def test_many_points_agree_with_a_k_d_tree(variant, edges):
    """Enough pairs to fill and flush every counter, and to take whole nodes at once."""
    from scipy.spatial import KDTree

    rng = np.random.default_rng(3)
    points = np.vstack([rng.random((1500, 3)) * 200, rng.normal(100, 0.5, (3000, 3))])
    tree = KDTree(points)
    expected = np.diff(tree.count_neighbors(tree, edges))
    np.testing.assert_array_equal(dx.count_pairs(points, bins=edges).compute().counts, expected)
    weighted = dx.Catalog.from_arrays(points, np.full(len(points), 0.5))
    np.testing.assert_array_equal(
        dx.count_pairs(weighted, bins=edges).compute().counts, expected / 4
    )


@pytest.mark.parametrize("los", ["z", "midpoint"])
@pytest.mark.parametrize("spacing", ["linear", "log", "uneven"])
def test_pairs_a_hair_from_every_edge(variant, los, spacing):
    """Offsets from 1e-10 to 1e-4 straddle the float32 margin, whatever it is."""
    rng = np.random.default_rng(5)
    edges, second = make_edges(spacing, 50.0, rng), np.linspace(0, 1, 11)
    a = rng.random((40, 3)) * 60 + [300, -200, 100]
    hair = 1 + rng.choice([-1, 1], (2, 4000)) * 10 ** rng.uniform(-10, -4, (2, 4000))
    s, mu = rng.choice(edges, 4000) * hair[0], (rng.choice(second, 4000) * hair[1]).clip(max=1)
    b = a[rng.integers(40, size=4000)] + s[:, None] * np.column_stack(
        [np.sqrt(1 - mu**2), 0 * mu, mu]
    )
    np.testing.assert_array_equal(
        dx.count_pairs(a, b, bins=edges).compute().counts, brute.count(a, b, edges)
    )
    for make, kind, other in ((dx.SMuBins, "smu", second), (dx.RpPiBins, "rppi", second * 50)):
        found = dx.count_pairs(a, b, bins=make(edges, other, los)).compute().counts
        np.testing.assert_array_equal(found, brute.count(a, b, edges, other, kind=kind, los=los))


def a_hair_from(values, size, rng):
    return rng.choice(values, size) * (
        1 + rng.choice([-1, 1], size) * 10 ** rng.uniform(-10, -4, size)
    )


@pytest.mark.parametrize("width", [1.0, 60.0])
@pytest.mark.parametrize("second", [[0, 20], np.linspace(0, 20, 41), np.linspace(0, 20, 61)])
def test_pairs_a_hair_from_a_cylinder(variant, width, second):
    """One bin of pi is counted by edge. With more, a clump's partners fill the outer rows."""
    rng = np.random.default_rng(6)
    edges, a = np.geomspace(0.1, 25, 16), rng.random((40, 3)) * width + [300, -200, 100]
    rp, angle = a_hair_from(edges[-6:], 4000, rng), rng.uniform(0, 2 * np.pi, 4000)
    pi = np.where(rng.random(4000) < 0.5, a_hair_from([-20, 20], 4000, rng), rng.normal(0, 9, 4000))
    steps = np.column_stack([rp * np.cos(angle), pi, rp * np.sin(angle)])
    b = a[rng.integers(40, size=4000)] + steps
    found = dx.count_pairs(a, b, bins=dx.RpPiBins(edges, second, "y")).compute().counts
    expected = brute.count(a, b, edges, np.array(second, float), kind="rppi", los="y")
    np.testing.assert_array_equal(found, expected)


@pytest.mark.parametrize("edges", [np.geomspace(0.1, 25, 9), np.array([0, 3, 11, 25])])
def test_weighted_pairs_a_hair_from_few_edges(variant, edges):
    rng = np.random.default_rng(8)
    a, steps = rng.random((40, 3)) * 10 + [300, -200, 100], rng.normal(size=(4000, 3))
    steps *= (a_hair_from(edges, 4000, rng) / np.linalg.norm(steps, axis=1))[:, None]
    b = a[rng.integers(40, size=4000)] + steps
    wa, wb = rng.random(40) + 0.5, rng.random(4000) + 0.5
    sides = dx.Catalog.from_arrays(a, wa), dx.Catalog.from_arrays(b, wb)
    found = dx.count_pairs(*sides, bins=edges).compute().counts
    np.testing.assert_allclose(found, brute.count(a, b, edges, wa=wa, wb=wb), rtol=1e-12)


def test_an_empty_weighted_bin_is_exactly_zero(variant):
    rng = np.random.default_rng(9)
    points = rng.random((600, 3)) * 0.1 + [[0, 0, 0], [8, 0, 0]] * 300
    catalog = dx.Catalog.from_arrays(points, 10 ** rng.uniform(-3, 1, 600))
    counts = dx.count_pairs(catalog, bins=[0, 1, 2, 4, 9]).compute().counts
    assert (counts != 0).tolist() == [True, False, False, True]


@pytest.mark.parametrize(
    "convert",
    [
        lambda p: p.astype("f4"),
        lambda p: p.astype(">f8"),
        lambda p: p.astype(">f4"),
        np.asfortranarray,
        lambda p: p[::-2],
        lambda p: p[:, ::-1],
        lambda p: p.astype(int),
        lambda p: p.tolist(),
        lambda p: np.broadcast_to(p, p.shape),
    ],
)
def test_any_array_layout(variant, convert):
    points, edges = convert(np.random.default_rng(0).random((300, 3)) * 10), np.linspace(0, 5, 6)
    weights = np.linspace(-1, 2, 2 * len(points)).astype(">f4")[::2]
    np.testing.assert_array_equal(
        dx.count_pairs(points, bins=edges).compute().counts, brute.count(points, None, edges)
    )
    found = dx.count_pairs(
        dx.Catalog.from_arrays(points, weights, chunk_size=100), bins=edges
    ).compute()
    np.testing.assert_allclose(
        found.counts, brute.count(points, None, edges, wa=weights.astype(float)), rtol=1e-12
    )


@pytest.mark.parametrize("scale", [2.0**-200, 2.0**200])
def test_units_do_not_matter(scale):
    points, edges = np.random.default_rng(0).random((500, 3)), np.linspace(0, 0.4, 9)
    found = dx.count_pairs(points * scale, bins=edges * scale).compute()
    np.testing.assert_array_equal(found.counts, brute.count(points, None, edges))


def test_summing_over_mu_gives_the_isotropic_count():
    points, edges = np.indices((7, 7, 7)).reshape(3, -1).T, np.arange(5.0)
    isotropic = dx.count_pairs(points, bins=edges).compute().counts
    for mu in (np.linspace(0, 1, 6), np.arange(-1, 1.01, 0.1)):
        np.testing.assert_array_equal(
            dx.count_pairs(points, bins=dx.SMuBins(edges, mu, "z")).compute().counts.sum(axis=1),
            isotropic,
        )


def test_norms_and_mean_separations():
    rng = np.random.default_rng(1)
    a = rng.random((200, 3))
    b = rng.random((90, 3))
    w = rng.random(200)
    edges = np.array([0.1, 0.3, 0.5])
    auto = dx.count_pairs(dx.Catalog.from_arrays(a, w), bins=edges, mean_separations=True).compute()
    products, s = np.outer(w, w), np.linalg.norm(a[:, None] - a, axis=2)
    assert auto.norm == pytest.approx(products.sum() - np.trace(products))
    expected = (
        np.histogram(s, edges, weights=products * s)[0]
        / np.histogram(s, edges, weights=products)[0]
    )
    np.testing.assert_allclose(auto.mean_separation, expected, rtol=1e-11)
    assert dx.count_pairs(
        dx.Catalog.from_arrays(a, w), b, bins=edges
    ).compute().norm == pytest.approx(90 * w.sum())
    assert np.isnan(dx.count_pairs(a[:1], bins=edges).compute().normalized).all()


@pytest.mark.parametrize(("offset", "boxsize"), [(0, [12, 12, 1e20]), (1e15, [12, 12, 12])])
def test_periodic_boxes_with_huge_numbers(offset, boxsize):
    points, edges = np.random.default_rng(0).random((200, 3)) * 12 + offset, np.linspace(0, 6, 7)
    found = dx.count_pairs(points, bins=edges, boxsize=boxsize).compute()
    np.testing.assert_array_equal(
        found.counts, brute.count(points, None, edges, boxsize=np.array(boxsize))
    )


def test_the_smallest_edge_leaves_out_coincident_points():
    twins = np.zeros((40, 3))
    assert dx.count_pairs(twins, bins=[0, 1e-100, 1]).compute().counts.tolist() == [40 * 39, 0]
    assert dx.count_pairs(twins, twins, bins=[1e-100, 1]).compute().counts.tolist() == [0]
    for make in (
        lambda: dx.count_pairs(twins, bins=[np.finfo(float).tiny, 1]),
        lambda: dx.RpPiBins([0, 1], [np.nextafter(0, -1), 10]),
    ):
        with pytest.raises(dx.InputError, match="too near 0"):
            make()


@pytest.mark.parametrize("depth", [1.0, 3.0, 5.0, 7.0, 11.0])
def test_edges_that_are_neighbouring_floats(depth):
    points = np.indices((5, 5, 5)).reshape(3, -1).T * 1.9
    edges, second = np.array([1.9, np.nextafter(1.9, 2)]), np.array([0, depth])
    found = dx.count_pairs(points, bins=dx.RpPiBins(edges, second, "z")).compute().counts
    np.testing.assert_array_equal(
        found, brute.count(points, None, edges, second, kind="rppi", los="z")
    )


@pytest.mark.parametrize("shape", ["uniform", "fine lattice", "clumps"])
@pytest.mark.parametrize(
    ("kind", "edges", "second"),
    [
        ("rppi", np.geomspace(0.05, 5, 12), np.linspace(0, 4, 41)),
        ("rppi", np.geomspace(0.05, 5, 12), np.linspace(-4, 4, 9)),
        ("rppi", np.array([0, 0.1, 0.5, 1, 1.5, 3, 5]), np.linspace(0, 4, 41)),
        ("smu", np.geomspace(0.05, 5, 12), np.linspace(0, 1, 21)),
        ("s", np.linspace(0, 5, 201), None),
    ],
)
def test_far_candidates_counted_apart(variant, shape, kind, edges, second):
    """So dense that many candidates can only pair into the outer rows."""
    rng = np.random.default_rng(7)
    points = np.vstack([make_points(shape, 1200, rng), make_points("uniform", 600, rng)])
    if second is None:
        bins, expected = edges, brute.count(points, None, edges)
    else:
        bins = (dx.SMuBins if kind == "smu" else dx.RpPiBins)(edges, second, "x")
        expected = brute.count(points, None, edges, second, kind=kind, los="x")
    np.testing.assert_array_equal(dx.count_pairs(points, bins=bins).compute().counts, expected)


def test_bit_planes_are_emptied_before_they_overflow(variant, monkeypatch):
    monkeypatch.setattr("daskxi.counting.plan.PAIR_SECONDS", 0)  # one task, of one stripe
    a, b = np.random.default_rng(0).random((2, 4500, 3))
    found = dx.count_pairs(a, b + 5, bins=dx.SMuBins([0, 20], [0, 1], "z")).compute()
    assert found.counts.tolist() == [[4500**2]]
