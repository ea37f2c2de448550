"""Find the slot of each pair of a block, in float32, or find that the pair is in doubt.

No edges are searched. A coordinate, plus its margin of error, becomes a fixed-point key whose high
bits are its row or column and whose low bits are its distance above that bin's lower edge
(daskxi/counting/slots.py). If the distance is less than twice the margin, the true value might lie
in the bin below: the slot is then made negative, which means "in doubt".

There are up to three vector loops: roots, columns (mu or pi) and rows (s or rp). One long loop
would be slower, because the processor cannot overlap its turns; but rows that need no logarithm and
no table are found with the columns. The last two loops work on four candidates before they store
any result, so that the compiler can interleave them. What differs among binnings and spacings is
passed to the loops as small functions, the stages, which the compiler inlines.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from daskxi.kernels.arrays import Vector
from daskxi.kernels.counting import (
    EVEN,
    GEOMETRIC,
    LEAF,
    MIDPOINT,
    RP_PI,
    S_MU,
    UNEVEN,
    Binning,
    KeyBits,
    KeyScale,
    Slots,
)
from native.arithmetic import larger, length, length2, smaller
from native.building.target import HAS_LANE_SHIFTS
from native.counting.candidates import candidate
from native.counting.geometry import (
    Measured,
    Roots,
    radial,
    roots_of,
    rp_pi_axis,
    rp_pi_observer,
    s_mu_axis,
    s_mu_observer,
)
from native.counting.state import OWN_Y, OWN_Z, ROUNDOFF, SIGHT_X, SIGHT_Y, SIGHT_Z, Block, Scratch

# So negative that adding a row or a column leaves it negative.
DOUBT = -(2**30)
TOGETHER = 4


class Column(NamedTuple):
    slot: np.int32
    # What the loop over rows will need, if it is not there already.
    rp2: np.float32
    has_rp: bool


class RowKeys(NamedTuple):
    """key = length * scale + offset. A logarithm also needs the coefficients of its mantissa."""

    scale: np.float32
    offset: np.float32
    # The same for the last row, where it has a line of its own.
    last_scale: np.float32
    last_offset: np.float32
    m1: np.float32
    m2: np.float32
    m3: np.float32
    m4: np.float32
    m5: np.float32


class RowRule(NamedTuple):
    """The constants of the loop over rows."""

    terms: RowKeys
    keys: KeyScale
    bits: KeyBits
    stride: np.int32
    # The band of doubt above an edge, in keys; and the length below which all pairs are in doubt.
    width: np.int32
    least: np.float32


class ColumnRule(NamedTuple):
    """The constants of the loop over columns: copies, which the compiler knows cannot change."""

    block: Block
    keys: KeyScale
    bits: KeyBits
    flip: np.float32
    rows: RowRule


def clamped(key: np.float32, keys: KeyScale) -> np.int32:
    return np.int32(larger(smaller(key, keys.highest), keys.lowest))


def to_width(margin: np.float32, keys: KeyScale) -> np.float32:
    """How far below the key of its upper bound a coordinate's own key may lie."""
    return margin * (keys.scale + keys.scale) + keys.least_width


def trusted(width: np.float32, keys: KeyScale) -> np.float32:
    return width if width < keys.greatest_width else np.float32(2**30)


def shifted_down(key: np.int32, by_lane: np.int32, for_all: np.int32) -> np.int32:
    return np.int32(key >> (by_lane if HAS_LANE_SHIFTS else for_all))


# Stages that say whether a key is so far above its slot's edge that the coordinate is too.


def clears(above: np.int32, width: np.float32, keys: KeyScale) -> bool:
    return np.float32(above) >= width


def clears_fixed(above: np.int32, width: np.float32, keys: KeyScale) -> bool:
    """Quicker, if the width is the same for all pairs."""
    return above >= np.int32(smaller(width, np.float32(2**30)))


def clears_cell(above: np.int32, width: np.float32, keys: KeyScale) -> bool:
    """For uneven edges, whose table knows distances only up to a limit."""
    return np.float32(above) >= trusted(width, keys)


# Stages that change a value, or leave it.


def as_it_is(value: np.float32, unused: object) -> np.float32:
    return value


def evened(key: np.int32, step: int) -> np.int32:
    return np.int32(key + np.int32(step))


def folded(second: np.float32, flip: np.float32) -> np.float32:
    return abs(second)


def folded_if_asked(second: np.float32, flip: np.float32) -> np.float32:
    return larger(second, second * flip)


def doubted_if_short(slot: np.int32, long_enough: bool) -> np.int32:
    return slot if long_enough else np.int32(DOUBT)


# Stages that turn a length, given also as its bits, into the key of its row.


