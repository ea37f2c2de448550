"""A survey's footprint and radial selection, with its galaxies."""

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from daskxi import sky
from daskxi.catalogs.catalog import Catalog
from daskxi.catalogs.sampling import sample_rows
from daskxi.execution import Runner
from daskxi.windows.footprint import Footprint
from daskxi.windows.radial import RadialSelection

SHOWN_GALAXIES = 4000


def plot_survey(
    footprint: Footprint,
    outline: np.ndarray,
    radial: RadialSelection | None,
    catalog: Catalog | None,
    figure: Figure | None,
) -> Figure:
    """`outline` holds directions that fill the footprint, which set the range of the axes."""
    rows = np.empty((0, 3)) if catalog is None else sample_rows(catalog, 200_000, Runner.current())
    ratios = [3, 2] if radial else [1]
    figure = figure or plt.figure(figsize=(11, 4), layout="constrained")
    axes = figure.subplots(1, len(ratios), width_ratios=ratios, squeeze=False)
    _plot_footprint(footprint, outline, rows[:SHOWN_GALAXIES], axes[0, 0])
    if radial:
        has_distances = catalog is not None and catalog.layout.frame != "angular"
        weights = (
            catalog.layout.weights(rows) if catalog is not None and has_distances else np.empty(0)
        )
        _plot_radial(radial, sky.distances(rows)[: len(weights)], weights, axes[0, 1])
    return figure


def _plot_footprint(footprint: Footprint, outline: np.ndarray, rows: np.ndarray, ax: Axes) -> None:
    ra, dec = sky.angles(np.vstack([outline, rows[:, :3]]))
    # Cut the sky in its widest gap, so that a footprint through RA = 0 stays in one piece.
    ordered = np.sort(ra)
    gaps = np.diff(ordered, append=ordered[0] + 360)
    end = ordered[np.argmax(gaps)] + gaps.max() / 2 if gaps.max() > 5 else 360
    ra = (ra - end) % 360 + (end % 360 or 360) - 360
    ra += 360 * (ra.max() < 0)
    margin = 0.03 * max(np.ptp(ra), np.ptp(dec))
    xs = np.linspace(ra.min() - margin, ra.max() + margin, 900)
    ys = np.linspace(max(dec.min() - margin, -90), min(dec.max() + margin, 90), 500)
    weights = np.ma.masked_equal(footprint.weight(xs, ys[:, None]), 0)
    extent = xs[0], xs[-1], ys[0], ys[-1]
    image = ax.imshow(
        weights,
        origin="lower",
        extent=extent,
        aspect="auto",
        cmap="Blues",
        vmin=0,
        alpha=0.6,
        interpolation="nearest",
    )
    ax.figure.colorbar(image, ax=ax, label="weight")
    if len(rows):
        inside = footprint.weigh(sky.directions(rows).T.copy()) > 0
        ra, dec = ra[-len(rows) :], dec[-len(rows) :]
        ax.plot(ra[inside], dec[inside], ".", color="k", markersize=1)
        if not inside.all():
            ax.plot(ra[~inside], dec[~inside], ".", color="C3", markersize=3, label="outside")
            ax.legend()
    ax.set(xlim=(xs[-1], xs[0]), xlabel="RA [deg]", ylabel="Dec [deg]")


def _plot_radial(
    radial: RadialSelection, distances: np.ndarray, weights: np.ndarray, ax: Axes
) -> None:
    if len(distances):
        ax.hist(distances, 60, weights=weights, density=True, color="0.8", label="galaxies")
    r = radial.distances
    ax.plot(
        np.r_[r[0], r, r[-1]],
        np.r_[0, radial.densities * r**2 / radial.mass, 0],
        label="radial selection",
    )
    ax.set(xlabel="distance [Mpc/h]", ylabel="share per Mpc/h")
    ax.legend(frameon=False)
