"""DD, DR or RR: counted exactly, or integrated over a window."""

import dataclasses
from dataclasses import dataclass, field
from typing import Any, ClassVar

import numpy as np

from daskxi.bins import Bins
from daskxi.counting.facts import Facts


def ratio(numerator: np.ndarray, denominator: np.ndarray | float) -> np.ndarray:
    """NaN where the denominator is 0."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where(denominator != 0, np.true_divide(numerator, denominator), np.nan)


def pair_norms(a: np.ndarray, b: np.ndarray | None) -> tuple[float, np.ndarray, np.ndarray]:
    """The weight of all pairs, of those inside each region, and of those with one end in it.

    `a` and `b` hold the sums of w and of w^2 by region and split; `b` is None for auto-counts.
    """
    first, second = a[..., 0], (a if b is None else b)[..., 0]
    inside = (first * second - (a[..., 1] if b is None else 0)).sum(axis=1)
    crossing = (first * (second.sum(axis=0) - second) + second * (first.sum(axis=0) - first)).sum(
        axis=1
    )
    return float(inside.sum() + crossing.sum() / 2), inside, crossing


def rows_of(bins: Bins, row_methods: list[str]) -> list[list[Any]]:
    """As `Counts.method` keeps them: each way, after the edge from which it serves."""
    ways = zip(bins.edges.tolist(), row_methods, [None, *row_methods], strict=False)
    return [[edge, way] for edge, way, last in ways if way != last]


@dataclass(frozen=True, eq=False, repr=False)
class Counts:
    """Pairs in bins.

    Attributes
    ----------
    bins
        The bins.
    counts
        int64, or float64 sums of `w_i * w_j`. For a window integral, the same as `normalized`.
    norm
        What `counts` would add up to over all separations.
    region_counts, region_norms
        With a jackknife: [0] for pairs inside each region, [1] for pairs with one end in it.
    separation_sums
        The weighted sum of s, rp or theta, if asked for.
    estimates
        For a sampled integral, its value from each independent scrambling.
    method
        How it was made: the method's name and sizes.
    model_changes
        For `Rings` and `Mesh`, changes of `normalized` whose squares add up to their error.
    noises
        With randoms, counted or as a window, some draws of what the randoms' own shot noise adds.
    """

    ARRAYS: ClassVar = (
        "counts",
        "region_counts",
        "region_norms",
        "separation_sums",
        "estimates",
        "model_changes",
        "noises",
    )

    bins: Bins
    counts: np.ndarray
    norm: float
    region_counts: np.ndarray | None = None
    region_norms: np.ndarray | None = None
    separation_sums: np.ndarray | None = None
    estimates: np.ndarray | None = None
    method: dict[str, Any] = field(default_factory=lambda: {"name": "pairs"})
    model_changes: np.ndarray | None = None
    noises: np.ndarray | None = None

    @property
    def normalized(self) -> np.ndarray:
        """`counts / norm`."""
        return ratio(self.counts, self.norm)

    @property
    def error(self) -> np.ndarray:
        """One standard error of `normalized` from integrating or from meshes; 0 if it is exact."""
        of_model = 0 if self.model_changes is None else (self.model_changes**2).sum(axis=0)
        if self.estimates is None or self._facts.is_exact:
            return np.sqrt(np.zeros(self.bins.shape) + of_model)
        if len(self.estimates) < 2:
            return np.full(self.bins.shape, np.nan)
        return np.sqrt(self.estimates.var(axis=0, ddof=1) / len(self.estimates) + of_model)

    @property
    def row_methods(self) -> list[str]:
        """How each row of bins was found: by "pairs", "Shells", "lattices" or "meshes"."""
        starts, names = zip(*self._facts.rows or [(0, self._facts.name)], strict=True)
        return [names[k - 1] for k in np.searchsorted(starts, self.bins.edges[:-1], "right")]

    @property
    def _ways(self) -> str:
        """How it was found, in a few words."""
        rows = ", ".join(f"{way} from {edge:.3g}" for edge, way in self._facts.rows)
        return self._facts.name + f" ({rows})" * bool(rows)

    @property
    def _facts(self) -> Facts:
        return Facts.of(self.method)

    @property
    def mean_separation(self) -> np.ndarray | None:
        """The weighted mean of s, rp or theta in each bin, with `mean_separations=True`."""
        return None if self.separation_sums is None else ratio(self.separation_sums, self.counts)

    def without_each_region(self, alpha: float) -> np.ndarray:
        """`normalized` for each jackknife realization."""
        if self.region_counts is None or self.region_norms is None:
            raise ValueError("These counts have no regions.")
        counts = self.counts - self.region_counts[0] - alpha * self.region_counts[1]
        # Where all pairs were removed, rounding must not leave a speck to divide by.
        counts = np.where(np.abs(counts) > 1e-13 * np.abs(self.counts), counts, 0)
        norms = self.norm - self.region_norms[0] - alpha * self.region_norms[1]
        return ratio(counts, norms.reshape(-1, *[1] * self.counts.ndim))

    def transformed(self, bins: Bins, change: Any) -> "Counts":
        """In other bins. `change` maps an array whose last axes are the old bins."""
        arrays = [name for name in self.ARRAYS if name != "region_norms"]
        changed = {
            name: change(getattr(self, name)) for name in arrays if getattr(self, name) is not None
        }
        return dataclasses.replace(self, bins=bins, **changed)

    def _in_rows(self, rows: slice) -> "Counts":
        index = (..., rows, *[slice(None)] * (len(self.bins.shape) - 1))
        return self.transformed(self.bins._in_rows(rows), lambda values: values[index])

    def _noting(self, facts: dict[str, Any]) -> "Counts":
        """The same, with more to say of how it was made."""
        return dataclasses.replace(self, method={**self.method, **facts})

    def __repr__(self) -> str:
        return f"<Counts by {self._ways} in {self.bins!r}>"
