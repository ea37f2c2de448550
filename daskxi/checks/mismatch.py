"""Estimate the offset in xi from a window, or randoms, that do not match the galaxies.

If the galaxies follow the window times 1 + e, xi is too high by the mean of e^2 over close pairs.
Clustering also makes the galaxies depart from the window, so the two must be told apart. The sample
is cut into cells along one coordinate, such as the distance, and into parts across it, such as
patches of the sky. Clustering is independent in two parts that lie far apart, and a mismatch is
common to them. So the mean product of their departures estimates the mean of e^2, and its scatter
among such pairs of parts says whether it is real.
"""

import functools
import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from daskxi import kernels, sky
from daskxi.catalogs.partition import Partition
from daskxi.windows.curve import places_on_curve

PARTS = 16
# The finest cells, and the coarser ones made of them. A smooth mismatch shows best in few cells.
CELLS = 256
# The patches of the sky along which those cells follow each other.
PATCHES = 64
LEVELS = (4, 8, 16, 64, 256)
# A level is used if the galaxies put this many in a cell of each part.
MIN_IN_A_CELL = 3
# The share of the pairs of parts that are too close to count as independent.
CLOSE_SHARE = 0.3
# In standard errors. By its form the significance cannot pass about 9.
THRESHOLD = 5.2
# Parts that lie closer than this, in Mpc/h, can share one wall of galaxies, and need more.
WALL_SIZE = 100.0
THRESHOLD_IF_SMALL = 7.5
# A stretch beyond the last galaxy is empty for a reason if it should hold this many.
MISSING_AT_AN_END = 150
SMALLEST_OFFSET = 1e-3


class Sample(NamedTuple):
    """Positions and weights, of galaxies or of what stands for their window."""

    points: np.ndarray
    weights: np.ndarray


class Mismatch(NamedTuple):
    """`kind` is "radial", "angular", "x", "y", "z" or "apart".

    `empty` is the share of the window that holds next to no galaxies.
    """

    kind: str
    offset: float
    empty: float


class _View(NamedTuple):
    """For galaxies and reference: the coordinate along the cells, and the number of the part."""

    kind: str
    along: tuple[np.ndarray, ...]
    parts: tuple[np.ndarray, ...]
    # A stretch of the coordinate has the volume d(coordinate^power). With 0, its mass is used.
    power: int
    # Of the parts, or NaN where a part is empty; and whether they are in Mpc/h.
    centers: np.ndarray
    in_mpc: bool


def _view(
    kind: str, along: tuple, across: tuple, power: int, scale: float | None, oblique: bool = False
) -> _View:
    """Cut the galaxies into parts by their coordinates `across`. Mpc/h are those times `scale`."""
    some = across[0][:2048]
    cells = Partition.of_sample(some, PARTS, oblique=oblique)
    own = cells.cells(some)
    with np.errstate(invalid="ignore"):
        sums = np.array([np.bincount(own, axis, PARTS) for axis in some.T])
        centers = (sums / np.bincount(own, minlength=PARTS)).T * (scale or 1)
    return _View(kind, along, tuple(map(cells.cells, across)), power, centers, scale is not None)


@functools.lru_cache(maxsize=4)
def _patches_of(directions: bytes) -> Partition:
    """They take longer than the rest of the check, and many mocks have the same."""
    return Partition.of_sample(np.frombuffer(directions).reshape(-1, 3), PATCHES, oblique=True)


def _sky_views(samples: tuple[Sample, Sample], observer: np.ndarray) -> Iterator[_View]:
    points = [sample.points - observer for sample in samples]
    radii = tuple(sky.distances(p) for p in points)
    directions = tuple(sky.directions(p) for p in points)
    yield _view("radial", radii, directions, 3, float(np.median(radii[0][:4096])), oblique=True)
    # Neighbouring numbers of a k-d tree's cells make compact patches, as a curve does within those.
    patches = _patches_of(directions[1][:4096].tobytes())
    places = tuple(
        patches.cells(d).astype(np.int64) << 54
        | places_on_curve(kernels.sampling().to_pixels(d.T.copy())) >> 8
        for d in directions
    )
    yield _view("angular", places, tuple(np.outer(r, [1.0, 0, 0]) for r in radii), 0, 1.0)


def _axis_views(samples: tuple[Sample, Sample], dimensions: int) -> Iterator[_View]:
    for axis in range(dimensions):
        across = tuple(sample.points * (np.arange(3) != axis) for sample in samples)
        yield _view("xyz"[axis], tuple(s.points[:, axis] for s in samples), across, 1, 1.0)


def _stripe_views(samples: tuple[Sample, Sample]) -> Iterator[_View]:
    """Without distances, the cells are stripes on the sky, and the parts stripes across them."""
    _, axes = np.linalg.eigh(np.cov(samples[1].points[:4096].T))
    for along, across in itertools.permutations(axes.T[1:]):
        bands = tuple(np.outer(sample.points @ across, [1.0, 0, 0]) for sample in samples)
        yield _view("angular", tuple(s.points @ along for s in samples), bands, 0, None)


