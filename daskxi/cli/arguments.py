"""The command's flags. Nothing heavy is imported here, so that --help answers at once."""

import argparse
import re
from typing import Any

from daskxi.cli.sample_arguments import SAMPLES_EXAMPLES, add_exchange, add_redshifts, add_samples
from daskxi.version import __version__

_EXAMPLES = """examples:
  daskxi xi galaxies.fits --randoms randoms.fits --window-from-randoms --cosmology 0.31 \\
      --bins log:0.5:50:12 --tolerance auto
  daskxi xi galaxies.fits --footprint mask.ply --nz data --cosmology 0.31 --bins lin:0:200:40 \\
      --tolerance auto
  daskxi xi box.parquet --box 1000 --periodic --bins lin:0:150:30 --mu 100 --los z --multipoles

EDGES are lin:FIRST:LAST:BINS, log:FIRST:LAST:BINS, the edges themselves (1 2 4 8 or -20,0,20),
or a file with one edge, or the two edges of a bin, on each line.
METHOD is exact, shells[:N], shared-shells[:N], rings[:N], points:N or two-sets:N, and may end in
:halton, :sobol or :random. --rr also takes split:K[:ABOVE], or the .npz of an earlier result."""


def _tolerance(text: str) -> float | str:
    try:
        return text if text == "auto" else float(text)
    except ValueError:
        raise argparse.ArgumentTypeError(f"give a number or auto, not {text!r}") from None


def _shot_noise(text: str) -> float | str:
    try:
        return text if text == "jackknife" else float(text)
    except ValueError:
        raise argparse.ArgumentTypeError(f"give a number or jackknife, not {text!r}") from None


def _add_columns(parser: argparse.ArgumentParser) -> Any:
    group = parser.add_argument_group(
        "columns (by name, or by number from 0; usual names are found)"
    )
    add = group.add_argument
    add(
        "--xyz",
        nargs="+",
        metavar="COLUMN",
        help="two or three Cartesian columns, or a vector column",
    )
    add("--sky", nargs="+", metavar="COLUMN", help="RA, Dec and the radial column")
    add(
        "--radial",
        choices=["redshift", "cz", "distance"],
        help="what the radial column is (default: redshift)",
    )
    add(
        "--weight", nargs="+", metavar="COLUMN", help='or "A * (B + C - 1)"; several are multiplied'
    )
    add("--where", metavar="CONDITION", help='keep these rows, as in "MAG < 21 and FLAG == 0"')
    add(
        "--redshifts",
        nargs=2,
        type=float,
        metavar=("LO", "HI"),
        help="cuts galaxies, randoms and the n(z) alike",
    )
    add("--labels", metavar="COLUMN", help="jackknife regions, for --jackknife labels")
    add("--bitweights", nargs="+", metavar="COLUMN", help="of the galaxies, for PIP weights")
    add(
        "--cosmology",
        metavar="OMEGA_M",
        help="of flat LambdaCDM, or a name in astropy such as Planck18",
    )
    add(
        "--unit",
        action="append",
        default=[],
        metavar="COLUMN=UNIT",
        help="such as ra=rad; once for each column",
    )
    add("--invalid", choices=["error", "drop"], default="error", help="rows with unusable values")
    add("--chunk-size", type=float, metavar="N", help="points in a chunk")
    return group


def _add_running(parser: argparse.ArgumentParser) -> Any:
    group = parser.add_argument_group("running (by default on all cores of this machine)")
    cluster = group.add_mutually_exclusive_group()
    cluster.add_argument("--scheduler", metavar="ADDRESS", help="of a running Dask cluster")
    cluster.add_argument("--scheduler-file", metavar="FILE", help="that a Dask scheduler wrote")
    cluster.add_argument(
        "--workers", type=int, metavar="N", help="start worker processes on this machine"
    )
    group.add_argument(
        "--memory-limit", default="auto", metavar="SIZE", help="for each of --workers, such as 4GB"
    )
    group.add_argument(
        "--progress", action=argparse.BooleanOptionalAction, help="default: for long work"
    )
    group.add_argument("--overwrite", action="store_true", help="replace output that exists")
    return group


