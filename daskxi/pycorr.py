"""daskxi as an engine of pycorr. Import pycorr's names from here, and give `engine="daskxi"`."""

import dataclasses
import sys
import warnings
from typing import Any

import numpy as np

from daskxi.bins import Bins, RadialBins, RpPiBins, SMuBins, ThetaBins
from daskxi.catalogs.catalog import Catalog
from daskxi.counting.cuts import PairCut
from daskxi.counting.pairs import PairCount
from daskxi.counting.weights import PairWeights
from daskxi.errors import InputError

try:
    import pycorr
    from pycorr.twopoint_counter import BaseTwoPointCounter, TwoPointCounterError
except ImportError as error:
    raise ImportError(
        "daskxi.pycorr needs cosmodesi's pycorr. The package of that name on PyPI is unrelated."
    ) from error

# Corrfunc's tuning, which changes no result.
_IGNORED = {"isa", "mesh_refine_factors", "fast_acos", "verbose"}


__all__ = ["DaskxiTwoPointCounter"]
__all__ += [name for name in vars(pycorr) if not name.startswith("_")]
# A submodule must be pycorr's own. A second copy would have other classes, and lack the engine.
sys.modules.update(
    {f"daskxi.{name}": own for name, own in list(sys.modules.items()) if name.startswith("pycorr.")}
)


def __getattr__(name: str) -> Any:
    if name == "__path__":
        raise AttributeError("daskxi.pycorr is no package.")
    return getattr(pycorr, name)


@dataclasses.dataclass(frozen=True)
class _GivenCorrection(PairWeights):
    """With the table by which pycorr divides each pair's weight."""

    divisors: tuple[tuple[float, ...], ...] = dataclasses.field(default=(), repr=False)

    def _corrections(self, bits: int) -> np.ndarray:
        table = np.array(self.divisors)
        if table.shape != (bits + 1, bits + 1) or not np.allclose(table, table.T, 1e-12, 0, True):
            raise InputError("weight_attrs['correction'] must be symmetric, a row for each count.")
        return np.divide(1, table, out=np.ones(table.shape), where=np.abs(table) > 0)


