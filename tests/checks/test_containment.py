import numpy as np
import pytest

import daskxi as dx

rng = np.random.default_rng(0)


@pytest.mark.parametrize("origin", [0, -50])
def test_points_pushed_over_a_periodic_face_are_wrapped(origin):
    points = rng.random((3000, 3)) * 100 + rng.normal(0, [0, 2, 4], (3000, 3)) + origin
    found, expected = (
        dx.correlate(p, bins=[1, 10], window=dx.Box(100, periodic=True)).compute().dd.counts
        for p in (points, points % 100)
    )
    assert found == expected


def test_a_periodic_box_that_is_a_little_too_small():
    with pytest.raises(dx.InputError, match="span more than one period"):
        dx.correlate(
            rng.random((20_000, 3)), bins=[0.01, 0.1], window=dx.Box(0.98, periodic=True)
        ).compute()


def test_galaxies_of_weight_0_may_lie_anywhere():
    points = rng.random((2000, 3)) * [20, 10, 10]
    inside = points[:, 0] < 10
    found, expected = (
        dx.correlate(data, bins=[1, 3], window=dx.Box(10)).compute().xi
        for data in (dx.Catalog.from_arrays(points, inside), points[inside])
    )
    np.testing.assert_allclose(found, expected, atol=1e-12)
