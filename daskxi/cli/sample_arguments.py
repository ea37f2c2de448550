"""The flags that are about several samples: cuts, exports and clustering redshifts."""

import argparse
from typing import Any

SAMPLES_EXAMPLES = """examples:
  daskxi samples galaxies.fits --by ZBIN --footprint mask.fits --theta --bins log:0.04:4:20 \\
      --jackknife 100 -o w.npz w.sacc
  daskxi samples galaxies.fits --by "near=Z < 0.1" "far=Z >= 0.1" --randoms randoms.fits \\
      --cut-randoms --cosmology 0.31 --bins log:1:20:10 --jackknife 64
  daskxi samples red=a.fits blue=b.fits --randoms red=ra.fits blue=rb.fits --cosmology 0.31 \\
      --bins log:1:20:10

--randoms, --shifted, --footprint, --window and --nz take their usual values for all samples, or
NAME=VALUE for each. See `daskxi xi --help` for EDGES and METHOD."""


def add_exchange(add: Any) -> None:
    add("--format", choices=["sacc", "2point", "euclid"], help="of an output that ends in .fits")
    add(
        "--export-nz",
        nargs="+",
        metavar="[NAME=]FILE",
        help="a table of z and dN/dz, or an .npz of `daskxi redshifts`, for SACC or 2point",
    )
    add("--export-nz-columns", nargs="+", metavar="COLUMN", help="Z VALUE, or LOW HIGH VALUE")
    add("--effective-redshift", type=float, metavar="Z", help="for --format euclid")
    add("--save-regions", metavar="FILE", help="save the jackknife's, for --jackknife FILE")
    add("--plot-regions", metavar="FILE", help="draw them")


def add_samples(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "data",
        nargs="+",
        metavar="[NAME=]FILE",
        help="one for each sample, or those that --by cuts",
    )
    add = parser.add_argument_group("samples").add_argument
    add("--by", nargs="+", metavar="CUT", help='a column of bins, or "NAME=CONDITION" for each')
    add("--cut-randoms", action="store_true", help="cut the randoms as --by cuts the galaxies")
    add("--pairs", nargs="+", default=["all"], metavar="A,B", help="or all (default), or auto")
    parser.set_defaults(many=False, data2=None)


def add_redshifts(parser: argparse.ArgumentParser) -> Any:
    """Returns what adds a flag to the group of the estimate."""
    parser.add_argument("data", nargs="+", metavar="FILE", help="the sample without redshifts")
    add = parser.add_argument_group("estimate").add_argument
    add("--reference", nargs="+", required=True, metavar="FILE", help="the one with redshifts")
    add("--slices", nargs="+", required=True, metavar="EDGES", help="in redshift")
    add("--bins", nargs="+", required=True, metavar="EDGES", help="transverse distances in Mpc/h")
    add("--cosmology", required=True, metavar="OMEGA_M", help="or a name such as Planck18")
    add("--physical", action="store_true", help="the distances are not comoving")
    add("--power", type=float, default=-1.0, help="of the distance, as a weight (default: -1)")
    add("--jackknife", metavar="K", help='a number of regions, "labels", or a file that has some')
    add("--jackknife-alpha", type=float, metavar="ALPHA")
    add("--invalid", choices=["error", "drop"], default="error", help="rows with unusable values")
    add("--outside", choices=["error", "drop"], default="error", help="galaxies outside a window")
    add("--seed", type=int, default=0)
    for start, title, sky in (
        ("--", "sample", "RA DEC"),
        ("--reference-", "reference", "RA DEC Z"),
    ):
        own = parser.add_argument_group(f"the {title} (one side needs a geometry)").add_argument
        own(f"{start}footprint", metavar="FILE")
        own(f"{start}window", metavar="FILE", help="a saved window")
        own(f"{start}randoms", nargs="+", metavar="FILE")
        own(f"{start}unit", action="append", default=[], metavar="COLUMN=UNIT")
        for role, note in (("", None), ("randoms-", "if not as for the galaxies; or none")):
            own(f"{start}{role}sky", nargs="+", metavar="COLUMN", help=sky)
            own(f"{start}{role}weight", nargs="+", metavar="COLUMN", help=note)
            own(f"{start}{role}where", metavar="CONDITION", help=note)
            own(f"{start}{role}labels", metavar="COLUMN", help=note)
    own = parser.add_argument_group("output (a table is always printed)").add_argument
    own("-o", "--output", nargs="+", default=[], metavar="FILE", help=".npz, .ecsv, .fits or .csv")
    own("--plot", metavar="FILE", help="of n(z), such as nz.png")
    return add
