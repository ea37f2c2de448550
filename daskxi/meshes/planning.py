"""Which rows of bins go on meshes, and how fine those are.

A row's step is the longest at which the noise that it drops fits the tolerance. The rows before the
split are counted. Of all splits, the one with the least rough cost is taken.

The costs here and in sky.py and space.py were timed on one core with AVX-512. Near its least value
the total is flat, so that a factor of 2 in any of them changes the time little.
"""

import functools
from typing import NamedTuple

import numpy as np

from daskxi.bins import Bins, ThetaBins
from daskxi.catalogs.catalog import Catalog
from daskxi.counting.plan import find_chunk_pairs
from daskxi.counting.probes import DRAWS
from daskxi.execution import Runner
from daskxi.lattices.grid import crowding, emptiest_axes
from daskxi.meshes.meshes import Meshes, lengths_of
from daskxi.meshes.noise import column_widths, shares_by_wave
from daskxi.meshes.pilot import Texture, texture_of
from daskxi.meshes.sky import BENDS, SkyMeshes
from daskxi.meshes.space import SpaceMeshes

PAIR_SECONDS, POINT_SECONDS, PAINT_SECONDS, FIXED_SECONDS = 6e-10, 2.5e-7, 1e-7, 0.1
# Meshes are taken if they promise to be so many times as quick.
LEAST_GAIN = 1.4
NO_GAIN = "counting is about as quick at this density and tolerance"
# The share of the tolerance that the steps aim at, since the first look is rough.
AIM = 0.5
# The steps that are tried for a row, in units of its lower edge.
STEPS = 2.0 ** -np.arange(3, 10, 0.125)


class Pairing(NamedTuple):
    """A term's two catalogues. Its error counts `times` times in xi."""

    first: Catalog
    second: Catalog
    times: int = 1

    def pairs(self, weighted: bool) -> float:
        """The distinct ones; if `weighted`, as many of equal weight as have their shot noise."""
        a, b = (catalog.chunks().index for catalog in self[:2])
        sizes = (own.weight**2 / own.squared_weight if weighted else own.size for own in (a, b))
        return float(np.prod(list(sizes), dtype=float)) / (1 + (self.first is self.second))


class Choice(NamedTuple):
    """The `meshes` serve the rows from number `split` on. `seconds` include the counted rows."""

    split: int
    meshes: Meshes
    seconds: float


