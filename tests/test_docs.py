"""Run the examples of the README and the manual, and check what the text promises of them."""

import re
import shutil
from pathlib import Path
from types import SimpleNamespace

import manual
import numpy as np
import pytest
from astropy.table import Table
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.testing import assert_allclose, assert_array_equal
from scipy.integrate import quad
from scipy.spatial import KDTree

import daskxi as dx
from daskxi.cli.main import main

DOCS = manual.ROOT / "docs"
# The recipes have tests of their own.
PAGES = [
    page
    for page in [manual.ROOT / "README.md", *sorted(DOCS.glob("*.md"))]
    if manual.examples(page) and page.name != "recipes.md"
]


def pairs_within(points, edges, boxsize=None):
    tree = KDTree(points, boxsize=boxsize)
    return np.diff(tree.count_neighbors(tree, np.asarray(edges, float)))


def jackknife_covariance(realizations):
    return np.cov(realizations.T, bias=True) * (len(realizations) - 1)


def measuring(page):
    masked, smu = page.result, page.smu
    assert_array_equal(
        masked.dd.counts, pairs_within(np.asarray(page.galaxies.positions), page.edges)
    )
    dd, dr, rr = (term.normalized for term in (masked.dd, masked.dr, masked.rr))
    for name, xi in {
        "landy-szalay": (dd - 2 * dr + rr) / rr,
        "peebles-hauser": dd / rr - 1,
        "davis-peebles": dd / dr - 1,
        "hewett": (dd - dr) / rr,
        "hamilton": dd * rr / dr**2 - 1,
    }.items():
        assert_allclose(masked.with_estimator(name).xi, xi, atol=1e-12)

    # The mask, the counted randoms and the split ones describe the same survey.
    counted = smu.rebin(1, [0, 1])
    assert np.all(masked.integration_error < 0.1 * counted.jackknife_error.ravel())
    for other in (counted, page.split):
        assert np.all(np.abs(other.xi.ravel() - masked.xi) < 4 * other.randoms_error.ravel())
    assert page.split.rr.norm == pytest.approx(len(page.randoms) ** 2 / 5, rel=1e-3)
    assert_array_equal(page.next_mock.rr.counts, page.split.rr.counts)
    assert np.all(np.abs(page.cross.xi) < 0.05)

    mu = np.linspace(0, 1, 21)
    weights = np.array([np.diff(mu), 5 * np.diff(mu**3 - mu) / 2])
    assert_allclose([page.monopole, page.quadrupole], weights @ smu.xi.T, atol=1e-12)
    poles = np.einsum("lm,ksm->kls", weights, smu.realizations.reshape(20, 6, 20))
    assert_allclose(page.covariance, jackknife_covariance(poles.reshape(20, -1)), atol=1e-12)
    assert page.coarser.xi.shape == (3, 2)
    assert_array_equal(dx.load("smu.npz").xi, smu.xi)
    assert len(Table.read("poles.ecsv")) == 6
    assert isinstance(smu.plot(), Axes)


def input_files(page):
    table = Table.read("galaxies.fits")
    kept = (table["Z"] >= 0.05) & (table["Z"] < 0.1) & (table["DEC"] > 0) & (table["DEC"] < 20)
    distances = np.linalg.norm(np.asarray(page.sample.positions), axis=1)
    assert len(distances) == kept.sum()
    depth, _ = quad(lambda z: (0.31 * (1 + z) ** 3 + 0.69) ** -0.5, 0, table["Z"][kept][0])
    assert distances[0] == pytest.approx(2997.92458 * depth)


def windows(page):
    ra, dec = np.array([[172, 6], [180, 25], [180, 10]], float).T
    assert_array_equal(page.footprint.weight(ra, dec), page.mask.weight(ra, dec) * [0, 0, 1])
    assert page.mask.weight(ra, dec).all()
    assert isinstance(dx.Survey(page.footprint, page.radial).plot(), Figure)
    for radial, bins in ((page.radial, [2, 5]), (None, dx.ThetaBins([0.1, 1]))):
        assert "Rings" in repr(dx.expected_rr(dx.Survey(page.mask, radial), bins=bins))
    along_z = dx.SMuBins([2, 5], [0, 1], los="z")
    rr = dx.correlate(page.galaxies, bins=along_z, window=page.window).compute().rr
    randoms = np.asarray(dx.read_catalog("randoms.fits", cosmology=0.31).positions)
    # A window keeps its distances in float32.
    assert_allclose(rr.counts[0], pairs_within(randoms, [2, 5]), rtol=1e-4)


def surveys(page):
    assert len(page.both.realizations) == 16
    norms = [region.dd.norm for region in page.regions]
    for term in ("dd", "dr", "rr"):
        parts = [getattr(region, term).normalized for region in page.regions]
        assert_allclose(getattr(page.both, term).normalized, np.average(parts, 0, norms))
    assert_allclose(dx.load("north.npz").xi, page.regions[0].xi)
    after = page.after
    dd, ds, sd, ss, rr = (t.normalized for t in (after.dd, after.ds, after.sd, after.ss, after.rr))
    assert_allclose(after.xi, (dd - ds - sd + ss) / rr, atol=1e-12)
    assert np.all(page.cut.dd.counts <= after.dd.counts * (1 + 1e-12))
    assert page.cut.dd.counts.sum() < after.dd.counts.sum()
    assert page.cut.dd.norm == pytest.approx(after.dd.norm)


