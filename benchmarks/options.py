"""What cuts, pair weights, mean separations and labels cost, and what many mocks do."""

import argparse
import functools
import tempfile

import numpy as np
from distributed import Client
from timing import in_turns, row, start_report, start_table, timed
from workloads import box_mock, desi_points

import daskxi as dx
from daskxi.cli.workers import local_cluster
from daskxi.scaling import measure


def _compare(name: str, jobs: dict[str, object], repeats: int) -> None:
    seconds, _ = in_turns([job.compute for job in jobs.values()], repeats)
    for option, own in zip(jobs, seconds, strict=True):
        row(name, option, own, f"{own / seconds[0]:.2f}x")


def pairs(repeats: int) -> None:
    """Half of the galaxies of `desi-smu`, in its bins; and a million of Corrfunc's mock."""
    start_table("Count", "With", "Seconds", "Ratio")
    ra, dec, distance, weights = desi_points(100_000)
    rng, table = np.random.default_rng(0), (np.geomspace(1e-3, 0.5, 40), np.linspace(2.5, 1, 40))
    make = functools.partial(dx.Catalog.from_sky, ra, dec, distance=distance, weights=weights)
    count = functools.partial(
        dx.count_pairs, bins=dx.SMuBins(np.arange(201), np.linspace(-1, 1, 201))
    )
    plain, bitwise = make(), make(bitweights=rng.integers(-(2**63), 2**63, (len(ra), 2)))
    jobs = {
        "nothing": count(plain),
        "a cut at 0.05 degrees": count(plain, cut=dx.PairCut(theta=0.05)),
        "a cut at 2.5 Mpc/h": count(plain, cut=dx.PairCut(rp=2.5)),
        "128 bits and angular weights": count(
            bitwise, pair_weights=dx.PairWeights(129, normalization="counter", angular=table)
        ),
        "mean separations": count(plain, mean_separations=True),
    }
    _compare("Weighted (s, mu)", jobs, repeats)
    points, edges = box_mock()[:1_000_000], np.geomspace(0.1, 20, 15)
    labelled = dx.Catalog.from_arrays(points, labels=rng.integers(30, size=len(points)))
    options = {
        "nothing": {},
        "30 labels": {"by_label": True},
        "mean separations": {"mean_separations": True},
    }
    for name, bins in {
        "Unweighted s": edges,
        "Unweighted (rp, pi)": dx.RpPiBins(edges, [0, 20], "z"),
    }.items():
        count = functools.partial(dx.count_pairs, labelled, bins=bins, boxsize=420)
        _compare(name, {option: count(**own) for option, own in options.items()}, repeats)


def mocks(size: int) -> None:
    """Mocks of 50,000 galaxies with 250,000 randoms, on two worker processes."""
    radial = dx.RadialSelection.constant(distances=(1150, 1750))
    survey, edges = dx.Survey(dx.SkyRectangle((0, 40), (0, 25)), radial), np.arange(0, 155, 5)

    def draw(size: int, seed: int) -> np.ndarray:
        return survey.sample(size, sequence="random", seed=seed).positions.compute()

    randoms, some = (
        dx.Catalog.from_arrays(draw(250_000, 10**6)),
        [draw(50_000, k) for k in range(5)],
    )
    counts = [dx.count_pairs(mock, other, bins=edges) for mock in some for other in (None, randoms)]
    alone = sum(timed(count.compute)[0] for count in counts) / len(some)
    start_table("Mocks", "Seconds", "Their DD and DR alone", "Ratio", "Client [MB]", "Worker [MB]")
    with tempfile.TemporaryDirectory() as folder:
        for k in range(size):
            np.save(f"{folder}/{k}.npy", draw(50_000, k))
        with local_cluster(2, 1, "auto") as cluster, Client(cluster):
            for count in (2, size // 10, size):
                files = [f"{folder}/{k}.npy" for k in range(count)]
                usage = measure(
                    dx.correlate_many(files, xyz=(0, 1, 2), bins=edges, randoms=randoms).compute
                )
                times = usage.seconds, alone * count, usage.seconds / alone / count
                row(count, *times, round(usage.client_mb), round(usage.worker_mb))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("study", choices=["pairs", "mocks"])
    parser.add_argument("--repeats", type=int, default=5)
    parser.add_argument("--mocks", type=int, default=200)
    args = parser.parse_args()
    start_report()
    pairs(args.repeats) if args.study == "pairs" else mocks(args.mocks)