class Planner:
    """Each list of `measurements` has the terms of one xi, and first that of the galaxies.

    `periods` are 0 where there is none, and `regions` is 0 without a jackknife.
    """

    def __init__(
        self,
        bins: Bins,
        measurements: list[list[Pairing]],
        periods: np.ndarray,
        regions: int,
        runner: Runner,
    ) -> None:
        self._bins, self._measurements, self._periods = bins, measurements, periods
        self._regions, self._runner = regions, runner
        self._pairings = list(dict.fromkeys(Pairing(*p[:2]) for own in measurements for p in own))
        self._catalogs = list(dict.fromkeys(c for own in self._pairings for c in own[:2]))
        corners = np.reshape([c.chunks(runner).index.bounds for c in self._catalogs], (-1, 3))
        self._bounds = np.array([corners.min(axis=0), corners.max(axis=0)])
        self._on_sky, self._space = isinstance(bins, ThetaBins), self._catalogs[0].layout.dimensions
        self._kind = SkyMeshes if self._on_sky else SpaceMeshes
        self._pair_seconds = PAIR_SECONDS * (1 if bins.second_edges is None else 2)

    @functools.cached_property
    def pairs_in_reach(self) -> float:
        """Roughly, from the chunks' boxes alone."""
        return sum(
            find_chunk_pairs(
                a.chunks().index, b.chunks().index, self._bins, self._periods, a is b
            ).point_pairs.sum()
            for a, b, _ in self._pairings
        )

    def obstacle(self) -> str | None:
        """Why no steps can be found. Before a short count, a look at the points would not pay."""
        if self.pairs_in_reach * self._pair_seconds < 3 * FIXED_SECONDS:
            return NO_GAIN
        if not all(texture_of(catalog, self._runner) for catalog in self._catalogs):
            return "the points are too few, too flat or too regular"
        return None

    def _texture(self, catalog: Catalog) -> Texture:
        found = texture_of(catalog, self._runner)
        assert found is not None
        return found

    def _volume(self, catalogs: list[Catalog]) -> float:
        """The largest that one of them fills, or its area."""
        if self._periods.any():
            return float(self._periods[: self._space].prod())
        box = 4 * np.pi if self._on_sky else np.ptp(self._bounds, axis=0)[: self._space].prod()
        return min(max(len(c) / self._texture(c).density for c in catalogs), float(box))

    def even_shares(self, pairing: Pairing) -> np.ndarray:
        """Roughly, the share of its pairs that each row would hold without any clustering."""
        bins, edges = self._bins, self._bins.length_edges
        volumes = bins.volumes(self._space).reshape(bins.shape[0], -1).sum(axis=1)
        shares = volumes / self._volume([pairing.first, pairing.second])
        if self._periods.any():
            return shares
        inside = 1 - (edges[1:] + edges[:-1]) / 2 / np.linalg.norm(np.ptp(self._bounds, axis=0))
        return (shares * inside.clip(1e-6) ** (2 if self._on_sky else self._space)).clip(max=1)

    def _noise(self, pairing: Pairing, k: np.ndarray) -> np.ndarray:
        """By row and wave, the variance of xi if all waves were like that one."""
        power = self._texture(pairing.first).power(k) * self._texture(pairing.second).power(k)
        pairs = pairing.pairs(True) * self.even_shares(pairing)
        return pairing.times**2 * power / pairs[:, None]

    def statistical_error(self, measurement: list[Pairing]) -> np.ndarray:
        """Roughly, of each row, from the power at the waves that fit in its width."""
        k = np.pi / np.diff(lengths_of(self._bins))
        return np.sqrt(np.diag(self._noise(measurement[0], k)))

    def steps_for(self, tolerances: list[np.ndarray], cell_allowance: float) -> np.ndarray:
        """The longest of each row, or 0. A cell may have `cell_allowance` times its part."""
        edges, steps = lengths_of(self._bins), np.zeros(self._bins.shape[0])
        k = np.geomspace(0.5 / edges[-1], 1e6 / edges[edges > 0][0], 600)
        noises = [sum(self._noise(pairing, k) for pairing in own) for own in self._measurements]
        loads = [n / (AIM * t[:, None]) ** 2 for n, t in zip(noises, tolerances, strict=True)]
        load, shares = np.max(loads, axis=0), shares_by_wave(k, np.diff(edges))
        if self._bins.second_edges is not None:
            across = shares_by_wave(k, np.median(column_widths(self._bins), axis=1))
            shares = shares + across / cell_allowance**2
        waves = np.geomspace(0.1, 10, 200)
        dropped = (1 - self._kind.passed(waves)[0]) ** 2
        for row in np.flatnonzero(edges[:-1] > 0):
            tried = STEPS * edges[row]
            errors = np.interp(np.outer(tried, k), waves, dropped, left=0) @ (shares * load)[row]
            steps[row] = tried[errors <= 1].max(initial=0)
        return steps

    @functools.cached_property
    def _sky(self) -> tuple[np.ndarray, float, float]:
        """The axes of the lattices, the area that they must cover, and how they crowd there."""
        rng, points = np.random.default_rng(0), []
        for index in (catalog.chunks().index for catalog in self._catalogs):
            chunks = rng.choice(len(index), 512, p=index.sizes / index.size)
            points.append(rng.uniform(index.lo[chunks], index.hi[chunks]))
        directions = np.concatenate(points)
        directions /= np.linalg.norm(directions, axis=1, keepdims=True)
        axes = emptiest_axes(directions)
        return axes, self._volume(self._catalogs), crowding(directions, axes[2])

    def _meshes(self, split: int, steps: np.ndarray) -> list[Meshes]:
        bins = self._bins._in_rows(slice(split, len(steps)))
        if self._on_sky:
            return [SkyMeshes(bins, steps[split:], bend, *self._sky) for bend in BENDS]
        return [SpaceMeshes(bins, steps[split:], self._bounds, self._periods, self._space)]

    def _mesh_seconds(self, meshes: Meshes) -> float:
        def once(regions: int) -> float:
            return sum(meshes.seconds(level, regions) for level in meshes.levels)

        # Between two catalogues, the regions of both ends are paired.
        passes = sum(1 + (a is not b) * bool(self._regions) for a, b, _ in self._pairings)
        seconds = once(self._regions) * passes + PAINT_SECONDS * sum(map(len, self._catalogs))
        if (with_randoms := len(self._pairings) - len(self._measurements)) > 0:
            # Their probes come in groups, which are paired as regions are.
            seconds += once(2 * DRAWS) * with_randoms
        return FIXED_SECONDS + seconds

    def choose(self, steps: np.ndarray) -> Choice | None:
        """None if counting all rows is about as quick."""
        pairs = sum(pairing.pairs(False) * self.even_shares(pairing) for pairing in self._pairings)
        points = sum(len(a) + len(b) * (a is not b) for a, b, _ in self._pairings)
        counted = np.append(0, POINT_SECONDS * points + self._pair_seconds * np.cumsum(pairs))
        best, limit = None, counted[-1] / LEAST_GAIN
        first = len(steps) - int(np.cumprod(steps[::-1] > 0).sum())
        edges, last_tried = self._bins.edges, 0.0
        for split in range(first, len(steps)):
            if counted[split] < limit and edges[split] >= 1.1 * last_tried:
                last_tried = edges[split]
                for meshes in self._meshes(split, steps):
                    if (seconds := counted[split] + self._mesh_seconds(meshes)) < limit:
                        best, limit = Choice(split, meshes, seconds), seconds
        return best
