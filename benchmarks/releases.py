"""Surveys from masks, in this environment and in one with another release of daskxi."""

import argparse
import os
import subprocess
import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np
from timing import DATA, row, start_report, start_table, timed

import daskxi as dx

EDGES = np.linspace(0, 200, 41)
# For each case: its window, its galaxies, and the options that differ from the defaults.
CASES = {
    "Ragged mask": ("ragged", 100_000, {}),
    "Ragged mask, 1e-3": ("ragged", 100_000, {"tolerance": 1e-3}),
    "CMASS": ("cmass", 200_000, {}),
    "CMASS, 1e-2": ("cmass", 200_000, {"tolerance": 1e-2}),
    "CMASS, 40 x 20 bins": ("cmass", 200_000, {"bins": dx.SMuBins(EDGES, np.linspace(0, 1, 21))}),
    "CMASS at 0.4 of its redshifts": ("shallow", 200_000, {}),
    "Rectangle": ("rectangle", 100_000, {}),
    "Rectangle, 5,000 galaxies, 1e-3": ("rectangle", 5000, {"tolerance": 1e-3}),
    "Rectangle, 30 regions, 1e-3": ("rectangle", 100_000, {"tolerance": 1e-3, "jackknife": 30}),
    "Polygons, wp, 1e-3": (
        "polygons",
        100_000,
        {"bins": dx.RpPiBins(np.geomspace(0.5, 40, 11), np.linspace(0, 60, 13)), "tolerance": 1e-3},
    ),
}


def _window(name: str, folder: str) -> dx.Survey:
    redshifts, densities = np.loadtxt(DATA / "nz/cmass-dr10v5-ngc.zsel").T
    table = redshifts * (0.4 if name in ("shallow", "polygons") else 1), densities
    if name == "rectangle":
        footprint = dx.SkyRectangle((-35, 35), (-30, 30))
    elif name == "polygons":
        footprint = dx.read_footprint(DATA / "masks-mangle/DR8.SDSS.ply")
    elif name == "ragged":
        footprint, table = dx.read_footprint(f"{folder}/mask.fits"), np.load(f"{folder}/nz.npy")
    else:
        footprint = dx.read_footprint(DATA / "masks-healpix/mask_lss.fits", frame="equatorial")
    radial = dx.RadialSelection.from_table(*table, kind="density", cosmology=0.31)
    return dx.Survey(footprint, radial)


def _time_case(case: str, folder: str, seed: int) -> float:
    name, size, options = CASES[case]
    window = _window(name, folder)
    galaxies = window.sample(size, sequence="random").positions.compute()
    # Imports are no part of the time.
    dx.correlate(galaxies[:100], bins=[1, 2], window=window, tolerance=0.1).compute()
    job = dx.correlate(galaxies, window=window, seed=seed, **{"bins": EDGES, **options})
    return timed(job.compute)[0]


def compare(other_python: str, cases: list[str], seeds: int) -> None:
    from windows import ragged

    start_report()
    start_table("Case", "This one [s]", "The other [s]", "Ratio")
    survey, elsewhere = ragged(), os.environ | {"PYTHONPATH": ""}
    with tempfile.TemporaryDirectory() as folder:
        survey.write_map(f"{folder}/mask.fits")
        np.save(f"{folder}/nz.npy", [survey.z, survey.densities[0]])
        for case in cases:
            command = [str(Path(__file__).resolve()), "--folder", folder, case]
            # They take turns, so that a drift of the machine's speed meets both.
            seconds = [
                float(subprocess.check_output([python, *command, "--seed", str(seed)], env=env))
                for seed in range(seeds)
                for python, env in ((sys.executable, None), (other_python, elsewhere))
            ]
            ours, theirs = np.median(seconds[::2]), np.median(seconds[1::2])
            row(case, ours, theirs, theirs / ours)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", default=list(CASES))
    parser.add_argument("--other-python", default=sys.executable)
    parser.add_argument("--seeds", type=int, default=3, help="each time is the median of so many")
    parser.add_argument("--seed", type=int, help=argparse.SUPPRESS)
    parser.add_argument("--folder", help=argparse.SUPPRESS)
    args = parser.parse_args()
    warnings.simplefilter("ignore", dx.DaskxiWarning)
    if args.folder:
        print(_time_case(args.cases[0], args.folder, args.seed))
    else:
        compare(args.other_python, args.cases, args.seeds)


if __name__ == "__main__":
    main()
