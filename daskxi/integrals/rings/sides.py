"""One end of a term's pairs: galaxies, a window from randoms, or a mask."""

import abc
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from dask.task_spec import List

from daskxi.catalogs.regions import Regions
from daskxi.execution import Graph, Runner, add_task, new_token
from daskxi.integrals.rings.radial import Radial
from daskxi.lattices import Grid, Painted, Points, paint

ITEMS_IN_A_TASK = 8


class Side(abc.ABC):
    """Its weight is a sum of parts, each a field on the sky times a function of distance.

    The points of a window come in independent sets. A random's own noise, and that of the look-ups
    of a mask, then show as the scatter among the sets.
    """

    sets = 1
    parts = 1
    # The groups of shells that have a field each. Without classes, each function has one.
    classes = 1

    @abc.abstractmethod
    def add_painting(
        self, graph: Graph, grid: Grid, regions: Regions | None, runner: Runner
    ) -> Painted: ...

    @abc.abstractmethod
    def radial(self, fineness: float) -> Radial:
        """Its functions of distance, for a quadrature of this fineness."""

    def weight_in(self, parts: np.ndarray) -> np.ndarray:
        """From the sums of its fields, which are the last axis."""
        return parts[..., 0]

    def by_class(self, tables: np.ndarray) -> np.ndarray:
        """From tables by part to tables by class and function of distance, on the first axes."""
        return tables[None]

    def _add_tasks(
        self,
        graph: Graph,
        grid: Grid,
        make_points: Callable[..., Points],
        items: Sequence[Any],
        *shared: Any,
    ) -> Painted:
        """Tasks that each paint `make_points(item, *shared)` for some of the `items`."""
        starts = range(0, len(items), ITEMS_IN_A_TASK)
        batches = [List(*items[start : start + ITEMS_IN_A_TASK]) for start in starts]
        token, lattice = new_token(), (grid.axes, grid.columns, self.sets * self.parts)
        keys = tuple((f"paint-{token}", k) for k in range(len(batches)))
        for key, batch in zip(keys, batches, strict=True):
            add_task(graph, key, _paint_batch, lattice, make_points, batch, *shared)
        return Painted(keys, self.sets, self.parts)


def _paint_batch(
    lattice: tuple[np.ndarray, int, int],
    make_points: Callable[..., Points],
    batch: Any,
    *shared: Any,
) -> Any:
    return paint(*lattice, (make_points(item, *shared) for item in batch))


def regions_of(vectors: np.ndarray, regions: Regions | None) -> np.ndarray:
    return regions.of_positions(vectors.T) if regions else np.zeros(vectors.shape[1], np.int32)
