"""`dd=Mesh()` against the exact count, which is made to look slow so that few points will do."""

import dataclasses

import numpy as np
import pytest

import daskxi as dx
from daskxi.cli.main import main
from daskxi.correlation import meshed
from daskxi.correlation.error_budget import ErrorBudget
from daskxi.execution import runner
from daskxi.meshes import pilot, planning, sky, space, sums
from daskxi.mocks.hierarchy import Hierarchy

SIDE = 100.0
BOX = dx.Box(SIDE, periodic=True)
EDGES = np.arange(0, 41.0, 4)
ANGLES = dx.ThetaBins(np.geomspace(0.1, 4, 9))
PATCH = dx.Survey(dx.SkyRectangle((-5, 5), (-5, 5)))
# For tests of DD alone.
ROUGH = {"dr": dx.Shells(0.1, repeats=2), "rr": dx.Shells(1000, repeats=2)}
ON_PATCH = {"bins": ANGLES, "window": PATCH, **ROUGH}


@pytest.fixture
def any_jackknife(monkeypatch):
    """The meshes are then no finer than without one."""
    monkeypatch.setattr(meshed, "JACKKNIFE_SHARE", np.inf)


@pytest.fixture(autouse=True)
def slow_counts(monkeypatch):
    monkeypatch.setattr(planning, "PAIR_SECONDS", 4e-9)
    monkeypatch.setattr(planning, "FIXED_SECONDS", 0.0)


def weighted(points, seed, **more):
    weights = np.random.default_rng(seed).uniform(0.5, 1.5, len(points))
    return dx.Catalog.from_arrays(points, weights, **more)


def in_box(seed, size=25_000, dimensions=3):
    clouds = Hierarchy(dimensions, 1.0 if dimensions == 3 else 0.03, 1.6, 0.4, 3)
    return clouds.in_box(size / SIDE**dimensions, SIDE, seed)


def on_sky(seed, size=25_000, cap=0.13):
    clouds = Hierarchy(2, 2e-5 * cap / 0.13, 0.8, cap / 400, 4)
    return clouds.on_sky(size / (2 * np.pi * (1 - np.cos(cap))), cap, seed)


def in_patch(seed, **more):
    points = on_sky(seed, 45_000)
    return weighted(points[PATCH.density(points.T.copy()) > 0], seed, **more)


def measure(*data, tolerance=2e-3, **options):
    job = dx.correlate(*data, dd=dx.Mesh(), tolerance=tolerance, **options)
    return job.compute(scheduler="sync")


def counted(result, *data, window=None):
    box = getattr(window, "boxsize", None)
    return dx.count_pairs(*data, bins=result.bins, boxsize=box).compute(scheduler="sync")


def pulls_of(found, exact):
    """The misses over the errors in the rows on meshes. The other rows must be exact."""
    is_wide = np.array(found.row_methods) == "meshes"
    assert is_wide.sum() >= 3
    assert found.norm == pytest.approx(exact.norm, rel=1e-12)
    np.testing.assert_allclose(found.counts[~is_wide], exact.counts[~is_wide], rtol=1e-12)
    assert not found.error[~is_wide].any()
    return (found.normalized - exact.normalized)[is_wide] / found.error[is_wide]


def rms(values):
    return np.sqrt(np.mean(np.concatenate(values, axis=None) ** 2))


@pytest.mark.parametrize(
    ("bins", "dimensions"),
    [
        (EDGES, 3),
        (EDGES / 2, 2),
        (dx.SMuBins(EDGES, np.linspace(-1, 1, 9), "x"), 3),
        (dx.RpPiBins(EDGES, np.linspace(0, 30, 7), "y"), 3),
    ],
    ids=["s", "plane", "smu", "rppi"],
)
def test_the_error_in_a_box_is_true_and_within_the_tolerance(bins, dimensions):
    pulls, window = [], dx.Box([SIDE] * dimensions, periodic=True)
    for seed in range(4):
        data = weighted(in_box(seed, dimensions=dimensions), seed)
        result = measure(data, bins=bins, window=window)
        pulls.append(pulls_of(result.dd, counted(result, data, window=window)))
        np.testing.assert_allclose(
            result.integration_error, result.dd.error / result.rr.normalized, rtol=1e-5
        )
        if len(result.bins.shape) == 1:
            assert result.integration_error.max() < 2e-3
    assert 0.6 < rms(pulls) < 1.5


