"""What a term records of how it was made, as the code reads it.

`Counts.method` is the same as a dictionary, which users see and files hold.
"""

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class Facts:
    """A file of an earlier release may lack any but the `name`."""

    name: str
    # Each way of finding rows, after the edge from which it serves. Empty if there is only one.
    rows: Sequence[tuple[float, str]] = ()
    # Terms with the same draw have errors that go together.
    draw: str | None = None
    # That of the lattices of `Rings`. It is empty if they were not used.
    resolution: dict[str, Any] | None = None
    # How many pairs of equal weight would have the shot noise of the counted ones.
    effective_pairs: float = float("nan")
    # Those of `SplitRandoms`: of this term, and as a pair, of the SS that was made beside an RR.
    splits: int = 1
    above: float = 0.0
    ss_split: tuple[int, float] | None = None
    # The arguments of the `PairCut`, and the largest rp or angle that it can take a pair from.
    cut: dict[str, Any] | None = None
    cut_reach: float = 0.0
    pair_weights: dict[str, Any] | None = None
    # What an RR belongs to: a digest of its window or randoms, their signatures, and the corners
    # of its galaxies.
    geometry: str | None = None
    contents: list[list[float]] | None = None
    bounds: list[list[float]] | None = None

    @classmethod
    def of(cls, method: dict[str, Any]) -> "Facts":
        return cls(**{f.name: method[f.name] for f in dataclasses.fields(cls) if f.name in method})

    @property
    def is_exact(self) -> bool:
        """Whether it is a closed form."""
        return self.name == "Exact"