def linear(value: np.float32, bits: np.int32, terms: RowKeys) -> np.float32:
    return value * terms.scale + terms.offset


def root(value: np.float32, bits: np.int32, terms: RowKeys) -> np.float32:
    return np.sqrt(value) * terms.scale + terms.offset


def logarithm(value: np.float32, bits: np.int32, terms: RowKeys) -> np.float32:
    """A float's bits grow almost as its logarithm; a polynomial in the mantissa adds the rest."""
    m = np.float32(np.int32(bits & np.int32(2**23 - 1)))
    rest = (((terms.m5 * m + terms.m4) * m + terms.m3) * m + terms.m2) * m + terms.m1
    exponent = np.float32(np.int32(bits - np.int32(127 * 2**23)))
    return exponent * terms.scale + (rest * m + terms.offset)


def in_row(key: np.int32, slot: np.int32, shift: np.int32, rule: RowRule) -> np.int32:
    """The slot of a pair, from that of its column and the key of its row."""
    row = shifted_down(key, shift, rule.bits.slot_shift)
    moved = np.int32(np.int32(row * rule.stride) + slot)
    return moved if np.int32(key & rule.bits.remainder_mask) >= rule.width else np.int32(DOUBT)


# Stages that add a pair's row to its column, or leave that to the loop over rows.


def no_row_yet(slot: np.int32, pair: Measured, shift: np.int32, rule: RowRule) -> Column:
    return Column(slot, pair.first, pair.has_rp)


def even_row(slot: np.int32, pair: Measured, shift: np.int32, rule: RowRule) -> Column:
    key = clamped(pair.first * rule.terms.scale + rule.terms.offset, rule.keys)
    return Column(in_row(key, slot, shift, rule), pair.first, False)


def outer_row(slot: np.int32, pair: Measured, shift: np.int32, rule: RowRule) -> Column:
    """For the last two rows of rp, each of which has its own straight line from rp^2 to keys."""
    inner = pair.first * rule.terms.scale + rule.terms.offset
    last = pair.first * rule.terms.last_scale + rule.terms.last_offset
    key = clamped(smaller(inner, last), rule.keys)
    return Column(in_row(key, slot, shift, rule), pair.first, False)


def sight_of(own: np.ndarray, i: int) -> Vector:
    return Vector(own[SIGHT_X + i], own[SIGHT_Y + i], own[SIGHT_Z + i])


def from_lane(c: Vector, own: np.ndarray, i: int) -> Vector:
    """The separation from the group's point i to a candidate."""
    return Vector(c.x - own[i], c.y - own[OWN_Y + i], c.z - own[OWN_Z + i])


def find_lengths(measure: Callable, block: Block, scratch: Scratch) -> None:
    lane = block.lane
    for j in range(block.size):
        c = candidate(scratch.near, int(scratch.chosen[block.start + j]))
        # omp simd
        for i in range(LEAF):
            scratch.lengths[j * LEAF + i] = measure(from_lane(c, scratch.group, lane + i))


def find_roots(block: Block, scratch: Scratch) -> None:
    lane, share = block.lane, np.float32(block.sight_share)
    for j in range(block.size):
        c = candidate(scratch.near, int(scratch.chosen[block.start + j]))
        # omp simd
        for i in range(LEAF):
            d, at = from_lane(c, scratch.group, lane + i), j * LEAF + i
            roots = roots_of(d, sight_of(scratch.group, lane + i), share)
            scratch.lengths[at] = roots.s
            scratch.numerators[at], scratch.denominators[at] = roots.numerator, roots.denominator


def column_of(
    stages: tuple, rule: ColumnRule, c: Vector, at: int, i: int, scratch: Scratch, slots: Slots
) -> Column:
    """For the pair `at` of the block, which joins lane i and the candidate c."""
    geometry, fold, even_out, is_clear, add_row = stages
    own = rule.block.lane + i
    roots = Roots(scratch.lengths[at], scratch.numerators[at], scratch.denominators[at])
    d = from_lane(c, scratch.group, own)
    pair: Measured = geometry(d, roots, sight_of(scratch.group, own), rule.block)
    upper_bound = pair.margin * rule.keys.scale + rule.keys.offset
    key = clamped(fold(pair.second, rule.flip) * rule.keys.scale + upper_bound, rule.keys)
    key = even_out(key, slots.columns.steps[np.int32(key >> rule.bits.cell_shift)])
    column = shifted_down(key, slots.column_shifts[i], rule.bits.slot_shift)
    slot = np.int32(slots.copy_starts[i] + column)
    above = np.int32(key & rule.bits.remainder_mask)
    sure = is_clear(above, to_width(pair.margin, rule.keys), rule.keys)
    return add_row(slot if sure else np.int32(DOUBT), pair, slots.row_shifts[i], rule.rows)


