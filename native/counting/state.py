"""What the pair counter works on, from the largest piece to the smallest, and its memory.

stripe   every so-many-th group of the own tree; one thread counts it
group    32 neighbouring points of the own tree, which share one walk through the other tree
batch    up to 1,024 points of the other tree that this walk found: the candidates
leaf     16 points of the group, one in each lane of a vector
block    a leaf against up to 128 candidates; pair (j, i) of it is number 16 j + i
"""

from typing import NamedTuple

import numpy as np

from daskxi.kernels.arrays import Vector
from daskxi.kernels.counting import LEAF

# The children of a node, and the row of `Tree.boxes` at which each kind of entry starts.
FAN = 8
UPPER_BOUNDS = 3
NODE_WEIGHT = 6

GROUP = 32
# Small enough that a batch and a block stay in the first-level cache.
BATCH = 1024
BLOCK = 2048
# The candidates whose weights extras.py forms before it adds any.
AT_ONCE = 16

# The relative rounding error of float32.
ROUNDOFF = 2.0**-24
# A slot that is no bin, for pairs that are not to be counted.
NO_BIN = 1

# Where the rows of `Scratch.group` start: x, y and z from the group's center, x^2 + y^2,
# and x, y and z from the observer.
OWN_Y = 32
OWN_Z = 64
OWN_SQUARE = 96
SIGHT_X = 128
SIGHT_Y = 160
SIGHT_Z = 192
OWN_END = 224

# The same for `Scratch.near`. by_edge.py fills the squares. The last row is the squared distance to
# the box of the present leaf.
NEAR_Y = 1040
NEAR_Z = 2080
NEAR_SQUARE = 3120
NEAR_GAP = 4160
NEAR_END = 5200

# The same for `Scratch.terms`: -2x, -2y, -2z, and the bands of doubt around two edges. A band is a
# row of lower ends, and then one of upper ends.
TERM_Y = 32
TERM_Z = 64
OUTER_BAND = 96
INNER_BAND = 160
TERMS_END = 224


class Axes(NamedTuple):
    """Which row of a tree's points serves as each coordinate. A fixed line of sight becomes z."""

    x: int
    y: int
    z: int


class Box(NamedTuple):
    lo: Vector
    hi: Vector


class Frame(NamedTuple):
    """Float32 coordinates are (position - center) * scale. Being small, they lose few digits."""

    axes: Axes
    center: Vector
    scale: float


class Errors(NamedTuple):
    """Float32 bounds on what rounding does to a group's pairs (docs/exactness.md)."""

    separation: np.float32
    line_of_sight: np.float32
    # Of s or rp.
    first_axis: np.float32
    # A pair may be cut if its squared distance from the first point's line of sight, or from the
    # fixed axis, is at most this. It is negative if there is no such cut.
    cut_sight2: np.float32
    cut_axis2: np.float32


class Group(NamedTuple):
    first: int
    size: int
    frame: Frame
    # Half the diagonal of its box, and what float64 itself may lose there, in units of the reach.
    radius: float
    blur: float


class Batch(NamedTuple):
    # The place of its first leaf in `Scratch.leaves`, and the number of its leaves.
    begin: int
    leaves: int
    # Whether these are the group's own leaves, of which only the pairs i < j count.
    triangle: bool


class Leaf(NamedTuple):
    """`first` is its first point in the own tree, and `lane` the same point in the group."""

    first: int
    size: int
    lane: int
    errors: Errors


class Block(NamedTuple):
    """The `size` candidates from `start` on in `Scratch.chosen`, against one leaf."""

    start: int
    size: int
    lane: int
    errors: Errors
    # How far from the first point to the second the line of sight is taken.
    sight_share: np.float32


