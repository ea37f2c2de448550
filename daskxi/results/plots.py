"""The usual plot of each kind of result."""

from typing import TYPE_CHECKING, Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import LogLocator

from daskxi.bins import Bins
from daskxi.errors import InputError

if TYPE_CHECKING:
    from daskxi.results.result import Result

Curve = tuple[str | None, np.ndarray, np.ndarray | None]


def _is_logarithmic(bins: Bins) -> bool:
    widths = np.diff(bins.edges)
    return bool(bins.edges[0] > 0 and widths[-1] > 3 * widths[0])


def _projected(
    result: "Result", project: Any, *arguments: Any
) -> tuple[np.ndarray, np.ndarray | None]:
    if result.jackknife_alpha is None:
        return project(*arguments), None
    values, covariance = project(*arguments, covariance=True)
    return values, np.sqrt(np.diag(covariance))


def _curves(result: "Result") -> tuple[str, list[Curve]]:
    """The symbol of what is drawn, and a label, values and errors for each curve."""
    bins, second = result.bins, result.bins.second_edges
    if second is None:
        return r"w(\theta)" if bins.kind == "theta" else r"\xi(s)", [
            (None, result.xi, result.jackknife_error)
        ]
    if bins.kind == "smu" and second[-1] == 1 and second[0] in (0, -1):
        ells = (0, 2, 4)[: 1 + (len(second) - 1) // (3 if bins.folded else 6)]
        return r"\xi_\ell(s)", [
            (rf"$\ell = {ell}$", *_projected(result, result.multipoles, ell)) for ell in ells
        ]
    if bins.kind == "rppi" and second[0] in (0, -second[-1]):
        return r"w_p(r_p)", [(None, *_projected(result, result.wp))]
    errors = result.jackknife_error
    return r"\xi", [
        (
            f"{bins.names[1]} {second[k]:g} to {second[k + 1]:g}",
            result.xi[:, k],
            None if errors is None else errors[:, k],
        )
        for k in np.unique(np.linspace(0, len(second) - 2, 5).astype(int))
    ]


def plot_result(result: "Result", ax: Axes | None, style: dict[str, Any]) -> Axes:
    if not isinstance(ax, Axes | None):
        raise InputError(f"ax must be an Axes, not {ax!r}. To save: plot().figure.savefig(path).")
    ax = ax or plt.subplots(figsize=(6, 4), layout="constrained")[1]
    bins, logarithmic = result.bins, _is_logarithmic(result.bins)
    x = np.sqrt(bins.edges[1:] * bins.edges[:-1]) if logarithmic else bins.centers
    name = {"s": "s", "rp": "r_p", "theta": r"\theta"}[bins.names[0]]
    symbol, curves = _curves(result)
    # Logarithmic axes suit a power law; otherwise a power of x brings out the large scales.
    on_logs = logarithmic and len(curves) == 1 and np.mean(curves[0][1] > 0) > 0.7
    power = 0 if on_logs else 2 if name == "s" else 1
    for label, values, errors in curves:
        options = {
            "marker": "o",
            "markersize": 3.5,
            "linewidth": 1.2,
            "capsize": 2,
            "label": label,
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
    factor = {0: "", 1: rf"{name}\,", 2: rf"{name}^2\,"}[power]
    ax.set(
        xlabel=f"${name}$ [{'deg' if bins.kind == 'theta' else 'Mpc/h'}]",
        ylabel=f"${factor}{symbol}$" + " [Mpc/h]" * (symbol == "w_p(r_p)" and not power),
    )
    ax.set(xscale="log" if logarithmic else "linear", yscale="log" if on_logs else "linear")
    if logarithmic and x[-1] < 300 * x[0]:
        ax.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
        ax.xaxis.set_major_formatter("{x:g}")
        ax.xaxis.set_minor_formatter("")
    if ax.get_legend_handles_labels()[0]:
        ax.legend(frameon=False)
    return ax