def store_column(found: Column, at: int, scratch: Scratch) -> None:
    scratch.slots[at] = found.slot
    if found.has_rp:
        scratch.lengths[at] = found.rp2


def find_columns(
    stages: tuple, rows: RowRule, block: Block, scratch: Scratch, slots: Slots
) -> None:
    """It runs on to a whole number of four candidates. The caller discards the extra ones."""
    rule = ColumnRule(block, slots.columns.keys, slots.columns.bits, slots.flip, rows)
    for j in range(0, block.size, TOGETHER):
        c0 = candidate(scratch.near, int(scratch.chosen[block.start + j]))
        c1 = candidate(scratch.near, int(scratch.chosen[block.start + j + 1]))
        c2 = candidate(scratch.near, int(scratch.chosen[block.start + j + 2]))
        c3 = candidate(scratch.near, int(scratch.chosen[block.start + j + 3]))
        # omp simd
        for i in range(LEAF):
            at = j * LEAF + i
            first = column_of(stages, rule, c0, at, i, scratch, slots)
            second = column_of(stages, rule, c1, at + LEAF, i, scratch, slots)
            third = column_of(stages, rule, c2, at + 2 * LEAF, i, scratch, slots)
            fourth = column_of(stages, rule, c3, at + 3 * LEAF, i, scratch, slots)
            store_column(first, at, scratch)
            store_column(second, at + LEAF, scratch)
            store_column(third, at + 2 * LEAF, scratch)
            store_column(fourth, at + 3 * LEAF, scratch)


def find_spaced_columns(
    stages: tuple, rows: RowRule, block: Block, scratch: Scratch, slots: Slots
) -> None:
    geometry, fold, is_clear = stages
    if slots.columns.spacing == EVEN:
        find_columns((geometry, fold, as_it_is, is_clear, no_row_yet), rows, block, scratch, slots)
    else:
        find_columns((geometry, fold, evened, clears_cell, no_row_yet), rows, block, scratch, slots)


def set_only_column(block: Block, scratch: Scratch, slots: Slots) -> None:
    for j in range(block.size):
        # omp simd simdlen(16)
        for i in range(LEAF):
            scratch.slots[j * LEAF + i] = slots.copy_starts[i]


def with_row(
    stages: tuple, rule: RowRule, at: int, i: int, scratch: Scratch, slots: Slots
) -> np.int32:
    """The slot of the pair `at`, which is in lane i and has its column already."""
    to_key, even_out, admit = stages
    value = scratch.lengths[at]
    key = clamped(to_key(value, scratch.length_bits[at], rule.terms), rule.keys)
    key = even_out(key, slots.rows.steps[np.int32(key >> rule.bits.cell_shift)])
    slot = admit(scratch.slots[at], value >= rule.least)
    return in_row(key, slot, slots.row_shifts[i], rule)


def add_rows(stages: tuple, given: RowRule, pairs: int, scratch: Scratch, slots: Slots) -> None:
    rule = RowRule(given.terms, given.keys, given.bits, given.stride, given.width, given.least)
    for start in range(0, pairs, TOGETHER * LEAF):
        # omp simd
        for i in range(LEAF):
            at = start + i
            first = with_row(stages, rule, at, i, scratch, slots)
            second = with_row(stages, rule, at + LEAF, i, scratch, slots)
            third = with_row(stages, rule, at + 2 * LEAF, i, scratch, slots)
            fourth = with_row(stages, rule, at + 3 * LEAF, i, scratch, slots)
            scratch.slots[at], scratch.slots[at + LEAF] = first, second
            scratch.slots[at + 2 * LEAF], scratch.slots[at + 3 * LEAF] = third, fourth


def row_rule(
    keys: KeyScale, scale: np.float32, margin: float, least: float, slots: Slots
) -> RowRule:
    last = slots.last_row
    # log2(1 + m) - m, to 1.7e-5 for m from 0 to 1, in powers of 2^23 m.
    terms = RowKeys(
        scale=scale,
        offset=np.float32(keys.offset + margin * keys.scale),
        last_scale=last.scale,
        last_offset=np.float32(last.offset + margin * last.scale),
        m1=scale * np.float32(0.44196561),
        m2=scale * np.float32(-0.70966283 * 2.0**-23),
        m3=scale * np.float32(0.41759580 * 2.0**-46),
        m4=scale * np.float32(-0.19626966 * 2.0**-69),
        m5=scale * np.float32(0.04638537 * 2.0**-92),
    )
    width = np.int32(trusted(to_width(np.float32(margin), keys), keys))
    return RowRule(terms, keys, slots.rows.bits, slots.stride, width, np.float32(least))


