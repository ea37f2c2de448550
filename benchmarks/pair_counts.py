"""Time whole calls, from NumPy arrays to counts, beside Corrfunc, and compare the counts."""

import argparse
import functools
import os

import dask
import numpy as np
from timing import in_turns, row, start_report, timed
from workloads import THREADS, WORKLOADS, Workload


def tree_corr(points: np.ndarray, edges: np.ndarray) -> np.ndarray:
    import treecorr

    spacing = "Log" if edges[0] > 1e-3 else "Linear"
    counter = treecorr.NNCorrelation(
        min_sep=edges[0],
        max_sep=edges[-1],
        nbins=len(edges) - 1,
        bin_type=spacing,
        bin_slop=0,
        angle_slop=0,
    )
    counter.process(
        treecorr.Catalog(x=points[:, 0], y=points[:, 1], z=points[:, 2]), num_threads=THREADS
    )
    return 2 * counter.npairs


def k_d_tree(points: np.ndarray, edges: np.ndarray) -> np.ndarray:
    from scipy.spatial import KDTree

    tree = KDTree(points)
    return tree.count_neighbors(tree, edges, cumulative=False)[1:]


def other_peers(workload: Workload, isa: str, ours: float) -> list[str]:
    """One run each, since they take long. SciPy has one thread."""
    calls = [functools.partial(workload.corrfunc, np.float32, isa)]
    if workload.points is not None:
        calls += [
            functools.partial(peer, workload.points, workload.edges)
            for peer in (tree_corr, k_d_tree)
        ]
    times = [timed(call)[0] for call in calls]
    return [f"{seconds:.3g} ({seconds / ours:.1f}x)" for seconds in times] + [""] * (3 - len(times))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("workloads", nargs="*", default=list(WORKLOADS), help=", ".join(WORKLOADS))
    parser.add_argument("--repeats", type=int, default=5)
    parser.add_argument("--avx2", action="store_true", help="no AVX-512 on either side")
    parser.add_argument("--all-peers", action="store_true", help="also float32, TreeCorr and SciPy")
    args = parser.parse_args()
    # Corrfunc has no kernel of its own for AVX2; its AVX kernel is the one it runs there.
    isa = "avx" if args.avx2 else "fastest"
    if args.avx2:
        os.environ["DASKXI_KERNEL"] = "avx2"
    dask.config.set(num_workers=THREADS)
    extra = ["Corrfunc float32", "TreeCorr", "SciPy"] * args.all_peers
    start_report("Workload", "daskxi [s]", "Corrfunc [s]", "Ratio", *extra)
    for name in args.workloads:
        workload = WORKLOADS[name]()
        (ours, theirs), (found, expected) = in_turns(
            [workload.ours, functools.partial(workload.corrfunc, workload.precision, isa)],
            args.repeats,
        )
        np.testing.assert_allclose(
            found.ravel(), expected, rtol=0 if found.dtype == np.int64 else workload.rtol
        )
        row(
            f"`{name}`",
            ours,
            theirs,
            f"{theirs / ours:.1f}x",
            *(other_peers(workload, isa, ours) if extra else []),
        )


if __name__ == "__main__":
    main()
