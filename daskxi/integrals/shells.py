"""`Shells`: the window's density at offsets in each bin, and its shortcuts for convex windows."""

import abc
from typing import NamedTuple

import numpy as np

from daskxi import kernels
from daskxi.catalogs.regions import CompactRegions
from daskxi.catalogs.rows import Layout
from daskxi.integrals.methods import Sampled
from daskxi.integrals.offsets import column_count, draw_offsets, second_axis
from daskxi.integrals.problem import (
    BLOCK,
    NO_REGIONS,
    Draw,
    Problem,
    Sampler,
    Sources,
    blocks_of,
    pick_sources,
)
from daskxi.kernels.arrays import Vector
from daskxi.kernels.windows import ConvexBody, CutBox
from daskxi.windows.sequences import Sequence, uniform
from daskxi.windows.shapes import Box, Shape, Sphere


class Galaxies(NamedTuple):
    """Those that need sampling; the weight of all by region, and of those deep inside."""

    sources: Sources
    weights: np.ndarray
    interior: float


def make_sampler(problem: Problem, method: Sampled) -> Sampler:
    """The paper's shared offsets are left as published, without shortcuts."""
    convex = isinstance(problem.target, Shape) and problem.target.is_open_and_uniform
    same = (problem.origin or problem.target).digest == problem.target.digest
    shortcuts = convex and same and problem.regions is None and not getattr(method, "shared", False)
    shortcuts = shortcuts and problem.cut is None
    if same and not getattr(method, "shared", False) and BoxRegionSampler.suits(problem):
        return BoxRegionSampler(problem, method, skip_interior=False)
    if shortcuts and problem.bins.kind == "s":
        return RaySampler(problem, method, skip_interior=True)
    return OffsetSampler(problem, method, skip_interior=shortcuts and problem.bins.axis is not None)


class _ShellSampler(Sampler):
    offset_dimensions: int
    block: int

    def __init__(self, problem: Problem, method: Sampled, skip_interior: bool) -> None:
        super().__init__(problem, method)
        self._skip_interior = skip_interior

    @abc.abstractmethod
    def _add(self, sources: Sources, cube: np.ndarray, sums: np.ndarray) -> None: ...

    def prepare(self, rows: np.ndarray, layout: Layout) -> Galaxies:
        problem = self.problem
        sources = Sources.of_rows(rows, layout, problem)
        edge = np.ones(len(rows), bool)
        if self._skip_interior and isinstance(problem.target, Shape):
            edge = problem.target.depth(sources.points) < problem.bins.reach
        # Neighbours get consecutive points of the sequence, which fill each other's gaps.
        kept = np.flatnonzero(edge)
        kept = kept[kernels.spatial().leaf_order(rows[kept])]
        weights = problem.weigh_regions(sources.regions, sources.weights)
        return Galaxies(sources.take(kept), weights, float(sources.weights[~edge].sum()))

    def around_galaxies(
        self, prepared: Galaxies, n: float, draw: Draw
    ) -> tuple[np.ndarray, np.ndarray]:
        sums, count = self.problem.empty_sums(), len(prepared.sources.weights)
        shared = getattr(self.method, "shared", False)
        # Shared offsets are the same in every chunk, whose number ends the seed.
        sequence = Sequence(
            self.method.sequence, self.offset_dimensions, draw.seed[:-1] if shared else draw.seed
        )
        offsets = sequence.take(0, int(n)) if shared else None
        samples, phase = int(np.ceil(n * count)), uniform(draw.seed)
        for block in blocks_of(draw.span(samples), self.block):
            if offsets is None:
                cube = sequence.take(block.start, block.stop)
            else:
                cube = offsets.take(np.arange(block.start, block.stop) % int(n), axis=1)
            self._add(prepared.sources.take(pick_sources(block, samples, count, phase)), cube, sums)
        sums *= count / max(samples, 1)
        sums[:, :, 0] += prepared.interior / column_count(self.problem.bins) / draw.parts
        return sums, prepared.weights / draw.parts

    def within_window(self, n: int, draw: Draw) -> tuple[np.ndarray, np.ndarray]:
        problem = self.problem
        origin = problem.origin or problem.target
        sequence = Sequence(self.method.sequence, 3 + self.offset_dimensions, draw.seed)
        sums, total = problem.empty_sums(), np.zeros(max(problem.region_count, 1))
        # The lowest bases are the most even, so they go where the integrand varies most.
        place, offset = (
            ([1, 2, 3], [0, 4, 5])
            if problem.bins.second_edges is not None
            else ([0, 1, 2], [3, 4, 5])
        )
        for block in blocks_of(draw.span(n), self.block):
            cube = sequence.take(block.start, block.stop)
            points, weights = origin.from_cube(cube[place])
            sources = Sources(
                points,
                np.ones(len(block)) if weights is None else weights,
                problem.regions_of(points),
            )
            self._add(sources, cube[offset[: self.offset_dimensions]], sums)
            total += problem.weigh_regions(sources.regions, sources.weights)
        return sums, total


