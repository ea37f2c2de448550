"""From pairs on the sky to pairs in bins: the integral over both points' distances.

A separation in a bin and the own point's distance r fix the partner's distance r + offset, and the
chord between the two on the sky. The density of such pairs is the product of two factors. One is
the overlap of the two radial distributions at that offset, which is tabulated finely. The other is
the density of pairs at that chord, which is smooth and comes from the rings.
"""

import bisect
from typing import NamedTuple

import numpy as np

from daskxi.kernels.arrays import Floats, Ints
from daskxi.kernels.rings import Hats, Nodes, Profile, RingTables, Shells
from daskxi.kernels.windows import RadialTable
from native.arithmetic import larger, smaller


class Separation(NamedTuple):
    """The square of its part across the line of sight, and its part along it."""

    across2: float
    along: float


class Weights(NamedTuple):
    """One bin's weight for each entry of the angular tables, and a list of those that have any."""

    values: np.ndarray
    listed: np.ndarray
    # The length of that list; and the ring of the last chord, from which the next is sought.
    state: np.ndarray


class Steps(NamedTuple):
    """For each shell, what one sample of a bin has come to so far."""

    values: np.ndarray
    # The own distance, the partner's less that, and the place of this in the overlaps.
    radii: np.ndarray
    offsets: np.ndarray
    places: np.ndarray
    chords: np.ndarray


def running_at(running: RadialTable, r: float) -> float:
    last = len(running.densities) - 1
    place = min(max((r - running.near) * (last / (running.far - running.near)), 0.0), last)
    k = min(int(place), last - 1)
    return running.densities[k] + (place - k) * (running.densities[k + 1] - running.densities[k])


def radial_overlaps(
    edges: Floats, masses: Floats, starts: Ints, running: RadialTable, offsets: Floats
) -> tuple:
    """`Shells.overlaps`, and the same with the own distance as a factor.

    The own side has `masses` in cells with these `edges`, and shell j has the cells from
    `starts[j]` on. `running` is the integral of the partners' density up to each distance.
    """
    overlaps = np.zeros((len(starts) - 1, len(offsets)))
    moments = np.zeros((len(starts) - 1, len(offsets)))
    densities = np.empty(len(masses))
    for i in range(len(masses)):
        densities[i] = masses[i] / (edges[i + 1] - edges[i])
    for j in range(len(starts) - 1):
        for k in range(len(offsets)):
            below, total, moment = running_at(running, edges[starts[j]] + offsets[k]), 0.0, 0.0
            for i in range(starts[j], starts[j + 1]):
                above = running_at(running, edges[i + 1] + offsets[k])
                part = densities[i] * (above - below)
                total, moment = total + part, moment + part * (edges[i] + edges[i + 1])
                below = above
            overlaps[j, k], moments[j, k] = total, moment / 2
    return overlaps, moments


def separation_at(nodes: Nodes, length: float, second: float) -> Separation:
    if nodes.is_cylinder:
        return Separation(length * length, second)
    return Separation(length * length * (1 - second * second), length * second)


def foot(own_place: float, d: Separation, r: float, branch: float) -> float:
    """The distance at which the line of sight is taken, if the own point is at r.

    Very near the observer there are two such distances, the branches +1 and -1, or none.
    """
    root = np.sqrt(larger(r * r - own_place * own_place * d.across2, 0.0))
    return larger(branch * root - own_place * d.along, 0.0)


def offset_from(partner_place: float, d: Separation, own_foot: float, r: float) -> float:
    """The partner's distance less the own point's."""
    ahead = own_foot + partner_place * d.along
    return np.sqrt(ahead * ahead + partner_place * partner_place * d.across2) - r


def offset_at(nodes: Nodes, d: Separation, r: float, branch: float) -> float:
    own_foot = r if nodes.own_place == 0 else foot(nodes.own_place, d, r, branch)
    return offset_from(nodes.partner_place, d, own_foot, r)


