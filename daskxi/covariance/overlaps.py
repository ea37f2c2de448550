"""How a window thins out the pairs and triangles of each shape."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from daskxi.catalogs.regions import Regions
from daskxi.theory.rays import Rays
from daskxi.theory.space import Space
from daskxi.theory.steps import steps_into
from daskxi.theory.tables import Table

# The triangles over which the model is averaged, for each shape of their short side.
MODEL_TRIANGLES = 1024


class Overlaps(NamedTuple):
    """Integrals over the window of a product at the two ends of a pair, against s and mu.

    `pairs` is of W with W, `two` of S with S, `three` of S with W^2, and `four` of W^2 with W^2.
    The dampings are the factors by which the window's edges and holes lower xi in C3 and in C4.
    """

    pairs: Table
    two: Table
    three: Table
    four: Table
    damping_three: Table
    damping_four: Table


@dataclass(frozen=True)
class Jackknife:
    """How much two pairs vary together among a jackknife's realizations."""

    regions: Regions
    alpha: float

    def labels(self, points: np.ndarray) -> np.ndarray:
        return self.regions.of_positions(points.T.copy())

    def share(self, center: np.ndarray, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        """For the pairs of one point with two others, from the regions of the three."""
        size = self.regions.size
        # A realization takes this much of a pair away for each of its ends that is in the region.
        a, b = (np.where(center == end, 0.5, self.alpha) for end in (first, second))
        meetings = 1.0 + (center == first) + (center == second) + (first == second)
        return (
            (1 - 1 / size) * a * b * (meetings - 4 / size) / (1 - 2 * a / size) / (1 - 2 * b / size)
        )


def sampled_sums(
    rays: Rays, size: int, seed: tuple[int, ...], jackknife: Jackknife | None = None
) -> np.ndarray:
    """The means over about `size` rays, by the fields of `Overlaps`, radius and mu."""
    rng, field = np.random.default_rng(seed), rays.field
    starts, _, along = rays.cast(size, rng)
    here, noise = field.density(starts), field.noise_ratio(starts)
    # Each ray is the short side of a triangle, whose third corner is a bin's length away.
    centers = steps_into(rays.bins, rays.space).take(starts, rng)
    far = field.density(centers)
    far_shot = far * field.noise_ratio(centers)
    if jackknife:
        start_labels, center_labels = jackknife.labels(starts), jackknife.labels(centers)
    found = []
    for ends, weights in along:
        there, ends_noise = field.density(ends), field.noise_ratio(ends)
        pairs = own = triangles = weights * there
        if jackknife:
            labels = jackknife.labels(ends)
            own = pairs * jackknife.share(start_labels, labels, labels)
            triangles = pairs * jackknife.share(center_labels, start_labels, labels)
        mixed = (here * ends_noise + noise * there) / 2
        products = [pairs, own * noise * ends_noise, own * mixed, own * here * there]
        found.append(rays.means([*products, triangles * far_shot, triangles * far**2]))
    return np.stack(found, axis=1)


def overlaps_of(rays: Rays, sums: np.ndarray) -> Overlaps:
    pairs, two, three, four = map(rays.table, sums[:4])
    dampings = _damping(rays, sums[4], three), _damping(rays, sums[5], four)
    return Overlaps(pairs, two, three, four, *dampings)


def _damping(rays: Rays, triangles: np.ndarray, overlap: Table) -> Table:
    """The factor on the short side that gives the model's triangles their sampled weight."""
    flat, mus = Space(rays.space.dimensions, 2), rays.mus
    origin = np.zeros((3, MODEL_TRIANGLES))
    centers = steps_into(rays.bins, flat).take(origin, np.random.default_rng(0))
    centers = np.hstack([centers, -centers])
    first, model = overlap(*flat.separations(0 * centers, centers)), np.empty(triangles.shape)
    for k, s in enumerate(rays.radii):
        ends = flat.step(np.zeros((3, len(mus))), s, mus, 0 * mus)
        sides = (centers[:, None] - ends[..., None]).reshape(3, -1)
        second = overlap(*flat.separations(0 * sides, sides)).reshape(len(mus), -1)
        model[k] = np.sqrt(np.maximum(first * second, 0)).mean(axis=1)
    ratios = np.divide(triangles, model, out=np.zeros(model.shape), where=model > 0)
    ratios = np.divide(ratios, ratios[0], out=np.zeros(model.shape), where=ratios[0] > 0)
    # Where hardly a pair fits, the ratio is noise.
    return rays.table(ratios.clip(0, 1.2))


def uniform_overlaps(rays: Rays) -> Overlaps:
    """In a periodic box nothing needs sampling."""
    point = rays.field.draw(np.full((3, 1), 0.5))[0]
    w, ratio = rays.field.density(point)[0], rays.field.noise_ratio(point)[0]
    values = w, w * ratio**2, w**2 * ratio, w**3, 1.0, 1.0
    return Overlaps(*(rays.xi.holding(np.array(value)) for value in values))
