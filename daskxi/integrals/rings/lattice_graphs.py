"""Cut a run of lattices into tasks."""

import functools
import math
from typing import Any

import numpy as np
from dask.task_spec import List

from daskxi.execution import Graph, add_task, new_token
from daskxi.integrals.problem import blocks_of
from daskxi.integrals.rings.lattice_costs import LatticeCosts
from daskxi.integrals.rings.lattices import Plan, finest_spots, spots_by_octave
from daskxi.integrals.rings.tasks import Setup, Work
from daskxi.integrals.rings.tiles import pixels_where

# The spots of a task's own blocks.
MOST_SPOTS = 2**20
# The tasks that make spots for all others to share.
MAKERS = 6
# Without those a task makes its margin's spots too, so it should be so many times as wide.
TASK_WIDTH = 4.0
FEWEST_TASKS = 2


def _spans(size: int, count: float) -> list[range]:
    return list(blocks_of(range(size), math.ceil(size / math.ceil(count))))


class LatticeRun:
    """Its `plan` has all the blocks in which a point may have partners."""

    def __init__(
        self, setup: Setup, costs: LatticeCosts, size: int, with_layers: bool, only_layers: bool
    ) -> None:
        tilings, sides = costs.tilings(size), setup.sides[: 2 - setup.is_one_window]
        order, chord = tilings[-1].order, tilings[-1].chord

        def is_near(middles: np.ndarray, radius: float) -> np.ndarray:
            return np.any([side.may_reach(middles, radius + chord) for side in sides], axis=0)

        spreads = [costs.spreads_galaxies(tiling) for tiling in tilings]
        blocks, sample_order = pixels_where(order, is_near), costs.sample_order(size)
        self.plan = Plan(tilings, order, blocks, sample_order, spreads, with_layers, only_layers)
        self._area, self._spots = costs.area, costs.spots(tilings[0])
        self._is_shared = costs.shares_spots(size)
        self._shared: Any = None

    def spans(self, tasks: float) -> list[range]:
        """The blocks of each of about so many tasks."""
        most = self._area / (TASK_WIDTH * self.plan.chord) ** 2
        most = max(most, MAKERS if self._is_shared else FEWEST_TASKS)
        return _spans(len(self.plan.blocks), max(min(tasks, most), self._spots / MOST_SPOTS, 1))

    def shared_spots(self, graph: Graph, setup: Any, work: Work) -> Any:
        """What `sum_on_lattices` takes, for any task of the run."""
        if self._shared is None and self._is_shared:
            name, parts = f"spots-{new_token()}", []
            for span in _spans(len(self.plan.blocks), MAKERS):
                make = functools.partial(finest_spots, work=work, plan=self.plan.of_blocks(span))
                parts.append(add_task(graph, (name, span.start), make, setup))
            join = functools.partial(spots_by_octave, work=work, plan=self.plan)
            self._shared = add_task(graph, (f"joined-{name}", 0), join, setup, List(*parts))
        return self._shared
