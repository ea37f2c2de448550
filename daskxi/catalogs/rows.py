"""A block of points as one float64 table: x, y, z, then any weight, bitweights and label."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from daskxi.catalogs.bitweights import word_count
from daskxi.errors import InputError
from daskxi.sky import MAX_REDSHIFT, Cosmology, distances, unit_vectors
from daskxi.validation import real_array, refuse_rows, require_finite, require_same_length

# Squares of coordinates must stay finite.
MAX_COORDINATE = 1e100


@dataclass(frozen=True)
class Layout:
    """What the rows of a catalogue hold. Two-dimensional points have z = 0.

    `frame` is "cartesian", "sky" (made from angles and distances) or "angular" (unit vectors).
    """

    dimensions: int = 3
    weighted: bool = False
    labelled: bool = False
    frame: str = "cartesian"
    cosmology: str | None = None
    quasi_random: bool = False
    # Of each point's bitweights.
    bits: int = 0

    @property
    def width(self) -> int:
        return 3 + self.weighted + word_count(self.bits) + self.labelled

    def words(self, rows: np.ndarray) -> np.ndarray:
        return rows[:, 3 + self.weighted : self.width - self.labelled]

    def weights(self, rows: np.ndarray) -> np.ndarray:
        return rows[:, 3] if self.weighted else np.ones(len(rows))


def check_shape(shape: tuple[int, ...]) -> None:
    if len(shape) != 2 or shape[1] not in (2, 3):
        hint = " Transpose it." if len(shape) == 2 and shape[0] in (2, 3) else ""
        raise InputError(f"positions must have the shape (N, 3) or (N, 2), not {shape}.{hint}")


def make_rows(
    positions: ArrayLike,
    weights: ArrayLike | None = None,
    labels: ArrayLike | None = None,
    words: np.ndarray | None = None,
) -> np.ndarray:
    """Checked rows. They may share memory with `positions`."""
    points = real_array(positions, "positions", "Mpc/h")
    check_shape(points.shape)
    extra = {
        name: real_array(values, name)
        for name, values in (("weights", weights), ("labels", labels))
        if values is not None
    }
    first_words = None if words is None else words[:, 0]
    require_same_length(positions=points, bitweights=first_words, **extra)
    # NaN fails this comparison too, so that good input is read only once more.
    if len(points) and not max(points.max(), -points.min()) < MAX_COORDINATE:
        require_finite(points, "positions")
        huge = (np.abs(points) >= MAX_COORDINATE).any(axis=1)
        refuse_rows(huge, f"positions are beyond {MAX_COORDINATE:g}", "Remove those rows.")
    for name, values in extra.items():
        require_finite(values, name)
    if "labels" in extra:
        broken = (extra["labels"] % 1 != 0) | (np.abs(extra["labels"]) > 2**53)
        refuse_rows(broken, "labels are not whole numbers", "Number the regions.")
    flat = [np.zeros(len(points))] if points.shape[1] == 2 else []
    others = [c for c in (extra.get("weights"), words, extra.get("labels")) if c is not None]
    if flat or others:
        points = np.column_stack([points, *flat, *others])
    return np.require(points, requirements=["C", "A", "W"])


def sky_positions(
    ra: ArrayLike,
    dec: ArrayLike,
    redshift: ArrayLike | None,
    distance: ArrayLike | None,
    cosmology: Cosmology | None,
) -> np.ndarray:
    """Checked comoving positions, or unit vectors if there is nothing radial."""
    columns = {"ra": real_array(ra, "ra", "deg"), "dec": real_array(dec, "dec", "deg")}
    if redshift is not None:
        columns["redshift"] = real_array(redshift, "redshift", "")
    if distance is not None:
        columns["distance"] = real_array(
            distance,
            "distance",
            "Mpc/h",
            cosmology.h if cosmology else None,
            "Give an astropy cosmology as cosmology=, whose h converts it.",
        )
    require_same_length(**columns)
    for name, values in columns.items():
        require_finite(values, f"values of {name}")
    refuse_rows(
        np.abs(columns["dec"]) > 90,
        "values of dec are beyond a pole",
        "Give ra, then dec, in degrees.",
    )
    vectors = unit_vectors(columns["ra"], columns["dec"])
    if cosmology is not None and "redshift" in columns:
        z = columns["redshift"]
        refuse_rows(z <= 0, "redshifts are not positive", "Remove those rows.")
        refuse_rows(z > MAX_REDSHIFT, f"redshifts are above {MAX_REDSHIFT:g}", "Divide cz by c.")
        vectors *= cosmology.distance(z)[:, None]
    elif "distance" in columns:
        refuse_rows(columns["distance"] < 0, "distances are negative", "Remove those rows.")
        vectors *= columns["distance"][:, None]
    return vectors


def project_on_sky(rows: np.ndarray) -> np.ndarray:
    radii = distances(rows)
    refuse_rows(
        radii == 0, "points of a chunk are at the observer", "They have no direction: remove them."
    )
    projected = rows.copy()
    projected[:, :3] /= radii[:, None]
    return projected
