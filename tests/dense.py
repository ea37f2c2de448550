"""The three sums of the Gaussian covariance, over all pairs of some points that fill a window."""

import numpy as np
from scipy import linalg, special


def variance_ratios(matrix, truth):
    """In the directions in which they are extreme, rising."""
    return linalg.eigvalsh(matrix, truth)


def r_inv(matrix, truth):
    return np.sqrt(np.mean((variance_ratios(matrix, truth) - 1) ** 2))


def legendre_rows(edges, orders):
    nodes, weights = special.roots_legendre(8)
    mu = edges[:-1, None] + np.diff(edges)[:, None] * (nodes + 1) / 2
    return [
        (2 * n + 1) * special.eval_legendre(n, mu) @ weights * np.diff(edges) / 2 for n in orders
    ]


def pair_geometry(points):
    """s, mu at the midpoint and the angle in degrees, of every pair."""
    products, squares = points @ points.T, (points**2).sum(axis=1)
    both = squares[:, None] + squares
    s = np.sqrt(np.maximum(both - 2 * products, 0))
    mu = np.abs(squares[:, None] - squares) / np.maximum(s * np.sqrt(both + 2 * products), 1e-12)
    cosines = products / np.sqrt(np.outer(squares, squares))
    return s, np.minimum(mu, 1 - 1e-12), np.degrees(np.arccos(np.minimum(cosines, 1)))


def three_sums(window, shot, xi, first, edges, second=None, columns=(0, 1), rows=((1,),), kept=1):
    """`window` and `shot` are the sums of w and of w^2 that each point stands for.

    `xi`, `first`, `second` and `kept` are by pair, and `rows` are weights over the columns.
    """
    row = np.digitize(first, edges) - 1
    column = np.zeros_like(row) if second is None else np.digitize(second, columns) - 1
    counted = (row >= 0) & (row < len(edges) - 1) & (column < len(columns) - 1) & kept
    counted = counted.astype(bool) & ~np.eye(len(row), dtype=bool)
    cell = np.where(counted, row * (len(columns) - 1) + column, -1)
    size = (len(edges) - 1) * (len(columns) - 1)

    i, j = np.nonzero(counted)

    def by_cell(values):
        return np.bincount(cell[i, j], values, size)

    rr = by_cell(window[i] * window[j])
    tests = [np.kron(own, weights) / rr for weights in rows for own in np.eye(len(edges) - 1)]
    two = 2 * (tests * by_cell(shot[i] * shot[j] * (1 + xi[i, j]))) @ np.transpose(tests)
    pairs = [np.append(test, 0).astype(np.float32)[cell] for test in tests]
    field = (np.outer(window, window) * xi).astype(np.float32)
    chains = [own @ field for own in pairs]
    three = [[shot @ np.einsum("ij,ij->i", a, b) for b in pairs] for a in chains]
    turned = [own.T.copy() for own in chains]
    four = [[np.einsum("ij,ij->i", a, b).sum(dtype=float) for b in turned] for a in chains]
    return np.array([two, 4 * np.array(three), 2 * np.array(four)])
