"""Unclustered galaxies on a real mask, in no order, from the ingest to xi on two workers of 1 GB.

The galaxies are drawn as they are read, so only the store and its temporary files need the disk:
48 bytes a galaxy at the peak.
"""

import argparse
import functools
import shutil
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any
from unittest import mock

import dask.array as da
import numpy as np
from astropy.io import fits
from astropy_healpix import HEALPix
from distributed import Client
from scipy.integrate import cumulative_trapezoid
from surveys import HEALPIX, cmass
from timing import row, start_report, start_table, timed

import daskxi as dx
from daskxi import kernels
from daskxi.cli.workers import local_cluster
from daskxi.execution import Runner
from daskxi.files.healpix import bits_below
from daskxi.scaling import measure

BLOCK = 2**21
# Galaxies that are drawn at once. Their arrays stay in the cache.
BATCH = 2**13
ORDER = 8
# The mask's completeness is a whole number of these parts.
PARTS = 64
QUANTILES = 2**14
# The reach shrinks as the density grows, so that a galaxy has this many neighbours at any size.
NEIGHBOURS = 8
BINS = 4
PEAK_BYTES = 49


@functools.cache
def tables() -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Pixels from the most complete down, how many reach each part, and quantiles of distance."""
    completeness = fits.getdata(HEALPIX).field(0).ravel() * PARTS
    assert (completeness % 1 == 0).all()
    pixels = HEALPix(2**ORDER).ring_to_nested(np.argsort(-completeness, kind="stable"))
    layers = (completeness > np.arange(PARTS)[:, None]).sum(axis=1)
    radial = cmass()
    r = np.linspace(radial.near, radial.far, 64 * QUANTILES)
    below = cumulative_trapezoid(np.interp(r, radial.distances, radial.densities) * r**2, initial=0)
    quantiles = np.interp(np.linspace(0, below[-1], QUANTILES + 1), below, r)
    return pixels[: layers[0]].astype(np.uint32), layers, quantiles


def draw(block_info: dict) -> np.ndarray:
    """Each galaxy is independent of all others, so every block covers the whole survey."""
    (pixels, layers, quantiles), block = tables(), block_info[None]
    rng = np.random.Generator(np.random.SFC64(block["chunk-location"]))
    points = np.empty(block["chunk-shape"])
    shares, widths = layers / layers.sum(), np.diff(quantiles)
    for start in range(0, len(points), BATCH):
        batch = points[start : start + BATCH]
        # Half of a random word picks a pixel, and the other half a place in it.
        words = rng.bit_generator.random_raw(len(batch)).view(np.uint32).reshape(2, -1)
        # The mask is a stack of layers, each of one part of completeness, that are filled evenly.
        choices = np.repeat(layers, rng.multinomial(len(batch), shares))
        places = pixels.take(choices * words[0] >> 32) * np.int64(2**32) + words[1]
        places <<= bits_below(ORDER) - 32
        steps = rng.random(len(batch)) * QUANTILES
        cells = steps.astype(np.int64)
        distances = quantiles.take(cells) + widths.take(cells) * (steps - cells)
        for axis, directions in enumerate(kernels.sampling().to_vectors(places)):
            np.multiply(directions, distances, out=batch[:, axis])
    return points


def galaxies(size: int) -> dx.Catalog:
    blocks = da.core.normalize_chunks((BLOCK, 3), (size, 3))
    return dx.Catalog.from_arrays(da.map_blocks(draw, chunks=blocks, meta=np.empty((0, 0))))


def edges_for(size: int, window: dx.Survey) -> np.ndarray:
    """Bins of equal volume."""
    points = draw({None: {"chunk-location": (0, 1), "chunk-shape": (BATCH, 3)}})
    density = size * window.density(points.T.copy()).mean() / window.mass
    return np.cbrt(np.linspace(0, NEIGHBOURS, BINS + 1) / density / (4 / 3 * np.pi))


def step(name: str, size: int, job: Callable[[], Any]) -> Any:
    """Prints a row for each of the job's graphs as it ends, and then one for the whole."""
    run_graph = Runner.run

    def timed_graph(
        runner: Runner, graph: Any, keys: Any, label: str, *rest: Any, **more: Any
    ) -> Any:
        seconds, found = timed(lambda: run_graph(runner, graph, keys, label, *rest, **more))
        row("", f"({label})", round(seconds), round(seconds / size * 1e9), "", "")
        return found

    with mock.patch.object(Runner, "run", timed_graph):
        usage = measure(job)
    figures = usage.seconds, usage.seconds / size * 1e9, usage.client_mb, usage.worker_mb
    row(f"{size:.0e}", name, *map(round, figures))
    return usage.result


def run(size: int, store: Path, window: dx.Survey, options: dict) -> bool:
    """Whether xi is 0 within four times its noise in every bin."""
    edges = edges_for(size, window)
    start_table("Galaxies", "Step", "Seconds", "ns a galaxy", "Client [MB]", "Worker [MB]")
    catalog = step("draw and ingest", size, lambda: galaxies(size).to_zarr(store))
    job = dx.correlate(catalog, bins=edges, window=window, **options)
    result = step("measure xi", size, job.compute)
    # DD holds each pair in both orders.
    poisson = np.sqrt(2 / result.dd.counts)
    pulls = result.xi / np.hypot(poisson, result.integration_error)
    start_table("To s [Mpc/h]", "xi", "Poisson noise", "Integration error", "xi over both")
    for cells in zip(edges[1:], result.xi, poisson, result.integration_error, pulls, strict=True):
        row(*cells)
    shutil.rmtree(store)
    return len(catalog) == size and bool((np.abs(pulls) < 4).all())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sizes", nargs="*", type=float, default=[1e8, 1e9])
    parser.add_argument("--folder", default=tempfile.gettempdir(), help="for the store")
    parser.add_argument("--tolerance", type=float, default=1e-4)
    parser.add_argument("--shells", type=float, metavar="N", help="DR by Shells(N), in one pass")
    args = parser.parse_args()
    options = {"tolerance": args.tolerance, "dr": args.shells and dx.Shells(args.shells)}
    if (needed := PEAK_BYTES * max(args.sizes)) > shutil.disk_usage(args.folder).free:
        sys.exit(f"{args.folder} has less than the {needed / 1e9:.0f} GB free that this needs.")
    start_report()
    window = dx.Survey(dx.read_footprint(HEALPIX, frame="equatorial"), cmass())
    # A worker's second thread computes while its first waits for the disk.
    with (
        tempfile.TemporaryDirectory(dir=args.folder) as folder,
        local_cluster(2, 2, "1GB") as cluster,
        Client(cluster) as client,
    ):
        client.run(_warm_up)
        right = [run(int(size), Path(folder, "store"), window, options) for size in args.sizes]
    if not all(right):
        sys.exit("xi is not 0 within its noise.")


def _warm_up() -> None:
    """Load the libraries and the tables before the clock starts."""
    tables()
    start = dx.Catalog.from_arrays(np.eye(3)).to_zarr("memory://start", scheduler="sync")
    dx.count_pairs(start, bins=[0, 1]).compute(scheduler="sync")


if __name__ == "__main__":
    main()
