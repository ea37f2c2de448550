"""The covariance as it would be if a window weighed each side of a quadrilateral on its own.

That is exact for C2 and in a periodic box. In a survey it is right to first order in the window's
surface, and for holes that are small beside the bins.
"""

import numpy as np

from daskxi.covariance.overlaps import Overlaps
from daskxi.covariance.pieces import Pieces
from daskxi.covariance.transforms import Cylindrical, Spherical
from daskxi.theory.tables import Table


def modelled_terms(pieces: Pieces, xi: Table, overlaps: Overlaps) -> np.ndarray:
    """C2, C3 and C4, by kind of value and row."""
    weights = pieces.weights(pieces.rr(overlaps.pairs))
    spread, kept = pieces.spread(weights), pieces.kept
    kinds, rows = weights.shape[:2]

    crowding = np.maximum(1 + pieces.values_of(xi), 1e-6)
    masses = pieces.values_of(overlaps.two) * crowding * pieces.volumes
    masses *= pieces.kept_at(pieces.noise_distances)
    blocks = pieces.by_row(np.einsum("psc,qsc->pqs", spread * masses, spread), 2)
    two = np.einsum("pqa,ab->paqb", blocks, np.eye(rows)).reshape(kinds * rows, -1)

    is_round = pieces.space.dimensions == 3 and not pieces.is_cylinder
    transform = (Spherical if is_round else Cylindrical)(pieces, xi.radii[-1], weights)
    sides = [
        spread * kept * np.sqrt(np.maximum(pieces.values_of(overlap), 0))
        for overlap in (overlaps.three, overlaps.four)
    ]
    first, second = (
        transform.power(xi.holding(xi.values * damping.values))
        for damping in (overlaps.damping_three, overlaps.damping_four)
    )
    three, four = transform.grams(sides, [first, second**2])
    return np.array([2 * two, 2 * (three + three.T), four + four.T])
