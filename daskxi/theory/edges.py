"""Finer edges within those of bins."""

import itertools

import numpy as np


def geometric(lo: float, hi: float, ratio: float) -> np.ndarray:
    """From lo to hi, in equal ratios of at most this."""
    return np.geomspace(lo, hi, 1 + int(np.ceil(np.log(hi / lo) / np.log(ratio))))


def joined(edges: np.ndarray, more: np.ndarray) -> np.ndarray:
    """The edges, and those of the others that lie between them and clear of them."""
    more = more[(more > edges[0]) & (more < edges[-1])]
    above = np.searchsorted(edges, more)
    gaps = np.minimum(edges[above] - more, more - edges[above - 1])
    return np.union1d(edges, more[gaps > 1e-9 * np.abs(more)])


def shells_within(edges: np.ndarray, ratio: float, core: float) -> np.ndarray:
    """A bin that starts at 0 is divided down to the share `core` of its width."""
    parts = [geometric(lo or hi * core, hi, ratio) for lo, hi in itertools.pairwise(edges)]
    return joined(edges, np.concatenate(parts))


def middles(edges: np.ndarray) -> np.ndarray:
    return (edges[1:] + edges[:-1]) / 2
