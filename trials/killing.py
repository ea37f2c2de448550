"""Kill a survey measurement at five random moments, and start it again each time."""

import argparse
import multiprocessing
import random
import tempfile
import time
from pathlib import Path

import job

import daskxi as dx

GALAXIES, TOLERANCE = 250_000, 5e-4
COUNTS, INTEGRALS = "in the count", "in an integral"


def measure(folder: Path, name: str) -> None:
    job.measure(folder / "store", folder / name, TOLERANCE).save(
        folder / f"{name}.npz", overwrite=True
    )


def start(folder: Path, name: str) -> multiprocessing.Process:
    process = multiprocessing.get_context("fork").Process(
        target=measure, args=(folder, name), daemon=True
    )
    process.start()
    return process


def run_to_end(folder: Path, name: str) -> tuple[float, dict[str, int]]:
    """The seconds that it took, and the tasks that it was seen to keep in each stage."""
    begun, process, most = time.monotonic(), start(folder, name), {COUNTS: 0, INTEGRALS: 0}
    while process.is_alive() and time.monotonic() < begun + 300:
        most = {stage: max(most[stage], count) for stage, count in progress(folder / name).items()}
        process.join(0.1)
    if process.exitcode != 0:
        raise SystemExit("FAILED: the measurement did not end")
    return time.monotonic() - begun, most


def progress(checkpoint: Path) -> dict[str, int]:
    names = [name for name in job.kept(checkpoint) if not name.endswith("result.npz")]
    integrals = sum("integrals" in name for name in names)
    return {COUNTS: len(names) - integrals, INTEGRALS: integrals}


def trial(folder: Path, rng: random.Random) -> None:
    job.galaxies(GALAXIES).to_zarr(folder / "store")
    seconds, tasks = run_to_end(folder, "undisturbed")
    for stage, kills in ((COUNTS, 2), (INTEGRALS, 3)):
        for moment in sorted(rng.sample(range(1, int(0.8 * tasks[stage])), kills)):
            process, goal = start(folder, "killed"), max(moment, progress(folder / "killed")[stage])
            while process.is_alive() and progress(folder / "killed")[stage] <= goal:
                time.sleep(rng.uniform(0, 0.05))
            process.kill()
            process.join()
            done = progress(folder / "killed")[stage]
            was_cut_short = process.exitcode < 0 and done < tasks[stage]
            job.require(was_cut_short, f"killed {stage}, at {done} of {tasks[stage]} tasks")
    run_to_end(folder, "killed")
    expected = dx.load(folder / "undisturbed.npz")
    job.require_same_bits(dx.load(folder / "killed.npz"), expected, "after five kills")
    again, _ = run_to_end(folder, "killed")
    job.require_same_bits(dx.load(folder / "killed.npz"), expected, "run again")
    job.require(again < seconds / 4, f"run again, it took {again:.2f} s, against {seconds:.1f} s")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=random.randrange(10**6))
    print(f"--seed {(seed := parser.parse_args().seed)}")
    with tempfile.TemporaryDirectory() as name:
        trial(Path(name), random.Random(seed))
