"""The model and its mending as tasks, each refined until it meets its share of the tolerance."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from daskxi.covariance.mending import mended, scatter, total
from daskxi.covariance.model import modelled_terms
from daskxi.covariance.overlaps import Jackknife, Overlaps, overlaps_of, sampled_sums
from daskxi.covariance.pieces import Pieces, as_matrix
from daskxi.covariance.quadrilaterals import AT_ONCE, Quadrilaterals
from daskxi.errors import InputError
from daskxi.execution import Graph, Runner, add_task, new_token
from daskxi.theory.rays import Rays
from daskxi.theory.steps import steps_along, steps_into

# Independent batches, from whose scatter the errors come.
RAY_BATCHES, QUADRILATERAL_BATCHES = 4, 16
# The first samples of each kind, times the tolerance squared. They only set where refining starts.
FIRST_RAYS, FIRST_QUADRILATERALS = 50, 800
# The most in one task, which then takes a few seconds.
TASK_RAYS, TASK_QUADRILATERALS = 2**17, 2**21
# The share of the tolerance that the rays may take, and what one costs in quadrilaterals.
RAYS_SHARE, RAY_COST = 0.4, 8
# Each stage draws from its own seeds.
_RAYS, _JACKKNIFE, _QUADRILATERALS = range(3)


def _modelled(given: tuple[Rays, Pieces], sums: np.ndarray) -> np.ndarray:
    return modelled_terms(given[1], given[0].xi, overlaps_of(given[0], sums))


def _sums(given: tuple[Rays, Jackknife | None], size: int, seed: tuple[int, ...]) -> np.ndarray:
    return sampled_sums(given[0], size, seed, given[1])


def require_independent(two: np.ndarray) -> None:
    sizes = np.sqrt(np.diag(two))
    if not sizes.all() or np.linalg.eigvalsh(two / np.outer(sizes, sizes))[0] < 1e-9:
        raise InputError(
            "These values are not independent, so their covariance has no inverse. Usually there"
            " are more multipoles than bins in mu (or than a cut leaves), an order is odd or given"
            " twice, or signed bins hold each pair twice."
        )


@dataclass(frozen=True)
class Stages:
    rays: Rays
    pieces: Pieces
    tolerance: float
    max_samples: float
    seed: int
    runner: Runner

    def _run(
        self, label: str, function: Callable[..., Any], shared: Any, calls: list[tuple]
    ) -> np.ndarray:
        graph: Graph = {}
        handle, name = self.runner.share(graph, shared), f"covariance-{new_token()}"
        for k, arguments in enumerate(calls):
            add_task(graph, (name, k), function, handle, *arguments)
        return np.array(self.runner.run(graph, [(name, k) for k in range(len(calls))], label))

    def _batches(
        self,
        label: str,
        function: Callable[..., Any],
        shared: Any,
        shape: tuple[int, int],
        most: int,
        *seed: int,
    ) -> np.ndarray:
        """So many batches, each the mean over about so many samples."""
        count, size = shape
        tasks = -(-size // most)
        calls = [(size // tasks, (self.seed, *seed, k)) for k in range(count * tasks)]
        found = self._run(label, function, shared, calls)
        return found.reshape(count, tasks, *found.shape[1:]).mean(axis=1)

    def _first(self, scale: float, batches: int, cost: float) -> int:
        return int(
            np.clip(scale / self.tolerance**2, 2**14, max(self.max_samples / cost, 2**14)) / batches
        )

    def _ray_sums(self, jackknife: Jackknife | None, size: int, *seed: int) -> np.ndarray:
        shared, shape = (self.rays, jackknife), (RAY_BATCHES, size)
        return self._batches("window's pairs", _sums, shared, shape, TASK_RAYS, *seed)

    def model(self) -> tuple[Overlaps, np.ndarray, float]:
        """The window's overlaps, the model's terms, and their error from sampling the overlaps."""
        size, shared = self._first(FIRST_RAYS, RAY_BATCHES, RAY_COST), (self.rays, self.pieces)
        sums = self._ray_sums(None, size, _RAYS, 0)
        while True:
            # Leaving one batch out at a time keeps bins that hold few pairs from running empty.
            parts = [sums.mean(axis=0), *((sums.sum(axis=0) - sums) / (RAY_BATCHES - 1))]
            terms = self._run("covariance model", _modelled, shared, [(own,) for own in parts])
            require_independent(terms[0, 0])
            error = (RAY_BATCHES - 1) * scatter(terms[1:].sum(axis=1), total(terms[0], 1)[0])
            has_room = 4 * size * RAY_BATCHES * RAY_COST <= self.max_samples
            if error <= RAYS_SHARE * self.tolerance or not has_room:
                return overlaps_of(self.rays, parts[0]), terms[0], error
            sums = (sums + 3 * self._ray_sums(None, 3 * size, _RAYS, size)) / 4
            size *= 4

    def model_of(self, jackknife: Jackknife) -> np.ndarray:
        """The terms of what that jackknife would give."""
        sums = self._ray_sums(jackknife, self._first(FIRST_RAYS, RAY_BATCHES, RAY_COST), _JACKKNIFE)
        return _modelled((self.rays, self.pieces), sums.mean(axis=0))

    def mend(
        self, overlaps: Overlaps, model: np.ndarray, model_error: float, shot_noise: float
    ) -> tuple[np.ndarray, float, int]:
        """The terms, their error, and the quadrilaterals that it took."""
        rays, pieces = self.rays, self.pieces
        weights = as_matrix(pieces.weights(pieces.rr(overlaps.pairs)))
        worth = np.sqrt(weights**2 @ (1 / np.diag(total(model, shot_noise)[0])))
        damped = rays.xi.holding(rays.xi.values * np.sqrt(overlaps.damping_four.values.clip(1e-4)))
        steps = steps_into(rays.bins, rays.space), steps_along(damped, rays.space)
        sampler = Quadrilaterals(rays.field, pieces, rays.xi, weights, worth, *steps)

        done, samples = 0, np.zeros((QUADRILATERAL_BATCHES, *model[1:].shape))
        more = max(self._first(FIRST_QUADRILATERALS, QUADRILATERAL_BATCHES, 1), AT_ONCE)
        while True:
            shape, seed = (QUADRILATERAL_BATCHES, more), (_QUADRILATERALS, done)
            found = self._batches(
                "quadrilaterals", Quadrilaterals.terms, sampler, shape, TASK_QUADRILATERALS, *seed
            )
            samples += (found - samples) * more / (done + more)
            done += more
            terms, error = mended(model, samples, shot_noise)
            error = float(np.hypot(error, model_error))
            more = min(2 * done, int(self.max_samples / QUADRILATERAL_BATCHES) - done)
            if error <= self.tolerance or more < AT_ONCE:
                return terms, error, done * QUADRILATERAL_BATCHES
