"""Reproduce the expected counts of the periodic box that ship with Corrfunc."""

from pathlib import Path

import Corrfunc
import numpy as np
from Corrfunc.io import read_fastfood_catalog
from timing import row, start_report

import daskxi as dx

FOLDER = Path(Corrfunc.__file__).parent.parent / "theory/tests"


def main() -> None:
    start_report("File", "Bins", "Bins that differ", "Pairs that differ")
    edges = np.unique(np.loadtxt(FOLDER / "bins"))
    points = np.column_stack(
        read_fastfood_catalog(str(FOLDER / "data/gals_Mr19.ff"), np.float64)[:3]
    )
    catalog = dx.Catalog.from_arrays(points)
    cases = {
        "Mr19_DD_periodic": (edges, 420),
        "Mr19_DD_nonperiodic": (edges, None),
        "Mr19_DDrppi_periodic": (dx.RpPiBins(edges, np.arange(41), "z"), 420),
        "Mr19_DDrppi_nonperiodic": (dx.RpPiBins(edges, np.arange(41), "z"), None),
        "Mr19_DDsmu_periodic": (dx.SMuBins(edges, np.linspace(0, 0.5, 11), "z"), 420),
        "Mr19_DDsmu_nonperiodic": (dx.SMuBins(edges, np.linspace(0, 0.5, 11), "z"), None),
    }
    for name, (bins, boxsize) in cases.items():
        found = dx.count_pairs(catalog, bins=bins, boxsize=boxsize).compute().counts.ravel()
        difference = found - np.loadtxt(FOLDER / name)[:, 0].astype(np.int64)
        row(name, len(found), np.count_nonzero(difference), np.abs(difference).sum())


if __name__ == "__main__":
    main()