class RaySampler(_ShellSampler):
    """In a uniform convex window, the distance at which a ray leaves gives all bins at once."""

    offset_dimensions, block, pilot_samples = 2, BLOCK, 2**13

    @property
    def look_ups(self) -> float:
        return 1 + self.problem.bins.size / 100

    def _add(self, sources: Sources, cube: np.ndarray, sums: np.ndarray) -> None:
        window = self.problem.target
        assert isinstance(window, Shape)
        flat, lengths = window.dimensions == 2, np.minimum(2 * window.half, self.problem.bins.reach)
        vectors = window.center, window.half, lengths / lengths[2]
        center, half_sides, stretch = (Vector(*v.tolist()) for v in vectors)
        body = ConvexBody(isinstance(window, Sphere), flat, center, half_sides, stretch)
        powers = self.problem.bins.edges**window.dimensions
        sums[:, 0, 0] += kernels.sampling().ray_lengths(
            sources.points, sources.weights, cube, body, powers
        )


class BoxRegionSampler(_ShellSampler):
    """In a uniform box, a ray from region to region gives all bins of s with their jackknife."""

    offset_dimensions, block, pilot_samples = 2, 2**16, 2**14

    @staticmethod
    def suits(problem: Problem) -> bool:
        box, bins = problem.target, problem.bins
        is_uniform = isinstance(box, Box) and box.selection is None and box.dimensions == 3
        has_fixed_angles = bins.kind == "s" or (bins.kind == "smu" and bins.axis is not None)
        is_plain = isinstance(problem.regions, CompactRegions) and problem.cut is None
        return is_uniform and has_fixed_angles and is_plain

    @property
    def look_ups(self) -> float:
        return 8 + self.problem.bins.shape[0] / 10

    def _add(self, sources: Sources, cube: np.ndarray, sums: np.ndarray) -> None:
        box, bins, regions = self.problem.target, self.problem.bins, self.problem.regions
        assert isinstance(box, Box)
        assert isinstance(regions, CompactRegions)
        columns, mu = second_axis(bins, cube[0])
        across, angles = np.sqrt(1 - mu * mu), (2 * np.pi * cube[1]).astype(np.float32)
        along = -mu if self.problem.backwards else mu
        directions = np.roll(
            [along, across * np.cos(angles), across * np.sin(angles)], bins.axis or 0, 0
        )
        lo, hi = (Vector(*corner.tolist()) for corner in (box.origin, box.origin + box.size))
        cells = regions.cells
        body = CutBox(
            lo, hi, box.boxsize is not None, cells.planes, cells.children, cells.cell_of_node
        )
        found = np.zeros((*sums.shape[1:], len(sums)))
        kernels.sampling().rays_by_region(
            body,
            sources.points,
            directions,
            sources.weights,
            sources.regions,
            columns,
            bins.edges,
            found,
        )
        sums += np.moveaxis(found / np.diff(bins.edges**3), 2, 0)


class OffsetSampler(_ShellSampler):
    """Any window: one look-up for each sample and row of bins."""

    offset_dimensions = 3

    def __init__(self, problem: Problem, method: Sampled, skip_interior: bool) -> None:
        super().__init__(problem, method, skip_interior)
        self.block = max(2 * BLOCK // problem.bins.shape[0], 256)
        self.pilot_samples = max(2**11, 32 * column_count(problem.bins))

    @property
    def look_ups(self) -> float:
        return 2 + self.problem.bins.shape[0] * (3 if self.problem.regions else 1)

    def _add(self, sources: Sources, cube: np.ndarray, sums: np.ndarray) -> None:
        problem, sampling = self.problem, kernels.sampling()
        bins, window, points = problem.bins, problem.target, sources.points
        radii = np.sqrt(np.einsum("ij,ij->j", points, points))
        sights = np.zeros_like(points)
        sights[2 if bins.axis is None else bins.axis] = 1
        if bins.axis is None and window.dimensions == 3:
            np.divide(points, radii, out=sights, where=radii > 0)
        second, turns, first = (
            cube if window.frame != "angular" and window.dimensions == 3 else cube[[2, 0, 1]]
        )
        offsets = draw_offsets(bins, window.dimensions, first, second, radii, problem.backwards)
        partners = sampling.place_offsets(
            points, sights, np.ascontiguousarray(turns), offsets.across, offsets.along
        )
        values = window.density(partners).reshape(offsets.across.shape) * sources.weights
        if offsets.volumes is not None:
            values *= offsets.volumes
        if problem.cut:
            own = np.tile(points, len(values)).T
            start, end = (partners.T, own) if problem.backwards else (own, partners.T)
            values *= problem.cut._keeps(start, end, bins).reshape(values.shape)
        regions = (
            (sources.regions, problem.regions_of(partners))
            if problem.regions
            else (NO_REGIONS,) * 2
        )
        sampling.add_by_region(values, offsets.columns, *regions, sums)
