"""`Mesh` against TreeCorr on the sky, and against the exact count in Corrfunc's mock.

All times are CPU seconds, with one thread.
"""

import argparse
from typing import Any

import numpy as np
from timing import cpu_timed, rms, row, start_report, start_table

import daskxi as dx
from daskxi import sky
from daskxi.mocks.hierarchy import Hierarchy

HALF_SIDE = 80**0.5 / 2
PATCH = dx.Survey(dx.SkyRectangle((20 - HALF_SIDE, 20 + HALF_SIDE), (-HALF_SIDE, HALF_SIDE)))
ARCMINUTES = np.geomspace(2.5, 250, 21)
# w is 0.01 at a degree, as for bright photometric galaxies.
ON_SKY = Hierarchy(2, np.radians(0.01**1.25), 0.8, np.radians(0.25 / 60), 9)


def measure(data: Any, **options: Any) -> tuple[float, dx.Result]:
    job = dx.correlate(data, threads=1, **options)
    return cpu_timed(lambda: job.compute(scheduler="sync", progress=False))


def galaxies(size: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    ra, dec = sky.angles(ON_SKY.on_sky(size / PATCH.mass, np.radians(1.42 * HALF_SIDE), seed=1))
    ra = (ra + 20) % 360
    inside = (np.abs(ra - 20) < HALF_SIDE) & (np.abs(dec) < HALF_SIDE)
    return ra[inside], dec[inside], np.random.default_rng(1).uniform(0.5, 1.5, inside.sum())


def treecorr_dd(ra: np.ndarray, dec: np.ndarray, weights: np.ndarray) -> np.ndarray:
    import treecorr

    points = treecorr.Catalog(ra=ra, dec=dec, w=weights, ra_units="deg", dec_units="deg")
    pairs = treecorr.NNCorrelation(min_sep=2.5, max_sep=250, nbins=20, sep_units="arcmin")
    pairs.process(points, num_threads=1)
    return 2 * pairs.weight


def on_sky(sizes: list[float], most_counted: float) -> None:
    start_table(
        *("Galaxies", "TreeCorr's DD", "w with Mesh", "Ratio", "Exact DD"),
        *("TreeCorr's miss", "Mesh's miss", "Mesh's reported error"),
    )
    bins = dx.ThetaBins(ARCMINUTES / 60)
    for size in sizes:
        ra, dec, weights = galaxies(size)
        sorting, data = cpu_timed(dx.Catalog.from_sky, ra, dec, weights=weights)
        ours, result = measure(data, bins=bins, window=PATCH, dd=dx.Mesh())
        theirs, pairs = cpu_timed(treecorr_dd, ra, dec, weights)
        cells: list[Any] = ["", "", ""]
        if size <= most_counted:
            count = dx.count_pairs(data, bins=bins, threads=1)
            seconds, exact = cpu_timed(count.compute, scheduler="sync", progress=False)
            misses = (rms(own / exact.counts - 1) for own in (pairs, result.dd.counts))
            cells = [seconds, *map(float, misses)]
        error = float(rms(result.dd.error / result.dd.normalized))
        row(len(ra), theirs, sorting + ours, theirs / (sorting + ours), *cells, error)


def in_box(points: np.ndarray) -> None:
    start_table("Galaxies", "DD", "Seconds", "Rows on meshes", "Largest error", "Largest miss")
    options = {
        "bins": np.arange(5, 126, 5),
        "window": dx.Box(420, periodic=True),
        "tolerance": 2e-4,
    }
    seconds, exact = measure(points, **options)
    row(len(points), "exact", seconds, 0, 0, 0)
    # Each galaxy becomes ten within about 1 Mpc/h, so that the clustering stays.
    denser = (
        points.repeat(10, axis=0) + np.random.default_rng(0).normal(size=(10 * len(points), 3))
    ) % 420
    for data in (points, denser):
        seconds, found = measure(data, dd=dx.Mesh(), **options)
        miss = float(np.abs(found.xi - exact.xi).max()) if data is points else ""
        rows = found.dd.row_methods.count("meshes")
        row(len(data), "Mesh", seconds, rows, float(found.integration_error.max()), miss)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("case", choices=["sky", "box"])
    parser.add_argument("--sizes", nargs="+", type=float, default=[4e5, 5e6], help="on the sky")
    parser.add_argument("--most-counted", type=float, default=1e6, help="for true errors")
    parser.add_argument("--mock", help="Corrfunc's mock as a .npy file, if it is not installed")
    args = parser.parse_args()
    start_report()
    if args.case == "sky":
        on_sky(args.sizes, args.most_counted)
    elif args.mock:
        in_box(np.load(args.mock))
    else:
        from Corrfunc.io import read_catalog

        in_box(np.transpose(read_catalog(return_dtype=np.float64)))


if __name__ == "__main__":
    main()
