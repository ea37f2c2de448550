"""The pair-counting workloads, each as a call of daskxi and the same call of Corrfunc."""

import functools
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import Corrfunc
import numpy as np
from Corrfunc.io import read_catalog
from Corrfunc.mocks import DDsmu_mocks
from Corrfunc.theory import DD, DDrppi, DDsmu

import daskxi as dx

THREADS = 2
# Corrfunc pairs a point with itself if the first edge is 0.
TINY = 1e-6


@dataclass(frozen=True)
class Workload:
    ours: Callable[[], np.ndarray]
    corrfunc: Callable[..., np.ndarray]
    # For peers that only count in s in an open box.
    points: np.ndarray | None = None
    edges: np.ndarray | None = None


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
        points,
        edges,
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
    )


def box_rppi() -> Workload:
    points, edges = box_mock(), np.geomspace(0.1, 25, 16)
    xyz, bins = columns(points), dx.RpPiBins(edges, np.arange(41.0), los="z")
    return Workload(
        lambda: dx.count_pairs(points, bins=bins, boxsize=420).compute().counts,
        lambda kind, isa: DDrppi(1, THREADS, 40, edges, *xyz(kind), boxsize=420, isa=isa)["npairs"],
    )


def survey_smu() -> Workload:
    from Corrfunc.io import read_fastfood_catalog

    file = Path(Corrfunc.__file__).parent.parent / "mocks/tests/data/Mr19_randoms_northonly.rdcz.ff"
    ra, dec, cz, weights = (c[:150_000] for c in read_fastfood_catalog(str(file), np.float64, True))
    distance, edges = cz / 100, np.r_[TINY, np.arange(1.0, 41)]
    sky = columns(np.column_stack([ra, dec, distance, weights]))
    bins = dx.SMuBins(edges, np.linspace(0, 1, 101))

    def ours() -> np.ndarray:
        catalog = dx.Catalog.from_sky(ra, dec, distance=distance, weights=weights)
        return dx.count_pairs(catalog, bins=bins).compute().counts

    def corrfunc(kind: type, isa: str) -> np.ndarray:
        *place, weight = sky(kind)
        options = {"weight_type": "pair_product", "is_comoving_dist": True, "isa": isa}
        found = DDsmu_mocks(1, 1, THREADS, 1.0, 100, edges, *place, weights1=weight, **options)
        return found["npairs"] * found["weightavg"]

    return Workload(ours, corrfunc)


WORKLOADS = {
    "bao-s": bao_s,
    "bao-smu": bao_smu,
    "survey-smu": survey_smu,
    "box-log": box_log,
    "box-rppi": box_rppi,
}
