"""Functions of s and mu: the user's xi, and tables that are quick to look up and to send."""

import inspect
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.interpolate import PchipInterpolator

from daskxi.bins import Bins, ThetaBins
from daskxi.errors import InputError
from daskxi.theory.space import Space
from daskxi.validation import real_array

Function = Callable[[np.ndarray, np.ndarray], np.ndarray]

# In ln s. Linear interpolation then follows the acoustic peak to 1e-3 of its height.
STEP = 0.007
# They crowd towards mu = 1, where fingers of God and the holes of a mask are narrow.
MU_NODES = 1 - np.linspace(0, 1, 129) ** 4
# In Mpc/h. Galaxies that are farther apart add nothing to the covariance of nearer ones.
CORRELATED_RANGE = 500.0


def checked_function(xi: Callable[..., object], bins: Bins) -> Function:
    """The user's xi as a function of flat arrays of s, or of chords, and mu."""
    is_angular = isinstance(bins, ThetaBins)
    form = "xi(theta)" if is_angular else "xi(s, mu)"
    if not callable(xi):
        raise InputError(f"xi must be a function {form}, not {type(xi).__name__}.")

    def takes(count: int) -> bool:
        try:
            inspect.signature(xi).bind(*[0.0] * count)
        except TypeError:
            return False
        except ValueError:
            return count == 2 - is_angular
        return True

    # An optional second argument, such as a spline's order of derivative, is not mu.
    has_mu = not takes(1) or (not is_angular and takes(2) and _names_mu(xi))
    if has_mu and not takes(2):
        raise InputError(f"xi must be a function {form}, with no other arguments.")

    def function(s: np.ndarray, mu: np.ndarray) -> np.ndarray:
        s, mu = np.broadcast_arrays(s, mu)
        first = (np.degrees(2 * np.arcsin(np.minimum(s / 2, 1))) if is_angular else s).flatten()
        values = real_array(xi(first, mu.flatten()) if has_mu else xi(first), "The values of xi")  # type: ignore[arg-type]
        if values.shape not in ((), first.shape):
            raise InputError(
                f"xi gave the shape {values.shape} for {len(first):,} separations."
                " It must give one value for each."
            )
        values = np.broadcast_to(values, first.shape)
        if (bad := ~np.isfinite(values)).any():
            raise InputError(
                f"xi is NaN or infinite at {first[bad][0]:.3g} {bins._units[bins.names[0]]}. It is"
                f" needed from {first.min():.3g} to {first.max():.3g}: let it give 0 where it ends."
            )
        return values.reshape(s.shape)

    return function


def _names_mu(xi: Callable[..., object]) -> bool:
    """Whether a function that can do without a second argument would take it for mu."""
    try:
        parameters = list(inspect.signature(xi).parameters.values())
    except ValueError:
        return True
    is_open = any(p.kind is p.VAR_POSITIONAL for p in parameters[:2])
    return is_open or parameters[1].name.lower().startswith(("mu", "cos"))


@dataclass(frozen=True)
class Table:
    """Values at `radii` and `mus`. Beyond its ends, it keeps its first and last row."""

    start: float
    values: np.ndarray

    @classmethod
    def of(cls, function: Function, start: float, end: float, space: Space) -> "Table":
        count = int(np.ceil(np.log(end / start) / STEP))
        shape = count + 1, len(MU_NODES) if space.dimensions == 3 else 1
        return cls(end * np.exp(-STEP * count), np.empty(shape)).filled(function)

    @property
    def radii(self) -> np.ndarray:
        return self.start * np.exp(STEP * np.arange(len(self.values)))

    @property
    def mus(self) -> np.ndarray:
        return MU_NODES[-self.values.shape[1] :]

    def holding(self, values: np.ndarray) -> "Table":
        return Table(self.start, np.ascontiguousarray(np.broadcast_to(values, self.values.shape)))

    def filled(self, function: Function) -> "Table":
        return self.holding(function(self.radii[:, None], self.mus))

    def through(self, radii: np.ndarray, mus: np.ndarray, values: np.ndarray) -> "Table":
        """A smooth function through a few values, which never overshoots them. mu must fall."""
        if len(mus) > 1:
            values = PchipInterpolator(np.arccos(mus), values, axis=1)(np.arccos(self.mus))
        return self.holding(PchipInterpolator(radii, values)(self.radii.clip(radii[0], radii[-1])))

    def mean_over_mu(self) -> np.ndarray:
        if len(self.mus) == 1:
            return self.values[:, 0]
        return -np.trapezoid(self.values, self.mus, axis=1)

    def __call__(self, s: np.ndarray, mu: np.ndarray) -> np.ndarray:
        rows, columns = self.values.shape
        down = np.minimum(np.log(np.maximum(s / self.start, 1)) / STEP, rows - 1 - 1e-9)
        across = np.sqrt(np.sqrt(1 - mu)) * ((columns - 1) * (1 - 1e-12))
        row, column = down.astype(np.intp), across.astype(np.intp)
        down, across = down - row, across - column
        flat, places, right = self.values.ravel(), row * columns + column, min(columns - 1, 1)
        inner, outer = (
            (left := flat.take(at)) + across * (flat.take(at + right) - left)
            for at in (places, places + columns)
        )
        return inner + down * (outer - inner)


def innermost_edge(bins: Bins) -> float:
    """The smallest length above 0 that the bins tell from others."""
    return float(bins.length_edges[bins.length_edges > 0][0])


def tabulated(xi: Function, bins: Bins, space: Space, extent: float) -> Table:
    """xi from far inside the first bin. Over the last fifth of the extent, it fades to 0."""
    table = Table.of(xi, 1e-3 * innermost_edge(bins), extent, space)
    if space.is_sky and extent >= 2:
        return table
    fading = np.sin(np.pi / 2 * np.clip(5 * (1 - table.radii / extent), 0, 1)) ** 2
    return table.holding(table.values * fading[:, None])


def extent_of(bins: Bins, space: Space, diameter: float) -> float:
    """How far xi matters to the covariance of these bins, in a window of this diameter."""
    if space.is_sky:
        return min(max(1.25 * diameter, 1.25 * bins.reach), 2.0)
    return max(4 * bins.reach, min(CORRELATED_RANGE, 1.25 * diameter))
