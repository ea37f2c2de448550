"""Which rows of bins are worth a lattice. The times only choose between two right answers.

They are for one core, from benchmarks/windows.py. Either way costs about the same near the row
where they meet, so a factor of 2 in any of them hardly matters.
"""

import dataclasses
import functools

import numpy as np

from daskxi import sky
from daskxi.bins import Bins, ThetaBins
from daskxi.catalogs.catalog import Catalog
from daskxi.counting.cuts import NO_CUT
from daskxi.counting.pairs import count_pairs
from daskxi.execution import Runner
from daskxi.integrals.budget import Budget
from daskxi.integrals.problem import Request
from daskxi.integrals.rings.floor import (
    PAIR_SECONDS,
    PAIRED_SAMPLE,
    POINT_SECONDS,
    Options,
    area_of,
    is_countable,
    sample_of,
    sampled,
    sides_of,
)
from daskxi.integrals.rings.masks import painted_order
from daskxi.integrals.rings.nodes import make_nodes
from daskxi.integrals.rings.randoms import SETS
from daskxi.integrals.rings.resolution import COARSEST, Fineness, Resolution, Setting
from daskxi.integrals.sizing import LOOK_UP_SECONDS, seconds_by_row
from daskxi.lattices.grid import crowding, emptiest_axes
from daskxi.lattices.splines import CELLS_BY_KNOT
from daskxi.windows.survey import Survey
from daskxi.windows.window import Window, mass_sample

# The lattices at all; a point that is painted; and a lag of a node and field.
START_SECONDS, PAINT_SECONDS, LAG_SECONDS = 0.1, 1.2e-7, 8e-9
# A point of the quadrature in all shells; and the same for each product of two sides' modes.
QUADRATURE_SECONDS = 4e-6, 4e-7
# The overlap of two modes at all offsets.
OVERLAP_SECONDS = 4e-3
# With their refinement, lattices take so many times as long as at first.
USUAL_WORK = 1.5
# The values that the finest lattices may hold, of which the galaxies usually have so many a node.
MAX_VALUES, CLASSES = 2**25, 32
# The lattices serve a row if its angle is at least so many times that between their first knots.
KNOTS_IN_A_ROW = 2.0
# The row for which they are chosen has so many.
FIRST_KNOTS = 2.5
# The price of a floor that is only the last resort.
NEVER_SECONDS = 1e12
SAMPLE = 8 * PAIRED_SAMPLE


def _size_of(side: Catalog | Window) -> int:
    """Its galaxies or randoms."""
    return len(side if isinstance(side, Catalog) else side._randoms or ())


def _grain_of(window: Window) -> float:
    assert isinstance(window, Survey)
    return 0.0 if window._randoms else window.footprint._grain


def _row_angles(request: Request, distance: float) -> np.ndarray:
    """The smallest angle that each row tells from others."""
    bins, cut = request.problem.bins, request.problem.cut
    edges = np.radians(bins.edges) if isinstance(bins, ThetaBins) else bins.edges / distance
    angles = np.where(edges[:-1] > 0, edges[:-1], edges[1:] / 2)
    if cut is None:
        return angles
    # What a cut takes is small beside a row that is much wider.
    return np.clip(max(np.radians(cut.theta or 0), (cut.rp or 0) / distance), angles / 4, angles)


def _in_rows(bins: Bins) -> Bins:
    """One column, after a first row for the pairs that are closer than the bins."""
    edges = np.append(min(bins.edges[1] * 1e-9, bins.edges[0] / 2), bins.edges)
    edges[1] = max(edges[1], bins.edges[1] * 1e-9)
    return bins.with_edges(edges, *(own[[0, -1]] for own in bins.all_edges[1:]))


