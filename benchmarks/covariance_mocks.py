"""The mocks that covariance.py holds `gaussian_covariance` against, each measured once."""

import functools
from collections.abc import Callable
from pathlib import Path

import numpy as np
from scipy import fft, ndimage, special

import daskxi as dx
from daskxi import sky
from daskxi.mocks import LognormalMocks
from daskxi.mocks.bao import bao_columns, bao_mocks, bao_window, example_power
from daskxi.windows.pixels import PixelFootprint

MU = np.linspace(0, 1, 11)
BETA = 0.4


def smooth_power(k: np.ndarray) -> np.ndarray:
    """So smooth that its Gaussian field hardly ever falls below -1."""
    return example_power(k) * np.exp(-((11 * k) ** 2))


def kaiser_xi(power: Callable, beta: float) -> Callable:
    """xi(s, mu) of the spectrum (1 + beta mu^2)^2 P(k), by plain quadrature."""
    k, s = np.linspace(1e-5, 2, 8000), np.linspace(0, 1200, 1201)
    factors = 1 + 2 * beta / 3 + beta**2 / 5, -4 * beta / 3 - 4 * beta**2 / 7, 8 * beta**2 / 35
    weights = k**2 * power(k) * (k[1] - k[0]) / (2 * np.pi**2)
    rows = [
        f * special.spherical_jn(2 * n, np.outer(s, k)) @ weights for n, f in enumerate(factors)
    ]
    return lambda r, mu: sum(
        np.interp(r, s, row, right=0) * special.eval_legendre(2 * n, mu)
        for n, row in enumerate(rows)
    )


class GaussianMocks(LognormalMocks):
    """A Gaussian field, in which Kaiser's distortion along the radius is linear."""

    def _prepare_field(self, spectrum: np.ndarray) -> None:
        self._amplitudes = np.sqrt(spectrum).astype(np.float32)
        axes = zip(self._corner, self._shape, self._cell, strict=True)
        centers = [(lo + (np.arange(n) + 0.5) * h).astype(np.float32) for lo, n, h in axes]
        self._centers = np.meshgrid(*centers, indexing="ij", sparse=True)

    def _density(self, rng: np.random.Generator) -> np.ndarray:
        modes = fft.rfftn(rng.standard_normal(self._shape, np.float32)) * self._amplitudes
        potential, x, k = modes / np.maximum(self._squares, 1e-12), self._centers, self._waves
        radial = sum(
            (1 + (i != j)) * x[i] * x[j] * fft.irfftn(potential * (k[i] * k[j]), self._shape)
            for i in range(3)
            for j in range(i + 1)
        )
        delta = fft.irfftn(modes, self._shape) + BETA * radial / sum(c**2 for c in x)
        return np.maximum(1 + delta, 0)


def ragged_footprint(ra: float, dec: float) -> PixelFootprint:
    """So many degrees to each side, with a fifth in holes and a completeness that varies."""
    from astropy_healpix import HEALPix

    grid = HEALPix(128, order="nested")
    lon, lat = (angle.deg for angle in grid.healpix_to_lonlat(np.arange(grid.npix)))
    pixels = np.flatnonzero((np.abs(lon - 180) < ra) & (np.abs(lat) < dec))
    lon, lat = lon[pixels], lat[pixels]
    blobs = ndimage.gaussian_filter(np.random.default_rng(5).normal(size=(600, 600)), 3)
    seen = blobs[((lon - 120) * 4).astype(int), ((lat + 60) * 4).astype(int)] > -0.85 * blobs.std()
    values = 0.85 + 0.15 * np.sin(lat / 2)
    return PixelFootprint.of_pixels(pixels[seen], values[seen], 7, "equatorial", "ragged")


