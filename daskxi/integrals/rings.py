"""`Rings`: a survey's footprint and its radial selection are sampled apart.

First the footprint is averaged in narrow rings around the sources, which serves all bins. Then
offsets are drawn in each bin as for `Shells`, but weighted with that smooth average, and this
converges far faster than the ragged mask itself.
"""

import functools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from daskxi import kernels
from daskxi.bins import RpPiBins
from daskxi.catalogs.rows import Layout
from daskxi.integrals.methods import Sampled
from daskxi.integrals.offsets import draw_offsets
from daskxi.integrals.problem import BLOCK, Draw, Problem, Sampler, Sources, blocks_of, pick_sources
from daskxi.windows.radial import RadialSelection
from daskxi.windows.sequences import Sequence, uniform
from daskxi.windows.survey import Survey
from daskxi.windows.window import Window

GALAXY_RINGS = 128
WINDOW_RINGS = 256
# The look-ups in one spiral. With fewer for each galaxy, only some galaxies get a spiral.
STEPS = (16, 1024)
WINDOW_STEPS = 64
# Galaxies share a table of rings with those at nearly the same distance. The more look-ups
# there are, the narrower these classes get, so that their effect stays below the noise;
# but too narrow a class has a noisy table, which the second step would have to average.
LOOK_UPS_PER_CLASS = 2**17
CLASSES = (32, 4096)
JACKKNIFE_CLASSES = 32

# From unit coordinates to sources: distances, widest chords, classes and weights.
Locate = Callable[[np.ndarray], tuple[np.ndarray, ...]]


class Galaxies(NamedTuple):
    """Unit vectors in their order on the sky; `share` is the part of the weight that is nearer."""

    sources: Sources
    radii: np.ndarray
    chords: np.ndarray
    at_source: np.ndarray
    share: np.ndarray
    by_distance: np.ndarray
    sorted_share: np.ndarray


def _parts(window: Window | None) -> tuple[Survey, RadialSelection]:
    assert isinstance(window, Survey)
    assert window.radial is not None
    return window, window.radial


@functools.cache
def _spiral(steps: int) -> np.ndarray:
    """Steps of the golden angle, which spread any stretch of a spiral evenly around it."""
    angles = np.pi * (3 - np.sqrt(5)) * np.arange(steps)
    return np.array([np.cos(angles), np.sin(angles)])


def suits(problem: Problem) -> bool:
    windows = problem.target, problem.origin or problem.target
    on_sky = problem.regions is None or problem.regions.by_direction
    return (
        on_sky
        and problem.bins.axis is None
        and all(isinstance(w, Survey) and w.radial for w in windows)
    )


