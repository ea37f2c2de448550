"""A window from randoms as a side: every random is painted, with its value in each mode."""

import numpy as np
from dask.task_spec import List

from daskxi import kernels
from daskxi.catalogs.regions import Regions
from daskxi.execution import Graph, Runner, add_data, new_token
from daskxi.integrals.rings.modes import Modes, Patches
from daskxi.integrals.rings.radial import Radial
from daskxi.integrals.rings.resolution import Resolution
from daskxi.integrals.rings.sides import Side, regions_of
from daskxi.lattices import Grid, Painted, Points, Stamp
from daskxi.windows.randoms import CELLS, PieceSource, Randoms, SortedRandoms, fetched

SETS = 8
MAX_CELLS = 2**15


def _points_of(
    piece: tuple[int, PieceSource], unit: float, modes: Radial | None, regions: Regions | None
) -> Points:
    """`modes` holds their values in place of masses."""
    randoms = Randoms.unpacked(fetched(piece[1]))
    vectors = kernels.sampling().to_vectors(np.ascontiguousarray(randoms.pixels))
    values = (randoms.weights / np.float32(unit))[:, None]
    if modes is not None:
        values = values * modes.masses.take(modes.cells_of(randoms.radii), axis=0)
    sets = np.random.default_rng(piece[0]).integers(SETS, size=len(values), dtype=np.int32)
    return Points(vectors, regions_of(vectors, regions), [Stamp(sets * values.shape[1], values)])


def modes_of(randoms: SortedRandoms, resolution: Resolution, depth: float, runner: Runner) -> Modes:
    """For bins whose narrowest is `depth` deep.

    Randoms that took the galaxies' redshifts have many pairs at exactly one distance, and the cells
    must not spread those beyond that bin.
    """
    wanted = 2 ** np.ceil(np.log2(2 * (randoms.far - randoms.near) / depth))
    cells = int(np.clip(wanted, CELLS, MAX_CELLS))
    if (patches := randoms.derived.get(cells)) is None:
        patches = Patches(randoms, cells, runner)
        randoms.derived.clear()
        randoms.derived[cells] = patches
    return patches.modes(resolution.polynomials, resolution.patterns)


class RandomsSide(Side):
    """It has no `modes` for bins of angle."""

    sets = SETS

    def __init__(self, randoms: SortedRandoms, modes: Modes | None) -> None:
        self.randoms, self.modes = randoms, modes
        self.parts = modes.values.shape[1] if modes else 1

    def add_painting(
        self, graph: Graph, grid: Grid, regions: Regions | None, runner: Runner
    ) -> Painted:
        randoms, modes = self.randoms, self.modes
        pieces = [List(k, randoms.source(k, graph, runner)) for k in range(len(randoms.pieces))]
        values = modes and modes.radial.holding(np.ascontiguousarray(modes.values, np.float32))
        shared = add_data(graph, (f"modes-{new_token()}", 0), values), runner.share(graph, regions)
        unit = float(randoms.sums[..., 1].sum()) / len(randoms)
        return self._add_tasks(graph, grid, _points_of, pieces, unit, *shared)

    def radial(self, fineness: float) -> Radial:
        assert self.modes is not None
        return self.modes.radial

    @property
    def last_polynomials(self) -> np.ndarray:
        """Which parts are the upper half of the polynomials."""
        count, parts = self.modes.polynomials if self.modes else 0, np.arange(self.parts)
        return (parts >= count // 2) & (parts < count)

    def radial_noise(self) -> Radial:
        """The n(z), and for each set a draw of the noise in it that the modes do not hold."""
        assert self.modes is not None
        masses, (_, weight, squared) = self.modes.radial.masses, self.randoms.sums.sum(axis=(0, 1))
        rng = np.random.default_rng(int(self.randoms.digest[:8], 16))
        draws = rng.standard_normal((len(masses), SETS))
        draws *= np.sqrt(masses[:, :1].clip(0) * squared) / weight
        draws -= masses @ (self.modes.values.T @ draws)
        return self.modes.radial.holding(np.hstack([masses[:, :1], draws]))

    def shares_of_self_pairs(self, weights: np.ndarray, regions: Regions) -> np.ndarray:
        """Among regions of these weights."""
        labels, own = regions.of_positions(self.randoms.sample), self.randoms.sample[:, 3]
        sums, squares = (np.bincount(labels, w, regions.size) for w in (own, own**2))
        found = weights * np.divide(squares, sums, out=np.zeros(len(sums)), where=sums > 0)
        return found / found.sum()
