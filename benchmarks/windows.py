"""Windows from randoms and from masks: their accuracy, and their time beside DD and the counts."""

import argparse
import sys
import tempfile
import warnings

import numpy as np
from astropy.io import fits
from mismatch import clustered
from timing import DATA, in_turns, rms, row, start_report, start_table, timed

import daskxi as dx
from daskxi import sky

STUDY = DATA.parent / "window-study"
BANDS = {"5-20": (1, 4), "20-50": (4, 10), "50-100": (10, 20), "100-200": (20, 40)}
EDGES = np.linspace(0, 200, 41)
TURNS = 5


def ragged():
    """A mock survey with small holes, whose n(z) tilts over the sky."""
    sys.path.append(str(STUDY))
    from survey import Ragged

    return Ragged()


def in_bands(values: np.ndarray) -> list[float]:
    return [float(rms(values[slice(*band)]) * 1e5) for band in BANDS.values()]


def weighted(points: np.ndarray) -> dx.Catalog:
    return dx.Catalog.from_arrays(points, 0.3 + (sky.distances(points) / 1500) ** 2)


def _against_split(label, data, randoms, tolerance: float | str) -> None:
    bins = dx.SMuBins(EDGES, np.linspace(0, 1, 101))
    slow, split = timed(
        lambda: dx.correlate(data, bins=bins, randoms=randoms, rr=dx.SplitRandoms(50)).compute()
    )
    quick, found = timed(
        lambda: dx.correlate(
            data, bins=bins, window=dx.Survey.from_randoms(randoms), tolerance=tolerance
        ).compute()
    )
    ours, theirs = (result.to_table(multipoles=True)[1:] for result in (found, split))
    over_noise, over_both = [], []
    for name in ("xi_0", "xi_2", "xi_4"):
        change, noise = ours[name] - theirs[name], theirs[f"{name}_randoms_error"]
        over_noise.append(rms(change / noise))
        over_both.append(rms(change / np.hypot(noise, ours[f"{name}_integration_error"])))
    pulls = (", ".join(f"{p:.1f}" for p in own) for own in (over_noise, over_both))
    row(label, slow, quick, slow / quick, *pulls)


def study(tolerance: float | str) -> None:
    truth, survey = np.load(STUDY / "truth.npz"), ragged()
    galaxies, points = truth["galaxies"].astype(float), survey.draw(5_000_000, seed=7)
    start_table("rms error x 1e5", *BANDS, "Seconds")
    ways = {
        "Counted, 50 splits": lambda: {"randoms": points, "rr": dx.SplitRandoms(50)},
        "Window": lambda: {"window": dx.Survey.from_randoms(points), "tolerance": tolerance},
    }
    for name, options in ways.items():
        seconds, found = timed(
            lambda own=options: dx.correlate(galaxies, bins=EDGES, **own()).compute()
        )
        true = (found.dd.normalized - 2 * truth["dr"]) / truth["rr"] + 1
        row(name, *in_bands(found.xi - true), seconds)
    pulls = "Difference in l = 0, 2, 4 over the count's noise", "With the integration error"
    start_table("(s, mu)", "Split [s]", "Window [s]", "Ratio", *pulls)
    _against_split("Unclustered", weighted(galaxies), weighted(points), tolerance)
    patch = dx.SkyRectangle((-35, 35), (-30, 30))
    mask = dx.Survey(patch, dx.RadialSelection.constant(distances=(1150, 1750)))
    galaxies = clustered(mask, 100_000, 0).positions.compute()
    points = mask.sample(5_000_000, sequence="random").positions.compute()
    radii = np.random.default_rng(0).choice(sky.distances(galaxies), len(points))
    points = sky.directions(points) * radii[:, None]
    _against_split("Clustered, shuffled z", weighted(galaxies), weighted(points), tolerance)


def real() -> None:
    gama = [
        dx.read_catalog(DATA / f"gama-g15/{name}_galaxies", cosmology=0.3)
        for name in ("real", "random")
    ]
    lens = [
        dx.read_catalog(DATA / f"2dflens/*{name}.pqt", weight="wei", cosmology=0.3)
        for name in ("data", "5x")
    ]
    start_table("Survey", "Bins", "Window less count, over the randoms' noise")
    for name, (data, randoms), edges in (
        ("GAMA G15", gama, [0.5, 1, 2, 4, 8, 16, 32]),
        ("2dFLenS", lens, [3, 9, 15, 21, 33, 60, 100]),
    ):
        counted = dx.correlate(data, bins=edges, randoms=randoms).compute()
        window = dx.Survey.from_randoms(randoms)
        found = dx.correlate(data, bins=edges, window=window, tolerance="auto").compute()
        row(name, edges, ((found.xi - counted.xi) / counted.randoms_error).round(1).tolist())
    field, edges = dx.SkyRectangle((211.5, 223.5), (-2, 3)), [0.5, 1, 2, 4, 8, 16, 32]
    for source, catalog in zip(("galaxies", "randoms"), gama, strict=True):
        window = dx.Survey(field, dx.RadialSelection.from_catalog(catalog))
        job = dx.correlate(gama[0], bins=edges, window=window, tolerance="auto", outside="drop")
        print(f"GAMA's xi with the n(z) of its {source}:", job.compute().xi.round(3))


