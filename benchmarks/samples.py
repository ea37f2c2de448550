"""Several samples and clustering redshifts, beside TreeCorr, yet_another_wizz and known answers.

Name the studies to run: covariance, five, mocks or yaw. Times are CPU seconds on one thread.
"""

import argparse
import dataclasses
import itertools
import resource
import tempfile
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow.parquet
from timing import DATA, rms, row, start_report, start_table

import daskxi as dx
from daskxi import sky
from daskxi.mocks import ThomasProcess

FILES = [DATA / f"2dflens/2dflens_kidss_{name}.pqt" for name in ("data", "rand_5x")]
ARCMINUTES = {"min_sep": 2.5, "max_sep": 250, "nbins": 20, "sep_units": "arcmin"}
BINS = dx.ThetaBins(np.geomspace(2.5, 250, 21) / 60)
TOLERANCES = (1e-3,)
QUIETLY = {"scheduler": "sync", "progress": False}
# The mask has about 5,000 square degrees south of this Dec.
NORTH = -37


def _treecorr_catalog(path: Path, low: float, high: float) -> Any:
    import treecorr

    table = pyarrow.parquet.read_table(path)
    own = {name: table[name].to_numpy() for name in table.column_names}
    own = {k: v[(own["redshift"] >= low) & (own["redshift"] < high)] for k, v in own.items()}
    columns = {"ra": own["RA"], "dec": own["Dec"], "w": own["wei"], "patch": own["patch"]}
    return treecorr.Catalog(**columns, ra_units="deg", dec_units="deg")


def _with_self_pairs(result: dx.Result, *catalogs: dx.Catalog) -> dx.Result:
    """TreeCorr divides the pairs within a catalogue by N^2, where we take N (N - 1)."""
    changed = {}
    for name, catalog in zip(("dd", "rr"), catalogs, strict=True):
        squares = np.bincount(catalog.labels.compute(), catalog.weights.compute() ** 2)
        own = getattr(result, name)
        norms = {
            "norm": own.norm + squares.sum(),
            "region_norms": own.region_norms + np.outer([1, 0], squares),
        }
        changed[name] = dataclasses.replace(own, **norms)
    return dataclasses.replace(result, **changed)


def covariance() -> None:
    """Three slices of 2dFLenS, each with its own randoms, in the survey's 11 patches."""
    import treecorr

    def count(a: Any, b: Any) -> Any:
        found = treecorr.NNCorrelation(**ARCMINUTES | {"nbins": 5}, bin_slop=0, metric="Arc")
        found.process(a, None if a is b else b, num_threads=1)
        return found

    ends = list(itertools.pairwise([0.15, 0.35, 0.55, 0.7]))
    d, r = ([_treecorr_catalog(path, *own) for own in ends] for path in FILES)
    theirs = []
    for a, b in itertools.combinations_with_replacement(range(3), 2):
        theirs.append(count(d[a], d[b]))
        rd = None if a == b else count(r[a], d[b])
        theirs[-1].calculateXi(rr=count(r[a], r[b]), dr=count(d[a], r[b]), rd=rd)
    cuts = {k: f"{low} <= redshift < {high}" for k, (low, high) in enumerate(ends)}
    samples, randoms = (
        dx.read_samples(path, cuts, radial=None, weight="wei", labels="patch") for path in FILES
    )
    start_table("cross_patch_weight", "Norm", "Worst xi / error", "Worst covariance")
    for weight, alpha in (("simple", 1), ("match", None)):
        options = {"randoms": randoms, "jackknife": "labels", "jackknife_alpha": alpha}
        bins = dx.ThetaBins(BINS.edges[::4])
        joint = dx.correlate_samples(samples, bins=bins, **options).compute(**QUIETLY)
        matrix = treecorr.estimate_multi_cov(theirs, "jackknife", cross_patch_weight=weight)
        errors, xi = np.sqrt(np.diag(matrix)), np.concatenate([own.xi for own in theirs])
        like_theirs = [
            _with_self_pairs(joint[a, a], samples[a], randoms[a]) if a == b else joint[a, b]
            for a, b in joint.pairs
        ]
        for norm, results in (("ours", [joint]), ("TreeCorr's", like_theirs)):
            values, ours = dx.jackknife(lambda *own: np.hstack([r.xi for r in own]), *results)
            misses = (values - xi) / errors, (ours - matrix) / np.outer(errors, errors)
            row(weight, norm, *(abs(miss).max() for miss in misses))


def _footprint() -> Any:
    whole = dx.read_footprint(DATA / "masks-healpix/mask_lss.fits", frame="equatorial")
    return whole & dx.SkyRectangle((0, 360), (-90, NORTH))


