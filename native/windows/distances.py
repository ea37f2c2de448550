"""From pairs on the sky to pairs in bins: the integral over both points' distances.

A separation in a bin and the own point's distance r fix the partner's distance r + offset, and the
chord between the two on the sky. The density of such pairs is the product of two factors. One is
the overlap of the two radial distributions at that offset, which is tabulated finely. The other is
the density of pairs at that chord, which is smooth and comes from the rings.
"""

from typing import NamedTuple

import numpy as np

from daskxi.kernels.arrays import Floats, Ints
from daskxi.kernels.rings import Hats, Nodes, Profile, RingTables, Shells
from daskxi.kernels.windows import RadialTable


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
    for j in range(len(starts) - 1):
        for k in range(len(offsets)):
            below, total, moment = running_at(running, edges[starts[j]] + offsets[k]), 0.0, 0.0
            for i in range(starts[j], starts[j + 1]):
                above = running_at(running, edges[i + 1] + offsets[k])
                part = masses[i] * (above - below) / (edges[i + 1] - edges[i])
                total, moment, below = (
                    total + part,
                    moment + part * (edges[i] + edges[i + 1]),
                    above,
                )
            overlaps[j, k], moments[j, k] = total, moment / 2
    return overlaps, moments


def separation_at(nodes: Nodes, length: float, second: float) -> Separation:
    if nodes.is_cylinder:
        return Separation(length * length, second)
    return Separation(length * length * (1 - second * second), length * second)


def foot(nodes: Nodes, d: Separation, r: float, branch: float) -> float:
    """The distance at which the line of sight is taken, if the own point is at r.

    Very near the observer there are two such distances, the branches +1 and -1, or none.
    """
    if nodes.own_place == 0:
        return r
    root = np.sqrt(max(r * r - nodes.own_place * nodes.own_place * d.across2, 0.0))
    return max(branch * root - nodes.own_place * d.along, 0.0)


def offset_at(nodes: Nodes, d: Separation, r: float, branch: float) -> float:
    """The partner's distance less the own point's."""
    ahead = foot(nodes, d, r, branch) + nodes.partner_place * d.along
    return np.sqrt(ahead * ahead + nodes.partner_place * nodes.partner_place * d.across2) - r


def offset_place(shells: Shells, offset: float) -> float:
    root = np.sqrt(min(abs(offset) / shells.reach, 1 - 1e-12))
    return (1 + (root if offset > 0 else -root)) * (shells.overlaps.shape[1] - 1) / 2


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


def add_chord(
    profile: Profile, row: int, chord: float, place: float, value: float, hats: int, out: Weights
) -> None:
    """Spread `value` over the rings around this chord, and the two hats around `place`."""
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
        add_entry(out, at, part * (hat + 1 - place))
        if hats > 1:
            add_entry(out, at + 1, part * (place - hat))


def overlap_of(
    nodes: Nodes, shells: Shells, j: int, sample: tuple, offset: float, branch: float
) -> float:
    """The overlap around this offset, for a sample whose stretch of the second axis is given.

    Randoms that took their redshifts from the galaxies have a spike at no offset, which a single
    point of the stretch would miss. There the mean over the stretch is taken.
    """
    length, low, high, r = sample
    if abs(offset) < 3 * (high - low) * (1.0 if nodes.is_cylinder else length):
        first = offset_at(nodes, separation_at(nodes, length, low), r, branch)
        last = offset_at(nodes, separation_at(nodes, length, high), r, branch)
        if abs(last - first) > 1e-9 * shells.reach:
            return (integral_to(shells, j, last) - integral_to(shells, j, first)) / (last - first)
    return between(shells.overlaps, j, offset_place(shells, offset))


def squared_chord(d: Separation, r: float, offset: float) -> float:
    square = max(d.across2 + d.along * d.along - offset * offset, 0.0)
    return min(square / (r * (r + offset) + 1e-300), 4.0)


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


def add_shell(
    nodes: Nodes,
    shells: Shells,
    profile: Profile,
    hats: Hats,
    j: int,
    sample: tuple,
    branch: float,
    out: Weights,
) -> None:
    length, low, high, volume = sample
    d = separation_at(nodes, length, (low + high) / 2)
    near, far = shells.nears[j], shells.fars[j]
    # The volume in which the line of sight is taken, over that of the own shell.
    feet = foot(nodes, d, far, branch) ** 3 - foot(nodes, d, near, branch) ** 3
    if feet == 0:
        return
    closest = abs(nodes.own_place) * np.sqrt(d.across2)
    # The overlap is tabulated for one offset throughout the shell, and the middle one is unbiased.
    middle = max(shells.means[j], closest)
    offset = offset_at(nodes, d, middle, branch)
    overlap = overlap_of(nodes, shells, j, (length, low, high, middle), offset, branch)
    r = max(between(shells.centers, j, offset_place(shells, offset)), closest)
    offset = offset_at(nodes, d, r, branch)
    chord = np.sqrt(squared_chord(d, r, offset))
    if nodes.cut_chord + nodes.cut_rp > 0:
        overlap *= share_kept(nodes, (length, low, high, r), branch)
    if overlap == 0 or (profile.ends_there and chord > profile.edges[len(profile.edges) - 1]):
        return
    cell = int((r + offset - hats.near) * hats.cells_per_mpc)
    place = hats.places[max(min(cell, len(hats.places) - 1), 0)]
    value = volume * overlap * abs(feet) / (far**3 - near**3)
    row, share = int(shells.rows[j]), shells.shares[j]
    add_chord(profile, row, chord, place, value * (1 - share), hats.width, out)
    if share > 0:
        add_chord(profile, row + 1, chord, place, value * share, hats.width, out)


def weigh_bin(
    nodes: Nodes, shells: Shells, profile: Profile, hats: Hats, row: int, column: int, out: Weights
) -> None:
    for a in range(nodes.row_starts[row], nodes.row_starts[row + 1]):
        for b in range(nodes.column_starts[column], nodes.column_starts[column + 1]):
            length, low, high = nodes.lengths[a], nodes.lows[b], nodes.highs[b]
            sample = length, low, high, nodes.weights[a] * (high - low)
            d = separation_at(nodes, length, (low + high) / 2)
            two_branches = abs(nodes.own_place) * np.sqrt(d.across2 + d.along * d.along)
            for j in range(len(shells.means)):
                add_shell(nodes, shells, profile, hats, j, sample, 1.0, out)
                if shells.nears[j] < two_branches:
                    add_shell(nodes, shells, profile, hats, j, sample, -1.0, out)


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
