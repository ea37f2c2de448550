"""`read_footprint`: a mask file as a footprint."""

import os

import numpy as np

from daskxi.errors import InputError, warn
from daskxi.execution.locations import absolute_url
from daskxi.files.mangle import PolygonFile
from daskxi.files.masks import PixelFile, read_mask
from daskxi.validation import one_of
from daskxi.windows.footprint import Footprint
from daskxi.windows.pixels import FRAMES, PixelFootprint
from daskxi.windows.polygons import PolygonFootprint


def read_footprint(
    path: str | os.PathLike[str],
    *,
    binary: bool = False,
    frame: str | None = None,
    column: str | int | None = None,
) -> Footprint:
    """Read a HEALPix or healsparse map, a list of pixels, a MOC, mangle polygons or DS9 regions.

    Polygons that all have the weight 0, and regions that are all excluded, are holes: use them as
    `mask - holes`.

    Parameters
    ----------
    path
        A file or an fsspec URL. Its kind is told from its content, and it may be compressed.
    binary
        Take every positive weight as 1, rather than as a completeness.
    frame
        "equatorial" or "galactic", for a map or MOC. It overrides the header.
    column
        The column that holds the map, if the file has several.
    """
    mask = read_mask(absolute_url(path), column)
    if isinstance(mask, PolygonFile) and (frame not in (None, "equatorial") or column is not None):
        raise InputError(f"frame and column are for HEALPix maps, and {path} holds polygons.")
    return footprint_of(mask, os.fspath(path), binary, frame)


def footprint_of(
    mask: PixelFile | PolygonFile, path: str, binary: bool, frame: str | None
) -> Footprint:
    name = os.path.basename(path.split("::")[0])
    if isinstance(mask, PixelFile):
        marked = mask.frame or "C" * mask.is_equatorial_by_default
        frame = _marked_frame(marked, path) if frame is None else one_of(frame, "frame", FRAMES)
        begins, ends, values = mask.runs
        return PixelFootprint(begins, ends, np.ones(len(values)) if binary else values, frame, name)
    are_holes = not mask.weights.any()
    weights = np.ones(len(mask.weights)) if are_holes else _weights(mask.weights, binary, path)
    footprint = PolygonFootprint(_as_caps(mask.caps, path), mask.starts, weights, mask.areas, name)
    footprint._is_holes = are_holes
    return footprint


def _marked_frame(marked: str, path: str) -> str:
    if marked in ("G", "GAL", "GALACTIC"):
        return "galactic"
    if marked in ("C", "Q", "CEL", "CELESTIAL", "EQU", "EQUATORIAL", "ICRS", "FK5"):
        return "equatorial"
    if marked:
        raise InputError(
            f"{path} is in the frame {marked!r}. Rotate it to equatorial or Galactic coordinates."
        )
    warn(
        f"{path} does not say its frame (no COORDSYS), so it is taken as equatorial. "
        'Give frame="equatorial" or frame="galactic" (--frame).'
    )
    return "equatorial"


def _as_caps(caps: np.ndarray, path: str) -> np.ndarray:
    """From mangle's 1 - cos of the radius to the least cosine of the angle to the axis."""
    lengths = np.linalg.norm(caps[:, :3], axis=1)
    if not (np.isfinite(caps[:, 3]) & (np.abs(lengths - 1) < 1e-4)).all():
        raise InputError(
            f"{path} has caps whose axis is no unit vector, or whose size is no number."
        )
    signs = np.where(caps[:, 3] < 0, -1.0, 1.0)
    # The slack closes the gap that rounding could leave between neighbours.
    return np.column_stack([caps[:, :3] * (signs / lengths)[:, None], signs - caps[:, 3] - 4e-16])


def _weights(weights: np.ndarray, binary: bool, path: str) -> np.ndarray:
    if binary:
        return (weights > 0).astype(np.float64)
    if (weights < 0).any():
        raise InputError(
            f"{path} has {(weights < 0).sum():,} negative weights."
            " binary=True (--binary) takes them as 0."
        )
    if weights.max() > 2:
        warn(
            f"{path} has weights up to {weights.max():g}, which is no completeness. They are used"
            " as relative densities; give binary=True (--binary) to take every positive one as 1."
        )
    return weights
