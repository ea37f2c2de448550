"""mangle's polygons, as text and as FITS. A polygon is an intersection of caps on the sphere."""

import re
from typing import Any, NamedTuple

import numpy as np

from daskxi.errors import InputError
from daskxi.files.opening import lines_of, open_text, require_small_whole

POLYGON = re.compile(r"s?polygon\s+-?\d+\s*\(\s*(\d+)\s*caps?\b(.*)\)")
# The other ways in which mangle can give an area.
_OTHER_FORMATS = (
    "circle",
    "vertices",
    "edges",
    "rectangle",
    "Region",
    "graphics",
    "healpix_weight",
)
_CONVERT = "Convert other mangle formats with `poly2poly -op`."


class PolygonFile(NamedTuple):
    """Polygon k has the caps from `starts[k]` to `starts[k + 1]`."""

    # Rows of an axis, and 1 - cos of the radius; that is negative for the outside of the cap.
    caps: np.ndarray
    starts: np.ndarray
    weights: np.ndarray
    # In steradians, if the file gives them and says that no polygons overlap.
    areas: np.ndarray | None


def _number(text: str) -> float:
    return float(text.lower().replace("d", "e"))


def _weight_and_area(text: str) -> tuple[float, float]:
    """From what follows the number of caps. Like mangle, go by the order if words are missing."""
    entries = re.findall(r"([-+]?(?:nan|inf|[\d.]+(?:[ed][-+]?\d+)?))\s*([a-z]*)", text.lower())
    order = ("weight", "pixel", "str") if len(entries) > 2 else ("weight", "str")
    found = {word or order[min(k, len(order) - 1)]: n for k, (n, word) in enumerate(entries)}
    if ("weight" in text.lower() and "weight" not in found) or found.keys() - {*order, "pixel"}:
        raise ValueError(f"{text.strip(', ')!r} is not its weight, pixel and area")
    weight = _number(found.get("weight", "1"))
    if not np.isfinite(weight):
        raise ValueError(f"its weight is {weight}")
    return weight, _number(found.get("str", "nan"))


def read_polygon_text(path: str) -> PolygonFile:
    require_small_whole(path, "Split the mask, or turn it into a HEALPix map.")
    with open_text(path) as file:
        numbered = enumerate(lines_of(file, path), 1)
        lines = [(k, text) for k, line in numbered if (text := line.strip()) and text[0] != "#"]
    heads = [k for k, (_, text) in enumerate(lines) if text.startswith(("polygon", "spolygon"))]
    if not heads:
        raise InputError(
            f"{path} is no HEALPix map or MOC in FITS, and has no mangle polygons or DS9 regions."
            f" {_CONVERT}"
        )
    for number, text in lines:
        if text.split(maxsplit=1)[0] in _OTHER_FORMATS:
            raise InputError(f"{path}, line {number}: {text[:40]!r} is no polygon. {_CONVERT}")
    preamble = " ".join(text for _, text in lines[: heads[0]])
    if (promised := re.search(r"(\d+) polygons", preamble)) and int(promised[1]) != len(heads):
        raise InputError(
            f"{path} promises {promised[1]} polygons and has {len(heads)}. Is it cut short?"
        )
    caps, starts, facts = [], [0], []
    for head, end in zip(heads, [*heads[1:], len(lines)], strict=True):
        match = POLYGON.match(lines[head][1])
        try:
            own = [[_number(word) for word in text.split()] for _, text in lines[head + 1 : end]]
            if not match or len(own) != int(match[1]) or any(len(cap) != 4 for cap in own):
                raise ValueError("it does not have the caps that it promises, of four numbers each")
            facts.append(_weight_and_area(match[2]))
        except ValueError as error:
            raise InputError(
                f"{path}, line {lines[head][0]}: cannot read this polygon: {error}."
            ) from None
        caps += own
        starts.append(len(caps))
    weights, areas = np.array(facts).T.copy()
    known = areas if "balkanized" in preamble and np.isfinite(areas).all() else None
    return PolygonFile(np.array(caps).reshape(-1, 4), np.array(starts), weights, known)


def is_polygon_table(hdu: Any) -> bool:
    names = {name.upper() for name in hdu.columns.names}
    return {"XCAPS", "CMCAPS", "NCAPS"} <= names


def read_polygon_table(hdu: Any, path: str) -> PolygonFile:
    """Each row has room for the caps of the largest polygon, and says which of them it uses."""
    data, names = hdu.data, [name.upper() for name in hdu.columns.names]
    sizes = np.array(data["CMCAPS"], np.float64).reshape(len(data), -1)
    axes = np.array(data["XCAPS"], np.float64).reshape(*sizes.shape, 3)
    places = np.arange(sizes.shape[1])
    used = places < np.array(data["NCAPS"])[:, None]
    if "USE_CAPS" in names:
        used &= (np.array(data["USE_CAPS"], np.int64)[:, None] >> places & 1) == 1
    weights = np.array(data["WEIGHT"], np.float64) if "WEIGHT" in names else np.ones(len(data))
    if not np.isfinite(weights).all():
        raise InputError(f"{path} has polygons whose weight is no number.")
    starts = np.append(0, np.cumsum(used.sum(axis=1)))
    return PolygonFile(np.column_stack([axes[used], sizes[used]]), starts, weights, None)
