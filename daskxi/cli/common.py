"""What several commands do: connect to a cluster, and write output."""

import contextlib
import io
import logging
import os
import sys
from argparse import Namespace
from collections.abc import Iterator
from typing import Any

import daskxi as dx
from daskxi.execution.cores import cores
from daskxi.execution.writing import check_target, naming, write_whole
from daskxi.validation import whole_number


def tell(message: str) -> None:
    """Standard output is for the table alone."""
    print(message, file=sys.stderr, flush=True)


@contextlib.contextmanager
def cluster(args: Namespace) -> Iterator[None]:
    if args.workers is None and not (args.scheduler or args.scheduler_file):
        yield
        return
    from distributed import Client

    from daskxi.cli.workers import kill_workers, local_cluster

    with contextlib.ExitStack() as stack:
        target = args.scheduler
        if args.workers is not None:
            workers = whole_number(args.workers, "--workers")
            threads = max(cores() // workers // (getattr(args, "threads", None) or 1), 1)
            target = stack.enter_context(local_cluster(workers, threads, args.memory_limit))
        elif args.scheduler_file and not os.path.exists(args.scheduler_file):
            tell(f"Waiting for {args.scheduler_file} to appear")
        client = stack.enter_context(Client(target, scheduler_file=args.scheduler_file))
        tell(f"Cluster: {client.scheduler.address}, with {len(client.nthreads())} workers so far")
        try:
            yield
        except KeyboardInterrupt:
            # Dask would report each task and connection that the shutdown breaks.
            logging.disable()
            if args.workers is not None:
                kill_workers(target)
            raise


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
    lines = ["  ".join(map(str.rjust, row, widths)) for row in zip(*cells, strict=True)]
    with naming("standard output"):
        print("# " + "\n  ".join(lines), flush=True)
