"""What Python hands to the kernels of the lattices, declared once for both sides."""

from typing import NamedTuple

from daskxi.kernels.arrays import Floats, Ints, Ints32, Singles

# The kernel adds this many lags in one turn, so their lists are filled up to a multiple of it.
LAGS_AT_ONCE = 4


class Boxes(NamedTuple):
    """Rectangles of nodes, laid end to end in one array."""

    first_rows: Ints
    first_columns: Ints
    widths: Ints
    # The number of nodes before each.
    starts: Ints


class Level(NamedTuple):
    """One lattice, and the rings whose pairs are summed on it."""

    # The spacing of the nodes in radians, and their number around a parallel.
    cell: float
    columns: int
    # No pair that is more rows apart is in any of these rings.
    reach: int
    # The place among the knots, for even steps of sqrt(chord / 2) from 0 to `last_root`.
    places: Floats
    last_root: float
    # The knot at which the first ring starts. Interval k from there on feeds the four rings from
    # `targets[k]` to `targets[k + 3]`. The number after the last ring's stands for another level's.
    first_knot: int
    targets: Ints
    # The integral of each ring over the sphere.
    areas: Floats


class Stencils(NamedTuple):
    """For each of some rows, the lags to its nodes' partners, and their weights in the rings."""

    first_row: int
    # By row and interval between knots: where its lags start.
    starts: Ints
    # A lag stands for two partners, so many columns to the east and to the west.
    rows_apart: Ints32
    columns_apart: Ints32
    # Four for each lag.
    weights: Singles
    targets: Ints
    rings: int


class Block(NamedTuple):
    """A rectangle of nodes. `values` is flat by row, column and field."""

    values: Singles
    row: int
    column: int
    rows: int
    columns: int
    fields: int
