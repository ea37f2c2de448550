"""From pairs on the sky to pairs in bins: the integral over both points' distances.

A separation in a bin and the own point's distance r fix the partner's distance r + offset, and the
chord between the two on the sky. The density of such pairs is a sum of products of two factors. One
is the overlap of two functions of distance at that offset, which is tabulated finely. The other is
the density of pairs at that chord, which is smooth and comes from the rings.
"""

import bisect
from typing import NamedTuple

import numpy as np

from daskxi.kernels.arrays import Floats, Ints
from daskxi.kernels.rings import Cells, Nodes, RingTables, Shells
from native.arithmetic import larger, smaller
from native.windows.splines import four_splines, place_of, root_of


class Separation(NamedTuple):
    """The square of its part across the line of sight, and its part along it."""

    across2: float
    along: float


class Weights(NamedTuple):
    """One bin's weight for each entry of the tables, and which splines of which rows have any."""

    values: np.ndarray
    is_used: np.ndarray


class Steps(NamedTuple):
    """For each shell, what one sample of a bin has come to so far."""

    volumes: np.ndarray
    radii: np.ndarray
    # The partner's distance less the own one: at the middle of the sample's stretch and its ends.
    offsets: np.ndarray
    firsts: np.ndarray
    lasts: np.ndarray
    # The place of the chord among the knots.
    places: np.ndarray
    # Three rows for each end of the stretch, from `place_ends`.
    ends: np.ndarray


def read_running(running: Cells, r: float, found: np.ndarray, at: int) -> None:
    last = int(running.values.shape[0]) - 1
    place = smaller(larger((r - running.near) / running.width, 0.0), float(last))
    k = int(min(int(place), last - 1))
    for n in range(running.values.shape[1]):
        low = running.values[k, n]
        found[at + n] = low + (place - k) * (running.values[k + 1, n] - low)


def add_cell(own: Cells, cell: int, means: np.ndarray, to: int, out: np.ndarray) -> None:
    """`means` and `out` are flat by offset and partner's function, for each own function."""
    for m in range(own.values.shape[1]):
        mass, start = float(own.values[cell, m]), to + m * len(means)
        # omp simd
        for k in range(len(means)):
            out[start + k] += mass * means[k]


def radial_overlaps(own: Cells, starts: Ints, running: Cells, offsets: Floats) -> tuple:
    """Flat by shell, own function, offset and partner's function; and the first one's moments.

    Shell j has the own cells from `starts[j]` on. `running` is the integral of the partners'
    densities up to each edge of their cells.
    """
    size, shells = len(offsets) * int(running.values.shape[1]), len(starts) - 1
    overlaps = np.zeros(shells * int(own.values.shape[1]) * size)
    moments, means, edges = np.zeros(shells * size), np.empty(size), np.zeros(2 * size)
    width, shell, known = int(running.values.shape[1]), 0, -1
    for cell in range(starts[shells]):
        while cell >= starts[shell + 1]:
            shell += 1
        if own.values[cell, 0] == 0:
            continue
        # The two halves of `edges` take turns, so that an edge is read once for both of its cells.
        for edge in range(cell + int(known == cell), cell + 2):
            for k in range(len(offsets)):
                r = own.near + edge * own.width + offsets[k]
                read_running(running, r, edges, edge % 2 * size + k * width)
        known, low, high = cell + 1, cell % 2 * size, (cell + 1) % 2 * size
        moment = own.values[cell, 0] * (own.near + (cell + 0.5) * own.width)
        # omp simd
        for k in range(size):
            means[k] = (edges[high + k] - edges[low + k]) / own.width
            moments[shell * size + k] += moment * means[k]
        add_cell(own, cell, means, shell * int(own.values.shape[1]) * size, overlaps)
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
    return (1 + (root if offset > 0 else -root)) * (0.5 * (shells.centers.shape[1] - 1))


