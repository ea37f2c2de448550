"""The code of docs/recipes.md, against brute force and closed forms."""

from types import SimpleNamespace

import manual
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.spatial import KDTree
from scipy.stats import chi

import daskxi as dx

WIDTH = 2  # of the page's halos


@pytest.fixture(scope="module")
def page():
    return SimpleNamespace(**manual.run(manual.ROOT / "docs/recipes.md"))


def mean_over_pairs(page, value):
    """Of `value(i, j, direction from i to j)`, in each of the page's bins."""
    tree = KDTree(page.galaxies, boxsize=page.side)
    i, j = tree.query_pairs(page.edges[-1], output_type="ndarray").T
    offsets = page.galaxies[j] - page.galaxies[i]
    offsets -= page.side * np.rint(offsets / page.side)
    s = np.linalg.norm(offsets, axis=1)
    sums = np.histogram(s, page.edges, weights=value(i, j, offsets / s[:, None]))[0]
    return sums / np.histogram(s, page.edges)[0]


def test_marked_correlation(page):
    marks = page.marks
    expected = mean_over_pairs(page, lambda i, j, _: marks[i] * marks[j]) / marks.mean() ** 2
    assert_allclose(page.marked, expected, rtol=1e-10)
    assert expected[0] > 1.3


def test_pairwise_velocity(page):
    v = page.velocities
    expected = mean_over_pairs(page, lambda i, j, along: ((v[j] - v[i]) * along).sum(axis=1))
    assert_allclose(page.v12, expected, atol=0.1)
    assert expected.min() < -150


def test_delta_sigma_equals_brute_force(page):
    halos, particles = (KDTree(x[:, :2], boxsize=page.side) for x in (page.halos, page.particles))
    pairs = halos.count_neighbors(particles, page.edges)
    assert_allclose(page.enclosed, page.particle_mass * pairs / len(page.halos), rtol=1e-12)


def test_delta_sigma_of_gaussian_halos(page):
    mass = page.particle_mass * len(page.particles) / len(page.halos) / 1e12
    outside = np.exp(-(page.radius**2) / (2 * WIDTH**2))
    expected = mass / np.pi * ((1 - outside) / page.radius**2 - outside / (2 * WIDTH**2))
    # Halos that overlap by chance add noise, which does not fall with the signal.
    assert_allclose(page.delta_sigma, expected, atol=0.08 * expected.max())


def test_cluster_profile_of_gaussian_halos(page):
    shells = 4 * np.pi / 3 * np.diff(page.edges**3) / page.side**3
    expected = np.diff(chi(3, scale=WIDTH).cdf(page.edges)) / (len(page.halos) * shells)
    assert np.all(np.abs(page.profile.xi - expected) < 3.5 * page.profile.jackknife_error)
    assert np.all(page.profile.jackknife_error[:8] < 0.15 * expected[:8])


@pytest.mark.parametrize("periodic", [True, False])
def test_stacked_voids_are_empty_inside_and_even_outside(page, periodic):
    # Some voids reach over the box's faces, and none is within two radii of another.
    centres = np.stack(np.meshgrid(*[[3.0, 53.0]] * 3), axis=-1).reshape(-1, 3)
    groups = {8: centres[:5], 14: centres[5:]}
    points = np.random.default_rng(1).random((200_000, 3)) * 100
    tree = KDTree(points, boxsize=100 if periodic else None)
    emptied = np.concatenate([k for r, c in groups.items() for k in tree.query_ball_point(c, r)])
    tracers = np.delete(points, emptied, axis=0)
    xi = page.stacked(groups, tracers, dx.Box(100, periodic=periodic), np.linspace(0, 2, 5))
    assert_allclose(xi[:2], -1, rtol=0, atol=0)
    assert_allclose(1 + xi[2:], len(points) / len(tracers), rtol=0.025)
