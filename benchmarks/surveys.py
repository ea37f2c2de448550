"""Real masks and surveys: windows against random catalogues, in accuracy and in time."""

import argparse
import itertools
import warnings

import numpy as np
from timing import DATA, rms, row, start_report, start_table, timed

import daskxi as dx
from daskxi.sky import unit_vectors

HEALPIX = DATA / "masks-healpix/mask_lss.fits"


def cmass(depth: float = 1.0) -> dx.RadialSelection:
    """BOSS CMASS, with its redshifts scaled by `depth`."""
    z, density = np.loadtxt(DATA / "nz/cmass-dr10v5-ngc.zsel").T
    return dx.RadialSelection.from_table(z * depth, density, kind="density", cosmology=0.31)


class Randoms:
    """Drawn by rejection, with healpy and pymangle looking up the masks."""

    def __init__(self, mask: str, radial: dx.RadialSelection) -> None:
        self.mask, self.radial, self.rng = mask, radial, np.random.default_rng(0)
        self.masses = np.cumsum(
            np.convolve(radial.densities * radial.distances**2, [0.5, 0.5], "valid")
        )
        if mask == "healpix":
            import healpy

            values = healpy.read_map(HEALPIX)
            self.weight = lambda ra, dec: values[healpy.ang2pix(256, ra, dec, lonlat=True)]
            self.footprint = dx.read_footprint(HEALPIX, frame="equatorial")
            self.box = (0, 360, -1, 1)
        else:
            import pymangle

            path = str(DATA / "masks-mangle/DR14.LRG_N.ply")
            self.weight = pymangle.Mangle(path).weight
            self.footprint, self.box = dx.read_footprint(path), (105, 265, 0.35, 0.9)
        self.window = dx.Survey(self.footprint, radial)

    def draw(self, size: int) -> np.ndarray:
        found = np.empty((0, 2))
        while len(found) < size:
            ra = self.rng.uniform(*self.box[:2], size)
            dec = np.degrees(np.arcsin(self.rng.uniform(*self.box[2:], size)))
            kept = self.rng.random(size) < self.weight(ra, dec)
            found = np.vstack([found, np.column_stack([ra, dec])[kept]])
        r = np.interp(
            self.rng.random(size) * self.masses[-1],
            np.append(0, self.masses),
            self.radial.distances,
        )
        return unit_vectors(*found[:size].T) * r[:, None]


def accuracy(seeds: int) -> None:
    start_table(
        "Mask",
        "Randoms' noise in DR, RR",
        "Largest difference [sigma]",
        "True / reported error",
        "Largest bias [sigma]",
        "True error / tolerance",
    )
    edges, tolerance = np.array([1, 5, 15, 40, 100]), 2e-3
    for mask in ("healpix", "mangle"):
        randoms = Randoms(mask, cmass())
        data = dx.Catalog.from_arrays(randoms.draw(3000))
        data = data.subset(lambda rows, window=randoms.window: window.density(rows.T.copy()) > 0)
        sets = [
            dx.correlate(data, bins=edges, randoms=randoms.draw(size)).compute()
            for size in [400_000 if mask == "healpix" else 100_000] * 12
        ]
        best = dx.correlate(
            data, bins=edges, window=randoms.window, tolerance=tolerance / 8, seed=10**6
        ).compute()
        noises, pulls = [], []
        for term in ("DR", "RR"):
            counted = np.array([result.terms[term].normalized for result in sets])
            noise = counted.std(axis=0, ddof=1) / len(sets) ** 0.5
            noises.append(f"{np.median(noise / counted.mean(axis=0)):.0e}")
            pulls.append(
                np.abs(counted.mean(axis=0) - best.terms[term].normalized)
                / np.hypot(noise, best.terms[term].error)
            )
        runs = [
            dx.correlate(
                data, bins=edges, window=randoms.window, tolerance=tolerance, seed=seed
            ).compute()
            for seed in range(seeds)
        ]
        misses = np.array([run.xi - best.xi for run in runs])
        ratios = rms(misses, 0) / np.hypot(
            rms([run.integration_error for run in runs], 0), best.integration_error
        )
        bias = np.abs(misses.mean(axis=0)) / np.hypot(
            misses.std(axis=0) / seeds**0.5, best.integration_error
        )
        row(
            mask,
            ", ".join(noises),
            np.max(pulls),
            f"{ratios.min():.2f} to {ratios.max():.2f}",
            bias.max(),
            rms(misses, 0).max() / tolerance,
        )