def offset_place(shells: Shells, offset: float) -> float:
    root = np.sqrt(smaller(abs(offset) * (1 / shells.reach), 1 - 1e-12))
    return (1 + (root if offset > 0 else -root)) * (0.5 * (shells.overlaps.shape[1] - 1))


def between(table: np.ndarray, j: int, place: float) -> float:
    k = int(place)
    return table[j, k] + (place - k) * (table[j, k + 1] - table[j, k])


def integral_to(shells: Shells, j: int, offset: float) -> float:
    place = offset_place(shells, offset)
    k = int(place)
    u = 2 * k / (shells.overlaps.shape[1] - 1) - 1
    mean = (shells.overlaps[j, k] + between(shells.overlaps, j, place)) / 2
    return shells.integrals[j, k] + mean * (offset - shells.reach * u * abs(u))


def add_entry(weights: Weights, at: int, value: float) -> None:
    if weights.values[at] == 0 and value != 0:
        weights.listed[weights.state[0]] = at
        weights.state[0] += 1
        # So that a sum which cancels is not listed twice.
        weights.values[at] = 1e-300
    weights.values[at] += value


def add_to_two_hats(weights: Weights, at: int, value: float, share_of_next: float) -> None:
    add_entry(weights, at, value * (1 - share_of_next))
    if share_of_next > 0:
        add_entry(weights, at + 1, value * share_of_next)


def add_chord(
    profile: Profile, rows: tuple, chord: float, place: float, value: float, hats: int, out: Weights
) -> None:
    """Spread `value` over the rings around this chord, and the two hats around `place`.

    `rows` are a row of the tables, and the share that goes to the next.
    """
    row, share = rows
    rings, ring = len(profile.firsts), int(out.state[1])
    while ring > 0 and chord < profile.edges[ring]:
        ring -= 1
    while ring < rings - 1 and chord >= profile.edges[ring + 1]:
        ring += 1
    out.state[1] = ring
    x = min((chord - profile.edges[ring]) / (profile.edges[ring + 1] - profile.edges[ring]), 1.0)
    hat = int(place)
    for n in range(3):
        slope = profile.parabolas[ring, 3 * n + 1] + x * profile.parabolas[ring, 3 * n + 2]
        part = value * (profile.parabolas[ring, 3 * n] + x * slope)
        at = (row * rings + int(profile.firsts[ring]) + n) * hats + hat
        add_to_two_hats(out, at, part * (1 - share), place - hat)
        if share > 0:
            add_to_two_hats(out, at + rings * hats, part * share, place - hat)


def mean_overlap(
    nodes: Nodes, shells: Shells, j: int, sample: tuple, at_middle: float, branch: float
) -> float:
    """The overlap's mean over a sample's stretch of the second axis.

    Randoms that took their redshifts from the galaxies have a spike at no offset, which a single
    point of the stretch would miss. So it would the kinks of a thin slab.
    """
    length, low, high, r = sample
    first = offset_at(nodes, separation_at(nodes, length, low), r, branch)
    last = offset_at(nodes, separation_at(nodes, length, high), r, branch)
    if abs(last - first) > 1e-9 * shells.reach:
        return (integral_to(shells, j, last) - integral_to(shells, j, first)) / (last - first)
    return at_middle


def squared_chord(d: Separation, r: float, offset: float) -> float:
    square = larger(d.across2 + d.along * d.along - offset * offset, 0.0)
    return smaller(square / (r * (r + offset) + 1e-300), 4.0)


def share_above(first: float, last: float, least: float) -> float:
    """The share of a stretch in which a value, going from `first` to `last`, reaches `least`."""
    if min(first, last) >= least:
        return 1.0
    return max(max(first, last) - least, 0.0) / (abs(last - first) + 1e-300)


