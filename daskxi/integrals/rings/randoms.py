"""The delegates of a random catalogue.

A delegate has the direction of one random of its stretch, and the distances of all. So that the
randoms are not read for every run, they are first tied into bundles, which are short stretches with
one direction for each repeat. Only a run that is nearly as fine goes back to the randoms.
"""

import copy
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from daskxi import kernels, sky
from daskxi.catalogs.regions import Regions
from daskxi.execution import Graph, Runner, add_task, new_token
from daskxi.integrals.problem import blocks_of
from daskxi.integrals.rings.clouds import NO_MIXES, Frame, make_cloud
from daskxi.integrals.rings.distances import HatBasis, Radial
from daskxi.integrals.rings.sides import (
    ALL,
    ON_THE_SKY,
    MaskSide,
    Side,
    are_near,
    key_of,
    regions_of_pixels,
)
from daskxi.kernels.rings import LANES, WIDE, Cloud
from daskxi.windows.randoms import SortedRandoms
from daskxi.windows.survey import Survey

MAX_BUNDLES = 2**18
RANDOMS_IN_A_BUNDLE = 16
# All runs share the bundles' directions, and so their noise. It must be small beside a run's own.
BUNDLES_IN_A_DELEGATE = 6
PIECES_PER_TASK = 20


class Stretches(NamedTuple):
    """Each one's weight in every hat; its absolute weight; its picked pixel for each key."""

    mixes: np.ndarray
    weights: np.ndarray
    pixels: np.ndarray


