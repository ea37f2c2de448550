"""Put directions into the form that the kernel of pairs takes."""

from typing import NamedTuple

import numpy as np

from daskxi import kernels
from daskxi.integrals.problem import NO_REGIONS
from daskxi.kernels.arrays import Vector
from daskxi.kernels.rings import LANES, Cloud

NO_MIXES = np.empty((0, 0), np.float32)
NO_STARTS = np.empty(0, np.int64)


class Frame(NamedTuple):
    """A cloud's points are (direction - center) * scale."""

    center: Vector
    scale: float


def make_cloud(
    points: np.ndarray,
    lanes: int,
    weights: np.ndarray,
    rows: np.ndarray,
    mixes: np.ndarray = NO_MIXES,
    regions: np.ndarray = NO_REGIONS,
    starts: np.ndarray = NO_STARTS,
) -> Cloud:
    spheres = kernels.ring_sums().enclose(points, lanes)
    weights, rows = weights.astype(np.float32, copy=False), rows.astype(np.int32, copy=False)
    by_lane = lanes > 1 and not len(starts) and len(weights) == points.shape[1]
    return Cloud(points, lanes, by_lane, starts, weights, rows, mixes, regions, *spheres)


def empty_cloud() -> Cloud:
    return make_cloud(np.empty((3, 0), np.float32), 1, np.empty(0), np.empty(0))


def part_of(cloud: Cloud, part: int, parts: int) -> Cloud:
    """One of some runs of its bunches. It must have no `starts`."""
    if parts == 1:
        return cloud
    count = cloud.points.shape[1] // cloud.lanes

    def cut(values: np.ndarray) -> np.ndarray:
        each = values.shape[-1] // max(count, 1)
        return values[
            ..., each * (count * part // parts) : each * (count * (part + 1) // parts)
        ].copy()

    points, weights, rows = cut(cloud.points), cut(cloud.weights), cut(cloud.rows)
    return make_cloud(points, cloud.lanes, weights, rows, cloud.mixes, cut(cloud.regions))


def side_by_side(cloud: Cloud) -> Cloud:
    """Single points, with each `LANES` in a row as a bunch. Weightless ones fill the last."""
    missing = -cloud.points.shape[1] % LANES

    def filled(values: np.ndarray) -> np.ndarray:
        return np.concatenate([values, values[..., -1:].repeat(missing, axis=-1)], axis=-1)

    weights = np.append(cloud.weights, np.zeros(missing, np.float32))
    points, rows, regions = filled(cloud.points), filled(cloud.rows), filled(cloud.regions)
    return make_cloud(points, LANES, weights, rows, cloud.mixes, regions)