def share_kept(nodes: Nodes, sample: tuple, branch: float) -> float:
    """What a cut leaves of a sample's stretch. Both of its measures grow away from the axis."""
    length, low, high, r = sample
    first, last = separation_at(nodes, length, low), separation_at(nodes, length, high)
    kept = share_above(first.across2, last.across2, nodes.cut_rp * nodes.cut_rp)
    if min(first.across2, last.across2) < (2 * nodes.cut_chord * (r + length + abs(high))) ** 2:
        start = squared_chord(first, r, offset_at(nodes, first, r, branch))
        end = squared_chord(last, r, offset_at(nodes, last, r, branch))
        kept = min(kept, share_above(start, end, nodes.cut_chord * nodes.cut_chord))
    return kept


def find_offsets(nodes: Nodes, d: Separation, branch: float, count: int, steps: Steps) -> None:
    own, partner, sign = float(nodes.own_place), float(nodes.partner_place), float(branch)
    # omp simd
    for j in range(count if own == 0 else 0):
        steps.offsets[j] = offset_from(partner, d, steps.radii[j], steps.radii[j])
    # omp simd
    for j in range(count if own != 0 else 0):
        r = float(steps.radii[j])
        steps.offsets[j] = offset_from(partner, d, foot(own, d, r, sign), r)


def find_volumes(
    own_place: float, shells: Shells, d: Separation, branch: float, count: int, steps: Steps
) -> None:
    """Multiply by the volume in which the line of sight is taken, over that of the own shell."""
    # omp simd
    for j in range(count):
        near, far = float(shells.nears[j]), float(shells.fars[j])
        first, last = foot(own_place, d, near, branch), foot(own_place, d, far, branch)
        feet = last * last * last - first * first * first
        steps.values[j] *= abs(feet) / (far * far * far - near * near * near)


def find_overlaps(
    nodes: Nodes, shells: Shells, sample: tuple, branch: float, count: int, steps: Steps
) -> None:
    """Each shell's overlap, and the own distance that it is centered on."""
    length, low, high, volume = sample
    d = separation_at(nodes, length, (low + high) / 2)
    closest = float(abs(nodes.own_place) * np.sqrt(d.across2))
    spike = nodes.averaged_within * (high - low) * (1.0 if nodes.is_cylinder else length)
    # The overlap is tabulated for one offset throughout the shell, and the middle one is unbiased.
    # omp simd
    for j in range(count):
        steps.radii[j] = larger(shells.means[j], closest)
    find_offsets(nodes, d, branch, count, steps)
    # omp simd
    for j in range(count):
        steps.places[j] = offset_place(shells, steps.offsets[j])
    for j in range(count):
        overlap = between(shells.overlaps, j, steps.places[j])
        if abs(steps.offsets[j]) < spike:
            stretch = length, low, high, float(steps.radii[j])
            overlap = mean_overlap(nodes, shells, j, stretch, overlap, branch)
        steps.values[j] = volume * overlap
        steps.radii[j] = larger(between(shells.centers, j, steps.places[j]), closest)


def find_chords(
    nodes: Nodes, shells: Shells, sample: tuple, branch: float, count: int, steps: Steps
) -> None:
    """The chord and the value of a sample in the first shells. Short loops let vectors do most."""
    length, low, high, _ = sample
    d = separation_at(nodes, length, (low + high) / 2)
    find_overlaps(nodes, shells, sample, branch, count, steps)
    find_volumes(float(nodes.own_place), shells, d, branch, count * (nodes.own_place != 0), steps)
    find_offsets(nodes, d, branch, count, steps)
    # omp simd
    for j in range(count):
        steps.chords[j] = np.sqrt(squared_chord(d, steps.radii[j], steps.offsets[j]))
    for j in range(count if nodes.cut_chord + nodes.cut_rp > 0 else 0):
        steps.values[j] *= share_kept(nodes, (length, low, high, float(steps.radii[j])), branch)