def desi(tolerance: float) -> None:
    """1.5 million galaxies at 5e-4 (h/Mpc)^3, with a depth that changes over the sky."""
    from Corrfunc.mocks import DDsmu_mocks

    def draw(size: int, seed: int) -> tuple[np.ndarray, np.ndarray]:
        rng = np.random.default_rng(seed)
        ra, dec = rng.uniform(0, 92, size), np.degrees(np.arcsin(rng.uniform(0, 0.75, size)))
        radii = (1300**3 + (2130**3 - 1300**3) * rng.random(size) ** (0.9 + ra / 400)) ** (1 / 3)
        kept = np.sin(ra * 9) * np.sin(dec * 9) < 0.9
        return sky.unit_vectors(ra[kept], dec[kept]) * radii[kept, None], 0.5 + radii[kept] / 4000

    bins = dx.SMuBins(np.linspace(0, 200, 201), np.linspace(-1, 1, 201))
    data, other = (dx.Catalog.from_arrays(*draw(1_550_000, seed)) for seed in (100, 101))
    with tempfile.TemporaryDirectory() as folder:
        for k in range(25):
            np.save(f"{folder}/{k}.npy", np.column_stack(draw(2_066_000, k)))
        store = dx.read_catalog(f"{folder}/*.npy", xyz=(0, 1, 2), weight=3).to_zarr(f"{folder}/r")
        dd, _ = timed(dx.count_pairs(data, bins=bins).compute)
        sorting, window = timed(lambda: dx.Survey.from_randoms(store))
        options = {"bins": bins, "tolerance": tolerance}
        first, result = timed(dx.correlate(data, window=window, **options).compute)
        window.save(f"{folder}/window")
        second, _ = timed(
            lambda: dx.correlate(
                other, window=dx.load(f"{folder}/window"), rr=result, **options
            ).compute()
        )
    errors = result.rebin(4, 200).integration_error
    # One part in 6 of the sky, with as many randoms as galaxies. The usual split has 33 such sets.
    parts = []
    for points, weights in (draw(1_550_000, seed) for seed in (0, 1)):
        ra = np.degrees(np.arctan2(points[:, 1], points[:, 0]))
        dec, kept = np.degrees(np.arcsin(sky.directions(points)[:, 2])), ra < 92 / 6
        parts.append([column[kept] for column in (ra, dec, sky.distances(points), weights)])
    common = {"is_comoving_dist": True, "weight_type": "pair_product", "weights1": parts[0][3]}
    crossed = dict(zip(("RA2", "DEC2", "CZ2", "weights2"), parts[1], strict=True))
    edges = np.append(1e-3, bins.edges[1:])
    auto, cross = (
        6 * timed(lambda a=a, o=o: DDsmu_mocks(a, 1, 2, 1.0, 100, edges, *parts[0][:3], **o))[0]
        for a, o in ((1, common), (0, common | crossed))
    )
    start_table("Galaxies", "Randoms", "DD", "First", "Second", "Monopole's error", "Corrfunc")
    row(
        len(data),
        len(store),
        dd,
        f"{sorting:.0f} + {first:.0f} ({(sorting + first) / dd:.1f}x)",
        f"{second:.0f} ({second / dd:.1f}x)",
        f"{np.median(errors):.1e} (worst {errors.max():.1e})",
        f"{auto + 33 * (auto + cross):.0f}",
    )


def bias(seeds: int, tolerance: float) -> None:
    """xi on the sky in a cap of 35 degrees, whose DR and RR have closed forms."""
    radius, edges = np.radians(35), np.linspace(2, 10, 9)
    cap = dx.Survey(dx.SkyRectangle((0, 360), (55, 90)))

    def angle(opposite, a, b):
        cosine = (np.cos(opposite) - np.cos(a) * np.cos(b)) / (np.sin(a) * np.sin(b))
        return np.arccos(cosine.clip(-1, 1))

    def in_bins(heights: np.ndarray) -> np.ndarray:
        """From the area that the cap shares with one around each point."""
        apart, other = np.arccos(heights), np.radians(edges)[:, None]
        sectors = np.cos(radius) * angle(other, apart, radius)
        sectors += np.cos(other) * angle(radius, apart, other)
        halves = np.pi - angle(apart, radius, other) - sectors
        return np.diff(halves.mean(axis=1)) / (np.pi * (1 - np.cos(radius)))

    rr, runs, right = in_bins(1 - (np.arange(10**5) + 0.5) / 10**5 * (1 - np.cos(radius))), [], []
    options = {"bins": dx.ThetaBins(edges), "window": cap, "dr": dx.Rings(), "rr": dx.Rings()}
    for seed in range(seeds):
        data = cap.sample(100_000, sequence="random", seed=seed)
        runs.append(run := dx.correlate(data, tolerance=tolerance, seed=seed, **options).compute())
        dr = in_bins(data.positions.compute()[:, 2])
        right.append((run.dd.normalized - 2 * dr) / rr + 1)
    misses = np.array([run.xi for run in runs]) - right
    ratios = rms(misses, 0) / rms([run.integration_error for run in runs], 0)
    start_table("Rows on lattices", "True / reported error", "By bin")
    overall = rms(misses) / rms([run.integration_error for run in runs])
    row(runs[0].rr.row_methods.count("lattices"), overall, ratios.round(2).tolist())
    print("The mean miss in each bin, x 1e5:", (misses.mean(axis=0) * 1e5).round(1))
    print("Its error:", (misses.std(axis=0) / seeds**0.5 * 1e5).round(1))


