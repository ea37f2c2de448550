"""Pair cuts and pair weights from the flags of `daskxi xi`."""

import re
from argparse import Namespace
from typing import Any

import numpy as np

import daskxi as dx
from daskxi.files.formats import expand, open_table
from daskxi.files.numerals import as_numbers
from daskxi.files.opening import reading_errors
from daskxi.units import conversion_factor


def _angular_table(path: str) -> tuple[np.ndarray, np.ndarray]:
    table = open_table(expand(path)[0])
    if len(columns := table.columns) != 2:
        raise dx.InputError(f"{path} must have two columns, theta and weight, not {len(columns)}.")
    if re.match("theta|angle|sep", columns[1].name.lower()):
        columns = columns[::-1]
    with reading_errors(path):
        blocks = [
            block.values for part in table.parts(columns) for block in table.read(part, columns)
        ]
    theta, weight = (
        np.concatenate([as_numbers(cells, table.decimal_comma) for cells in column])
        for column in zip(*blocks, strict=True)
    )
    return theta * conversion_factor(columns[0].unit, "deg", f"The angle of {path}"), weight


def pair_options(args: Namespace) -> dict[str, Any]:
    """`cut` and `pair_weights`, if any flag asks for them."""
    weights = {
        name: getattr(args, name) for name in ("realizations", "offset", "always", "normalization")
    }
    weights["default"] = args.default_weight
    for name in ("angular", "angular_dr"):
        weights[name] = getattr(args, name) and _angular_table(getattr(args, name))
    given = {name: value for name, value in weights.items() if value is not None}
    options: dict[str, Any] = {"pair_weights": dx.PairWeights(**given)} if given else {}
    if args.cut_theta is not None or args.cut_rp is not None:
        options["cut"] = dx.PairCut(args.cut_theta, args.cut_rp)
    return options
