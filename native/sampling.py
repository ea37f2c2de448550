"""The module of window look-ups and integrals. Pythran exports only what a module defines."""

import masks
import numpy as np
import shells
import volumes


# pythran export to_pixels(
#     float64[:,:] order(C))
def to_pixels(vectors: np.ndarray) -> np.ndarray:
    return masks.to_pixels(vectors)


# pythran export to_vectors(
#     int64[])
def to_vectors(pixels: np.ndarray) -> np.ndarray:
    return masks.to_vectors(pixels)


# pythran export look_up_runs(
#     int64[],
#     float64[],
#     int,
#     (int64[], float64[], int))
def look_up_runs(pixels: np.ndarray, coarse: np.ndarray, shift: int, runs: tuple) -> np.ndarray:
    return masks.look_up_runs(pixels, coarse, shift, runs)


# pythran export each_in_polygon(
#     float64[:,:] order(C),
#     int64[],
#     float64[:,:] order(C),
#     int64[])
def each_in_polygon(
    vectors: np.ndarray, polygons: np.ndarray, caps: np.ndarray, starts: np.ndarray
) -> np.ndarray:
    return masks.each_in_polygon(vectors, polygons, caps, starts)


# pythran export look_up_polygons(
#     float64[:,:] order(C),
#     int64[],
#     (int32[], int32[]),
#     (float64[:,:] order(C), int64[], float64[]))
def look_up_polygons(
    vectors: np.ndarray, cells: np.ndarray, index: tuple, mask: tuple
) -> np.ndarray:
    return masks.look_up_polygons(vectors, cells, index, mask)


# pythran export split_radially(
#     float64[:,:] order(C),
#     float64[],
#     float,
#     float)
def split_radially(points: np.ndarray, table: np.ndarray, near: float, far: float) -> tuple:
    return masks.split_radially(points, table, near, far)


# pythran export place_offsets(
#     float64[:,:] order(C),
#     float64[:,:] order(C),
#     float64[],
#     float64[:,:] order(C),
#     float64[:,:] order(C))
def place_offsets(
    points: np.ndarray, sights: np.ndarray, turns: np.ndarray, across: np.ndarray, along: np.ndarray
) -> np.ndarray:
    return shells.place_offsets(points, sights, turns, across, along)


# pythran export bend_offsets(
#     float64[:,:] order(C),
#     float64[:,:] order(C),
#     float64[],
#     float,
#     float64[])
def bend_offsets(
    across: np.ndarray, along: np.ndarray, radii: np.ndarray, share: float, coins: np.ndarray
) -> np.ndarray:
    return shells.bend_offsets(across, along, radii, share, coins)


# pythran export add_by_region(
#     float64[:,:] order(C),
#     int32[],
#     (int32[], int32[]),
#     float64[:,:,:] order(C))
def add_by_region(values: np.ndarray, columns: np.ndarray, regions: tuple, out: np.ndarray) -> None:
    shells.add_by_region(values, columns, regions, out)


# pythran export ray_lengths(
#     float64[:,:] order(C),
#     float64[],
#     float64[:,:] order(C),
#     (bool, bool, (float, float, float), (float, float, float), (float, float, float)),
#     float64[])
def ray_lengths(
    points: np.ndarray, weights: np.ndarray, cube: np.ndarray, shape: tuple, powers: np.ndarray
) -> np.ndarray:
    return shells.ray_lengths(points, weights, cube, shape, powers)


# pythran export ring_directions(
#     float64[:,:] order(C), float64[], float64[:,:] order(C), float64[:,:] order(C), bool)
def ring_directions(
    sights: np.ndarray, chords: np.ndarray, shifts: np.ndarray, spiral: np.ndarray, steep: bool
) -> np.ndarray:
    return shells.ring_directions(sights, chords, shifts, spiral, steep)


# pythran export add_rings(
#     float64[], float64[], int32[], (int32[], float64[], float64[], int32[]),
#     float64[:,:,:] order(C))
def add_rings(
    shifts: np.ndarray, values: np.ndarray, others: np.ndarray, sources: tuple, table: np.ndarray
) -> None:
    shells.add_rings(shifts, values, others, sources, table)


# pythran export rotate(float64[:,:] order(C), float64[:,:] order(C))
def rotate(matrix: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    return masks.rotate(matrix, vectors)


# pythran export weigh_rings(
#     (float64[:,:] order(C), float64[:,:] order(C), float64[:,:] order(C), int32[]),
#     (float64[], float64[], int32[]),
#     (float64[], float, float),
#     bool,
#     float64[:,:,:] order(C),
#     float64[:,:,:] order(C))
def weigh_rings(
    offsets: tuple, sources: tuple, radial: tuple, steep: bool, table: np.ndarray, out: np.ndarray
) -> None:
    shells.weigh_rings(offsets, sources, radial, steep, table, out)


# pythran export shells_in_box(
#     float64[:,:] order(C),
#     float64[],
#     (float, float, float),
#     bool,
#     float64[])
def shells_in_box(
    points: np.ndarray, weights: np.ndarray, half: tuple, flat: bool, edges: np.ndarray
) -> np.ndarray:
    return volumes.shells_in_box(points, weights, half, flat, edges)


# pythran export digit_sums(int64[:,:] order(C), bool, int64[], int, int, float, float64[])
def digit_sums(
    high_digits: np.ndarray,
    by_xor: bool,
    low: np.ndarray,
    start: int,
    step: int,
    scale: float,
    out: np.ndarray,
) -> None:
    """One coordinate of daskxi/sequences.py, at start, start + step and so on."""
    base, size = high_digits.shape[1], len(low)
    done = 0
    while done < len(out):
        number, first = (start + done * step) // size, (start + done * step) % size
        high = 0
        for place in range(len(high_digits)):
            entry = high_digits[place, number % base if number else 0]
            high = high ^ entry if by_xor else high + entry
            number = number // base if number else 0
        run = min((size - first + step - 1) // step, len(out) - done)
        for k in range(run):
            entry = low[first + k * step]
            out[done + k] = (high ^ entry if by_xor else high + entry) * scale
        done += run


# pythran export take_columns(float64[:,:] order(C), int64[])
def take_columns(points: np.ndarray, indexes: np.ndarray) -> np.ndarray:
    taken = np.empty((3, len(indexes)))
    for i in range(len(indexes)):
        j = indexes[i]
        taken[0, i], taken[1, i], taken[2, i] = points[0, j], points[1, j], points[2, j]
    return taken
