"""What runs on a worker for one batch of chunk pairs."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from daskxi.catalogs.rows import Layout
from daskxi.counting.counter import Counter, Tally
from daskxi.counting.trees import Forest, Grouping, grow_forest
from daskxi.execution.cores import kernel_threads

# A forest that the graph built, or the reader of a stored chunk.
Source = Forest | Callable[[], np.ndarray]


@dataclass(frozen=True)
class Setup:
    """What all tasks of a count share."""

    counter: Counter
    layouts: tuple[Layout, Layout]
    grouping: Grouping
    threads: int | None

    def forest(self, source: Source, side: int) -> Forest:
        if isinstance(source, Forest):
            return source
        return grow_forest(
            source(), self.layouts[side], self.counter.needs_weights, self.grouping, True
        )


@dataclass(frozen=True)
class Work:
    """Pairs of chunks, by their places in the lists of sources that a task gets."""

    a: np.ndarray
    b: np.ndarray
    shift: np.ndarray
    seconds: np.ndarray
    share: tuple[int, int]
    # For each chunk of the second list, its place in the first, or -1.
    twins: np.ndarray


def count_batch(setup: Setup, work: Work, homes: list[Source], others: list[Source]) -> Tally:
    """Hold the first side's chunks, and let the second side's pass by one at a time."""
    held = [setup.forest(source, 0) for source in homes]
    threads, by_region = kernel_threads(setup.threads), setup.grouping.region_count > 0
    tally: Tally = {}
    for place, source in enumerate(others):
        other = held[work.twins[place]] if work.twins[place] >= 0 else setup.forest(source, 1)
        for k in np.flatnonzero(work.b == place):
            seconds = work.seconds[k] / work.share[1]
            setup.counter.count_forests(
                held[work.a[k]],
                other,
                work.shift[k],
                work.share,
                seconds,
                by_region,
                threads,
                tally,
            )
    return tally


def sum_weights(setup: Setup, source: Source, side: int) -> Tally:
    """`Forest.sums` by region and split, in the row `side`."""
    forest = setup.forest(source, side)
    grouping = setup.grouping
    sums = np.zeros((max(grouping.region_count, 1), grouping.splits, *forest.sums.shape[1:]))
    sums[forest.regions, forest.splits] = forest.sums
    return {side: sums}
