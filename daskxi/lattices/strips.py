"""Pair two fields on one lattice by FFT, strip by strip. With one field a side, that is quickest.

An FFT adds up the pairs at each lag over all rows of a strip, but each row has its own stencil.
Those change slowly, so that a row's is interpolated between the stencils of three rows.
"""

from collections.abc import Iterator

import numpy as np
from scipy import fft, sparse

from daskxi.kernels.lattices import Stencils
from daskxi.lattices.grid import Grid
from daskxi.lattices.patches import Box, Patch, Patches, added, box_around
from daskxi.lattices.sums import INSIDE, OWN_END, Partners

MAX_ROWS, COLUMNS = 256, 1024
# Within a strip no ring moves by more cells than this, and the latitude by no more radians.
# The interpolation is then good to 1% in the finest detail, and to 1e-6 for a smooth field.
DRIFT, MAX_HEIGHT = 0.5, 0.05


def strip_rows(cell: float, angle: float, latitude: float) -> int:
    """The height of a strip up to this latitude, for rings up to this angle."""
    slope = np.tan(min(latitude + angle / 2, np.pi / 2))
    return int(np.clip(min(DRIFT / (angle * slope), MAX_HEIGHT / cell), 3, MAX_ROWS))


def _bands(grid: Grid, level: int, rows: range) -> Iterator[range]:
    cell, angle = grid.cell_of(level), grid.angle_of(level)
    while rows:
        most = strip_rows(cell, angle, abs(rows[0]) * cell)
        height = min(most, strip_rows(cell, angle, abs(rows[0] + most) * cell))
        yield rows[:height]
        rows = rows[height:]


def _as_matrix(stencils: Stencils, reach: tuple[int, int]) -> sparse.spmatrix:
    """From the sums at all lags within the reach to the rings of one row, and a spare one."""
    (down, along), rings = reach, stencils.rings + 1
    middles = (stencils.rows_apart + down) * (2 * along + 1) + along
    lags = np.array([middles + stencils.columns_apart, middles - stencils.columns_apart]).repeat(4)
    intervals = np.arange(len(stencils.starts) - 1).repeat(np.diff(stencils.starts))
    targets = np.tile(stencils.targets[intervals[:, None] + np.arange(4)].ravel(), 2)
    weights = np.tile(stencils.weights.astype(np.float64), 2)
    return sparse.coo_array((weights, (targets, lags)), (rings, (2 * down + 1) * (2 * along + 1)))


class _Band:
    """Some rows, with the stencils of three."""

    def __init__(self, grid: Grid, level: int, rows: range) -> None:
        # Near Chebyshev's points.
        knots = sorted({rows[len(rows) // 15], rows[len(rows) // 2], rows[-1 - len(rows) // 15]})
        stencils, reaches = zip(
            *(grid.stencils(level, range(k, k + 1)) for k in knots), strict=True
        )
        down, along = np.max(reaches, axis=0).tolist()
        self.rows, self.reach = rows, (down, along)
        self._matrices = [_as_matrix(own, self.reach) for own in stencils]
        # How much of each stencil each row takes.
        self._shares = np.ones((len(knots), len(rows)), np.float32)
        for share, knot in zip(self._shares, knots, strict=True):
            for other in set(knots) - {knot}:
                share *= (np.array(rows) - other) / (knot - other)

    def spectra(self, own: Patch, shape: list[int]) -> np.ndarray:
        """Of the own field, times the rows' shares in each stencil."""
        shares = self._shares[:, own.row - self.rows.start :][:, : len(own.values), None]
        return fft.fft(shares * fft.rfft(own.values[..., 0], shape[1]), shape[0], axis=1).conj()

    def sums(self, spectra: np.ndarray, partners: Patch, shape: list[int]) -> np.ndarray:
        """In the rings. The partners begin a whole reach before the own field."""
        (down, along), cross = self.reach, spectra * fft.rfft2(partners.values[..., 0], shape)
        rows = fft.ifft(cross, axis=1, overwrite_x=True)[:, : 2 * down + 1]
        lags = fft.irfft(rows, shape[1])[..., : 2 * along + 1].reshape(len(rows), -1)
        return np.sum([m @ own for m, own in zip(self._matrices, lags, strict=True)], axis=0)[:-1]


def _strips(band: _Band, patches: list[tuple[int, Patch]]) -> Iterator[tuple[int, Patch]]:
    """What the patches have in these rows, in pieces of one region."""
    pieces: dict[tuple[int, int], list[Patch]] = {}
    # Near a pole the margins are wide.
    width = max(COLUMNS, 4 * band.reach[1])
    for region, patch in patches:
        for number in range(patch.column // width, (patch.box.end_column - 1) // width + 1):
            pieces.setdefault((number, region), []).append(patch)
    for (number, region), own in sorted(pieces.items()):
        strip = Box(band.rows.start, number * width, band.rows.stop, (number + 1) * width)
        yield region, added(own, strip.within(box_around(patch.box for patch in own)))


def sums_in_strips(
    grid: Grid, level: int, own: Patches, others: Patches, inside: bool, share: tuple[int, int]
) -> Iterator[tuple[int, int, np.ndarray]]:
    """Parts of the sums in this lattice's rings, each after its layer and its own end's region.

    The layers are `OWN_END` and, if asked for, `INSIDE`. `share` is one of so many parts of `own`.
    """
    if not (patches := [(key[2], patch) for key, patch in own.items()]):
        return
    partners = Partners(others, grid.columns >> level)
    firsts, _, ends, _ = np.transpose([patch.box for _, patch in patches])
    for rows in list(_bands(grid, level, range(firsts.min(), ends.max())))[share[0] :: share[1]]:
        if not len(here := np.flatnonzero((firsts < rows.stop) & (ends > rows.start))):
            continue
        band = _Band(grid, level, rows)
        for region, strip in _strips(band, [patches[k] for k in here]):
            box = strip.box.grown(*band.reach)
            if not (near := list(partners.near(box))):
                continue
            shape = [fft.next_fast_len(size, real=True) for size in box.shape]
            spectra = band.spectra(strip, shape)
            sums = band.sums(spectra, added([patch for _, patch in near], box), shape)
            yield OWN_END, region, sums
            if alike := [patch for its, patch in near if inside and its == region]:
                is_all = len(alike) == len(near)
                yield (
                    INSIDE,
                    region,
                    sums if is_all else band.sums(spectra, added(alike, box), shape),
                )
