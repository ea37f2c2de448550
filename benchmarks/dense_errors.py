"""`Mesh` against exact counts on clustered mocks: its true error, its bias and its jackknife."""

import argparse
import dataclasses
from typing import Any, NamedTuple

import numpy as np
from timing import cpu_timed, rms, row, start_report

import daskxi as dx
from daskxi.mocks.hierarchy import Hierarchy
from daskxi.windows.pixels import PixelFootprint, pixel_centers

SIDE, CAP = 200.0, np.radians(3)
IN_SPACE, ON_SKY = Hierarchy(3, 3.0, 1.7, 0.3, 5), Hierarchy(2, 5e-5, 0.8, 1e-4, 6)
S = np.arange(2.5, 61, 5)
ANGLES = dx.ThetaBins(np.geomspace(0.02, 2, 15))
# DD is compared alone, so that the other terms may be rough.
ROUGH = {"dr": dx.Shells(0.01, repeats=2), "rr": dx.Shells(100, repeats=2)}


class Case(NamedTuple):
    bins: Any
    window: Any
    size: int
    tolerance: float
    randoms: int = 0


def holed_mask() -> dx.Survey:
    """A cap of pixels of 0.9 arcminutes, of which one in ten is a hole. So are some larger ones."""
    pixels, rng = np.arange(12), np.random.default_rng(0)
    for order in range(1, 13):
        pixels = (4 * pixels[:, None] + np.arange(4)).ravel()
        is_near = pixel_centers(pixels, order)[0] > np.cos(
            min(CAP + 2 * (order < 12) / 2**order, 3)
        )
        pixels = pixels[is_near & (rng.random(len(pixels)) > {9: 0.03, 12: 0.1}.get(order, 0))]
    return dx.Survey(
        PixelFootprint.of_pixels(pixels, np.ones(len(pixels)), 12, "equatorial", "cap")
    )


def drilled(points: np.ndarray) -> np.ndarray:
    """A selection with holes of 3 Mpc/h through the box, and a density that falls along z."""
    cells = (points[:, :2] // 3).astype(int) % 67
    is_open = np.random.default_rng(0).random((67, 67))[cells[:, 0], cells[:, 1]] > 0.1
    return is_open * (1 - points[:, 2] / SIDE / 2).clip(0, 1)


def cases() -> dict[str, Case]:
    box, mask = dx.Box(SIDE, periodic=True), holed_mask()
    rectangle = dx.Survey(dx.SkyRectangle((-2, 2), (-2, 2)))
    smu, rppi = dx.SMuBins(S, np.linspace(0, 1, 11), "z"), dx.RpPiBins(S, np.arange(0, 41, 4), "z")
    return {
        "theta, rectangle": Case(ANGLES, rectangle, 70_000, 5e-4),
        "theta, holes": Case(ANGLES, mask, 70_000, 5e-4),
        "theta, holes, randoms": Case(ANGLES, mask, 55_000, 1e-3, 70_000),
        "s, periodic": Case(S, box, 120_000, 1e-3),
        "s, holes": Case(S, dx.Box(SIDE, selection=drilled), 130_000, 1e-3),
        "s and mu, periodic": Case(smu, box, 90_000, 1e-3),
        "rp and pi, periodic": Case(rppi, box, 90_000, 1e-3),
        "rp and pi, box": Case(rppi, dx.Box(SIDE), 115_000, 1e-3),
    }


def mock(case: Case, seed: int) -> dx.Catalog:
    window, rng = case.window, np.random.default_rng([seed, 1])
    if isinstance(window, dx.Survey):
        points = ON_SKY.on_sky(case.size / window.mass, CAP, seed)
    else:
        points = IN_SPACE.in_box(case.size / SIDE**3 * (1.5 if window.selection else 1), SIDE, seed)
    points = points[rng.random(len(points)) < window.density(points.T.copy())]
    return dx.Catalog.from_arrays(points, rng.uniform(0.5, 1.5, len(points)))


def run(data: dx.Catalog, case: Case, **more: Any) -> tuple[float, dx.Result]:
    job = dx.correlate(data, bins=case.bins, tolerance=case.tolerance, **more)
    return cpu_timed(lambda: job.compute(scheduler="sync", progress=False))


def errors(name: str, case: Case, mocks: int) -> None:
    misses, reported, ratios = [], [], []
    for seed in range(mocks):
        data, options = mock(case, seed), {"window": case.window, "threads": 1, **ROUGH}
        if case.randoms:
            randoms = case.window.sample(case.randoms, sequence="random", seed=seed)
            options = {"randoms": randoms, "threads": 1}
        (quick, found), (slow, exact) = (
            run(data, case, dd=dd, **options) for dd in (dx.Mesh(), None)
        )
        if case.randoms:
            miss, error = found.xi - exact.xi, np.nan_to_num(found.integration_error)
        else:
            # xi is small in these rows, so that DD can stand in for RR.
            miss, error = (
                found.dd.counts / exact.dd.counts - 1,
                found.dd.error / exact.dd.normalized,
            )
        misses.append(np.where(error > 0, miss, np.nan))
        reported.append(error)
        ratios.append(quick / slow)
    miss, error = np.array(misses), np.array(reported)
    is_wide = error > 0
    # The tolerance is that of a row's mean.
    by_row = miss.reshape(*miss.shape[:2], -1).mean(axis=2)
    bias = np.nanmean(by_row[:, np.isfinite(by_row).sum(axis=0) >= mocks / 2], axis=0)
    row(
        name,
        case.tolerance,
        float(is_wide.mean()),
        float(rms(miss[is_wide]) / rms(error[is_wide])),
        float(rms(miss[is_wide] / error[is_wide])),
        float(np.abs(bias).max() / case.tolerance),
        float(np.median(ratios)),
        float(max(ratios)),
    )


def jackknives(name: str, case: Case, mocks: int, regions: int) -> None:
    ratios = []
    for seed in range(mocks):
        data, options = mock(case, seed), {"window": case.window, "jackknife": regions}
        found = run(data, case, dd=dx.Mesh(), **options)[1]
        exact = dataclasses.replace(found, dd=run(data, case, **options, **ROUGH)[1].dd)
        ratios.append((found.jackknife_error / exact.jackknife_error)[found.dd.error > 0])
    off = np.concatenate(ratios) - 1
    row(
        name,
        len(off),
        *(float(f(off)) for f in (np.mean, rms, lambda v: np.abs(v).max()) if len(off)),
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--mocks", type=int, default=30)
    parser.add_argument("--only", default="", help="the cases whose names hold this")
    parser.add_argument("--jackknife", type=int, metavar="REGIONS", help="compare its errors")
    args = parser.parse_args()
    chosen = {name: case for name, case in cases().items() if args.only in name}
    if args.jackknife:
        start_report("Case", "Bins on meshes", "Mean change of the error", "rms", "Largest")
        for name, case in chosen.items():
            if not case.randoms:
                jackknives(name, case, args.mocks, args.jackknife)
        return
    start_report(
        *("Case", "Tolerance", "Share on meshes", "True / reported", "rms of that by bin"),
        *("Largest bias / tolerance", "Time / exact", "At worst"),
    )
    for name, case in chosen.items():
        errors(name, case, args.mocks)


if __name__ == "__main__":
    main()
