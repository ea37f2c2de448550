"""The compiler's flags for each kernel: `flags.py COMPILER MODULE VARIANT` prints them.

Never -ffast-math, which would void the error bounds, nor -march=native, which would tie a wheel to
the machine that built it.
"""

import sys

_PYTHRAN = ["-DENABLE_PYTHON_MODULE", "-D__PYTHRAN__=3", "-DPYTHRAN_BLAS_NONE"]
# Otherwise a root or a comparison could set a flag, and its loop would have to stay scalar.
_NO_TRAPS = ["-fno-math-errno", "-fno-trapping-math"]
_AVX2 = ["-mavx2", "-mfma"]
_AVX512 = [f"-mavx512{part}" for part in ("f", "cd", "bw", "dq", "vl")]
VARIANTS = {
    "baseline": [],
    "avx2": _AVX2,
    "avx512": [*_AVX2, *_AVX512, "-mprefer-vector-width=512"],
}
_PAIR_TUNING = {
    # Interleaving the turns of a loop hides the wait for each result.
    "gcc": ["-funroll-loops", "--param=max-unroll-times=4", "-fschedule-insns", "-fsched-pressure"],
    # Clang would fetch four candidates with gathers, which take longer than all their pairs.
    "clang": ["-fno-slp-vectorize"],
}


def flags(compiler: str, module: str, variant: str) -> list[str]:
    """`compiler` is "gcc" or "clang"."""
    # Only the kernels over pairs, whose error bounds allow for it, may fuse multiply and add.
    tuning = ["-ffp-contract=off"]
    if module in ("pairs", "rings"):
        tuning = ["-ffp-contract=fast", *_PAIR_TUNING.get(compiler, [])]
    return [*_PYTHRAN, *_NO_TRAPS, *VARIANTS[variant], *tuning]


if __name__ == "__main__":
    print(*flags(*sys.argv[1:]))
