"""A portion of the galaxies, and the fewer points that can stand for it in a run."""

import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from daskxi import kernels
from daskxi.integrals.problem import BLOCK
from daskxi.integrals.rings.sides import Directions
from daskxi.windows.footprint import Footprint

# Strata are so many bands of distance in each patch of the sky, and follow the curve within those.
# A patch is small enough that the part of a map around it stays in the cache.
BANDS = 16
IN_A_PATCH = 4096
# Fewer points are not worth choosing if they would be more than this share of all.
WORTH_SAMPLING = 0.45
FEWEST_GALAXIES = 16
# The galaxies in a row that share a bounding box.
IN_A_BOX = 1024


def weigh_in_blocks(footprint: Footprint, vectors: np.ndarray) -> np.ndarray:
    blocks = np.array_split(vectors, vectors.shape[1] // BLOCK + 1, 1)
    return np.concatenate([footprint.weigh(block.copy()) for block in blocks])


def sums_by_place(points: Directions, values: np.ndarray, regions: int, rows: int) -> np.ndarray:
    """The weighted sums of `values`, by region and class."""
    places = points.rows + (points.regions * rows if len(points.regions) else 0)
    return np.bincount(places, points.weights * values, regions * rows).reshape(regions, rows)


def is_worth_sampling(wanted: float, galaxies: int) -> bool:
    return bool(max(wanted, FEWEST_GALAXIES) <= WORTH_SAMPLING * galaxies)


class Lineup(NamedTuple):
    """Some galaxies in an order, and the running sum of their importances, from 0."""

    members: np.ndarray
    running: np.ndarray

    def among(self, is_kept: np.ndarray) -> "Lineup":
        running = np.append(0, np.cumsum(np.diff(self.running)[is_kept]))
        return Lineup(self.members[is_kept], running)

    def cuts(self, wanted: float) -> np.ndarray:
        """The ends of about so many stretches of equal importance."""
        count = max(round(wanted), FEWEST_GALAXIES)
        ends = np.searchsorted(self.running, np.arange(count) * (self.running[-1] / count))
        ends = np.append(ends, len(self.members))
        return ends[np.diff(ends, prepend=-1) > 0]

    def picks(self, starts: np.ndarray, ends: np.ndarray, keys: np.ndarray) -> np.ndarray:
        return self.members[kernels.sampling().pick_in_stretches(starts, ends, self.running, keys)]


@dataclass(frozen=True, eq=False)
class Portion:
    """Its galaxies lie along the curve on the sky, region by region.

    A `limit` leaves out the classes from that one on, which are too far away to reach a level.
    """

    galaxies: Directions
    # By class: how much more than its weight a galaxy matters.
    boosts: np.ndarray
    # If `galaxies` are only some of its own: `sums_by_place` of all, for the mask of each side.
    whole_sums: tuple[np.ndarray, ...] = ()

    @property
    def classes(self) -> int:
        return len(self.boosts)

    def importances(self, members: np.ndarray) -> np.ndarray:
        return np.abs(self.galaxies.weights[members]) * self.boosts[self.galaxies.rows[members]]

    @functools.cached_property
    def _known(self) -> dict[Any, Any]:
        """What the tasks on one worker have worked out, and share."""
        return {}

    def remembered(self, key: Any, make: Callable[[], Any]) -> Any:
        if (found := self._known.get(key)) is None:
            found = self._known[key] = make()
        return found

    def __getstate__(self) -> dict[str, Any]:
        return {"galaxies": self.galaxies, "boosts": self.boosts, "whole_sums": self.whole_sums}

    @functools.cached_property
    def boxes(self) -> np.ndarray:
        vectors, starts = self.galaxies.vectors, np.arange(0, len(self.galaxies.rows), IN_A_BOX)
        return np.stack([way.reduceat(vectors, starts, 1).T for way in (np.minimum, np.maximum)], 1)

    @functools.cached_property
    def _strata(self) -> np.ndarray:
        """An order in which neighbours are alike in every way."""
        rows, regions = self.galaxies.rows, self.galaxies.regions
        kinds = (
            rows * BANDS // self.classes
            + np.arange(len(rows), dtype=np.int32) // IN_A_PATCH * BANDS
        )
        order = np.argsort(kinds.astype(np.uint16), kind="stable")
        return (
            order[np.argsort(regions[order].astype(np.uint16), kind="stable")]
            if len(regions)
            else order
        )

    def lineup(self, limit: int, in_strata: bool) -> Lineup:
        def make() -> Lineup:
            members = self._strata if in_strata else np.arange(len(self.galaxies.rows))
            if limit < self.classes:
                members = members[(self.galaxies.rows < limit)[members]]
            running = np.append(0, np.cumsum(self.importances(members)))
            return Lineup(members, running)

        return self.remembered((limit, in_strata), make)

    def values_of(self, footprint: Footprint) -> np.ndarray:
        return self.remembered(footprint, lambda: weigh_in_blocks(footprint, self.galaxies.vectors))

    @functools.cached_property
    def _counts_below(self) -> np.ndarray:
        return np.append(0, np.cumsum(np.bincount(self.galaxies.rows, minlength=self.classes)))

    def is_worth_sampling(self, limit: int, wanted: float) -> bool:
        return is_worth_sampling(wanted, self._counts_below[limit])

    def in_boxes(self, limit: int, is_near: np.ndarray, part: tuple[int, int]) -> np.ndarray:
        """One part of the galaxies in the `boxes` that are near."""
        members = (np.flatnonzero(is_near)[:, None] * IN_A_BOX + np.arange(IN_A_BOX)).ravel()
        members = _part_of(members[: np.searchsorted(members, len(self.galaxies.rows))], part)
        return members[self.galaxies.rows[members] < limit]

    def delegates(
        self,
        limit: int,
        wanted: float,
        keys: np.ndarray,
        is_near: np.ndarray,
        part: tuple[int, int],
    ) -> tuple[np.ndarray, ...]:
        """The same as delegates: each has one galaxy's direction, and the classes of its stretch.

        Returns the galaxies by stretch and key, and then a cloud's weights, rows and starts.
        """
        lineup, galaxies = self.lineup(limit, in_strata=False), self.galaxies
        cuts = lineup.cuts(wanted)
        if len(galaxies.regions):
            cuts = np.union1d(cuts, np.flatnonzero(np.diff(galaxies.regions[lineup.members])) + 1)
        near_before = np.append(0, np.cumsum(is_near))
        firsts, lasts = (lineup.members[at] // IN_A_BOX for at in (cuts[:-1], cuts[1:] - 1))
        chosen = _part_of(np.flatnonzero(near_before[lasts + 1] > near_before[firsts]), part)
        begins, ends = cuts[chosen], cuts[chosen + 1]
        starts = np.append(0, np.cumsum(ends - begins))
        members = lineup.members[
            np.arange(starts[-1]) + (begins - starts[:-1]).repeat(ends - begins)
        ]
        weights, rows = galaxies.weights[members], galaxies.rows[members]
        if 4 * len(members) > len(chosen) * self.classes:
            # Many of a stretch share a class, and the kernel need add to it only once.
            offsets = np.arange(len(chosen) + 1) * self.classes
            sums = np.bincount(offsets[:-1].repeat(ends - begins) + rows, weights)
            used = np.flatnonzero(sums)
            weights, rows, starts = sums[used], used % self.classes, np.searchsorted(used, offsets)
        return lineup.picks(begins, ends, keys), weights, rows, starts


def _part_of(values: np.ndarray, part: tuple[int, int]) -> np.ndarray:
    return values[len(values) * part[0] // part[1] : len(values) * (part[0] + 1) // part[1]]
