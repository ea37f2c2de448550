"""The lattices of `Rings`, against closed forms, brute force, counted randoms and `Shells`."""

import numpy as np
import pytest
from caps import Cap
from daskxi.integrals.rings.levels import LATTICES, Level
from daskxi.integrals.rings.stencils import stencil_of
from daskxi.integrals.rings.tiles import Tiles, Tiling
from scipy.spatial import KDTree
from scipy.special import j1
from tilted import EDGES, tilted

import daskxi as dx
from daskxi import kernels
from daskxi.integrals.rings import galaxies as ring_galaxies
from daskxi.integrals.rings import integrator, lattice_costs, lattice_graphs, sampling
from daskxi.kernels.lattices import Lattices, TileSpots
from daskxi.kernels.rings import RingSums
from daskxi.windows import sky_sort
from daskxi.windows.pixels import PixelFootprint, pixel_centers

BY_RINGS = {"dr": dx.Rings(), "rr": dx.Rings()}
NONE = np.empty(0, np.int32)


def stencil_for(cells):
    edges = Level(cells, 1, cells // 2, LATTICES, False).squares[1:] ** 0.5
    return edges, stencil_of(tuple(edges))


def as_images(stencil):
    """By ring, row and column, with the own cell in the middle."""
    size = 2 * stencil.reach + 1
    images = np.zeros((len(stencil.weights), size, size))
    for (a, b), weights in zip(stencil.orbits, stencil.weights.T, strict=True):
        for x, y in [(a, b), (-a, b), (a, -b), (-a, -b), (b, a), (-b, a), (b, -a), (-b, -a)]:
            images[:, y + stencil.reach, x + stencil.reach] += weights
    return images


@pytest.mark.parametrize("cells", [8, 12, 24, 64])
@pytest.mark.parametrize(("wave", "allowed"), [(0, 1e-6), (0.2, 1e-4), (0.5, 4e-4), (1, 4e-3)])
def test_a_stencil_integrates_a_blurred_wave_over_its_rings(cells, wave, allowed):
    """The cells' blur alone would take wave^2 / 12 of it, which is 20 to 50 times as much."""
    edges, stencil = stencil_for(cells)
    offsets, areas = np.arange(-stencil.reach, stencil.reach + 1), np.pi * np.diff(edges**2)
    right = 2 * np.pi * np.diff(edges * j1(wave * edges)) / wave if wave else areas
    for angle in (0, 0.3, np.pi / 4):
        kx, ky = wave * np.cos(angle), wave * np.sin(angle)
        blur = (np.sinc(kx / 2 / np.pi) * np.sinc(ky / 2 / np.pi)) ** 2
        found = (as_images(stencil) * blur * np.cos(kx * offsets + ky * offsets[:, None])).sum(
            (1, 2)
        )
        assert np.abs((found - right) / areas).max() < allowed


@pytest.mark.parametrize(
    ("width", "own_width", "count"),
    [(1, 1, 900), (8, 8, 900), (8, 1, 20), (16, 1, 20), (16, 16, 300), (1, 8, 5)],
)
def test_the_kernel_equals_brute_force(width, own_width, count, variant):
    rng, (_, stencil), scale = np.random.default_rng(0), stencil_for(8), 100.0

    def spots(count, margin, width, has_classes):
        """Partners lie beyond the lattice too."""
        x, y = rng.integers(margin, 64 - margin, count), rng.integers(margin, 56 - margin, count)
        regions = np.clip((x + rng.integers(3, size=count)) // 22, 0, 2)
        x, y, regions = (own[np.argsort(regions)] for own in (x, y, regions))
        on_map = (np.array([x - 30, y - 25]) + rng.uniform(0.01, 0.99, (2, count))) / scale
        squares = (on_map**2).sum(axis=0)
        vectors = np.array([*on_map * np.sqrt(1 - squares / 4), 1 - squares / 2], np.float32)
        weights = rng.normal(1, 1, (count, width)).astype(np.float32)
        classes = rng.integers(16, size=count, dtype=np.int32) if has_classes else NONE
        cuts = np.union1d(np.searchsorted(regions, range(4)), [count // 7])
        spans = np.column_stack([cuts[:-1], cuts[1:], regions[cuts[:-1]]])
        made = TileSpots(vectors, weights, classes, spans, np.array([0, 0, len(spans)]))
        padded = np.pad(weights, ((0, 0), (0, 16 - width)))
        return made, x, y, weights * np.eye(16)[classes] if has_classes else padded, regions

    partners, x, y, mixes, regions = spots(1500, -5, width, False)
    images, middle = np.pad(as_images(stencil), ((0, 0), (64, 64), (64, 64))), 64 + stencil.reach
    owns, right = [], np.zeros((2, 6, 16, 7, width))
    for k, kind in enumerate([(1, True), (own_width, False)]):
        own, own_x, own_y, rows, homes = spots(count, stencil.reach + 2, *kind)
        owns.append(own)
        weights = images[:, middle + y - own_y[:, None], middle + x - own_x[:, None]]
        for home, region in np.ndindex(3, 3):
            is_in, is_apart = regions == region, home != region
            sums = weights[:, homes == home][:, :, is_in] @ mixes[is_in, :width]
            part = np.einsum("ir,kih->rkh", rows[homes == home], sums)
            right[k, [2 * home + is_apart, 2 * region + is_apart], :, 2:6] += part
    whole = right[:, ::2].sum(axis=1) + right[:, 1::2].sum(axis=1) / 2
    places = np.array([np.eye(3)] * 2), np.array([[30.0, 25]] * 2), np.array([[8, 8], [64, 56]])
    totals, layers = np.zeros((2, 16, 3, 7, width)), np.zeros(right.shape)
    first, second = (
        RingSums(totals[k].ravel(), layers[k].ravel(), 0, np.zeros(6, np.int32)) for k in (0, 1)
    )
    for by_region in (False, True):
        lattices = Lattices(*places, scale, scale, np.array([0, 1]), 3, by_region, False)
        kernels.ring_sums().sum_lattice_pairs(
            lattices, stencil, (7, 2), partners, owns[0], first, owns[1], second
        )
        np.testing.assert_allclose(totals[:, :, 1], whole, atol=1e-5 * whole.max())
        np.testing.assert_allclose(layers, right * by_region, atol=1e-5 * whole.max())
        assert not totals[:, :, ::2].any()


@pytest.mark.parametrize(("order", "chord"), [(3, 0.01), (3, 1.5), (6, 0.004), (6, 0.1)])
def test_a_tile_finds_every_pixel_within_reach_on_its_map(order, chord, variant):
    finer = order + 2
    pixels = np.arange(12 * 4**finer)
    middles = pixel_centers(pixels, finer)
    # At the pole, where the polar cap ends, and on the equator.
    for tile in (4**order - 1, 4**order // 3, 4 * 4**order + 4**order // 3):
        tiles = Tiles(np.array([tile]), order)
        axes = tiles.lattices(Tiling(order, 1.0, finer, 11), 0)[0][0]
        close = pixels[axes[2] @ middles > 1 - (chord + 6 / 2**order) ** 2 / 2]
        parts = pixel_centers((16 * close[:, None] + np.arange(16)).ravel(), finer + 2)
        on_map = (axes[:2] @ parts * np.sqrt(2 / (1 + axes[2] @ parts))).T
        gaps = KDTree(on_map[close.repeat(16) // 16 == tile]).query(on_map)[0].reshape(-1, 16)
        is_found = tiles.reach(close, finer, chord)
        assert is_found[gaps.min(axis=1) < chord].all()
        assert not is_found[gaps.min(axis=1) > chord + 0.7 / 2**order].any()


@pytest.fixture
def on_lattices(monkeypatch):
    """Makes lattices of so many cells take over so many of the widest octaves."""

    def force(cells, *octaves):
        def levels(plan, *_):
            outer, found = plan.levels[0].outer, []
            for count in octaves:
                found.append(Level(outer, count, 0, LATTICES, False).with_cells(cells))
                outer = found[-1].inner
            return found + plan.choose_levels(sum(octaves))

        monkeypatch.setattr(integrator, "with_lattices", levels)

    return force


def ways(result):
    return [level[3] for level, _ in result.rr.method["plan"]]


def ragged(frame="equatorial", first=0):
    rng = np.random.default_rng(first)
    pixels = first + np.flatnonzero(rng.random(3000) > 0.3)
    mask = PixelFootprint.of_pixels(pixels, rng.random(len(pixels)), 6, frame, "ragged")
    return dx.Survey(mask, dx.RadialSelection.constant(distances=(200, 400)))


def test_xi_in_a_cap_has_no_bias_against_the_closed_forms(on_lattices):
    on_lattices(24, 2)
    cap, edges = Cap(35), np.linspace(3.2, 10, 5)
    data = cap.window.sample(50_000, sequence="random")
    dr, rr = cap.dr(data, edges), cap.rr(edges)
    options = {"bins": dx.ThetaBins(edges), "window": cap.window, **BY_RINGS}
    runs = [dx.correlate(data, tolerance=1e-2, seed=k, **options).compute() for k in range(3)]
    misses = np.array([run.xi - (run.dd.normalized - 2 * dr) / rr - 1 for run in runs])
    assert ways(runs[0])[0] == LATTICES
    assert abs(misses.mean()) < 2e-5
    assert np.abs(misses).max() < 8e-5


@pytest.mark.parametrize("frame", ["equatorial", "galactic"])
def test_a_ragged_mask_agrees_with_shells(frame, on_lattices):
    on_lattices(12, 2, 1)
    window = ragged(frame)
    data, options = window.sample(5000, sequence="random"), {"bins": EDGES[1:], "window": window}
    found = dx.correlate(data, tolerance=1e-3, **options).compute()
    right = dx.correlate(data, dr=dx.Shells(), rr=dx.Shells(), tolerance=2e-3, **options).compute()
    assert ways(found)[:2] == [LATTICES] * 2
    for name in ("DR", "RR"):
        own, other = found.terms[name], right.terms[name]
        assert np.all(
            np.abs(own.normalized - other.normalized) < 4 * np.hypot(own.error, other.error)
        )


def test_a_tight_tolerance_chooses_them_and_a_loose_one_does_not():
    window = ragged()
    data = window.sample(20_000, sequence="random")
    tight, loose = (
        dx.correlate(data, bins=EDGES[2:], window=window, tolerance=own).compute()
        for own in (4e-4, 3e-2)
    )
    assert LATTICES in ways(tight)
    assert LATTICES not in ways(loose)
    assert tight.integration_error.max() <= 4e-4
    assert np.all(np.abs(tight.xi - loose.xi) < 4 * loose.integration_error)


def test_two_lattices_for_each_tile_give_the_scatter_among_seeds(on_lattices):
    on_lattices(8, 2)
    window, bins = dx.Survey(ragged().footprint), dx.ThetaBins([5, 7, 10, 14])
    data = window.sample(3000, sequence="random")
    runs = [
        dx.correlate(
            data, bins=bins, window=window, tolerance=0.05, seed=seed, **BY_RINGS
        ).compute()
        for seed in range(20)
    ]
    assert ways(runs[0])[0] == LATTICES
    reported = np.sqrt(np.mean([run.integration_error**2 for run in runs], axis=0))
    ratios = np.std([run.xi for run in runs], axis=0, ddof=1) / reported
    assert np.all((ratios > 0.6) & (ratios < 1.4)), ratios


def test_a_jackknife_gets_finer_lattices_where_their_noise_would_inflate_it(on_lattices):
    on_lattices(24, 2)
    window, tolerance = dx.Survey(ragged().footprint), 1.3e-4
    data = window.sample(100_000, sequence="random")
    options = {"bins": dx.ThetaBins([7, 10, 14]), "window": window, "jackknife": 20}
    options |= {"tolerance": tolerance, "dr": dx.Rings()}
    first, second = (dx.correlate(data, rr=dx.Rings(), seed=k, **options).compute() for k in (1, 2))
    noise = 19 * np.var(first.realizations - second.realizations, axis=0) / 2
    assert np.all(noise < 1.6 * tolerance**2), noise / tolerance**2
    # DR's layers must be as fine as those of an RR that is used again.
    again = dx.correlate(data, rr=first, **options).compute()
    np.testing.assert_allclose(again.jackknife_error, first.jackknife_error, rtol=0.02)


@pytest.fixture(scope="module")
def survey():
    randoms = tilted(30_000, 1)
    return tilted(2500, 2), randoms, dx.Survey.from_randoms(randoms)


def assert_agrees(found, counted):
    """In xi, in each term, and in what leaving out a region does."""
    assert ways(found)[0] == LATTICES
    noise = np.hypot(counted.randoms_error, found.integration_error)
    assert np.all(np.abs(found.xi - counted.xi) < 3 * noise)
    for name, term in counted.terms.items():
        np.testing.assert_allclose(found.terms[name].normalized, term.normalized, rtol=5e-3)
        left = [own.without_each_region(1.0) for own in (found.terms[name], term)]
        np.testing.assert_allclose(*left, rtol=8e-3)


def test_randoms_agree_with_their_count_in_parts_and_on_a_cluster(
    survey, on_lattices, monkeypatch, client
):
    on_lattices(12, 2, 2)
    data, randoms, window = survey
    options = {"bins": EDGES[1:], "jackknife": 6, "tolerance": 2e-3}
    whole = dx.correlate(data, window=window, **options).compute()
    assert_agrees(whole, dx.correlate(data, randoms=randoms, window=window, **options).compute())
    monkeypatch.setattr(ring_galaxies, "PORTION", 1000)
    monkeypatch.setattr(sampling, "POINTS_IN_A_TASK", (2**13, 2**13))
    monkeypatch.setattr(lattice_graphs, "MOST_SPOTS", 2**13)
    monkeypatch.setattr(lattice_costs, "MOST_SHARED", 2**13)
    monkeypatch.setattr(sky_sort, "PIECE_SIZE", 2**12)
    points, weights = data.positions.compute(), data.weights.compute()
    in_chunks = dx.Catalog.from_arrays(points, weights, chunk_size=400)
    window = dx.Survey.from_randoms(randoms)
    found = dx.correlate(in_chunks, window=window, **options).compute(scheduler=client)
    # The lattices are the same, so only narrow rings and rounding differ.
    assert abs(found.xi[-1] - whole.xi[-1]) < 0.5 * whole.integration_error[-1]


def test_two_windows_are_crossed_be_they_masks_or_randoms(survey, on_lattices):
    on_lattices(12, 3)
    data, randoms, window = survey
    radial = dx.RadialSelection.constant(distances=(250, 400))
    mask = dx.Survey(dx.SkyRectangle((25, 60), (5, 35)), radial)
    other, its_randoms = mask.sample(2000, sequence="random"), mask.sample(100_000)
    options = {"bins": dx.SMuBins(EDGES[1:], [-1, 0, 1]), "jackknife": 4, "window": window}
    counted = dx.correlate(
        data, other, randoms=randoms, randoms2=its_randoms, window2=mask, **options
    ).compute()
    for second in (mask, dx.Survey.from_randoms(its_randoms)):
        found = dx.correlate(data, other, window2=second, tolerance=2e-3, **options).compute()
        assert_agrees(found, counted)


def test_an_earlier_rr_gives_its_lattices_to_another_catalogue(survey, on_lattices):
    on_lattices(8, 3)
    data, _, window = survey
    options = {"bins": EDGES[1:], "window": window, "tolerance": 3e-3}
    first = dx.correlate(data, **options).compute()
    again = dx.correlate(data, rr=first, **options).compute()
    np.testing.assert_allclose(again.xi, first.xi, atol=3e-5)
    np.testing.assert_allclose(again.integration_error, first.integration_error, rtol=0.05)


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
