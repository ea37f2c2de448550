"""Turn a kernel into C++ with Pythran: `translate.py SOURCE OUTPUT...`. Run by the build.

Kernels are written as one would write C. A variable keeps the type of its first value, and an
index is never negative. `and` and `or` belong in conditions only, never in an assigned value.
"""

import re
import sys
from pathlib import Path

import gast
import pythran
from pythran.backend import CxxFunction
from pythran.config import cfg

# Stands for the module's name, which is that of each output file.
MODULE = "KERNEL_MODULE"
# The compiler inlines and unrolls; Pythran's own passes for that take minutes on these sources.
PASSES = [
    "InlineBuiltins",
    "DeadCodeElimination",
    "ConstantFolding",
    "IterTransformation",
    "Square",
]
# Its loops call long functions. In the others, inlining so early turns selections into branches.
FLATTENED = ["pairs"]
PREAMBLE = r"""
// GCC gives up on an `omp simd` loop that makes a tuple, as every a[i, j] does. All that the
// kernels need from the directive is its promise that the iterations are independent.
#ifdef __clang__
#define INDEPENDENT _Pragma("clang loop vectorize(assume_safety)")
#else
#define INDEPENDENT _Pragma("GCC ivdep")
#endif

// With `simdlen`, a loop is so short that GCC would unroll it before it thinks of vectors.
#define WHOLE _Pragma("GCC unroll 1")

// `omp flush` comes before memory is read as another type, and need only hold back the compiler.
#define REREAD __asm__ volatile("" ::: "memory");

// np.empty starts on a cache line, so that no vector straddles two.
#include <Python.h>
#include <cstdlib>
#include <random>
static inline void *on_cache_line(size_t size) {
  void *memory;
  return posix_memalign(&memory, 64, size ? size : 1) ? nullptr : memory;
}
#define malloc(size) on_cache_line(size)
"""


def is_plain_index(_: CxxFunction, index: gast.AST) -> bool:
    parts = index.elts if isinstance(index, gast.Tuple) else [index]
    return not any(isinstance(part, gast.Slice) for part in parts)


def flattened(code: str) -> str:
    """Inline all that a vector loop calls, since one call left in it would keep it scalar."""
    head, *functions = re.split(r"^ +inline$", code, flags=re.MULTILINE)
    return head + "".join(
        "__attribute__((flatten)) " * ("INDEPENDENT" in function) + "inline" + function
        for function in functions
    )


def main(source: Path, outputs: list[Path]) -> None:
    # Merging the types of all assignments to a name takes the compiler many gigabytes.
    cfg.set("typing", "max_combiner", "1")
    cfg.set("typing", "max_interprocedural_combiner", "0")
    # Pythran has no switch for this, and a test for a negative index stops vectorisation.
    CxxFunction.all_positive = is_plain_index
    pythran.compile_pythranfile(
        str(source),
        str(outputs[0]),
        module_name=MODULE,
        cpponly=True,
        opts=[f"pythran.optimizations.{name}" for name in PASSES],
    )
    code = re.sub(r"#pragma omp simd simdlen.*", "INDEPENDENT WHOLE", outputs[0].read_text())
    code = re.sub(r"#pragma omp simd.*", "INDEPENDENT", code)
    code = PREAMBLE + (flattened(code) if source.stem in FLATTENED else code)
    code = code.replace("#pragma omp flush", "REREAD")
    for output in outputs:
        output.write_text(code.replace(MODULE, output.stem))


if __name__ == "__main__":
    main(Path(sys.argv[1]), [Path(name) for name in sys.argv[2:]])