def sdss(tolerance: float | str) -> None:
    """wp of the volume-limited sample, against Zehavi et al. (2011) for Mr < -20."""
    path = DATA / "sdss-dr7-vollim/vollim_dr7_cbp_102709.fits"
    footprint = dx.read_footprint(DATA / "masks-mangle/DR8.SDSS.ply", binary=True)
    footprint &= dx.SkyRectangle((109, 262), (-4, 70))
    footprint -= dx.SkyRectangle((248, 270), (50, 70)) | dx.SkyRectangle((238, 255), (-2, 1.5))
    radial = dx.RadialSelection.constant(redshifts=(0, 0.107), cosmology=0.31)
    window, data = dx.Survey(footprint, radial), dx.read_catalog(path, cosmology=0.31)
    bins = dx.RpPiBins(10 ** np.linspace(-0.875, 1.725, 14), np.linspace(0, 60, 31))
    options = {"bins": bins, "window": window, "outside": "drop", "tolerance": tolerance}
    calls = [dx.count_pairs(data, bins=bins).compute] + [
        lambda k=k: dx.correlate(data, jackknife=k, **options).compute() for k in (None, 100)
    ]
    seconds, (*_, result) = in_turns(calls, TURNS)
    rp, wp, error = np.loadtxt(DATA / "sdss-dr7-vollim/zehavi2011_table8.dat")[:, [0, 9, 10]].T
    pulls = ((result.wp(60) - wp) / error)[rp > 0.5]
    start_table("Galaxies kept", "DD [s]", "wp [s]", "With 100 regions [s]", "Pulls above 0.5")
    kept = f"{result.info['galaxies'][0]} of {len(fits.getdata(path))}"
    row(kept, *seconds, pulls.round(1).tolist())
    poisson = (1 + result.xi) / np.sqrt(result.dd.counts / 2)
    print("Integration / Poisson error, at worst:", np.nanmax(result.integration_error / poisson))


def jackknife() -> None:
    start_table("Window", "DD [s]", "Without [s]", "With 100 regions [s]")
    truth, points = np.load(STUDY / "truth.npz"), ragged().draw(5_000_000, seed=7)
    radial = dx.RadialSelection.constant(distances=(1150, 1750))
    patch = dx.Survey(dx.SkyRectangle((-35, 35), (-30, 30)), radial)
    cases = {
        "Randoms": (truth["galaxies"].astype(float), dx.Survey.from_randoms(points), 3e-4),
        "Mask": (patch.sample(100_000, sequence="random"), patch, 1e-4),
    }
    for name, (data, window, tolerance) in cases.items():
        jobs = [dx.count_pairs(data, bins=EDGES)] + [
            dx.correlate(data, bins=EDGES, window=window, tolerance=tolerance, jackknife=regions)
            for regions in (None, 100)
        ]
        row(name, *in_turns([job.compute for job in jobs], TURNS)[0])
    points, edges = np.random.default_rng(0).random((400_000, 3)) * 1000, np.linspace(0, 150, 31)
    for box in (dx.Box(1000), dx.Box(1000, periodic=True)):
        jobs = [dx.correlate(points, bins=edges, window=box, jackknife=k) for k in (None, 100)]
        calls = [job.compute for job in [dx.count_pairs(points, bins=edges), *jobs]]
        row(box, *in_turns(calls, TURNS)[0])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("studies", nargs="+")
    parser.add_argument("--tolerance", type=float)
    parser.add_argument("--seeds", type=int, default=100)
    args = parser.parse_args()
    warnings.simplefilter("always", dx.DaskxiWarning)
    start_report()
    studies = {
        "study": lambda: study(args.tolerance or "auto"),
        "real": real,
        "desi": lambda: desi(args.tolerance or 1.5e-4),
        "bias": lambda: bias(args.seeds, args.tolerance or 2e-4),
        "sdss": lambda: sdss(args.tolerance or "auto"),
        "jackknife": jackknife,
    }
    for name in args.studies:
        studies[name]()


if __name__ == "__main__":
    main()
