"""A mock survey in two regions with DESI's columns, in which fibres collide."""

import numpy as np

from daskxi import sky
from daskxi.mocks.clusters import ThomasProcess
from daskxi.mocks.writing import as_fits

# The lowest RA and Dec of each region, and its side, in degrees.
REGIONS = {"north": (170, 20, 16), "south": (10, -8, 12)}
REDSHIFTS = 0.15, 0.3
RANDOM_FILES = 3
BITS = 128
# Two galaxies closer than this cannot both get a fibre, unless a second pass covers them.
COLLISION_DEGREES = 0.05
SECOND_PASS = 0.4


def _assign_fibres(directions: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Who is observed, by galaxy and realization. The first realization is the real survey."""
    from scipy.spatial import KDTree

    pairs = KDTree(directions).query_pairs(np.radians(COLLISION_DEGREES), output_type="ndarray")
    observed = np.ones((len(directions), BITS + 1), bool)
    for column in observed.T:
        priorities = rng.random(len(directions))
        losers = np.where(priorities[pairs[:, 0]] < priorities[pairs[:, 1]], *pairs.T)
        column[losers] = (rng.random(len(directions)) < SECOND_PASS)[losers]
    return observed


def _region_files(name: str, rng: np.random.Generator) -> dict[str, bytes]:
    ra_from, dec_from, side = REGIONS[name]
    z = np.linspace(*REDSHIFTS, 200)
    distances = sky.Cosmology(0.31).distance(z)
    ra, dec = np.meshgrid(*(np.linspace(low, low + side, 9) for low in (ra_from, dec_from)))
    outline = sky.unit_vectors(ra.ravel(), dec.ravel()) * distances[[0, -1], None, None]
    corner, size = outline.min(axis=(0, 1)) - 20, np.ptp(outline, axis=(0, 1)) + 40
    process = ThomasProcess(2e-4, 6, 1.5)

    def selected(points: np.ndarray) -> dict[str, np.ndarray]:
        ra, dec = sky.angles(points)
        redshift = np.interp(sky.distances(points), distances, z, left=0, right=0)
        share = np.exp(-(((redshift - 0.2) / 0.12) ** 2)) * (redshift > 0)
        inside = (
            np.maximum(np.abs(ra - ra_from - side / 2), np.abs(dec - dec_from - side / 2))
            < side / 2
        )
        # Imaging systematics hide some galaxies to the east, and WEIGHT_SYS makes up for them.
        weight = 1 + 0.2 * (ra - ra_from).clip(0, side) / side
        seen = inside & (rng.random(len(points)) * weight < share)
        density = share * process.parent_density * process.members
        columns = {"RA": ra, "DEC": dec, "Z": redshift, "WEIGHT": weight, "NX": density}
        columns |= {"WEIGHT_SYS": weight, "WEIGHT_COMP": np.ones(len(points))}
        return {key: values[seen] for key, values in columns.items()}

    points = process.sample(size, int(rng.integers(2**31))) + corner
    parent = selected(points + sky.directions(points) * rng.normal(0, 3, (len(points), 1)))
    observed = _assign_fibres(sky.unit_vectors(parent["RA"], parent["DEC"]), rng)
    bits = np.ascontiguousarray(np.packbits(observed[:, 1:], axis=1)).view(np.int64)
    # As in DESI's files, WEIGHT already makes up for the fibres that each galaxy would lose.
    runs = observed[:, 1:].sum(axis=1)
    completeness = (BITS + 1) / (1 + runs)
    fibres = {"WEIGHT": parent["WEIGHT_SYS"] * completeness, "WEIGHT_COMP": completeness}
    fibres |= {"PROB_OBS": runs / BITS, "BITWEIGHTS": bits}
    data = {key: values[observed[:, 0]] for key, values in (parent | fibres).items()}
    files = {f"{name}.fits": as_fits(data), f"{name}_parent.fits": as_fits(parent)}
    for k in range(RANDOM_FILES):
        randoms = selected(rng.random((2 * len(points), 3)) * size + corner)
        files[f"{name}_{k}.ran.fits"] = as_fits(randoms)
    return files


def desi_files(seed: int = 0) -> dict[str, bytes]:
    """For each region: the observed galaxies, all that were targeted, and files of randoms."""
    rng = np.random.default_rng(seed)
    return {file: content for name in REGIONS for file, content in _region_files(name, rng).items()}