def _add_geometry(parser: argparse.ArgumentParser, by_name: bool) -> None:
    """With `by_name` each sample may have its own, and there is no --data2."""
    several: Any = "+" if by_name else None

    def add_second(flag: str, **options: Any) -> None:
        if by_name:
            parser.set_defaults(**{flag.removeprefix("--"): None})
        else:
            add(flag, metavar="FILE", **options)

    add = parser.add_argument_group("random catalogues").add_argument
    add("--randoms", nargs="+", metavar="FILE")
    add_second("--randoms2", nargs="+", help="those of --data2")
    add("--shifted", nargs="+", metavar="FILE", help="randoms displaced by reconstruction")
    add_second("--shifted2", nargs="+", help="those of --data2")
    for role, like in (("randoms", "galaxies"), ("shifted", "randoms")):
        unless = f"if not as for the {like}"
        add(f"--{role}-xyz", nargs="+", metavar="COLUMN", help=unless)
        add(f"--{role}-sky", nargs="+", metavar="COLUMN", help=unless)
        add(f"--{role}-weight", nargs="+", metavar="COLUMN", help=f"{unless}; or none")
        add(f"--{role}-where", metavar="CONDITION", help=f"{unless}; or none")
        add(f"--{role}-labels", metavar="COLUMN", help=f"{unless}; or none")
        add(f"--{role}-unit", action="append", default=[], metavar="COLUMN=UNIT")
    add("--window-from-randoms", action="store_true", help="make a window of them, and count none")
    add("--nside", type=int, help="make that window a map times one n(z), which is cruder")

    add = parser.add_argument_group("windows").add_argument
    add("--window", nargs=several, metavar="FILE", help="a saved window")
    add_second("--window2", help="for --data2, if it differs")
    add("--plot-window", metavar="FILE", help="draw the footprint and n(z), before counting")
    add("--save-window", metavar="FILE", help="save the window, for --window")
    add("--box", nargs="+", type=float, metavar="SIDE", help="one side, or two or three")
    add(
        "--origin",
        nargs="+",
        type=float,
        default=[0.0],
        metavar="X",
        help="the box's lowest corner",
    )
    add("--periodic", action="store_true")
    add("--sphere", type=float, metavar="RADIUS")
    add("--center", nargs="+", type=float, default=[0.0], metavar="X", help="of the sphere")
    add(
        "--footprint",
        nargs="+",
        default=[],
        metavar="FILE",
        help="HEALPix, healsparse, MOC, mangle or DS9; several intersect",
    )
    add("--union", action="store_true", help="join the --footprint files, not intersect them")
    add("--mask-column", metavar="COLUMN", help="of a --footprint file with several maps")
    add("--veto", nargs="+", default=[], metavar="FILE", help="masks or holes to leave out")
    add(
        "--ra",
        nargs=2,
        type=float,
        metavar=("FROM", "TO"),
        help="a rectangle, alone or to cut the footprint",
    )
    add("--dec", nargs=2, type=float, metavar=("FROM", "TO"))
    add("--binary", action="store_true", help="take a mask's positive weights as 1")
    add("--frame", choices=["equatorial", "galactic"], help="of maps whose header names none")
    add(
        "--nz",
        nargs=several,
        metavar="FILE",
        help='a table of redshift and value, or "data" to fit the galaxies, or "constant"',
    )
    add("--nz-kind", choices=["density", "dndz", "counts"], help="what the table's values are")
    add("--nz-columns", nargs="+", metavar="COLUMN", help="Z VALUE, or for bins LOW HIGH VALUE")
    add("--nz-row", type=int, metavar="N", help="of a table with an n(z) in each row, from 0")
    add("--nz-grid", nargs="+", metavar="EDGES", help="the redshifts, if the table has none")
    add(
        "--nz-radial",
        choices=["redshift", "distance"],
        default="redshift",
        help="what the table's first column is",
    )
    add("--smoothing", type=float, metavar="MPC_H", help="of an n(z) from galaxies or randoms")
    add_second("--footprint2", nargs="+", help="for --data2, if it differs")
    add_second("--nz2", help="for --data2, if it differs")
    add("--outside", choices=["error", "drop"], default="error", help="galaxies outside the window")