def _write_five_bins(folder: str, size: int) -> None:
    """Clouds from 1 arcminute to 2 degrees wide. Each gives galaxies to two neighbouring bins."""
    rng, footprint, count = np.random.default_rng(0), _footprint(), 300_000
    ra = rng.uniform(0, 360, (6, count))
    dec = np.degrees(np.arcsin(rng.uniform(-1, np.sin(np.radians(NORTH + 6)), ra.shape)))
    widths = np.radians((1 / 60) * (1 - rng.random(count) * (1 - 120.0**-1.5)) ** (-1 / 1.5))
    centers, masses = sky.unit_vectors(ra, dec), widths**1.1 / (widths**1.1).sum()
    for k in range(5):
        parts: list[np.ndarray] = []
        while sum(map(len, parts)) < size:
            which, layer = rng.choice(count, 2**19, p=masses), k + rng.integers(2, size=2**19)
            offsets = rng.normal(size=(2**19, 3)) * widths[which, None]
            angles = np.column_stack(sky.angles(centers[layer, which] + offsets))
            parts.append(angles[rng.random(2**19) < footprint.weight(*angles.T)])
        np.save(Path(folder, f"{k}.npy"), np.concatenate(parts)[:size])


def _measure_bins(folder: str, count: int, pairs: str, tolerance: Any) -> tuple[float, float, Any]:
    """Its time, its peak memory in MB, and its result. It has a process to itself."""
    window, start = dx.Survey(_footprint()), time.process_time()
    samples = {k: dx.Catalog.from_sky(*np.load(Path(folder, f"{k}.npy")).T) for k in range(count)}
    options = {"bins": BINS, "window": window, "jackknife": 100, "dd": dx.Mesh(), "threads": 1}
    joint = dx.correlate_samples(samples, pairs, tolerance=tolerance, **options).compute(**QUIETLY)
    return time.process_time() - start, resource.getrusage(0).ru_maxrss / 1024, joint


def _treecorr_bins(folder: str, regions: dx.Regions) -> list[float]:
    """An auto-count and a cross-count at its default bin_slop, with our regions as patches."""
    import treecorr

    catalogs = []
    for ra, dec in (np.load(Path(folder, f"{k}.npy")).T for k in range(2)):
        columns = {"ra": ra, "dec": dec, "patch": regions.label(ra, dec)}
        catalogs.append(treecorr.Catalog(**columns, ra_units="deg", dec_units="deg"))
    marks = [time.process_time()]
    for other in (None, catalogs[1]):
        treecorr.NNCorrelation(**ARCMINUTES).process(catalogs[0], other, num_threads=1)
        marks.append(time.process_time())
    return np.diff(marks).tolist()


def five() -> None:
    """Five bins of 2 million galaxies each, with 100 regions and `Mesh`."""

    def apart(function: Any, *arguments: Any) -> Any:
        with ProcessPoolExecutor(1, get_context("spawn")) as pool:
            return pool.submit(function, *arguments).result()

    print(f"\n{_footprint().area:,.0f} square degrees")
    start_table(
        "Tolerance", "Pairs", "Seconds", "Over one bin", "Peak MB", "Worst error / jackknife"
    )
    with tempfile.TemporaryDirectory() as folder:
        apart(_write_five_bins, folder, 2_000_000)
        for tolerance in TOLERANCES:
            one = 0.0
            for count, pairs in ((1, "all"), (5, "all"), (5, "auto")):
                seconds, memory, joint = apart(_measure_bins, folder, count, pairs, tolerance)
                one = one or seconds
                worst = max(
                    (joint[p].integration_error / joint[p].jackknife_error).max() for p in joint
                )
                row(tolerance, len(joint), seconds, seconds / one, round(memory), worst)
        auto, cross = apart(_treecorr_bins, folder, joint.regions)
    print(f"\nTreeCorr: auto {auto:.0f} s, cross {cross:.0f} s, 15 {5 * auto + 10 * cross:.0f} s")


def _mock(seed: int, slices: np.ndarray) -> tuple[dx.Catalog, dx.Catalog, np.ndarray]:
    """The reference has more unclustered members at high z, so its bias falls."""
    rng, size = np.random.default_rng(seed), np.array([1120, 400, 400])
    clustered = ThomasProcess(1.5e-4, 30, 0.8).sample(size, seed)
    points = np.vstack([clustered, rng.random(clustered.shape) * size])
    is_clustered, (ra, dec) = np.arange(len(points)) < len(clustered), sky.angles(points)
    z, luck = sky.Cosmology(0.3).redshift(sky.distances(points)), rng.random(len(points))
    inside = (ra < 20) & (dec < 20) & (z > slices[0]) & (z < slices[-1])
    unknown = inside & is_clustered & (luck < 0.6 * np.exp(-(((z - 0.2) / 0.08) ** 2)))
    known = inside & (luck > np.where(is_clustered, 0.7, 1.1 - z))
    reference = dx.Catalog.from_sky(ra[known], dec[known], z[known], cosmology=0.3)
    truth = np.histogram(z[unknown], slices, density=True)[0]
    return dx.Catalog.from_sky(ra[unknown], dec[unknown]), reference, truth


