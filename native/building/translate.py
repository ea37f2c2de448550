"""Turn a kernel into C++ with Pythran. The build runs this; docs/kernels.md has the rules."""

import argparse
import re
import sys
import tempfile
from pathlib import Path

import gast
import pythran
from pythran.backend import CxxFunction
from pythran.config import cfg

sys.path.insert(0, str(Path(__file__).resolve().parents[2]))

from native.building.lowering import Sources

# The compiler inlines and unrolls; Pythran's own passes for that take minutes on these sources.
PASSES = [
    "InlineBuiltins",
    "DeadCodeElimination",
    "ConstantFolding",
    "IterTransformation",
    "Square",
]
# Their loops call long functions. In the others, inlining so early turns selections into branches.
FLATTENED = ["native.counting.pairs", "native.windows.rings"]
_VECTOR_LOOP = re.compile(r"#pragma omp simd( simdlen)?[^@\n]*@(\d+)@([0-9a-f]+).*")


def _is_plain_index(_: CxxFunction, index: gast.AST) -> bool:
    parts = index.elts if isinstance(index, gast.Tuple) else [index]
    return not any(isinstance(part, gast.Slice) for part in parts)


def _vector_loop(match: re.Match[str]) -> str:
    """The comment tells check_vectors.py which loop of the source this is."""
    place = f"{bytes.fromhex(match[3]).decode()}:{match[2]}"
    return f"{'SHORT_' if match[1] else ''}VECTOR_LOOP // {place}"


def _attribute(function: str) -> str:
    if "VECTOR_LOOP" in function:
        return "HAS_VECTOR_LOOP "
    body = function.partition("\n    }\n")[0]
    return "" if re.search(r"\b(for|while) ?\(", body) else "HAS_NO_LOOP "


def _flattened(code: str) -> str:
    """Inline all that a vector loop calls, since one call left in it would keep it scalar."""
    head, *functions = re.split(r"^ +inline$", code, flags=re.MULTILINE)
    return head + "".join(_attribute(function) + "inline" + function for function in functions)


def translate(sources: Sources, name: str) -> str:
    """The C++ of an extension module with this name."""
    # Merging the types of all assignments to a name takes the compiler many gigabytes.
    cfg.set("typing", "max_combiner", "1")
    cfg.set("typing", "max_interprocedural_combiner", "0")
    # Pythran has no switch for this, and a test for a negative index stops vectorisation.
    CxxFunction.all_positive = _is_plain_index
    with tempfile.TemporaryDirectory() as folder:
        source = sources.write_lowered(Path(folder))
        output = source.with_suffix(".cpp")
        passes = [f"pythran.optimizations.{name}" for name in PASSES]
        pythran.compile_pythranfile(
            str(source), str(output), module_name=name, cpponly=True, opts=passes
        )
        code = _VECTOR_LOOP.sub(_vector_loop, output.read_text())
    code = code.replace("#pragma omp flush", "REREAD")
    preamble = Path(__file__).with_name("preamble.hpp").read_text()
    return preamble + (_flattened(code) if sources.entry.name in FLATTENED else code)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("entry", help="a module, such as native.counting.pairs")
    parser.add_argument("output", type=Path, help="its stem names the module and its variant")
    parser.add_argument("--no-lane-shifts", action="store_true", help="for x86 without AVX2")
    parser.add_argument("--depfile", type=Path, help="list the sources there, for Ninja")
    args = parser.parse_args()
    masks = "avx512" in args.output.stem
    sources = Sources(args.entry, {"HAS_LANE_SHIFTS": not args.no_lane_shifts, "HAS_MASKS": masks})
    args.output.write_text(translate(sources, args.output.stem))
    if args.depfile:
        used = [*sources.paths, *Path(__file__).resolve().parent.glob("*.*")]
        paths = " ".join(str(path).replace(" ", "\\ ") for path in used)
        args.depfile.write_text(f"{args.output}: {paths}\n")


if __name__ == "__main__":
    main()
