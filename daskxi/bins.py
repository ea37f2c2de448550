"""How pairs are binned: in s, (s, mu), (rp, pi) or theta."""

from collections.abc import Sized
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from daskxi.errors import InputError
from daskxi.validation import one_of, real_array, require_finite

# In the order in which the kernels number them.
LINES_OF_SIGHT = ("x", "y", "z", "midpoint", "firstpoint")
MAX_EDGES = 100_001
MAX_BINS = 1_000_000
# The squares of smaller edges would underflow.
SMALLEST_EDGE = 1e-100


def require_few_bins(count: int, name: str) -> None:
    """To be called before the edges are made, which could itself fill the memory."""
    if count >= MAX_EDGES:
        raise InputError(
            f"{name}: {count:,} bins are past the limit of {MAX_EDGES - 1:,} on one axis."
            " Use wider bins."
        )


def _edges(values: ArrayLike, name: str, unit: str, lowest: float, highest: float) -> np.ndarray:
    if isinstance(values, Sized) and getattr(values, "ndim", 1) == 1:
        require_few_bins(len(values) - 1, name)
    edges = real_array(values, name, unit).copy()
    if edges.ndim != 1 or not 2 <= len(edges) <= MAX_EDGES:
        example = f"np.linspace(0, {min(highest, 40):.0f}, 21)"
        raise InputError(
            f"{name} must be a list of 2 to {MAX_EDGES:,} edges, such as {example}, "
            f"not of shape {edges.shape}."
        )
    require_finite(edges, name)
    falling = np.flatnonzero(np.diff(edges) <= 0)
    if len(falling):
        k = falling[0]
        raise InputError(
            f"{name} must increase, but {len(falling)} of {len(edges)} do not: the first is "
            f"{edges[k + 1]:g} at index {k + 1}, after {edges[k]:g}."
        )
    if edges[0] < lowest or edges[-1] > highest:
        raise InputError(
            f"{name} must lie from {lowest:g} to {highest:g}, "
            f"but run from {edges[0]:g} to {edges[-1]:g}."
        )
    if (tiny := edges[(edges != 0) & (np.abs(edges) < SMALLEST_EDGE)]).size:
        raise InputError(
            f"{name} hold {tiny[0]:g}, which is too near 0. Use 0, or {SMALLEST_EDGE:g} at least."
        )
    return edges


class Bins:
    """Half-open bins, `lo <= value < hi`, on one axis or two.

    Attributes
    ----------
    edges, second_edges
        The edges of the first axis (s, rp or theta), and of mu or pi if there are two.
    """

    kind: ClassVar[str]
    names: ClassVar[tuple[str, ...]]
    edges: np.ndarray
    second_edges: np.ndarray | None = None
    los: str | None = None

    @property
    def all_edges(self) -> tuple[np.ndarray, ...]:
        return (self.edges,) if self.second_edges is None else (self.edges, self.second_edges)

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(len(edges) - 1 for edges in self.all_edges)

    @property
    def size(self) -> int:
        return int(np.prod(self.shape))

    @property
    def centers(self) -> np.ndarray:
        """The middle of each bin of the first axis."""
        return (self.edges[1:] + self.edges[:-1]) / 2

    @property
    def _units(self) -> dict[str, str]:
        """The unit of each axis."""
        return {name: {"theta": "deg", "mu": ""}.get(name, "Mpc/h") for name in self.names}

    @property
    def folded(self) -> bool:
        """Whether the second axis counts the absolute value."""
        return self.second_edges is None or bool(self.second_edges[0] >= 0)

    @property
    def ignores_order(self) -> bool:
        """Whether the pairs (i, j) and (j, i) always share a bin."""
        return self.folded and self.los != "firstpoint"

    @property
    def axis(self) -> int | None:
        """The coordinate axis that is the line of sight, if one is."""
        return "xyz".index(self.los) if self.los in ("x", "y", "z") else None

    @property
    def length_edges(self) -> np.ndarray:
        """The first axis as distances between the points."""
        return self.edges

    @property
    def reach(self) -> float:
        """The largest separation that is counted."""
        return float(self.length_edges[-1])

    @property
    def reach_by_axis(self) -> np.ndarray:
        return np.full(3, self.reach)

    def volumes(self, dimensions: int = 3) -> np.ndarray:
        """The volume of each bin's separation vectors, for a fixed line of sight."""
        if dimensions == 2:
            return np.pi * np.diff(self.edges**2)
        return 4 * np.pi / 3 * np.diff(self.edges**3)

    def describe(self) -> dict[str, Any]:
        return {"kind": self.kind, "edges": [e.tolist() for e in self.all_edges], "los": self.los}

    def with_edges(self, *edges: ArrayLike) -> "Bins":
        return from_description({**self.describe(), "edges": edges})

    def _in_rows(self, rows: slice) -> "Bins":
        return self.with_edges(self.edges[rows.start : rows.stop + 1], *self.all_edges[1:])

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Bins) and self.describe() == other.describe()

    def __hash__(self) -> int:
        return hash(repr(self.describe()))

    def __dask_tokenize__(self) -> str:
        return repr(self.describe())

    def __repr__(self) -> str:
        axes = [
            f"{len(e) - 1} in {name} from {e[0]:g} to {e[-1]:g}"
            for name, e in zip(self.names, self.all_edges, strict=True)
        ]
        return (
            f"{type(self).__name__}({', '.join(axes + ([f'los={self.los}'] if self.los else []))})"
        )


