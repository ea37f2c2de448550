"""Cuts, pair weights, labels and mean separations, against brute force."""

from fractions import Fraction
from math import comb

import brute
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import daskxi as dx

EDGES = np.array([0, 3.0, 10, 25])
SECOND = {"smu": [[-1, -0.5, 0, 0.5, 1], [0, 0.9, 1]], "rppi": [[-20, -5, 5, 20], [0, 20]]}
ANGULAR = np.geomspace(0.01, 1.5, 9), np.linspace(3, 1.1, 9)


@st.composite
def cases(draw):
    """A survey's points, some in pairs along the line of sight, with any kind of bins."""
    rng = np.random.default_rng(draw(st.integers(0, 10**6)))
    center = np.array([0.6, -0.48, 0.64]) * draw(st.sampled_from([0, 40, 400, 3000]))
    a, b = (rng.normal(center, 12, (draw(st.integers(2, 220)), 3)) for _ in range(2))
    kind = draw(st.sampled_from(["s", "smu", "rppi"]))
    if kind == "s":
        return rng, a, draw(st.sampled_from([None, b])), EDGES, {}
    los, second = (
        draw(st.sampled_from(["midpoint", "firstpoint", "x", "z"])),
        draw(st.sampled_from(SECOND[kind])),
    )
    bins = (dx.SMuBins if kind == "smu" else dx.RpPiBins)(EDGES, second, los)
    return (
        rng,
        a,
        draw(st.sampled_from([None, b])),
        bins,
        {"second_edges": np.array(second), "kind": kind, "los": los},
    )


def catalog(points, **columns):
    return None if points is None else dx.Catalog.from_arrays(points, chunk_size=90, **columns)


def at_the_cut(rng, points, cut, los):
    """A partner for each point that misses the cut's edge by 1e-9 to 1e-4 of it, on either side."""
    misses = 1 + rng.choice([-1, 1], len(points)) * 10 ** rng.uniform(-9, -4, len(points))
    radii = np.linalg.norm(points, axis=1, keepdims=True)
    sight = points / radii if cut.theta or los not in "xyz" else np.eye(3)["xyz".index(los)]
    side = np.cross(sight, rng.normal(size=points.shape))
    side /= np.linalg.norm(side, axis=1, keepdims=True)
    along, size = rng.uniform(0, 15, radii.shape), (cut.theta or cut.rp) * misses[:, None]
    if cut.theta:
        return (radii + along) * (
            sight * np.cos(np.radians(size)) + side * np.sin(np.radians(size))
        )
    if los == "midpoint":
        half = (along * sight + size * side) / 2
        return np.vstack([points + half, points - half])
    return points + along * sight + size * side


@settings(max_examples=40)
@given(
    cases(),
    st.sampled_from([{"theta": 0.05}, {"theta": 20}, {"rp": 2.5}, {"theta": 1, "rp": 4}]),
    st.booleans(),
)
def test_cuts(variant, case, limits, weighted):
    rng, a, b, bins, how = case
    cut, los = dx.PairCut(**limits), how.get("los", "midpoint")
    close = at_the_cut(rng, a[:40], cut, los)
    a, b = (np.vstack([a, close]), None) if b is None else (a, np.vstack([b, close]))
    other = a if b is None else b
    rp = brute.pair_coordinates(a, other, "rppi", los)[0]
    kept = (brute.angles(a, other) >= (cut.theta or 0)) & (rp >= (cut.rp or 0))
    weights = rng.uniform(0.5, 2, len(a)) if weighted else None
    found = dx.count_pairs(catalog(a, weights=weights), catalog(b), bins=bins, cut=cut).compute()
    np.testing.assert_allclose(
        found.counts, brute.count(a, b, EDGES, **how, wa=weights, factors=kept), 1e-12
    )
    assert (
        found.norm
        == dx.count_pairs(catalog(a, weights=weights), catalog(b), bins=bins).compute().norm
    )


def expected_weight(a, b, total, least, default):
    ways = {
        k: comb(a - least, k - least) * comb(total - a, b - k) for k in range(least, min(a, b) + 1)
    }
    mean = sum(n * (Fraction(total, k) if k else Fraction(default)) for k, n in ways.items())
    return float(mean / comb(total - least, b - least))


@settings(max_examples=40)
@given(
    cases(),
    st.sampled_from([("u1", 1), ("<i2", 3), (">i8", 2)]),
    st.sampled_from([{}, {"offset": 0, "default": 0.7}]),
    st.sampled_from(["total", "counter"]),
    st.sampled_from([None, ANGULAR]),
)
def test_bitwise_and_angular_weights(variant, case, kind, counting, normalization, angular):
    rng, a, b, bins, how = case
    size, other = np.dtype(kind[0]).itemsize * kind[1], a if b is None else b
    bits = [rng.integers(0, 256, (len(p), size), np.uint8).view(kind[0]) for p in (a, other)]
    weights = [rng.uniform(0.5, 2, len(p)) for p in (a, other)]
    if b is None:
        bits[1], weights[1] = bits[0], weights[0]
    total, offset, default = 8 * size + 1, counting.get("offset", 1), counting.get("default", 0)
    rules = dx.PairWeights(total, **counting, normalization=normalization, angular=angular)
    sides = [
        catalog(p, weights=w, bitweights=x) for p, w, x in zip((a, b), weights, bits, strict=True)
    ]
    found = dx.count_pairs(*sides, bins=bins, pair_weights=rules).compute()

    common = offset + brute.common_bits(*bits)
    own = [offset + np.diag(brute.common_bits(x, x)) for x in bits]
    table = {
        (i, j): expected_weight(i, j, total, offset, default)
        for i in set(own[0].tolist())
        for j in set(own[1].tolist())
    }
    in_norm = expected = np.array([[table[i, j] for j in own[1].tolist()] for i in own[0].tolist()])
    if normalization == "counter":
        in_norm = np.outer(*(np.where(c, total / c.clip(1), default) for c in own))
    factors = np.where(common, total / common.clip(1) * in_norm / expected, default)
    if angular:
        cosines = np.cos(np.radians(brute.angles(a, other)))
        factors *= np.interp(-cosines, -np.cos(np.radians(angular[0])), angular[1], 1, 1)
    np.testing.assert_allclose(
        found.counts,
        brute.count(a, b, EDGES, **how, wa=weights[0], wb=weights[1], factors=factors),
        1e-8,
    )
    in_norm = in_norm * np.outer(*weights)
    assert found.norm == pytest.approx(in_norm.sum() - (b is None) * np.trace(in_norm), rel=1e-12)


