"""What a result notes of its galaxies and regions, for `combine` and for other codes."""

from typing import Any

import numpy as np

from daskxi.catalogs.regions import LabelledRegions, Regions
from daskxi.catalogs.sketch import sketch
from daskxi.correlation.tracers import Tracer
from daskxi.execution import Runner


def describe_samples(
    tracers: tuple[Tracer, ...], regions: Regions | None, runner: Runner
) -> dict[str, Any]:
    facts: dict[str, Any] = {}
    window = tracers[0].window
    # A periodic box is no part of anything, and a fit measures it thousands of times.
    if window is None or window.boxsize is None:
        facts["samples"] = [sketch(tracer.galaxies, runner) for tracer in tracers]
    if regions:
        facts["jackknife_digest"] = regions.digest
    if isinstance(regions, LabelledRegions):
        facts["jackknife_labels"] = regions.labels.astype(np.int64).tolist()
    return facts