@pytest.mark.parametrize("latitude", [0, 50])
def test_the_error_on_the_sky_is_true_wherever_the_lattices_have_their_pole(latitude, monkeypatch):
    cos, sin = np.cos(np.radians(latitude)), np.sin(np.radians(latitude))
    axes = np.array([[cos, 0, -sin], [0, 1, 0], [sin, 0, cos]])
    monkeypatch.setattr(planning, "emptiest_axes", lambda directions: axes)
    monkeypatch.setattr(planning, "crowding", lambda directions, pole: 1.0)
    pulls = []
    for seed in range(3):
        result = measure(data := in_patch(seed), **ON_PATCH)
        pulls.append(pulls_of(result.dd, counted(result, data)))
        assert (result.dd.error / result.dd.normalized < 2e-3).all()
    assert 0.6 < rms(pulls) < 1.5


def test_integrals_get_what_the_meshes_leave_of_the_tolerance():
    result = measure(in_box(1), bins=EDGES, window=BOX)
    values = {name: counts.normalized for name, counts in result.terms.items()}
    budget = ErrorBudget(result.bins, {"DD": result.dd}, "landy-szalay", 4e-4, None, 1.0)
    left = np.sqrt((4e-4 * np.maximum(1, result.xi)) ** 2 - result.integration_error**2)
    assert left.min() < 0.95 * 4e-4
    np.testing.assert_allclose(budget.load(values, left[None]), 1, rtol=1e-6)


def test_the_whole_sky_to_the_antipodes():
    data, bins = on_sky(1, cap=np.pi), dx.ThetaBins(np.linspace(0, 180, 13))
    result = measure(data, bins=bins, window=dx.Survey(dx.SkyRectangle()), **ROUGH)
    assert np.abs(pulls_of(result.dd, counted(result, data))).max() < 4


def shifted_pair():
    """Their pairs pile up at one separation, in one sign of pi."""
    first = in_box(1, 20_000)
    return first, (first[::2] + np.array([24, 0, 9]) + 3 * np.sin(first[::2] * 1e3)) % SIDE


@pytest.mark.parametrize("kind", ["sky", "box"])
def test_the_regions_of_a_cross_correlation_get_their_own_pairs(kind, any_jackknife):
    data, options = (in_patch(1), in_patch(2)), ON_PATCH
    if kind == "box":
        bins = dx.RpPiBins(EDGES, [-20, -5, 2, 15], "z")
        data, options = shifted_pair(), {"bins": bins, "window": BOX, **ROUGH}
    found = measure(*data, jackknife=4, **options).dd
    exact = dx.correlate(*data, jackknife=4, **options).compute().dd
    assert "meshes" in found.row_methods
    np.testing.assert_allclose(found.region_norms, exact.region_norms, rtol=1e-12)
    assert (np.abs(found.region_counts - exact.region_counts) / exact.counts).max() < 3e-3


def test_jackknife_errors_are_those_of_the_exact_count():
    data = Hierarchy(3, 4.0, 1.6, 1.0, 4).in_box(0.04, SIDE, 1)
    options = {"bins": np.geomspace(4, 45, 9), "window": BOX, "jackknife": 27}
    found, exact = measure(data, **options), dx.correlate(data, **options, **ROUGH).compute()
    assert "meshes" in found.dd.row_methods
    expected = dataclasses.replace(found, dd=exact.dd).jackknife_error
    np.testing.assert_allclose(found.jackknife_error, expected, rtol=0.05)


@pytest.mark.parametrize("kind", ["sky", "sphere"])
def test_counted_randoms_follow(kind, tmp_path, monkeypatch):
    monkeypatch.setattr(planning, "PAIR_SECONDS", 1.5e-8)
    if kind == "sky":
        data, bins, window = in_patch(2), ANGLES, PATCH
    else:
        points, bins, window = in_box(2, 40_000), EDGES, dx.Sphere(50, center=50)
        data = points[window.density(points.T.copy()) > 0]
    options = {"bins": bins, "randoms": window.sample(40_000, sequence="random")}
    found, exact = measure(data, **options), dx.correlate(data, **options).compute()
    for name, counts in found.terms.items():
        assert np.abs(pulls_of(counts, exact.terms[name])).max() < 4
    assert (np.abs(found.xi - exact.xi) <= 4 * found.integration_error + 1e-12).all()
    assert found.integration_error.max() < 2e-3
    assert not found.notes
    np.testing.assert_allclose(found.randoms_error, exact.randoms_error, rtol=0.2)
    found.save(tmp_path / "xi.npz")
    again = dx.load(tmp_path / "xi.npz")
    assert np.array_equal(again.integration_error, found.integration_error)
    assert again.dd.row_methods == found.dd.row_methods


