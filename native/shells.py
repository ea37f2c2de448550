"""The inner loops of the sampled window integrals (docs/accuracy.md). Points are columns."""

import numpy as np
from extremes import larger, smaller
from masks import interpolate
from trig import turn

LANES = 128


def perpendicular(n: tuple, fraction: float) -> tuple:
    """A unit vector at right angles to the unit vector n, turned about it by this fraction."""
    cosine, sine = turn(fraction)
    # The basis of Duff et al. (2017), which needs no special case at a pole.
    sign = 1.0 if n[2] >= 0 else -1.0
    k = (cosine * sign * n[0] + sine * n[1]) / (sign + n[2])
    return cosine - k * n[0], sine * sign - k * n[1], -cosine * sign * n[0] - sine * n[1]


def place_offsets(
    points: np.ndarray, sights: np.ndarray, turns: np.ndarray, across: np.ndarray, along: np.ndarray
) -> np.ndarray:
    """Each point moved by each row of offsets, across and along its unit vector in `sights`."""
    rows, count = across.shape
    sideways, moved = np.empty((3, count)), np.empty((3, rows * count))
    # omp simd
    for i in range(count):
        x, y, z = perpendicular((sights[0, i], sights[1, i], sights[2, i]), turns[i])
        sideways[0, i], sideways[1, i], sideways[2, i] = x, y, z
    for row in range(rows):
        for k in range(3):
            # omp simd
            for i in range(count):
                step = across[row, i] * sideways[k, i] + along[row, i] * sights[k, i]
                moved[k, row * count + i] = points[k, i] + step
    return moved


def bend_offsets(
    across: np.ndarray, along: np.ndarray, radii: np.ndarray, share: float, coins: np.ndarray
) -> np.ndarray:
    """Turn offsets from the line of sight `share` of the way to the partner, to that of the point.

    Returns the change of volume. Very near the observer an offset has two such turns, or none;
    a coin of +1 or -1 then picks one, which counts twice.
    """
    rows, count = across.shape
    volumes = np.empty((rows, count))
    reach = np.array(share / (radii + 1e-300))
    for row in range(rows):
        # omp simd
        for i in range(count):
            a, b = across[row, i], along[row, i]
            sine, ahead = a * reach[i], b * reach[i]
            cosine2 = 1 - sine * sine
            root = np.sqrt(cosine2 if cosine2 > 1e-30 else 1e-30)
            branches = 2.0 if ahead > root else 1.0
            cosine = root * coins[i] if ahead > root else root
            distance = ahead + cosine
            distance = distance if distance > 0 else 0.0
            distance = distance if cosine2 > 1e-30 else 0.0
            volumes[row, i] = branches * distance * distance / root
            across[row, i] = a * distance
            along[row, i] = b * cosine - a * sine if distance > 0 else 0.0
    return volumes


def add_by_region(values: np.ndarray, columns: np.ndarray, regions: tuple, out: np.ndarray) -> None:
    """Add to out[row, column, layer], whose layers are the rows of a tally."""
    own, others = regions
    rows, count = values.shape
    for row in range(rows):
        for i in range(count):
            column, value = int(columns[i]), values[row, i]
            out[row, column, 0] += value
            if len(own):
                a, b = int(own[i]), int(others[row * count + i])
                out[row, column, 2 * a + 1 + int(a != b)] += value
                if a != b:
                    out[row, column, 2 * b + 2] += value


def box_exits(p: tuple, d: tuple, half: tuple) -> tuple:
    """How many times d a ray runs before it leaves, forwards and backwards."""
    x, y, z = 1 / (d[0] + 1e-100), 1 / (d[1] + 1e-100), 1 / (d[2] + 1e-100)
    hx, hy, hz = half[0] * abs(x), half[1] * abs(y), half[2] * abs(z)
    px, py, pz = p[0] * x, p[1] * y, p[2] * z
    return smaller(smaller(hx - px, hy - py), hz - pz), smaller(smaller(hx + px, hy + py), hz + pz)


def ball_exits(p: tuple, d: tuple, half: tuple) -> tuple:
    """The same for a unit vector d."""
    ahead = p[0] * d[0] + p[1] * d[1] + p[2] * d[2]
    room = half[0] * half[0] - (p[0] * p[0] + p[1] * p[1] + p[2] * p[2])
    middle = np.sqrt(ahead * ahead + (room if room > 0 else 0.0))
    return middle - ahead, middle + ahead


def trace(
    leave: object, points: np.ndarray, cube: np.ndarray, shape: tuple, weights: np.ndarray
) -> np.ndarray:
    """The cube (in a plane the square) of the distance to each end of a line through each point.

    Directions are stretched towards the long sides of a thin window, which changes `weights`.
    """
    _, flat, center, half, stretch = shape
    count = points.shape[1]
    powers = np.empty((2, count))
    tilt, turns = 0.0 if flat else 1.0, 0.5 if flat else 1.0
    # omp simd
    for i in range(count):
        powers[0, i], powers[1, i] = turn(cube[0, i] * turns)
    # omp simd
    for i in range(count):
        z = cube[1, i] * tilt
        across = np.sqrt(1 - z * z)
        d = across * powers[0, i] * stretch[0], across * powers[1, i] * stretch[1], z * stretch[2]
        length2 = d[0] * d[0] + d[1] * d[1] + d[2] * d[2]
        power = length2 * (np.sqrt(length2) * tilt + (1 - tilt))
        p = points[0, i] - center[0], points[1, i] - center[1], points[2, i] - center[2]
        ahead, behind = leave(p, d, half)
        powers[0, i] = power * ahead * ahead * (ahead * tilt + (1 - tilt))
        powers[1, i] = power * behind * behind * (behind * tilt + (1 - tilt))
        weights[i] *= 0.5 * stretch[0] * stretch[1] * stretch[2] / power
    return powers


def within(value: float, low: float, high: float) -> float:
    return smaller(larger(value, low), high) - low


def ray_lengths(
    points: np.ndarray, weights: np.ndarray, cube: np.ndarray, shape: tuple, powers: np.ndarray
) -> np.ndarray:
    """For a convex window, the weighted share of each bin along rays in it."""
    scaled = weights.copy()
    if shape[0]:
        exits = trace(ball_exits, points, cube, shape, scaled)
    else:
        exits = trace(box_exits, points, cube, shape, scaled)
    lanes = np.full((len(powers) - 1, LANES), 0.0)
    for start in range(0, len(scaled), LANES):
        for k in range(len(lanes)):
            low, high = float(powers[k]), float(powers[k + 1])
            # omp simd
            for i in range(min(LANES, len(scaled) - start)):
                inside = within(exits[0, start + i], low, high) + within(
                    exits[1, start + i], low, high
                )
                lanes[k, i] += scaled[start + i] * inside
    shares = np.empty(len(lanes))
    for k in range(len(lanes)):
        shares[k] = lanes[k].sum() / (powers[k + 1] - powers[k])
    return shares


def ring_directions(
    sights: np.ndarray, chords: np.ndarray, shifts: np.ndarray, spiral: np.ndarray, steep: bool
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
    shifts: np.ndarray, values: np.ndarray, others: np.ndarray, sources: tuple, table: np.ndarray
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
    offsets: tuple, sources: tuple, radial: tuple, steep: bool, table: np.ndarray, out: np.ndarray
) -> None:
    """Add to out[row, column, layer] the radial selection times the mean mask at each offset."""
    across, along, volumes, columns = offsets
    radii, chords, classes = sources
    selection, near, far = radial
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
            value = volumes[row, i] * interpolate(selection, near, far, distances[i])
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
