"""Threads, small input, start-up, the jackknife and exact DR, each against a plain run."""

import functools
import subprocess
import sys

import numpy as np
from timing import in_turns, row, start_report
from workloads import box_mock, uniform_cube

import daskxi as dx


def main() -> None:
    start_report("What", "Seconds", "Against", "Seconds", "Ratio")

    def compare(name: str, call: object, other_name: str, other: object, repeats: int = 3) -> None:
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
