"""Exact pair counts between two trees: float32 vector loops, with float64 for the doubts.

Pythran has no records, and copying a tuple of arrays is slow, so these are passed whole:

job
    0, 1: points and weights of the first tree; 2, 3: of the second; 4, 5: the edges of both axes;
    6: (shift, periods, same tree, upper triangle only); 7: (rules, shape of the reach, 1.0).
scratch
    0: chosen candidates; 1: candidates; 2: the group; 3: first coordinates; 4: their bits;
    5: histogram indexes; 6: leaves; 7: terms for counting by edge; 8: doubts; 9: a leaf's weights;
    10: marks of the candidates in reach; 11: those as words.
tallies
    0: counts; 1: sums of weights; 2: bit planes; 3: blocks since the last flush; 4: by slot what
    float32 decided; 5: by bin what float64 decided; 6: the first slot of the bit planes.
slots
    0, 1: (spacing, constants, bits, table) of both axes; 2: -1 to fold the second, else 1;
    3: by lane, its copy of the histogram and the shifts of the keys; 4: the first edge; 5: the
    table of set bits for `select_marked`; 6: constants for the last row in rp squared, or zeros.
"""

import numpy as np
from binning import find_indexes
from cumulative import ROUNDOFF, TERMS_END, count_by_edge
from exact import MIDPOINT, RP_PI, settle
from extremes import smaller
from geometry import RELATIVE
from histogram import (
    BLOCK,
    NO_BIN,
    PLANES,
    TURN,
    add_by_bits,
    add_counts,
    add_weights,
    fold_copies,
    read_bits,
    take_doubts,
)
from walk import (
    FAN,
    GROUP,
    LEAF,
    NEAR_END,
    OWN_END,
    ROOM,
    find_gaps,
    find_leaves,
    gap,
    gather,
    load_group,
    mark_between,
    point_of,
    select_all,
    select_marked,
)

RUN = 8  # neighbouring groups that stay together, because they share their candidates
HUGE = 1e8  # float32 is not trusted with a group of more than this many reaches across


def bounds(boxes: np.ndarray, begin: int, end: int, axes: tuple) -> tuple:
    """The box around some leaves, with its axes reordered, and their weight."""
    x0, y0, z0, x1, y1, z1, weight = np.inf, np.inf, np.inf, -np.inf, -np.inf, -np.inf, 0.0
    for k in range(begin, end):
        x0, x1 = min(x0, boxes[axes[0], k]), max(x1, boxes[axes[0] + 3, k])
        y0, y1 = min(y0, boxes[axes[1], k]), max(y1, boxes[axes[1] + 3, k])
        z0, z1 = min(z0, boxes[axes[2], k]), max(z1, boxes[axes[2] + 3, k])
        weight += boxes[6, k]
    return (x0, y0, z0), (x1, y1, z1), weight


def moved(v: tuple, by: tuple, extra: float) -> tuple:
    return v[0] + by[0] + extra, v[1] + by[1] + extra, v[2] + by[2] + extra


def norm(v: tuple) -> float:
    return np.sqrt(v[0] * v[0] + v[1] * v[1] + v[2] * v[2])


def taxicab(v: tuple) -> float:
    return abs(v[0]) + abs(v[1]) + abs(v[2])


def apart(lo: tuple, hi: tuple, other_lo: tuple, other_hi: tuple) -> float:
    x = gap(lo[0], hi[0], other_lo[0], other_hi[0])
    y = gap(lo[1], hi[1], other_lo[1], other_hi[1])
    return norm((x, y, gap(lo[2], hi[2], other_lo[2], other_hi[2])))


def flush(tallies: tuple) -> None:
    fold_copies(tallies[0], tallies[4])
    fold_copies(tallies[1], tallies[4])
    read_bits(tallies[2], tallies[6], tallies[4])
    tallies[2].fill(0)
    tallies[3].fill(0)


def settle_block(
    job: tuple, leaf: tuple, block: tuple, begin: int, scratch: tuple, out: np.ndarray
) -> None:
    kept = 0
    for n in range(take_doubts(scratch[5], block[1] * LEAF, scratch[8])):
        at = int(scratch[8][0, n])
        scratch[8][0, kept] = leaf[0] + (at & (LEAF - 1))
        scratch[8][1, kept] = point_of(scratch[6], begin, int(scratch[0][block[0] + (at >> 4)]))
        kept += int((at & (LEAF - 1)) < leaf[1])
    if kept:
        settle(job, scratch[8], kept, out)


