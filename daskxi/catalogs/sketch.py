"""The little that a result keeps of its galaxies, by which `combine` tells samples apart."""

from typing import Any

import numpy as np

from daskxi import sky
from daskxi.catalogs.catalog import Catalog
from daskxi.catalogs.sampling import position_hash, thinned
from daskxi.execution import Runner

SAMPLE = 2**12
# Catalogues that share a tenth of their galaxies have a mark in common with a chance of 97%.
MARKS = 32
# The shares of the galaxies that are nearer than the distances that are kept.
QUANTILES = 0, 0.1, 0.9, 1
# The same more finely, from which `predict` knows what a cut in angle leaves.
SHELLS = np.linspace(0, 1, 17)


def sketch(catalog: Catalog, runner: Runner) -> dict[str, Any]:
    """`marks` are hashes of the positions that come first in one order of all space."""
    if "sketch" not in catalog._known:
        rows = thinned(catalog, SAMPLE, runner)
        firsts = rows[np.argsort(position_hash(rows, 0), kind="stable")[:MARKS]]
        found: dict[str, Any] = {
            "marks": " ".join(f"{mark:x}" for mark in np.unique(position_hash(firsts, 1))),
            "weighted": catalog.layout.weighted,
            "mean_weight": float(f"{catalog.layout.weights(rows).mean():.3g}"),
        }
        if catalog.layout.frame == "sky":
            found["distances"] = np.quantile(sky.distances(rows), QUANTILES).round(2).tolist()
        if catalog.layout.dimensions == 2:
            found["flat"] = True
        elif catalog.layout.frame != "angular":
            found["radii"] = [float(f"{r:.4g}") for r in np.quantile(sky.distances(rows), SHELLS)]
        catalog._known["sketch"] = found
    return catalog._known["sketch"]
