"""The window W and the shot noise S as densities, from a window or randoms and the galaxies."""

import dataclasses
from dataclasses import dataclass
from typing import Any

import numpy as np

from daskxi.bins import Bins, ThetaBins
from daskxi.catalogs.catalog import Catalog
from daskxi.catalogs.partition import Partition
from daskxi.catalogs.sampling import sample_rows
from daskxi.errors import InputError
from daskxi.execution import Runner
from daskxi.theory.space import lengths
from daskxi.windows.sequences import Sequence
from daskxi.windows.shapes import Box, Shape
from daskxi.windows.survey import RANDOMS_PER_PIXEL, Survey
from daskxi.windows.window import Window, mass_sample

SAMPLE = 2**18
# Points in a cell over which a ratio is averaged, and in a shell of its trend with distance.
CELL_POINTS, SHELL_POINTS = 200, 25
SHELLS = 48
# Randoms that are painted on a mesh, at most.
PAINTED = 2**22
# A ratio that scatters by less than this is left at 1. It would change C by its square.
NEGLIGIBLE = 0.02


@dataclass(frozen=True)
class Modulation:
    """A factor that varies slowly: a trend with the distance, times a value in each cell."""

    factors: np.ndarray
    cells: Partition | None = None
    trend: tuple[np.ndarray, np.ndarray] | None = None

    @classmethod
    def of_cells(cls, cells: Partition, ratios: np.ndarray, noises: np.ndarray) -> "Modulation":
        """Of the ratios' scatter about 1, it keeps the share that their variances leave over."""
        scatter, noise = np.mean((ratios - 1) ** 2), noises.mean()
        if scatter <= noise * (1 + 4 * np.sqrt(2 / len(ratios))) + NEGLIGIBLE**2:
            return cls(np.ones(1))
        return cls(1 + (ratios - 1) * np.sqrt(1 - noise / scatter), cells)

    def __call__(self, points: np.ndarray) -> np.ndarray:
        places = (
            np.zeros(points.shape[1], int) if self.cells is None else self.cells.cells(points.T)
        )
        factors = self.factors[places]
        return factors if self.trend is None else factors * np.interp(lengths(points), *self.trend)

    def scaled(self, factor: float) -> "Modulation":
        return dataclasses.replace(self, factors=self.factors * factor)


