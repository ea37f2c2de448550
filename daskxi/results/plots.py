"""The usual plot of each kind of result."""

from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator

from daskxi.bins import Bins
from daskxi.counting.counts import ratio
from daskxi.errors import InputError
from daskxi.results.curves import Curve


def _is_logarithmic(bins: Bins) -> bool:
    widths = np.diff(bins.edges)
    return bool(bins.edges[0] > 0 and widths[-1] > 3 * widths[0])


def _y_label(bins: Bins, curves: list[Curve], name: str, power: int) -> str:
    symbols = dict.fromkeys(curve.projection.symbol for curve in curves if curve.projection)
    plain = r"w(\theta)" if bins.kind == "theta" else r"\xi(s)"
    factor = {0: "", 1: rf"{name}\,", 2: rf"{name}^2\,"}[power]
    lengths = power + any(curve.projection and curve.projection.unit for curve in curves)
    unit = bins._units[bins.names[0]]
    suffix = {0: "", 1: f" [{unit}]", 2: f" [({unit})$^2$]"}[lengths]
    return ", ".join(f"${factor}{symbol}$" for symbol in symbols or [plain]) + suffix


def plot_curves(bins: Bins, curves: list[Curve], ax: Axes | None, style: dict[str, Any]) -> Axes:
    if not isinstance(ax, Axes | None):
        raise InputError(f"ax must be an Axes, not {ax!r}. To save: plot().figure.savefig(path).")
    ax = ax or plt.subplots(figsize=(6, 4), layout="constrained")[1]
    logarithmic = _is_logarithmic(bins)
    x = np.sqrt(bins.edges[1:] * bins.edges[:-1]) if logarithmic else bins.centers
    name = {"s": "s", "rp": "r_p", "theta": r"\theta"}[bins.names[0]]
    # Logarithmic axes suit a power law; otherwise a power of x brings out the large scales.
    on_logs = logarithmic and len(curves) == 1 and np.mean(curves[0].values > 0) > 0.7
    power = 0 if on_logs else 2 if name == "s" else 1
    for projection, values, errors, *_ in curves:
        options = {
            "marker": "o",
            "markersize": 3.5,
            "linewidth": 1.2,
            "capsize": 2,
            "label": projection and projection.label,
            **style,
        }
        shown = np.where(values > 0, values, np.nan) if on_logs else values * x**power
        ax.errorbar(x, shown, None if errors is None else errors * x**power, **options)
        if on_logs and (values < 0).any():
            below = values < 0
            color = ax.containers[-1][0].get_color()
            ax.plot(x[below], -values[below], "o", color=color, fillstyle="none", label="negative")
    if not on_logs:
        ax.axhline(0, color="0.7", linewidth=0.8, zorder=0)
    ax.set(
        xlabel=f"${name}$ [{bins._units[bins.names[0]]}]",
        ylabel=_y_label(bins, curves, name, power),
    )
    ax.set(xscale="log" if logarithmic else "linear", yscale="log" if on_logs else "linear")
    if logarithmic and x[-1] < 300 * x[0]:
        ax.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
        ax.xaxis.set_major_formatter("{x:g}")
        ax.xaxis.set_minor_formatter("")
    if ax.get_legend_handles_labels()[0]:
        ax.legend(frameon=False)
    return ax


def plot_mean_and_matrix(
    bins: Bins, curves: list[Curve], covariance: np.ndarray, count: int, figure: Figure | None
) -> Figure:
    figure = figure or plt.figure(figsize=(10.5, 4.2), layout="constrained")
    left, right = figure.subplots(1, 2)
    plot_curves(bins, curves, left, {}).set_title(f"The mean of {count:,}, and the scatter of one")
    labels = [curve.projection.label for curve in curves if curve.projection]
    plot_matrix(covariance, labels, right)
    right.set(xlabel=f"bin of {bins.names[0]}")
    return figure


def plot_matrix(covariance: np.ndarray, labels: list[str], ax: Axes) -> None:
    """The correlation matrix. `labels` name its blocks, which are of one size."""
    spread = np.sqrt(np.diag(covariance))
    matrix = ratio(covariance, np.outer(spread, spread))
    image = ax.imshow(matrix, cmap="RdBu_r", vmin=-1, vmax=1, origin="lower")
    ax.figure.colorbar(image, ax.inset_axes((1.04, 0, 0.04, 1)), label="correlation coefficient")
    ax.set(title="The correlation matrix")
    if len(labels) > 1:
        for axis in (ax.xaxis, ax.yaxis):
            axis.set_ticks((np.arange(len(labels)) + 0.5) * len(matrix) / len(labels) - 0.5, labels)
