"""Spirals and samples that favour the edges of a mask, against closed forms and even ones."""

import numpy as np
import pytest
from caps import Cap
from daskxi.integrals.rings.focus import Prober

import daskxi as dx
from daskxi.integrals.rings import focus
from daskxi.windows.pixels import PixelFootprint

CAP = Cap(35)
BY_RINGS = {"dr": dx.Rings(), "rr": dx.Rings()}


def test_only_the_inside_of_a_smooth_mask_is_calm():
    found = Prober(CAP.window.footprint).focus(0.005)
    vectors, _ = CAP.window.footprint.from_square(*np.random.default_rng(0).random((2, 20_000)))
    depths, is_calm = CAP.radius - np.arccos(vectors[2]), found.is_calm(vectors)
    assert is_calm[depths > 0.05].mean() > 0.99
    assert is_calm[depths < 0.004].mean() < 0.02


@pytest.mark.parametrize("share_of_holes", [0.003, 0.03, 0.3])
def test_small_holes_that_probes_would_miss_keep_the_spirals_even(share_of_holes):
    pixels = np.flatnonzero(np.random.default_rng(0).random(12 * 4**8) > share_of_holes)
    holed = PixelFootprint.of_pixels(pixels, np.ones(len(pixels)), 8, "equatorial", "holed")
    assert Prober(holed).focus(0.008) is None


def test_narrow_rings_are_right_and_less_noisy(monkeypatch):
    edges, data = np.array([0.1, 0.2, 0.4]), CAP.window.sample(20_000, sequence="random")
    right = np.array([CAP.dr(data, edges), CAP.rr(edges)])

    def misses():
        options = {"bins": dx.ThetaBins(edges), "window": CAP.window, "tolerance": 1, **BY_RINGS}
        runs = [dx.correlate(data, seed=seed, **options).compute() for seed in range(8)]
        return np.array([[run.dr.normalized, run.rr.normalized] for run in runs]) / right - 1

    focused = misses()
    monkeypatch.setattr(focus, "STEPS", 0)
    even = misses()
    assert np.all(np.abs(focused.mean(axis=0)) < 4 * focused.std(axis=0, ddof=1) / 8**0.5 + 2e-5)
    assert np.sqrt((focused**2).mean()) < 0.6 * np.sqrt((even**2).mean())


def test_look_ups_add_little_noise_to_a_jackknife_whose_errors_are_small():
    """Runs that only meet the tolerance would add several times the jackknife's own variance."""
    data = CAP.window.sample(60_000, sequence="random")
    options = {"bins": dx.ThetaBins([0.45, 0.75]), "window": CAP.window, "jackknife": 40}
    found = dx.correlate(data, tolerance=3e-4, **options, **BY_RINGS).compute()
    right = dx.correlate(data, dr=dx.Shells(8), rr=dx.Shells(400_000), **options).compute()
    assert (found.realizations - right.realizations).var() < 0.3 * right.realizations.var()
