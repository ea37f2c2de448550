"""The shapes of a DS9 or CASA region file, as polygons of caps. The package `regions` parses it."""

import itertools
import re
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np

from daskxi import sky
from daskxi.errors import InputError
from daskxi.files.kinds import MASK_KINDS
from daskxi.files.mangle import PolygonFile
from daskxi.files.opening import open_text, require_small_whole

# With the ellipse's area, such a polygon departs from it by less than 0.1% of its radius.
ELLIPSE_CORNERS = 64
_WITHOUT_AREA = "Point", "Text", "Line"
# The parser's warnings of how a shape is drawn, and of marks that have no area.
_HARMLESS = re.compile(r'metadata|will be ignored|^"(vector|ruler|compass|projection|segment)"')


def _vectors(places: Any) -> np.ndarray:
    equatorial = places.icrs
    return sky.unit_vectors(np.ravel(equatorial.ra.deg), np.ravel(equatorial.dec.deg))


def _cap(center: Any, radius: Any) -> np.ndarray:
    """As mangle has it: an axis, and 1 - cos of the radius."""
    return np.append(_vectors(center)[0], 2 * np.sin(radius.to_value("rad") / 2) ** 2)


def _left_of(corners: np.ndarray) -> np.ndarray:
    """The hemispheres on the left of the sides of a ring of unit vectors, seen from outside."""
    normals = np.cross(corners, np.roll(corners, -1, axis=0) - corners)
    lengths = np.linalg.norm(normals, axis=1)
    normals = normals[lengths > 1e-13] / lengths[lengths > 1e-13, None]
    return np.column_stack([normals, np.ones(len(normals))])


def _trapezoids(x: np.ndarray, y: np.ndarray) -> Iterator[np.ndarray]:
    """Convex pieces of any plane polygon, cut at the x of each corner and of each crossing."""
    dx, dy = np.roll(x, -1) - x, np.roll(y, -1) - y
    with np.errstate(divide="ignore", invalid="ignore"):
        # How far along each side the line of each other one crosses it.
        along = ((x - x[:, None]) * dy - (y - y[:, None]) * dx) / (
            np.outer(dx, dy) - np.outer(dy, dx)
        )
    sides, others = np.nonzero((np.abs(along - 0.5) < 0.5 - 1e-9) & (np.abs(along.T - 0.5) < 0.5))
    for left, right in itertools.pairwise(
        np.union1d(x, x[sides] + along[sides, others] * dx[sides])
    ):
        if right - left < 1e-12:
            continue
        middle = (left + right) / 2
        spans = np.flatnonzero((x < middle) != (np.roll(x, -1) < middle))
        heights = (
            y[spans, None]
            + (np.array([left, right]) - x[spans, None]) * (dy[spans] / dx[spans])[:, None]
        )
        for low, high in heights[np.argsort(heights.sum(axis=1))].reshape(-1, 2, 2):
            if (high - low).max() > 1e-12:
                yield np.array([[left, low[0]], [right, low[1]], [right, high[1]], [left, high[0]]])


def _convex_pieces(corners: np.ndarray, path: str) -> list[np.ndarray]:
    """Great circles are straight in the plane that touches the sphere at the polygon's middle."""
    middle = sky.directions(corners.mean(axis=0)[None])[0]
    if (corners @ middle).min() < 0.05:
        raise InputError(f"{path} has a polygon that spans about half the sky or more. Split it.")
    for ring in (corners, corners[::-1]):
        caps = _left_of(ring)
        if len(caps) > 2 and (caps[:, :3] @ corners.T).min() > -1e-14:
            return [caps]
    first = sky.directions(np.cross(np.eye(3)[np.argmin(np.abs(middle))], middle)[None])[0]
    axes = np.array([first, np.cross(middle, first)])
    pieces = _trapezoids(*(axes @ corners.T / (corners @ middle)))
    found = (_left_of(sky.directions(middle + piece @ axes)) for piece in pieces)
    return [caps for caps in found if len(caps) > 2]


def _outline(region: Any, is_ellipse: bool) -> np.ndarray:
    """The corners of a box or an ellipse. Its angle turns its width from west to north."""
    import astropy.units as u

    unit = np.array([[-1.0, 1, 1, -1], [-1, -1, 1, 1]])
    if is_ellipse:
        step = 2 * np.pi / ELLIPSE_CORNERS
        turns = step * np.arange(ELLIPSE_CORNERS)
        unit = np.array([np.cos(turns), np.sin(turns)]) * np.sqrt(step / np.sin(step))
    x, y = unit * [[region.width.to_value("rad") / 2], [region.height.to_value("rad") / 2]]
    from_north = np.arctan2(y, x) * u.rad + region.angle - 90 * u.deg
    return _vectors(
        region.center.directional_offset_by(from_north, np.arctan(np.hypot(x, y)) * u.rad)
    )


def _polygons_of(region: Any, path: str) -> list[np.ndarray]:
    shape = type(region).__name__
    if shape.startswith(_WITHOUT_AREA):
        return []
    if shape.endswith("PixelRegion"):
        raise InputError(
            f"{path} has regions in an image's pixels. Load it in DS9 over that image, and save it"
            " in fk5 or icrs."
        )
    match shape.removesuffix("SkyRegion"):
        case "Circle":
            return [_cap(region.center, region.radius)[None]]
        case "CircleAnnulus":
            outside = _cap(region.center, region.inner_radius) * [1, 1, 1, -1]
            return [np.array([_cap(region.center, region.outer_radius), outside])]
        case "Polygon":
            return _convex_pieces(_vectors(region.vertices), path)
        case "Rectangle" | "Ellipse" as name:
            return _convex_pieces(_outline(region, name == "Ellipse"), path)
    raise InputError(
        f"{path} has a {shape}. A mask may have circles, annuli, boxes, ellipses and polygons."
    )


def _parsed(path: str, kind: str) -> list[Any]:
    from astropy.utils.exceptions import AstropyUserWarning
    from regions import Regions

    require_small_whole(path, "Split the mask, or turn it into a HEALPix map.")
    with open_text(path) as file, warnings.catch_warnings(record=True, action="always") as caught:
        try:
            found = list(Regions.parse(file.read().replace("\x1a", ""), format=kind))
        except (ValueError, IndexError, TypeError) as error:
            raise InputError(
                f"{path} is {MASK_KINDS[kind]} that cannot be read: {error}"
            ) from error
    # The parser skips what it cannot read, which would leave a mask with a part missing.
    for problem in (str(w.message) for w in caught if issubclass(w.category, AstropyUserWarning)):
        if not _HARMLESS.search(problem):
            problem = problem.removesuffix(", skipping.")
            raise InputError(
                f"{path} is {MASK_KINDS[kind]} with a line that cannot be used: {problem}."
                " A mask"
                " needs a frame such as fk5, and circles, annuli, boxes, ellipses or polygons."
            )
    return found


def read_regions(path: str, kind: str) -> PolygonFile:
    """Excluded shapes have the weight 0, and come last so that they hold wherever they lie."""
    shapes = [
        (bool(region.meta.get("include", True)), caps)
        for region in _parsed(path, kind)
        for caps in _polygons_of(region, path)
    ]
    if not shapes:
        raise InputError(f"{path} is {MASK_KINDS[kind]} without a shape that has an area.")
    included, polygons = zip(*sorted(shapes, key=lambda shape: not shape[0]), strict=True)
    starts = np.cumsum([0, *map(len, polygons)])
    return PolygonFile(np.concatenate(polygons), starts, np.array(included, float), None)