class Extras(NamedTuple):
    """Working memory for pair weights, labels and mean separations (extras.py)."""

    # In float64, the leaf's positions and directions, in rows of x, y and z. The last column of
    # the directions is their mean. A direction whose product with that is below `least_cosine`
    # is beyond the angular table for all.
    points: np.ndarray
    directions: np.ndarray
    least_cosine: np.ndarray
    # By lane: the leaf's `Marks.bits`, and its label's first cell.
    bits: np.ndarray
    cells: np.ndarray
    # By a candidate's number of set bits: the leaf's weights times their corrections, and whether
    # that row has been filled.
    corrected: np.ndarray
    is_corrected: np.ndarray
    # For each pair of a block, the bits in common.
    common: np.ndarray
    # For the pairs of `AT_ONCE` candidates: their weights; and those again, each followed by its
    # product with the separation.
    weights: np.ndarray
    with_lengths: np.ndarray


class Scratch(NamedTuple):
    """A stripe's working memory. It is made once and passed whole, since unpacking it is slow."""

    # The leaves of the other tree that the walk found.
    leaves: np.ndarray
    # Float32 rows for the group's points, and for the batch's.
    group: np.ndarray
    near: np.ndarray
    # A mark for each candidate within reach; the same memory as 64-bit words; and their list.
    in_reach: np.ndarray
    in_reach_words: np.ndarray
    chosen: np.ndarray
    # For each pair of a block: s, s^2 or rp^2; the same memory as integers; and its slot.
    lengths: np.ndarray
    length_bits: np.ndarray
    slots: np.ndarray
    # And the fraction that is its mu, for a line of sight from the observer.
    numerators: np.ndarray
    denominators: np.ndarray
    # Two rows: the points of the own and the other tree, for each pair that float64 must settle.
    doubts: np.ndarray
    # The weights of the leaf's points. Empty in an unweighted count.
    leaf_weights: np.ndarray
    # For counting by edge or by bin.
    terms: np.ndarray
    # For the second: the weights of the batch's points, and a sum for each point of the group.
    near_weights: np.ndarray
    lane_sums: np.ndarray
    extras: Extras


class Tallies(NamedTuple):
    """A stripe's sums. The first three are emptied into `sure` before they can overflow."""

    counts: np.ndarray
    weight_sums: np.ndarray
    bit_planes: np.ndarray
    # One number: the blocks that they have taken since.
    blocks: np.ndarray
    # The slot of the bit planes' lowest bit.
    first_bit_slot: int
    # By slot and cell, what float32 decided.
    sure: np.ndarray
    # By bin and cell, what float64 decided: a row of weights, and one of weighted separations.
    settled: np.ndarray


def make_extras(words: int) -> Extras:
    return Extras(
        points=np.empty((3, LEAF)),
        directions=np.empty((3, LEAF + 1)),
        least_cosine=np.empty(1),
        bits=np.empty((words, LEAF), np.uint32),
        corrected=np.empty((32 * words + 1) * LEAF),
        is_corrected=np.empty(32 * words + 1, np.int32),
        cells=np.empty(LEAF, np.int32),
        common=np.empty(BLOCK, np.uint32),
        weights=np.empty(AT_ONCE * LEAF),
        with_lengths=np.empty(2 * AT_ONCE * LEAF),
    )


def make_scratch(other_leaves: int, weighted: bool, words: int) -> Scratch:
    lengths = np.full(BLOCK, 0, np.float32)
    # The marks end in the bit of each of 32 places among eight, for a vector loop to read.
    marks = np.empty(BATCH + 32, np.uint16)
    for j in range(32):
        marks[BATCH + j] = 1 << (j & 7)
    return Scratch(
        leaves=np.empty(other_leaves + 2 * FAN, np.int32),
        group=np.empty(OWN_END, np.float32),
        near=np.full(NEAR_END, 0, np.float32),
        in_reach=marks,
        in_reach_words=marks.view(np.uint64),
        chosen=np.full(2 * (BATCH + 16), 0, np.uint16),
        lengths=lengths,
        length_bits=lengths.view(np.int32),
        slots=np.full(BLOCK, NO_BIN, np.int32),
        numerators=np.full(BLOCK, 0, np.float32),
        denominators=np.full(BLOCK, 0, np.float32),
        doubts=np.empty((2, BLOCK), np.int32),
        leaf_weights=np.empty(LEAF if weighted else 0),
        terms=np.empty(TERMS_END, np.float32),
        near_weights=np.empty(BATCH if weighted else 0),
        lane_sums=np.empty(GROUP),
        extras=make_extras(words),
    )
