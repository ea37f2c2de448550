"""A mock survey that is large enough to show the baryon acoustic peak."""

import os

import numpy as np
from numpy.typing import ArrayLike

from daskxi import sky
from daskxi.mocks.lognormal import LognormalMocks
from daskxi.mocks.writing import as_fits, write_files
from daskxi.windows.pixels import PixelFootprint
from daskxi.windows.radial import RadialSelection
from daskxi.windows.survey import Survey

OMEGA_M = 0.31
ORDER = 6
REDSHIFTS = np.linspace(0.4, 0.7, 61)
# In (h/Mpc)^3.
DENSITIES = 2.5e-4 * np.exp(-(((REDSHIFTS - 0.52) / 0.16) ** 2))
FKP_POWER = 1e4


def example_power(k: ArrayLike, *, peak: float = 100.0) -> np.ndarray:
    """A P(k) like that of the matter at redshift 0.5, for examples and tests. It is no theory.

    Parameters
    ----------
    k
        In h/Mpc. The result is in (Mpc/h)^3.
    peak
        The separation in Mpc/h at which its xi has an acoustic peak. With 0 it has none.
    """
    k = np.asarray(k, float)
    # The shape of Eisenstein and Hu (1998) without baryons.
    q = k / 0.16
    logarithm = np.log(2 * np.exp(1) + 1.8 * q)
    transfer = logarithm / (logarithm + (14.2 + 731 / (1 + 62.5 * q)) * q**2)
    wiggles = 0.14 * np.sin(k * peak) * (1 - np.exp(-k / 0.05)) * np.exp(-((5.5 * k) ** 2))
    return 2.2e6 * k**0.965 * transfer**2 * (1 + wiggles) * np.exp(-((2 * k) ** 2))


def _completeness() -> np.ndarray:
    """A NESTED map of a ragged cap with holes."""
    from astropy_healpix import HEALPix

    grid = HEALPix(2**ORDER, order="nested")
    ra, dec = (angle.deg for angle in grid.healpix_to_lonlat(np.arange(grid.npix)))
    inside = (np.abs(ra - 180) < 34 + 3 * np.sin(dec / 4)) & (np.abs(dec) < 24 + 2 * np.cos(ra / 5))
    values = inside * (0.9 + 0.1 * np.cos(dec / 3))
    for hole in np.random.default_rng(0).random((18, 3)) * [68, 48, 2] + [146, -24, 1]:
        values[np.hypot(ra - hole[0], dec - hole[1]) < hole[2]] = 0
    return values


def bao_window(*, weighted: bool) -> Survey:
    """The density of the survey's galaxies, or that times their FKP weights."""
    values = _completeness()
    pixels = np.flatnonzero(values)
    footprint = PixelFootprint.of_pixels(pixels, values[pixels], ORDER, "equatorial", "bao_mask")
    densities = DENSITIES / (1 + FKP_POWER * DENSITIES * weighted)
    radial = RadialSelection.from_table(REDSHIFTS, densities, kind="density", cosmology=OMEGA_M)
    return Survey(footprint, radial)


def bao_mocks() -> LognormalMocks:
    window = bao_window(weighted=False)
    galaxies = window.mapped_mass * DENSITIES.max()
    return LognormalMocks(
        window, power=example_power, galaxies=galaxies, cell=8, bias=2, growth_rate=0.75
    )


def bao_columns(points: np.ndarray) -> dict[str, np.ndarray]:
    """What the survey's catalogue would say of galaxies at these positions."""
    fine = np.linspace(REDSHIFTS[0], REDSHIFTS[-1], 4001)
    z = np.interp(sky.distances(points), sky.Cosmology(OMEGA_M).distance(fine), fine)
    ra, dec = sky.angles(points)
    weights = 1 / (1 + FKP_POWER * np.interp(z, REDSHIFTS, DENSITIES))
    return {"RA": ra, "DEC": dec, "Z": z, "WEIGHT_FKP": weights}


def write_bao_survey(
    folder: str | os.PathLike[str] = ".", *, seed: int = 0, overwrite: bool = False
) -> None:
    """Write a survey with an acoustic peak: bao.fits, bao_mask.fits and bao_nz.txt.

    The galaxies are a lognormal mock of `example_power` with a bias of 2 and a growth rate of
    0.75, for Omega_m = 0.31. They have FKP weights, and bao_nz.txt has their weighted density.
    """
    weighted = DENSITIES / (1 + FKP_POWER * DENSITIES)
    lines = ["# z density\n", *map("{:.4f} {:.6e}\n".format, REDSHIFTS, weighted)]
    header = {"ORDERING": "NESTED", "NSIDE": 2**ORDER, "COORDSYS": "C"}
    contents = {
        "bao.fits": as_fits(bao_columns(bao_mocks().sample(seed))),
        "bao_mask.fits": as_fits({"COMPLETENESS": _completeness()}, header),
        "bao_nz.txt": "".join(lines).encode(),
    }
    write_files(folder, contents, overwrite)
