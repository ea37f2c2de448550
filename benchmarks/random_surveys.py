"""Surveys made from a seed, each with its window held against the count of its randoms.

A window passes if it agrees with the count within 5 of their errors, meets its tolerance, gives the
count's jackknife errors to 30%, and takes under 1 GB. From randoms it may take 1.5 times the count
and a second, and from a mask 3 times and 2 seconds, all on one core.

Its true error is judged from a second window on finer lattices: of other randoms, or of the mask to
a tolerance that is three times tighter.
"""

import argparse
import contextlib
import multiprocessing
import re
import signal
import time
import warnings
from pathlib import Path
from typing import NamedTuple
from unittest import mock

import numpy as np
from timing import rms, row, start_report, start_table

import daskxi as dx
from daskxi import kernels, sky
from daskxi.bins import Bins, as_bins
from daskxi.integrals.rings.costs import Costs
from daskxi.integrals.rings.resolution import Resolution
from daskxi.windows.footprint import Footprint
from daskxi.windows.pixels import PixelFootprint

# The pairs of randoms that a survey's count may have, and the randoms themselves.
MAX_PAIRS, MAX_RANDOMS = 6e9, 1_500_000
# The seconds after which a window is given up.
PATIENCE = 40


def between(rng: np.random.Generator, low: float, high: float) -> float:
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


class Field(NamedTuple):
    """Its n(z) is a beta distribution, whose shape changes by `tilt` from west to east."""

    ra: tuple[float, float]
    dec: tuple[float, float]
    distances: tuple[float, float]
    shape: tuple[float, float]
    tilt: float

    @property
    def area(self) -> float:
        return dx.SkyRectangle(self.ra, self.dec).area

    def draw(self, rng: np.random.Generator, size: int, margin: float = 0.0) -> np.ndarray:
        """Rows of RA, Dec and distance, up to `margin` degrees outside."""
        wider = margin / np.cos(np.radians(np.abs(self.dec).max()))
        ra = rng.uniform(self.ra[0] - wider, self.ra[1] + wider, size)
        heights = np.sin(np.radians([self.dec[0] - margin, self.dec[1] + margin]))
        lean = self.tilt * ((ra - self.ra[0]) / np.ptp(self.ra) - 0.5).clip(-0.5, 0.5)
        depths = rng.beta(self.shape[0] * (1 + lean), self.shape[1] * (1 - lean))
        radii = self.distances[0] + np.ptp(self.distances) * depths
        return np.array([ra, np.degrees(np.arcsin(rng.uniform(*heights, size))), radii])

    def holds(self, points: np.ndarray) -> np.ndarray:
        ranges = zip(points, (self.ra, self.dec, self.distances), strict=True)
        return np.all([(low < x) & (x < high) for x, (low, high) in ranges], axis=0)


