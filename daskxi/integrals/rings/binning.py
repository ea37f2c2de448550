"""From the density of pairs on the sky to the bins, by a quadrature over both distances."""

import functools
import itertools
from typing import Any

import numpy as np
import scipy.sparse

from daskxi import kernels
from daskxi.bins import Bins, ThetaBins
from daskxi.counting.cuts import NO_CUT, PairCut
from daskxi.execution import Graph, Runner, add_data, add_task, new_token
from daskxi.integrals.rings.distances import HatBasis, Radial
from daskxi.integrals.rings.levels import ring_integrals
from daskxi.integrals.rings.nodes import Proportions, Rule, make_nodes
from daskxi.kernels.rings import Hats, Nodes, Profile, RingTables, Shells

OFFSETS = 512
# Points of the quadrature times shells, for a task of about a tenth of a second.
TASK_SIZE = 2**20


def make_shells(
    own: Radial,
    count: int,
    split: int,
    partner: Radial,
    reach: float,
    self_pairs: np.ndarray | None = None,
) -> Shells:
    """One for each of `count` classes, or `split` for each. `rows` are their classes.

    If both sides have the n(z) of the same randoms, their `self_pairs` are left out.
    """
    count *= split
    starts = own.class_starts(count)
    u = np.linspace(-1, 1, OFFSETS * split + 1)
    offsets = reach * u * np.abs(u)
    overlaps, moments = kernels.sampling().radial_overlaps(
        own.edges, own.masses, starts, partner.running_density, offsets
    )
    if self_pairs is not None:
        spike = np.maximum(1 - np.abs(offsets) / (own.edges[1] - own.edges[0]), 0)
        densities = self_pairs / (np.diff(own.edges**3) / 3)
        overlaps = overlaps - np.outer(own.sums_by_class(densities, count), spike)
        moments = moments - np.outer(own.sums_by_class(densities * own.centers, count), spike)
    sizes = own.sums_by_class(np.abs(own.masses), count)
    kept = np.flatnonzero((sizes > 0) & overlaps.any(axis=1))
    nears, fars = own.edges[starts[kept]], own.edges[starts[kept + 1]]
    means = own.sums_by_class(np.abs(own.masses) * own.centers, count)[kept] / sizes[kept]
    overlaps, moments = overlaps[kept], moments[kept]
    centers = np.divide(moments, overlaps, out=np.outer(means, u * 0 + 1), where=overlaps != 0)
    steps = (overlaps[:, 1:] + overlaps[:, :-1]) / 2 * np.diff(offsets)
    return Shells(
        nears=nears,
        fars=fars,
        means=means.clip(nears, fars),
        rows=kept // split,
        shares=np.zeros(len(kept)),
        overlaps=overlaps,
        integrals=np.cumsum(np.insert(steps, 0, 0, axis=1), axis=1),
        centers=centers.clip(nears[:, None], fars[:, None]),
        reach=reach,
    )


def between_hats(shells: Shells, own: Radial, basis: HatBasis) -> Shells:
    """For tables whose rows are the own side's hats, between which each shell lies."""
    places = np.interp(shells.means, own.centers, basis.hats.places)
    return shells._replace(rows=places.astype(np.int64), shares=places % 1)


def _integrate(nodes: Nodes, rows: range, *shared: Any) -> np.ndarray:
    own = nodes._replace(row_starts=nodes.row_starts[rows.start : rows.stop + 1])
    return kernels.sampling().integrate_distances(own, *shared)


