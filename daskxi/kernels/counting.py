"""What Python hands to the pair counter, declared once for both sides.

`daskxi/counting/counter.py` fills these records, and `native/counting` reads their fields by name.
The build turns each name into its index, so a field can be added anywhere at no cost.
"""

from typing import NamedTuple

import numpy as np

from daskxi.kernels.arrays import Floats, Ints, Ints32, Shorts, Table, Vector, WordTable

# The points of a leaf. A vector loop takes them together, one in each lane.
LEAF = 16

# Bitweights are filled up with zeros to a multiple of so many words.
WORDS_AT_ONCE = 4

# What is binned.
RADIAL = 0
S_MU = 1
RP_PI = 2
ANGLE = 3

# The line of sight. 0, 1 and 2 are the coordinate axes.
MIDPOINT = 3
FIRST_POINT = 4

# How the edges of an axis are spaced.
EVEN = 0
GEOMETRIC = 1
UNEVEN = 2

# The slot of the first row of bins. Slot 1 takes the pairs below it, and those not to be counted.
FIRST_ROW = 2
# The slots that one word of bits serves. Its last bit takes all other pairs.
SLOTS_IN_A_WORD = 31

# For each byte the places of its set bits; then how many each byte has.
_BITS = np.arange(256)[:, None] >> np.arange(8) & 1
SET_BITS = np.append(np.argsort(-_BITS, kind="stable"), _BITS.sum(axis=1)).astype(np.uint16)


class Tree(NamedTuple):
    """Leaves of 16 neighbouring points, under nodes of 8 children each."""

    # Rows of x, y and z, filled up to whole leaves with infinities.
    points: Table
    # Empty in an unweighted count.
    weights: Floats
    # A column for each node, from the leaves up: three lower and three upper bounds, and a weight.
    boxes: Table
    # The column of `boxes` at which each level starts.
    levels: Ints
    size: int


class Marks(NamedTuple):
    """What a tree's points carry besides their weights. What a count does not use is empty."""

    # A row for each point: its bitweights in words of 32 bits, and then how many bits are set.
    bits: WordTable
    # Numbered from 0.
    labels: Ints32


class Cut(NamedTuple):
    """Pairs are left out if their chord on the sky, or their rp, is less. 0 leaves none out."""

    chord: float
    rp: float
    # That of rp, which bins in s need too.
    los: int


class Weighing(NamedTuple):
    """The factors of a pair's weight that no single point has. Unused tables are empty."""

    # With `offset` added to its bits in common, a pair weighs `realizations` over that count times
    # its correction, or `default` if the count is 0.
    realizations: float
    offset: float
    default: float
    # By the numbers of bits that the two points have set. It has no rows without bitweights.
    corrections: Table
    # A table that is linear in the squared chord on the sky. Outside it, the factor is 1.
    chords2: Floats
    by_angle: Floats


class Cells(NamedTuple):
    """What the histogram holds for each slot: `labels`^2 cells, each of `numbers` numbers."""

    # 1 unless pairs are counted by label.
    labels: int
    # 2 if the weighted separations are summed beside the weights, else 1.
    numbers: int


class Binning(NamedTuple):
    """The bins as float64 sees them. With one axis, `second_edges` are 0 and 1."""

    edges: Floats
    second_edges: Floats
    kind: int
    los: int
    # Whether the second axis bins the absolute value.
    folded: bool
    # Whether each pair that is met also stands for its reverse.
    both_orders: bool


class Image(NamedTuple):
    """Where the other tree lies: it is moved by -`shift`. A period is 0 in open space."""

    shift: Vector
    periods: Vector
    # The trees are one and the same, so a point may meet itself.
    same_tree: bool
    # Only the pairs i < j are visited.
    upper_triangle: bool


class Reach(NamedTuple):
    """The ball or cylinder of counted separations: x^2 + y^2 + z_share z^2 <= radius^2."""

    radius: float
    # 1 for a ball, and 0 for a cylinder.
    z_share: float
    z_limit: float
    # The longest separation in it, which is the unit of all float32 lengths.
    longest: float


class Job(NamedTuple):
    """The pairs from each point of `own` to each point of `other`."""

    own: Tree
    other: Tree
    own_marks: Marks
    other_marks: Marks
    binning: Binning
    cut: Cut
    weighing: Weighing
    cells: Cells
    image: Image
    reach: Reach
    # 1.0, which the compiler must not know: see native/counting/exact.py.
    one: float


class Share(NamedTuple):
    """A call counts part `part` of `parts` of a job, in `stripes` pieces for its threads."""

    part: int
    parts: int
    stripes: int


class OuterRows(NamedTuple):
    """The last rows of the histogram, which are added by bits (native/counting/histogram.py)."""

    words: int
    first_slot: int
    # The candidates beyond this edge have all their pairs in those rows. Below 0, all have.
    far_edge: float


class Strategy(NamedTuple):
    """Which of the equally exact ways of adding pairs is expected to be fastest."""

    # Or by bin, if there are weights.
    by_edge: bool
    # Nodes much smaller than this may lie within one bin, and be counted whole. 0 forbids it.
    widest_bin: float
    # Of the histogram, so that neighbouring lanes do not wait for each other's updates.
    copies: int
    outer: OuterRows


class KeyScale(NamedTuple):
    """key = coordinate * scale + offset, clamped. `daskxi/counting/slots.py` explains keys."""

    scale: np.float32
    offset: np.float32
    lowest: np.float32
    highest: np.float32
    # The band of doubt above an edge, in keys: its width from the key's own rounding, and the
    # widest that can be trusted.
    least_width: np.float32
    greatest_width: np.float32


class KeyBits(NamedTuple):
    """key >> slot_shift is the slot, and key & remainder_mask the distance above its edge."""

    slot_shift: np.int32
    remainder_mask: np.int32
    # For uneven edges: key >> cell_shift is the place in `Axis.steps`.
    cell_shift: np.int32


class Axis(NamedTuple):
    """How one coordinate becomes a slot."""

    size: int
    spacing: int
    keys: KeyScale
    bits: KeyBits
    # For uneven edges, what to add to the keys of each cell to make them even. They are wider than
    # they need be, so that a compiler knows by their type that storing a slot cannot change them.
    steps: Ints


class Slots(NamedTuple):
    """The bins as float32 sees them: a histogram with spare slots around the real bins."""

    size: int
    # The candidates of a block: a multiple of 32, up to 128.
    block_size: int
    rows: Axis
    columns: Axis
    # -1 to fold the second axis, else 1.
    flip: np.float32
    # The slots of a row.
    stride: np.int32
    # For each lane: where its copy of the histogram starts, and the shifts that turn keys into
    # columns and rows. All lanes have the same shifts, but x86 shifts faster by a vector.
    copy_starts: Ints32
    column_shifts: Ints32
    row_shifts: Ints32
    # In units of the reach.
    first_edge: float
    # `SET_BITS`, with which candidates are listed.
    set_bits: Shorts
    # Keys of the last two rows of rp, straight from its square. Unused, their scale is 0.
    inner_row: KeyScale
    last_row: KeyScale
