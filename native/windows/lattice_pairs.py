"""Sum the pairs between weights on a lattice, in the rings of one octave.

On a lattice the cells around every point lie alike, so no distance need be found. The partners are
put into an image, and a stencil turns the cells around an own one into its sum in each ring.

The image is flat by row, column and hat, and is read in units of one vector. With hats a unit is
one cell, or a part of one. With a single weight it is `WIDE` cells of a row.
"""

from typing import NamedTuple

import numpy as np

from daskxi.kernels.lattices import ORBITS_IN_A_GROUP, ROW_SHIFT, Cells, Lattice, Stencil
from daskxi.kernels.rings import WIDE, RingSums
from native.windows.lattice_cells import add_row, cell_at, column_of

# The units whose orbits are weighed together, and the numbers in them.
BATCH = 4
IN_A_BATCH = 32
ALL_REGIONS = -1
# A batch of neighbours takes as long as so many units that lie apart.
DENSE_BATCH = 1.6


class Canvas(NamedTuple):
    columns: int
    width: int
    image: np.ndarray
    # The least and the largest column of the image's partners, and the same for the rows.
    bounds: np.ndarray
    # For each unit, its number among those that an own point needs, or -1.
    numbers: np.ndarray


class Slots(NamedTuple):
    """A row of `RingSums` has so many rings, and this octave starts at `first`."""

    count: int
    first: int


def paint_all(partners: Cells, canvas: Canvas) -> None:
    columns, width = int(canvas.columns), int(canvas.width)
    for k in range(len(partners.places)):
        at = cell_at(int(partners.places[k]), columns) * width
        add_row(partners.weights, int(partners.picks[k]), canvas.image, at)
    canvas.bounds[0], canvas.bounds[1] = 0, 1 << ROW_SHIFT
    canvas.bounds[2], canvas.bounds[3] = 0, 1 << ROW_SHIFT


def paint_region(partners: Cells, members: np.ndarray, span: tuple, canvas: Canvas) -> None:
    left, right, bottom, top = 1 << 30, -1, 1 << 30, -1
    for n in range(span[0], span[1]):
        place, pick = int(partners.places[int(members[n])]), int(partners.picks[int(members[n])])
        add_row(partners.weights, pick, canvas.image, cell_at(place, canvas.columns) * canvas.width)
        x, y = column_of(place), place >> ROW_SHIFT
        left, right, bottom, top = min(left, x), max(right, x), min(bottom, y), max(top, y)
    canvas.bounds[0], canvas.bounds[1] = left, right
    canvas.bounds[2], canvas.bounds[3] = bottom, top


def mark_units(own: Cells, reach: int, canvas: Canvas) -> None:
    """Mark those of the own points that may have a partner within reach."""
    left, right = canvas.bounds[0] - reach, canvas.bounds[1] + reach
    bottom, top = canvas.bounds[2] - reach, canvas.bounds[3] + reach
    for k in range(len(own.places)):
        x, y = column_of(int(own.places[k])), int(own.places[k]) >> ROW_SHIFT
        if (x >= left) & (x <= right) & (y >= bottom) & (y <= top):
            first = (y * canvas.columns + x) * canvas.width
            for unit in range(first >> 3, (first + canvas.width - 1 >> 3) + 1):
                canvas.numbers[unit] = 0


def marked_in_batch(numbers: np.ndarray, first: int) -> int:
    return BATCH + numbers[first] + numbers[first + 1] + numbers[first + 2] + numbers[first + 3]


def list_units(canvas: Canvas) -> np.ndarray:
    """Number the marked units, or whole batches if those are quicker. Returns where each starts."""
    numbers, units, batches, count = canvas.numbers, 0, 0, 0
    for first in range(0, len(numbers), BATCH):
        marked = marked_in_batch(numbers, first)
        units, batches = units + marked, batches + int(marked > 0)
    is_dense = units > DENSE_BATCH * batches
    starts = np.empty(BATCH * batches if is_dense else units, np.int64)
    for first in range(0, len(numbers), BATCH):
        for unit in range(first, first + (BATCH if marked_in_batch(numbers, first) else 0)):
            if is_dense or numbers[unit] == 0:
                numbers[unit], starts[count] = count, unit * WIDE
                count += 1
    return starts