def _list_weights(
    nodes: Nodes, shells: Shells, profile: Profile, hats: Hats, entries: int
) -> scipy.sparse.csr_array:
    """From the entries of a table to the bins, each with a row for every group of rings."""
    starts, listed, values = kernels.sampling().list_weights(nodes, shells, profile, hats, entries)
    groups, cells = int(profile.groups.max()) + 1, np.arange(len(starts) - 1)
    in_groups = profile.groups[listed // hats.width % len(profile.groups)]
    rows = cells.repeat(np.diff(starts)) * groups + in_groups
    return scipy.sparse.csr_array((values, (rows, listed)), (len(cells) * groups, entries))


class Binner:
    """Collects the integrals of one pass, so that they run in one graph.

    With `kept`, each name's quadrature is kept there as a matrix, which suits a few bins that are
    filled again and again.
    """

    def __init__(
        self,
        bins: Bins,
        profile: Profile,
        cut: PairCut | None,
        proportions: Proportions,
        kept: dict[Any, Any] | None = None,
    ) -> None:
        self._kept, self._proportions = kept, proportions
        self._missing: dict[Any, Any] = {}
        self._waiting: dict[Any, tuple[Any, np.ndarray]] = {}
        self._cut = cut._for_kernel(bins) if cut else NO_CUT
        self._bins, self._profile = bins, profile
        self._groups = int(profile.groups.max()) + 1
        self._graph: Graph = {}
        self._parts: dict[Any, list[Any] | np.ndarray] = {}

    def add(
        self,
        name: Any,
        densities: np.ndarray,
        shells: Shells | None,
        basis: HatBasis,
        backwards: bool,
        rule: Rule,
    ) -> None:
        """`densities` of pairs on the sky are by own row, ring, partner's hat and table."""
        bins, profile, token = self._bins, self._profile, new_token()
        if isinstance(bins, ThetaBins) or shells is None:
            matrix = ring_integrals(profile.edges, np.maximum(bins.length_edges, self._cut.chord))
            by_group = matrix[:, None] * (profile.groups == np.arange(self._groups)[:, None])
            self._parts[name] = by_group @ densities[0, :, 0]
            return
        for_nodes = bins, backwards, rule, self._cut, shells.fars.max(initial=0), self._proportions
        if self._kept is not None:
            rings = profile.edges.tobytes(), profile.groups.tobytes()
            key, columns = (name, *densities.shape[:3], *rings), densities.shape[-1]
            self._waiting[name] = key, densities.reshape(-1, columns)
            if key not in self._kept:
                given = (
                    make_nodes(*for_nodes),
                    shells,
                    profile,
                    basis.hats,
                    densities.size // columns,
                )
                self._missing[key] = f"weights-{token}", 0
                add_task(self._graph, self._missing[key], functools.partial(_list_weights, *given))
            return
        nodes, values = make_nodes(*for_nodes), np.ascontiguousarray(densities, np.float32).ravel()
        tables = RingTables(values, *densities.shape[2:])
        shared = [
            add_data(self._graph, (f"given-{token}", k), value)
            for k, value in enumerate((nodes, shells, profile, basis.hats, tables))
        ]
        work = nodes.row_starts * len(nodes.lows) * len(shells.means) * (1 + tables.tables // 32)
        cuts = [*np.unique(work[:-1] // TASK_SIZE, return_index=True)[1].tolist(), bins.shape[0]]
        self._parts[name] = keys = [(f"distances-{token}", first) for first in cuts[:-1]]
        for key, span in zip(keys, itertools.pairwise(cuts), strict=True):
            add_task(
                self._graph, key, _integrate, shared[0], range(*span), *shared[1:], self._groups
            )

    def run(self, runner: Runner, label: str) -> dict[Any, np.ndarray]:
        """For each name, the pairs by group of rings, table and bin."""
        if self._kept is not None:
            keys = list(self._missing.values())
            made = runner.run(self._graph, keys, label) if keys else []
            self._kept.update(zip(self._missing, made, strict=True))
            self._parts |= {
                name: self._kept[key] @ own for name, (key, own) in self._waiting.items()
            }
        keys = [key for part in self._parts.values() if isinstance(part, list) for key in part]
        found = dict(zip(keys, runner.run(self._graph, keys, label) if keys else [], strict=True))
        results = {}
        for name, part in self._parts.items():
            values = (
                np.concatenate([found[key] for key in part]) if isinstance(part, list) else part
            )
            values = values.reshape(self._bins.size, -1).T
            results[name] = values.reshape(self._groups, -1, *self._bins.shape)
        return results
