"""Check that the jackknife labels of several catalogues name the same places."""

import numpy as np

from daskxi import sky
from daskxi.catalogs.catalog import Catalog
from daskxi.catalogs.regions import labels_divide_in_distance
from daskxi.catalogs.sampling import sample_rows
from daskxi.errors import warn
from daskxi.execution import Runner

REFERENCE_POINTS = 2**16
TRIED_POINTS = 2**14
# A label with fewer tried points could disagree by chance, at its borders.
MIN_TRIED = 8


def check_labels(catalogs: dict[str, Catalog], by_direction: bool, runner: Runner) -> None:
    """A point should mostly have the label of its nearest neighbour in the largest catalogue."""
    from scipy.spatial import KDTree

    labelled = {name: catalog for name, catalog in catalogs.items() if catalog.layout.labelled}
    if len(labelled) < 2:
        return
    largest = max(labelled, key=lambda name: len(labelled[name]))
    known = sample_rows(labelled.pop(largest), REFERENCE_POINTS, runner)
    by_direction = by_direction and not labels_divide_in_distance(known)

    def places(rows: np.ndarray) -> np.ndarray:
        return sky.directions(rows) if by_direction else rows[:, :3]

    tree = KDTree(places(known))
    # Borders and intermingled labels lower the agreement within one catalogue too.
    own = known[:TRIED_POINTS]
    neighbours = tree.query(places(own), [2])[1][:, 0].clip(0, len(known) - 1)
    usual = np.mean(known[neighbours, -1] == own[:, -1])
    for name, catalog in labelled.items():
        rows = sample_rows(catalog, TRIED_POINTS, runner)
        theirs = known[tree.query(places(rows))[1], -1]
        labels, which, tried = np.unique(rows[:, -1], return_inverse=True, return_counts=True)
        agreeing = np.bincount(which, theirs == rows[:, -1])
        wrong = (agreeing < 0.4 * usual * tried) & (usual * tried >= MIN_TRIED)
        if usual > 0.5 and (wrong.any() or agreeing.sum() < 0.6 * usual * len(rows) - MIN_TRIED):
            worst = int(np.argmax(usual * tried - agreeing))
            values, votes = np.unique(theirs[which == worst], return_counts=True)
            warn(
                f"The labels of {name} and {largest} name different places: only"
                f" {agreeing.sum() / len(rows):.0%} of the points agree, and label"
                f" {labels[worst]:.0f} of {name} lies in {values[np.argmax(votes)]:.0f} of"
                f" {largest}. The jackknife errors are then wrong, though xi is not. Number both"
                " alike, or give labels to one catalogue only (--randoms-labels none)."
            )
