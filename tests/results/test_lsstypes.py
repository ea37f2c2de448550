"""Exports of every kind of result, read as lsstypes reads them, and by it where it is installed."""

import dataclasses
import functools
import json

import h5py
import numpy as np
import pytest
from astropy.io import fits
from astropy.table import Table
from hypothesis import example, given, settings
from hypothesis import strategies as st

import daskxi as dx

SMU = dx.SMuBins([4, 8, 12, 16], np.linspace(-1, 1, 5))
LABELS = [-3, 2, 10, 11]


def patch(size, seed, ra=100, **options):
    rng = np.random.default_rng(seed)
    east, dec = rng.uniform(0, 12, size), np.degrees(np.arcsin(rng.uniform(0, 0.2, size)))
    options |= {"labels": np.array(LABELS)[(east // 3).astype(int)]}
    distance = np.cbrt(rng.uniform(400**3, 500**3, size))
    return dx.Catalog.from_sky(ra + east, dec, distance=distance, **options)


def counted(ra=100, **options):
    options = {"bins": SMU, "randoms": patch(2500, ra + 1, ra), "jackknife": 4} | options
    return dx.correlate(patch(1200, ra, ra), **options).compute()


def in_box(periodic=False, **options):
    points, box = np.random.default_rng(0).random((900, 3)) * 80, dx.Box(80, periodic=periodic)
    return dx.correlate(points, window=box, jackknife=8, tolerance=0.02, **options).compute()


def with_window(window, **options):
    return counted(randoms=None, window=window, tolerance=0.03, **options)


def with_regions_that_miss_the_total():
    result = counted()
    rr = dataclasses.replace(result.rr, region_counts=result.rr.region_counts * 1.03)
    return dataclasses.replace(result, rr=rr)


def with_bitweights():
    bits = np.random.default_rng(0).integers(0, 2**63, (1200, 2)) | 2**40 - 1
    galaxies = patch(1200, 0, bitweights=bits, weights=np.linspace(1, 2, 1200))
    return dx.correlate(galaxies, randoms=patch(2500, 1), bins=SMU, jackknife=4).compute()


FOOTPRINT = dx.SkyRectangle((100, 112), (0, np.degrees(np.arcsin(0.2))))
KINDS = {
    "randoms": counted,
    "no jackknife": lambda: counted(jackknife=None),
    "labels": lambda: counted(jackknife="labels"),
    "own alpha": lambda: counted(jackknife_alpha=0.5),
    "split": lambda: counted(rr=dx.SplitRandoms(2, above=8)),
    "shifted": lambda: counted(shifted=patch(2000, 5)),
    "cross": lambda: counted(data2=patch(900, 7), randoms2=patch(2000, 8)),
    "cut": lambda: counted(cut=dx.PairCut(theta=0.1)),
    "folded pi": lambda: counted(bins=dx.RpPiBins([2, 5, 10], [0, 10, 20])),
    "angles": lambda: counted(bins=dx.ThetaBins([0.2, 0.5, 1])),
    "joined": lambda: dx.combine([counted(), counted(200)]),
    "rebinned": lambda: counted(mean_separations=True).rebin(3, 2),
    "bitweights": with_bitweights,
    "window from randoms": lambda: with_window(dx.Survey.from_randoms(patch(20_000, 1))),
    "mask": lambda: with_window(
        dx.Survey(FOOTPRINT, dx.RadialSelection.constant(distances=(400, 500)))
    ),
    "open box": lambda: in_box(bins=[4, 8, 12]),
    "sampled box": lambda: in_box(bins=dx.SMuBins([4, 8, 12], [0, 0.5, 1], "z")),
    "periodic box": lambda: in_box(True, bins=[4, 8, 12]),
    "regions that miss": with_regions_that_miss_the_total,
    **{
        name: functools.partial(counted, estimator=name)
        for name in ("peebles-hauser", "davis-peebles", "hewett", "hamilton")
    },
}


@pytest.fixture(scope="module", params=KINDS)
def exported(request, tmp_path_factory):
    result, path = KINDS[request.param](), tmp_path_factory.mktemp("lsstypes") / "xi.h5"
    result.export(path)
    return result, path


def unfolded(result, values):
    is_folded = result.bins.kind == "rppi"
    return np.concatenate([values[..., ::-1], values], axis=-1) if is_folded else values


def test_the_leaves_give_each_term_and_its_realizations(exported):
    result, path = exported
    with h5py.File(path) as file:
        for name, counts in ((n, c) for n, c in result.terms.items() if n in file):
            scale, alpha = 1 + (result.bins.kind == "rppi"), result.jackknife_alpha
            leaves = [leaf for leaf in file[name].values() if isinstance(leaf, h5py.Group)]
            sums = np.array(
                [
                    [leaf["normalized_counts"][()] * leaf["norm"][()] * scale, leaf["norm"][()]]
                    for leaf in leaves or [file[name]]
                ]
            )
            total = sums[: 2 * len(sums) // 3 or 1].sum(axis=0)
            np.testing.assert_allclose(
                np.divide(*total), unfolded(result, counts.normalized), 1e-11
            )
            if alpha:
                ii, ij, ji = np.split(sums, 3)
                found = np.divide(*(total - ii - alpha * (ij + ji)).swapaxes(0, 1))
                expected = unfolded(result, counts.without_each_region(alpha))
                np.testing.assert_allclose(found, expected, 1e-11)


def test_lsstypes_gives_our_xi_and_covariance(exported):
    result, path = exported
    theirs = pytest.importorskip("lsstypes").read(str(path))
    np.testing.assert_allclose(theirs.value(), unfolded(result, result.xi), 0, 1e-11)
    if result.jackknife_alpha is None:
        return
    options = {"correction": 0.5} if result.jackknife_alpha == 0.5 else {}
    ours = unfolded(result, result.realizations).reshape(len(result.realizations), -1)
    expected = (len(ours) - 1) * np.cov(ours.T, ddof=0)
    np.testing.assert_allclose(theirs.cov(**options), expected, 0, 1e-12)
    assert theirs.get("DD").attrs["size1"] == result.info["galaxies"][0]
    assert theirs.realizations == result.info.get("jackknife_labels", list(range(len(ours))))
    if result.bins == SMU:
        poles, covariance = theirs.project(ells=[0, 2], kw_covariance=options)
        for found, own in zip(
            (poles, covariance), result.multipoles((0, 2), covariance=True), strict=True
        ):
            np.testing.assert_allclose(found.value().ravel(), own.ravel(), 0, 1e-11)
    if result.bins.kind == "rppi":
        np.testing.assert_allclose(theirs.project().value(), result.wp(), 0, 1e-10)


def test_a_jackknife_keeps_its_labels_sizes_and_separations(tmp_path):
    counted(jackknife="labels").export(tmp_path / "xi.h5")
    measured = counted(mean_separations=True).rebin(1, 4).rr.mean_separation.ravel()
    sizes = np.unique(patch(1200, 100).labels.compute(), return_counts=True)[1]
    with h5py.File(tmp_path / "xi.h5") as file:
        leaves = [file[f"DD/ii-{name}"] for name in ("m3", 2, 10, 11)]
        assert [leaf.attrs["size1"] for leaf in leaves] == sizes.tolist()
        # The centres of the bins are off by up to 0.4.
        np.testing.assert_allclose(file["RR/ii-2/s"], measured, atol=0.06)


@functools.cache
def small_result():
    return in_box(True, bins=[4, 8])


@given(st.text("'& /\\\"x\xe9\n\udce9", max_size=200))
@example("/home/students'/g.npy")
@settings(max_examples=40)
def test_any_path_survives_in_a_tables_header(tmp_path_factory, path):
    result = dataclasses.replace(small_result(), info={"inputs": {"data": {"files": [path]}}})
    folder = tmp_path_factory.getbasetemp()
    for name in ("header.fits", "header.ecsv"):
        result.export(folder / name, overwrite=True)
    header = json.loads(fits.getheader(folder / "header.fits", 1)["DASKXI"])
    assert header["inputs"] == result.info["inputs"]
    # astropy drops the blank lines by which YAML writes a line break.
    if "\n" not in path:
        assert Table.read(folder / "header.ecsv").meta["inputs"] == result.info["inputs"]