def small_tiles(monkeypatch):
    monkeypatch.setattr(sums, "MAX_HELD_NODES", 0)
    monkeypatch.setattr(sky, "TILE_CELLS", 100)
    monkeypatch.setattr(space.SpaceMeshes, "tiles", _more_tiles(space.SpaceMeshes.tiles))


def _more_tiles(tiles):
    def more(self, level):
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(self, "_parts", lambda level: np.array([3, 1, 2]))
            return tiles(self, level)

    return more


@pytest.mark.parametrize("kind", ["sky", "periodic", "open"])
def test_tiles_from_a_store_give_the_same_as_whole_meshes(
    kind, tmp_path, monkeypatch, any_jackknife
):
    data, options = {
        "sky": lambda: (in_patch(3, chunk_size=3000), ON_PATCH),
        # These points hang over the box's faces.
        "periodic": lambda: (weighted(in_box(3) - 7, 3, chunk_size=3000), {"window": BOX, **ROUGH}),
        "open": lambda: (
            weighted(in_box(3), 3, chunk_size=3000),
            {"window": dx.Box(SIDE), **ROUGH},
        ),
    }[kind]()
    options = {"bins": EDGES, "jackknife": 3} | options
    data = data.to_zarr(tmp_path / "store")
    whole = measure(data, **options).dd
    small_tiles(monkeypatch)
    tiled = measure(data, **options).dd
    assert "meshes" in whole.row_methods
    np.testing.assert_allclose(tiled.counts, whole.counts, rtol=1e-5)
    np.testing.assert_allclose(tiled.region_counts, whole.region_counts, rtol=1e-4)


def test_the_same_bits_on_any_scheduler(client):
    for data, options in [(in_patch(4), ON_PATCH), (in_box(4), {"bins": EDGES, "window": BOX})]:
        job = dx.correlate(data, dd=dx.Mesh(), tolerance=2e-3, **options)
        alone, *others = (job.compute(scheduler=s).dd for s in ("sync", "threads", client))
        assert "meshes" in alone.row_methods
        for other in others:
            assert np.array_equal(alone.counts, other.counts)
            assert np.array_equal(alone.model_changes, other.model_changes)


def test_one_reading_paints_a_store_and_a_checkpoint_needs_none(tmp_path, monkeypatch):
    data = weighted(in_box(5), 5, chunk_size=3000).to_zarr(tmp_path / "store")
    options = {"bins": EDGES[5:], "window": BOX, "checkpoint": tmp_path / "kept"}
    reads, read = [], sums._read
    monkeypatch.setattr(sums, "_read", lambda source: reads.append(source) or read(source))
    first = measure(data, **options)
    assert set(first.dd.row_methods) == {"meshes"}
    assert len(reads) == len(set(reads)) == len(data.chunks().index)
    # A new seed is a new measurement, with the same meshes.
    assert np.array_equal(measure(data, seed=1, **options).dd.counts, first.dd.counts)
    assert len(reads) == len(data.chunks().index)


def test_meshes_that_miss_the_tolerance_are_made_finer(monkeypatch):
    monkeypatch.setattr(pilot.Texture, "power", lambda self, k: np.full(len(k), 0.05))
    data = in_box(6)
    result = measure(data, bins=EDGES, window=BOX, tolerance=3e-4)
    assert result.integration_error.max() < 3e-4
    assert np.abs(pulls_of(result.dd, counted(result, data, window=BOX))).max() < 4


def test_weights_of_any_size():
    points = in_box(7)
    plain = measure(points, bins=EDGES, window=BOX)
    masses = dx.Catalog.from_arrays(points, np.full(len(points), 2.0**70))
    np.testing.assert_allclose(measure(masses, bins=EDGES, window=BOX).xi, plain.xi, atol=1e-9)


def test_many_catalogues_and_several_samples():
    a, b = in_box(8), in_box(9)
    options = {"bins": EDGES, "window": BOX, "dd": dx.Mesh(), "tolerance": 2e-3}
    joint = dx.correlate_samples({"a": a, "b": b}, **options).compute()
    many = dx.correlate_many([a, b], **options).compute(scheduler="sync")
    for result, data in [(joint["a", "b"], (a, b)), (joint["b", "b"], (b,)), (many[1], (b,))]:
        assert np.abs(pulls_of(result.dd, counted(result, *data, window=BOX))).max() < 4


