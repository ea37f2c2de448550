"""The shot noise of the randoms' n(z) in detail that is finer than a hat.

It is the same in every direction, so it does not average out over the sky as that of the rings
does. In a small field it is most of the noise of a narrow bin of pi or mu.
"""

import numpy as np

from daskxi.bins import Bins, RpPiBins
from daskxi.integrals.rings.distances import Radial
from daskxi.integrals.rings.sides import generator

CELLS = 2048


def _offset_spans(bins: Bins) -> tuple[np.ndarray, np.ndarray]:
    """For each bin, about the least and the most by which its pairs' distances differ."""
    second = np.array([0.0, 1.0]) if bins.second_edges is None else bins.second_edges
    lengths = np.ones(len(bins.edges)) if isinstance(bins, RpPiBins) else bins.edges
    corners = np.lib.stride_tricks.sliding_window_view(np.outer(lengths, second), (2, 2))
    return corners.min(axis=(2, 3)), corners.max(axis=(2, 3))


def radial_noises(
    bins: Bins,
    radials: tuple[Radial, Radial],
    pairs: float,
    hat_width: float,
    seed: tuple[int, ...],
    draws: int,
    is_one_set: bool,
    backwards: bool,
) -> np.ndarray:
    """Draws of each bin's relative noise, if the two sides have so many ordered `pairs` in all.

    With `backwards`, the bins see each pair from its second side.
    """
    edges = np.linspace(min(r.near for r in radials), max(r.far for r in radials), CELLS + 1)
    first, second = (
        np.diff(np.interp(edges, r.edges, np.append(0, r.masses.cumsum()))) for r in radials
    )
    step = edges[1] - edges[0]
    half = min(int(bins.reach / step) + 1, CELLS - 1)
    expected = pairs * np.convolve(second, first[::-1])[CELLS - 1 - half : CELLS + half].clip(0)
    margin = int(hat_width / step / 2) + 1
    white = generator(*seed).standard_normal((draws, 2 * (half + margin) + 1), np.float32)
    if is_one_set:
        white = (white + white[:, ::-1]) / 2**0.5
    # The tables' own noise has all that is as wide as a hat.
    summed, width = np.cumsum(np.insert(white, 0, 0, axis=1), axis=1), 2 * margin + 1
    fine = white[:, margin:-margin] - (summed[:, width:] - summed[:, :-width]) / width
    running = np.cumsum(np.insert([expected, *fine * np.sqrt(expected)], 0, 0, axis=1), axis=1)
    offsets, (lows, highs) = (np.arange(2 * half + 2) - half - 0.5) * step, _offset_spans(bins)
    spans = [(lows, highs), (-highs, -lows)][:: -1 if backwards else 1][: 1 + bins.folded]
    sums = np.array(
        [
            sum(np.interp(b, offsets, own) - np.interp(a, offsets, own) for a, b in spans)
            for own in running
        ]
    )
    return (sums[1:] / np.maximum(sums[0], 1)).reshape(draws, *bins.shape)
