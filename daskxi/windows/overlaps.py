"""Exact volumes of overlap, valid at every separation."""

import itertools

import numpy as np

SLICES = 16
# A side of one box, or of many.
Sides = float | np.ndarray


def lens(big: float, r: float, offsets: np.ndarray) -> np.ndarray:
    """The volume that balls of radii `big` and r share, with their centers at these offsets."""
    volumes = np.full(len(offsets), 4 * np.pi / 3 * min(big, r) ** 3)
    cut = offsets > abs(big - r)
    d = offsets[cut]
    volumes[cut] = (
        np.pi * (big + r - d) ** 2 * (d * d + 2 * d * (big + r) - 3 * (big - r) ** 2) / (12 * d)
    )
    return volumes


def _rectangle_pairs(a: Sides, b: Sides, r: np.ndarray) -> np.ndarray:
    """The integral of (a - |x|)(b - |y|) over the part of a disc where both are positive."""
    r = np.minimum(r, np.hypot(a, b))
    # Up to x = full the disc covers all y up to b.
    full, end = np.sqrt(np.maximum(r * r - b * b, 0)), np.minimum(r, a)

    def under_arc(x: np.ndarray) -> np.ndarray:
        y = np.sqrt(np.maximum((r - x) * (r + x), 0))
        strips = a * (x * y + r * r * np.arctan2(x, y)) / 2 + y**3 / 3
        return b * strips - (a * r * r * x - r * r * x * x / 2 - a * x**3 / 3 + x**4 / 4) / 2

    return 4 * (
        b * b / 2 * (a * full - full * full / 2) + under_arc(end) - under_arc(np.minimum(full, end))
    )


def _box_pairs(a: float, b: float, c: float, r: float) -> float:
    """Slices of the ball across the shortest side c, by Gauss-Legendre between their kinks."""
    nodes, weights = np.polynomial.legendre.leggauss(64)
    # This change of variable flattens the square roots at both ends of a piece.
    angle = np.pi / 2 * (nodes + 1)
    places, weights = (1 - np.cos(angle)) / 2, weights * np.pi / 4 * np.sin(angle)
    kinks = [np.sqrt(r * r - side * side) for side in (a, b, np.hypot(a, b)) if side < r]
    cuts = np.unique(np.clip([0, c, *kinks], 0, min(c, r)))
    total = 0.0
    for low, high in itertools.pairwise(cuts):
        z = low + (high - low) * places
        total += (
            2
            * (high - low)
            * np.sum(weights * (c - z) * _rectangle_pairs(a, b, np.sqrt((r - z) * (r + z))))
        )
    return total


def _short_pairs(a: Sides, b: Sides, c: Sides, r: np.ndarray) -> np.ndarray:
    """A box's pairs that are closer than r. This holds up to its shortest side only."""
    below = np.pi * r**3 * (4 / 3 * a * b * c - (a * b + a * c + b * c) * r / 2)
    return below + r**5 * (8 / 15 * (a + b + c) - r / 6)


def box_pairs(sides: np.ndarray, edges: np.ndarray) -> np.ndarray:
    """The integral of a box's or rectangle's set covariance over each shell."""
    a, b, *rest = sorted(sides.tolist(), reverse=True)
    r = np.minimum(edges, np.linalg.norm(sides))
    if not rest:
        return np.diff(_rectangle_pairs(a, b, r))
    c = rest[0]
    below = _short_pairs(a, b, c, r)
    below[r > c] = [_box_pairs(a, b, c, radius) for radius in r[r > c]]
    return np.maximum(np.diff(below), 0)


def _many_box_pairs(sides: np.ndarray, edges: np.ndarray) -> np.ndarray:
    """As `box_pairs` for rows of sides. The slices are not cut at kinks, which may cost 3e-5."""
    c, b, a = (column[:, None] for column in np.sort(sides, axis=1).T)
    below = _short_pairs(a, b, c, edges)
    boxes, radii = np.nonzero(edges > c)
    a, b, c, r = a[boxes], b[boxes], c[boxes], edges[radii, None]
    nodes, weights = np.polynomial.legendre.leggauss(SLICES)
    z = c * (nodes + 1) / 2
    below[boxes, radii] = c * (c - z) * _rectangle_pairs(a, b, np.sqrt(r * r - z * z)) @ weights
    return np.diff(below)


def cuboid_pairs(first: np.ndarray, second: np.ndarray, edges: np.ndarray) -> np.ndarray:
    """The pairs of points in each shell, for rows of two cuboids given by their two corners.

    Along one axis, the overlap of two intervals at the shifts d and -d is a signed sum of those of
    four single intervals, which run from an end of one to an end of the other.
    """
    lengths = np.abs(first[:, [0, 1, 0, 1]] - second[:, [1, 0, 0, 1]])
    choices = np.array(list(itertools.product(range(4), repeat=3)))
    sides, signs = lengths[:, choices, range(3)], np.where(choices < 2, 0.5, -0.5).prod(axis=1)
    rows, terms = np.nonzero(sides.all(axis=2))
    found = np.zeros((len(first), len(edges) - 1))
    for some in np.array_split(np.arange(len(rows)), len(rows) * len(edges) // 2**12 + 1):
        pairs = _many_box_pairs(sides[rows[some], terms[some]], edges)
        np.add.at(found, rows[some], signs[terms[some], None] * pairs)
    return found


def cuboid_pairs_in_cylinders(
    first: np.ndarray, second: np.ndarray, radii: np.ndarray, depths: np.ndarray
) -> np.ndarray:
    """As `cuboid_pairs`, by annulus and by stretch of the signed separation along the last axis."""
    lengths = first[:, [0, 1, 0, 1]] - second[:, [1, 0, 0, 1]]
    signs = np.array([1, 1, -1, -1])
    a, b = np.abs(lengths[:, :, None, :1]), np.abs(lengths[:, None, :, 1:2])
    across = np.einsum("nijr,i,j->nr", _rectangle_pairs(a, b, radii), signs, signs) / 4
    along = signs @ np.maximum(depths + lengths[:, :, 2:], 0) ** 2 / 2
    return np.diff(across)[:, :, None] * np.diff(along)[:, None]
