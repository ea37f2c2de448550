"""The angular part of a survey's window. Directions are unit vectors in columns."""

import abc
import functools
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from daskxi import kernels, sky
from daskxi.errors import InputError
from daskxi.files.healpix import DEEPEST
from daskxi.validation import real_array
from daskxi.windows.sequences import Sequence

SQUARE_DEGREES = (180 / np.pi) ** 2


def cap_around(vectors: np.ndarray, slack: float) -> tuple[np.ndarray, float]:
    """An axis and a chord that hold every direction within `slack` of one of the vectors."""
    middle = (vectors.min(axis=1) + vectors.max(axis=1)) / 2
    axis = middle / np.linalg.norm(middle) if np.linalg.norm(middle) > 0.1 else vectors[:, 0]
    return axis, float(np.linalg.norm(vectors - axis[:, None], axis=0).max() + slack)


class Footprint(abc.ABC):
    """A weight for each direction, 0 outside.

    `a & b` multiplies two, `a | b` takes the larger weight, and `a - b` leaves out b.
    """

    # The integral of the weight over the mean of the weights that `from_square` gives, in sr.
    mapped_mass: float
    # Whether `from_square` follows the weight itself, so that `mapped_mass` is its integral.
    is_mapped_exactly = True
    # Whether it came from a file of holes, and so marks where galaxies are not.
    _is_holes = False
    # An order at which it is the same throughout each equatorial pixel.
    _order_of_pixels = DEEPEST
    # The radians below which it has no detail but single edges; 0 if that is not known.
    _grain = 0.0
    # The footprints that it is made of, and the arrays that define it.
    _parts: tuple["Footprint", ...] = ()
    _arrays: tuple[np.ndarray, ...] = ()

    @abc.abstractmethod
    def weigh(self, vectors: np.ndarray) -> np.ndarray: ...

    def _weigh_pixels(self, pixels: np.ndarray) -> np.ndarray:
        """As `weigh`, for equatorial pixels of the deepest order."""
        return self.weigh(kernels.sampling().to_vectors(pixels))

    @abc.abstractmethod
    def from_square(
        self, u: np.ndarray, v: np.ndarray | None
    ) -> tuple[np.ndarray, np.ndarray | None]:
        """Map the unit square onto directions, with weights if they need any.

        Without `v`, rising values of `u` are mapped onto a curve that fills the footprint.
        """

    @abc.abstractmethod
    def describe(self) -> dict[str, Any]: ...

    def _state(self, arrays: dict[str, np.ndarray]) -> dict[str, Any]:
        """Plain data from which it can be made again. Its own arrays are added to `arrays`."""
        state = self.describe()
        if self._parts:
            state["of"] = [part._state(arrays) for part in self._parts]
        state["arrays"] = [f"footprint-{len(arrays) + k}" for k in range(len(self._arrays))]
        arrays.update(zip(state["arrays"], self._arrays, strict=True))
        return state

    def weight(self, ra: ArrayLike, dec: ArrayLike) -> np.ndarray:
        """The weight at these equatorial coordinates, in degrees."""
        ra, dec = np.broadcast_arrays(real_array(ra, "ra", "deg"), real_array(dec, "dec", "deg"))
        if not (np.isfinite(ra) & (np.abs(dec) <= 90)).all():
            raise InputError("ra must be finite, and dec from -90 to 90.")
        return self.weigh(sky.unit_vectors(ra.ravel(), dec.ravel()).T.copy()).reshape(ra.shape)

    @functools.cached_property
    def area(self) -> float:
        """The area of positive weight in square degrees.

        For a polygon file marked as balkanized it is the sum of the areas that the file gives,
        which the integrals do not rely on. Where no formula gives it, it is sampled to about 1e-4.
        """
        sequence, total = Sequence("halton", 2, (0,)), 0.0
        for start in range(0, 2**21, 2**16):
            vectors, weights = self.from_square(*sequence.take(start, start + 2**16))
            found = self.weigh(vectors)
            total += np.sum((1 if weights is None else weights[found > 0]) / found[found > 0])
        return float(total / 2**21 * self.mapped_mass * SQUARE_DEGREES)

    @property
    @abc.abstractmethod
    def bounding_cap(self) -> tuple[np.ndarray, float]:
        """An axis, and a chord from it within which the footprint surely lies."""

    def _may_reach(self, vectors: np.ndarray, chord: float) -> np.ndarray:
        """For each direction, False only if the weight is 0 everywhere within the chord of it."""
        axis, radius = self.bounding_cap
        return np.linalg.norm(vectors - axis[:, None], axis=0) <= radius + chord

    def __and__(self, other: "Footprint") -> "Footprint":
        if not isinstance(other, Footprint):
            return NotImplemented
        if self._is_holes != other._is_holes:
            return other - self if self._is_holes else self - other
        if self._is_holes:
            return self | other
        # Fewer samples are lost if they are drawn in the smaller one.
        base, other = sorted((self, other), key=lambda footprint: footprint.mapped_area)
        return Combination(base, other, veto=False)

    def __or__(self, other: "Footprint") -> "Footprint":
        if not isinstance(other, Footprint):
            return NotImplemented
        if self._is_holes != other._is_holes:
            raise InputError("A file of holes cannot be joined to an area. Use `area - holes`.")
        return Union(self, other)

    def __sub__(self, other: "Footprint") -> "Footprint":
        return (
            Combination(self, other, veto=True) if isinstance(other, Footprint) else NotImplemented
        )

    @property
    def mapped_area(self) -> float:
        """The area onto which `from_square` maps, in sr."""
        return self.mapped_mass

    def __repr__(self) -> str:
        facts = self.describe()
        shown = [f"{key}={value}" for key, value in facts.items() if key not in ("kind", "digest")]
        return f"{facts['kind']}({', '.join(shown)})"


