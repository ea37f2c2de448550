"""Boxes, rectangles and spheres, with their exact integrals."""

import abc
import functools
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from daskxi import kernels
from daskxi.bins import Bins
from daskxi.catalogs.catalog import Catalog
from daskxi.errors import InputError
from daskxi.execution.digests import fingerprint
from daskxi.kernels.arrays import Vector
from daskxi.validation import one_of, per_axis, positive_number, real_array
from daskxi.windows import overlaps
from daskxi.windows.redshift_space import DistantObserver
from daskxi.windows.window import Window

Selection = Callable[[np.ndarray], ArrayLike]
# A point on the boundary is inside, whatever the rounding of its coordinates.
_SLACK = 1e-12


class Shape(Window):
    """A convex body about a center, with an optional selection."""

    center: np.ndarray
    # Half the sides of the bounding box; a rectangle has no end in z.
    half: np.ndarray
    volume: float

    def __init__(self, selection: Selection | None) -> None:
        if selection is not None and not callable(selection):
            raise InputError("selection must be a function from an (n, 3) array to n densities.")
        self.selection = selection

    @abc.abstractmethod
    def depth(self, points: np.ndarray) -> np.ndarray:
        """How far inside each point lies."""

    @abc.abstractmethod
    def _fill(self, cube: np.ndarray) -> np.ndarray:
        """Uniform points about the center."""

    @property
    def is_open_and_uniform(self) -> bool:
        return self.selection is None and self.boxsize is None

    def _select(self, points: np.ndarray) -> np.ndarray:
        if self.selection is None or not points.shape[1]:
            return np.ones(points.shape[1])
        values = real_array(
            self.selection(points[: self.dimensions].T.copy()), "The selection's values"
        )
        if values.shape not in ((), points.shape[1:]):
            raise InputError(
                f"The selection gave the shape {values.shape} for {points.shape[1]} points."
                " Give one value a point."
            )
        if not (np.isfinite(values) & (values >= 0)).all():
            raise InputError(
                "The selection gave negative, NaN or infinite densities inside the window."
            )
        return np.broadcast_to(values, points.shape[1]).copy()

    def density(self, points: np.ndarray) -> np.ndarray:
        points = self.wrap(points)
        inside = self.depth(points) >= -_SLACK * (np.abs(self.center).max() + self.half[:2].max())
        values = inside.astype(np.float64)
        if self.selection is not None:
            values[inside] = self._select(np.compress(inside, points, axis=1))
        return values

    def from_cube(self, cube: np.ndarray) -> tuple[np.ndarray, np.ndarray | None]:
        points = self._fill(cube) + self.center[:, None]
        return points, None if self.selection is None else self._select(points)

    @property
    def mapped_mass(self) -> float:
        return self.volume

    @property
    def mass(self) -> float | None:
        return self.volume if self.selection is None else None

    def _describe_selection(self) -> str | None:
        return self.selection and getattr(self.selection, "__name__", type(self.selection).__name__)

    @functools.cached_property
    def digest(self) -> str:
        # A function is known by its values.
        weights = self.from_cube(np.random.default_rng(0).random((3, 4096)))[1]
        values = None if weights is None else (weights / (weights.max() or 1)).astype(np.float32)
        return fingerprint({**self.describe(), "selection": None}, values)

    def __repr__(self) -> str:
        facts = self.describe()
        name = facts.pop("kind")
        return f"{name}({', '.join(f'{key}={value}' for key, value in facts.items() if value)})"