def simulations(page):
    vectors = np.array([page.mocks[k].multipoles((0, 2)).ravel() for k in range(30)])
    assert_allclose(page.covariance, np.cov(vectors.T), atol=1e-12)
    assert_allclose(page.precision @ page.covariance, np.eye(10) * (30 - 10 - 2) / 29, atol=1e-8)
    truth = [page.process.xi(np.linspace(2, 22, 6)), np.zeros(5)]
    assert np.all(np.abs(page.mean - truth).ravel() < 4 * vectors.std(axis=0) / np.sqrt(30))

    moved = page.points.copy()
    moved[:, 2] += 1.5 * page.velocities[:, 2] / (100 * np.sqrt(0.31 * 1.5**3 + 0.69))
    assert_allclose(np.asarray(page.seen.positions), moved % 200, atol=1e-9)
    first, second = (KDTree(page.points[page.mass_bins == k], boxsize=200) for k in (1, 4))
    between = np.diff(first.count_neighbors(second, np.geomspace(1, 20, 7)))
    assert_array_equal(page.table[1, 4].counts, between)


def samples(page):
    joint = page.joint
    assert list(joint.pairs) == [("near", "near"), ("near", "far"), ("far", "far")]
    assert_array_equal(joint.xi, np.concatenate([joint[pair].xi for pair in joint.pairs]))
    assert_allclose(joint.covariance, jackknife_covariance(joint.realizations), atol=1e-12)
    assert_allclose(joint.precision @ joint.covariance, np.eye(12) * (30 - 12 - 2) / 29, atol=1e-8)
    assert np.all(np.abs(joint["near", "far"].xi) < 0.1 * joint["near", "near"].xi[0])


def clusters(_):
    galaxies = np.asarray(dx.read_catalog("galaxies.fits", cosmology=0.31).positions)
    assert_array_equal(dx.load("xi.npz").dd.counts[:3], pairs_within(galaxies, [0, 5, 10, 15]))
    assert sum(f.stat().st_size for f in Path("randoms.zarr").rglob("*")) == pytest.approx(
        24 * len(dx.open_catalog("randoms.zarr")), rel=0.25
    )


def from_corrfunc(page):
    pairs = pairs_within(page.xyz, page.edges, boxsize=420)
    assert_array_equal(page.dd, pairs)
    assert_array_equal(page.dd_smu.sum(axis=1), pairs)
    # The points are unclustered, so wp is the Poisson noise of the pairs in each cylinder.
    expected = len(page.xyz) ** 2 / 2 * np.pi * np.diff(page.edges**2) * 80 / 420**3
    assert np.all(np.abs(page.wp) < 4 * 80 / np.sqrt(expected))


def README(page):
    scaled, errors = page.s**2 * page.result.multipoles(0), page.s**2 * page.errors
    peak = 14 + np.argmax(scaled[14:])
    assert 90 < page.s[peak] < 110
    assert scaled[peak] - scaled[14:17].max() > 3 * errors[peak]
    assert Path("bao.png").exists()
    fit = (DOCS / "covariance.md").read_text().partition("### The BAO scale")[2]
    exec(re.search(r"```python\n(.*?)```", fit, re.DOTALL)[1], vars(page))
    assert (page.alpha, page.error) == pytest.approx((1.01, 0.01), abs=0.005)


PROMISES = {
    check.__name__.replace("_", "-"): check
    for check in (
        README,
        measuring,
        input_files,
        windows,
        surveys,
        simulations,
        samples,
        clusters,
        from_corrfunc,
    )
}


@pytest.fixture(scope="module")
def survey(tmp_path_factory):
    folder = tmp_path_factory.mktemp("survey")
    assert main(["demo", "--write-survey", str(folder)]) == 0
    return folder


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_examples_give_what_the_text_says(page, survey, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(survey, tmp_path / "survey"))
    if page.stem == "README":
        assert main(["demo", "--write-bao-survey", "."]) == 0
    names = manual.run(page)
    if page.stem in PROMISES:
        PROMISES[page.stem](SimpleNamespace(**names))


def test_every_checked_page_exists():
    assert PROMISES.keys() <= {page.stem for page in PAGES}


def test_the_stated_limits_are_those_of_the_code():
    from daskxi import bins
    from daskxi.catalogs import bitweights, regions
    from daskxi.correlation import jackknife
    from daskxi.counting import labelled
    from daskxi.files import expressions, limits, syntax

    table = (DOCS / "input-files.md").read_text().partition("## Limits")[2]
    units = {"": 1, " MiB": 2**20, " GiB": 2**30}
    stated = [
        2 ** int(power) if power else int(digits.replace(",", "")) * units[unit]
        for power, digits, unit in re.findall(r"2\^(\d+)|(\d[\d,]*)( [MG]iB)?", table)
    ]
    assert stated == [
        limits.MAX_LINE,
        limits.MAX_HEADER,
        limits.MAX_UNPACKED,
        expressions.MAX_LENGTH,
        syntax.MAX_DEPTH,
        bins.MAX_EDGES - 1,
        bins.MAX_BINS,
        regions.MAX_REGIONS,
        jackknife.MAX_REGION_BINS,
        bitweights.MAX_BITS,
        labelled.MAX_LABELLED_BINS,
    ]


def test_the_reference_lists_every_public_name():
    reference = (DOCS / "api.md").read_text()
    for name in set(dx.__all__) - {"__version__"}:
        assert getattr(dx, name).__doc__
        assert re.search(rf":: daskxi\.{name}(\(\))?\n", reference), name