class Combination(Footprint):
    """The product of two weights, or the first where the second is 0."""

    is_mapped_exactly = False

    def __init__(self, base: Footprint, other: Footprint, veto: bool) -> None:
        self.base, self.other, self.veto = base, other, veto
        self._parts = base, other
        self._order_of_pixels = max(part._order_of_pixels for part in self._parts)
        self._grain = min(part._grain for part in self._parts)
        self.mapped_mass, self._is_holes = base.mapped_mass, base._is_holes

    @property
    def mapped_area(self) -> float:
        return self.base.mapped_area

    @functools.cached_property
    def bounding_cap(self) -> tuple[np.ndarray, float]:
        parts = [self.base] if self.veto else [self.base, self.other]
        return min((part.bounding_cap for part in parts), key=lambda cap: cap[1])

    def _may_reach(self, vectors: np.ndarray, chord: float) -> np.ndarray:
        parts = [self.base] if self.veto else [self.base, self.other]
        return np.logical_and.reduce([part._may_reach(vectors, chord) for part in parts])

    def _factor(self, weights: np.ndarray) -> np.ndarray:
        return (weights == 0).astype(np.float64) if self.veto else weights

    def weigh(self, vectors: np.ndarray) -> np.ndarray:
        return self.base.weigh(vectors) * self._factor(self.other.weigh(vectors))

    def _weigh_pixels(self, pixels: np.ndarray) -> np.ndarray:
        base, other = (part._weigh_pixels(pixels) for part in self._parts)
        return base * self._factor(other)

    def from_square(
        self, u: np.ndarray, v: np.ndarray | None
    ) -> tuple[np.ndarray, np.ndarray | None]:
        vectors, weights = self.base.from_square(u, v)
        return vectors, self._factor(self.other.weigh(vectors)) * (
            1 if weights is None else weights
        )

    def describe(self) -> dict[str, Any]:
        return {
            "kind": "veto" if self.veto else "intersection",
            "of": [self.base.describe(), self.other.describe()],
        }

    def __repr__(self) -> str:
        return f"({self.base!r} {'-' if self.veto else '&'} {self.other!r})"


class Union(Footprint):
    """The larger of two weights."""

    is_mapped_exactly = False

    def __init__(self, first: Footprint, second: Footprint) -> None:
        self._parts, self._is_holes = (first, second), first._is_holes
        self._order_of_pixels = max(part._order_of_pixels for part in self._parts)
        self._grain = min(part._grain for part in self._parts)
        self.mapped_mass = first.mapped_mass + second.mapped_mass

    @property
    def mapped_area(self) -> float:
        return sum(part.mapped_area for part in self._parts)

    @functools.cached_property
    def bounding_cap(self) -> tuple[np.ndarray, float]:
        axes, chords = zip(*(part.bounding_cap for part in self._parts), strict=True)
        return cap_around(np.transpose(axes), max(chords))

    def _may_reach(self, vectors: np.ndarray, chord: float) -> np.ndarray:
        return np.logical_or(*(part._may_reach(vectors, chord) for part in self._parts))

    def weigh(self, vectors: np.ndarray) -> np.ndarray:
        return np.maximum(*(part.weigh(vectors) for part in self._parts))

    def _weigh_pixels(self, pixels: np.ndarray) -> np.ndarray:
        return np.maximum(*(part._weigh_pixels(pixels) for part in self._parts))

    def from_square(
        self, u: np.ndarray, v: np.ndarray | None
    ) -> tuple[np.ndarray, np.ndarray | None]:
        """Each part takes its share of u. Where they overlap, the weights undo the double draw."""
        share = self._parts[0].mapped_mass / self.mapped_mass
        vectors, weights = np.empty((3, len(u))), np.ones(len(u))
        rescaled = np.where(u < share, u / share, (u - share) / (1 - share))
        for part, own in zip(self._parts, (u < share, u >= share), strict=True):
            vectors[:, own], drawn = part.from_square(rescaled[own], None if v is None else v[own])
            weights[own] = 1 if drawn is None else drawn
        first, second = (part.weigh(vectors) for part in self._parts)
        return vectors, weights * np.maximum(first, second) / np.maximum(first + second, 1e-300)

    def describe(self) -> dict[str, Any]:
        return {"kind": "union", "of": [part.describe() for part in self._parts]}

    def __repr__(self) -> str:
        return "({!r} | {!r})".format(*self._parts)


