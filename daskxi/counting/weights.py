"""`PairWeights`: bitwise (PIP) and angular weights, and their normalizations.

docs/surveys.md has the formulas. A point's count C is the offset plus the number of its set bits.
"""

import dataclasses
import functools
import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from daskxi.catalogs.bitweights import MAX_BITS, set_bits
from daskxi.catalogs.catalog import Catalog
from daskxi.catalogs.rows import Layout
from daskxi.catalogs.sampling import thinned
from daskxi.counting.suspect_bits import warn_of_weights_that_follow_bits, warn_of_widened_bits
from daskxi.errors import InputError, warn
from daskxi.execution import Runner
from daskxi.kernels.counting import Weighing
from daskxi.validation import one_of, real_array, require_finite, whole_number

AngularTable = tuple[ArrayLike, ArrayLike]
CHECKED_GALAXIES = 2**16
_NONE = np.empty(0)
NO_WEIGHING = Weighing(0.0, 0.0, 0.0, np.empty((0, 0)), _NONE, _NONE)


def is_plain(weighing: Weighing) -> bool:
    """Whether a pair weighs just the product of its points' weights."""
    return not len(weighing.corrections) and not len(weighing.chords2)


def _checked_table(table: Any, name: str) -> tuple[tuple[float, ...], tuple[float, ...]]:
    if not hasattr(table, "__len__") or len(table) != 2:
        raise InputError(f"{name} must be (theta, weight): angles in degrees, and their weights.")
    theta, weight = real_array(table[0], f"{name}'s theta", "deg"), real_array(table[1], name)
    if theta.ndim != 1 or theta.shape != weight.shape or len(theta) < 2:
        raise InputError(f"{name} needs two or more angles, and one weight for each.")
    require_finite(np.column_stack([theta, weight]), f"entries of {name}")
    order = np.argsort(theta)
    if theta.min() < 0 or theta.max() > 180 or not np.diff(theta[order]).all():
        raise InputError(f"The angles of {name} must be distinct, from 0 to 180 degrees.")
    return tuple(theta[order].tolist()), tuple(weight[order].tolist())


@dataclass(frozen=True)
class PairWeights:
    """How pairs are weighted beyond the product of their points' weights.

    Parameters
    ----------
    realizations
        Of the targeting. By default the number of bits plus 1, as DESI's 129.
    offset
        Added to every count of bits, for realizations that have none, such as the real survey.
    always
        How many of the bits are set in every galaxy.
    default
        The weight of a pair, or a galaxy, whose count is 0.
    normalization
        "total", or DESI's "counter".
    angular, angular_dr
        `(theta, weight)`, in degrees, for the pairs of two galaxies and for those with a random.
        It is interpolated linearly in cos(theta), and is 1 outside the table.
    """

    realizations: int | None = None
    offset: int = 1
    always: int = 0
    default: float = 0.0
    normalization: str = "total"
    angular: AngularTable | None = None
    angular_dr: AngularTable | None = None

    def __post_init__(self) -> None:
        checked: dict[str, Any] = {
            name: whole_number(getattr(self, name), name, 0, MAX_BITS)
            for name in ("offset", "always")
        }
        if self.realizations is not None:
            checked["realizations"] = whole_number(self.realizations, "realizations", 1, 1000)
        default = real_array(self.default, "default")
        if default.shape or not np.isfinite(default):
            raise InputError(f"default must be one finite number, not {self.default!r}.")
        one_of(self.normalization, "normalization", ("total", "counter"))
        for name in ("angular", "angular_dr"):
            if getattr(self, name) is not None:
                checked[name] = _checked_table(getattr(self, name), name)
        for name, value in (checked | {"default": float(default)}).items():
            object.__setattr__(self, name, value)

    def _describe(self) -> dict[str, Any]:
        facts = dataclasses.asdict(self)
        tables = {n: list(map(list, facts[n])) for n in ("angular", "angular_dr") if facts[n]}
        return facts | tables

    def _with_randoms(self) -> "PairWeights":
        """The same for DR."""
        return dataclasses.replace(self, angular=self.angular_dr)

    def _inverse_probabilities(self, bits: int) -> np.ndarray:
        """N / C, by the number of set bits."""
        counts = self.offset + np.arange(bits + 1)
        return np.where(counts, (self.realizations or bits + 1) / counts.clip(1), self.default)

    def _expected(self, bits: int) -> np.ndarray:
        realizations = self.realizations or bits + 1
        return _expected_weights(realizations, self.offset, self.always, self.default, bits)

    def _norm_weights(self, bits: int) -> np.ndarray:
        """What a pair adds to the norm, by the numbers of set bits of its two points."""
        singles = self._inverse_probabilities(bits)
        return self._expected(bits) if self.normalization == "total" else np.outer(singles, singles)

    def _corrections(self, bits: int) -> np.ndarray:
        """The factor of a pair's weight that makes its expectation that in the norm."""
        ones = np.ones((bits + 1, bits + 1))
        if self.normalization == "total":
            return ones
        expected = self._expected(bits)
        return np.divide(self._norm_weights(bits), expected, out=ones, where=expected != 0)

    def _for_kernel(self, bits: int) -> Weighing:
        """`bits` is 0 unless both sides have bitweights."""
        weighing = NO_WEIGHING
        if bits:
            weighing = weighing._replace(
                realizations=float(self.realizations or bits + 1),
                offset=float(self.offset),
                default=self.default,
                corrections=np.ascontiguousarray(self._corrections(bits)),
            )
        if self.angular is not None:
            theta, weight = map(np.array, self.angular)
            chords2 = (2 * np.sin(np.radians(theta) / 2)) ** 2
            weighing = weighing._replace(chords2=chords2, by_angle=weight)
        return weighing


