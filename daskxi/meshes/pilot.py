"""A first look at a few chunks of a catalogue: how dense it is, and how clustered."""

from typing import NamedTuple

import numpy as np
from dask.task_spec import List, TaskRef

from daskxi.catalogs.catalog import Catalog
from daskxi.catalogs.rows import Layout
from daskxi.execution import Runner, add_task, new_token

# So many compact samples are taken, each of about so many points.
SAMPLES, SAMPLE_SIZE = 3, 2**16
OCTAVES = 8
# Waves that are too long for a sample are taken to gain power as their length to this power.
GROWTH = 1.5
# Points with less power than this share of their shot noise avoid each other, as in a grid.
LEAST_POWER = 0.3


class Texture(NamedTuple):
    """`excess` is the power over the shot noise, less 1, at the rising wavenumbers `k`."""

    density: float
    k: np.ndarray
    excess: np.ndarray

    def power(self, k: np.ndarray) -> np.ndarray:
        """Over the shot noise."""
        longer = np.maximum(self.k[0] / k, 1) ** GROWTH
        return 1 + longer * np.interp(np.log(k), np.log(self.k), self.excess, right=0)


def _flattened(rows: np.ndarray, layout: Layout) -> np.ndarray:
    """The coordinates by axis; on the sky, in a projection that keeps areas."""
    points = rows[:, :3].T
    if layout.frame != "angular":
        return points[: layout.dimensions]
    middle = points.sum(axis=1) + 1e-9
    x, y, z = np.linalg.svd(middle[None])[2][::-1] @ points
    return np.array([x, y]) * np.sqrt(2 / (1.001 + z * np.sign(z.sum() + 1e-9)))


def _band_power(places: np.ndarray, weights: np.ndarray, bits: int) -> float:
    """At waves of about four cells, from the points folded into a box of 2^bits cells a side."""
    side, shape = 1 << bits, (1 << bits,) * len(places)
    flat = sum((own & side - 1) << bits * k for k, own in enumerate(places))
    power = np.abs(np.fft.fftn(np.bincount(flat, weights, side ** len(places)).reshape(shape))) ** 2
    turns = np.abs(np.fft.fftfreq(side))[np.indices(shape)]
    # The faces of a chunk put their own power on the axes.
    band = (np.abs(np.linalg.norm(turns, axis=0) - 0.25) < 0.07) & turns.all(axis=0)
    return float(power[band].mean() / max((weights**2).sum(), 1e-300))


def _texture(pieces: list[np.ndarray], layout: Layout) -> Texture | None:
    rows = np.concatenate(pieces)
    points, weights = _flattened(rows, layout), layout.weights(rows)
    points = points - points.min(axis=1, keepdims=True)
    sides, dimensions = points.max(axis=1), len(points)
    if len(rows) < 256 or sides.min() <= 1e-6 * sides.max():
        return None
    shares, cells = points / (1.000001 * sides[:, None]), int((len(rows) / 64) ** (1 / dimensions))
    cell = np.ravel_multi_index(tuple((shares * cells).astype(np.int64)), (cells,) * dimensions)
    counts = np.bincount(cell)
    density = (counts * (counts - 1.0)).sum() / len(rows) / (sides / cells).prod()
    # They fade towards the sample's faces, which are no edges of the survey.
    weights = weights * ((shares * (1 - shares)).prod(axis=0) * 4**dimensions) ** 2
    finest = sides.prod() ** (1 / dimensions) / 16 / 2 ** (OCTAVES - 1)
    places, bits = (points / finest).astype(np.int64), 12 // dimensions
    octaves = np.arange(OCTAVES)[::-1]
    power = np.array([_band_power(places >> octave, weights, bits) for octave in octaves])
    if power.min() < LEAST_POWER:
        return None
    # A cell smooths such a wave by this much.
    return Texture(density, np.pi / 2 / finest / 2.0**octaves, (power - 1) / np.sinc(0.25) ** 2)


def texture_of(catalog: Catalog, runner: Runner) -> Texture | None:
    """None if the points are too few, too flat or too regular for the model of a mesh's noise."""
    if "texture" not in catalog._known:
        chunks, token = catalog.chunks(runner), new_token()
        graph, ends = dict(chunks.blocks.graph), np.cumsum(chunks.index.sizes)
        middles = (np.arange(SAMPLES) + 0.5) / SAMPLES * ends[-1]
        step = max(round(SAMPLE_SIZE * len(ends) / ends[-1]), 1)
        firsts = np.unique(np.searchsorted(ends, middles) // step * step)
        keys = [(f"pilot-{token}", first) for first in firsts.tolist()]
        for key in keys:
            pieces = List(*map(TaskRef, chunks.blocks.keys[key[1] : key[1] + step]))
            add_task(graph, key, _texture, pieces, catalog.layout)
        found = runner.run(graph, keys, "sizing meshes")
        catalog._known["texture"] = _pooled(found) if all(found) else None
    return catalog._known["texture"]


def _pooled(found: list[Texture]) -> Texture:
    k = found[len(found) // 2].k
    excess = np.mean([own.power(k) - 1 for own in found], axis=0).clip(0)
    density = float(np.mean([own.density for own in found]))
    return Texture(density, k, np.maximum.accumulate(excess[::-1])[::-1])
