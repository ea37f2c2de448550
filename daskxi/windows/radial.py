"""The radial part of a survey's window."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from daskxi import sky
from daskxi.catalogs.catalog import Catalog, as_catalog
from daskxi.catalogs.partition import Partition
from daskxi.catalogs.rows import Layout
from daskxi.catalogs.sampling import sample_rows
from daskxi.errors import InputError
from daskxi.execution import Runner, reduce_in_tree
from daskxi.execution.digests import fingerprint
from daskxi.kernels.windows import RadialTable
from daskxi.validation import (
    one_of,
    positive_number,
    real_array,
    refuse_rows,
    require_finite,
    require_same_length,
)
from daskxi.windows.radial_fit import fit_density

CELLS = 4096
# The patches of the sky among which a fit is cross-validated.
PATCHES = 8
# Keeps the nearest and the farthest galaxy inside, whatever the rounding.
_SLACK = 1e-9


class RadialSelection:
    """Relative comoving density against distance.

    Make one with `from_table`, `from_catalog` or `constant`.

    Attributes
    ----------
    distances, densities
        An even grid in Mpc/h. The density is linear between its points and 0 outside.
    """

    # The file that the table came from, if the command read it.
    _source: dict[str, Any] | None = None

    def __init__(
        self, near: float, far: float, densities: np.ndarray, origin: str, cosmology: str | None
    ) -> None:
        if not densities.max() > 0:
            raise InputError("The radial selection is nowhere positive.")
        self._ends = float(near), float(far)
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
        redshifts: tuple[float, float] | None = None,
    ) -> "RadialSelection":
        """From a table. It is 0 beyond the table's ends.

        Parameters
        ----------
        redshift
            Increasing redshifts, or distances in Mpc/h with `radial="distance"`. Values are
            interpolated linearly between them. If there is one more than there are values, they
            are the edges of bins, within each of which the value is constant.
        values
            At any scale.
        kind
            "density" if the values are comoving densities n(z); "dndz" if they are numbers per
            unit of the first column; "counts" if they are the numbers in each bin.
        cosmology
            For redshifts: Omega_m or an astropy cosmology, the same as the catalogue's.
        radial
            "redshift" or "distance".
        redshifts
            Use only the part from the first of these to the second.
        """
        one_of(kind, "kind", ("density", "dndz", "counts"))
        by_redshift = one_of(radial, "radial", ("redshift", "distance")) == "redshift"
        model = sky.Cosmology(cosmology) if by_redshift else None
        nodes = real_array(redshift, radial, "" if model else "Mpc/h")
        heights = real_array(values, "values")
        binned = nodes.ndim == heights.ndim == 1 and len(nodes) == len(heights) + 1
        _check_table(nodes, heights, radial, binned, kind)
        if kind == "counts":
            heights = heights / np.diff(nodes)
        used = np.flatnonzero(heights)
        first = nodes[used[0] if binned else max(used[0] - 1, 0)]
        last = nodes[min(used[-1] + 1, len(nodes) - 1)]
        origin = f"table of {kind}" + " in bins" * binned
        if redshifts is not None:
            low, high = sky.redshift_range(redshifts)
            origin += f", cut to z from {low:g} to {high:g}"
            if model is None:
                low, high = sky.Cosmology(cosmology).distance(np.array([low, high]))
            if max(first, low) >= min(last, high):
                raise InputError(f"The table, from {first:g} to {last:g}, misses {redshifts}.")
            first, last = max(first, low), min(last, high)

        fine = np.linspace(first, last, 4 * CELLS)
        distances = model.distance(fine) if model else fine
        grid = np.linspace(distances[0], distances[-1], CELLS + 1)
        places = np.interp(grid, distances, fine)
        densities = (
            _cell_means(places, nodes, heights) if binned else np.interp(places, nodes, heights)
        )
        if kind != "density":
            densities /= np.maximum(grid, grid[1] - grid[0]) ** 2 * (
                model.distance_slope(places) if model else 1
            )
        return cls(grid[0], grid[-1], densities, origin, model.description if model else None)

    @classmethod
    def constant(
        cls,
        *,
        redshifts: tuple[float, float] | None = None,
        distances: tuple[float, float] | None = None,
        cosmology: Any = None,
    ) -> "RadialSelection":
        """A constant comoving density, as in a volume-limited sample.

        Parameters
        ----------
        redshifts, cosmology
            From and to; and Omega_m or an astropy cosmology, the same as the catalogue's.
        distances
            From and to in Mpc/h, in place of redshifts.
        """
        if (redshifts is None) == (distances is None):
            raise InputError("A constant density needs either redshifts= or distances=.")
        model = None if redshifts is None else sky.Cosmology(cosmology)
        ends = (
            model.distance(np.array(sky.redshift_range(redshifts)))
            if model
            else real_array(distances, "distances", "Mpc/h")  # type: ignore[arg-type]
        )
        if ends.shape != (2,) or not 0 <= ends[0] < ends[1] < np.inf:
            raise InputError(f"distances must be (near, far), rising from 0, not {distances!r}.")
        description = model.description if model else None
        return cls(ends[0], ends[1], np.ones(CELLS + 1), "constant density", description)

    @classmethod
    def from_catalog(cls, catalog: Catalog, *, smoothing: float | None = None) -> "RadialSelection":
        """From the weighted distances of a catalogue, between its nearest and farthest point.

        By default it is a smooth fit, with the detail that is common to all parts of the sky.
        Taken from the galaxies themselves, it still absorbs some real structure, which lowers xi
        in a small survey (docs/windows.md).

        Parameters
        ----------
        catalog
            Galaxies or randoms, with the observer at the origin.
        smoothing
            In place of the fit, smooth the distances with a Gaussian of this sigma, in Mpc/h.
            Too wide a one flattens the selection, which raises xi.
        """
        if smoothing is not None:
            return cls._smoothed(catalog, smoothing)
        catalog = as_catalog(catalog)
        near, far, patches, volumes = _binned_distances(catalog, PATCHES)
        densities, size = fit_density(patches, volumes, len(catalog))
        # No galaxy may be left where the fit has underflowed.
        densities = np.maximum(densities, 1e-12 * densities.max())
        origin = f"catalogue fitted with {size} parameters"
        return cls(near, far, densities, origin, catalog.layout.cosmology)

    @classmethod
    def _smoothed(cls, catalog: Catalog, smoothing: float | None) -> "RadialSelection":
        """By default over a hundredth of the range of distances."""
        from scipy.ndimage import gaussian_filter1d

        catalog = as_catalog(catalog)
        near, far, (counts,), volumes = _binned_distances(catalog, 1)
        sigma = (far - near) / 100 if smoothing is None else positive_number(smoothing, "smoothing")
        # Smoothing the volume alike keeps a constant density constant up to the ends.
        width = min(sigma / (far - near), 10) * CELLS
        smooth = gaussian_filter1d([counts, volumes], width, axis=1, mode="constant")
        origin = f"catalogue smoothed by {sigma:.3g} Mpc/h"
        densities = np.maximum(smooth[0] / smooth[1], 0)
        return cls(near, far, densities, origin, catalog.layout.cosmology)

    @property
    def table(self) -> RadialTable:
        return RadialTable(self.densities, self.near, self.far)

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
        facts |= {"source": self._source} if self._source else {}
        return {**facts, "digest": fingerprint(self.densities.astype(np.float32))}

    def __repr__(self) -> str:
        return f"<RadialSelection from {self.near:.1f} to {self.far:.1f} Mpc/h: {self.origin}>"


def _check_table(
    nodes: np.ndarray, heights: np.ndarray, radial: str, binned: bool, kind: str
) -> None:
    if kind == "counts" and not binned:
        raise InputError('kind="counts" needs the edges of bins: one more than there are values.')
    require_same_length(**{radial: nodes[1:] if binned else nodes, "values": heights})
    for column in (nodes, heights):
        require_finite(column, "rows of the radial selection")
    if len(nodes) < 2 or nodes[0] < 0 or (np.diff(nodes) <= 0).any():
        raise InputError(
            f"The table needs two or more rows whose {radial} increases from 0 or more."
        )
    if radial == "redshift" and nodes[-1] > 30:
        raise InputError(
            f"The table runs to a redshift of {nodes[-1]:g}. For distances, give"
            ' radial="distance" (--nz-radial distance).'
        )
    refuse_rows(heights < 0, "values of the radial selection are negative", "Set them to 0.")
    if not heights.any():
        raise InputError("The radial selection is nowhere positive.")


def _cell_means(places: np.ndarray, edges: np.ndarray, heights: np.ndarray) -> np.ndarray:
    """The mean of a step function around each place, which keeps every bin's total."""
    cuts = np.concatenate([places[:1], (places[1:] + places[:-1]) / 2, places[-1:]])
    totals = np.interp(cuts, edges, np.append(0, np.cumsum(heights * np.diff(edges))))
    return np.maximum(np.diff(totals), 0) / np.diff(cuts)


