"""Are the integration errors honest, how do they fall with n, and is the jackknife right?"""

import argparse
import itertools
import json
import warnings

import numpy as np
from timing import DATA, rms, row, start_report, start_table

import daskxi as dx
from daskxi.mocks import ThomasProcess

CASES = json.loads((DATA.parent / "reference/geometry.json").read_text())
WINDOWS = {
    "cube": dx.Box(325),
    "thin_box": dx.Box([325, 32.5, 32.5]),
    "sphere_with_selection": dx.Sphere(
        150, selection=lambda x: np.exp(-(x**2).sum(axis=1) / 75**2)
    ),
}


def honesty(seeds: int, tolerance: float) -> None:
    # The reference points do not follow the selection, which is no matter for the integrals.
    warnings.filterwarnings("ignore", "The galaxies and the window do not match")
    start_table("Window", "True / reported error", "Largest bias [sigma]", "True error / tolerance")
    for name, window in WINDOWS.items():
        case = CASES[name]
        options = {
            "bins": case["edges"],
            "window": window,
            "dr": dx.Shells(),
            "rr": dx.Shells(),
            "tolerance": tolerance,
        }
        runs = [
            dx.correlate(case["points"], seed=seed, **options).compute(scheduler="sync")
            for seed in range(seeds)
        ]
        truth = (runs[0].dd.normalized - 2 * np.array(case["dr"])) / case["rr"] + 1
        misses = np.array([run.xi - truth for run in runs])
        ratios = rms(misses, 0) / rms([run.integration_error for run in runs], 0)
        bias = np.abs(misses.mean(axis=0)) / misses.std(axis=0) * seeds**0.5
        row(
            name,
            f"{ratios.min():.2f} to {ratios.max():.2f}",
            bias.max(),
            (rms(misses, 0) / np.maximum(1, np.abs(truth))).max() / tolerance,
        )


def slopes() -> None:
    start_table("Method", *WINDOWS)
    methods = {
        "RR, `Points`, random": ("rr", lambda n: dx.Points(n, "random"), 1000),
        "RR, `TwoSets`": ("rr", dx.TwoSets, 500),
        "RR, `Shells`": ("rr", dx.Shells, 1024),
        "DR, `Points`, random": ("dr", lambda n: dx.Points(n, "random"), 2000),
        "DR, `Points`, Halton": ("dr", dx.Points, 2000),
        "DR, `Shells`, shared": ("dr", lambda n: dx.Shells(n, shared=True), 32),
        "DR, `Shells`": ("dr", dx.Shells, 32),
    }
    for label, (term, method, smallest) in methods.items():
        sizes, found = smallest * np.array([1, 4, 16]), []
        for name, window in WINDOWS.items():
            case = CASES[name]
            arguments = (window,) if term == "rr" else (case["points"], window)
            integral = getattr(dx, f"expected_{term}")
            runs = [
                integral(*arguments, bins=case["edges"], method=method(int(n))).compute(
                    scheduler="sync"
                )
                for n in sizes
            ]
            errors = [np.log(rms(run.estimates / case[term] - 1, 0)).mean() for run in runs]
            found.append(f"{np.polyfit(np.log(sizes), errors, 1)[0]:.2f}")
        row(label, *found)


def jackknife(mocks: int) -> None:
    process, box, edges = ThomasProcess(2e-4, 4, 4), dx.Box(200), np.array([2, 5, 10, 20, 30, 45])
    options = {"bins": edges, "window": box, "jackknife": 64}
    first = dx.correlate(
        process.sample(200), rr=dx.Shells(2**15), dr=dx.Shells(1), **options
    ).compute()
    # Cut from a larger box, so that the number of galaxies scatters as in a survey.
    samples = (
        points[(points < 200).all(axis=1)]
        for points in (process.sample(260, seed) for seed in range(mocks))
    )
    runs = [
        dx.correlate(data, rr=first, dr=dx.Shells(16, repeats=1), seed=seed, **options).compute(
            scheduler="sync"
        )
        for seed, data in enumerate(samples)
    ]
    scatter = np.var([run.xi for run in runs], axis=0, ddof=1)
    start_table(
        "Jackknife variance / true variance",
        *[f"{lo} to {hi}" for lo, hi in itertools.pairwise(edges)],
    )
    for label, alpha in (("default alpha", first.jackknife_alpha), ("alpha = 1", 1.0)):
        variances = [
            dx.Result(run.dd, run.dr, run.rr, jackknife_alpha=alpha).jackknife_error ** 2
            for run in runs
        ]
        row(label, *[f"{ratio:.2f}" for ratio in np.mean(variances, axis=0) / scatter])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("studies", nargs="*", default=["honesty", "slopes", "jackknife"])
    parser.add_argument("--seeds", type=int, default=100)
    parser.add_argument("--tolerance", type=float, default=2e-3)
    args = parser.parse_args()
    start_report()
    studies = {
        "honesty": lambda: honesty(args.seeds, args.tolerance),
        "slopes": slopes,
        "jackknife": lambda: jackknife(2 * args.seeds),
    }
    for name in args.studies:
        studies[name]()


if __name__ == "__main__":
    main()
