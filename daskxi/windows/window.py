"""What every window answers. Points are passed as columns: arrays of shape (3, n)."""

import abc
import functools
import os
from collections.abc import Iterable
from typing import Any

import numpy as np

from daskxi import sky
from daskxi.bins import Bins, ThetaBins
from daskxi.catalogs.catalog import Catalog
from daskxi.catalogs.chunks import checked_chunk_size
from daskxi.errors import InputError
from daskxi.execution.digests import fingerprint
from daskxi.files.archive import write_archive
from daskxi.validation import one_of, whole_number
from daskxi.windows.point_sets import point_set
from daskxi.windows.randoms import SortedRandoms
from daskxi.windows.sequences import KINDS, Sequence

FORMAT = "daskxi-window"
FORMAT_VERSION = 1


class Window(abc.ABC):
    """The density of selected objects, up to a constant."""

    dimensions = 3
    # As for a catalogue: "cartesian", "sky" or "angular".
    frame = "cartesian"
    # The periods, if there are any.
    boxsize: np.ndarray | None = None
    # What usually puts galaxies outside.
    outside_hint: str
    # The cosmology that its distances were made with, if any.
    _cosmology: str | None = None
    # If the window is that of a random catalogue.
    _randoms: SortedRandoms | None = None

    @abc.abstractmethod
    def density(self, points: np.ndarray) -> np.ndarray:
        """The unnormalized density, 0 outside."""

    @abc.abstractmethod
    def from_cube(self, cube: np.ndarray) -> tuple[np.ndarray, np.ndarray | None]:
        """Map points of the unit cube into the window, with weights if they need any."""

    @property
    @abc.abstractmethod
    def mapped_mass(self) -> float:
        """The integral of the density, over the mean of the weights that `from_cube` gives."""

    @property
    @abc.abstractmethod
    def mass(self) -> float | None:
        """The integral of the density, if it is known exactly."""

    @abc.abstractmethod
    def describe(self) -> dict[str, Any]:
        """Plain data that a result keeps of this window."""

    @functools.cached_property
    def digest(self) -> str:
        """Tells this geometry from any other."""
        return fingerprint(self.describe())

    def wrap(self, points: np.ndarray) -> np.ndarray:
        """The same points inside a periodic window."""
        return points

    def _holds_all_within(self, lo: np.ndarray, hi: np.ndarray) -> bool:
        """Whether no point of this box need be tested for lying outside."""
        return False

    def has_exact(self, bins: Bins) -> bool:
        return False

    def exact_rr(self, bins: Bins) -> np.ndarray:
        raise NotImplementedError

    def exact_dr(self, points: np.ndarray, weights: np.ndarray, bins: Bins) -> np.ndarray:
        """The weighted sum over the points."""
        raise NotImplementedError

    def for_bins(self, bins: Bins) -> "Window":
        """The window as these bins see it."""
        if isinstance(bins, ThetaBins):
            raise InputError("ThetaBins need a window on the sky: Survey(footprint).")
        if self.dimensions == 2 and bins.kind != "s":
            raise InputError(
                f"{type(bins).__name__} need three dimensions, and the window has two."
            )
        return self

    def _state(self) -> tuple[dict[str, Any], Iterable[tuple[str, np.ndarray]]]:
        """Plain data and named arrays, from which windows/loading.py makes it again."""
        return self.describe(), []

    def save(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write the window to one file, which `load` reads."""
        state, arrays = self._state()
        if state.get("selection"):
            raise InputError("A window with a selection function cannot be saved: it is code.")
        header = {"format": FORMAT, "version": FORMAT_VERSION, "window": state}
        write_archive(path, header, arrays, overwrite)

    def sample(
        self, n: int, *, sequence: str = "halton", seed: int = 0, chunk_size: int | None = None
    ) -> Catalog:
        """Points that fill the window, as a catalogue whose chunks are each made on their own.

        Where the density varies in a way that the window cannot draw from, the points carry
        weights, and those of weight 0 are left out.

        Parameters
        ----------
        n
            How many points to draw.
        sequence
            "halton", "sobol" or "random". Only "random" points can serve as `randoms=`.
        seed, chunk_size
            The points depend on the seed, and not on the chunk size.
        """
        size, kind = whole_number(n, "n"), one_of(sequence, "sequence", KINDS)
        seeds = (whole_number(seed, "seed", 0),)
        return point_set(self, size, kind, seeds, chunk_size=checked_chunk_size(chunk_size))


def mass_sample(window: Window, size: int) -> tuple[np.ndarray, np.ndarray]:
    """Rows of positions, and weights, that trace the window's density."""
    if window._randoms is not None:
        rows = window._randoms.sample[:size]
        return sky.directions(rows) if window.frame == "angular" else rows[:, :3], rows[:, 3]
    points, weights = window.from_cube(Sequence("halton", 3, (0,)).take(0, size))
    weights = np.ones(size) if weights is None else weights
    if not weights.any():
        raise InputError(f"{window!r} is empty: its density is 0 wherever it was tried.")
    return points.T[weights > 0], weights[weights > 0]
