"""Clustered points with a known xi, from the ingest to xi with `Mesh`, on two workers of 2 GB.

`sky` is w(theta) to 250 arcminutes on a real mask, with 100 regions. `box` is xi(s) from 1 to 150
Mpc/h in a periodic box. The points are drawn as they are read, in no order.
"""

import argparse
import functools
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any
from unittest import mock

import dask.array as da
import numpy as np
from dense import ARCMINUTES, ON_SKY
from distributed import Client
from surveys import HEALPIX
from timing import cpu_timed, row, start_report, start_table

import daskxi as dx
from daskxi import sky
from daskxi.cli.workers import local_cluster
from daskxi.execution import Runner
from daskxi.mocks.hierarchy import Hierarchy
from daskxi.scaling import measure

BLOCK = 2**21
# Points in a cubic Mpc/h, and their clustering.
DENSITY, IN_BOX = 0.1, Hierarchy(3, 5.0, 1.8, 0.25, 7)


@functools.cache
def survey() -> dx.Survey:
    return dx.Survey(dx.read_footprint(HEALPIX, frame="equatorial"))


def draw(case: str, size: int, block_info: dict) -> np.ndarray:
    """Whole clouds from everywhere: positions, or RA and Dec."""
    seed, (count, _) = block_info[None]["chunk-location"][0], block_info[None]["chunk-shape"]
    found, rng = [], np.random.default_rng([seed, 1])
    while sum(map(len, found)) < count:
        part = int(rng.integers(2**62))
        if case == "box":
            found.append(
                IN_BOX.in_box(DENSITY, (size / DENSITY) ** (1 / 3), part, BLOCK / 16 / size)
            )
        else:
            points = ON_SKY.on_sky(size / survey().mass, np.pi, part, BLOCK / 64 / size)
            is_seen = rng.random(len(points)) < survey().density(points.T.copy())
            found.append(np.transpose(sky.angles(points[is_seen])))
    return np.concatenate(found)[:count]


def step(client: Client, name: str, job: Callable[[], Any]) -> tuple[float, Any]:
    """Prints a row for each of the job's graphs as it ends, and then one for the whole."""
    run_graph = Runner.run

    def clocks() -> np.ndarray:
        cpu = time.process_time() + sum(client.run(time.process_time).values())
        return np.array([time.perf_counter(), cpu])

    def timed_graph(
        runner: Runner, graph: Any, keys: Any, label: str, *rest: Any, **more: Any
    ) -> Any:
        start, found = clocks(), run_graph(runner, graph, keys, label, *rest, **more)
        row(f"({label})", *map(round, clocks() - start), "", "")
        return found

    with mock.patch.object(Runner, "run", timed_graph):
        start, usage = clocks(), measure(job)
    seconds = clocks() - start
    row(name, *map(round, (*seconds, usage.client_mb, usage.worker_mb)))
    return seconds[1], usage.result


def box_noise(edges: np.ndarray, size: int) -> np.ndarray:
    """The scatter of xi between boxes: that of a Gaussian field, and that of the clouds' number."""
    from scipy.special import spherical_jn

    k, volume = np.geomspace(1e-3, 30, 20_000), size / DENSITY
    shapes = np.exp(-np.outer(IN_BOX.widths**2, k**2)) / IN_BOX.cloud_densities[:, None]
    power = shapes.sum(axis=0) / IN_BOX.kinds**2 + 1 / DENSITY
    balls = 3 * spherical_jn(1, np.outer(edges, k)) * edges[:, None] ** 2 / k
    shells = np.diff(balls, axis=0) / np.diff(edges**3)[:, None]
    gaussian = np.trapezoid((shells * power * k) ** 2, k) / np.pi**2 / volume
    by_kind = np.trapezoid(shells[:, None] * shapes * k**2, k) / (2 * np.pi**2 * IN_BOX.kinds**2)
    return np.sqrt(gaussian + (by_kind**2 / IN_BOX.cloud_densities).sum(axis=1) / volume)


def run(client: Client, case: str, size: int, store: Path) -> bool:
    """Whether xi is the mock's within four times its noise in every bin."""
    blocks = da.core.normalize_chunks((BLOCK, -1), (size, 2 if case == "sky" else 3))
    points = da.map_blocks(
        functools.partial(draw, case, size), chunks=blocks, meta=np.empty((0, 0))
    )
    start_table("Step", "Seconds", "CPU seconds", "Client [MB]", "Worker [MB]")
    if case == "sky":
        source, edges = dx.Catalog.from_sky(points[:, 0], points[:, 1]), np.radians(ARCMINUTES / 60)
        options = {"bins": dx.ThetaBins(ARCMINUTES / 60), "window": survey(), "jackknife": 100}
    else:
        source, edges = dx.Catalog.from_arrays(points), np.geomspace(1, 150, 21)
        options = {"bins": edges, "window": dx.Box((size / DENSITY) ** (1 / 3), periodic=True)}
    ingest, catalog = step(client, "draw and ingest", lambda: source.to_zarr(store))
    seconds, result = step(
        client, "measure xi", dx.correlate(catalog, dd=dx.Mesh(), **options).compute
    )
    print(f"\nThe measurement took {seconds / ingest:.2f} times the CPU time of the ingest.")
    drawing = cpu_timed(points.blocks[0].compute, scheduler="sync")[0] * points.numblocks[0]
    print(f"The ingest draws the points twice, and once takes about {drawing:.0f} CPU seconds.")
    true = (ON_SKY if case == "sky" else IN_BOX).xi(edges)
    noise = result.jackknife_error if case == "sky" else box_noise(edges, size)
    pulls = (result.xi - true) / noise
    start_table("From", "By", "xi", "The mock's", "Noise", "Integration error", "Miss over noise")
    columns = result.xi, true, noise, result.integration_error, pulls
    for cells in zip(result.bins.edges, result.dd.row_methods, *columns, strict=False):
        row(*cells)
    return bool((np.abs(pulls) < 4).all())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("case", choices=["sky", "box"])
    parser.add_argument("size", type=float, nargs="?", default=1e9)
    parser.add_argument("--folder", default=tempfile.gettempdir(), help="for 48 bytes a point")
    args = parser.parse_args()
    start_report()
    with (
        tempfile.TemporaryDirectory(dir=args.folder) as folder,
        local_cluster(2, 1, "2GB") as cluster,
        Client(cluster) as client,
    ):
        is_right = run(client, args.case, int(args.size), Path(folder, "store"))
    if not is_right:
        sys.exit("xi is not the mock's within its noise.")


if __name__ == "__main__":
    main()