@settings(max_examples=30)
@given(cases(), st.booleans(), st.booleans())
def test_labels_and_mean_separations(variant, case, weighted, with_means):
    rng, a, b, bins, how = case
    other = a if b is None else b
    labels = [rng.choice([-3, 0, 40], len(a))]
    labels.append(labels[0] if b is None else rng.choice([0, 7], len(b)))
    weights = rng.uniform(0.5, 2, len(a)) if weighted else None
    sides = catalog(a, weights=weights, labels=labels[0]), catalog(b, labels=labels[1])
    table = dx.count_pairs(*sides, bins=bins, by_label=True, mean_separations=with_means).compute()
    assert table.labels.tolist() == np.union1d(*labels).tolist()
    lengths = brute.pair_coordinates(a, other, how.get("kind", "s"), how.get("los"))[0]
    own = np.ones(len(a)) if weights is None else weights
    products = np.outer(own, own if b is None else np.ones(len(b))) * (
        1 - (b is None) * np.eye(len(a), len(other))
    )
    for i in table.labels:
        for j in table.labels:
            chosen, found = np.outer(labels[0] == i, labels[1] == j), table[i, j]
            np.testing.assert_allclose(
                found.counts, brute.count(a, b, EDGES, **how, wa=weights, factors=chosen), 1e-12
            )
            assert found.norm == pytest.approx(products[chosen].sum(), abs=1e-9)
            assert (found.counts.dtype == np.int64) != weighted
            if with_means:
                sums = brute.count(a, b, EDGES, **how, wa=weights, factors=chosen * lengths)
                np.testing.assert_allclose(found.separation_sums, sums, 1e-10)


def test_a_periodic_box_takes_cuts_labels_and_mean_separations(variant):
    rng, second = np.random.default_rng(0), np.linspace(-1, 1, 5)
    points, labels = rng.random((500, 3)) * 60, rng.integers(0, 3, 500)
    options = {"boxsize": 60, "cut": dx.PairCut(rp=4), "by_label": True, "mean_separations": True}
    bins = dx.SMuBins(EDGES, second, "y")
    found = dx.count_pairs(catalog(points, labels=labels), bins=bins, **options).compute()[2, 0]
    kept = (brute.pair_coordinates(points, points, "rppi", "y", 60)[0] >= 4) & np.outer(
        labels == 2, labels == 0
    )
    how = {"kind": "smu", "los": "y", "boxsize": 60}
    np.testing.assert_array_equal(
        found.counts, brute.count(points, None, EDGES, second, **how, factors=kept)
    )
    lengths = brute.pair_coordinates(points, points, "s", None, 60)[0]
    np.testing.assert_allclose(
        found.separation_sums,
        brute.count(points, None, EDGES, second, **how, factors=kept * lengths),
        1e-12,
    )


POINTS = np.random.default_rng(0).random((50, 3)) * 20 + 50
FULL = dx.Catalog.from_arrays(POINTS, bitweights=np.full((50, 1), -1))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: dx.PairCut(), "theta= in degrees"),
        (lambda: dx.PairCut(theta=-1), "from 0 to 180"),
        (lambda: dx.count_pairs(POINTS, bins=EDGES, cut=0.05), "must be a PairCut"),
        (lambda: dx.count_pairs(POINTS, bins=EDGES, boxsize=90, cut=dx.PairCut(1)), "no observer"),
        (lambda: dx.count_pairs(POINTS, bins=dx.ThetaBins([1, 2]), cut=dx.PairCut(rp=1)), "no rp"),
        (lambda: dx.Catalog.from_arrays(POINTS, bitweights=np.ones((50, 2))), "integers"),
        (
            lambda: dx.Catalog.from_arrays(POINTS, bitweights=np.ones((49, 2), int)),
            "lengths differ",
        ),
        (lambda: dx.Catalog.from_arrays(POINTS, bitweights=np.ones((50, 9), int)), "512 bits"),
        (
            lambda: dx.count_pairs(POINTS, bins=EDGES, pair_weights=dx.PairWeights()),
            "no bitweights",
        ),
        (
            lambda: dx.count_pairs(FULL, bins=EDGES, pair_weights=dx.PairWeights(64)).compute(),
            "more than the 64",
        ),
        (lambda: dx.PairWeights(angular=([1, 1], [2, 3])), "distinct"),
        (lambda: dx.count_pairs(POINTS, bins=EDGES, by_label=True), "labels="),
    ],
)
def test_refusals(call, message):
    with pytest.raises(dx.InputError, match=message):
        call()


def test_a_number_of_realizations_that_looks_wrong_warns():
    half = dx.Catalog.from_arrays(POINTS, bitweights=np.full((50, 2), 2**32 - 1))
    with pytest.warns(dx.DaskxiWarning, match="129 realizations are assumed"):
        dx.count_pairs(half, bins=EDGES).compute()
