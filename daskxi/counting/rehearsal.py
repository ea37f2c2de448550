"""Find a count's pairs and time by doing a small part of it.

The schedule takes every chunk to fill its box evenly, which is far off on the sky and in clusters.
"""

import dataclasses
import time
from collections.abc import Callable

import numpy as np
from dask.task_spec import TaskRef

from daskxi.catalogs.chunks import Chunks
from daskxi.counting.counter import Counter, Rules, Tally
from daskxi.counting.plan import ChunkPairs
from daskxi.counting.summary import Plan
from daskxi.counting.tasks import Setup
from daskxi.counting.trees import Forest, grow_forest
from daskxi.execution import Graph, Key, Runner, add_data, add_task, new_token

# The pairs of chunks that are tried, and the scheduled seconds that are done of each.
TRIALS, TRIAL_SECONDS = 24, 0.01


def _grown(
    source: np.ndarray | Callable[[], np.ndarray], setup: Setup, side: int
) -> tuple[Forest, float]:
    start, is_stored = time.thread_time(), callable(source)
    rows = source() if callable(source) else source
    weighted = setup.counter.needs_weights
    forest = grow_forest(rows, setup.layouts[side], weighted, setup.grouping, is_stored)
    return forest, time.thread_time() - start


def _try(
    setup: Setup,
    first: tuple[Forest, float],
    second: tuple[Forest, float] | None,
    shift: np.ndarray,
    parts: int,
) -> tuple[float, float, float]:
    """The pairs and seconds of two chunks, from one of their `parts`; and the seconds of a tree."""
    (a, growing), own = first, setup.counter
    b, share = second[0] if second else a, (parts // 2, parts)
    start, by_region = time.thread_time(), setup.grouping.region_count > 0
    own.count_forests(a, b, shift, share, TRIAL_SECONDS, by_region, 1, {})
    seconds = time.thread_time() - start
    plain, bare = (
        Counter(own.bins, np.array(own.sides), own.auto, False, Rules(), 0),
        a.without_weights(),
    )
    tally: Tally = {}
    plain.count_forests(
        bare, b.without_weights() if second else bare, shift, share, 0.0, False, 1, tally
    )
    # A pair that is met once is counted in both of its orders.
    pairs = float(np.sum(tally.get(0, 0))) / (1 + plain.halved)
    return parts * pairs, parts * seconds, (growing + (second or first)[1]) / 2


def rehearsed(
    plan: Plan, pairs: ChunkPairs, chunks: tuple[Chunks, ...], setup: Setup, runner: Runner
) -> Plan:
    """The plan, with the pairs and the time that even steps through its schedule show."""
    if not len(pairs.a):
        return plan
    ends, token, is_auto = np.cumsum(pairs.seconds), new_token(), setup.counter.auto
    places = np.searchsorted(ends, (np.arange(TRIALS) + 0.5) / TRIALS * ends[-1])
    tried, times = np.unique(places, return_counts=True)
    graph: Graph = {key: task for own in chunks for key, task in own.blocks.graph.items()}
    shared = add_data(graph, (f"setup-{token}", 0), setup)

    def grown(side: int, k: int) -> TaskRef:
        own = chunks[side]
        source = own.readers[k] if own.readers else TaskRef(own.blocks.keys[k])
        return add_task(graph, (f"grow-{token}", side, k), _grown, source, shared, side)

    keys: list[Key] = [(f"try-{token}", k) for k in tried.tolist()]
    for key, k, often in zip(keys, tried, times, strict=True):
        a, b = int(pairs.a[k]), int(pairs.b[k])
        sides = grown(0, a), None if is_auto and a == b else grown(int(not is_auto), b)
        parts = int(pairs.seconds[k] / (often * TRIAL_SECONDS)) + 1
        add_task(graph, key, _try, shared, *sides, pairs.shift[k], parts)
    found = np.array(runner.run(graph, keys, "planning"))
    point_pairs, seconds, _ = times / TRIALS * ends[-1] / pairs.seconds[tried] @ found
    trees = sum(plan.chunks[: 2 - is_auto]) * max(plan.reads, 1)
    total = seconds + trees * found[:, 2].mean()
    return dataclasses.replace(plan, pairs=float(point_pairs), core_seconds=float(total))
