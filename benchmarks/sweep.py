"""Look for cases in which Corrfunc is faster, over sizes, reaches, bins and kinds of points."""

import argparse
import functools
import itertools

import dask
import numpy as np
from Corrfunc.mocks import DDtheta_mocks
from Corrfunc.theory import DD
from timing import in_turns, row, start_report
from workloads import THREADS

import daskxi as dx

FACTORS = {
    "size": [10**3, 10**4, 10**5, 10**6, 10**7],
    "reach": [0.001, 0.01, 0.03, 0.1, 0.5],
    "bins": [5, 30, 200, 1000],
    "spacing": ["linear", "log", "irregular"],
    "clustered": [False, True],
    "weighted": [False, True],
    "cross": [False, True],
    "angular": [False, True],
}
# The side of the patch of sky, in degrees, that stands for the unit box.
PATCH = 60


@functools.lru_cache(2)
def make_points(size: int, clustered: bool, seed: int) -> np.ndarray:
    """Clustered: half of the points are in clumps of 500, whose density falls as 1 / r^2."""
    rng = np.random.default_rng(seed)
    points = rng.random((size, 3))
    if clustered:
        centers = np.random.default_rng(0).random((max(size // 1000, 1), 3)) * 0.96 + 0.02
        steps = rng.normal(size=(size // 2, 3))
        steps *= (0.01 * rng.random(len(steps)) / np.linalg.norm(steps, axis=1))[:, None]
        points[: len(steps)] = centers[rng.integers(len(centers), size=len(steps))] + steps
    return points


def make_edges(reach: float, bins: int, spacing: str) -> np.ndarray:
    if spacing == "log":
        return np.geomspace(reach / 300, reach, bins + 1)
    steps = (
        np.ones(bins + 1)
        if spacing == "linear"
        else np.random.default_rng(0).uniform(0.1, 1, bins + 1)
    )
    return np.cumsum(steps) * (reach / steps.sum())


def pairs_in(case: dict) -> float:
    share = np.pi * case["reach"] ** 2 if case["angular"] else 4.2 * case["reach"] ** 3
    clumps = 250 * min(case["reach"] / 0.01, 1) * case["clustered"]
    return case["size"] * (case["size"] * share + clumps) * (1 if case["cross"] else 0.5)


def run(case: dict) -> tuple[float, float]:
    sets = [
        make_points(case["size"], case["clustered"], seed) for seed in (1, 2)[: 1 + case["cross"]]
    ]
    weights = np.random.default_rng(3).random(case["size"]) if case["weighted"] else None
    edges = make_edges(case["reach"], case["bins"], case["spacing"]) * (
        PATCH if case["angular"] else 1
    )
    columns = [
        [PATCH * p[:, 0], PATCH * (p[:, 1] - 0.5)] if case["angular"] else list(p.T.copy())
        for p in sets
    ]

    def ours() -> np.ndarray:
        if case["angular"]:
            catalogs = [dx.Catalog.from_sky(*angles, weights=weights) for angles in columns]
            return dx.count_pairs(*catalogs, bins=dx.ThetaBins(edges)).compute().counts
        return (
            dx.count_pairs(*[dx.Catalog.from_arrays(p, weights) for p in sets], bins=edges)
            .compute()
            .counts
        )

    def corrfunc() -> np.ndarray:
        names = ("RA2", "DEC2") if case["angular"] else ("X2", "Y2", "Z2")
        options = dict(zip(names, columns[1], strict=True)) if case["cross"] else {}
        if case["weighted"]:
            options.update(
                weights1=weights,
                weights2=weights if case["cross"] else None,
                weight_type="pair_product",
            )
        counter = DDtheta_mocks if case["angular"] else functools.partial(DD, periodic=False)
        found = counter(1 - case["cross"], THREADS, edges, *columns[0], **options)
        return found["npairs"] * (found["weightavg"] if case["weighted"] else 1)

    seconds, (found, expected) = in_turns([ours, corrfunc], 1)
    if seconds[1] < 1.3 * seconds[0] and seconds[1] > 0.1:
        seconds, _ = in_turns([ours, corrfunc], 3)
    # Corrfunc compares cosines, whose rounding moves a few pairs at the smallest angles.
    np.testing.assert_allclose(
        found, expected, rtol=1e-4 if case["angular"] else 1e-9, atol=6 if case["angular"] else 1e-9
    )
    return seconds[0], seconds[1]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--per-cell", type=int, default=4, help="random cases for each size and reach"
    )
    parser.add_argument("--max-pairs", type=float, default=5e8)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--sizes", nargs="+", type=int, default=FACTORS["size"])
    parser.add_argument("--bins", nargs="+", type=int, default=FACTORS["bins"])
    args = parser.parse_args()
    FACTORS.update(size=args.sizes, bins=args.bins)
    dask.config.set(num_workers=THREADS)
    start_report(*FACTORS, "daskxi [s]", "Corrfunc [s]", "Ratio")
    cases = [
        dict(zip(FACTORS, values, strict=True)) for values in itertools.product(*FACTORS.values())
    ]
    # Corrfunc walks through the bins for each pair, so that many bins take it minutes sooner.
    cases = [case for case in cases if pairs_in(case) * max(1, case["bins"] / 50) <= args.max_pairs]
    rng, ratios = np.random.default_rng(args.seed), []
    for _, cell in itertools.groupby(cases, lambda case: (case["size"], case["reach"])):
        for case in rng.permutation(list(cell))[: args.per_cell]:
            ours, theirs = run(case)
            row(*case.values(), ours, theirs, theirs / ours)
            ratios += [theirs / ours] * bool(theirs > 0.1)
    print(
        f"\n{len(ratios)} cases took Corrfunc over 0.1 s. Ratios: least {min(ratios):.2f}, median"
        f" {np.median(ratios):.1f}"
    )


if __name__ == "__main__":
    main()
