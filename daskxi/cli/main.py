"""Run a command, with errors and warnings as plain lines."""

import importlib
import os
import sys
import warnings
from collections.abc import Sequence
from typing import Any

from daskxi.cli.arguments import make_parser
from daskxi.errors import DaskxiWarning, InputError


def _show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    print(f"daskxi: warning: {message}", file=sys.stderr)


def main(argv: Sequence[str] | None = None) -> int:
    args = make_parser().parse_args(argv)
    os.environ.setdefault("MPLBACKEND", "Agg")
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("default", DaskxiWarning)
            warnings.showwarning = _show_warning
            importlib.import_module(f"daskxi.cli.{args.command}").run(args)
            sys.stdout.flush()
    except BrokenPipeError:
        # The reader, such as `head`, has seen enough.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except (InputError, OSError) as error:
        print(f"daskxi: error: {error}", file=sys.stderr)
        return 2
    except MemoryError:
        print(
            "daskxi: error: out of memory. Use fewer bins or regions, or sort large input into a"
            " store with `daskxi ingest`.",
            file=sys.stderr,
        )
        return 2
    except KeyboardInterrupt:
        print("daskxi: interrupted", file=sys.stderr)
        return 130
    return 0
