"""What the tasks of `Rings` are given, and the sums that they give back."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from daskxi.catalogs.regions import Regions
from daskxi.integrals.rings.levels import PAIRS, Level
from daskxi.integrals.rings.sides import Side, key_of
from daskxi.kernels.rings import LANES, Annuli, RingSums

# By (what, pairing, number): "total", "signed" and "mass" by repeat, "layer" by layer, "regions".
Sums = dict[tuple[str, int, int], np.ndarray]
# The pairing of the two sets of delegates. The others are numbered from 0.
WITHIN_WINDOW = -1
# The share of the pairs with one end in a region that a jackknife leaves out with it.
TYPICAL_ALPHA = 0.75


class Pairing(NamedTuple):
    """The pairs of one catalogue with the delegates of `sets`, whose mean is taken."""

    sets: tuple[int, ...]
    classes: int
    # The layers of a jackknife have 2^coarsening classes in one.
    coarsening: int


@dataclass(frozen=True)
class Setup:
    """What all tasks share. Set k of the delegates comes from `sides[k]`."""

    sides: tuple[Side, Side]
    is_one_window: bool
    pairings: list[Pairing]
    with_rr: bool
    regions: Regions | None
    sequence: str
    repeats: int


class Work(NamedTuple):
    """One task. Only those of the first portion of galaxies do RR and the regions' weights."""

    level: Level
    size: int
    # With `size` delegates, those of the galaxies. With `size` spirals around galaxies,
    # the spirals of RR.
    second_size: float
    seed: tuple[int, ...]
    repeats: range
    sets: tuple[int, ...]
    pieces: range
    # Which part of the own points it pairs, of how many.
    part: int
    parts: int
    portion: int
    # For each pairing: its classes within reach of the level, and its portion's share of them all.
    limits: tuple[int, ...]
    shares: tuple[float, ...]
    # The rings of `level`, for pairs.
    annuli: Annuli | None

    def seeds(self, stream: int) -> list[tuple[int, ...]]:
        """One for each lane."""
        return [(*self.seed, stream, self.repeats.start + lane) for lane in range(LANES)]

    def keys(self, stream: int) -> np.ndarray:
        return np.array([key_of(*seed) for seed in self.seeds(stream)])


class Table:
    """The sums of one pairing, as a kernel fills them. Its layers run on over the repeats."""

    def __init__(self, setup: Setup, level: Level, pairing: int, lanes: int = 1) -> None:
        widths = [side.basis.width for side in setup.sides]
        self.rows, width, coarsening = widths[0], widths[1], 0
        if pairing != WITHIN_WINDOW:
            sets, self.rows, coarsening = setup.pairings[pairing]
            width = widths[sets[0]]
        # The kernel of pairs has one more ring, for those beyond the last.
        self._rings, slots = level.rings + 1, level.rings + 1 + (level.way == PAIRS)
        layers = 2 * setup.regions.size if setup.regions else 0
        self.regions = max(layers // 2, 1)
        self._total = np.zeros((self.rows, lanes, slots, width))
        self._layers = np.zeros((layers, self.rows >> coarsening, slots, width))
        # What all rings of the even layers have yet to get.
        self._inside = np.zeros(self._layers[::2].shape[:2])
        self.sums = RingSums(
            self._total.ravel(), self._layers.ravel(), coarsening, np.zeros(layers, np.int32)
        )

    def add_to_all_rings(self, values: np.ndarray) -> None:
        """`values` are by region and row, and belong to pairs inside their region."""
        self._total += values.sum(axis=0)[:, None, None, None]
        if len(self._layers):
            self._inside += values.reshape(*self._inside.shape, -1).sum(axis=2)
            self.sums.touched[:] = 1

    def take_totals(self, factor: float | np.ndarray) -> np.ndarray:
        """By lane, row, ring and hat. The table then starts from 0 again."""
        totals = np.multiply(self._total[:, :, : self._rings].swapaxes(0, 1), factor, order="C")
        self._total[:] = 0
        return totals

    def signed_sums(self, signs: np.ndarray) -> np.ndarray:
        """By ring: what leaving out each region would take away so far, times its sign."""
        by_layer = np.einsum("lrkh->lk", self._layers)
        removed = by_layer[::2] + TYPICAL_ALPHA * by_layer[1::2]
        return np.einsum("l,lk->k", signs, removed + self._inside.sum(axis=1)[:, None])

    def layers(self, pairing: int, factor: float | np.ndarray) -> Sums:
        if self._inside.any():
            self._layers[::2] += self._inside[..., None, None]
            self._inside[:] = 0
        return {
            ("layer", pairing, k): (self._layers[k, :, : self._rings] * factor).astype(np.float32)
            for k in np.flatnonzero(self.sums.touched).tolist()
        }
