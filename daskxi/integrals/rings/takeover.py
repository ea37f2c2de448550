"""Choose the octaves that lattices take over from sampling, and their cells, from the pilots."""

import functools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from daskxi.integrals.rings.lattice_costs import CELLS, RATE
from daskxi.integrals.rings.levels import LATTICES, Level
from daskxi.integrals.rings.sampling import Sampling
from daskxi.integrals.rings.sides import ALL
from daskxi.integrals.rings.sizing import seconds_to_lower
from daskxi.integrals.rings.tables import precision_of
from daskxi.integrals.rings.tiles import MOST_IN_COARSEST

# Lambert's map ends at a chord of 2, and a stencil must stay well inside.
WIDEST = 1.3
# Below this chord, cells could be as fine as the rounding of directions to float32.
NARROWEST = 1e-4
# A level reads the window once for all its octaves, as far out as the widest needs it.
MOST_OCTAVES = 3
# The share of the allowed variance that one octave's lattices should have.
AIM = 0.3
# The next finer lattices are taken if they need no more than so many times as long.
SPARE = 1.4
# A level may also be made finer for this share of the whole time.
SMALL_SHARE = 0.15
# Both hold only within these seconds, or where the cells needed come close to those taken.
CHEAP_SECONDS, CLOSE = 0.6, 0.95
# Of long plans that take about the same time, the more precise is chosen: a whole tolerance's
# variance counts as this share of the time.
LONG_SECONDS, WORTH_OF_A_LOAD = 15.0, 0.15
# A pilot can be far too noisy by chance. Where it asks for more cells, coarser ones are run first.
MOST_TRUSTED = 24
# Sampling takes several passes, and ends above its forecast.
TOP_UPS = 1.2


def _octaves(sampling: Sampling, loads: np.ndarray) -> list[tuple[float, float, float]]:
    """For each: its outer chord, the seconds that sampling would take, and the cells it needs."""
    found = []
    for costs, runs, (load, of_sums) in zip(sampling.costs, sampling.runs, loads, strict=True):
        level = costs.level
        seconds = cells = 0.0
        if runs[-1].size != ALL:
            seconds = TOP_UPS * seconds_to_lower(costs, runs, load)
            known = precision_of(runs) / costs.precision(costs.size_like_lattices(CELLS[0]))
            cells = CELLS[0] * (of_sums * known / AIM) ** (1 / RATE)
        # Most of the time of randoms goes to reading them, which any part of the level still does.
        shares = np.full(level.octaves, 1 if costs.can_take_all else 1 / level.octaves)
        found += [(level.outer / 2**k, seconds * share, cells) for k, share in enumerate(shares)]
    return found


def with_lattices(sampling: Sampling, loads: np.ndarray, most_seconds: float) -> list[Level]:
    """The quickest levels: some of the widest as they are, then lattices, and sampling within.

    `loads` are each pilot's variance over that allowed: with a jackknife's layers, and without.
    """
    if loads[:, 0].sum() <= 1:
        return sampling.levels
    octaves = _octaves(sampling, loads)
    total, levels = _quickest(sampling, octaves, most_seconds, 0.0)
    if total > LONG_SECONDS:
        _, levels = _quickest(sampling, octaves, most_seconds, WORTH_OF_A_LOAD * total)
    return [_finer(sampling, level, min(SMALL_SHARE * total, CHEAP_SECONDS)) for level in levels]


def _quickest(
    sampling: Sampling, octaves: list[tuple[float, float, float]], most_seconds: float, worth: float
) -> tuple[float, Sequence[Level]]:
    """The seconds and the levels, where the lattices' loads count as `worth` seconds each."""
    outers, seconds, cells = zip(*octaves, strict=True)

    def sampled(first: int) -> tuple[float, Sequence[Level]]:
        """From this octave inwards. Randoms can also be used up."""
        levels, total = sampling.choose_levels(first), 0.0
        for level in levels:
            costs: Any = sampling.costs_of(level)
            own = sum(seconds[first:] if level.is_last else seconds[first : first + level.octaves])
            total += min(own, costs.seconds(ALL) if costs.can_take_all else np.inf)
            first += level.octaves
        return total, levels

    @functools.cache
    def on_lattices(first: int) -> tuple[float, Sequence[Level]]:
        """The same, if lattices take at least this octave."""
        options: list[tuple[float, Sequence[Level]]] = [(np.inf, [])]
        for end in range(first + 1, min(first + MOST_OCTAVES + 1, len(outers))):
            wanted = max(*cells[first:end], CELLS[0])
            size = min(CELLS, key=lambda own: abs(math.log(own / wanted)))
            level = Level(outers[first], end - first, 0, LATTICES, False).with_cells(size)
            costs = sampling.costs_of(level)
            own = costs.seconds(size) * max(wanted / CELLS[-1], 1) ** RATE
            is_close = max(cells[first:end]) > CLOSE * size
            most = min(SPARE * own, np.inf if is_close else own + CHEAP_SECONDS)
            spare = [n for n in CELLS if n > size and costs.seconds(n) <= most]
            size = min(spare, default=size)
            level = level.with_cells(size if size <= MOST_TRUSTED else MOST_IN_COARSEST)
            if own < most_seconds and level.inner >= NARROWEST:
                rest, levels = min(sampled(end), on_lattices(end), key=lambda option: option[0])
                load = AIM * sum(min(n / level.cells, 1) ** RATE for n in cells[first:end])
                options.append((own + worth * load + rest, [level, *levels]))
        return min(options, key=lambda option: option[0])

    best, first = (sampled(0)[0], sampling.levels), 0
    for count, level in enumerate(sampling.levels):
        total = sum(seconds[:first]) + on_lattices(first)[0] if level.outer <= WIDEST else np.inf
        # Lattices end up more precise, so a wide octave is left to sampling only for a clear gain.
        if total < best[0] * (1 if best[1] is sampling.levels else 1 - SMALL_SHARE / 2):
            best = total, [*sampling.levels[:count], *on_lattices(first)[1]]
        first += level.octaves
    return best


def _finer(sampling: Sampling, level: Level, seconds: float) -> Level:
    """With the most cells that these seconds pay for, if that is more than it has."""
    if level.way != LATTICES:
        return level
    costs = sampling.costs_of(level)
    cheap = [n for n in CELLS if n <= MOST_IN_COARSEST and costs.seconds(n) <= seconds]
    return level.with_cells(max([level.cells, *cheap]))