class SkyRectangle(Footprint):
    """The sky between two meridians and two parallels.

    Parameters
    ----------
    ra
        From and to, eastwards, in degrees: (350, 10) and (-10, 10) both run through 0.
    dec
        From and to, in degrees. With `ra=(0, 360)`, (60, 90) is a cap over the pole.
    """

    def __init__(self, ra: ArrayLike = (0, 360), dec: ArrayLike = (-90, 90)) -> None:
        self.ra, self.dec = real_array(ra, "ra", "deg"), real_array(dec, "dec", "deg")
        if (
            self.ra.shape != (2,)
            or not 0 < abs(self.ra[1] - self.ra[0]) <= 360
            or self.ra[0] - self.ra[1] == 360
        ):
            raise InputError(f"ra must be (from, to), in degrees and up to 360 apart, not {ra!r}.")
        if self.dec.shape != (2,) or not -90 <= self.dec[0] < self.dec[1] <= 90:
            raise InputError(
                f"dec must be (from, to), rising within -90 to 90, not {dec!r}. "
                "For a cap over a pole, give ra=(0, 360) and end dec at the pole."
            )
        self._width = np.radians((self.ra[1] - self.ra[0]) % 360 or 360)
        self._start, self._heights = np.radians(self.ra[0]), np.sin(np.radians(self.dec))
        self.mapped_mass = float(self._width * (self._heights[1] - self._heights[0]))
        self.area = self.mapped_mass * SQUARE_DEGREES
        height = np.radians(self.dec[1] - self.dec[0])
        self._grain = float(min(height, self.mapped_mass / height)) / 8

    def weigh(self, vectors: np.ndarray) -> np.ndarray:
        start, end = self._start, self._start + self._width
        meridians = np.array([[-np.sin(start), np.cos(start)], [np.sin(end), -np.cos(end)]])
        heights, is_wide = tuple(self._heights.tolist()), bool(self._width >= np.pi)
        return kernels.sampling().in_rectangle(
            np.ascontiguousarray(vectors), meridians, heights, is_wide
        )

    def from_square(
        self, u: np.ndarray, v: np.ndarray | None
    ) -> tuple[np.ndarray, np.ndarray | None]:
        if v is None:
            u, v = self._fill_square(u)
        angle = self._start + self._width * u
        z = self._heights[0] + (self._heights[1] - self._heights[0]) * v
        across = np.sqrt(1 - z * z)
        return np.array([across * np.cos(angle), across * np.sin(angle), z]), None

    def _fill_square(self, places: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Along a Z curve through each of a row of tiles, which are nearly square on the sky."""
        aspect = self._width * np.cos(np.radians(self.dec.mean())) / np.radians(np.ptp(self.dec))
        tiles = max(round(max(aspect, 1 / aspect)), 1)
        tile = np.minimum((places * tiles).astype(np.int64), tiles - 1)
        long, short = kernels.sampling().along_z_curve(places * tiles - tile)
        return ((tile + long) / tiles, short) if aspect >= 1 else (short, (tile + long) / tiles)

    @functools.cached_property
    def bounding_cap(self) -> tuple[np.ndarray, float]:
        steps = np.linspace(0, 1, 65)
        ra, dec = np.meshgrid(
            self.ra[0] + np.degrees(self._width) * steps, self.dec[0] + np.ptp(self.dec) * steps
        )
        slack = (self._width + np.radians(np.ptp(self.dec))) / 128
        return cap_around(sky.unit_vectors(ra.ravel(), dec.ravel()).T, slack)

    def _may_reach(self, vectors: np.ndarray, chord: float) -> np.ndarray:
        x, y, z = vectors
        angle, (low, high) = 2 * np.arcsin(min(chord / 2, 1)), np.radians(self.dec)
        dec, east = np.arctan2(z, np.hypot(x, y)), (np.arctan2(y, x) - self._start) % (2 * np.pi)
        beyond = np.minimum(east - self._width, 2 * np.pi - east).clip(0, np.pi / 2)
        # The second is the distance to the plane of the nearer meridian.
        is_near = (dec >= low - angle) & (dec <= high + angle)
        return is_near & (np.hypot(x, y) * np.sin(beyond) <= chord)

    def describe(self) -> dict[str, Any]:
        return {"kind": "SkyRectangle", "ra": self.ra.tolist(), "dec": self.dec.tolist()}
