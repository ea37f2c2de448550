"""Small arithmetic for all kernels. It keeps the type of its arguments, float32 or float64."""

import numpy as np

from daskxi.kernels.arrays import Vector


def larger(a: float, b: float) -> float:
    """`max` in the form that compiles to one vector instruction. NaN gives the second."""
    return a if a > b else b


def smaller(a: float, b: float) -> float:
    return a if a < b else b


def dot(a: Vector, b: Vector) -> float:
    return a.x * b.x + a.y * b.y + a.z * b.z


def length2(v: Vector) -> float:
    return v.x * v.x + v.y * v.y + v.z * v.z


def length(v: Vector) -> float:
    return np.sqrt(length2(v))


def cross(a: Vector, b: Vector) -> Vector:
    return Vector(a.y * b.z - a.z * b.y, a.z * b.x - a.x * b.z, a.x * b.y - a.y * b.x)


def column(table: np.ndarray, k: int) -> Vector:
    return Vector(table[0, k], table[1, k], table[2, k])


def bits_by_byte(word: np.uint32) -> np.uint32:
    """Each byte of the result counts the set bits of that byte. Up to 31 results can be added."""
    twos = np.uint32(word - (np.uint32(word >> np.uint32(1)) & np.uint32(0x55555555)))
    low = np.uint32(twos & np.uint32(0x33333333))
    fours = np.uint32(low + (np.uint32(twos >> np.uint32(2)) & np.uint32(0x33333333)))
    return np.uint32(np.uint32(fours + np.uint32(fours >> np.uint32(4))) & np.uint32(0x0F0F0F0F))


def sum_of_bytes(word: np.uint32) -> np.uint32:
    low = np.uint32(word & np.uint32(0x00FF00FF))
    halves = np.uint32(low + (np.uint32(word >> np.uint32(8)) & np.uint32(0x00FF00FF)))
    return np.uint32(np.uint32(halves + np.uint32(halves >> np.uint32(16))) & np.uint32(0xFFFF))
