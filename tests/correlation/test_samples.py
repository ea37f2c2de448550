import itertools

import brute
import matplotlib.pyplot as plt
import numpy as np
import pytest

import daskxi as dx
from daskxi.correlation import counted, measurement, tracers
from daskxi.execution import progress
from daskxi.mocks import ThomasProcess

rng = np.random.default_rng(0)
EDGES = np.linspace(3, 21, 4)
RANDOMS, OTHERS = (rng.random((size, 3)) * 50 + 10 for size in (1500, 1200))
POINTS = {
    name: rng.random((size, 3)) * 50 + 10 for name, size in zip("abc", (400, 300, 500), strict=True)
}
WEIGHTS = {"a": rng.random(400) + 0.5, "b": None, "c": rng.random(500) + 0.5}
SAMPLES = {n: dx.Catalog.from_arrays(p, WEIGHTS[n], chunk_size=200) for n, p in POINTS.items()}
SKY = dx.Survey(dx.SkyRectangle((340, 20), (-10, 25)) - dx.SkyRectangle((0, 5), (0, 8)))
ANGLES = dx.ThetaBins([0.5, 1, 2, 4])


def alone(samples, pair, **options):
    """The same pair by `correlate`."""
    given = {}
    for name, suffix in zip(dict.fromkeys(pair), ("", "2"), strict=False):
        given[f"data{suffix}"] = samples[name]
        for key in options.keys() & {"window", "randoms", "shifted"}:
            given[key + suffix] = options[key][name] if type(options[key]) is dict else options[key]
    return dx.correlate(**options | given).compute()


def calls_of(monkeypatch, module, name):
    calls, function = [], getattr(module, name)
    monkeypatch.setattr(module, name, lambda *a, **k: calls.append(a) or function(*a, **k))
    return calls


@pytest.fixture(scope="module")
def joint():
    return dx.correlate_samples(SAMPLES, bins=EDGES, randoms=RANDOMS, jackknife=8).compute()


@pytest.mark.parametrize(
    "options",
    [
        {"bins": EDGES, "randoms": RANDOMS},
        {"bins": dx.SMuBins(EDGES, [-1, 0, 1]), "randoms": RANDOMS, "mean_separations": True},
        {"bins": EDGES, "randoms": {"a": RANDOMS, "b": OTHERS, "c": RANDOMS.copy()}},
        {"bins": EDGES, "randoms": RANDOMS, "rr": dx.SplitRandoms(2), "estimator": "hamilton"},
        {"bins": EDGES, "randoms": RANDOMS, "shifted": {"a": OTHERS, "b": RANDOMS, "c": OTHERS}},
        {"bins": EDGES, "window": dx.Box(50, origin=10, periodic=True)},
    ],
    ids=["shared", "signed", "own randoms", "split", "shifted", "periodic"],
)
def test_every_pair_has_the_bits_of_its_own_measurement(options):
    joint = dx.correlate_samples(SAMPLES, jackknife=4, **options).compute()
    assert joint.pairs == list(itertools.combinations_with_replacement("abc", 2))
    each = [alone(SAMPLES, pair, jackknife=joint.regions, **options) for pair in joint.pairs]
    for pair, own in zip(joint.pairs, each, strict=True):
        for name in ("xi", "realizations", "randoms_error"):
            np.testing.assert_array_equal(getattr(joint[pair], name), getattr(own, name))
    stacked = np.hstack([own.realizations.reshape(4, -1) for own in each])
    np.testing.assert_allclose(joint.covariance, 3 * np.cov(stacked.T, bias=True), atol=1e-15)
    np.testing.assert_array_equal(joint.xi, np.concatenate([own.xi.ravel() for own in each]))


def test_a_realization_is_a_brute_force_count_without_the_region():
    options = {"bins": EDGES, "randoms": RANDOMS, "jackknife": 3, "jackknife_alpha": 1}
    joint = dx.correlate_samples(POINTS, [("c", "b")], **options).compute()
    for k, found in enumerate(joint.realizations):
        c, b, r = (p[joint.regions.label(p) != k] for p in (POINTS["c"], POINTS["b"], RANDOMS))
        dd, dr, rd = (
            brute.count(x, y, EDGES) / len(x) / len(y) for x, y in [(c, b), (c, r), (r, b)]
        )
        rr = brute.count(r, None, EDGES) / len(r) / (len(r) - 1)
        np.testing.assert_allclose(found, (dd - dr - rd + rr) / rr, atol=1e-13)


def test_what_pairs_share_is_checked_and_counted_once(monkeypatch):
    graphs, checks = (
        calls_of(monkeypatch, counted, "run_with_probes"),
        calls_of(monkeypatch, tracers, "check_randoms"),
    )
    dx.correlate_samples(SAMPLES, bins=EDGES, randoms=RANDOMS).compute()
    assert ([len(call[0]) for call in graphs], len(checks)) == ([6 + 3 + 1], 3)