def orbit_at(image: np.ndarray, at: int, steps: tuple) -> np.float32:
    a, b, a_rows, b_rows = steps
    above, below = (
        image[at + a_rows + b] + image[at + a_rows - b],
        image[at - a_rows + b] + image[at - a_rows - b],
    )
    right, left = (
        image[at + b_rows + a] + image[at - b_rows + a],
        image[at + b_rows - a] + image[at - b_rows - a],
    )
    return (above + below) + (right + left)


def steps_at(steps: np.ndarray, at: int) -> tuple:
    return int(steps[at]), int(steps[at + 1]), int(steps[at + 2]), int(steps[at + 3])


def sum_orbits(image: np.ndarray, at: int, steps: np.ndarray, out: np.ndarray, to: int) -> None:
    """Of one unit."""
    for orbit in range(len(steps) >> 2):
        own = steps_at(steps, 4 * orbit)
        # omp simd simdlen(8)
        for k in range(WIDE):
            out[orbit * IN_A_BATCH + to + k] = orbit_at(image, at + k, own)


def sum_orbits_of_neighbours(
    image: np.ndarray, at: int, steps: np.ndarray, out: np.ndarray
) -> None:
    """Of a batch of units in a row."""
    for orbit in range(len(steps) >> 2):
        own = steps_at(steps, 4 * orbit)
        # omp simd simdlen(16)
        for k in range(IN_A_BATCH):
            out[orbit * IN_A_BATCH + k] = orbit_at(image, at + k, own)


def weigh_orbits(orbits: np.ndarray, stencil: Stencil, ring: int, sums: np.ndarray) -> None:
    # omp simd simdlen(16)
    for k in range(IN_A_BATCH):
        sums[k] = 0
    w = stencil.weights
    for n in range(int(stencil.spans[ring, 0]), int(stencil.spans[ring, 1]), ORBITS_IN_A_GROUP):
        at, step = n * IN_A_BATCH, IN_A_BATCH
        w0, w1, w2, w3 = w[ring, n], w[ring, n + 1], w[ring, n + 2], w[ring, n + 3]
        w4, w5, w6, w7 = w[ring, n + 4], w[ring, n + 5], w[ring, n + 6], w[ring, n + 7]
        # omp simd simdlen(16)
        for k in range(IN_A_BATCH):
            low = w0 * orbits[at + k] + w1 * orbits[at + step + k]
            low += w2 * orbits[at + 2 * step + k] + w3 * orbits[at + 3 * step + k]
            high = w4 * orbits[at + 4 * step + k] + w5 * orbits[at + 5 * step + k]
            high += w6 * orbits[at + 6 * step + k] + w7 * orbits[at + 7 * step + k]
            sums[k] += low + high


def steps_of(stencil: Stencil, canvas: Canvas) -> np.ndarray:
    """Each orbit's a and b as steps along a row of the image, and then as steps between rows."""
    steps = np.empty(4 * len(stencil.orbits), np.int64)
    for orbit in range(len(stencil.orbits)):
        for k in range(2):
            steps[4 * orbit + k] = stencil.orbits[orbit, k] * canvas.width
            steps[4 * orbit + 2 + k] = steps[4 * orbit + k] * canvas.columns
    return steps


def convolve(canvas: Canvas, stencil: Stencil) -> np.ndarray:
    """The sums around the marked units, by unit, ring, and place in the unit."""
    starts, steps, rings = list_units(canvas), steps_of(stencil, canvas), len(stencil.weights)
    found = np.empty((len(starts) + BATCH) * rings * WIDE, np.float32)
    orbits = np.full(len(stencil.orbits) * IN_A_BATCH, 0, np.float32)
    sums = np.empty(IN_A_BATCH, np.float32)
    for first in range(0, len(starts), BATCH):
        size = int(min(BATCH, len(starts) - first))
        if starts[first + size - 1] - starts[first] == IN_A_BATCH - WIDE and size == BATCH:
            sum_orbits_of_neighbours(canvas.image, int(starts[first]), steps, orbits)
            size = 0
        for n in range(size):
            sum_orbits(canvas.image, int(starts[first + n]), steps, orbits, n * WIDE)
        for ring in range(rings):
            weigh_orbits(orbits, stencil, ring, sums)
            for n in range(BATCH):
                # omp simd simdlen(8)
                for k in range(WIDE):
                    found[((first + n) * rings + ring) * WIDE + k] = sums[n * WIDE + k]
    return found


