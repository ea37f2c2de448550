"""What Python hands to the kernels of `native/windows`, declared once for both sides."""

from typing import NamedTuple

from daskxi.kernels.arrays import Floats, Ints, Ints32, IntTable32, Table, Vector


class PixelRuns(NamedTuple):
    """A map as runs of the deepest HEALPix pixels, with a coarse map for the first look."""

    # The value of a coarse pixel, or -1 less its first run if it has several.
    coarse: Floats
    # From the number of a deepest pixel to that of its coarse pixel.
    coarse_shift: int
    starts: Ints
    values: Floats
    most_in_a_pixel: int


class Polygons(NamedTuple):
    """Polygon k is the intersection of the caps from `starts[k]` to `starts[k + 1]`."""

    # Rows of an axis, and the least cosine of the angle to it.
    caps: Table
    starts: Ints
    weights: Floats


class PolygonIndex(NamedTuple):
    """`tests[offsets[c] : offsets[c + 1]]` are the caps that decide in cell c, topmost first.

    A test is twice a cap's number, plus 1 if it is its polygon's last. `weights` are by cap.
    """

    offsets: Ints32
    tests: Ints32
    caps: Table
    weights: Floats


class RadialTable(NamedTuple):
    """Densities on an even grid of distances. They are linear in between, and 0 outside."""

    densities: Floats
    near: float
    far: float


class CutBox(NamedTuple):
    """A box whose jackknife regions are the cells of a `Partition`."""

    lo: Vector
    hi: Vector
    is_periodic: bool
    planes: Table
    children: IntTable32
    cell_of_node: Ints32


class ConvexBody(NamedTuple):
    """A ball, a box or a rectangle, for tracing rays."""

    is_ball: bool
    is_flat: bool
    center: Vector
    half_sides: Vector
    # Rays are drawn in a space stretched by this, so that more run along a thin body.
    stretch: Vector