def mocks() -> None:
    """The n(z) of 40 mocks against their true ones."""
    slices, window = np.linspace(0.1, 0.4, 11), dx.Survey(dx.SkyRectangle((0, 20), (0, 20)))
    options = {"slices": slices, "bins": np.geomspace(0.3, 3, 6), "cosmology": 0.3, "jackknife": 50}
    weights, found = (slices[1:] ** 2 - slices[:-1] ** 2) / 2, {True: [], False: []}
    for seed in range(40):
        *catalogs, truth = _mock(seed, slices)
        randoms = window.sample(300_000, sequence="random", seed=seed)
        for corrected, own in found.items():
            geometry = {"randoms": randoms, "reference_randoms": randoms if corrected else None}
            estimate = dx.clustering_redshifts(*catalogs, **geometry, **options).compute(**QUIETLY)
            miss, error = estimate.nz - truth, (weights @ estimate.covariance @ weights) ** 0.5
            own.append((miss / truth.max(), miss / estimate.jackknife_error, miss @ weights, error))
    start_table(
        *("Bias corrected", "Worst mean miss / peak", "rms miss / error"),
        *("Miss in mean z", "Its scatter", "Its jackknife error"),
    )
    for corrected, own in found.items():
        misses, pulls, shifts, errors = map(np.array, zip(*own, strict=True))
        worst = abs(misses.mean(axis=0)).max()
        row(corrected, worst, rms(pulls), shifts.mean(), shifts.std(ddof=1), rms(errors))


def yaw() -> None:
    """2dFLenS as both samples, with the settings of yet_another_wizz's own example."""
    import yaw
    from astropy.cosmology import Planck15

    slices = np.linspace(0.15, 0.7, 12)
    config = yaw.Configuration.create(
        rmin=100, rmax=1000, zmin=0.15, zmax=0.7, num_bins=11, closed="left", max_workers=1
    )
    names = {"ra_name": "RA", "dec_name": "Dec", "redshift_name": "redshift", "weight_name": "wei"}
    with tempfile.TemporaryDirectory() as folder:
        d, r, unknown = (
            yaw.Catalog.from_file(Path(folder, str(k)), path, patch_name="patch", **names)
            for k, path in enumerate([*FILES, FILES[0]])
        )
        (cross,) = yaw.crosscorrelate(config, d, unknown, ref_rand=r)
        (auto,) = yaw.autocorrelate(config, d, r, count_rr=False)
    data, randoms = (
        dx.read_catalog(path, weight="wei", labels="patch", cosmology=Planck15) for path in FILES
    )
    options = {"slices": slices, "bins": np.array([0.1, 1]) * Planck15.h, "physical": True}
    options |= {"cosmology": Planck15, "jackknife": "labels", "jackknife_alpha": 1}
    ours = dx.clustering_redshifts(data, data, reference_randoms=randoms, **options)
    table = (estimate := ours.compute(**QUIETLY)).to_table()

    def without_depths(own: dx.RedshiftEstimate) -> np.ndarray:
        values = own.nz / np.sqrt(np.diff(Planck15.comoving_distance(slices).value))
        return values / (values @ np.diff(slices))

    table["plain"], matrix = dx.jackknife(without_depths, estimate)
    table["plain_error"] = np.sqrt(np.diag(matrix))
    nz = yaw.RedshiftData.from_corrfuncs(cross, auto).normalised()
    start_table("Quantity", "Worst relative miss", "Worst miss / error", "Ratios of errors")
    pairs = {"cross": cross.sample(), "auto": auto.sample(), "nz": nz, "plain": nz}
    for name, theirs in pairs.items():
        miss, ratios = abs(table[name] - theirs.data), table[f"{name}_error"] / theirs.error
        span = f"{ratios.min():.3f} to {ratios.max():.3f}"
        row(name, (miss / abs(theirs.data)).max(), (miss / theirs.error).max(), span)


def main() -> None:
    studies = {study.__name__: study for study in (covariance, five, mocks, yaw)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("studies", nargs="+", choices=studies)
    start_report()
    warnings.simplefilter("once", dx.DaskxiWarning)
    for name in parser.parse_args().studies:
        studies[name]()


if __name__ == "__main__":
    main()
