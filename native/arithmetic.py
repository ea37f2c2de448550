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
