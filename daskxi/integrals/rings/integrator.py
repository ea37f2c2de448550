"""Find some terms by `Rings` together, to a tolerance."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from daskxi.counting.counts import Counts, ratio
from daskxi.errors import recorded_warnings, warn
from daskxi.execution import Runner
from daskxi.execution.digests import fingerprint
from daskxi.integrals.budget import LONG_ADVICE, Budget
from daskxi.integrals.methods import Rings
from daskxi.integrals.problem import Request
from daskxi.integrals.rings.binned import Binned, means
from daskxi.integrals.rings.costs import LOOK_UP_SECONDS
from daskxi.integrals.rings.densities import COARSER, AroundGalaxies, Densities, WithinWindow
from daskxi.integrals.rings.detail import Refinement
from daskxi.integrals.rings.distances import HAT_COUNTS
from daskxi.integrals.rings.galaxies import Galaxies
from daskxi.integrals.rings.lattice_costs import CELLS
from daskxi.integrals.rings.layer_sizing import finer_layers, layer_noises
from daskxi.integrals.rings.levels import LATTICES, RINGS_IN_A_LEVEL
from daskxi.integrals.rings.loads import loads_by_level, model_loads, model_shares
from daskxi.integrals.rings.quadrature import SIZING_FINENESS, Quadrature
from daskxi.integrals.rings.randoms import make_sides
from daskxi.integrals.rings.roughness import RoughRows
from daskxi.integrals.rings.sampling import Sampling, draws_delegates
from daskxi.integrals.rings.sizing import MISSED, next_sizes
from daskxi.integrals.rings.takeover import with_lattices
from daskxi.results.projections import rebinning

# The classes that are summed, for masks and for randoms. Each costs a table of hats.
MOST_CLASSES = 512, 128
MOST_RINGS = 4 * RINGS_IN_A_LEVEL
# Runs are sized on at most so many columns of bins.
SIZING_COLUMNS = 4
# What the variance of the sizing may reach, which leaves room for its coarser bins and rule.
ENOUGH = 0.92
# The share of the allowed variance that one part of the model may take before it is refined.
MODEL_SHARE = 0.25
SPARED_LOAD = 0.6
CLASSES, HATS, RINGS = range(len(COARSER))
# Where the rings are too coarse, a level is refined if it has this share of the worst one's error.
BLAMED_SHARE = 0.25


class _Sized(NamedTuple):
    """In the coarse bins: the terms, the model's shares, and the loads of sampling and model."""

    found: dict[str, Binned]
    shares: np.ndarray
    sampled: np.ndarray
    model: np.ndarray
    is_met: bool