def tabled_offset(shells: Shells, k: float) -> float:
    u = k * (2 / (shells.centers.shape[1] - 1)) - 1
    return shells.reach * u * abs(u)


def place_ends(shells: Shells, offsets: np.ndarray, count: int, at: int, out: np.ndarray) -> None:
    """The tabled offset below each, and the factors of it and the next in the overlap's integral.

    The overlaps are linear between the tabled offsets.
    """
    size = len(offsets)
    # omp simd
    for j in range(count):
        k = np.floor(offset_place(shells, offsets[j]))
        low = tabled_offset(shells, k)
        step = offsets[j] - low
        ahead = 0.5 * step * step / (tabled_offset(shells, k + 1) - low)
        out[at + j], out[at + size + j], out[at + 2 * size + j] = k, step - ahead, ahead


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


def find_offsets(
    nodes: Nodes, d: Separation, branch: float, radii: np.ndarray, count: int, out: np.ndarray
) -> None:
    own, partner, sign = float(nodes.own_place), float(nodes.partner_place), float(branch)
    # omp simd
    for j in range(count if own == 0 else 0):
        out[j] = offset_from(partner, d, radii[j], radii[j])
    # omp simd
    for j in range(count if own != 0 else 0):
        r = float(radii[j])
        out[j] = offset_from(partner, d, foot(own, d, r, sign), r)


def find_volumes(
    own_place: float, shells: Shells, d: Separation, branch: float, count: int, steps: Steps
) -> None:
    """Multiply by the volume in which the line of sight is taken, over that of the own shell."""
    # omp simd
    for j in range(count):
        near, far = float(shells.nears[j]), float(shells.fars[j])
        first, last = foot(own_place, d, near, branch), foot(own_place, d, far, branch)
        feet = last * last * last - first * first * first
        steps.volumes[j] *= abs(feet) / (far * far * far - near * near * near)


def find_stretches(
    nodes: Nodes, shells: Shells, sample: tuple, branch: float, count: int, steps: Steps
) -> None:
    """The offsets that a sample covers in each shell, and the own distance that it centers on."""
    length, low, high, volume = sample
    d = separation_at(nodes, length, (low + high) / 2)
    closest = float(abs(nodes.own_place) * np.sqrt(d.across2))
    # The overlap is tabulated for one offset throughout the shell, and the middle one is unbiased.
    # omp simd
    for j in range(count):
        steps.radii[j] = larger(shells.means[j], closest)
        steps.volumes[j] = volume
    find_offsets(nodes, separation_at(nodes, length, low), branch, steps.radii, count, steps.firsts)
    find_offsets(nodes, separation_at(nodes, length, high), branch, steps.radii, count, steps.lasts)
    # omp simd
    for j in range(count):
        steps.places[j] = offset_place(shells, 0.5 * (steps.firsts[j] + steps.lasts[j]))
    for j in range(count):
        k = int(steps.places[j])
        slope = shells.centers[j, k + 1] - shells.centers[j, k]
        steps.radii[j] = larger(shells.centers[j, k] + (steps.places[j] - k) * slope, closest)


def find_chords(
    nodes: Nodes, shells: Shells, sample: tuple, branch: float, count: int, steps: Steps
) -> None:
    """Leaves the squared chords in `steps.places`. Short loops let vectors do most of the work."""
    length, low, high, _ = sample
    d = separation_at(nodes, length, (low + high) / 2)
    find_stretches(nodes, shells, sample, branch, count, steps)
    find_volumes(float(nodes.own_place), shells, d, branch, count * (nodes.own_place != 0), steps)
    find_offsets(nodes, d, branch, steps.radii, count, steps.offsets)
    # omp simd
    for j in range(count):
        steps.places[j] = squared_chord(d, steps.radii[j], steps.offsets[j])
    for j in range(count if nodes.cut_chord + nodes.cut_rp > 0 else 0):
        steps.volumes[j] *= share_kept(nodes, (length, low, high, float(steps.radii[j])), branch)


