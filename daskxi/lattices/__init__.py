"""Pairs of weighted directions in rings of angle, summed on lattices of parallels and meridians.

splines.py says what a ring is, and turns the sums into a density of pairs and its error. grid.py
gives each ring a lattice, patches.py paints points on the finest, and sums.py pairs the nodes.
"""

from daskxi.lattices.grid import Grid
from daskxi.lattices.patches import Points, Stamp, paint
from daskxi.lattices.splines import Splines
from daskxi.lattices.sums import Painted, PairSums, add_pair_sums

__all__ = ["Grid", "Painted", "PairSums", "Points", "Splines", "Stamp", "add_pair_sums", "paint"]
