"""`gaussian_covariance` against the scatter of mocks, and its time beside the measurement's.

The mocks take about an hour of one core. They are kept in --folder, for the next run.
"""

import argparse
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from covariance_mocks import (
    BETA,
    RAGGED,
    BaoSurvey,
    RaggedSurvey,
    kaiser_xi,
    measured,
    smooth_power,
)
from scipy import linalg
from timing import rms, row, start_report, start_table

import daskxi as dx
from daskxi.mocks import LognormalMocks, example_power

# So many mocks each stand for the data in turn.
OWN = 3


def reduced_chi2(values: np.ndarray, matrix: np.ndarray, used: np.ndarray) -> tuple[float, float]:
    """Its mean about the mocks' mean, and the standard error of that."""
    deviations = (values - values.mean(axis=0))[:, used]
    each = (deviations * np.linalg.solve(matrix[used][:, used], deviations.T).T).mean(axis=1)
    return each.sum() / (len(each) - 1), each.std() / len(each) ** 0.5


def span(values: Any) -> str:
    return f"{np.mean(values):.3f} ({np.min(values):.2f} to {np.max(values):.2f})"


def gaussian(folder: Path, count: int) -> None:
    start_table("Survey", "Mocks", "Galaxies", "Monopole and quadrupole", "With the hexadecapole")
    for name, shape in RAGGED.items():
        survey = RaggedSurvey(*shape)
        values = measured(survey.measure, count, folder / f"{name}.npy")
        # The scatter of the mocks' sizes would pass for an error of the matrix.
        galaxies = min(map(survey.catalog, range(20)), key=lambda c: abs(len(c) - survey.galaxies))
        options = {"bins": survey.bins, "window": survey.window, "multipoles": True}
        job = dx.gaussian_covariance(galaxies, xi=kaiser_xi(smooth_power, BETA), **options)
        matrix, rows = job.compute().matrix, survey.bins.shape[0]
        found = (reduced_chi2(values, matrix, np.arange(k * rows)) for k in (2, 3))
        row(name, len(values), len(galaxies), *("{:.3f} +- {:.3f}".format(*own) for own in found))


def bao_fits(result: dx.Result, monopoles: np.ndarray, matrix: np.ndarray) -> np.ndarray:
    """For each mock, the mean and the width of the likelihood of the dilation."""
    used, alphas = result.bins.edges[:-1] >= 50, np.linspace(0.85, 1.15, 121)
    s, template = result.bins.centers[used], kaiser_xi(example_power, 0)
    white = np.linalg.inv(np.linalg.cholesky(matrix[: len(used), : len(used)][used][:, used]))
    chi2 = []
    for alpha in alphas:
        peak = result.predict(lambda r, mu, a=alpha: template(a * r, mu), multipoles=0)[used]
        design = white @ np.column_stack([peak, s**0, 1 / s, 1 / s**2])
        chi2.append(np.linalg.lstsq(design, white @ monopoles[:, used].T)[1])
    chances = np.exp(-(chi2 - np.min(chi2, axis=0)) / 2)
    means, squares = np.array([alphas, alphas**2]) @ chances / chances.sum(axis=0)
    return np.array([means, np.sqrt(squares - means**2)])


def own_covariances(survey: BaoSurvey, seed: int) -> list[tuple[dx.Result, dx.Covariance]]:
    """In space and on the sky, from one mock's own xi and jackknife."""
    results, found = survey.results(seed, jackknife=60), []
    for data, xi, orders in zip(survey.catalogs(seed), results, (True, None), strict=True):
        options = {"window": survey.window, "multipoles": orders, "shot_noise": "jackknife"}
        found.append((xi, dx.gaussian_covariance(data, bins=xi.bins, xi=xi, **options).compute()))
    return found


