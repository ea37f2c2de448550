import dask.array
import numpy as np
import pytest
from astropy import units
from astropy.cosmology import Planck18
from scipy.special import eval_legendre

import daskxi as dx
from daskxi.mocks import ThomasProcess

BOX = dx.Box(100, origin=-50, periodic=True)
POINTS, VELOCITIES = (
    np.array([[0.0, 49, 1], [3, -49.5, 2]]),
    np.array([[5.0, 300, 7], [9, -800, 0]]),
)


def test_the_shift_is_that_of_astropys_hubble_rate_and_is_wrapped():
    shift = VELOCITIES[:, 1] * 2 / Planck18.H(1).value * Planck18.h
    expected = np.column_stack([POINTS[:, 0], POINTS[:, 1] + shift - [100, -100], POINTS[:, 2]])
    for velocities, unit in [
        (VELOCITIES, "km/s"),
        (VELOCITIES * 2**0.5, "sqrt(a) km/s"),
        (VELOCITIES[:, 1] * 2, "comoving km/s"),
        (VELOCITIES * 1000 * units.m / units.s, None),
        (dask.array.from_array(VELOCITIES, chunks=1), "km/s"),
    ]:
        found = BOX.redshift_space(
            POINTS, velocities, redshift=1, cosmology=Planck18, unit=unit, axis="y"
        )
        np.testing.assert_allclose(found, expected)


def test_the_unit_is_never_guessed():
    with pytest.raises(dx.InputError, match="State the velocities' unit"):
        BOX.redshift_space(POINTS, VELOCITIES, redshift=1, cosmology=0.3)


def test_a_gaussian_dispersion_gives_its_quadrupole():
    """Gaussian clouds stay Gaussian, and only get longer."""
    process, box, edges = (
        ThomasProcess(4e-4, 4, 2.0),
        dx.Box(500, periodic=True),
        np.arange(2.0, 13, 2),
    )
    points = process.sample(500)
    velocities = np.random.default_rng(0).normal(0, 300, points.shape)
    moved = box.redshift_space(points, velocities, redshift=0.5, cosmology=0.3, unit="km/s")
    bins = dx.SMuBins(edges, np.linspace(0, 1, 101), "z")
    found = dx.correlate(moved, bins=bins, window=box).compute().multipoles(2)
    across, along = 2 * 2.0**2, 2 * (2.0**2 + (3 * 1.5) ** 2 / (0.3 * 1.5**3 + 0.7))
    s, mu = np.linspace(2.005, 11.995, 1000)[:, None], np.linspace(0.0005, 0.9995, 1000)
    xi = np.exp(-(s**2) * ((1 - mu**2) / across + mu**2 / along) / 2)
    xi /= process.parent_density * np.sqrt((2 * np.pi) ** 3 * across**2 * along)
    quadrupole = (5 * xi * eval_legendre(2, mu)).mean(axis=1).reshape(5, -1)
    np.testing.assert_allclose(
        found, np.average(quadrupole, 1, s.reshape(5, -1) ** 2), rtol=0.03, atol=0.1
    )
