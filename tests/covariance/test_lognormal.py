"""Lognormal mocks, against Kaiser's power spectrum and against their window."""

import numpy as np
import pytest

import daskxi as dx
from daskxi import sky
from daskxi.mocks import LognormalMocks, example_power


def power(k):
    return 3000 * np.exp(-((12 * k) ** 2))


def test_the_power_in_redshift_space_is_kaisers():
    side, cells, bias, rate = 900.0, 48, 1.5, 0.7
    box = dx.Box(side, periodic=True)
    mocks = LognormalMocks(box, power=power, galaxies=2e5, cell=15, bias=bias, growth_rate=rate)
    waves = np.array(np.meshgrid(*[np.fft.fftfreq(cells)] * 3, indexing="ij"))
    k = 2 * np.pi * cells / side * np.linalg.norm(waves, axis=0)
    used = (k > 0.01) & (k < 0.06)
    mu = (waves[2] ** 2)[used] / (waves**2).sum(axis=0)[used]
    expected = (bias + rate * mu) ** 2 * power(k[used]) * np.sinc(waves).prod(axis=0)[used] ** 2
    ratios = []
    for seed in range(6):
        points = mocks.sample(seed)
        counts = np.histogramdd(points, cells, [(0, side)] * 3)[0]
        found = np.abs(np.fft.fftn(counts)[used] / len(points)) ** 2 - 1 / len(points)
        ratios.append(found * side**3 / expected)
    # Across and along the line of sight, the power differs by a factor of 1.8.
    for part in (mu < 0.25, mu >= 0.25):
        assert np.mean(np.array(ratios)[:, part]) == pytest.approx(1, abs=0.06)


def test_a_survey_gets_its_number_and_its_shape():
    radial = dx.RadialSelection.from_table([200, 400], [1, 1], kind="density", radial="distance")
    window = dx.Survey(dx.SkyRectangle((0, 60), (0, 30)), radial)
    mocks = LognormalMocks(window, power=power, galaxies=4000, cell=15, growth_rate=0.7)
    points = np.vstack([mocks.sample(seed) for seed in range(12)])
    assert len(points) == pytest.approx(48_000, rel=0.02)
    ra, dec = sky.angles(points)
    for shares in (ra / 60, 2 * np.sin(np.radians(dec)), ((points**2).sum(1) ** 1.5 - 8e6) / 56e6):
        np.testing.assert_allclose(np.histogram(shares, 3, (0, 1))[0] / len(points), 1 / 3, 0.04)
    np.testing.assert_array_equal(mocks.sample(3), mocks.sample(3))


def test_the_example_has_its_peak_where_it_is_asked_for():
    k, s = np.arange(0.0005, 2, 0.001), np.arange(70, 140.0)
    wiggles = example_power(k, peak=105) - example_power(k, peak=0)
    bump = s**2 * (np.sinc(np.outer(s, k) / np.pi) @ (k**2 * wiggles))
    assert s[bump.argmax()] == pytest.approx(105, abs=2)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"window": dx.Survey(dx.SkyRectangle())}, "three dimensions"),
        ({"power": [1, 2]}, "function of k"),
        ({"power": lambda k: -k}, "0 or more"),
        ({"cell": 0.01}, "larger cells"),
        ({"growth_rate": -1}, "growth_rate"),
    ],
)
def test_bad_input_is_refused(options, message):
    with pytest.raises(dx.InputError, match=message):
        LognormalMocks(
            **{"window": dx.Box(200), "power": power, "galaxies": 10, "cell": 20} | options
        )
