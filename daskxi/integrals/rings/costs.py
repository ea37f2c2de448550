"""Which rows of bins are worth a lattice. The times only choose between two right answers.

They are for one core, from benchmarks/windows.py. Either way costs about the same near the row
where they meet, so a factor of 2 in any of them hardly matters.
"""

import functools

import numpy as np

from daskxi import sky
from daskxi.bins import Bins, ThetaBins
from daskxi.catalogs.sampling import thinned
from daskxi.counting.pairs import count_pairs
from daskxi.execution import Runner
from daskxi.integrals.problem import Request
from daskxi.integrals.rings.floor import is_countable, sides_of
from daskxi.integrals.rings.resolution import COARSEST, Resolution
from daskxi.lattices.grid import CELLS_BY_KNOT, crowding, emptiest_axes
from daskxi.windows.survey import Survey
from daskxi.windows.window import Window, mass_sample

# A counted pair, in bins of one axis; and a random that is counted at all.
PAIR_SECONDS, POINT_SECONDS = 8e-10, 4e-7
# A row of a term by `Shells`, to 1e-4, if a tenth of its partners fall outside the window.
SHELLS_SECONDS, SHELLS_POWER = 0.1, 0.7
# The lattices at all; each node and field of a window; and each point that is painted.
START_SECONDS, NODE_SECONDS, PAINT_SECONDS = 0.15, 2e-7, 1e-7
# The values that the finest lattices may hold.
MAX_VALUES = 2**25
# The lattices serve a row if its angle is at least so many times that between their first knots.
KNOTS_IN_A_ROW = 2.0
# They start with so many, where they can.
FIRST_KNOTS = 3.0
SAMPLE, PAIRED_SAMPLE = 2**15, 2**12


def _row_angles(request: Request, distance: float) -> np.ndarray:
    """The smallest angle that each row tells from others."""
    bins, cut = request.problem.bins, request.problem.cut
    edges = np.radians(bins.edges) if isinstance(bins, ThetaBins) else bins.edges / distance
    angles = np.where(edges[:-1] > 0, edges[:-1], edges[1:] / 2)
    if cut is None:
        return angles
    # What a cut takes is small beside a row that is much wider.
    return np.clip(max(np.radians(cut.theta or 0), (cut.rp or 0) / distance), angles / 4, angles)


def _area_of(window: Window) -> float:
    assert isinstance(window, Survey)
    return window._randoms.area if window._randoms else window.footprint.mapped_area


def _in_rows(bins: Bins) -> Bins:
    """One column, after a first row for the pairs that are closer than the bins."""
    edges = np.append(min(bins.edges[1] * 1e-9, bins.edges[0] / 2), bins.edges)
    edges[1] = max(edges[1], bins.edges[1] * 1e-9)
    return bins.with_edges(edges, *(own[[0, -1]] for own in bins.all_edges[1:]))


