"""The rings, and the density of pairs that follows from their sums.

A ring is a cubic B-spline in the angle between two points. Its knots are even up to some angle.
Beyond it their spacing grows as the root of the angle, at which each octave costs about as much as
the last, and at last in proportion to it. The rings are mirrored at 0 and 180 degrees.
"""

import functools

import numpy as np

TABLE_SIZE = 2**13
# Between two knots there are from so many cells to twice as many. With fewer, a ring would not be
# smooth on its lattice.
CELLS_BY_KNOT = 1.5
# The knots grow in proportion to the angle from about the square of this many bends on.
OUTER_BEND = 6.0
# Rings past the widest angle that is needed, so that the end of the rings does not show there.
MARGIN = 10
# The turns in which the blur of the rings is undone. More would let a kink ring further out.
SHARPENINGS = 8
# The knots by which the dropped detail is moved, since its phase at a bin's edge is unknown.
# It moves inwards, or every window's peak at the angle 0 would pass for detail further out.
SHIFTS = range(8)
SPARE_RINGS = len(SHIFTS) - 2


def _four_splines(x: np.ndarray) -> np.ndarray:
    y = 1 - x
    return np.array([y**3, 4 - 3 * x * x * (2 - x), 4 - 3 * y * y * (2 - y), x**3]) / 6


def _stretched(x: np.ndarray | float) -> np.ndarray:
    """It starts as x, goes on as its root, and ends as its logarithm."""
    return OUTER_BEND * np.arcsinh(x / np.hypot(1, x) ** 0.5 / OUTER_BEND)


def _unstretched(y: np.ndarray | float) -> np.ndarray:
    square = (OUTER_BEND * np.sinh(y / OUTER_BEND)) ** 2
    return np.sqrt(square * (square + np.hypot(square, 2)) / 2)


