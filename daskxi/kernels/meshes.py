"""What Python hands to the kernels of the meshes, declared once for both sides."""

from typing import NamedTuple

from daskxi.kernels.arrays import Floats, Ints, IntTable

# Where a point lies, for one tile.
BEYOND = 0
IN_MARGIN = 1
IN_TILE = 2


class Frame(NamedTuple):
    """Axis k of a mesh is column `axes[k]` of the rows. All else is in the mesh's order."""

    axes: Ints
    # The position of node 0, and the spacing of the nodes.
    origin: Floats
    cells: Floats
    # A point is moved into the period that begins at `starts`. A period of 0 is none.
    starts: Floats
    periods: Floats


class Cuboids(NamedTuple):
    """Boxes of nodes, laid end to end in one array."""

    corners: IntTable
    shapes: IntTable
    # The number of nodes before each.
    starts: Ints