class RadialBins(Bins):
    """Bins in the separation s. A plain array of edges stands for these."""

    kind, names = "s", ("s",)

    def __init__(self, edges: ArrayLike) -> None:
        self.edges = _edges(edges, "Bin edges", "Mpc/h", 0, 1e100)

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        return np.array(self.edges, dtype=dtype)


class _SightedBins(Bins):
    second_edges: np.ndarray

    def _set(self, edges: np.ndarray, second_edges: np.ndarray, los: str) -> None:
        self.edges, self.second_edges = edges, second_edges
        self.los = one_of(los, "los", LINES_OF_SIGHT)
        if self.size > MAX_BINS:
            raise InputError(
                f"{self.size:,} bins are past the limit of {MAX_BINS:,}. Use wider bins."
            )

    @property
    def second_widths(self) -> np.ndarray:
        """The widths in mu or pi, with both signs where the edges are folded."""
        return np.diff(self.second_edges) * (2 if self.folded else 1)


class SMuBins(_SightedBins):
    """Bins in the separation s and the cosine mu of its angle to the line of sight.

    Parameters
    ----------
    s_edges, mu_edges
        Increasing edges. If those of mu start below 0 they are signed; otherwise folded.
    los
        "midpoint", "firstpoint", "x", "y" or "z".
    """

    kind, names = "smu", ("s", "mu")

    def __init__(self, s_edges: ArrayLike, mu_edges: ArrayLike, los: str = "midpoint") -> None:
        self.s_edges = _edges(s_edges, "s_edges", "Mpc/h", 0, 1e100)
        snapped = _edges(mu_edges, "mu_edges", "", -1 - 1e-12, 1 + 1e-12)
        # np.arange misses the ends by a rounding error, which would drop |mu| = 1.
        snapped = np.where(np.abs(snapped) > 1 - 1e-12, np.sign(snapped), snapped)
        self.mu_edges = _edges(snapped, "mu_edges", "", -1, 1)
        self._set(self.s_edges, self.mu_edges, los)

    def volumes(self, dimensions: int = 3) -> np.ndarray:
        return np.outer(super().volumes(), self.second_widths / 2)


class RpPiBins(_SightedBins):
    """Bins in the separations rp across the line of sight and pi along it.

    Parameters
    ----------
    rp_edges, pi_edges
        Increasing edges. If those of pi start below 0 they are signed; otherwise folded.
    los
        "midpoint", "firstpoint", "x", "y" or "z".
    """

    kind, names = "rppi", ("rp", "pi")

    def __init__(self, rp_edges: ArrayLike, pi_edges: ArrayLike, los: str = "midpoint") -> None:
        self.rp_edges = _edges(rp_edges, "rp_edges", "Mpc/h", 0, 1e100)
        self.pi_edges = _edges(pi_edges, "pi_edges", "Mpc/h", -1e100, 1e100)
        self._set(self.rp_edges, self.pi_edges, los)

    @property
    def depth(self) -> float:
        return float(np.abs(self.pi_edges).max())

    @property
    def reach(self) -> float:
        return float(np.hypot(self.edges[-1], self.depth))

    @property
    def reach_by_axis(self) -> np.ndarray:
        if self.axis is None:
            return super().reach_by_axis
        return np.where(np.arange(3) == self.axis, self.depth, self.edges[-1])

    def volumes(self, dimensions: int = 3) -> np.ndarray:
        return np.outer(super().volumes(2), self.second_widths)


class ThetaBins(Bins):
    """Bins in the angle between two points on the sky.

    Parameters
    ----------
    edges
        Increasing edges in degrees.
    """

    kind, names = "theta", ("theta",)

    def __init__(self, edges: ArrayLike) -> None:
        self.edges = _edges(edges, "Theta edges", "deg", 0, 180)

    @property
    def length_edges(self) -> np.ndarray:
        # Chords keep their digits at small angles, where cosines lose them.
        return 2 * np.sin(np.radians(self.edges) / 2)

    def volumes(self, dimensions: int = 3) -> np.ndarray:
        return np.pi * np.diff(self.length_edges**2)


KINDS: dict[str, Any] = {cls.kind: cls for cls in (RadialBins, SMuBins, RpPiBins, ThetaBins)}


def as_bins(bins: Bins | ArrayLike) -> Bins:
    return bins if isinstance(bins, Bins) else RadialBins(bins)


def from_description(description: dict[str, Any]) -> Bins:
    los = {"los": description["los"]} if description["los"] else {}
    return KINDS[description["kind"]](*description["edges"], **los)
