import matplotlib.pyplot as plt
import numpy as np
import pytest

import daskxi as dx
from daskxi.cli.main import main
from daskxi.correlation import many
from daskxi.counting import pairs

SURVEY = dx.Survey(
    dx.SkyRectangle((0, 30), (0, 20)), dx.RadialSelection.constant(distances=(150, 300))
)
BINS = dx.SMuBins([8, 16, 24], [0, 0.3, 0.7, 1])
MOCKS = [SURVEY.sample(700, sequence="random", seed=k).positions.compute() for k in range(12)]
RANDOMS = SURVEY.sample(6000, sequence="random", seed=99).positions.compute()


@pytest.fixture
def files(tmp_path):
    for k, mock in enumerate(MOCKS):
        np.savetxt(tmp_path / f"mock{k:02}.txt", mock, header="x y z")
    return tmp_path / "mock*.txt"


@pytest.mark.parametrize("geometry", ["randoms", "mask", "window of randoms", "shifted"])
def test_each_has_the_bits_of_correlate(geometry, client):
    options = {
        "randoms": {"randoms": RANDOMS, "jackknife": 3},
        "mask": {"window": SURVEY, "tolerance": 1e-2},
        "window of randoms": {"window": dx.Survey.from_randoms(RANDOMS), "tolerance": 2e-2},
        "shifted": {"randoms": RANDOMS, "shifted": MOCKS[3:6]},
    }[geometry]
    results = dx.correlate_many(MOCKS[:3], bins=BINS, **options).compute(scheduler=client)
    for k, result in enumerate(results):
        own = options | ({"shifted": MOCKS[3 + k]} if geometry == "shifted" else {})
        alone = dx.correlate(MOCKS[k], bins=BINS, rr=results[0], **own).compute()
        np.testing.assert_array_equal(result.xi, alone.xi)
        np.testing.assert_array_equal(result.realizations, alone.realizations)


def test_the_statistics_are_numpys_and_survive_a_file(files, tmp_path):
    dx.correlate_many(files, bins=BINS, randoms=RANDOMS).compute().save(tmp_path / "all.npz")
    results = dx.load(tmp_path / "all.npz")
    xi = np.array([dx.correlate(m, bins=BINS, randoms=RANDOMS).compute().xi for m in MOCKS])
    np.testing.assert_array_equal(results.xi, xi.mean(axis=0))
    np.testing.assert_array_equal(results.covariance, np.cov(xi.reshape(12, 6).T))
    np.testing.assert_allclose(
        results.precision @ results.covariance, np.eye(6) * 4 / 11, atol=1e-12
    )
    poles = np.array([result.multipoles((0, 2)) for result in results])
    mean, covariance, precision = results.multipoles((0, 2), covariance=True, precision=True)
    np.testing.assert_allclose(mean, poles.mean(axis=0))
    np.testing.assert_allclose(covariance, np.cov(poles.reshape(12, 4).T))
    np.testing.assert_allclose(precision, np.linalg.inv(covariance) * 6 / 11)
    with pytest.raises(dx.InputError, match="more than 8 catalogues"):
        _ = results[:8].precision
    figure = results.plot(multipoles=(0, 2))
    np.testing.assert_allclose(
        figure.axes[1].images[0].get_array(), np.corrcoef(poles.reshape(12, 4).T)
    )
    plt.close(figure)


def test_a_bad_file_is_named_and_a_later_run_repeats_only_what_is_missing(
    files, tmp_path, monkeypatch
):
    (tmp_path / "mock00.txt").write_text("# x y z\n1 2 nan\n")
    job = dx.correlate_many(files, bins=BINS, randoms=RANDOMS, checkpoint=tmp_path / "done")
    with pytest.warns(dx.DaskxiWarning, match=r"1 of 12 catalogues failed.*mock00.txt.*line 2"):
        first = job.compute()
    assert (len(first), list(first.failures)) == (11, [str(tmp_path / "mock00.txt")])
    np.savetxt(tmp_path / "mock00.txt", MOCKS[0], header="x y z")
    np.savetxt(tmp_path / "mock05.txt", MOCKS[5][:600], header="x y z")
    read = []
    monkeypatch.setattr(
        many, "read_catalog", lambda path: read.append(path[-6:]) or dx.read_catalog(path)
    )
    second = job.compute()
    assert sorted(read) == ["00.txt", "05.txt"]
    np.testing.assert_array_equal(second[11].xi, first[10].xi)


def test_the_randoms_trees_are_made_once(monkeypatch):
    sizes, grow = [], pairs.grow_forest
    monkeypatch.setattr(
        pairs, "grow_forest", lambda rows, *rest: sizes.append(len(rows)) or grow(rows, *rest)
    )
    dx.correlate_many(MOCKS, bins=BINS, randoms=RANDOMS).compute(scheduler="sync")
    assert sizes.count(len(RANDOMS)) == 1


def test_the_command(files, tmp_path, capsys):
    np.savetxt(tmp_path / "randoms.txt", RANDOMS, header="x y z")
    words = (
        f"xi {files} --many --randoms {tmp_path}/randoms.txt --bins 8 16 24 -o {tmp_path}/all.npz"
    )
    assert main([*words.split(), "--plot", f"{tmp_path}/all.png"]) == 0
    expected = dx.correlate_many(MOCKS, bins=[8, 16, 24], randoms=RANDOMS).compute()
    np.testing.assert_allclose(
        np.loadtxt(capsys.readouterr().out.splitlines())[:, 2], expected.xi, 1e-7
    )
    np.testing.assert_array_equal(dx.load(tmp_path / "all.npz").covariance, expected.covariance)


def test_globs_are_paired_by_their_numbers_and_options_are_never_ignored(tmp_path):
    for k in (1, 2, 10):
        np.save(tmp_path / f"mock_{k}.npy", MOCKS[k])
        np.save(tmp_path / f"mock_{k}_shifted.npy", MOCKS[k + 1])
    options = {"bins": BINS, "randoms": RANDOMS}
    files = {"catalogs": tmp_path / "mock_*[0-9].npy", "shifted": tmp_path / "*_shifted.npy"}
    found = dx.correlate_many(**files, xyz=(0, 1, 2), rr=dx.SplitRandoms(2), **options).compute()
    alone = dx.correlate(MOCKS[2], shifted=MOCKS[3], rr=dx.SplitRandoms(2), **options).compute()
    np.testing.assert_array_equal(found[1].xi, alone.xi)
    with pytest.raises(dx.InputError, match="where can only be given with files"):
        dx.correlate_many(MOCKS, where="x > 0", **options)