def speed(sets: int) -> None:
    """Best practice is DD once, and DR and RR for each of 50 sets as large as the catalogue."""
    from Corrfunc.theory import DD

    start_table("n(z)", "daskxi [s]", "Its error", "Corrfunc [s]", "Its error", "Ratio")
    edges = np.r_[1e-6, np.linspace(5, 200, 40)]
    for label, depth in (("CMASS", 1.0), ("CMASS at 0.4 of its redshifts", 0.4)):
        randoms = Randoms("healpix", cmass(depth))
        data = randoms.draw(200_000)
        ours, result = timed(
            lambda data=data, window=randoms.window: dx.correlate(
                data, bins=edges, window=window
            ).compute()
        )

        def count(a: np.ndarray, b: np.ndarray | None = None) -> tuple[float, np.ndarray]:
            first = a.T.copy()
            second = {} if b is None else dict(zip(("X2", "Y2", "Z2"), b.T.copy(), strict=True))
            seconds, found = timed(
                lambda: DD(b is None, 2, edges, *first, periodic=False, **second)
            )
            return seconds, found["npairs"] / (len(a) * (len(a) - 1 if b is None else len(b)))

        dd_seconds, dd = count(data)
        runs = [
            (count(data, points), count(points)) for points in map(randoms.draw, [len(data)] * sets)
        ]
        theirs = dd_seconds + 50 * np.mean([dr[0] + rr[0] for dr, rr in runs])
        errors = rms([(dd - 2 * dr[1]) / rr[1] + 1 - result.xi for dr, rr in runs], 0) / 50**0.5
        shown = [
            f"{np.median(e):.1e} (worst {e.max():.1e})" for e in (result.integration_error, errors)
        ]
        row(label, ours, shown[0], theirs, shown[1], f"{theirs / ours:.0f}x")


def _compare(label: str, data: dx.Catalog, window: dx.Survey, counted: dx.Result) -> None:
    found = dx.correlate(
        data, bins=counted.bins, window=window, outside="drop", tolerance=1e-3
    ).compute()
    row(label, *[f"{difference:+.4f}" for difference in found.xi - counted.xi])


def _made_separable(randoms: dx.Catalog) -> dx.Catalog:
    """The same weighted directions, each at the distance of another random."""
    points, weights = randoms.positions.compute(), randoms.weights.compute()
    radii = np.linalg.norm(points, axis=1, keepdims=True)
    drawn = np.random.default_rng(0).choice(radii, len(radii), p=weights / weights.sum())
    return dx.Catalog.from_arrays(points / radii * drawn, weights)


def real() -> None:
    """The randoms' noise is the scatter of xi among catalogues like them, drawn in the window."""
    warnings.simplefilter("ignore", dx.DaskxiWarning)
    gama = [
        dx.read_catalog(DATA / f"gama-g15/{name}_galaxies", cosmology=0.3)
        for name in ("real", "random")
    ]
    lens = [
        dx.read_catalog(DATA / f"2dflens/*{name}.pqt", weight="wei", cosmology=0.3)
        for name in ("data", "5x")
    ]
    rectangle, estimate = dx.SkyRectangle((211.5, 223.5), (-2, 3)), dx.RadialSelection.from_catalog
    gama_windows = {"n(z) of the randoms": dx.Survey(rectangle, estimate(gama[1], smoothing=3))}
    gama_windows.update(
        {
            f"n(z) of the galaxies, smoothed by {s}": dx.Survey(
                rectangle, estimate(gama[0], smoothing=s)
            )
            for s in (50, 14, 3)
        }
    )
    lens_windows = {
        f"nside {nside}": dx.Survey.from_randoms(lens[1], nside=nside)
        for nside in (128, 32, 64, 256, 512)
    }
    surveys = {
        "GAMA G15": (gama, [0.5, 1, 2, 4, 8, 16, 32], gama_windows),
        "2dFLenS": (lens, [3, 9, 15, 21, 33, 60, 100], lens_windows),
    }
    for name, ((data, randoms), edges, windows) in surveys.items():
        counted = dx.correlate(data, bins=edges, randoms=randoms).compute()
        start_table(name, *[f"{lo} to {hi}" for lo, hi in itertools.pairwise(edges)])
        row("xi from its randoms", *[f"{xi:.4f}" for xi in counted.xi])
        window = next(iter(windows.values()))
        others = [
            dx.correlate(
                data, bins=edges, randoms=window.sample(len(randoms), sequence="random", seed=s)
            )
            .compute()
            .xi
            for s in range(16)
        ]
        row("their noise", *[f"{noise:.4f}" for noise in np.std(others, axis=0, ddof=1)])
        shuffled = dx.correlate(data, bins=edges, randoms=_made_separable(randoms)).compute()
        row("randoms with shuffled distances", *[f"{d:+.4f}" for d in shuffled.xi - counted.xi])
        for label, window in windows.items():
            _compare(label, data, window, counted)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("studies", nargs="*", default=["accuracy", "speed", "real"])
    parser.add_argument("--seeds", type=int, default=100)
    parser.add_argument("--sets", type=int, default=2, help="of the 50, to time")
    args = parser.parse_args()
    start_report()
    studies = {
        "accuracy": lambda: accuracy(args.seeds),
        "speed": lambda: speed(args.sets),
        "real": real,
    }
    for name in args.studies:
        studies[name]()


if __name__ == "__main__":
    main()
