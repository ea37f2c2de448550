"""The pair-counting workloads, each as a call of daskxi and the same call of Corrfunc."""

import functools
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import Corrfunc
import numpy as np
from Corrfunc.io import read_catalog
from Corrfunc.mocks import DDsmu_mocks
from Corrfunc.theory import DD, DDrppi, DDsmu, wp
from other_counters import THREADS, Problem

import daskxi as dx

# Corrfunc pairs a point with itself if the first edge is 0.
TINY = 1e-6


@dataclass(frozen=True)
class Workload:
    ours: Callable[[], np.ndarray]
    corrfunc: Callable[..., np.ndarray]
    # The same count, for the other peers.
    problem: Problem
    # The precision in which Corrfunc is timed, and how closely its numbers must then agree.
    precision: type = np.float64
    rtol: float = 1e-11
    # Whether Corrfunc takes so long that it runs only once.
    slow: bool = False


@functools.cache
def uniform_cube() -> np.ndarray:
    return np.random.default_rng(1).random((400_000, 3)) * 1000


@functools.cache
def box_mock() -> np.ndarray:
    return np.column_stack(read_catalog(return_dtype=np.float64))


def columns(points: np.ndarray) -> Callable[[type], np.ndarray]:
    """Corrfunc's input, made outside its time."""
    return {kind: points.T.astype(kind, order="C") for kind in (np.float64, np.float32)}.__getitem__


def isotropic(points: np.ndarray, edges: np.ndarray) -> Workload:
    xyz = columns(points)
    return Workload(
        lambda: dx.count_pairs(points, bins=edges).compute().counts,
        lambda kind, isa: DD(1, THREADS, edges, *xyz(kind), periodic=False, isa=isa)["npairs"],
        Problem(points, edges),
    )


def bao_s() -> Workload:
    return isotropic(uniform_cube(), np.r_[TINY, np.arange(5.0, 151, 5)])


def box_log() -> Workload:
    return isotropic(box_mock(), np.geomspace(0.1, 25, 16))


def bao_smu() -> Workload:
    points, edges = uniform_cube(), np.r_[TINY, np.arange(5.0, 151, 5)]
    xyz, bins = columns(points), dx.SMuBins(edges, np.linspace(0, 1, 101), los="z")
    return Workload(
        lambda: dx.count_pairs(points, bins=bins).compute().counts,
        lambda kind, isa: DDsmu(1, THREADS, edges, 1.0, 100, *xyz(kind), periodic=False, isa=isa)[
            "npairs"
        ],
        Problem(points, edges, "smu", 100),
    )


def box_rppi() -> Workload:
    points, edges = box_mock(), np.geomspace(0.1, 25, 16)
    xyz, bins = columns(points), dx.RpPiBins(edges, np.arange(41.0), los="z")
    return Workload(
        lambda: dx.count_pairs(points, bins=bins, boxsize=420).compute().counts,
        lambda kind, isa: DDrppi(1, THREADS, 40, edges, *xyz(kind), boxsize=420, isa=isa)["npairs"],
        Problem(points, edges, "rppi", 40, 40.0, boxsize=420.0),
    )


def on_sky(points: tuple[np.ndarray, ...], edges: np.ndarray, bins: dx.SMuBins) -> Workload:
    """Corrfunc has no sign of mu, so ours is folded for the comparison."""
    ra, dec, distance, weights = points
    sky = columns(np.column_stack(points))

    def ours() -> np.ndarray:
        catalog = dx.Catalog.from_sky(ra, dec, distance=distance, weights=weights)
        counts = dx.count_pairs(catalog, bins=bins).compute().counts
        return counts if bins.folded else 2 * counts[:, 100:]

    def corrfunc(kind: type, isa: str) -> np.ndarray:
        *place, weight = sky(kind)
        options = {"weight_type": "pair_product", "is_comoving_dist": True, "isa": isa}
        found = DDsmu_mocks(1, 1, THREADS, 1.0, 100, edges, *place, weights1=weight, **options)
        return found["npairs"] * found["weightavg"]

    lon, lat = np.radians([ra, dec])
    xyz = distance * [np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)]
    problem = Problem(xyz.T, edges, "smu", 100, los="midpoint", weights=weights)
    return Workload(ours, corrfunc, problem, slow=len(edges) > 100)


def survey_smu() -> Workload:
    from Corrfunc.io import read_fastfood_catalog

    file = Path(Corrfunc.__file__).parent.parent / "mocks/tests/data/Mr19_randoms_northonly.rdcz.ff"
    ra, dec, cz, weights = (c[:150_000] for c in read_fastfood_catalog(str(file), np.float64, True))
    edges = np.r_[TINY, np.arange(1.0, 41)]
    return on_sky((ra, dec, cz / 100, weights), edges, dx.SMuBins(edges, np.linspace(0, 1, 101)))


def desi_points(size: int = 200_000) -> tuple[np.ndarray, ...]:
    """RA, Dec, distances and weights."""
    rng = np.random.default_rng(2)
    dec = np.degrees(np.arcsin(rng.uniform(0, 0.5, size)))
    distance = np.cbrt(rng.uniform(1100**3, 1600**3, size))
    return rng.uniform(150, 200, size), dec, distance, rng.uniform(0.5, 1.5, size)


def desi_smu() -> Workload:
    bins = dx.SMuBins(np.arange(201.0), np.linspace(-1, 1, 201))
    return on_sky(desi_points(), np.r_[TINY, np.arange(1.0, 201)], bins)


def hod_wp(size: int) -> Workload:
    """The whole measurement, as inside a fit. More than the mock has are uniform, at 3e-4."""
    rng, side, edges = np.random.default_rng(3), 420.0, np.geomspace(0.17, 30, 9)
    if size < len(box_mock()):
        points = box_mock()[np.sort(rng.choice(len(box_mock()), size, replace=False))]
    else:
        side = float(np.round(np.cbrt(size / 3e-4)))
        points = rng.random((size, 3)) * side
    points = points.astype(np.float32).astype(np.float64)
    xyz, bins = columns(points), dx.RpPiBins(edges, [0, 30], los="z")

    # Less the constant that both subtract, so that a relative difference means something.
    def ours() -> np.ndarray:
        box = dx.Box(side, periodic=True)
        return dx.correlate(points, bins=bins, window=box).compute().wp() + 60

    def corrfunc(kind: type, isa: str) -> np.ndarray:
        return wp(side, 30, THREADS, edges, *xyz(kind), isa=isa)["wp"] + 60

    problem = Problem(points % side, edges, "rppi", 1, 30.0, boxsize=side)
    return Workload(ours, corrfunc, problem, precision=np.float32, rtol=2e-3)


WORKLOADS = {
    "bao-s": bao_s,
    "bao-smu": bao_smu,
    "survey-smu": survey_smu,
    "box-log": box_log,
    "box-rppi": box_rppi,
    "desi-smu": desi_smu,
    "hod-wp-2e4": functools.partial(hod_wp, 20_000),
    "hod-wp-1e5": functools.partial(hod_wp, 100_000),
    "hod-wp-3e6": functools.partial(hod_wp, 3_000_000),
}