@pytest.mark.parametrize("tolerance", [2e-3, "auto"])
def test_a_shared_window_has_one_rr_and_every_pair_meets_the_tolerance(tolerance, monkeypatch):
    samples = {
        n: SKY.sample(size, sequence="random", seed=size)
        for n, size in enumerate((900, 3000, 2000))
    }
    calls = calls_of(monkeypatch, measurement, "integrate")
    options = {"bins": ANGLES, "window": SKY, "tolerance": tolerance}
    joint = dx.correlate_samples(samples, **options).compute()
    if tolerance != "auto":
        # A DR that misses the tolerance is found again.
        first, *others = ([request.name for request in call[0]] for call in calls)
        assert first == ["DR", "RR"]
        assert others in ([["DR"]] * 2, [["DR"]] * 3, [["DR"]] * 4)
    for pair in joint.pairs:
        found, own = joint[pair], alone(samples, pair, **options)
        assert (
            found.integration_error
            <= (0.1 * found.poisson_error * 1.1 if tolerance == "auto" else tolerance)
        ).all()
        assert (
            abs(found.xi - own.xi) < 4 * np.hypot(found.integration_error, own.integration_error)
        ).all()


def test_samples_with_their_own_windows():
    windows = {"a": SKY, "b": dx.Survey(dx.SkyRectangle((350, 30), (-5, 20)))}
    samples = {n: w.sample(1500, sequence="random", seed=ord(n)) for n, w in windows.items()}
    options = {"bins": ANGLES, "window": windows, "tolerance": 0.01}
    joint = dx.correlate_samples(samples, jackknife=4, **options).compute()
    for pair in joint.pairs:
        found, own = joint[pair], alone(samples, pair, jackknife=joint.regions, **options)
        assert (abs(found.xi - own.xi) <= 4 * own.integration_error).all()
        np.testing.assert_allclose(found.jackknife_error, own.jackknife_error, 0.2)


def test_one_sample_with_two_sets_of_randoms_correlates_with_itself():
    points, randoms = (
        ThomasProcess(4e-4, 12, 2.0).sample(50) + 10,
        {n: np.random.default_rng(ord(n)).random((10_000, 3)) * 50 + 10 for n in "xy"},
    )
    options = {"bins": [1, 3, 6], "jackknife": 16}
    joint = dx.correlate_samples(
        {"x": points, "y": points}, "auto", randoms=randoms, **options
    ).compute()
    assert np.corrcoef(joint.realizations[:, 0], joint.realizations[:, 2])[0, 1] > 0.9
    x, y = (dx.correlate(points, randoms=own, **options).compute() for own in randoms.values())
    with pytest.raises(dx.InputError, match="different jackknife regions"):
        dx.jackknife(lambda a, b: a.xi / b.xi, x, y)


def test_on_a_cluster_and_from_a_checkpoint(joint, client, tmp_path, monkeypatch):
    job = dx.correlate_samples(
        SAMPLES, bins=EDGES, randoms=RANDOMS, jackknife=8, checkpoint=tmp_path
    )
    np.testing.assert_array_equal(job.compute(scheduler=client).covariance, joint.covariance)
    monkeypatch.delattr(counted, "run_with_probes")
    again = job.compute()
    np.testing.assert_array_equal(again.covariance, joint.covariance)
    assert again.regions == joint.regions


def test_the_integrals_of_two_samples_do_not_share_their_checkpoints(tmp_path):
    samples = {n: SKY.sample(800, sequence="random", seed=n) for n in range(3)}
    options = {"bins": ANGLES, "window": SKY, "dr": dx.Shells(8), "rr": dx.Shells(4096)}
    kept = dx.correlate_samples(samples, checkpoint=tmp_path, **options).compute()
    np.testing.assert_array_equal(kept.xi, dx.correlate_samples(samples, **options).compute().xi)


def test_an_earlier_result_gives_rr(joint, monkeypatch):
    graphs = calls_of(monkeypatch, counted, "run_with_probes")
    options = {"bins": EDGES, "randoms": RANDOMS, "jackknife": joint.regions}
    for earlier in (joint, joint["a", "a"]):
        again = dx.correlate_samples(SAMPLES, rr=earlier, **options).compute()
        np.testing.assert_array_equal(again.covariance, joint.covariance)
    assert [len(call[0]) for call in graphs] == [9, 9]


def test_there_is_one_progress_bar(capsys, monkeypatch):
    job = dx.correlate_samples(SAMPLES, bins=EDGES, randoms=RANDOMS)
    job.compute(progress=True)
    lines = capsys.readouterr().err.splitlines()
    assert [line.split(": ")[1] for line in lines] == ["6 pairs"] * 2
    assert "100% after" in lines[-1]
    monkeypatch.setattr(progress, "_is_interactive", lambda: True)
    job.compute(progress=True)
    assert capsys.readouterr().err.count("\n") == 1


