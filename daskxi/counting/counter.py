"""Call the kernel for two forests, and collect what it counts."""

import functools
from dataclasses import dataclass
from typing import Any

import numpy as np

from daskxi import kernels
from daskxi.bins import LINES_OF_SIGHT, Bins, RpPiBins
from daskxi.counting.cuts import NO_CUT, PairCut
from daskxi.counting.histogram import Histogram
from daskxi.counting.trees import Forest
from daskxi.counting.weights import NO_WEIGHING, PairWeights, is_plain
from daskxi.kernels.arrays import Vector
from daskxi.kernels.counting import (
    ANGLE,
    RADIAL,
    RP_PI,
    S_MU,
    Binning,
    Cells,
    Image,
    Job,
    Reach,
    Share,
)

# A partial result: histograms by row, of which a task usually fills few. Row 0 is the total;
# region k has rows 1 + 2k (both ends inside) and 2 + 2k (one end inside).
Tally = dict[int, np.ndarray]
SEPARATIONS = -1

_KINDS = {"s": RADIAL, "smu": S_MU, "rppi": RP_PI, "theta": ANGLE}
MAX_STRIPES = 32
STRIPE_SECONDS = 1e-3
# A stripe has its own histogram, so it must count for much longer than that takes to set up.
SLOT_SECONDS = 2e-6
MAX_SLOTS_AT_ONCE = 2**17


@dataclass(frozen=True)
class Rules:
    """Which pairs count, and what is summed of them. `bits` is 0 unless both sides have some."""

    mean_separations: bool = False
    cut: PairCut | None = None
    weights: PairWeights | None = None
    bits: int = 0

    def describe(self) -> dict[str, Any]:
        parts = {"cut": self.cut, "pair_weights": self.weights}
        return {name: part._describe() for name, part in parts.items() if part}


def add_to(tally: Tally, row: int, values: np.ndarray) -> None:
    tally[row] = tally[row] + values if row in tally else values


def counts_both_orders_at_once(bins: Bins) -> bool:
    """Whether the bin of the pair (j, i) follows from that of (i, j)."""
    second = bins.second_edges
    if second is None:
        return True
    mirrored = np.abs(second + second[::-1]).max() <= 1e-12 * np.abs(second).max()
    return bins.los != "firstpoint" and bool(bins.folded or mirrored)