class Costs:
    """`allowed` is roughly the relative error that each row of a term may have."""

    def __init__(self, requests: list[Request], allowed: np.ndarray, runner: Runner) -> None:
        self._requests, self._allowed, self._runner = requests, allowed, runner
        sides = {id(side): side for request in requests for side in sides_of(request)}
        self._windows = [side for side in sides.values() if isinstance(side, Window)]
        self._points = sum(len(getattr(s, "_randoms", s) or ()) for s in sides.values())
        self._samples = {
            key: mass_sample(side, SAMPLE)[0]
            if isinstance(side, Window)
            else thinned(side, PAIRED_SAMPLE, runner)[:, :3]
            for key, side in sides.items()
        }
        rows = np.concatenate(list(self._samples.values()))
        self._directions, problem = sky.directions(rows), requests[0].problem
        distance = float(np.quantile(sky.distances(rows), 0.9))
        self.angles = _row_angles(requests[0], distance)
        width = np.sqrt(min(map(_area_of, self._windows))) * distance / problem.bins.reach
        self.opening = float(np.clip(width / 2, 0.01, 1))

    @functools.cached_property
    def axes(self) -> np.ndarray:
        return emptiest_axes(self._directions[:: len(self._directions) // 512 + 1])

    def rows_for(self, resolution: Resolution) -> np.ndarray:
        """Whether the lattices can serve each row."""
        return self.angles >= KNOTS_IN_A_ROW * resolution.finest * (1 - 1e-9)

    def nodes(self, finest: float) -> float:
        """Those of the finest lattice. A ragged window takes more than its area."""
        cell, side = finest / CELLS_BY_KNOT, 8
        cubes = np.floor(self._directions / (side * cell)) @ np.sqrt([2, 3e7, 5e13])
        # A surface passes through 1.5 cubes for each face that its area would cover.
        touched = len(np.unique(cubes)) * side**2 / 1.5
        return max(touched, max(map(_area_of, self._windows)) / cell**2)

    def lattice_seconds(self, resolution: Resolution, fields: tuple[int, int]) -> float:
        """Infinite if they would not fit in memory. `fields` are the windows' and the galaxies'."""
        nodes = self.nodes(resolution.finest)
        if nodes * sum(fields) > MAX_VALUES:
            return np.inf
        lags = (resolution.density / Resolution.density) ** 2 * crowding(
            self._directions, self.axes[2]
        )
        masks = sum(window._randoms is None for window in self._windows)
        painted = self._points + masks * nodes * resolution.look_ups * fields[0]
        start = START_SECONDS * resolution.quadrature**2
        return start + nodes * fields[0] * lags * NODE_SECONDS + painted * PAINT_SECONDS

    def _shares(self, request: Request) -> np.ndarray:
        """Of all pairs, those that are closer than the bins, and those in each row."""
        first, second = (self._samples[id(side)] for side in sides_of(request))
        bins = _in_rows(request.problem.bins)
        count = count_pairs(first[:PAIRED_SAMPLE], second[-PAIRED_SAMPLE:], bins=bins)
        return count.run_together([count], self._runner, "planning")[0].normalized.ravel()

    @functools.cached_property
    def _floor(self) -> tuple[np.ndarray, np.ndarray]:
        """For each row, the seconds to count up to it, and those of `Shells` in it alone."""
        counting, shells = np.zeros((2, len(self.angles)))
        for request in self._requests:
            (own, target), bins = sides_of(request), request.problem.bins
            shares = self._shares(request)
            if is_countable(own) and is_countable(target):
                first, second = (
                    len(getattr(side, "_randoms", side) or ()) for side in (own, target)
                )
                pairs = first * second * np.cumsum(shares)[1:] / (1 + (own is target))
                counting += pairs * PAIR_SECONDS * len(bins.shape) + second * POINT_SECONDS
                continue
            densities = shares[1:] / _in_rows(bins).volumes().ravel()[1:]
            fullest = densities[shares[1:] * PAIRED_SAMPLE**2 > 100].max(initial=0)
            # Rows that are narrower than the fullest have too few pairs here to tell.
            inside = np.maximum.accumulate(densities[::-1])[::-1] / max(fullest, 1e-300)
            variances = np.clip(1 / np.maximum(inside, 1e-4) - 1, 0.1, None) if fullest else 0.1
            work = (variances / 0.1 * (1e-4 / self._allowed) ** 2) ** SHELLS_POWER
            shells += SHELLS_SECONDS * work * (3 if request.problem.regions else 1)
        return counting, shells

    def floor_seconds(self, rows: np.ndarray) -> float:
        counting, shells = self._floor
        return float(counting[rows].max(initial=0) + shells[rows].sum())

    def cheapest(self, start: Resolution, fields: tuple[int, int]) -> Resolution | None:
        """None unless the lattices halve the time. Only `finest` differs from the `start`."""
        best, least = None, self.floor_seconds(self.angles > 0) / 2
        for angle in self.angles[::-1].tolist() if least > START_SECONDS else ():
            own = start.at(min(angle / FIRST_KNOTS, COARSEST))
            if (seconds := self.lattice_seconds(own, fields)) > least:
                break
            if (seconds := seconds + self.floor_seconds(self.angles < angle)) < least:
                best, least = own, seconds
        return best

    def of_size(self, start: Resolution, nodes: float, fields: tuple[int, int]) -> Resolution:
        """With about so many nodes, as far as memory allows and the first row has use for them."""
        area, nodes = max(map(_area_of, self._windows)), min(nodes, MAX_VALUES / sum(fields))
        finest = max(CELLS_BY_KNOT * np.sqrt(area / nodes), self.angles[0] / KNOTS_IN_A_ROW**3)
        return start.at(float(min(finest, COARSEST)))
