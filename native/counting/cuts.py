"""Put in doubt every pair of a block that a cut might leave out.

A cut in angle or in rp removes only pairs that lie almost along the line of sight, and those are
few. So float32 never decides a cut. It only finds the pairs inside a cylinder around the line of
sight that surely holds all that are cut, and exact.py decides those.
"""

import numpy as np

from daskxi.kernels.arrays import Vector
from daskxi.kernels.counting import LEAF
from native.arithmetic import dot, length2
from native.counting.binning import DOUBT, from_lane, sight_of
from native.counting.candidates import candidate
from native.counting.state import Block, Scratch


def may_be_cut(d: Vector, sight: Vector, sight2: np.float32, axis2: np.float32) -> bool:
    across2, along = d.x * d.x + d.y * d.y, dot(d, sight)
    # s^2 - (d.sight)^2 / sight^2 <= sight2, without the division.
    return ((across2 + d.z * d.z - sight2) * length2(sight) <= along * along) | (across2 <= axis2)


def doubt_close_pairs(block: Block, scratch: Scratch) -> None:
    lane = block.lane
    sight2, axis2 = np.float32(block.errors.cut_sight2), np.float32(block.errors.cut_axis2)
    for j in range(block.size):
        c = candidate(scratch.near, int(scratch.chosen[block.start + j]))
        # omp simd
        for i in range(LEAF):
            own, at = lane + i, j * LEAF + i
            sight = sight_of(scratch.group, own)
            close = may_be_cut(from_lane(c, scratch.group, own), sight, sight2, axis2)
            slot = np.int32(scratch.slots[at])
            scratch.slots[at] = np.int32(DOUBT) if close else slot
