"""Out of core, on workers of 1 GB: a lattice of a billion points, planning, and workers."""

import argparse
import contextlib
import tempfile
from collections.abc import Iterator
from pathlib import Path

import dask.array as da
import numpy as np
from distributed import Client
from timing import row, start_report, start_table, timed

import daskxi as dx
from daskxi.catalogs.chunks import Blocks, Chunks, Index, chunk_count, digest_of
from daskxi.catalogs.partition import Partition, split_rows
from daskxi.catalogs.rows import Layout
from daskxi.catalogs.store import StoredChunk
from daskxi.cli.workers import local_cluster
from daskxi.counting.pairs import PairCount
from daskxi.scaling import measure


@contextlib.contextmanager
def cluster(workers: int = 2, lean: bool = True) -> Iterator[None]:
    """As `--workers` starts them, or with Dask's own settings."""
    with local_cluster(workers, 1, "1GB", lean) as processes, Client(processes):
        yield


def _lattice_block(side: int, block_id: tuple[int, int]) -> np.ndarray:
    corner = np.array(np.unravel_index(block_id[0], (side // 50,) * 3)) * 50.0
    block = np.empty((50, 50, 50, 3))
    for axis, steps in enumerate(np.ogrid[:50, :50, :50]):
        block[..., axis] = steps + corner[axis]
    return block.reshape(-1, 3)


def lattice(folder: Path, side: int) -> None:
    """A periodic lattice, whose points have 6, 12 and 8 neighbours at 1, sqrt 2 and sqrt 3."""
    blocks = da.map_blocks(
        _lattice_block, side, chunks=((50**3,) * (side // 50) ** 3, (3,)), meta=np.empty((0, 0))
    )
    start_table("Points", "Step", "Seconds", "Client [MB]", "Worker [MB]")
    with cluster():
        catalog = dx.Catalog.from_arrays(blocks)
        # Indexing finds the blocks compact, so that they are stored without being sorted.
        steps = {
            "index and store": lambda: (len(catalog), catalog.to_zarr(folder / "lattice")),
            "count": (
                lambda: dx.count_pairs(
                    dx.open_catalog(folder / "lattice"), bins=[0.5, 1.2, 1.6, 1.9], boxsize=side
                ).compute()
            ),
        }
        for step, job in steps.items():
            usage = measure(job)
            row(
                f"{side**3:.0e}",
                step,
                round(usage.seconds),
                round(usage.client_mb),
                round(usage.worker_mb),
            )
    assert usage.result.counts.tolist() == [6 * side**3, 12 * side**3, 8 * side**3]
    print(f"\nThe counts are right: {usage.result.counts.tolist()}")


def planned_count() -> PairCount:
    """Of 1e9 galaxies on 15,000 square degrees to z = 1.6, of whose store only the index exists."""
    radial = dx.RadialSelection.from_table(
        [0.1, 0.8, 1.6], [1, 0.6, 0.1], kind="density", cosmology=0.31
    )
    sample = (
        dx.Survey(dx.SkyRectangle((0, 260), (0, 90)), radial).sample(2_000_000).positions.compute()
    )
    cuts = Partition.of_sample(sample, chunk_count(10**9, None))
    pieces = split_rows(np.ascontiguousarray(sample), cuts.cells(sample), cuts.size)
    index = Index(
        [[500 * len(p), *p.min(axis=0), *p.max(axis=0), 500 * len(p), 500 * len(p)] for p in pieces]
    )
    array = f"/scratch/a-project/a-survey/galaxies.zarr/points-{'0' * 16}"
    readers = [StoredChunk(array, k, int(n), digest_of([k])) for k, n in enumerate(index.sizes)]
    catalog = dx.Catalog(Layout(), Chunks(Blocks("planned", {}, []), index, readers))
    return dx.count_pairs(catalog, bins=np.linspace(0, 200, 41))


def planning() -> None:
    count = planned_count()
    index = count._catalogs[0].chunks().index
    usage = measure(lambda: (count.plan(), len(count.__dask_graph__())))
    print(
        f"\nPlan and graph: {usage.seconds:.1f} s, {usage.client_mb:.0f} MB, {usage.result[1]:,}"
        f" tasks in all\n{usage.result[0]}"
    )

    # The cost of a pair at this density and reach, from one chunk and one of its neighbours.
    width = (index.hi - index.lo)[len(index) // 2].prod() ** (1 / 3)
    points = np.random.default_rng(0).random((2, 2**17, 3)) * width
    seconds, counts = timed(
        lambda: dx.count_pairs(
            points[0], points[1] + [width, 0, 0], bins=count.bins, threads=1
        ).compute(scheduler="sync")
    )
    total = usage.result[0].pairs * seconds / counts.counts.sum()
    print(
        f"Measured: {seconds / counts.counts.sum() * 1e9:.2f} ns a pair, so {total / 3600:.0f}"
        " core-hours"
    )


def workers(folder: Path, size: int) -> None:
    points, edges = np.random.default_rng(0).random((size, 3)) * 1000, np.linspace(0, 100, 21)
    memory = dx.Catalog.from_arrays(points)
    stored = memory.to_zarr(folder / "workers")
    start_table("Run", "Seconds")
    seconds, expected = timed(dx.count_pairs(memory, bins=edges).compute)
    row("in memory, two threads", seconds)
    # Dask's settings first, because a cluster leaves its environment variables behind.
    for count, lean in ((2, False), (2, True), (1, True)):
        with cluster(count, lean):
            dx.count_pairs(stored, bins=[0, 1]).compute()
            seconds, found = timed(dx.count_pairs(stored, bins=edges).compute)
        assert (found.counts == expected.counts).all()
        row(
            f"from a store, {count} worker processes{'' if lean else ', default settings'}", seconds
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("study", choices=["lattice", "planning", "workers"])
    parser.add_argument("--folder", help="for the files; a billion points need 24 GB")
    parser.add_argument("--side", type=int, default=1000, help="of the lattice, a multiple of 50")
    parser.add_argument("--size", type=int, default=5_700_000, help="points, for the workers")
    args = parser.parse_args()
    start_report()
    with tempfile.TemporaryDirectory(dir=args.folder) as name:
        folder = Path(name)
        studies = {
            "lattice": lambda: lattice(folder, args.side),
            "planning": planning,
            "workers": lambda: workers(folder, args.size),
        }
        studies[args.study]()


if __name__ == "__main__":
    main()
