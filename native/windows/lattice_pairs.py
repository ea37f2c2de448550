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
    # Where each of those starts in the image; and its sums by cell, ring and hat.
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
    # A cell of several units must have them all listed, or none.
    is_dense = (units > DENSE_BATCH * batches) & (canvas.width <= WIDE)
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


def keep_sums(sums: np.ndarray, first: int, ring: int, rings: int, canvas: Canvas) -> None:
    """Those of one ring, for the batch that starts with this listed unit."""
    width = int(canvas.width)
    if width == 1:
        for k in range(IN_A_BATCH):
            canvas.found[(first * WIDE + k) * rings + ring] = sums[k]
        return
    for n in range(BATCH):
        part = 0 if width == WIDE else (first + n) % (width >> 3)
        to = (first + n - part) * WIDE * rings + ring * width + part * WIDE
        # omp simd simdlen(8)
        for k in range(WIDE):
            canvas.found[to + k] = sums[n * WIDE + k]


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
            keep_sums(sums, first, ring, rings, canvas)


def place_of_sums(canvas: Canvas, cell: int, rings: int) -> int:
    """In `Canvas.found`, or below 0 if the cell has none."""
    at = cell * canvas.width
    return (int(canvas.numbers[at >> 3]) * WIDE + (at & WIDE - 1)) * rings


def add_rings(canvas: Canvas, source: tuple, weight: float, out: np.ndarray, to: int) -> None:
    """`source` is where a cell's sums are in `Canvas.found`, and how many they are."""
    at, size = source
    # omp simd simdlen(8)
    for k in range(size):
        out[to + k] += weight * canvas.found[at + k]


def add_group(own: Entries, first: int, canvas: Canvas, places: np.ndarray, out: RingSums) -> None:
    """Add `IN_A_GROUP` entries of a window.

    `places` has where each one's sums are; then how many, where the first hat's go, and the step.
    """
    hats, found, w = int(own.width), canvas.found, own.weights
    a0, a1, a2, a3 = int(places[0]), int(places[1]), int(places[2]), int(places[3])
    a4, a5, a6, a7 = int(places[4]), int(places[5]), int(places[6]), int(places[7])
    for hat in range(hats):
        at, to = first * hats + hat, int(places[IN_A_GROUP + 1] + hat * places[IN_A_GROUP + 2])
        w0, w1, w2, w3 = w[at], w[at + hats], w[at + 2 * hats], w[at + 3 * hats]
        w4, w5, w6, w7 = w[at + 4 * hats], w[at + 5 * hats], w[at + 6 * hats], w[at + 7 * hats]
        # omp simd simdlen(16)
        for k in range(int(places[IN_A_GROUP])):
            low = w0 * found[a0 + k] + w1 * found[a1 + k] + w2 * found[a2 + k]
            high = w3 * found[a3 + k] + w4 * found[a4 + k] + w5 * found[a5 + k]
            out.total[to + k] += low + high + (w6 * found[a6 + k] + w7 * found[a7 + k])


def collect_groups(
    own: Entries, columns: int, canvas: Canvas, target: Target, out: RingSums
) -> int:
    """As `collect`, but quicker, for as many of a window's entries as it returns."""
    places, width = np.empty(IN_A_GROUP + 3, np.int64), int(canvas.width)
    places[IN_A_GROUP] = target.rings * width
    places[IN_A_GROUP + 1] = (target.lane * target.slots + target.first) * width
    places[IN_A_GROUP + 2] = target.lane_count * target.slots * width
    count = int(own.counts[0]) // IN_A_GROUP * IN_A_GROUP
    for first in range(0, count, IN_A_GROUP):
        for n in range(IN_A_GROUP):
            cell = int(own.rows[first + n]) * columns + int(own.columns[first + n])
            places[n] = place_of_sums(canvas, cell, target.rings)
        add_group(own, first, canvas, places, out)
    return count


def collect(
    own: Entries, done: int, columns: int, canvas: Canvas, target: Target, out: RingSums
) -> None:
    """Add each own point's sums to its class or its hats, but for the first that are done."""
    rings, width, hats = int(target.rings), int(canvas.width), int(own.width)
    first = (target.lane * target.slots + target.first) * width
    step = target.lane_count * target.slots * width
    for k in range(done, own.counts[0]):
        at = place_of_sums(canvas, int(own.rows[k]) * columns + int(own.columns[k]), rings)
        for hat in range(hats):
            to, weight = first + (int(own.classes[k]) + hat) * step, own.weights[k * hats + hat]
            add_rings(canvas, (at, rings * width), float(weight), out.total, to)


def collect_in_layers(
    own: Entries, columns: int, region: int, canvas: Canvas, target: Target, out: RingSums
) -> None:
    """The same for the layers of a jackknife, where all partners are in this region."""
    rings, width, hats = int(target.rings), int(canvas.width), int(own.width)
    size, across = len(out.layers) // len(out.touched), 2 * region + 1
    for k in range(own.counts[0]):
        at = place_of_sums(canvas, int(own.rows[k]) * columns + int(own.columns[k]), rings)
        home, source = int(own.regions[k]), (at, rings * width)
        layer = 2 * home + int(home != region)
        for hat in range(hats if at >= 0 else 0):
            row, weight = int(own.classes[k]) + hat >> out.coarsening, own.weights[k * hats + hat]
            to = (row * target.slots + target.first) * width
            out.touched[layer] = 1
            add_rings(canvas, source, float(weight), out.layers, layer * size + to)
            if home != region:
                out.touched[across] = 1
                add_rings(canvas, source, float(weight), out.layers, across * size + to)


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
        found=np.empty((units * WIDE + IN_A_BATCH + width) * len(stencil.weights), np.float32),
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
        lane, columns = int(lattices.lanes[tile]), int(lattice.columns)
        target = Target(slots[0], slots[1], len(stencil.weights), lane, lattices.lane_count)
        reach = int(stencil.reach if by_region else lattice.columns + lattice.rows)
        while first < last and of_galaxies.counts[0] + of_window.counts[0] > 0:
            end, region = end_of_region(partners, first, last, by_region), partners.spans[first, 2]
            paint(partners, first, end, lattice, canvas.image)
            sum_around(of_galaxies, of_window, reach, stencil, lattice, canvas)
            if by_region:
                collect_in_layers(of_galaxies, columns, int(region), canvas, target, galaxy_sums)
                collect_in_layers(of_window, columns, int(region), canvas, target, window_sums)
            else:
                collect(of_galaxies, 0, columns, canvas, target, galaxy_sums)
                done = collect_groups(of_window, columns, canvas, target, window_sums)
                collect(of_window, done, columns, canvas, target, window_sums)
            first = end
