"""A footprint of HEALPix pixels: a map, or a multi-order coverage."""

import functools
from typing import Any

import numpy as np

from daskxi import kernels
from daskxi.errors import InputError
from daskxi.execution.digests import fingerprint
from daskxi.files.healpix import ALL_PIXELS, DEEPEST, bits_below, runs_of_pixels
from daskxi.kernels.windows import PixelRuns
from daskxi.windows.footprint import SQUARE_DEGREES, Footprint, cap_around

MAX_TABLE_ORDER = 9
# No point of a pixel is further from its center than this, over nside, in radians.
PIXEL_RADIUS = 1.08
# Turns equatorial (ICRS) unit vectors into Galactic ones.
TO_GALACTIC = np.array(
    [
        [-0.0548756577126198, -0.8734370519557791, -0.4838350736164183],
        [0.4941094371971076, -0.4448297212220537, 0.7469821839845094],
        [-0.8676661375571625, -0.1980763372750705, 0.4559838136911523],
    ]
)
FRAMES = ("equatorial", "galactic")


def pixel_centers(pixels: np.ndarray, order: int) -> np.ndarray:
    return kernels.sampling().to_vectors((4 * pixels + 3) << bits_below(order + 1))


class PixelFootprint(Footprint):
    """Disjoint, sorted ranges of the deepest pixels, each with a positive weight."""

    def __init__(
        self, begins: np.ndarray, ends: np.ndarray, values: np.ndarray, frame: str, name: str
    ) -> None:
        if not len(values):
            raise InputError(f"The footprint {name} has no area of positive weight.")
        new = np.append(True, (begins[1:] != ends[:-1]) | (values[1:] != values[:-1]))
        self._begins, self._ends = begins[new], ends[np.append(new[1:], True)]
        self._values, self.frame, self.name = values[new].astype(np.float64), frame, name
        areas = (self._ends - self._begins) * (4 * np.pi / ALL_PIXELS)
        self._masses = np.append(0, np.cumsum(areas * self._values))
        self.mapped_mass, self.area = float(self._masses[-1]), float(areas.sum()) * SQUARE_DEGREES
        self._arrays = self._begins, self._ends, self._values
        self._digest = fingerprint(*self._arrays)
        used = int(np.bitwise_or.reduce(self._begins | self._ends)) | 1 << bits_below(0)
        order = DEEPEST - ((used & -used).bit_length() - 1) // 2
        # Among knots that are a whole pixel apart, the error that they tell is half the true one.
        self._grain = 0.7 * float(np.sqrt(np.pi / 3)) / 2**order
        if frame == "equatorial":
            self._order_of_pixels = order

    @classmethod
    def of_pixels(
        cls, pixels: np.ndarray, values: np.ndarray, order: int, frame: str, name: str
    ) -> "PixelFootprint":
        """From distinct NESTED pixels."""
        return cls(*runs_of_pixels(pixels, values, order), frame, name)

    @property
    def mapped_area(self) -> float:
        return self.area / SQUARE_DEGREES

    @functools.cached_property
    def _table(self) -> PixelRuns:
        """One value for each coarse pixel, so that most look-ups are a single read."""
        starts = np.append(0, np.column_stack([self._begins, self._ends]))
        values = np.append(0, np.column_stack([self._values, np.zeros(len(self._values))]))
        kept = np.diff(starts, append=ALL_PIXELS) > 0
        starts, values = starts[kept], values[kept]
        used = int(np.bitwise_or.reduce(starts)) | 1 << bits_below(0)
        shift = max(((used & -used).bit_length() - 1) & ~1, bits_below(MAX_TABLE_ORDER))
        # The run in which each coarse pixel starts.
        firsts = np.repeat(
            np.arange(len(starts)), np.diff(-(-np.append(starts, ALL_PIXELS) >> shift))
        )
        coarse = values[firsts]
        mixed = starts[starts % (1 << shift) > 0] >> shift
        coarse[mixed] = -1 - firsts[mixed]
        most = int(np.unique(mixed, return_counts=True)[1].max(initial=0)) + 1
        return PixelRuns(coarse, shift, starts, values, most)

    @functools.cached_property
    def _coarse_cover(self) -> tuple[np.ndarray, float]:
        """The equatorial middles of some thousand pixels that hold it all, and their radius."""
        order = int(np.clip(np.log2(8000 / self.mapped_area) / 2, 0, DEEPEST - 1))
        firsts, lasts = self._begins >> bits_below(order), (self._ends - 1) >> bits_below(order)
        sizes = lasts - firsts + 1
        pixels = np.repeat(firsts - np.cumsum(sizes) + sizes, sizes) + np.arange(sizes.sum())
        middles = pixel_centers(pixels[np.diff(pixels, prepend=-1) > 0], order)
        turned = TO_GALACTIC.T @ middles if self.frame == "galactic" else middles
        return turned, PIXEL_RADIUS / 2**order

    @functools.cached_property
    def bounding_cap(self) -> tuple[np.ndarray, float]:
        return cap_around(*self._coarse_cover)

    @functools.cached_property
    def _tree(self) -> Any:
        from scipy.spatial import KDTree

        return KDTree(self._coarse_cover[0].T)

    def _may_reach(self, vectors: np.ndarray, chord: float) -> np.ndarray:
        limit = chord + self._coarse_cover[1]
        return np.isfinite(self._tree.query(vectors.T, distance_upper_bound=limit)[0])

    def __getstate__(self) -> dict[str, Any]:
        # The table is far larger than the runs, and quick to make again.
        return {name: value for name, value in self.__dict__.items() if name != "_table"}

    def weigh(self, vectors: np.ndarray) -> np.ndarray:
        sampling, vectors = kernels.sampling(), np.ascontiguousarray(vectors)
        own = sampling.rotate(TO_GALACTIC, vectors) if self.frame == "galactic" else vectors
        return sampling.look_up_runs(sampling.to_pixels(own), self._table)

    def _weigh_pixels(self, pixels: np.ndarray) -> np.ndarray:
        if self.frame == "galactic":
            return super()._weigh_pixels(pixels)
        return kernels.sampling().look_up_runs(pixels, self._table)

    def from_square(
        self, u: np.ndarray, v: np.ndarray | None
    ) -> tuple[np.ndarray, np.ndarray | None]:
        # NESTED numbers trace a space-filling curve, so u alone spreads points over the area.
        order = slice(None) if v is None else np.argsort(u)  # the search is far faster in order
        mass = u[order] * self.mapped_mass
        run = kernels.sampling().search_onwards(self._masses, mass).clip(1, len(self._values)) - 1
        left = (mass - self._masses.take(run)) / self._values.take(run)
        steps = (left * (ALL_PIXELS / (4 * np.pi))).astype(np.int64)
        pixels = np.empty(len(u), np.int64)
        pixels[order] = np.minimum(self._begins.take(run) + steps, self._ends.take(run) - 1)
        vectors = kernels.sampling().to_vectors(pixels)
        if self.frame == "galactic":
            vectors = kernels.sampling().rotate(TO_GALACTIC.T.copy(), vectors)
        return vectors, None

    def describe(self) -> dict[str, Any]:
        return {"kind": "pixels", "name": self.name, "frame": self.frame, "digest": self._digest}
