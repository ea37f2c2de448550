"""Real masks: windows against random catalogues, in accuracy and in time.

It needs corrfunc, healpy and pymangle.
"""

import argparse
from functools import partial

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


def _measure(data: np.ndarray, edges: np.ndarray, window: dx.Survey, seed: int) -> dx.Result:
    return dx.correlate(data, bins=edges, window=window, seed=seed).compute()


def speed(sets: int) -> None:
    """Best practice is DD once, and DR and RR for each of 50 sets as large as the catalogue."""
    from Corrfunc.theory import DD

    start_table("n(z)", "daskxi [s]", "Its error", "Corrfunc [s]", "Its error", "Ratio")
    edges = np.r_[1e-6, np.linspace(5, 200, 40)]
    for label, depth in (("CMASS", 1.0), ("CMASS at 0.4 of its redshifts", 0.4)):
        randoms = Randoms("healpix", cmass(depth))
        data = randoms.draw(200_000)

        def count(a: np.ndarray, b: np.ndarray | None = None) -> tuple[float, np.ndarray]:
            first = a.T.copy()
            second = {} if b is None else dict(zip(("X2", "Y2", "Z2"), b.T.copy(), strict=True))
            seconds, found = timed(
                lambda: DD(b is None, 2, edges, *first, periodic=False, **second)
            )
            return seconds, found["npairs"] / (len(a) * (len(a) - 1 if b is None else len(b)))

        dd_seconds, dd = count(data)
        runs, times = [], []
        # They take turns, so that a drift of the machine's speed meets both.
        for seed in range(sets):
            seconds, result = timed(partial(_measure, data, edges, randoms.window, seed))
            times.append(seconds)
            points = randoms.draw(len(data))
            runs.append((count(data, points), count(points)))
        ours = np.mean(times)
        theirs = dd_seconds + 50 * np.mean([dr[0] + rr[0] for dr, rr in runs])
        errors = rms([(dd - 2 * dr[1]) / rr[1] + 1 - result.xi for dr, rr in runs], 0) / 50**0.5
        shown = [
            f"{np.median(e):.1e} (worst {e.max():.1e})" for e in (result.integration_error, errors)
        ]
        row(label, ours, shown[0], theirs, shown[1], f"{theirs / ours:.0f}x")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("studies", nargs="*", default=["accuracy", "speed"])
    parser.add_argument("--seeds", type=int, default=100)
    parser.add_argument("--sets", type=int, default=5, help="of the 50, to time")
    args = parser.parse_args()
    start_report()
    studies = {
        "accuracy": lambda: accuracy(args.seeds),
        "speed": lambda: speed(args.sets),
    }
    for name in args.studies:
        studies[name]()


if __name__ == "__main__":
    main()