class RingSampler(Sampler):
    pilot_samples = 2**16

    def __init__(self, problem: Problem, method: Sampled) -> None:
        super().__init__(problem, method)
        self._survey, self._radial = _parts(problem.target)
        # Rings beyond the footprint would be wasted, and those across it too wide.
        caps = [
            w.footprint.bounding_cap
            for w in (self._survey, _parts(problem.origin or problem.target)[0])
        ]
        self._span = float(np.linalg.norm(caps[0][0] - caps[1][0])) + caps[0][1] + caps[1][1]
        self._widest = self._chords(np.array([_parts(problem.origin or problem.target)[1].near]))[0]
        # Rings crowd towards the center enough that the first bin has some twenty of them.
        typical = self._radial.from_unit(np.array([0.5]))[0]
        widest = self._widest if problem.origin else self._chords(typical)[0]
        self._steep = bool(problem.bins.edges[1] / typical[0] < 0.005 * widest)

    @property
    def look_ups(self) -> float:
        return 4 if self.problem.regions else 1

    def _chords(self, radii: np.ndarray) -> np.ndarray:
        """The widest chord on the sky between a point at each distance and a partner."""
        bins = self.problem.bins
        room = np.maximum(radii - bins.reach, 1e-300)
        sines = np.minimum(bins.reach / np.maximum(radii, 1e-300), 1)
        if isinstance(bins, RpPiBins):
            sines = np.minimum(sines, bins.edges[-1] / room)
        chords = np.where(radii > bins.reach, sines * np.sqrt(2 / (1 + np.sqrt(1 - sines**2))), 2)
        return np.minimum(chords, self._span) if self.problem.origin else chords

    def prepare(self, rows: np.ndarray, layout: Layout) -> Galaxies:
        sampling = kernels.sampling()
        sources = Sources.of_rows(rows, layout, self.problem)
        vectors, _ = sampling.split_radially(sources.points, self._radial.table)
        order = np.argsort(sampling.to_pixels(vectors))
        radii = np.sqrt(np.einsum("ij,ij->j", sources.points, sources.points))[order]
        sources = sources._replace(points=vectors).take(order)
        by_distance = np.argsort(radii)
        sorted_share = np.cumsum(np.abs(sources.weights[by_distance]))
        sorted_share /= sorted_share.max(initial=1e-300)
        share = np.empty(len(rows))
        share[by_distance] = sorted_share
        at_source = self._survey.footprint.weigh(sources.points)
        axis, chord = self._survey.footprint.bounding_cap
        farthest = np.linalg.norm(sources.points - axis[:, None], axis=0).max(initial=0) + chord
        chords = np.minimum(self._chords(radii), farthest)
        return Galaxies(sources, radii, chords, at_source, share, by_distance, sorted_share)

    def _add_rings(
        self,
        sources: Sources,
        facts: tuple[np.ndarray, ...],
        shifts: np.ndarray,
        steps: int,
        table: np.ndarray,
    ) -> None:
        chords, classes, at_source = facts
        sampling = kernels.sampling()
        vectors = sampling.ring_directions(
            sources.points, chords, shifts, _spiral(steps), self._steep
        )
        values, others = self._survey.footprint.weigh(vectors), self.problem.regions_of(vectors)
        sampling.add_rings(
            shifts[0], values, others, (classes, sources.weights, at_source, sources.regions), table
        )

    def _at_sources(
        self, sources: Sources, classes: np.ndarray, at_source: np.ndarray, shape: tuple[int, ...]
    ) -> np.ndarray:
        """The table if the mask were everywhere as it is at the sources; samples add the rest."""
        base, values = np.zeros((shape[0], 1, shape[2])), sources.weights * at_source
        base[:, 0, 0] = np.bincount(classes, values, shape[0])
        if self.problem.regions:
            base += np.bincount(
                classes * shape[2] + 2 * sources.regions + 1, values, base.size
            ).reshape(base.shape)
        return base

    def around_galaxies(
        self, prepared: Galaxies, n: float, draw: Draw
    ) -> tuple[np.ndarray, np.ndarray]:
        problem, sources = self.problem, prepared.sources
        sums = problem.empty_sums()
        count = len(sources.weights)
        total = np.abs(sources.weights).sum()
        weights = problem.weigh_regions(sources.regions, sources.weights) / draw.parts
        if not total:
            return sums, weights
        # A whole number of spirals for each galaxy, or the uneven shares would be noise.
        each = 2 ** int(np.ceil(np.log2(max(n / STEPS[1], 1))))
        steps, phase = max(int(np.ceil(n / each)), STEPS[0]), uniform(draw.seed)
        spirals = int(np.ceil(count * min(each, n / STEPS[0])))
        span, samples = draw.span(spirals), spirals * steps
        size = (
            JACKKNIFE_CLASSES
            if problem.regions
            else int(np.clip(max(samples // LOOK_UPS_PER_CLASS, n / 2), *CLASSES))
        )
        # Bounds that move with each scrambling bring the effect of the classes into the scatter.
        classes = (prepared.share * size + uniform((*draw.seed, 0))).astype(np.int32)
        table = np.zeros((size + 1, GALAXY_RINGS, sums.shape[2]))
        sequence = Sequence(self.method.sequence, 2, draw.seed)
        for block in blocks_of(span, 2 * BLOCK // steps):
            picked = pick_sources(block, spirals, count, phase)
            facts = prepared.chords[picked], classes[picked], prepared.at_source[picked]
            self._add_rings(
                sources.take(picked), facts, sequence.take(block.start, block.stop), steps, table
            )
        table *= GALAXY_RINGS * count / samples
        table += self._at_sources(sources, classes, prepared.at_source, table.shape) / draw.parts
        table *= (
            total
            / np.maximum(np.bincount(classes, np.abs(sources.weights), size + 1), 1e-100 * total)
        )[:, None, None]

        def locate(u: np.ndarray) -> tuple[np.ndarray, ...]:
            picked = prepared.by_distance[
                np.searchsorted(prepared.sorted_share, u, side="right").clip(0, count - 1)
            ]
            return prepared.radii[picked], prepared.chords[picked], classes[picked], np.ones(len(u))

        return self._weigh(table, locate, len(span) * steps, draw), weights

    def within_window(self, n: int, draw: Draw) -> tuple[np.ndarray, np.ndarray]:
        problem = self.problem
        origin, radial = _parts(problem.origin)
        # Angles do not depend on distances here, so one class serves all.
        table = np.zeros((1, WINDOW_RINGS, 1 + 2 * problem.region_count))
        base, weights = np.zeros_like(table), np.zeros(max(problem.region_count, 1))
        count = -(-n // WINDOW_STEPS)
        places = Sequence(self.method.sequence, 2, (*draw.seed, 1))
        offsets = Sequence(self.method.sequence, 2, draw.seed)
        span, phase = draw.span(count), uniform(draw.seed)
        for block in blocks_of(span, 4 * BLOCK // WINDOW_STEPS):
            u, v = places.take(block.start, block.stop)
            if self.method.sequence != "random":
                # In order along the footprint, so that neighbours fill each other's gaps.
                u, v = (np.arange(block.start, block.stop) + phase) / count, u
            vectors, drawn = origin.footprint.from_square(u, v)
            sources = Sources(
                vectors,
                np.ones(len(block)) if drawn is None else drawn,
                problem.regions_of(vectors),
            )
            classes = np.zeros(len(block), np.int32)
            at_source = self._survey.footprint.weigh(vectors)
            facts = np.full(len(block), self._widest), classes, at_source
            self._add_rings(
                sources, facts, offsets.take(block.start, block.stop), WINDOW_STEPS, table
            )
            base += self._at_sources(sources, classes, at_source, table.shape)
            weights += problem.weigh_regions(sources.regions, sources.weights)

        def locate(u: np.ndarray) -> tuple[np.ndarray, ...]:
            radii, drawn = radial.from_unit(u)
            return radii, np.full(len(u), self._widest), np.zeros(len(u), np.int32), drawn

        table = table * (WINDOW_RINGS / WINDOW_STEPS) + base
        return self._weigh(table, locate, len(span) * WINDOW_STEPS, draw), weights

    def _weigh(self, table: np.ndarray, locate: Locate, look_ups: int, draw: Draw) -> np.ndarray:
        """The second step, with work in proportion to that of the first."""
        problem, sums = self.problem, self.problem.empty_sums()
        rows, columns = sums.shape[:2]
        effort = look_ups // (12 * rows) if columns == 1 else look_ups // (4 * rows)
        samples = 2 * columns * max(-(-effort // (2 * columns)), 16)
        seed = (*draw.seed, 2, draw.part)
        sequence, phase = Sequence(self.method.sequence, 3, seed), uniform(seed)
        for block in blocks_of(range(samples), max(BLOCK // rows, 256)):
            place, first, second = sequence.take(block.start, block.stop)
            if self.method.sequence != "random":
                second = (np.arange(block.start, block.stop) + phase) / samples
            radii, chords, classes, weights = locate(place)
            across, along, volumes, columns_of = draw_offsets(
                problem.bins, 3, first, second, radii, problem.backwards
            )
            volumes = np.tile(weights, (rows, 1)) if volumes is None else volumes * weights
            offsets = across, along, volumes, columns_of
            kernels.sampling().weigh_rings(
                offsets, (radii, chords, classes), self._radial.table, self._steep, table, sums
            )
        return sums / samples
