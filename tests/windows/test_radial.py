import numpy as np
import pytest
from astropy.cosmology import FlatLambdaCDM

import daskxi as dx

PATCH = dx.SkyRectangle((100, 160), (0, 40))


def distance(z):
    return FlatLambdaCDM(100, 0.3).comoving_distance(z).value


def shares(radial, edges):
    r, weights = radial.from_unit((np.arange(200_000) + 0.5) / 200_000)
    return np.histogram(r, edges, weights=weights)[0] / weights.sum()


def test_each_kind_of_binned_table_keeps_its_bins_shares():
    edges, counts = np.array([0.2, 0.25, 0.4, 0.5]), np.array([1.0, 6, 3])
    kinds = {
        "counts": counts,
        "dndz": counts / np.diff(edges),
        "density": counts / np.diff(distance(edges) ** 3),
    }
    for kind, values in kinds.items():
        radial = dx.RadialSelection.from_table(edges, values, kind=kind, cosmology=0.3)
        np.testing.assert_allclose(shares(radial, distance(edges)), counts / 10, atol=2e-4)
    cut = dx.RadialSelection.from_table(
        edges, counts, kind="counts", cosmology=0.3, redshifts=(0.3, 9)
    )
    np.testing.assert_allclose(shares(cut, distance([0.3, 0.4, 0.5])), [4 / 7, 3 / 7], atol=2e-4)


def test_a_constant_density():
    radial = dx.RadialSelection.constant(redshifts=(0, 0.1), cosmology=0.3)
    np.testing.assert_allclose(
        shares(radial, distance(0.1) * np.r_[0, 0.5, 1]), [1 / 8, 7 / 8], atol=1e-4
    )


R = np.linspace(20, 900, 881)
SHAPES = {
    "peaked": np.exp(-(((R - 600) / 60) ** 2)) + 0.02,
    "flux-limited": np.exp(-((R / 300) ** 1.5)),
    "sharply cut": np.where(R < 700, 1.0, 0.25) * (R > 400),
}


@pytest.mark.parametrize("shape", SHAPES)
def test_a_selection_fitted_to_unclustered_galaxies_leaves_xi_as_it_is(shape):
    radial = dx.RadialSelection.from_table(R, SHAPES[shape], kind="density", radial="distance")
    true = dx.Survey(PATCH, radial)
    galaxies = true.sample(150_000, sequence="random")
    own = dx.Survey(PATCH, dx.RadialSelection.from_catalog(galaxies))
    right, found = (
        dx.correlate(galaxies, bins=[10, 30, 60], window=window, tolerance=5e-5).compute().xi
        for window in (true, own)
    )
    np.testing.assert_allclose(found, right, atol=3e-4, rtol=0)
