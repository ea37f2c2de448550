"""One coordinate of a Halton or Sobol sequence, as sums of table entries.

A coordinate is a sum (for Sobol an exclusive or) of one entry for each digit of the point's index.
The low digits are summed beforehand in one table, and the high ones change rarely, so a run of
points costs one addition each, wherever it starts.
"""

from daskxi.kernels.arrays import Floats, Ints, IntTable


def digit_sums(
    high_digits: IntTable,
    by_xor: bool,
    low: Ints,
    start: int,
    step: int,
    scale: float,
    out: Floats,
) -> None:
    """Fill `out` with the coordinate at the indexes start, start + step and so on."""
    base, size = high_digits.shape[1], len(low)
    done = 0
    while done < len(out):
        number, first = (start + done * step) // size, (start + done * step) % size
        high = 0
        for place in range(len(high_digits)):
            entry = high_digits[place, number % base if number else 0]
            high = high ^ entry if by_xor else high + entry
            number = number // base if number else 0
        run = min((size - first + step - 1) // step, len(out) - done)
        for k in range(run):
            entry = low[first + k * step]
            out[done + k] = (high ^ entry if by_xor else high + entry) * scale
        done += run
