"""A term on the lattices: its value, each of its errors, and the shares of its regions.

All of them are linear in the density of pairs on the sky. So each is a table of such densities, and
one quadrature takes all tables to the bins.
"""

import functools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from daskxi.bins import Bins, RpPiBins, ThetaBins
from daskxi.counting.counts import Counts, pair_norms, ratio
from daskxi.execution import Key
from daskxi.integrals.problem import Problem
from daskxi.integrals.rings.galaxies import GalaxySide
from daskxi.integrals.rings.masks import MaskSide
from daskxi.integrals.rings.quadrature import Quadratures
from daskxi.integrals.rings.randoms import RandomsSide
from daskxi.integrals.rings.resolution import FINER_OVER_CHANGE, Fineness, Setting
from daskxi.integrals.rings.sides import Side
from daskxi.lattices import PairSums, Splines

# What the last polynomials add is an error only beyond so many times its own noise.
NOISE_LIMIT = 3.0
# The numbers in the tables of one quadrature.
MAX_TABLES_SIZE = 2**23

Found = dict[Key, np.ndarray]


class Estimate(NamedTuple):
    """Every array but `value` has a first axis before the bins."""

    value: np.ndarray
    # How each repeat of a mask differs from it. It is empty without a mask.
    deviations: np.ndarray
    # For each other setting, changes whose squares add up to the variance that it causes.
    changes: dict[Setting, np.ndarray]
    # Draws of what the randoms' own noise adds. It is empty without randoms.
    noises: np.ndarray

    @property
    def errors(self) -> dict[Setting, np.ndarray]:
        """The `changes` of every setting."""
        if not (count := len(self.deviations)):
            return self.changes | {"look_ups": 0 * self.value[None]}
        return self.changes | {"look_ups": self.deviations / max(count * (count - 1), 1) ** 0.5}

    def like(self, counts: Counts) -> "Estimate":
        """That of an earlier term, which was found in the same way as this one."""
        assert counts.estimates is not None
        assert counts.model_changes is not None
        ends = np.cumsum([len(own) for own in self.changes.values()])[:-1]
        changes = dict(zip(self.changes, np.split(counts.model_changes, ends), strict=True))
        return Estimate(counts.counts, counts.estimates - counts.counts, changes, self.noises)