class RandomSurvey:
    def __init__(self, seed: int) -> None:
        self._rng = rng = np.random.default_rng(seed)
        self.has_mask, self.is_weighted = rng.random() < 0.4, rng.random() < 0.5
        self.is_shuffled = not self.has_mask and rng.random() < 0.4
        self.fields = self._make_fields(rng)
        self.footprint = self._make_footprint(rng)
        self.bins = self._make_bins(rng)
        self.options = {"jackknife": int(between(rng, 10, 80))} if rng.random() < 0.3 else {}
        self.tolerance = ["auto", "auto", 1e-4, 3e-4, 1e-3, 1e-2][rng.integers(6)]
        self.ratio = between(rng, 5, 30) if self.has_mask else between(rng, 2, 50)
        trial = self._catalog([self._kept(f, f.draw(rng, n)) for f, n in self._shares(2000)])
        share = dx.count_pairs(trial, bins=self.bins).compute().normalized.sum()
        randoms = min(
            np.sqrt(2 * MAX_PAIRS * between(rng, 0.05, 1) / max(share, 1e-5)), MAX_RANDOMS
        )
        self._galaxies = self._make_galaxies(rng, int(np.clip(randoms / self.ratio, 2000, 150_000)))
        self.data = self._catalog(self._galaxies)

    def _make_fields(self, rng: np.random.Generator) -> list[Field]:
        width, near = between(rng, 2, 70), between(rng, 100, 2000)
        height, depth = min(width * between(rng, 0.1, 1), 45), between(rng, 150, 1200)
        start, fields, differ = rng.uniform(0, 360), [], not self.has_mask and rng.random() < 0.4
        south, shape = rng.uniform(-65, 65 - height), tuple(rng.uniform(1, 4, 2))
        tilt = 0.0 if self.has_mask else rng.choice([0, 0.05, 0.4])
        for _ in range(rng.integers(1, 5)):
            own = depth * (rng.uniform(0.6, 1) if differ else 1), width * rng.uniform(0.4, 1)
            sides = (start, start + own[1]), (south, south + height), (near, near + own[0])
            fields.append(Field(*sides, shape, tilt))
            # Half of the fields touch the last.
            start += own[1] + (rng.random() < 0.5) * rng.uniform(0, 15)
        return fields

    def _make_footprint(self, rng: np.random.Generator) -> Footprint:
        footprint, *others = (dx.SkyRectangle(field.ra, field.dec) for field in self.fields)
        for other in others:
            footprint = footprint | other
        if rng.random() < 0.4:
            return footprint
        area = sum(field.area for field in self.fields)
        order = int(np.log2(41253 / 12 * between(rng, 1e3, 3e5) / area) / 2)
        count = int(between(rng, 0.02, 0.3) * 12 * 4**order * area / 41253)
        ra, dec, _ = np.hstack([field.draw(rng, n) for field, n in self._shares(count)])
        pixels = kernels.sampling().to_pixels(sky.unit_vectors(ra, dec).T.copy())
        holes = np.unique(pixels >> 2 * (29 - order))
        return footprint - PixelFootprint.of_pixels(holes, holes * 0 + 1.0, order, "equatorial", "")

    def _make_bins(self, rng: np.random.Generator) -> Bins:
        kind, rows, field = rng.integers(4), int(between(rng, 5, 40)), self.fields[0]
        reach = between(rng, 20, 200)
        reach = min(reach, field.distances[1] * np.radians(np.sqrt(field.area)) * 1.5)
        reach = min(between(rng, 0.5, 10), np.sqrt(field.area)) if kind == 3 else reach
        edges = np.linspace(rng.choice([0, reach / 10]), reach, rows + 1)
        if kind == 2 or rng.random() < 0.5:
            edges = np.geomspace(reach / between(rng, 10, 300), reach, min(rows, 20) + 1)
        los, columns = rng.choice(["midpoint", "midpoint", "firstpoint"]), int(between(rng, 2, 100))
        lowest = rng.choice([0, 0, -1])
        if kind == 1:
            return dx.SMuBins(edges, np.linspace(lowest, 1, columns + 1), str(los))
        if kind == 2:
            depths = np.linspace(lowest, 1, min(columns, 40) + 1) * between(rng, 20, 80)
            return dx.RpPiBins(edges / 2, depths, str(los))
        return dx.ThetaBins(edges) if kind == 3 else as_bins(edges)

    def _shares(self, size: float) -> list[tuple[Field, int]]:
        area = sum(field.area for field in self.fields)
        return [(field, round(size * field.area / area)) for field in self.fields]

    def _kept(self, field: Field, points: np.ndarray) -> np.ndarray:
        points = points[:, field.holds(points)]
        return points[:, self.footprint.weight(points[0], points[1]) > 0]

    def _make_galaxies(self, rng: np.random.Generator, size: int) -> list[np.ndarray]:
        members, width, found = rng.choice([1, 4, 12]), between(rng, 1, 5), []
        for field, count in self._shares(size / members):
            margin = min(np.degrees(3 * width / field.distances[0]), 5)
            grown = (1 + 2 * margin / np.ptp(field.ra)) * (1 + 2 * margin / np.ptp(field.dec))
            points = field.draw(rng, int(count * grown) + 1, margin).repeat(members, axis=1)
            steps = np.degrees(1 / points[2]) / [np.cos(np.radians(points[1])), points[1] ** 0]
            scatter = rng.normal(0, width, points.shape) * [*steps, points[2] ** 0]
            found.append(self._kept(field, points + scatter * (members > 1)))
        return found

    def _weights(self, radii: np.ndarray) -> np.ndarray:
        return 0.5 + (radii / self.fields[0].distances[1]) ** 2 * self.is_weighted

    def _catalog(self, parts: list[np.ndarray]) -> dx.Catalog:
        ra, dec, radii = np.hstack(parts)
        weights = self._weights(radii) if self.is_weighted else None
        return dx.Catalog.from_sky(ra % 360, dec, distance=radii, weights=weights)

    def randoms(self) -> dx.Catalog:
        """Others at each call."""
        rng, parts = self._rng, []
        shares = self._shares(self.ratio * len(self.data))
        for (field, count), own in zip(shares, self._galaxies, strict=True):
            parts.append(self._kept(field, field.draw(rng, count)))
            if self.is_shuffled and own.size:
                parts[-1][2] = rng.choice(own[2], parts[-1].shape[1])
        return self._catalog(parts)

    def mask(self) -> dx.Survey:
        field, depths = self.fields[0], np.linspace(0, 1, 2001)
        radii = field.distances[0] + np.ptp(field.distances) * depths
        values = depths ** (field.shape[0] - 1) * (1 - depths) ** (field.shape[1] - 1)
        values *= self._weights(radii)
        table = dx.RadialSelection.from_table(radii, values, kind="dndz", radial="distance")
        return dx.Survey(self.footprint, table)

    def __str__(self) -> str:
        kind = "mask" if self.has_mask else "shuffled" if self.is_shuffled else "randoms"
        shape = "x".join(map(str, self.bins.shape))
        return (
            f"{kind}, {self.bins.kind} {shape}, {self.tolerance}{', jackknife' * len(self.options)}"
        )


