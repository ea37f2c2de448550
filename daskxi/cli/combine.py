"""`daskxi combine`."""

from argparse import Namespace

import daskxi as dx
from daskxi.cli.geometry import loaded
from daskxi.cli.output import check_output, report


def run(args: Namespace) -> None:
    result = dx.combine([loaded(path, dx.Result, "a result") for path in args.results])
    check_output(args, result.bins)
    report(args, result)
