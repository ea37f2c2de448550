"""The inner loops of `Rings`, against brute force and against the exact look-ups."""

import numpy as np
import pytest
from daskxi.integrals.rings.clouds import NO_MIXES, NO_STARTS, make_cloud
from daskxi.integrals.rings.levels import LOOK_UPS, PAIRS, Level

from daskxi import kernels
from daskxi.catalogs.partition import Partition
from daskxi.integrals.rings.joining import annuli_of
from daskxi.kernels.rings import LANES, RingSums
from daskxi.kernels.windows import Spirals
from daskxi.windows.curve import pixels_at, places_on_curve
from daskxi.windows.footprint import SpiralDirections
from daskxi.windows.pixels import PixelFootprint

REGIONS, ROWS = 3, 8


def cloud(rng, count, lanes, width, is_own=False, by_lane=False):
    """Bunches along a strip. Returns the cloud, and by bunch and lane all that it says."""
    centers = np.sort(rng.random(count)) * 9, rng.random(count) * 2, np.zeros(count)
    points = np.repeat(centers, lanes, axis=1) + rng.normal(0, 0.1, (3, count * lanes))
    points, regions = points.astype(np.float32), (points[0] // 3).clip(0, 2).astype(np.int32)
    starts = np.append(0, np.cumsum(rng.integers(1, 4, count)))
    is_stretch = is_own and lanes > 1 and not by_lane and width == 1
    values = starts[-1] if is_stretch else count * (lanes if by_lane else 1)
    mixes = rng.random((5, width), np.float32) if width > 1 else NO_MIXES
    weights, rows = rng.normal(1, 1, values), rng.integers(0, 5, values)
    shares = (
        weights[:, None]
        * (mixes if width > 1 else np.eye(ROWS) if is_own else np.ones((5, 1)))[rows]
    )
    shares = np.add.reduceat(shares, starts[:-1]) if is_stretch else shares
    made = make_cloud(
        points, lanes, weights, rows, mixes, regions, starts if is_stretch else NO_STARTS
    )

    def by_bunch(values):
        values = values.reshape(count, -1, *values.shape[1:])
        return np.broadcast_to(values, (count, LANES, *values.shape[2:]))

    return made, by_bunch(points.T.astype(float)), by_bunch(shares), by_bunch(regions)


@pytest.mark.parametrize(
    ("own_lanes", "own_width", "by_lane", "lanes", "width", "is_last"),
    [
        (1, 1, False, 8, 8, False),
        (8, 1, False, 8, 1, False),
        (8, 8, False, 8, 16, True),
        (8, 8, True, 1, 8, True),
        (1, 1, True, 8, 16, True),
        (1, 1, True, 8, 1, False),
    ],
)
def test_ring_pairs_equal_brute_force(
    own_lanes, own_width, by_lane, lanes, width, is_last, variant
):
    rng, levels = np.random.default_rng(0), [Level(1.0, 1 + is_last, 16, PAIRS, is_last)]
    if by_lane:
        # Two levels in one run, of which the inner has wider rings.
        levels = [Level(1.0, 1, 8, PAIRS, False), Level(0.5, 2, 8, PAIRS, is_last)]
    annuli, edges = annuli_of(levels), np.unique(np.concatenate([own.squares for own in levels]))
    own, places, shares, homes = cloud(rng, 290, own_lanes, own_width, True, by_lane)
    partners = [cloud(rng, n, lanes, width, by_lane=by_lane and lanes > 1) for n in (300, 17)]
    total, layers = np.zeros((ROWS, LANES, 18, width)), np.zeros((2 * REGIONS, ROWS, 18, width))
    expected, its_layers = np.zeros(total.shape), np.zeros(layers.shape)
    out = RingSums(total.ravel(), layers.ravel(), 0, np.zeros(len(layers), np.int32))
    kernels.ring_sums().sum_ring_pairs(own, partners[0][0], partners[1][0], annuli, out)
    plain, no_regions = np.zeros(total.shape), np.empty(0, np.int32)
    kernels.ring_sums().sum_ring_pairs(
        *(part._replace(regions=no_regions) for part in (own, partners[0][0], partners[1][0])),
        annuli,
        RingSums(plain.ravel(), np.empty(0), 0, no_regions),
    )
    for _, others, mixes, regions in partners:
        squares = ((places[:, None] - others) ** 2).sum(axis=3)
        rings = np.searchsorted(edges, squares, "right") - 1
        for region in range(REGIONS):
            i, j, lane = np.nonzero((rings <= 16) & (regions == region))
            sums = np.zeros((len(places), LANES, 18, width))
            np.add.at(sums, (i, lane, rings[i, j, lane]), mixes[j, lane])
            expected += np.einsum("ilr,ilkh->rlkh", shares, sums)
            for home in range(REGIONS):
                part = np.einsum("ilr,ilkh->rkh", shares * (homes == home)[..., None], sums)
                its_layers[[2 * home + (home != region), 2 * region + (home != region)]] += part
    needed = slice(1 - is_last, 17)
    for found, right in ((total, expected), (plain, expected), (layers, its_layers)):
        # Float32 may put a pair at the very edge of a ring into the next.
        assert np.mean(np.abs(found - right)[:, :, needed] > 1e-5 * right.max()) < 0.005
        sums = found[:, :, needed].sum(), right[:, :, needed].sum()
        assert sums[0] == pytest.approx(sums[1], rel=1e-4)


@pytest.mark.parametrize("size", [0, 1, 5, 3000])
def test_the_search_for_rising_keys_finds_what_numpys_does(size):
    rng = np.random.default_rng(size)
    values = np.sort(rng.integers(1000, size=size)).astype(float)
    for count in (10, 10_000):
        keys = rng.integers(-10, 2020, count) / 2
        for own in (keys, np.sort(keys)):
            found = kernels.sampling().search_onwards(values, own)
            np.testing.assert_array_equal(found, np.searchsorted(values, own, "right"))


def some_spirals(outer):
    """All over the sky, and at the poles and the corners of HEALPix's faces."""
    rng = np.random.default_rng(1)
    corners = [[0, 0, 1], [0, 0, -1], [1, 0, 0], [5**0.5, 0, 2], [0, -(5**0.5), -2]]
    centers = np.vstack([rng.normal(size=(2000, 3)), np.repeat(corners, 100, axis=0)])
    centers = (centers / np.linalg.norm(centers, axis=1, keepdims=True)).T.copy()
    shifts, turns = rng.random((2, centers.shape[1]))
    frames = kernels.ring_sums().spiral_frames(centers, np.arange(len(shifts)), turns)
    squares, angles = Level(outer, 1, 16, LOOK_UPS, True).squares, rng.random(17) * 7
    steps = np.array([np.cos(angles), np.sin(angles)])
    spirals = SpiralDirections(Spirals(frames, shifts, squares, steps))
    chords2 = ((spirals.vectors.reshape(3, -1, 17) - centers[..., None]) ** 2).sum(axis=0)
    np.testing.assert_allclose(chords2, squares[:-1] + np.outer(shifts, np.diff(squares)), 1e-6)
    return spirals


@pytest.mark.parametrize(
    ("order", "frame"), [(4, "equatorial"), (7, "galactic"), (11, "equatorial")]
)
def test_the_quick_look_up_of_a_map_finds_the_exact_ones_pixels(order, frame, variant):
    rng = np.random.default_rng(order)
    ends = np.unique(rng.integers(12 * 4**order, size=200_000)) << 2 * (29 - order)
    mask = PixelFootprint(ends[:-1], ends[1:], rng.random(len(ends) - 1), frame, "noise")
    for outer in (0.003, 2.0):
        spirals = some_spirals(outer)
        assert np.mean(mask._weigh_spirals(spirals) != mask.weigh(spirals.vectors)) < 3e-4


def test_regions_on_spirals_are_those_of_their_directions():
    cells = Partition.of_sample(some_spirals(0.1).vectors.T, 37, oblique=True)
    for outer in (0.01, 0.5):
        spirals = some_spirals(outer)
        nodes = kernels.ring_sums().nodes_on_spirals(spirals.spirals, cells.planes, cells.children)
        np.testing.assert_array_equal(cells.cell_of_node[nodes], cells.cells(spirals.vectors.T))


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