def rule_of_all_rows(squared: bool, block: Block, slots: Slots) -> RowRule:
    """With `squared`, `Scratch.lengths` holds squares."""
    keys = slots.rows.keys
    scale, margin, least = keys.scale, float(block.errors.first_axis), 0.0
    if slots.rows.spacing == GEOMETRIC:
        # The margin is relative here, so the few pairs that would widen it are left in doubt.
        least = min(5e3 * margin, 0.01)
        margin = 1.5 * margin / max(max(least, slots.first_edge) - 2 * margin, 0.0) + 12 * ROUNDOFF
        least = 0.0 if least < slots.first_edge else (least * least if squared else least)
        scale = scale * np.float32(2.0**-24 if squared else 2.0**-23)
    else:
        margin += 8 * ROUNDOFF
    return row_rule(keys, scale, margin, least, slots)


def find_rows(squared: bool, rule: RowRule, block: Block, scratch: Scratch, slots: Slots) -> None:
    """Add each pair's row to its slot."""
    spacing, pairs = slots.rows.spacing, block.size * LEAF
    # omp flush
    if rule.least > 0:
        add_rows((logarithm, as_it_is, doubted_if_short), rule, pairs, scratch, slots)
    elif spacing == GEOMETRIC:
        add_rows((logarithm, as_it_is, as_it_is), rule, pairs, scratch, slots)
    elif spacing == UNEVEN and squared:
        add_rows((root, evened, as_it_is), rule, pairs, scratch, slots)
    elif spacing == UNEVEN:
        add_rows((linear, evened, as_it_is), rule, pairs, scratch, slots)
    elif squared:
        add_rows((root, as_it_is, as_it_is), rule, pairs, scratch, slots)
    else:
        add_rows((linear, as_it_is, as_it_is), rule, pairs, scratch, slots)


def find_s_mu(geometry: Callable, block: Block, scratch: Scratch, slots: Slots) -> None:
    rows = rule_of_all_rows(False, block, slots)
    if slots.rows.spacing != EVEN or slots.columns.spacing != EVEN:
        find_spaced_columns((geometry, folded_if_asked, clears), rows, block, scratch, slots)
        find_rows(False, rows, block, scratch, slots)
    elif slots.flip < 0:
        find_columns((geometry, folded, as_it_is, clears, even_row), rows, block, scratch, slots)
    else:
        find_columns((geometry, as_it_is, as_it_is, clears, even_row), rows, block, scratch, slots)


def find_outer_rp_pi(block: Block, scratch: Scratch, slots: Slots) -> None:
    """For pairs that lie in the last two rows of rp or beyond them, which need no logarithm."""
    margin = 2.5 * float(block.errors.first_axis) + 16 * ROUNDOFF
    rows = row_rule(slots.inner_row, slots.inner_row.scale, margin, 0.0, slots)
    stages = rp_pi_axis, folded, as_it_is, clears_fixed, outer_row
    find_columns(stages, rows, block, scratch, slots)


def find_s_or_rp_pi(binning: Binning, block: Block, scratch: Scratch, slots: Slots) -> None:
    rows = rule_of_all_rows(True, block, slots)
    if binning.kind == RP_PI and binning.los < MIDPOINT:
        find_spaced_columns(
            (rp_pi_axis, folded_if_asked, clears_fixed), rows, block, scratch, slots
        )
    elif binning.kind == RP_PI:
        find_spaced_columns((rp_pi_observer, folded_if_asked, clears), rows, block, scratch, slots)
    elif slots.rows.spacing == GEOMETRIC:
        find_lengths(length2, block, scratch)
        set_only_column(block, scratch, slots)
    else:
        # One axis that needs no logarithm is done in one loop, as if it were the columns.
        find_spaced_columns((radial, as_it_is, clears_fixed), rows, block, scratch, slots)
        return
    find_rows(True, rows, block, scratch, slots)


def find_slots(binning: Binning, far: bool, block: Block, scratch: Scratch, slots: Slots) -> None:
    """Fill `Scratch.slots`. `far` says that all pairs lie in the outer rows, or beyond."""
    # omp flush
    if binning.kind == S_MU and binning.los < MIDPOINT:
        find_lengths(length, block, scratch)
        find_s_mu(s_mu_axis, block, scratch, slots)
    elif binning.kind == S_MU:
        find_roots(block, scratch)
        find_s_mu(s_mu_observer, block, scratch, slots)
    elif far and slots.last_row.scale > 0:
        find_outer_rp_pi(block, scratch, slots)
    else:
        find_s_or_rp_pi(binning, block, scratch, slots)
