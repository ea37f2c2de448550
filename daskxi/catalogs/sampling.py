"""Samples and signatures of a catalogue that do not depend on its chunks or its order."""

import numpy as np

from daskxi.catalogs.catalog import Catalog
from daskxi.catalogs.chunks import Blocks
from daskxi.catalogs.rows import Layout
from daskxi.execution import Runner

# Waves across a catalogue's bounding box. They are short enough to tell neighbours apart, and long
# enough not to mind the last bits of a coordinate.
_WAVES = np.array([[9973.1, 7919.3, 6007.7], [-5003.9, 8191.1, 4099.3]])


def _thin(rows: np.ndarray, share: float) -> np.ndarray:
    return rows if share >= 1 else rows[position_hash(rows, 0) < share * 2**31]


def position_hash(rows: np.ndarray, seed: int) -> np.ndarray:
    """31 pseudo-random bits from each position, which no chunking or order can change."""
    state = np.full(len(rows), seed, np.uint64)
    for column in rows[:, :3].view(np.uint64).T:
        state ^= column
        for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):  # SplitMix64
            state = (state ^ (state >> np.uint64(shift))) * np.uint64(factor)
    return (state >> np.uint64(33)).astype(np.int64)


def _thinned(blocks: Blocks, share: float, runner: Runner) -> np.ndarray:
    return np.concatenate(blocks.map("thin", _thin, share).compute(runner, "sampling"))


def thinned(catalog: Catalog, size: int, runner: Runner) -> np.ndarray:
    """About `size` random rows, the same ones for any chunk size."""
    chunks = catalog.chunks(runner)
    return _thinned(chunks.blocks, size / max(chunks.index.size, 1), runner)


def sample_of_blocks(blocks: Blocks, share: float, runner: Runner) -> np.ndarray:
    """A random share of the rows, in an order that does not depend on the blocks."""
    rows = _thinned(blocks, share, runner)
    # A stable argsort, but several times as fast: each hash carries its row's number.
    order = np.sort(position_hash(rows, 1) << 32 | np.arange(len(rows))) & 2**32 - 1
    return rows.take(order, axis=0)


def sample_rows(catalog: Catalog, size: int, runner: Runner) -> np.ndarray:
    """The rows of `thinned`, in an order that does not depend on the chunk size either."""
    chunks = catalog.chunks(runner)
    return sample_of_blocks(chunks.blocks, size / max(chunks.index.size, 1), runner)


def _wave_sums(rows: np.ndarray, layout: Layout, corner: np.ndarray, extent: float) -> np.ndarray:
    phases = ((rows[:, :3] - corner) / extent) @ _WAVES.T
    return layout.weights(rows) @ (np.abs(phases - np.rint(phases)) - 0.25)


def signature(catalog: Catalog, runner: Runner) -> list[float]:
    """Numbers that change if any point moves or takes another's weight, but not on rescaling."""
    if "signature" in catalog._known:
        return catalog._known["signature"]
    chunks = catalog.chunks(runner)
    lo, hi = chunks.index.bounds
    sums = chunks.blocks.map("signature", _wave_sums, catalog.layout, lo, (hi - lo).max() or 1.0)
    total = np.sum(sums.compute(runner, "checking randoms"), axis=0)
    return catalog._known.setdefault("signature", (total / chunks.index.weight).tolist())