class RaggedSurvey:
    """Poisson samples of a Gaussian field, with FKP weights."""

    def __init__(
        self, ra: float, dec: float, near: float, far: float, peak: float, bins: dx.SMuBins
    ):
        self.bins, self.r = bins, np.linspace(near, far, 200)
        density = peak * np.exp(-(((self.r - (near + far) / 2) / (0.4 * (far - near))) ** 2))
        self.weights, footprint = 1 / (1 + 5e3 * density), ragged_footprint(ra, dec)
        self.plain, self.window = (
            dx.Survey(
                footprint,
                dx.RadialSelection.from_table(self.r, n, kind="density", radial="distance"),
            )
            for n in (density, density * self.weights)
        )
        self.galaxies = self.plain.mapped_mass * peak

    @functools.cached_property
    def mocks(self) -> GaussianMocks:
        return GaussianMocks(self.plain, power=smooth_power, galaxies=self.galaxies, cell=8)

    def weighted(self, points: np.ndarray) -> dx.Catalog:
        return dx.Catalog.from_arrays(
            points, np.interp(sky.distances(points), self.r, self.weights)
        )

    def catalog(self, seed: int) -> dx.Catalog:
        return self.weighted(self.mocks.sample(seed))

    @functools.cached_property
    def first(self) -> dx.Result:
        job = dx.correlate(self.catalog(0), bins=self.bins, window=self.window, tolerance=2e-4)
        return job.compute()

    def measure(self, seed: int) -> np.ndarray:
        options = {"bins": self.bins, "window": self.window, "rr": self.first, "tolerance": 1e-3}
        return dx.correlate(self.catalog(seed), **options).compute().multipoles().ravel()


class BaoSurvey:
    """The example survey's lognormal mocks: multipoles, and w(theta) of a slice in redshift."""

    bins = dx.SMuBins(np.arange(0, 151, 5.0), MU)
    angles = dx.ThetaBins(np.linspace(0, 4, 17))

    def __init__(self) -> None:
        self.mocks, self.window = bao_mocks(), bao_window(weighted=True)

    def catalogs(self, seed: int) -> tuple[dx.Catalog, dx.Catalog]:
        columns = bao_columns(points := self.mocks.sample(seed))
        sliced = np.abs(columns["Z"] - 0.52) < 0.02
        return (
            dx.Catalog.from_arrays(points, columns["WEIGHT_FKP"]),
            dx.Catalog.from_sky(columns["RA"][sliced], columns["DEC"][sliced]),
        )

    def results(self, seed: int, earlier: tuple | None = None, **options: object) -> tuple:
        """With earlier results, their RR serves again."""
        galaxies, sliced = self.catalogs(seed)
        rr, on_sky = earlier or (None, dx.Rings())
        options |= {"window": self.window}
        spatial = dx.correlate(galaxies, bins=self.bins, rr=rr, tolerance=5e-4, **options)
        angular = dx.correlate(
            sliced, bins=self.angles, dr=dx.Rings(), rr=on_sky, tolerance=1.5e-4, **options
        )
        return spatial.compute(), angular.compute()

    @functools.cached_property
    def first(self) -> tuple:
        return self.results(0)

    def measure(self, seed: int) -> np.ndarray:
        spatial, angular = self.results(seed, self.first)
        return np.append(spatial.multipoles(), angular.xi)


RAGGED = {
    "cone": (22, 18, 450, 850, 8e-4, dx.SMuBins(np.arange(10, 131, 10.0), MU)),
    "wedge": (25, 4, 250, 650, 3e-3, dx.SMuBins(np.arange(8, 81, 8.0), MU)),
}


def measured(measure: Callable[[int], np.ndarray], count: int, path: Path) -> np.ndarray:
    """A row for each seed. The file keeps them, so that another run goes on from there."""
    rows = list(np.load(path)) if path.exists() else []
    while len(rows) < count:
        rows.append(measure(len(rows)))
        # An interruption while it writes must not lose the earlier rows.
        np.save(unfinished := path.with_suffix(".new.npy"), rows)
        unfinished.replace(path)
    return np.array(rows[:count])
