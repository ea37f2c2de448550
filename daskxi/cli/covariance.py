"""The flag --covariance of `daskxi xi`, and `daskxi combine` for the files that it writes."""

from argparse import Namespace
from typing import Any

import daskxi as dx
from daskxi.bins import Bins
from daskxi.cli.common import tell
from daskxi.covariance.job import values_asked_for
from daskxi.execution.writing import check_target
from daskxi.results.covariance import check_export
from daskxi.results.projections import rebinning
from daskxi.validation import positive_number


def _is_saved(path: str) -> bool:
    return path.lower().endswith(".npz")


def _keywords(args: Namespace, bins: Bins) -> dict[str, Any]:
    """The covariance is that of the values in the table."""
    found = {"bins": rebinning(bins, args.rebin)[0] if args.rebin else bins}
    flags = {name: getattr(args, name) for name in ("multipoles", "wp")}
    scales = {"shot_noise": args.shot_noise, "tolerance": args.covariance_tolerance}
    return (
        found
        | {name: values or True for name, values in flags.items() if values is not None}
        | {name: value for name, value in scales.items() if value is not None}
    )


def check_flags(args: Namespace, bins: Bins) -> None:
    """What can be refused before the measurement."""
    keywords = _keywords(args, bins)
    if not args.covariance:
        if keywords.keys() & {"shot_noise", "tolerance"}:
            raise dx.InputError("--shot-noise and --covariance-tolerance need --covariance FILE.")
        return
    for name in ("many", "data2", "wedges", "bitweights", "angular"):
        if getattr(args, name):
            raise dx.InputError(f"--covariance does not work with --{name}.")
    if args.los == "firstpoint":
        raise dx.InputError("--covariance does not work with --los firstpoint.")
    if args.shot_noise == "jackknife" and not args.jackknife:
        raise dx.InputError("--shot-noise jackknife needs --jackknife.")
    for name, flag in (("shot_noise", "--shot-noise"), ("tolerance", "--covariance-tolerance")):
        if keywords.get(name, "jackknife") != "jackknife":
            positive_number(keywords[name], flag)
    bins = keywords["bins"]
    asked = values_asked_for(bins, keywords.get("multipoles"), keywords.get("wp"))
    for path in args.covariance:
        if path in args.output:
            raise dx.InputError(f"--covariance and --output both name {path}.")
        if not _is_saved(path):
            check_export(path, bins, *asked)
        check_target(path, args.overwrite)


def write(args: Namespace, result: dx.Result, inputs: dict[str, Any]) -> None:
    """`inputs` are the catalogues and the window of the measurement, by their keywords."""
    covariance = dx.gaussian_covariance(
        inputs["data"],
        xi=result,
        window=inputs.get("window"),
        randoms=inputs.get("randoms"),
        outside=args.outside,
        seed=args.seed,
        **_keywords(args, result.bins),
    ).compute(progress=args.progress)
    tell(repr(covariance)[1:-1])
    for path in args.covariance:
        if _is_saved(path):
            covariance.save(path, overwrite=args.overwrite)
        else:
            covariance.export(path, result, overwrite=args.overwrite)
        tell(f"Wrote {path}")


def combine(args: Namespace, parts: list[dx.Covariance]) -> None:
    shown = (args.plot, args.rebin, args.multipoles, args.wedges, args.wp)
    is_plain = all(flag is None for flag in shown)
    if not (is_plain and args.output and all(map(_is_saved, args.output))):
        raise dx.InputError("To join covariances, give -o FILE.npz, and no flag for a table.")
    for path in args.output:
        check_target(path, args.overwrite)
    covariance = dx.combine(parts)
    tell(repr(covariance)[1:-1])
    for path in args.output:
        covariance.save(path, overwrite=args.overwrite)
        tell(f"Wrote {path}")