class DaskxiTwoPointCounter(BaseTwoPointCounter):
    """pycorr prepares the input and the norm, and this fills `wcounts` and `sep`."""

    name = "daskxi"

    def __getstate__(self) -> dict[str, Any]:
        """pycorr looks a saved count's engine up by name, and always has its base class."""
        return super().__getstate__() | {"name": "base"}

    def run(self) -> None:
        self._refuse_what_is_missing()
        if self.ndim == 2:
            self.compute_sepsavg[1] = False
        self.wcounts, lengths = np.zeros((2, *self.shape))
        if self.size1 and self.size2:
            try:
                self.wcounts, lengths = self._within_selection()
            except InputError as error:
                raise TwoPointCounterError(str(error)) from error
        if self.compute_sepsavg[0]:
            empty = np.full(self.shape, np.nan)
            self.sep = np.divide(lengths, self.wcounts, out=empty, where=self.wcounts != 0)

    def _refuse_what_is_missing(self) -> None:
        limits = self.selection_attrs
        missing = {
            "mpicomm of several ranks (use a Dask cluster)": self.with_mpi,
            "gpu=True": self.attrs.get("gpu"),
            f"a selection in {set(limits)}": limits.keys() - {"rp", "theta"},
            "a selection with weights2 but no positions2": limits and self._is_same_twice,
        }
        for what in (what for what, is_asked in missing.items() if is_asked):
            raise TwoPointCounterError(f"The daskxi engine cannot do {what}.")
        if unread := self.attrs.keys() - _IGNORED - {"gpu"}:
            warnings.warn(f"The daskxi engine does not read {sorted(unread)}.", stacklevel=4)

    @property
    def _is_same_twice(self) -> bool:
        return bool(getattr(self, "same_shotnoise", False))

    def _catalog(self, positions: list[np.ndarray], weights: list[np.ndarray]) -> Catalog:
        bytes_, plain = weights[: self.n_bitwise_weights], weights[self.n_bitwise_weights :]
        options: dict[str, Any] = {
            "weights": plain[0] if plain else None,
            "bitweights": np.column_stack(bytes_) if bytes_ else None,
        }
        if self.mode == "theta":
            return Catalog.from_sky(positions[0], positions[1], **options)
        return Catalog.from_arrays(np.column_stack(positions), **options)

    def _pair_weights(self) -> PairWeights | None:
        options: dict[str, Any] = {}
        if (table := self.cos_twopoint_weights) is not None:
            cosines, firsts = np.unique(np.asarray(table.sep, float), return_index=True)
            angles = np.degrees(2 * np.arcsin(np.sqrt((1 - cosines) / 2)))
            options["angular"] = angles, table.weight[firsts]
        if self.n_bitwise_weights:
            given = self.weight_attrs
            options |= {"realizations": given["nrealizations"], "offset": given["noffset"]}
            options |= {"always": given["nalways"], "default": given["default_value"]}
            if given["correction"] is not None:
                divisors = tuple(map(tuple, np.asarray(given["correction"], float).tolist()))
                return _GivenCorrection(**options, divisors=divisors)
        return PairWeights(**options) if options else None

    def _bins(self, catalogs: list[Catalog]) -> Bins:
        """With the end point as line of sight, they are those of the reversed pairs."""
        los = "firstpoint" if self.los_type == "endpoint" else self.los_type
        if self.mode in ("s", "theta"):
            return (RadialBins if self.mode == "s" else ThetaBins)(self.edges[0])
        if self.mode == "rp":
            span = np.ptp([corner for c in catalogs for corner in c.chunks().index.bounds], axis=0)
            depth = (
                self.boxsize["xyz".index(los)] / 2 if self.periodic else np.linalg.norm(span) + 1
            )
            return RpPiBins(self.edges[0], [0, depth], los)
        if self.mode not in ("smu", "rppi"):
            raise InputError(f"The daskxi engine cannot do the mode {self.mode!r}.")
        second = -self.edges[1][::-1] if self.los_type == "endpoint" else self.edges[1]
        if second[0] >= 0:
            raise InputError("The daskxi engine cannot do edges of mu or pi that have one sign.")
        if self.mode == "smu":
            return SMuBins(self.edges[0], second.clip(-1, 1), los)
        return RpPiBins(self.edges[0], second, los)

    def _within_selection(self) -> np.ndarray:
        """Counts and summed separations. Those in a range are the difference of two cuts."""
        catalogs = [self._catalog(self.positions1, self.weights1)]
        catalogs += [] if self.autocorr else [self._catalog(self.positions2, self.weights2)]
        bins = self._bins(catalogs)
        is_reversed = self.los_type == "endpoint" and bins.los is not None
        first, *second = catalogs[:: -1 if is_reversed else 1]
        cuts: list[tuple[int, dict[str, float]]] = [(1, {})]
        for name, (low, high) in self.selection_attrs.items():
            ends = [(1, max(low, 0))] + [(-1, high)] * (high < (180 if name == "theta" else np.inf))
            cuts = [(sign * own, cut | {name: end}) for sign, cut in cuts for own, end in ends]
        found = []
        for sign, cut in cuts:
            counts = PairCount(
                *(first, second[0] if second else None, bins, self.boxsize),
                mean_separations=self.compute_sepsavg[0],
                cut=PairCut(**cut) if cut else None,
                pair_weights=self._pair_weights(),
            ).compute(progress=False)
            lengths = (
                0 * counts.counts if counts.separation_sums is None else counts.separation_sums
            )
            found.append(sign * np.array([counts.counts, lengths], float))
        total = np.sum(found, axis=0)
        size = np.abs(found[0][0])
        if self._is_same_twice and self.edges[0][0] == 0:
            column = int(np.searchsorted(bins.all_edges[-1], 0, "right")) - 1
            total[0].flat[column] -= self._sum_auto_weights()
        # Where a difference leaves no pair, rounding must not leave a speck.
        total[:, np.abs(total[0]) <= 1e-12 * size] = 0
        return (total[..., ::-1] if is_reversed else total).reshape(2, *self.shape)
