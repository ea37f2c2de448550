"""Pool a window's weight in HEALPix pixels. `bits` are those below a pixel's own number."""

import numpy as np

from daskxi.kernels.arrays import Ints, Ints32, IntTable, Singles, SingleTable
from daskxi.kernels.rings import WIDE, Hats
from native.arithmetic import larger
from native.windows.delegates import scrambled
from native.windows.lattice_cells import add_row


def find_runs(pixels: Ints, bits: int) -> np.ndarray:
    """Where each run of one pixel starts, and the end."""
    starts = [0]
    for i in range(1, len(pixels)):
        if (pixels[i] ^ pixels[i - 1]) >> bits:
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


def pool_runs(pixels: Ints, weights: SingleTable, regions: Ints32, bits: int) -> tuple:
    """Add up each run of one pixel and region, less the single weights that are 0.

    Returns the pixels, sums and regions of the pools.
    """
    width, numbers = int(weights.shape[1]), np.empty(len(pixels), np.int32)
    count, pixel, region = 0, -1, 0
    for i in range(len(pixels)):
        own = int(regions[i] if len(regions) else 0)
        is_new = int(pixels[i] >> bits != pixel) | int(own != region)
        is_new &= int(width > 1) | int(weights[i, 0] != 0)
        count, numbers[i] = count + is_new, count + is_new - 1
        pixel, region = (
            pixel + is_new * ((pixels[i] >> bits) - pixel),
            region + is_new * (own - region),
        )
    pools, sums = np.empty(count, np.int64), np.full(count * width, 0, np.float32)
    homes, before = np.empty(count if len(regions) else 0, np.int32), -1
    for i in range(len(pixels)):
        number = int(numbers[i])
        if number != before:
            pools[number], before = pixels[i] >> bits, number
            if len(regions):
                homes[number] = regions[i]
        if number >= 0:
            add_row(weights, i, sums, number * width)
    return pools, sums, homes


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
