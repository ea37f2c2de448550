"""Lay out the kernel's histogram, choose how it is added to, and cut the bins out of it."""

import numpy as np

from daskxi.bins import Bins, RpPiBins, ThetaBins
from daskxi.counting.outer_rows import NO_ROWS, choose_outer_rows
from daskxi.counting.slots import NO_KEYS, all_in_doubt, make_axis, outer_rows_in_squares
from daskxi.counting.weights import is_plain
from daskxi.kernels.counting import (
    EVEN,
    FIRST_ROW,
    GEOMETRIC,
    LEAF,
    SET_BITS,
    Cells,
    Slots,
    Strategy,
    Weighing,
)

# Copies of the histogram pay while they stay in the first-level cache.
MAX_COPIED_BYTES = 6000
# A larger histogram needs more of that cache, so its blocks of pairs are made smaller.
MAX_CACHED_BYTES = 2**16
# Counting by edge pays up to about so many passes over all candidates.
MAX_EDGE_COST = 3


class Histogram:
    """With `halved`, each pair that the kernel meets stands for its reverse too."""

    def __init__(
        self,
        bins: Bins,
        cells: Cells,
        weighing: Weighing,
        *,
        auto: bool,
        halved: bool,
        weighted: bool,
        has_cut: bool,
    ) -> None:
        self._bins, self._cells, self._halved = bins, cells, halved
        self._weighted, self._has_cut = weighted, has_cut
        flat, edges = bins.second_edges is None, bins.length_edges / bins.reach
        second = np.array([0.0, 1.0]) if bins.second_edges is None else bins.second_edges
        second = second / (bins.reach if isinstance(bins, RpPiBins) else 1)
        # A pair and its reverse then fill mirrored columns, so half of them will do.
        self._mirrored = halved and not bins.folded and len(second) % 2 == 1 and cells.labels == 1
        if self._mirrored:
            second = np.append(0, second[len(second) // 2 + 1 :])
        # Where the kernel meets a point paired with itself, that pair has to be in doubt.
        rows = make_axis(edges, FIRST_ROW, bool(edges[0] == 0 and (halved or not auto)), True)
        if cells.numbers > 1 and isinstance(bins, ThetaBins):
            # Only the float64 path turns a chord into an angle.
            rows = all_in_doubt(rows)
        columns = rows if flat else make_axis(second, 1, bins.folded and second[0] == 0, False)
        # Rows of a power of 2 would all compete for the same few lines of the cache.
        stride = 1 if flat else columns.size | 1
        self._shape = rows.size, stride, cells.labels, cells.labels, cells.numbers
        self.size = int(np.prod(self._shape))
        self._in_bins = (
            slice(FIRST_ROW, FIRST_ROW + bins.shape[0]),
            slice(0, 1) if flat else slice(1, len(second)),
        )
        first_slots = np.r_[self._in_bins[0]] * stride + self._in_bins[1].start
        plain_weights = is_plain(weighing)
        self.strategy = self._choose_strategy(edges, first_slots, len(second) - 1, plain_weights)
        folded = (bins.folded and not flat) or self._mirrored
        far_edge, lines = self.strategy.outer.far_edge, (NO_KEYS, NO_KEYS)
        far_rows = int((bins.length_edges > far_edge).sum())
        simple = folded and rows.spacing == GEOMETRIC and columns.spacing == EVEN
        # Edges that are geometric only to rounding might not widen outwards.
        bent = far_rows == 1 or (far_rows == 2 and (np.diff(edges[-3:] ** 2, 2) > 0).all())
        if simple and bins.kind == "rppi" and far_edge > 0 and bent:
            lines = outer_rows_in_squares(edges, FIRST_ROW, far_rows)
        size = rows.size * stride
        self.slots = Slots(
            size=size,
            block_size=128 if self.size * (8 if weighted else 4) <= MAX_CACHED_BYTES else 64,
            rows=rows,
            columns=columns,
            flip=np.float32(-1 if folded else 1),
            stride=np.int32(stride),
            copy_starts=(np.arange(LEAF) % self.strategy.copies * size).astype(np.int32),
            column_shifts=np.full(LEAF, columns.bits.slot_shift, np.int32),
            row_shifts=np.full(LEAF, rows.bits.slot_shift, np.int32),
            first_edge=float(edges[0]),
            set_bits=SET_BITS,
            inner_row=lines[0],
            last_row=lines[1],
        )

    def _choose_strategy(
        self, edges: np.ndarray, first_slots: np.ndarray, columns: int, plain_weights: bool
    ) -> Strategy:
        """`edges` are in units of the reach, and `first_slots` those of each row's first bin."""
        bins, one_number = self._bins, self._cells == (1, 1)
        # These shortcuts never look at a single pair.
        plain = one_number and plain_weights and not self._has_cut
        in_bulk = plain and bins.second_edges is None
        in_cylinder = plain and _is_one_cylinder(bins) and not self._weighted
        # Each edge costs in proportion to its square, which says how many candidates it has.
        cost = ((edges / edges[-1]) ** 2).sum()
        by_edge = (in_bulk or in_cylinder) and len(edges) <= 64 and cost < MAX_EDGE_COST
        outer = NO_ROWS
        if one_number and not (by_edge or self._weighted):
            outer = choose_outer_rows(bins, first_slots, columns)
        small = self.size * (8 if self._weighted else 4) <= MAX_COPIED_BYTES
        return Strategy(
            by_edge=bool(by_edge),
            widest_bin=float(np.diff(bins.length_edges).max()) if in_bulk else 0.0,
            copies=4 if small and outer.far_edge >= 0 else 1,
            outer=outer,
        )

    def in_bins(self, sure: np.ndarray) -> np.ndarray:
        """From rows of slots to rows of bins and labels, with `Cells.numbers` on the last axis."""
        found = sure.reshape(-1, *self._shape)[:, *self._in_bins]
        if self._mirrored:
            found = np.concatenate([found[:, :, ::-1], found], axis=2)
        elif self._halved:
            found = found + (found if self._bins.folded else found[:, :, ::-1]).swapaxes(3, 4)
        return found.reshape(len(sure), -1, self._cells.numbers)


def _is_one_cylinder(bins: Bins) -> bool:
    """Whether the only bin of pi is |pi| < depth, along an axis."""
    along_axis = isinstance(bins, RpPiBins) and bins.axis is not None
    second = bins.second_edges
    return along_axis and second is not None and len(second) == 2 and bool(second[0] == 0)
