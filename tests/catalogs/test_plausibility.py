import astropy.units as u
import dask.array as da
import numpy as np
import pytest
from astropy.cosmology import Planck18

import daskxi as dx

rng = np.random.default_rng(0)
RA, DEC, Z = rng.uniform(100, 140, 500), rng.uniform(0, 30, 500), rng.uniform(0.1, 0.2, 500)
ODD = np.arange(500) == 7
CASES = {
    "would fit in radians": {"ra": np.radians(RA), "dec": np.radians(DEC)},
    "look like distances": {"redshift": 3000 * Z},
    "1 of 500 values of redshift are suspect, such as 99 at index 7": {
        "redshift": np.where(ODD, 99, Z)
    },
    "such as 9.99": {"redshift": np.where(ODD, 9.99, Z).astype("f4")},
    "look like redshifts": {"redshift": None, "distance": Z},
    "values of weight are suspect": {"weights": np.where(ODD, -99.9, 1).astype("f4")},
    "values of ra are suspect": {"ra": np.where(ODD, -999, RA)},
}


@pytest.mark.parametrize("message", CASES)
@pytest.mark.parametrize("kind", [np.asarray, da.from_array])
def test_arrays_get_the_checks_of_files(message, kind):
    columns = {"ra": RA, "dec": DEC, "redshift": Z, **CASES[message]}
    with pytest.warns(dx.DaskxiWarning, match=message):
        len(
            dx.Catalog.from_sky(
                **{k: c if c is None else kind(c) for k, c in columns.items()}, cosmology=0.3
            )
        )


def test_the_advice_for_a_unit_can_be_followed():
    assert len(dx.Catalog.from_sky(RA / 100 * u.deg, DEC / 100 * u.deg)) == 500
    galaxies = dx.Catalog.from_sky(RA, DEC, distance=3000 * Z * u.Mpc, cosmology=Planck18)
    with pytest.raises(dx.InputError, match="Multiply its values in Mpc by h"):
        dx.count_pairs(galaxies, bins=[2, 5] * u.Mpc)
