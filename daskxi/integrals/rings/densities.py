"""The second half of `Rings`: each term's densities of pairs, as they are and as they might be."""

import abc
import functools
import math

import numpy as np

from daskxi.bins import ThetaBins
from daskxi.counting.counts import ratio
from daskxi.execution.digests import fingerprint
from daskxi.integrals.rings.binning import between_hats, make_shells
from daskxi.integrals.rings.distances import Radial
from daskxi.integrals.rings.levels import LATTICES
from daskxi.integrals.rings.radial_noise import radial_noises
from daskxi.integrals.rings.sampling import Sampling
from daskxi.integrals.rings.sides import generator
from daskxi.integrals.rings.tables import Tables, merged
from daskxi.integrals.rings.tasks import WITHIN_WINDOW
from daskxi.kernels.rings import Shells

# The ways in which the model is made coarser, and how many times as far from the truth that is.
# Classes add noise as their width, hats a bias as its square at worst, and rings as its cube.
COARSER = {"classes": 2.5, "hats": 4.0, "rings": 5.0}


def _signs(seed: tuple[int, ...], shape: tuple[int, ...]) -> np.ndarray:
    """Of unit variance. A bin adds up so many that they serve as well as Gaussian deviates."""
    size = math.prod(shape)
    bits = np.unpackbits(np.frombuffer(generator(*seed).bytes(size // 8 + 1), np.uint8), count=size)
    return (2 * bits.view(np.int8) - 1).astype(np.float32).reshape(shape)


class Densities(abc.ABC):
    """Of one pairing. Every method gives them by table, own row, ring and partner's hat."""

    # The own side's distances, and the sum of its points' squared shares of the weight.
    _own_radial: Radial
    _own_squares: float
    # Those of `Side`, if both sides are the same randoms.
    _self_pairs: np.ndarray | None = None

    def __init__(self, sampling: Sampling, pairing: int, target: int, masses: np.ndarray) -> None:
        self._sampling, self._pairing = sampling, pairing
        self._target_set, self._target = target, sampling.setup.sides[target]
        self.basis, self._masses = self._target.basis, masses
        self._shells_of = functools.cache(self._make_shells)

    def refresh(self) -> None:
        """Take in the runs that were made since."""
        sampling, pairing = self._sampling, self._pairing
        limits = [len(self._masses) if pairing < 0 else own[pairing] for own in sampling.limits]
        self._tables = Tables(
            pairing,
            self._target_set,
            sampling.levels,
            sampling.runs,
            self._masses,
            limits,
            self.basis.width,
            sampling.repeats,
        )
        self._grid = self._tables.grid
        self._sums = self._tables.totals()

    @abc.abstractmethod
    def shells(self, split: int = 1) -> Shells | None:
        """With each class cut into so many."""

    @abc.abstractmethod
    def _of_sums(self, sums: np.ndarray, coarser: str = "") -> np.ndarray: ...

    @abc.abstractmethod
    def _shot_noise(self, seed: tuple[int, ...], draws: int, in_rings: np.ndarray) -> np.ndarray:
        """Sums that hold only noise, for this share of all pairs in each ring."""

    @abc.abstractmethod
    def layers(self) -> tuple[np.ndarray, Shells | None]: ...

    def _fitted(self, sums: np.ndarray, coarser: str) -> np.ndarray:
        """Per steradian, and as factors of the partner's hats."""
        if self.basis.width > 1:
            matrix = self.basis.coarse_fitting if coarser == "hats" else self.basis.fitting
            sums = (sums.reshape(-1, len(matrix)) @ matrix.astype(sums.dtype)).reshape(sums.shape)
        return sums / self._grid.areas[:, None].astype(sums.dtype)

    def repeats(self) -> np.ndarray:
        return self._of_sums(self._sums)

    def region_repeats(self) -> np.ndarray:
        """Their scatter is the noise that look-ups add to a jackknife."""
        shares = self._tables.region_noises()
        return self._of_sums(self._sums.mean(axis=0) * shares[:, None, :, None])

    def changes(self) -> np.ndarray:
        """What each way of `COARSER` changes in the mean."""
        mean = self._sums.mean(axis=0, keepdims=True)
        fine = self._of_sums(mean)
        coarse = [self._of_sums(mean, "classes"), self._of_sums(mean, "hats")]
        return np.concatenate([*coarse, self._grid.coarser() @ fine]) - fine

    def noises(self, draws: int) -> np.ndarray:
        """Draws of what the randoms' own shot noise adds. A mask has none."""
        if not self._target.size and (self._pairing >= 0 or not self._sampling.setup.sides[0].size):
            return self._of_sums(self._sums[:1])[:0]
        taken = self._tables.masses.sum(axis=0) if self._pairing >= 0 else 1.0
        in_rings = np.nan_to_num(ratio(self._sums.sum(axis=(0, 1, 3)) / len(self._sums), taken))
        sets = self._sampling.setup.pairings[self._pairing].sets if self._pairing >= 0 else ()
        # The few draws' own scatter then differs from one random catalogue to the next.
        seed = *sets, *fingerprint(self._target.radial.masses, self._target.boxes).encode()
        return self._of_sums(self._shot_noise(seed, draws, np.abs(in_rings)))

    def radial_noises(self, draws: int, backwards: bool) -> np.ndarray:
        """Draws of the relative noise that the randoms' n(z) adds to each bin."""
        radial, bins = self._target.radial, self._sampling.bins
        if not (squares := self._own_squares * self._target.self_pairs.sum()):
            return np.zeros((draws, *bins.shape))
        return radial_noises(
            bins,
            (self._own_radial, radial),
            1 / squares,
            (radial.far - radial.near) / (self.basis.count - 1),
            (self._pairing + 1, *fingerprint(radial.masses).encode()),
            draws,
            is_one_set=self._self_pairs is not None,
            backwards=backwards,
        )

    def _make_shells(self, count: int, split: int) -> Shells | None:
        bins = self._sampling.bins
        if isinstance(bins, ThetaBins):
            return None
        return make_shells(
            self._own_radial, count, split, self._target.radial, bins.reach, self._self_pairs
        )


class AroundGalaxies(Densities):
    """DR or RD. `classes` are those in use, which may be fewer than were summed."""

    def __init__(self, sampling: Sampling, pairing: int) -> None:
        self._galaxies = galaxies = sampling.galaxies[pairing]
        self.most_classes = galaxies.classes.count
        masses = galaxies.radial.sums_by_class(galaxies.radial.masses, self.most_classes)
        super().__init__(sampling, pairing, sampling.setup.pairings[pairing].sets[0], masses)
        self.classes = min(galaxies.radial.fewest_classes, self.most_classes)
        self._own_radial, self._own_squares = galaxies.radial, galaxies.squares.sum()

    def shells(self, split: int = 1) -> Shells | None:
        return self._shells_of(self.classes, split)

    def _per_galaxy(self, sums: np.ndarray, classes: int) -> np.ndarray:
        masses = merged(self._tables.masses[..., None], classes)
        # Where positive and negative weights cancel, there is nothing to divide by.
        inverse = np.divide(1, masses, out=np.zeros(masses.shape), where=np.abs(masses) > 1e-14)
        return merged(sums, classes) * inverse.astype(sums.dtype)

    def _of_sums(self, sums: np.ndarray, coarser: str = "") -> np.ndarray:
        if coarser == "classes" and self.classes > 1:
            return self._fitted(self._per_galaxy(sums, self.classes // 2).repeat(2, axis=1), "")
        return self._fitted(self._per_galaxy(sums, self.classes), coarser)

    def _shot_noise(self, seed: tuple[int, ...], draws: int, in_rings: np.ndarray) -> np.ndarray:
        galaxies, sets = self._galaxies, self._sampling.setup.pairings[self._pairing].sets
        squares = galaxies.radial.sums_by_class(galaxies.squares, self.classes).clip(0)
        share = len(sets) if self._target.is_half else 1
        variances = np.outer(squares, in_rings) * self._target.squared_weight / share
        shape = draws, *variances.shape, self.basis.width
        noise = _signs(seed, shape).reshape(-1, shape[-1])
        noise = (noise @ self.basis.noise.astype(np.float32)).reshape(shape)
        return noise * np.sqrt(variances, dtype=np.float32)[..., None]

    def layers(self) -> tuple[np.ndarray, Shells | None]:
        setup = self._sampling.setup
        assert setup.regions is not None
        rows = self.most_classes >> setup.pairings[self._pairing].coarsening
        sums = self._tables.layers(2 * setup.regions.size, rows)
        count = min(self._galaxies.radial.fewest_classes, self.most_classes)
        shells = self._shells_of(count, 1)
        shells = shells and shells._replace(rows=shells.rows * rows // count)
        return self._fitted(self._per_galaxy(sums, rows), ""), shells


class WithinWindow(Densities):
    """RR. Its own rows are the hats of the first window."""

    def __init__(self, sampling: Sampling) -> None:
        self._origin = sampling.setup.sides[0]
        super().__init__(sampling, WITHIN_WINDOW, 1, np.ones(self._origin.basis.width))
        self._own_radial, self._own_squares = self._origin.radial, self._origin.self_pairs.sum()
        if self._origin.is_half and not isinstance(sampling.bins, ThetaBins):
            self._self_pairs = self._origin.self_pairs

    def shells(self, split: int = 1) -> Shells | None:
        radial = self._origin.radial
        shells = self._shells_of(radial.fewest_classes, split)
        return shells and between_hats(shells, radial, self._origin.basis)

    def _of_sums(self, sums: np.ndarray, coarser: str = "") -> np.ndarray:
        own = self._origin.basis
        if self._sampling.setup.is_one_window:
            # DR has both sets on either end of a pair. So must RR, for their noise to cancel.
            sums = (sums + sums.swapaxes(1, 3)) / 2
        if self._self_pairs is not None:
            # The hats are fitted to an n(z) that has these pairs. The shells leave them out again.
            in_hats = (own.values.T @ (self._self_pairs[:, None] * own.values)).astype(sums.dtype)
            sums = sums + in_hats[:, None] * sums.sum(axis=(1, 3), keepdims=True)
        matrix = own.coarse_fitting if coarser == "hats" and own.width > 1 else own.fitting
        flat = self._fitted(sums, coarser).reshape(len(sums), own.width, sums[:1, 0].size)
        return (matrix.astype(sums.dtype) @ flat).reshape(sums.shape)

    def _shot_noise(self, seed: tuple[int, ...], draws: int, in_rings: np.ndarray) -> np.ndarray:
        origin = self._origin
        variances = in_rings * origin.squared_weight * self._target.squared_weight
        # Lattices pair all the randoms, not one half with the other.
        on_lattices = np.array([level.way == LATTICES for level in self._sampling.levels])
        variances /= 1 + origin.is_half * on_lattices[self._grid.level_of_ring]
        noise = _signs(seed, (draws, *self._sums.shape[1:])) @ self.basis.noise
        return np.einsum(
            "ba,nbmk,m->namk", origin.basis.noise, noise, np.sqrt(variances), optimize=True
        )

    def layers(self) -> tuple[np.ndarray, Shells | None]:
        regions = self._sampling.setup.regions
        assert regions is not None
        sums = self._tables.layers(2 * regions.size, self._origin.basis.width)
        return self._of_sums(sums), self.shells()
