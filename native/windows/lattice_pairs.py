"""Sum the pairs between weights on a lattice, in the rings of one octave.

On a lattice the cells around every point lie alike, so no distance need be found. The partners are
put into an image, and a stencil turns the cells around an own one into its sum in each ring.

The image is read in units of one vector. With hats a unit is one cell, or a part of one. With a
single weight it is `WIDE` cells of a row.
"""

from typing import NamedTuple

import numpy as np

from daskxi.kernels.lattices import ORBITS_IN_A_GROUP, Lattices, Stencil, TileSpots
from daskxi.kernels.rings import WIDE, RingSums
from native.windows.lattice_cells import (
    Entries,
    Lattice,
    end_of_region,
    galaxy_entries,
    make_lattice,
    paint,
    window_entries,
)

# The units whose orbits are weighed together, and the numbers in them.
BATCH = 4
IN_A_BATCH = 32
ALL_REGIONS = -1
# The own cells whose sums are added up together.
IN_A_GROUP = 8
# A batch of neighbours takes as long as so many units that lie apart.
DENSE_BATCH = 1.6


class Canvas(NamedTuple):
    """Room for the largest lattice."""

    width: int
    image: np.ndarray
    # For each unit, its number among those that an own point needs, or -1.
    numbers: np.ndarray
    # Where each of those starts in the image; and its sums, by ring and place in the unit.
    starts: np.ndarray
    found: np.ndarray
    # The sums of each orbit for a batch, and their steps in the image.
    orbits: np.ndarray
    steps: np.ndarray


class Target(NamedTuple):
    """A row of `RingSums` has so many slots, of which an octave takes `rings` from `first` on."""

    slots: int
    first: int
    rings: int
    lane: int
    lane_count: int
    # That of the partners.
    region: int


def mark_units(own: Entries, reach: int, lattice: Lattice, canvas: Canvas) -> None:
    """Mark those of the own points that may have a partner within reach."""
    left, right = lattice.bounds[0] - reach, lattice.bounds[1] + reach
    bottom, top = lattice.bounds[2] - reach, lattice.bounds[3] + reach
    columns, width = int(lattice.columns), int(canvas.width)
    for k in range(own.counts[0]):
        x, y = int(own.columns[k]), int(own.rows[k])
        if (x >= left) & (x <= right) & (y >= bottom) & (y <= top):
            unit = (y * columns + x) * width >> 3
            canvas.numbers[unit] = 0
            for part in range(1, width >> 3):
                canvas.numbers[unit + part] = 0


def marked_in_batch(numbers: np.ndarray, first: int) -> int:
    return BATCH + numbers[first] + numbers[first + 1] + numbers[first + 2] + numbers[first + 3]


def list_units(canvas: Canvas, size: int) -> int:
    """Number the marked units, or whole batches if those are quicker. Returns how many they are."""
    numbers, units, batches, count = canvas.numbers, 0, 0, 0
    for first in range(0, size, BATCH):
        marked = marked_in_batch(numbers, first)
        units, batches = units + marked, batches + int(marked > 0)
    is_dense = units > DENSE_BATCH * batches
    for first in range(0, size, BATCH):
        for unit in range(first, first + (BATCH if marked_in_batch(numbers, first) else 0)):
            if is_dense or numbers[unit] == 0:
                numbers[unit], canvas.starts[count] = count, unit * WIDE
                count += 1
    return count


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


def find_steps(stencil: Stencil, columns: int, canvas: Canvas) -> None:
    """Each orbit's a and b as steps along a row of the image, and then as steps between rows."""
    for orbit in range(len(stencil.orbits)):
        for k in range(2):
            canvas.steps[4 * orbit + k] = stencil.orbits[orbit, k] * canvas.width
            canvas.steps[4 * orbit + 2 + k] = canvas.steps[4 * orbit + k] * columns