def _far_pairs(view: _View, usable: np.ndarray) -> tuple[np.ndarray, np.ndarray, float]:
    """The pairs of parts that count as independent, and the significance that they must reach."""
    first, second = np.nonzero(np.triu(np.outer(usable, usable), 1))
    distances = np.linalg.norm(view.centers[first] - view.centers[second], axis=1)
    far = distances >= np.quantile(distances, CLOSE_SHARE)
    is_small = view.in_mpc and np.median(distances[far]) < WALL_SIZE
    return first[far], second[far], THRESHOLD_IF_SMALL if is_small else THRESHOLD


def _examine(view: _View, samples: tuple[Sample, Sample]) -> Mismatch | None:
    galaxies, reference = samples
    order = np.argsort(view.along[1])
    ranked, mass = view.along[1][order], np.cumsum(np.abs(reference.weights[order]))
    cuts = ranked[np.searchsorted(mass, np.linspace(0, mass[-1], CELLS + 1)).clip(0, len(mass) - 1)]
    # Values that are in order are placed several times as fast.
    cells = np.searchsorted(cuts[1:-1], view.along[0], "right"), np.empty_like(order)
    cells[1][order] = np.searchsorted(cuts[1:-1], ranked, "right")
    found, expected = (
        np.bincount(parts * CELLS + own, s.weights, PARTS * CELLS).reshape(PARTS, CELLS)
        for parts, own, s in zip(view.parts, cells, samples, strict=True)
    )
    usable = (found.sum(axis=1) > 0) & (expected.sum(axis=1) > 0) & ~np.isnan(view.centers[:, 0])
    if found[~usable].sum() > found.sum() / 2:
        return Mismatch("apart", np.inf, 1.0)
    if usable.sum() < PARTS // 2:
        return None

    # Close pairs are commoner where the window is dense, so a departure weighs more there.
    shares = expected.sum(axis=0) / expected.sum()
    volumes = np.diff(cuts.astype(float) ** view.power) if view.power else np.abs(shares)
    pairs = shares**2 / np.maximum(volumes, 1e-3 * volumes.mean() + 1e-300)
    pairs /= pairs.sum()
    first, second, threshold = _far_pairs(view, usable)
    differences = np.zeros(found.shape)
    differences[usable] = np.subtract(
        *(side[usable] / side[usable].sum(axis=1, keepdims=True) for side in (found, expected))
    )
    best = _empty_ends(view, len(galaxies.weights), ranked, mass, pairs)
    for level in LEVELS:
        if min(len(galaxies.weights), 2 * len(reference.weights)) < MIN_IN_A_CELL * PARTS * level:
            break
        share, weight, filled, departures = (
            values.reshape(*values.shape[:-1], level, -1).sum(axis=-1)
            for values in (shares, pairs, found.sum(axis=0) / found.sum(), differences)
        )
        departures = np.divide(departures, share, out=np.zeros(departures.shape), where=share > 0)
        products = departures[first] * departures[second]
        evidence = products @ share
        if evidence.sum() > threshold * np.linalg.norm(evidence):
            offset = float(np.mean(products @ weight))
            if best is None or offset > best.offset:
                empty = max(share[filled < 0.05 * share].sum(), best.empty if best else 0)
                best = Mismatch(view.kind, offset, float(empty))
    return best


def _empty_ends(
    view: _View, galaxies: int, ranked: np.ndarray, mass: np.ndarray, pairs: np.ndarray
) -> Mismatch | None:
    """A window that reaches beyond the last galaxy needs no parts to show, however thin the rim."""
    if not view.power:
        return None
    places = np.searchsorted(ranked, [view.along[0].min(), view.along[0].max()], "right")
    ends = np.append(0, mass)[places] / mass[-1]
    empty = 1 - np.ptp(ends)
    if empty * min(galaxies, 10 * len(mass)) < MISSING_AT_AN_END:
        return None
    filled = np.ptp(np.interp(ends, np.linspace(0, 1, CELLS + 1), np.append(0, pairs.cumsum())))
    offset = filled * (empty / max(1 - empty, 1e-3)) ** 2 + 1 - filled
    return Mismatch(view.kind, float(offset), float(empty))


def find_mismatches(
    galaxies: Sample, reference: Sample, frame: str, dimensions: int, observer: np.ndarray | None
) -> list[Mismatch]:
    """Both samples must be in random order. `observer` is None if distances have no meaning."""
    samples = galaxies, reference
    if min(len(sample.weights) for sample in samples) < MIN_IN_A_CELL * PARTS * LEVELS[0]:
        return []
    ways = [_stripe_views(samples)] if frame == "angular" else []
    if frame != "angular" and observer is not None and dimensions == 3:
        ways.append(_sky_views(samples, observer))
    if frame == "cartesian":
        ways.append(_axis_views(samples, dimensions))
    # Each way sees the whole mismatch, spread over its views. The one that sees most is kept.
    found = [[m for view in views if (m := _examine(view, samples))] for views in ways]
    totals = [sum(m.offset for m in way if m.kind != "apart") for way in found]
    if max(totals) > SMALLEST_OFFSET:
        return [m for m in found[int(np.argmax(totals))] if m.kind != "apart"]
    return [m for way in found for m in way if m.kind == "apart"][:1]
