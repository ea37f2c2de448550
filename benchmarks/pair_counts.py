"""Time whole calls, from NumPy arrays to counts, beside the peers, and compare the counts."""

import argparse
import functools
import os

import dask
import numpy as np
from other_counters import DESI_PYTHON, HAS_FCFC, Problem, desi_corrfunc, fcfc
from timing import in_turns, row, start_report, timed
from workloads import THREADS, WORKLOADS, Workload

import daskxi as dx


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


def counts_by_row(problem: Problem) -> np.ndarray:
    """Ours, in the form in which FCFC and DESI's Corrfunc are compared."""
    bins = problem.edges
    if problem.kind == "rppi":
        bins = dx.RpPiBins(problem.edges, [0, problem.depth], problem.los)
    catalog = dx.Catalog.from_arrays(problem.points, problem.weights)
    return dx.count_pairs(catalog, bins=bins, boxsize=problem.boxsize).compute().counts.ravel()


def seconds_of(peer: str, workload: Workload, isa: str) -> float | None:
    """Of one run. TreeCorr and SciPy count only in s, in open space; SciPy has one thread."""
    problem = workload.problem
    if peer == "float32":
        return timed(functools.partial(workload.corrfunc, np.float32, isa))[0]
    if peer in ("TreeCorr", "SciPy"):
        counter = tree_corr if peer == "TreeCorr" else k_d_tree
        call = functools.partial(counter, problem.points, problem.edges)
        return timed(call)[0] if problem.kind == "s" else None
    seconds, counts = (fcfc if peer == "FCFC" else desi_corrfunc)(problem)
    # Each rounds a few pairs at the edges in its own way.
    np.testing.assert_allclose(counts, counts_by_row(problem), rtol=1e-5, atol=4)
    return seconds


def beside_corrfunc(workload: Workload, isa: str, repeats: int) -> tuple[float, float]:
    corrfunc = functools.partial(workload.corrfunc, workload.precision, isa)
    if workload.slow:
        ((ours,), (found,)), (theirs, expected) = (
            in_turns([workload.ours], repeats),
            timed(corrfunc),
        )
    else:
        (ours, theirs), (found, expected) = in_turns([workload.ours, corrfunc], repeats)
    rtol = 0 if found.dtype == np.int64 else workload.rtol
    np.testing.assert_allclose(found.ravel(), expected, rtol=rtol)
    return ours, theirs


def main() -> None:
    installed = ["FCFC"] * HAS_FCFC + ["DESI"] * bool(DESI_PYTHON)
    everyone = ["float32", *installed, "TreeCorr", "SciPy"]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("workloads", nargs="*", default=list(WORKLOADS), help=", ".join(WORKLOADS))
    parser.add_argument("--repeats", type=int, default=5)
    parser.add_argument("--avx2", action="store_true", help="no AVX-512 in daskxi and Corrfunc")
    parser.add_argument("--peers", nargs="*", choices=everyone, default=installed)
    parser.add_argument("--all-peers", dest="peers", action="store_const", const=everyone)
    args = parser.parse_args()
    # Corrfunc has no kernel of its own for AVX2; its AVX kernel is the one it runs there.
    isa = "avx" if args.avx2 else "fastest"
    if args.avx2:
        os.environ["DASKXI_KERNEL"] = "avx2"
    dask.config.set(num_workers=THREADS)
    start_report("Workload", "daskxi [s]", "Corrfunc", *args.peers)
    for name in args.workloads:
        workload = WORKLOADS[name]()
        ours, theirs = beside_corrfunc(workload, isa, args.repeats)
        times = [theirs, *(seconds_of(peer, workload, isa) for peer in args.peers)]
        row(f"`{name}`", ours, *(f"{t:.3g} ({t / ours:.1f}x)" if t else "" for t in times))


if __name__ == "__main__":
    main()
