"""The choice of further runs, on levels whose costs and noises are made up."""

import numpy as np
from daskxi.integrals.rings.levels import PAIRS, Level
from daskxi.integrals.rings.sizing import next_sizes
from daskxi.integrals.rings.tables import Run

from daskxi.integrals.rings.costs import SamplingCosts


def levels(count, size):
    costs = [
        SamplingCosts(
            Level(0.1 / 2**k, 1, 16, PAIRS, False), 1.0, [1e5], 0, 0, 1.0, True, 0, 0, 8, False
        )
        for k in range(count)
    ]
    return costs, [[Run(size, 1, own.precision(size), 1.0, {})] for own in costs]


def test_a_bin_beyond_the_largest_run_does_not_make_every_level_run_at_its_largest():
    costs, runs = levels(2, 1000)
    loads = np.array([[2.0], [1e7]])
    sizes = next_sizes(costs, runs, loads, loads.sum(axis=0))
    assert sizes.get(0, 0) <= 2000 < sizes[1]


def test_only_the_level_of_a_bin_that_misses_its_limit_is_topped_up():
    costs, runs = levels(3, 20_000)
    loads = np.kron(np.diag([0.95, 1.3, 0.95]), np.ones(10))
    assert list(next_sizes(costs, runs, loads, loads.sum(axis=0))) == [1]


def test_a_level_that_has_had_several_of_its_largest_runs_still_gets_another():
    costs, runs = levels(1, 2**17)
    loads = np.full((1, 30), 1.4)
    assert next_sizes(costs, [runs[0] * 5], loads, loads[0])[0] > 2**16
