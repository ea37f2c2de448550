"""The pairs and the time that a plan foretells, over those that the job then has."""

import re
import time

import numpy as np
from dask.utils import parse_timedelta
from mismatch import clustered
from timing import row, start_report, start_table

import daskxi as dx

RADIAL = dx.RadialSelection.constant(distances=(1150, 1750))
SURVEY = dx.Survey(dx.SkyRectangle((0, 120), (-60, -10)), RADIAL)
PATCH = dx.Survey(dx.SkyRectangle((0, 20), (0, 20)), RADIAL)
EDGES, LOG_EDGES = np.linspace(0, 200, 41), np.geomspace(0.1, 25, 16)


def on_one_core(job):
    start = time.thread_time()
    found = job.compute(scheduler="synchronous", progress=False)
    return time.thread_time() - start, found


def counts() -> None:
    wide, groups = SURVEY.sample(500_000, sequence="random"), clustered(PATCH, 500_000, 0)
    cube = np.random.default_rng(0).random((500_000, 3)) * 1000
    weighted = dx.Catalog.from_arrays(wide.positions.compute(), np.full(len(wide), 0.5))
    cases = {
        "Uniform, s": (wide, {"bins": EDGES}),
        "Uniform, weighted (s, mu)": (weighted, {"bins": dx.SMuBins(EDGES / 2, EDGES / 200)}),
        "Uniform, theta": (wide, {"bins": dx.ThetaBins(LOG_EDGES / 6)}),
        "Periodic, (rp, pi)": (cube, {"bins": dx.RpPiBins(LOG_EDGES, EDGES, "z"), "boxsize": 1000}),
        "Clustered, s": (groups, {"bins": LOG_EDGES}),
        "Clustered, theta": (groups, {"bins": dx.ThetaBins(LOG_EDGES / 50)}),
    }
    start_table("Count", "Seconds", "Planned over true pairs", "Planned over true time")
    for name, (points, options) in cases.items():
        job = dx.count_pairs(points, threads=1, **options)
        plan, (seconds, found) = job.plan(), on_one_core(job)
        pairs = found.normalized.sum() * len(points) ** 2 / 2
        row(name, seconds, plan.pairs / pairs, plan.core_seconds / seconds)


def integrals() -> None:
    data, few = SURVEY.sample(100_000, sequence="random"), PATCH.sample(20_000, sequence="random")
    randoms = dx.Survey.from_randoms(SURVEY.sample(2_000_000, sequence="random", seed=1))
    cube = np.random.default_rng(0).random((50_000, 3)) * 1000
    cases = {
        "Mask": (data, SURVEY, {"bins": EDGES}),
        "Mask, theta": (data, SURVEY, {"bins": dx.ThetaBins(LOG_EDGES / 6)}),
        "Small mask, jackknife": (few, PATCH, {"bins": EDGES / 2, "jackknife": 30}),
        "Randoms": (data, randoms, {"bins": EDGES, "tolerance": "auto"}),
        "Box, (s, mu)": (cube, dx.Box(1000), {"bins": dx.SMuBins(EDGES / 2, [0, 0.5, 1], "z")}),
    }
    start_table("Integrals", "Seconds", "Planned over true time")
    for name, (points, window, options) in cases.items():
        job = dx.correlate(points, window=window, threads=1, **options)
        planned = parse_timedelta(re.search(r"very roughly (.*) on one", repr(job))[1])
        dd = dx.count_pairs(points, bins=options["bins"], threads=1)
        seconds = on_one_core(job)[0] - on_one_core(dd)[0]
        row(name, seconds, planned / seconds)


if __name__ == "__main__":
    start_report()
    counts()
    integrals()
