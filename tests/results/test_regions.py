from pathlib import Path

import numpy as np
import pytest

import daskxi as dx

# The files in these were written once, and must never be made again.
TESTS = Path(__file__).parents[1]
POINTS = np.random.default_rng(0).random((300, 3)) * 10
RA, DEC = POINTS[:, 0], POINTS[:, 1]
SKY = dx.Survey(dx.SkyRectangle((0, 10), (0, 10)))
OPTIONS = {"bins": dx.ThetaBins([1, 2, 3]), "randoms": SKY.sample(2000, sequence="random")}


@pytest.fixture(scope="module")
def result():
    return dx.correlate(dx.Catalog.from_sky(RA, DEC), jackknife=5, **OPTIONS).compute()


def test_labels_are_in_the_order_of_the_input_and_of_the_realizations(result):
    labels = result.regions.label(RA, DEC)
    catalog = dx.Catalog.from_sky(RA, DEC, distance=1 + POINTS[:, 2], chunk_size=30)
    np.testing.assert_array_equal(result.regions.label(catalog), labels)
    assert result.regions.label(RA[7], DEC[7]) == labels[7]
    for k, inside in enumerate(result.dd.region_counts[0]):
        own = dx.Catalog.from_sky(RA[labels == k], DEC[labels == k])
        np.testing.assert_array_equal(
            dx.count_pairs(own, bins=result.bins).compute().counts, inside
        )


def test_saved_regions_serve_another_measurement(result, tmp_path):
    result.regions.save(tmp_path / "regions.npz")
    data, regions = dx.Catalog.from_sky(RA, DEC), dx.load(tmp_path / "regions.npz")
    again = dx.correlate(data, jackknife=regions, **OPTIONS).compute()
    np.testing.assert_array_equal(again.realizations, result.realizations)
    assert not dx.jackknife(lambda a, b: a.xi - b.xi, result, again)[1].any()
    many = dx.correlate_many([data, data], jackknife=regions, **OPTIONS).compute()
    many.save(tmp_path / "many.npz")
    assert dx.load(tmp_path / "many.npz")[1].regions == regions


def test_regions_of_another_survey_are_refused(result):
    far = dx.Survey(dx.SkyRectangle((30, 32), (30, 32)))
    with pytest.raises(dx.InputError, match="belong to another survey"):
        dx.correlate(
            far.sample(99), bins=result.bins, window=far, jackknife=result.regions
        ).compute()
    with pytest.raises(dx.InputError, match="cannot divide a measurement in Cartesian"):
        dx.correlate(POINTS, bins=[1, 2], window=dx.Box(10), jackknife=result.regions).compute()
    with pytest.raises(dx.InputError, match="on the sky"):
        result.regions.label(POINTS[:, :2])


def test_results_with_labels_are_stacked_only_if_those_name_the_same_places():
    def measure(rows, labels):
        data = dx.Catalog.from_sky(RA[rows], DEC[rows], labels=labels[rows])
        return dx.correlate(data, jackknife="labels", **OPTIONS).compute()

    first, second = (measure(slice(k, None, 2), RA // 2.5) for k in (0, 1))
    covariance = dx.jackknife(lambda a, b: [a.xi, b.xi], first, second)[1]
    np.testing.assert_allclose(covariance[2:, 2:], second.covariance, 1e-9)
    with pytest.raises(dx.InputError, match="different jackknife regions"):
        dx.jackknife(lambda a, b: [a.xi, b.xi], first, measure(slice(1, None, 2), DEC // 2.5))


def test_regions_of_version_1():
    compact = dx.load(TESTS / "format-1/compact-regions.npz")
    assert compact.label(POINTS[:8] + 10).tolist() == [0, 2, 3, 1, 3, 2, 0, 2]
    labelled = dx.load(TESTS / "format-1/labelled-regions.npz")
    np.testing.assert_array_equal(labelled.label(RA, DEC), 10 * (RA // 5) + DEC // 5)
    assert dx.load(TESTS / "format-2/with-regions.npz").regions == labelled


def test_a_joint_result_of_version_1():
    joint = dx.load(TESTS / "format-1/joint.npz")
    assert joint.pairs == [("a", "a"), ("a", 2), (2, 2)]
    options = {"bins": joint.bins, "window": dx.Box(10, periodic=True), "jackknife": joint.regions}
    cross = dx.correlate(POINTS[:100], POINTS[100:], **options).compute()
    np.testing.assert_array_equal(joint["a", 2].dd.region_counts, cross.dd.region_counts)
    np.testing.assert_allclose(joint.xi[2:4], cross.xi, 1e-12)


def test_clustering_redshifts_of_version_1():
    estimate = dx.load(TESTS / "format-1/redshifts.npz")
    np.testing.assert_allclose(estimate.nz, np.load(TESTS / "format-1/redshifts.npz")["nz"], 1e-14)
    assert (estimate.realizations.shape, estimate.regions.size) == ((4, 2), 4)
