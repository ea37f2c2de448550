"""Sum the pairs between clouds of directions, in the rings of one level.

The lanes of a vector are the repeats. A bunch is one stretch of the window with its delegate of
each repeat, and lane k of a bunch meets only lane k of another, so one search serves all repeats.
A bunch of one point has that point in every lane. A pair adds its partner's whole mix, the weight
that it carries in each hat of distance, which is one vector too. Nothing is in doubt here, since a
ring's edge is no edge of a bin and rounding moves as many pairs in as out.
"""

from typing import NamedTuple

import numpy as np

from daskxi.kernels.rings import LANES, WIDE, Annuli, Cloud, RingSums
from native.arithmetic import larger, smaller
from native.windows.spheres import CHILDREN, FAMILY, Sieve, make_sieve, parents_of, sift, sphere_at

# The twigs whose bunches are listed at once, and the bunches whose pairs are formed at once.
TWIGS_AT_ONCE = 64
BLOCK = 64
# So few may well have no pair within reach, where delegates are far apart.
FEW_BUNCHES = 16
# Float32 sums are emptied after about this many additions, before their rounding adds up.
MAX_PARTNERS = 2048
OWN_BUNCHES_IN_A_ROW = 32


class Work(NamedTuple):
    """A plane holds sums by lane, slot and hat. The slots are the disc, the rings, and beyond."""

    width: int
    # The numbers in a lane, and where each of twice `LANES` lanes starts.
    lane_size: int
    lane_starts: np.ndarray
    # The own bunch's points, in rows of x, y and z.
    own: np.ndarray
    # For each pair of a block: its squared chord, the same memory as integers, and its slot.
    squares: np.ndarray
    square_bits: np.ndarray
    slots: np.ndarray
    # One vector of the mix of each partner of a block.
    mixes: np.ndarray
    # The own bunch's sums. With a jackknife, a plane for each region of the partners follows.
    planes: np.ndarray
    # Whether each region's plane is in use, and a list of those, whose length is in its last place.
    is_used: np.ndarray
    used: np.ndarray
    # One lane, in which several are added up.
    merged: np.ndarray
    # What has yet to be moved to `RingSums.total`. With a jackknife, its own points are all in the
    # region `home[0]`, or else that is -1. It is taken to lie inside that region, so that only the
    # pairs that leave it need more work.
    recent: np.ndarray
    home: np.ndarray
    chosen: np.ndarray
    sieve: Sieve


class Near(NamedTuple):
    """Lists of a cloud's nodes within reach, and the numbers of the branches and twigs in them."""

    tops: np.ndarray
    branches: np.ndarray
    twigs: np.ndarray
    counts: np.ndarray


def value_of(cloud: Cloud, bunch: int, lane: int) -> int:
    """Where a lane of a bunch has its weight and its row."""
    return bunch * LANES + lane if cloud.by_lane else bunch


def point_of(cloud: Cloud, bunch: int, lane: int) -> int:
    return bunch * LANES + lane if cloud.lanes > 1 else bunch


def square_to(
    own: np.ndarray, lane: int, x: np.float32, y: np.float32, z: np.float32
) -> np.float32:
    dx, dy, dz = x - own[lane], y - own[LANES + lane], z - own[2 * LANES + lane]
    return dx * dx + dy * dy + dz * dz


def find_squares(other: Cloud, start: int, size: int, work: Work) -> None:
    xs, ys, zs = other.points[0], other.points[1], other.points[2]
    if other.lanes == 1:
        for j in range(size):
            at = int(work.chosen[start + j])
            # omp simd simdlen(8)
            for i in range(LANES):
                work.squares[j * LANES + i] = square_to(work.own, i, xs[at], ys[at], zs[at])
    else:
        for j in range(size):
            at = int(work.chosen[start + j]) * LANES
            # omp simd simdlen(8)
            for i in range(LANES):
                square = square_to(work.own, i, xs[at + i], ys[at + i], zs[at + i])
                work.squares[j * LANES + i] = square


