"""Call the kernel for two forests, and collect what it counts."""

import numpy as np

from daskxi import kernels
from daskxi.bins import LINES_OF_SIGHT, Bins, RpPiBins
from daskxi.counting.outer_rows import NO_ROWS, choose_outer_rows
from daskxi.counting.slots import NO_KEYS, all_in_doubt, last_row_in_squares, make_axis
from daskxi.counting.trees import Forest
from daskxi.kernels.arrays import Vector
from daskxi.kernels.counting import (
    ANGLE,
    FIRST_ROW,
    GEOMETRIC,
    LEAF,
    RADIAL,
    RP_PI,
    S_MU,
    SET_BITS,
    Binning,
    Image,
    Job,
    Reach,
    Share,
    Slots,
    Strategy,
)

# A partial result: histograms by row, of which a task usually fills few. Row 0 is the total;
# region k has rows 1 + 2k (both ends inside) and 2 + 2k (one end inside).
Tally = dict[int, np.ndarray]
SEPARATIONS = -1

_KINDS = {"s": RADIAL, "smu": S_MU, "rppi": RP_PI, "theta": ANGLE}
MAX_STRIPES = 32
STRIPE_SECONDS = 1e-3
MAX_SLOTS_AT_ONCE = 2**17
# Copies of the histogram pay while they stay in the first-level cache.
MAX_COPIED_BYTES = 6000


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
        self, bins: Bins, sides: np.ndarray, auto: bool, weighted: bool, mean_separations: bool
    ) -> None:
        self.bins, self.auto, self.weighted = bins, auto, weighted
        self.mean_separations = mean_separations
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
        self._lay_out_slots()

    def _lay_out_slots(self) -> None:
        """Choose the kernel's histogram, and its way of adding to it."""
        bins, flat = self.bins, self.bins.second_edges is None
        edges = bins.length_edges / bins.reach
        second = self._binning.second_edges / (bins.reach if isinstance(bins, RpPiBins) else 1)
        # Where the kernel meets a point paired with itself, that pair has to be in doubt.
        from_zero = bool(edges[0] == 0 and (self.halved or not self.auto))
        rows = make_axis(edges, FIRST_ROW, from_zero, True)
        if self.mean_separations:
            rows = all_in_doubt(rows)
        columns = rows if flat else make_axis(second, 1, bool(second[0] == 0), False)
        column_bits = 0 if flat else (columns.size - 1).bit_length()
        self._slot_shape = rows.size, 2**column_bits
        self._in_bins = (
            slice(FIRST_ROW, FIRST_ROW + bins.shape[0]),
            slice(0, 1) if flat else slice(1, len(second)),
        )
        size = rows.size << column_bits
        first_slots = (np.r_[self._in_bins[0]] << column_bits) + self._in_bins[1].start
        self._strategy = self._choose_strategy(edges, size, first_slots)
        last_alone = self._strategy.outer.far_edge == bins.length_edges[-2]
        by_squares = last_alone and bins.kind == "rppi" and rows.spacing == GEOMETRIC
        self._slots = Slots(
            size=size,
            rows=rows,
            columns=columns,
            flip=np.float32(-1 if bins.folded and not flat else 1),
            copy_starts=(np.arange(LEAF) % self._strategy.copies * size).astype(np.int32),
            column_shifts=np.full(LEAF, columns.bits.slot_shift, np.int32),
            row_shifts=np.full(LEAF, rows.bits.slot_shift - column_bits, np.int32),
            first_edge=float(edges[0]),
            set_bits=SET_BITS,
            last_row=last_row_in_squares(edges, FIRST_ROW) if by_squares else NO_KEYS,
        )

    def _choose_strategy(self, edges: np.ndarray, slots: int, first_slots: np.ndarray) -> Strategy:
        """`edges` are in units of the reach, and `first_slots` those of each row's first bin."""
        plain = self.bins.second_edges is None and not self.mean_separations
        # Each edge costs in proportion to its square, which says how many candidates it has.
        by_edge = plain and not self.weighted and len(edges) <= 64 and (edges**2).sum() < 3
        outer = NO_ROWS
        if not (by_edge or self.weighted or self.mean_separations):
            outer = choose_outer_rows(self.bins, first_slots)
        small = slots * (8 if self.weighted else 4) <= MAX_COPIED_BYTES
        return Strategy(
            by_edge=bool(by_edge),
            widest_bin=float(np.diff(self.bins.length_edges).max()) if plain else 0.0,
            copies=4 if small and outer.far_edge >= 0 else 1,
            outer=outer,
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
        # Generous, because the kernel tests again with its own bound on rounding.
        limit = self.reach_by_axis + 1e-12 * (np.abs(a.lo) + np.abs(a.hi) + np.abs(shift))[:, None]
        gaps = np.maximum(a.lo[:, None] - (b.hi - shift), b.lo - shift - a.hi[:, None])
        near = (gaps <= limit).all(axis=2) & (a.splits[:, None] == b.splits)
        if same and self.halved:
            near = np.triu(near)
        pairs, (part, parts) = np.argwhere(near), share
        if len(pairs) >= 4 * parts:
            # Many small trees: dealing them out costs fewer calls than cutting each.
            pairs, part, parts = pairs[part::parts], 0, 1
        stripe_seconds = max(STRIPE_SECONDS, 2e-7 * self._slots.size)
        stripes = int(np.clip(seconds / max(len(pairs), 1) / stripe_seconds, 1, MAX_STRIPES))
        at_once = max(MAX_SLOTS_AT_ONCE // (stripes * self._slots.size), 1)
        for start in range(0, len(pairs), at_once):
            i, j = pairs[start : start + at_once].T
            counts, lengths = self._count_trees(
                a, b, i, j, shift, same, Share(part, parts, stripes), threads
            )
            add_to(tally, 0, counts.sum(axis=0))
            if self.mean_separations:
                add_to(tally, SEPARATIONS, lengths.sum(axis=0))
            if by_region:
                _add_by_region(tally, counts, a.regions[i], b.regions[j])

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
        swaps = self.bins.ignores_order & (_spacings(b)[second] < _spacings(a)[first] / 1.5)
        shifts = Vector(*shift.tolist()), Vector(*(-shift).tolist())
        count_share, threads, found = kernels.pairs().count_share, min(threads, share.stripes), []
        for i, j, swap in zip(first.tolist(), second.tolist(), swaps.tolist(), strict=True):
            own, other = (b.trees[j], a.trees[i]) if swap else (a.trees[i], b.trees[j])
            itself = same and i == j
            image = Image(shifts[swap], self.sides, itself, upper_triangle=itself and self.halved)
            job = Job(own, other, self._binning, image, self._reach, one=1.0)
            found.append(count_share(job, share, threads, self._strategy, self._slots))
        sure, settled = (np.sum(arrays, axis=1) for arrays in zip(*found, strict=True))
        sure = sure.reshape(-1, *self._slot_shape)[:, *self._in_bins]
        if self.halved:
            sure = sure + (sure if self.bins.folded else sure[..., ::-1])
        counts = sure.reshape(len(found), -1) + settled[:, 0]
        return counts if self.weighted else counts.astype(np.int64), settled[:, 1]


def _reach_of(bins: Bins) -> Reach:
    if isinstance(bins, RpPiBins) and bins.axis is not None:
        return Reach(float(bins.edges[-1]), z_share=0.0, z_limit=bins.depth, longest=bins.reach)
    return Reach(bins.reach, z_share=1.0, z_limit=bins.reach, longest=bins.reach)


def _spacings(forest: Forest) -> np.ndarray:
    return (forest.hi - forest.lo).sum(axis=1) / np.cbrt([tree.size for tree in forest.trees])


def _add_by_region(tally: Tally, counts: np.ndarray, first: np.ndarray, second: np.ndarray) -> None:
    for values, a, b in zip(counts, first.tolist(), second.tolist(), strict=True):
        for row in (1 + 2 * a,) if a == b else (2 + 2 * a, 2 + 2 * b):
            # A copy, or the tally would keep all of `counts` alive.
            add_to(tally, row, values if row in tally else values.copy())