@pytest.mark.parametrize(
    ("options", "reason"),
    [
        ({"bins": dx.SMuBins(EDGES, [0, 0.5, 1])}, "line of sight"),
        ({"bins": EDGES, "cut": dx.PairCut(theta=0.1)}, "cut"),
        ({"bins": EDGES, "tolerance": 1e-7}, "about as quick"),
    ],
)
def test_what_meshes_do_not_serve_is_counted_and_says_so(options, reason):
    data, randoms = in_box(1, 3000) + 500, dx.Box(SIDE, origin=500).sample(3000, sequence="random")
    found = measure(data, randoms=randoms, **options)
    assert reason in found.dd.method["no_mesh"]
    assert set(found.dd.row_methods) == {"pairs"}
    assert np.array_equal(found.xi, dx.correlate(data, randoms=randoms, **options).compute().xi)


@pytest.mark.filterwarnings("ignore:The galaxies and the window do not match")
def test_a_grid_of_particles_is_counted():
    """Its pairs pile up at a few separations, which a mesh can neither follow nor notice."""
    grid = (np.indices((30, 30, 30)).reshape(3, -1).T + 0.5) * SIDE / 30
    result = measure(
        grid + np.random.default_rng(0).normal(0, 0.1, grid.shape), bins=EDGES, window=BOX
    )
    assert "too regular" in result.dd.method["no_mesh"]


def test_shifted_randoms_rebinning_and_combining(monkeypatch):
    monkeypatch.setattr(planning, "PAIR_SECONDS", 1.5e-7)

    def half(seed, origin):
        window = dx.Box(SIDE, origin=origin)
        points = [in_box(seed + k, 15_000) + origin for k in (0, 1)]
        options = {"bins": EDGES, "shifted": points[1], "window": window, "rr": dx.Exact()}
        exact = dx.correlate(points[0], **options).compute()
        return measure(points[0], tolerance=5e-3, **options), exact

    found, exact = (
        dx.combine(list(own)).rebin(2) for own in zip(half(1, 0), half(3, 500), strict=True)
    )
    assert found.ss.error[-1] > 0
    assert (np.abs(found.xi - exact.xi) <= 4 * found.integration_error + 1e-12).all()
    assert found.integration_error.max() < 5e-3


def test_the_automatic_tolerance_is_far_below_the_statistical_error():
    data = Hierarchy(3, 4.0, 1.6, 1.0, 4).in_box(0.04, SIDE, 1)
    options = {"bins": np.geomspace(4, 45, 5), "window": BOX, "tolerance": "auto"}
    found = measure(data, **options)
    scatter = np.std(
        [
            measure(Hierarchy(3, 4.0, 1.6, 1.0, 4).in_box(0.04, SIDE, k), **options).xi
            for k in range(2, 7)
        ],
        axis=0,
    )
    assert "meshes" in found.dd.row_methods
    assert (found.integration_error < 0.1 * scatter).all()


def test_a_long_count_says_what_meshes_would_take(monkeypatch, capsys):
    monkeypatch.setattr(runner, "LONG_SECONDS", 0.01)
    monkeypatch.setattr(meshed, "LONG_SECONDS", 0.01)
    result = dx.correlate(in_box(1), bins=EDGES, window=BOX, tolerance=2e-3).compute()
    assert "With dd=Mesh()" in capsys.readouterr().err
    assert result.dd.counts.dtype == np.int64


def test_a_job_says_what_it_will_do():
    job = dx.correlate(in_box(1), bins=EDGES, window=BOX, dd=dx.Mesh(), tolerance=2e-3)
    first = job.compute().dd.row_methods.index("meshes")
    assert f"from s = {EDGES[first]:g} on" in repr(job)


def test_the_command_takes_the_flag(tmp_path):
    np.save(points := tmp_path / "points.npy", in_box(1))
    flags = f"--box {SIDE} --periodic --bins lin:0:40:10 --dd mesh --tolerance 2e-3 -o".split()
    assert main(["xi", str(points), "--xyz", *"012", *flags, str(tmp_path / "xi.npz")]) == 0
    assert np.array_equal(
        dx.load(tmp_path / "xi.npz").xi, measure(in_box(1), bins=EDGES, window=BOX).xi
    )


def test_dd_must_be_a_mesh():
    with pytest.raises(dx.InputError, match="dd must be Mesh"):
        dx.correlate(np.eye(3), bins=EDGES, window=BOX, dd=dx.Rings())