def _filled(sample: np.ndarray, area: float, chord: float) -> float:
    """The share of the sky within this chord of a window's point that the window covers."""
    directions = sky.directions(sample[:PAIRED_SAMPLE])
    centers = directions[:: len(directions) // 256 + 1]
    return float(np.mean(centers @ directions.T > 1 - chord**2 / 2) * area / (np.pi * chord**2))


class Costs:
    """`budget` says how long `Shells` must sample."""

    def __init__(
        self, requests: list[Request], budget: Budget, options: Options, runner: Runner
    ) -> None:
        self._requests, self._budget = requests, budget
        self._options, self._runner = options, runner
        sides = {id(side): side for request in requests for side in sides_of(request)}
        self._windows = [side for side in sides.values() if isinstance(side, Window)]
        self.has_quasi_randoms = any(w._randoms and w._randoms.quasi_random for w in self._windows)
        self._points = sum(map(_size_of, sides.values()))
        self._samples = {
            key: mass_sample(side, SAMPLE)[0]
            if isinstance(side, Window)
            else sample_of(side, runner)
            for key, side in sides.items()
        }
        rows = np.concatenate(list(self._samples.values()))
        self._directions = sky.directions(rows)
        near, distance = np.quantile(sky.distances(rows), [0.1, 0.9]).tolist()
        # In a narrow field, even the pairs of a wide row are close on the sky.
        radius = np.sqrt(min(map(area_of, self._windows))) / 2
        self._own_angles = angles = _row_angles(requests[0], distance)
        # Knots that resolve all the detail of a mask serve narrower rows too.
        resolved = KNOTS_IN_A_ROW * min(map(_grain_of, self._windows))
        self.angles = np.clip(resolved, angles, KNOTS_IN_A_ROW**3 * angles).clip(max=radius)
        chord = min(budget.bins.reach / max(near, 1e-300), 1)
        filled = min(_filled(self._samples[id(own)], area_of(own), chord) for own in self._windows)
        # A stripe fills about the share of that sky which its width is of the reach.
        self.opening = float(np.clip(filled, 0.01, 1))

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
        return max(touched, max(map(area_of, self._windows)) / cell**2)

    def _sets(self, mask: Window, resolution: Resolution) -> int:
        assert isinstance(mask, Survey)
        cell = resolution.finest / CELLS_BY_KNOT
        _, is_exact = painted_order(mask.footprint, cell, resolution.look_ups)
        return 1 if is_exact else self._options.method.repeats

    def _fields(self, resolution: Resolution) -> tuple[int, int, int]:
        """Roughly: the windows' modes, their fields, and those of the galaxies."""
        is_angular = isinstance(self._budget.bins, ThetaBins)
        has_classes = not is_angular and any(r.galaxies is not None for r in self._requests)
        has_modes = not is_angular and any(window._randoms for window in self._windows)
        modes = resolution.polynomials + resolution.patterns // 4 if has_modes else 1
        fields = sum(
            SETS * modes if w._randoms else self._sets(w, resolution) for w in self._windows
        )
        return modes, fields, CLASSES * resolution.classes if has_classes else 1

    @functools.cached_property
    def _quadrature_points(self) -> int:
        if isinstance(bins := self._budget.bins, ThetaBins):
            return 0
        nodes = make_nodes(bins, False, Fineness(1, 1), NO_CUT, 0, self.opening)
        return len(nodes.lengths) * len(nodes.lows) * len(self._requests)

    def lattice_seconds(self, resolution: Resolution) -> float:
        """Infinite if they would take too much memory, or too many look-ups."""
        nodes, (modes, fields, classes) = self.nodes(resolution.finest), self._fields(resolution)
        sets = sum(self._sets(w, resolution) for w in self._windows if w._randoms is None)
        look_ups = nodes * resolution.look_ups * sets
        if nodes * (fields + classes) > MAX_VALUES or look_ups > self._options.max_samples:
            return np.inf
        lags = (resolution.density + 3) ** 2
        lags *= crowding(self._directions, self.axes[2])
        # Nodes are paired only around the smaller window.
        areas = list(map(area_of, self._windows))
        lags *= min(4 * min(areas) / max(areas), 1)
        points = self._quadrature_points * resolution.distances**2 * resolution.directions
        return (
            START_SECONDS
            + LAG_SECONDS * nodes * (fields + 6 * bool(self._requests[0].problem.regions)) * lags
            + PAINT_SECONDS * (self._points + look_ups + nodes * classes / 2)
            + points * (QUADRATURE_SECONDS[0] + QUADRATURE_SECONDS[1] * modes**2)
            + OVERLAP_SECONDS * resolution.distances * resolution.directions * modes**2
        )

    def _shares(self, request: Request) -> np.ndarray:
        """Of all pairs, those that are closer than the bins, and those in each row."""
        first, second = (self._samples[id(side)] for side in sides_of(request))
        bins = _in_rows(request.problem.bins)
        count = count_pairs(first[:PAIRED_SAMPLE], second[-PAIRED_SAMPLE:], bins=bins)
        return count.run_together([count], self._runner, "planning")[0].normalized.ravel()

    @functools.cached_property
    def _floor(self) -> tuple[np.ndarray, np.ndarray]:
        """For each row, the seconds to count up to it, and the two of `seconds_by_row`."""
        counting, shells = np.zeros(len(self.angles)), np.zeros((2, len(self.angles)))
        bins = self._budget.bins
        for request in self._requests:
            if all(map(is_countable, sides := sides_of(request))):
                first, second = map(_size_of, sides)
                pairs = first * second * np.cumsum(self._shares(request))[1:]
                pairs /= 1 + (sides[0] is sides[1])
                counting += pairs * PAIR_SECONDS * len(bins.shape) + second * POINT_SECONDS
        if self.has_quasi_randoms:
            # `Shells` would see only a separable model of them, so it is the last resort.
            shells += NEVER_SECONDS
        elif integrals := sampled(self._requests, bins, self._options, self._runner):
            shells = seconds_by_row(integrals, self._budget, self._runner)
        return counting, shells

    def floor_seconds(self, rows: np.ndarray, at_worst: bool = True) -> float:
        counting, shells = self._floor
        return float(counting[rows].max(initial=0) + shells[int(at_worst), rows].sum())

    @property
    def floor_by_row(self) -> np.ndarray:
        return self._floor[0] + self._floor[1][1]

    @property
    def floor_loads(self) -> np.ndarray:
        """Those that the floor would reach in each row: 1, unless `max_samples` stops `Shells`."""
        return np.maximum(self._floor[1][1] / (self._options.max_samples * LOOK_UP_SECONDS), 1)

    def allowance(self, first: Resolution) -> float:
        """The seconds for refining. If all of them are lost, the floor takes half as long again."""
        own = self.lattice_seconds(first)
        # The limit on the work of `Shells` holds here too, but it leaves room for a few attempts.
        most = self._floor[0].max() + self._options.max_samples * LOOK_UP_SECONDS + 4 * own
        return min(self.floor_seconds(self.angles > 0) / 2 - own, most)

    def seconds(self, first: Resolution | None) -> float:
        """Of all rows, if the lattices start at this resolution or are not used."""
        if first is None:
            return self.floor_seconds(self.angles > 0, at_worst=False)
        narrow = self.floor_seconds(~self.rows_for(first), at_worst=False)
        return USUAL_WORK * self.lattice_seconds(first) + narrow

    def cheapest(self, start: Resolution) -> Resolution | None:
        """None unless the lattices halve the time. Only `finest` differs from the `start`."""
        best, least = None, self.seconds(None) / 2
        for angle in self.angles[::-1].tolist() if least > START_SECONDS else ():
            own = start.at(min(angle / FIRST_KNOTS, COARSEST))
            if (seconds := USUAL_WORK * self.lattice_seconds(own)) > least:
                break
            if (seconds := seconds + self.floor_seconds(self.angles < angle, False)) < least:
                best, least = own, seconds
        return best

    def sharpened(self, first: Resolution) -> Resolution:
        """A row's error is told best if it spans several knots, so it does if that is cheap."""
        wanted = self._own_angles[self.rows_for(first)].min(initial=np.inf) / FIRST_KNOTS
        most = self.lattice_seconds(first) + 2 * START_SECONDS
        for finest in np.geomspace(min(wanted, first.finest), first.finest, 4).tolist():
            if self.lattice_seconds(first.at(finest)) <= most:
                return first.at(finest)
        return first

    def _within_memory(self, start: Resolution, finest: float) -> Resolution:
        nodes = MAX_VALUES / sum(self._fields(start)[1:])
        return start.at(float(np.clip(finest, self._finest_with(nodes), COARSEST)))

    def _finest_with(self, nodes: float) -> float:
        return CELLS_BY_KNOT * np.sqrt(max(map(area_of, self._windows)) / nodes)

    def finest_possible(self, start: Resolution) -> Resolution:
        """For as many rows as memory allows."""
        return self._within_memory(start, self.angles[0] / FIRST_KNOTS)

    def of_size(self, start: Resolution, nodes: float) -> Resolution:
        """With the work of so many nodes. What the first row has no use for goes elsewhere."""
        finest = max(self._finest_with(nodes), self.angles[0] / KNOTS_IN_A_ROW**3)
        found = self._within_memory(start, finest)
        spare = max(nodes / self.nodes(found.finest), 1)
        # One step of all these multiplies the work by about 16.
        others: tuple[Setting, ...] = "density", "classes", "distances", "directions"
        steps = min(int(np.log2(spare) / 4), 2)
        finer = found.refined(dict.fromkeys(others if steps else (), steps))
        return dataclasses.replace(finer or found, look_ups=int(spare))
