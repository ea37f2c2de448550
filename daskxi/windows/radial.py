"""The radial part of a survey's window."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from daskxi import sky
from daskxi.catalogs.catalog import Catalog, as_catalog
from daskxi.catalogs.rows import Layout
from daskxi.checks import (
    one_of,
    positive_number,
    real_array,
    refuse_rows,
    require_finite,
    require_same_length,
)
from daskxi.errors import InputError
from daskxi.execution import Runner
from daskxi.fingerprint import fingerprint

CELLS = 4096
# Keeps the nearest and the farthest galaxy inside, whatever the rounding.
_SLACK = 1e-9


class RadialSelection:
    """Relative comoving density against distance. Make one with `from_table` or `from_catalog`.

    Attributes
    ----------
    distances, densities
        An even grid in Mpc/h. The density is linear between its points and 0 outside.
    """

    def __init__(
        self, near: float, far: float, densities: np.ndarray, origin: str, cosmology: str | None
    ) -> None:
        if not densities.max() > 0:
            raise InputError("The radial selection is nowhere positive.")
        self.near, self.far = float(near * (1 - _SLACK)), float(far * (1 + _SLACK))
        self.distances = np.linspace(self.near, self.far, len(densities))
        self.densities, self.origin, self.cosmology = densities / densities.max(), origin, cosmology
        r, n = self.distances, self.densities
        # Simpson's rule, which is exact for this cubic.
        middles = (n[1:] + n[:-1]) * (r[1:] + r[:-1]) ** 2 / 2
        self._cell_masses = (
            (n[1:] * r[1:] ** 2 + middles + n[:-1] * r[:-1] ** 2) * (r[1] - r[0]) / 6
        )
        self._masses = np.append(0, np.cumsum(self._cell_masses))
        self.mass = float(self._masses[-1])

    @classmethod
    def from_table(
        cls,
        redshift: ArrayLike,
        values: ArrayLike,
        *,
        kind: str,
        cosmology: Any = None,
        radial: str = "redshift",
    ) -> "RadialSelection":
        """From a table, which is interpolated linearly and is 0 beyond its first and last rows.

        Parameters
        ----------
        redshift
            Increasing redshifts, or distances in Mpc/h with `radial="distance"`.
        values
            At any scale.
        kind
            "density" if the values are comoving densities n(z); "dndz" if they are numbers per
            unit of the first column.
        cosmology
            For redshifts: Omega_m or an astropy cosmology, the same as the catalogue's.
        radial
            "redshift" or "distance".
        """
        one_of(kind, "kind", ("density", "dndz"))
        model = (
            sky.Cosmology(cosmology)
            if one_of(radial, "radial", ("redshift", "distance")) == "redshift"
            else None
        )
        nodes = real_array(redshift, radial, "" if model else "Mpc/h")
        heights = real_array(values, "values")
        require_same_length(**{radial: nodes, "values": heights})
        require_finite(np.column_stack([nodes, heights]), "rows of the radial selection")
        if len(nodes) < 2 or nodes[0] < 0 or (np.diff(nodes) <= 0).any():
            raise InputError(
                f"The table needs two or more rows whose {radial} increases from 0 or more."
            )
        if model and nodes[-1] > 30:
            raise InputError(
                f"The table runs to a redshift of {nodes[-1]:g}. For distances, give"
                ' radial="distance".'
            )
        refuse_rows(heights < 0, "values of the radial selection are negative", "Set them to 0.")
        if not heights.any():
            raise InputError("The radial selection is nowhere positive.")
        used = np.flatnonzero(heights)
        fine = np.linspace(
            nodes[max(used[0] - 1, 0)], nodes[min(used[-1] + 1, len(nodes) - 1)], 4 * CELLS
        )
        distances = model.distance(fine) if model else fine
        grid = np.linspace(distances[0], distances[-1], CELLS + 1)
        places = np.interp(grid, distances, fine)
        densities = np.interp(places, nodes, heights)
        if kind == "dndz":
            densities /= np.maximum(grid, grid[1] - grid[0]) ** 2 * (
                model.distance_slope(places) if model else 1
            )
        return cls(
            grid[0], grid[-1], densities, f"table of {kind}", model.description if model else None
        )

    @classmethod
    def from_catalog(cls, catalog: Catalog, *, smoothing: float | None = None) -> "RadialSelection":
        """From the weighted distances of a catalogue, between its nearest and farthest point.

        Taken from the galaxies themselves, this removes radial clustering on scales above the
        smoothing, and so lowers xi (docs/windows.md).

        Parameters
        ----------
        catalog
            Galaxies or randoms, with the observer at the origin.
        smoothing
            The sigma of a Gaussian, in Mpc/h. By default 1/20 of the range of distances.
        """
        return cls.estimate(catalog, smoothing, default_share=1 / 20)

    @classmethod
    def estimate(
        cls, catalog: Catalog, smoothing: float | None, default_share: float
    ) -> "RadialSelection":
        from scipy.ndimage import gaussian_filter1d

        catalog, runner = as_catalog(catalog), Runner()
        if catalog.layout.frame == "angular" or catalog.layout.dimensions != 3:
            raise InputError("The catalogue has no distances to make a radial selection from.")
        ranges = np.array(catalog.blocks.map("range", _range).compute(runner, "reading distances"))
        near, far = ranges[:, 0].min(), ranges[:, 1].max()
        if not near < far:
            raise InputError("A radial selection needs points at two distances at least.")
        sigma = (
            (far - near) * default_share
            if smoothing is None
            else positive_number(smoothing, "smoothing")
        )
        step = (far - near) / CELLS
        edges = np.clip(near + step * (np.arange(CELLS + 2) - 0.5), near, far)
        counts = sum(
            catalog.blocks.map("radial", _histogram, catalog.layout, near, step).compute(
                runner, "binning distances"
            )
        )
        # Smoothing the volume alike keeps a constant density constant up to the ends.
        smooth = gaussian_filter1d(
            [counts, np.diff(edges**3)], min(sigma / step, 10 * CELLS), axis=1, mode="constant"
        )
        densities = np.maximum(smooth[0] / smooth[1], 0)
        return cls(
            near,
            far,
            densities,
            f"catalogue smoothed by {sigma:.3g} Mpc/h",
            catalog.layout.cosmology,
        )

    @property
    def table(self) -> tuple[np.ndarray, float, float]:
        return self.densities, self.near, self.far

    def from_unit(self, u: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Distances that follow the selection cell by cell, and weights near 1 for the rest."""
        mass = u * self.mass
        cell = np.minimum(
            np.searchsorted(self._masses, mass, side="right") - 1, len(self._cell_masses) - 1
        )
        step = self.distances[1] - self.distances[0]
        cell_mass = np.maximum(self._cell_masses[cell], 1e-300)
        fraction = np.minimum((mass - self._masses[cell]) / cell_mass, 1)
        r = self.distances[cell] + step * fraction
        density = self.densities[cell] * (1 - fraction) + self.densities[cell + 1] * fraction
        return r, density * r * r * step / cell_mass

    def describe(self) -> dict[str, Any]:
        facts = {
            "from": self.origin,
            "near": self.near,
            "far": self.far,
            "cosmology": self.cosmology,
        }
        return {**facts, "digest": fingerprint(self.densities.astype(np.float32))}

    def __repr__(self) -> str:
        return f"<RadialSelection from {self.near:.1f} to {self.far:.1f} Mpc/h: {self.origin}>"


def _range(rows: np.ndarray) -> tuple[float, float]:
    radii = sky.distances(rows)
    return radii.min(initial=np.inf), radii.max(initial=0)


def _histogram(rows: np.ndarray, layout: Layout, near: float, step: float) -> np.ndarray:
    nodes = np.rint((sky.distances(rows) - near) / step).astype(np.int64)
    return np.bincount(nodes, layout.weights(rows), minlength=CELLS + 1)
