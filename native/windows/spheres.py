"""Find the bunches of a cloud that are within reach, by spheres around them.

Clouds lie along a curve on the sky, so neighbours in the array are neighbours there too. 16 bunches
in a row make a twig, and 16 twigs a branch. That is all the tree that is needed, and it takes no
sorting. The spheres of one parent's children are stored together, as rows of x, y, z and radius.
"""

from typing import NamedTuple

import numpy as np

from daskxi.kernels.arrays import SingleTable
from native.arithmetic import larger, smaller

CHILDREN = 16
# Where the rows of one parent start.
SPHERE_Y = 16
SPHERE_Z = 32
SPHERE_RADIUS = 48
FAMILY = 64
# The place of a child that does not exist.
NOWHERE = 1e15
# Where the numbers of set bits start in the table of `bit_places`.
BIT_COUNTS = 2048
POWERS = 2304
# The parents whose children are tested before any is listed, so that the tests overlap.
PARENTS_AT_ONCE = 64


class Sphere(NamedTuple):
    x: np.float32
    y: np.float32
    z: np.float32
    radius: np.float32


class Sieve(NamedTuple):
    """`bit_places()`, and for each of some parents the bits of its children within reach."""

    table: np.ndarray
    bits: np.ndarray


def make_sieve() -> Sieve:
    return Sieve(bit_places(), np.full(PARENTS_AT_ONCE, 0, np.uint16))


def sphere_at(spheres: np.ndarray, number: int) -> Sphere:
    at = (number >> 4) * FAMILY + (number & 15)
    y, z, radius = spheres[at + SPHERE_Y], spheres[at + SPHERE_Z], spheres[at + SPHERE_RADIUS]
    return Sphere(spheres[at], y, z, radius)


def put_sphere(spheres: np.ndarray, number: int, sphere: Sphere) -> None:
    at = (number >> 4) * FAMILY + (number & 15)
    spheres[at], spheres[at + SPHERE_Y], spheres[at + SPHERE_Z] = sphere.x, sphere.y, sphere.z
    spheres[at + SPHERE_RADIUS] = sphere.radius


def parents_of(count: int) -> int:
    return (count + CHILDREN - 1) // CHILDREN


def make_spheres(count: int) -> np.ndarray:
    spheres = np.empty(parents_of(count) * FAMILY, np.float32)
    far = np.float32(NOWHERE)
    for number in range(count, parents_of(count) * CHILDREN):
        put_sphere(spheres, number, Sphere(far, far, far, np.float32(0)))
    return spheres


def middle(values: np.ndarray, first: int, count: int) -> np.float32:
    low, high = values[first], values[first]
    for k in range(first + 1, first + count):
        low, high = smaller(low, values[k]), larger(high, values[k])
    return np.float32(0.5) * (low + high)


def around_bunches(points: SingleTable, lanes: int) -> np.ndarray:
    """The spheres around each `lanes` columns in a row."""
    count, xs, ys, zs = points.shape[1] // lanes, points[0], points[1], points[2]
    spheres = make_spheres(count)
    if lanes == 1:
        for number in range(count):
            put_sphere(spheres, number, Sphere(xs[number], ys[number], zs[number], np.float32(0)))
        return spheres
    for number in range(count):
        first, farthest = number * lanes, np.float32(0)
        x, y, z = middle(xs, first, lanes), middle(ys, first, lanes), middle(zs, first, lanes)
        for k in range(first, first + lanes):
            dx, dy, dz = xs[k] - x, ys[k] - y, zs[k] - z
            farthest = larger(farthest, dx * dx + dy * dy + dz * dz)
        put_sphere(spheres, number, Sphere(x, y, z, np.sqrt(farthest)))
    return spheres


def around_families(children: np.ndarray, count: int) -> np.ndarray:
    """The spheres around each 16 of `count` spheres."""
    spheres, reaches = make_spheres(parents_of(count)), np.empty(CHILDREN, np.float32)
    for number in range(parents_of(count)):
        at, size = number * FAMILY, int(min(CHILDREN, count - number * CHILDREN))
        x, y = middle(children, at, size), middle(children, at + SPHERE_Y, size)
        z, radius = middle(children, at + SPHERE_Z, size), np.float32(0)
        # omp simd simdlen(16)
        for k in range(CHILDREN):
            dx, dy = children[at + k] - x, children[at + SPHERE_Y + k] - y
            dz = children[at + SPHERE_Z + k] - z
            reaches[k] = np.sqrt(dx * dx + dy * dy + dz * dz) + children[at + SPHERE_RADIUS + k]
        for k in range(size):
            radius = larger(radius, reaches[k])
        put_sphere(spheres, number, Sphere(x, y, z, radius))
    return spheres


def enclose(points: SingleTable, lanes: int) -> tuple:
    """The spheres of a `Cloud`: those of its bunches, twigs and branches."""
    count = points.shape[1] // lanes
    bunches = around_bunches(points, lanes)
    twigs = around_families(bunches, count)
    return bunches, twigs, around_families(twigs, parents_of(count))


def bit_places() -> np.ndarray:
    """For each byte, the places of its set bits; then their numbers; then the powers of 2."""
    table = np.full(POWERS + CHILDREN, 0, np.int32)
    for byte in range(256):
        for bit in range(8):
            table[8 * byte + int(table[BIT_COUNTS + byte])] = bit
            table[BIT_COUNTS + byte] += byte >> bit & 1
    for bit in range(CHILDREN):
        table[POWERS + bit] = 1 << bit
    return table


def list_bits(byte: int, first: int, table: np.ndarray, found: np.ndarray, count: int) -> int:
    """Write all eight places, and keep only those that are set: no branch to mispredict."""
    start = np.int32(first)
    # omp simd simdlen(8)
    for k in range(8):
        found[count + k] = table[8 * byte + k] + start
    return count + int(table[BIT_COUNTS + byte])


def mark_children(
    own: Sphere,
    inner: np.float32,
    spheres: np.ndarray,
    parents: np.ndarray,
    span: tuple,
    sieve: Sieve,
) -> None:
    x, y, z, radius, least = own.x, own.y, own.z, own.radius, np.float32(inner)
    for n in range(span[0], span[1]):
        at, bits = int(parents[n]) * FAMILY, np.int32(0)
        # omp simd simdlen(16)
        for k in range(CHILDREN):
            dx, dy = spheres[at + k] - x, spheres[at + SPHERE_Y + k] - y
            dz, both = spheres[at + SPHERE_Z + k] - z, spheres[at + SPHERE_RADIUS + k] + radius
            square, bit = dx * dx + dy * dy + dz * dz, sieve.table[POWERS + k]
            far, near = np.float32(1) + both, larger(least - both, np.float32(0))
            bits |= bit if (square <= far * far) & (square >= near * near) else np.int32(0)
        sieve.bits[n - span[0]] = bits


def sift(
    own: Sphere,
    inner: np.float32,
    spheres: np.ndarray,
    parents: np.ndarray,
    span: tuple,
    sieve: Sieve,
    found: np.ndarray,
) -> int:
    """List the children of `parents[span]` that may be from `inner` to 1 away from `own`."""
    count = 0
    for begin in range(span[0], span[1], PARENTS_AT_ONCE):
        end = int(min(begin + PARENTS_AT_ONCE, span[1]))
        mark_children(own, inner, spheres, parents, (begin, end), sieve)
        for n in range(begin, end):
            bits, first = int(sieve.bits[n - begin]), int(parents[n]) * CHILDREN
            count = list_bits(bits & 255, first, sieve.table, found, count)
            count = list_bits(bits >> 8, first + 8, sieve.table, found, count)
    return count
