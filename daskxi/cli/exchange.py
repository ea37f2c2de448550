"""The flags for SACC, 2point and Euclid files, and values that are given by a sample's name."""

from argparse import Namespace
from typing import Any

import daskxi as dx
from daskxi.bins import Bins
from daskxi.cli.catalogs import cosmology
from daskxi.files.archive import read_header
from daskxi.files.nz import read_nz
from daskxi.results.angular_files import distributions, require_angles
from daskxi.results.euclid import EVEN, fiducial_cards
from daskxi.results.exchange import format_of
from daskxi.results.projections import legendre_weights
from daskxi.results.storage import REDSHIFTS


def words_by_name(words: list[str] | None, names: list[Any], flag: str) -> dict[Any, Any]:
    """For each sample the words that start with NAME=, or else the same words for all."""
    parts = [word.partition("=") for word in words or ()]
    if not any(sign and start in map(str, names) for start, sign, _ in parts):
        return dict.fromkeys(names, words)
    for start, sign, rest in parts:
        if not (sign and start in map(str, names)):
            raise dx.InputError(
                f"In {flag}, {start}{sign}{rest} does not start with NAME= for any of {names}."
            )
    return {name: [rest for start, _, rest in parts if start == str(name)] for name in names}


def format_for(args: Namespace, path: str) -> str | None:
    """--format is that of the outputs in FITS."""
    return format_of(path) or (args.format if path.lower().endswith(".fits") else None)


def _distribution(args: Namespace, path: str) -> tuple[Any, Any]:
    if (read_header(path) or {}).get("format") == REDSHIFTS:
        estimate = dx.load(path)
        return estimate.edges, estimate.nz
    return read_nz(path, args.export_nz_columns)[:2]


def export_options(args: Namespace, kind: str, names: list[Any]) -> dict[str, Any]:
    if kind == "euclid":
        return {"cosmology": cosmology(args), "redshift": args.effective_redshift}
    files = words_by_name(args.export_nz, names, "--export-nz")
    is_shared = len(names) > 1 and args.export_nz and args.export_nz is files[names[0]]
    if is_shared or any(len(own or ()) > 1 for own in files.values()):
        raise dx.InputError(f"--export-nz takes one NAME=FILE for each of {names}.")
    return {"nz": {name: _distribution(args, own[0]) for name, own in files.items() if own}}


def check_exchange(args: Namespace, bins: Bins) -> None:
    """What can be refused before the catalogues are read."""
    kinds = {format_for(args, path) for path in args.output} - {None}
    is_angular = bool(kinds - {"euclid"})
    needs = [
        (args.format, args.format in kinds, "--format needs an output that ends in .fits"),
        (args.export_nz, is_angular, "--export-nz needs a .sacc output, or --format 2point"),
        (args.export_nz_columns, args.export_nz, "--export-nz-columns needs --export-nz"),
        (args.effective_redshift, "euclid" in kinds, "--effective-redshift needs --format euclid"),
        (getattr(args, "many", False), not kinds, "With --many, write a .npz or a table"),
    ]
    for used, present, message in needs:
        if used and not present:
            raise dx.InputError(f"{message}.")
    if is_angular:
        require_angles(bins)
    if "euclid" in kinds:
        legendre_weights(bins, EVEN)
        fiducial_cards(cosmology(args), args.effective_redshift, None)


def check_distributions(args: Namespace, names: list[Any]) -> None:
    distributions(names, export_options(args, "sacc", names)["nz"])
