"""The inner loops of `Rings`."""

import numpy as np

from daskxi.kernels.arrays import Cube, Floats, Ints32, Table
from daskxi.kernels.windows import RadialTable
from native.windows.masks import interpolate
from native.windows.shells import perpendicular


def ring_directions(
    sights: Table, chords: Floats, shifts: Table, spiral: Table, steep: bool
) -> np.ndarray:
    """A spiral of directions around each source, at chords of chords * u^2, or u^4 if `steep`.

    `spiral` holds the cosine and sine of each step's angle. `shifts` move a source's spiral
    outwards and around, which makes each of its points uniform in u and in angle.
    """
    count, steps = len(chords), spiral.shape[1]
    found = np.empty((3, count * steps))
    extra, width = 1.0 if steep else 0.0, 1 / steps
    places = np.array(np.arange(steps) * width)
    for i in range(count):
        n = sights[0, i], sights[1, i], sights[2, i]
        a = perpendicular(n, shifts[1, i])
        b = n[1] * a[2] - n[2] * a[1], n[2] * a[0] - n[0] * a[2], n[0] * a[1] - n[1] * a[0]
        longest, shift, at = float(chords[i]), float(shifts[0, i] * width), i * steps
        # omp simd
        for k in range(steps):
            square = (places[k] + shift) * (places[k] + shift)
            chord = longest * square * (square * extra + (1 - extra))
            cosine, sine = 1 - 0.5 * chord * chord, chord * np.sqrt(1 - 0.25 * chord * chord)
            p, q = sine * spiral[0, k], sine * spiral[1, k]
            found[0, at + k] = cosine * n[0] + p * a[0] + q * b[0]
            found[1, at + k] = cosine * n[1] + p * a[1] + q * b[1]
            found[2, at + k] = cosine * n[2] + p * a[2] + q * b[2]
    return found


def add_rings(
    shifts: Floats,
    values: Floats,
    others: Ints32,
    sources: tuple[Ints32, Floats, Floats, Ints32],
    table: Cube,
) -> None:
    """Add to table[class, ring, layer] how the mask differs from its value at each source."""
    classes, weights, at_source, own = sources
    steps, rings = len(values) // len(shifts), table.shape[1]
    width = rings / steps
    for i in range(len(shifts)):
        group, weight, center = int(classes[i]), float(weights[i]), float(at_source[i])
        for k in range(steps):
            value = values[i * steps + k]
            if value == center and not len(others):
                continue
            ring = min(int((k + shifts[i]) * width), rings - 1)
            table[group, ring, 0] += weight * (value - center)
            if len(others):
                a, b = int(own[i]), int(others[i * steps + k])
                table[group, ring, 2 * a + 1] -= weight * center
                table[group, ring, 2 * a + 1 + int(a != b)] += weight * value
                if a != b:
                    table[group, ring, 2 * b + 2] += weight * value


def weigh_rings(
    offsets: tuple[Table, Table, Table, Ints32],
    sources: tuple[Floats, Floats, Ints32],
    radial: RadialTable,
    steep: bool,
    table: Cube,
    out: Cube,
) -> None:
    """Add to out[row, column, layer] the radial selection times the mean mask at each offset."""
    across, along, volumes, columns = offsets
    radii, chords, classes = sources
    rows, count = across.shape
    rings, layers = table.shape[1], table.shape[2]
    distances, places, scales = np.empty(count), np.empty(count), np.array(1 / chords)
    for row in range(rows):
        # omp simd
        for i in range(count):
            a, z = abs(across[row, i]), radii[i] + along[row, i]
            r = np.sqrt(a * a + z * z)
            # 2 (1 - cos), in a form that keeps its digits at small angles.
            chord2 = 2 * (a * a if z > 0 else r - z) / ((r * (r + z) if z > 0 else r) + 1e-300)
            distances[i], places[i] = r, np.sqrt(np.sqrt(chord2) * scales[i])
        for i in range(count):
            value = volumes[row, i] * interpolate(radial, distances[i])
            # Beyond the widest ring there is no footprint, or no partner within reach.
            if value == 0 or places[i] > 1 + 1e-9:
                continue
            place = min((np.sqrt(places[i]) if steep else places[i]), 1.0) * rings
            group, column, ring = int(classes[i]), int(columns[i]), min(int(place), rings - 1)
            inner, outer = max(ring - 1, 0), min(ring + 1, rings - 1)
            # The ring's mean, and the slope that its neighbours give.
            lean = value * (place - ring - 0.5) * (0.5 if outer - inner == 2 else 1.0)
            if layers == 1:
                slope = table[group, outer, 0] - table[group, inner, 0]
                out[row, column, 0] += value * table[group, ring, 0] + lean * slope
                continue
            # omp simd
            for k in range(layers):
                slope = table[group, outer, k] - table[group, inner, k]
                out[row, column, k] += value * table[group, ring, k] + lean * slope