def add_shell(shells: Shells, j: int, splines: int, steps: Steps, out: Weights) -> None:
    """The overlaps are averaged over the stretch, since one point would miss a spike or a gap."""
    size, count, start = len(steps.radii), shells.products, j * int(shells.centers.shape[1])
    low = (start + int(steps.ends[j])) * count
    high = (start + int(steps.ends[3 * size + j])) * count
    at_low, after_low = float(steps.ends[size + j]), float(steps.ends[2 * size + j])
    at_high, after_high = float(steps.ends[4 * size + j]), float(steps.ends[5 * size + j])
    knot, scale = int(steps.places[j]), float(steps.volumes[j])
    a, b, c, d = four_splines(steps.places[j] - knot)
    entry = int(shells.rows[j]) * splines + knot
    for k in range(4):
        out.is_used[entry + k] = 1
    # omp simd simdlen(4)
    for n in range(count):
        value = shells.integrals[high + n] - shells.integrals[low + n]
        value += (
            at_high * shells.overlaps[high + n] + after_high * shells.overlaps[high + count + n]
        )
        value -= at_low * shells.overlaps[low + n] + after_low * shells.overlaps[low + count + n]
        at, part = entry * count + n, scale * value
        out.values[at] += a * part
        out.values[at + count] += b * part
        out.values[at + 2 * count] += c * part
        out.values[at + 3 * count] += d * part


def add_shells(shells: Shells, tables: RingTables, count: int, steps: Steps, out: Weights) -> None:
    least = 1e-7 * shells.reach
    # omp simd
    for j in range(count):
        length = steps.lasts[j] - steps.firsts[j]
        length = length if abs(length) > least else least
        steps.lasts[j], steps.volumes[j] = steps.firsts[j] + length, steps.volumes[j] / length
        steps.places[j] = root_of(steps.places[j])
    place_ends(shells, steps.firsts, count, 0, steps.ends)
    place_ends(shells, steps.lasts, count, 3 * len(steps.radii), steps.ends)
    for j in range(count):
        steps.places[j] = place_of(tables.places, steps.places[j] * (1 / tables.last_root))
    for j in range(count):
        # Wider chords are met only where the partner lies outside its window.
        if steps.volumes[j] != 0 and steps.places[j] < tables.splines - 3:
            add_shell(shells, j, tables.splines, steps, out)


def weigh_bin(
    nodes: Nodes, shells: Shells, tables: RingTables, cell: tuple, steps: Steps, out: Weights
) -> None:
    row, column = cell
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
                add_shells(shells, tables, count, steps, out)


def apply_weights(
    weights: Weights, products: int, tables: RingTables, to: int, out: np.ndarray
) -> None:
    for entry in range(len(weights.is_used)):
        for at in range(entry * products, (entry + weights.is_used[entry]) * products):
            value, start = float(weights.values[at]), at * tables.tables
            weights.values[at] = 0.0
            # omp simd
            for k in range(tables.tables):
                out[to + k] += value * tables.values[start + k]
        weights.is_used[entry] = 0


def integrate_distances(nodes: Nodes, shells: Shells, tables: RingTables) -> np.ndarray:
    """The pairs, flat by bin and table."""
    rows, columns = len(nodes.row_starts) - 1, len(nodes.column_starts) - 1
    entries, n = len(tables.values) // tables.tables, len(shells.means)
    weights = Weights(np.zeros(entries), np.zeros(entries // shells.products, np.int64))
    ends, out = np.empty(6 * n), np.zeros(rows * columns * tables.tables)
    steps = Steps(
        np.empty(n), np.empty(n), np.empty(n), np.empty(n), np.empty(n), np.empty(n), ends
    )
    for cell in range(rows * columns):
        weigh_bin(nodes, shells, tables, (cell // columns, cell % columns), steps, weights)
        apply_weights(weights, shells.products, tables, cell * tables.tables, out)
    return out
