"""A cap over the pole, whose DR and RR on the sky have closed forms."""

import numpy as np

import daskxi as dx


def shared_by_caps(distances, first, second):
    """The area that two caps of these radii share, from the angles of a spherical triangle."""

    def angle(opposite, a, b):
        cosine = (np.cos(opposite) - np.cos(a) * np.cos(b)) / (np.sin(a) * np.sin(b))
        return np.arccos(cosine.clip(-1, 1))

    sectors = np.cos(first) * angle(second, distances, first)
    sectors += np.cos(second) * angle(first, distances, second)
    return 2 * (np.pi - angle(distances, first, second) - sectors)


class Cap:
    def __init__(self, degrees):
        self.radius = np.radians(degrees)
        self.window = dx.Survey(dx.SkyRectangle((0, 360), (90 - degrees, 90)))

    def _around(self, heights, edges):
        within = [shared_by_caps(np.arccos(heights), self.radius, t) for t in np.radians(edges)]
        return np.diff(np.mean(within, axis=1)) / (2 * np.pi * (1 - np.cos(self.radius)))

    def dr(self, data, edges):
        return self._around(data.positions.compute()[:, 2], edges)

    def rr(self, edges):
        return self._around(1 - (np.arange(10**5) + 0.5) / 10**5 * (1 - np.cos(self.radius)), edges)
