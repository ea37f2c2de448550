"""A survey whose mask is rough down to its pixels."""

import numpy as np

import daskxi as dx
from daskxi.windows.pixels import PixelFootprint


def ragged(frame="equatorial", first=0):
    rng = np.random.default_rng(first)
    pixels = first + np.flatnonzero(rng.random(3000) > 0.3)
    mask = PixelFootprint.of_pixels(pixels, rng.random(len(pixels)), 6, frame, "ragged")
    return dx.Survey(mask, dx.RadialSelection.constant(distances=(200, 400)))
