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
#     (bool, (float, float, float), bool, (float, float, float)),
#     float64[])
def ray_lengths(
    points: np.ndarray, weights: np.ndarray, cube: np.ndarray, shape: tuple, powers: np.ndarray
) -> np.ndarray:
    return shells.ray_lengths(points, weights, cube, shape, powers)


# pythran export ring_directions(
#     float64[:,:] order(C),
#     float64[],
#     int64[],
#     float64[:,:] order(C),
#     bool)
def ring_directions(
    sights: np.ndarray, chords: np.ndarray, sources: np.ndarray, cube: np.ndarray, steep: bool
) -> np.ndarray:
    return shells.ring_directions(sights, chords, sources, cube, steep)


# pythran export add_rings(
#     int64[],
#     float64[],
#     float64[],
#     int32[],
#     (int32[], float64[], float64[], int32[]),
#     float64[:,:,:] order(C))
def add_rings(
    sources: np.ndarray,
    u: np.ndarray,
    values: np.ndarray,
    others: np.ndarray,
    facts: tuple,
    table: np.ndarray,
) -> None:
    shells.add_rings(sources, u, values, others, facts, table)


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