def passed(k: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The shares of a wave of k radians a knot that are in the density, and in its `detail`."""
    # How it passes one ring, two overlapping rings, and two paintings.
    ring = np.sinc(k / (2 * np.pi)) ** 4
    overlap = sum(np.sinc(k / (2 * np.pi) + turns) ** 8 for turns in range(-3, 4))
    step = k / (CELLS_BY_KNOT * np.sqrt(2))
    painting = np.sinc(step / (2 * np.pi)) ** 4 * (1 + step**2 / 6)
    kept = (1 - (1 - overlap) ** SHARPENINGS) * (ring * painting) ** 2 / overlap
    return kept, kept * (1 - overlap) ** (SHARPENINGS // 2)


def _dropped_over_kept() -> float:
    """The variance that rings drop from a bin, over that of the detail which `dropping` takes.

    A sharp edge has the power k^-3. So the edges of a window and a bin together give k^-5 dk.
    """
    k = np.linspace(0, np.pi, 1001)[1:]
    kept, detail = passed(k)
    dropped = np.trapezoid((1 - kept) ** 2 / k**5, k) + 1 / (4 * np.pi**4)
    return float(dropped / np.trapezoid(detail**2 / k**5, k))


class Splines:
    """Up to the angle `reach`. The first `density` knots are about `finest` radians apart.

    `dropping` looks further out than the density does, and needs `SPARE_RINGS` as `spare`.
    """

    def __init__(self, finest: float, density: float, reach: float, spare: int = 0) -> None:
        self.finest, self._bend = finest, finest * density
        whole = _stretched(np.pi / self._bend)
        # The antipode is a knot.
        self.last_knot = int(np.ceil(density * whole))
        self._density = self.last_knot / whole
        self.needed = min(int(self._density * _stretched(reach / self._bend)) + 1, self.last_knot)
        self.count = min(self.needed + MARGIN + spare, self.last_knot + 1)
        self.last_root = float(np.sqrt(np.sin(self.angle_of(self.count + 1) / 2)))

    def angle_of(self, knots: np.ndarray | float) -> np.ndarray:
        return self._bend * _unstretched(np.minimum(knots, self.last_knot) / self._density)

    def knots_at(self, angles: np.ndarray) -> np.ndarray:
        return self._density * _stretched(angles / self._bend)

    @property
    def widths(self) -> np.ndarray:
        """The distance between the knots at the middle of each ring."""
        places = np.add.outer([0.5, -0.5], np.arange(self.count))
        ahead, behind = self._bend * _unstretched(places / self._density) * np.sign(places)
        return ahead - behind

    @property
    def shares_of_finest(self) -> np.ndarray:
        """How far the width of each ring is a matter of `finest`, and not of `density`."""
        return 1 / (1 + (self.angle_of(np.arange(self.count)) / (2 * self._bend)) ** 2)

    def mirrored(self, numbers: np.ndarray) -> np.ndarray:
        """The ring that the spline on each of these knots is part of."""
        return self.last_knot - np.abs(self.last_knot - np.abs(numbers))

    @functools.cached_property
    def places(self) -> np.ndarray:
        """Among the knots, for even steps of sqrt(chord / 2). It is linear in between."""
        return self.knots_at(2 * np.arcsin(np.linspace(0, self.last_root, TABLE_SIZE) ** 2))

    def _samples(self, chords: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        """A quadrature of the sphere that is also cut at these chords.

        Returns the chord and area of each point, and its four rings with their values.
        """
        roots = np.linspace(0, self.last_root, TABLE_SIZE)
        cuts = np.union1d(roots, np.sqrt(chords / 2).clip(max=self.last_root))
        points = (cuts[:-1] + np.outer(0.5 + np.array([-1, 1]) / 12**0.5, np.diff(cuts))).ravel()
        areas = 8 * np.pi * points**3 * np.tile(np.diff(cuts), 2)
        knots, shares = np.divmod(np.interp(points, roots, self.places), 1)
        rings = self.mirrored(knots.astype(int) + np.arange(-1, 3)[:, None])
        return 2 * points**2, areas, rings, _four_splines(shares)

    def in_annuli(self, chords: np.ndarray) -> np.ndarray:
        """The integral of each ring between each two of these chords, by annulus and ring."""
        at, areas, rings, values = self._samples(chords)
        size = self.count + 4
        entries = np.searchsorted(chords, at) * size + rings
        found = np.bincount(entries.ravel(), (values * areas).ravel(), (len(chords) + 1) * size)
        return found.reshape(-1, size)[1:-1, : self.count]

    @functools.cached_property
    def _overlaps(self) -> np.ndarray:
        """The integrals of the products of two rings. The last stands for all beyond it too."""
        _, areas, rings, values = self._samples(np.empty(0))
        entries = rings[:, None] * self.count + np.minimum(rings, self.count - 1)
        found = np.bincount(entries.ravel(), (values[:, None] * values * areas).ravel())
        return found[: self.count**2].reshape(self.count, self.count)

    @property
    def areas(self) -> np.ndarray:
        return self._overlaps.sum(axis=1)

    def _blurred_away(self, times: int) -> np.ndarray:
        """Takes the factors of the rings to their fine detail, the finer the more `times`."""
        once = np.eye(self.count) - self._overlaps / self.areas[:, None]
        return np.linalg.matrix_power(once, times)

    @functools.cached_property
    def fitting(self) -> np.ndarray:
        """The matrix from the pairs in each ring to the density's factor of each.

        It keeps the number of pairs, and tapers off at a wavelength of about two knots.
        """
        return (np.eye(self.count) - self._blurred_away(SHARPENINGS)) @ np.linalg.inv(
            self._overlaps
        )

    @property
    def detail(self) -> np.ndarray:
        """The matrix from those factors to the finest detail that they hold."""
        return self._blurred_away(SHARPENINGS // 2)

    @functools.cached_property
    def dropping(self) -> np.ndarray:
        """Matrices from those factors to changes whose squares add up to their error.

        The finest detail that the rings have kept tells how much they have dropped.
        """
        moved = [self.mirrored(np.arange(self.count) + shift) for shift in SHIFTS]
        sources = np.minimum(moved, self.count - 1)
        # With that spectrum, detail goes as the knots' distance over the root of the ring's radius.
        scales = np.sqrt(self.areas / self.widths**3)
        detail = self.detail[sources] * (scales[sources] / scales)[..., None]
        return detail * np.sqrt(_dropped_over_kept() / len(SHIFTS))
