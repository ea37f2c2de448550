"""A mask as a side, in HEALPix pixels of about the size of the lattice's cells.

The weight at a pixel's center is painted over the whole pixel, by Gauss's rule. Each set then looks
the mask up at a random place in it, and paints the difference there. So nothing is biased, and only
pixels with an edge in them add any noise.
"""

import functools

import numpy as np
from dask.task_spec import List

from daskxi import kernels
from daskxi.catalogs.regions import Regions
from daskxi.execution import Graph, Runner
from daskxi.files.healpix import DEEPEST, bits_below
from daskxi.integrals.rings.radial import FINEST_CELLS, Radial
from daskxi.integrals.rings.sides import Side, regions_of
from daskxi.lattices import Grid, Painted, Points, Stamp
from daskxi.windows.footprint import Footprint
from daskxi.windows.pixels import PIXEL_RADIUS, pixel_centers
from daskxi.windows.survey import Survey

# The pixels are listed in squares of so many orders less, and painted so many at once.
SQUARE_ORDERS = 3
PIXELS_AT_ONCE = 2**14


def _gauss_points(order: int) -> np.ndarray:
    """Four deepest pixels, counted from the start of a pixel of this order."""
    steps = ((0.5 + np.array([-1, 1]) / 12**0.5) * 2 ** (DEEPEST - order)).astype(int)
    # A NESTED number has the bits of its two coordinates in turns.
    spread = np.array([int(f"{step:b}", 4) for step in steps])
    return (spread[:, None] + 2 * spread).ravel()


def _squares_near(footprint: Footprint, order: int) -> np.ndarray:
    """The pixels of this order that may hold some of the footprint."""
    pixels = np.arange(12)
    for own in range(1, order + 1):
        pixels = (4 * pixels[:, None] + np.arange(4)).ravel()
        pixels = pixels[footprint._may_reach(pixel_centers(pixels, own), PIXEL_RADIUS / 2**own)]
    return pixels


def _points_of(
    batch: tuple[np.ndarray, tuple[int, ...], bool],
    order: int,
    sets: int,
    footprint: Footprint,
    regions: Regions | None,
) -> Points:
    """`batch` has squares of pixels, a seed, and whether to paint the sets' differences."""
    squares, seed, is_sampled = batch
    size = 1 << bits_below(order)
    starts = ((squares[:, None] << 2 * SQUARE_ORDERS) + np.arange(4**SQUARE_ORDERS)).ravel() * size
    central = footprint._weigh_pixels(starts + size // 4 * 3)
    if is_sampled:
        places = starts[:, None] + np.random.default_rng(seed).integers(
            size, size=(len(starts), sets)
        )
        changes = footprint._weigh_pixels(places.ravel()) - central.repeat(sets)
        kept = np.flatnonzero(changes)
        pixels, stamp = places.take(kept), Stamp(kept % sets, changes[kept, None])
    else:
        pixels = (starts[central > 0, None] + _gauss_points(order)).ravel()
        values = (central[central > 0] / 4).repeat(4)[:, None]
        stamp = Stamp(np.zeros(len(pixels), np.int32), values)
    vectors = kernels.sampling().to_vectors(pixels)
    return Points(vectors, regions_of(vectors, regions), [stamp], 1 if is_sampled else sets)


def painted_order(footprint: Footprint, cell: float, look_ups: int) -> tuple[int, bool]:
    """Of the pixels that are painted, and whether the footprint is even within each."""
    order = np.log2(look_ups * 4 * np.pi / cell**2 / 12) / 2
    order = int(np.clip(np.round(order), SQUARE_ORDERS, DEEPEST - 8))
    # A map is exact in its own pixels, and four times as many cost less than looking it up.
    order += footprint._order_of_pixels == order + 1
    return order, footprint._order_of_pixels <= order


class MaskSide(Side):
    """Each of its `sets` makes about `look_ups` in a cell. A map in coarse pixels needs one set."""

    def __init__(self, window: Survey, sets: int, look_ups: int, seed: tuple[int, ...]) -> None:
        self.window, self.sets, self._look_ups, self._seed = window, sets, look_ups, seed

    def add_painting(
        self, graph: Graph, grid: Grid, regions: Regions | None, runner: Runner
    ) -> Painted:
        footprint = self.window.footprint
        order, is_exact = painted_order(footprint, 2 * np.pi / grid.columns, self._look_ups)
        self.sets = 1 if is_exact else self.sets
        squares, step = _squares_near(footprint, order - SQUARE_ORDERS), PIXELS_AT_ONCE
        step //= 4**SQUARE_ORDERS
        kinds = (False,) if is_exact else (False, True)
        batches = [
            List(squares[start : start + step], (*self._seed, order, start), is_sampled)
            for start in range(0, len(squares), step)
            for is_sampled in kinds
        ]
        shared = runner.share(graph, footprint), runner.share(graph, regions)
        return self._add_tasks(graph, grid, _points_of, batches, order, self.sets, *shared)

    @functools.cached_property
    def _radial(self) -> Radial:
        selection = self.window.radial
        assert selection is not None
        r = np.linspace(selection.near, selection.far, 2 * FINEST_CELLS + 1)
        values = np.interp(r, selection.distances, selection.densities) * r**2
        # Simpson's rule is exact here.
        masses = values[:-1:2] + 4 * values[1::2] + values[2::2]
        masses[masses < np.finfo(float).eps * masses.max()] = 0
        width = (selection.far - selection.near) / FINEST_CELLS
        return Radial(selection.near, width, masses[:, None] / masses.sum())

    def radial(self, fineness: float) -> Radial:
        return self._radial.for_quadrature(fineness)
