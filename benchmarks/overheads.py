"""Threads, small input, start-up, the jackknife and exact DR, each against a plain run."""

import functools
import subprocess
import sys
import time

import numpy as np
from dask.callbacks import Callback
from timing import in_turns, row, start_report
from workloads import box_mock, uniform_cube

import daskxi as dx


class CountingTime(Callback):
    """The seconds inside counting tasks, when they run one at a time."""

    seconds = 0.0

    def _pretask(self, key: tuple, *_: object) -> None:
        self._began = time.perf_counter()

    def _posttask(self, key: tuple, *_: object) -> None:
        if key[0].startswith("count-"):
            self.seconds += time.perf_counter() - self._began


def main() -> None:
    start_report("What", "Seconds", "Against", "Seconds", "Ratio")

    def compare(name: str, call: object, other_name: str, other: object, repeats: int = 5) -> None:
        (first, second), _ = in_turns([call, other], repeats)
        row(name, first, other_name, second, first / second)

    cube, edges = uniform_cube(), np.linspace(0, 150, 31)

    def count(threads: int, **options: object) -> object:
        return lambda: dx.count_pairs(cube, bins=edges, threads=threads).compute(**options)

    compare(
        "`bao-s`, one thread",
        count(1, scheduler="sync"),
        "two OpenMP threads",
        count(2, scheduler="sync"),
    )

    def inside_tasks(threads: int) -> float:
        with CountingTime() as watch:
            count(threads, scheduler="sync")()
        return watch.seconds

    one, two = np.median([[inside_tasks(1), inside_tasks(2)] for _ in range(5)], axis=0)
    row("The counting tasks of that, one thread", one, "two OpenMP threads", two, one / two)
    compare(
        "`bao-s`, one thread", count(1, num_workers=1), "two Dask threads", count(1, num_workers=2)
    )

    def xi(data: np.ndarray, **options: object) -> object:
        return lambda: dx.correlate(data, **{"bins": edges, **options}).compute()

    for name, geometry in (
        ("randoms", {"randoms": cube[100_000:]}),
        ("a window", {"window": dx.Box(1000), "tolerance": 1e-3}),
    ):
        plain = functools.partial(xi, cube[:100_000], **geometry)
        compare(
            f"100 jackknife regions, with {name}",
            plain(jackknife=100),
            "none",
            plain(),
            3 if name == "randoms" else 1,
        )

    mock, log_edges = box_mock(), np.geomspace(0.1, 25, 16)
    exact = dx.expected_dr(mock, dx.Box(420), bins=log_edges, method=dx.Exact())
    compare(
        "Exact DR of `box-log`",
        exact.compute,
        "its DD",
        lambda: dx.count_pairs(mock, bins=log_edges).compute(),
    )

    small = in_turns([lambda: dx.count_pairs(cube[:1000], bins=edges).compute()], 21)[0][0]
    row("1,000 points", small, "", "", "")
    command = [sys.executable, "-m", "daskxi", "--help"]
    row(
        "`daskxi --help`",
        in_turns([lambda: subprocess.run(command, check=True, capture_output=True)], 5)[0][0],
        "",
        "",
        "",
    )


if __name__ == "__main__":
    main()