def distance_range(catalog: Catalog) -> tuple[float, float]:
    """The distances of the nearest and the farthest point that has any weight."""
    if catalog.layout.frame == "angular" or catalog.layout.dimensions != 3:
        raise InputError("The catalogue has no distances to make a radial selection from.")
    blocks = catalog.chunks().blocks.map("range", _range, catalog.layout)
    ranges = np.array(blocks.compute(Runner.current(), "reading distances"))
    near, far = ranges[:, 0].min(), ranges[:, 1].max()
    if not near < far:
        raise InputError("A radial selection needs points at two distances at least.")
    return near, far


def _binned_distances(
    catalog: Catalog, patches: int
) -> tuple[float, float, np.ndarray, np.ndarray]:
    """The range; the weight around each node of its grid, by patch of sky; the nodes' volumes."""
    (near, far), runner = distance_range(catalog), Runner.current()
    sample = sky.directions(sample_rows(catalog, 500 * patches, runner))
    cells = Partition.of_sample(sample, patches, oblique=True)
    step = (far - near) / CELLS
    blocks = catalog.blocks.map("radial", _histogram, catalog.layout, cells, near, step)
    key, milestones = reduce_in_tree(blocks.graph, f"radii-{blocks.token}", blocks.keys, sum)
    counts = runner.run(blocks.graph, [key], "binning distances", milestones)[0]
    edges = np.clip(near + step * (np.arange(CELLS + 2) - 0.5), near, far)
    return near, far, counts, np.diff(edges**3)


def _range(rows: np.ndarray, layout: Layout) -> tuple[float, float]:
    radii = sky.distances(rows)[layout.weights(rows) != 0]
    return radii.min(initial=np.inf), radii.max(initial=0)


def _histogram(
    rows: np.ndarray, layout: Layout, cells: Partition, near: float, step: float
) -> np.ndarray:
    nodes = np.rint((sky.distances(rows) - near) / step).clip(0, CELLS).astype(np.int64)
    nodes += cells.cells(sky.directions(rows)) * (CELLS + 1)
    counts = np.bincount(nodes, layout.weights(rows), cells.size * (CELLS + 1))
    return counts.reshape(cells.size, -1)
