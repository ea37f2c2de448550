"""The exact counts of all pairs between two trees, by bin. This is the counter's entry point.

Float32 fits twice as many pairs in a vector as float64, but may put a pair near an edge in the
wrong bin. So every coordinate is found in float32 together with a bound on its error, and the rare
pair within that bound of an edge is decided again in float64. A pair takes this way:

1. `count_stripe` takes its first point, in a group of 32 neighbours.
2. walk.py finds the leaf of its second point, among those within reach of the group.
3. candidates.py copies both to float32, and keeps the second if it is near the first one's leaf.
4. geometry.py gives its coordinates and their margin; binning.py turns them into a slot or a doubt.
5. histogram.py adds its weight to that slot, or hands it to exact.py, which adds it to its bin.
6. daskxi/counting/histogram.py cuts the bins out of the slots, and counter.py adds the two parts.

For few bins on one axis, by_edge.py replaces steps 4 and 5, or by_bin.py if there are weights.
cuts.py and extras.py add cuts, pair weights, labels and mean separations to step 5. state.py has
the words and the records; those that come from Python are in daskxi/kernels/counting.py.
"""

import numpy as np

from daskxi.kernels.arrays import Vector
from daskxi.kernels.counting import LEAF, Job, Share, Slots, Strategy
from native.arithmetic import length, smaller
from native.counting.bit_planes import PLANES
from native.counting.by_bin import sum_by_bin
from native.counting.by_edge import count_by_edge
from native.counting.candidates import (
    choose_all,
    choose_between,
    find_gaps,
    gather,
    in_frame,
    load_group,
)
from native.counting.geometry import error_bounds
from native.counting.histogram import count_leaf, flush
from native.counting.state import (
    BATCH,
    FAN,
    GROUP,
    NODE_WEIGHT,
    ROUNDOFF,
    Axes,
    Batch,
    Box,
    Frame,
    Group,
    Leaf,
    Scratch,
    Tallies,
    make_scratch,
)
from native.counting.walk import Query, box_around, find_leaves, is_out_of_reach, make_workspace

__all__ = ["count_share"]

# Neighbouring groups that stay in one stripe, because they share their candidates.
RUN = 8


def moved(v: Vector, by: Vector, extra: float) -> Vector:
    return Vector(v.x + by.x + extra, v.y + by.y + extra, v.z + by.z + extra)


def taxicab(v: Vector) -> float:
    return abs(v.x) + abs(v.y) + abs(v.z)


def shift_of(job: Job, axes: Axes) -> Vector:
    shift = job.image.shift
    return Vector(shift[axes.x], shift[axes.y], shift[axes.z])


def padded(distance: float, group: Group) -> float:
    """A distance in the group's units, widened by the error of a candidate's gap."""
    return distance * group.frame.scale + (8 * ROUNDOFF * (1 + group.radius) + group.blur)


