"""What Python hands to the kernels of `Rings`, declared once for both sides.

docs/accuracy.md explains the method, and the words ring, level, class, hat and delegate.
"""

from typing import NamedTuple

from daskxi.kernels.arrays import Floats, Ints, Ints32, Singles, SingleTable, Table

# The hats that one vector holds, and the repeats.
WIDE = 8
LANES = 8


class Cloud(NamedTuple):
    """Weighted directions in bunches along the sky, and what is known of their distances."""

    # Columns of offsets from a center, in units of the level's outer chord.
    points: SingleTable
    # The points in a bunch: 1 or `LANES`.
    lanes: int
    # Whether weights and rows are given for each point, not each bunch.
    by_lane: bool
    # If not empty, own bunch k has several weights and rows: those from `starts[k]` on.
    starts: Ints
    weights: Singles
    # The class of distance; or, if there are `mixes`, the row of those.
    rows: Ints32
    # Times a delegate's weight, what it has in each hat. Without hats it has no rows.
    mixes: SingleTable
    # For each point. Empty without a jackknife.
    regions: Ints32
    # Spheres around the bunches, each 16 of those, and each 256.
    bunches: Singles
    twigs: Singles
    branches: Singles


class Annuli(NamedTuple):
    """The rings of one run. They are even in the bits of (chord / outer)^2 as a float32."""

    # Pairs surely closer than this share of the outer chord are not needed.
    inner: float
    rings: int
    # From those bits to the ring's number, which starts at 1. Number 0 is the disc inside.
    shift: int
    offset: int
    # The same for the inner rings, which may be wider. The larger of the two numbers holds.
    inner_shift: int
    inner_offset: int


class RingSums(NamedTuple):
    """Sums of pair weights, flat by own row, lane, ring and partner's hat. Spirals have 1 lane."""

    total: Floats
    # With a jackknife: the same for each layer, with the lanes added up, and the own rows shifted
    # down by `coarsening`. Layer 2k has the pairs inside region k, and 2k + 1 those with one end in
    # it.
    layers: Floats
    coarsening: int
    # Set to 1 for each layer that was added to.
    touched: Ints32


class Hats(NamedTuple):
    """`places[cell]` is where a cell of distance lies among the nodes of the hats, from 0."""

    places: Floats
    near: float
    cells_per_mpc: float
    # The number of hats, rounded up to whole vectors.
    width: int


class Shells(NamedTuple):
    """The own side's distances in narrow shells, each with its overlap with the partners'."""

    nears: Floats
    fars: Floats
    means: Floats
    # A shell's angular table is row `rows`, and the share `shares` of the next row.
    rows: Ints
    shares: Floats
    # By shell and offset in distance: the sum of own weight times the partners' density, its
    # integral over the offset, and the own distance that it is centered on. Offset k is
    # reach * u * |u|, for u even from -1 to 1.
    overlaps: Table
    integrals: Table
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
    # Up to so many stretches from no offset, the overlap is averaged over a stretch.
    averaged_within: float
    # Row k of the bins has the points from `row_starts[k]` to `row_starts[k + 1]`.
    row_starts: Ints
    lengths: Floats
    weights: Floats
    column_starts: Ints
    lows: Floats
    highs: Floats


class Profile(NamedTuple):
    """How the density of pairs at any chord follows from its means in the rings."""

    edges: Floats
    # Within ring m it is a parabola in the share x of the ring's width. It takes the three rings
    # from `firsts[m]` on, ring n of them with the weight sum of `parabolas[m, 3 n + p] x^p`.
    firsts: Ints
    parabolas: Table
    # Whether there are no pairs beyond the last edge. Otherwise none that matter.
    ends_there: bool
    # The results are kept apart for these groups of rings.
    groups: Ints


class RingTables(NamedTuple):
    """Several angular tables: flat by own row, ring, partner's hat, and then table."""

    values: Singles
    hats: int
    tables: int