def convolve(canvas: Canvas, count: int, stencil: Stencil) -> None:
    """Find the sums around so many listed units."""
    starts, rings, sums = canvas.starts, len(stencil.weights), np.empty(IN_A_BATCH, np.float32)
    for first in range(0, count, BATCH):
        size = int(min(BATCH, count - first))
        if starts[first + size - 1] - starts[first] == IN_A_BATCH - WIDE and size == BATCH:
            sum_orbits_of_neighbours(canvas.image, int(starts[first]), canvas.steps, canvas.orbits)
            size = 0
        for n in range(size):
            sum_orbits(canvas.image, int(starts[first + n]), canvas.steps, canvas.orbits, n * WIDE)
        for ring in range(rings):
            weigh_orbits(canvas.orbits, stencil, ring, sums)
            for n in range(BATCH):
                # omp simd simdlen(8)
                for k in range(WIDE):
                    canvas.found[((first + n) * rings + ring) * WIDE + k] = sums[n * WIDE + k]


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


def add_group(own: Entries, first: int, canvas: Canvas, places: np.ndarray, out: RingSums) -> None:
    """Add `IN_A_GROUP` entries of a window, whose partners have one vector of hats.

    `places` has where each one's sums are; then how many, where the first hat's go, and the step.
    """
    hats, found, w = int(own.width), canvas.found, own.weights
    a0, a1, a2, a3 = int(places[0]), int(places[1]), int(places[2]), int(places[3])
    a4, a5, a6, a7 = int(places[4]), int(places[5]), int(places[6]), int(places[7])
    for hat in range(hats):
        at, to = first * hats + hat, int(places[IN_A_GROUP + 1] + hat * places[IN_A_GROUP + 2])
        w0, w1, w2, w3 = w[at], w[at + hats], w[at + 2 * hats], w[at + 3 * hats]
        w4, w5, w6, w7 = w[at + 4 * hats], w[at + 5 * hats], w[at + 6 * hats], w[at + 7 * hats]
        for start in range(0, int(places[IN_A_GROUP]), 2 * WIDE):
            # omp simd simdlen(16)
            for n in range(2 * WIDE):
                k = start + n
                low = w0 * found[a0 + k] + w1 * found[a1 + k] + w2 * found[a2 + k]
                high = w3 * found[a3 + k] + w4 * found[a4 + k] + w5 * found[a5 + k]
                out.total[to + k] += low + high + (w6 * found[a6 + k] + w7 * found[a7 + k])


def collect_groups(
    own: Entries, columns: int, canvas: Canvas, target: Target, out: RingSums
) -> int:
    """As `collect`, but quicker, for as many of a window's entries as it returns."""
    if canvas.width != WIDE or target.region != ALL_REGIONS:
        return 0
    places, size = np.empty(IN_A_GROUP + 3, np.int64), target.rings * WIDE
    places[IN_A_GROUP], places[IN_A_GROUP + 2] = size, target.lane_count * target.slots * WIDE
    places[IN_A_GROUP + 1] = (target.lane * target.slots + target.first) * WIDE
    count = int(own.counts[0]) // IN_A_GROUP * IN_A_GROUP
    for first in range(0, count, IN_A_GROUP):
        for n in range(IN_A_GROUP):
            cell = int(own.rows[first + n]) * columns + int(own.columns[first + n])
            places[n] = canvas.numbers[cell] * size
        add_group(own, first, canvas, places, out)
    return count


def collect(
    own: Entries, done: int, columns: int, canvas: Canvas, target: Target, out: RingSums
) -> None:
    """Add each own point's sums to its class or its hats, but for the first that are done."""
    rings, width, hats = int(target.rings), int(canvas.width), int(own.width)
    row_size, first, region = target.slots * width, target.first * width, int(target.region)
    in_lane, row_step = first + target.lane * row_size, target.lane_count * row_size
    for k in range(done, own.counts[0]):
        at = (int(own.rows[k]) * columns + int(own.columns[k])) * width
        number = int(canvas.numbers[at >> 3])
        source = number * rings * WIDE + (at & WIDE - 1), rings, width
        for hat in range(hats if number >= 0 else 0):
            row, weight = int(own.classes[k]) + hat, float(own.weights[k * hats + hat])
            if region == ALL_REGIONS:
                add_rings(canvas.found, source, weight, out.total, in_lane + row * row_step)
            else:
                ends, to = (int(own.regions[k]), region), (row >> out.coarsening) * row_size
                add_to_regions(canvas.found, source, weight, ends, out, to + first)


