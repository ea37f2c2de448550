"""Lognormal mocks of a window, with linear redshift-space distortions."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike
from scipy import fft, ndimage

from daskxi import sky
from daskxi.errors import InputError, warn
from daskxi.validation import one_of, positive_number, real_array, whole_number
from daskxi.windows.sequences import Sequence
from daskxi.windows.window import Window

MAX_CELLS = 2**29
# The points that find where the window is, and how dense it gets there.
SCOUTS = 2**19
# Opposite ends of the mesh are joined, so the window's ends are kept this far apart, in Mpc/h.
PADDING = 200.0


class LognormalMocks:
    """Poisson samples of lognormal fields, seen through a window.

    Parameters
    ----------
    window
        The density of the galaxies, without weights: a `Box`, `Sphere` or `Survey` in space.
    power
        The matter's P(k) in (Mpc/h)^3, as a function of an array of k in h/Mpc.
    galaxies
        The mean number in a mock.
    cell
        The side of the mesh's cells in Mpc/h. P(k) is followed up to about pi / cell.
    bias
        The galaxies have the power `bias**2 * power(k)` in real space.
    growth_rate
        f, by which the linear displacements move the galaxies along the line of sight.
    los
        "radial" for an observer at the origin, or the axis "x", "y" or "z". By default it is
        "z" in a periodic box, and otherwise radial.
    """

    def __init__(
        self,
        window: Window,
        *,
        power: Callable[[np.ndarray], ArrayLike],
        galaxies: float,
        cell: float,
        bias: float = 1.0,
        growth_rate: float = 0.0,
        los: str | None = None,
    ) -> None:
        if not isinstance(window, Window) or window.dimensions != 3 or window.frame == "angular":
            raise InputError(
                f"Lognormal mocks need a window in three dimensions, not {window!r}."
                " For angles, give the Survey a radial selection, and use ThetaBins on its mocks."
            )
        if not callable(power):
            raise InputError("power must be a function of k. For a table, use np.interp in one.")
        if (rate := real_array(growth_rate, "growth_rate")).shape or not 0 <= rate < np.inf:
            raise InputError(f"growth_rate must be 0 or positive, not {growth_rate!r}.")
        is_periodic = window.boxsize is not None
        self.window, self.power = window, power
        self.bias, self.growth_rate = positive_number(bias, "bias"), float(growth_rate)
        choices = ("x", "y", "z") if is_periodic else ("radial", "x", "y", "z")
        self.los = one_of(los or ("z" if is_periodic else "radial"), "los", choices)

        scouts, weights = window.from_cube(Sequence("halton", 3, (0,)).take(0, SCOUTS))
        densities = window.density(scouts)
        mass = window.mapped_mass * (1 if weights is None else weights.mean())
        if not mass > 0:
            raise InputError(f"{window!r} is empty: its density is 0 wherever it was tried.")
        self._scale = positive_number(galaxies, "galaxies") / mass
        scouts, densities = scouts.T[densities > 0], densities[densities > 0]
        self._lay_mesh(scouts, positive_number(cell, "cell"))
        spectrum = self._spectrum_on_mesh()
        self._prepare_field(spectrum)
        self._find_ceilings(scouts, densities, spectrum)

    def _lay_mesh(self, scouts: np.ndarray, cell: float) -> None:
        lo, hi = scouts.min(axis=0), scouts.max(axis=0)
        sides = self.window.boxsize
        if sides is None:
            wanted = hi - lo + min(PADDING, (hi - lo).max())
            counts = np.ceil(wanted / cell)
        else:
            counts = np.maximum(np.rint(sides / cell), 2)
        if counts.prod() > MAX_CELLS:
            raise InputError(
                f"Cells of {cell:g} Mpc/h make a mesh of {counts.prod():.2g}, past the limit of"
                f" {MAX_CELLS:.2g}. Use larger cells."
            )
        if sides is None:
            counts = np.array([fft.next_fast_len(int(n), real=True) for n in counts])
            sides = counts * cell
        self._shape = tuple(int(n) for n in counts)
        self._cell, self._corner = sides / counts, (lo + hi - sides) / 2
        along = [fft.fftfreq, fft.fftfreq, fft.rfftfreq]
        axes = [2 * np.pi * f(n, h) for f, n, h in zip(along, self._shape, self._cell, strict=True)]
        self._waves = np.meshgrid(*(k.astype(np.float32) for k in axes), indexing="ij", sparse=True)
        self._squares = self._waves[0] ** 2 + self._waves[1] ** 2 + self._waves[2] ** 2

    def _spectrum_on_mesh(self) -> np.ndarray:
        """The galaxies' power per cell, raised by what spreading them over a cell will take."""
        k = np.sqrt(self._squares.ravel()[1:], dtype=np.float64)
        values = real_array(self.power(k), "The values of power")
        if values.shape != k.shape or not (np.isfinite(values) & (values >= 0)).all():
            raise InputError(
                f"power must give a finite value of 0 or more for each k from {k.min():.3g} to"
                f" {k.max():.3g} h/Mpc."
            )
        spectrum = np.append(0, values).reshape(self._squares.shape)
        for waves, side in zip(self._waves, self._cell, strict=True):
            spectrum /= np.sinc(waves * side / (2 * np.pi)) ** 2
        return spectrum * self.bias**2 / self._cell.prod()

    def _prepare_field(self, spectrum: np.ndarray) -> None:
        xi = fft.irfftn(spectrum, self._shape)
        if xi.min() <= -1:
            raise InputError("This power makes xi fall to -1, which no lognormal field can have.")
        gaussian = fft.rfftn(np.log1p(xi)).real
        kept = np.maximum(gaussian, 0)
        self._amplitudes = np.sqrt(kept).astype(np.float32)
        self._variance = float(fft.irfftn(kept, self._shape)[0, 0, 0])
        if (excess := np.expm1(self._variance) - xi[0, 0, 0]) > 0.1 * xi[0, 0, 0] + 1e-12:
            warn(
                "No lognormal field has this power on so fine a mesh. The nearest one has a"
                f" variance that is {excess / xi[0, 0, 0]:.0%} higher. Use larger cells."
            )

    def _find_ceilings(
        self, scouts: np.ndarray, densities: np.ndarray, spectrum: np.ndarray
    ) -> None:
        """For each cell, the highest density of the window to which a galaxy can be moved."""
        shifts = spectrum / np.maximum(self._squares, self._squares.ravel()[1]) / 3
        spread = self.growth_rate / self.bias * fft.irfftn(shifts, self._shape)[0, 0, 0] ** 0.5
        spacing = (np.ptp(scouts, axis=0).prod() / len(scouts)) ** (1 / 3)
        reach = np.ceil((5 * spread + 3 * spacing) / self._cell).astype(int)
        ceilings = np.zeros(self._shape, np.float32)
        places = ((scouts - self._corner) // self._cell).astype(int) % self._shape
        np.maximum.at(ceilings, tuple(places.T), densities)
        ceilings = ndimage.maximum_filter(ceilings, 2 * reach + 1, mode="wrap").ravel()
        self._near = np.flatnonzero(ceilings)
        self._ceilings = ceilings[self._near]

    def _density(self, rng: np.random.Generator) -> np.ndarray:
        """1 + delta in each cell."""
        white = fft.rfftn(rng.standard_normal(self._shape, np.float32))
        return np.exp(fft.irfftn(white * self._amplitudes, self._shape) - self._variance / 2)

    def _shifts(self, density: np.ndarray, cells: np.ndarray, points: np.ndarray) -> np.ndarray:
        """f times the linear displacement, along the line of sight."""
        potential = fft.rfftn(density)
        potential.ravel()[1:] /= self._squares.ravel()[1:]
        is_radial = self.los == "radial"
        sight = sky.directions(points) if is_radial else np.eye(3)[["xyz".index(self.los)]]
        along = sum(
            fft.irfftn(potential * (1j * waves), self._shape).ravel()[cells] * share
            for waves, share in zip(self._waves, sight.T, strict=True)
            if share.any()
        )
        return self.growth_rate / self.bias * np.reshape(along, (-1, 1)) * sight

    def sample(self, seed: int = 0) -> np.ndarray:
        """The positions of one mock, of shape (N, 3)."""
        rng = np.random.default_rng(whole_number(seed, "seed", 0))
        density = self._density(rng)
        expected = density.ravel()[self._near] * self._ceilings * self._scale * self._cell.prod()
        picks = np.repeat(np.arange(len(expected)), rng.poisson(expected))
        cells = self._near[picks]
        places = np.column_stack(np.unravel_index(cells, self._shape))
        points = self._corner + (places + rng.random(places.shape)) * self._cell
        if self.growth_rate and len(points):
            points += self._shifts(density, cells, points)
        columns = self.window.wrap(points.T.copy())
        seen = rng.random(len(points)) * self._ceilings[picks] < self.window.density(columns)
        return rng.permutation(columns.T[seen])
