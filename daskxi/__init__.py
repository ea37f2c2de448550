"""The two-point correlation function of galaxy catalogues, from a laptop to a cluster."""

import importlib
from typing import TYPE_CHECKING, Any

from daskxi.version import __version__

if TYPE_CHECKING:
    from daskxi.bins import RpPiBins, SMuBins, ThetaBins
    from daskxi.catalogs.catalog import Catalog, open_catalog
    from daskxi.catalogs.cutting import read_samples
    from daskxi.catalogs.reading import read_catalog
    from daskxi.catalogs.regions import Regions
    from daskxi.correlation.correlate import correlate
    from daskxi.correlation.joint import correlate_samples
    from daskxi.correlation.many import correlate_many
    from daskxi.correlation.redshifts import clustering_redshifts
    from daskxi.counting.counts import Counts
    from daskxi.counting.cuts import PairCut
    from daskxi.counting.pairs import count_pairs
    from daskxi.counting.weights import PairWeights
    from daskxi.covariance.job import gaussian_covariance
    from daskxi.errors import DaskxiWarning, InputError
    from daskxi.integrals.expected import expected_dr, expected_rr
    from daskxi.integrals.methods import Exact, Points, Rings, Shells, SplitRandoms, TwoSets
    from daskxi.meshes.method import Mesh
    from daskxi.results.combining import combine
    from daskxi.results.covariance import Covariance
    from daskxi.results.joint import JointResult
    from daskxi.results.loading import load
    from daskxi.results.many import Results
    from daskxi.results.redshifts import RedshiftEstimate
    from daskxi.results.resampling import jackknife
    from daskxi.results.result import Result
    from daskxi.windows.footprint import SkyRectangle
    from daskxi.windows.radial import RadialSelection
    from daskxi.windows.reading import read_footprint
    from daskxi.windows.shapes import Box, Sphere
    from daskxi.windows.survey import Survey

# Imported on first use, so that the command starts at once.
_HOMES = {
    "bins": ("RpPiBins", "SMuBins", "ThetaBins"),
    "catalogs.catalog": ("Catalog", "open_catalog"),
    "counting.pairs": ("count_pairs",),
    "counting.counts": ("Counts",),
    "errors": ("DaskxiWarning", "InputError"),
    "catalogs.reading": ("read_catalog",),
    "catalogs.cutting": ("read_samples",),
    "correlation.redshifts": ("clustering_redshifts",),
    "results.redshifts": ("RedshiftEstimate",),
    "catalogs.regions": ("Regions",),
    "correlation.joint": ("correlate_samples",),
    "results.joint": ("JointResult",),
    "results.resampling": ("jackknife",),
    "integrals.expected": ("expected_dr", "expected_rr"),
    "integrals.methods": ("Exact", "Points", "Rings", "Shells", "SplitRandoms", "TwoSets"),
    "correlation.correlate": ("correlate",),
    "correlation.many": ("correlate_many",),
    "counting.cuts": ("PairCut",),
    "counting.weights": ("PairWeights",),
    "covariance.job": ("gaussian_covariance",),
    "results.covariance": ("Covariance",),
    "meshes.method": ("Mesh",),
    "results.combining": ("combine",),
    "results.loading": ("load",),
    "results.many": ("Results",),
    "results.result": ("Result",),
    "windows.footprint": ("SkyRectangle",),
    "windows.reading": ("read_footprint",),
    "windows.radial": ("RadialSelection",),
    "windows.shapes": ("Box", "Sphere"),
    "windows.survey": ("Survey",),
}

__all__ = [
    "Box",
    "Catalog",
    "Counts",
    "Covariance",
    "DaskxiWarning",
    "Exact",
    "InputError",
    "JointResult",
    "Mesh",
    "PairCut",
    "PairWeights",
    "Points",
    "RadialSelection",
    "RedshiftEstimate",
    "Regions",
    "Result",
    "Results",
    "Rings",
    "RpPiBins",
    "SMuBins",
    "Shells",
    "SkyRectangle",
    "Sphere",
    "SplitRandoms",
    "Survey",
    "ThetaBins",
    "TwoSets",
    "__version__",
    "clustering_redshifts",
    "combine",
    "correlate",
    "correlate_many",
    "correlate_samples",
    "count_pairs",
    "expected_dr",
    "expected_rr",
    "gaussian_covariance",
    "jackknife",
    "load",
    "open_catalog",
    "read_catalog",
    "read_footprint",
    "read_samples",
]


def __getattr__(name: str) -> Any:
    for module, names in _HOMES.items():
        if name in names:
            return getattr(importlib.import_module(f"daskxi.{module}"), name)
    raise AttributeError(f"module 'daskxi' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