def make_canvas(lattices: Lattices, stencil: Stencil, width: int, own_width: int) -> Canvas:
    cells, orbits = 0, len(stencil.orbits)
    for tile in range(len(lattices.sizes)):
        cells = int(max(cells, lattices.sizes[tile, 0] * lattices.sizes[tile, 1]))
    units = cells * width // WIDE
    return Canvas(
        width=width,
        image=np.empty(cells * max(width, own_width), np.float32),
        numbers=np.empty(units, np.int32),
        starts=np.empty(units, np.int64),
        found=np.empty((units + BATCH) * len(stencil.weights) * WIDE, np.float32),
        orbits=np.full(orbits * IN_A_BATCH, 0, np.float32),
        steps=np.empty(4 * orbits, np.int64),
    )


def sum_around(
    first: Entries, second: Entries, reach: int, stencil: Stencil, lattice: Lattice, canvas: Canvas
) -> None:
    """Those entries are left out that are further than `reach` from all partners."""
    size = lattice.columns * lattice.rows * canvas.width // WIDE
    # omp simd
    for unit in range(size):
        canvas.numbers[unit] = -1
    mark_units(first, reach, lattice, canvas)
    mark_units(second, reach, lattice, canvas)
    convolve(canvas, list_units(canvas, size), stencil)


def sum_lattice_pairs(
    lattices: Lattices,
    stencil: Stencil,
    slots: tuple[int, int],
    partners: TileSpots,
    galaxies: TileSpots,
    galaxy_sums: RingSums,
    window: TileSpots,
    window_sums: RingSums,
) -> None:
    """Add the pairs that each tile's galaxies and window have with its partners.

    `slots` are the first two numbers of `Target`. A lattice must reach beyond every own point by
    the stencil's reach, and by two more rows.
    """
    width, by_region = int(partners.weights.shape[1]), lattices.by_region
    canvas = make_canvas(lattices, stencil, width, int(window.weights.shape[1]))
    for tile in range(len(lattices.sizes)):
        shrunk = make_lattice(lattices, tile, lattices.own_cells_per_chord)
        of_galaxies = galaxy_entries(galaxies, tile, lattices.spreads_galaxies, shrunk)
        of_window = window_entries(window, tile, by_region, shrunk, canvas.image)
        lattice = make_lattice(lattices, tile, lattices.cells_per_chord)
        find_steps(stencil, lattice.columns, canvas)
        first, last = int(partners.starts[tile]), int(partners.starts[tile + 1])
        while first < last and of_galaxies.counts[0] + of_window.counts[0] > 0:
            end = end_of_region(partners, first, last, by_region)
            paint(partners, first, end, lattice, canvas.image)
            reach = int(stencil.reach if by_region else lattice.columns + lattice.rows)
            sum_around(of_galaxies, of_window, reach, stencil, lattice, canvas)
            target = Target(
                slots=slots[0],
                first=slots[1],
                rings=len(stencil.weights),
                lane=int(lattices.lanes[tile]),
                lane_count=lattices.lane_count,
                region=int(partners.spans[first, 2] if by_region else ALL_REGIONS),
            )
            collect(of_galaxies, 0, lattice.columns, canvas, target, galaxy_sums)
            done = collect_groups(of_window, lattice.columns, canvas, target, window_sums)
            collect(of_window, done, lattice.columns, canvas, target, window_sums)
            first = end
