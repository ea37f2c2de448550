"""What several commands do: connect to a cluster, read a catalogue, and write output."""

import contextlib
import io
import os
import sys
from argparse import Namespace
from collections.abc import Iterator
from typing import Any

from dask.system import CPU_COUNT

import daskxi as dx
from daskxi.checks import whole_number
from daskxi.safe_write import check_target, write_whole
from daskxi.sky import Cosmology


def tell(message: str) -> None:
    """Standard output is for the table alone."""
    print(message, file=sys.stderr, flush=True)


@contextlib.contextmanager
def cluster(args: Namespace) -> Iterator[None]:
    if args.workers is None and not (args.scheduler or args.scheduler_file):
        yield
        return
    from distributed import Client

    from daskxi.cli.workers import local_cluster

    with contextlib.ExitStack() as stack:
        target = args.scheduler
        if args.workers is not None:
            workers = whole_number(args.workers, "--workers")
            threads = max(CPU_COUNT // workers // (getattr(args, "threads", None) or 1), 1)
            target = stack.enter_context(local_cluster(workers, threads, args.memory_limit))
        elif args.scheduler_file and not os.path.exists(args.scheduler_file):
            tell(f"Waiting for {args.scheduler_file} to appear")
        client = stack.enter_context(Client(target, scheduler_file=args.scheduler_file))
        tell(f"Cluster: {client.scheduler.address}, with {len(client.nthreads())} workers so far")
        yield


def cosmology(args: Namespace) -> Any:
    if args.cosmology is None:
        return None
    with contextlib.suppress(ValueError):
        return float(args.cosmology)
    return args.cosmology


def is_store(path: str) -> bool:
    return "://" in path or os.path.isdir(path)


def _names(words: list[str] | None) -> list[str] | None:
    return (
        None
        if words is None
        else [name for word in words for name in word.replace("*", ",").split(",")]
    )


def _open_store(args: Namespace, paths: list[str], weight: list[str] | None) -> dx.Catalog:
    """A store's columns and distances were fixed by its ingest, so flags can only agree with it."""
    if len(paths) > 1:
        raise dx.InputError("A store must be given alone, not with other files or stores.")
    catalog = dx.open_catalog(paths[0])
    if weight and (weight == ["none"]) == catalog.layout.weighted:
        state = "has" if catalog.layout.weighted else "has no"
        raise dx.InputError(
            f"The store {paths[0]} {state} weights. Only `daskxi ingest` can change that."
        )
    made_with = catalog.layout.cosmology
    if args.cosmology and made_with not in (None, Cosmology(cosmology(args)).description):
        raise dx.InputError(
            f"The store {paths[0]} has the cosmology {made_with}. Ingest it again for another."
        )
    return catalog


def _read_files(
    args: Namespace, paths: list[str], weight: list[str] | None, randoms: bool
) -> dx.Catalog:
    own = randoms and (args.randoms_xyz or args.randoms_sky)
    xyz, sky = (args.randoms_xyz, args.randoms_sky) if own else (args.xyz, args.sky)
    labels = (args.randoms_labels or args.labels) if randoms else args.labels
    units = args.randoms_unit if randoms and (own or args.randoms_unit) else args.unit
    if not all("=" in pair for pair in units):
        raise dx.InputError("--unit and --randoms-unit take COLUMN=UNIT, such as ra=rad.")
    if own and args.unit and not args.randoms_unit:
        raise dx.InputError(
            "The galaxies have --unit. State the randoms' units too, with --randoms-unit."
        )
    angular, names = getattr(args, "theta", False), _names(sky)
    try:
        return dx.read_catalog(
            paths,
            xyz=_names(xyz),
            sky=names[:2] if names and angular else names,
            radial=None if angular else args.radial or "redshift",
            weight=None if weight == ["none"] else _names(weight),
            labels=None if labels == "none" else labels,
            cosmology=cosmology(args),
            units={name: unit for name, _, unit in (pair.partition("=") for pair in units)},
            chunk_size=args.chunk_size,
            invalid=args.invalid,
        )
    except dx.InputError as error:
        if randoms and "has no column" in str(error):
            raise dx.InputError(
                f"{error} The randoms' own go in --randoms-sky, -xyz, -unit, -weight and -labels; "
                "the last two may be none."
            ) from None
        raise


def load_catalog(args: Namespace, paths: list[str], randoms: bool = False) -> dx.Catalog:
    weight = (args.randoms_weight or args.weight) if randoms else args.weight
    catalog = (
        _open_store(args, paths, weight)
        if any(map(is_store, paths))
        else _read_files(args, paths, weight, randoms)
    )
    tell(f"{paths[0]}{' ...' if len(paths) > 1 else ''}: {repr(catalog)[len('<Catalog: ') : -1]}")
    return catalog


def check_figure_target(path: str | None, overwrite: bool) -> None:
    if path is not None:
        if os.path.splitext(path)[1].lower() not in (".png", ".pdf", ".svg", ".jpg"):
            raise dx.InputError(
                f"A plot's name must end in .png, .pdf, .svg or .jpg, and {path} does not."
            )
        check_target(path, overwrite)


def save_figure(figure: Any, path: str, overwrite: bool) -> None:
    buffer = io.BytesIO()
    figure.savefig(buffer, format=os.path.splitext(path)[1][1:].lower(), dpi=150)
    write_whole(path, buffer.getvalue(), overwrite=overwrite)
    tell(f"Wrote {path}")


def print_columns(columns: dict[str, Any]) -> None:
    """A table that np.loadtxt reads back."""
    cells = [[name, *(f"{value:.8g}" for value in values)] for name, values in columns.items()]
    widths = [max(map(len, column)) for column in cells]
    for k, row in enumerate(zip(*cells, strict=True)):
        print(
            "  " if k else "# ",
            "  ".join(cell.rjust(width) for cell, width in zip(row, widths, strict=True)),
            sep="",
        )
