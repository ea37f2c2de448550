"""The small survey measurement that every trial makes, and the comparison of its bits."""

import time
from collections.abc import Callable
from pathlib import Path
from typing import Any
from unittest import mock

import dask.array as da
import numpy as np

import daskxi as dx
from daskxi.execution import checkpoints
from daskxi.execution.locations import locate

SURVEY = dx.Survey(
    dx.SkyRectangle((0, 40), (0, 30)) - dx.SkyRectangle((10, 15), (5, 20)),
    dx.RadialSelection.from_table([0.1, 0.2, 0.3], [1, 0.7, 0.2], kind="density", cosmology=0.31),
)
BINS = dx.SMuBins(np.linspace(10, 60, 6), np.linspace(0, 1, 5))


def galaxies(size: int = 60_000) -> dx.Catalog:
    """In no order, and weighted, so that adding in another order would change the last bits."""
    points = SURVEY.sample(size, sequence="random").positions.compute(scheduler="sync")
    rng = np.random.default_rng(0)
    lazy = da.from_array(rng.permutation(points), chunks=(size // 12, 3))
    return dx.Catalog.from_arrays(lazy, rng.uniform(0.5, 1.5, len(points)), chunk_size=size // 40)


def measure(store: Any, checkpoint: Any = None, tolerance: float = 2e-3) -> dx.Result:
    options = {"bins": BINS, "window": SURVEY, "tolerance": tolerance, "checkpoint": checkpoint}
    return dx.correlate(dx.open_catalog(store), **options).compute(progress=False)


def run_locally(folder: Path) -> tuple[dx.Result, int]:
    """The undisturbed result, and how many tasks it kept. It leaves `folder`/local.zarr."""
    galaxies().to_zarr(folder / "local.zarr")
    with mock.patch.object(checkpoints, "save_arrays", wraps=checkpoints.save_arrays) as save:
        return measure(folder / "local.zarr", folder / "local-done"), save.call_count


def through_a_file(result: dx.Result) -> dx.Result:
    """To compare with a result that was loaded."""
    result.save("memory://result.npz", overwrite=True)
    return dx.load("memory://result.npz")


def require_same_bits(found: dx.Result, expected: dx.Result, what: str) -> None:
    def arrays(result: dx.Result) -> dict[str, np.ndarray]:
        counts = {name: term.counts for name, term in result.terms.items()}
        return {**counts, "xi": result.xi, "its error": result.integration_error}

    own, local = arrays(found), arrays(expected)
    differing = [
        f"{name} by {np.abs(own[name] - values).max() / np.abs(values).max():.0e}"
        for name, values in local.items()
        if own[name].tobytes() != values.tobytes()
    ]
    claim = f"{what}: the bits are those of the local run"
    require(not differing, ", but for ".join([claim, *differing]))


def require(holds: Any, claim: str) -> None:
    if not holds:
        raise SystemExit(f"FAILED: {claim}")
    print(f"ok: {claim}", flush=True)


def wait_for(condition: Callable[[], Any], what: str, seconds: float = 120) -> None:
    deadline = time.monotonic() + seconds
    while not condition():
        if time.monotonic() > deadline:
            raise SystemExit(f"FAILED: waited {seconds:g} s for {what}")
        time.sleep(0.2)


def kept(folder: Any, word: str = "") -> list[str]:
    """The results of tasks in a checkpoint or an unfinished store, with `word` in their path."""
    files, root = locate(folder)
    files.invalidate_cache()
    return [name for name in files.find(root) if name.endswith(".npz") and word in name]