class Counter:
    """Everything about one count that is the same for all pairs of chunks."""

    def __init__(
        self, bins: Bins, sides: np.ndarray, auto: bool, weighted: bool, rules: Rules, labels: int
    ) -> None:
        self.bins, self.auto, self.rules = bins, auto, rules
        self._cut = rules.cut._for_kernel(bins) if rules.cut else NO_CUT
        self._weighing = rules.weights._for_kernel(rules.bits) if rules.weights else NO_WEIGHING
        self._cells = Cells(labels=max(labels, 1), numbers=1 + bool(rules.mean_separations))
        self.weighted = weighted or not is_plain(self._weighing)
        self.needs_weights = self.weighted or bool(rules.mean_separations)
        self.sides = Vector(*map(float, sides))
        self.halved = auto and counts_both_orders_at_once(bins)
        self.reach_by_axis = bins.reach_by_axis * (1 + 1e-9)

        self._binning = Binning(
            edges=bins.length_edges,
            second_edges=np.array([0.0, 1.0]) if bins.second_edges is None else bins.second_edges,
            kind=_KINDS[bins.kind],
            los=LINES_OF_SIGHT.index(bins.los or "z"),
            folded=bins.folded,
            both_orders=self.halved,
        )
        self._reach = _reach_of(bins)
        self._may_swap = bins.ignores_order and self._cells.labels == 1
        self.histogram = Histogram(
            bins,
            self._cells,
            self._weighing,
            auto=auto,
            halved=self.halved,
            weighted=self.needs_weights,
            has_cut=rules.cut is not None,
        )

    def count_forests(
        self,
        a: Forest,
        b: Forest,
        shift: np.ndarray,
        share: tuple[int, int],
        seconds: float,
        by_region: bool,
        threads: int,
        tally: Tally,
    ) -> None:
        """Add one share of the pairs between two chunks, of which `b` is moved by -shift."""
        same = self.auto and a is b and not shift.any()
        pairs, (part, parts) = self._near_trees(a, b, shift, same), share
        if len(pairs) >= 4 * parts:
            # Many small trees: dealing them out costs fewer calls than cutting each.
            pairs, part, parts = pairs[part::parts], 0, 1
        stripe_seconds = max(STRIPE_SECONDS, SLOT_SECONDS * self.histogram.size)
        stripes = min(max(int(seconds / max(len(pairs), 1) / stripe_seconds), 1), MAX_STRIPES)
        if threads == 1 and not self.needs_weights:
            # Whole numbers have the same bits in any order, and each stripe costs a histogram.
            stripes = 1
        at_once = max(MAX_SLOTS_AT_ONCE // (stripes * self.histogram.size), 1)
        for start in range(0, len(pairs), at_once):
            i, j = pairs[start : start + at_once].T
            counts, lengths = self._count_trees(
                a, b, i, j, shift, same, Share(part, parts, stripes), threads
            )
            add_to(tally, 0, counts.sum(axis=0))
            if self.rules.mean_separations:
                add_to(tally, SEPARATIONS, lengths.sum(axis=0))
            if by_region:
                _add_by_region(tally, counts, a.regions[i], b.regions[j])

    def _near_trees(self, a: Forest, b: Forest, shift: np.ndarray, same: bool) -> np.ndarray:
        """The numbers of each two trees that may have pairs to count."""
        if len(a.trees) == len(b.trees) == 1 and a.splits[0] == b.splits[0]:
            # The plan has found that their chunks are near.
            return np.zeros((1, 2), np.int64)
        # Generous, because the kernel tests again with its own bound on rounding.
        limit = self.reach_by_axis + 1e-12 * (np.abs(a.lo) + np.abs(a.hi) + np.abs(shift))[:, None]
        gaps = np.maximum(a.lo[:, None] - (b.hi - shift), b.lo - shift - a.hi[:, None])
        near = (gaps <= limit).all(axis=2) & (a.splits[:, None] == b.splits)
        return np.argwhere(np.triu(near) if same and self.halved else near)

    def _count_trees(
        self,
        a: Forest,
        b: Forest,
        first: np.ndarray,
        second: np.ndarray,
        shift: np.ndarray,
        same: bool,
        share: Share,
        threads: int,
    ) -> tuple[np.ndarray, np.ndarray]:
        """The counts and the summed separations of each pair of trees."""
        # Groups from the denser side are smaller, so fewer candidates are wasted.
        swaps = self._may_swap & (b.spacings[second] < a.spacings[first] / 1.5)
        shifts = Vector(*shift.tolist()), Vector(*(-shift).tolist())
        count_share, threads, found = kernels.pairs().count_share, min(threads, share.stripes), []
        histogram = self.histogram
        job_for = functools.partial(
            Job,
            binning=self._binning,
            cut=self._cut,
            weighing=self._weighing,
            cells=self._cells,
            reach=self._reach,
            one=1.0,
        )
        for i, j, swap in zip(first.tolist(), second.tolist(), swaps.tolist(), strict=True):
            own, other = (b.trees[j], a.trees[i]) if swap else (a.trees[i], b.trees[j])
            marks = (b.marks[j], a.marks[i]) if swap else (a.marks[i], b.marks[j])
            itself = same and i == j
            image = Image(shifts[swap], self.sides, itself, upper_triangle=itself and self.halved)
            job = job_for(own, other, *marks, image=image)
            found.append(count_share(job, share, threads, histogram.strategy, histogram.slots))
        sure, settled = (np.array(arrays).sum(axis=1) for arrays in zip(*found, strict=True))
        sure = histogram.in_bins(sure)
        counts, lengths = sure[..., 0] + settled[:, 0], sure[..., -1] + settled[:, 1]
        return counts if self.weighted else counts.astype(np.int64), lengths


def _reach_of(bins: Bins) -> Reach:
    if isinstance(bins, RpPiBins) and bins.axis is not None:
        return Reach(float(bins.edges[-1]), z_share=0.0, z_limit=bins.depth, longest=bins.reach)
    return Reach(bins.reach, z_share=1.0, z_limit=bins.reach, longest=bins.reach)


def _add_by_region(tally: Tally, counts: np.ndarray, first: np.ndarray, second: np.ndarray) -> None:
    for values, a, b in zip(counts, first.tolist(), second.tolist(), strict=True):
        for row in (1 + 2 * a,) if a == b else (2 + 2 * a, 2 + 2 * b):
            # A copy, or the tally would keep all of `counts` alive.
            add_to(tally, row, values if row in tally else values.copy())