@functools.lru_cache(maxsize=8)
def _expected_weights(
    total: int, offset: int, always: int, default: float, bits: int
) -> np.ndarray:
    """The mean of N / C_ij for two independent points, whose bits in common are hypergeometric."""
    free, most = total - offset - always, min(bits, total - offset) - always
    table, counts = np.zeros((bits + 1, bits + 1)), np.arange(max(most + 1, 0))
    choose = np.array([[float(math.comb(n, k)) for k in counts.tolist()] for n in range(free + 1)])
    in_common = counts + offset + always
    weights = np.where(in_common, total / in_common.clip(1), default)
    # By the second point's count and that in common, the bits that it has alone.
    alone = counts[:, None] - counts
    for first in counts.tolist():
        ways = np.where(alone >= 0, choose[first] * choose[free - first][alone.clip(0)], 0)
        table[always + first, always + counts] = ways @ weights / choose[free]
    return (table + table.T) / 2


def checked_pair_weights(
    given: Any, catalogs: list[Catalog], is_periodic: bool
) -> PairWeights | None:
    """Bitweights without `pair_weights` get the defaults."""
    widths = {catalog.layout.bits for catalog in catalogs} - {0}
    if len(widths) > 1:
        raise InputError(f"The bitweights differ in length: {sorted(widths)} bits.")
    if given is None:
        return PairWeights() if widths else None
    if not isinstance(given, PairWeights):
        raise InputError(f"pair_weights must be a PairWeights, not {given!r}.")
    is_angular = given.angular is not None or given.angular_dr is not None
    if not widths and not is_angular:
        raise InputError(
            "pair_weights has no angular table, and the galaxies have no bitweights."
            " Make the catalogue with bitweights= (--bitweights)."
        )
    if is_angular and (is_periodic or catalogs[0].layout.dimensions == 2):
        raise InputError("Angular weights need an observer, and a periodic or flat box has none.")
    return given


def _bit_histogram(rows: np.ndarray, layout: Layout) -> np.ndarray:
    return np.bincount(set_bits(layout.words(rows)), minlength=layout.bits + 1)


def check_bitweights(catalog: Catalog, weights: PairWeights, runner: Runner) -> None:
    """Refuse counts that no targeting could give. It is done once for each catalogue."""
    layout, key = catalog.layout, ("bits", weights.realizations, weights.offset, weights.always)
    if not layout.bits or key in catalog._known:
        return
    found = catalog.chunks(runner).blocks.map("bits", _bit_histogram, layout)
    present = np.flatnonzero(np.sum(found.compute(runner, "checking bitweights"), axis=0))
    realizations, most = weights.realizations or layout.bits + 1, present.max(initial=0)
    if most + weights.offset > realizations:
        raise InputError(
            f"A galaxy has {most} bits set, and with the offset of {weights.offset} that is more"
            f" than the {realizations} realizations. Check both in PairWeights (--realizations)."
        )
    if len(present) and present[0] < weights.always:
        raise InputError(f"A galaxy has {present[0]} bits set, but always={weights.always}.")
    if weights.realizations is None and 0 < most <= layout.bits / 2:
        warn(
            f"The bitweights have {layout.bits} bits, so {realizations} realizations are assumed,"
            f" but no galaxy has more than {most} set. Give PairWeights(realizations=)"
            " (--realizations)."
        )
    rows = thinned(catalog, CHECKED_GALAXIES, runner)
    warn_of_widened_bits(rows, layout)
    warn_of_weights_that_follow_bits(rows, layout, weights._inverse_probabilities(layout.bits))
    catalog._known[key] = True


def _with_single_weights(layout: Layout, factors: np.ndarray, rows: np.ndarray) -> np.ndarray:
    weights = layout.weights(rows) * factors[set_bits(layout.words(rows))]
    return np.column_stack([rows[:, :3], weights, rows[:, layout.width - layout.labelled :]])


def weighted_singly(catalog: Catalog, weights: PairWeights | None) -> Catalog:
    """As it meets randoms or a window: without bitweights, and weighing w N / C."""
    layout = catalog.layout
    if not layout.bits or weights is None:
        return catalog
    factors = weights._inverse_probabilities(layout.bits)
    if (key := ("singly", factors.tobytes())) not in catalog._known:
        change = functools.partial(_with_single_weights, layout, factors)
        plain = dataclasses.replace(layout, weighted=True, bits=0)
        catalog._known[key] = catalog._remade(change, plain)
    return catalog._known[key]
