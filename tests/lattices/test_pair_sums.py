"""The sums of the lattices, against the pairs of the points that were painted."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from daskxi.execution import Runner, add_task
from daskxi.lattices import Grid, Painted, Points, Splines, Stamp, add_pair_sums, paint
from daskxi.sky import unit_vectors

REGIONS = 3


def scattered(seed, dec):
    """Directions across RA 0, with weights and regions."""
    rng, size = np.random.default_rng(seed), 2000
    ra, heights = rng.uniform(-60, 60, size), rng.uniform(*np.sin(np.radians(dec)), size)
    vectors = unit_vectors(ra, np.degrees(np.arcsin(heights)))
    return vectors, rng.uniform(0.5, 1.5, size), ((ra + 60) // 40).astype(np.int32)


def pair_sums(grid, *sides, tasks=2):
    graph, painted = {}, []
    for k, (vectors, weights, regions) in enumerate(sides):
        points = Points(vectors.T, regions, [Stamp(0 * regions, weights[:, None])])
        add_task(graph, ("paint", k), lambda own=points: paint(grid.axes, grid.columns, 1, [own]))
        painted.append(Painted((("paint", k),), 1, 1))
    key, _ = add_pair_sums(graph, grid, painted, REGIONS, tasks)
    return Runner.current().run(graph, [key], "pairs")[0][0]


def in_annuli(splines, sums, chords):
    return splines.in_annuli(chords) @ splines.fitting @ sums.ravel()


@pytest.mark.parametrize("dec", [(-20, 20), (50, 90), (-90, 90)], ids=["equator", "pole", "all"])
def test_they_give_the_pairs_in_annuli_of_each_region(dec, variant):
    own, partner = scattered(1, dec), scattered(2, dec)
    splines, chords = Splines(0.01, 10, 0.7), 2 * np.sin(np.array([0.05, 0.15, 0.35, 0.7]) / 2)
    sums = pair_sums(Grid(splines, np.eye(3)), own, partner)
    lengths = np.sqrt(np.maximum(2 - 2 * own[0] @ partner[0].T, 0))

    def check(found, first, second):
        weights = np.outer(own[1] * first, partner[1] * second)
        right, squares = (np.histogram(lengths, chords, weights=weights**p)[0] for p in (1, 2))
        # Only the pairs near an edge are shared out, so it misses by less than their shot noise.
        assert np.all(np.abs(in_annuli(splines, found, chords) - right) < 1.5 * np.sqrt(squares))

    check(sums.total, 1, 1)
    for region in range(REGIONS):
        first, second = own[2] == region, partner[2] == region
        ends = (first, second), (first, 1), (1, second)
        for layer, (a, b) in zip(sums.by_region, ends, strict=True):
            check(layer[region], a, b)
    np.testing.assert_allclose(sums.own_weights.ravel(), np.bincount(own[2], own[1]), rtol=1e-5)


def test_they_do_not_depend_on_the_pole_or_on_the_tasks():
    own, partner, splines = scattered(1, (0, 40)), scattered(2, (0, 40)), Splines(0.01, 10, 0.5)
    plain = pair_sums(Grid(splines, np.eye(3)), own, partner).total
    in_parts = pair_sums(Grid(splines, np.eye(3)), own, partner, tasks=7).total
    np.testing.assert_allclose(in_parts, plain, rtol=1e-5)
    turned = pair_sums(Grid(splines, Rotation.random(rng=0).as_matrix()), own, partner).total
    needed = slice(5, splines.needed)
    np.testing.assert_allclose(turned.ravel()[needed], plain.ravel()[needed], rtol=3e-3)


def test_rings_that_reach_the_antipode_hold_every_pair_once():
    own, partner = scattered(1, (-90, 90)), scattered(2, (-90, 90))
    splines = Splines(0.05, 5, np.pi)
    sums = pair_sums(Grid(splines, np.eye(3)), own, (-partner[0], *partner[1:]))
    found = in_annuli(splines, sums.total, np.array([0, 2.0]))
    np.testing.assert_allclose(found, own[1].sum() * partner[1].sum(), rtol=1e-4)
