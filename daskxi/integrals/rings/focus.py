"""Send most spirals of a narrow level to where a mask changes.

A spiral adds nothing if the mask is the same all over it, as in most of a survey without small
holes. Probes find such calm pixels, which then get fewer spirals of more weight. A probe that
misses a hole adds noise there, but no bias.
"""

import math
from typing import NamedTuple

import numpy as np

from daskxi import kernels
from daskxi.files.healpix import bits_below
from daskxi.integrals.rings.tiles import order_for, side_of
from daskxi.windows.footprint import Footprint, SpiralDirections
from daskxi.windows.pixels import pixel_centers

# The stretches of the mask's curve that are told apart, and at least the pixels that hold them.
STRETCHES = 2**15
PIXELS = 2**12
# The chords that are probed. Little is calm within wider ones.
STEPS = 3
# The look-ups of a probe, and its radius in the distance to which a pixel's spirals reach.
PROBE_SIZE = 16
PROBE_RADIUS = 1.25
# Every so-many-th stretch gets a trial spiral, which shows what a boost would gain.
TRIAL_STEP = 4
BOOSTS = 4, 16
# The most variance that a boost may leave, for it to be taken.
WORTHWHILE = 0.75


class Focus(NamedTuple):
    """Outside the `calm` pixels of this order, spirals are `boost` times as dense."""

    order: int
    calm: np.ndarray
    boost: float
    # For even stretches of the curve of `Footprint.from_square`.
    is_calm_along: np.ndarray

    def is_calm(self, vectors: np.ndarray) -> np.ndarray:
        pixels = kernels.sampling().to_pixels(vectors) >> bits_below(self.order)
        return np.isin(pixels, self.calm)

    def sizes(self, size: float, calm_share: float) -> tuple[float, float]:
        """The spirals of a run outside the calm pixels, and in them."""
        calm = size * calm_share / (calm_share + self.boost * (1 - calm_share))
        return size - calm, calm

    @property
    def crowding(self) -> float:
        """The density of spirals outside the calm pixels, over that of even ones."""
        return float(self.along_curve(STRETCHES).max())

    def along_curve(self, size: float) -> np.ndarray:
        """The points that each stretch should get."""
        share = float(self.is_calm_along.mean())
        busy, calm = self.sizes(size, share)
        return np.where(self.is_calm_along, calm / share, busy / (1 - share)) / STRETCHES


class Prober:
    """Finds the focus of each level of one mask. It depends on no seed."""

    def __init__(self, footprint: Footprint) -> None:
        self._footprint, self._order = (
            footprint,
            order_for(math.sqrt(footprint.mapped_area / PIXELS)),
        )
        self._found: dict[int, Focus | None] = {}

    def focus(self, chord: float) -> Focus | None:
        """For spirals up to this chord, or None if it would gain little."""
        # Chords are rounded up to powers of 4, from half a pixel on.
        narrowest = side_of(self._order) / 2
        for step in range(math.ceil(math.log(max(chord / narrowest, 1), 4)) + 1):
            if step not in self._found:
                self._found[step] = self._probe(narrowest * 4**step) if step < STEPS else None
            if self._found[step] is None:
                break
        return self._found[step]

    def _differences(self, vectors: np.ndarray, chord: float) -> np.ndarray:
        """By direction and look-up: the mask on a spiral around it, less its value there."""
        shifts, turns = np.random.default_rng(0).random((2, vectors.shape[1]))
        squares = np.linspace(0, min(chord, 2) ** 2, PROBE_SIZE + 1)
        spirals = SpiralDirections.around(vectors, np.arange(len(turns)), shifts, turns, squares)
        values = self._footprint._weigh_spirals(spirals).reshape(-1, PROBE_SIZE)
        return values - self._footprint.weigh(vectors)[:, None]

    def _probe(self, chord: float) -> Focus | None:
        order, places = self._order, (np.arange(STRETCHES) + 0.5) / STRETCHES
        vectors, weights = self._footprint.from_square(places, None)
        pixels = kernels.sampling().to_pixels(vectors) >> bits_below(order)
        probed, numbers = np.unique(pixels, return_inverse=True)
        radius = PROBE_RADIUS * (chord + 0.6 * side_of(order))
        is_calm = np.abs(self._differences(pixel_centers(probed, order), radius)).max(axis=1) == 0
        is_calm_along = is_calm[numbers]
        weights = np.ones(STRETCHES) if weights is None else weights
        trials = self._differences(vectors[:, ::TRIAL_STEP].copy(), chord).sum(axis=1)
        noises, in_calm = (trials * weights[::TRIAL_STEP]) ** 2, is_calm_along[::TRIAL_STEP]
        share = np.average(is_calm_along, weights=weights) if weights.any() else 0
        if not (0 < share < 1 and noises.any()):
            return None
        missed = noises[in_calm].sum() / noises.sum()
        left = {b: (share + b * (1 - share)) * (missed + (1 - missed) / b) for b in BOOSTS}
        boost = min(left, key=left.__getitem__)
        return (
            Focus(order, probed[is_calm], boost, is_calm_along)
            if left[boost] < WORTHWHILE
            else None
        )