def measure_gaps(job: Job, group: Group, leaf: Leaf, batch: Batch, scratch: Scratch) -> None:
    frame = group.frame
    end = (leaf.first + leaf.size + LEAF - 1) // LEAF
    box = box_around(job.own.boxes, leaf.first // LEAF, end, frame.axes)
    lo, hi = (
        in_frame(box.lo, frame.center, frame.scale),
        in_frame(box.hi, frame.center, frame.scale),
    )
    z_share, z_limit = np.float32(job.reach.z_share), np.float32(padded(job.reach.z_limit, group))
    find_gaps(scratch.near, batch.leaves, Box(lo, hi), z_share, z_limit)


def choose(
    job: Job, batch: Batch, sifted: bool, limits2: tuple, scratch: Scratch, slots: Slots
) -> int:
    low2, high2 = limits2
    if sifted:
        return choose_between(batch, low2, high2, slots.set_bits, scratch)
    return choose_all(batch, job.other.size, scratch)


def count_group(
    job: Job,
    group: Group,
    own_leaves: int,
    found: int,
    strategy: Strategy,
    scratch: Scratch,
    slots: Slots,
    out: Tallies,
) -> None:
    """Count a group against the `found` leaves, of which the first `own_leaves` are its own.

    A histogram takes the group's two leaves in turn, because a smaller box has fewer candidates.
    Each leaf takes its far candidates, whose pairs can be added by bits, apart from the near ones.
    """
    load_group(job.own.points, group, scratch.group)
    errors = error_bounds(job.binning, job.cut, group)
    trusted = errors.separation < np.inf
    weighted = len(job.own.weights) > 0
    reach2, far_edge = np.float32(padded(job.reach.radius, group) ** 2), strategy.outer.far_edge
    far2 = np.float32(padded(far_edge, group) ** 2 if far_edge >= 0 else -1.0)
    axes = group.frame.axes
    image = Frame(axes, moved(group.frame.center, shift_of(job, axes), 0.0), group.frame.scale)
    begin = 0
    while begin < found:
        triangle = begin < own_leaves
        leaves = int(own_leaves if triangle else min(BATCH // LEAF, found - begin))
        batch = Batch(begin, leaves, triangle)
        gather(job.other.points, scratch.leaves, batch, image, scratch.near)
        by_edge = strategy.by_edge & trusted & (not (weighted & triangle))
        step = int(GROUP if by_edge else LEAF)
        # The triangle is masked by the candidates' places, so it must keep them all.
        sifted = trusted & (not triangle)
        # Where candidates are not sifted, all are far or none is.
        split2 = far2 if sifted | (far2 < 0) else np.float32(np.inf)
        for lane in range(0, group.size, step):
            leaf = Leaf(group.first + lane, int(min(group.size - lane, step)), lane, errors)
            if sifted or by_edge:
                measure_gaps(job, group, leaf, batch, scratch)
            if split2 < reach2:
                chosen = int(choose(job, batch, sifted, (split2, reach2), scratch, slots))
                count_leaf(job, leaf, batch, chosen, True, scratch, slots, out)
            if split2 < 0:
                continue
            near2 = np.float32(-1), smaller(split2, reach2)
            chosen = int(choose(job, batch, sifted, near2, scratch, slots))
            if not by_edge:
                count_leaf(job, leaf, batch, chosen, False, scratch, slots, out)
            elif chosen and weighted:
                sum_by_bin(job, group, batch, chosen, scratch, out.sure)
            elif chosen:
                count_by_edge(job, group, batch, chosen, int(slots.stride), scratch, out.sure)
        begin += leaves


def make_tallies(
    weighted: bool, strategy: Strategy, sure: np.ndarray, settled: np.ndarray
) -> Tallies:
    size = strategy.copies * len(sure)
    return Tallies(
        counts=np.zeros(0 if weighted else size, np.uint32),
        weight_sums=np.zeros(size if weighted else 0),
        bit_planes=np.full(strategy.outer.words * PLANES * LEAF, 0, np.uint32),
        blocks=np.zeros(1, np.int64),
        first_bit_slot=strategy.outer.first_slot,
        sure=sure,
        settled=settled,
    )


def count_stripe(
    job: Job, stripe: int, stripes: int, strategy: Strategy, slots: Slots, out: Tallies
) -> None:
    """Count every group of the own tree that falls to this stripe."""
    los, scale = job.binning.los, 1 / job.reach.longest
    axes: Axes = Axes(1, 2, 0) if los == 0 else (Axes(0, 2, 1) if los == 1 else Axes(0, 1, 2))
    shift = shift_of(job, axes)
    words = job.own_marks.bits.shape[1]
    scratch = make_scratch(job.other.size // LEAF, len(job.own.weights) > 0, words)
    leaves, work = scratch.leaves, make_workspace(job.binning.edges)
    top = int(job.other.levels[len(job.other.levels) - 1])
    other_box = box_around(job.other.boxes, top, top + FAN, axes)
    leaf_count = (job.own.size + LEAF - 1) // LEAF
    turn = 0
    while True:
        leaf = int((((turn // RUN) * stripes + stripe) * RUN + turn % RUN) * (GROUP // LEAF))
        turn += 1
        if leaf >= leaf_count:
            break
        end = int(min(leaf + GROUP // LEAF, leaf_count))
        own_box = box_around(job.own.boxes, leaf, end, axes)
        lo, hi = own_box.lo, own_box.hi
        center = Vector((lo.x + hi.x) / 2, (lo.y + hi.y) / 2, (lo.z + hi.z) / 2)
        extent = Vector((hi.x - lo.x) / 2, (hi.y - lo.y) / 2, (hi.z - lo.z) / 2)
        # What float64 itself may lose in coordinates as large as these.
        sizes = taxicab(center) + taxicab(extent) + taxicab(shift) + job.reach.longest
        blur = float(2.0**-49 * sizes)
        box = Box(moved(lo, shift, -blur), moved(hi, shift, blur))
        if is_out_of_reach(box, other_box, job.reach):
            continue
        own_leaves, weight = int(end - leaf if job.image.upper_triangle else 0), 0.0
        for k in range(end - leaf):
            leaves[k] = leaf + k
            weight += job.own.boxes[NODE_WEIGHT, leaf + k]
        radius = float(length(extent))
        query = Query(box, axes, weight, end if own_leaves else 0, 5 * radius < strategy.widest_bin)
        found = int(find_leaves(job.other, query, job.reach, work, leaves, own_leaves, out.sure))
        if found:
            size = int(min(end * LEAF, job.own.size) - leaf * LEAF)
            frame = Frame(axes, center, scale)
            group = Group(leaf * LEAF, size, frame, radius * scale, blur * scale)
            count_group(job, group, own_leaves, found, strategy, scratch, slots, out)
    if out.blocks[0]:
        flush(out)


def count_share(job: Job, share: Share, threads: int, strategy: Strategy, slots: Slots) -> tuple:
    """Count one share of a job: by slot the pairs that float32 decided, and by bin the others.

    The stripes do not depend on the number of threads, and each has its own row of the results,
    so weighted sums have the same bits with any number.
    """
    cells = job.cells.labels * job.cells.labels
    bins = (len(job.binning.edges) - 1) * (len(job.binning.second_edges) - 1) * cells
    size = slots.size * cells * job.cells.numbers
    all_sure = np.zeros((share.stripes, size))
    all_settled = np.zeros((share.stripes, 2, bins))
    # omp parallel for schedule(dynamic) num_threads(threads)
    for k in range(share.stripes):
        weighted = len(job.own.weights) > 0
        out = make_tallies(weighted, strategy, np.zeros(size), np.zeros((2, bins)))
        count_stripe(
            job, share.part + k * share.parts, share.stripes * share.parts, strategy, slots, out
        )
        all_sure[k] = out.sure
        all_settled[k] = out.settled
    return all_sure, all_settled