class RingIntegrals:
    """The terms of `requests` share their delegates, whose noise then largely cancels in xi.

    `earlier` is an RR that was found in this way. Its delegates are then drawn again.
    """

    def __init__(
        self,
        requests: list[Request],
        method: Rings,
        seed: int,
        earlier: Counts | None,
        runner: Runner,
    ) -> None:
        self._requests, self._method, self._runner = requests, method, runner
        problem = requests[0].problem
        self._bins, self._regions = problem.bins, problem.regions
        self._label = ", ".join(request.name for request in requests)
        self._earlier = earlier if earlier and self._can_replay(earlier) else None
        # Whether its sizes follow from the tolerance.
        self.is_free = method.n is None and self._earlier is None
        facts = self._earlier.method if self._earlier else {}
        self._seed = tuple(facts.get("seed") or (seed, *map(ord, requests[0].name)))
        self._hats, self._passes = facts.get("hats", HAT_COUNTS[0]), 0
        self._rough = RoughRows(self._bins.shape[0], facts.get("rough_rows", ()))
        self._refinement = Refinement(facts.get("refinement"))
        self._galaxies: dict[int, Galaxies] = {}
        self._prepare()
        columns = self._bins.size // self._bins.shape[0]
        cuts = np.unique(np.linspace(0, columns, SIZING_COLUMNS + 1).astype(int))
        wanted: list[Any] = [1, *(edges[cuts] for edges in self._bins.all_edges[1:])]
        self._coarse_bins, self._join = rebinning(self._bins, wanted)

    def _can_replay(self, earlier: Counts) -> bool:
        repeats = earlier.method.get("repeats")
        is_alike = self._method.n is None and repeats == self._method.repeats
        return is_alike and "plan" in earlier.method

    def _prepare(self) -> None:
        """Make the two sides, and say which galaxies meet which."""
        windows: dict[int, Any] = {}
        for request in self._requests:
            problem = request.problem
            windows[0 if problem.backwards else 1] = problem.target
            windows |= {0: problem.origin} if problem.origin else {}
        first, second = windows[min(windows)], windows[max(windows)]
        is_one = first.digest == second.digest
        plan = self._earlier.method["plan"] if self._earlier else None
        repeats = self._method.repeats if plan is None or draws_delegates(plan) else 0
        sides = make_sides(first, second, self._hats, self._seed, repeats, self._runner)
        most = MOST_CLASSES[any(side.size for side in sides)]
        keys: list[Any] = []
        pairings = {}
        for request in self._requests:
            if (catalog := request.galaxies) is None:
                keys.append(None)
                continue
            if id(catalog) not in self._galaxies:
                self._galaxies[id(catalog)] = Galaxies(catalog, most, self._regions, self._runner)
            sets = (0, 1) if is_one else (0,) if request.problem.backwards else (1,)
            pairings[id(catalog), sets] = self._galaxies[id(catalog)], sets
            keys.append((id(catalog), sets))
        self._sampling = sampling = Sampling(
            self._bins,
            sides,
            is_one,
            list(pairings.values()),
            None in keys,
            self._regions,
            self._method.sequence,
            self._method.repeats,
            self._seed,
        )
        made: dict[Any, Densities] = {
            key: AroundGalaxies(sampling, k) for k, key in enumerate(pairings)
        }
        made |= {None: WithinWindow(sampling)} if None in keys else {}
        self._densities = {r.name: made[key] for r, key in zip(self._requests, keys, strict=True)}
        self._quadrature = Quadrature(self._requests, sampling, self._densities, self._runner)

    def _next_label(self) -> str:
        self._passes += 1
        return f"{self._label}, pass {self._passes}"

    def _refresh(self) -> None:
        for densities in set(self._densities.values()):
            densities.refresh()

    def _run(self, sizes: dict[int, int]) -> None:
        seconds = self._sampling.seconds(sizes)
        self._runner.announce(self._label, seconds, LONG_ADVICE)
        label = self._next_label()
        self._sampling.run(sizes, self._passes, self._runner, label)
        self._refresh()

    def _run_pilots(self, levels: Iterable[int], tolerance: float | str) -> None:
        self._run({k: self._sampling.costs[k].pilot(tolerance) for k in levels})

    @property
    def _look_up_seconds(self) -> float:
        """The work that `n` counts in."""
        costs = self._sampling.costs[-1]
        return LOOK_UP_SECONDS if costs.randoms else costs.look_up_seconds

    def start(self, tolerance: float | str) -> None:
        """Make the first runs: the pilots, or all if their sizes are known."""
        sampling, n = self._sampling, self._method.n
        if self._earlier:
            sampling.replay(self._earlier.method["plan"], self._runner, self._label)
            self._refresh()
            return
        sampling.use_levels(sampling.choose_levels())
        if n is None:
            self._run_pilots(range(len(sampling.levels)), tolerance)
            return
        sources = sum(galaxies.size for galaxies in sampling.galaxies) or 1
        seconds = n * sources * self._method.repeats * self._look_up_seconds / len(sampling.levels)
        self._run({k: costs.size_for(seconds) for k, costs in enumerate(sampling.costs)})

    def rough_values(self) -> dict[str, Counts]:
        """Good enough to tell how xi responds to other integrals."""
        found = self._quadrature.bin(self._bins, SIZING_FINENESS, with_model=False)
        return {
            name: Counts(self._bins, term.estimates.mean(axis=0), 1.0)
            for name, term in found.items()
        }

    def finish(self, budget: Budget, max_samples: float) -> dict[str, Counts]:
        """Refine the runs and the model until the tolerance is met, and give the terms."""
        coarse_budget = budget.rebinned(self._coarse_bins, self._join)
        if self.is_free:
            self._try_lattices(coarse_budget, max_samples)
        # For each limit: the variance in the final bins, over that which the sizing saw.
        misjudged: Any = 1.0
        while True:
            sized = self._size(coarse_budget, misjudged, max_samples)
            with recorded_warnings(silent=True) as messages:
                found, slips = self._quadrature.final(
                    budget,
                    coarse_budget,
                    means(sized.found),
                    self._join,
                    self._refinement,
                    self._rough,
                )
            repeats = {name: term.estimates for name, term in found.items()}
            sampled = budget.load_of_repeats(means(found), repeats)
            is_missed = sampled + sized.model > 1
            can_mend = is_missed & (sized.sampled > 0) & (sized.model < ENOUGH / 2)
            if not (self.is_free and sized.is_met and can_mend.any()):
                break
            ratios = np.divide(sampled, sized.sampled, out=np.ones(len(sampled)), where=can_mend)
            misjudged = np.maximum(ratios, misjudged)
        # Where sizes are given, the tolerance only says how fine the quadrature is.
        for message in messages if self._method.n is None else ():
            warn(message)
        if self.is_free and is_missed.any():
            worst = float((sampled + sized.model).max())
            self._warn(worst, float(sized.model.max()), budget, max_samples)
        terms = self._terms(sized.shares, found, slips)
        if self.is_free and self._regions:
            noises = layer_noises(self._sampling, sized.found, coarse_budget)
            allowed = budget.allowance_of_regions(terms, noises.sum(axis=0))
            if self._refine_layers(np.nan_to_num(ratio(noises, allowed)), max_samples):
                return self._terms(sized.shares, found, slips)
        return terms

    def _refine_layers(self, loads: np.ndarray, max_samples: float) -> bool:
        sizes, seconds = finer_layers(self._sampling, loads, self._seconds_left(max_samples))
        if sizes:
            self._runner.announce(self._label, seconds, LONG_ADVICE)
            label = self._next_label()
            self._sampling.refine_layers(sizes, self._passes, self._runner, label)
            self._refresh()
        return bool(sizes)

    def _size(self, budget: Budget, misjudged: Any, max_samples: float) -> _Sized:
        """Grow the runs and refine the model, as far as the coarse bins of `budget` ask."""
        room: Any = ENOUGH / misjudged
        with_model = False
        while True:
            found = self._quadrature.bin(
                self._coarse_bins, SIZING_FINENESS, with_model, by_level=True
            )
            values = means(found)
            sampled = budget.load_of_repeats(values, {n: t.estimates for n, t in found.items()})
            if with_model:
                shares = model_shares(found, budget)
                changes = {name: term.changes for name, term in found.items()}
                model = model_loads(changes, shares, values, budget)
                if self._method.n is None and self._refine_classes(model):
                    continue
                # Finer hats or rings need new runs, which a bin with room to spare is not worth.
                needy = model * (sampled + model.sum(axis=0) > SPARED_LOAD) > MODEL_SHARE
                if self.is_free and (
                    self._refine_hats(needy)
                    or self._refine_rings(needy, found, shares, budget, max_samples)
                ):
                    continue
                # Where the model alone misses the tolerance, sampling cannot make up for it.
                room = np.maximum(ENOUGH - model.sum(axis=0), ENOUGH / 4) / misjudged
            if self.is_free and self._grow(*self._loads(found, budget, room), max_samples):
                with_model = False
            elif with_model:
                is_met = not (sampled > MISSED * room).any()
                return _Sized(found, shares, sampled, model.sum(axis=0), is_met)
            else:
                with_model = True

    def _try_lattices(self, budget: Budget, max_samples: float) -> None:
        """Let them take over where the pilots say that sampling would be slower."""
        sampling = self._sampling
        found = self._quadrature.bin(self._coarse_bins, SIZING_FINENESS, False, by_level=True)
        repeats = {name: term.repeats for name, term in found.items()}
        of_sums, _ = loads_by_level(budget.load_of_repeats, means(found), repeats)
        loads = np.array([self._loads(found, budget, 1.0)[0], of_sums])
        # The worst bin of a pilot is mostly noise, so the worst few are taken together.
        loads = np.sort(loads, axis=2)[..., -3:].mean(axis=2).T
        levels = with_lattices(sampling, loads, self._seconds_left(max_samples))
        if new := sampling.change_levels(levels):
            self._run_pilots(new, budget.tolerance)

    def _seconds_left(self, max_samples: float) -> float:
        return max_samples * len(self._requests) * LOOK_UP_SECONDS - self._sampling.spent

    def _loads(
        self, found: dict[str, Binned], budget: Budget, room: Any
    ) -> tuple[np.ndarray, np.ndarray]:
        """By level and limit, and of all levels: the variances over the room for them.

        Each limit is that of the sums or of a jackknife's layers, whichever is further off.
        """
        values, sampling = means(found), self._sampling
        repeats = {name: term.repeats for name, term in found.items()}
        loads, total = (
            own / room for own in loads_by_level(budget.load_of_repeats, values, repeats)
        )
        if self._regions and any(level.by_look_ups for level in sampling.levels):
            repeats = self._quadrature.region_repeats(self._coarse_bins, SIZING_FINENESS)
            others, their_total = loads_by_level(budget.load_of_regions, values, repeats)
            loads, total = np.where(their_total > total, others, loads), np.fmax(their_total, total)
        return loads, total

    def _grow(self, loads: np.ndarray, total: np.ndarray, max_samples: float) -> bool:
        sampling = self._sampling
        sizes = next_sizes(sampling.costs, sampling.runs, loads, total) if total.max() > 1 else {}
        left = self._seconds_left(max_samples)
        if not sizes or left <= 0:
            return False
        if (cut := left / sampling.seconds(sizes)) < 1:
            sizes = {
                k: sampling.costs[k].size_for(cut * sampling.seconds({k: n}))
                for k, n in sizes.items()
            }
        self._run(sizes)
        return True

    def _refine_classes(self, model: np.ndarray) -> bool:
        around = [d for d in set(self._densities.values()) if isinstance(d, AroundGalaxies)]
        is_coarse = model[CLASSES].max() > MODEL_SHARE
        finer = [own for own in around if is_coarse and own.classes < own.most_classes]
        for densities in finer:
            densities.classes *= 2
        return bool(finer)

    def _refine_hats(self, needy: np.ndarray) -> bool:
        if not needy[HATS].any() or self._hats == HAT_COUNTS[-1]:
            return False
        record = self._sampling.record()
        self._hats = HAT_COUNTS[HAT_COUNTS.index(self._hats) + 1]
        self._prepare()
        self._sampling.replay(record, self._runner, self._next_label())
        self._refresh()
        return True

    def _refine_rings(
        self,
        needy: np.ndarray,
        found: dict[str, Binned],
        shares: np.ndarray,
        budget: Budget,
        max_samples: float,
    ) -> bool:
        """Run again, with more rings, the levels that have too few."""
        if not needy[RINGS].any():
            return False
        sampling, values = self._sampling, means(found)
        levels, sizes, loads = list(sampling.levels), dict[int, int](), []
        for k in range(len(levels)):
            changes = {name: term.level_changes[k] for name, term in found.items()}
            loads.append(model_loads(changes, shares, values, budget)[RINGS, needy[RINGS]])
        is_blamed = (loads >= BLAMED_SHARE * np.max(loads, axis=0)).any(axis=1)
        for k in np.flatnonzero(is_blamed).tolist():
            if levels[k].way != LATTICES and levels[k].rings < MOST_RINGS:
                levels[k] = levels[k]._replace(rings=2 * levels[k].rings)
                sizes[k] = max((run.size for run in sampling.runs[k]), key=lambda n: n or np.inf)
            elif levels[k].way == LATTICES and levels[k].cells < CELLS[-1]:
                sizes[k] = CELLS[CELLS.index(levels[k].cells) + 1]
        if not sizes or sampling.seconds(sizes) > self._seconds_left(max_samples):
            return False
        sampling.change_levels(levels)
        self._run(sizes)
        return True

    def _warn(self, worst: float, of_model: float, budget: Budget, max_samples: float) -> None:
        reached = f"the worst bin reached {budget.scaled(worst**0.5)}"
        if of_model > 0.7:
            warn(
                f"The tolerance {budget.name} was not met: {reached}. The finest model of the"
                " window still differs from the one before. Raise the tolerance, or count the"
                " randoms."
            )
        else:
            warn(
                f"The tolerance {budget.name} was not met within the budget of {max_samples:g}"
                f" look-ups: {reached}. Raise max_samples, or leave out bins that hardly fit in the"
                " window."
            )

    def _describe(self, request: Request) -> dict[str, Any]:
        sampling, record = self._sampling, self._sampling.record()
        seconds = sum(
            costs.seconds(run.size)
            for costs, runs in zip(sampling.costs, sampling.runs, strict=True)
            for run in runs
        )
        sources = 1 if request.galaxies is None else len(request.galaxies)
        n = self._method.n or round(
            float(seconds) / self._look_up_seconds / sampling.repeats / sources, 2
        )
        facts = {**self._method.describe(), "n": n, "draw": fingerprint(self._seed, record)[:16]}
        if request.galaxies is None and sampling.galaxies and self._method.n is None:
            facts |= {"seed": list(self._seed), "hats": self._hats, "plan": record}
            facts |= {"refinement": [list(trial) for trial in self._refinement.trials]}
            facts |= {"rough_rows": self._rough.stages.tolist()} if self._rough.stages.any() else {}
        return facts

    def _terms(
        self, shares: np.ndarray, found: dict[str, Binned], slips: dict[str, np.ndarray]
    ) -> dict[str, Counts]:
        """`slips` are the errors of the quadrature."""
        terms = {}
        shares = shares.reshape(*shares.shape, *[1] * (len(self._bins.shape) - 1))
        layers = self._quadrature.layers(self._galaxies) if self._regions else {}
        for request in self._requests:
            term = found[request.name]
            # A parabola can dip below 0 where the pairs end.
            counts = np.maximum(term.estimates.mean(axis=0), 0, order="C")
            changes = np.concatenate([shares * term.changes, slips[request.name]])
            region_counts, region_norms = layers.get(request.name, (None, None))
            terms[request.name] = Counts(
                self._bins,
                counts,
                1.0,
                region_counts,
                region_norms,
                estimates=np.ascontiguousarray(term.estimates),
                method=self._describe(request),
                model_changes=np.ascontiguousarray(changes),
                noises=np.ascontiguousarray(term.noises) if len(term.noises) else None,
            )
        return terms
