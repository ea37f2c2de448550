"""A figure of the true error of xi against time, beside Corrfunc with split randoms."""

import argparse

import matplotlib.pyplot as plt
import numpy as np
from Corrfunc.theory import DD
from timing import rms, row, start_report, timed
from windows import EDGES, STUDY, ragged

import daskxi as dx

# Corrfunc's sets of randoms, each as large as the catalogue, after which a point is drawn.
SETS = (1, 2, 5, 10, 20)
# The randoms and the tolerance of each of daskxi's points.
OURS = ((200_000, 3e-3), (1_000_000, 1e-3), (2_000_000, 4e-4), (5_000_000, 2e-4))
FROM_BIN = 4


def corrfunc(first: np.ndarray, second: np.ndarray | None = None) -> tuple[float, np.ndarray]:
    edges, own = np.append(1e-6, EDGES[1:]), first.T.copy()
    other = {} if second is None else dict(zip(("X2", "Y2", "Z2"), second.T.copy(), strict=True))
    seconds, found = timed(lambda: DD(not other, 2, edges, *own, periodic=False, **other))
    return seconds, found["npairs"] / len(first) / (len(second) if other else len(first) - 1)


def draw(curves: dict[str, list[tuple[float, float]]], path: str) -> None:
    figure, ax = plt.subplots(figsize=(5.6, 3.2), layout="constrained")
    ax.loglog(*np.transpose(curves["Corrfunc"]), "s-", c="0.45", label="Corrfunc, split randoms")
    ax.loglog(*np.transpose(curves["daskxi"]), "o-", label="daskxi")
    ax.set(xlabel="seconds on two cores", ylabel=r"rms error of $\xi$, 20 to 200 Mpc/$h$")
    ax.minorticks_off()
    seconds, errors = (2, 5, 10, 20, 50, 100), (1e-4, 2e-4, 5e-4, 1e-3, 2e-3)
    ax.set_xticks(seconds, map(str, seconds))
    ax.set_yticks(errors, map(str, errors))
    ax.legend(frameon=False)
    figure.savefig(path, dpi=110)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("figure", help="the PNG file to write")
    figure_path = parser.parse_args().figure
    truth, randoms = np.load(STUDY / "truth.npz"), ragged().draw(5_000_000, seed=7)
    galaxies = truth["galaxies"].astype(float)
    start_report("Code", "Randoms", "Seconds", "rms error of xi")
    dd_seconds, dd = corrfunc(galaxies)
    true = (dd - 2 * truth["dr"]) / truth["rr"] + 1
    curves: dict[str, list[tuple[float, float]]] = {"Corrfunc": [], "daskxi": []}

    def note(code: str, size: int, seconds: float, xi: np.ndarray) -> None:
        curves[code].append((seconds, rms((xi - true)[FROM_BIN:])))
        row(code, size, *curves[code][-1])

    seconds, sums = dd_seconds, np.zeros((2, len(dd)))
    for count, points in enumerate(np.split(randoms[: SETS[-1] * len(galaxies)], SETS[-1]), 1):
        times, terms = zip(corrfunc(galaxies, points), corrfunc(points), strict=True)
        seconds, sums = seconds + sum(times), sums + terms
        if count in SETS:
            note("Corrfunc", count * len(points), seconds, (count * dd - 2 * sums[0]) / sums[1] + 1)
    for size, tolerance in OURS:

        def measure(size: int = size, tolerance: float = tolerance) -> dx.Result:
            window = dx.Survey.from_randoms(randoms[:size])
            return dx.correlate(galaxies, bins=EDGES, window=window, tolerance=tolerance).compute()

        seconds, result = timed(measure)
        note("daskxi", size, seconds, result.xi)
    draw(curves, figure_path)


if __name__ == "__main__":
    main()
