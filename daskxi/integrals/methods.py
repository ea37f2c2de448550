"""The ways to find DR and RR. `n` always counts for one of `repeats` independent scramblings."""

import dataclasses
from dataclasses import KW_ONLY, dataclass
from typing import Any

from daskxi.errors import InputError
from daskxi.validation import one_of, positive_number, whole_number
from daskxi.windows.sequences import KINDS


@dataclass(frozen=True)
class Method:
    def describe(self) -> dict[str, Any]:
        return {"name": type(self).__name__, **dataclasses.asdict(self)}


@dataclass(frozen=True)
class Exact(Method):
    """Closed forms: a periodic box in any bins; a box, rectangle or sphere in bins of s."""


@dataclass(frozen=True)
class SplitRandoms(Method):
    """RR within each of `splits` random parts of the random catalogue (Keihanen et al. 2019).

    With parts as large as the galaxy catalogue, this is `splits` times cheaper than the whole
    RR and adds little noise. A catalogue that was read from just so many files is split by file, if
    each of them covers the whole survey.

    Parameters
    ----------
    splits
        The number of parts.
    above
        The bins that start below this count all pairs, which are few and cheap there.
    """

    splits: int
    above: float = 0.0

    def __post_init__(self) -> None:
        object.__setattr__(self, "splits", whole_number(self.splits, "splits", 1, 10_000))
        object.__setattr__(self, "above", self.above and positive_number(self.above, "above"))


@dataclass(frozen=True)
class Sampled(Method):
    n: float | None
    sequence: str = "halton"
    _: KW_ONLY
    repeats: int = 16

    def __post_init__(self) -> None:
        one_of(self.sequence, "sequence", KINDS)
        object.__setattr__(self, "repeats", whole_number(self.repeats, "repeats", 1, 100_000))
        if isinstance(self, Points | TwoSets) or (
            self.n is not None and positive_number(self.n, "n") >= 1
        ):
            object.__setattr__(self, "n", whole_number(self.n, "n"))
        elif self.n is None and self.repeats < 4:
            raise InputError("To be sized from the tolerance, a method needs 4 repeats or more.")


@dataclass(frozen=True)
class Points(Sampled):
    """Pair counts with a set of `n` points in the window: the standard method.

    Parameters
    ----------
    n
        Points in the set.
    sequence
        "halton", "sobol" or "random". For RR it must be "random".
    repeats
        Independent sets. The result is their mean, and its error comes from their scatter.
    """


@dataclass(frozen=True)
class TwoSets(Sampled):
    """RR from the pairs between the two halves of a six-dimensional sequence (Kerscher 2022).

    Parameters
    ----------
    n
        Points in each of the two sets.
    sequence, repeats
        As for `Points`.
    """


@dataclass(frozen=True)
class Shells(Sampled):
    """The window's density at offsets drawn in each bin. Works for every window and binning.

    Parameters
    ----------
    n
        For RR, samples. For DR, offsets around each galaxy; below 1, the share of the galaxies
        that get one. By default as many as the tolerance needs.
    sequence, repeats
        As for `Points`.
    shared
        For DR, use the same offsets around every galaxy, as Kerscher (2022) does.
    """

    n: float | None = None
    shared: bool = False

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.shared and self.n is not None and self.n < 1:
            raise InputError("Shared offsets need n of at least 1.")


@dataclass(frozen=True)
class Rings(Sampled):
    """For a `Survey`: pairs are summed in rings on the sky, once for all bins and distances.

    That is for the wide rows of bins. In the others, randoms are counted and a mask is sampled by
    `Shells`. `Counts.row_methods` says which rows were found how.

    Parameters
    ----------
    n
        About the nodes of the finest lattice; for DR, the nodes for each galaxy. It is also the
        size of `Shells`. By default the tolerance decides, and DR and RR share their lattices.
    sequence, repeats
        As for `Points`.
    """

    n: float | None = None
    repeats: int = dataclasses.field(default=8, kw_only=True)
