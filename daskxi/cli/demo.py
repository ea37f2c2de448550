"""`daskxi demo`."""

from argparse import Namespace

import numpy as np

import daskxi as dx
from daskxi.cli.common import check_figure_target, print_columns, save_figure, tell
from daskxi.mocks import ThomasProcess, write_bao_survey, write_example_survey
from daskxi.validation import whole_number

SIDE = 600.0


def run(args: Namespace) -> None:
    if args.write_survey:
        write_example_survey(args.write_survey, overwrite=args.overwrite)
        names = "galaxies.fits, randoms.fits, mask.fits, nz.txt, north* and south*"
        tell(f"Wrote {names} in {args.write_survey}")
    if args.write_bao_survey:
        write_bao_survey(args.write_bao_survey, seed=args.seed, overwrite=args.overwrite)
        tell(f"Wrote bao.fits, bao_mask.fits and bao_nz.txt in {args.write_bao_survey}")
    if args.write_survey or args.write_bao_survey:
        return
    check_figure_target(args.plot, args.overwrite)
    process = ThomasProcess(parent_density=2e-4, members=5, sigma=4)
    galaxies = process.sample(SIDE, whole_number(args.seed, "--seed", 0))
    tell(
        f"A Thomas process of {len(galaxies):,} galaxies in an open box of {SIDE:g} Mpc/h,"
        " with no randoms"
    )
    edges = np.geomspace(1, 20, 13)
    result = dx.correlate(
        galaxies, bins=edges, window=dx.Box(SIDE), jackknife=27, tolerance=1e-3
    ).compute()
    truth = process.xi(edges)
    print_columns(
        {
            "s_lo": edges[:-1],
            "s_hi": edges[1:],
            "xi": result.xi,
            "jackknife_error": result.jackknife_error,
            "true_xi": truth,
        }
    )
    tell(
        "The largest difference is"
        f" {np.max(np.abs(result.xi - truth) / result.jackknife_error):.1f} jackknife errors."
    )
    if args.plot:
        ax = result.plot(linestyle="none", label="measured")
        ax.plot(np.sqrt(edges[1:] * edges[:-1]), truth, color="k", linewidth=1, label="true")
        ax.legend(frameon=False)
        save_figure(ax.figure, args.plot, args.overwrite)
