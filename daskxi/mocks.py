"""Clustered points with a known xi, and a small survey made of them."""

import io
import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from daskxi import sky
from daskxi.execution.writing import check_target, write_whole


@dataclass(frozen=True)
class ThomasProcess:
    """Poisson parents, each with a Poisson number of points in a Gaussian cloud around it.

    Parameters
    ----------
    parent_density
        Parents per unit volume.
    members
        The mean number of points around a parent.
    sigma
        The width of a cloud on each axis.
    """

    parent_density: float
    members: float
    sigma: float

    def sample(self, size: ArrayLike, seed: int = 0) -> np.ndarray:
        """Positions in a periodic box from 0 to `size`. Any part of it is a fair sample."""
        rng, sides = np.random.default_rng(seed), np.broadcast_to(np.asarray(size, float), 3)
        parents = rng.random((rng.poisson(self.parent_density * sides.prod()), 3)) * sides
        points = parents.repeat(rng.poisson(self.members, len(parents)), axis=0)
        return rng.permutation((points + rng.normal(0, self.sigma, points.shape)) % sides)

    def xi(self, edges: ArrayLike) -> np.ndarray:
        """The true xi, averaged over the volume of each bin."""
        from scipy.special import gammainc

        r = np.asarray(edges, float)
        siblings = np.diff(gammainc(1.5, (r / (2 * self.sigma)) ** 2))
        return siblings / (self.parent_density * 4 * np.pi / 3 * np.diff(r**3))


def write_example_survey(
    folder: str | os.PathLike[str] = ".", *, density: float = 1.0, overwrite: bool = False
) -> None:
    """Write a small mock survey: galaxies.fits, randoms.fits, mask.fits and nz.txt.

    The galaxies are a Thomas process, smeared along the line of sight, for Omega_m = 0.31.
    There are about 20,000 times `density` of them, and five times as many randoms.
    """
    from astropy.io import fits
    from astropy.table import Table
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
        return as_bytes(
            fits.table_to_hdu(Table({"RA": ra[seen], "DEC": dec[seen], "Z": redshift[seen]}))
        )

    def as_bytes(table: Any) -> bytes:
        table.writeto(buffer := io.BytesIO())
        return buffer.getvalue()

    galaxies = ThomasProcess(2.5e-4, 8 * density, 3.0).sample(size) + corner
    galaxies += sky.directions(galaxies) * rng.normal(0, 4, (len(galaxies), 1))
    header = {"ORDERING": "RING", "NSIDE": 128, "COORDSYS": "C"}
    contents = {
        "galaxies.fits": observe(galaxies),
        "randoms.fits": observe(rng.random((5 * len(galaxies), 3)) * size + corner),
        "mask.fits": as_bytes(fits.table_to_hdu(Table({"COMPLETENESS": mask}, meta=header))),
        "nz.txt": "".join(["# z density\n", *map("{:.4f} {:.6f}\n".format, z, nz)]).encode(),
    }
    os.makedirs(folder, exist_ok=True)
    for name in contents:
        check_target(Path(folder, name), overwrite)
    for name, content in contents.items():
        write_whole(Path(folder, name), content, overwrite=overwrite)
