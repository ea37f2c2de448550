"""What Python hands to the kernel that integrates over distances, declared once for both sides.

docs/rings.md explains the method and its words.
"""

from typing import NamedTuple

from daskxi.kernels.arrays import Floats, Ints, Singles, Table


class Cells(NamedTuple):
    """Some functions of distance, by cell and function. The cells are even, from `near` on."""

    values: Table
    near: float
    width: float


class Shells(NamedTuple):
    """The own side's distances in narrow shells, each with its overlaps with the partners'."""

    nears: Floats
    fars: Floats
    means: Floats
    # The row of `RingTables` that holds each shell's pairs on the sky.
    rows: Ints
    # Flat by shell, offset in distance and product: the sum of an own function of distance times a
    # partner's density, and its integral over the offset. Offset k is reach * u * |u|, for u even
    # from -1 to 1.
    overlaps: Floats
    integrals: Floats
    products: int
    # By shell and offset: the own distance on which the first product is centered.
    centers: Table
    reach: float


class Nodes(NamedTuple):
    """A quadrature of the bins: points on their first axis, times short stretches of the second."""

    is_cylinder: bool
    # Where the own point and its partner lie, in separations from the line of sight's foot.
    own_place: float
    partner_place: float
    # Pairs are left out if their chord on the sky, or their rp, is less.
    cut_chord: float
    cut_rp: float
    # Row k of the bins has the points from `row_starts[k]` to `row_starts[k + 1]`.
    row_starts: Ints
    lengths: Floats
    weights: Floats
    column_starts: Ints
    lows: Floats
    highs: Floats


class RingTables(NamedTuple):
    """Densities of pairs on the sky, as cubic splines in the place among the knots."""

    # Flat by row, spline, product and table. Spline k is centered on knot k - 1.
    values: Singles
    splines: int
    tables: int
    # As in `Level`.
    places: Floats
    last_root: float
