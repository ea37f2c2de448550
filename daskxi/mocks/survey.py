"""A small mock survey, with its mask, n(z) and randoms."""

import os

import numpy as np

from daskxi import sky
from daskxi.mocks.clusters import ThomasProcess
from daskxi.mocks.fibres import desi_files
from daskxi.mocks.writing import as_fits, write_files


def write_example_survey(
    folder: str | os.PathLike[str] = ".", *, density: float = 1.0, overwrite: bool = False
) -> None:
    """Write a small mock survey: galaxies.fits, randoms.fits, mask.fits and nz.txt.

    The galaxies are a Thomas process, smeared along the line of sight, for Omega_m = 0.31.
    There are about 20,000 times `density` of them, and five times as many randoms. The files
    north* and south* are a second survey, with DESI's columns and with fibre collisions.
    """
    from astropy_healpix import HEALPix

    rng, grid = np.random.default_rng(0), HEALPix(128, order="ring")
    ra, dec = (angle.deg for angle in grid.healpix_to_lonlat(np.arange(grid.npix)))
    mask = ((np.abs(ra - 180) < 26 - dec / 4) & (dec > 0) & (dec < 30)) * (
        0.85 + 0.15 * np.cos(dec / 2)
    )
    for hole in rng.random((12, 3)) * [44, 30, 1.5] + [158, 0, 0.5]:
        mask[np.hypot(ra - hole[0], dec - hole[1]) < hole[2]] = 0
    z = np.linspace(0.05, 0.2, 61)
    nz, distances = np.exp(-(((z - 0.1) / 0.08) ** 2)), sky.Cosmology(0.31).distance(z)
    corner, size = np.array([-610, -300, -30]), np.array([610, 600, 360])

    def observe(points: np.ndarray) -> bytes:
        ra, dec = sky.angles(points)
        redshift = np.interp(sky.distances(points), distances, z, left=0, right=0)
        completeness = mask[grid.xyz_to_healpix(*points.T)]
        seen = rng.random(len(points)) < completeness * np.interp(redshift, z, nz, left=0)
        return as_fits({"RA": ra[seen], "DEC": dec[seen], "Z": redshift[seen]})

    galaxies = ThomasProcess(2.5e-4, 8 * density, 3.0).sample(size) + corner
    galaxies += sky.directions(galaxies) * rng.normal(0, 4, (len(galaxies), 1))
    header = {"ORDERING": "RING", "NSIDE": 128, "COORDSYS": "C"}
    contents = {
        "galaxies.fits": observe(galaxies),
        "randoms.fits": observe(rng.random((5 * len(galaxies), 3)) * size + corner),
        "mask.fits": as_fits({"COMPLETENESS": mask}, header),
        "nz.txt": "".join(["# z density\n", *map("{:.4f} {:.6f}\n".format, z, nz)]).encode(),
    }
    write_files(folder, contents | desi_files(), overwrite)
