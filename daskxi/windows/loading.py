"""Make a window again from the file that its `save` wrote (docs/formats.md)."""

from typing import Any

from daskxi.errors import InputError
from daskxi.execution.locations import Path
from daskxi.files.archive import StoredArray, stored_arrays
from daskxi.windows.footprint import Combination, Footprint, SkyRectangle, Union
from daskxi.windows.pixels import PixelFootprint
from daskxi.windows.polygons import PolygonFootprint
from daskxi.windows.radial import RadialSelection
from daskxi.windows.randoms import SortedRandoms
from daskxi.windows.shapes import Box, Sphere
from daskxi.windows.survey import Survey
from daskxi.windows.window import FORMAT_VERSION, Window

Arrays = dict[str, StoredArray]


def _footprint(state: dict[str, Any], arrays: Arrays) -> Footprint:
    kind, own = state["kind"], [arrays[name]() for name in state.get("arrays", [])]
    if kind == "SkyRectangle":
        return SkyRectangle(state["ra"], state["dec"])
    if kind == "pixels":
        return PixelFootprint(own[0], own[1], own[2], state["frame"], state["name"])
    if kind == "polygons":
        return PolygonFootprint(own[0], own[1], own[2], None, state["name"])
    first, second = (_footprint(part, arrays) for part in state["of"])
    return Union(first, second) if kind == "union" else Combination(first, second, kind == "veto")


def _survey(state: dict[str, Any], arrays: Arrays) -> Survey:
    if facts := state.get("randoms"):
        own: dict[str, Any] = {name: arrays[name]() for name in SortedRandoms.ARRAYS}
        pieces: Any = [arrays[f"piece-{k}"] for k in range(len(own["sums"]))]
        return Survey._of_randoms(SortedRandoms(pieces, **own, **facts))
    radial = None
    if facts := state["radial"]:
        near, far = facts["ends"]
        radial = RadialSelection(near, far, arrays["radial"](), facts["from"], facts["cosmology"])
    return Survey(_footprint(state["footprint"], arrays), radial)


def read_window(path: Path, header: dict[str, Any]) -> Window:
    """Of a window from randoms only the index is read; tasks fetch the pieces that they need."""
    if header["version"] != FORMAT_VERSION:
        raise InputError(
            f"{path} has the format version {header['version']}, and this daskxi reads windows of"
            f" version {FORMAT_VERSION}. Upgrade daskxi."
        )
    state = header["window"]
    if state["kind"] == "Box":
        return Box(state["size"], origin=state["origin"], periodic=state["periodic"])
    if state["kind"] == "Sphere":
        return Sphere(state["radius"], center=state["center"])
    return _survey(state, stored_arrays(path, header))
