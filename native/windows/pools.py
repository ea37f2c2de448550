"""Pool a window's weight in HEALPix pixels. `bits` are those below a pixel's own number."""

import numpy as np

from daskxi.kernels.arrays import Floats, Ints, Ints32, IntTable, Singles, SingleTable
from daskxi.kernels.rings import WIDE, Hats
from native.arithmetic import larger
from native.windows.delegates import scrambled
from native.windows.lattice_cells import add_row

# Runs are long, so this many spots are passed over at once where they can be.
LEAP = 32


def changes_within(pixels: Ints, regions: Ints32, first: int, size: int, bits: int) -> int:
    """Other than 0 if any of these differs from the one before."""
    changes = 0
    # omp simd
    for i in range(first, first + size):
        changes |= (pixels[i] ^ pixels[i - 1]) >> bits
    # omp simd
    for i in range(first, first + size if len(regions) else 0):
        changes |= int(regions[i] ^ regions[i - 1])
    return changes


def find_runs(pixels: Ints, regions: Ints32, bits: int) -> np.ndarray:
    """Where each run of one pixel and region starts, and the end. `regions` may be empty."""
    starts = [0]
    for first in range(1, len(pixels), LEAP):
        size = int(min(LEAP, len(pixels) - first))
        for i in range(
            first, first + size * (changes_within(pixels, regions, first, size, bits) != 0)
        ):
            is_new = int((pixels[i] ^ pixels[i - 1]) >> bits)
            if is_new or (len(regions) and regions[i] != regions[i - 1]):
                starts.append(i)
    if len(pixels):
        starts.append(len(pixels))
    return np.array(starts)


def draw_in_pixels(parents: Ints, parent_bits: int, bits: int, key: int) -> np.ndarray:
    """A random deepest pixel in each part of the parents. Each has so many bits below its own."""
    each = 1 << parent_bits - bits
    pixels = np.empty(len(parents) * each, np.int64)
    for k in range(len(parents)):
        for i in range(each):
            pixels[k * each + i] = parents[k] * each + i
    # omp simd
    for i in range(len(pixels)):
        pixels[i] = pixels[i] << bits | scrambled(key, pixels[i]) & (1 << bits) - 1
    return pixels


def number_runs(pixels: Ints, regions: Ints32, bits: int) -> np.ndarray:
    """For each, the number of its run of one pixel and region."""
    numbers, count = np.empty(len(pixels), np.int32), np.int32(0)
    # omp simd
    for i in range(1, len(pixels)):
        numbers[i] = np.int32((pixels[i] ^ pixels[i - 1]) >> bits != 0)
    # omp simd
    for i in range(1, len(regions)):
        numbers[i] |= np.int32(regions[i] != regions[i - 1])
    for i in range(len(pixels)):
        count += numbers[i] if i else np.int32(0)
        numbers[i] = count
    return numbers


def pool_runs(pixels: Ints, weights: SingleTable, regions: Ints32, bits: int) -> tuple:
    """Add up each run of one pixel and region. Returns their pixels, sums and regions."""
    width, numbers = int(weights.shape[1]), number_runs(pixels, regions, bits)
    count = int(numbers[len(numbers) - 1] + 1 if len(numbers) else 0)
    pools, sums = np.empty(count, np.int64), np.full(count * width, 0, np.float32)
    homes = np.empty(count if len(regions) else 0, np.int32)
    for i in range(len(pixels)):
        pools[int(numbers[i])] = pixels[i] >> bits
    for i in range(len(regions)):
        homes[int(numbers[i])] = regions[i]
    for i in range(len(pixels) if width > 1 else 0):
        add_row(weights, i, sums, int(numbers[i]) * width)
    part = (len(pixels) + 1) // 2
    # Two halves take turns, since neighbours would wait for each other.
    for i in range(part if width == 1 else 0):
        sums[int(numbers[i])] += weights[i, 0]
        if part + i < len(pixels):
            sums[int(numbers[part + i])] += weights[part + i, 0]
    return pools, sums, homes


def keep_filled(pixels: Ints, values: Floats, out: tuple[Ints, Singles]) -> int:
    """Write those whose value is not 0, and return how many. `out` must have room for all."""
    (kept, weights), count = out, 0
    for i in range(len(pixels)):
        kept[count], weights[count] = pixels[i], values[i]
        count += int(values[i] != 0)
    return count


def add_in_hats(
    weight: np.float32, place: np.float32, nodes: np.ndarray, sums: np.ndarray, to: int
) -> None:
    if len(nodes) == 1:
        sums[to] += weight
        return
    own, at = np.float32(weight), np.float32(place)
    # omp simd simdlen(8)
    for k in range(WIDE):
        sums[to + k] += own * larger(np.float32(1) - abs(at - nodes[k]), np.float32(0))
    for k in range(WIDE, len(nodes)):
        sums[to + k] += own * larger(np.float32(1) - abs(at - nodes[k]), np.float32(0))


def number_pools(
    pixels: Ints, spans: IntTable, group: tuple, bits: int, numbers: np.ndarray
) -> int:
    """For each part of the pixel that some spans share: how many filled ones come before it."""
    numbers.fill(0)
    for k in range(group[0], group[1]):
        for i in range(spans[k, 0], spans[k, 1]):
            numbers[pixels[i] >> bits & len(numbers) - 1] = 1
    count = 0
    for part in range(len(numbers)):
        is_filled = int(numbers[part])
        numbers[part], count = count, count + is_filled
    return count


def pool_randoms(
    randoms: tuple[Ints, Singles, Singles],
    spans: IntTable,
    bits: tuple[int, int],
    hats: Hats,
    out: tuple[Ints, Singles],
) -> int:
    """Write the pixel of each pool, and its weight in each hat. Returns their number.

    Each span is a run of one coarse pixel, and those of the same pixel follow each other. `bits`
    are those of the coarse pixels, and of the pools.
    """
    (pixels, radii, weights), (pools, sums), (coarse, fine) = randoms, out, bits
    width, last = int(hats.width), len(hats.places) - 1
    numbers, nodes = np.empty(1 << coarse - fine, np.int32), np.empty(width, np.float32)
    for hat in range(width):
        nodes[hat] = hat
    count, first = 0, 0
    for end in range(1, len(spans) + 1):
        if end < len(spans) and (pixels[spans[end, 0]] ^ pixels[spans[first, 0]]) >> coarse == 0:
            continue
        size = number_pools(pixels, spans, (first, end), fine, numbers)
        # omp simd
        for at in range(count * width, (count + size) * width):
            sums[at] = 0
        for k in range(first, end):
            for i in range(spans[k, 0], spans[k, 1]):
                pool = count + int(numbers[pixels[i] >> fine & len(numbers) - 1])
                pools[pool] = pixels[i] >> fine
                cell = max(min(int((radii[i] - hats.near) * hats.cells_per_mpc), last), 0)
                add_in_hats(weights[i], np.float32(hats.places[cell]), nodes, sums, pool * width)
        count, first = count + size, end
    return count