class Box(Shape):
    """A box, or with two sizes a rectangle.

    Parameters
    ----------
    size
        One side for a cube, or two or three.
    origin
        The corner with the lowest coordinates.
    periodic
        Whether opposite faces are joined. Without a selection, the origin then does not matter.
    selection
        A function from an (n, 3) array of positions, (n, 2) in a rectangle, to relative densities.
    """

    outside_hint = "Usually the box has another origin or size, or the units differ."

    def __init__(
        self,
        size: ArrayLike,
        *,
        origin: ArrayLike = 0,
        periodic: bool = False,
        selection: Selection | None = None,
    ) -> None:
        super().__init__(selection)
        self.dimensions = 2 if np.shape(size) == (2,) else 3
        self.size = per_axis(size, "size", self.dimensions)
        self.origin = per_axis(origin, "origin", self.dimensions)
        if (self.size <= 0).any():
            raise InputError(f"size must be positive, not {size!r}.")
        self.boxsize = self.size if periodic else None
        self.volume = float(self.size.prod())
        self.center = np.append(self.origin + self.size / 2, 0.0)[:3]
        self.half = np.append(self.size / 2, 1e100)[:3]

    def depth(self, points: np.ndarray) -> np.ndarray:
        gaps = [self.half[k] - np.abs(points[k] - self.center[k]) for k in range(self.dimensions)]
        return functools.reduce(np.minimum, gaps)

    def _holds_all_within(self, lo: np.ndarray, hi: np.ndarray) -> bool:
        inside = self.boxsize is not None or (self.depth(np.column_stack([lo, hi])) >= 0).all()
        return self.selection is None and bool(inside)

    def _fill(self, cube: np.ndarray) -> np.ndarray:
        return (cube - 0.5) * np.append(self.size, 0.0)[:3, None]

    def wrap(self, points: np.ndarray) -> np.ndarray:
        if self.boxsize is None:
            return points
        wrapped = points.copy()
        for k, side in enumerate(self.size):
            wrapped[k] -= side * np.floor((points[k] - self.origin[k]) / side)
        return wrapped

    def redshift_space(
        self,
        positions: Catalog | ArrayLike,
        velocities: ArrayLike | str | Sequence[str | int],
        *,
        redshift: float,
        cosmology: Any,
        unit: str | None = None,
        axis: str = "z",
    ) -> Any:
        """The positions moved by `v (1 + z) / H(z)` along an axis, and wrapped into this box.

        Parameters
        ----------
        positions
            A NumPy or dask array of shape (N, 3), or a catalogue. The result is of the same kind.
        velocities
            An array of that shape, or only those along the axis. For a catalogue from
            `read_catalog`, also the three columns of its files, a vector column, or that one.
        redshift, cosmology
            Of the snapshot. The cosmology is Omega_m of flat LambdaCDM, or one of astropy.
        unit
            "km/s" for peculiar velocities, "sqrt(a) km/s" for those of Gadget's snapshots, or
            "comoving km/s" for dx/dt. Velocities that declare a unit can go without, and are
            then peculiar.
        axis
            The line of sight, which the bins must have too.
        """
        if self.boxsize is None or self.dimensions != 3:
            raise InputError("Redshift space needs a periodic box in three dimensions.")
        k = "xyz".index(one_of(axis, "axis", ("x", "y", "z")))
        observer = DistantObserver(k, self.origin[k], self.size[k], redshift, cosmology, unit)
        if isinstance(positions, Catalog):
            return observer.see_catalog(positions, velocities)
        return observer.see_arrays(positions, velocities)

    def describe(self) -> dict[str, Any]:
        shape = {
            "size": self.size.tolist(),
            "origin": self.origin.tolist(),
            "periodic": self.boxsize is not None,
        }
        return {"kind": "Box", **shape, "selection": self._describe_selection()}

    def has_exact(self, bins: Bins) -> bool:
        return self.selection is None and (self.boxsize is not None or bins.kind == "s")

    def exact_rr(self, bins: Bins) -> np.ndarray:
        if self.boxsize is not None:
            return bins.volumes(self.dimensions) / self.volume
        return overlaps.box_pairs(self.size, bins.edges) / self.volume**2

    def exact_dr(self, points: np.ndarray, weights: np.ndarray, bins: Bins) -> np.ndarray:
        if self.boxsize is not None:
            return self.exact_rr(bins) * weights.sum()
        half, flat = Vector(*self.half.tolist()), self.dimensions == 2
        volumes = kernels.sampling().shells_in_box(
            points - self.center[:, None], weights, half, flat, bins.edges
        )
        return volumes / self.volume


class Sphere(Shape):
    """A ball.

    Parameters
    ----------
    radius, center
        Its radius and center.
    selection
        A function from an (n, 3) array of positions to relative densities.
    """

    outside_hint = "Usually the sphere has another center or radius, or the units differ."

    def __init__(
        self, radius: float, *, center: ArrayLike = 0, selection: Selection | None = None
    ) -> None:
        super().__init__(selection)
        self.radius = positive_number(radius, "radius")
        self.center = per_axis(center, "center", 3)
        self.half = np.full(3, self.radius)
        self.volume = 4 * np.pi / 3 * self.radius**3

    def depth(self, points: np.ndarray) -> np.ndarray:
        offsets = points - self.center[:, None]
        return self.radius - np.sqrt(np.einsum("ij,ij->j", offsets, offsets))

    def _fill(self, cube: np.ndarray) -> np.ndarray:
        radii, z, angle = self.radius * np.cbrt(cube[0]), 2 * cube[1] - 1, 2 * np.pi * cube[2]
        across = np.sqrt(1 - z * z)
        return radii * np.array([across * np.cos(angle), across * np.sin(angle), z])

    def describe(self) -> dict[str, Any]:
        shape = {"radius": self.radius, "center": self.center.tolist()}
        return {"kind": "Sphere", **shape, "selection": self._describe_selection()}

    def has_exact(self, bins: Bins) -> bool:
        return self.selection is None and bins.kind == "s"

    def exact_rr(self, bins: Bins) -> np.ndarray:
        x = np.minimum(bins.edges / self.radius, 2)
        return np.diff(x**3 * (1 - 9 / 16 * x + x**3 / 32))

    def exact_dr(self, points: np.ndarray, weights: np.ndarray, bins: Bins) -> np.ndarray:
        offsets = self.radius - self.depth(points)
        inside = [np.sum(weights * overlaps.lens(self.radius, r, offsets)) for r in bins.edges]
        return np.diff(inside) / self.volume