def find_slots(annuli: Annuli, size: int, work: Work) -> bool:
    """Returns False only if all the pairs lie beyond the last ring."""
    shift, offset, step = np.int32(annuli.shift), np.int32(annuli.offset), np.int32(work.width)
    inner_shift, inner_offset = np.int32(annuli.inner_shift), np.int32(annuli.inner_offset)
    beyond, zero = np.int32(annuli.rings + 1), np.int32(0)
    # omp flush
    least = np.int32(2**31 - 1)
    # omp simd
    for at in range(size * LANES if size <= FEW_BUNCHES else 0):
        least = smaller(least, work.square_bits[at])
    # omp flush
    if size <= FEW_BUNCHES and (least >> shift) - offset >= beyond:
        return False
    for at in range(0, size * LANES, 2 * LANES):
        # omp simd simdlen(16)
        for i in range(2 * LANES):
            bits = np.int32(work.square_bits[at + i])
            ring = np.int32(np.int32(bits >> shift) - offset)
            ring = larger(ring, np.int32(np.int32(bits >> inner_shift) - inner_offset))
            work.slots[at + i] = work.lane_starts[i] + larger(smaller(ring, beyond), zero) * step
    # omp flush
    return True


def note_region(region: int, work: Work) -> None:
    if work.is_used[region] == 0:
        count = len(work.used) - 1
        work.is_used[region], work.used[int(work.used[count])] = 1, region
        work.used[count] += 1


def move_to_regions(other: Cloud, start: int, size: int, work: Work) -> None:
    """Move each pair's slot to the plane of its partner's region, unless that is the home."""
    plane, step = np.int32(LANES * work.lane_size), int(other.lanes > 1)
    for j in range(size):
        first, differences = point_of(other, int(work.chosen[start + j]), 0), np.int32(0)
        region = np.int32(other.regions[first])
        if step:
            # omp simd simdlen(8)
            for i in range(LANES):
                differences |= np.int32(other.regions[first + i] ^ region)
        if differences:
            for i in range(LANES):
                own = int(other.regions[first + i])
                if own != work.home[0]:
                    note_region(own, work)
                    work.slots[j * LANES + i] += (own + 1) * plane
        elif region != work.home[0]:
            note_region(int(region), work)
            move = np.int32((region + 1) * plane)
            # omp simd simdlen(8)
            for i in range(LANES):
                work.slots[j * LANES + i] += move


def add_weights(other: Cloud, start: int, size: int, work: Work) -> None:
    for j in range(size):
        weight = np.float32(other.weights[int(work.chosen[start + j])])
        for i in range(LANES):
            work.planes[int(work.slots[j * LANES + i])] += weight


def add_mixes(other: Cloud, start: int, size: int, work: Work) -> None:
    """Three plain loops take fewer instructions than one that does it all."""
    for first_hat in range(0, work.width, WIDE):
        for j in range(size):
            bunch = int(work.chosen[start + j])
            row, weight = int(other.rows[bunch]), np.float32(other.weights[bunch])
            # omp simd simdlen(8)
            for k in range(WIDE):
                work.mixes[j * WIDE + k] = weight * other.mixes[row, first_hat + k]
        # omp simd
        for at in range(size * LANES if first_hat else 0):
            work.slots[at] += np.int32(WIDE)
        for j in range(size):
            # omp simd simdlen(8)
            for k in range(WIDE):
                value = work.mixes[j * WIDE + k]
                for i in range(LANES):
                    work.planes[int(work.slots[j * LANES + i]) + k] += value


def add_by_lane(other: Cloud, start: int, size: int, work: Work) -> None:
    """As the two above, where each lane of a bunch is a partner of its own."""
    for j in range(size):
        first = int(work.chosen[start + j]) * LANES
        for i in range(LANES if work.width == 1 else 0):
            work.planes[int(work.slots[j * LANES + i])] += other.weights[first + i]
        for first_hat in range(0, work.width if work.width > 1 else 0, WIDE):
            for i in range(LANES):
                row, weight = int(other.rows[first + i]), np.float32(other.weights[first + i])
                to = int(work.slots[j * LANES + i]) + first_hat
                # omp simd simdlen(8)
                for k in range(WIDE):
                    work.planes[to + k] += weight * other.mixes[row, first_hat + k]


def add_scaled(
    sums: np.ndarray, start: int, size: int, factor: np.float32, out: np.ndarray, to: int
) -> None:
    scale = np.float32(factor)
    # omp simd
    for k in range(size):
        out[to + k] += scale * sums[start + k]