def add_shells(
    shells: Shells, profile: Profile, hats: Hats, count: int, steps: Steps, out: Weights
) -> None:
    widest = profile.edges[len(profile.edges) - 1] if profile.ends_there else 4.0
    for j in range(count):
        value, chord, place = float(steps.values[j]), float(steps.chords[j]), 0.0
        if value == 0 or chord > widest:
            continue
        if hats.width > 1:
            cell = int((steps.radii[j] + steps.offsets[j] - hats.near) * hats.cells_per_mpc)
            place = hats.places[max(min(cell, len(hats.places) - 1), 0)]
        rows = int(shells.rows[j]), float(shells.shares[j])
        add_chord(profile, rows, chord, place, value, hats.width, out)


def make_steps(shells: Shells) -> Steps:
    size = len(shells.means)
    return Steps(np.empty(size), np.empty(size), np.empty(size), np.empty(size), np.empty(size))


def weigh_bin(
    nodes: Nodes, shells: Shells, profile: Profile, hats: Hats, row: int, column: int, out: Weights
) -> None:
    steps = make_steps(shells)
    for a in range(nodes.row_starts[row], nodes.row_starts[row + 1]):
        for b in range(nodes.column_starts[column], nodes.column_starts[column + 1]):
            length, low, high = nodes.lengths[a], nodes.lows[b], nodes.highs[b]
            sample = length, low, high, nodes.weights[a] * (high - low)
            d = separation_at(nodes, length, (low + high) / 2)
            two_branches = abs(nodes.own_place) * np.sqrt(d.across2 + d.along * d.along)
            nearest = int(bisect.bisect_left(shells.nears, two_branches))
            for branch in range(1 + int(nearest > 0)):
                count = int(nearest if branch else len(shells.means))
                find_chords(nodes, shells, sample, 1.0 - 2 * branch, count, steps)
                add_shells(shells, profile, hats, count, steps, out)


def apply_weights(weights: Weights, profile: Profile, tables: RingTables, sums: np.ndarray) -> None:
    for n in range(weights.state[0]):
        at = int(weights.listed[n])
        value, start = float(weights.values[at]), at * tables.tables
        to = int(profile.groups[at // tables.hats % len(profile.groups)]) * tables.tables
        weights.values[at] = 0.0
        # omp simd
        for k in range(tables.tables):
            sums[to + k] += value * tables.values[start + k]
    weights.state[0] = 0


def integrate_distances(
    nodes: Nodes, shells: Shells, profile: Profile, hats: Hats, tables: RingTables, groups: int
) -> np.ndarray:
    """The pairs in each bin, by group of rings and by table. Bins are rows of the result."""
    rows, columns = len(nodes.row_starts) - 1, len(nodes.column_starts) - 1
    entries = len(tables.values) // tables.tables
    weights = Weights(np.zeros(entries), np.empty(entries, np.int64), np.zeros(2, np.int64))
    out, sums = np.zeros((rows * columns, groups * tables.tables)), np.zeros(groups * tables.tables)
    for cell in range(rows * columns):
        weigh_bin(nodes, shells, profile, hats, cell // columns, cell % columns, weights)
        apply_weights(weights, profile, tables, sums)
        for k in range(len(sums)):
            out[cell, k] = sums[k]
            sums[k] = 0.0
    return out


def list_weights(nodes: Nodes, shells: Shells, profile: Profile, hats: Hats, entries: int) -> tuple:
    """The same as a sparse matrix from a table's entries to the bins, for use again and again.

    Returns where each bin starts in the other two lists: its entries, and their weights.
    """
    rows, columns = len(nodes.row_starts) - 1, len(nodes.column_starts) - 1
    weights = Weights(np.zeros(entries), np.empty(entries, np.int64), np.zeros(2, np.int64))
    starts, listed, values = np.zeros(rows * columns + 1, np.int64), [0], [0.0]
    for cell in range(rows * columns):
        weigh_bin(nodes, shells, profile, hats, cell // columns, cell % columns, weights)
        for n in range(weights.state[0]):
            at = int(weights.listed[n])
            listed.append(at)
            values.append(float(weights.values[at]))
            weights.values[at] = 0.0
        starts[cell + 1], weights.state[0] = len(listed) - 1, 0
    return starts, np.array(listed[1:]), np.array(values[1:])
