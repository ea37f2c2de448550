"""A random catalogue as a window holds it: sorted along a curve on the sky, and cut into pieces.

Any stretch of randoms is then a small patch. They are dealt into two halves, whose difference shows
what is only noise.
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
from daskxi.execution import Graph, Runner, add_task, new_token
from daskxi.execution.digests import fingerprint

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

    def rows(self, is_weighted: bool = True) -> np.ndarray:
        """Positions and weights, as a catalogue has them."""
        rows = np.empty((len(self.radii), 3 + is_weighted))
        vectors = kernels.sampling().to_vectors(np.ascontiguousarray(self.pixels))
        np.multiply(vectors, self.radii, out=rows.T[:3])
        rows.T[3:] = self.weights
        return rows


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

    @functools.cached_property
    def digest(self) -> str:
        return fingerprint(self.sums, self.boxes, self.masses, self.sample)

    @functools.cached_property
    def derived(self) -> dict[Any, Any]:
        """What `Rings` last made of them."""
        return {}

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "derived"}

    def words(self, piece: int) -> np.ndarray:
        return fetched(self.pieces[piece])

    def source(self, piece: int, graph: Graph, runner: Runner) -> Any:
        """What a task needs to fetch a piece."""
        own = self.pieces[piece]
        return runner.share(graph, own) if isinstance(own, np.ndarray) else own

    def all_arrays(self) -> Iterator[tuple[str, np.ndarray]]:
        yield from ((name, getattr(self, name)) for name in self.ARRAYS)
        yield from ((f"piece-{k}", self.words(k)) for k in range(len(self.pieces)))

    @functools.cached_property
    def catalog(self) -> Catalog:
        """The randoms again, for what must count their pairs."""
        token = new_token()
        graph: Graph = {}
        keys = [(f"randoms-{token}", k) for k in range(len(self.pieces))]
        # Pairs without weights are quicker to count.
        is_weighted = bool(np.ptp(self.sums, axis=2).any())
        for key, piece in zip(keys, self.pieces, strict=True):
            add_task(graph, key, _rows_of, piece, is_weighted)
        frame = "angular" if self.is_angular else "sky"
        layout = Layout(3, is_weighted, False, frame, self.cosmology, self.quasi_random)
        return Catalog(layout, Blocks(token, graph, keys), origin=self.origin)


def fetched(source: PieceSource) -> np.ndarray:
    return source if isinstance(source, np.ndarray) else source()


def _rows_of(source: PieceSource, is_weighted: bool) -> np.ndarray:
    return Randoms.unpacked(fetched(source)).rows(is_weighted)