def depths_of(bins: Bins) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For each row, how far apart in distance its pairs are, and those of its shallowest column.

    Also which columns hold the pairs at one distance.
    """
    second = np.array([0.0, 1.0]) if bins.second_edges is None else bins.second_edges
    scales = np.ones(bins.shape[0]) if isinstance(bins, RpPiBins) else bins.centers
    ends, is_transverse = np.abs(second[second != 0]), second[:-1] * second[1:] <= 0
    return scales * ends.max(), scales * ends.min(), is_transverse


class WideTerm:
    def __init__(
        self,
        problem: Problem,
        sides: tuple[Side, Side],
        splines: Splines,
        sums: PairSums,
    ) -> None:
        self._problem, self._sides, self._splines = problem, sides, splines
        self._sums = sums
        own, partner = sides
        # By region and set.
        self._weights = own.weight_in(sums.own_weights), partner.weight_in(sums.partner_weights)
        self._randoms = [side for side in sides if isinstance(side, RandomsSide)]
        # Points that avoid each other make up for their pairs with themselves, so those are kept.
        is_even = any(side.randoms.quasi_random for side in self._randoms)
        self._has_self_pairs = own is partner and not is_even and self._weights[0].shape[1] > 1

    @functools.cached_property
    def _densities(self) -> tuple[np.ndarray, list[np.ndarray]]:
        """By own part, ring and partner's part; and how each side's sets differ, on a last axis."""
        norms = np.outer(*(weights.sum(axis=0) for weights in self._weights))
        sums = np.einsum("mn,gknhl->kmlgh", self._splines.fitting, self._sums.total)
        # A lattice can miss a small mask altogether, which leaves NaN.
        rest = ratio(
            sums - np.multiply.outer(sums.sum(axis=(3, 4)), ratio(norms, norms.sum())), norms.sum()
        )
        # Leaving out the pairs within each set leaves out those of every point with itself.
        kept = 1 - np.eye(*norms.shape) * self._has_self_pairs
        mean = ratio((sums * kept).sum(axis=(3, 4)), (norms * kept).sum())
        return mean, [rest.sum(axis=4) * len(norms), rest.sum(axis=3) * norms.shape[1]]

    def _deviations_of(self, kind: type[Side]) -> np.ndarray:
        mean, by_side = self._densities
        own = [d for side, d in zip(self._sides, by_side, strict=True) if isinstance(side, kind)]
        return functools.reduce(np.add, own) if own else np.empty((*mean.shape, 0))

    def _tables(self) -> dict[str, np.ndarray]:
        """Each is by own part, ring, partner's part and table."""
        mean, own = self._densities[0][..., None], self._sides[0]
        dropped = np.einsum("tmn,knl->kmlt", self._splines.dropping, mean[..., 0])
        inner = self._splines.shares_of_finest[:, None, None]
        found = {
            "value": mean,
            "deviations": self._deviations_of(MaskSide),
            "noises": self._deviations_of(RandomsSide),
            "finest": dropped * np.sqrt(inner),
            "density": dropped * np.sqrt(1 - inner),
            "classes": 0 * mean,
        }
        if isinstance(own, GalaxySide) and own.classes > 1:
            found["classes"] = own.error_of_classes(mean)
        first, second = (
            side.last_polynomials if isinstance(side, RandomsSide) else np.zeros(side.parts, bool)
            for side in self._sides
        )
        is_last = (first[:, None] | second)[:, None, :, None]
        return found | {"polynomials": is_last * np.concatenate([mean, found["noises"]], axis=3)}

    def _add_tables(self, work: Quadratures, tables: np.ndarray, fineness: Fineness) -> Key:
        if isinstance(self._problem.bins, ThetaBins):
            return work.add_angles(self._problem, tables[0, :, 0])
        own, partner = self._sides
        sides = [(own.radial(fineness.distances), partner.radial(fineness.distances))]
        if self._has_self_pairs and isinstance(own, RandomsSide) and own.modes:
            # What is left is the overlap of one half of the randoms with the other.
            sides.append((own.modes.halves, own.modes.halves))
        return work.add(self._problem, sides, own.by_class(tables), fineness)

    def _add_radial_noise(self, work: Quadratures, end: int, fineness: Fineness) -> Key:
        """Of the own side, which is end 0, or of the partner."""
        side, radials = self._sides[end], [side.radial(fineness.distances) for side in self._sides]
        assert isinstance(side, RandomsSide)
        radials = [radial.holding(radial.masses[:, :1]) for radial in radials]
        radials[end] = side.radial_noise()
        mean = self._sides[0].by_class(self._densities[0])[:, :1, :, :1, None]
        draws = np.eye(side.sets + 1)[:, 1:]
        tables = mean * (draws[:, None, None] if end == 0 else draws)
        return work.add(self._problem, [(radials[0], radials[1])], tables, fineness)

    def _left_out(self) -> np.ndarray:
        """The relative change from the patterns that were left out: by row, and at one distance."""
        bins, found = self._problem.bins, np.zeros((2, self._problem.bins.shape[0], 1))
        deep, shallow, is_transverse = depths_of(bins)
        for modes in (side.modes for side in self._randoms if side.modes):
            found = np.maximum(found, modes.excess_left_out(np.array([deep, shallow]))[..., None])
        return np.reshape(
            [found[0] * np.ones_like(is_transverse), (found[1] - found[0]) * is_transverse],
            (2, *bins.shape),
        )

    def add_estimate(self, work: Quadratures, fineness: Fineness) -> Callable[[Found], Estimate]:
        """Returns what makes the estimate from the results of the `work`."""
        tables = self._tables()
        fine = self._add_tables(work, np.concatenate(list(tables.values()), axis=3), fineness)
        halved = Fineness(fineness.distances / 2, fineness.directions / 2)
        middle, coarse = (
            self._add_tables(work, tables["value"], own)
            for own in (fineness._replace(distances=halved.distances), halved)
        )
        radial_noises = [
            self._add_radial_noise(work, end, halved)
            for end, side in enumerate(self._sides)
            if isinstance(side, RandomsSide) and side.modes
        ]

        def finish(found: Found) -> Estimate:
            ends = np.cumsum([own.shape[3] for own in tables.values()])
            parts = dict(zip(tables, np.split(found[fine], ends[:-1]), strict=True))
            value, last = parts["value"], parts["polynomials"]
            # The mean of n sets is less noisy than their scatter by sqrt(n - 1).
            scale = max(len(parts["noises"]) - 1, 1) ** -0.5
            noise = scale * np.sqrt((last[1:] ** 2).sum(axis=0) / max(len(last) - 1, 1))
            changes: dict[Setting, np.ndarray] = {
                "finest": parts["finest"],
                "density": parts["density"],
                "classes": parts["classes"],
                "polynomials": last[:1] - last[:1].clip(-NOISE_LIMIT * noise, NOISE_LIMIT * noise),
                "patterns": value * self._left_out(),
                "distances": (found[middle] - value) * FINER_OVER_CHANGE,
                "directions": (found[coarse] - found[middle]) * FINER_OVER_CHANGE,
            }
            noises = scale * parts["noises"] + sum(found[key] for key in radial_noises)
            return Estimate(value[0], parts["deviations"], changes, noises)

        return finish

    def add_regions(
        self, work: Quadratures, fineness: Fineness
    ) -> Callable[[Found], tuple[np.ndarray, np.ndarray]]:
        """Likewise for `Counts.region_counts` and `region_norms`."""
        regions, own = self._problem.regions, self._sides[0]
        assert regions is not None
        first, second = (weights.sum(axis=1) for weights in self._weights)
        sums = np.einsum(
            "mn,tgknl->tkmlg", self._splines.fitting, self._sums.by_region, optimize=True
        )
        inside, own_end, partners_end = sums / (first.sum() * second.sum())
        shares = first / first.sum()
        if self._has_self_pairs and isinstance(own, RandomsSide):
            shares = own.shares_of_self_pairs(first, regions)
        self_pairs = (own_end.sum(axis=3) - self._densities[0])[..., None] * shares
        tables = np.concatenate([inside - self_pairs, own_end + partners_end - 2 * inside], axis=3)
        size = own.by_class(tables[..., 0]).size if own.classes > 1 else tables[..., 0].size
        starts = range(0, tables.shape[3], step := max(MAX_TABLES_SIZE // size, 1))
        keys = [self._add_tables(work, tables[..., k : k + step], fineness) for k in starts]
        _, *norms = pair_norms(*((w / w.sum()).reshape(-1, 1, 1) for w in (first, second)))
        shape = 2, regions.size, *self._problem.bins.shape
        return lambda found: (
            np.concatenate([found[k] for k in keys]).reshape(shape),
            np.array(norms),
        )
