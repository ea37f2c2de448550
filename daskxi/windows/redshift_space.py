"""Move the points of a simulation by their velocities, as a distant observer sees them."""

import functools
from dataclasses import dataclass
from typing import Any

import numpy as np

from daskxi.catalogs.catalog import Catalog, warn_of_unlike_orders
from daskxi.catalogs.conversion import Motion
from daskxi.errors import InputError
from daskxi.files.columns import Name, find_all
from daskxi.files.table import Table
from daskxi.sky import MAX_REDSHIFT, SPEED_OF_LIGHT, Cosmology
from daskxi.units import conversion_factor, is_stated
from daskxi.validation import one_of, real_array, require_finite

# The power of the scale factor by which each gives the peculiar velocity in km/s.
UNITS = {"km/s": 0.0, "sqrt(a) km/s": 0.5, "comoving km/s": 1.0}


def shift_per_velocity(declared: Any, unit: str | None, redshift: float, cosmology: Any) -> float:
    """In Mpc/h. `declared` is the unit that the velocities carry themselves, if any."""
    z = real_array(redshift, "redshift", "")
    if z.shape or not 0 <= z <= MAX_REDSHIFT:
        raise InputError(f"redshift must be that of the snapshot, one number, not {redshift!r}.")
    if unit is None and declared is None:
        raise InputError(
            'State the velocities\' unit: "km/s" if they are peculiar, "sqrt(a) km/s" as in'
            ' Gadget\'s snapshots, or "comoving km/s" for dx/dt.'
        )
    in_km_s = conversion_factor(str(declared or ""), "km/s", "velocities")
    peculiar = in_km_s * (1 + z) ** -UNITS[one_of(unit or "km/s", "unit", UNITS)]
    return float(peculiar * (1 + z) * Cosmology(cosmology).distance_slope(z) / SPEED_OF_LIGHT)


def moved(
    positions: Any, velocities: Any, axis: int, factor: float, start: float, side: float
) -> np.ndarray:
    """One block of points, wrapped along the axis."""
    points = real_array(positions, "positions", "Mpc/h").copy()
    speeds = real_array(getattr(velocities, "value", velocities), "velocities")
    if (
        points.ndim != 2
        or points.shape[1] != 3
        or speeds.shape not in (points.shape, points.shape[:1])
    ):
        raise InputError(
            "positions must have the shape (N, 3), and velocities that or (N,) along the axis, not"
            f" {points.shape} and {speeds.shape}."
        )
    along = speeds if speeds.ndim == 1 else speeds[:, axis]
    require_finite(along, "velocities")
    wrapped = (points[:, axis] + factor * along - start) % side
    # The remainder of a tiny negative number rounds up to the side itself.
    points[:, axis] = start + np.where(wrapped < side, wrapped, 0)
    return points


def _are_columns(velocities: Any) -> bool:
    """Three whole numbers are columns too: no catalogue of three points is worth moving."""
    names = velocities if isinstance(velocities, list | tuple) else [velocities]
    return len(names) in (1, 3) and all(isinstance(name, Name) for name in names)


@dataclass(frozen=True)
class DistantObserver:
    """Looks along an axis of a periodic box, which has this `start` and `side` on that axis."""

    axis: int
    start: float
    side: float
    redshift: float
    cosmology: Any
    unit: str | None

    def _mover(self, declared: Any) -> functools.partial[np.ndarray]:
        factor = shift_per_velocity(declared, self.unit, self.redshift, self.cosmology)
        return functools.partial(
            moved, axis=self.axis, factor=factor, start=float(self.start), side=float(self.side)
        )

    def see_arrays(self, positions: Any, velocities: Any) -> Any:
        if isinstance(velocities, str):
            raise InputError("To name the velocities' column, give a catalogue from read_catalog.")
        move = self._mover(getattr(velocities, "unit", None))
        if not any(hasattr(given, "__dask_graph__") for given in (positions, velocities)):
            return move(positions, velocities)
        import dask.array

        warn_of_unlike_orders(positions=positions, velocities=velocities)
        points = dask.array.asarray(positions).rechunk({1: -1})
        speeds = dask.array.asarray(getattr(velocities, "value", velocities))
        if speeds.shape not in (points.shape, points.shape[:1]):
            raise InputError(
                f"The positions have the shape {points.shape}, and the velocities {speeds.shape}."
                " If rows of a file were cut, give its catalogue, and name the velocities' columns."
            )
        speeds = (speeds if speeds.ndim == 1 else speeds[:, self.axis]).rechunk(points.chunks[:1])
        return dask.array.blockwise(move, "ij", points, "ij", speeds, "i", meta=np.empty((0, 3)))

    def _motion(self, velocities: Any, table: Table) -> Motion:
        names = velocities if isinstance(velocities, list | tuple) else [velocities]
        columns = [column for name in names for column in find_all(table, name)]
        if len(columns) not in (1, 3):
            raise InputError(
                "The velocities are three columns, a vector of three, or the one along the axis,"
                f" not {[column.name for column in columns]}."
            )
        column = columns[self.axis if len(columns) == 3 else 0]
        move = self._mover(column.unit if is_stated(column.unit) else None)
        facts = {"velocity": column.name, "redshift": float(self.redshift), **move.keywords}
        return Motion(column, move, facts | {"axis": "xyz"[self.axis]})

    def see_catalog(self, catalog: Catalog, velocities: Any) -> Catalog:
        if (catalog.layout.frame, catalog.layout.dimensions) != ("cartesian", 3):
            raise InputError("Redshift space needs a catalogue of x, y and z.")
        if not _are_columns(velocities):
            return Catalog.from_arrays(
                self.see_arrays(catalog.positions, velocities),
                catalog.weights if catalog.layout.weighted else None,
                labels=catalog.labels,
                bitweights=catalog.bitweights,
            )
        if catalog._read_moved is None:
            raise InputError(
                "Only a catalogue straight from read_catalog has columns of velocities. A store"
                " keeps none: move the catalogue before it is stored."
            )
        return catalog._read_moved(functools.partial(self._motion, velocities))