@dataclass(frozen=True)
class Field:
    """W is the window's density times `correction`, with the integral 1. S is W times `noise`."""

    window: Window
    correction: Modulation
    noise: Modulation
    diameter: float

    @property
    def is_uniform(self) -> bool:
        """Whether it is the same everywhere."""
        window = self.window
        is_plain = isinstance(window, Shape) and window.selection is None
        return is_plain and window.boxsize is not None and self.noise.cells is None

    def density(self, points: np.ndarray) -> np.ndarray:
        points = np.ascontiguousarray(self.window.wrap(points))
        return self.window.density(points) * self.correction(points)

    def noise_ratio(self, points: np.ndarray) -> np.ndarray:
        """S / W."""
        return self.noise(self.window.wrap(points))

    def draw(self, cube: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Points, and weights whose mean with any function is its integral with W."""
        points, weights = self.window.from_cube(np.ascontiguousarray(cube))
        factors = self.correction(points) * self.window.mapped_mass
        return points, factors if weights is None else factors * weights

    def sample(self, size: int = SAMPLE) -> tuple[np.ndarray, np.ndarray]:
        """The same at fixed points, without those of weight 0."""
        points, weights = self.draw(Sequence("halton", 3, (0,)).take(0, size))
        if not weights.any():
            raise InputError(f"{self.window!r} is empty: its density is 0 wherever it was tried.")
        return points[:, weights > 0], weights[weights > 0] * np.mean(weights > 0)

    def with_noise_of(self, galaxies: Catalog, runner: Runner) -> "Field":
        """S / W is the local mean of w^2 over that of w, scaled to the sum of all w^2."""
        noise, index = Modulation(np.ones(1)), galaxies.chunks(runner).index
        if not (pairs := index.weight**2 - index.squared_weight) > 0:
            raise InputError("A covariance needs at least two galaxies with weights above 0.")
        if galaxies.layout.weighted:
            rows = sample_rows(galaxies, SAMPLE, runner)
            points = self.window.wrap(rows[rows[:, 3] != 0, :3].T.copy())
            is_radial = self.window.boxsize is None and self.window.frame != "angular"
            noise = _mean_weights(points, rows[rows[:, 3] != 0, 3], is_radial)
        points, weights = self.sample()
        total = index.squared_weight / index.weight / np.sqrt(pairs)
        return dataclasses.replace(
            self, noise=noise.scaled(total / np.mean(weights * noise(points)))
        )


def _cells_of(points: np.ndarray) -> tuple[Partition, np.ndarray]:
    cells = Partition.of_sample(points.T, max(points.shape[1] // CELL_POINTS, 2))
    return cells, cells.cells(points.T)


def _mean_weights(points: np.ndarray, weights: np.ndarray, is_radial: bool) -> Modulation:
    """The mean weight around each place, in which each galaxy counts with its weight."""
    if (weights < 0).any():
        raise InputError("The shot noise cannot be modelled for galaxies with negative weights.")
    trend, expected = None, np.full(len(weights), weights @ weights / weights.sum())
    if is_radial:
        radii = lengths(points)
        shells = np.array_split(np.argsort(radii), np.clip(len(radii) // SHELL_POINTS, 1, SHELLS))
        means = [np.average([radii[own], weights[own]], 1, weights[own]) for own in shells]
        trend = np.array(means)[:, 0], np.array(means)[:, 1]
        expected = np.interp(radii, *trend)
    cells, places = _cells_of(points)
    totals = np.maximum(np.bincount(places, weights * expected, cells.size), 1e-300)
    misses = weights * (weights - expected)
    ratios = 1 + np.bincount(places, misses, cells.size) / totals
    residuals = weights * (weights - ratios[places] * expected)
    spreads = np.sqrt(np.bincount(places, residuals**2, cells.size)) / totals
    return dataclasses.replace(Modulation.of_cells(cells, ratios, spreads**2), trend=trend)


def _normalized(window: Window, correction: Modulation) -> Field:
    field = Field(window, correction, Modulation(np.zeros(1)), 0.0)
    points, weights = field.sample()
    middle = (points.min(axis=1) + points.max(axis=1))[:, None] / 2
    diameter = 2.02 * float(lengths(points - middle).max())
    return Field(window, correction.scaled(1 / weights.mean()), field.noise, diameter)


@dataclass(frozen=True)
class _Mesh:
    """The weight of randoms in cells, as the selection of a box."""

    corner: np.ndarray
    cell: np.ndarray
    values: np.ndarray

    def places(self, rows: np.ndarray) -> tuple[np.ndarray, ...]:
        places = ((rows - self.corner) / self.cell).astype(np.intp)
        return tuple(places.clip(0, np.array(self.values.shape) - 1).T)

    def __call__(self, rows: np.ndarray) -> np.ndarray:
        return self.values[self.places(rows)]


def _painted(rows: np.ndarray, weights: np.ndarray) -> Box:
    """On the finest mesh that has enough randoms in a typical cell."""
    corner, sides = rows.min(axis=0), np.ptp(rows, axis=0)
    if not sides.all():
        raise InputError("The randoms fill no volume: one of their coordinates never changes.")
    cell = (sides.prod() / len(rows)) ** (1 / len(sides))
    while True:
        shape = np.maximum(np.rint(sides / cell), 1).astype(int)
        mesh = _Mesh(corner, sides / shape, np.zeros(shape))
        np.add.at(mesh.values, mesh.places(rows), weights)
        filled = np.count_nonzero(mesh.values)
        if len(rows) >= 4 * RANDOMS_PER_PIXEL * filled or filled == 1:
            return Box(sides, origin=corner, selection=mesh)
        cell *= 1.15


def _corrected(window: Window, points: np.ndarray, weights: np.ndarray) -> Field:
    """The window, times the ratio of some randoms to it in large cells."""
    cells, places = _cells_of(points)
    own, shares = _normalized(window, Modulation(np.ones(1))).sample(4 * SAMPLE)
    expected = np.bincount(cells.cells(own.T), shares / shares.sum(), cells.size)
    expected = np.maximum(expected, 0.1 / cells.size) * weights.sum()
    ratios = np.bincount(places, weights, cells.size) / expected
    noises = np.bincount(places, weights**2, cells.size) / expected**2
    # The window's own points are noisy too.
    noises += ratios**2 * weights.sum() / (expected * len(shares))
    return _normalized(window, Modulation.of_cells(cells, ratios, noises))


def _fit_to(field: Field, points: np.ndarray, weights: np.ndarray) -> float:
    """A constant less the integral of (W - the points' density)^2."""
    own, shares = field.sample()
    return 2 * np.average(field.density(points), weights=weights) - np.mean(
        shares * field.density(own)
    )


def _is_on_mesh(rows: np.ndarray, randoms: Catalog, options: dict[str, Any]) -> bool:
    """Whether a mesh made of half these Cartesian randoms describes the rest better than a map."""
    layout = randoms.layout
    if layout.dimensions == 2:
        return True
    half, rest = rows[::2], rows[1::2][:SAMPLE]
    mapped = Survey.from_randoms(Catalog.of_rows(half.copy(), layout), **options)
    candidates = (
        _painted(half[:, :3], layout.weights(half)),
        Survey(mapped.footprint, mapped.radial),
    )
    fits = [
        _fit_to(
            _normalized(own, Modulation(np.ones(1))), rest[:, :3].T.copy(), layout.weights(rest)
        )
        for own in candidates
    ]
    return fits[0] > fits[1]


def make_field(window: Window | None, randoms: Catalog | None, bins: Bins, runner: Runner) -> Field:
    """W, as yet without S. The window and the randoms are already as these bins see them."""
    if window is None:
        assert randoms is not None
        options = {**runner.options, "scheduler": runner.client or runner.get}
        options["progress"] = runner.progress
        if randoms.layout.frame == "cartesian":
            rows = sample_rows(randoms, PAINTED, runner)
            if _is_on_mesh(rows, randoms, options):
                box = _painted(rows[:, : randoms.layout.dimensions], randoms.layout.weights(rows))
                return _normalized(box, Modulation(np.ones(1)))
        window = Survey.from_randoms(randoms, **options)
        window = window.on_sky if isinstance(bins, ThetaBins) else window
    if not isinstance(window, Survey) or window._randoms is None:
        return _normalized(window, Modulation(np.ones(1)))
    points, weights = mass_sample(window, SAMPLE)
    return _corrected(Survey(window.footprint, window.radial), points.T.copy(), weights)
