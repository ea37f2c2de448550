"""`daskxi combine`."""

from argparse import Namespace

import daskxi as dx
from daskxi.cli import covariance
from daskxi.cli.geometry import loaded
from daskxi.cli.output import check_output, report


def run(args: Namespace) -> None:
    if isinstance(first := dx.load(args.results[0]), dx.Covariance):
        parts = [loaded(path, dx.Covariance, "a covariance") for path in args.results]
        covariance.combine(args, parts)
        return
    kind = dx.JointResult if isinstance(first, dx.JointResult) else dx.Result
    result = dx.combine([loaded(path, kind, "a result") for path in args.results])
    check_output(args, result.bins)
    report(args, result)
