"""Window integrals with a pair cut, against counted randoms and closed forms."""

import numpy as np
import pytest

import daskxi as dx

SURVEY = dx.Survey(
    dx.SkyRectangle((0, 14), (0, 12)), dx.RadialSelection.constant(distances=(150, 330))
)
DATA, RANDOMS = (SURVEY.sample(n, sequence="random", seed=n) for n in (2500, 25_000))


@pytest.mark.parametrize(
    ("bins", "cut"),
    [
        (np.array([0.5, 3, 6, 15]), dx.PairCut(rp=3.5)),
        (dx.SMuBins([2, 6, 15], [0, 0.5, 0.9, 1]), dx.PairCut(theta=0.7)),
        (dx.SMuBins([2, 6, 15], [-1, -0.8, 0.6, 1], "firstpoint"), dx.PairCut(rp=3.7)),
        (dx.RpPiBins([0.5, 1.5, 3, 8], [0, 5, 15]), dx.PairCut(theta=0.6)),
        (dx.ThetaBins([0.05, 0.2, 0.6, 1]), dx.PairCut(theta=0.3)),
    ],
    ids=repr,
)
def test_they_agree_with_counted_randoms(bins, cut):
    counted = dx.correlate(DATA, bins=bins, randoms=RANDOMS, cut=cut).compute()
    plain = dx.count_pairs(RANDOMS, bins=bins).compute()
    assert np.abs(counted.rr.counts / plain.counts - 0.5).min() < 0.4
    for options in (
        {"window": SURVEY, "tolerance": 5e-3},
        {"window": SURVEY, "dr": dx.Shells(8), "rr": dx.Shells(2**14)},
        {"window": dx.Survey.from_randoms(RANDOMS), "tolerance": 5e-3},
    ):
        found = dx.correlate(DATA, bins=bins, cut=cut, **options).compute()
        np.testing.assert_array_equal(np.isnan(found.xi), np.isnan(counted.xi))
        for name in found.terms.keys() - {"DD"}:
            ours, theirs = found.terms[name], counted.terms[name]
            # Beyond their shot noise, the randoms' density varies by about 0.2%.
            noise = np.sqrt(2 * theirs.counts + (2e-3 * theirs.counts) ** 2) / theirs.norm
            assert np.all(
                np.abs(ours.normalized - theirs.normalized) <= 4 * np.hypot(noise, ours.error)
            )
        assert ("pair cut leaves empty" in " ".join(found.notes)) == np.isnan(found.xi).any()


@pytest.mark.parametrize(
    "bins",
    [
        dx.SMuBins([1, 3, 5, 20], [-1, -0.7, 0.1, 0.95, 1], "z"),
        dx.RpPiBins([1, 3, 5, 9], [0, 7], "x"),
    ],
    ids=repr,
)
def test_the_closed_form_of_a_periodic_box(bins):
    options = {"bins": bins, "cut": dx.PairCut(rp=3.5)}
    exact = dx.expected_rr(dx.Box(50, periodic=True), **options).compute()
    sampled = dx.expected_rr(
        dx.Box(50, periodic=True), method=dx.Shells(2**14), **options
    ).compute()
    assert exact.method["name"] == "Exact"
    assert np.all(
        np.abs(exact.normalized - sampled.normalized) <= 5 * sampled.error + 1e-3 * exact.normalized
    )


def test_rings_cut_a_ball_as_its_closed_form_says(on_lattices):
    """With an angle of 90 degrees cut away, half of all pairs are left."""
    on_lattices()
    ball = dx.Survey(dx.SkyRectangle(), dx.RadialSelection.constant(distances=(50, 100)))
    rr = dx.expected_rr(
        ball, bins=[0, 100, 200], cut=dx.PairCut(theta=90), tolerance=1e-3
    ).compute()
    assert rr.normalized.sum() == pytest.approx(0.5, rel=2e-4)
