"""Keep a whole measurement in its checkpoint: the tasks of its integrals, and then its result."""

import json
from collections.abc import Callable
from typing import Any

import numpy as np

from daskxi.bins import Bins
from daskxi.catalogs.catalog import Catalog
from daskxi.catalogs.regions import Regions
from daskxi.counting.counts import Counts
from daskxi.errors import recorded_warnings, warn
from daskxi.execution import Runner
from daskxi.execution.checkpoints import Arrays, resumed
from daskxi.execution.digests import fingerprint
from daskxi.execution.locations import Path, absolute_url, inside, remove
from daskxi.results.result import Result
from daskxi.results.storage import packed, packed_list, unpacked, unpacked_list
from daskxi.version import __version__
from daskxi.windows.window import Window


def _by_content(value: Any) -> Any:
    match value:
        case dict():
            return {key: _by_content(part) for key, part in value.items()}
        case list() | tuple():
            return [_by_content(part) for part in value]
        case Window() | Regions():
            return value.digest
        case Bins():
            return value.describe()
        case Catalog():
            return value.chunks().digest, value.layout, len(value._files)
        case Counts():
            return _by_content(vars(value))
        case Result():
            return _by_content(value.rr)
        case np.ndarray():
            return fingerprint(value)
    return repr(value)


def digest_of_options(*options: Any) -> str:
    return fingerprint(__version__, _by_content(options))


def with_warnings(measure: Callable[[], Result], left_out: tuple[str, ...] = ()) -> Arrays:
    """A result and what was warned of on the way, as a checkpoint can hold them."""
    with recorded_warnings(silent=True) as messages:
        result = measure()
    header, arrays = packed(result._fields(), left_out)
    return {"header": np.array(json.dumps({**header, "warnings": messages})), **arrays}


def result_and_warnings(arrays: Arrays, **terms: Any) -> tuple[Result, list[str]]:
    header = json.loads(str(arrays["header"]))
    return Result(**unpacked(header, arrays) | terms), header["warnings"]


def _all_with_warnings(measure: Callable[[], list[Result]]) -> Arrays:
    with recorded_warnings(silent=True) as messages:
        results = measure()
    headers, arrays = packed_list([result._fields() for result in results], ())
    return {"header": np.array(json.dumps([headers, messages])), **arrays}


def resume(
    folder: Path, digest: str, measure: Callable[[], list[Result]], runner: Runner
) -> list[Result]:
    own = inside(absolute_url(folder), digest)
    runner.checkpoint = inside(own, "integrals")
    try:
        arrays = resumed(inside(own, "result.npz"), _all_with_warnings, measure)
    finally:
        runner.checkpoint = None
    # The sums of `Rings` are large, and are of no more use.
    remove(inside(own, "integrals"))
    headers, messages = json.loads(str(arrays.pop("header")))
    for message in messages:
        warn(message)
    return [Result(**fields) for fields in unpacked_list(headers, arrays, ())]
