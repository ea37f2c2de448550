"""`daskxi info`."""

import json
from argparse import Namespace
from importlib.metadata import version

import numpy as np

import daskxi as dx
from daskxi import kernels
from daskxi.catalogs.store import is_store
from daskxi.execution import Runner
from daskxi.execution.cores import cores
from daskxi.files.archive import read_header
from daskxi.files.choice import split_choice
from daskxi.files.formats import expand, open_table
from daskxi.files.masks import is_mask_file
from daskxi.files.numerals import as_numbers
from daskxi.files.opening import open_raw, reading_errors
from daskxi.files.table import Column, Table


def run(args: Namespace) -> None:
    if args.path is not None and is_store(args.path):
        _describe_store(args.path, args.verify)
    elif args.verify:
        raise dx.InputError("--verify needs the path of a store.")
    elif args.path is None:
        print(f"daskxi {dx.__version__}")
        print(
            f"kernel: {kernels.variant()} (of {', '.join(kernels.available())};"
            f" {kernels.VARIABLE} forces one)"
        )
        print(f"cores: {cores()}")
        print(
            ", ".join(
                f"{name} {version(name)}"
                for name in ("numpy", "dask", "distributed", "zarr", "astropy")
            )
        )
    else:
        _describe_files(expand(args.path))


def _describe_store(path: str, verify: bool) -> None:
    catalog = dx.open_catalog(path)
    lo, hi = catalog.chunks().index.bounds
    print(f"{catalog}\nfrom {lo.tolist()}\nto {hi.tolist()}")
    if catalog.layout.cosmology:
        print(f"cosmology: {catalog.layout.cosmology}")
    print(json.dumps(catalog._origin, indent=1, ensure_ascii=False))
    if verify:
        sizes = catalog.blocks.map("verify", len).compute(Runner.current(), "verifying")
        many = f"All {len(sizes):,} chunks match their digests."
        print(many if len(sizes) > 1 else "The chunk matches its digest.")


def _describe_files(paths: list[str]) -> None:
    with open_raw(split_choice(paths[0])[0]) as file:
        start = file.read(64)
    if start.startswith(b"PK") and (b"header.npy" in start or read_header(paths[0])):
        result = dx.load(paths[0])
        if isinstance(result, dx.Results):
            facts = {"names": result.names, "failures": result.failures, "first": result[0].info}
            print(f"{result!r}\n{json.dumps(facts, indent=1, ensure_ascii=False)}")
            return
        if isinstance(result, dx.JointResult):
            pairs = [{"pair": pair, **result[pair].info} for pair in result.pairs]
            print(f"{result!r}\n{json.dumps(pairs, indent=1, ensure_ascii=False)}")
            return
        if isinstance(result, dx.Regions):
            print(f"{result!r}\nlabels: {result.labels.astype(int).tolist()}")
            return
        if isinstance(result, dx.Covariance | dx.RedshiftEstimate):
            print(f"{result!r}\n{json.dumps(result.info, indent=1, ensure_ascii=False)}")
            return
        if not isinstance(result, dx.Result):
            print(f"{result!r}\n{json.dumps(result.describe(), indent=1, ensure_ascii=False)}")
            return
        methods = {name: counts.method for name, counts in result.terms.items()}
        print(result)
        print(
            json.dumps(
                {**result.info, **methods, "notes": result.notes}, indent=1, ensure_ascii=False
            )
        )
    elif is_mask_file(paths[0]):
        footprint = dx.read_footprint(paths[0])
        print(f"{footprint}\narea: {footprint.area:,.1f} square degrees")
    else:
        _describe_tables([open_table(path) for path in paths])


class _Summary:
    """The rows, the range and the blanks of one column."""

    def __init__(self) -> None:
        self.rows, self.blanks, self.low, self.high = 0, 0, np.inf, -np.inf
        self.problem = ""

    def add(self, values: np.ndarray) -> None:
        numbers = values[~np.isnan(values)]
        self.rows, self.blanks = self.rows + len(values), self.blanks + len(values) - len(numbers)
        self.low, self.high = numbers.min(initial=self.low), numbers.max(initial=self.high)

    def __str__(self) -> str:
        if self.problem or self.blanks == self.rows:
            return self.problem or "no numbers"
        blanks = f", {self.blanks:,} blank or no number" * bool(self.blanks)
        return f"{self.low:.8g} to {self.high:.8g}{blanks}"


def _summarize(table: Table, columns: list[Column], summaries: list[_Summary]) -> None:
    """In one pass if that works. Otherwise one by one, so that no column spoils the others."""
    try:
        with reading_errors(table.path):
            parts = table.parts(columns)
            for block in (block for part in parts for block in table.read(part, columns)):
                for summary, cells in zip(summaries, block.values, strict=True):
                    summary.add(as_numbers(cells, table.decimal_comma))
    except dx.InputError as error:
        if len(columns) == 1:
            summaries[0].problem = str(error)
            return
        for column, summary in zip(columns, summaries, strict=True):
            _summarize(table, [column], [summary])


def _describe_tables(tables: list[Table]) -> None:
    summaries: dict[tuple[int | str, str], _Summary] = {}
    for table in tables:
        keys = [(column.name or k, column.unit.strip()) for k, column in enumerate(table.columns)]
        if keys:
            _summarize(table, table.columns, [summaries.setdefault(k, _Summary()) for k in keys])
    sizes = {summary.rows for summary in summaries.values() if not summary.problem}
    files = f" in {len(tables):,} files" * (len(tables) > 1)
    print(f"{' or '.join(f'{size:,}' for size in sorted(sizes)) or 0} rows{files}")
    titles = [
        f"{name if isinstance(name, str) else '(no name)'}{f' [{unit}]' * bool(unit)}"
        for name, unit in summaries
    ]
    for number, (title, summary) in enumerate(zip(titles, summaries.values(), strict=True)):
        rows = f"{summary.rows:,} rows, " * (len(sizes) > 1)
        print(f"{number:>3}  {title:<{max(map(len, titles))}}  {rows}{summary}")
