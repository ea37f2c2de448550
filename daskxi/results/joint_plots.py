"""A grid of the pairs of several samples, with their correlation matrix."""

from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.figure import Figure

from daskxi.bins import Bins
from daskxi.results.curves import Curve
from daskxi.results.plots import plot_curves, plot_matrix

# In inches.
PANEL = 2.9, 2.2


def _title(pair: tuple[Any, Any]) -> str:
    # Between two dollar signs, matplotlib would read a name as TeX.
    return f"{pair[0]} \N{MULTIPLICATION SIGN} {pair[1]}".replace("$", r"\$")


def _places(names: list[Any], pairs: list[tuple[Any, Any]]) -> list[tuple[int, int]]:
    """The row and column of each pair. Auto-correlations alone would waste a whole grid."""
    if all(a == b for a, b in pairs):
        return [divmod(k, int(np.ceil(len(pairs) ** 0.5))) for k in range(len(pairs))]
    columns, rows = ([n for n in names if any(p[end] == n for p in pairs)] for end in (0, 1))
    return [(rows.index(b), columns.index(a)) for a, b in pairs]


def plot_pairs(
    bins: Bins,
    names: list[Any],
    curves: dict[tuple[Any, Any], list[Curve]],
    covariance: np.ndarray | None,
    figure: Figure | None,
) -> Figure:
    places = _places(names, list(curves))
    rows, columns = np.max(places, axis=0) + 1
    width, height = PANEL[0] * columns, max(PANEL[1] * rows, 3.5)
    beside = 0 if covariance is None else min(1.2 * height, 7)
    figure = figure or plt.figure(figsize=(width + beside, height), layout="constrained")
    halves = figure.add_gridspec(
        1, 1 + bool(beside), width_ratios=[width, beside][: 1 + bool(beside)]
    )
    grid = halves[0].subgridspec(rows, columns)
    for k, (pair, own) in enumerate(curves.items()):
        ax = plot_curves(bins, own, figure.add_subplot(grid[places[k]]), {})
        ax.set_title(_title(pair), fontsize=10)
        if ax.get_yscale() == "log" and np.ptp(np.log10(ax.get_ylim())) > 1:
            # In a small panel, these labels would overlap.
            ax.yaxis.set_minor_formatter("")
        if k and len(own) > 1 and (legend := ax.get_legend()):
            legend.remove()
    if covariance is not None:
        ax = figure.add_subplot(halves[1])
        plot_matrix(covariance, list(map(_title, curves)), ax)
        ax.tick_params("x", labelrotation=90)
    return figure