def lognormal(folder: Path, count: int) -> None:
    survey = BaoSurvey()
    values, rows = measured(survey.measure, count, folder / "bao.npy"), survey.bins.shape[0]
    poles, angles = np.split(values, [3 * rows], axis=1)
    found = [own_covariances(survey, seed) for seed in range(OWN)]
    start_table(f"Reduced chi^2 of {len(values)} mocks", "Fitted shot noise", "Noise", "Scale of 1")

    def report(label: str, which: int, used: np.ndarray) -> None:
        mocks, each = (poles, angles)[which], [own[which][1] for own in found]
        fitted, noises = np.transpose([reduced_chi2(mocks, own.matrix, used) for own in each])
        unscaled = (np.tensordot(own.shot_noise ** np.arange(-2, 1), own.terms, 1) for own in each)
        plain = [reduced_chi2(mocks, matrix, used)[0] for matrix in unscaled]
        row(label, span(fitted), f"{noises.mean():.3f}", span(plain))

    starts, ends = survey.bins.edges[:-1], survey.bins.edges[1:]
    for lo, hi, kinds in (
        (20, 150, 2),
        (20, 150, 3),
        (0, 10, 2),
        (10, 20, 2),
        (20, 50, 2),
        (50, 150, 2),
    ):
        used = np.flatnonzero(np.tile((starts >= lo) & (ends <= hi), kinds))
        report(f"{kinds} multipoles, {lo} to {hi} Mpc/h", 0, used)
    # At the slice's distance, 20 Mpc/h is 0.84 degrees.
    for lo, hi in ((1, 4), (0, 1)):
        used = np.flatnonzero((survey.angles.centers > lo) & (survey.angles.centers < hi))
        report(f"w(theta), {lo} to {hi} degrees", 1, used)
    scales = np.array([[covariance.shot_noise for _, covariance in own] for own in found])
    print("\nThe fitted scales, in space and on the sky:", *map(span, scales.T))

    start_table("Mock of the covariance", "Mean dilation", "Its scatter", "Fitted error", "Ratio")
    for seed, ((result, covariance), _) in enumerate(found):
        means, errors = bao_fits(result, poles[:, :rows], covariance.matrix)
        scatter = means.std(ddof=1)
        row(seed, f"{means.mean():.4f}", scatter, rms(errors), rms(errors) / scatter)


def cpu_timed(call: Callable[[], Any]) -> tuple[float, Any]:
    start, result = time.process_time(), call()
    return time.process_time() - start, result


def desi() -> None:
    """1.5 million clustered galaxies at 5e-4 (h/Mpc)^3, in a ragged footprint."""
    bins = dx.SMuBins(np.linspace(0, 200, 201), np.linspace(-1, 1, 201))
    survey = RaggedSurvey(60, 28, 1300, 2130, 7e-4, bins)
    options = {"power": example_power, "cell": 12, "bias": 2, "growth_rate": 0.8}
    points = LognormalMocks(survey.plain, galaxies=1.5e6, **options).sample()
    galaxies, fitted = survey.weighted(points), dx.SMuBins(bins.edges[20::4], bins.mu_edges)
    randoms = survey.window.sample(15_000_000, sequence="random")
    windows = {"mask": survey.window, "randoms": dx.Survey.from_randoms(randoms)}
    start_table("Window", "Measurement [CPU s]", "Covariance", "Ratio", "Error", "R_inv of 2 seeds")
    for name, window in windows.items():
        job = dx.correlate(galaxies, bins=bins, window=window, tolerance=1.5e-4)
        seconds, result = cpu_timed(job.compute)
        options = {"bins": fitted, "xi": result, "window": window, "multipoles": True}
        (own, first), (_, second) = (
            cpu_timed(dx.gaussian_covariance(galaxies, seed=seed, **options).compute)
            for seed in (1, 2)
        )
        misses = linalg.eigvalsh(first.matrix, second.matrix) - 1
        row(name, seconds, own, own / seconds, first.error, rms(misses))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("studies", nargs="*", default=["gaussian", "lognormal", "desi"])
    parser.add_argument("--folder", type=Path, default=Path("covariance-mocks"))
    parser.add_argument("--mocks", type=int, help="default: 1,000 Gaussian and 500 lognormal")
    args = parser.parse_args()
    args.folder.mkdir(exist_ok=True)
    start_report()
    studies = {
        "gaussian": lambda: gaussian(args.folder, args.mocks or 1000),
        "lognormal": lambda: lognormal(args.folder, args.mocks or 500),
        "desi": desi,
    }
    for name in args.studies:
        studies[name]()


if __name__ == "__main__":
    main()
