"""Separation vectors that fill each bin evenly, for all rows of bins from the same samples."""

from typing import NamedTuple

import numpy as np

from daskxi import kernels
from daskxi.bins import Bins

# How far from the first point to the second the line of sight is taken.
_SHARES = {"midpoint": 0.5, "firstpoint": 0.0}


class Offsets(NamedTuple):
    """By row and sample: the step across and along the line of sight, and its change of volume."""

    across: np.ndarray
    along: np.ndarray
    volumes: np.ndarray | None
    columns: np.ndarray


def column_count(bins: Bins) -> int:
    return bins.size // bins.shape[0]


def draw_offsets(
    bins: Bins,
    dimensions: int,
    first: np.ndarray,
    second: np.ndarray,
    radii: np.ndarray,
    backwards: bool,
) -> Offsets:
    """From two unit coordinates. A sample stands for the volume of its bin times the columns.

    `radii` are the points' distances from the observer. With `backwards`, the points are the
    second of their pairs.
    """
    power = 3 if dimensions == 3 and bins.kind in ("s", "smu") else 2
    edges = bins.length_edges[:, None] ** power
    lengths = (np.cbrt if power == 3 else np.sqrt)(edges[:-1] + np.diff(edges, axis=0) * first)
    columns, value = second_axis(bins, second)
    if backwards:
        value = -value
    if bins.kind == "theta":
        across, along = lengths * np.sqrt(np.maximum(1 - lengths**2 / 4, 0)), -(lengths**2) / 2
    elif dimensions == 2:
        across, along = lengths, np.zeros_like(lengths)
    elif bins.kind == "rppi":
        across, along = lengths, np.tile(value, (len(lengths), 1))
    else:
        across, along = lengths * np.sqrt(1 - value * value), lengths * value
    share = _SHARES.get(bins.los or "")
    if share is None or share == backwards:
        return Offsets(across, along, None, columns)
    coins = np.where(first * 2**20 % 1 < 0.5, -1.0, 1.0)
    volumes = kernels.sampling().bend_offsets(
        across, along, radii, 1 - share if backwards else share, coins
    )
    return Offsets(across, along, volumes, columns)


def second_axis(bins: Bins, u: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each sample's column, and its mu or pi. All columns get as many, in the order of u."""
    if bins.second_edges is None:
        return np.zeros(len(u), np.int32), 2 * u - 1
    count = column_count(bins)
    place = (np.abs(2 * u - 1) if bins.folded else u) * count
    columns = np.minimum(place.astype(np.int32), count - 1)
    value = bins.second_edges[columns] + np.diff(bins.second_edges)[columns] * (place - columns)
    return columns, np.where(u < 0.5, -value, value) if bins.folded else value