class RandomsSide(Side):
    """One half of the randoms, or with None all. `bundle` must be called before it is used."""

    def __init__(self, randoms: SortedRandoms, hats: int, on_sky: bool) -> None:
        self.randoms, self.area, self.boxes = randoms, randoms.area, randoms.boxes
        self.radial = Radial(randoms.near, randoms.far, randoms.masses / randoms.masses.sum())
        if on_sky:
            self.radial, hats = ON_THE_SKY, 1
        self.basis, self.size = HatBasis(self.radial, hats), len(randoms)
        radii, weights = sky.distances(randoms.sample), randoms.sample[:, 3]
        squares = np.bincount(self.radial.cells_of(radii), weights**2, len(self.radial.masses))
        self.self_pairs = squares * (randoms.squared_share / squares.sum())
        self._use(None)

    def _use(self, half: int | None) -> None:
        sums = self.randoms.sums.sum(axis=1) if half is None else self.randoms.sums[:, half]
        count, self._weight, squared = sums.sum(axis=0)
        self._half, self._shares = half, np.abs(sums[:, 1]) / self._weight
        self.squared_weight, self.is_half = float(squared / self._weight**2), half is not None
        self._bundle_count = int(min(MAX_BUNDLES, count // RANDOMS_IN_A_BUNDLE + 1))
        self.bundled = self._bundle_count // BUNDLES_IN_A_DELEGATE

    def halved(self, half: int | None) -> "RandomsSide":
        side = copy.copy(self)
        side._use(half)
        return side

    def may_reach(self, vectors: np.ndarray, chord: float) -> np.ndarray:
        points = np.stack([vectors.T, vectors.T], axis=1)
        blocks = np.array_split(points, len(points) * len(self.boxes) // 2**20 + 1)
        return np.concatenate([are_near(self.boxes, block, chord) for block in blocks])

    def _wanted(self, size: int, piece: int) -> int:
        return max(round(size * self._shares[piece]), 1)

    def _read(self, size: int, pieces: Sequence[int], keys: np.ndarray) -> list[Stretches]:
        sampling, found = kernels.sampling(), []
        # The kernel needs a whole vector of hats even where one is used.
        hats = self.basis.hats._replace(width=max(self.basis.width, WIDE))
        for piece in pieces:
            randoms = self.randoms.of_piece(piece, self._half)
            starts, running, mixes, count = sampling.mix_stretches(
                randoms.radii, randoms.weights, self._wanted(size, piece), hats
            )
            spans = starts[:count], starts[1 : count + 1], running
            picks = sampling.pick_in_stretches(*spans, keys ^ piece << 32).reshape(count, len(keys))
            weights = np.diff(running[starts[: count + 1]])
            found.append(Stretches(mixes[:count], weights, randoms.pixels.take(picks)))
        return found

    def bundle(self, seed: tuple[int, ...], repeats: int, runner: Runner) -> None:
        graph: Graph = {}
        side = runner.share(graph, self)
        keys = np.array([key_of(*seed, k) for k in range(-(-repeats // LANES) * LANES)])
        token, spans = new_token(), list(blocks_of(range(len(self.boxes)), PIECES_PER_TASK))
        names = [(f"bundles-{token}", k) for k in range(len(spans))]
        for name, span in zip(names, spans, strict=True):
            add_task(graph, name, RandomsSide._read, side, self._bundle_count, span, keys)
        parts = [part for found in runner.run(graph, names, "bundling randoms") for part in found]
        self._firsts = np.cumsum([0, *(len(part.weights) for part in parts)])
        self._bundles = _joined(parts)
        self._running = np.append(0, np.cumsum(self._bundles.weights))

    def _from_bundles(
        self, size: int, pieces: Sequence[int], keys: np.ndarray, first_repeat: int
    ) -> tuple[np.ndarray, np.ndarray]:
        cuts = []
        for piece in pieces:
            first, end = self._firsts[piece : piece + 2].tolist()
            count = min(self._wanted(size, piece), end - first)
            cuts.append(first + np.arange(count + 1) * (end - first) // max(count, 1))
        spans = np.concatenate([c[:-1] for c in cuts]), np.concatenate([c[1:] for c in cuts])
        picks = kernels.sampling().pick_in_stretches(*spans, self._running, keys)
        pixels = self._bundles.pixels[picks.reshape(-1, LANES), first_repeat + np.arange(LANES)]
        return kernels.sampling().join_mixes(self._bundles.mixes, *spans), pixels

    def delegates(
        self,
        size: int,
        pieces: Sequence[int],
        lanes: Sequence[tuple[int, ...]],
        frame: Frame,
        regions: Regions | None,
    ) -> Cloud:
        if size == ALL:
            parts = [self.randoms.of_piece(piece, self._half) for piece in pieces]
            pixels = np.concatenate([part.pixels for part in parts])
            weights = np.concatenate([part.weights for part in parts]) / np.float32(self._weight)
            cells = [self.radial.cells_of(part.radii) for part in parts]
            rows, mixes = (
                np.concatenate(cells, dtype=np.int32),
                self.basis.values.astype(np.float32),
            )
        else:
            keys = np.array([key_of(*seed) for seed in lanes])
            if size <= self.bundled:
                mixes, pixels = self._from_bundles(size, pieces, keys, lanes[0][-1])
            else:
                mixes, _, pixels = _joined(self._read(size, pieces, keys))
            rows, weights = (
                np.arange(len(mixes), dtype=np.int32),
                np.full(len(mixes), 1 / self._weight),
            )
        if self.basis.width == 1:
            weights = weights if size == ALL else weights * mixes.sum(axis=1)
            rows, mixes = 0 * rows, NO_MIXES
        pixels = pixels.ravel()
        points = kernels.sampling().pixel_offsets(pixels, *frame)
        in_regions = regions_of_pixels(regions, pixels)
        return make_cloud(points, 1 if size == ALL else LANES, weights, rows, mixes, in_regions)


def _joined(parts: list[Stretches]) -> Stretches:
    return Stretches(*map(np.concatenate, zip(*parts, strict=True)))


def make_sides(
    first: Survey, second: Survey, hats: int, seed: tuple[int, ...], repeats: int, runner: Runner
) -> tuple[Side, Side]:
    """Where the two sets of delegates come from, be it masks or randoms.

    With no `repeats`, randoms are not bundled, and can only be used whole.
    """

    def side_of(window: Survey) -> Side:
        if window._randoms is None:
            return MaskSide(window)
        return RandomsSide(window._randoms, hats, window.frame == "angular")

    # Many catalogues that share one RR need the same bundles.
    kept = next((w._randoms.last_sides for w in (first, second) if w._randoms is not None), {})
    if found := kept.get(key := (first.digest, second.digest, hats, seed, repeats)):
        return found
    sides = [side_of(first)]
    sides.append(sides[0] if first.digest == second.digest else side_of(second))
    if sides[0] is sides[1] and isinstance(both := sides[0], RandomsSide):
        # Points that avoid each other make up for a random that is paired with itself.
        sides = [both.halved(None if both.randoms.quasi_random else half) for half in (0, 1)]
    for which, side in enumerate(sides):
        if isinstance(side, RandomsSide) and repeats:
            side.bundle((*seed, which), repeats, runner)
    kept.clear()
    kept[key] = sides[0], sides[1]
    return sides[0], sides[1]
