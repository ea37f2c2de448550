"""Pair two fields on one lattice, strip by strip, without a graph or the other lattices."""

import itertools
from collections.abc import Iterator

import numpy as np

from daskxi import kernels
from daskxi.lattices.grid import Grid
from daskxi.lattices.patches import Box, Patch, Patches, box_around
from daskxi.lattices.sums import INSIDE, OWN_END, Partners, partners_around

# The tiles side by side in a strip, whose long rows keep the kernel's vectors full.
TILES_IN_A_STRIP = 8
# Near a pole each row has so many lags that only a few rows' stencils fit in memory.
MAX_LAGS = 2**21


def _strips(own: Patches, share: tuple[int, int]) -> Iterator[list[list[tuple[int, Patch]]]]:
    """For each row of tiles its strips, and for each of those its patches with their regions."""
    strips: dict[tuple[int, int], list[tuple[int, Patch]]] = {}
    for (row, column, region), patch in sorted(own.items()):
        strips.setdefault((row, column // TILES_IN_A_STRIP), []).append((region, patch))
    (part, parts), keys = share, list(strips)
    taken = keys[len(keys) * part // parts : len(keys) * (part + 1) // parts]
    for _, band in itertools.groupby(taken, lambda key: key[0]):
        yield [strips[key] for key in band]


def _row_ranges(grid: Grid, level: int, box: Box) -> list[range]:
    polar = max(box.row, box.end_row - 1, key=abs)
    lags = len(grid.stencils(level, range(polar, polar + 1))[0].rows_apart)
    rows, step = range(box.row, box.end_row), max(MAX_LAGS // max(lags, 1), 1)
    return [rows[start : start + step] for start in range(0, len(rows), step)]


def sums_in_strips(
    grid: Grid, level: int, own: Patches, others: Patches, inside: bool, share: tuple[int, int]
) -> Iterator[tuple[int, int, np.ndarray]]:
    """Parts of the sums in this lattice's rings, each after its layer and its own end's region.

    The layers are `OWN_END` and, if asked for, `INSIDE`. `share` is one of so many parts of `own`.
    """
    partners, weigh = Partners(others, grid.columns >> level), kernels.ring_sums().weigh_sums
    for band in _strips(own, share):
        boxes = [box_around(patch.box for _, patch in strip) for strip in band]
        for rows in _row_ranges(grid, level, box_around(boxes)):
            stencils, reach = grid.stencils(level, rows)
            for strip, whole in zip(band, boxes, strict=True):
                box = whole.within(whole._replace(row=rows.start, end_row=rows.stop))
                if box is None or not (near := list(partners.near(box.grown(*reach)))):
                    continue
                everyone = partners_around(stencils, reach, [patch for _, patch in near], box)
                for region in sorted({region for region, _ in strip}):
                    patches = [patch for its, patch in strip if its == region]
                    layers = {OWN_END: everyone}
                    alike = [patch for its, patch in near if its == region and inside]
                    if len(alike) == len(near):
                        layers[INSIDE] = everyone
                    elif alike and (part := box.within(box_around(p.box for p in patches))):
                        layers[INSIDE] = partners_around(stencils, reach, alike, part)
                    for (layer, around), patch in itertools.product(layers.items(), patches):
                        yield layer, region, weigh(patch.block, around, stencils.rings)