def spread(
    own: Cloud, value: int, sums: np.ndarray, span: tuple, rows: tuple, out: np.ndarray
) -> None:
    """Add `sums[span]` to the rows of an own point: its classes, or its hats.

    `rows` is where row 0 has its place in `out`, the size of a row, and its `coarsening`.
    """
    if len(own.mixes) == 0:
        first = int(own.starts[value] if len(own.starts) else value)
        for k in range(first, int(own.starts[value + 1] if len(own.starts) else value + 1)):
            to = rows[0] + (int(own.rows[k]) >> rows[2]) * rows[1]
            add_scaled(sums, span[0], span[1], own.weights[k], out, to)
        return
    row, weight = int(own.rows[value]), np.float32(own.weights[value])
    for hat in range(own.mixes.shape[1]):
        if own.mixes[row, hat] != 0:
            share = np.float32(weight * own.mixes[row, hat])
            add_scaled(sums, span[0], span[1], share, out, rows[0] + hat * rows[1])


def add_to_layer(own: Cloud, value: int, layer: int, work: Work, out: RingSums) -> None:
    size, first = work.lane_size, layer * (len(out.layers) // len(out.touched))
    out.touched[layer] = 1
    spread(own, value, work.merged, (0, size), (first, size, out.coarsening), out.layers)


def empty_region(own: Cloud, bunch: int, region: int, work: Work, out: RingSums) -> None:
    """Move a region's plane to the layers, and on to the first plane. Like lanes go together."""
    size, plane = work.lane_size, (region + 1) * LANES * work.lane_size
    for lane in range(LANES):
        # omp simd
        for k in range(size):
            found = work.planes[plane + lane * size + k]
            work.merged[k] += found
            work.planes[lane * size + k] += found
            work.planes[plane + lane * size + k] = 0
        value, home = value_of(own, bunch, lane), int(own.regions[point_of(own, bunch, lane)])
        following = int(min(lane + 1, LANES - 1))
        is_last = int(lane == following) | int(value != value_of(own, bunch, following))
        if is_last or home != own.regions[point_of(own, bunch, following)]:
            add_to_layer(own, value, 2 * home + int(home != region), work, out)
            if home != region:
                add_to_layer(own, value, 2 * region + 1, work, out)
            if work.home[0] >= 0:
                # omp simd
                for k in range(size):
                    work.merged[k] = -work.merged[k]
                add_to_layer(own, value, 2 * home, work, out)
            work.merged.fill(0)


def empty_planes(own: Cloud, bunch: int, work: Work, out: RingSums) -> None:
    size, count = work.lane_size, len(work.used) - 1
    for n in range(work.used[count]):
        empty_region(own, bunch, int(work.used[n]), work, out)
        work.is_used[int(work.used[n])] = 0
    work.used[count] = 0
    together = 1 if own.by_lane else LANES
    for lane in range(0, LANES, together):
        span, rows = (lane * size, together * size), (lane * size, LANES * size, 0)
        spread(own, value_of(own, bunch, lane), work.planes, span, rows, work.recent)
    # omp simd
    for k in range(LANES * size):
        work.planes[k] = 0


def move_recent(work: Work, out: RingSums) -> None:
    size, inside = work.lane_size, 2 * int(work.home[0])
    for lane in range(len(work.recent) // size if inside >= 0 else 0):
        out.touched[inside] = 1
        to = (
            inside * (len(out.layers) // len(out.touched))
            + (lane // LANES >> out.coarsening) * size
        )
        add_scaled(work.recent, lane * size, size, np.float32(1), out.layers, to)
    # omp simd
    for k in range(len(work.recent)):
        out.total[k] += work.recent[k]
        work.recent[k] = 0


def add_chosen(other: Cloud, count: int, annuli: Annuli, work: Work) -> int:
    """Returns how many were added."""
    added = 0
    for start in range(0, count, BLOCK):
        size = int(min(BLOCK, count - start))
        find_squares(other, start, size, work)
        if not find_slots(annuli, size, work):
            continue
        added += size
        if len(other.regions):
            move_to_regions(other, start, size, work)
        if other.by_lane:
            add_by_lane(other, start, size, work)
        elif work.width == 1:
            add_weights(other, start, size, work)
        else:
            add_mixes(other, start, size, work)
    return added


def make_work(annuli: Annuli, width: int, out: RingSums) -> Work:
    lane_size, regions = (annuli.rings + 2) * width, len(out.touched) // 2
    starts = np.full(2 * LANES, 0, np.int32)
    squares = np.full(BLOCK * LANES, 0, np.float32)
    for i in range(2 * LANES):
        starts[i] = i % LANES * lane_size
    return Work(
        width=width,
        lane_size=lane_size,
        lane_starts=starts,
        own=np.full(3 * LANES, 0, np.float32),
        squares=squares,
        square_bits=squares.view(np.int32),
        slots=np.full(BLOCK * LANES, 0, np.int32),
        mixes=np.full(BLOCK * WIDE, 0, np.float32),
        planes=np.full((regions + 1) * LANES * lane_size, 0, np.float32),
        is_used=np.full(regions + 1, 0, np.int32),
        used=np.full(regions + 1, 0, np.int32),
        merged=np.full(lane_size, 0, np.float32),
        recent=np.full(len(out.total), 0, np.float32),
        home=np.full(1, -1),
        chosen=np.full((TWIGS_AT_ONCE + 1) * CHILDREN, 0, np.int32),
        sieve=make_sieve(),
    )


def home_of(cloud: Cloud, bunch: int) -> int:
    """The region of all its lanes, or -1."""
    home = int(cloud.regions[point_of(cloud, bunch, 0)] if len(cloud.regions) else -1)
    for lane in range(1, cloud.lanes if home >= 0 else 0):
        home = home if cloud.regions[point_of(cloud, bunch, lane)] == home else -1
    return home


def make_near(other: Cloud) -> Near:
    tops = np.full(len(other.branches) // FAMILY, 0, np.int32)
    for k in range(len(tops)):
        tops[k] = k
    branches = np.full((len(tops) + 1) * CHILDREN, 0, np.int32)
    return Near(tops, branches, np.full(len(branches) * CHILDREN, 0, np.int32), np.full(2, 0))


def find_twigs(own: Cloud, twig: int, other: Cloud, annuli: Annuli, near: Near, work: Work) -> None:
    """List the twigs within reach of an own one. The twigs of a branch share their first look."""
    inner = np.float32(annuli.inner)
    if twig % CHILDREN == 0:
        branch, span = sphere_at(own.branches, twig // CHILDREN), (0, len(near.tops))
        near.counts[0] = sift(
            branch, inner, other.branches, near.tops, span, work.sieve, near.branches
        )
    sphere, listed = sphere_at(own.twigs, twig), (0, int(near.counts[0]))
    near.counts[1] = sift(sphere, inner, other.twigs, near.branches, listed, work.sieve, near.twigs)


def meet(
    own: Cloud, bunch: int, other: Cloud, annuli: Annuli, near: Near, work: Work, out: RingSums
) -> int:
    """Add an own bunch's pairs to the planes. Returns the partners since these were last empty."""
    sphere, inner, partners = sphere_at(own.bunches, bunch), np.float32(annuli.inner), 0
    for begin in range(0, int(near.counts[1]), TWIGS_AT_ONCE):
        if partners >= MAX_PARTNERS:
            empty_planes(own, bunch, work, out)
            partners = 0
        span = begin, int(min(begin + TWIGS_AT_ONCE, near.counts[1]))
        count = sift(sphere, inner, other.bunches, near.twigs, span, work.sieve, work.chosen)
        partners += add_chosen(other, count, annuli, work)
    return partners


def load_bunch(own: Cloud, bunch: int, work: Work, out: RingSums) -> None:
    if home_of(own, bunch) != work.home[0]:
        move_recent(work, out)
        work.home[0] = home_of(own, bunch)
    for axis in range(3):
        for lane in range(LANES):
            work.own[axis * LANES + lane] = own.points[axis, point_of(own, bunch, lane)]


def sum_ring_pairs(own: Cloud, first: Cloud, second: Cloud, annuli: Annuli, out: RingSums) -> None:
    """Add the pairs of `own` with two other clouds, of which the second may be empty."""
    work = make_work(annuli, int(first.mixes.shape[1] if len(first.mixes) else 1), out)
    near_first, near_second = make_near(first), make_near(second)
    count, waiting = own.points.shape[1] // own.lanes, 0
    most_waiting = OWN_BUNCHES_IN_A_ROW * (len(out.total) // (LANES * work.lane_size))
    for twig in range(parents_of(count)):
        find_twigs(own, twig, first, annuli, near_first, work)
        find_twigs(own, twig, second, annuli, near_second, work)
        if near_first.counts[1] + near_second.counts[1] == 0:
            continue
        for bunch in range(twig * CHILDREN, min((twig + 1) * CHILDREN, count)):
            load_bunch(own, bunch, work, out)
            partners = meet(own, bunch, first, annuli, near_first, work, out)
            if partners + meet(own, bunch, second, annuli, near_second, work, out):
                empty_planes(own, bunch, work, out)
        waiting += CHILDREN * max(len(own.weights) // (LANES * count), 1)
        if waiting >= most_waiting:
            move_recent(work, out)
            waiting = 0
    move_recent(work, out)
