"""The cases of Kerscher (2022), Tables 1 to 3, and the cost of 20 bins at 1e-4.

All three estimators run on daskxi's own kernels, on a Thomas process of the paper's size.
Errors are the rms of xi less its exact value, over several seeds.
"""

import argparse
from typing import NamedTuple

import numpy as np
from timing import rms, row, start_report, start_table, timed

import daskxi as dx
from daskxi.mocks import ThomasProcess

SIDE = 325.0
# A standard run with more pairs than this is made smaller, and extrapolated.
MAX_PAIRS = 4e8


class Case(NamedTuple):
    """The paper's sizes: randoms for RR, each of two sets, randoms for DR, shared offsets."""

    galaxies: int
    thin: bool
    edges: tuple[float, float]
    target: float
    sizes: tuple[float, float, float, float]


CASES = {
    "I": Case(10_429, False, (100, 105), 1e-2, (7e3, 8e2, 7e3, 70)),
    "II": Case(10_429, False, (100, 105), 1e-3, (6e5, 8e3, 6e5, 600)),
    "III": Case(10_429, False, (100, 105), 1e-4, (1e7, 7e4, 1e7, 4e3)),
    "IV": Case(10_429, False, (30, 35), 1e-3, (3e5, 2e4, 1e6, 200)),
    "V": Case(10_429, True, (30, 35), 1e-3, (3e5, 4e3, 3e6, 6e3)),
    "VI": Case(10_429, False, (5, 10), 1e-2, (6e3, 3e3, 1e5, 50)),
    "VII": Case(10_429, False, (5, 10), 1e-3, (6e4, 3e4, 7e6, 40)),
    "VIII": Case(10_429, True, (5, 10), 1e-2, (4e3, 9e2, 1e5, 40)),
    "IX": Case(10_429, True, (5, 10), 1e-3, (8e4, 3e3, 2e7, 5e3)),
    "X": Case(100_000, False, (2, 3), 1e-2, (3e5, 1.5e5, 4e5, 1)),
    "XI": Case(1_360_000, False, (2, 3), 1e-2, (3e5, 1.5e5, 3e5, 1)),
}


def mock(galaxies: int, thin: bool = False) -> tuple[dx.Catalog, dx.Box]:
    points = ThomasProcess(galaxies * 0.4 / SIDE**3, 3, 6 if galaxies < 10**5 else 1.5).sample(
        SIDE
    )[:galaxies]
    box = dx.Box([SIDE, SIDE / 10, SIDE / 10] if thin else SIDE)
    return dx.Catalog.from_arrays(points[(points < box.size).all(axis=1)]), box


def measure(
    data: dx.Catalog, box: dx.Box, edges: object, seeds: int, **options: object
) -> tuple[float, np.ndarray]:
    """The median seconds of a whole estimate, and the true rms error of each bin."""
    exact = dx.correlate(data, bins=edges, window=box).compute().xi
    runs = [
        timed(dx.correlate(data, bins=edges, window=box, seed=seed, **options).compute)
        for seed in range(seeds)
    ]
    return float(np.median([seconds for seconds, _ in runs])), rms(
        [result.xi - exact for _, result in runs], axis=0
    )


def paper_methods(two_sets: float, offsets: float) -> dict[str, object]:
    return {
        "rr": dx.TwoSets(round(two_sets), repeats=1),
        "dr": dx.Shells(round(offsets), shared=True, repeats=1),
    }


def standard(case: Case, data: dx.Catalog, box: dx.Box, seeds: int) -> tuple[str, str]:
    share = dx.expected_rr(box, bins=[0, case.edges[1]]).compute().normalized[0]
    sizes = np.array([case.sizes[0], case.sizes[2]])
    used = np.minimum(
        sizes, [(2 * MAX_PAIRS / share) ** 0.5, min(MAX_PAIRS / share / len(data), 1e6)]
    ).round()
    dd_seconds, _ = measure(data, box, case.edges, 1)
    seconds, variance = dd_seconds, 0.0
    for term, size, run, power in zip(("rr", "dr"), sizes, used, (2, 1), strict=True):
        time, error = measure(
            data, box, case.edges, seeds, **{term: dx.Points(run, "random", repeats=1)}
        )
        seconds += max(time - dd_seconds, 0) * (size / run) ** power
        variance += error[0] ** 2 * run / size
    mark = "*" if (used < sizes).any() else ""
    return f"{seconds:.3g}{mark}", f"{variance**0.5:.1e}{mark}"


def twenty_bins(seeds: int) -> None:
    """The paper's sizes for our true error follow from its 1/n law, and are then run once."""
    (data, box), edges = mock(10_429), np.linspace(5, 105, 21)
    dd = timed(dx.count_pairs(data, bins=edges).compute)[0]
    ours, error = measure(data, box, edges, seeds, dr=dx.Shells(), rr=dx.Shells())
    start_table("20 bins, 5 to 105", "Sizes", "DR and RR [s]", "Worst true error")
    row("`Shells()`", "from the tolerance", ours - dd, f"{error.max():.1e}")
    sizes = []
    for term, size in (("rr", 32_000), ("dr", 64)):
        seconds, found = measure(
            data, box, edges, 2 * seeds, **{term: paper_methods(size, size)[term]}
        )
        row(f"The paper's {term.upper()} alone", size, seconds - dd, f"{found.max():.1e}")
        sizes.append(size * found.max() / error.max())
    seconds, found = measure(data, box, edges, 1, **paper_methods(*sizes))
    row(
        "The paper's, one run",
        f"{sizes[0]:,.0f} and {sizes[1]:,.0f}",
        seconds - dd,
        f"{found.max():.1e}",
    )
    print(f"\nRatio: {(seconds - dd) / (ours - dd):.0f}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", default=[*CASES, "bins"], help="I to XI, or bins")
    parser.add_argument("--seeds", type=int, default=4)
    args = parser.parse_args()
    start_report(
        "Case", "Target", "Standard [s]", "Error", "Paper's [s]", "Error", "`Shells()` [s]", "Error"
    )
    for name in filter(CASES.__contains__, args.cases):
        case = CASES[name]
        data, box = mock(case.galaxies, case.thin)
        paper = measure(
            data, box, case.edges, args.seeds, **paper_methods(case.sizes[1], case.sizes[3])
        )
        ours = measure(
            data, box, case.edges, args.seeds, dr=dx.Shells(), rr=dx.Shells(), tolerance=case.target
        )
        cells = [cell for seconds, error in (paper, ours) for cell in (seconds, f"{error[0]:.1e}")]
        row(name, f"{case.target:.0e}", *standard(case, data, box, args.seeds), *cells)
    if "bins" in args.cases:
        twenty_bins(args.seeds)


if __name__ == "__main__":
    main()
