"""What Python hands to the kernels of the lattices of `Rings`, declared once for both sides."""

from typing import NamedTuple

from daskxi.kernels.arrays import Ints32, IntTable32, SingleTable, Table

# A cell's place is its column, plus its row shifted up by so many bits.
ROW_SHIFT = 16
# A cell, and the four next to it.
NEIGHBOURS = 5
# A stencil's orbits come in whole groups of this size.
ORBITS_IN_A_GROUP = 8


class Lattice(NamedTuple):
    """Square cells on Lambert's equal-area map of the sky around a center."""

    # Rows of unit vectors: along a row of cells, along a column, and the center.
    axes: Table
    cells_per_chord: float
    # Where the center lies, in cells.
    center_column: float
    center_row: float
    # Both are multiples of 8.
    columns: int
    rows: int


class Cells(NamedTuple):
    """Weights on a lattice. Entry k lies at `places[k]`, and is number `picks[k]` in the rest."""

    places: Ints32
    picks: Ints32
    # In each hat, or in a single column.
    weights: SingleTable
    # The class of distance, for galaxies alone.
    classes: Ints32
    # Empty without a jackknife.
    regions: Ints32


class Stencil(NamedTuple):
    """From the cells around one to the pairs in each ring of an octave.

    An orbit is the eight offsets (+-a, +-b) and (+-b, +-a), which all have the same weight.
    """

    # Rows of a and b, from the inside outwards.
    orbits: IntTable32
    # By ring and orbit.
    weights: SingleTable
    # For each ring, the first orbit with a weight, and the end of those.
    spans: IntTable32
    # The largest a.
    reach: int
