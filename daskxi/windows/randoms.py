"""A random catalogue as a window holds it: sorted along a curve on the sky, and cut into pieces.

Any stretch of randoms is then a small patch. They are dealt into two halves, so that RR between the
halves pairs no random with itself.
"""

import functools
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from daskxi import kernels
from daskxi.catalogs.catalog import Catalog
from daskxi.catalogs.chunks import Blocks
from daskxi.catalogs.rows import Layout
from daskxi.execution import Graph, add_task, new_token
from daskxi.execution.digests import fingerprint
from daskxi.windows.curve import places_on_curve

# The cells in which distances are counted.
CELLS = 4096
# The words of 32 bits that a random takes in a piece: its pixel, distance and weight.
WORDS = 4

PieceSource = np.ndarray | Callable[[], np.ndarray]


class Randoms(NamedTuple):
    """Pixels of the deepest order, whose size is 0.4 milliarcseconds; distances; weights."""

    pixels: np.ndarray
    radii: np.ndarray
    weights: np.ndarray

    def take(self, which: Any) -> "Randoms":
        return Randoms(*(column[which] for column in self))

    def packed(self) -> np.ndarray:
        return np.concatenate([column.view("<u4") for column in self])

    @classmethod
    def unpacked(cls, words: np.ndarray) -> "Randoms":
        pixels, radii, weights = np.split(words, [len(words) // 2, 3 * len(words) // 4])
        return cls(pixels.view("<i8"), radii.view("<f4"), weights.view("<f4"))

    def rows(self) -> np.ndarray:
        """Positions and weights, as a catalogue has them."""
        positions = kernels.sampling().to_vectors(np.ascontiguousarray(self.pixels)) * self.radii
        return np.column_stack([*positions, self.weights])


@dataclass(frozen=True, eq=False)
class SortedRandoms:
    """Each piece holds its first half's randoms, and then the second's."""

    pieces: list[PieceSource]
    # By piece and half: the number of randoms, the sum of their weights, and of their squares.
    sums: np.ndarray
    # By piece: the lower and the upper corner of a box around its unit vectors.
    boxes: np.ndarray
    # The weight in each of the even cells of distance from `near` to `far`.
    masses: np.ndarray
    # Rows of some of them in random order, for jackknife regions and for checks.
    sample: np.ndarray
    near: float
    far: float
    # The solid angle that they cover, roughly.
    area: float
    is_angular: bool
    quasi_random: bool
    cosmology: str | None
    origin: dict[str, Any]

    ARRAYS = ("sums", "boxes", "masses", "sample")
    FACTS = ("near", "far", "area", "is_angular", "quasi_random", "cosmology", "origin")

    def __len__(self) -> int:
        return int(self.sums[..., 0].sum())

    @property
    def squared_share(self) -> float:
        """The share of all pairs that a random would make with itself.

        Points that avoid each other make up for those pairs, so they have none to leave out.
        """
        _, weight, squared = self.sums.sum(axis=(0, 1))
        return 0.0 if self.quasi_random else float(squared / weight**2)

    @functools.cached_property
    def digest(self) -> str:
        return fingerprint(self.sums, self.boxes, self.masses, self.sample)

    @functools.cached_property
    def last_sides(self) -> dict[Any, Any]:
        """What `Rings` last made of them."""
        return {}

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "last_sides"}

    def words(self, piece: int) -> np.ndarray:
        return _fetched(self.pieces[piece])

    def of_piece(self, piece: int, half: int | None) -> Randoms:
        """One half of a piece, or with None both, in their order along the sky."""
        randoms, middle = Randoms.unpacked(self.words(piece)), int(self.sums[piece, 0, 0])
        if half is None:
            return randoms.take(np.argsort(places_on_curve(randoms.pixels), kind="stable"))
        return randoms.take(slice(middle, None) if half else slice(middle))

    def all_arrays(self) -> Iterator[tuple[str, np.ndarray]]:
        yield from ((name, getattr(self, name)) for name in self.ARRAYS)
        yield from ((f"piece-{k}", self.words(k)) for k in range(len(self.pieces)))

    @functools.cached_property
    def catalog(self) -> Catalog:
        """The randoms again, for what must count their pairs."""
        token = new_token()
        graph: Graph = {}
        keys = [(f"randoms-{token}", k) for k in range(len(self.pieces))]
        for key, piece in zip(keys, self.pieces, strict=True):
            add_task(graph, key, _rows_of, piece)
        frame = "angular" if self.is_angular else "sky"
        layout = Layout(3, True, False, frame, self.cosmology, self.quasi_random)
        return Catalog(layout, Blocks(token, graph, keys), origin=self.origin)


def _fetched(source: PieceSource) -> np.ndarray:
    return source if isinstance(source, np.ndarray) else source()


def _rows_of(source: PieceSource) -> np.ndarray:
    return Randoms.unpacked(_fetched(source)).rows()
