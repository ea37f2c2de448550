"""Every pair in float64, sharing no code with daskxi."""

import numpy as np


def pair_coordinates(a, b, kind, los, boxsize=None):
    d = b[None] - a[:, None]
    if boxsize is not None:
        d = d - boxsize * np.rint(d / boxsize)
    s2 = (d * d).sum(axis=2)
    if kind == "s":
        return np.sqrt(s2), None
    if los in "xyz":
        pi = d[..., "xyz".index(los)]
        rp2 = (np.delete(d, "xyz".index(los), axis=2) ** 2).sum(axis=2)
    else:
        sight = a[:, None] + (b[None] if los == "midpoint" else 0 * b[None])
        length = np.sqrt((sight * sight).sum(axis=2))
        pi = np.divide((d * sight).sum(axis=2), length, out=np.zeros_like(s2), where=length > 0)
        rp2 = np.maximum(s2 - pi * pi, 0)
    if kind == "rppi":
        return np.sqrt(rp2), pi
    return np.sqrt(s2), np.divide(pi, np.sqrt(s2), out=np.zeros_like(s2), where=s2 > 0)


def count(
    a,
    b,
    edges,
    second_edges=None,
    *,
    kind="s",
    los=None,
    boxsize=None,
    wa=None,
    wb=None,
    factors=None,
):
    """`factors` has a further weight for every pair."""
    auto = b is None
    a, b, wb = np.asarray(a, float), np.asarray(a if auto else b, float), wa if auto else wb
    first, second = pair_coordinates(a, b, kind, los, boxsize)
    row = np.searchsorted(edges, first, side="right") - 1
    kept = (row >= 0) & (row < len(edges) - 1)
    if auto:
        np.fill_diagonal(kept, False)
    shape, column, columns = (len(edges) - 1,), 0, 1
    if second is not None:
        second = np.abs(second) if second_edges[0] >= 0 else second
        if kind == "smu":
            second = np.clip(second, -1, np.nextafter(1, 0))
        column = np.searchsorted(second_edges, second, side="right") - 1
        columns = len(second_edges) - 1
        kept &= (column >= 0) & (column < columns)
        shape += (columns,)
    weights = None
    if wa is not None or wb is not None:
        weights = np.outer(
            np.ones(len(a)) if wa is None else wa, np.ones(len(b)) if wb is None else wb
        )[kept]
    if factors is not None:
        weights = factors[kept] * (1.0 if weights is None else weights)
    return np.bincount((row * columns + column)[kept], weights, np.prod(shape)).reshape(shape)


def angles(a, b):
    """In degrees, between all pairs."""
    u, v = (p / np.linalg.norm(p, axis=1, keepdims=True) for p in (a, b))
    return np.degrees(2 * np.arcsin(np.linalg.norm(v[None] - u[:, None], axis=2).clip(0, 2) / 2))


def common_bits(a, b):
    """For all pairs, from two (N, k) arrays of integers."""
    first, second = (np.unpackbits(x.view(np.uint8), axis=1).astype(int) for x in (a, b))
    return first @ second.T