def test_two_parts_of_a_survey_are_joined_pair_by_pair(joint):
    moved = {name: 0.9 * points[::2] + 100 for name, points in POINTS.items()}
    samples = {
        name: dx.Catalog.from_arrays(moved[name], own if own is None else own[::2])
        for name, own in WEIGHTS.items()
    }
    far = dx.correlate_samples(
        samples, bins=EDGES, randoms=0.9 * OTHERS + 100, jackknife=4
    ).compute()
    whole, own = dx.combine([joint, far]), dx.combine([joint["a", "b"], far["a", "b"]])
    np.testing.assert_allclose(whole.covariance[3:6, 3:6], own.covariance, 1e-12)
    assert whole.realizations.shape == (12, 18)


def test_derived_quantities(joint):
    value, covariance = dx.jackknife(lambda j: j.xi, joint)
    np.testing.assert_array_equal(value, joint.xi)
    np.testing.assert_allclose(covariance, joint.covariance, 1e-9)
    a, b = joint["a", "a"], joint["b", "a"]
    value, covariance = dx.jackknife(lambda x, y: (1 + x.xi[0]) / (1 + y.xi[1]), a, b)
    ratios = (1 + a.realizations[:, 0]) / (1 + b.realizations[:, 1])
    np.testing.assert_allclose(covariance, [[7 * ratios.var()]], 1e-9)
    _, covariance = dx.jackknife(lambda x: x.rebin(3).xi, a)
    np.testing.assert_allclose(covariance, a.rebin(3).covariance, 1e-9)


def test_the_precision_matrix_has_hartlaps_factor(joint):
    wide = joint["a", "c"].rebin([3, 9, 21])
    np.testing.assert_allclose(wide.precision @ wide.covariance, 4 / 7 * np.eye(2), atol=1e-12)
    with pytest.warns(dx.DaskxiWarning, match="8 jackknife regions are too few for 3"):
        assert joint["a", "c"].precision.shape == (3, 3)
    with pytest.raises(dx.InputError, match="needs more than 20 jackknife regions"):
        _ = joint.precision


def test_the_poisson_error_is_the_scatter_of_unclustered_points():
    box = dx.Box(50, periodic=True)
    results = dx.correlate_many(rng.random((120, 200, 3)) * 50, bins=EDGES, window=box).compute()
    np.testing.assert_allclose(results[0].poisson_error, np.std([r.xi for r in results], 0), 0.25)


def test_projections_lie_end_to_end():
    bins = dx.SMuBins(EDGES, np.linspace(0, 1, 5))
    joint = dx.correlate_samples(SAMPLES, "auto", bins=bins, randoms=RANDOMS, jackknife=4).compute()
    values, covariance = joint.multipoles((0, 2), covariance=True)
    own = joint["b", "b"].multipoles((0, 2), covariance=True)
    np.testing.assert_array_equal(values[6:12], own[0].ravel())
    np.testing.assert_allclose(covariance[6:12, 6:12], own[1], 1e-12)
    table = joint.to_table(multipoles=(0, 2))
    np.testing.assert_array_equal(table["xi_2"][table["sample1"] == 1], own[0][1])


def test_files_and_plots(joint, tmp_path):
    joint.save(tmp_path / "joint.npz")
    again = dx.load(tmp_path / "joint.npz")
    assert (again.pairs, again.regions) == (joint.pairs, joint.regions)
    np.testing.assert_array_equal(again.covariance, joint.covariance)
    titles = [ax.get_title() for ax in again.plot().axes]
    assert (titles[1], titles[6]) == ("a \N{MULTIPLICATION SIGN} b", "The correlation matrix")
    assert len(again.regions.plot().texts) == 8
    plt.close("all")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"pairs": [("a", "d")]}, "'d', which is none of the samples"),
        ({"pairs": [("a", "b"), ("a", "b")]}, "twice"),
        ({"pairs": ("a", "b")}, "a list of pairs"),
        ({"randoms": {"a": RANDOMS}}, "nothing for the sample 'b'"),
        ({"randoms2": RANDOMS}, "takes no randoms2"),
        ({"samples": [RANDOMS]}, "must be a dictionary"),
        ({"samples": {0.5: RANDOMS}}, "text or a whole number"),
        ({"samples": {"a": RANDOMS, "few": RANDOMS[:1]}}, "Sample 'few': data has 1 points"),
        (
            {"window": {n: dx.Box(40 if n == "b" else 50, origin=10) for n in "abc"}},
            "Sample 'b': .* outside",
        ),
        (
            {"pairs": "auto", "window": {n: dx.Box(60, periodic=n == "a") for n in "abc"}},
            "differ in their periodic boxes",
        ),
    ],
)
def test_bad_input(options, message):
    with pytest.raises(dx.InputError, match=message):
        dx.correlate_samples(
            **{"samples": SAMPLES, "bins": EDGES, "randoms": RANDOMS} | options
        ).compute()


def test_a_warning_names_its_sample():
    samples = {"whole": POINTS["a"], "part": RANDOMS[RANDOMS[:, 0] < 35]}
    with pytest.warns(dx.DaskxiWarning, match="Sample 'part': The galaxies and the randoms"):
        dx.correlate_samples(samples, bins=EDGES, randoms=OTHERS).compute()
