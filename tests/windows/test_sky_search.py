"""The searches on the sky that windows rely on."""

import numpy as np
import pytest
from masks import ragged

import daskxi as dx
from daskxi import kernels
from daskxi.windows.curve import pixels_at, places_on_curve


@pytest.mark.parametrize("size", [0, 1, 5, 3000])
def test_the_search_for_rising_keys_finds_what_numpys_does(size):
    rng = np.random.default_rng(size)
    values = np.sort(rng.integers(1000, size=size)).astype(float)
    for count in (10, 10_000):
        keys = rng.integers(-10, 2020, count) / 2
        for own in (keys, np.sort(keys)):
            found = kernels.sampling().search_onwards(values, own)
            np.testing.assert_array_equal(found, np.searchsorted(values, own, "right"))


@pytest.mark.parametrize("order", [3, 7, 20])
def test_the_curve_goes_from_each_pixel_to_a_neighbour(order):
    from astropy_healpix import HEALPix

    shift = 2 * (29 - order)
    places = np.random.default_rng(0).integers(12 * 4**order - 1, size=5000)
    places = places[(places + 1) % 4**order > 0]
    here, there = (pixels_at(own << shift) for own in (places, places + 1))
    np.testing.assert_array_equal(places_on_curve(here), places << shift)
    with np.errstate(invalid="ignore"):
        across_an_edge = HEALPix(2**order, "nested").neighbours(here >> shift)[::2]
    assert (across_an_edge == there >> shift).any(axis=0).all()


@pytest.mark.parametrize("chord", [0.0, 0.02, 0.4, 1.5])
def test_a_footprint_never_denies_what_it_reaches(chord):
    rng, holed = np.random.default_rng(0), ragged().footprint
    across_zero, polar = (
        dx.SkyRectangle((340, 30), (-20, 40)),
        dx.SkyRectangle((100, 350), (50, 90)),
    )
    for footprint in (
        holed,
        ragged("galactic").footprint,
        across_zero,
        polar,
        polar | holed,
        across_zero & holed,
        across_zero - holed,
    ):
        inside, _ = footprint.from_square(*rng.random((2, 5000)))
        inside = inside[:, footprint.weigh(inside) > 0]
        sideways = np.cross(inside.T, rng.normal(size=inside.T.shape)).T
        angle = 2 * np.arcsin(chord / 2)
        moved = inside * np.cos(angle) + sideways / np.linalg.norm(sideways, axis=0) * np.sin(angle)
        assert footprint._may_reach(moved, chord + 1e-9).all()
        assert not footprint._may_reach(np.array([[0], [0.3], [-(0.91**0.5)]]), 0.01).any()
