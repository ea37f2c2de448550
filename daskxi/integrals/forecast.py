"""A first guess at the time of the window integrals, before any pilot has run."""

import numpy as np

from daskxi.bins import ThetaBins
from daskxi.integrals.choice import choose_method, has_randoms
from daskxi.integrals.cuboids import has_cuboids
from daskxi.integrals.methods import Exact, Rings, Sampled
from daskxi.integrals.problem import Request
from daskxi.windows.window import mass_sample

# On one core: the seconds for each octave of separation at a tolerance of 1e-4, and the power of
# the tolerance that they fall with. A ragged mask can take three times as long.
RINGS = 1.0, 1.5
RINGS_OF_RANDOMS = 6.0, 1.6
SHELLS = 0.5, 1.4
# How many times as long each takes with a jackknife.
REGIONS_BY_RINGS, REGIONS_BY_SHELLS = 2, 10
SECONDS_FOR_A_RANDOM = 1e-6


def _tolerances(request: Request, tolerance: float | str, pairs: float) -> np.ndarray:
    """For each octave of separation, from the widest down."""
    bins, window = request.problem.bins, request.problem.target
    edges = bins.length_edges
    octaves = edges[-1] / 2.0 ** np.arange(np.log2(edges[-1] / edges[1]) + 1)
    if not isinstance(tolerance, str):
        return np.full(len(octaves), tolerance)
    extent = np.sqrt(12 * np.linalg.eigvalsh(np.cov(mass_sample(window, 2**12)[0].T)).clip(0))
    dimensions = 2 if isinstance(bins, ThetaBins) else window.dimensions
    volumes = bins.volumes(window.dimensions).reshape(bins.shape[0], -1).sum(axis=1)
    in_rows = pairs * volumes / np.prod(extent[-dimensions:])
    return 0.1 / np.sqrt(np.maximum(np.interp(octaves, edges[1:], in_rows), 1))


def rough_seconds(
    requests: list[Request], tolerance: float | str, galaxies: list[int], with_regions: bool
) -> float:
    """For one catalogue or two of these sizes. It is 0 if all integrals are exact."""
    seconds = 0.0
    for request in requests:
        method, problem = choose_method(request), request.problem
        if isinstance(method, Exact) and (not with_regions or has_cuboids(problem)):
            continue
        if isinstance(method, Sampled) and method.n is not None:
            sources = 1 if request.galaxies is None else len(request.galaxies)
            rows = 1 if isinstance(method, Rings) else problem.bins.shape[0]
            seconds += 4e-8 * method.n * method.repeats * sources * rows
            continue
        each, power = RINGS if isinstance(method, Rings) else SHELLS
        each, power = RINGS_OF_RANDOMS if has_randoms(problem) else (each, power)
        if with_regions:
            each *= REGIONS_BY_RINGS if isinstance(method, Rings) else REGIONS_BY_SHELLS
        tolerances = _tolerances(request, tolerance, galaxies[0] * galaxies[-1] / 2)
        randoms = len(problem.target._randoms or ())
        own = each * np.sum((1e-4 / tolerances) ** power) + SECONDS_FOR_A_RANDOM * randoms + 0.3
        seconds += own / len(requests)
    return seconds