def set_range(values: np.ndarray, start: int, stop: int, value: int) -> None:
    for k in range(start, stop):
        values[k] = value


def add_block(
    job: tuple, block: tuple, batch: tuple, scratch: tuple, slots: tuple, tallies: tuple
) -> None:
    begin, by_bits = batch[0], batch[3]
    start, count, windows = block[0], block[1], len(tallies[2]) // (PLANES * LEAF)
    if len(tallies[1]):
        for j in range(count):
            weight = job[3][point_of(scratch[6], begin, int(scratch[0][start + j]))]
            add_weights(scratch[5], j * LEAF, weight, scratch[9], tallies[1])
    elif by_bits:
        for window in range(windows):
            add_by_bits(scratch[5], count * LEAF, (window, tallies[6]), slots[3], tallies[2])
    else:
        add_counts(scratch[5], count, np.uint32(job[7][2]), tallies[0])
    set_range(tallies[3], 0, 1, tallies[3][0] + 1)
    # Before the bit planes or a 32-bit counter can overflow.
    if tallies[3][0] == (4000 if windows else 2**20):
        flush(tallies)


def count_by_bin(
    job: tuple, leaf: tuple, batch: tuple, scratch: tuple, slots: tuple, tallies: tuple
) -> None:
    """Count a leaf against the chosen candidates in a histogram, and settle the doubts."""
    first, size, lane, error = leaf
    begin, count, triangle, far = batch
    kind, los = job[7][0][0], job[7][0][1]
    for i in range(len(scratch[9])):
        scratch[9][i] = job[1][first + i] if i < size else 0.0
    for start in range(0, count, BLOCK // LEAF):
        block = start, int(min(BLOCK // LEAF, count - start)), lane, error
        find_indexes(kind, los, far, block, scratch, slots)
        # The vector loops run on to the end of a turn.
        end = block[1] * LEAF
        set_range(scratch[5], end, (end + TURN - 1) // TURN * TURN, NO_BIN)
        if triangle:
            for j in range(count):
                set_range(scratch[5], j * LEAF + max(j - lane, 0), (j + 1) * LEAF, NO_BIN)
        settle_block(job, leaf, block, begin, scratch, tallies[5])
        add_block(job, block, batch, scratch, slots, tallies)


def error_bounds(rules: tuple, rho: float, distance: float, blur: float) -> tuple:
    """What geometry.py takes as `error`, for a group of radius rho at this distance."""
    slip = float(3 * ROUNDOFF * rho + blur if max(rho, distance * 1e-4) < HUGE else np.inf)
    sight = slip + 2 * ROUNDOFF * (distance + rho + 1)
    first = slip
    if rules[0] == RP_PI and rules[1] >= MIDPOINT:
        first += 1.01 * RELATIVE + 2 * sight / max(
            distance - 2 * rho - 1, 0.1 * (distance + rho + 1)
        )
    share = 0.5 if rules[1] == MIDPOINT else 0.0
    return np.float32(slip), np.float32(sight), np.float32(share), np.float32(first)


def in_frame(v: tuple, center: tuple, scale: float) -> tuple:
    x, y, z = v[0] - center[0], v[1] - center[1], v[2] - center[2]
    return np.float32(x * scale), np.float32(y * scale), np.float32(z * scale)


def select(limits2: tuple, gathered: tuple, b_size: int, scratch: tuple, slots: tuple) -> int:
    """Choose the candidates with gaps between two limits, or all if the gaps are of no use."""
    begin, leaves, unsifted = gathered
    if unsifted:
        return select_all(b_size, scratch[6], begin, leaves, scratch[0])
    mark_between(scratch[1], leaves, limits2, scratch[10])
    return select_marked(scratch[11], leaves, slots[5], scratch[0])


def count_group(
    job: tuple, nodes: tuple, group: tuple, scratch: tuple, slots: tuple, tallies: tuple
) -> None:
    """Count a group against the leaves that were found for it, a batch at a time.

    A histogram takes the group's leaves in turn, because a smaller box has fewer candidates. The
    pairs of a candidate beyond `far_edge` lie in the last rows, which are few enough for bits.
    """
    (first, size), (own_leaves, found), (axes, center, origin), extent, blur, method = group
    by_edge, far_edge = method
    radius, z_share, z_limit, longest = job[7][1]
    scale = 1 / longest
    rho = float(norm(extent) * scale)
    load_group(job[0], first, size, (axes, center, scale), 2 * rho + 4, scratch[2])
    error = error_bounds(job[7][0], rho, float(norm(center) * scale), blur * scale)
    trusted = error[0] < np.inf
    step = int(GROUP if by_edge & trusted else LEAF)
    pad = float(8 * ROUNDOFF * (1 + rho) + blur * scale)
    limit2 = np.float32((radius * scale + pad) ** 2)
    far2 = np.float32((far_edge * scale + pad) ** 2 if far_edge >= 0 else -1.0)
    reach = np.float32(z_share), np.float32(z_limit * scale + pad)
    begin = 0
    while begin < found:
        triangle = begin < own_leaves
        leaves = int(own_leaves if triangle else min(ROOM // LEAF, found - begin))
        gather(job[2], scratch[6], begin, leaves, (axes, origin, scale), scratch[1])
        gathered = begin, leaves, triangle | (not trusted)
        # Where candidates are not sifted, all are far or none is.
        split2 = np.float32(np.inf) if gathered[2] & (far2 >= 0) else far2
        for lane in range(0, size, step):
            leaf = first + lane, int(min(size - lane, step)), lane, error
            end = (leaf[0] + leaf[1] + LEAF - 1) // LEAF
            lo, hi, _ = bounds(nodes[0], leaf[0] // LEAF, end, axes)
            box = in_frame(lo, center, scale), in_frame(hi, center, scale)
            find_gaps(scratch[1], leaves, box, reach)
            if split2 < limit2:
                count = int(select((split2, limit2), gathered, nodes[4], scratch, slots))
                count_by_bin(job, leaf, (begin, count, triangle, True), scratch, slots, tallies)
            if split2 < 0:
                continue
            near2 = np.float32(-1), smaller(split2, limit2)
            count = int(select(near2, gathered, nodes[4], scratch, slots))
            if step == LEAF:
                count_by_bin(job, leaf, (begin, count, triangle, False), scratch, slots, tallies)
            elif count:
                sizes = first, size, scale, rho, blur * scale
                count_by_edge(job, sizes, (begin, count, triangle), scratch, tallies[4])
        begin += leaves


def make_scratch(leaves: int, weighted: bool) -> tuple:
    values = np.full(BLOCK, 0, np.float32)
    marks = np.empty(ROOM + 32, np.uint16)
    for j in range(32):
        marks[ROOM + j] = 1 << (j & 7)
    return (
        np.full(2 * (ROOM + 16), 0, np.uint16),
        np.full(NEAR_END, 0, np.float32),
        np.empty(OWN_END, np.float32),
        values,
        values.view(np.int32),
        np.full(BLOCK, NO_BIN, np.int32),
        np.empty(leaves + 2 * FAN, np.int32),
        np.empty(TERMS_END, np.float32),
        np.empty((2, BLOCK), np.int32),
        np.empty(LEAF if weighted else 0),
        marks,
        marks.view(np.uint64),
    )


def count_stripe(
    job: tuple, nodes: tuple, stripe: tuple, method: tuple, slots: tuple, out: tuple
) -> None:
    """Count every group of the first tree that falls to this stripe."""
    a_boxes, a_size, b_boxes, b_levels, b_size = nodes
    by_edge, widest, copies, (windows, first_slot, far_edge) = method
    shift, half, los = job[6][0], job[6][3], job[7][0][1]
    radius, z_share, z_limit, longest = job[7][1]
    axes = (1, 2, 0) if los == 0 else ((0, 2, 1) if los == 1 else (0, 1, 2))
    offset = shift[axes[0]], shift[axes[1]], shift[axes[2]]
    reach = radius * radius * (1 + 1e-12), z_share, z_limit

    weighted = len(job[1]) > 0
    scratch = make_scratch(b_size // LEAF, weighted)
    tallies = (
        np.zeros(0 if weighted else copies * len(out[0]), np.uint32),
        np.zeros(copies * len(out[0]) if weighted else 0),
        np.full(windows * PLANES * LEAF, 0, np.uint32),
        np.zeros(1, np.int64),
        out[0],
        out[1],
        first_slot,
    )
    leaves, stack, work = scratch[6], np.empty(16 * FAN, np.int64), np.empty(FAN)
    edges2 = np.array(job[4] * job[4])

    top = int(b_levels[len(b_levels) - 1])
    b_lo, b_hi, _ = bounds(b_boxes, top, top + FAN, axes)
    a_leaves = (a_size + LEAF - 1) // LEAF
    turn = 0
    while True:
        leaf = int((((turn // RUN) * stripe[1] + stripe[0]) * RUN + turn % RUN) * (GROUP // LEAF))
        turn += 1
        if leaf >= a_leaves:
            break
        end = int(min(leaf + GROUP // LEAF, a_leaves))
        lo, hi, weight = bounds(a_boxes, leaf, end, axes)
        center = (lo[0] + hi[0]) / 2, (lo[1] + hi[1]) / 2, (lo[2] + hi[2]) / 2
        extent = (hi[0] - lo[0]) / 2, (hi[1] - lo[1]) / 2, (hi[2] - lo[2]) / 2
        # What float64 itself may lose in coordinates as large as these.
        blur = float(2.0**-49 * (taxicab(center) + taxicab(extent) + taxicab(offset) + longest))
        box = moved(lo, offset, -blur), moved(hi, offset, blur)
        if apart(box[0], box[1], b_lo, b_hi) > longest * (1 + 1e-12):
            continue
        own_leaves = int(end - leaf if half else 0)
        for k in range(own_leaves):
            leaves[k] = leaf + k
        query = box, axes, reach, end if half else 0, weight, 5 * norm(extent) < widest
        found = int(
            find_leaves(b_boxes, b_levels, query, edges2, work, stack, leaves, own_leaves, out[0])
        )
        if found:
            points = leaf * LEAF, int(min(end * LEAF, a_size) - leaf * LEAF)
            frame = axes, center, moved(center, offset, 0.0)
            group = points, (own_leaves, found), frame, extent, blur, (by_edge, far_edge)
            count_group(job, nodes, group, scratch, slots, tallies)
    if tallies[3][0]:
        flush(tallies)


# pythran export count_share(
#     (float64[:,:] order(C), float64[], float64[:,:] order(C), float64[], float64[], float64[],
#      ((float, float, float), (float, float, float), bool, bool),
#      ((int, int, bool, bool), (float, float, float, float), float)),
#     (float64[:,:] order(C), int, float64[:,:] order(C), int64[], int),
#     (int, int, int),
#     int,
#     (bool, float, int, (int, int, float)),
#     ((int, (float32, float32, float32, float32, float32, float32),
#       (int32, int32, int32), int32[]),
#      (int, (float32, float32, float32, float32, float32, float32),
#       (int32, int32, int32), int32[]),
#      float32, int32[], float, uint16[],
#      (float32, float32, float32, float32, float32, float32)),
#     int)
def count_share(
    job: tuple, nodes: tuple, share: tuple, threads: int, method: tuple, slots: tuple, size: int
) -> tuple:
    """Count one share of the pairs: by slot those that float32 decided, by bin the others.

    The share is cut into stripes that do not depend on the number of threads, and each has its
    own row of the results, so weighted sums keep their bits.
    """
    part, parts, stripes = share
    bins = (len(job[4]) - 1) * (len(job[5]) - 1)
    all_sure = np.zeros((stripes, size))
    all_settled = np.zeros((stripes, 2, bins))
    # omp parallel for schedule(dynamic) num_threads(threads)
    for stripe in range(stripes):
        out = np.zeros(size), np.zeros((2, bins))
        count_stripe(job, nodes, (part + stripe * parts, stripes * parts), method, slots, out)
        all_sure[stripe] = out[0]
        all_settled[stripe] = out[1]
    return all_sure, all_settled
