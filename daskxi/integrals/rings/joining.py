"""Levels that take all the randoms in one pass share a run, which reads and searches them once.

Each level keeps its rings, so its sums are those that it would have found alone.
"""

from collections.abc import Sequence

import numpy as np

from daskxi.integrals.rings.levels import PAIRS, Level
from daskxi.integrals.rings.sides import ALL
from daskxi.integrals.rings.tasks import Sums
from daskxi.kernels.rings import Annuli

# With more, the sums of one bunch would not stay in the fastest cache.
MOST_RINGS = 64


def _can_join(levels: Sequence[Level]) -> bool:
    """The kernel knows two widths of rings, of which the finer must lie outside."""
    steps = [level.steps for level in levels]
    is_in_order = len(set(steps)) <= 2 and steps == sorted(steps, reverse=True)
    return is_in_order and sum(level.rings for level in levels) <= MOST_RINGS


def groups_of(
    levels: list[Level], limits: list[tuple[int, ...]], sizes: dict[int, int]
) -> list[range]:
    """The numbers of the levels in each run. Only those that take the same galaxies share one."""
    whole = {k for k, size in sizes.items() if size == ALL and levels[k].way == PAIRS}
    groups: list[range] = []
    for k in sorted(sizes):
        first = groups[-1].start if {k - 1, k} <= whole else k
        if first < k and limits[first] == limits[k] and _can_join(levels[first : k + 1]):
            groups[-1] = range(first, k + 1)
        else:
            groups.append(range(k, k + 1))
    return groups


def joined(levels: Sequence[Level]) -> Level:
    """Good for its ends and its number of rings, but not for the edges between them."""
    octaves, rings = sum(own.octaves for own in levels), sum(own.rings for own in levels)
    return levels[0]._replace(octaves=octaves, rings=rings, is_last=levels[-1].is_last)


def annuli_of(levels: Sequence[Level]) -> Annuli:
    whole = joined(levels)

    def numbering(level: Level, octaves: int, ring: int) -> tuple[int, int]:
        """For rings like the level's, of which this one starts so many octaves inwards."""
        shift = 24 - level.steps.bit_length()
        return shift, (int(np.float32(4.0**-octaves).view(np.int32)) >> shift) - ring

    inner = 0.0 if whole.is_last else 2.0**-whole.octaves
    outside = numbering(levels[0], 0, whole.rings + 1)
    return Annuli(inner, whole.rings, *outside, *numbering(levels[-1], whole.octaves, 1))


def parted(sums: Sums, levels: Sequence[Level]) -> list[Sums]:
    """Those of each level. Only the last one's disc is used, so a ring fills the others'."""
    if len(levels) == 1:
        return [sums]
    found, end = [], joined(levels).rings + 1
    for level in levels:
        slots, end = slice(end - level.rings - 1, end), end - level.rings
        found.append(
            {
                key: own[..., slots, :].copy() if key[0] in ("total", "layer") else own
                for key, own in sums.items()
            }
        )
    return found
