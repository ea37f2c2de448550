"""The delegates of a random catalogue.

A delegate has the direction of one random of its stretch, and the distances of all. So that the
randoms are not read for every run, they are first tied into bundles, which are short stretches with
one direction for each repeat. Only a run that is finer than the bundles goes back to the randoms.
"""

import copy
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from daskxi import kernels
from daskxi.catalogs.regions import Regions
from daskxi.execution import Graph, Runner, add_task, new_token
from daskxi.integrals.problem import blocks_of
from daskxi.integrals.rings.distances import HatBasis, Radial
from daskxi.integrals.rings.sides import (
    ALL,
    NO_MIXES,
    ON_THE_SKY,
    Directions,
    MaskSide,
    Side,
    regions_of,
)
from daskxi.windows.randoms import SortedRandoms
from daskxi.windows.survey import Survey

MAX_BUNDLES = 2**18
RANDOMS_IN_A_BUNDLE = 12
PIECES_PER_TASK = 16


class Stretches(NamedTuple):
    """Each one's weight in every hat; its absolute weight; pixels by seed."""

    mixes: np.ndarray
    weights: np.ndarray
    pixels: np.ndarray


def _key(*seed: int) -> int:
    return int(np.random.SeedSequence([len(seed), *seed]).generate_state(1, np.uint64)[0] >> 2)


class RandomsSide(Side):
    """One half of the randoms, or with None all. `bundle` must be called before it is used."""

    def __init__(self, randoms: SortedRandoms, hats: int, on_sky: bool) -> None:
        self.randoms, self.area, self.boxes = randoms, randoms.area, randoms.boxes
        self.radial = Radial(randoms.near, randoms.far, randoms.masses / randoms.masses.sum())
        if on_sky:
            self.radial, hats = ON_THE_SKY, 1
        self.basis, self.size = HatBasis(self.radial, hats), len(randoms)
        self._use(None)

    def _use(self, half: int | None) -> None:
        sums = self.randoms.sums.sum(axis=1) if half is None else self.randoms.sums[:, half]
        count, self._weight, squared = sums.sum(axis=0)
        self._half, self._shares = half, np.abs(sums[:, 1]) / self._weight
        self.squared_weight, self.is_half = float(squared / self._weight**2), half is not None
        self.bundled = int(min(MAX_BUNDLES, count // RANDOMS_IN_A_BUNDLE + 1))

    def halved(self, half: int | None) -> "RandomsSide":
        side = copy.copy(self)
        side._use(half)
        return side

    def _wanted(self, size: int, piece: int) -> int:
        return max(round(size * self._shares[piece]), 1)

    def _read(self, size: int, pieces: Sequence[int], keys: list[int]) -> list[Stretches]:
        sampling, found = kernels.sampling(), []
        # The kernel needs room for two hats even where one is used.
        hats = self.basis.hats._replace(width=max(self.basis.width, 2))
        for piece in pieces:
            randoms = self.randoms.of_piece(piece, self._half)
            starts, running, mixes, count = sampling.mix_stretches(
                randoms.radii, randoms.weights, self._wanted(size, piece), hats
            )
            spans = starts[:count], starts[1 : count + 1], running
            picks = [sampling.pick_in_stretches(*spans, key ^ piece << 32) for key in keys]
            weights = np.diff(running[starts[: count + 1]])
            found.append(Stretches(mixes[:count], weights, randoms.pixels[np.array(picks)]))
        return found

    def bundle(self, seed: tuple[int, ...], repeats: int, runner: Runner) -> None:
        graph: Graph = {}
        side, keys = runner.share(graph, self), [_key(*seed, k) for k in range(repeats)]
        token, spans = new_token(), list(blocks_of(range(len(self.boxes)), PIECES_PER_TASK))
        names = [(f"bundles-{token}", k) for k in range(len(spans))]
        for name, span in zip(names, spans, strict=True):
            add_task(graph, name, RandomsSide._read, side, self.bundled, span, keys)
        parts = [part for found in runner.run(graph, names, "bundling randoms") for part in found]
        self._firsts = np.cumsum([0, *(len(part.weights) for part in parts)])
        self._bundles = _joined(parts)
        self._running = np.append(0, np.cumsum(self._bundles.weights))

    def _from_bundles(
        self, size: int, pieces: Sequence[int], seeds: Sequence[tuple[int, ...]]
    ) -> tuple[np.ndarray, Iterator[np.ndarray]]:
        cuts = []
        for piece in pieces:
            first, end = self._firsts[piece : piece + 2].tolist()
            count = min(self._wanted(size, piece), end - first)
            cuts.append(first + np.arange(count + 1) * (end - first) // max(count, 1))
        spans = np.concatenate([c[:-1] for c in cuts]), np.concatenate([c[1:] for c in cuts])
        pick = kernels.sampling().pick_in_stretches
        pixels = (self._bundles.pixels[s[-1], pick(*spans, self._running, _key(*s))] for s in seeds)
        return kernels.sampling().join_mixes(self._bundles.mixes, *spans), pixels

    def delegates(
        self,
        size: int,
        pieces: Sequence[int],
        seeds: Sequence[tuple[int, ...]],
        regions: Regions | None,
    ) -> Iterator[Directions]:
        pixels: Iterator[np.ndarray]
        if size == ALL:
            parts = [self.randoms.of_piece(piece, self._half) for piece in pieces]
            pixels = iter([np.concatenate([part.pixels for part in parts])])
            weights = np.concatenate([part.weights for part in parts], dtype=np.float64)
            rows = self.radial.cells_of(np.concatenate([part.radii for part in parts]))
            mixes = self.basis.values.astype(np.float32)
        else:
            if size <= self.bundled:
                mixes, pixels = self._from_bundles(size, pieces, seeds)
            else:
                read = _joined(self._read(size, pieces, [_key(*seed) for seed in seeds]))
                mixes, pixels = read.mixes, iter(read.pixels)
            # Where positive and negative weights cancel, any small factor serves.
            weights = np.einsum("ij->i", mixes, dtype=np.float64)
            weights[weights == 0] = 1e-12 * self._weight
            mixes /= weights[:, None].astype(np.float32)
            rows = np.arange(len(mixes))
        if self.basis.width == 1:
            rows, mixes = 0 * rows, NO_MIXES
        weights, rows = weights / self._weight, rows.astype(np.int32)
        for own in pixels:
            vectors = kernels.sampling().to_vectors(own)
            yield Directions(vectors, weights, rows, mixes, regions_of(regions, vectors))


def _joined(parts: list[Stretches]) -> Stretches:
    mixes, weights, pixels = zip(*parts, strict=True)
    return Stretches(np.concatenate(mixes), np.concatenate(weights), np.hstack(pixels))


def make_sides(
    first: Survey, second: Survey, hats: int, seed: tuple[int, ...], repeats: int, runner: Runner
) -> tuple[Side, Side]:
    """Where the two sets of delegates come from, be it masks or randoms."""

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
        if isinstance(side, RandomsSide):
            side.bundle((*seed, which), repeats, runner)
    kept.clear()
    kept[key] = sides[0], sides[1]
    return sides[0], sides[1]
