"""For docs/windows.md: what the check of a window finds, and what a fitted n(z) removes."""

import argparse
import itertools
import re
import warnings
from collections.abc import Callable

import numpy as np
from timing import DATA, in_turns, rms, row, start_report, start_table

import daskxi as dx
from daskxi import sky
from daskxi.checks.matching import check_window
from daskxi.execution import Runner
from daskxi.mocks import ThomasProcess

PATCH = dx.SkyRectangle((-30, 30), (-25, 25))
EDGES = np.array([5.0, 10, 20, 40, 80, 160])


def selections() -> dict[str, dx.RadialSelection]:
    def table(z: np.ndarray, values: np.ndarray, kind: str) -> dx.RadialSelection:
        return dx.RadialSelection.from_table(z, values, kind=kind, cosmology=0.31)

    z, cmass = np.loadtxt(DATA / "nz/cmass-dr10v5-ngc.zsel").T
    near, cut = np.linspace(0.005, 0.4, 400), np.linspace(0.2, 0.5, 601)
    return {
        "peaked (CMASS)": table(z, cmass, "density"),
        "flux-limited": table(near, near**2 * np.exp(-((near / 0.11) ** 1.5)), "dndz"),
        "sharply cut": table(cut, np.where(cut < 0.4, 1 + 2 * cut, 0.3), "density"),
    }


def clustered(window: dx.Survey, size: int, seed: int) -> dx.Catalog:
    """Clouds of 4 Mpc/h within clouds of 15, with xi about 1 at 6 Mpc/h and 0.05 at 25."""
    rng = np.random.default_rng(seed)
    corners = window.sample(4096).positions.compute()
    lo, hi = corners.min(axis=0) - 60, corners.max(axis=0) + 60
    centers = ThomasProcess(6e-5, 5, 15.0).sample(hi - lo, seed) + lo
    members = size / window.mapped_mass / 3e-4
    points = centers.repeat(rng.poisson(members, len(centers)), axis=0)
    points += rng.normal(0, 4, points.shape)
    return dx.Catalog.from_arrays(points[rng.random(len(points)) < window.density(points.T.copy())])


def warned_offset(job: Callable[[], object]) -> float | None:
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        job()
    found = [m for w in caught if (m := re.search(r"xi by about (\S+)", str(w.message)))]
    return float(found[0][1]) if found else None


def checked(galaxies: dx.Catalog, window: dx.Survey) -> float | None:
    return warned_offset(lambda: check_window(galaxies, window, Runner()))


def distorted(galaxies: dx.Catalog, kind: str, offset: float, seed: int) -> dx.Catalog:
    """Thinned by a wave whose mean square is `offset`."""
    points = galaxies.positions.compute()
    along = (
        sky.distances(points) / 90
        if kind == "radial"
        else np.arctan2(points[:, 1], points[:, 0]) * 9
    )
    kept = (1 + np.sqrt(2 * offset) * np.sin(along)) / (1 + np.sqrt(2 * offset))
    return dx.Catalog.from_arrays(
        points[np.random.default_rng([seed, 1]).random(len(points)) < kept]
    )


def check(seeds: int) -> None:
    z, density = np.loadtxt(DATA / "nz/cmass-dr10v5-ngc.zsel").T
    radial = dx.RadialSelection.from_table(
        z, density, kind="density", cosmology=0.31, redshifts=(0.43, 0.7)
    )
    large = dx.Survey(PATCH, radial)
    small = dx.Survey(
        dx.SkyRectangle((0, 30), (0, 20)), dx.RadialSelection.constant(distances=(100, 450))
    )
    start_report("Sample", "Mismatch", f"Warned, of {seeds}", "Mean offset given")
    cases = {
        "108,000 unclustered": (large, lambda s: large.sample(108_000, sequence="random", seed=s)),
        "108,000 clustered": (large, lambda s: clustered(large, 108_000, s)),
        "20,000 clustered, small": (small, lambda s: clustered(small, 20_000, s)),
    }
    for name, (window, make) in cases.items():
        mocks = [make(seed) for seed in range(seeds)]
        for kind in ("none", "radial", "angular") if window is large else ("none",):
            offsets = [
                checked(mock if kind == "none" else distorted(mock, kind, 0.003, k), window)
                for k, mock in enumerate(mocks)
            ]
            found = [offset for offset in offsets if offset]
            row(name, kind, len(found), float(np.mean(found)) if found else "")
    galaxies = large.sample(100_000, sequence="random")
    calls = (
        lambda: checked(galaxies, large),
        dx.count_pairs(galaxies, bins=range(0, 205, 5)).compute,
    )
    print("\nSeconds for the check, and for DD to 200 Mpc/h:", in_turns(calls, 5)[0].round(3))


def fitted(seeds: int) -> None:
    start_report()
    start_table("n(z)", "Sample", *(f"{lo:g}-{hi:g}" for lo, hi in itertools.pairwise(EDGES)))
    for name, radial in selections().items():
        true = dx.Survey(PATCH, radial)
        makers = {"unclustered": lambda s, w=true: w.sample(100_000, sequence="random", seed=s)}
        if name != "flux-limited":
            makers["clustered"] = lambda s, w=true: clustered(w, 100_000, s)
        for kind, make in makers.items():
            changes = []
            for galaxies in map(make, range(seeds)):
                own = dx.Survey(PATCH, dx.RadialSelection.from_catalog(galaxies))
                right, found = (
                    dx.correlate(galaxies, bins=EDGES, window=w, tolerance=1e-4).compute().xi
                    for w in (true, own)
                )
                changes.append(found - right)
            cells = zip(np.mean(changes, axis=0), rms(changes, axis=0), strict=True)
            row(name, kind, *(f"{mean * 1e4:+.1f} ({spread * 1e4:.1f})" for mean, spread in cells))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("what", choices=["check", "fitted"])
    parser.add_argument("--seeds", type=int, default=100)
    args = parser.parse_args()
    {"check": check, "fitted": fitted}[args.what](args.seeds)
