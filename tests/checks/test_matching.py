"""The offset that a warning gives is held against the xi of unclustered points."""

import re
import warnings

import numpy as np
import pytest

import daskxi as dx
from daskxi.catalogs.catalog import as_catalog
from daskxi.checks.matching import check_randoms, check_window
from daskxi.execution import Runner
from daskxi.mocks import ThomasProcess

PATCH = dx.SkyRectangle((100, 160), (0, 40))
R = np.linspace(600, 1400, 161)


def survey(density, footprint=PATCH):
    return dx.Survey(
        footprint, dx.RadialSelection.from_table(R, density, kind="density", radial="distance")
    )


def points(window, size, seed=0):
    return window.sample(size, sequence="random", seed=seed).positions.compute()


def offset_in(caught):
    (warning,) = caught
    return float(re.search(r"about (\S+) at", str(warning.message))[1])


PEAK = np.exp(-0.5 * ((R - 1000) / 150) ** 2)
TRUE = survey(PEAK)
GALAXIES = points(TRUE, 100_000)
RANDOMS = points(TRUE, 300_000, 1)
EAST = RANDOMS[:, 0] < -0.64 * np.hypot(RANDOMS[:, 0], RANDOMS[:, 1])
CASES = {
    "density or dN/dz": lambda: {"window": survey(PEAK * (1 + 0.1 * np.sin(R / 60)))},
    "radial selection holds no galaxies": lambda: {
        "data": GALAXIES[np.linalg.norm(GALAXIES, axis=1) > 760],
        "window": TRUE,
    },
    r"need the n\(z\)": lambda: {"randoms": points(survey(PEAK**0.7), 300_000, 1)},
    "different ratios": lambda: {
        "randoms": dx.Catalog.from_arrays(RANDOMS[EAST | (np.arange(300_000) % 5 > 0)])
    },
    "Only the galaxies have weights": lambda: {
        "data": dx.Catalog.from_arrays(GALAXIES, np.linalg.norm(GALAXIES, axis=1)),
        "randoms": RANDOMS,
    },
}


@pytest.mark.parametrize("cause", CASES)
def test_a_mismatch_is_named_with_its_offset(cause):
    job = dx.correlate(**{"data": GALAXIES, **CASES[cause]()}, bins=[5, 25], tolerance=5e-4)
    with pytest.warns(dx.DaskxiWarning, match=cause) as caught:
        xi = job.compute().xi[0]
    assert xi > 0.003
    assert offset_in(caught) == pytest.approx(xi, rel=0.45)


@pytest.mark.parametrize("seed", range(6))
def test_clustering_is_no_mismatch(seed):
    cube = ThomasProcess(2e-5, 60, 12.0).sample(500, seed)
    cone = cube - [-100, 250, 250]
    window = dx.Survey(
        dx.SkyRectangle((-20, 20), (-20, 20)), dx.RadialSelection.constant(distances=(150, 590))
    )
    cone = cone[window.density(cone.T.copy()) > 0]
    with warnings.catch_warnings(record=True, action="always") as caught:
        dx.correlate(cube, bins=[1, 3], window=dx.Box(500, periodic=True)).compute()
        dx.correlate(cone, bins=[1, 3], window=window, tolerance=0.1).compute()
        dx.correlate(cone, bins=[1, 5], randoms=points(window, 50_000)).compute()
    assert [str(w.message) for w in caught] == []


def test_two_caps_in_angles_alone():
    caps = [dx.Survey(dx.SkyRectangle((ra, ra + 40), (0, 30))) for ra in (10, 150)]
    galaxies = np.vstack([points(cap, 20_000) for cap in caps])
    randoms = np.vstack([points(cap, n, 1) for cap, n in zip(caps, (40_000, 50_000), strict=True)])
    with pytest.warns(dx.DaskxiWarning, match="on the sky") as caught:
        result = dx.correlate(galaxies, randoms=randoms, bins=dx.ThetaBins([0.1, 0.5])).compute()
    assert offset_in(caught) == pytest.approx(result.xi[0], rel=0.45)


def test_randoms_of_another_place():
    with pytest.warns(dx.DaskxiWarning, match="same volume"):
        dx.correlate(GALAXIES[::20], randoms=-3 * RANDOMS[::20], bins=[10, 100]).compute()


@pytest.mark.parametrize("relabel", [lambda k: k + 1, lambda k: np.where(k < 2, 1 - k, k)])
def test_labels_that_name_different_places(relabel):
    def labelled(rows, change):
        stripes = (np.degrees(np.arctan2(rows[:, 1], rows[:, 0])) - 100) // 6
        return dx.Catalog.from_arrays(rows, labels=change(stripes))

    options = {"bins": [20, 60], "jackknife": "labels", "randoms": labelled(RANDOMS[::30], abs)}
    dx.correlate(labelled(GALAXIES[::30], abs), **options).compute()
    with pytest.warns(dx.DaskxiWarning, match="name different places"):
        dx.correlate(labelled(GALAXIES[::30], relabel), **options).compute()


@pytest.mark.parametrize("cause", [r"need the n\(z\)", "different ratios", "Only the galaxies"])
def test_a_window_from_randoms_gets_the_warning_of_its_randoms(cause):
    case = {"data": GALAXIES, **next(make() for name, make in CASES.items() if cause in name)}
    galaxies, randoms = as_catalog(case["data"]), as_catalog(case["randoms"])
    with Runner() as runner, pytest.warns(dx.DaskxiWarning, match=cause) as counted:
        check_randoms(galaxies, randoms, None, runner, "randoms")
    with Runner() as runner, pytest.warns(dx.DaskxiWarning, match=cause) as integrated:
        check_window(galaxies, dx.Survey.from_randoms(randoms), runner)
    assert offset_in(integrated) == pytest.approx(offset_in(counted), rel=0.25)


def test_a_window_from_randoms_shows_a_small_hole_among_the_galaxies():
    """It takes more randoms to see it than a window keeps at hand."""
    ra, dec = np.radians([130, 20])
    axis = np.array([np.cos(dec) * np.cos(ra), np.cos(dec) * np.sin(ra), np.sin(dec)])
    is_outside = GALAXIES @ axis < np.cos(np.radians(2.8)) * np.linalg.norm(GALAXIES, axis=1)
    galaxies, randoms = as_catalog(GALAXIES[is_outside]), as_catalog(RANDOMS)
    with Runner() as runner, pytest.warns(dx.DaskxiWarning, match="on the sky"):
        check_window(galaxies, dx.Survey.from_randoms(randoms), runner)
