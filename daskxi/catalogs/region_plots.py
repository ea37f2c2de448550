"""A map of jackknife regions."""

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes

from daskxi import sky

# More numbers than these would hide the map.
MAX_NUMBERED = 128


def plot_regions(points: np.ndarray, labels: np.ndarray, on_sky: bool, ax: Axes | None) -> Axes:
    ax = ax or plt.subplots(figsize=(8, 4.5), layout="constrained")[1]
    x, y = sky.angles(points) if on_sky else points[:, :2].T
    if on_sky:
        x = sky.in_one_piece(x)
        ax.set(xlabel="RA [deg]", ylabel="Dec [deg]")
        ax.xaxis.set_inverted(True)
    else:
        ax.set(xlabel="x [Mpc/h]", ylabel="y [Mpc/h]", aspect="equal")
    names, numbers = np.unique(labels, return_inverse=True)
    # Neighbouring numbers get unlike colours.
    ax.scatter(x, y, 6, plt.get_cmap("tab20")(numbers * 7 % 20), linewidths=0)
    for k, name in enumerate(names if len(names) <= MAX_NUMBERED else ()):
        middle = np.median(x[numbers == k]), np.median(y[numbers == k])
        ax.annotate(str(name), middle, ha="center", va="center", fontsize=7)
    return ax