def _add_xi(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "data", nargs="+", metavar="FILE", help="files, globs or Parquet folders, or one store"
    )
    parser.add_argument(
        "--many", action="store_true", help="each FILE is a catalogue of its own, such as a mock"
    )
    parser.add_argument("--data2", nargs="+", metavar="FILE", help="for a cross-correlation")
    _add_measurement(parser, by_name=False)
    add = parser.add_argument_group("Gaussian covariance of the table's values").add_argument
    add("--covariance", nargs="+", metavar="FILE", help=".npz; .h5 for lsstypes; or .sacc")
    add("--shot-noise", type=_shot_noise, metavar="SCALE", help="or jackknife (default: 1)")
    add("--covariance-tolerance", type=float, metavar="ERROR", help="default: 0.02")


def _add_measurement(parser: argparse.ArgumentParser, by_name: bool) -> None:
    group = parser.add_argument_group("bins")
    group.add_argument(
        "--bins", nargs="+", required=True, metavar="EDGES", help="of s, rp or theta"
    )
    second = group.add_mutually_exclusive_group()
    second.add_argument(
        "--mu", nargs="+", metavar="EDGES", help="for (s, mu); or a number of bins from 0 to 1"
    )
    second.add_argument("--pi", nargs="+", metavar="EDGES", help="for (rp, pi)")
    second.add_argument("--theta", action="store_true", help="the bins are angles in degrees")
    group.add_argument(
        "--los",
        choices=["midpoint", "firstpoint", "x", "y", "z"],
        default="midpoint",
        help="the line of sight (default: midpoint)",
    )
    _add_columns(parser)
    _add_geometry(parser, by_name)

    add = parser.add_argument_group(
        "redshift space, along the --los of a periodic box"
    ).add_argument
    add("--velocities", nargs="+", metavar="COLUMN", help="three, a vector, or that along --los")
    add(
        "--velocity-unit",
        choices=["km/s", "sqrt(a) km/s", "comoving km/s"],
        help="peculiar, as in Gadget's snapshots, or dx/dt",
    )
    add("--snapshot-redshift", type=float, metavar="Z")

    add = parser.add_argument_group("estimate").add_argument
    add(
        "--estimator",
        default="landy-szalay",
        help="landy-szalay (default), peebles-hauser, davis-peebles, hewett or hamilton",
    )
    add("--dd", choices=["mesh"], help="find the wide bins of dense catalogues on meshes")
    add("--dr", metavar="METHOD")
    add("--rr", metavar="METHOD")
    add(
        "--tolerance",
        type=_tolerance,
        default=1e-4,
        help="on the integration error of xi (default: 1e-4); "
        "auto is a tenth of the statistical error",
    )
    add("--max-samples", type=float, metavar="N", help="the look-ups that one integral may take")
    add("--jackknife", metavar="K", help='a number of regions, "labels", or a file that has some')
    add("--jackknife-alpha", type=float, metavar="ALPHA")
    add("--mean-separations", action="store_true")
    add("--seed", type=int, default=0)
    _add_pairs(parser)
    _add_output(parser)

    _add_tasks(parser)("--dry-run", action="store_true", help="show the plan, and count nothing")


def _add_tasks(parser: argparse.ArgumentParser) -> Any:
    add = _add_running(parser).add_argument
    add("--threads", type=int, metavar="N", help="OpenMP threads in each task")
    add("--checkpoint", metavar="FOLDER", help="keep finished tasks there, and resume from them")
    return add


