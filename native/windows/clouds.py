"""The points of a `Cloud`: float32 offsets from a center nearby, which lose few digits."""

import numpy as np

from daskxi.kernels.arrays import Ints, Table, Vector
from native.windows.healpix import direction


def pixel_offsets(pixels: Ints, center: Vector, scale: float) -> np.ndarray:
    offsets = np.empty((3, len(pixels)), np.float32)
    cx, cy, cz = center.x, center.y, center.z
    # omp simd
    for i in range(len(pixels)):
        x, y, z = direction(pixels[i])
        offsets[0, i], offsets[1, i] = (x - cx) * scale, (y - cy) * scale
        offsets[2, i] = (z - cz) * scale
    return offsets


def vector_offsets(vectors: Table, picks: Ints, center: Vector, scale: float) -> np.ndarray:
    offsets = np.empty((3, len(picks)), np.float32)
    for i in range(len(picks)):
        offsets[0, i] = (vectors[0, int(picks[i])] - center.x) * scale
        offsets[1, i] = (vectors[1, int(picks[i])] - center.y) * scale
        offsets[2, i] = (vectors[2, int(picks[i])] - center.z) * scale
    return offsets