def add_rings(found: np.ndarray, source: tuple, weight: float, out: np.ndarray, to: int) -> None:
    """`source` is where a cell's first ring is in `found`, the rings, and the hats."""
    at, rings, width = source
    if width == 1:
        for ring in range(rings):
            out[to + ring] += weight * found[at + ring * WIDE]
        return
    if width == WIDE:
        # omp simd simdlen(16)
        for k in range(rings * WIDE):
            out[to + k] += weight * found[at + k]
        return
    for first in range(0, width, WIDE):
        for ring in range(rings):
            start, place = at + first * rings + ring * WIDE, to + ring * width + first
            # omp simd simdlen(8)
            for k in range(WIDE):
                out[place + k] += weight * found[start + k]


def add_to_regions(
    found: np.ndarray, source: tuple, weight: float, ends: tuple, out: RingSums, to: int
) -> None:
    """`ends` are the regions of the own point and of its partners."""
    home, region = ends
    size, layer = len(out.layers) // len(out.touched), 2 * home + int(home != region)
    out.touched[layer] = 1
    add_rings(found, source, weight, out.layers, layer * size + to)
    if home != region:
        out.touched[2 * region + 1] = 1
        add_rings(found, source, weight, out.layers, (2 * region + 1) * size + to)


def collect(
    own: Cells, found: np.ndarray, shape: tuple, canvas: Canvas, slots: Slots, out: RingSums
) -> None:
    """Add each own point's sums to its class or its hats. `shape` is the rings and the region."""
    (rings, region), width = shape, int(canvas.width)
    row_size, first = slots.count * width, slots.first * width
    for k in range(len(own.places)):
        at, pick = cell_at(int(own.places[k]), canvas.columns) * width, int(own.picks[k])
        number = int(canvas.numbers[at >> 3])
        source = number * rings * WIDE + (at & WIDE - 1), rings, width
        lowest = int(own.classes[pick] if len(own.classes) else 0)
        for hat in range(own.weights.shape[1] if number >= 0 else 0):
            row, weight = lowest + hat, float(own.weights[pick, hat])
            add_rings(found, source, weight, out.total, row * row_size + first)
            if region != ALL_REGIONS:
                ends, to = (int(own.regions[pick]), region), (row >> out.coarsening) * row_size
                add_to_regions(found, source, weight, ends, out, to + first)


def sort_by_region(cells: Cells, ends: np.ndarray) -> np.ndarray:
    """The entries, region by region. `ends` must be 0, and gets where each region's end."""
    members = np.empty(len(cells.places) if len(ends) else 0, np.int32)
    for k in range(len(members)):
        ends[int(cells.regions[int(cells.picks[k])])] += 1
    count = 0
    for region in range(len(ends)):
        size = int(ends[region])
        ends[region], count = count, count + size
    for k in range(len(members)):
        region = int(cells.regions[int(cells.picks[k])])
        members[int(ends[region])] = k
        ends[region] += 1
    return members


def sum_lattice_pairs(
    partners: Cells,
    lattice: Lattice,
    stencil: Stencil,
    slots: tuple[int, int],
    first: Cells,
    its_sums: RingSums,
    second: Cells,
    other_sums: RingSums,
) -> None:
    """Add the pairs of two own sets with the partners, by region if those have regions.

    The lattice must reach beyond every own point by the stencil's reach, and by two more rows.
    """
    width, place = int(partners.weights.shape[1]), Slots(slots[0], slots[1])
    size = lattice.columns * lattice.rows * width
    image, numbers = np.empty(size, np.float32), np.empty(size // WIDE, np.int32)
    canvas = Canvas(lattice.columns, width, image, np.full(4, 0), numbers)
    ends = np.full(len(its_sums.touched) // 2 if len(partners.regions) else 0, 0)
    members, start = sort_by_region(partners, ends), 0
    for region in range(0 if len(ends) else ALL_REGIONS, len(ends)):
        if region != ALL_REGIONS and ends[region] == start:
            continue
        image.fill(0)
        numbers.fill(-1)
        if region == ALL_REGIONS:
            paint_all(partners, canvas)
        else:
            paint_region(partners, members, (start, int(ends[region])), canvas)
            start = int(ends[region])
        mark_units(first, stencil.reach, canvas)
        mark_units(second, stencil.reach, canvas)
        found, shape = convolve(canvas, stencil), (len(stencil.weights), region)
        collect(first, found, shape, canvas, place, its_sums)
        collect(second, found, shape, canvas, place, other_sums)