def _add_pairs(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("pair cuts and pair weights").add_argument
    add("--cut-theta", type=float, metavar="DEGREES", help="leave out pairs at smaller angles")
    add("--cut-rp", type=float, metavar="MPC_H", help="leave out pairs at smaller rp")
    add("--realizations", type=int, metavar="N", help="default: the number of bits plus 1")
    add("--offset", type=int, metavar="N", help="added to each count of bits (default: 1)")
    add("--always", type=int, metavar="N", help="bits that every galaxy has set")
    add("--default-weight", type=float, metavar="W", help="of a pair whose count is 0")
    add("--normalization", choices=["total", "counter"], help="of bitweights (default: total)")
    add("--angular", metavar="FILE", help="a table of theta in degrees and weight, for DD")
    add("--angular-dr", metavar="FILE", help="the same for DR")


def _add_output(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("output (a table is always printed)").add_argument
    add(
        "-o",
        "--output",
        nargs="+",
        default=[],
        metavar="FILE",
        help=".npz for everything; .ecsv, .fits or .csv for the table; .h5 for lsstypes; .sacc",
    )
    add("--plot", metavar="FILE", help="of xi, such as xi.png")
    add("--rebin", nargs="+", type=int, metavar="FACTOR", help="join bins, on each axis")
    add("--multipoles", nargs="*", type=int, metavar="ELL", help="tabulate these (default: 0 2 4)")
    add("--wedges", nargs="+", type=float, metavar="MU", help="tabulate wedges between these edges")
    add("--wp", nargs="*", type=float, metavar="PIMAX", help="tabulate wp")
    add_exchange(add)


def make_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="daskxi", description="The two-point correlation function of galaxy catalogues."
    )
    parser.add_argument("--version", action="version", version=f"daskxi {__version__}")
    commands = parser.add_subparsers(dest="command", required=True)

    def command(name: str, summary: str, **options: Any) -> argparse.ArgumentParser:
        # No abbreviations, so that a flag added later cannot break a script.
        own = commands.add_parser(
            name, help=summary, description=summary, allow_abbrev=False, **options
        )
        # Before Python 3.14, argparse takes -20,0,20 and -1e3 for flags.
        own._negative_number_matcher = re.compile(r"-\.?\d")
        return own

    usage = "daskxi xi FILE... --bins EDGES (--randoms FILE | a window) [options]"
    _add_xi(
        command(
            "xi",
            "measure xi",
            usage=usage,
            epilog=_EXAMPLES,
            formatter_class=argparse.RawDescriptionHelpFormatter,
        )
    )

    samples = command(
        "samples",
        "measure the auto- and cross-correlations of several samples, with one covariance",
        usage="daskxi samples FILE... [--by CUT...] --bins EDGES (--randoms FILE | a window) ...",
        epilog=SAMPLES_EXAMPLES,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    add_samples(samples)
    _add_measurement(samples, by_name=True)

    redshifts = command(
        "redshifts", "estimate a sample's n(z) from its clustering with a reference"
    )
    add_redshifts(redshifts)("--tolerance", type=_tolerance, default="auto", help="as for xi")
    _add_tasks(redshifts)

    combine = command("combine", "join the results of separate regions, such as north and south")
    combine.add_argument(
        "results", nargs="+", metavar="FILE", help="the .npz of each result, or of each covariance"
    )
    combine.add_argument("--overwrite", action="store_true", help="replace output that exists")
    combine.add_argument("--cosmology", metavar="NAME", help="for --format euclid")
    _add_output(combine)

    ingest = command("ingest", "sort files into a spatial store, out of core")
    ingest.add_argument("data", nargs="+", metavar="FILE", help="files, globs or Parquet folders")
    ingest.add_argument(
        "-o", "--output", required=True, metavar="STORE", help="a folder or an fsspec URL"
    )
    _add_columns(ingest)
    _add_running(ingest)

    info = command(
        "info", "show the kernels in use, or what a store, result, catalogue or mask holds"
    )
    info.add_argument("path", nargs="?", metavar="PATH")
    info.add_argument(
        "--verify", action="store_true", help="read every chunk of a store and check it"
    )

    demo = command("demo", "measure a clustered mock whose xi is known")
    demo.add_argument("--plot", metavar="FILE", help="draw both, such as demo.png")
    demo.add_argument(
        "--write-survey", metavar="FOLDER", help="instead, write the files that the examples use"
    )
    demo.add_argument(
        "--write-bao-survey", metavar="FOLDER", help="instead, write a mock with an acoustic peak"
    )
    demo.add_argument("--overwrite", action="store_true")
    demo.add_argument("--seed", type=int, default=0)
    return parser