class Outcome(NamedTuple):
    seed: int
    survey: str
    # The rows that were found on lattices.
    rows: int
    count: float
    window: float
    share_of_time: float
    gigabytes: float
    worst_pull: float
    jackknife: float
    is_missed: bool
    # True over reported error, in the rows of the lattices and in the others.
    on_lattices: float
    on_floor: float

    @property
    def passes(self) -> bool:
        is_right = self.worst_pull < 5 and not self.is_missed and 0.7 < self.jackknife < 1.3
        return is_right and self.share_of_time <= 1 and self.gigabytes < 1


def _variance(result: dx.Result) -> np.ndarray:
    return np.nan_to_num(result.integration_error) ** 2 + result.randoms_error**2


def _finer_than(resolution: dict) -> contextlib.AbstractContextManager:
    """Lattices start a step finer in every setting, or both runs would share some errors."""
    steps = dict.fromkeys(resolution, 1)
    if not resolution or (finer := Resolution(**resolution).refined(steps)) is None:
        return contextlib.nullcontext()
    return mock.patch.object(Costs, "cheapest", return_value=finer)


def _give_up(*_: object) -> None:
    raise TimeoutError


def judge(seed: int) -> Outcome:
    signal.signal(signal.SIGPROF, _give_up)
    warnings.simplefilter("ignore")
    survey = RandomSurvey(seed)
    randoms, mask = survey.randoms(), survey.mask() if survey.has_mask else None

    def measure(make_geometry, **options):
        start, geometry = time.process_time(), make_geometry()
        job = dx.correlate(survey.data, bins=survey.bins, **geometry, **options)
        signal.setitimer(signal.ITIMER_PROF, PATIENCE * ("window" in geometry))
        try:
            found = job.compute(progress=False, scheduler="synchronous")
        except TimeoutError:
            found = None
        signal.setitimer(signal.ITIMER_PROF, 0)
        return found, time.process_time() - start

    def window(own: dx.Catalog):
        return lambda: {"window": mask or dx.Survey.from_randoms(own)}

    dx.correlate(np.eye(3), randoms=np.eye(3) * 2, bins=[1, 3]).compute()
    # Linux then forgets the peak of memory that making the survey took.
    Path("/proc/self/clear_refs").write_text("5")
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always")
        found, seconds = measure(window(randoms), tolerance=survey.tolerance, **survey.options)
    gigabytes = int(re.search(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[1]) / 2**20
    counted, counting = measure(lambda: {"randoms": randoms}, **survey.options)
    share = seconds / (3 * counting + 2 if mask else 1.5 * counting + 1)
    if found is None:
        return Outcome(seed, str(survey), 0, counting, seconds, np.inf, gigabytes, *[np.nan] * 5)
    filled = counted.rr.normalized * len(randoms) ** 2 > 1000
    pulls = (found.xi - counted.xi) / np.sqrt(_variance(found) + _variance(counted))
    spread = found.jackknife_error / counted.jackknife_error if survey.options else filled * 1.0

    tolerance = survey.tolerance
    if mask:
        reached = found.integration_error / np.maximum(1, np.abs(found.xi))
        columns = survey.bins.size / survey.bins.shape[0]
        tolerance = max(float(np.median(reached[filled])) / np.sqrt(columns) / 3, 2e-5)
    with _finer_than(found.rr.method["resolution"]):
        other, _ = measure(window(survey.randoms()), tolerance=tolerance, seed=1, max_samples=2e7)
    errors = np.full(found.xi.shape, np.nan)
    if other is not None:
        errors = (found.xi - other.xi) / np.sqrt(_variance(found) + _variance(other))
    wide = np.array(found.rr.row_methods) == "lattices"
    return Outcome(
        *(seed, str(survey), int(wide.sum()), counting, seconds, share, gigabytes),
        float(np.abs(pulls[filled]).max()),
        float(np.median(spread[filled])),
        any("tolerance" in str(own.message) for own in said),
        *(float(rms(errors[rows][filled[rows]])) for rows in (wide, ~wide)),
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--first", type=int, default=2000, help="seed; those below were for tuning")
    parser.add_argument("--count", type=int, default=100)
    parser.add_argument("--workers", type=int, default=1)
    args = parser.parse_args()
    start_report(*Outcome._fields, "passes")
    outcomes = []
    # A process for each, so that its memory is its own.
    with multiprocessing.get_context("spawn").Pool(args.workers, maxtasksperchild=1) as pool:
        for outcome in pool.imap(judge, range(args.first, args.first + args.count)):
            outcomes.append(outcome)
            row(*outcome, "yes" if outcome.passes else "NO")
    print(f"\n{sum(own.passes for own in outcomes)} of {len(outcomes)} pass.")
    start_table("True over reported error", "Lattices", "Floor")
    for kind in ("mask", "randoms", "shuffled"):
        ratios = np.array([own[-2:] for own in outcomes if own.survey.startswith(kind)])
        row(kind, *np.sqrt(np.nanmean(ratios.reshape(-1, 2) ** 2, axis=0)))


if __name__ == "__main__":
    main()
